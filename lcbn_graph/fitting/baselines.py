"""The baseline models that a fit is set beside, each fitted once and to the fit's students."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log, sqrt

import numpy as np

from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import FIRST_SKILL_SLOPE, EMFitter, first_ability
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.two_pl import fit_single_skill, fit_two_pl
from lcbn_graph.errors import LimitError
from lcbn_graph.fitting.final_fit import with_centred_prior
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.leaky import CommonLeak, Leaky
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.model.structure import Structure, Unstructured
from lcbn_graph.thresholds import CLEAR_BIC, OVERFIT_PER_SKILL, STANDARD_DEVIATIONS

UNSTRUCTURED = "unstructured"
SATURATED = "saturated"
CONJUNCTIVE = "conjunctive"
ON_SKILLS = "ability on skills"
ON_ANSWERS = "ability on answers"
WITHOUT_EDGES = "ability without edges"
TWO_PL = "2PL"
RICHER = "G-DINA items"
FREE_ITEMS = "free items"
LEAKS_AND_ABILITY = "leaks and ability"
"""Stands in for ability on answers where a skill has a single item, whose slope no data fix."""
WITH_LEAK = "common leak"
"""Only tells exceptions to the prerequisites from mere correlation, so no table lists it."""

PILOT_STUDENTS = 10_000
"""A larger sample is screened by this many. What they cannot show is too slight to teach by."""
MOST_FREE_PATTERNS = 2**12
"""Patterns of a baseline that gives each a proportion of its own."""
RULE = StoppingRule(0.03, 400)
"""Fine enough for comparisons, whose margins are several units of log-likelihood."""
FINISHING_RULE = StoppingRule(0.5, 400)
"""For all of a large sample, from the pilot's estimates: a tenth of a clear lead."""
EVALUATE = StoppingRule(max_iter=1)
ITEM_SHARE = 0.5
FIRST_EFFECT = 1.0
"""With ability on answers, items start with this share of their slopes in the 2PL, and their
skills move the log odds this far either way."""


def chance_gain(n_parameters: int, n_skills: int) -> float:
    """The most log-likelihood that skills which do not exist would gain by their parameters."""
    mean = n_parameters / 2  # Of half a chi-square, and its variance too.
    return float(mean + STANDARD_DEVIATIONS * sqrt(mean) + OVERFIT_PER_SKILL * n_skills)


def with_local_cells(params: Parameters) -> Parameters:
    """The same model, written with G-DINA items wherever they are not too wide."""
    measurement = params.measurement
    items = measurement.has_a_choice | (
        ~measurement.direct[measurement.offsets[:-1]] & (measurement.needs.sum(axis=1) == 1)
    )
    if not items.any():
        return params
    rich, values = measurement.with_rule(params.item_values, "gdina", items)
    return replace(params, measurement=rich, item_values=values)


def ability_for_evidence(params: Parameters) -> str:
    """What an ability acts on when an edge is judged. A skill's only item has no slope to spare."""
    on_skills = params.measurement.rests_on_ties and params.item_slopes is None
    return "skills" if on_skills else "answers"


def _can_list(dag: Dag) -> bool:
    try:
        Conjunctive(dag).list_patterns(MOST_FREE_PATTERNS)
    except LimitError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class Baselines:
    """Other models of a fit's data. Each is fitted when it is first needed, and then kept."""

    fitter: EMFitter
    params: Parameters
    """The fitted model. As in the fitter, items and skills are in the order of their labels."""
    seed: int
    is_pilot: bool = False

    @classmethod
    def of(cls, fitter: EMFitter, params: Parameters, seed: int) -> Baselines:
        """The baselines of a final fit, in single precision and with pooled slopes."""
        prior = replace(fitter.prior, pooled=True)
        return cls(replace(fitter, prior=prior, single_precision=True), params, seed)

    @cached_property
    def pilot(self) -> Baselines:
        """The same for a random part of a large sample: a quick screen, and the starting values."""
        whole = self.fitter.sample
        sample = whole if self.is_pilot else whole.part(PILOT_STUDENTS, self.seed)
        if sample is whole:
            return self
        return replace(self, fitter=replace(self.fitter, sample=sample), is_pilot=True)

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        return {}

    @cached_property
    def _abandoned(self) -> dict[str, tuple[float, Estimate]]:
        """What a hopeless fit had to reach, and where it stopped, in case it is wanted in full."""
        return {}

    @cached_property
    def log_likelihood(self) -> float:
        """That of the fitted model itself."""
        params = self.params
        return self.fitter.fit(params.structure, *Point.of(params), rule=EVALUATE).log_likelihood

    @cached_property
    def own(self) -> Estimate:
        """The fitted model on these students. A pilot fits it again, as it does the baselines."""
        rule = RULE if self.is_pilot else EVALUATE
        return self.centred.fit(self.params.structure, *Point.of(self.params), rule=rule)

    @property
    def is_costly(self) -> bool:
        """Whether fitting every baseline to all students would take many times the fit."""
        params = self.params
        return self.pilot is not self and self.fitter.is_large(params.structure, params.ability)

    @cached_property
    def _starts(self) -> dict[str, tuple[Structure, Point]]:
        """The baselines that differ from the fit only in how the skills go together."""
        params = self.params
        items = self.params.item_values
        dag = params.structure.dag
        hierarchical = params.structure.hierarchical
        empty = Dag.empty(dag.labels)
        ability = first_ability("skills", params.measurement)
        graphs = {UNSTRUCTURED: dag} if hierarchical and dag.edges.any() else {}
        starts: dict[str, tuple[Structure, Point]] = {}
        for name, graph in (graphs | {SATURATED: empty}).items():
            if _can_list(graph):
                free = Unstructured(graph)
                starts[name] = free, Point(free.start(), items)
        if not hierarchical:
            return starts
        network = Conjunctive(dag)
        t = network.start()
        if params.structure.gated:
            t = off_bounds(params.structure_values[: len(dag)])
        if params.structure.gated and not params.structure.leaky and dag.edges.any():
            leaky = CommonLeak(dag)
            starts[WITH_LEAK] = leaky, Point(leaky.values_from(t), items, params.ability)
        if params.ability or params.structure.leaky:
            starts[CONJUNCTIVE] = network, Point(t, items)
        starts[ON_SKILLS] = network, Point(t, items, ability)
        if dag.edges.any():
            independent = Conjunctive(empty)
            starts[WITHOUT_EDGES] = independent, Point(independent.start(), items, ability)
        return starts

    @property
    def names(self) -> list[str]:
        """The baselines that apply to this fit, and whose patterns can be listed if need be."""
        on_answers = [self._most_able] if self.params.structure.hierarchical else []
        freed = [FREE_ITEMS] if self.params.measurement.tied.any() else []
        richer = [RICHER] if self._richer.n_parameters > self.params.n_parameters else []
        listed = [name for name in self._starts if name != WITH_LEAK]
        return [*listed, *on_answers, *freed, *richer, TWO_PL]

    @property
    def _most_able(self) -> str:
        """The baseline in which an ability can do most. On answers, it frees the items too."""
        return LEAKS_AND_ABILITY if self.params.measurement.rests_on_ties else ON_ANSWERS

    @cached_property
    def _richer(self) -> Parameters:
        return with_local_cells(self.params)

    def in_cells(self, params: Parameters) -> Estimate:
        """One E-step of a model, in which its items have a cell for each local pattern."""
        rich = with_local_cells(params)
        fitter = replace(self.centred.with_measurement(rich.measurement), monotone=False)
        return fitter.fit(rich.structure, *Point.of(rich), rule=EVALUATE)

    @cached_property
    def own_in_cells(self) -> Estimate:
        return self.in_cells(self.own.params if self.is_pilot else self.params)

    def _start_with_leaks(self) -> tuple[Structure, Point]:
        params = self.params
        structure = Leaky(params.structure.dag)
        ability = first_ability(ability_for_evidence(params), params.measurement)
        return structure, Point(structure.start(), params.item_values, ability)

    def _start_on_answers(self) -> tuple[Structure, Point]:
        """From the 2PL and not from the fit, so that all fits of one graph share this baseline."""
        structure = self.params.structure
        two_pl = self.two_pl.params
        if structure.hierarchical or not structure.gated:
            structure = Conjunctive(structure.dag)
        assert two_pl.item_slopes is not None
        middle = two_pl.measurement.extremes(two_pl.item_values)[0]
        ends = off_bounds(shifted(middle, np.array([[-FIRST_EFFECT], [FIRST_EFFECT]])))
        slopes = np.full(len(structure.dag), FIRST_SKILL_SLOPE)
        ability = self.fitter.with_enough_nodes(Ability(slopes, ITEM_SHARE * two_pl.item_slopes))
        items = self.params.measurement.from_extremes(*ends)
        return structure, Point(structure.start(), items, ability)

    @cached_property
    def centred(self) -> EMFitter:
        """With any prior centred as the fit's was, or it would cost the baselines likelihood."""
        fitter = self.fitter
        params = self.params
        if fitter.is_large(params.structure, params.ability):
            return fitter
        return with_centred_prior(fitter, params.structure, Point.of(params))

    def _fit(self, name: str, abandon_below: float) -> Estimate:
        first = None if self.pilot is self else self.pilot.estimate(name)
        if name == TWO_PL:
            return fit_two_pl(self.fitter.freed(), first.point if first else None)
        if first:
            structure = first.params.structure
            start = first.point
        elif name == RICHER:
            structure = self.params.structure
            start = self.own_in_cells.point
        elif name == FREE_ITEMS:
            structure = self.params.structure
            start = Point.of(self.params)
        elif name == LEAKS_AND_ABILITY:
            structure, start = self._start_with_leaks()
        else:
            structure, start = (
                self._start_on_answers() if name == ON_ANSWERS else self._starts[name]
            )
        fitter = self.fitter.freed() if name in (ON_ANSWERS, FREE_ITEMS) else self.centred
        if name == RICHER:
            fitter = fitter.with_measurement(self._richer.measurement)
        if name in self._abandoned:
            start = self._abandoned[name][1].point
        rule = FINISHING_RULE if first else RULE
        return fitter.fit_with_enough_nodes(structure, start, rule, abandon_below)

    def estimate(self, name: str, abandon_below: float = -inf) -> Estimate:
        """One baseline. It is left unfinished if it cannot reach the given log-likelihood."""
        if name in self._estimates:
            return self._estimates[name]
        if name in self._abandoned and abandon_below >= self._abandoned[name][0]:
            return self._abandoned[name][1]
        estimate = self._fit(name, abandon_below)
        if estimate.log_likelihood < abandon_below:
            self._abandoned[name] = abandon_below, estimate
        else:
            self._estimates[name] = estimate
        return estimate

    @property
    def two_pl(self) -> Estimate:
        return self.estimate(TWO_PL)

    @property
    def with_ability(self) -> Estimate:
        """The same graph with ability on skills and answers, or else with leaks."""
        return self.estimate(self._most_able)

    def n_parameters(self, name: str) -> int:
        """The free parameters of one baseline."""
        if name == TWO_PL:
            return 2 * len(self.params.measurement.items)
        if name == RICHER:
            return self._richer.n_parameters
        if name == FREE_ITEMS:
            return self.params.freed().n_parameters
        if name == self._most_able:
            return self.with_ability.params.n_parameters
        structure, start = self._starts[name]
        measurement = self.params.measurement
        return Parameters(structure, start.structure, measurement, *start[1:]).n_parameters

    def lead(self, name: str, price: float | None = None) -> float:
        """By how much a baseline beats the fit in BIC, or at another `price` for a parameter.

        A lead that is not clear is given as 0, since the baseline is then not fitted to the end.
        """
        sample = self.fitter.sample
        extra = self.n_parameters(name) - self.params.n_parameters
        if name == SATURATED and self.params.ability:
            extra = max(extra, 1)  # Pooled slopes are not wholly free.
        penalty = extra * (log(sample.size) if price is None else price)
        needed = self.log_likelihood + (penalty + CLEAR_BIC) / 2 * sample.design_effect
        reached = self.estimate(name, -inf if name == TWO_PL else needed).log_likelihood
        if reached <= needed:
            return 0.0
        return 2 * (reached - self.log_likelihood) / sample.design_effect - penalty

    def beats_leaks(self, name: str) -> bool:
        """Whether a baseline clearly beats the fit, even once its prerequisites may leak."""
        if not (lead := self.lead(name)) or WITH_LEAK not in self._starts:
            return lead > 0
        return lead - self.lead(WITH_LEAK) > CLEAR_BIC

    def screened_lead(self, name: str, price: float | None = None) -> float:
        """`lead`, but a large sample is only looked at whole if its pilot shows a lead."""
        return self.lead(name, price) if self.pilot.lead(name, price) else 0.0

    def gain(self, log_likelihood: float) -> float:
        """A log-likelihood less the 2PL's, allowing for the design effect."""
        return (log_likelihood - self.two_pl.log_likelihood) / self.fitter.sample.design_effect

    def critical_gain(self, n_kept: int = 0) -> float:
        """The most that all but `n_kept` of the skills would gain if they did not exist."""
        measurement = self.params.measurement
        seen = self.fitter.sample.exposure > 0
        if measurement.is_tied_identity:
            # Without its edges and errors, a model of events with an ability is the 2PL.
            return chance_gain(int(self.params.structure.dag.edges.sum()) + 2, 0)
        n_skills = len(measurement.attributes) - n_kept
        cells = (self.params.reached & seen[measurement.owner]).sum() - (1 + n_kept) * seen.sum()
        return chance_gain(max(cells + 2 * n_skills, 0), n_skills)

    @cached_property
    def skills_add(self) -> bool:
        """Whether the skills gain more than that over the 2PL, in the pilot."""
        if self.pilot is not self:
            return self.pilot.skills_add
        nested = self.params.structure.gated  # In the model with ability on answers.
        if nested and self.gain(self.log_likelihood) > self.critical_gain():
            return True
        needed = (
            self.two_pl.log_likelihood + self.critical_gain() * self.fitter.sample.design_effect
        )
        return self.estimate(self._most_able, needed).log_likelihood > needed

    @cached_property
    def skills_differ(self) -> bool:
        """Whether they add something, and more than a single skill would.

        Guessing, or an ability that is not normal, makes any skill seem to add to the 2PL.
        """
        if self.pilot is not self:
            return self.pilot.skills_differ
        if not self.skills_add:
            return False
        if self.params.measurement.is_identity:
            return True
        single = self.gain(fit_single_skill(self.fitter.freed(), self.two_pl).log_likelihood)
        return self.gain(self.with_ability.log_likelihood) - single > self.critical_gain(1)

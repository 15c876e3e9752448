"""Likelihood-ratio tests of one edge, by refitting the skills around it with leaky edges."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt

import networkx as nx
import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import FIRST_SKILL_SLOPE, EMFitter, first_ability
from lcbn_graph.em.item_mstep import BetaPrior
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import SHARED_STRENGTH, Prior, small_sample_prior
from lcbn_graph.em.scores import student_scores
from lcbn_graph.graph.dag import Dag, reduction, swapped, without_relation
from lcbn_graph.model.ability import FEWEST_COARSE_NODES, Ability
from lcbn_graph.model.leaky import TYPICAL_LEAK, Leaky
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import EDGE, off_bounds

Edge = tuple[int, int]

MAX_LEAK = 0.3
"""By default, an edge counts as a prerequisite if its leak is under this."""
USUAL_SKILLS, MOST_SKILLS = 6, 9
"""A neighbourhood is filled up to the first size with the nearest skills. It grows to the second
for the dependent's other parents, and for skills that share items with the edge's ends."""
WORTH_GROWING = 0.1
"""Each such skill doubles the work, so it must be needed by this share of an end's items."""
FEWEST_ITEMS = 2
"""With one item on a skill, a leak cannot be told from a guess or a slip of its own."""
NEGLIGIBLE_LEAK = 0.005
"""Away from the edge at hand, an edge that leaks less is refitted as strict, which is quicker."""
LOWEST_START, FLATTEST_START = 0.02, 0.3
"""EM leaves a leak or a slope of 0 only slowly."""
STANDING_IN = 1.5
"""Under a false edge, ability stands in for a skill, with item slopes steeper than this, and EM
does not find its way back. The neighbourhood is then fitted from neutral values too."""
MOST_STUDENTS = 20_000
"""A neighbourhood is fitted to at most this many, who measure a leak finely enough for any use."""
CLEAR_LEAK, FLAT_SLOPE, STEEP_SLOPE = 0.03, 0.3, 1.0
"""An edge that leaks more may be mere correlation. Ability acts on a skill hardly at all below the
first slope, and clearly above the second."""
ROOT_STEPS, ROOT_TOLERANCE, ROOT_OFFSET = 4, 0.4, 0.02
"""An interval's end is interpolated once a signed root lies within the tolerance of its target. The
signed root is close to linear in the square root of the leak plus the offset."""
RULE, FREE_RULE = StoppingRule(0.02, 300), StoppingRule(0.005, 600)
"""A hundredth of the gain that a test turns on; less for the fit that all start from."""
OVERTAKEN = 0.25
"""If a held leak fits better than the free one by this, the free fit had not reached its peak."""
SLOW_CLIMB = 150
"""A free fit of more steps has crept along a ridge. Such a likelihood tends to have many peaks."""
USUAL_MISS = 3.0
"""The log-likelihood by which two runs on such a ridge commonly differ."""
OTHER_RULES = {"dina": "DINA", "llm": "additive", "gdina": "G-DINA"}
SAME_RULES = {"gdina": ("gdina", "lcdm")}
AS_WELL = 6.0
"""A fit that is less than this behind in BIC fits as well."""
CLOSE_LOSS = 10.0
"""A smaller loss could turn on the coarse quadrature, so both of its fits go on with a fine one."""


class _BoundedLeak(Leaky):
    """The leak of one `edge` lies between `lowest` and `highest`."""

    keeps_implied = True  # Such an edge has a leak of its own.

    def __init__(self, dag: Dag, strict: Bools, edge: Edge, lowest: float, highest: float) -> None:
        strict = strict.copy()
        strict[edge] = highest <= EDGE
        super().__init__(dag, strict)
        self.lowest, self.highest = np.zeros(self.n_parameters), np.ones(self.n_parameters)
        if edge in self.leak_edges:
            at = len(dag) + self.leak_edges.index(edge)
            self.lowest[at], self.highest[at] = lowest, min(highest, 1 - EDGE)

    def bounded(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.lowest), self.highest)

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return self.bounded(super().maximize(successes, trials, values))

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return self.bounded(super().from_free(free, fallback))


def _revived(ability: Ability | None, flattest: float) -> Ability | None:
    """A strict edge flattens the slopes of its ends, and 0 is a stationary point."""
    return ability and replace(ability, skill_slopes=np.maximum(ability.skill_slopes, flattest))


def neighbourhood(params: Parameters, edge: Edge) -> tuple[int, ...]:
    """The skills that an edge is judged with: all of a small graph, or else the nearest."""
    dag, needs = params.structure.dag, params.measurement.needs
    if len(dag) <= USUAL_SKILLS:
        return tuple(range(len(dag)))
    on_ends = needs[needs[:, list(edge)].any(axis=1)]
    shared = (on_ends / on_ends.sum(axis=1, keepdims=True)).sum(axis=0)
    by_items = np.argsort(-shared, kind="stable")[: np.count_nonzero(shared)].tolist()
    skills = list(dict.fromkeys([*edge, *dag.parents(edge[1]).tolist()]))
    brings = np.max(
        [needs[needs[:, end]].sum(axis=0) / max(needs[:, end].sum(), 1) for end in edge], axis=0
    )
    for k in by_items:
        if k not in skills and (len(skills) < USUAL_SKILLS or brings[k] >= WORTH_GROWING):
            skills.append(k)
    skills = skills[:MOST_SKILLS]
    links = nx.Graph(np.argwhere(dag.edges).tolist())
    nearest = [k for layer in nx.bfs_layers(links, list(edge)) for k in sorted(layer)]
    filled = list(dict.fromkeys([*skills, *nearest, *range(len(dag))]))
    return tuple(sorted(filled[: max(len(skills), USUAL_SKILLS)]))


def shared_rates(fitter: EMFitter, params: Parameters) -> BetaPrior | None:
    """What the whole model tells of shared error rates, as pseudo-counts dealt out among the
    items. A rate p with the variance v is worth p (1 − p) / v of them."""
    measurement = params.measurement
    if not measurement.shared or len(params.structure.dag) <= USUAL_SKILLS:
        return None
    sample = fitter.sample.part(MOST_STUDENTS, 0)
    # The identity only says that a probability lies between 0 and 1.
    information = np.eye(params.parameter_of.max() + 1)
    for rows, _, scores in student_scores(fitter, params, sample.stored):
        scores = params.by_estimate(scores)
        information += (scores.T * sample.weights[rows]) @ scores
    first = params.n_before_items
    variances = np.linalg.inv(information).diagonal()[first : first + 2]
    rates = params.item_values[:2]
    counts = rates * (1 - rates) / variances + SHARED_STRENGTH
    n_items = len(measurement.items)
    return BetaPrior(params.item_values, np.tile(counts / n_items, n_items))


def fit_neighbourhood(
    fitter: EMFitter, params: Parameters, skills: tuple[int, ...], rates: BetaPrior | None = None
) -> tuple[EMFitter, Estimate] | None:
    """Fit these skills with a leak on each edge, to the items that need no others. `params` gives
    the start and the kind of ability. Return None if some skill is left without an item.

    With `shared_rates`, the items outside keep their say in those.
    """
    needs, kept = params.measurement.needs, np.array(skills)
    within = needs[:, kept].sum(axis=1) == needs.sum(axis=1)
    items: Ints = np.flatnonzero(within & (fitter.sample.exposure > 0))
    if not len(items):
        return None
    measurement, item_values = params.measurement.take(params.item_values, items, kept)
    sample, dag = fitter.sample.of_items(items).part(MOST_STUDENTS, 0), params.structure.dag
    prior = small_sample_prior(sample, measurement) if fitter.prior.items else Prior()
    if rates and len(items) < len(needs):
        strength = np.tile(rates.strength[:2], len(items)) * (len(needs) / len(items) - 1)
        prior = Prior(BetaPrior(np.tile(rates.centre[:2], len(items)), strength))
    fitter = EMFitter(sample, measurement, fitter.monotone, Prior(prior.items), True, "auto")
    structure = Leaky(Dag(measurement.attributes, dag.reach[np.ix_(kept, kept)]))
    ability = params.ability and fitter.with_enough_nodes(
        params.ability.take(items, kept), FEWEST_COARSE_NODES
    )
    ability = _revived(ability, FIRST_SKILL_SLOPE)
    values = structure.values_from(off_bounds(params.structure_values[kept]), TYPICAL_LEAK)
    fits = [fitter.fit(structure, values, item_values, ability, rule=FREE_RULE)]
    if ability and ability.item_slopes is not None and ability.item_slopes.max() > STANDING_IN:
        afresh = first_ability("answers", measurement, ability.n_nodes)
        values = structure.values_from(np.full(len(kept), 0.5), 0.5)
        fits.append(fitter.fit(structure, values, None, afresh, rule=FREE_RULE))
    return fitter, max(fits, key=lambda estimate: estimate.trace[-1])


def _leak_matrix(estimate: Estimate) -> Floats:
    return estimate.params.structure.leak_matrix(estimate.params.structure_values)


@dataclass(eq=False)
class EdgeFits:
    """An edge of a fitted neighbourhood, and the profile likelihood of its leak."""

    fitter: EMFitter
    free: Estimate
    """The fit in which every leak is free."""
    edge: Edge
    """As positions in the neighbourhood."""
    held: dict[float, Estimate] = field(default_factory=dict)
    """The fits so far, by the value that the leak was held at."""
    _fine: dict[Estimate, float] = field(default_factory=dict)

    @property
    def dag(self) -> Dag:
        return self.free.params.structure.dag

    @property
    def leaks(self) -> Floats:
        return _leak_matrix(self.free)

    @property
    def estimate(self) -> float:
        """The leak with the highest likelihood."""
        return max(self.objectives().items(), key=lambda point: point[1])[0]

    def ability_taken_by(self) -> Bools:
        """The skills that keep ability from a leaky edge: it acts on them, and on neither end.

        With two clusters of correlated skills, ability serves one, and leaky edges would describe
        the other. Without these skills, it is free to stand in for the edge.
        """
        ability = self.free.params.ability
        slopes = ability.skill_slopes if ability else np.zeros(len(self.dag))
        at_risk = self.leaks[self.edge] > CLEAR_LEAK and slopes[list(self.edge)].max() < FLAT_SLOPE
        return at_risk & (slopes > STEEP_SLOPE) & ~self.dag.edges[:, self.edge[1]]

    def objectives(self) -> dict[float, float]:
        """By leak, the log-likelihood and log prior, allowing for the design effect."""
        fits = {float(self.leaks[self.edge]): self.free} | self.held
        return {leak: self._objective(estimate) for leak, estimate in fits.items()}

    def _objective(self, estimate: Estimate) -> float:
        return estimate.trace[-1] / self.fitter.sample.design_effect

    def _refit(
        self,
        edges: Bools,
        edge: Edge,
        bounds: tuple[float, float],
        start: Point,
        leaks: Floats,
        abandon_below: float = -np.inf,
    ) -> Estimate:
        at_ends = np.isin(np.arange(len(edges)), edge)
        strict = (leaks < NEGLIGIBLE_LEAK) & ~at_ends & ~at_ends[:, None]
        structure = _BoundedLeak(self.dag.with_edges(edges), strict, edge, *bounds)
        t = off_bounds(start.structure[: len(edges)])
        values = structure.bounded(structure.values_from(t, np.maximum(leaks, LOWEST_START)))
        ability = _revived(start.ability, FLATTEST_START)
        return self.fitter.fit(
            structure, values, start.items, ability, rule=RULE, abandon_below=abandon_below
        )

    def hold(self, leak: float) -> Estimate:
        """The fit with the edge's leak held at this value."""
        if leak not in self.held:
            nearest = min(self.held, key=lambda known: abs(known - leak), default=np.inf)
            closer = abs(nearest - leak) < abs(self.leaks[self.edge] - leak)
            start = (self.held[nearest] if closer else self.free).point
            self.held[leak] = self._refit(
                self.dag.edges, self.edge, (leak, leak), start, self.leaks
            )
        return self.held[leak]

    def settle(self, leaks: tuple[float, ...]) -> None:
        """Hold the leak at each of these, after climbing on from any that beats the free fit."""
        for _ in range(ROOT_STEPS):
            best = max(map(self.hold, leaks), key=self._objective)
            if self._objective(best) < self._objective(self.free) + OVERTAKEN:
                return
            found = _leak_matrix(best)
            self.free = self._refit(self.dag.edges, self.edge, (0, 1), best.point, found)
            self.held = {}

    def signed_root(self, leak: float) -> float:
        """The signed root of the likelihood ratio: above 0 if the estimate is under `leak`."""
        if leak not in self.objectives():
            self.hold(leak)
        objectives = self.objectives()
        root = sqrt(2 * (max(objectives.values()) - objectives[leak]))
        return root if leak >= self.estimate else -root

    def limit(self, z: float) -> float:
        """The leak whose signed root is `z`: one end of a profile likelihood interval."""
        end, guess = float(z > 0), self.estimate
        for _ in range(ROOT_STEPS):
            on_side = [leak for leak in self.objectives() if (leak - self.estimate) * z >= 0]
            leaks = np.array(sorted(on_side, reverse=z < 0))
            roots = np.array([abs(self.signed_root(leak)) for leak in leaks])
            last = int(np.flatnonzero(roots < abs(z))[-1])
            if leaks[last] == end:
                return end
            scaled = np.sqrt(leaks + ROOT_OFFSET)
            if last + 1 < len(leaks):
                near = slice(last, last + 2)
                guess = float(np.interp(abs(z), roots[near], scaled[near]) ** 2 - ROOT_OFFSET)
                if np.abs(roots[near] - abs(z)).min() < ROOT_TOLERANCE:
                    break
            elif roots[last] > ROOT_TOLERANCE:
                step = (scaled[last] - scaled[0]) * (abs(z) + ROOT_TOLERANCE / 2) / roots[last]
                guess = float(max(scaled[0] + step, 0) ** 2 - ROOT_OFFSET)
            else:
                guess = end
            self.hold(guess := min(max(guess, 0.0), 1.0))
        return min(max(guess, 0.0), 1.0)

    def interval(self, z: float, also: float, rugged: bool) -> tuple[float, float]:
        """The profile likelihood interval, after holding the leak at 0 and at `also`.

        On a `rugged` likelihood any fit may have stopped on a low peak, which would make the
        interval too narrow. The cut-off z²/2 is then lowered by as much as the first free fit is
        seen to have missed the highest peak, and at least by `USUAL_MISS`.
        """
        first = self._objective(self.free)
        self.settle((0.0, also))
        allowed = -np.inf
        low = high = self.estimate
        for _ in range(ROOT_STEPS):
            miss = max(max(self.objectives().values()) - first, USUAL_MISS) if rugged else 0.0
            if miss < allowed + OVERTAKEN:
                break
            allowed = miss
            root = sqrt(z**2 + 2 * miss)
            high = max(self.limit(root), high)
            low = min(self.limit(-root), low)
        return min(low, self.estimate), max(high, self.estimate)

    @property
    def violations(self) -> float:
        """The share of students who have the dependent skill without the prerequisite."""
        params, (a, b) = self.held.get(self.estimate, self.free).params, self.edge
        patterns = params.structure.patterns
        return float(params.proportions @ (patterns[:, b] & ~patterns[:, a]))

    def strictness_statistic(self) -> float:
        """The likelihood-ratio statistic for a leak of 0."""
        return self.signed_root(0.0) ** 2

    def simulated_if_strict(self, rng: np.random.Generator) -> EdgeFits:
        """The same for answers drawn from the fit without this leak, with the same gaps."""
        null = self.hold(0.0).params
        sample = self.fitter.sample
        fitter = replace(self.fitter, sample=sample.simulate_like(null, round(sample.size), rng))
        leaks = self.leaks.copy()
        leaks[self.edge] = 0
        drawn = EdgeFits(fitter, self.free, self.edge)
        return replace(
            drawn, free=drawn._refit(self.dag.edges, self.edge, (0, 1), Point.of(null), leaks)
        )

    def _finely(self, estimate: Estimate) -> float:
        """The log-likelihood on as many nodes as a final fit has. Without the edge, ability may
        stand in for it, with slopes too steep for the nodes that the free fit needed."""
        ability = estimate.params.ability
        finer = ability and self.fitter.with_enough_nodes(ability)
        if not (ability and finer) or finer.n_nodes <= ability.n_nodes:
            return estimate.log_likelihood
        if estimate not in self._fine:
            start = estimate.point._replace(ability=finer)
            fit = self.fitter.fit(estimate.params.structure, *start, rule=RULE)
            self._fine[estimate] = fit.log_likelihood
        return self._fine[estimate]

    def _loss(self, other: Estimate) -> float:
        best = self.held.get(self.estimate, self.free)
        design_effect = self.fitter.sample.design_effect
        loss = (best.log_likelihood - other.log_likelihood) / design_effect
        if 0 < loss < CLOSE_LOSS:
            return (self._finely(best) - self._finely(other)) / design_effect
        return loss

    @cached_property
    def dropped(self) -> Estimate:
        """The fit without the edge, in which the relations that it implied stay."""
        (a, b), point = self.edge, self.free.point
        t = point.structure.copy()
        t[b] *= t[a] + (1 - t[a]) * self.estimate
        looser = reduction(without_relation(self.dag.reach, a, b))
        return self._refit(looser, self.edge, (0, 1), point._replace(structure=t), self.leaks)

    def loss_if_dropped(self) -> float:
        """The log-likelihood lost without the edge."""
        return self._loss(self.dropped)

    def keep_implied_relations(self) -> None:
        """Give the relations that the edge implies edges of their own, if the data prefers them.

        A skill that needs only the prerequisite's prerequisite is rare without either, which would
        pass for a small leak.
        """
        looser = self.dropped.params.structure.dag.edges
        if self.loss_if_dropped() < 0 and (looser & ~self.dag.edges).any():
            leaks = _leak_matrix(self.dropped)
            leaks[self.edge] = 1 - LOWEST_START
            edges, start = looser | self.dag.edges, self.dropped.point
            self.free, self.held = self._refit(edges, self.edge, (0, 1), start, leaks), {}

    def loss_if_swapped(self) -> float:
        """The log-likelihood lost if the edge's ends change places, and it leaks no more.

        With a free leak, the two directions would describe almost any two skills equally well.
        A loss that is plainly larger than that of dropping the edge is not worked out to the end.
        """
        (a, b), point = self.edge, self.free.point
        order = np.arange(len(self.leaks))
        order[[a, b]] = b, a
        edges = swapped(self.dag.edges, a, b)
        start = point._replace(structure=point.structure[order])
        leaks = self.leaks[np.ix_(order, order)]
        to_beat = self.dropped.trace[-1]
        return self._loss(self._refit(edges, (b, a), (0, self.estimate), start, leaks, to_beat))


def other_fits(fitter: EMFitter, free: Estimate) -> list[tuple[str, EMFitter, Estimate]]:
    """The neighbourhood from neutral values, and under other rules, where those fit as well.

    Each comes with its description.
    """
    params = free.params
    structure = params.structure
    measurement = params.measurement
    ability = params.ability and first_ability(
        params.ability.kind, measurement, params.ability.n_nodes
    )
    neutral = np.full(len(free.point.structure), 0.5)
    afresh = fitter.fit(structure, neutral, None, ability, rule=FREE_RULE)
    found = [("from another start", fitter, afresh)]
    for kind, name in OTHER_RULES.items():
        items = measurement.has_a_choice & ~np.isin(measurement.kinds, SAME_RULES.get(kind, kind))
        items &= ~measurement.tied
        if items.any():
            other, values = measurement.with_rule(params.item_values, kind, items)
            refitter = fitter.with_measurement(other)
            start = (
                off_bounds(free.point.structure),
                values,
                _revived(params.ability, FLATTEST_START),
            )
            found.append(
                (f"with {name} items", refitter, refitter.fit(structure, *start, rule=FREE_RULE))
            )

    def bic(estimate: Estimate) -> float:
        return fitter.sample.bic(estimate.log_likelihood, estimate.params.n_parameters)

    return [other for other in found if bic(other[2]) < bic(free) + AS_WELL]


def measured_skills(measurement: Measurement, items: Bools | slice = slice(None)) -> Bools:
    """By skill, whether enough of these items need it, or one whose errors are tied."""
    needs = measurement.needs[items]
    return (needs.sum(axis=0) >= FEWEST_ITEMS) | needs[measurement.tied[items]].any(axis=0)


class Neighbourhoods:
    """Makes the `EdgeFits` of one model's edges. Those with one neighbourhood share its fit."""

    def __init__(
        self, fitter: EMFitter, params: Parameters, rates: BetaPrior | None = None
    ) -> None:
        self.rates = rates
        self.fitter, self.params = fitter, params
        self._last: dict[tuple[int, ...], tuple[EMFitter, Estimate] | None] = {}

    def of(self, edge: Edge) -> EdgeFits | None:
        """None if the edge cannot leak, or its neighbourhood has too few items on an end."""
        if not measured_skills(self.params.measurement)[list(edge)].all():
            return None
        skills = neighbourhood(self.params, edge)
        fits = self._among(skills, edge)
        if fits and (apart := fits.ability_taken_by()).any():
            return self._among(tuple(np.array(skills)[~apart].tolist()), edge) or fits
        return fits

    def _among(self, skills: tuple[int, ...], edge: Edge) -> EdgeFits | None:
        fitted = self._last.get(skills) or fit_neighbourhood(
            self.fitter, self.params, skills, self.rates
        )
        self._last = dict(list(self._last.items())[-1:]) | {skills: fitted}
        if fitted is None:
            return None
        (fitter, free), local = fitted, (skills.index(edge[0]), skills.index(edge[1]))
        measured = measured_skills(fitter.measurement)[list(local)].all()
        can_leak = not free.params.structure.strict.edges[local]
        return EdgeFits(fitter, free, local) if measured and can_leak else None

"""The skills around an edge, refitted with leaky edges, in which that edge is tested."""

from __future__ import annotations

from dataclasses import replace

import networkx as nx
import numpy as np

from lcbn_graph.data.arguments import SATURATED
from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.edges.profile import FLATTEST_START, FREE_RULE, Edge, EdgeFits, revived
from lcbn_graph.em.fitter import FIRST_SKILL_SLOPE, EMFitter, first_ability
from lcbn_graph.em.item_mstep import BetaPrior
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.priors import SHARED_STRENGTH, Prior, small_sample_prior
from lcbn_graph.em.scores import student_scores
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.ability import FEWEST_COARSE_NODES
from lcbn_graph.model.leaky import TYPICAL_LEAK, Leaky
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.thresholds import FEWEST_ITEMS, STRONG_BIC

USUAL_SKILLS = 6
MOST_SKILLS = 9
"""A neighbourhood is filled up to the first size with the nearest skills. It grows to the second
for the dependent's other parents, and for skills that share items with the edge's ends."""
WORTH_GROWING = 0.1
"""Each such skill doubles the work, so it must be needed by this share of an end's items."""
STANDING_IN = 1.5
"""Under a false edge, ability stands in for a skill, with item slopes steeper than this, and EM
does not find its way back. The neighbourhood is then fitted from neutral values too."""
LOWEST_ITEM_SLOPE = -0.5
"""An ability that ran steeply against a prerequisite's items could hide the edge's exceptions, as
students who have the prerequisite and yet fail its items."""
MOST_STUDENTS = 20_000
"""A neighbourhood is fitted to at most this many, who measure a leak finely enough for any use."""
OTHER_RULES = {"dina": "DINA", "llm": "additive", "gdina": "G-DINA"}
SAME_RULES = {"gdina": SATURATED}


def neighbourhood(params: Parameters, edge: Edge) -> tuple[int, ...]:
    """The skills that an edge is judged with: all of a small graph, or else the nearest."""
    dag = params.structure.dag
    needs = params.measurement.needs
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


def _graph_among(dag: Dag, skills: tuple[int, ...]) -> Dag:
    """The graph on some skills. Of a rule that names others, what all of its routes need stays."""
    place = {k: i for i, k in enumerate(skills)}
    kept = {
        place[k]: dag.gate_of(k).renamed(place)
        for k in dag.rules
        if place.keys() >= {k, *dag.parents(k).tolist()}
    }
    labels = tuple(dag.labels[k] for k in skills)
    return Dag(labels, dag.needed[np.ix_(skills, skills)]).with_gates(kept)


def fit_neighbourhood(
    fitter: EMFitter, params: Parameters, skills: tuple[int, ...], rates: BetaPrior | None = None
) -> tuple[EMFitter, Estimate] | None:
    """Fit these skills with a leak on each edge, to the items that need no others. `params` gives
    the start and the kind of ability. Return None if some skill is left without an item.

    With `shared_rates`, the items outside keep their say in those.
    """
    needs = params.measurement.needs
    kept = np.array(skills)
    within = needs[:, kept].sum(axis=1) == needs.sum(axis=1)
    items: Ints = np.flatnonzero(within & (fitter.sample.exposure > 0))
    if not len(items):
        return None
    measurement, item_values = params.measurement.take(params.item_values, items, kept)
    sample = fitter.sample.of_items(items).part(MOST_STUDENTS, 0)
    dag = params.structure.dag
    prior = small_sample_prior(sample, measurement) if fitter.prior.items else Prior()
    if rates and len(items) < len(needs):
        strength = np.tile(rates.strength[:2], len(items)) * (len(needs) / len(items) - 1)
        prior = Prior(BetaPrior(np.tile(rates.centre[:2], len(items)), strength))
    prior = Prior(prior.items, lowest_item_slope=LOWEST_ITEM_SLOPE)
    fitter = EMFitter(sample, measurement, fitter.monotone, prior, True, "auto")
    structure = Leaky(_graph_among(dag, skills))
    ability = params.ability and fitter.with_enough_nodes(
        params.ability.take(items, kept), FEWEST_COARSE_NODES
    )
    ability = revived(ability, FIRST_SKILL_SLOPE)
    if ability and ability.item_slopes is not None:
        raised = np.maximum(ability.item_slopes, LOWEST_ITEM_SLOPE)
        ability = replace(ability, item_slopes=measurement.with_fixed_slopes(raised))
    values = structure.values_from(off_bounds(params.structure_values[kept]), TYPICAL_LEAK)
    fits = [fitter.fit(structure, values, item_values, ability, rule=FREE_RULE)]
    if ability and ability.item_slopes is not None and ability.item_slopes.max() > STANDING_IN:
        afresh = first_ability("answers", measurement, ability.n_nodes)
        values = structure.values_from(np.full(len(kept), 0.5), 0.5)
        fits.append(fitter.fit(structure, values, None, afresh, rule=FREE_RULE))
    return fitter, max(fits, key=lambda estimate: estimate.trace[-1])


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
                revived(params.ability, FLATTEST_START),
            )
            found.append(
                (f"with {name} items", refitter, refitter.fit(structure, *start, rule=FREE_RULE))
            )

    def bic(estimate: Estimate) -> float:
        return fitter.sample.bic(estimate.log_likelihood, estimate.params.n_parameters)

    return [other for other in found if bic(other[2]) < bic(free) + STRONG_BIC]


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
        self.fitter = fitter
        self.params = params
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
        fitter, free = fitted
        local = (skills.index(edge[0]), skills.index(edge[1]))
        measured = measured_skills(fitter.measurement)[list(local)].all()
        can_leak = local in free.params.structure.leak_edges
        return EdgeFits(fitter, free, local).with_one_leak() if measured and can_leak else None

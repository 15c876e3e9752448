"""Learning a hierarchy: the paper's path, then, by default, the search."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter, first_ability
from lcbn_graph.em.loop import StoppingRule
from lcbn_graph.em.priors import Prior
from lcbn_graph.em.workers import Progress, silent
from lcbn_graph.errors import ConvergenceWarning, DataWarning, LCBNWarning
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.model.ability import FEWEST_NODES, Ability
from lcbn_graph.model.gates import Conjunctive, Gated
from lcbn_graph.model.inference.choice import searches_by_table
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.search.climbing import (
    FIRST_LEAK,
    MARGIN,
    MOST_SWEEPS,
    REFIT_RULE,
    Search,
    SearchSpace,
)
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.messages.cavities import most_students
from lcbn_graph.search.plausible import WeightedGraphs
from lcbn_graph.search.score import GraphCost, GraphScore, graph_cost
from lcbn_graph.search.stages import SEARCH_NODES, Progression, stages_of
from lcbn_graph.search.two_step import PathPoint, follow_path, lowest_ebic

MANY_CLOSE_CALLS = 8
"""With this many graphs about as good as the best, listing them would not help a reader."""
SUBSAMPLE = 20_000
"""A larger sample is explored through this many students, before the search ends on all."""


@dataclass(frozen=True, eq=False)
class Learned:
    """A hierarchy, values to start its final fit from, and what was seen on the way."""

    dag: Dag
    t: Floats | None
    item_values: Floats
    ability: Ability | None = None
    path: pd.DataFrame | None = None
    alternatives: pd.DataFrame | None = None
    warnings: list[LCBNWarning] = field(default_factory=list)
    leaky: Parameters | None = None
    """The model with a common leak, if the search found that the edges clearly have one."""
    score: GraphScore | None = None
    plausible: WeightedGraphs | None = None


def _path_table(points: list[PathPoint]) -> pd.DataFrame:
    chosen = lowest_ebic(points)
    return pd.DataFrame(
        {
            "lambda": [round(point.penalty, 6) for point in points],
            "n_patterns": [len(point.selected) for point in points],
            "log_likelihood": [point.estimate.log_likelihood for point in points],
            "ebic": [point.ebic for point in points],
            "selected": [point is chosen for point in points],
            "edges": [point.dag.pairs() for point in points],
        }
    )


def _plausible(search: Search) -> WeightedGraphs:
    ranked = search.ranked()
    scores = np.array([candidate.score for candidate in ranked])
    design_effect = search.fitter.sample.design_effect
    return WeightedGraphs.from_scores([c.reach for c in ranked], scores / design_effect)


def _close_calls(plausible: WeightedGraphs, blank: Dag) -> pd.DataFrame:
    """The plausible graphs that score within `MARGIN` of the best."""

    def pairs(relation: Bools) -> list:
        return [(blank.labels[a], blank.labels[b]) for a, b in np.argwhere(relation)]

    (best, *others), gaps = plausible.graphs, np.log(plausible.weights[0] / plausible.weights[1:])
    rows = [
        (gap, pairs(g & ~best), pairs(best & ~g), blank.with_edges(reduction(g)).pairs())
        for g, gap in zip(others, gaps, strict=True)
        if gap < MARGIN
    ]
    return pd.DataFrame(rows, columns=["score_gap", "added", "dropped", "edges"])


def _search_warnings(search: Search, n_close_calls: int) -> Iterator[LCBNWarning]:
    if search.ranked()[0].reach.tobytes() in search.at_size_limit:
        yield ConvergenceWarning(
            f"The search does not examine hierarchies with over {search.limit:,} patterns, "
            "and it ended at that limit. Some edges may be there only to stay under it. "
            "Merge skills, or split the test."
        )
    if not search.at_rest:
        yield ConvergenceWarning(
            f"The search was still changing edges after {MOST_SWEEPS} rounds, so the data does "
            "not single out a hierarchy. Read no edge as a finding without its evidence."
        )
    if n_close_calls >= MANY_CLOSE_CALLS:
        yield DataWarning(
            f"The data does not single out a hierarchy: at least {n_close_calls} others "
            "fit almost as well. Read no single edge as a finding."
        )


def learn_in_two_steps(fitter: EMFitter, progress: Progress = silent) -> Learned:
    """The paper's method: the hierarchy of the patterns that the path's best point keeps."""
    _, points = follow_path(replace(fitter, prior=Prior(), single_precision=True), False, progress)
    chosen = lowest_ebic(points)
    return Learned(chosen.dag, None, chosen.estimate.params.item_values, None, _path_table(points))


def _for_searching(fitter: EMFitter, ability: str, seed: int) -> tuple[EMFitter, bool]:
    """The fitter of a search, and whether the table proposes its moves."""
    measurement, whole = fitter.measurement, fitter.sample
    by_table = searches_by_table(measurement, whole.workload, fitter.engine, ability != "none")
    sample = whole.part(SUBSAMPLE if by_table else most_students(len(measurement.attributes)), seed)
    quick = replace(fitter, sample=sample, prior=Prior(), single_precision=True, searching=True)
    return quick, by_table


def score_graph(
    fitter: EMFitter,
    score: GraphScore | None,
    fitted: Parameters,
    ability: str,
    reach: Bools,
    seed: int,
) -> float:
    """The best score of a graph over the kinds of model that a search would try.

    `fitted` is a model of the same data. It gives the start, and the item prior if no search has.
    """
    quick, by_table = _for_searching(fitter, ability, seed)
    if score is None:
        quick = replace(quick, sample=fitter.sample) if by_table else quick
        here = quick.fit(fitted.structure, *Point.of(fitted), rule=StoppingRule(max_iter=1))
        score = GraphScore(quick).with_prior_from(here)
    space, best = SearchSpace(Constraints.none(len(reach)), by_table, seed), -np.inf
    t = Conjunctive(fitted.structure.dag.with_edges(reach)).start()
    for kind in ("none", "skills") if ability == "auto" else (ability,):
        first = first_ability(kind, quick.measurement, SEARCH_NODES if by_table else FEWEST_NODES)
        start = Point(t, fitted.item_values, fitted.ability if kind == "answers" else first)
        strict = Search(score, space).fit_from(reach, start, 0.0, REFIT_RULE)
        best = max(best, score.of(strict))
        if reach.any():
            search = Search(score, space, leaky=True)
            leaky = search.fit_from(reach, strict.point, FIRST_LEAK, REFIT_RULE, strict.trace[-1])
            best = max(best, score.of(leaky))
    return float(best / score.fitter.sample.design_effect)


def search_hierarchy(
    fitter: EMFitter,
    ability: str,
    constraints: Constraints,
    seed: int = 0,
    progress: Progress = silent,
    start: Bools | None = None,
    cost: GraphCost = graph_cost,
    family: type[Gated] = Conjunctive,
) -> Learned:
    """Search for the hierarchy with the best score, from `start` alone if there is one."""
    measurement, whole = fitter.measurement, fitter.sample
    fitter, by_table = _for_searching(fitter, ability, seed)
    space = SearchSpace(constraints, by_table, seed, progress, family)
    state = Progression(GraphScore(fitter, cost), space, ability, whole, start)
    for stage in stages_of(state):
        stage(state)
    search = state.winner
    best, plausible = search.best.estimate, _plausible(search)
    alternatives = _close_calls(plausible, search.blank)
    return Learned(
        best.params.structure.dag,
        best.params.structure_values[: len(measurement.attributes)],
        best.params.item_values,
        best.params.ability,
        _path_table(state.path) if state.path else None,
        alternatives,
        list(_search_warnings(search, len(alternatives))),
        best.params if search.leaky else None,
        search.score,
        plausible,
    )

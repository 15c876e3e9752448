"""Learning a hierarchy: the paper's path, then, by default, the search."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter, first_ability
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import Prior
from lcbn_graph.em.workers import Progress, silent
from lcbn_graph.errors import ConvergenceWarning, DataWarning, LCBNWarning, LimitError
from lcbn_graph.graph.counting import count_downsets
from lcbn_graph.graph.dag import Dag, compose, reduction
from lcbn_graph.limits import MAX_LEARNED_SKILLS, MAX_PATTERNS, MAX_SEARCH_PATTERNS
from lcbn_graph.model.ability import FEWEST_NODES, Ability
from lcbn_graph.model.gates import Conjunctive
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
from lcbn_graph.search.stages import SEARCH_NODES, Stages
from lcbn_graph.search.two_step.path import PathPoint, penalized_path, pilot_fit

MANY_CLOSE_CALLS = 8
"""With this many graphs about as good as the best, listing them would not help a reader."""
CHAIN_RULE = StoppingRule(1.0)
"""For telling a vast graph from a chain, which differ by hundreds."""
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
    chosen = _lowest_ebic(points)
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


def _check_width(fitter: EMFitter, point: PathPoint, chain: Bools) -> None:
    """Refuse data whose hierarchy is plainly far too wide for the search to reach.

    That is so when the path points to a vast graph, and that graph fits better than a chain.
    """
    params, codes = point.estimate.params, fitter.sample.codes
    if count_downsets(point.dag) <= MAX_PATTERNS:
        return
    patterns, counts = params.structure.patterns, point.estimate.pattern_counts
    ready = counts @ ~compose(~patterns, point.dag.edges)
    t = (np.minimum(counts @ patterns, ready) + 1) / (ready + 2)
    wide = Parameters(Conjunctive(point.dag), t, params.measurement, params.item_values)
    try:
        logs = wide.engine(codes).log_evidence(
            codes, np.full((len(codes), len(t)), MISSING, np.int8)
        )
    except LimitError:
        return
    narrow = fitter.fit(
        Conjunctive(point.dag.with_edges(chain)), None, params.item_values, rule=CHAIN_RULE
    )
    if fitter.sample.weights @ logs > narrow.log_likelihood:
        raise LimitError(
            f"These {len(t)} skills seem to have few prerequisites: the data points to over "
            f"{MAX_PATTERNS:,} mastery patterns, and the search takes {MAX_SEARCH_PATTERNS:,}. "
            "Merge skills, or split the test into parts with fewer skills."
        )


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


def _plain_starts(pilot: Estimate) -> list[Bools]:
    """The chain from the commonest skill to the rarest, and the graph without edges."""
    rates = (pilot.pattern_counts @ pilot.params.structure.patterns).round(3)
    rank = np.argsort(np.argsort(-rates, kind="stable"))
    return [rank[:, None] < rank, np.zeros((len(rank), len(rank)), dtype=bool)]


def _path(fitter: EMFitter, warm: bool, progress: Progress) -> tuple[Estimate, list[PathPoint]]:
    """The pilot fit and the paper's penalized path."""
    if (n_skills := len(fitter.measurement.attributes)) > MAX_LEARNED_SKILLS:
        raise LimitError(
            f"A hierarchy of {n_skills} skills cannot be learned; the limit is "
            f"{MAX_LEARNED_SKILLS}. Give the hierarchy, merge skills, or split the test."
        )
    progress("Penalized path", 0, None)
    pilot = pilot_fit(fitter)
    return pilot, penalized_path(fitter, pilot, warm, progress)


def _lowest_ebic(points: list[PathPoint]) -> PathPoint:
    return min(points, key=lambda point: point.ebic)


def learn_in_two_steps(fitter: EMFitter, progress: Progress = silent) -> Learned:
    """The paper's method: the hierarchy of the patterns that the path's best point keeps."""
    _, points = _path(replace(fitter, prior=Prior(), single_precision=True), False, progress)
    chosen = _lowest_ebic(points)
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
) -> Learned:
    """Search for the hierarchy with the best score, from `start` alone if there is one."""
    measurement, whole = fitter.measurement, fitter.sample
    fitter, by_table = _for_searching(fitter, ability, seed)
    space = SearchSpace(constraints, by_table, seed, progress)
    stages = Stages(GraphScore(fitter, cost), space, ability)
    points: list[PathPoint] = []
    if by_table and start is None:
        pilot, points = _path(fitter, True, progress)
        _check_width(fitter, _lowest_ebic(points), _plain_starts(pilot)[0])
        starts = [point.dag.reach for point in points] + _plain_starts(pilot)
        stages.strict_by_table(starts, _lowest_ebic(points).estimate)
    elif by_table and start is not None:
        stages.strict_by_table([start], stages.pilot(start, "none"))
    else:
        stages.strict_by_messages(constraints.required if start is None else start)
        if start is None and stages.ends_on_the_table():
            _, points = _path(fitter, True, progress)
            stages.add_starts([point.dag.reach for point in points])
    search = stages.finish()
    if by_table and fitter.sample is not whole:
        search = stages.again(whole).finish()
    search.break_ties()
    best, plausible = search.best.estimate, _plausible(search)
    alternatives = _close_calls(plausible, search.blank)
    return Learned(
        best.params.structure.dag,
        best.params.structure_values[: len(measurement.attributes)],
        best.params.item_values,
        best.params.ability,
        _path_table(points) if points else None,
        alternatives,
        list(_search_warnings(search, len(alternatives))),
        best.params if search.leaky else None,
        search.score,
        plausible,
    )

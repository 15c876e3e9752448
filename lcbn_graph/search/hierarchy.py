"""Learning a hierarchy: in the paper's two steps, or by default by the search."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter, first_ability
from lcbn_graph.em.loop import StoppingRule
from lcbn_graph.em.priors import Prior
from lcbn_graph.em.workers import Progress, silent
from lcbn_graph.errors import ConvergenceWarning, DataWarning, InputError, LCBNWarning, LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.routing import Routing
from lcbn_graph.limits import MAX_LEARNED_SKILLS
from lcbn_graph.model.ability import FEWEST_NODES, Ability
from lcbn_graph.model.gates import Conjunctive, Gated
from lcbn_graph.model.inference.choice import SEARCHING, searches_by_table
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
from lcbn_graph.search.penalty import Penalty
from lcbn_graph.search.plausible import WeightedGraphs
from lcbn_graph.search.route_moves import likeliest_alternative
from lcbn_graph.search.score import GraphCost, GraphScore, graph_cost
from lcbn_graph.search.selection import Selection
from lcbn_graph.search.stages import SEARCH_NODES, Progression, stages_of
from lcbn_graph.search.table.profiles import pattern_codes
from lcbn_graph.search.two_step import (
    GROWTH,
    MOST_FURTHER,
    PathPoint,
    follow_path,
    lowest_ebic,
    path_point,
)

MANY_CLOSE_CALLS = 8
"""With this many graphs about as good as the best, listing them would not help a reader."""
SCREENED = 2_000
"""Students whose mastery suggests an alternative route."""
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
    search: Search | None = None
    """The one that won."""


def _path_table(points: list[PathPoint], selection: Selection | None = None) -> pd.DataFrame:
    """A row for each λ. The two-step method adds the choice of its second step."""
    chosen = lowest_ebic(points)
    labels = chosen.dag.labels
    table = pd.DataFrame(
        {
            "lambda": [round(point.penalty, 6) for point in points],
            "n_patterns": [len(point.selected) for point in points],
            "log_likelihood": [point.estimate.log_likelihood for point in points],
            "ebic": [point.ebic for point in points],
            "selected": [point is chosen for point in points],
            "edges": [point.dag.pairs() for point in points],
            "patterns": [
                {
                    frozenset(compress(labels, point.selected[i])): float(point.proportions[i])
                    for i in np.argsort(-point.proportions, kind="stable")
                }
                for point in points
            ],
        }
    )
    if selection and selection.search.fitted:
        best = selection.search.best.estimate.params.structure.dag.reduced().pairs()
        table["refit_selected"] = table.index == selection.source
        table["refit_edges"] = [best if here else None for here in table["refit_selected"]]
    return table


def _check_allowed(search: Search, mend: str) -> None:
    if not search.score.allows(search.best.reach):
        raise InputError(f"The penalty is infinite for every graph that was tried. {mend}")


def _plausible(search: Search) -> WeightedGraphs:
    ranked = search.ranked()
    scores = np.array([candidate.score for candidate in ranked])
    design_effect = search.fitter.sample.design_effect
    return WeightedGraphs.from_scores([c.graph.upstream for c in ranked], scores / design_effect)


def _same_patterns(search: Search, first: Routing, second: Routing) -> bool:
    """Rules can differ in a route that no student could take without another."""
    if not (first.choices and second.choices and len(first.reach) <= MAX_LEARNED_SKILLS):
        return False
    one, other = (pattern_codes(graph, search.limit) for graph in (first, second))
    return one is not None and other is not None and np.array_equal(np.sort(one), np.sort(other))


def _close_calls(search: Search) -> pd.DataFrame:
    """The other graphs that score within `MARGIN` of the best."""
    labels = search.blank.labels

    def pairs(relation: Bools) -> list:
        return [(labels[a], labels[b]) for a, b in np.argwhere(relation)]

    best, *others = search.ranked()
    own = best.graph.upstream
    rows = []
    for other in others:
        gap = (best.score - other.score) / search.fitter.sample.design_effect
        if gap < MARGIN and not _same_patterns(search, best.graph, other.graph):
            dag = other.graph.on(search.blank).reduced()
            rules = {labels[k]: dag.rule(k).text() for k in dag.rules}
            rows.append((gap, pairs(dag.reach & ~own), pairs(own & ~dag.reach), dag.pairs(), rules))
    table = pd.DataFrame(rows, columns=["score_gap", "added", "dropped", "edges", "rules"])
    return table if search.space.family.seeks_routes else table.drop(columns="rules")


def better_with_a_route(search: Search) -> Dag | None:
    """After a search for plain prerequisites: its graph with one pair of alternatives, if that
    clearly scores better. Only the likeliest pair is fitted."""
    best = search.best
    params = best.estimate.params
    sample = search.fitter.sample.part(SCREENED, search.space.seed)
    if not search.space.family.hierarchical or search.score.penalty or len(best.reach) < 3:
        return None
    listed = best.estimate.counts.patterns is not None
    engine = params.table if listed else params.message_engine(sample.workload, SEARCHING)
    unknown = nothing_known(len(sample.weights), len(best.reach))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Rough figures serve for a screen.
        mastery = engine.marginals(sample.stored, unknown).T
    graph = likeliest_alternative(best.graph, mastery, sample.weights)
    if not (graph and graph.choices and search.space.constraints.allow_routes(graph)):
        return None
    # The best graph goes on as far, since a large search stops its fits early.
    plain, ruled = (search.fit(each, best.estimate) for each in (best.graph, graph))
    gain = search.score.of(ruled) - search.score.of(plain)
    return ruled.params.structure.dag if gain > MARGIN * sample.design_effect else None


def _search_warnings(search: Search, n_close_calls: int) -> Iterator[LCBNWarning]:
    if search.best.graph.key in search.at_size_limit:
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


def learn_in_two_steps(
    fitter: EMFitter,
    progress: Progress = silent,
    lambdas: Sequence[float] | None = None,
    by_ebic: bool = False,
    penalty: Penalty | None = None,
) -> Learned:
    """Penalized EM proposes graphs, and the LCBN's EM chooses; or, `by_ebic`, the paper's rule.

    Without `lambdas`, the grid goes on while the best point of either rule is its last.
    """
    fitter = replace(fitter, prior=Prior(), single_precision=True)
    pilot, points = follow_path(fitter, False, progress, lambdas)
    most = len(points) + (0 if lambdas else MOST_FURTHER)

    def further() -> PathPoint:
        progress("Penalized path", len(points), None)
        patterns = pilot.params.structure.patterns
        points.append(path_point(fitter, patterns, GROWTH * points[-1].penalty))
        return points[-1]

    while len(points) < most and lowest_ebic(points) is points[-1]:
        further()
    space = SearchSpace(Constraints.none(len(pilot.params.structure.dag)), by_table=True)
    selection = Selection(GraphScore(fitter, penalty=penalty), space, points)
    search = selection.search
    while search.fitted and len(points) < most and selection.first_source == len(points) - 1:
        selection.add(further())
    path = _path_table(points, selection)
    if by_ebic or not (search.fitted or penalty):  # The graphs may be too wide to list.
        chosen = lowest_ebic(points)
        return Learned(chosen.dag, None, chosen.estimate.params.item_values, None, path)
    if not search.fitted:
        raise LimitError(
            f"Every graph on the path has over {search.limit:,} patterns. Use the search."
        )
    _check_allowed(search, "The search tries more graphs than the two-step method.")
    best = search.best.estimate.params
    dag = best.structure.dag.reduced()
    return Learned(dag, best.structure_values, best.item_values, None, path, score=search.score)


def _for_searching(fitter: EMFitter, ability: str, seed: int) -> tuple[EMFitter, bool]:
    """The fitter of a search, and whether the table proposes its moves."""
    measurement = fitter.measurement
    whole = fitter.sample
    by_table = searches_by_table(measurement, whole.workload, fitter.engine, ability != "none")
    sample = whole.part(SUBSAMPLE if by_table else most_students(len(measurement.attributes)), seed)
    quick = replace(fitter, sample=sample, prior=Prior(), single_precision=True, searching=True)
    return quick, by_table


def score_graph(
    fitter: EMFitter,
    score: GraphScore | None,
    fitted: Parameters,
    ability: str,
    graph: Routing,
    seed: int,
) -> float:
    """The best score of a graph over the kinds of model that a search would try, without penalty.

    `fitted` is a model of the same data. It gives the start, and the item prior if no search has.
    """
    quick, by_table = _for_searching(fitter, ability, seed)
    if score is None:
        quick = replace(quick, sample=fitter.sample) if by_table else quick
        here = quick.fit(fitted.structure, *Point.of(fitted), rule=StoppingRule(max_iter=1))
        score = GraphScore(quick).with_prior_from(here)
    score = replace(score, penalty=None)
    space = SearchSpace(Constraints.none(len(graph.reach)), by_table, seed)
    best = -np.inf
    t = Conjunctive(graph.on(fitted.structure.dag)).start()
    for kind in ("none", "skills") if ability == "auto" else (ability,):
        first = first_ability(kind, quick.measurement, SEARCH_NODES if by_table else FEWEST_NODES)
        start = Point(t, fitted.item_values, fitted.ability if kind == "answers" else first)
        strict = Search(score, space).fit_from(graph, start, 0.0, REFIT_RULE)
        best = max(best, score.of(strict))
        if graph.upstream.any():
            search = Search(score, space, leaky=True)
            leaky = search.fit_from(graph, strict.point, FIRST_LEAK, REFIT_RULE, strict.trace[-1])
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
    penalty: Penalty | None = None,
) -> Learned:
    """Search for the hierarchy with the best score, from `start` alone if there is one."""
    measurement = fitter.measurement
    whole = fitter.sample
    fitter, by_table = _for_searching(fitter, ability, seed)
    space = SearchSpace(constraints, by_table, seed, progress, family)
    state = Progression(GraphScore(fitter, cost, penalty), space, ability, whole, start)
    for stage in stages_of(state):
        stage(state)
    search = state.winner
    _check_allowed(search, "Give one that it allows as start.")
    best = search.best.estimate
    plausible = _plausible(search)
    alternatives = _close_calls(search)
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
        search,
    )

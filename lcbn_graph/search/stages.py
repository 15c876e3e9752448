"""The stages of a search: strict graphs without and with an ability, and then leaky ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Bools
from lcbn_graph.edges.neighbourhoods import Neighbourhoods, shared_rates
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter, first_ability
from lcbn_graph.em.item_mstep import BetaPrior, neutral_values
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import ITEM_STRENGTH, Prior
from lcbn_graph.em.sample import Sample
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.counting import count_downsets
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.routing import Routing
from lcbn_graph.limits import MAX_PATTERNS, MAX_SEARCH_PATTERNS
from lcbn_graph.model.ability import FEWEST_NODES
from lcbn_graph.model.averages import average_t
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.inference.factor_graph import takes_messages
from lcbn_graph.model.leaky import CommonLeak, common_leak
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import EDGE, off_bounds
from lcbn_graph.search.climbing import (
    BETWEEN_SWEEPS,
    CLEAR_GAIN,
    MARGIN,
    ONE_UPDATE,
    REFITS,
    Search,
    SearchSpace,
)
from lcbn_graph.search.score import GraphScore, parameter_cost
from lcbn_graph.search.table.neighbours import neighbours
from lcbn_graph.search.two_step import PathPoint, follow_path, lowest_ebic
from lcbn_graph.thresholds import LARGEST_COMMON_LEAK, MAX_LEAK

CHAIN_RULE = StoppingRule(1.0)
"""For telling a vast graph from a chain, which differ by hundreds."""
SEARCH_NODES = 15
"""Enough to rank small graphs where ability acts on skills alone. The final fit takes more."""
ITEM_SLOPES_RULE = StoppingRule(0.3, 60)
"""A start needs only slopes of the right size."""
OUT_OF_REACH = 12.0
"""A kind of model that scores this far behind another gets no thorough search."""
PROBE_LEAK = 0.01
EDGES_TO_PROBE = 0.25
"""A large search tries no leaks if its graph has this many edges a skill, and they fit worse with
so slight a leak than with none."""
LEAST_SIGNED_ROOT = 1.0
"""Any two correlated skills gain from a leaky edge. So one that the strict search lacks must have a
leak of its own that the search would allow, and this many standard errors under `MAX_LEAK`."""


def _at_bound(search: Search) -> bool:
    """Whether the best graph's leak is as large as the search allows."""
    params = search.best.estimate.params
    return common_leak(params.structure, params.structure_values) > LARGEST_COMMON_LEAK - EDGE


@dataclass(eq=False)
class Progression:
    """What the stages share: one search for each kind of model, all under one score."""

    score: GraphScore
    space: SearchSpace
    ability: str
    """As the user asked: "none", "skills", "answers" or "auto"."""
    whole: Sample
    """All students, of whom the score may have a part."""
    start: Bools | None
    """The user's own start, which replaces all others."""
    path: list[PathPoint] = field(default_factory=list)
    starts: list[Bools] = field(default_factory=list)
    base: Estimate = field(init=False)
    """The fit whose items the starts are first judged by."""
    strict: list[Search] = field(default_factory=list)
    leaky: Search | None = None
    winner: Search = field(init=False)

    @property
    def kind(self) -> str:
        """Of the ability to try."""
        return "skills" if self.ability == "auto" else self.ability

    def imposed(self, reach: Bools) -> Bools:
        """A start that meets the constraints, and that the penalty allows if that can be had."""
        constraints = self.space.constraints
        reach = constraints.impose(reach)
        allowed = self.score.penalty.impose(reach) if self.score.penalty else reach
        return allowed if constraints.allow(allowed) else reach

    @property
    def leader(self) -> Search:
        return max(self.strict, key=lambda search: search.top_score)


def stages_of(state: Progression) -> list[Callable[[Progression], None]]:
    """The whole search, in order."""
    ending = [try_leaks, look_thoroughly, try_routes, choose]
    if not state.space.by_table:
        return [climb, try_without_ability, add_path_if_narrow, *ending, break_ties]
    opening = [list_starts, settle_item_prior, try_with_ability]
    if state.score.fitter.sample is state.whole:
        return [*opening, *ending, break_ties]
    return [*opening, *ending, take_all_students, *ending, break_ties]


def _check_width(fitter: EMFitter, point: PathPoint, chain: Bools) -> None:
    """Refuse data whose hierarchy is plainly far too wide for the search to reach.

    That is so when the path points to a vast graph, and that graph fits better than a chain.
    """
    params = point.estimate.params
    codes = fitter.sample.codes
    if count_downsets(point.dag) <= MAX_PATTERNS:
        return
    patterns = params.structure.patterns
    counts = point.estimate.pattern_counts
    ready = counts @ ~compose(~patterns, point.dag.edges)
    t = (np.minimum(counts @ patterns, ready) + 1) / (ready + 2)
    wide = Parameters(Conjunctive(point.dag), t, params.measurement, params.item_values)
    try:
        logs = wide.engine(codes).log_evidence(codes, nothing_known(len(codes), len(t)))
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


def _plain_starts(pilot: Estimate) -> list[Bools]:
    """The chain from the commonest skill to the rarest, and the graph without edges."""
    rates = (pilot.pattern_counts @ pilot.params.structure.patterns).round(3)
    rank = np.argsort(np.argsort(-rates, kind="stable"))
    return [rank[:, None] < rank, np.zeros((len(rank), len(rank)), dtype=bool)]


def _pilot(state: Progression, reach: Bools, ability: str) -> Estimate:
    """A short fit from neutral values, whose items suggest the score's prior."""
    fitter = state.score.fitter
    measurement = state.score.fitter.measurement
    neutral = neutral_values(measurement)
    # Without a prior, the items of a rare skill drift off to describe some commoner group.
    fitter = replace(fitter, prior=Prior(BetaPrior(neutral, np.full_like(neutral, ITEM_STRENGTH))))
    dag = Dag(measurement.attributes, state.imposed(reach))
    structure = state.space.family(dag.reduced())
    fitter = replace(fitter, engine="table") if state.space.by_table else fitter
    first = first_ability(ability, measurement, FEWEST_NODES)
    return fitter.fit(structure, None, None, first, rule=BETWEEN_SWEEPS)


def _started(state: Progression, starts: list[Bools], base: Estimate) -> Search:
    search = Search(state.score, state.space)
    search.examine([Routing(state.imposed(start)) for start in starts], base, REFITS, False)
    if not search.fitted:
        raise LimitError(
            f"Every hierarchy to start from under these constraints has over {search.limit:,} "
            "patterns. Forbid fewer relations, or merge skills."
        )
    return search


def list_starts(state: Progression) -> None:
    """The graphs on the paper's path and two plain ones, unless the user gave one."""
    if state.start is not None:
        state.starts = [state.start]
        state.base = _pilot(state, state.start, "none")
        return
    fitter = state.score.fitter
    pilot, state.path = follow_path(fitter, True, state.space.progress)
    chosen = lowest_ebic(state.path)
    chain, empty = _plain_starts(pilot)
    _check_width(fitter, chosen, chain)
    state.starts = [*(point.dag.reach for point in state.path), chain, empty]
    state.base = chosen.estimate


def settle_item_prior(state: Progression) -> None:
    """A first search gives the score its item prior. The others start from its best graphs."""
    state.score = state.score.with_prior_from(state.base)
    first = _started(state, state.starts, state.base)
    first.explore(thoroughly=False)
    state.score = state.score.with_prior_from(first.best.estimate)
    state.strict = [_started(state, first.leaders(), first.best.estimate)]


def try_with_ability(state: Progression) -> None:
    """Search from the best graphs with first slopes. Fitting those on would flatten the ones that
    the edges have made needless, and no looser graph could then win."""
    if state.ability == "none":
        return
    (plain,) = state.strict
    fitter = replace(plain.fitter, engine="table")
    best = plain.best.estimate
    ability = first_ability(state.kind, fitter.measurement, SEARCH_NODES)
    start = Point(off_bounds(best.point.structure), best.point.items, ability)
    if state.kind == "answers":
        base = fitter.fit_with_enough_nodes(best.params.structure, start, ITEM_SLOPES_RULE)
    else:
        base = fitter.fit(best.params.structure, *start, rule=ONE_UPDATE)
    able = _started(state, [*plain.leaders(), *state.starts], base)
    able.explore(thoroughly=False)
    state.strict = [plain, able] if state.ability == "auto" else [able]


def climb(state: Progression) -> None:
    """Sweep by messages, with any ability, from the start or the required relations."""
    start = state.space.constraints.required if state.start is None else state.start
    base = _pilot(state, start, state.kind)
    state.score = state.score.with_prior_from(base)
    search = Search(state.score, state.space)
    search.climb(base)
    search.explore(thoroughly=False)
    state.strict = [search]


def _without_ability(state: Progression, search: Search) -> Search:
    """Another search, which has so far fitted the best graph without its ability."""
    plain = Search(state.score, state.space, search.leaky)
    best = search.best
    start = Point(off_bounds(average_t(best.estimate.params)), best.estimate.point.items)
    plain.add(plain.fit(best.graph, best.estimate, start))
    return plain


def try_without_ability(state: Progression) -> None:
    """Where the data decide on an ability, sweep without it too, unless that is hopeless."""
    if state.ability != "auto":
        return
    (search,) = state.strict
    plain = _without_ability(state, search)
    if state.score.fitter.measurement.is_identity:
        # With one item a skill, two steep slopes can prop up a wrong edge, and hold the sweeps.
        plain.climb(plain.best.estimate)
        plain.explore(thoroughly=False)
    elif plain.top_score > search.top_score - parameter_cost(state.score.fitter.sample):
        plain.climb(plain.best.estimate)
    state.strict.append(plain)


def add_path_if_narrow(state: Progression) -> None:
    """Examine the graphs on the paper's path, if the table proposes the best graph's moves."""
    search = state.leader
    if state.start is None and search.uses_table(search.best.estimate.params.structure):
        _, state.path = follow_path(state.score.fitter, True, state.space.progress)
        starts = [Routing(state.imposed(point.dag.reach)) for point in state.path]
        search.examine(starts, search.best.estimate, REFITS, False)


def take_all_students(state: Progression) -> None:
    """Start the strict searches again on the whole sample, near the graphs found so far."""
    state.score = replace(state.score, fitter=replace(state.score.fitter, sample=state.whole))
    state.strict = [_started(state, found.leaders(), found.best.estimate) for found in state.strict]


def _shows_no_leak(search: Search) -> bool:
    """Whether a large graph's many edges are plainly strict."""
    best = search.best.estimate
    structure = CommonLeak(best.params.structure.dag)
    if len(structure.leak_edges) < EDGES_TO_PROBE * len(structure.dag):
        return False
    values = structure.values_from(best.point.structure, PROBE_LEAK)
    probe = search.fitter.fit(structure, values, *best.point[1:], rule=StoppingRule(max_iter=1))
    return probe.log_likelihood < best.log_likelihood


def _leaky(state: Progression, strict: Search) -> Search | None:
    """Search with a common leak, from the best strict graph. None if the leak adds nothing."""
    search = Search(state.score, state.space, leaky=True)
    best = strict.best
    fitter = state.score.fitter
    if search.uses_table(CommonLeak(best.estimate.params.structure.dag)) and (
        best.estimate.counts.patterns is not None
    ):
        starts = list(map(state.imposed, state.starts))
        graphs = [*strict.leaders(), *neighbours(best.reach), *starts]
        search.examine(map(Routing, graphs), best.estimate, 2, greedy=False)
    elif not takes_messages(fitter.measurement) or (
        not search.is_quick(best.estimate) and _shows_no_leak(strict)
    ):
        return None
    else:
        search.climb(search.add(search.fit(best.graph, best.estimate)).estimate)
    if search.top_score + parameter_cost(fitter.sample) < best.score + CLEAR_GAIN:
        return None
    search.explore(thoroughly=False)
    if state.ability != "auto" or best.estimate.params.ability:
        return search
    # Strict edges may have hidden an ability that leaky ones need.
    able = Search(state.score, state.space, leaky=True)
    best = search.best
    first = first_ability("skills", fitter.measurement, SEARCH_NODES)
    able.add(able.fit(best.graph, best.estimate, best.estimate.point._replace(ability=first)))
    if able.is_quick(best.estimate) or able.top_score > search.top_score:
        able.explore(thoroughly=False)
    return max(search, able, key=lambda each: each.top_score)


def try_leaks(state: Progression) -> None:
    """Let the prerequisites have exceptions."""
    state.leaky = _leaky(state, state.leader) if state.space.family.hierarchical else None


def look_thoroughly(state: Progression) -> None:
    """Look widely, and near the close calls, in each search that may yet win."""
    searches = [*state.strict, *([state.leaky] if state.leaky else [])]
    for search in sorted(searches, key=lambda search: -search.top_score):
        lead = max(other.top_score for other in searches) - search.top_score
        if lead < OUT_OF_REACH and not (search.leaky and _at_bound(search)):
            search.explore(thoroughly=True)


def try_routes(state: Progression) -> None:
    """Let the skills have alternatives. That comes last, since a leak can look like a route: a rule
    must beat the best plain graph of every kind of model."""
    if not state.space.family.seeks_routes:
        return
    leader = state.leader
    quick = leader.is_quick(leader.best.estimate)
    # An ability can stand in for an OR and hide it, so the search without one proposes rules too.
    searches = state.strict if quick else [leader]
    for search in searches:
        search.routes = True
        search.explore(thoroughly=False)
    found = [search.best for search in searches if search.best.graph.choices]
    if found and quick and not (state.leaky or state.space.by_table):
        # Sweeps can miss a leaky edge altogether, whose exceptions then pass for another route.
        state.leaky = Search(state.score, state.space, leaky=True, routes=True)
        state.leaky.add(state.leaky.fit(state.leader.best.graph, state.leader.best.estimate))
        state.leaky.explore(thoroughly=False)
    for search in [*state.strict, *([state.leaky] if state.leaky else [])]:
        base = search.best.estimate
        for other in found:
            if other.graph.key not in search.fitted:
                t = off_bounds(other.estimate.point.structure[: len(other.reach)])
                search.add(search.fit(other.graph, base, base.point._replace(structure=t)))
        spare = parameter_cost(state.score.fitter.sample) - CLEAR_GAIN if search.leaky else MARGIN
        if search.top_score + spare > state.leader.top_score:
            search.routes = True
            search.explore(thoroughly=True)


def _prune(search: Search, trusted: Bools) -> None:
    """Drop the edges beyond `trusted` that may be mere correlation, with the graphs that have
    them."""
    passed = trusted.copy()
    while (doubtful := search.best.estimate.params.structure.dag.edges & ~passed).any():
        best = search.best
        failed = np.zeros_like(passed)
        params = best.estimate.params
        neighbourhoods = Neighbourhoods(search.fitter, params, shared_rates(search.fitter, params))
        for a, b in np.argwhere(doubtful).tolist():
            fits = neighbourhoods.of((a, b))
            shown = fits is not None and fits.estimate <= LARGEST_COMMON_LEAK
            failed[a, b] = not (fits and shown and fits.signed_root(MAX_LEAK) > LEAST_SIGNED_ROOT)
        passed |= doubtful & ~failed
        if failed.any():
            rules = {k: r for k, r in best.graph.choices if not failed[:, k].any()}
            plain = Routing(best.reach & ~failed)
            pruned = (rules and plain.changed(rules)) or plain
            search.fitted = {
                key: candidate
                for key, candidate in search.fitted.items()
                if not (candidate.graph.upstream & ~pruned.upstream).any()
            }
            search.add(search.fit(pruned, best.estimate))


def choose(state: Progression) -> None:
    """Name the winner. A leaky search must first lose the edges that may be mere correlation."""
    state.winner = strict = state.leader
    leaky = state.leaky
    if leaky is None or leaky.top_score <= strict.top_score:
        return
    state.starts = [*leaky.leaders(), *state.starts]
    at_bound = _at_bound(leaky)
    _prune(leaky, state.space.constraints.required if at_bound else strict.best.graph.upstream)
    # A leak at its bound shows strong correlations, which mislead the strict search as well.
    searches = [leaky] if at_bound else [strict, leaky]
    if state.ability == "auto" and leaky.best.estimate.params.ability:
        searches.append(_without_ability(state, leaky))
    winner = max(searches, key=lambda search: search.top_score)
    state.winner = winner if state.score.allows(winner.best.reach) else strict


def break_ties(state: Progression) -> None:
    """Add the prerequisites that no item could refute."""
    if state.space.family.hierarchical:
        state.winner.break_ties()

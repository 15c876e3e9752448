"""A best-first search over hierarchies. Moves are proposed by table or by messages, and each
proposed graph is fitted and given the one score."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import FIRST_SKILL_SLOPE
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.slopes import STEEPEST
from lcbn_graph.em.workers import Progress, in_threads, silent
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.routing import Routing
from lcbn_graph.limits import MAX_SEARCH_PATTERNS, pattern_limit
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.gates import Conjunctive, Gated
from lcbn_graph.model.inference.choice import proposes_by_table
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.leaky import CommonLeak, common_leak
from lcbn_graph.model.scale import inside
from lcbn_graph.model.structure import Structure
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.messages.cavities import LocalModel
from lcbn_graph.search.messages.route_sweeps import RouteSweep
from lcbn_graph.search.messages.sweeps import LEAST_GAIN, Sweep
from lcbn_graph.search.route_moves import route_neighbours
from lcbn_graph.search.score import GraphScore, choice_cost
from lcbn_graph.search.table.neighbours import neighbours, with_relation, with_several_parents
from lcbn_graph.search.table.profiles import Listed, Profile, as_codes, pattern_codes, profile_fits

MARGIN = 3.0
"""Graphs that score within this of the best are close calls, and worth a look around."""
CLEAR_GAIN = 2.0
"""A neighbour that gains this much is moved to at once."""
DETOURS = 2
"""How many close calls are explored in vain before the search ends."""
SHORTLIST = 40
"""The best profiles, whose costs are then worked out."""
PROFILE_BUDGET = 2**19
"""Patterns, summed over the graphs of one look around."""
REFITS = 4
"""Graphs fitted in full in one look around; twice as many in a wide one."""
HOPELESS_PROFILE = 20.0
"""A neighbour whose profile scores this far below its centre is not fitted."""
REFIT_RULE = StoppingRule(MARGIN / 100, 200)
TOL_PER_ITEM = 1e-3
"""A long test, whose log-likelihood creeps up for long, takes the coarser tolerance."""
BETWEEN_SWEEPS = StoppingRule(2.0, 10)
"""In a large search EM goes on after the next sweep, so it need not converge before it."""
ONE_UPDATE = StoppingRule(max_iter=2)
MOST_SWEEPS = 8
FEW_UNSETTLED = 0.25
"""If a sweep changes under this share of the skills and their neighbours, the next visits those."""
QUICK_REFIT = 2**20
"""The work of an E-step by messages up to which doubtful moves are settled by fitting them."""
STEEPENING = 1.25
"""About what one false edge between two common skills takes from the slopes."""
TIE = 0.5
"""Fits whose log-likelihoods are this close are equal, up to the tolerance of a search."""
FIRST_LEAK = 0.05
"""Moves are proposed at a leak of at least this, or a leak of 0 would never be left."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A hierarchy that has been fitted in full."""

    graph: Routing
    estimate: Estimate
    score: float

    @property
    def reach(self) -> Bools:
        return self.graph.reach


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Which graphs a search may visit, and how it runs."""

    constraints: Constraints
    by_table: bool
    """Whether the table proposes the moves from every strict graph."""
    seed: int = 0
    progress: Progress = silent
    family: type[Gated] = Conjunctive
    """Whose gates the graphs have. Only prerequisites are tried with a leak."""


@dataclass(eq=False)
class Search:
    """The hierarchies tried with one kind of model: with an ability or not, `leaky` or not."""

    score: GraphScore
    space: SearchSpace
    leaky: bool = False
    routes: bool = False
    """Whether it tries alternative routes by now."""
    fitted: dict[Hashable, Candidate] = field(default_factory=dict)
    at_size_limit: set[Hashable] = field(default_factory=set)
    """Graphs with a neighbour that has too many patterns to examine."""
    looked: set[tuple[Hashable, str]] = field(default_factory=set)
    """Each graph that has been looked around, and in which way."""
    at_rest: bool = True
    """False if the sweeps were still changing edges when their number ran out."""

    def __post_init__(self) -> None:
        self.fitter = self.score.fitter
        self.blank = Dag.empty(self.fitter.measurement.attributes)
        self.limit = min(MAX_SEARCH_PATTERNS, pattern_limit(len(self.fitter.measurement.items)))

    def ranked(self) -> list[Candidate]:
        """The graphs fitted so far, best first."""
        return sorted(self.fitted.values(), key=lambda candidate: -candidate.score)

    @property
    def best(self) -> Candidate:
        return self.ranked()[0]

    @property
    def top_score(self) -> float:
        return max((candidate.score for candidate in self.fitted.values()), default=-np.inf)

    def leaders(self) -> list[Bools]:
        """The best few graphs, for another search to start from."""
        return [candidate.reach for candidate in self.ranked()[:REFITS]]

    def _structure(self, graph: Routing) -> Gated:
        family = CommonLeak if self.leaky else self.space.family
        dag = graph.on(self.blank)
        return family(dag if family.hierarchical else dag.reduced())

    def _leak(self, base: Estimate) -> float:
        found = common_leak(base.params.structure, base.params.structure_values)
        return max(found, FIRST_LEAK) if self.leaky else 0.0

    def uses_table(self, structure: Structure) -> bool:
        """Whether the table proposes the moves from this graph, and fits it."""
        fitter = self.fitter
        return (self.space.by_table and not self.leaky) or proposes_by_table(
            structure, fitter.measurement, fitter.sample.workload, fitter.engine
        )

    def is_quick(self, base: Estimate) -> bool:
        """Whether single moves are worth a fit each."""
        return self.space.by_table or self.fitter.work(base.params.ability) <= QUICK_REFIT

    def fit(
        self,
        graph: Routing,
        base: Estimate,
        start: Point | None = None,
        rule: StoppingRule | None = None,
        to_beat: float = -np.inf,
    ) -> Estimate:
        """Fit a graph from `start`, or else from `base`. Give up if it cannot reach `to_beat`."""
        if rule is None:
            tol = max(REFIT_RULE.tol, TOL_PER_ITEM * len(self.fitter.measurement.items))
            rule = REFIT_RULE._replace(tol=tol) if self.is_quick(base) else BETWEEN_SWEEPS
        return self.fit_from(graph, start or base.point, self._leak(base), rule, to_beat)

    def fit_from(
        self,
        graph: Routing,
        start: Point,
        leak: float,
        rule: StoppingRule,
        to_beat: float = -np.inf,
    ) -> Estimate:
        """Fit a graph from the t, items and ability of `start`, and from this `leak` if any."""
        structure = self._structure(graph)
        values = np.append(start.structure[: len(self.blank)], [leak] * len(structure.leak_edges))
        otherwise = "auto" if self.fitter.engine == "table" else self.fitter.engine
        fitter = replace(self.fitter, engine="table" if self.uses_table(structure) else otherwise)
        return fitter.fit(structure, values, *start[1:], rule=rule, abandon_below=to_beat)

    def add(self, estimate: Estimate) -> Candidate:
        """Score an estimate. Each graph counts with the best of its fits."""
        graph = Routing.of(estimate.params.structure.dag)
        candidate = Candidate(graph, estimate, self.score.of(estimate))
        known = self.fitted.get(graph.key)
        if known is None or candidate.score > known.score:
            self.fitted[graph.key] = candidate
        self.space.progress("Searching hierarchies", len(self.fitted), None)
        return candidate

    def _refit(self, base: Estimate, proposals: list[tuple[Routing, Point]], greedy: bool) -> None:
        """Fit graphs from their starts: the first alone, and then the others side by side."""
        before = self.top_score
        for batch in (proposals[:1], proposals[1:]):
            # The costs of neighbours are near enough to the best graph's for giving up.
            to_beat = -np.inf
            if self.fitted:
                best = self.best
                to_beat = best.estimate.trace[-1] - self.score.penalty_of(best.reach) - 2 * MARGIN
            job = partial(self._fit_proposal, base, to_beat)
            for estimate in in_threads(job, batch, self.fitter.n_jobs):
                self.add(estimate)
            if greedy and self.top_score > before + CLEAR_GAIN:
                break

    def _fit_proposal(
        self, base: Estimate, to_beat: float, proposal: tuple[Routing, Point]
    ) -> Estimate:
        graph, start = proposal
        return self.fit(graph, base, start, to_beat=to_beat + self.score.penalty_of(graph.reach))

    def _listed(self, graph: Routing) -> Listed | None:
        """A graph with its patterns, unless they are too many."""
        if self.leaky:
            return Listed(graph, np.arange(2 ** len(graph.reach)))
        if not self.space.family.hierarchical:
            return Listed.of(self._structure(graph), self.limit)
        codes = pattern_codes(graph, self.limit)
        return None if codes is None else Listed(graph, codes)

    def _affordable(self, graphs: Iterable[Routing], base: Estimate) -> list[Listed]:
        """New graphs with their patterns. Past a budget, those that `base` breaks most are cut."""
        fresh = {graph.key: graph for graph in graphs if graph.key not in self.fitted}
        possible = list(filter(self.space.constraints.allow_routes, fresh.values()))
        allowed = [graph for graph in possible if self.score.allows(graph.reach)]
        if not (allowed or (self.fitted and self.score.allows(self.best.reach))):
            allowed = possible  # A way out may lie here.
        patterns = base.params.structure.patterns
        masters = patterns.T * base.pattern_counts
        violations = (masters @ ~patterns).T.round(3)
        codes = as_codes(patterns)

        def most_broken(graph: Routing) -> float:
            by_rule = (masters[k] @ (n > 0) for k, n in graph.fewest_lacking(codes))
            return max([violations[graph.reach].max(initial=0), *(round(n, 3) for n in by_rule)])

        found = []
        total = 0
        for graph in sorted(allowed, key=most_broken):
            if (listed := self._listed(graph)) is None:
                if self.fitted and self.space.by_table:
                    self.at_size_limit.add(Routing.of(base.params.structure.dag).key)
                continue
            found.append(listed)
            if (total := total + len(listed.codes)) > PROFILE_BUDGET:
                break
        return found

    def _profile_score(self, profile: Profile) -> float:
        measurement = self.fitter.measurement
        answers = np.outer(self.fitter.sample.exposure, profile.counts).ravel()
        cells = measurement.cells(profile.patterns).ravel()
        trials: Floats = np.bincount(cells, answers, len(measurement.direct)).astype(float)
        return profile.log_likelihood - self.score.cost(profile.graph, trials)

    def examine(self, graphs: Iterable[Routing], base: Estimate, refits: int, greedy: bool) -> None:
        """Profile the graphs at the items and slopes of `base`, and fit the promising ones."""
        profiles = profile_fits(self.fitter, base, self._affordable(graphs, base), self._leak(base))

        def roughly(profile: Profile) -> float:
            graph = profile.graph
            choices = sum(choice_cost(routes, len(graph.reach)) for _, routes in graph.choices)
            return self.score.penalty_of(graph.reach) + choices - profile.log_likelihood

        profiles.sort(key=roughly)
        shortlist = profiles[:SHORTLIST]
        scores = np.array([self._profile_score(profile) for profile in shortlist])
        chosen = np.argsort(-scores, kind="stable")[:refits]
        if greedy:
            graph = Routing.of(base.params.structure.dag)
            centre = base.log_likelihood - self.score.cost(graph, base.counts.items.trials)
            chosen = chosen[scores[chosen] > centre - HOPELESS_PROFILE]
        starts = [
            (shortlist[i].graph, base.point._replace(structure=shortlist[i].t)) for i in chosen
        ]
        self._refit(base, starts, greedy)

    def _local(self, base: Estimate) -> LocalModel:
        return LocalModel(base.params, self.fitter.sample, self.space.seed, self._leak(base))

    def _sweep(self, base: Estimate, adopts: bool, skills: set[int] | None = None) -> Sweep:
        sweep = Sweep(self._local(base), self.score, self.space.constraints, adopts)
        sweep.run(skills)
        return sweep

    def climb(self, base: Estimate) -> None:
        """Sweep and fit in turn from `base`, for as long as that raises the score."""
        unsettled = None
        for _ in range(MOST_SWEEPS):
            local = self._sweep(base, True, unsettled).local
            dag = self.blank.with_edges(local.order.edges)
            old = base.params.structure.dag.edges
            unsettled = _unsettled(old, dag.edges)
            if (graph := Routing(dag.reach)).key in self.fitted:
                return
            before = self.top_score
            base = self.fit(graph, base, _with_gates(base, local.values))
            if self.add(base).score < before + CLEAR_GAIN:
                return
        self.at_rest = False

    def _look_by_messages(self, base: Estimate) -> None:
        sweep = self._sweep(base, adopts=False)
        proposals: dict[Hashable, tuple[Routing, Point]] = {}
        for move in sorted(sweep.promising, key=lambda move: -move.worth):
            dag = self.blank.with_edges(move.order.edges)
            values = sweep.local.values.copy()
            values[list(move.values)] = list(move.values.values())
            if (graph := Routing(dag.reach)).key not in self.fitted:
                proposals.setdefault(graph.key, (graph, _with_gates(base, values)))
        self._refit(base, list(proposals.values())[: 2 * REFITS], greedy=True)

    def _reroute_by_messages(self, centre: Candidate) -> None:
        """Make each skill's best move at once. Where fits are quick, try single moves too."""
        unsettled = None
        for _ in range(MOST_SWEEPS):
            base = centre.estimate
            ability = base.params.ability
            if ability and not self.leaky and self.is_quick(base):  # A missed OR steepens slopes.
                slopes = np.minimum(ability.skill_slopes, FIRST_SKILL_SLOPE)
                start = base.point._replace(ability=replace(ability, skill_slopes=slopes))
                base = self.fit(centre.graph, base, start, ONE_UPDATE)
            local = self._local(base)
            sweep = RouteSweep(local, centre.graph, self.score, self.space.constraints)
            moves = sweep.run(sorted(unsettled or range(len(self.blank))))
            clear = [move for move in moves if move.worth > LEAST_GAIN]
            singles = moves[: 2 * REFITS] if self.is_quick(base) else clear[:1]
            proposals: dict[Hashable, tuple[Routing, Point]] = {}
            for group in (clear, *([move] for move in singles)):
                graph = centre.graph
                values = local.values.copy()
                done = set()
                for _, k, routes, gate in group:
                    other = None if k in done else graph.changed({k: routes})
                    if other and self.space.constraints.allow_routes(other):
                        graph = other
                        values[k] = gate
                        done.add(k)
                if graph.key not in self.fitted:
                    proposals[graph.key] = graph, _with_gates(base, values)
            self._refit(base, list(proposals.values()), greedy=True)
            if self.is_quick(base) or self.top_score < centre.score + CLEAR_GAIN:
                break
            centre = self.best
            dags = (each.params.structure.dag for each in (base, centre.estimate))
            unsettled = _unsettled(*(dag.edges for dag in dags))
        else:
            self.at_rest = False
        if not self.is_quick(base):
            self.looked.add((self.best.graph.key, "routes"))

    def _at_other_slopes(self, centre: Candidate, ability: Ability) -> Estimate:
        """A false strict edge flattens the slopes, and a missed leaky one steepens two of them.
        Neither is mended at the slopes that it has led to."""
        slopes = np.minimum(ability.skill_slopes + STEEPENING, STEEPEST)
        if self.leaky:
            slopes = np.full_like(slopes, min(np.median(ability.skill_slopes), FIRST_SKILL_SLOPE))
        start = centre.estimate.point._replace(ability=replace(ability, skill_slopes=slopes))
        return self.fit(centre.graph, centre.estimate, start, ONE_UPDATE)

    def look(self, centre: Candidate, way: str) -> None:
        """Examine the neighbours of a graph: the "near" ones, a "wide" choice, those that might win
        at "other slopes", or those with other "routes"."""
        base = centre.estimate
        structure = base.params.structure
        by_table = self.uses_table(structure)
        wide = way == "wide"
        if way == "routes":
            if not by_table:
                return self._reroute_by_messages(centre)
            rerouted = route_neighbours(centre.graph, structure.patterns, base.pattern_counts)
            return self.examine(rerouted, base, REFITS, True)
        if not by_table and (wide or centre.graph.choices or not self.is_quick(base)):
            return None
        if way == "other slopes":
            if not base.params.ability or not (by_table or self.leaky):
                return None
            base = self._at_other_slopes(centre, base.params.ability)
        if not by_table:
            return self._look_by_messages(base)
        if way == "other slopes":
            size = centre.reach.sum()
            orders = neighbours(centre.reach, not self.leaky)
            orders = [g for g in orders if (g.sum() > size if self.leaky else g.sum() < size)]
        else:
            orders = neighbours(centre.reach, wide)
            if not structure.hierarchical:
                orders += with_several_parents(
                    centre.reach, structure.patterns, base.pattern_counts
                )
        graphs = filter(None, map(centre.graph.with_reach, orders))
        return self.examine(graphs, base, REFITS << wide, True)

    def break_ties(self) -> None:
        """Add each edge that no item could refute, so that of equal fits the fewest patterns win.

        That is the paper's choice, and the fit warns of it.
        """
        measurement = self.fitter.measurement
        together = self.fitter.sample.together
        needs = measurement.needs[self.fitter.sample.exposure > 0]
        best = self.best
        for a, b in np.argwhere(~compose(~needs.T, needs) & needs.any(axis=0)).tolist():
            if a == b or best.graph.upstream[a, b] or best.graph.upstream[b, a]:
                continue
            graph = best.graph.with_reach(with_relation(best.reach, a, b))
            if graph is None or not self.space.constraints.allow_routes(graph):
                continue
            saved = self.score.penalty_of(best.reach) - self.score.penalty_of(graph.reach)
            if saved >= 0 and untestable_edges(measurement, graph.on(self.blank), together)[a, b]:
                tied = self.fit(graph, best.estimate)
                if tied.log_likelihood > best.estimate.log_likelihood - TIE:
                    best = Candidate(graph, tied, best.score + saved + 1e-6)
                    self.fitted[graph.key] = best

    def explore(self, thoroughly: bool) -> None:
        """Look near the best graph; if `thoroughly`, then widely, and near the close calls."""
        ways = ("near", "other slopes", "wide")[: 3 if thoroughly else 2]
        near = ("routes", "near") if self.routes else ("near",)
        ways = (*near, *ways[1:])
        while ranked := self.ranked():
            close = [
                c
                for c in ranked[1 : 1 + DETOURS * thoroughly]
                if c.score > ranked[0].score - MARGIN
            ]
            agenda = [*((ranked[0], way) for way in ways), *product(close, near)]
            left = [(c, way) for c, way in agenda if (c.graph.key, way) not in self.looked]
            if not left:
                return
            centre, way = left[0]
            self.looked.add((centre.graph.key, way))
            self.look(centre, way)


def _unsettled(old: Bools, edges: Bools) -> set[int] | None:
    """A few changes to a large graph can call for further ones only beside them. None is all."""
    moved = np.unique(np.nonzero(edges != old))
    near = {*moved.tolist(), *np.nonzero((edges | edges.T)[moved])[1].tolist()}
    return near if len(near) < FEW_UNSETTLED * len(edges) else None


def _with_gates(base: Estimate, gates: Floats) -> Point:
    """The point of `base` with each skill's log odds and slope from `gates`."""
    ability = base.params.ability and replace(base.params.ability, skill_slopes=gates[:, 1].copy())
    return Point(inside(LOGIT.inverse(gates[:, 0])), base.params.item_values, ability)

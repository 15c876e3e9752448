"""A best-first search over hierarchies. Moves are proposed by table or by messages, and each
proposed graph is fitted and given the one score."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import FIRST_SKILL_SLOPE
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.slopes import STEEPEST
from lcbn_graph.em.workers import Progress, in_threads, silent
from lcbn_graph.graph.dag import Dag, closure, compose
from lcbn_graph.graph.orders import Order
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
from lcbn_graph.search.messages.sweeps import Sweep
from lcbn_graph.search.score import GraphScore
from lcbn_graph.search.table.neighbours import neighbours, with_relation, with_several_parents
from lcbn_graph.search.table.profiles import Listed, Profile, pattern_codes, profile_fits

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
REFIT_RULE, TOL_PER_ITEM = StoppingRule(MARGIN / 100, 200), 1e-3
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

    reach: Bools
    estimate: Estimate
    score: float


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
    fitted: dict[bytes, Candidate] = field(default_factory=dict)
    at_size_limit: set[bytes] = field(default_factory=set)
    """Graphs with a neighbour that has too many patterns to examine."""
    looked: set[tuple[bytes, str]] = field(default_factory=set)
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

    def _structure(self, edges: Bools) -> Gated:
        family = CommonLeak if self.leaky else self.space.family
        dag = self.blank.with_edges(edges)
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
        edges: Bools,
        base: Estimate,
        start: Point | None = None,
        rule: StoppingRule | None = None,
        to_beat: float = -np.inf,
    ) -> Estimate:
        """Fit a graph from `start`, or else from `base`. Give up if it cannot reach `to_beat`."""
        if rule is None:
            tol = max(REFIT_RULE.tol, TOL_PER_ITEM * len(self.fitter.measurement.items))
            rule = REFIT_RULE._replace(tol=tol) if self.is_quick(base) else BETWEEN_SWEEPS
        return self.fit_from(edges, start or base.point, self._leak(base), rule, to_beat)

    def fit_from(
        self, edges: Bools, start: Point, leak: float, rule: StoppingRule, to_beat: float = -np.inf
    ) -> Estimate:
        """Fit a graph from the t, items and ability of `start`, and from this `leak` if any."""
        structure = self._structure(edges)
        values = np.append(start.structure[: len(self.blank)], [leak] * len(structure.leak_edges))
        otherwise = "auto" if self.fitter.engine == "table" else self.fitter.engine
        fitter = replace(self.fitter, engine="table" if self.uses_table(structure) else otherwise)
        return fitter.fit(structure, values, *start[1:], rule=rule, abandon_below=to_beat)

    def add(self, estimate: Estimate) -> Candidate:
        """Score an estimate. Each graph counts with the best of its fits."""
        reach = estimate.params.structure.dag.reach
        candidate = Candidate(reach, estimate, self.score.of(estimate))
        known = self.fitted.get(reach.tobytes())
        if known is None or candidate.score > known.score:
            self.fitted[reach.tobytes()] = candidate
        self.space.progress("Searching hierarchies", len(self.fitted), None)
        return candidate

    def _refit(self, base: Estimate, proposals: list[tuple[Bools, Point]], greedy: bool) -> None:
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
        self, base: Estimate, to_beat: float, proposal: tuple[Bools, Point]
    ) -> Estimate:
        edges, start = proposal
        if self.score.penalty:
            to_beat += self.score.penalty_of(closure(edges))
        return self.fit(edges, base, start, to_beat=to_beat)

    def _listed(self, reach: Bools) -> Listed | None:
        """A graph with its patterns, unless they are too many."""
        if self.leaky:
            return Listed(reach, np.arange(2 ** len(reach)))
        if not self.space.family.hierarchical:
            return Listed.of(self._structure(reach), self.limit)
        codes = pattern_codes(reach, self.limit)
        return None if codes is None else Listed(reach, codes)

    def _affordable(self, graphs: list[Bools], base: Estimate) -> list[Listed]:
        """New graphs with their patterns. Past a budget, those that `base` breaks most are cut."""
        fresh = {g.tobytes(): g for g in graphs if g.tobytes() not in self.fitted}
        allowed = list(filter(self.space.constraints.allow, fresh.values()))
        if not self.fitted or not self.score.allows(self.best.reach):
            allowed = list(filter(self.score.allows, allowed)) or allowed  # A way out may lie here.
        else:
            allowed = list(filter(self.score.allows, allowed))
        patterns = base.params.structure.patterns
        violations = ((~patterns).T * base.pattern_counts @ patterns).round(3)
        listed, total = [], 0
        for reach in sorted(allowed, key=lambda g: violations[g].max(initial=0)):
            if (graph := self._listed(reach)) is None:
                if self.fitted and self.space.by_table:
                    self.at_size_limit.add(base.params.structure.dag.reach.tobytes())
                continue
            listed.append(graph)
            if (total := total + len(graph.codes)) > PROFILE_BUDGET:
                break
        return listed

    def _profile_score(self, profile: Profile) -> float:
        measurement = self.fitter.measurement
        answers = np.outer(self.fitter.sample.exposure, profile.counts).ravel()
        cells = measurement.cells(profile.patterns).ravel()
        trials: Floats = np.bincount(cells, answers, len(measurement.direct)).astype(float)
        return profile.log_likelihood - self.score.cost(Order.of(profile.reach), trials)

    def examine(self, graphs: list[Bools], base: Estimate, refits: int, greedy: bool) -> None:
        """Profile the graphs at the items and slopes of `base`, and fit the promising ones."""
        profiles = profile_fits(self.fitter, base, self._affordable(graphs, base), self._leak(base))
        profiles.sort(key=lambda one: self.score.penalty_of(one.reach) - one.log_likelihood)
        shortlist = profiles[:SHORTLIST]
        scores = np.array([self._profile_score(profile) for profile in shortlist])
        chosen = np.argsort(-scores, kind="stable")[:refits]
        if greedy:
            order = Order.of(base.params.structure.dag.reach)
            centre = base.log_likelihood - self.score.cost(order, base.counts.items.trials)
            chosen = chosen[scores[chosen] > centre - HOPELESS_PROFILE]
        starts = [
            (shortlist[i].reach, base.point._replace(structure=shortlist[i].t)) for i in chosen
        ]
        self._refit(base, starts, greedy)

    def _sweep(self, base: Estimate, adopts: bool, skills: set[int] | None = None) -> Sweep:
        local = LocalModel(base.params, self.fitter.sample, self.space.seed, self._leak(base))
        sweep = Sweep(local, self.score, self.space.constraints, adopts)
        sweep.run(skills)
        return sweep

    def climb(self, base: Estimate) -> None:
        """Sweep and fit in turn from `base`, for as long as that raises the score."""
        unsettled = None
        for _ in range(MOST_SWEEPS):
            local = self._sweep(base, True, unsettled).local
            dag, old = self.blank.with_edges(local.order.edges), base.params.structure.dag.edges
            # A few changes to a large graph can call for further ones only beside them.
            moved = np.unique(np.nonzero(dag.edges != old))
            near = {*moved.tolist(), *np.nonzero((dag.edges | dag.edges.T)[moved])[1].tolist()}
            unsettled = near if len(near) < FEW_UNSETTLED * len(dag) else None
            if dag.reach.tobytes() in self.fitted:
                return
            before = self.top_score
            base = self.fit(dag.edges, base, _with_gates(base, local.values))
            if self.add(base).score < before + CLEAR_GAIN:
                return
        self.at_rest = False

    def _look_by_messages(self, base: Estimate) -> None:
        sweep, proposals = self._sweep(base, adopts=False), {}
        for move in sorted(sweep.promising, key=lambda move: -move.worth):
            dag, values = self.blank.with_edges(move.order.edges), sweep.local.values.copy()
            values[list(move.values)] = list(move.values.values())
            if (key := dag.reach.tobytes()) not in self.fitted and key not in proposals:
                proposals[key] = dag.edges, _with_gates(base, values)
        self._refit(base, list(proposals.values())[: 2 * REFITS], greedy=True)

    def _at_other_slopes(self, centre: Candidate, ability: Ability) -> Estimate:
        """A false strict edge flattens the slopes, and a missed leaky one steepens two of them.
        Neither is mended at the slopes that it has led to."""
        slopes = np.minimum(ability.skill_slopes + STEEPENING, STEEPEST)
        if self.leaky:
            slopes = np.full_like(slopes, min(np.median(ability.skill_slopes), FIRST_SKILL_SLOPE))
        start = centre.estimate.point._replace(ability=replace(ability, skill_slopes=slopes))
        return self.fit(centre.reach, centre.estimate, start, ONE_UPDATE)

    def look(self, centre: Candidate, way: str) -> None:
        """Examine the neighbours of a graph: the "near" ones, a "wide" choice, or those that might
        win at "other slopes"."""
        base, structure = centre.estimate, centre.estimate.params.structure
        by_table, wide = self.uses_table(structure), way == "wide"
        if not by_table and (wide or not self.is_quick(base)):
            return
        if way == "other slopes":
            if not base.params.ability or not (by_table or self.leaky):
                return
            base = self._at_other_slopes(centre, base.params.ability)
        if not by_table:
            self._look_by_messages(base)
        elif way == "other slopes":
            graphs, size = neighbours(centre.reach, not self.leaky), centre.reach.sum()
            graphs = [g for g in graphs if (g.sum() > size if self.leaky else g.sum() < size)]
            self.examine(graphs, base, REFITS, True)
        else:
            graphs = neighbours(centre.reach, wide)
            if not structure.hierarchical:
                graphs += with_several_parents(
                    centre.reach, structure.patterns, base.pattern_counts
                )
            self.examine(graphs, base, REFITS << wide, True)

    def break_ties(self) -> None:
        """Add each edge that no item could refute, so that of equal fits the fewest patterns win.

        That is the paper's choice, and the fit warns of it.
        """
        measurement, together = self.fitter.measurement, self.fitter.sample.together
        needs, best = measurement.needs[self.fitter.sample.exposure > 0], self.best
        for a, b in np.argwhere(~compose(~needs.T, needs) & needs.any(axis=0)).tolist():
            if a == b or best.reach[a, b] or best.reach[b, a]:
                continue
            dag = self.blank.with_edges(with_relation(best.reach, a, b))
            saved = self.score.penalty_of(best.reach) - self.score.penalty_of(dag.reach)
            allowed = saved >= 0 and self.space.constraints.allow(dag.reach)
            if allowed and untestable_edges(measurement, dag, together)[a, b]:
                tied = self.fit(dag.reach, best.estimate)
                if tied.log_likelihood > best.estimate.log_likelihood - TIE:
                    best = Candidate(dag.reach, tied, best.score + saved + 1e-6)
                    self.fitted[dag.reach.tobytes()] = best

    def explore(self, thoroughly: bool) -> None:
        """Look near the best graph; if `thoroughly`, then widely, and near the close calls."""
        ways = ("near", "other slopes", "wide")[: 3 if thoroughly else 2]
        while ranked := self.ranked():
            close = [
                c
                for c in ranked[1 : 1 + DETOURS * thoroughly]
                if c.score > ranked[0].score - MARGIN
            ]
            agenda = [*((ranked[0], way) for way in ways), *((c, "near") for c in close)]
            left = [(c, way) for c, way in agenda if (c.reach.tobytes(), way) not in self.looked]
            if not left:
                return
            centre, way = left[0]
            self.looked.add((centre.reach.tobytes(), way))
            self.look(centre, way)


def _with_gates(base: Estimate, gates: Floats) -> Point:
    """The point of `base` with each skill's log odds and slope from `gates`."""
    ability = base.params.ability and replace(base.params.ability, skill_slopes=gates[:, 1].copy())
    return Point(inside(LOGIT.inverse(gates[:, 0])), base.params.item_values, ability)

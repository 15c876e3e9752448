"""A best-first search over hierarchies on the LCBN likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import comb, log

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.item_mstep import BetaPrior
from lcbn_graph.estimation.priors import Prior
from lcbn_graph.estimation.workers import Progress, run_all, silent
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.constraints import Constraints
from lcbn_graph.learning.table.neighbours import neighbours
from lcbn_graph.learning.table.profiles import Profile, pattern_codes, profile_fits
from lcbn_graph.limits import MAX_SEARCH_PATTERNS, pattern_limit
from lcbn_graph.model.networks import Conjunctive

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
REFIT_RULE = StoppingRule(0.03, 200)
"""A hundredth of `MARGIN`."""
OBSERVED = 0.5
"""The share of an item cell's information taken to survive the skills being latent."""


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
    n_jobs: int = 1
    progress: Progress = silent


class Search:
    """The hierarchies tried under one prior on the items, all with an ability or all without."""

    looks: tuple[str, ...] = ("near", "wide")

    def __init__(self, fitter: EMFitter, prior: BetaPrior, space: SearchSpace) -> None:
        self.prior, self.space = prior, space
        self.fitter = replace(fitter, prior=Prior(prior))
        self.blank = Dag.empty(fitter.measurement.attributes)
        self.limit = min(MAX_SEARCH_PATTERNS, pattern_limit(len(fitter.measurement.items)))
        self.fitted: dict[bytes, Candidate] = {}
        self.at_size_limit: set[bytes] = set()
        """Graphs with a neighbour that has too many patterns to examine."""

    def ranked(self) -> list[Candidate]:
        """The graphs fitted so far, best first."""
        return sorted(self.fitted.values(), key=lambda candidate: -candidate.score)

    @property
    def top_score(self) -> float:
        return max((candidate.score for candidate in self.fitted.values()), default=-np.inf)

    def order_cost(self, reach: Bools) -> float:
        """There are many ways to drop a relation from a dense order, so one may win by luck."""
        pairs = comb(len(reach), 2)
        return log(comb(pairs, max(int(reach.sum()), pairs // 2))) / 2

    def cost(self, reach: Bools, patterns: Bools, counts: Floats) -> float:
        """What a graph pays for its freedom, in units of log-likelihood."""
        measurement = self.fitter.measurement
        answers = np.outer(self.fitter.sample.exposure, counts).ravel()
        trials = np.bincount(measurement.cells(patterns).ravel(), answers, len(measurement.direct))
        at = measurement.direct
        item_cells = np.log1p(OBSERVED * trials[at] / self.prior.strength[at]).sum() / 2
        return float(item_cells) + self.order_cost(reach) + log(len(patterns))

    def add(self, estimate: Estimate) -> None:
        """Score a graph that has been fitted by this search's estimator."""
        structure = estimate.params.structure
        reach = structure.dag.reach
        score = estimate.trace[-1] - self.cost(reach, structure.patterns, estimate.pattern_counts)
        self.fitted[reach.tobytes()] = Candidate(reach, estimate, score)

    def _refit(self, base: Estimate, to_beat: float, seen: Profile) -> Estimate:
        return self.fitter.fit(
            Conjunctive(self.blank.with_edges(seen.reach)),
            *base.point._replace(structure=seen.t),
            rule=REFIT_RULE,
            abandon_below=to_beat - MARGIN + self.cost(seen.reach, seen.patterns, seen.counts),
        )

    def _affordable(self, graphs: list[Bools], base: Estimate) -> list[tuple[Bools, Ints]]:
        """New graphs with their patterns. Past a budget, those that `base` most belies are cut."""
        fresh = {g.tobytes(): g for g in graphs if g.tobytes() not in self.fitted}
        allowed = filter(self.space.constraints.allow, fresh.values())
        patterns = base.params.structure.patterns
        exceptions = ((~patterns).T * base.pattern_counts @ patterns).round(3)
        listed, total = [], 0
        for reach in sorted(allowed, key=lambda g: exceptions[g].max(initial=0)):
            if (codes := pattern_codes(reach, self.limit)) is None:
                self.at_size_limit.add(base.params.structure.dag.reach.tobytes())
                continue
            listed.append((reach, codes))
            if (total := total + len(codes)) > PROFILE_BUDGET:
                break
        return listed

    def examine(self, graphs: list[Bools], base: Estimate, refits: int, greedy: bool) -> None:
        """Profile the graphs at the items and slopes of `base`, and refit the promising ones."""
        small = self._affordable(graphs, base)
        seen = sorted(profile_fits(self.fitter, base, small), key=lambda p: -p.log_likelihood)
        seen = sorted(
            seen[:SHORTLIST],
            key=lambda p: self.cost(p.reach, p.patterns, p.counts) - p.log_likelihood,
        )
        before = self.top_score
        for batch in (seen[:1], seen[1:refits]):
            refit = partial(self._refit, base, self.top_score)
            for estimate in run_all(refit, batch, self.space.n_jobs, threads=True):
                self.add(estimate)
            stage = "Searching hierarchies" + " with a general ability" * bool(base.params.ability)
            self.space.progress(stage, len(self.fitted), None)
            if greedy and self.top_score > before + CLEAR_GAIN:
                break

    def run(self, starts: list[Bools], base: Estimate) -> None:
        """From the best of `starts`, look near, then further off, then near the close calls."""
        self.examine(list(map(self.space.constraints.impose, starts)), base, REFITS, greedy=False)
        self.at_size_limit.clear()
        done: set[tuple[Candidate, str]] = set()
        while ranked := self.ranked():
            close = [c for c in ranked[1 : DETOURS + 1] if c.score > ranked[0].score - MARGIN]
            agenda = [*((ranked[0], way) for way in self.looks), *((c, "near") for c in close)]
            left = [look for look in agenda if look not in done]
            if not left:
                return
            done.add(left[0])
            self.look(*left[0])

    def look(self, centre: Candidate, way: str) -> None:
        """Examine the neighbours of a graph, in one of the ways of `looks`."""
        wide = way == "wide"
        self.examine(neighbours(centre.reach, wide), centre.estimate, REFITS << wide, True)

    def leaders(self) -> list[Bools]:
        """The best few graphs, for another search to start from."""
        return [candidate.reach for candidate in self.ranked()[:REFITS]]


def plain_starts(pilot: Estimate) -> list[Bools]:
    """The chain from the commonest skill to the rarest, and the graph without edges."""
    rates = (pilot.pattern_counts @ pilot.params.structure.patterns).round(3)
    rank = np.argsort(np.argsort(-rates, kind="stable"))
    return [rank[:, None] < rank, np.zeros((len(rank), len(rank)), dtype=bool)]

"""A best-first search over hierarchies on the LCBN likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from math import comb, log

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.estimation.em import Estimate, Estimator
from lcbn_graph.estimation.workers import Progress, run_all, silent
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.empirical_bayes import empirical_prior
from lcbn_graph.learning.neighbours import neighbours
from lcbn_graph.learning.profiles import Profile, pattern_codes, profile_fits
from lcbn_graph.limits import MAX_SEARCH_PATTERNS, pattern_limit
from lcbn_graph.model.networks import Conjunctive

MARGIN = 3.0
"""Graphs that score within this of the best are close calls, and worth a look around."""
DETOURS = 2
"""How many close calls are explored in vain before the search ends."""
SHORTLIST = 40
PROFILE_BUDGET = 2**19
"""Patterns, summed over the graphs of one look around."""
REFITS = 4
OBSERVED = 0.5
"""The share of an item cell's information taken to survive the skills being latent."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A hierarchy that has been fitted in full."""

    reach: Bools
    estimate: Estimate
    score: float


class Search:
    """The hierarchies tried under one prior on the items."""

    def __init__(
        self, estimator: Estimator, base: Estimate, n_jobs: int, progress: Progress
    ) -> None:
        self.prior = empirical_prior(base)
        self.estimator = replace(estimator, prior=self.prior)
        self.n_jobs, self.progress = n_jobs, progress
        self.blank = Dag.empty(estimator.measurement.attributes)
        self.limit = min(MAX_SEARCH_PATTERNS, pattern_limit(len(estimator.measurement.items)))
        self.fitted: dict[bytes, Candidate] = {}
        self.at_size_limit: set[bytes] = set()
        """Graphs with a neighbour that has too many patterns to examine."""

    def ranked(self) -> list[Candidate]:
        """The graphs fitted so far, best first."""
        return sorted(self.fitted.values(), key=lambda candidate: -candidate.score)

    @property
    def top_score(self) -> float:
        return max((candidate.score for candidate in self.fitted.values()), default=-np.inf)

    def cost(self, reach: Bools, patterns: Bools, counts: Floats) -> float:
        """What a graph pays for its freedom, in units of log-likelihood."""
        measurement = self.estimator.measurement
        answers = np.outer(self.estimator.sample.exposure, counts).ravel()
        trials = np.bincount(measurement.cells(patterns).ravel(), answers, len(measurement.direct))
        at = measurement.direct
        item_cells = np.log1p(OBSERVED * trials[at] / self.prior.strength[at]).sum() / 2
        # There are many ways to drop a relation from a dense order, so one may win by luck.
        pairs = comb(len(reach), 2)
        choices = log(comb(pairs, max(int(reach.sum()), pairs // 2))) / 2
        return float(item_cells) + choices + log(len(patterns))

    def _refit(self, item_values: Floats, to_beat: float, seen: Profile) -> Candidate:
        structure = Conjunctive(self.blank.with_edges(seen.reach))
        hopeless = to_beat - MARGIN + self.cost(seen.reach, seen.patterns, seen.counts)
        estimate = self.estimator.fit(structure, seen.t, item_values, 0.03, 200, hopeless)
        cost = self.cost(seen.reach, structure.patterns, estimate.counts.patterns)
        return Candidate(seen.reach, estimate, estimate.trace[-1] - cost)

    def _affordable(self, graphs: list[Bools], base: Estimate) -> list[tuple[Bools, Ints]]:
        """New graphs with their patterns. Past a budget, those that `base` most belies are cut."""
        fresh = {g.tobytes(): g for g in graphs if g.tobytes() not in self.fitted}
        patterns = base.params.structure.patterns
        exceptions = ((~patterns).T * base.counts.patterns @ patterns).round(3)
        listed, total = [], 0
        for reach in sorted(fresh.values(), key=lambda g: exceptions[g].max(initial=0)):
            if (codes := pattern_codes(reach, self.limit)) is None:
                self.at_size_limit.add(base.params.structure.dag.reach.tobytes())
                continue
            listed.append((reach, codes))
            if (total := total + len(codes)) > PROFILE_BUDGET:
                break
        return listed

    def examine(self, graphs: list[Bools], base: Estimate, refits: int, greedy: bool) -> None:
        """Preview the graphs at the item parameters of `base`, and refit the promising ones."""
        small = self._affordable(graphs, base)
        seen = sorted(profile_fits(self.estimator, base, small), key=lambda p: -p.log_likelihood)
        seen = sorted(
            seen[:SHORTLIST],
            key=lambda p: self.cost(p.reach, p.patterns, p.counts) - p.log_likelihood,
        )
        before = self.top_score
        for batch in (seen[:1], seen[1:refits]):
            refit = partial(self._refit, base.params.item_values, self.top_score)
            for candidate in run_all(refit, batch, self.n_jobs, threads=True):
                self.fitted[candidate.reach.tobytes()] = candidate
            self.progress("Searching hierarchies", len(self.fitted), None)
            if greedy and self.top_score > before + 2:
                break

    def climb(self) -> None:
        """Look near the best graph, then further from it, then near the close calls."""
        done: set[tuple[Candidate, bool]] = set()
        while True:
            ranked = self.ranked()
            close = [c for c in ranked[1 : DETOURS + 1] if c.score > ranked[0].score - MARGIN]
            agenda = [(ranked[0], False), (ranked[0], True), *((c, False) for c in close)]
            left = [look for look in agenda if look not in done]
            if not left:
                return
            done.add(left[0])
            centre, wide = left[0]
            self.examine(neighbours(centre.reach, wide), centre.estimate, REFITS << wide, True)


def plain_starts(pilot: Estimate) -> list[Bools]:
    """The chain from the commonest skill to the rarest, and the graph without edges."""
    rates = (pilot.counts.patterns @ pilot.params.structure.patterns).round(3)
    rank = np.argsort(np.argsort(-rates, kind="stable"))
    return [rank[:, None] < rank, np.zeros((len(rank), len(rank)), dtype=bool)]


def search_hierarchies(
    estimators: list[Estimator],
    starts: list[Bools],
    base: Estimate,
    n_jobs: int = 1,
    progress: Progress = silent,
) -> Search:
    """Search on each problem in turn, refitting the prior to the best graph of the last."""
    for estimator in estimators:
        search = Search(estimator, base, n_jobs, progress)
        search.examine(starts, base, REFITS, greedy=False)
        search.at_size_limit.clear()
        search.climb()
        ranked = search.ranked()
        base, starts = ranked[0].estimate, [candidate.reach for candidate in ranked[:REFITS]]
    return search

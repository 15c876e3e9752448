"""Exact inference over a listed table of patterns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.labels import Bools, Floats
from lcbn_graph.model.answers import Codes

CHUNK_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class PatternTable:
    """A model written out pattern by pattern."""

    patterns: Bools
    log_prior: Floats
    theta: Floats
    """Items by patterns: the chance of a right answer."""

    @cached_property
    def _log_chances(self) -> tuple[Floats, Bools]:
        """For right answers, then wrong ones: the log chance, and where the chance is 0."""
        chances = np.vstack([self.theta, 1 - self.theta])
        never = chances <= 0
        return np.log(np.where(never, 1, chances)), never

    def log_joint(self, codes: Codes) -> Floats:
        """Students by patterns: log P(pattern, answers), which is -inf where impossible."""
        logs, never = self._log_chances
        given = np.hstack([codes == 1, codes == 0])
        joint = given @ logs + self.log_prior
        if never.any():
            joint[compose(given, never)] = -np.inf
        return joint

    def posteriors(self, codes: Codes) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield chunks of students: their rows, posteriors over patterns and log-likelihoods.

        A student whose answers are impossible has log-likelihood -inf and a posterior of zeros.
        """
        step = max(CHUNK_CELLS // max(len(self.patterns), 2 * len(self.theta)), 1)
        for start in range(0, len(codes), step):
            rows = slice(start, start + step)
            joint = self.log_joint(codes[rows])
            peak = joint.max(axis=1)
            possible = np.isfinite(peak)
            posterior = np.exp(joint - np.where(possible, peak, 0)[:, None])
            total = np.where(possible, posterior.sum(axis=1), 1)
            yield rows, posterior / total[:, None], peak + np.log(total)

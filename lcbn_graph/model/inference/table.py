"""Exact inference over a listed table of patterns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.data.sparse import SparseCodes, as_dense, take_rows
from lcbn_graph.graph.dag import compose
from lcbn_graph.model.ability import mean_and_sd

CHUNK_CELLS = 2**19
"""Students are taken in chunks whose posteriors have about this many cells."""


@dataclass(frozen=True, eq=False)
class PatternTable:
    """A model written out by latent class.

    A class is a pattern. Where ability acts on answers it is a pattern at one of `n_nodes` nodes
    of ability, and the classes of one pattern lie together.
    """

    patterns: Bools
    log_prior: Floats
    theta: Floats
    """Items by classes: the probability of a right answer."""
    n_nodes: int = 1
    ability_moments: Floats | None = None
    """Classes by two: the mean ability and its mean square."""

    exact = True

    def by_pattern(self, values: Floats) -> Floats:
        """Sum the last axis, of classes, over ability."""
        return values.reshape(*values.shape[:-1], -1, self.n_nodes).sum(axis=-1)

    @cached_property
    def _log_probs(self) -> tuple[Floats, Bools]:
        """For right answers, then wrong ones: the log probability, and where it is infinite."""
        probs = np.vstack([self.theta, 1 - self.theta])
        never = probs <= 0
        return np.log(np.where(never, 1, probs)), never

    def log_joint(self, codes: Codes, known: Codes | None) -> Floats:
        """(n_students, n_classes): log P(class, answers), or -inf against a known skill."""
        logs, never = self._log_probs
        indicators = np.hstack([codes == 1, codes == 0])
        joint = indicators @ logs + self.log_prior
        if never.any():
            joint[compose(indicators, never)] = -np.inf
        if known is not None and (known != MISSING).any():
            clashes = compose(known == 0, self.patterns.T) | compose(known == 1, ~self.patterns.T)
            joint[clashes] = -np.inf
        return joint

    def posteriors(
        self, codes: Codes | SparseCodes, known: Codes | None = None
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield chunks of students: their rows, posteriors over classes and log evidence.

        A student whose evidence is impossible has log evidence -inf and a posterior of zeros.
        """
        step = max(CHUNK_CELLS // max(len(self.patterns), 2 * len(self.theta)), 1)
        for start in range(0, len(codes), step):
            rows = slice(start, start + step)
            chunk = as_dense(take_rows(codes, rows))
            joint = self.log_joint(chunk, None if known is None else known[rows])
            peak = joint.max(axis=1)
            possible = np.isfinite(peak)
            posterior = np.exp(joint - np.where(possible, peak, 0)[:, None])
            total = np.where(possible, posterior.sum(axis=1), 1)
            yield rows, posterior / total[:, None], peak + np.log(total)

    def log_evidence(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """By student, log P(answers, known skills)."""
        return np.concatenate([logs for _, _, logs in self.posteriors(codes, known)])

    def marginals(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """Students by attributes: P(mastery), or zeros where the evidence is impossible."""
        patterns = self.patterns.astype(float)
        chunks = self.posteriors(codes, known)
        return np.vstack([np.minimum(posterior @ patterns, 1) for _, posterior, _ in chunks])

    def best(self, codes: Codes | SparseCodes, known: Codes) -> Bools:
        """Each student's most likely pattern. A tie goes to the one with fewest skills."""
        patterns = self.patterns[:: self.n_nodes]
        chunks = self.posteriors(codes, known)
        return np.vstack(
            [patterns[self.by_pattern(p).round(12).argmax(axis=1)] for _, p, _ in chunks]
        )

    def predictions(self, codes: Codes | SparseCodes) -> Floats:
        """Students by items: the probability of a right answer on a new attempt."""
        return np.vstack([np.minimum(p @ self.theta.T, 1) for _, p, _ in self.posteriors(codes)])

    def predict_pairs(self, codes: Codes | SparseCodes, asked: SparseCodes) -> Floats:
        """For each pair of student and item in `asked`, the probability of a right answer."""
        chunks = ((asked.rows(rows), p @ self.theta.T) for rows, p, _ in self.posteriors(codes))
        return np.minimum(np.concatenate([probs[at.students, at.items] for at, probs in chunks]), 1)

    def abilities(self, codes: Codes | SparseCodes) -> Floats:
        """Students by two: the posterior mean of ability, and its standard deviation."""
        assert self.ability_moments is not None
        moments = [posterior @ self.ability_moments for _, posterior, _ in self.posteriors(codes)]
        return mean_and_sd(np.vstack(moments))

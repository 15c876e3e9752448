"""The E-step: the only code that sees the responses while a model is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.estimation.sample import Block, Sample

CHUNK_CELLS = 2**17
"""Students are taken in chunks whose classes-by-students table stays in the processor's cache."""

LOWEST_LOG: dict[type, float] = {np.float32: -50.0, np.float64: -600.0}
"""Relative log-likelihoods are raised to this, since subnormal numbers are slow."""


@dataclass(frozen=True, eq=False)
class Counts:
    """What the E-step hands to the M-steps."""

    log_likelihood: float
    patterns: Floats
    """The expected number of students with each pattern."""
    right: Floats
    """By cell, the expected number of right answers."""
    trials: Floats
    """By cell, the expected number of answers."""


@cache
def _fingerprints(bits: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=2**bits, dtype=np.uint64)


def distinct_columns(cells: Ints) -> tuple[Ints, Ints]:
    """Return one column of each kind, and each column's kind.

    No cell serves two rows, so a column is a set of cells, known by a 64-bit fingerprint.
    """
    marks = _fingerprints(int(cells.max()).bit_length())[cells].sum(axis=0)
    _, first, kind = np.unique(marks, return_index=True, return_inverse=True)
    return first, kind


class _Classes:
    """One block's patterns, merged where none of its items tells them apart."""

    def __init__(self, block: Block, cells: Ints) -> None:
        self.block = block
        own = cells[block.items]
        first, self.of_pattern = distinct_columns(own)
        self.cells = np.ascontiguousarray(own[:, first].T)
        width = max(len(first), block.features.shape[0] // 2)
        self.chunk = max(CHUNK_CELLS >> (width - 1).bit_length(), 64)

    def likelihoods(
        self, log_odds: Floats, log_wrong: Floats, log_prior: Floats | float, dtype: type
    ) -> Iterator[tuple[Any, Floats, Any, Any]]:
        """Yield features, weights, classes-by-students likelihoods and the log of their scale."""
        n_items = self.cells.shape[1]
        terms: Any = np.empty((len(self.cells), self.block.features.shape[0]), dtype=dtype)
        terms[:, :n_items] = log_odds.take(self.cells)
        if self.block.ragged:
            terms[:, n_items] = log_prior
            terms[:, n_items + 1 :] = log_wrong[self.cells]
        else:
            terms[:, n_items] = log_prior + log_wrong.take(self.cells) @ np.ones(n_items)
        for features, weights in self.block.chunks(self.chunk, dtype):
            joint = terms @ features
            peak = joint.max(axis=0)
            joint -= peak
            np.maximum(joint, np.full_like(peak, LOWEST_LOG[dtype]), out=joint)
            yield features, weights, np.exp(joint, out=joint), peak


def _logs(chances: Floats) -> tuple[Floats, Floats]:
    log_wrong = np.log1p(-chances)
    return np.log(chances) - log_wrong, log_wrong


class TableEStep:
    """Expected counts over a list of patterns.

    ``cells[j, p]`` is the position, in the array of chances, of the chance that pattern `p`
    answers item `j` rightly. With `rough`, the work is done in single precision, which is
    twice as fast and moves a log-likelihood by about a part in ten million.
    """

    def __init__(self, sample: Sample, cells: Ints, single_precision: bool = False) -> None:
        self.groups = [_Classes(block, cells) for block in sample.blocks]
        self.dtype: type = np.float32 if single_precision else np.float64

    def expect(self, proportions: Floats, chances: Floats) -> Counts:
        """Run the E-step. Every chance must lie strictly between 0 and 1."""
        log_odds, log_wrong = _logs(chances)
        total, shares = 0.0, np.zeros(len(proportions))
        right, trials = np.zeros((2, len(chances)))
        for group in self.groups:
            prior = np.maximum(np.bincount(group.of_pattern, proportions), 1e-300)
            sums = np.zeros((len(prior), group.block.features.shape[0]))
            ones: Any = np.ones(len(prior), dtype=self.dtype)
            chunks = group.likelihoods(log_odds, log_wrong, np.log(prior), self.dtype)
            for features, weights, joint, peak in chunks:
                marginal = ones @ joint
                total += weights @ (np.log(marginal, dtype=float) + peak)
                scale = (weights / marginal).astype(self.dtype, copy=False)
                if len(joint) > features.shape[0]:  # Normalise whichever factor is smaller.
                    features = features * scale
                else:
                    joint *= scale
                sums += joint @ features.T
            cells, n_items = group.cells.ravel(), group.cells.shape[1]
            students = sums[:, n_items]
            seen = (
                sums[:, n_items + 1 :].ravel() if group.block.ragged else students.repeat(n_items)
            )
            right += np.bincount(cells, sums[:, :n_items].ravel(), len(chances))
            trials += np.bincount(cells, seen, len(chances))
            shares += (students / prior)[group.of_pattern]
        return Counts(float(total), shares * proportions, np.minimum(right, trials), trials)

    def likelihoods(self, chances: Floats) -> Iterator[tuple[Floats, Any, Any]]:
        """Yield weights, patterns-by-students likelihoods, and the log of each student's scale."""
        for group in self.groups:
            for _, weights, joint, peak in group.likelihoods(*_logs(chances), 0.0, self.dtype):
                yield weights, joint[group.of_pattern], peak

"""Expected counts in a mixture of listed patterns, one block of students at a time."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.sample import Block, Sample
from lcbn_graph.em.workers import in_threads
from lcbn_graph.limits import check_patterns, pattern_limit
from lcbn_graph.model.scale import TINY, scaled_exp

CHUNK_CELLS = 2**17
"""Students are taken in chunks whose classes-by-students table stays in the processor's cache."""

SMALLEST_CHUNK = 64
"""With fewer students a chunk costs more in overhead than the cache saves."""

THREADED_CELLS = 2**21
"""Students times patterns past which threads save more than they cost."""

LOWEST_LOG: dict[type, float] = {np.float32: -50.0, np.float64: -600.0}
"""Relative log-likelihoods are raised to this, since subnormal numbers are slow."""

CLEAR_OF_FLOOR = 12.0
"""A log-likelihood this far above such a floor owes next to nothing to it."""


class MixtureCounts(NamedTuple):
    """What one block, or all, adds up to."""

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


def cells_by_node(cells: Ints, n_nodes: int) -> Ints:
    """Make each pair of pattern and node a pattern, and each pair of cell and node a cell."""
    check_patterns(cells.shape[1], pattern_limit(len(cells) * n_nodes))
    return (cells[:, :, None] * n_nodes + np.arange(n_nodes)).reshape(len(cells), -1)


def chunk_size(block: Block, n_classes: int) -> int:
    """How many of a block's students to take at a time."""
    filled = isinstance(block.features, np.ndarray)
    width = max(n_classes, block.features.shape[0] // 2 * filled)
    return max(CHUNK_CELLS >> (width - 1).bit_length(), SMALLEST_CHUNK)


class BlockMixture:
    """One block's patterns, merged into classes where none of its items tells them apart.

    ``cells[j, p]`` is the position, in the array of probabilities, of the probability that pattern
    `p` answers item `j` correctly.
    """

    def __init__(self, block: Block, cells: Ints) -> None:
        self.block = block
        block_cells = cells[block.items]
        first, self.of_pattern = distinct_columns(block_cells)
        self.cells = np.ascontiguousarray(block_cells[:, first].T)
        self.chunk = chunk_size(block, len(first))

    def likelihoods(
        self, log_odds: Floats, log_wrong: Floats, log_prior: Floats | float, dtype: type
    ) -> Iterator[tuple[Any, Floats, Any, Any]]:
        """Yield features, weights, classes-by-students likelihoods and the log of their scale."""
        n_items = self.cells.shape[1]
        shape = len(self.cells), self.block.features.shape[0]
        # SciPy would otherwise copy the terms for each product with a sparse chunk.
        filled = isinstance(self.block.features, np.ndarray)
        terms: Any = np.empty(shape, dtype, "C" if filled else "F")
        terms[:, :n_items] = log_odds.take(self.cells)
        if self.block.ragged:
            terms[:, n_items] = log_prior
            terms[:, n_items + 1 :] = log_wrong[self.cells]
        else:
            terms[:, n_items] = log_prior + log_wrong.take(self.cells) @ np.ones(n_items)
        for features, weights in self.block.chunks(self.chunk, dtype):
            joint, peak = scaled_exp(terms @ features, LOWEST_LOG[dtype])
            yield features, weights, joint, peak

    def count(
        self, proportions: Floats, log_odds: Floats, log_wrong: Floats, dtype: type
    ) -> MixtureCounts:
        """The block's log-likelihood and expected counts."""
        prior = np.maximum(np.bincount(self.of_pattern, proportions), TINY)
        total = 0.0
        sums = np.zeros((len(prior), self.block.features.shape[0]))
        ones: Any = np.ones(len(prior), dtype=dtype)
        chunks = self.likelihoods(log_odds, log_wrong, np.log(prior), dtype)
        for features, weights, joint, peak in chunks:
            marginal = ones @ joint
            total += weights @ (np.log(marginal, dtype=float) + peak)
            scale = (weights / marginal).astype(dtype, copy=False)
            if len(joint) > features.shape[0]:  # Normalise whichever factor is smaller.
                features = features * scale
            else:
                joint *= scale
            sums += joint @ features.T
        cells = self.cells.ravel()
        n_items = self.cells.shape[1]
        students = sums[:, n_items]
        seen = sums[:, n_items + 1 :].ravel() if self.block.ragged else students.repeat(n_items)
        return MixtureCounts(
            float(total),
            (students / prior)[self.of_pattern] * proportions,
            np.bincount(cells, sums[:, :n_items].ravel(), len(log_odds)).astype(float, copy=False),
            np.bincount(cells, seen, len(log_odds)).astype(float, copy=False),
        )


def log_probs(probs: Floats) -> tuple[Floats, Floats]:
    """The log odds of a right answer, and the log probability of a wrong one."""
    log_wrong = np.log1p(-probs)
    return np.log(probs) - log_wrong, log_wrong


def useful_threads(sample: Sample, cells: Ints, n_jobs: int) -> int:
    """`n_jobs` if an E-step over these patterns is long enough to share, and otherwise 1."""
    return n_jobs if len(sample.weights) * cells.shape[1] > THREADED_CELLS else 1


class Mixture:
    """The blocks of a sample under one list of patterns.

    Single precision is twice as fast, and moves a log-likelihood by about a part in ten million.
    """

    def __init__(
        self, sample: Sample, cells: Ints, single_precision: bool = False, n_jobs: int = 1
    ) -> None:
        self.n_jobs = useful_threads(sample, cells, n_jobs)
        self.blocks = [BlockMixture(block, cells) for block in sample.blocks]
        self.dtype: type = np.float32 if single_precision else np.float64

    def count(self, proportions: Floats, probs: Floats) -> MixtureCounts:
        """Add up the blocks. Every probability must lie strictly between 0 and 1."""
        logs = log_probs(probs)
        first, *rest = in_threads(
            lambda block: block.count(proportions, *logs, self.dtype), self.blocks, self.n_jobs
        )
        total, patterns, right, trials = first
        for other in rest:
            total += other.log_likelihood
            patterns += other.patterns
            right += other.right
            trials += other.trials
        return MixtureCounts(total, patterns, np.minimum(right, trials), trials)

    def likelihoods(self, probs: Floats) -> Iterator[tuple[Floats, Any, Any]]:
        """Yield weights, patterns-by-students likelihoods, and the log of each student's scale."""
        for block in self.blocks:
            for _, weights, joint, peak in block.likelihoods(*log_probs(probs), 0.0, self.dtype):
                yield weights, joint[block.of_pattern], peak

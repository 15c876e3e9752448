"""Responses laid out for the E-step: equal rows merged, students grouped by the items they saw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from math import ceil
from typing import Any

import numpy as np

from lcbn_graph.data.answers import Answers, Codes
from lcbn_graph.data.binary import MISSING, distinct_rows
from lcbn_graph.data.labels import Bools, Floats, Ints, label_order
from lcbn_graph.data.sparse import (
    HoldsAnswers,
    SparseCodes,
    as_dense,
    as_sparse,
    item_totals,
    take_columns,
    take_rows,
)
from lcbn_graph.data.steps import Steps
from lcbn_graph.graph.dag import compose
from lcbn_graph.model.inference.choice import Workload
from lcbn_graph.model.parameters import Parameters

SMALLEST_BOOKLET = 48
"""Below this many distinct rows, a block of its own costs more in overhead than it saves."""

BLOCK_ROWS = 2**14
"""The most rows of a block, so that threads can share a large sample."""

CACHED_CELLS = 2**23
"""Samples up to this size keep their answers as floats; larger ones convert chunk by chunk."""

CHUNK_ROWS = 8192
"""Rows turned into floats at a time, which bounds the memory of a pass over all answers."""

ANSWERS_PER_ITEM = 100
"""A part of a sparse log keeps enough students for this many, on average."""

NEARLY = 0.05
"""A sample is not cut to save less than this share of it."""

SPARSE_BELOW = 0.1
"""Pooled students who saw a smaller share of the items are held as a sparse matrix."""


@dataclass(eq=False)
class Block:
    """Students whose log-likelihood is one matrix product.

    The rows of `features` are the right answers to `items`, then a row of ones, then, in a
    `ragged` block, whether each item was seen.
    """

    items: Ints
    features: Any
    weights: Floats
    ragged: bool
    cached: bool
    _chunks: dict[tuple[int, type], list[tuple[Any, Floats]]] = field(default_factory=dict)

    def chunks(self, size: int, dtype: type) -> Iterator[tuple[Any, Floats]]:
        """Yield the features and weights of about `size` students at a time."""
        size = ceil(len(self.weights) / max(round(len(self.weights) / size), 1))
        made = (
            (self.features[:, at : at + size].astype(dtype), self.weights[at : at + size])
            for at in range(0, len(self.weights), size)
        )
        if not self.cached:
            return made
        if (size, dtype) not in self._chunks:
            # Chunk sizes follow the number of classes, so keep only the latest few layouts.
            self._chunks = dict(list(self._chunks.items())[-2:]) | {(size, dtype): list(made)}
        return iter(self._chunks.get((size, dtype), made))


def evenly_drawn(shares: Floats, size: int, rng: np.random.Generator) -> Ints:
    """A systematic sample: each position comes up within one of its expected number of times."""
    points = (np.arange(size) + rng.random()) / size * shares.sum()
    return np.minimum(np.searchsorted(shares.cumsum(), points), len(shares) - 1)


def with_same_gaps(drawn: Codes, like: Codes, steps: Steps | None) -> Codes:
    """Simulated answers to only those items that were presented in `like`; both (..., n_items).

    Whether a later step is tried follows from the simulated answers, not from the real ones.
    """
    presented = (like if steps is None else like[..., steps.first]) != MISSING
    codes = np.where(presented, drawn, np.int8(MISSING)).reshape(-1, like.shape[-1])
    if steps:
        steps.hide_unreached(codes)
    return codes.reshape(like.shape)


def _steps_among(steps: Steps | None, items: Ints) -> Steps | None:
    """The steps of some rows of Q, each of which waits only for those among them."""
    if steps is None:
        return None
    in_turn = np.argsort(steps.depth[items], kind="stable")
    first = steps.first[items][in_turn]
    return Steps.of([in_turn[first == j].tolist() for j in np.unique(first)], range(len(items)))


class Sample(HoldsAnswers):
    """The distinct rows of answers, in an order that does not depend on the students' order."""

    def __init__(
        self,
        codes: Codes | SparseCodes,
        weights: Floats,
        design_effect: float = 1.0,
        steps: Steps | None = None,
    ) -> None:
        self.steps = steps
        self.design_effect = design_effect
        """What unequal sampling weights inflate a gain in log-likelihood by."""
        counted = np.flatnonzero(weights > 0)
        if isinstance(codes, SparseCodes):
            keys = codes.fingerprints()[counted]
            _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        else:
            codes = np.ascontiguousarray(codes)  # Rows are about to be picked in sorted order.
            bits = np.hstack([np.packbits(codes != MISSING, 1), np.packbits(codes == 1, 1)])
            first, inverse = distinct_rows(bits[counted])
        self.stored = take_rows(codes, counted[first])
        self.weights: Floats = np.bincount(inverse, weights[counted]).astype(float)
        self.size = float(self.weights.sum())

    @classmethod
    def of(
        cls, answers: Answers, steps: Steps | None = None, weights: Floats | None = None
    ) -> Sample:
        """Lay out checked answers, with their items in the order of the labels."""
        weights = answers.weights if weights is None else weights
        codes = take_columns(answers.stored, label_order(answers.items))
        return cls(codes, weights, answers.design_effect, steps)

    @cached_property
    def workload(self) -> Workload:
        return Workload.of(self.stored)

    @cached_property
    def blocks(self) -> list[Block]:
        """The students as the table's E-step takes them."""
        if isinstance(self.stored, SparseCodes):
            starts = range(0, len(self.weights), BLOCK_ROWS)
            return [self._log_block(slice(at, at + BLOCK_ROWS)) for at in starts]
        seen = np.packbits(self.codes != MISSING, axis=1)
        changes = np.flatnonzero((seen[1:] != seen[:-1]).any(axis=1)) + 1
        return list(self._blocks(np.concatenate([[0], changes, [len(seen)]])))

    @cached_property
    def exposure(self) -> Floats:
        """By item, the share of students who saw it."""
        return np.add(*item_totals(self.stored, self.weights)) / self.size

    @cached_property
    def together(self) -> Bools:
        """Items by items: whether some student saw both."""
        if isinstance(self.stored, SparseCodes):
            return self.stored.together()
        starts = range(0, len(self.codes), CHUNK_ROWS)
        chunks = (self.codes[at : at + CHUNK_ROWS] != MISSING for at in starts)
        return reduce(np.logical_or, (compose(seen.T, seen) for seen in chunks))

    def _blocks(self, bounds: Ints) -> Iterator[Block]:
        sizes = np.diff(bounds)
        alone = (sizes >= SMALLEST_BOOKLET) | (len(sizes) == 1)
        for start, end in zip(bounds[:-1][alone], bounds[1:][alone], strict=True):
            for at in range(start, end, BLOCK_ROWS):
                yield self._block(slice(at, min(at + BLOCK_ROWS, end)), ragged=False)
        pooled = np.flatnonzero(np.repeat(~alone, sizes))
        for at in range(0, len(pooled), BLOCK_ROWS):
            yield self._block(pooled[at : at + BLOCK_ROWS], ragged=True)

    def _log_block(self, rows: slice) -> Block:
        from scipy.sparse import csc_array, vstack

        responses = self.sparse.rows(rows)
        right, seen = (
            csc_array((marks, responses.items, responses.starts), responses.shape[::-1], copy=True)
            for marks in (responses.right > 0, responses.right >= 0)
        )
        right.eliminate_zeros()
        features = vstack([right, csc_array(np.ones((1, len(responses)), dtype=bool)), seen], "csc")
        return Block(np.arange(responses.n_items), features, self.weights[rows], True, True)

    def _block(self, rows: slice | Ints, ragged: bool) -> Block:
        codes = self.codes[rows]
        items = np.flatnonzero((codes != MISSING).any(axis=0))
        answers = np.ascontiguousarray(codes.T[items])
        parts = [answers == 1, np.ones((1, len(codes)), dtype=bool)]
        features: Any = np.vstack([*parts, answers != MISSING] if ragged else parts)
        if ragged and features[len(items) + 1 :].mean() < SPARSE_BELOW:
            from scipy.sparse import csc_array

            features = csc_array(features)
        return Block(items, features, self.weights[rows], ragged, self.codes.size <= CACHED_CELLS)

    def of_items(self, items: Ints) -> Sample:
        """The students who answered any of these items, with those answers alone."""
        if len(items) == self.stored.shape[1]:
            return self
        if isinstance(self.stored, SparseCodes):
            place = np.full(self.stored.n_items, -1)
            place[items] = np.arange(len(items))
            kept = self.stored.where(place[self.stored.items] >= 0)
            codes = np.full((len(kept), len(items)), MISSING, np.int8)
            codes[kept.students, place[kept.items]] = kept.right
        else:
            codes = self.stored[:, items]
        weights = self.weights * (codes != MISSING).any(axis=1)
        return Sample(codes, weights, self.design_effect, _steps_among(self.steps, items))

    def reweighted(self, weights: Floats) -> Sample:
        """The same rows with other weights. Those with a weight of 0 go."""
        return Sample(self.stored, weights, self.design_effect, self.steps)

    def simulate_like(self, truth: Parameters, n: int, rng: np.random.Generator) -> Sample:
        """The answers of `n` simulated students, who see the items that these students saw."""
        drawn = truth.sample(n, rng)[1]
        like = as_dense(take_rows(self.stored, evenly_drawn(self.weights, n, rng)))
        return Sample(with_same_gaps(drawn, like, self.steps), np.ones(n), steps=self.steps)

    def subsample(self, size: int, seed: int) -> Sample:
        """Return a random part with about `size` students, or the whole if it has few rows."""
        if len(self.weights) <= size:
            return self
        draws = np.random.default_rng(seed).multinomial(size, self.weights / self.size)
        return self.reweighted(draws.astype(float))

    def bic(self, log_likelihood: float, n_parameters: int) -> float:
        """The BIC of a fit to these students, allowing for the design effect."""
        return -2 * log_likelihood / self.design_effect + n_parameters * float(np.log(self.size))

    def part(self, size: int, seed: int) -> Sample:
        """Return about `size` students, drawn without replacement so that no gain is inflated.

        A sample with few rows stays whole, and a sparse log keeps enough answers for each item.
        """
        if (load := self.workload).is_sparse:
            enough = ANSWERS_PER_ITEM * len(load.items) * load.n_rows / load.n_answers
            size = max(size, int(enough))
        if len(self.weights) <= size * (1 + NEARLY):
            return self
        # Fingerprints order the rows alike whether the answers came as a table or as a log.
        starts = range(0, len(self.weights), CHUNK_ROWS)
        chunks = (as_sparse(take_rows(self.stored, slice(at, at + CHUNK_ROWS))) for at in starts)
        order = np.argsort(
            np.concatenate([chunk.fingerprints() for chunk in chunks]), kind="stable"
        )
        copies = np.maximum(self.weights[order].round(), 1).astype(np.int64)
        kept = np.empty(len(order))
        kept[order] = np.random.default_rng(seed).binomial(copies, size / copies.sum()) / copies
        return self.reweighted(kept * self.weights)

"""Expected counts with an ability on answers, for students who each saw other items.

Listing every pair of pattern and node for each student is slow. The items are parted into two
halves instead, each of which tells few classes apart: 64 patterns of six skills become 8 and 8.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.mixture import (
    CHUNK_CELLS,
    CLEAR_OF_FLOOR,
    SMALLEST_CHUNK,
    distinct_columns,
)
from lcbn_graph.em.sample import CACHED_CELLS, Block
from lcbn_graph.model.scale import scaled_exp

LOWEST_HALF: dict[type, float] = {np.float32: -38.0, np.float64: -300.0}
"""A half's relative log-likelihoods are raised to this, so that no product of two is subnormal."""
FEWEST_PARTED = 8
"""Fewer patterns are quicker listed."""
PAIRS_PER_CLASS = 24
"""A class of one half costs as much as this many pairs of classes, which are only multiplied."""


def _rows(array: Any) -> Any:
    return array.reshape(len(array), -1)


class _Arrays(NamedTuple):
    """A half's room to work in, each (classes, nodes, students). It is kept from step to step,
    since fresh memory costs as much time as the arithmetic."""

    local: Any
    likelihoods: Any
    posterior: Any


class Half:
    """Some of a block's items, in groups that part the patterns alike, as those of one row of Q."""

    def __init__(self, groups: list[tuple[Ints, Ints]], cells: Ints, n_items: int) -> None:
        # A group is its items, and the local class that each pattern falls in.
        local = np.array([classes for _, classes in groups])  # (groups, patterns)
        starts = np.cumsum([0, *(local.max(axis=1) + 1)])
        local += starts[:-1, None]
        first, self.of_pattern = distinct_columns(local)
        self.sums = np.zeros((len(first), starts[-1]))
        """Classes by local classes: 1 where the one falls in the other."""
        np.put_along_axis(self.sums, local[:, first].T, 1, axis=1)
        self.spans = [slice(start, stop) for start, stop in pairwise(starts)]
        self.rows = [np.append(items, n_items + 1 + items) for items, _ in groups]
        """By group, its rows of the block's features: right, then seen."""
        self.cells = [
            cells[items][:, np.unique(classes, return_index=True)[1]].T for items, classes in groups
        ]
        """By group, (local classes, items)."""

    def terms(self, log_odds: Floats, log_wrong: Floats, dtype: type) -> list[Any]:
        """By group, (local classes × nodes, features), from arrays that are (cells, nodes)."""
        both = (np.concatenate([log_odds[at], log_wrong[at]], axis=1) for at in self.cells)
        return [part.swapaxes(1, 2).reshape(-1, part.shape[1]).astype(dtype) for part in both]

    def arrays(self, n_nodes: int, n_students: int, dtype: type) -> _Arrays:
        n_classes, n_local = self.sums.shape
        sizes = n_local, n_classes, n_classes
        return _Arrays(*(np.empty((size, n_nodes, n_students), dtype) for size in sizes))

    def weigh(self, terms: list[Any], features: list[Any], arrays: _Arrays, floor: float) -> Any:
        """Fill in the likelihoods, relative to each student's peak. Return the peaks."""
        local, likelihoods, _ = arrays
        n_students = local.shape[2]
        for span, left, right in zip(self.spans, terms, features, strict=True):
            into = local[span].reshape(-1, n_students)
            if isinstance(right, np.ndarray):
                np.matmul(left, right, out=into)
            else:
                into[:] = left @ right
        np.matmul(self.sums.astype(local.dtype), _rows(local), out=_rows(likelihoods))
        return scaled_exp(likelihoods.reshape(-1, n_students), floor)[1]

    def add_counts(self, features: list[Any], arrays: _Arrays, counts: Floats) -> None:
        """Add the posterior to `counts`, which are (cells, right and seen, nodes)."""
        local, _, posterior = arrays
        n_nodes, n_students = local.shape[1:]
        np.matmul(self.sums.T.astype(local.dtype), _rows(posterior), out=_rows(local))
        for span, cells, rows in zip(self.spans, self.cells, features, strict=True):
            sums = local[span].reshape(-1, n_students) @ rows.T
            counts[cells] += sums.reshape(len(cells), n_nodes, 2, -1).transpose(0, 3, 2, 1)


def parted(cells: Ints) -> list[Half]:
    """Part the items where that leaves the fewest classes. `cells` is (items, patterns).

    Groups are lined up so that each adds the fewest classes to those before, and the line is cut.
    """
    alike: dict[bytes, list[int]] = {}
    for j, row in enumerate(cells - cells[:, :1]):
        alike.setdefault(row.tobytes(), []).append(j)
    groups = [
        (np.array(js), np.unique(cells[js[0]], return_inverse=True)[1]) for js in alike.values()
    ]
    if len(groups) < 2 or cells.shape[1] < FEWEST_PARTED:
        return []
    # A pattern's class under several groups is known by the sum of their random marks.
    draws = np.random.default_rng(0).integers(2**40, size=(len(groups), cells.shape[1]))
    marks = np.take_along_axis(draws, np.array([classes for _, classes in groups]), axis=1)

    def n_classes(sums: Ints) -> Ints:
        return np.asarray(1 + np.count_nonzero(np.diff(np.sort(sums)), axis=1))

    line: list[int] = []
    left = list(range(len(groups)))
    while left:
        line.append(left.pop(int(n_classes(marks[line].sum(axis=0) + marks[left]).argmin())))
    before = marks[line].cumsum(axis=0)[:-1]
    first = n_classes(before)
    second = n_classes(marks.sum(axis=0) - before)
    work = first + second + first * second / PAIRS_PER_CLASS
    cut = int(work.argmin()) + 1
    if work.min() > cells.shape[1]:
        return []
    return [Half([groups[g] for g in part], cells, len(cells)) for part in (line[:cut], line[cut:])]


class InHalves:
    """A block with gaps. With a and b the halves' classes, a student's likelihood is

    Σ_l Σ_a Σ_b prior[l, a, b] · first[a, l] · second[b, l].

    With `keep`, the answers stay laid out by group from step to step.
    """

    def __init__(
        self, block: Block, halves: list[Half], n_nodes: int, dtype: type, keep: bool
    ) -> None:
        self.block = block
        self.halves = halves
        self.dtype = dtype
        self.shape = (n_nodes, *(len(half.sums) for half in halves))
        self.places = np.ravel_multi_index(
            (np.arange(n_nodes), *(half.of_pattern[:, None] for half in halves)), self.shape
        )
        """(patterns, nodes): where each lies in the prior."""
        self.size = max(CHUNK_CELLS // (n_nodes * max(self.shape[1:])), SMALLEST_CHUNK)
        self._kept = list(self._chunks()) if keep else None
        self._arrays: dict[int, list[_Arrays]] = {}

    def _chunks(self) -> Iterator[tuple[list[list[Any]], Floats]]:
        for features, weights in self.block.chunks(self.size, self.dtype):
            if not isinstance(features, np.ndarray):
                small = features.shape[0] * len(self.block.weights) <= CACHED_CELLS
                features = features.toarray(order="C") if small else features.tocsr()
            yield [[features[rows] for rows in half.rows] for half in self.halves], weights

    def count(
        self, joint: Floats, log_odds: Floats, log_wrong: Floats
    ) -> tuple[float, Floats, Floats] | None:
        """The log-likelihood, students by pattern and node, and the counts of `Half.add_counts`.

        None if a student's two halves disagree by more than this precision can hold.
        """
        floor = LOWEST_HALF[self.dtype]
        exact = np.bincount(self.places.ravel(), joint.ravel(), prod(self.shape))
        prior: Any = (
            np.where(exact > np.exp(floor), exact, 0).reshape(self.shape).astype(self.dtype)
        )
        terms = [half.terms(log_odds, log_wrong, self.dtype) for half in self.halves]
        total = 0.0
        pairs = np.zeros(self.shape)
        counts = np.zeros((len(log_odds), 2, log_odds.shape[1]))
        for features, weights in self._kept or self._chunks():
            if len(weights) not in self._arrays:
                shape = len(prior), len(weights), self.dtype
                self._arrays[len(weights)] = [half.arrays(*shape) for half in self.halves]
            arrays = self._arrays[len(weights)]
            peaks = sum(map(partial(Half.weigh, floor=floor), self.halves, terms, features, arrays))
            (_, first, of_first), (_, second, of_second) = arrays
            np.matmul(prior, second.swapaxes(0, 1), out=of_first.swapaxes(0, 1))
            of_first *= first
            marginal = of_first.reshape(-1, len(weights)).sum(axis=0)
            if marginal.min() < np.exp(floor + CLEAR_OF_FLOOR):
                return None
            total += weights @ (np.log(marginal, dtype=float) + peaks)
            scale = (weights / marginal).astype(self.dtype)
            of_first *= scale
            first *= scale
            np.matmul(prior.swapaxes(1, 2), first.swapaxes(0, 1), out=of_second.swapaxes(0, 1))
            of_second *= second
            pairs += first.swapaxes(0, 1) @ second.transpose(1, 2, 0)
            for half, rows, room in zip(self.halves, features, arrays, strict=True):
                half.add_counts(rows, room, counts)
        return float(total), pairs.ravel()[self.places] * joint, counts

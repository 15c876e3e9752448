"""Expected counts over listed patterns and nodes of ability, where ability acts on answers.

For students who saw the same items, the log-likelihood of class c at node l is a term for the
student and c, plus one for the student and l, plus one for c and l. So the sum over both is two
small matrix products, where listing every pair would cost a factor of the nodes more.

With gaps, the term for class and node depends on the student too. The items are then parted into
two halves, each of which tells few classes apart: 64 patterns of six skills become 8 and 8.
"""

from collections.abc import Iterator
from functools import cached_property, partial, reduce
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.em.mixture import (
    CHUNK_CELLS,
    SMALLEST_CHUNK,
    BlockMixture,
    cells_by_node,
    distinct_columns,
    useful_threads,
)
from lcbn_graph.em.sample import CACHED_CELLS, Block, Sample
from lcbn_graph.em.workers import in_threads
from lcbn_graph.model.scale import TINY

WIDEST_INTERACTION: dict[type, float] = {np.float32: 35.0, np.float64: 125.0}
"""If the term for class and node lies further from 0 than this, the products could underflow."""
LOWEST_FACTOR: dict[type, float] = {np.float32: -50.0, np.float64: -300.0}
"""Its two other factors, each relative to its peak, are raised to this."""
LOWEST_HALF: dict[type, float] = {np.float32: -38.0, np.float64: -300.0}
"""A half's relative log-likelihoods are raised to this, so that no product of two is subnormal."""
CLEAR_OF_FLOOR = 12.0
"""A log-likelihood this far above the floor owes next to nothing to it."""
FEWEST_PARTED = 8
"""Fewer patterns are quicker listed."""
PAIRS_PER_CLASS = 24
"""A class of one half costs as much as this many pairs of classes, which are only multiplied."""


def _scaled_exp(logs: Floats, floor: float) -> tuple[Floats, Floats]:
    """Exponentiate each column in place, relative to its peak. Also return the peaks."""
    peak = logs.max(axis=0)
    logs -= peak
    return np.exp(logs.clip(floor, 0, out=logs), out=logs), peak


def _rows(array: Any) -> Any:
    return array.reshape(len(array), -1)


class _Arrays(NamedTuple):
    """A half's room to work in, each (classes, nodes, students). It is kept from step to step,
    since fresh memory costs as much time as the arithmetic."""

    local: Any
    likelihoods: Any
    posterior: Any


class _Half:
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
        return _scaled_exp(likelihoods.reshape(-1, n_students), floor)[1]

    def add_counts(self, features: list[Any], arrays: _Arrays, counts: Floats) -> None:
        """Add the posterior to `counts`, which are (cells, right and seen, nodes)."""
        local, _, posterior = arrays
        n_nodes, n_students = local.shape[1:]
        np.matmul(self.sums.T.astype(local.dtype), _rows(posterior), out=_rows(local))
        for span, cells, rows in zip(self.spans, self.cells, features, strict=True):
            sums = local[span].reshape(-1, n_students) @ rows.T
            counts[cells] += sums.reshape(len(cells), n_nodes, 2, -1).transpose(0, 3, 2, 1)


def _halves(cells: Ints) -> list[_Half]:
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
    first, second = n_classes(before), n_classes(marks.sum(axis=0) - before)
    work = first + second + first * second / PAIRS_PER_CLASS
    cut = int(work.argmin()) + 1
    if work.min() > cells.shape[1]:
        return []
    return [
        _Half([groups[g] for g in part], cells, len(cells)) for part in (line[:cut], line[cut:])
    ]


class _InHalves:
    """A block with gaps. With a and b the halves' classes, a student's likelihood is

    Σ_l Σ_a Σ_b prior[l, a, b] · first[a, l] · second[b, l].
    """

    def __init__(self, block: Block, halves: list[_Half], n_nodes: int, dtype: type) -> None:
        self.block, self.halves, self.dtype = block, halves, dtype
        self.shape = (n_nodes, *(len(half.sums) for half in halves))
        self.places = np.ravel_multi_index(
            (np.arange(n_nodes), *(half.of_pattern[:, None] for half in halves)), self.shape
        )
        """(patterns, nodes): where each lies in the prior."""
        self.size = max(CHUNK_CELLS // (n_nodes * max(self.shape[1:])), SMALLEST_CHUNK)
        self._kept = list(self._chunks()) if block.cached else None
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
        """The log-likelihood, students by pattern and node, and the counts of `_Half.add_counts`.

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
            peaks = sum(
                map(partial(_Half.weigh, floor=floor), self.halves, terms, features, arrays)
            )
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


class _AbilityBlock:
    def __init__(self, block: Block, cells: Ints, n_cells: int, nodes: Floats, dtype: type) -> None:
        from scipy.sparse import csr_array

        self.block, self.all_cells, self.nodes, self.dtype = block, cells, nodes, dtype
        halves = _halves(cells[block.items]) if block.ragged else []
        self.in_halves = _InHalves(block, halves, len(nodes), dtype) if halves else None
        self.classes = BlockMixture(block, cells)
        class_cells = self.classes.cells
        starts = np.arange(len(class_cells) + 1) * class_cells.shape[1]
        self.uses: Any = csr_array(
            (np.ones(class_cells.size), class_cells.ravel(), starts), (len(class_cells), n_cells)
        )
        self.used_by: Any = self.uses.T.tocsr()
        self.pairs = (self.classes.of_pattern[:, None] * len(nodes) + np.arange(len(nodes))).ravel()

    @cached_property
    def listed(self) -> BlockMixture:
        return BlockMixture(self.block, cells_by_node(self.all_cells, len(self.nodes)))

    def count(
        self, joint: Floats, log_odds: Floats, slopes: Floats, log_wrong: Floats
    ) -> tuple[float, Floats, CellCounts]:
        """The log-likelihood, students by pattern and node, and the items' counts."""
        if not self.block.ragged:
            prior = np.bincount(self.pairs, joint.ravel()).reshape(-1, len(self.nodes))
            prior = np.maximum(prior, TINY)
            both = np.log(prior) + self.uses @ log_wrong
            of_class = both.mean(axis=1)
            of_node = both.mean(axis=0) - of_class.mean()
            both -= of_class[:, None] + of_node
            for dtype in dict.fromkeys([self.dtype, np.float64]):
                if found := self._factored(log_odds, slopes, of_class, of_node, both, dtype):
                    total, students, items = found
                    return total, (students / prior)[self.classes.of_pattern] * joint, items
        by_node = log_odds[:, None] + slopes[:, None] * self.nodes
        if parted := self.in_halves and self.in_halves.count(joint, by_node, log_wrong):
            total, students, counts = parted
            return total, students, CellCounts.by_node(counts[:, 0], counts[:, 1], self.nodes)
        listed = self.listed.count(joint.ravel(), by_node.ravel(), log_wrong.ravel(), self.dtype)
        right, trials = listed.right.reshape(by_node.shape), listed.trials.reshape(by_node.shape)
        items = CellCounts.by_node(right, trials, self.nodes)
        return listed.log_likelihood, listed.patterns.reshape(joint.shape), items

    def _factored(
        self,
        log_odds: Floats,
        slopes: Floats,
        of_class: Floats,
        of_node: Floats,
        both: Floats,
        dtype: type,
    ) -> tuple[float, Floats, CellCounts] | None:
        """The likelihood is Σ_c Σ_l by_class[c] · link[c, l] · by_node[l], if `dtype` holds it."""
        if np.abs(both).max() > WIDEST_INTERACTION[dtype]:
            return None
        cells = self.classes.cells
        floor = LOWEST_FACTOR[dtype]
        class_terms: Any = np.column_stack([log_odds[cells], of_class]).astype(dtype)
        node_terms: Any = np.column_stack([np.outer(self.nodes, slopes[cells[0]]), of_node]).astype(
            dtype
        )
        link: Any = np.exp(both).astype(dtype)
        total = 0.0
        students = np.zeros(link.shape)
        right = np.zeros(class_terms.shape)
        ability_sums = np.zeros(class_terms.shape[1])
        for features, weights in self.block.chunks(self.classes.chunk, dtype):
            by_class, class_peak = _scaled_exp(class_terms @ features, floor)
            by_node, node_peak = _scaled_exp(node_terms @ features, floor)
            nodes_posterior = (link.T @ by_class) * by_node
            marginal = nodes_posterior.sum(axis=0)
            if marginal.min() < np.exp(floor + CLEAR_OF_FLOOR) * link.max():
                return None
            total += weights @ (np.log(marginal, dtype=float) + class_peak + node_peak)
            scale = (weights / marginal).astype(dtype)
            by_node *= scale
            students += by_class @ by_node.T
            by_class *= link @ by_node
            right += by_class @ features.T
            ability_sums += features @ (self.nodes.astype(dtype) @ nodes_posterior * scale)
        students *= link
        trials = self.used_by @ students
        items = CellCounts(
            np.bincount(cells.ravel(), right[:, :-1].ravel(), len(log_odds)).astype(float),
            trials.sum(axis=1),
            trials,
            np.bincount(cells[0], ability_sums[:-1], len(log_odds)).astype(float),
        )
        return float(total), students, items


class AbilityMixture:
    """The blocks of a sample under one list of patterns and one quadrature."""

    def __init__(
        self, sample: Sample, cells: Ints, n_cells: int, nodes: Floats, dtype: type, n_jobs: int = 1
    ) -> None:
        self.n_jobs = useful_threads(sample, cells, n_jobs)
        self.blocks = [
            _AbilityBlock(block, cells, n_cells, nodes, dtype) for block in sample.blocks
        ]
        self.nodes = nodes

    def count(
        self, joint: Floats, probs: Floats, slopes: Floats
    ) -> tuple[float, Floats, CellCounts]:
        """Add up the blocks, from the `probs` at ability 0 and the `slopes`, both by cell."""
        log_odds = np.log(probs) - np.log1p(-probs)
        log_wrong = -np.log1p(np.exp(log_odds[:, None] + slopes[:, None] * self.nodes))
        by_block = in_threads(
            lambda block: block.count(joint, log_odds, slopes, log_wrong),
            self.blocks,
            self.n_jobs,
        )
        totals, students, items = zip(*by_block, strict=True)
        sums = (reduce(np.add, terms) for terms in zip(*items, strict=True))
        return sum(totals), reduce(np.add, students), CellCounts(*sums)

"""Expected counts over listed patterns and nodes of ability, where ability acts on answers.

For students who saw the same items, the log-likelihood of class c at node l is a term for the
student and c, plus one for the student and l, plus one for c and l. So the sum over both is two
small matrix products, where listing every pair would cost a factor of the nodes more. Students
with gaps are counted by `halves`. Where neither way can hold the numbers, every pair is listed.
"""

from collections.abc import Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.em.halves import InHalves, parted
from lcbn_graph.em.mixture import (
    CLEAR_OF_FLOOR,
    BlockMixture,
    cells_by_node,
    chunk_size,
    distinct_columns,
    useful_threads,
)
from lcbn_graph.em.sample import CACHED_CELLS, Block, Sample
from lcbn_graph.em.workers import in_threads
from lcbn_graph.model.scale import TINY, scaled_exp

WIDEST_INTERACTION: dict[type, float] = {np.float32: 35.0, np.float64: 125.0}
"""If the term for class and node lies further from 0 than this, the products could underflow."""
LOWEST_FACTOR: dict[type, float] = {np.float32: -50.0, np.float64: -300.0}
"""Its two other factors, each relative to its peak, are raised to this."""
SMALL_BLOCK = 2**16
STACK_CELLS = 2**18
"""Students times patterns or items. Blocks below the first cost mostly overhead, so they go in
stacks of up to the second."""

Found = tuple[float, Floats, CellCounts]
"""The log-likelihood, the students by pattern and node, and the items' counts."""


class _Terms(NamedTuple):
    """The model at one point. A last cell, which adds nothing, pads the blocks of a stack."""

    joint: Floats
    """(patterns, nodes): the prior."""
    log_odds: Floats
    """(cells,), at ability 0."""
    slopes: Floats
    """(cells,)"""
    log_wrong: Floats
    """(cells, nodes)"""


def _total(parts: Iterable[Found]) -> Found:
    totals, students, items = zip(*parts, strict=True)
    sums = (reduce(np.add, terms) for terms in zip(*items, strict=True))
    return sum(totals), reduce(np.add, students), CellCounts(*sums)


class _Listed:
    """Any block, by its halves if it has gaps and they pay."""

    def __init__(
        self, block: Block, cells: Ints, nodes: Floats, dtype: type, keep: bool = False
    ) -> None:
        self.block = block
        self.cells = cells
        self.nodes = nodes
        self.dtype = dtype
        halves = parted(cells[block.items]) if block.ragged else []
        self.in_halves = InHalves(block, halves, len(nodes), dtype, keep) if halves else None

    @cached_property
    def pairs(self) -> BlockMixture:
        return BlockMixture(self.block, cells_by_node(self.cells, len(self.nodes)))

    def count(self, terms: _Terms) -> Found:
        joint, log_odds, slopes, log_wrong = terms
        by_node = log_odds[:, None] + slopes[:, None] * self.nodes
        if found := self.in_halves and self.in_halves.count(joint, by_node, log_wrong):
            total, students, counts = found
            return total, students, CellCounts.by_node(counts[:, 0], counts[:, 1], self.nodes)
        listed = self.pairs.count(joint.ravel(), by_node.ravel(), log_wrong.ravel(), self.dtype)
        right = listed.right.reshape(by_node.shape)
        items = CellCounts.by_node(right, listed.trials.reshape(by_node.shape), self.nodes)
        return listed.log_likelihood, listed.patterns.reshape(joint.shape), items


class _Factored:
    """A stack of blocks without gaps. Arrays have the blocks on their first axis."""

    def __init__(
        self, blocks: list[Block], cells: Ints, n_cells: int, nodes: Floats, dtype: type
    ) -> None:
        from scipy.sparse import csr_array

        self.blocks = blocks
        self.nodes = nodes
        self.dtype = dtype
        self.one_by_one = [_Listed(block, cells, nodes, dtype) for block in blocks]
        items = reduce(np.union1d, (block.items for block in blocks))
        first, self.of_pattern = distinct_columns(cells[items])
        self.pairs = (self.of_pattern[:, None] * len(nodes) + np.arange(len(nodes))).ravel()
        width = max(len(block.items) for block in blocks)
        self.cells = np.full((len(blocks), len(first), width), n_cells)
        """(blocks, classes, items)"""
        for padded, block in zip(self.cells, blocks, strict=True):
            padded[:, width - len(block.items) :] = cells[block.items][:, first].T
        starts = np.arange(0, self.cells.size + 1, width)
        entries = np.ones(self.cells.size), self.cells.ravel(), starts
        self.uses: Any = csr_array(entries, (len(starts) - 1, n_cells + 1))
        self.used_by: Any = self.uses.T.tocsr()

    @cached_property
    def _stacked(self) -> tuple[Any, Floats]:
        """Features and weights. A short block is filled up with a copy that weighs nothing."""
        size = max(len(block.weights) for block in self.blocks)
        features: Any = np.zeros((len(self.blocks), self.cells.shape[2] + 1, size), self.dtype)
        weights = np.zeros((len(self.blocks), size))
        for b, block in enumerate(self.blocks):
            n_rows, n_students = block.features.shape
            features[b, -n_rows:] = block.features[:, :1]
            features[b, -n_rows:, :n_students] = block.features
            weights[b, :n_students] = block.weights
        return features, weights

    def _chunks(self, dtype: type) -> Iterable[tuple[Any, Floats]]:
        if len(self.blocks) > 1:
            return [(self._stacked[0].astype(dtype, copy=False), self._stacked[1])]
        size = chunk_size(self.blocks[0], self.cells.shape[1])
        return ((x[None], w[None]) for x, w in self.blocks[0].chunks(size, dtype))

    def count(self, terms: _Terms) -> Found:
        for dtype in dict.fromkeys([self.dtype, np.float64]):
            if found := self._count(terms, dtype):
                return found
        return _total(block.count(terms) for block in self.one_by_one)

    def _count(self, terms: _Terms, dtype: type) -> Found | None:
        """The likelihood is Σ_c Σ_l by_class[c] · link[c, l] · by_node[l], if `dtype` holds it."""
        joint, log_odds, slopes, log_wrong = terms
        cells = self.cells
        prior = np.bincount(self.pairs, joint.ravel()).reshape(-1, len(self.nodes))
        prior = np.maximum(prior, TINY)
        both = np.log(prior) + (self.uses @ log_wrong).reshape(len(cells), *prior.shape)
        of_class = both.mean(axis=2, keepdims=True)
        both -= of_class
        of_node = both.mean(axis=1, keepdims=True)
        both -= of_node
        if np.abs(both).max() > WIDEST_INTERACTION[dtype]:
            return None
        link: Any = np.exp(both).astype(dtype)  # (blocks, classes, nodes)
        class_terms: Any = np.concatenate([log_odds[cells], of_class], axis=2, dtype=dtype)
        shifts = self.nodes[:, None] * slopes[cells[:, :1]]
        node_terms: Any = np.concatenate([shifts, of_node.swapaxes(1, 2)], axis=2, dtype=dtype)
        floor = LOWEST_FACTOR[dtype]
        least = np.exp(floor + CLEAR_OF_FLOOR + both.max())
        total = 0.0
        students = np.zeros(link.shape)
        right = np.zeros(class_terms.shape)
        ability_sums = np.zeros((len(cells), cells.shape[2] + 1, 1))
        for features, weights in self._chunks(dtype):
            by_class, class_peak = scaled_exp(class_terms @ features, floor)
            by_node, node_peak = scaled_exp(node_terms @ features, floor)
            nodes_posterior = (link.swapaxes(1, 2) @ by_class) * by_node
            marginal = nodes_posterior.sum(axis=1)  # (blocks, students)
            if marginal.min() < least:
                return None
            total += np.vdot(weights, np.log(marginal, dtype=float) + class_peak + node_peak)
            scale = (weights / marginal).astype(dtype)
            by_node *= scale[:, None]
            students += by_class @ by_node.swapaxes(1, 2)
            by_class *= link @ by_node
            right += by_class @ features.swapaxes(1, 2)
            abilities = self.nodes.astype(dtype) @ nodes_posterior * scale
            ability_sums += features @ abilities[..., None]
        students *= link
        trials = self.used_by @ students.reshape(-1, len(self.nodes))
        items = CellCounts(
            np.bincount(cells.ravel(), right[..., :-1].ravel(), len(log_odds)).astype(float),
            trials.sum(axis=1),
            trials,
            np.bincount(cells[:, 0].ravel(), ability_sums[:, :-1].ravel(), len(log_odds)).astype(
                float
            ),
        )
        return float(total), (students.sum(axis=0) / prior)[self.of_pattern] * joint, items


def _stacks(blocks: list[Block], n_patterns: int) -> list[list[Block]]:
    """The blocks, from the smallest on, with small ones together."""
    stacks: list[list[Block]] = []
    for block in sorted(blocks, key=lambda block: len(block.weights)):
        size = len(block.weights) * max(n_patterns, len(block.items))
        if stacks and size < SMALL_BLOCK and size * (len(stacks[-1]) + 1) <= STACK_CELLS:
            stacks[-1].append(block)
        else:
            stacks.append([block])
    return stacks


class AbilityMixture:
    """The blocks of a sample under one list of patterns and one quadrature."""

    def __init__(
        self, sample: Sample, cells: Ints, n_cells: int, nodes: Floats, dtype: type, n_jobs: int = 1
    ) -> None:
        self.n_jobs = useful_threads(sample, cells, n_jobs)
        self.nodes = nodes
        keep = len(sample.weights) * len(cells) <= CACHED_CELLS
        self.with_gaps = [_Listed(b, cells, nodes, dtype, keep) for b in sample.blocks if b.ragged]
        stacks = _stacks([block for block in sample.blocks if not block.ragged], cells.shape[1])
        self.complete = [_Factored(stack, cells, n_cells, nodes, dtype) for stack in stacks]

    def count(self, joint: Floats, probs: Floats, slopes: Floats) -> Found:
        """Add up the blocks, from the `probs` at ability 0 and the `slopes`, both by cell."""
        log_odds = np.append(np.log(probs) - np.log1p(-probs), 0)
        slopes = np.append(slopes, 0)
        log_wrong = -np.log1p(np.exp(log_odds[:, None] + slopes[:, None] * self.nodes))
        log_wrong[-1] = 0
        terms = _Terms(joint, log_odds, slopes, log_wrong)
        parts: list[_Listed | _Factored] = [*self.complete, *self.with_gaps]
        total, students, items = _total(
            in_threads(lambda part: part.count(terms), parts, self.n_jobs)
        )
        return total, students, items.take(slice(-1))

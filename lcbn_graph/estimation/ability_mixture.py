"""Expected counts over listed patterns and nodes of ability, where ability acts on answers.

For students who saw the same items, the log-likelihood of class c at node l is a term for the
student and c, plus one for the student and l, plus one for c and l. So the sum over both is two
small matrix products, where listing every pair would cost a factor of the nodes more.
"""

from functools import cached_property, reduce
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.estimation.counts import CellCounts
from lcbn_graph.estimation.mixture import LOWEST_LOG, BlockMixture, cells_by_node, useful_threads
from lcbn_graph.estimation.sample import Block, Sample
from lcbn_graph.estimation.workers import in_threads
from lcbn_graph.model.scale import TINY

WIDEST_INTERACTION = 250.0
"""If the term for class and node spans more than this, the products could underflow."""
NEGLIGIBLE_LOG = 40.0
"""A term this far below another is lost in double precision."""


def _scaled_exp(logs: Floats, floor: float) -> tuple[Floats, Floats]:
    """Exponentiate each column in place, relative to its peak. Also return the peaks."""
    peak = logs.max(axis=0)
    logs -= peak
    return np.exp(np.maximum(logs, floor, out=logs), out=logs), peak


class _AbilityBlock:
    def __init__(self, block: Block, cells: Ints, n_cells: int, nodes: Floats) -> None:
        from scipy.sparse import csr_array

        self.block, self.all_cells, self.nodes = block, cells, nodes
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
        self, joint: Floats, log_odds: Floats, slopes: Floats, log_wrong: Floats, dtype: type
    ) -> tuple[float, Floats, CellCounts]:
        """The log-likelihood, students by pattern and node, and the items' counts."""
        if not self.block.ragged:
            prior = np.bincount(self.pairs, joint.ravel()).reshape(-1, len(self.nodes))
            prior = np.maximum(prior, TINY)
            both = np.log(prior) + self.uses @ log_wrong
            of_class, of_node = both.mean(axis=1), both.mean(axis=0)
            both -= of_class[:, None] + of_node
            if np.ptp(both) < WIDEST_INTERACTION:
                total, students, items = self._factored(log_odds, slopes, of_class, of_node, both)
                return total, (students / prior)[self.classes.of_pattern] * joint, items
        by_node = log_odds[:, None] + slopes[:, None] * self.nodes
        found = self.listed.count(joint.ravel(), by_node.ravel(), log_wrong.ravel(), dtype)
        right, trials = found.right.reshape(by_node.shape), found.trials.reshape(by_node.shape)
        items = CellCounts.by_node(right, trials, self.nodes)
        return found.log_likelihood, found.patterns.reshape(joint.shape), items

    def _factored(
        self, log_odds: Floats, slopes: Floats, of_class: Floats, of_node: Floats, both: Floats
    ) -> tuple[float, Floats, CellCounts]:
        cells, top = self.classes.cells, both.max()
        floor = max(both.min() - top - NEGLIGIBLE_LOG, LOWEST_LOG[np.float64])
        class_terms = np.column_stack([log_odds[cells], of_class])
        node_terms = np.column_stack([np.outer(self.nodes, slopes[cells[0]]), of_node + top])
        link, total = np.exp(both - top), 0.0
        students, right = np.zeros(link.shape), np.zeros(class_terms.shape)
        ability_sums = np.zeros(class_terms.shape[1])
        for features, weights in self.block.chunks(self.classes.chunk, np.float64):
            by_class, class_peak = _scaled_exp(class_terms @ features, floor)
            by_node, node_peak = _scaled_exp(node_terms @ features, floor)
            nodes_posterior = (link.T @ by_class) * by_node
            marginal = nodes_posterior.sum(axis=0)
            total += weights @ (np.log(marginal) + class_peak + node_peak)
            by_node *= weights / marginal
            students += by_class @ by_node.T
            by_class *= link @ by_node
            right += by_class @ features.T
            ability_sums += features @ (self.nodes @ nodes_posterior * (weights / marginal))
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
        self.blocks = [_AbilityBlock(block, cells, n_cells, nodes) for block in sample.blocks]
        self.nodes, self.dtype = nodes, dtype

    def count(
        self, joint: Floats, probs: Floats, slopes: Floats
    ) -> tuple[float, Floats, CellCounts]:
        """Add up the blocks, from the `probs` at ability 0 and the `slopes`, both by cell."""
        log_odds = np.log(probs) - np.log1p(-probs)
        log_wrong = -np.log1p(np.exp(log_odds[:, None] + slopes[:, None] * self.nodes))
        by_block = in_threads(
            lambda block: block.count(joint, log_odds, slopes, log_wrong, self.dtype),
            self.blocks,
            self.n_jobs,
        )
        totals, students, items = zip(*by_block, strict=True)
        sums = (reduce(np.add, terms) for terms in zip(*items, strict=True))
        return sum(totals), reduce(np.add, students), CellCounts(*sums)

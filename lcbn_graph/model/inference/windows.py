"""Passing a junction tree at only those quadrature points that matter.

Hundreds of skills measure ability finely, so each student's posterior covers few of the points.
Students with like scores share a chunk, and the chunk is passed over one window of the points.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.model.inference.cliques import Cliques, TreePosterior, TreeSites
from lcbn_graph.model.inference.evidence import Probabilities
from lcbn_graph.model.inference.factor_graph import FactorGraph

FIRST_MARGIN = 1.25
"""A first window reaches this far beyond the abilities that the students' ranks suggest."""
WINDOW_PARTS = 3
"""A window holds about one in this many quadrature points."""
EDGE_STUDENTS = 0.02
"""The most students expected at either end of a window. Far fewer lie beyond it, and their number
is the error of the log-likelihood."""


def _by_score(codes: SparseCodes) -> Ints:
    """The students, from the lowest share of right answers to the highest."""
    right = np.bincount(codes.students, codes.right, len(codes))
    return np.argsort((right + 1) / (codes.lengths + 2), kind="stable")


@dataclass(eq=False)
class Window:
    """The quadrature points of one chunk, which follow its students from one pass to the next."""

    points: range

    @classmethod
    def around(cls, ranks: slice, n_students: int, nodes: Floats) -> Window:
        """A first window for the students at these places in `_by_score`."""
        from scipy.special import ndtri

        low, high = ndtri((np.array([ranks.start, ranks.stop]) + 0.5) / (n_students + 1))
        first, last = np.searchsorted(nodes, [low - FIRST_MARGIN, high + FIRST_MARGIN])
        return cls(range(max(int(first) - 1, 0), min(int(last) + 1, len(nodes))))

    def posterior(self, sites: TreeSites, probs: Probabilities) -> tuple[TreePosterior, range]:
        """The posterior, and the points that it is over: enough to hold all of the students."""
        while True:
            points = self.points
            n_nodes = probs.n_nodes
            posterior = TreePosterior(sites, probs.within(points), np.float32)
            held = np.flatnonzero(posterior.ability.sum(axis=1) > EDGE_STUDENTS) + points.start
            low = int(held.min(initial=points.stop))
            high = int(held.max(initial=points.start))
            below = len(points) // 2 if low == points.start else 1
            above = len(points) // 2 if high == points.stop - 1 else 1
            self.points = range(max(low - below, 0), min(high + 1 + above, n_nodes))
            if points.start <= self.points.start and self.points.stop <= points.stop:
                return posterior, points


def windowed_chunks(
    graph: FactorGraph, codes: SparseCodes, cliques: Cliques, probs: Probabilities
) -> list[tuple[Ints, Window]]:
    """Chunks of students with like scores, each with its first window."""
    order = _by_score(codes)
    part = probs.within(range(probs.n_nodes // WINDOW_PARTS))
    slices = graph.chunks(codes.lengths[order], cliques, part, False, True)
    nodes = probs.priors.nodes
    return [(order[ranks], Window.around(ranks, len(order), nodes)) for ranks in slices]


def padded(values: Floats, points: range, n_nodes: int) -> Floats:
    """Put values, whose last axis is over `points`, among zeros for the other points."""
    whole = np.zeros((*values.shape[:-1], n_nodes), values.dtype)
    whole[..., points] = values
    return whole

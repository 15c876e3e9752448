"""Weighted sets of hierarchies: what one search found plausible, or several searches did."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import Bools, Floats

WINDOW = 6.0
"""Graphs that score this far below the best get no weight (Madigan and Raftery, 1994)."""


@dataclass(frozen=True, eq=False)
class WeightedGraphs:
    """Transitively closed relations, the heaviest first. The weights add up to 1."""

    graphs: list[Bools]
    weights: Floats

    @classmethod
    def from_scores(cls, graphs: Sequence[Bools], scores: Floats) -> WeightedGraphs:
        """Weigh graphs by their scores, which approximate log posterior probabilities."""
        kept = np.flatnonzero(scores > scores.max() - WINDOW).tolist()
        return cls._merged([graphs[i] for i in kept], np.exp(scores[kept] - scores.max()))

    @classmethod
    def pooled(cls, sets: Sequence[WeightedGraphs]) -> WeightedGraphs:
        """The average of several sets."""
        graphs = [graph for found in sets for graph in found.graphs]
        return cls._merged(graphs, np.concatenate([found.weights for found in sets]))

    @classmethod
    def _merged(cls, graphs: list[Bools], weights: Floats) -> WeightedGraphs:
        first: dict[bytes, int] = {}
        places = [first.setdefault(np.packbits(g).tobytes(), i) for i, g in enumerate(graphs)]
        totals = np.bincount(places, weights) / weights.sum()
        ranked = sorted(first.values(), key=lambda i: -totals[i].round(9))
        return cls([graphs[i] for i in ranked], totals[ranked])

    @property
    def relations(self) -> Floats:
        """Skills by skills: the weight of the graphs in which the first precedes the second."""
        total = np.zeros(self.graphs[0].shape)
        for graph, weight in zip(self.graphs, self.weights, strict=True):
            total[graph] += weight
        return np.minimum(total.round(12), 1)

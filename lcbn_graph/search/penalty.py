"""A researcher's own penalty on graphs, which is taken off their scores."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import permutations
from numbers import Real

import networkx as nx
import numpy as np

from lcbn_graph.data.labels import Bools, Label, arrows
from lcbn_graph.errors import InputError
from lcbn_graph.graph.dag import reduction
from lcbn_graph.graph.orders import Order
from lcbn_graph.search.constraints import as_far_as_allowed

FORBIDDEN = 1e9
"""What infinity costs within a search. It is finite, so that a search can still compare forbidden
graphs on its way out of them."""
REMEMBERED = 2**12
"""Graphs whose penalty is kept, since a search meets each several times."""

Edges = tuple[tuple[int, int], ...]


class Penalty:
    """The user's function, for graphs whose skills are known by their positions in `labels`."""

    def __init__(self, function: Callable[[nx.DiGraph], float], labels: Sequence[Label]) -> None:
        self.function = function
        self.labels = labels
        self._of_edges = lru_cache(REMEMBERED)(self._evaluate)

    def __reduce__(self) -> tuple[type, tuple]:
        return Penalty, (self.function, self.labels)

    def _evaluate(self, edges: Edges) -> float:
        g = nx.empty_graph(self.labels, nx.DiGraph)
        pairs = [(self.labels[a], self.labels[b]) for a, b in edges]
        g.add_edges_from(pairs)
        value = self.function(g)
        if not isinstance(value, Real | np.bool_) or not float(value) > -math.inf:
            raise InputError(
                f"penalty gave {value!r} for the graph with {arrows(pairs) or 'no edges'}. It must "
                "give a number, or infinity to forbid a graph."
            )
        return float(value)

    def of(self, reach: Bools) -> float:
        """The penalty of a partial order, which may be infinite."""
        return self._of_edges(tuple(map(tuple, np.argwhere(reduction(reach)).tolist())))

    def cost(self, order: Order) -> float:
        """The same as a search counts it."""
        return min(self._of_edges(tuple(sorted(order.pairs()))), FORBIDDEN)

    def allows(self, reach: Bools) -> bool:
        return self.of(reach) < math.inf

    def impose(self, reach: Bools) -> Bools:
        """For a forbidden graph, as many of its relations as are allowed, if any are."""
        if self.allows(reach):
            return reach
        kept = as_far_as_allowed(np.zeros_like(reach), reach, self.allows)
        return kept if self.allows(kept) else reach

    @cached_property
    def favoured(self) -> Bools:
        """Skills by skills: the edges that lower the penalty of the graph without any."""
        found = np.zeros((len(self.labels),) * 2, dtype=bool)
        bare = self._of_edges(())
        for pair in permutations(range(len(self.labels)), 2):
            found[pair] = self._evaluate((pair,)) < bare
        return found

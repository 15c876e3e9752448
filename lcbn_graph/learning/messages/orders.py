"""A hierarchy that is cheap to change at a few skills, however many it has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from graphlib import TopologicalSorter
from operator import or_

import numpy as np

from lcbn_graph.data.labels import Bools

Parents = frozenset[int]


def bit_columns(relation: Bools) -> list[int]:
    """Each column of a relation as the bits of one number."""
    rows = np.packbits(relation.T, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


class Order:
    """Each skill's parents, of which none implies another, and its ancestors as bits."""

    def __init__(self, parents: Sequence[Parents]) -> None:
        self.sequence = list(
            TopologicalSorter(dict(enumerate(map(sorted, parents)))).static_order()
        )
        self.ancestors = [0] * len(parents)
        for k in self.sequence:
            self.ancestors[k] = self.implied(parents[k])
        self.parents = [own if len(own) < 2 else self.reduced(own) for own in parents]

    @classmethod
    def of(cls, edges: Bools) -> Order:
        return cls([frozenset(np.flatnonzero(column).tolist()) for column in edges.T])

    @property
    def edges(self) -> Bools:
        edges = np.zeros((len(self.parents),) * 2, dtype=bool)
        for k, own in enumerate(self.parents):
            edges[list(own), k] = True
        return edges

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for k, own in enumerate(self.parents):
            for parent in own:
                children[parent].append(k)
        return children

    @cached_property
    def _turns(self) -> dict[int, int]:
        return {k: turn for turn, k in enumerate(self.sequence)}

    def implied(self, skills: Iterable[int]) -> int:
        """These skills and their ancestors, as bits."""
        return reduce(or_, (self.ancestors[k] | 1 << k for k in skills), 0)

    def reduced(self, skills: Iterable[int]) -> Parents:
        """Those of these skills that no other of them implies."""
        skills = list(skills)
        above = reduce(or_, (self.ancestors[k] for k in skills), 0)
        return frozenset(k for k in skills if not above >> k & 1)

    def shared(self, a: int, others: Iterable[int]) -> Parents:
        """The nearest skills that both `a` and some of `others` imply."""
        common, found, edge = self.implied([a]) & self.implied(others), set(), {a}
        while common and edge:
            found |= {k for k in edge if common >> k & 1}
            edge = {parent for k in edge - found for parent in self.parents[k]}
        return self.reduced(found)

    def lineage(self, skills: Iterable[int], depth: int) -> list[int]:
        """These skills and their ancestors within `depth` steps, prerequisites first."""
        found = edge = set(skills)
        for _ in range(depth):
            edge = {parent for k in edge for parent in self.parents[k]} - found
            found = found | edge
        return sorted(found, key=self._turns.__getitem__)

    def offspring(self, k: int, depth: int) -> list[int]:
        """The descendants of `k` within `depth` steps, prerequisites first."""
        found: set[int] = set()
        edge = {k}
        for _ in range(depth):
            edge = {child for own in edge for child in self.children[own]} - found
            found |= edge
        return sorted(found, key=self._turns.__getitem__)

    def beside(self, child: int, k: int) -> list[int]:
        """The parents of `child` that are neither `k` nor its descendants."""
        return [p for p in self.parents[child] if p != k and not self.ancestors[p] >> k & 1]

    def changed(self, parents: Mapping[int, Parents]) -> Order:
        """Return the order with other parents for some skills. They must make no cycle."""
        return Order([parents.get(k, own) for k, own in enumerate(self.parents)])

    def pairs(self) -> Iterator[tuple[int, int]]:
        """The edges, prerequisites first."""
        return ((a, b) for b in self.sequence for a in sorted(self.parents[b]))

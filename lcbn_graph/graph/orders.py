"""A hierarchy that is cheap to change at a few skills, however many it has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, reduce
from graphlib import TopologicalSorter
from operator import or_

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import reduction

Parents = frozenset[int]


def bit_columns(relation: Bools) -> list[int]:
    """Each column of a relation as the bits of one number."""
    rows = np.packbits(relation.T, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


def members(mask: int) -> Iterator[int]:
    """The positions of the bits that are set."""
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


class Order:
    """Each skill's parents, of which none implies another, and its ancestors as bits."""

    def __init__(self, parents: list[Parents], ancestors: list[int]) -> None:
        self.parents = parents
        self.ancestors = ancestors

    @classmethod
    def of(cls, reach: Bools) -> Order:
        """From a transitively closed relation."""
        parents: list[list[int]] = [[] for _ in reach]
        for a, b in np.argwhere(reduction(reach)).tolist():
            parents[b].append(a)
        return cls(list(map(frozenset, parents)), bit_columns(reach))

    @cached_property
    def sequence(self) -> list[int]:
        """The skills, prerequisites first."""
        return sorted(range(len(self.parents)), key=lambda k: self.ancestors[k].bit_count())

    @property
    def edges(self) -> Bools:
        edges = np.zeros((len(self.parents),) * 2, dtype=bool)
        for k, parents in enumerate(self.parents):
            edges[list(parents), k] = True
        return edges

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for k, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(k)
        return children

    @cached_property
    def _turns(self) -> dict[int, int]:
        return {k: turn for turn, k in enumerate(self.sequence)}

    def implied(self, skills: Iterable[int]) -> int:
        """The ancestral closure of these skills, as bits."""
        return reduce(or_, (self.ancestors[k] | 1 << k for k in skills), 0)

    def reduced(self, skills: Iterable[int]) -> Parents:
        """The maximal elements of these skills: those that no other of them implies."""
        skills = list(skills)
        above = reduce(or_, (self.ancestors[k] for k in skills), 0)
        return frozenset(k for k in skills if not above >> k & 1)

    def shared(self, a: int, others: Iterable[int]) -> Parents:
        """The nearest skills that both `a` and some of `others` imply."""
        common = self.implied([a]) & self.implied(others)
        found = set()
        edge = {a}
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
            edge = {child for skill in edge for child in self.children[skill]} - found
            found |= edge
        return sorted(found, key=self._turns.__getitem__)

    def beside(self, child: int, k: int) -> list[int]:
        """The parents of `child` that are neither `k` nor its descendants."""
        return [p for p in self.parents[child] if p != k and not self.ancestors[p] >> k & 1]

    def changed(self, parents: Mapping[int, Parents]) -> Order:
        """Return the order with other parents for some skills. They must make no cycle."""
        moved = sum(1 << k for k in parents)
        other = Order([*self.parents], [*self.ancestors])
        affected = {
            k: parents.get(k, self.parents[k])
            for k, above in enumerate(self.ancestors)
            if above & moved or k in parents
        }
        for k in TopologicalSorter(affected).static_order():
            if k in affected:
                other.ancestors[k] = other.implied(affected[k])
                other.parents[k] = other.reduced(affected[k])
        return other

    def pairs(self) -> Iterator[tuple[int, int]]:
        """The edges, prerequisites first."""
        return ((a, b) for b in self.sequence for a in sorted(self.parents[b]))

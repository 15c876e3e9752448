"""The validated, array form of a hierarchy that the rest of the package computes with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from lcbn_graph.data.labels import Bools, Ints, Label, label_order, listing, plain
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.limits import MAX_GRAPH_SKILLS

FROM_FILE = "read_from_file"
"""A graph attribute. Where it is set, nodes match Q's skills despite case and spacing."""

_SMALL = 128
"""Up to this many nodes, matrix products are quicker than a walk over the nodes."""


def compose(left: Bools, right: Bools) -> Bools:
    """Boolean matrix product, through BLAS."""
    # Zeros and ones cannot be invalid, but some BLAS kernels raise that flag for unused lanes.
    with np.errstate(invalid="ignore"):
        return left.astype(np.float32) @ right.astype(np.float32) > 0


def closure(edges: Bools) -> Bools:
    """Return the transitive closure of a relation."""
    reach = edges
    while not np.array_equal(wider := reach | compose(reach, reach), reach):
        reach = wider
    return reach


def reduction(reach: Bools) -> Bools:
    """Return the covering pairs of a strict partial order."""
    return reach & ~compose(reach, reach)


def without_relation(reach: Bools, a: int, b: int) -> Bools:
    """Drop the edge from `a` to `b`, keeping every other relation."""
    looser = reach.copy()
    looser[a, b] = False
    return looser


def swapped(reach: Bools, a: int, b: int) -> Bools:
    """Put each of two skills in the place of the other."""
    order = np.arange(len(reach))
    order[[a, b]] = b, a
    return reach[order][:, order]


def check_graph(g: nx.DiGraph) -> None:
    """Refuse anything but a directed acyclic graph, naming the loop or cycle."""
    if not isinstance(g, nx.DiGraph):
        raise InputError(
            f"A hierarchy must be a networkx.DiGraph, not {type(g).__name__}. "
            "Build one with networkx.DiGraph([(prerequisite, dependent), ...])."
        )
    if loops := list(nx.nodes_with_selfloops(g)):
        raise InputError(
            f"The hierarchy has a self-loop on {listing(loops)}: a skill cannot be its own "
            "prerequisite. Remove that edge."
        )
    if not nx.is_directed_acyclic_graph(g):
        cycle = [edge[0] for edge in nx.find_cycle(g)]
        path = " -> ".join(str(node) for node in [*cycle, cycle[0]])
        raise InputError(f"The hierarchy has a cycle: {path}. Remove one of these edges.")


@dataclass(frozen=True, eq=False)
class Dag:
    """A directed acyclic graph; ``edges[a, b]`` says that `a` is a parent of `b`."""

    labels: tuple[Label, ...]
    edges: Bools

    @classmethod
    def from_graph(cls, g: nx.DiGraph, labels: Sequence[Label] | None = None) -> Dag:
        """Validate `g` and lay it out on `labels` (Q's attributes), or on its own nodes."""
        check_graph(g)
        labels = tuple(plain(label) for label in (g if labels is None else labels))
        if len(labels) > MAX_GRAPH_SKILLS:
            raise LimitError(
                f"The graph has {len(labels):,} skills, and this job takes at most "
                f"{MAX_GRAPH_SKILLS:,}. Give a part of it, such as one skill with its ancestors."
            )
        position = {label: k for k, label in enumerate(labels)}
        if unknown := [node for node in g if node not in position]:
            raise InputError(
                f"The hierarchy has skills that Q lacks: {listing(unknown)}. "
                f"Q's skills are {listing(labels)}. Correct the names or add the columns to Q."
            )
        edges = np.zeros((len(labels), len(labels)), dtype=bool)
        for a, b in g.edges():
            edges[position[a], position[b]] = True
        return cls(labels, edges)

    @classmethod
    def empty(cls, labels: Sequence[Label]) -> Dag:
        """Return the graph without edges."""
        return cls(tuple(labels), np.zeros((len(labels), len(labels)), dtype=bool))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def reach(self) -> Bools:
        """``reach[a, b]``: `a` precedes `b`, directly or not. The diagonal is false."""
        if len(self) <= _SMALL:
            return closure(self.edges)
        reach, waiting = self.edges.copy(), self.edges.sum(axis=1)
        done = np.flatnonzero(waiting == 0).tolist()
        for k in done:  # A node is done once all its children are.
            parents = np.flatnonzero(self.edges[:, k])
            reach[parents] |= reach[k]
            waiting[parents] -= 1
            done += parents[waiting[parents] == 0].tolist()
        return reach

    @cached_property
    def by_label(self) -> Ints:
        """Positions in the order of their labels."""
        return label_order(self.labels)

    @cached_property
    def order(self) -> Ints:
        """A topological order, with ties broken on labels."""
        depth = self.reach.sum(axis=0)[self.by_label]
        return self.by_label[np.argsort(depth, kind="stable")]

    def parents(self, k: int) -> Ints:
        """Positions of the parents of `k`, in the order of their labels."""
        return self.by_label[self.edges[self.by_label, k]]

    def with_edges(self, edges: Bools) -> Dag:
        """Return another graph on the same labels. The edges must be acyclic."""
        other = Dag(self.labels, edges)
        other.__dict__["by_label"] = self.by_label
        return other

    def reduced(self) -> Dag:
        """Return the graph without its redundant edges."""
        if len(self) <= _SMALL:
            return self.with_edges(reduction(self.reach))
        covers = self.edges.copy()
        for children in covers:
            children &= ~self.reach[children].any(axis=0)
        return self.with_edges(covers)

    def take(self, positions: Ints) -> Dag:
        """Return the same graph with its nodes in another order."""
        labels = tuple(self.labels[k] for k in positions)
        return Dag(labels, self.edges[np.ix_(positions, positions)])

    def pairs(self) -> list[tuple[Label, Label]]:
        """List the edges, prerequisites first."""
        found = np.argwhere(self.edges)
        turns = np.argsort(self.order)[found] if len(found) else found
        return [(self.labels[a], self.labels[b]) for a, b in found[np.lexsort(turns.T[::-1])]]

    def to_graph(self) -> nx.DiGraph:
        """Return a new NetworkX graph."""
        g = nx.DiGraph()
        g.add_nodes_from(self.labels)
        g.add_edges_from(self.pairs())
        return g

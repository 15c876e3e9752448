"""The validated, array form of a hierarchy that the rest of the package computes with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Ints, Label, label_index, label_order, listing, plain
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.gate import Gate, all_of
from lcbn_graph.graph.rules import Rule, rules_in, set_rule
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
    """Refuse anything but a directed acyclic graph with intact rules, naming the fault."""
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
        raise InputError(f"The hierarchy has a cycle: {cycle_text(g)}. Remove one of these edges.")
    rules_in(g)


def cycle_text(g: nx.DiGraph, labels: Sequence[Label] | None = None) -> str:
    """A cycle of `g` as ``a -> b -> a``. With `labels`, its nodes are positions among those."""
    cycle = [a if labels is None else labels[a] for a, _ in nx.find_cycle(g)]
    return " -> ".join(map(str, [*cycle, cycle[0]]))


@dataclass(frozen=True, eq=False)
class Dag:
    """A directed acyclic graph; ``edges[a, b]`` says that `a` is a parent of `b`."""

    labels: tuple[Label, ...]
    edges: Bools
    rules: Mapping[int, Gate] = field(default_factory=dict)
    """The gates that are no plain AND, by skill. Each reads the skill's `parents`."""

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
        gates = {
            position[skill]: gate.renamed([position[parent] for parent in parents])
            for skill, (gate, parents) in rules_in(g).items()
        }
        return cls(labels, edges).with_gates(gates)

    @classmethod
    def empty(cls, labels: Sequence[Label]) -> Dag:
        """Return the graph without edges."""
        return cls(tuple(labels), np.zeros((len(labels), len(labels)), dtype=bool))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def reach(self) -> Bools:
        """``reach[a, b]``: edges lead from `a` to `b`. The diagonal is false."""
        if len(self) <= _SMALL:
            return closure(self.edges)
        reach = self.edges.copy()
        waiting = self.edges.sum(axis=1)
        done = np.flatnonzero(waiting == 0).tolist()
        for k in done:  # A node is done once all its children are.
            parents = np.flatnonzero(self.edges[:, k])
            reach[parents] |= reach[k]
            waiting[parents] -= 1
            done += parents[waiting[parents] == 0].tolist()
        return reach

    @cached_property
    def needed(self) -> Bools:
        """``needed[a, b]``: every route to `b` passes through `a`. Without rules it is `reach`."""
        if not self.rules:
            return self.reach
        # possible[k, a]: whether k can be mastered without a.
        possible = ~np.eye(len(self), dtype=bool)
        for k in self.order.tolist():
            if len(parents := self.parents(k)):
                possible[k] &= self.gates[k].opens(possible[parents].T)
        np.fill_diagonal(possible, True)
        return ~possible.T

    @cached_property
    def gates(self) -> list[Gate]:
        """By skill. Each reads its `parents`."""
        sizes = self.edges.sum(axis=0).tolist()
        return [self.rules.get(k) or all_of(n) for k, n in enumerate(sizes)]

    @cached_property
    def optional(self) -> Bools:
        """The edges that some route does without."""
        optional = np.zeros_like(self.edges)
        for k, gate in self.rules.items():
            optional[self.parents(k), k] = ~gate.needs
        return optional

    @property
    def ruled(self) -> list[Label]:
        """The skills that have a rule."""
        return (
            [self.labels[k] for k in self.order.tolist() if k in self.rules] if self.rules else []
        )

    def optional_pairs(self) -> set[tuple[Label, Label]]:
        """The `optional` edges, by label."""
        return {(self.labels[a], self.labels[b]) for a, b in np.argwhere(self.optional)}

    def rule(self, k: int) -> Rule:
        """That of any skill, by label."""
        return Rule(self.gates[k], tuple(self.labels[a] for a in self.parents(k)))

    def open_gates(self, patterns: Bools) -> Bools:
        """Patterns by skills: whether the pattern has the parents that the skill needs."""
        is_open = ~compose(~patterns, self.edges)  # All the ANDs at once.
        for k, gate in self.rules.items():
            is_open[:, k] = gate.opens(patterns[:, self.parents(k)])
        return is_open

    @cached_property
    def by_label(self) -> Ints:
        """Positions in the order of their labels."""
        return label_order(self.labels)

    @cached_property
    def ranks(self) -> Ints:
        """Where each skill stands in the order of the labels: the way back from `by_label`."""
        return np.argsort(self.by_label)

    @cached_property
    def position(self) -> dict[Label, int]:
        """Of each label."""
        return {label: k for k, label in enumerate(self.labels)}

    @cached_property
    def order(self) -> Ints:
        """A topological order, with ties broken on labels."""
        depth = self.reach.sum(axis=0)[self.by_label]
        return self.by_label[np.argsort(depth, kind="stable")]

    def parents(self, k: int) -> Ints:
        """Positions of the parents of `k`, in the order of their labels."""
        return self.by_label[self._incoming[k]]

    @cached_property
    def _incoming(self) -> Bools:
        return np.ascontiguousarray(self.edges[self.by_label].T)

    def with_edges(self, edges: Bools, rules: Mapping[int, Gate] | None = None) -> Dag:
        """Return another graph on the same labels, with only these rules. It must be acyclic."""
        other = Dag(self.labels, edges, rules or {})
        other.__dict__["by_label"] = self.by_label
        return other

    def with_gates(self, gates: Mapping[int, Gate]) -> Dag:
        """Give some skills other gates, whose inputs are positions among all the skills."""
        if not gates:
            return self
        edges = self.edges.copy()
        rules = {k: gate for k, gate in self.rules.items() if k not in gates}
        rank = self.ranks
        for k, gate in gates.items():
            parents = sorted(gate.named, key=rank.__getitem__)
            edges[:, k] = False
            edges[parents, k] = True
            local = gate.renamed({parent: i for i, parent in enumerate(parents)})
            if not local.is_and:
                rules[k] = local
        return self.with_edges(edges, rules)

    def gate_of(self, k: int) -> Gate:
        """A skill's gate as `with_gates` takes it."""
        return self.gates[k].renamed(self.parents(k).tolist())

    def given(self, edges: Bools, held: bool) -> Dag:
        """The graph that is left if these edges always count as `held`, or never do."""
        gates = {}
        for k in self.rules:
            gates[k] = self.gate_of(k)
            for a in np.flatnonzero(edges[:, k]).tolist():
                gates[k] = gates[k].given(a, held)
        return self.with_edges(self.edges & ~edges).with_gates(gates)

    def moved(self, order: Ints) -> Dag:
        """The graph in which each skill k takes the place that skill ``order[k]`` has here."""
        new = np.argsort(order).tolist()
        gates = {new[k]: self.gate_of(k).renamed(new) for k in self.rules}
        return self.with_edges(self.edges[np.ix_(order, order)]).with_gates(gates)

    def reduced(self) -> Dag:
        """Return the graph without its redundant edges. Those of a rule all stay."""
        if len(self) <= _SMALL and not self.rules:
            return self.with_edges(reduction(self.reach))
        covers = self.edges.copy()
        for k in np.flatnonzero(self.edges.sum(axis=0) > 1).tolist():
            if k not in self.rules:
                parents = self.parents(k)
                covers[parents, k] = ~self.needed[np.ix_(parents, parents)].any(axis=1)
        return self.with_edges(covers, self.rules)

    def take(self, positions: Ints) -> Dag:
        """Return the graph on these nodes, which must include the parents that their rules name."""
        labels = tuple(self.labels[k] for k in positions)
        rules = {new: self.rules[k] for new, k in enumerate(positions) if k in self.rules}
        return Dag(labels, self.edges[np.ix_(positions, positions)], rules)

    def with_ancestors(self, skills: Bools) -> Bools:
        """Mark these skills, and all from which a path leads to one of them."""
        return np.asarray(skills | self.reach[:, skills].any(axis=1))

    def edge_list(self) -> list[tuple[int, int]]:
        """The edges as positions, prerequisites first."""
        found = np.argwhere(self.edges)
        turns = np.argsort(self.order)[found] if len(found) else found
        return [(a, b) for a, b in found[np.lexsort(turns.T[::-1])].tolist()]

    def pairs(self) -> list[tuple[Label, Label]]:
        """The same as labels."""
        return [(self.labels[a], self.labels[b]) for a, b in self.edge_list()]

    def edge_index(self, edges: Sequence[tuple[int, int]]) -> pd.MultiIndex:
        """The index of a table with a row for each of these edges."""
        ends = [label_index(self.labels[edge[end]] for edge in edges) for end in (0, 1)]
        return pd.MultiIndex.from_arrays(ends, names=["prerequisite", "dependent"])

    def to_graph(self) -> nx.DiGraph:
        """Return a new NetworkX graph."""
        g = nx.DiGraph()
        g.add_nodes_from(self.labels)
        g.add_edges_from(self.pairs())
        for k in self.rules:
            set_rule(g, self.labels[k], self.rule(k))
        return g

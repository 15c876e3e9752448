"""The mastery patterns that a hierarchy permits, and the hierarchy that patterns imply."""

from collections.abc import Iterator
from itertools import compress

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Table
from lcbn_graph.data.binary import binary_frame
from lcbn_graph.data.labels import Bools, Label, label_index, label_order, pattern_names, plain
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.dag import Dag, check_graph, compose, reduction
from lcbn_graph.graph.routes import knowledge_space_rules
from lcbn_graph.graph.rules import rules_in
from lcbn_graph.limits import MAX_LATTICE_ENTRIES, check_patterns, pattern_limit


def list_patterns(dag: Dag, limit: int | None = None) -> Bools:
    """List the patterns that the gates let through: fewest skills first, then by labels.

    Nodes are added in topological order, so no partial pattern is ever thrown away.
    """
    limit = pattern_limit(len(dag)) if limit is None else limit
    patterns = np.zeros((1, len(dag)), dtype=bool)
    for k in dag.order:
        grown = patterns[dag.gates[k].opens(patterns[:, dag.parents(k)])]
        check_patterns(len(patterns) + len(grown), limit)
        grown[:, k] = True
        patterns = np.concatenate([patterns, grown])
    lacking = np.packbits(~patterns[:, dag.by_label], axis=1)
    return patterns[np.lexsort([*lacking.T[::-1], patterns.sum(axis=1)])]


def pattern_frame(patterns: Bools, labels: tuple[Label, ...]) -> pd.DataFrame:
    """Label a table of patterns."""
    names = pattern_names(patterns, labels)
    return pd.DataFrame(patterns.astype(np.int64), index=names, columns=label_index(labels))


def implied_order(patterns: Bools) -> Bools:
    """Return the strict order in which `a` precedes `b` if `b` never occurs without `a`.

    Equal columns would give a cycle and a constant column would give edges that no pattern
    bears out, so neither yields a relation.
    """
    violated = compose(~patterns.T, patterns)
    varies = np.ptp(patterns.astype(np.int8), axis=0) > 0
    return ~violated & violated.T & varies & varies[:, None]


def permissible_patterns(g: nx.DiGraph) -> pd.DataFrame:
    """List the patterns in which every mastered skill has the prerequisites of some route.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    DataFrame
        Patterns by attributes, 0 or 1. Each row is named by the skills it has. Rows come
        fewest skills first, in an order that depends on labels alone.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.
    LimitError
        If there are too many patterns to list. `iter_patterns` has no limit.

    References
    ----------
    Leighton, J. P., Gierl, M. J. and Hunka, S. M. (2004). Journal of Educational Measurement,
    41(3), 205-237.

    Examples
    --------
    >>> list(permissible_patterns(nx.DiGraph([("a", "b")])).index)
    ['{}', '{a}', '{a, b}']
    """
    dag = Dag.from_graph(g).reduced()
    return pattern_frame(list_patterns(dag), dag.labels)


def _in_order(g: nx.DiGraph) -> list[Label]:
    """The skills as in `Dag.order`, but without a square matrix: by their numbers of ancestors."""
    sequence = list(nx.topological_sort(g))
    place = {node: k for k, node in enumerate(sequence)}
    ancestors: dict[Label, int] = {}  # As bits. Only those of nodes still to come are kept.
    depth = {}
    for node in sequence:
        above = ancestors.pop(node, 0)
        depth[node] = above.bit_count()
        for child in g.successors(node):
            ancestors[child] = ancestors.get(child, 0) | above | 1 << place[node]
    labels = [plain(node) for node in g]
    return sorted((labels[k] for k in label_order(labels)), key=depth.__getitem__)


def iter_patterns(g: nx.DiGraph) -> Iterator[frozenset[Label]]:
    """Go through the permissible patterns without holding them all.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    iterator of frozenset
        Each pattern as its set of mastered skills.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.

    Examples
    --------
    >>> next(iter_patterns(nx.empty_graph(100, create_using=nx.DiGraph)))
    frozenset()
    """
    check_graph(g)
    nodes = _in_order(g)
    needs = [frozenset(g.predecessors(node)) for node in nodes]
    rules = rules_in(g)

    def is_ready(k: int, pattern: set[Label]) -> bool:
        if nodes[k] not in rules:
            return needs[k] <= pattern
        gate, parents = rules[nodes[k]]
        return bool(gate.opens(np.array([[parent in pattern for parent in parents]]))[0])

    def walk() -> Iterator[frozenset[Label]]:
        """Depth first. A pattern is extended only by skills that come after all of its own."""
        pattern: set[Label] = set()
        added: list[int] = []
        first = 0
        yield frozenset()
        while True:
            ready = next((k for k in range(first, len(nodes)) if is_ready(k, pattern)), None)
            if ready is not None:
                added.append(ready)
                pattern.add(nodes[ready])
                first = ready + 1
                yield frozenset(pattern)
            elif added:
                first = added.pop() + 1
                pattern.remove(nodes[first - 1])
            else:
                return

    return walk()


def pattern_lattice(g: nx.DiGraph) -> nx.DiGraph:
    """Return the lattice of the permissible patterns. Without rules it is distributive.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    networkx.DiGraph
        Nodes are frozensets of mastered skills. An edge adds one skill, kept as its ``skill``.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.
    LimitError
        If it would take gigabytes, as for 19 skills without prerequisites.

    References
    ----------
    Birkhoff, G. (1937). Duke Mathematical Journal, 3(3), 443-454.

    Examples
    --------
    >>> pattern_lattice(nx.DiGraph([("a", "b"), ("a", "c")])).number_of_edges()
    5
    """
    dag = Dag.from_graph(g).reduced()
    patterns = list_patterns(dag)
    ready = ~patterns & dag.open_gates(patterns)  # (patterns, skills)
    if ready.sum() + patterns.sum() > MAX_LATTICE_ENTRIES:
        raise LimitError(
            f"A lattice of {len(patterns):,} patterns and {ready.sum():,} edges would take "
            "gigabytes. Take that of a subgraph, or list its nodes with lg.permissible_patterns."
        )
    sets = [frozenset(compress(dag.labels, row.tolist())) for row in patterns]
    one_copy = dict(zip(sets, sets, strict=True))
    lattice = nx.DiGraph()
    lattice.add_nodes_from(sets)
    lattice.add_edges_from(
        (pattern, one_copy[pattern | {skill}], {"skill": skill})
        for pattern, row in zip(sets, ready, strict=True)
        for skill in compress(dag.labels, row.tolist())
    )
    return lattice


def hierarchy_from_patterns(df: Table, *, routes: bool = False) -> nx.DiGraph:
    """Read a hierarchy off a table of patterns by attributes.

    `a` precedes `b` when no row has `b` without `a`. Skills with equal columns stay unordered
    between themselves, and a skill that every row has, or none, gets no edge.

    Parameters
    ----------
    df
        Patterns by skills, 0 or 1.
    routes
        Whether to give the rules that permit exactly these patterns, which must then be a
        knowledge space: closed under union, and with the empty pattern.

    Returns
    -------
    networkx.DiGraph
        The hierarchy, without the edges that others imply.

    Raises
    ------
    InputError
        If the table is empty, or holds other values; or if no acyclic rules give its patterns.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> list(hierarchy_from_patterns(pd.DataFrame({"a": [0, 1, 1], "b": [0, 0, 1]})).edges)
    [('a', 'b')]
    """
    frame = binary_frame(df, "The pattern table")
    if frame.empty:
        raise InputError("The pattern table is empty. Give at least one pattern and one skill.")
    if routes:
        return knowledge_space_rules(frame.to_numpy(dtype=bool), tuple(frame.columns)).to_graph()
    reach = implied_order(frame.to_numpy(dtype=bool))
    return Dag(tuple(frame.columns), reduction(reach)).to_graph()

"""The prerequisite relation of a hierarchy: its matrix, its roles and its distances."""

import warnings
from dataclasses import dataclass, field
from math import nan
from typing import Literal

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import check_choice
from lcbn_graph.data.labels import (
    Bools,
    Label,
    label_index,
    listing,
    loose_key,
    plain,
    same_as_text,
)
from lcbn_graph.errors import DataWarning, LimitError
from lcbn_graph.graph.dag import Dag, check_graph, closure
from lcbn_graph.graph.rules import refuse_rules, rules_in
from lcbn_graph.limits import MAX_MATRIX_SKILLS

AttributeType = Literal["ancestor", "intermediate", "leaf", "singleton"]

_TYPES: dict[tuple[bool, bool], AttributeType] = {
    (False, True): "ancestor",
    (True, True): "intermediate",
    (True, False): "leaf",
    (False, False): "singleton",
}


def reachability_matrix(g: nx.DiGraph) -> pd.DataFrame:
    """Return the prerequisite relation as a matrix.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    DataFrame
        Skills by skills: ``[a, b]`` is 1 if `a` precedes `b`, directly or not, on every route.
        The diagonal is 0.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.
    LimitError
        If it has over 12,000 skills.

    Examples
    --------
    >>> int(reachability_matrix(nx.DiGraph([("a", "b"), ("b", "c")])).loc["a", "c"])
    1
    """
    check_graph(g)
    if len(g) > MAX_MATRIX_SKILLS:
        raise LimitError(
            f"A matrix of {len(g):,} skills would take gigabytes; the limit is "
            f"{MAX_MATRIX_SKILLS:,}. networkx.ancestors gives one skill's prerequisites."
        )
    dag = Dag.from_graph(g)
    labels = label_index(dag.labels)
    return pd.DataFrame(dag.needed.astype(np.int64), labels, labels.copy(), copy=False)


def attribute_types(g: nx.DiGraph) -> dict[Label, AttributeType]:
    """Classify each skill by whether it has prerequisites and dependents.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    dict
        By skill: "ancestor" (dependents only), "intermediate" (both), "leaf" (prerequisites only)
        or "singleton" (neither).

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> attribute_types(nx.DiGraph([("a", "b")]))
    {'a': 'ancestor', 'b': 'leaf'}
    """
    check_graph(g)
    return {plain(node): _TYPES[g.in_degree(node) > 0, g.out_degree(node) > 0] for node in g}


def hierarchy_distance(g: nx.DiGraph, h: nx.DiGraph) -> int:
    """Count the ordered pairs that are prerequisites, direct or not, in just one of two graphs.

    Parameters
    ----------
    g, h
        The graphs. A node that one lacks is a singleton there. A number matches its text.

    Returns
    -------
    int
        0 exactly when both permit the same patterns. A reversed pair counts twice. See
        `compare_hierarchies` for precision and recall.

    Raises
    ------
    InputError
        If either is not a directed acyclic graph, or has alternative routes.

    Examples
    --------
    >>> hierarchy_distance(nx.DiGraph([(1, 2), (2, 3)]), nx.DiGraph([(1, 2), (1, 3)]))
    1
    """
    first, second = _on_all_nodes(g, h)
    return int((first.reach ^ second.reach).sum())


def _warn_of_unmatched(g: nx.DiGraph, h: nx.DiGraph) -> None:
    """Warn where two graphs may differ only in what they call their skills."""
    spellings = {loose_key(node): node for node in g if node not in h}
    alike = [node for node in h if node not in g and loose_key(node) in spellings]
    if alike:
        others = [spellings[loose_key(node)] for node in alike]
        problem = f"One graph has {listing(others)} and the other {listing(alike)}"
    elif len(g) and len(h) and set(g).isdisjoint(h):
        problem = f"The graphs share no skill: one has {listing(g, 3)}, the other {listing(h, 3)}"
    else:
        return
    message = f"{problem}. They count as different skills. If they are the same, label them alike."
    warnings.warn(message, DataWarning, stacklevel=4)


def _on_all_nodes(g: nx.DiGraph, h: nx.DiGraph) -> tuple[Dag, Dag]:
    check_graph(g)
    check_graph(h)
    mend = "Compare their lg.routes, or their lg.permissible_patterns."
    refuse_rules(rules_in(g) | rules_in(h), "A comparison by pairs of skills", mend)
    h = nx.relabel_nodes(h, same_as_text(h, g))
    _warn_of_unmatched(g, h)
    labels = list(dict.fromkeys([*g, *h]))
    return Dag.from_graph(g, labels), Dag.from_graph(h, labels)


@dataclass(frozen=True)
class HierarchyComparison:
    """How well one hierarchy recovers another; the result of `compare_hierarchies`.

    Attributes
    ----------
    precision
        The share of the found pairs that are true. NaN if none was found.
    recall
        The share of the true pairs that were found. NaN if there are none.
    f1
        Their harmonic mean. NaN if neither graph has a pair.
    shd
        The structural Hamming distance: pairs to add, drop or reverse. A reversal counts once.
    extra, missing
        The pairs ``(prerequisite, dependent)`` of the found graph alone, and of the true alone.
    undirected
        The edges without a direction, if a graph was an equivalence class.
    counting
        How those were counted, in words. Empty if there are none.
    """

    precision: float
    recall: float
    f1: float
    shd: int
    extra: list[tuple[Label, Label]]
    missing: list[tuple[Label, Label]]
    undirected: list[tuple[Label, Label]] = field(default_factory=list)
    counting: str = ""


_COUNTING = {
    "wrong": "Each undirected edge counts as one pair, which is right only if the other graph has "
    "it undirected too. No relation was drawn through it.",
    "right": "Each undirected edge was given the other graph's direction, unless that has none or "
    "it would close a cycle. That is a favourable reading.",
}


def _parted(g: nx.DiGraph) -> tuple[nx.DiGraph, nx.Graph]:
    """The directed edges of a graph, and the undirected ones that pgmpy's PDAG keeps both ways."""
    if not hasattr(g, "undirected_edges"):
        return g, nx.Graph()
    loose = nx.Graph([(a, b) for a, b in g.edges if g.has_edge(b, a)])
    directed = nx.empty_graph(g.nodes, nx.DiGraph)
    directed.add_edges_from(edge for edge in g.edges if not loose.has_edge(*edge))
    return directed, loose


def _oriented(dag: Dag, loose: Bools, other: Dag) -> Dag:
    """Direct the `loose` edges: first as `other` does, then by label, but never into a cycle."""
    edges = dag.edges.copy()
    rank = dag.ranks
    pairs = np.argwhere(loose & ~other.reach.T & (other.reach | (rank[:, None] < rank))).tolist()
    for a, b in sorted(pairs, key=lambda pair: (not other.reach[*pair], *rank[pair])):
        edges[(b, a) if closure(edges)[b, a] else (a, b)] = True
    return dag.with_edges(edges)


def compare_hierarchies(
    found: nx.DiGraph,
    truth: nx.DiGraph,
    *,
    direct: bool = False,
    undirected: Literal["wrong", "right"] = "wrong",
) -> HierarchyComparison:
    """Measure the precision and recall of a hierarchy against the true one.

    Parameters
    ----------
    found, truth
        The graphs. A node that one lacks is a singleton there. A number matches its text.
        Either may be an equivalence class, as the ``PDAG`` that pgmpy's searches return.
    direct
        By default the pairs are all prerequisite relations, direct or not. True compares the
        edges of the transitive reductions instead.
    undirected
        How the undirected edges of a class count. "wrong" is the usual structural distance: each is
        one error. "right" gives each the other graph's direction.

    Returns
    -------
    HierarchyComparison
        Precision, recall, F1, the structural Hamming distance, and the pairs that differ.

    Raises
    ------
    InputError
        If the directed edges of either have a cycle, or alternative routes.

    Examples
    --------
    >>> result = lg.compare_hierarchies(nx.DiGraph(["ab", "ac"]), nx.DiGraph(["ab", "bc"]))
    >>> result.precision, round(result.recall, 2), result.missing
    (1.0, 0.67, [('b', 'c')])
    """
    check_choice(undirected, tuple(_COUNTING), "undirected")
    parts = [_parted(found), _parted(truth)]
    dags = _on_all_nodes(parts[0][0], parts[1][0])
    blank = dags[0]
    loose = []
    for _, part in parts:
        part = nx.relabel_nodes(part, same_as_text(part, blank.labels))
        part.add_nodes_from(blank.labels)
        loose.append(nx.to_numpy_array(part, list(blank.labels), bool, weight=None))
    rank = blank.ranks
    once = rank[:, None] < rank
    listed = _pairs((loose[0] | loose[1]) & once, blank)
    if undirected == "right":
        first = _oriented(dags[0], loose[0], dags[1])
        dags = first, _oriented(dags[1], loose[1], first)
    claimed, true = (dag.reduced().edges if direct else dag.reach for dag in dags)
    # What is left undirected, unless the directed edges order the pair already.
    open_claimed, open_true = (
        edges & once & ~(dag.reach | dag.reach.T) for edges, dag in zip(loose, dags, strict=True)
    )
    shared = int((claimed & true).sum() + (open_claimed & open_true).sum())
    n_claimed = int(claimed.sum() + open_claimed.sum())
    n_true = int(true.sum() + open_true.sum())
    differing = (claimed ^ true) | (open_claimed ^ open_true)
    return HierarchyComparison(
        precision=shared / n_claimed if n_claimed else nan,
        recall=shared / n_true if n_true else nan,
        f1=2 * shared / (n_claimed + n_true) if n_claimed + n_true else nan,
        shd=int((differing | differing.T).sum()) // 2,
        extra=dags[0].with_edges(claimed > true).pairs() + _pairs(open_claimed > open_true, blank),
        missing=dags[1].with_edges(true > claimed).pairs()
        + _pairs(open_true > open_claimed, blank),
        undirected=listed,
        counting=_COUNTING[undirected] if listed else "",
    )


def _pairs(relation: Bools, dag: Dag) -> list[tuple[Label, Label]]:
    return dag.with_edges(relation).pairs()

"""The prerequisite relation of a hierarchy: its matrix, its roles and its distances."""

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, label_index
from lcbn_graph.graph.dag import Dag, check_graph

_TYPES = {
    (False, True): "ancestor",
    (True, True): "intermediate",
    (True, False): "leaf",
    (False, False): "singleton",
}


def reachability_matrix(g: nx.DiGraph) -> pd.DataFrame:
    """Return the 0/1 matrix whose entry ``[a, b]`` is 1 if `a` precedes `b`; zero diagonal.

    Examples
    --------
    >>> int(reachability_matrix(nx.DiGraph([("a", "b"), ("b", "c")])).loc["a", "c"])
    1
    """
    dag = Dag.from_graph(g)
    labels = label_index(dag.labels)
    return pd.DataFrame(dag.reach.astype(np.int64), index=labels, columns=labels.copy())


def attribute_types(g: nx.DiGraph) -> dict[Label, str]:
    """Call each attribute an ancestor, an intermediate, a leaf or a singleton.

    Examples
    --------
    >>> attribute_types(nx.DiGraph([("a", "b")]))
    {'a': 'ancestor', 'b': 'leaf'}
    """
    check_graph(g)
    return {node: _TYPES[g.in_degree(node) > 0, g.out_degree(node) > 0] for node in g}


def hierarchy_distance(g: nx.DiGraph, h: nx.DiGraph) -> int:
    """Count the ordered pairs that are prerequisites, direct or not, in just one of two graphs.

    The distance is 0 exactly when both permit the same patterns. A reversed pair counts twice,
    and a node that one graph lacks is a singleton there.

    Examples
    --------
    >>> hierarchy_distance(nx.DiGraph([(1, 2), (2, 3)]), nx.DiGraph([(1, 2), (1, 3)]))
    1
    """
    check_graph(g)
    check_graph(h)
    labels = list(dict.fromkeys([*g, *h]))
    return int((Dag.from_graph(g, labels).reach ^ Dag.from_graph(h, labels).reach).sum())

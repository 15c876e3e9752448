"""The Q-matrix under a hierarchy: validation, its sparse and dense forms, and Gamma."""

import warnings
from collections import defaultdict
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Table
from lcbn_graph.data.binary import graded_frame
from lcbn_graph.data.labels import (
    Bools,
    Label,
    check_unique,
    label_index,
    label_key,
    listing,
    pattern_names,
    respellings,
)
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.graph.dag import Dag, check_graph, compose
from lcbn_graph.graph.levels import HIGHEST_LEVEL, level_edges, levels_by_skill, with_level_columns
from lcbn_graph.graph.patterns import list_patterns
from lcbn_graph.graph.rules import needing, rules_in, set_rule
from lcbn_graph.limits import pattern_limit


def check_q(q: Any, unmeasured_ok: bool = False) -> pd.DataFrame:
    """Return Q as a new DataFrame of 0 and 1, with a column for each level, or refuse it."""
    return _measured(with_level_columns(_entries(q)), unmeasured_ok)


def _entries(q: Any) -> pd.DataFrame:
    frame = graded_frame(q, "Q", HIGHEST_LEVEL)
    if frame.empty:
        raise InputError(f"Q has shape {frame.shape}. It needs at least one item and one skill.")
    check_unique(frame.index, "Q: item labels")
    for axis, what in zip(frame.axes, ("an item", "a skill"), strict=True):
        if label_index(axis).hasnans:
            raise InputError(
                f"Q has {what} without a label. pandas reads the name NA as missing: use "
                "lg.read_q, or keep_default_na=False."
            )
    needs = frame.to_numpy(dtype=bool)
    if not needs.any(axis=1).all():
        raise InputError(
            f"In Q, these items need no skill: {listing(frame.index[~needs.any(axis=1)])}. "
            "Mark at least one skill for each, or remove the item."
        )
    frame.index = label_index(frame.index, frame.index.name)
    frame.columns = label_index(frame.columns, frame.columns.name)
    return frame


def _measured(frame: pd.DataFrame, unmeasured_ok: bool) -> pd.DataFrame:
    if not unmeasured_ok and len(idle := frame.columns[~frame.to_numpy(dtype=bool).any(axis=0)]):
        levels = levels_by_skill(list(frame.columns))
        if skipped := [skill for skill in idle if len(levels.get(skill, ())) > 1]:
            raise InputError(
                f"In Q, no item asks for level 1 of {listing(skipped)}, though some ask for a "
                "higher one. Number the levels from 1."
            )
        raise InputError(
            f"In Q, no item measures these skills: {listing(idle)}. Add an item for each, or "
            "remove the skill."
        )
    return frame


def _positional_skills(g: nx.DiGraph, n_skills: int) -> list[Label]:
    """Name the columns of a bare Q after the nodes of `g`."""
    nodes = list(g)
    if set(nodes) <= set(range(n_skills)):
        return list(range(n_skills))
    if len(nodes) != n_skills:
        raise InputError(
            f"Q has {n_skills} unlabelled columns but the hierarchy has {len(nodes)} skills "
            f"({listing(nodes)}). Give Q as a DataFrame with the skills as column labels."
        )
    if all(isinstance(node, Integral) for node in nodes):
        return sorted(nodes)
    if nodes != sorted(nodes, key=label_key):
        message = (
            f"Q has no labels, so its columns are read in the graph's node order: "
            f"{listing(nodes)}. Give Q as a DataFrame to match by label."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    return nodes


def check_design(q: Any, g: nx.DiGraph, unmeasured_ok: bool = False) -> tuple[pd.DataFrame, Dag]:
    """Validate Q and a hierarchy together. The graph comes back in Q's column order.

    It gains an edge from each level of a skill to the next.
    """
    frame = _entries(q := labelled(q))
    check_graph(g)
    if not isinstance(q, pd.DataFrame):
        frame.columns = label_index(_positional_skills(g, frame.shape[1]))
    frame = _measured(with_level_columns(frame), unmeasured_ok)
    if spelled := respellings(g, frame.columns):
        g = nx.relabel_nodes(g, spelled)
    if chains := level_edges(frame.columns):
        rules = rules_in(g)
        g = nx.DiGraph(g)
        g.add_edges_from(chains)
        for lower, higher in chains:
            if higher in rules:
                set_rule(g, higher, needing(lower).joined(rules[higher]))
    return frame, Dag.from_graph(g, list(frame.columns))


def sparse_rows(needs: Bools, reach: Bools) -> Bools:
    """Clear each skill that another skill of the same row implies."""
    return needs & ~compose(needs, reach.T)


def dense_rows(needs: Bools, reach: Bools) -> Bools:
    """Set each skill that a skill of the same row implies."""
    return needs | compose(needs, reach.T)


def covered(needs: Bools, patterns: Bools) -> Bools:
    """Items by patterns: whether the pattern has every skill that the item needs."""
    return ~compose(needs, ~patterns.T)


def sparsify(q: Table, g: nx.DiGraph) -> pd.DataFrame:
    """Clear ``q[j, k]`` wherever item `j` also needs a skill that cannot be had without `k`.

    Parameters
    ----------
    q
        The Q-matrix: items by skills.
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    DataFrame
        The sparsified Q, which under DINA gives the same model.

    Raises
    ------
    InputError
        If Q or the graph cannot be used, or their skills do not match.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> sparsify([[1, 1]], nx.DiGraph([(0, 1)])).to_numpy().tolist()
    [[0, 1]]
    """
    frame, dag = check_design(q, g, unmeasured_ok=True)
    rows = sparse_rows(frame.to_numpy(dtype=bool), dag.needed)
    return pd.DataFrame(rows.astype(np.int64), index=frame.index, columns=frame.columns)


def densify(q: Table, g: nx.DiGraph) -> pd.DataFrame:
    """Set ``q[j, k]`` wherever item `j` needs a skill that cannot be had without `k`.

    Parameters
    ----------
    q
        The Q-matrix: items by skills.
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    DataFrame
        The densified Q, which under DINA gives the same model.

    Raises
    ------
    InputError
        If Q or the graph cannot be used, or their skills do not match.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> densify([[0, 1]], nx.DiGraph([(0, 1)])).to_numpy().tolist()
    [[1, 1]]
    """
    frame, dag = check_design(q, g, unmeasured_ok=True)
    rows = dense_rows(frame.to_numpy(dtype=bool), dag.needed)
    return pd.DataFrame(rows.astype(np.int64), index=frame.index, columns=frame.columns)


def gamma_matrix(q: Table, g: nx.DiGraph) -> pd.DataFrame:
    """Return the ideal responses: 1 where a pattern has all of an item's skills.

    Parameters
    ----------
    q
        The Q-matrix: items by skills.
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    DataFrame
        Items by patterns. The columns are the rows of `permissible_patterns`, in the same order.

    Raises
    ------
    InputError
        If Q or the graph cannot be used, or their skills do not match.
    LimitError
        If there are too many patterns to list.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> gamma_matrix([[1, 0], [0, 1]], nx.DiGraph([(0, 1)])).to_numpy().tolist()
    [[0, 1, 1], [0, 0, 1]]
    """
    frame, dag = check_design(q, g, unmeasured_ok=True)
    patterns = list_patterns(dag.reduced(), pattern_limit(max(frame.shape)))
    gamma = covered(frame.to_numpy(dtype=bool), patterns).astype(np.int64)
    return pd.DataFrame(gamma, index=frame.index, columns=pattern_names(patterns, dag.labels))


def equal_columns(matrix: Bools, among: Bools) -> list[list[int]]:
    """Group the columns marked in `among` that are equal, leaving out those that stand alone."""
    groups = defaultdict(list)
    for k in np.flatnonzero(among).tolist():
        groups[matrix[:, k].tobytes()].append(k)
    return [group for group in groups.values() if len(group) > 1]

"""What a user knows of a hierarchy beforehand, read from the forms in which `fit` takes it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.labels import (
    Bools,
    Floats,
    Label,
    label_index,
    label_key,
    listing,
    plain,
    respellings,
)
from lcbn_graph.data.other_frames import labelled, with_all_columns
from lcbn_graph.data.titles import EARLIER, LATER, SKILL, TIER, Role, two_columns
from lcbn_graph.errors import InputError
from lcbn_graph.graph.dag import Dag, closure, cycle_text
from lcbn_graph.graph.levels import first_levels, level_edges
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.graph.rules import refuse_rules, rules_in, set_rule
from lcbn_graph.search.constraints import Constraints

_NUMBERED_TIER = Role("tiers", TIER.titles[0] + r"\d+")


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _snapshot(value: Any) -> Any:
    """A copy that can be read again, whatever becomes of the original."""
    if isinstance(value, nx.Graph):  # A view holds its whole graph, and attributes may be anything.
        bare = nx.DiGraph() if value.is_directed() else nx.Graph()
        bare.add_nodes_from(value)
        bare.add_edges_from(value.edges())
        for skill, rule in rules_in(value).items() if value.is_directed() else ():
            set_rule(bare, skill, rule)
        return bare
    if hasattr(value, "shape"):
        return deepcopy(value)
    if isinstance(value, Mapping) and not isinstance(value, Set):  # An edge view is both.
        return dict(value)
    if _is_list(value):
        return [tuple(part) if _is_list(part) else part for part in value]
    return value


def graph_on(graph: nx.DiGraph, dag: Dag, what: str) -> Dag:
    """A user's graph on the skills of `dag`, in the order of their labels. Levels form chains."""
    if not isinstance(graph, nx.DiGraph):
        raise InputError(f"{what} must be a networkx.DiGraph, not {type(graph).__name__}.")
    identity = pd.DataFrame(np.eye(len(dag), dtype=int), columns=label_index(dag.labels))
    return check_design(identity, graph)[1].take(dag.by_label)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What the user knows of the hierarchy, in the forms that `fit` takes."""

    required: Any = None
    forbidden: Any = None
    tiers: Any = None
    start: Any = None

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, _snapshot(value))


def _positions(named: Iterable[Label], labels: Sequence[Label], what: str) -> list[int]:
    position = {label: k for k, label in enumerate(labels)}
    named = list(named)
    position |= {text: position[label] for text, label in respellings(named, labels).items()}
    if unknown := [name for name in named if _is_unknown(name, position)]:
        raise InputError(
            f"{what} names {listing(unknown)}, which Q lacks. Q's skills are {listing(labels)}."
        )
    return [position[name] for name in named]


def _is_unknown(name: Any, position: dict[Label, int]) -> bool:
    try:
        return name not in position
    except TypeError:
        return True


def _table_pairs(pairs: Any, labels: Sequence[Label], what: str) -> list[tuple[Label, Label]]:
    """The pairs in a table of edges, or in an adjacency matrix whose rows precede its columns."""
    table = labelled(pairs)
    square = set(table.index) == set(table.columns) <= set(labels)
    if (
        square
        and not isinstance(table.columns, pd.RangeIndex)
        and table.isin([0, 1]).all(axis=None)
    ):
        return [(table.index[a], table.columns[b]) for a, b in np.argwhere(table.to_numpy())]
    table = with_all_columns(pairs)
    if not (ends := two_columns(table.columns, EARLIER, LATER)):
        raise InputError(
            f"{what} has the columns {listing(table.columns)}. It must hold (a, b) pairs of "
            "skills, in the columns prerequisite and dependent."
        )
    return list(zip(*(table.iloc[:, end] for end in ends), strict=True))


def _table_tiers(table: pd.DataFrame) -> list[list[Label]]:
    """The tiers in the columns skill and tier, or in a numbered column for each."""
    if len(_NUMBERED_TIER.among(table.columns)) == table.shape[1]:
        return [list(table[title].dropna()) for title in sorted(table.columns, key=label_key)]
    ends = two_columns(table.columns, SKILL, TIER) if TIER.among(table.columns) else None
    if not ends or not pd.api.types.is_numeric_dtype(table.iloc[:, ends[1]]):
        raise InputError(
            "A table of tiers needs the columns skill and tier, with tiers as numbers."
        )
    skills, numbers = (table.iloc[:, end] for end in ends)
    return [list(tier) for _, tier in skills.groupby(numbers.to_numpy())]


def _relation(pairs: Any, labels: Sequence[Label], what: str) -> Bools:
    relation = np.zeros((len(labels), len(labels)), dtype=bool)
    if isinstance(pairs, nx.DiGraph):
        refuse_rules(rules_in(pairs), f"A list of {what} relations", "Give pairs of skills.")
        pairs = pairs.edges()
    elif isinstance(labelled(pairs), pd.DataFrame):
        pairs = _table_pairs(pairs, labels, what)
    else:
        pairs = labelled(pairs)
    if pairs is None:
        return relation
    if isinstance(pairs, nx.Graph) or not _is_list(pairs):
        raise InputError(f"{what} must be a list of (a, b) pairs or a networkx.DiGraph.")
    for pair in pairs:
        if not _is_list(pair) or len(ends := list(pair)) != 2:
            raise InputError(f"{what} must hold (a, b) pairs of skills, not {plain(pair)!r}.")
        relation[tuple(_positions(ends, labels, what))] = True
    return relation


def _tier_numbers(tiers: Any, labels: Sequence[Label]) -> Floats:
    """Each skill's tier, counted from 1, or NaN."""
    numbers = np.full(len(labels), np.nan)
    if tiers is None:
        return numbers
    if isinstance(tiers := with_all_columns(tiers), pd.DataFrame):
        tiers = _table_tiers(tiers)
    if not _is_list(tiers) or not all(map(_is_list, tiers := list(tiers))):
        raise InputError("tiers must be lists of skills, earliest first, as [['a'], ['b', 'c']].")
    for number, tier in enumerate(tiers, 1):
        for k in _positions(tier, labels, "tiers"):
            if numbers[k] < number:
                raise InputError(
                    f"Skill {labels[k]!r} is in tier {numbers[k]:.0f} and in tier {number}. "
                    "Keep it in one."
                )
            numbers[k] = number
    return numbers


def _route(edges: Bools, a: int, b: int, labels: Sequence[Label]) -> str:
    return " -> ".join(str(labels[k]) for k in nx.shortest_path(nx.DiGraph(edges), a, b))


def check_constraints(
    required: Any, forbidden: Any, tiers: Any, labels: Sequence[Label], hierarchy: Dag | None = None
) -> Constraints:
    """Read the constraints. Refuse those that contradict each other, or a given `hierarchy`.

    A skill's levels are required to form a chain. In a tier or a forbidden pair, the skill's own
    label stands for all its levels.
    """
    edges = _relation(required, labels, "required")
    barred = _relation(forbidden, labels, "forbidden")
    tier = _tier_numbers(tiers, labels)
    skill = first_levels(labels)
    edges |= _relation(level_edges(labels), labels, "levels")
    widened = barred[skill] | barred[:, skill] | barred[np.ix_(skill, skill)]
    barred |= widened & (skill[:, None] != skill)
    tier = np.where(np.isnan(tier), tier[skill], tier)
    reach = closure(edges)
    if reach.diagonal().any():
        raise InputError(
            f"The required relations form a cycle: {cycle_text(nx.DiGraph(edges), labels)}. "
            "Remove one of them."
        )
    backwards = tier[:, None] > tier
    graphs = {"The required relations have": edges}
    if hierarchy is not None:
        graphs["The given hierarchy has"] = hierarchy.edges
        if len(faults := np.argwhere(edges & ~hierarchy.needed)):
            a, b = faults[0]
            raise InputError(
                f"{labels[a]} -> {labels[b]} is required, but the given hierarchy lacks it. "
                "Add it there, or leave the hierarchy to be learned."
            )
    for lead, graph in graphs.items():
        if len(faults := np.argwhere(closure(graph) & (barred | backwards))):
            a, b = faults[0]
            why = (
                f"{labels[a]} -> {labels[b]} is forbidden"
                if barred[a, b]
                else f"{labels[a]!r} is in tier {tier[a]:.0f}, after {labels[b]!r} in tier "
                f"{tier[b]:.0f}"
            )
            raise InputError(
                f"{lead} {_route(graph, a, b, labels)}, but {why}. Drop one of the two."
            )
    return Constraints(reach, barred | backwards)

"""Items to add so that a design becomes identifiable."""

import warnings
from itertools import count, islice
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from identifiability.checking import check_time_limit
from identifiability.conditions.booklets import linked
from identifiability.conditions.gamma import conjunctive_order
from identifiability.conditions.q_theorems import items_needed, tied_roots
from identifiability.conditions.theorems import IDENTIFIABLE, apply_theorems
from identifiability.design import Design, read_design, unit_rows
from identifiability.repairs.covering import CoveringProblem
from identifiability.verdict import TIME_LIMIT
from lcbn_graph.data.arguments import (
    Booklets,
    MeasurementName,
    Measurements,
    Numbers,
    PartialCredit,
    Table,
    check_count,
)
from lcbn_graph.data.labels import Bools, Label, label_index
from lcbn_graph.errors import InputError, LCBNWarning
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import level_edges, with_level_entries
from lcbn_graph.graph.qmatrix import sparse_rows
from lcbn_graph.model.item_models import item_model_named
from lcbn_graph.model.measurement import Measurement

ITEMS_PER_SKILL = 3
"""What Theorem S.1 asks for each skill: one item in S1, one in S2 and one outside both."""


class RepairWarning(LCBNWarning):
    """A repair works, but a smaller one may exist."""


def _for_theorem_1(design: Design, cap: int, time_limit: float) -> tuple[Bools, bool]:
    """Condition A forces one item for each skill that lacks its own. The rest is a covering."""
    dag = design.dag
    lacking = unit_rows(design.sparse).sum(axis=0) == 0
    forced = np.eye(len(dag), dtype=bool)[lacking]
    complete = _extended(design, forced)
    short = np.maximum(items_needed(dag) - complete.sparse.sum(axis=0), 0)
    rows, proven = CoveringProblem(dag, short, tied_roots(complete), cap).fewest(time_limit)
    return np.vstack([forced, rows]), proven


def _for_theorem_s1(design: Design) -> tuple[Bools, bool]:
    """A* and B* take three items of each skill's own, and C* that one of them names it alone."""
    oriented, pure = conjunctive_order(design), unit_rows(design.needs).sum(axis=0)
    single_skill = (
        unit_rows(sparse_rows(design.needs, oriented[0])).sum(axis=0) if oriented else pure
    )
    copies = np.maximum(ITEMS_PER_SKILL - single_skill, pure == 0)
    return np.eye(len(design.dag), dtype=bool).repeat(copies, axis=0), oriented is not None


def _for_one_form(design: Design, dina: bool, cap: int, time_limit: float) -> tuple[Bools, bool]:
    if design.is_dina:
        # Under any other rule, Theorem 1 applies only while every item names a single skill.
        return _for_theorem_1(design, cap if dina else 1, time_limit)
    return _for_theorem_s1(design)


def _new_labels(taken: tuple[Label, ...], size: int) -> pd.Index:
    names = (name for i in count(1) if (name := f"new{i}") not in taken)
    return label_index(islice(names, size))


def _extended(design: Design, rows: Bools) -> Design:
    """The design with DINA items added to every booklet."""
    q = design.measurement.q
    added = pd.DataFrame(rows, _new_labels(design.measurement.items, len(rows)), q.columns)
    kinds = design.measurement.kinds + ["dina"] * len(rows)
    shown = np.ones(len(rows), dtype=bool)
    booklets = {name: np.append(mask, shown) for name, mask in (design.booklets or {}).items()}
    return Design(Measurement(pd.concat([q, added]), kinds), design.dag, booklets or None)


def _for_booklets(design: Design, dina: bool, cap: int, time_limit: float) -> tuple[Bools, bool]:
    """Repair the booklet that needs least, then link the other booklets to it."""
    options, alone = [], np.eye(len(design.dag), dtype=bool)
    for mask in design.masks:
        form = design.only(mask, together=True)
        rows, _ = _for_one_form(form, dina, cap, time_limit / len(design.masks))
        for _ in alone:
            whole = _extended(design, rows)
            unlinked = ~linked(whole, np.append(mask, np.ones(len(rows), dtype=bool)))
            if not unlinked.any():
                break
            unused = ~unit_rows(rows).any(axis=0)
            rows = np.vstack(
                [rows, alone[np.argmax(unused * (1 + whole.dense[unlinked].sum(axis=0)))]]
            )
        options.append(rows)
    best = min(options, key=len)
    return best, len(best) <= 1


def _repair(unsorted: Design, measurement: Any, cap: int | None, time_limit: float) -> pd.DataFrame:
    design, size = unsorted.only(np.any(unsorted.masks, axis=0)).in_label_order(), len(unsorted.dag)
    cap = size if cap is None else check_count(cap, "max_attributes_per_item")
    time_limit = check_time_limit(time_limit)
    kinds = (
        [item_model_named(measurement).kind]
        if isinstance(measurement, str)
        else unsorted.measurement.kinds
    )
    rows, proven = np.zeros((0, size), dtype=bool), True
    if not len(design.needs) or apply_theorems(design, True, time_limit).verdict != IDENTIFIABLE:
        method = _for_one_form if design.booklets is None else _for_booklets
        rows, proven = method(design, set(kinds) == {"dina"}, cap, time_limit)
    if not proven:
        message = f"These {len(rows)} items make the design identifiable, but fewer might do."
        warnings.warn(message, RepairWarning, stacklevel=3)
    q = unsorted.measurement.q
    labels = _new_labels(unsorted.measurement.items, len(rows)).rename(q.index.name)
    added = pd.DataFrame(
        rows[:, np.argsort(unsorted.dag.by_label)].astype(np.int64), labels, q.columns
    )
    added.attrs["minimal"] = proven
    return added


def repair(
    q: Table,
    g: nx.DiGraph | None = None,
    measurement: Measurements = "dina",
    max_attributes_per_item: int | None = None,
    *,
    booklets: Booklets | None = None,
    time_limit: float = TIME_LIMIT,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
) -> pd.DataFrame:
    """Find the fewest rows to add to Q for the verdict "identifiable".

    For items with steps, the rows make the first steps identifiable by themselves.

    Parameters
    ----------
    q, g, measurement, partial_credit, points
        The design, as in `check`.
    max_attributes_per_item
        The most skills that a new item may need. By default any number.
    booklets
        As in `check`. The new items go into every booklet.
    time_limit
        Seconds for the solver that looks for a smaller repair.

    Returns
    -------
    DataFrame
        The new items by skills. Its ``attrs["minimal"]`` says whether the minimum is proven.

    Raises
    ------
    InputError
        If the design or an option cannot be used.

    Warns
    -----
    RepairWarning
        If fewer items might do.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> repair([[1, 0], [1, 0], [0, 1]], nx.DiGraph([(0, 1)])).to_numpy().tolist()
    [[0, 1]]
    """
    design = read_design(q, g, measurement, booklets, partial_credit, points)
    added = _repair(design.first_steps(), measurement, max_attributes_per_item, time_limit)
    # Rows come in the form of the user's Q, which may have one column for all of a skill's levels.
    expanded = level_edges(added.columns) and not level_edges(getattr(q, "columns", ()))
    return with_level_entries(added) if expanded else added


def minimal_design(
    g: nx.DiGraph,
    measurement: MeasurementName = "dina",
    max_attributes_per_item: int | None = None,
    *,
    time_limit: float = TIME_LIMIT,
) -> pd.DataFrame:
    """Find a Q with the fewest items that make a bare hierarchy identifiable.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.
    measurement
        The items' measurement model.
    max_attributes_per_item, time_limit
        As in `repair`.

    Returns
    -------
    DataFrame
        Items by skills.

    Raises
    ------
    InputError
        If `g` is empty, or not a directed acyclic graph.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> len(minimal_design(nx.path_graph(5, create_using=nx.DiGraph)))
    7
    """
    dag, kind = Dag.from_graph(g).reduced(), item_model_named(measurement).kind
    if not len(dag):
        raise InputError("The hierarchy has no skills. Add them as nodes.")
    empty = pd.DataFrame(np.zeros((0, len(dag)), dtype=np.int64), columns=label_index(dag.labels))
    q = _repair(Design(Measurement(empty), dag), kind, max_attributes_per_item, time_limit)
    q.index = label_index((f"item{j + 1}" for j in range(len(q))), "item")
    return q

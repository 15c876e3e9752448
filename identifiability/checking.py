"""`check` and `critical_items`."""

from functools import partial
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from identifiability.conditions.theorems import (
    GENERIC,
    IDENTIFIABLE,
    NOT_IDENTIFIABLE,
    VERDICTS,
    apply_theorems,
)
from identifiability.design import Design, read_design
from identifiability.report import Report
from identifiability.steps import report_on_steps
from identifiability.verdict import TIME_LIMIT, Assessment
from lcbn_graph.data.arguments import (
    Booklets,
    Measurements,
    Numbers,
    PartialCredit,
    Seed,
    Table,
    check_seed,
)
from lcbn_graph.data.labels import Bools, Label, label_order, listing
from lcbn_graph.data.steps import rows_by_item
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import InputError
from lcbn_graph.model.lcbn import LCBN


def check_time_limit(time_limit: Any) -> float:
    """Refuse anything but a number of seconds."""
    if not isinstance(time_limit, Real) or not float(time_limit) >= 0:
        raise InputError(f"time_limit must be a number of seconds, not {time_limit!r}.")
    return float(time_limit)


def _report(design: Design, q_known: bool, time_limit: float, seed: int) -> Report:
    judge = partial(_report_on_items, q_known=q_known, time_limit=time_limit, seed=seed)
    return (
        report_on_steps(design, judge(design), judge, q_known, seed)
        if design.steps
        else judge(design)
    )


def _report_on_items(design: Design, q_known: bool, time_limit: float, seed: int) -> Report:
    notes = []
    shown = np.any(design.masks, axis=0)
    if not shown.all():
        notes.append(
            f"These items are in no booklet and are left out: {listing(design.items(~shown))}."
        )
    unsorted = design.only(shown)
    design, witness = unsorted.in_label_order(), None
    found = Assessment(design, q_known, time_limit, seed)
    if found.witness:
        back = (
            np.argsort(label_order(unsorted.measurement.items)),
            np.argsort(unsorted.dag.by_label),
        )
        witness = LCBN(found.witness.first.take(*back)), LCBN(found.witness.second.take(*back))
    if found.conclusion.note:
        notes.append(found.conclusion.note)
    if witness and (source := found.conclusion.source):
        notes.append(f"The conditions of {source} hold, but the witness overrules it.")
    return Report(
        found.verdict,
        found.reason(),
        {theorem.name: theorem for theorem in found.conclusion.theorems},
        found.rank,
        design.dag.with_edges(found.untestable_edges()).pairs(),
        [(design.dag.labels[a], design.dag.labels[b]) for a, b in found.swaps],
        witness,
        tuple(notes),
        found.given_hierarchy,
        found.added.deciding_items(),
        found.search,
    )


def check(
    q: Table,
    g: nx.DiGraph | None = None,
    measurement: Measurements = "dina",
    q_known: bool = True,
    *,
    booklets: Booklets | None = None,
    time_limit: float = TIME_LIMIT,
    seed: Seed = 0,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
) -> Report:
    """Decide whether a test can recover the parameters of an LCBN, before it has any data.

    Parameters
    ----------
    q, g
        The Q-matrix and the hierarchy. None means no prerequisites.
    measurement
        A name, or one per item.
    q_known
        False asks whether Q could be recovered too.
    booklets
        Which items are shown together: lists of items, a mapping from booklet to such a list,
        or a 0/1 DataFrame of items by booklets.
    time_limit
        Seconds for each call of the solver that looks for the sets S1 and S2, and for the
        search for a distant equivalent. That search also stops after a fixed amount of work.
    seed
        For the rank test's random points, the witness and the search.
    partial_credit, points
        As in `LCBN.build`. Only "steps" bears on the verdict.

    Returns
    -------
    Report
        The verdict with its reason, each theorem's conditions, and any counterexample.

    Raises
    ------
    InputError
        If the design or an option cannot be used.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> chain = nx.DiGraph([(0, 1)])
    >>> check([[1, 0], [0, 1]] * 2, chain).verdict
    'identifiable'
    >>> check([[1, 0], [1, 0], [0, 1]], chain).rank.unidentified
    [('t', 1), ('slip', 2)]
    """
    design = read_design(q, g, measurement, booklets, partial_credit, points)
    time_limit, seed = check_time_limit(time_limit), check_seed(seed)
    with one_blas_thread():
        return _report(design, bool(q_known), time_limit, seed)


def _critical_with_steps(design: Design, time_limit: float) -> list[Label]:
    """An item is lost with all its steps."""

    def level(lost: list[Label]) -> int:
        kept = design.only(~design.measurement.q.index.isin(lost))
        return VERDICTS.index(_report(kept, True, time_limit, 0).verdict) if len(kept.needs) else -1

    if VERDICTS[whole := level([])] == NOT_IDENTIFIABLE:
        return []
    return [j for j, rows in rows_by_item(design.measurement.items).items() if level(rows) < whole]


def critical_items(
    q: Table,
    g: nx.DiGraph | None = None,
    measurement: Measurements = "dina",
    *,
    booklets: Booklets | None = None,
    time_limit: float = TIME_LIMIT,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
) -> list[Label]:
    """List the items whose loss would make the verdict of `check` worse.

    Parameters
    ----------
    q, g, measurement, booklets, time_limit, partial_credit, points
        As in `check`.

    Returns
    -------
    list
        The items' labels. It is empty for a design that is not identifiable as it is.

    Raises
    ------
    InputError
        If the design or an option cannot be used.

    Examples
    --------
    >>> critical_items([[1, 0], [1, 0], [1, 0], [0, 1], [0, 1]], nx.DiGraph([(0, 1)]))
    [3, 4]
    """
    design = read_design(q, g, measurement, booklets, partial_credit, points)
    design, time_limit = design.only(np.any(design.masks, axis=0)), check_time_limit(time_limit)
    if design.steps:
        with one_blas_thread():
            return _critical_with_steps(design, time_limit)

    def level(kept: Bools, theorems_only: bool) -> int:
        reduced = design.only(kept).in_label_order()
        if theorems_only:
            return VERDICTS.index(apply_theorems(reduced, True, time_limit).verdict)
        return VERDICTS.index(Assessment(reduced, True, time_limit, 0).verdict)

    with one_blas_thread():
        items = np.arange(len(design.needs))
        whole = level(items >= 0, False)
        if VERDICTS[whole] == NOT_IDENTIFIABLE:
            return []
        # A verdict that a theorem gave stands exactly as long as a theorem gives it.
        by_theorem = VERDICTS[whole] in (IDENTIFIABLE, GENERIC)
        kinds = np.unique(design.measurement.kinds, return_inverse=True)[1]
        traits = np.column_stack([design.needs, kinds, *design.masks])
        _, first, alike = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        worse = [len(items) == 1 or level(items != j, by_theorem) < whole for j in first]
    return design.items(np.array(worse)[alike.ravel()])

"""Several rows for one answer, or for one student."""

import re
import shlex

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints, counted, listing
from lcbn_graph.data.times import time_orders
from lcbn_graph.data.titles import ATTEMPT, STEP, TIME
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import is_number
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.responses.frames import Scores
from lcbn_graph.io.tables.responses.table import Layout, Table

_STRAY_CONFLICTS = 1e-4
"""Up to this share of answers may conflict, and be left out, before the user must choose."""
_LEAST_RISE = 0.05
_CLEAR_Z = 3.0
"""Students improve if their last attempts beat their first by so much, and by so many errors."""


def _is_sorted(order: Ints, groups: Ints) -> bool:
    """Whether each group's rows stand in this order already, so that the rows can decide."""
    return not (pd.Series(order).groupby(groups).diff() < 0).any()


def _sort_keys(layout: Layout, rows: Grid, groups: Ints, columns: list[int]) -> dict[int, Ints]:
    """For each of the `columns` that holds numbers or times, the place of each row."""
    keys = {}
    for k in columns:
        title = layout.header[k]
        named = k in layout.roles
        at, words = pd.factorize(rows.cells[:, k])
        texts = list(rows.words[words])
        if not named and title.lower() == "time" and all(map(is_number, texts)):
            continue  # More often it is how long an answer took.
        orders = [order[at] for order in time_orders(texts)]
        if len({np.lexsort([order, groups]).tobytes() for order in orders}) == 1:
            keys[k] = orders[0]
        elif named or (orders and not any(_is_sorted(order, groups) for order in orders)):
            raise InputError(
                f"{rows.name}: {title!r} does not give the attempts a clear order, with times such "
                f"as {listing(texts[:2])}. Write every time as 2026-03-01 09:30, or as a number"
                + ("." if named else f"; or go by the rows, with --ignore {shlex.quote(title)}.")
            )
    return keys


def _in_order(table: Table, layout: Layout, rows: Grid, groups: Ints) -> Ints:
    """Sort the rows of each group, and warn of any column that could sort them otherwise."""
    header = layout.header
    unused = [k for k in layout.free if rows.varies(k, groups)]
    clocks = [k for k in unused if re.match(r"\d\d?:", rows.row(0)[k])]
    # The attempts' numbers come first, then dates, then times of day.
    times = sorted(TIME.among(header, unused), key=clocks.__contains__)
    columns = layout.named(table.options.time_column) or ATTEMPT.among(header, unused) + times
    keys = _sort_keys(layout, rows, groups, columns)
    order = np.lexsort([*reversed(keys.values()), groups])
    tied = together = np.diff(groups[order]) == 0
    rivals = []
    for k, key in keys.items():
        steps = np.diff(key[order])
        tied = tied & (steps == 0)
        if (steps[together] < 0).any() and not (table.options.time_column or k in clocks):
            rivals.append(k)
    rivals += [k for k in unused if k not in keys and np.diff(rows.cells[order, k])[tied].any()]
    layout.assign(TIME.what, keys)
    used = ", ".join([*(repr(header[k]) for k in keys), *(["the rows"] if tied.any() else [])])
    log.info("%s: attempts are in the order of %s.", rows.name, used)
    if rivals:
        warn(
            f"{rows.name}: the attempts were taken in the order of {used}, but they also differ in "
            f"{listing(header[k] for k in rivals)}. If that gives their order, name it with "
            "--time-column, with times as 2026-03-01 09:30; if not, with --ignore."
        )
    return order


def _check_steps(layout: Layout, rows: Grid, pairs: Ints, item: int) -> None:
    """Rows for the steps of a problem are no attempts at it."""
    header = layout.header
    for k in STEP.among(header, layout.free):
        if rows.varies(k, pairs):
            both = " ".join(f"--item-column {shlex.quote(header[c])}" for c in (item, k))
            raise InputError(
                f"{rows.name}: a student's rows for one item differ in {header[k]!r}. If each is "
                f"an item, use {both}. If they are attempts, use --ignore {shlex.quote(header[k])}."
            )


def repeated(groups: Ints) -> Ints:
    """The rows whose group has another."""
    ordered = np.sort(groups)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(pd.Series(groups).isin(twice)) if len(twice) else twice


def _improvement(scores: Scores, pairs: Ints, students: Ints) -> list[float] | None:
    """The mean first and last scores of ordered attempts, if the last are clearly higher."""
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))
    ends = np.append(starts[1:], len(pairs)) - 1
    first, last = (scores[at[ends > starts]].astype(float) for at in (starts, ends))
    rises = np.bincount(students[starts[ends > starts]], last - first)  # Students are the units.
    if rises.sum() > max(_LEAST_RISE * len(first), _CLEAR_Z * np.linalg.norm(rises)):
        return [float(first.mean()), float(last.mean())]
    return None


def surplus_attempts(
    table: Table, layout: Layout, body: Grid, groups: Ints, rows: Ints, attempt: str
) -> Ints:
    """Those of the repeated `rows` that are not their group's first, or its last."""
    if not len(rows):
        warn(f"{body.name} repeats no answer, so --attempt had nothing to choose from.")
        return rows
    return _surplus(
        body, groups, rows[_in_order(table, layout, body.rows(rows), groups[rows])], attempt
    )


def _surplus(body: Grid, groups: Ints, rows: Ints, attempt: str) -> Ints:
    surplus = rows[pd.Series(groups[rows]).duplicated(attempt).to_numpy()]
    left_out = counted(len(surplus), "row")
    log.info("%s: kept each %s attempt, and left out %s.", body.name, attempt, left_out)
    return surplus


def surplus_answers(
    table: Table, layout: Layout, body: Grid, pairs: Ints, scores: Scores, who: list[int]
) -> Ints:
    """The rows to drop so that each of the `pairs` of student and item has one answer.

    `who` are the columns of the student and, last, the item.
    """
    attempt = table.options.attempt
    if not len(rows := repeated(pairs)):
        return surplus_attempts(table, layout, body, pairs, rows, attempt) if attempt else rows
    _check_steps(layout, body.rows(rows), pairs[rows], who[-1])
    blank = rows[np.isnan(scores[rows])]
    rows = rows[~np.isnan(scores[rows])]
    first = pd.Series(scores[rows]).groupby(pairs[rows]).transform("first").to_numpy()
    differing = rows[scores[rows] != first]
    if attempt and len(differing):
        rows = rows[_in_order(table, layout, body.rows(rows), pairs[rows])]
        students = body.rows(rows).kinds(who[:-1])
        layout.improvement = _improvement(scores[rows], pairs[rows], students)
        return np.r_[blank, _surplus(body, pairs, rows, attempt)]
    unsettled = np.isin(pairs[rows], pairs[differing])
    surplus = rows[pd.Series(pairs[rows]).duplicated().to_numpy() | unsettled]
    if len(differing):
        i = differing[0]
        count = len(set(pairs[differing].tolist()))
        *student, item = (body.row(i)[k] for k in who)
        place = (
            f"{body.where(i)} repeats student {', '.join(map(repr, student))} on item {item!r} of "
            f"row {body.lines[rows[np.argmax(pairs[rows] == pairs[i])]]} with another score"
        )
        mend = "Choose with --attempt first or --attempt last"
        if count > _STRAY_CONFLICTS * len(body):
            raise InputError(
                f"{place}. The IDs are from {layout.titles(who[:-1])}. {mend}; or, if these are "
                "separate occasions, add the column that tells them apart as a second --id-column, "
                "or use lcbn growth."
            )
        warn(f"{place}. {counted(count, 'such answer')} in all count as missing. {mend}.")
    if agreeing := len(surplus) - int(unsettled.sum()):
        log.info("%s: merged %s that repeat an answer.", body.name, counted(agreeing, "row"))
    return np.r_[blank, surplus]

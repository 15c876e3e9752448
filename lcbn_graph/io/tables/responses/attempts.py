"""Several rows for one answer, or for one student."""

import re
import shlex
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints, counted, listing
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, is_number
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.tables.responses.columns import (
    ATTEMPT_NAMES,
    STEP_NAMES,
    TIME_NAMES,
    called,
    named_columns,
    several,
)
from lcbn_graph.io.tables.responses.frames import Scores
from lcbn_graph.io.tables.responses.table import Table

_STRAY_CONFLICTS = 1e-4
"""Up to this share of answers may conflict, and be left out, before the user must choose."""
_LEAST_RISE, _CLEAR_Z = 0.05, 3.0
"""Students improve if their last attempts beat their first by so much, and by so many errors."""


def check_attempt(attempt: str | None) -> None:
    """Refuse an unknown rule."""
    if attempt not in (None, "first", "last"):
        raise InputError(f"attempt must be 'first' or 'last', not {attempt!r}.")


def _moments(texts: Any, numbers_too: bool) -> Any:
    """Numbers or times, if every text is one and can be read in just one order."""
    if all(map(is_number, texts)):
        return np.array(list(map(code, texts))) if numbers_too else None
    plain = pd.Series(texts).str.replace(
        r"\s*(UTC|GMT|[A-Z]{1,2}[SD]T)([+-][\d:]+)?$", "", regex=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That pandas had to work out the format.
        readings = [pd.to_datetime(plain, errors="coerce", utc=True, format="ISO8601")]
        if readings[0].isna().any():
            orders = (False,) if plain.str.match(r"\d{4}\D").all() else (False, True)
            readings = [
                pd.to_datetime(plain, errors="coerce", utc=True, dayfirst=d) for d in orders
            ]
    ranks = [times.rank().to_numpy() for times in readings if times.notna().all()]
    return ranks[0] if ranks and np.array_equal(ranks[0], ranks[-1]) else None


def _unused(table: Table, rows: Grid, groups: Ints) -> list[int]:
    """The columns without a role that tell the rows of some group apart."""
    free = (k for k in range(rows.width) if k not in table.account.roles)
    return [k for k in free if rows.varies(k, groups)]


def _sort_keys(table: Table, header: list[str], rows: Grid, unused: list[int]) -> dict[int, Any]:
    """By column, the strongest first: the attempts' numbers, the dates, the times of day."""
    named = named_columns(header, several(table.roles.time), rows)
    keys = {}
    for k in named or called(header, ATTEMPT_NAMES, unused) + called(header, TIME_NAMES, unused):
        at, words = pd.factorize(rows.cells[:, k])
        # A number under "time" is more often how long an answer took.
        moments = _moments(rows.words[words], bool(named) or header[k].lower() != "time")
        if moments is not None:
            keys[k] = moments[at]
        elif named:
            raise InputError(
                f"{rows.name}: {header[k]!r} does not give the attempts a clear order. Write every "
                "time as 2026-03-01 09:30, or as a number."
            )
    return keys if named else dict(sorted(keys.items(), key=lambda key: _is_clock(rows, key[0])))


def _is_clock(rows: Grid, k: int) -> bool:
    return re.match(r"\d\d?:", rows.row(0)[k]) is not None


def _in_order(table: Table, header: list[str], rows: Grid, groups: Ints) -> Ints:
    """Sort the rows of each group, and warn of any column that could sort them otherwise."""
    unused = _unused(table, rows, groups)
    keys = _sort_keys(table, header, rows, unused)
    order = np.lexsort([*reversed(keys.values()), groups])
    tied = together = np.diff(groups[order]) == 0
    rivals = []
    for k, key in keys.items():
        steps = np.diff(key[order])
        tied = tied & (steps == 0)
        if (steps[together] < 0).any() and not (table.roles.time or _is_clock(rows, k)):
            rivals.append(k)
    rivals += [k for k in unused if k not in keys and np.diff(rows.cells[order, k])[tied].any()]
    table.account.assign("order of attempts", keys)
    used = ", ".join([*(repr(header[k]) for k in keys), *(["the rows"] if tied.any() else [])])
    log.info("%s: attempts are in the order of %s.", rows.name, used)
    if rivals:
        warn(
            f"{rows.name}: the attempts were taken in the order of {used}, but they also differ in "
            f"{listing(header[k] for k in rivals)}. If that gives their order, name it with "
            "--time-column, with times as 2026-03-01 09:30; if not, with --ignore."
        )
    return order


def _check_steps(table: Table, header: list[str], rows: Grid, pairs: Ints, item: int) -> None:
    """Rows for the steps of a problem are no attempts at it."""
    for k in called(header, STEP_NAMES, range(len(header))):
        if k not in table.account.roles and rows.varies(k, pairs):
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
    table: Table, header: list[str], body: Grid, groups: Ints, rows: Ints, attempt: str
) -> Ints:
    """Those of the repeated `rows` that are not their group's first, or its last."""
    if not len(rows):
        warn(f"{body.name} repeats no answer, so --attempt had nothing to choose from.")
        return rows
    return _surplus(
        body, groups, rows[_in_order(table, header, body.rows(rows), groups[rows])], attempt
    )


def _surplus(body: Grid, groups: Ints, rows: Ints, attempt: str) -> Ints:
    surplus = rows[pd.Series(groups[rows]).duplicated(attempt).to_numpy()]
    left_out = counted(len(surplus), "row")
    log.info("%s: kept each %s attempt, and left out %s.", body.name, attempt, left_out)
    return surplus


def surplus_answers(
    table: Table,
    header: list[str],
    body: Grid,
    pairs: Ints,
    scores: Scores,
    attempt: str | None,
    who: list[int],
) -> Ints:
    """The rows to drop so that each of the `pairs` of student and item has one answer.

    `who` are the columns of the student and, last, the item.
    """
    if not len(rows := repeated(pairs)):
        return surplus_attempts(table, header, body, pairs, rows, attempt) if attempt else rows
    _check_steps(table, header, body.rows(rows), pairs[rows], who[-1])
    blank, rows = rows[np.isnan(scores[rows])], rows[~np.isnan(scores[rows])]
    first = pd.Series(scores[rows]).groupby(pairs[rows]).transform("first").to_numpy()
    differing = rows[scores[rows] != first]
    if attempt and len(differing):
        rows = rows[_in_order(table, header, body.rows(rows), pairs[rows])]
        students = body.rows(rows).kinds(who[:-1])
        table.account.improvement = _improvement(scores[rows], pairs[rows], students)
        return np.r_[blank, _surplus(body, pairs, rows, attempt)]
    unsettled = np.isin(pairs[rows], pairs[differing])
    surplus = rows[pd.Series(pairs[rows]).duplicated().to_numpy() | unsettled]
    if len(differing):
        i, count = differing[0], len(set(pairs[differing].tolist()))
        *student, item = (body.row(i)[k] for k in who)
        place = (
            f"{body.where(i)} repeats student {', '.join(map(repr, student))} on item {item!r} of "
            f"row {body.lines[rows[np.argmax(pairs[rows] == pairs[i])]]} with another score"
        )
        mend = "Choose with --attempt first or --attempt last"
        if count > _STRAY_CONFLICTS * len(body):
            raise InputError(
                f"{place}. {mend}; or, if these are separate occasions, add the column that tells "
                "them apart as a second --id-column."
            )
        warn(f"{place}. {counted(count, 'such answer')} in all count as missing. {mend}.")
    if agreeing := len(surplus) - int(unsettled.sum()):
        log.info("%s: merged %s that repeat an answer.", body.name, counted(agreeing, "row"))
    return np.r_[blank, surplus]

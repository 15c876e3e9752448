"""Several rows for one answer, or for one student."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints, counted
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.io.formats.cells import code, is_number
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.tables.responses.columns import ATTEMPT_NAMES, TIME_NAMES, called
from lcbn_graph.io.tables.responses.frames import Scores

_STRAY_CONFLICTS = 1e-4
"""Up to this share of answers may conflict, and be left out, before the user must choose."""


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


def _order(header: list[str], rows: Grid) -> list[Any]:
    """Sort keys, the weakest first: the times, then the attempts' numbers."""
    keys, used, everything = [], list[str](), range(len(header))
    for names in (TIME_NAMES, ATTEMPT_NAMES):
        for k in called(header, names, everything):
            at, words = pd.factorize(rows.cells[:, k])
            # A number under "time" is more often how long an answer took.
            moments = _moments(rows.words[words], header[k].lower() != "time")
            if moments is not None:
                keys.append(moments[at])
                used.insert(0, repr(header[k]))
                break
    if not keys and (unread := called(header, TIME_NAMES, everything)):
        message = (
            f"{rows.name}: {header[unread[0]]!r} does not give the attempts a clear order, so they "
            "were taken in the order of the rows. Write times as 2026-03-01 09:30."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    log.info("%s: attempts are in the order of %s.", rows.name, ", ".join(used) or "the rows")
    return keys


def repeated(groups: Ints) -> Ints:
    """The rows whose group has another."""
    ordered = np.sort(groups)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.flatnonzero(pd.Series(groups).isin(twice)) if len(twice) else twice


def surplus_attempts(header: list[str], body: Grid, groups: Ints, rows: Ints, attempt: str) -> Ints:
    """Those of the repeated `rows` that are not their group's first, or its last."""
    rows = rows[np.lexsort([*_order(header, body.rows(rows)), groups[rows]])]
    surplus = rows[pd.Series(groups[rows]).duplicated(attempt).to_numpy()]
    message = (
        f"{body.name}: kept each {attempt} attempt, and left out {counted(len(surplus), 'row')}."
    )
    log.info("%s", message)
    return surplus


def surplus_answers(
    header: list[str], body: Grid, pairs: Ints, scores: Scores, attempt: str | None, who: list[int]
) -> Ints:
    """The rows to drop so that each of the `pairs` of student and item has one answer.

    `who` are the columns of the student and, last, the item.
    """
    if not len(rows := repeated(pairs)):
        return rows
    blank, rows = rows[np.isnan(scores[rows])], rows[~np.isnan(scores[rows])]
    first = pd.Series(scores[rows]).groupby(pairs[rows]).transform("first").to_numpy()
    differing = rows[scores[rows] != first]
    if attempt and len(differing):
        return np.r_[blank, surplus_attempts(header, body, pairs, rows, attempt)]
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
        message = f"{place}. {counted(count, 'such answer')} in all count as missing. {mend}."
        warnings.warn(message, DataWarning, stacklevel=2)
    if agreeing := len(surplus) - int(unsettled.sum()):
        log.info("%s: merged %s that repeat an answer.", body.name, counted(agreeing, "row"))
    return np.r_[blank, surplus]

"""The students of a response file: who they are, and their weights and counts."""

import re

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Ints, first_true
from lcbn_graph.data.titles import (
    COUNT,
    STUDENT,
    is_background,
    keyword,
)
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, decimal_mark, is_absent, numbers
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.responses.table import IGNORED, Layout, Options
from lcbn_graph.io.tables.roles import Columns, several

_MEND = (
    "Give each student an ID of their own, name another column or a second one with --id-column, "
    "keep one row with --attempt first or last, or number the students with --no-ids."
)
SHARED = re.compile("(name|subject)$")
_ROW_LABELS = re.compile(r"|x|v1|unnamed0|index|row(name)?s?|no|nr|\w*(id|name)|login")
_MOST_STUDENTS_A_ROW = 2**40
"""Past this, sums of counts would no longer be exact."""


def student_columns(table: Columns, repeated: bool) -> list[int]:
    """The columns that are titled as IDs, the plainest first, if they can be IDs.

    Where students are `repeated` over the rows, a column that never repeats only numbers those.
    Elsewhere students may still share a name or a school subject, which then is no ID.
    """
    titled = STUDENT.among(
        table.header, (k for k in range(table.body.width) if table.roles.get(k, IGNORED) == IGNORED)
    )
    body = table.body.filled() if titled else table.body
    titled = [k for k in titled if body.cells[:, k].any()]
    if repeated:
        return [k for k in titled if not body.is_unique(k)]
    return [k for k in titled if not SHARED.search(keyword(table.header[k])) or body.is_unique(k)]


def _leading_labels(layout: Layout) -> list[int]:
    """A first column of distinct labels, which serves as the IDs if no title does."""
    body = layout.body.filled()
    for k in layout.free[:1]:
        title = layout.header[k]
        if (k and title) or is_background(title) or COUNT.fits(title):
            break
        numbers = [
            value for value in map(code, body.sample().column(k)) if isinstance(value, float)
        ]
        if body.cells[:, k].all() and body.is_unique(k) and all(map(float.is_integer, numbers)):
            if not _ROW_LABELS.fullmatch(keyword(title)):
                warn(
                    f"{body.name}: {title!r} was taken as the student IDs, as it comes first "
                    "and never repeats. Confirm that with --id-column, or use --no-ids."
                )
            return [k]
    return []


def id_columns(layout: Layout, options: Options) -> list[int]:
    """The columns that tell the rows' students apart, and last that of any occasions."""
    ids = layout.named([*options.ids, *several(options.occasion_column)])
    if ids or (options.id_column is False and layout.item is None):
        return ids
    if layout.student is not None:
        ids = [layout.student]
    elif any(layout.header):
        again = student_columns(layout, repeated=True) if options.attempt else []
        again = [k for k in again if not SHARED.search(keyword(layout.header[k]))]
        ids = again[:1] or student_columns(layout, False)[:1] or _leading_labels(layout)
    return layout.assign(STUDENT.what, ids)


def student_numbers(body: Grid, ids: list[int], what: str = "names no student") -> Ints:
    """Number each row's student, in the order of their first rows."""
    body.check_calculated(ids)
    for k in ids:
        if (i := first_true(body.cells[:, k] == 0)) is not None:
            raise InputError(f"{body.where(i)} {what}. Fill it in, or use --skip-rows.")
    return body.kinds(ids)


def first_rows(student: Ints) -> Ints:
    """Where each of `student_numbers` first stands."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(student), prepend=-1))


def student_index(header: list[str], body: Grid, ids: list[int]) -> pd.Index:
    """The IDs of a table that has one row a student."""
    if not ids:
        return pd.RangeIndex(1, len(body) + 1, name="student")
    mend = f"The IDs are from {Columns(header, body).titles(ids)}. {_MEND}"
    if len(ids) == 1:
        return pd.Index(body.labels(ids[0], "student ID", mend), name=header[ids[0]] or "student")
    student = student_numbers(body, ids, "has no student ID")
    if (i := first_true(student != np.arange(len(body)))) is not None:
        repeated_id = tuple(body.row(i)[k] for k in ids)
        raise InputError(
            f"{body.where(i)} repeats the student ID {repeated_id} of row "
            f"{body.lines[student[i]]}. {mend}"
        )
    levels = [body.words[body.cells[:, k]] for k in ids]
    return pd.MultiIndex.from_arrays(levels, names=[header[k] for k in ids])


def amounts(body: Grid, name: str, k: int, decimal: str | None, what: str) -> Floats:
    """A column of weights or counts, as `what` says."""
    body.check_calculated([k])
    at, words = pd.factorize(body.cells[:, k])
    texts = body.words[words]
    plain = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)
    # A workbook's numbers have a point, whatever mark its text cells use.
    settled = decimal == "." or not body.separator or (decimal is None and body.separator != ";")
    if not (settled and np.isfinite(plain).all() and decimal in (None, ".", ",")):
        typed = np.isfinite(plain) & (not body.separator)
        point = decimal_mark(
            texts[~typed], decimal, body.separator, f"{body.name}, column {name!r}"
        )
        plain = np.where(typed, plain, np.array(numbers(list(texts), point), dtype=float))
    else:
        plain = texts.astype(float)  # Python's conversion rounds correctly, and pandas' may not.
    values = plain[at]
    problems = {"not a number": ~np.isfinite(values), "negative": values < 0}
    if what == "count":
        problems["not a whole number"] = np.floor(values) != values
        problems["too large"] = values > _MOST_STUDENTS_A_ROW
    if (i := first_true(np.any(list(problems.values()), axis=0))) is not None:
        text = body.row(i)[k]
        problem = "missing" if is_absent(text) else next(p for p, bad in problems.items() if bad[i])
        raise InputError(
            f"{body.where(i, name)}: the {what} {text!r} is {problem}. Give every "
            f"{'row' if what == 'count' else 'student'} a {what} of 0 or more."
        )
    return values

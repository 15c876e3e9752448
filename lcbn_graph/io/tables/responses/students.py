"""The students of a response file: their IDs, sampling weights and counts."""

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Ints, first_true
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import decimal_mark, is_absent, numbers
from lcbn_graph.io.formats.grid import Grid

_MEND = (
    "Give each student an ID of their own, name another column or a second one with --id-column, "
    "keep one row with --attempt first or last, or number the students with --no-ids."
)
_MOST_STUDENTS_A_ROW = 2**40
"""Past this, sums of counts would no longer be exact."""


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
    if len(ids) == 1:
        return pd.Index(body.labels(ids[0], "student ID", _MEND), name=header[ids[0]] or "student")
    student = student_numbers(body, ids, "has no student ID")
    if (i := first_true(student != np.arange(len(body)))) is not None:
        repeated_id = tuple(body.row(i)[k] for k in ids)
        raise InputError(
            f"{body.where(i)} repeats the student ID {repeated_id} of row "
            f"{body.lines[student[i]]}. {_MEND}"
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

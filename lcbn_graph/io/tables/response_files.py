"""Reading responses and sampling weights."""

import functools
import shlex
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Floats, counted, label_index
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.formats.cells import bit, clean, code, decimal_mark, is_absent, keyword, numbers
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.formats.workbooks import Sheet
from lcbn_graph.io.tables.columns import Layout, Roles, named_column
from lcbn_graph.io.tables.frames import sparse_frame
from lcbn_graph.io.tables.layouts import find_layout
from lcbn_graph.io.tables.long_form import pivot

_UNKNOWN = 2
_KEY_ROWS = {"answerkey", "pointspossible", "maxscore", "maxpoints", "correctanswer"}


@dataclass(frozen=True, eq=False)
class ResponseData:
    """What a response file holds."""

    responses: pd.DataFrame
    weights: pd.Series | None
    titles: list[str] | None
    """The names of the columns that served for Q's items, if they were matched by position."""
    counts: pd.Series | None = None
    """How many students each row stands for."""


def _scorer(missing: Any, recode: Mapping[Any, int] | None) -> Callable[[str], int]:
    def key(value: Any) -> float | str:
        text = clean(str(value))
        return "" if is_absent(text) else code(text)

    given = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    chosen = {key(value): MISSING for value in given if value is not None}
    for value, score in (recode or {}).items():
        if (
            score not in (0, 1)
            or chosen.setdefault(key("" if value == "blank" else value), int(score)) != score
        ):
            raise InputError(
                f"The code {value!r} must be recoded to 0 or to 1, or be missing, and only one of "
                "them."
            )

    def score_of(text: str) -> int:
        usual = MISSING if is_absent(text) else bit(text)
        return chosen.get(key(text), _UNKNOWN if usual is None else usual)

    return score_of


def _scores(
    header: list[str], scorer: Callable[[str], int], body: Grid, columns: list[int]
) -> Codes:
    codes = np.column_stack([body.read(k, scorer, np.int8) for k in columns])
    if not (codes == _UNKNOWN).any():
        return codes
    i, k = divmod(int((codes == _UNKNOWN).argmax()), len(columns))
    cells = [body.row(i)[column] for column in columns]
    word = shlex.quote(cells[k])
    mend = (
        f"If it means no answer, use --missing {word}. To score it, use --recode {word}=0 or "
        f"--recode {word}=1 (in Python: missing= and recode=)."
    )
    if not (codes == 0).any():
        mend += " No cell holds 0; if 1 means wrong, add --recode 1=0."
    if len(columns) > 2 and (codes[i] == _UNKNOWN).all() and len(set(cells)) > len(cells) / 2:
        mend = "The whole row holds no answers. If it is a second header or a summary, remove it."
    place = body.where(i, header[columns[k]] or columns[k] + 1)
    raise InputError(f"{place}: {cells[k]!r} is not 0, 1 or empty. {mend}")


def _weights(body: Grid, name: str, k: int, decimal: str | None) -> Floats:
    at, words = pd.factorize(body.cells[:, k])
    texts = [body.words[word] for word in words]
    point = decimal_mark(
        texts, decimal if body.separator else ".", body.separator, f"{body.name}, column {name!r}"
    )
    values = np.array(numbers(texts, point), dtype=float)[at]
    for i in np.flatnonzero(~np.isfinite(values) | (values < 0))[:1]:
        text = body.row(i)[k]
        problem = "missing" if is_absent(text) else "negative" if values[i] < 0 else "not a number"
        raise InputError(
            f"{body.where(i, name)}: the weight {text!r} is {problem}. Give every student a "
            "weight of 0 or more."
        )
    return values


def _student_rows(layout: Layout) -> Grid:
    """The rows that are students. Without IDs a row of bare separators is one, to keep count."""
    body, filled = layout.body, np.flatnonzero(layout.body.cells.any(axis=1))
    if layout.item is not None:
        return body
    numbered = layout.student is None and layout.weight is None and len(filled)
    body = body.rows(slice(filled[-1] + 1)) if numbered else body.filled()
    for i in reversed(range(min(len(body), 3))):
        if labels := [text for text in body.row(i) if keyword(text) in _KEY_ROWS or text == "KEY"]:
            message = f"{body.where(i)} is called {labels[0]!r}, so it was not taken as a student."
            warnings.warn(message, DataWarning, stacklevel=4)
            body = body.rows(np.arange(len(body)) != i)
    return body.without_totals(list(layout.columns.values()))


def read_response_data(
    path: FilePath,
    q: Any,
    roles: Roles,
    *,
    missing: Any = (),
    recode: Mapping[Any, int] | None = None,
    partial: bool = False,
    sheet: Sheet = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sparse: bool = False,
) -> ResponseData:
    """Read responses and weights in one pass."""
    q, scorer = None if q is None else check_q(q, unmeasured_ok=True), _scorer(missing, recode)
    grid = as_grid(open_source(path, sheet, encoding, () if q is None else q.index), path)
    if roles.counts:
        roles = replace(roles, ignored=(*roles.ignored, roles.counts))
    layout = find_layout(grid, q, roles, partial)
    header, body = layout.header, _student_rows(layout)
    if not len(body):
        raise InputError(f"{path} has a header but no students.")
    found = layout.columns if layout.item is None else dict.fromkeys(body.column(layout.item))
    items = label_index(found if q is None else q.index)
    scores, weights = functools.partial(_scores, header, scorer), None
    if layout.weight is not None:
        weights = _weights(body, header[layout.weight], layout.weight, decimal)
    if layout.item is None:
        codes = np.full((len(body), len(items)), MISSING, dtype=np.int8)
        present = {
            j: layout.columns[item] for j, item in enumerate(items) if item in layout.columns
        }
        codes[:, list(present)] = scores(body, list(present.values()))
        who, what = np.nonzero(codes != MISSING)
        given = codes[who, what]
    else:
        (who, what, given), student = pivot(layout, body, items, scores, partial)
        first = np.unique(student, return_index=True)[1]
        if weights is not None:
            for i in np.flatnonzero(weights != weights[first][student])[:1]:
                raise InputError(
                    f"{body.where(i)} gives its student another weight than before. Keep one "
                    "weight a student."
                )
            weights = weights[first]
        body = body.rows(first)

    students: pd.Index = pd.RangeIndex(1, len(body) + 1, name="student")
    if layout.student is not None:
        mend = (
            "Give each student an ID of their own, choose another column with --id-column, or "
            "number the students with --no-ids."
        )
        students = label_index(
            body.labels(layout.student, "student ID", mend), header[layout.student] or "student"
        )
    who, what, given = (part[given != MISSING] for part in (who, what, given))
    _tell(layout, what, given, (len(students), len(items)))
    if sparse:
        table = sparse_frame(who, what, given.astype(float), students, items)
    else:
        dense = np.full((len(students), len(items)), np.nan)
        dense[who, what] = given
        table = pd.DataFrame(dense, students, items, copy=False)
    counts = None
    if (k := named_column(header, roles.counts, body)) is not None:
        counts = pd.Series(_weights(body, header[k], k, decimal), students, name="count")
        for i in np.flatnonzero(counts % 1)[:1]:
            raise InputError(f"{body.where(i, header[k])}: a count must be a whole number.")
    return ResponseData(
        table,
        None if weights is None else pd.Series(weights, students, name="weight"),
        [header[k] for k in layout.columns.values()]
        if layout.by_position and any(header)
        else None,
        None if counts is None else counts.astype(np.int64),
    )


def _tell(layout: Layout, what: Any, codes: Codes, shape: tuple[int, int]) -> None:
    header, name = layout.header, layout.body.name

    def title(k: int) -> str:
        return repr(header[k]) if header[k] else f"unnamed column {k + 1}"

    facts = [
        counted(shape[0], "student"),
        f"{counted(len(np.unique(what)), 'item')} with answers",
        f"{1 - len(codes) / (shape[0] * shape[1]):.0%} of cells empty",
        *["items matched to Q by position"] * layout.by_position,
        *["students numbered from 1"] * (layout.student is None),
    ]
    roles = {
        "IDs": layout.student,
        "items": layout.item,
        "scores": layout.score,
        "weights": layout.weight,
    }
    facts += [f"{role} from {title(k)}" for role, k in roles.items() if k is not None]
    log.info("%s: %s.", name, ", ".join(facts))
    used = {*roles.values(), *layout.columns.values()}
    others = (k for k in range(len(header)) if k not in used)
    if left := [title(k) for k in others if header[k] or layout.body.cells[:, k].any()]:
        more = f" and {len(left) - 30} more" if left[30:] else ""
        log.info("%s: columns left out: %s%s.", name, ", ".join(left[:30]), more)
    if np.count_nonzero(codes == 1) >= 10 and not (codes == 0).any():
        message = (
            f"{name} has no wrong answer at all. If a blank means wrong, use --recode blank=0; "
            "if 1 does, use --recode 1=0."
        )
        warnings.warn(message, DataWarning, stacklevel=4)


def read_responses(
    path: FilePath,
    q: Any = None,
    *,
    missing: Any = (),
    recode: Mapping[Any, int] | None = None,
    id_column: str | bool | None = None,
    item_column: str | None = None,
    score_column: str | None = None,
    partial: bool = False,
    sheet: Sheet = None,
    encoding: str | None = None,
    sparse: bool = False,
) -> pd.DataFrame:
    """Read responses, in wide or long form, as students by Q's items: 0, 1 or NaN.

    Parameters
    ----------
    q
        Names the items. Without it, as for `discover`, each column of 0 and 1 is an item.
    missing
        Codes that mean no answer, such as ``[9, 99]``.
    recode
        Codes to score as 0 or 1, such as ``{2: 1, 1: 0}`` for partial credit, or
        ``{"blank": 0}`` if an empty cell is a wrong answer.
    id_column
        The column of student IDs. By default it is found; False numbers the students from 1.
    item_column, score_column
        For long form, where they cannot be found.
    partial
        Whether items of Q may be absent from the file, as when scoring a shorter test.
    sheet, encoding
        As in `read_q`.
    sparse
        Whether the columns are sparse arrays, which hold only the answers given.
    """
    roles = Roles(id_column, item_column, score_column)
    return read_response_data(
        path,
        q,
        roles,
        missing=missing,
        recode=recode,
        partial=partial,
        sheet=sheet,
        encoding=encoding,
        sparse=sparse,
    ).responses


def read_weights(
    path: FilePath,
    q: Any,
    column: str,
    *,
    id_column: str | bool | None = None,
    item_column: str | None = None,
    score_column: str | None = None,
    **options: Any,
) -> pd.Series:
    """Read sampling weights from a `column` of a response file, by student.

    Pass the options that `read_responses` needed. ``decimal=","`` or ``"."`` settles a number
    such as 1,234.
    """
    weights = read_response_data(
        path, q, Roles(id_column, item_column, score_column, str(column)), **options
    ).weights
    assert weights is not None
    return weights

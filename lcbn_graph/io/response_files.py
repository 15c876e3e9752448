"""Reading responses and sampling weights."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.errors import InputError
from lcbn_graph.graph.binary import MISSING
from lcbn_graph.graph.labels import Floats, label_index, listing, match_labels
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.cells import bit, clean, code, decimal_mark, is_absent, numbers
from lcbn_graph.io.grid import Grid, log
from lcbn_graph.io.layouts import Layout, Roles, find_layout
from lcbn_graph.io.sources import FilePath, as_grid, open_source
from lcbn_graph.io.workbooks import Sheet
from lcbn_graph.model.answers import Codes

_UNKNOWN = 2


@dataclass(frozen=True, eq=False)
class Survey:
    """What a response file holds."""

    responses: pd.DataFrame
    weights: pd.Series | None
    titles: list[str] | None
    """The names of the columns that served for Q's items, if they were matched by position."""


def _scorer(missing: Any, recode: Mapping[Any, int] | None) -> Callable[[str], int]:
    given = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    chosen = {code(clean(str(value))): MISSING for value in given if value is not None}
    for value, score in (recode or {}).items():
        if score not in (0, 1) or chosen.setdefault(code(clean(str(value))), int(score)) != score:
            raise InputError(
                f"The code {value!r} must be recoded to 0 or to 1, or be missing, and only one of "
                "them."
            )

    def score_of(text: str) -> int:
        usual = MISSING if is_absent(text) else bit(text)
        return chosen.get(code(text), _UNKNOWN if usual is None else usual)

    return score_of


def _scores(
    body: Grid, header: list[str], columns: list[int], scorer: Callable[[str], int]
) -> Codes:
    codes = np.column_stack([body.read(k, scorer, np.int8) for k in columns])
    if (codes == _UNKNOWN).any():
        i, k = np.unravel_index((codes == _UNKNOWN).argmax(), codes.shape)
        text = body.row(int(i))[columns[k]]
        raise InputError(
            f"{body.where(int(i), header[columns[k]] or columns[k] + 1)}: {text!r} is not 0, 1 or "
            "empty. If it means "
            f"no answer, use --missing {text}. To score it, use --recode {text}=0 or --recode "
            f"{text}=1. "
            "(In Python: missing= and recode=.)"
        )
    return codes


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
    if layout.student is not None:
        return layout.body.filled().without_totals(layout.student)
    filled = np.flatnonzero(layout.body.cells.any(axis=1))
    if layout.weight is not None or not len(filled):
        return layout.body.filled()
    return layout.body.rows(slice(filled[-1] + 1)).without_totals(0)


def _from_long(
    layout: Layout, body: Grid, items: pd.Index, scorer: Callable[[str], int], partial: bool
) -> tuple[Codes, Any]:
    """Return the answers, and each row's student."""
    assert layout.item is not None and layout.score is not None and layout.student is not None
    for k, what in ((layout.student, "student"), (layout.item, "item")):
        for i in np.flatnonzero(body.cells[:, k] == 0)[:1]:
            raise InputError(f"{body.where(i)} names no {what}. Fill it in, or remove the row.")
    texts = list(dict.fromkeys(body.column(layout.item)))
    matched = match_labels(texts, items, body.name, many=True)
    unknown, absent = (
        [t for t in texts if t not in matched],
        [j for j in items if j not in set(matched.values())],
    )
    if unknown and absent and (not partial or not matched):
        raise InputError(
            f"{body.name} has items that Q lacks ({listing(unknown)}) and none of Q's "
            f"{listing(absent)}. Make the labels agree."
        )
    if unknown:
        log.info("%s: left out items that Q lacks: %s.", body.name, listing(unknown, 20))
    position = {item: j for j, item in enumerate(items)}
    item = body.read(
        layout.item, lambda text: position[matched[text]] if text in matched else -1, np.intp
    )
    student, _ = pd.factorize(body.cells[:, layout.student])
    rows = np.flatnonzero(item >= 0)
    cell = student[rows] * len(items) + item[rows]
    for i in np.flatnonzero(pd.Series(cell).duplicated())[:1]:
        texts = body.row(rows[i])
        raise InputError(
            f"{body.where(rows[i])} repeats student {texts[layout.student]!r} on item "
            f"{texts[layout.item]!r} "
            f"of row {body.lines[rows[np.argmax(cell == cell[i])]]}. Keep one answer."
        )
    codes = np.full((student.max() + 1, len(items)), MISSING, dtype=np.int8)
    codes.flat[cell] = _scores(body.rows(rows), layout.header, [layout.score], scorer)[:, 0]
    return codes, student


def read_survey(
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
) -> Survey:
    """Read responses and weights in one pass."""
    q, scorer = None if q is None else check_q(q, unmeasured_ok=True), _scorer(missing, recode)
    grid = as_grid(open_source(path, sheet, encoding, () if q is None else q.index), path)
    layout = find_layout(grid, q, roles, partial)
    header, body = layout.header, _student_rows(layout)
    if not len(body):
        raise InputError(f"{path} has a header but no students.")
    found = layout.columns if layout.item is None else dict.fromkeys(body.column(layout.item))
    items = label_index(found if q is None else q.index)
    weights = None
    if layout.weight is not None:
        weights = _weights(body, header[layout.weight], layout.weight, decimal)
    if layout.item is None:
        codes = np.full((len(body), len(items)), MISSING, dtype=np.int8)
        present = {
            j: layout.columns[item] for j, item in enumerate(items) if item in layout.columns
        }
        codes[:, list(present)] = _scores(body, header, list(present.values()), scorer)
    else:
        codes, student = _from_long(layout, body, items, scorer, partial)
        first = np.unique(student, return_index=True)[1]
        if weights is not None:
            for i in np.flatnonzero(weights != weights[first][student])[:1]:
                raise InputError(
                    f"{body.where(i)} gives its student another weight than before. Keep one "
                    "weight a student."
                )
            weights = weights[first]
        body = body.rows(first)

    students: pd.Index = pd.RangeIndex(1, len(codes) + 1, name="student")
    if layout.student is not None:
        mend = (
            "Give each student an ID of their own, choose another column with --id-column, or "
            "number the students with --no-ids."
        )
        students = label_index(
            body.labels(layout.student, "student ID", mend), header[layout.student] or "student"
        )
    _tell(layout, codes)
    return Survey(
        pd.DataFrame(np.where(codes == MISSING, np.nan, codes), students, items, copy=False),
        None if weights is None else pd.Series(weights, students, name="weight"),
        [header[k] for k in layout.columns.values()]
        if layout.by_position and any(header)
        else None,
    )


def _tell(layout: Layout, codes: Codes) -> None:
    header, name = layout.header, layout.body.name
    facts = [
        f"{len(codes):,} students",
        f"{(codes != MISSING).any(axis=0).sum()} items with answers",
    ]
    facts.append(f"{np.mean(codes == MISSING):.0%} of cells empty")
    facts += ["long form"] * (layout.item is not None) + [
        "items matched to Q by position"
    ] * layout.by_position
    facts.append(
        "students numbered from 1"
        if layout.student is None
        else f"IDs from column {header[layout.student] or layout.student + 1!r}"
    )
    facts += [] if layout.weight is None else [f"weights from column {header[layout.weight]!r}"]
    log.info("%s: %s.", name, ", ".join(facts))
    used = {layout.student, layout.weight, layout.item, layout.score, *layout.columns.values()}
    left = [
        header[k] or k + 1
        for k in range(len(header))
        if k not in used and (header[k] or layout.body.cells[:, k].any())
    ]
    if left:
        log.info("%s: columns left out: %s.", name, listing(left, 30))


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
) -> pd.DataFrame:
    """Read responses, in wide or long form, as students by Q's items: 0, 1 or NaN.

    Parameters
    ----------
    q
        Names the items. Without it, as for `discover`, each column of 0 and 1 is an item.
    missing
        Codes that mean no answer, such as ``[9, 99]``.
    recode
        Codes to score as 0 or 1, such as ``{2: 1, 1: 0}`` for partial credit.
    id_column
        The column of student IDs. By default it is found; False numbers the students from 1.
    item_column, score_column
        For long form, where they cannot be found.
    partial
        Whether items of Q may be absent from the file, as when scoring a shorter test.
    sheet, encoding
        As in `read_q`.
    """
    roles = Roles(id_column, item_column, score_column)
    return read_survey(
        path,
        q,
        roles,
        missing=missing,
        recode=recode,
        partial=partial,
        sheet=sheet,
        encoding=encoding,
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
    weights = read_survey(
        path, q, Roles(id_column, item_column, score_column, str(column)), **options
    ).weights
    assert weights is not None
    return weights

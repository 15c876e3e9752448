"""Reading responses, with their sampling weights or counts."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from lcbn_graph.data.as_read import as_read
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Floats, first_true, label_index
from lcbn_graph.data.other_frames import keyed, labelled
from lcbn_graph.data.points import credit_options
from lcbn_graph.data.steps import has_steps, rows_by_item
from lcbn_graph.errors import InputError
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.responses.attempts import check_attempt
from lcbn_graph.io.tables.responses.columns import Roles, named_column
from lcbn_graph.io.tables.responses.credit import read_points
from lcbn_graph.io.tables.responses.keys import Key, read_key
from lcbn_graph.io.tables.responses.layouts import find_layout
from lcbn_graph.io.tables.responses.readings import (
    Reading,
    Rules,
    read_long,
    read_wide,
    student_rows,
)
from lcbn_graph.io.tables.responses.remarks import tell
from lcbn_graph.io.tables.responses.scoring import Scoring
from lcbn_graph.io.tables.responses.students import amounts, first_rows, student_index
from lcbn_graph.io.tables.responses.table import Table


@dataclass(frozen=True, eq=False)
class ResponseData:
    """What a response file holds."""

    responses: pd.DataFrame
    weights: pd.Series | None
    titles: list[str] | None
    """What the file calls the items of an unlabelled Q."""
    counts: pd.Series | None = None
    """How many students each row stands for."""
    key: Key = field(default_factory=dict)
    """The right answers, if raw ones were scored."""
    unused: list[str] = field(default_factory=list)
    """The columns that were left out without the user's asking."""
    credit: Credit | None = None
    """If there is one, the responses are points."""


def _by_student(reading: Reading, title: str, k: int, decimal: str | None, what: str) -> Floats:
    values = amounts(reading.rows, title, k, decimal, what)
    if reading.student is None:
        return values
    first = values[first_rows(reading.student)]
    if (i := first_true(values != first[reading.student])) is not None:
        raise InputError(
            f"{reading.rows.where(i)} gives its student another {what} than before. Keep one "
            f"{what} a student."
        )
    return first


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
    sparse: bool | None = False,
    attempt: str | None = None,
    key: Any = None,
    remembered_key: Key | None = None,
    partial_credit: Any = None,
    points: Any = None,
) -> ResponseData:
    """Apply the options, recognise the layout, and score the cells.

    With `sparse` None, the table is sparse if it is large and mostly empty.
    """
    check_attempt(attempt)
    points = read_points(points, encoding) if isinstance(points, str | os.PathLike) else points
    labels = list(labelled(q).index) if isinstance(labelled(q), pd.DataFrame) else []
    points = keyed(points, labels, "points")
    points = points.to_dict() if isinstance(points, pd.Series) else points
    grid, header = None, None
    if has_steps(labels):  # The file shows whether it holds points, or an answer to each step.
        grid = as_grid(open_source(path, sheet, encoding, [*labels, *rows_by_item(labels)]), path)
        header = pd.DataFrame(columns=grid.words)
    q, credit = credit_options(q, partial_credit, points, header)
    scoring = Scoring.of(missing, recode, graded=credit is not None)
    items, skills = (None, ()) if q is None else check_q(q, unmeasured_ok=True).axes
    rows = None
    if credit and items is not None:
        rows = credit.rows(list(items))
        items = label_index(rows, items.name)
    given = {} if key is None else read_key(key, items, encoding)
    if key is not None and not given:
        raise InputError("The key holds no answer. Give the right one for each item.")
    rules = Rules(attempt, given, remembered_key or {}, credit, rows)
    if grid is None:
        grid = as_grid(open_source(path, sheet, encoding, () if items is None else items), path)
    table = Table(grid, items, skills, roles, scoring, partial, bool(given or remembered_key))
    if items is None and given:
        table = replace(table, items=label_index(given))
    layout = find_layout(table, raw=bool(given))
    reading = (read_wide if layout.item is None else read_long)(table, layout, rules)

    ids = [] if roles.student is False else reading.ids
    students = student_index(layout.header, student_rows(reading), ids)
    found: dict[str, pd.Series] = {}
    for what, name in (("weight", roles.weight), ("count", roles.counts)):
        if (k := named_column(layout.header, name, grid)) is not None:
            values = _by_student(reading, layout.header[k], k, decimal, what)
            found[what] = pd.Series(values, students, "int64" if what == "count" else float, what)
    unused = tell(table, layout, reading, len(students))
    responses = reading.scored.frame(students, reading.items, sparse)
    return ResponseData(
        responses,
        found.get("weight"),
        reading.titles,
        found.get("count"),
        reading.key,
        unused,
        reading.credit,
    )


def _several(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(map(str, names))


def read_responses(
    path: FilePath,
    q: Any = None,
    *,
    missing: Any = (),
    recode: Mapping[Any, int] | None = None,
    id_column: str | Sequence[str] | bool | None = None,
    item_column: str | None = None,
    score_column: str | None = None,
    partial: bool = False,
    sheet: Sheet = None,
    encoding: str | None = None,
    sparse: bool = False,
    attempt: str | None = None,
    key: Any = None,
    ignore: str | Iterable[str] = (),
    partial_credit: str | float | None = None,
    points: Any = None,
) -> pd.DataFrame:
    """Read responses, in wide or long form, as students by Q's items: 0, 1 or NaN.

    Parameters
    ----------
    q
        Names the items. Without it, as for `discover`, each column of 0 and 1 is an item.
    missing
        Codes that mean no answer, such as ``[9, 99]``.
    recode
        Codes to score as 0 or 1, such as ``{2: 1, 1: 0}`` if 2 is right and 1 is wrong, or
        ``{"blank": 0}`` if an empty cell is a wrong answer.
    id_column
        The column of student IDs, or several, which give a MultiIndex. By default it is found;
        False numbers the students from 1.
    item_column, score_column
        For long form, where they cannot be found.
    partial
        Whether items of Q may be absent from the file, as when scoring a shorter test.
    sheet, encoding
        As in `read_q`.
    sparse
        Whether the columns are sparse arrays, which hold only the answers given.
    attempt
        "first" or "last": which counts where a student has several rows that differ.
    key
        The right answers, to score raw ones: a file, a mapping by item, or a table.
    ignore
        Columns that are not items, though they may look like answers.
    partial_credit, points
        As in `lg.fit`. Maxima that the file states come first, and `points` may be a file. Under
        "steps" the table holds the points. Give `lg.fit` the same rule for the model to keep it.
    """
    roles = Roles(id_column, item_column, score_column, ignored=_several(ignore))
    data = read_response_data(
        path,
        q,
        roles,
        missing=missing,
        recode=recode,
        partial=partial,
        sheet=sheet,
        encoding=encoding,
        sparse=sparse,
        attempt=attempt,
        key=key,
        partial_credit=partial_credit,
        points=points,
    )
    return as_read(data.responses, data.credit) if data.credit else data.responses


def read_weights(
    path: FilePath,
    q: Any,
    column: str,
    *,
    id_column: str | Sequence[str] | bool | None = None,
    item_column: str | None = None,
    score_column: str | None = None,
    ignore: str | Iterable[str] = (),
    **options: Any,
) -> pd.Series:
    """Read sampling weights from a `column` of a response file, by student.

    Pass the options that `read_responses` needed. ``decimal=","`` or ``"."`` settles a number
    such as 1,234.
    """
    roles = Roles(id_column, item_column, score_column, str(column), _several(ignore))
    options.setdefault("sparse", None)
    weights = read_response_data(path, q, roles, **options).weights
    assert weights is not None
    return weights

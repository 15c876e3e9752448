"""Reading responses, with their sampling weights or counts."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from lcbn_graph.data.arguments import PartialCredit, Values
from lcbn_graph.data.arguments import Table as UserTable
from lcbn_graph.data.as_read import IMPROVEMENT, as_read
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Floats, first_true, label_index
from lcbn_graph.data.other_frames import keyed, labelled
from lcbn_graph.data.points import credit_options
from lcbn_graph.data.steps import has_steps, rows_by_item
from lcbn_graph.errors import InputError
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.grid import Grid, Rows, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.responses.attempts import check_attempt
from lcbn_graph.io.tables.responses.columns import Names, Roles, named_columns, several
from lcbn_graph.io.tables.responses.keys import Key, read_key
from lcbn_graph.io.tables.responses.layouts import find_layout
from lcbn_graph.io.tables.responses.readings import (
    Reading,
    Rules,
    read_long,
    read_wide,
    student_rows,
)
from lcbn_graph.io.tables.responses.remarks import check_ids, tell
from lcbn_graph.io.tables.responses.scoring import Scoring
from lcbn_graph.io.tables.responses.students import amounts, first_rows, student_index
from lcbn_graph.io.tables.responses.table import IGNORED, Account, Layout, Table
from lcbn_graph.io.tables.short_tables import read_points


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


def _assign_roles(table: Table, layout: Layout) -> None:
    account, roles = table.account, table.roles
    account.layout, account.roles = layout, dict(layout.beside)
    for role, names in (
        (IGNORED, roles.ignored),
        ("weights", roles.weight),
        ("counts", roles.counts),
        ("order of attempts", roles.time),
    ):
        account.assign(role, named_columns(layout.header, several(names), table.grid))
    account.assign("items", [layout.item])
    account.assign("maxima", layout.maximum_columns.values())
    account.assign("scores", [layout.score, *layout.columns.values()])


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
    skip_rows: Rows = (),
    account: Account | None = None,
) -> ResponseData:
    """Apply the options, recognise the layout, and score the cells.

    With `sparse` None, the table is sparse if it is large and mostly empty. An `account` is
    filled in as the reading goes on.
    """
    check_attempt(attempt)
    if roles.time and not attempt:
        raise InputError(
            "--time-column orders attempts. Say which counts: --attempt first or last."
        )
    account, codes = account or Account(), Scoring.of(missing, recode)

    def opened(expected: Iterable[Any]) -> Grid:
        source = open_source(
            path, sheet, encoding, expected, codes.is_chosen if codes.chosen else None
        )
        return as_grid(source, path).skipping(skip_rows)

    points = read_points(points, encoding) if isinstance(points, str | os.PathLike) else points
    labels = list(labelled(q).index) if isinstance(labelled(q), pd.DataFrame) else []
    points = keyed(points, labels, "points")
    points = points.to_dict() if isinstance(points, pd.Series) else points
    grid, header = None, None
    if has_steps(labels):  # The file shows whether it holds points, or an answer to each step.
        grid = opened([*labels, *rows_by_item(labels)])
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
        grid = opened(() if items is None else items)
    table = Table(
        grid, items, skills, roles, scoring, partial, bool(given or remembered_key), account
    )
    if items is None and given:
        table = replace(table, items=label_index(given))
    layout = find_layout(table, raw=bool(given))
    _assign_roles(table, layout)
    reading = (read_wide if layout.item is None else read_long)(table, layout, rules)

    ids = [] if roles.student is False else reading.ids
    firsts = student_rows(reading)
    students = student_index(layout.header, firsts, ids)
    found: dict[str, pd.Series] = {}
    for what, name in (("weight", roles.weight), ("count", roles.counts)):
        for k in named_columns(layout.header, [name], grid):
            values = _by_student(reading, layout.header[k], k, decimal, what)
            found[what] = pd.Series(values, students, "int64" if what == "count" else float, what)
    if decimal and not found:
        warn(f"{grid.name}: --decimal applies to weights and counts, and none were read.")
    check_ids(firsts, ids)
    unused = tell(table, layout, reading, len(students))
    responses = reading.scored.frame(students, reading.items, sparse)
    if account.improvement:
        responses.attrs[IMPROVEMENT] = account.improvement
    return ResponseData(
        responses,
        found.get("weight"),
        reading.titles,
        found.get("count"),
        reading.key,
        unused,
        reading.credit,
    )


def read_responses(
    path: FilePath,
    q: UserTable | None = None,
    *,
    missing: Iterable[object] | float = (),
    recode: Mapping[Any, int] | None = None,
    id_column: Names | bool = None,
    item_column: Names = None,
    score_column: Names = None,
    partial: bool = False,
    sheet: Sheet = None,
    encoding: str | None = None,
    sparse: bool = False,
    attempt: Literal["first", "last"] | None = None,
    key: FilePath | Mapping[Any, Any] | UserTable | None = None,
    ignore: Names = (),
    partial_credit: PartialCredit = None,
    points: FilePath | Values | None = None,
    max_column: str | None = None,
    time_column: Names = None,
    skip_rows: Rows = (),
) -> pd.DataFrame:
    """Read responses, in wide or long form, as students by Q's items: 0, 1 or NaN.

    A column or row gets its role from an option, from Q's labels or from its name. Where that
    leaves the meaning open, the error or warning names the option that settles it.

    Parameters
    ----------
    path
        A text table, a workbook, or a Parquet, R, SPSS, Stata or SAS file; also packed.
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
    item_column
        In long form, the column of items. Several give labels such as ``"P1 / step 2"``.
    score_column, max_column
        The scores, and the most that each item can earn. In long form a column; in wide form a
        pattern such as ``"{item} - Points"``. Of several for the scores, the first filled counts.
    partial
        Whether items of Q may be absent from the file, as when scoring a shorter test.
    sheet, encoding, skip_rows
        As in `read_q`.
    sparse
        Whether the columns are sparse arrays, which hold only the answers given.
    attempt
        Which counts where a student has several rows that differ.
    time_column
        The column that orders attempts, or several, such as the date and then the time.
    key
        The right answers, to score raw ones: a file, a mapping by item, or a table.
    ignore
        Columns, or patterns of them, to leave out without a warning.
    partial_credit, points
        As in `lg.fit`. Maxima that the file states come first, and `points` may be a file. Under
        "steps" the table holds the points. Give `lg.fit` the same rule for the model to keep it.

    Returns
    -------
    pandas.DataFrame
        Students by items, in Q's order. IDs stay text.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("r.csv").write_text("student,item,score\\nada,Q1,1\\nada,Q2,9\\nbo,Q1,0\\n")
    >>> lg.read_responses("r.csv", missing=9).loc["ada"].tolist()
    [1.0, nan]
    """
    ignored = tuple(several(ignore))
    roles = Roles(
        id_column, item_column, score_column, None, ignored, None, max_column, time_column
    )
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
        skip_rows=skip_rows,
    )
    return as_read(data.responses, data.credit) if data.credit else data.responses


def read_weights(
    path: FilePath,
    q: UserTable,
    column: str,
    *,
    id_column: Names | bool = None,
    item_column: Names = None,
    score_column: Names = None,
    ignore: Names = (),
    **options: Any,
) -> pd.Series:
    """Read sampling weights from a column of a response file.

    Parameters
    ----------
    path, q, id_column, item_column, score_column, ignore
        As in `read_responses`.
    column
        The column of weights.
    **options
        Any other option that `read_responses` needed. ``decimal=","`` or ``"."`` settles a
        number such as 1,234.

    Returns
    -------
    pandas.Series
        The weights, by student.

    Raises
    ------
    InputError
        If a weight is missing, negative or no number, or a student has two.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("r.csv").write_text("student,w,Q1,Q2\\nada,1.5,1,0\\nbo,0.5,0,0\\n")
    >>> lg.read_weights("r.csv", None, "w").to_dict()
    {'ada': 1.5, 'bo': 0.5}
    """
    more = options.pop("max_column", None), options.pop("time_column", None)
    roles = Roles(
        id_column, item_column, score_column, str(column), (*several(ignore),), None, *more
    )
    options.setdefault("sparse", None)
    weights = read_response_data(path, q, roles, **options).weights
    assert weights is not None
    return weights

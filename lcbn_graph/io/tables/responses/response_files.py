"""Reading responses, with their sampling weights or counts."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from lcbn_graph.data.arguments import PartialCredit, Values
from lcbn_graph.data.arguments import Table as UserTable
from lcbn_graph.data.as_read import IMPROVEMENT, as_read
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Floats, Label, first_true, label_index
from lcbn_graph.data.other_frames import keyed, labelled
from lcbn_graph.data.points import credit_options
from lcbn_graph.data.steps import has_steps, rows_by_item
from lcbn_graph.errors import InputError
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.grid import Grid, Rows, warn
from lcbn_graph.io.formats.sources import FilePath
from lcbn_graph.io.tables.responses.background import background_in
from lcbn_graph.io.tables.responses.keys import Key, read_key
from lcbn_graph.io.tables.responses.layouts import find_layout
from lcbn_graph.io.tables.responses.misreadings import check_ids
from lcbn_graph.io.tables.responses.readings import Reading, read_long, read_wide
from lcbn_graph.io.tables.responses.remarks import tell
from lcbn_graph.io.tables.responses.scoring import Scoring
from lcbn_graph.io.tables.responses.students import amounts, first_rows, student_index
from lcbn_graph.io.tables.responses.table import Layout, Options, Table
from lcbn_graph.io.tables.roles import Columns, Names, several
from lcbn_graph.io.tables.short_tables import read_points


@dataclass(frozen=True, eq=False)
class ResponseData:
    """What a response file holds."""

    responses: pd.DataFrame
    weights: pd.Series | None
    counts: pd.Series | None
    """How many students each row stands for."""
    titles: list[str] | None
    """What the file calls the items of an unlabelled Q."""
    key: Key
    """The right answers, if raw ones were scored."""
    credit: Credit | None
    """If there is one, the responses are points."""
    background: dict[str, pd.Series]
    """The texts of the columns of groups and covariates, for each row of the responses."""


def _amounts(
    layout: Layout, reading: Reading, name: str | None, decimal: str | None, what: str
) -> Floats | None:
    """Each student's weight or count, if a column is named for that."""
    for k in layout.named(name):
        values = amounts(reading.rows, layout.header[k], k, decimal, what)
        first = values[first_rows(reading.student)]
        if (i := first_true(values != first[reading.student])) is not None:
            raise InputError(
                f"{reading.rows.where(i)} gives its student another {what} than before. Keep one "
                f"{what} a student."
            )
        return first
    return None


def _table(source: FilePath | Grid, q: Any, options: Options) -> Table:
    """Check the options against Q, and open the file."""
    points = options.points
    if isinstance(points, str | os.PathLike):
        points = read_points(points, options.encoding)
    labels = list(labelled(q).index) if isinstance(labelled(q), pd.DataFrame) else []
    points = keyed(points, labels, "points")
    points = points.to_dict() if isinstance(points, pd.Series) else points
    stepped = list(rows_by_item(labels)) if has_steps(labels) else []
    grid = source if isinstance(source, Grid) else options.open(source, labels + stepped)
    # The file shows whether it holds points, or an answer to each step.
    header = pd.DataFrame(columns=grid.words) if stepped else None
    q, credit = credit_options(q, options.partial_credit, points, header)
    scoring = Scoring.of(options.missing, options.recode, graded=credit is not None)
    items, skills = (None, ()) if q is None else check_q(q, unmeasured_ok=True).axes
    rows = None
    if credit and items is not None:
        rows = credit.rows(list(items))
        items = label_index(rows, items.name)
    key = {} if options.key is None else read_key(options.key, items, options.encoding)
    if options.key is not None and not key:
        raise InputError("The key holds no answer. Give the right one for each item.")
    items = label_index(key) if items is None and key else items
    return Table(grid, items, skills, options, scoring, key, credit, rows)


def read_response_data(
    source: FilePath | Grid, q: Any, options: Options, layouts: list[Layout] | None = None
) -> ResponseData:
    """Apply the options, recognise the layout, and score the cells.

    The layout is added to `layouts` once it is found, so that a refusal still leaves it.
    """
    table = _table(source, q, options)
    layout = find_layout(table)
    if layouts is not None:
        layouts.append(layout)
    reading = (read_wide if layout.item is None else read_long)(table, layout)
    ids = [] if options.id_column is False else reading.ids
    firsts = reading.rows if layout.item is None else reading.rows.rows(first_rows(reading.student))
    students = student_index(layout.header, firsts, ids)
    weights = _amounts(layout, reading, options.weights, options.decimal, "weight")
    counts = _amounts(layout, reading, options.counts, options.decimal, "count")
    if options.decimal and not (options.weights or options.counts or options.background):
        warn(f"{table.grid.name}: --decimal applies to weights and counts, and none were read.")
    check_ids(firsts, ids)
    tell(table, layout, reading, len(students))
    responses = reading.scored.frame(students, reading.items, options.sparse)
    if layout.improvement:
        responses.attrs[IMPROVEMENT] = layout.improvement
    rows = Columns(layout.header, reading.rows)
    return ResponseData(
        responses,
        None if weights is None else pd.Series(weights, students, float, "weight"),
        None if counts is None else pd.Series(counts, students, "int64", "count"),
        layout.item_titles,
        reading.key,
        reading.credit,
        background_in(rows, options.background, reading.student, students),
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
    given = {name: value for name, value in locals().items() if name not in ("path", "q")}
    given["ignore"] = several(ignore)
    data = read_response_data(path, q, Options(**given))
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
    options = {"sparse": None, **options, "weights": str(column), "ignore": several(ignore)}
    named = Options(
        id_column=id_column, item_column=item_column, score_column=score_column, **options
    )
    weights = read_response_data(path, q, named).weights
    assert weights is not None
    return weights


def adopt_titles(q: pd.DataFrame, data: ResponseData) -> ResponseData:
    """Call the items of an unlabelled Q what the response file calls them, as later files will."""
    if not data.titles or len(set(data.titles)) != len(q):
        return data
    titles = dict(zip(q.index, data.titles, strict=True))
    q.index = data.responses.columns = label_index(data.titles)

    def renamed(by_item: Any) -> dict[Label, Any]:
        return {titles[item]: value for item, value in by_item.items()}

    credit = data.credit and replace(data.credit, maxima=renamed(data.credit.maxima))
    return replace(data, key=renamed(data.key), credit=credit)

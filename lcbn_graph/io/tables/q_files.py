"""Reading a Q-matrix, whose rows may be labelled by several columns, such as item and step."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import (
    Label,
    counted,
    label_index,
    listing,
    loose_key,
)
from lcbn_graph.data.steps import STEP_TITLES, rows_by_item, step_label
from lcbn_graph.data.titles import ITEM, Role, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.graph.levels import HIGHEST_LEVEL
from lcbn_graph.graph.qmatrix import check_q
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.cells import code
from lcbn_graph.io.formats.grid import Grid, Rows, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.matrices import SKILL_WORDS, Matrix, read_matrix
from lcbn_graph.io.tables.q_lists import joined_skill, read_list
from lcbn_graph.io.tables.roles import Columns, Names, several

_STEP = Role("steps", "|".join(STEP_TITLES))


def _numbered_steps(body: Grid, item: int, step: int, title: str) -> list[str] | None:
    """Each row's label, if the column tells rows of one item apart by whole numbers from 1."""
    numbers = [code(text) for text in body.column(step)]
    whole = [isinstance(n, float) and n.is_integer() and n > 0 for n in numbers]
    if not all(whole):
        if keyword(title) == "step" and 2 in numbers and not body.is_unique(item):
            i = whole.index(False)
            raise InputError(
                f"{body.where(i, title)}: {body.row(i)[step]!r} is not the number of a step. Count "
                "each item's steps from 1."
            )
        return None
    items = pd.Series([text or None for text in body.column(item)], dtype=object).ffill()
    if pd.Series(numbers).groupby(items).nunique().max() < 2:
        return None
    if items.isna().any():
        raise InputError(f"{body.where(0)} names no item. Fill it in, or remove the row.")
    return [step_label(label, int(n)) for label, n in zip(items, numbers, strict=True)]


def with_labelled_steps(grid: Grid) -> Grid | None:
    """The table with each step's number moved into its row's label; None if it has no steps."""
    grid = grid.trimmed()
    if (found := Columns.find(grid, ITEM, _STEP)) is None:
        return None
    header = found.header
    item, step = (role.among(header)[0] for role in (ITEM, _STEP))
    if (labels := _numbered_steps(found.body, item, step, header[step])) is None:
        return None
    table = grid.rows(slice(found.top, None)).with_texts(0, header)
    table = replace(table, widths=np.append(found.body.widths.max(), found.body.widths))
    return _without(table.with_texts((slice(1, None), item), labels), [step])


def _without(grid: Grid, columns: list[int]) -> Grid:
    return grid.columns(np.delete(np.arange(grid.width), columns))


def with_joined_items(grid: Grid, names: Sequence[str]) -> Grid | None:
    """The table with one column ``item`` in place of those named; None if it lacks one of them."""
    if not names or (found := Columns.find(grid, *names)) is None:
        return None
    words = list(map(keyword, grid.row(found.top)))
    at = [words.index(keyword(name)) for name in names]
    table = grid.rows(slice(found.top, None)).joined(at).with_texts((0, at[:1]), ["item"])
    return _without(table, [k for k in {*at, *ITEM.among(words)} if k != at[0]])


UNNAMED_SKILLS = "unnamed_skills"
"""An entry in the `attrs` of a Q whose file gave the skills no names. It only spares a refusal, and
only while the skills are still called 1, 2 and so on."""

_ITEM_LIKE = re.compile(r"(item|question|task|i|q)\d+")
_SKILL_LIKE = re.compile(r"(skill|attribute|attr|att|alpha)\d+")


def _is_transposed(matrix: Matrix, skills: Iterable[Label], name: str) -> bool:
    """Judge by known skills, then by what the labels call themselves, then by the shape."""
    known = {loose_key(skill) for skill in skills}
    sides = matrix.rows or [], matrix.columns or []

    def lean(pattern: re.Pattern[str]) -> int:
        rows, columns = (bool(s) and all(pattern.fullmatch(keyword(t)) for t in s) for s in sides)
        return rows - columns

    in_rows, in_columns = (sum(loose_key(text) in known for text in side) for side in sides)
    for evidence in (
        in_rows - in_columns,
        lean(_SKILL_LIKE) - lean(_ITEM_LIKE),
        # A spreadsheet's transposition leaves "item" in the corner, so that proves nothing.
        matrix.corner in SKILL_WORDS and len(matrix.marks) <= matrix.marks.shape[1],
    ):
        if evidence:
            return evidence > 0
    n_rows, n_columns = matrix.marks.shape
    if n_rows < n_columns:
        warn(
            f"{name} has {n_rows} rows and {n_columns} columns, so its rows were taken as the "
            "skills. If they are the items, use --no-transpose."
        )
    elif (
        n_rows == n_columns
        and not ITEM.fits(matrix.corner)
        and (matrix.marks != matrix.marks.T).any()
    ):
        warn(
            f"{name} is square, and nothing says which side the items are on. Its rows were taken. "
            "Confirm that with --no-transpose, or use --transpose."
        )
    return n_rows < n_columns


def read_q(
    path: FilePath,
    *,
    sheet: Sheet = None,
    encoding: str | None = None,
    transpose: bool | None = None,
    skills: Iterable[Label] = (),
    item_column: Names = None,
    skill_separator: str | None = None,
    skip_rows: Rows = (),
) -> pd.DataFrame:
    """Read a Q as items by skills, from a matrix, item-skill pairs or each item's list of skills.

    Labels stay text. Skills without names become ``"1"``, ``"2"`` and so on; items without
    labels become the integers from 1, and are matched to responses by position. An entry
    above 1 is a level. If a column ``step`` numbers several rows of an item, they are labelled as
    ``"Q1 (step 2)"``.

    Parameters
    ----------
    path
        A text table, a workbook, or a Parquet, R, SPSS, Stata or SAS file; also packed.
    sheet
        The sheet of a workbook, or the object of an R file, if there are several.
    encoding
        The encoding of a text file that is not Unicode.
    transpose
        True if the file's rows are the skills, False if they are the items. By default the
        labels decide, or else the shape.
    skills
        Names known to be skills, such as a hierarchy's nodes, to help decide that. If they count
        from 0, so do skills without names.
    item_column
        The column of items. Several give labels such as ``"P1 / step 2"``.
    skill_separator
        What stands between the skills in a cell, such as ``"+"``; or ``"none"`` if each cell is
        one skill.
    skip_rows
        Rows to leave out, by the numbers that messages give them: ``3``, ``[2, 3]`` or ``"2-4"``.

    Returns
    -------
    pandas.DataFrame
        Items by skills: 0, 1, or a higher level.

    Raises
    ------
    InputError
        If the file holds no Q, or can be read in more than one way.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("q.csv").write_text("item,skills\\nQ1,add\\nQ2,add + halve\\n")
    >>> lg.read_q("q.csv", skill_separator="+").loc["Q2"].to_dict()
    {'add': 1, 'halve': 1}
    """
    skills = list(skills)
    names = several(item_column)
    grid = as_grid(open_source(path, sheet, encoding, skills), path).skipping(skip_rows)
    if (joined := with_joined_items(grid, names)) is None and names:
        raise InputError(f"{path} has no header with the columns {listing(names)}.")
    return q_in(joined or grid, transpose, skills, skill_separator)


def q_in(
    grid: Grid, transpose: bool | None, skills: list[Label], separator: str | None
) -> pd.DataFrame:
    """The Q that a table holds."""
    if separator == "":
        raise InputError("The separator of skills is empty. Give a sign such as +, or none.")
    path = grid.name
    stepped = None if transpose else with_labelled_steps(grid)
    grid, transpose = (grid, transpose) if stepped is None else (stepped, False)
    listed = None if transpose else read_list(grid, skills, separator)
    matrix = listed or read_matrix(grid, HIGHEST_LEVEL)
    marks = matrix.marks
    items = matrix.rows
    names = matrix.columns
    if transpose is None and not listed:
        transpose = _is_transposed(matrix, skills, path)
    if transpose:
        marks, items, names = marks.T, names, items
        log.info("%s: read as transposed, with skills in rows.", path)
    if not listed and separator:
        warn(f"{path} is a matrix, so --skill-separator had no list of skills to split.")
    if not listed and (joined := joined_skill(names or ())) and joined[1] in "+&,":
        warn(f"{path}: {joined[0]!r} joins the names of other skills, but is a skill of its own.")
    for k in np.flatnonzero(
        (marks.min(axis=0, initial=1) > 0) & (marks.max(axis=0, initial=0) > 1)
    ):
        warn(
            f"{path}: the numbers under {names[k] if names else int(k) + 1!r} were taken as levels "
            "of one skill, which every item needs. If they name skills, call the column 'skill'; "
            "if they are something else, remove it."
        )
    if len(marks) > 3 and marks[:-1].max() == 1 < (marks[-1] > 1).sum():
        warn(f"{path}: only the last item asks for levels above 1. If it is a tally, remove it.")
    size = marks.shape[1]
    first = 0 if "0" in skills and str(size) not in skills else 1
    q = pd.DataFrame(
        marks.astype(np.int64),
        label_index(items or range(1, len(marks) + 1), "item"),
        label_index(names or [str(k + first) for k in range(size)]),
    )
    if not names:
        q.attrs[UNNAMED_SKILLS] = True
    try:
        check_q(q, unmeasured_ok=True)
        rows_by_item(q.index if stepped is not None else ())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    log.info(
        "%s: %s and %s (%s).",
        path,
        *map(counted, q.shape, ("item", "skill")),
        listing(q.columns, 15),
    )
    return q

"""Tables of two or three columns: keys, points, item quality, booklets, and pairs to predict."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, counted, first_true, label_index, listing, match_labels
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.data.steps import has_steps, rows_by_item
from lcbn_graph.data.titles import (
    ANSWER,
    BOOKLET,
    GUESS,
    ITEM,
    KEY,
    MAXIMUM,
    PERSON,
    SLIP,
    Role,
)
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.cells import code, is_number
from lcbn_graph.io.formats.grid import Grid, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.matrices import read_matrix
from lcbn_graph.io.tables.roles import Columns

RIGHT_ANSWER = Role("right answers", *KEY.titles, "correct|solution", *ANSWER.titles)
_POINTS = Role("points", *MAXIMUM.titles, "points?|marks?|worth")


def _opened(path: FilePath, encoding: str | None, expected: Iterable[Label] = ()) -> Grid:
    return as_grid(open_source(path, None, encoding, expected), path).trimmed()


def _by_item(grid: Grid, role: Role, items: Iterable[Label]) -> list[tuple[str, str]] | None:
    """Items and their values: under titles, in a header above one row, or in two columns."""
    if table := Columns.find(grid, ITEM, role):
        ends = [table.body.column(table.take(one)[0]) for one in (ITEM, role)]
        return list(zip(*ends, strict=True))
    across, down = (len(match_labels(side, items)) for side in (grid.row(0), grid.column(0)))
    if len(grid) == 2 and (across > down or grid.width > 2):
        return [
            pair for pair in zip(grid.row(0), grid.row(1), strict=True) if not role.fits(pair[1])
        ]
    return list(zip(grid.column(0), grid.column(1), strict=True)) if grid.width == 2 else None


def read_key_pairs(
    path: FilePath, items: pd.Index | None, encoding: str | None
) -> list[tuple[Any, str]]:
    """Items and their right answers. These may also stand alone, in the order of Q."""
    known = [] if items is None else list(items)
    grid = _opened(path, encoding, known)
    pairs = _by_item(grid, RIGHT_ANSWER, known)
    if pairs is not None and (len(grid) > 1 or not known or match_labels(grid.row(0), known)):
        return pairs
    alone = [text for text in grid.words[grid.cells.ravel()] if not RIGHT_ANSWER.fits(text)]
    alone = list(alone[0]) if len(alone) == 1 else alone
    if min(len(grid), grid.width) > 1 or len(alone) != len(known):
        raise InputError(f"{path} is not a key for Q's items. Give it the columns item and key.")
    return list(zip(known, alone, strict=True))


def read_item_quality(
    path: FilePath, q: pd.DataFrame, encoding: str | None
) -> list[dict[Label, float]]:
    """By item of Q, the slips and the guesses. The file may have further items and columns."""
    grid = _opened(path, encoding)
    table = Columns.find(grid, SLIP, GUESS) or Columns(*grid.under(0))
    values = [table.only(role, table.take(role)) for role in (SLIP, GUESS)]
    item = table.only(Role(ITEM.what), table.take(ITEM) or table.holding(q.index))
    rows = table.body.words[table.body.cells[:, [item, *values]]]
    matched = match_labels(rows[:, 0], list(q.index), str(path))
    found: dict[Label, list[float]] = {}
    for label, *texts in (row for row in rows if row[0] in matched):
        if matched[label] in found:
            raise InputError(f"{path} has item {label!r} twice. Keep one row.")
        if not all(map(is_number, texts)):
            raise InputError(f"{path} gives {listing(texts)} for item {label!r}. Use two numbers.")
        found[matched[label]] = [float(code(text)) for text in texts]
    if lacking := [label for label in q.index if label not in found]:
        raise InputError(f"{path} lacks these items of Q: {listing(lacking)}. Add a row for each.")
    return [{label: pair[k] for label, pair in found.items()} for k in (0, 1)]


def read_pairs(
    path: FilePath, students: pd.Index, items: pd.Index, encoding: str | None = None
) -> pd.DataFrame:
    """Read the students and the items whose answers are to be predicted.

    Titles decide, or else the labels that the columns hold. Of two columns that could both be
    either, the students come first.
    """
    grid = _opened(path, encoding, items)
    first = grid.row(0)
    headed = not any(match_labels(first, known, many=True) for known in (students, items))
    table = (
        Columns(*grid.under(0)) if headed and len(grid) > 1 else Columns([""] * grid.width, grid)
    )
    ends = {}
    titled = PERSON.among(table.header) or [k for k, t in enumerate(first) if t == students.name]
    for role, known, at in ((PERSON, students, titled), (ITEM, items, ITEM.among(table.header))):
        if len(at) != 1:
            other = ITEM.among(table.header) if role is PERSON else []
            at = [k for k in table.holding(known) if k in at or not (at or k in other)]
        k = table.only(Role(role.what), at[:1] if grid.width == 2 else at)
        matched = match_labels(cells := table.body.column(k), known, str(path), many=True)
        ends[role.what.removesuffix("s")] = label_index(matched.get(cell, cell) for cell in cells)
    return pd.DataFrame(ends)


def _booklet_pairs(grid: Grid) -> list[tuple[str, str]] | None:
    """Read the columns booklet and item. A blank booklet is the one above it."""
    if (table := Columns.find(grid, BOOKLET, ITEM)) is None:
        return None
    body = table.body
    booklet, item = (role.among(table.header)[0] for role in (BOOKLET, ITEM))
    body.check_calculated([booklet, item])
    names = pd.Series(body.column(booklet), dtype=object)
    if (i := first_true(names == "")) is not None:
        if not i:
            raise InputError(f"{body.where(i)} names no booklet. Fill it in.")
        warn(f"{body.where(i)} names no booklet. Each such row went to the booklet above it.")
    return list(zip(names.where(names != "").ffill(), body.column(item), strict=True))


def read_booklets(
    path: FilePath, q: pd.DataFrame, *, sheet: Sheet = None, encoding: str | None = None
) -> dict[Label, list[Label]]:
    """Read which items each booklet of a design shows.

    Parameters
    ----------
    path
        The columns ``booklet`` and ``item``, or a labelled matrix of items by booklets.
    q
        Names the items.
    sheet, encoding
        As in `read_q`.

    Returns
    -------
    dict
        Each booklet's items, with Q's labels.

    Raises
    ------
    InputError
        If the file has neither form, or names an item that Q lacks.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("q.csv").write_text("item,skill\\nQ1,add\\nQ2,halve\\n")
    >>> _ = Path("booklets.csv").write_text("booklet,item\\nA,Q1\\nA,Q2\\nB,Q2\\n")
    >>> lg.read_booklets("booklets.csv", lg.read_q("q.csv"))
    {'A': ['Q1', 'Q2'], 'B': ['Q2']}
    """
    q = labelled(q)
    grid = as_grid(open_source(path, sheet, encoding, q.index), path).trimmed()
    items = list(rows_by_item(q.index) if has_steps(q.index) else q.index)
    if (pairs := _booklet_pairs(grid)) is None:
        matrix = read_matrix(grid)
        if matrix.rows is None or matrix.columns is None:
            raise InputError(f"{path} needs the columns booklet and item, or a labelled matrix.")
        pairs = [(matrix.columns[b], matrix.rows[j]) for b, j in np.argwhere(matrix.marks.T)]
    matched = match_labels({text for _, text in pairs}, items)
    if unknown := [text for _, text in pairs if text not in matched]:
        raise InputError(f"{path} has items that Q lacks: {listing(dict.fromkeys(unknown))}.")
    booklets: dict[Label, list[Label]] = {}
    for name, text in pairs:
        booklets.setdefault(name, []).append(matched[text])
    log.info("%s: %s.", path, counted(len(booklets), "booklet"))
    return booklets


def read_points(path: FilePath, encoding: str | None) -> dict[Label, float]:
    """Read items and their maxima: two columns, or a header above one row."""
    if not (pairs := _by_item(_opened(path, encoding), _POINTS, ())):
        raise InputError(f"{path} does not list points. Give it the columns item and points.")
    found: dict[Label, float] = {}
    for item, text in pairs[not is_number(pairs[0][1]) :]:
        if isinstance(most := code(text), str) or found.setdefault(item, most) != most:
            raise InputError(f"{path} gives {text!r} for {item!r}. Give each item one number.")
    return found

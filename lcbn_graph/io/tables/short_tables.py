"""Tables of two or three columns: keys, points, item quality, booklets, and pairs to predict."""

from itertools import product

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, counted, first_true, label_index, listing, match_labels
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.data.steps import has_steps, rows_by_item
from lcbn_graph.data.titles import BOOKLET, ITEM, STUDENT, titled
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.cells import code, is_number, keyword
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.matrices import ITEM_WORDS, read_matrix
from lcbn_graph.io.tables.responses.columns import called

FOUND = 0.5
"""A column holds students, or items, if this share of its cells name one."""


def read_pairs(
    path: FilePath, students: pd.Index, items: pd.Index, encoding: str | None = None
) -> pd.DataFrame:
    """Read the columns ``student`` and ``item``, beside any others.

    Titles decide, or else the labels that the columns hold. Of two columns that could both be
    either, the students come first.
    """
    grid = as_grid(open_source(path, None, encoding, items), path).trimmed()
    header = grid.row(0)
    by_title = [k for k, title in enumerate(header) if title == students.name]
    titles = {"student": titled(header, STUDENT) or by_title, "item": titled(header, ITEM)}
    known = {"student": students, "item": items}
    for name, labels in known.items():  # A student may be called "student".
        if match_labels([header[k] for k in titles[name]], labels, many=True):
            titles[name] = []
    first = int(any(titles.values()))

    def labels_in(k: int, name: str) -> tuple[list[Label], bool]:
        cells = grid.column(k)[first:]
        matched = match_labels(cells, known[name], str(path), many=True)
        enough = sum(cell in matched for cell in cells) >= FOUND * len(cells)
        return [matched.get(cell, cell) for cell in cells], enough

    def columns(name: str) -> list[int]:
        if len(titles[name]) == 1:
            return titles[name]
        if found := [k for k in titles[name] or range(grid.width) if labels_in(k, name)[1]]:
            return found
        raise InputError(
            f"{path} has no column of {name}s that the responses and the model know. Give "
            "the columns student and item."
        )

    choices = [(a, b) for a, b in product(columns("student"), columns("item")) if a != b]
    if not choices or (len(choices) > 1 and grid.width > 2):
        raise InputError(
            f"{path} does not show which column holds the students and which the items. Call "
            "them student and item."
        )
    ends = {name: labels_in(k, name)[0] for name, k in zip(known, choices[0], strict=True)}
    headed = not first and ends["student"][0] not in students and ends["item"][0] not in items
    return pd.DataFrame({name: label_index(end[int(headed) :]) for name, end in ends.items()})


def _booklet_pairs(grid: Grid) -> list[tuple[str, str]] | None:
    """Read the columns booklet and item. A blank booklet is the one above it."""
    for top in range(min(len(grid), HEADER_WITHIN)):
        header = grid.row(top)
        if called(header, BOOKLET, range(grid.width)) and ITEM_WORDS & {*map(keyword, header)}:
            break
    else:
        return None
    header, body = grid.under(top)
    item = next(k for k, title in enumerate(header) if keyword(title) in ITEM_WORDS)
    booklet = called(header, BOOKLET, range(grid.width))[0]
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
    grid = as_grid(open_source(path, None, encoding, ()), path).trimmed()
    rows = [grid.row(i) for i in range(len(grid))]
    pairs = list(zip(*rows, strict=True)) if len(rows) == 2 < grid.width else rows
    if len(pairs[0]) != 2:
        raise InputError(f"{path} does not list points. Give it the columns item and points.")
    found: dict[Label, float] = {}
    for item, text in pairs[not is_number(pairs[0][1]) :]:
        if isinstance(most := code(text), str) or found.setdefault(item, most) != most:
            raise InputError(f"{path} gives {text!r} for {item!r}. Give each item one number.")
    return found

"""Choosing the layout of a response file, and the layouts that go by position."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import (
    Label,
    check_unique,
    label_index,
    listing,
    match_labels,
)
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent, keyword
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.tables.columns import (
    Layout,
    Roles,
    header_rows,
    is_answers,
    is_background,
    named_column,
)
from lcbn_graph.io.tables.long_form import long_layout
from lcbn_graph.io.tables.matrices import ITEM_WORDS
from lcbn_graph.io.tables.wide_form import by_header, wide_layout


def _titles_row(grid: Grid) -> int | None:
    """The last row above the answers that is mostly names, if there is one."""

    def is_titles(cells: list[str]) -> bool:
        names = [text for text in cells if bit(text) is None and not is_absent(text)]
        answers = [text for text in cells if bit(text) is not None]
        distinct = 2 * len(set(names)) > len(names)
        return (
            distinct
            and 4 * len(names) > len(cells)
            and (not answers or len(answers) == 1 < len(names))
        )

    return max(
        (i for i in header_rows(grid) if is_titles(grid.row(i)[1:] or grid.row(i))), default=None
    )


def _answer_columns(header: list[str], body: Grid, roles: Roles) -> list[int]:
    """The named columns that hold answers, for when Q cannot say which they are."""
    named = {
        named_column(header, name, body) for name in (roles.student, roles.weight, *roles.ignored)
    }
    filled = body.filled()
    return [
        k
        for k, text in enumerate(header)
        if text and k not in named and is_answers(filled, k) and not is_background(text)
    ]


def _headerless(grid: Grid, items: Sequence[Label] | None, roles: Roles) -> Layout:
    if isinstance(roles.student, str) or roles.weight or roles.ignored:
        raise InputError(f"{grid.name} has no header, so no column can be named. Add one.")
    filled, used = grid.filled(), np.flatnonzero(grid.cells.any(axis=0)).tolist()
    start = 0 if grid.separator else used[0]
    labelled = not is_answers(filled, start) and filled.is_unique(start)
    first = start + labelled
    stop = max(used[-1] + 1, min(int(filled.widths.min()), first + len(items or ())))
    filled.check_widths(stop, grid.width)
    items = items or range(1, max(stop - first, 1) + 1)
    if stop - first != len(items):
        raise InputError(
            f"{grid.name} has no header and {stop - first} columns of answers, but needs "
            f"{len(items)}, one for each item. Add a header that names the items."
        )
    student = start if labelled and roles.student is not False else None
    return Layout(
        [""] * grid.width,
        grid,
        student,
        None,
        dict(zip(items, range(first, stop), strict=True)),
        by_position=True,
    )


def _by_position(grid: Grid, q: pd.DataFrame, roles: Roles) -> Layout:
    """For a file without a header, or a Q without item labels."""
    items, top = list(q.index), _titles_row(grid)
    if top is None:
        return _headerless(grid, items, roles)
    if not pd.api.types.is_integer_dtype(q.index):
        flipped = len(match_labels(grid.row(top), q.columns)) > q.shape[1] / 2
        mend = (
            "They match Q's skills, so Q seems transposed: use --transpose."
            if flipped
            else "Make the labels agree."
        )
        raise InputError(
            f"No column of {grid.name} ({listing(filter(None, grid.row(top)), 6)}) is an item of "
            f"Q ({listing(items, 6)}). {mend}"
        )
    header, body = grid.under(top)
    at = _answer_columns(header, body, roles)
    if len(at) != len(items):
        raise InputError(
            f"Q has {len(items)} items without labels, but {grid.name} has {len(at)} columns of "
            f"answers ({listing(header[k] for k in at)}). Label the items in Q."
        )
    return replace(
        wide_layout(header, body, dict(zip(items, at, strict=True)), roles), by_position=True
    )


def _without_q(grid: Grid, roles: Roles) -> Layout:
    top = _titles_row(grid)
    if top is None:
        return _headerless(grid, None, roles)
    header, body = grid.under(top)
    item = named_column(header, roles.item, grid)
    if item is None:
        item = next((k for k, text in enumerate(header) if keyword(text) in ITEM_WORDS), None)
    if item is not None and (
        layout := long_layout(grid, body.column(item), replace(roles, item=header[item]))
    ):
        return layout
    at = _answer_columns(header, body, roles)
    if not at:
        raise InputError(f"{grid.name} has no column that is mostly 0 and 1. Check the file.")
    check_unique(label_index(header[k] for k in at), f"{grid.where(top)}: item labels")
    return wide_layout(header, body, {header[k]: k for k in at}, roles)


def find_layout(grid: Grid, q: pd.DataFrame | None, roles: Roles, partial: bool) -> Layout:
    """Find the items by their labels, in wide form or long, or else by position."""
    if q is None:
        return _without_q(grid, roles)
    items = list(q.index)
    layout = None if roles.item or roles.score else by_header(grid, items, roles, partial)
    return layout or long_layout(grid, items, roles) or _by_position(grid, q, roles)

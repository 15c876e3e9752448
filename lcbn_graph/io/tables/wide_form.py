"""Response files with a column for each item."""

import warnings
from collections import Counter
from collections.abc import Sequence

from lcbn_graph.data.labels import Label, listing, loose_key, match_labels
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.io.formats.cells import bit, code, keyword
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.tables.columns import (
    Layout,
    Roles,
    header_rows,
    id_columns,
    is_answers,
    is_background,
    named_column,
)


def _is_fraction(text: str) -> bool:
    value = code(text)
    return isinstance(value, float) and not value.is_integer()


def _student_column(header: list[str], body: Grid, free: list[int]) -> int | None:
    """A column named as an ID, or else a first column of distinct labels."""
    for k in id_columns(header, free):
        # Students may well share a name or a school subject, which then is no ID.
        if body.is_unique(k) or not keyword(header[k]).endswith(("name", "subject")):
            return k
    for k in free[:1]:
        leads = k == 0 or not header[k]
        labels = (
            body.cells[:, k].all()
            and body.is_unique(k)
            and not body.read(k, _is_fraction, bool).any()
        )
        if leads and labels and not is_background(header[k]):
            return k
    return None


def wide_layout(header: list[str], body: Grid, columns: dict[Label, int], roles: Roles) -> Layout:
    """Add the ID and the weight to the items' columns."""
    weight, taken = named_column(header, roles.weight, body), set(columns.values())
    student = named_column(header, roles.student, body)
    if roles.student is None:
        free = [
            k for k in range(body.width) if k not in {*taken, weight} and body.cells[:, k].any()
        ]
        student = _student_column(header, body.filled(), free)
    if weight in taken or student in taken:
        raise InputError(f"{body.name}: an item cannot also be the ID or the weight column.")
    return Layout(header, body, student, weight, columns)


def _header_row(grid: Grid, items: Sequence[Label]) -> int | None:
    """The row that names most items, unless that is a row of data."""
    keys = {loose_key(item) for item in items}
    found = [{text for text in grid.row(i) if loose_key(text) in keys} for i in header_rows(grid)]
    if not any(found):
        return None
    named = max(found, key=len)
    top = found.index(named)
    if len(named) == len(items):
        return top
    if all(bit(text) is not None for text in named):
        return None
    # In a long file the one item of a row stands above other items.
    column = set(grid.column(grid.row(top).index(min(named))))
    below = {loose_key(text) for text in column if bit(text) is None} & keys
    return None if len(named) == 1 and len(below) > 1 else top


def by_header(grid: Grid, items: Sequence[Label], roles: Roles, partial: bool) -> Layout | None:
    """The layout of a file whose header names the items, or None if it has no such header."""
    if (top := _header_row(grid, items)) is None:
        return None
    header, body = grid.under(top)
    matched = match_labels(header, items, grid.name)
    if repeated := [text for text, n in Counter(header).items() if n > 1 and text in matched]:
        raise InputError(
            f"{grid.where(top)} repeats the items {listing(repeated)}. Keep one column each."
        )
    columns = {matched[text]: k for k, text in enumerate(header) if text in matched}
    absent = [item for item in items if item not in columns]
    others = {k: text for k, text in enumerate(header) if text and text not in matched}
    if absent and not partial:
        spare = f" Its other columns are {listing(others.values())}." if others else ""
        raise InputError(
            f"{grid.name} lacks these items of Q: {listing(absent)}.{spare} Make the labels "
            "agree, or remove the items from Q."
        )
    layout = wide_layout(header, body, columns, roles)
    unused = [k for k in others if absent and k not in (layout.student, layout.weight)]
    if suspects := [
        header[k] for k in unused if is_answers(body, k) and not is_background(header[k])
    ]:
        message = (
            f"{grid.name}: the columns {listing(suspects)} look like answers but match no item, "
            f"while {listing(absent)} have no column. If they are misspelt, correct them."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return layout

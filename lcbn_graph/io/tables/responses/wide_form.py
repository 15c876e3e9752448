"""Response files whose header names Q's items."""

from collections import Counter

from lcbn_graph.data.labels import listing, loose_key
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_number
from lcbn_graph.io.tables.responses.columns import is_background
from lcbn_graph.io.tables.responses.long_form import declares_long_form
from lcbn_graph.io.tables.responses.table import Layout, Table


def _header_row(table: Table) -> int | None:
    """The row that names most items, unless that is a row of data."""
    assert table.items is not None
    grid, keys, found = table.grid, table.item_keys, []
    for row in table.first_rows:
        matches = {text for text in row if loose_key(text) in keys}
        titled = not all(bit(text) is not None for text in matches) or is_background(row[0])
        found.append(matches if titled or "0" in table.items else matches - {"0"})
        if declares_long_form(row):
            break
    if not any(found):
        return None
    named = max(found, key=len)
    top = found.index(named)
    while found[top + 1 : top + 2] == [named] and len(named) > 1 and not all(map(is_number, named)):
        top += 1  # Cells are merged downwards.
    row = grid.row(top)
    if all(map(is_number, named)) and row[0] and not is_background(row[0]):
        size = sum(map(bool, row))
        for above in table.first_rows[:top]:
            if len({t for t in above if t and not is_number(t)}) >= size > len(named):
                return None  # Points or options, below a header of words.
    spare = "0" not in table.items and {"0", str(len(table.items))} <= named
    if len(named) - spare >= len(table.items):
        return top
    coded = all(map(table.is_answer, row[1:])) and not is_background(row[0])
    if all(bit(text) is not None for text in named) or (coded and all(map(is_number, named))):
        return None
    # In a long file the one item of a row stands above other items.
    column = set(grid.sample().column(row.index(min(named))))
    below = {loose_key(text) for text in column if not table.is_answer(text)} & keys
    return None if len(named) == 1 and len(below) > 1 else top


def by_header(table: Table) -> Layout | None:
    """A column for each item, under its label."""
    if table.items is None or (top := _header_row(table)) is None:
        return None
    header, body = table.under(top)
    named = [k for k, text in enumerate(header) if loose_key(text) in table.item_keys]
    # Numbers that happen to be labels make a header only above answers.
    doubtful = all(is_number(header[k]) for k in named) and bool(
        len(body) and table.answer_columns(body)[named].mean() < 0.5
    )
    if doubtful and len(named) < len(table.items) and not is_background(header[0]):
        return None
    matched = table.match_items(header)
    if repeated := [text for text, n in Counter(header).items() if n > 1 and text in matched]:
        raise InputError(
            f"{table.grid.where(top)} repeats the items {listing(repeated)}. Keep one column each."
        )
    columns = {matched[text]: k for k, text in enumerate(header) if text in matched}
    table.check_complete(columns, [text for text in header if text and text not in matched])
    titles = list(map(str, range(len(table.items)))) if table.counts_from_zero(header) else None
    return Layout(header, body, top, columns, titles=titles, doubtful=doubtful)

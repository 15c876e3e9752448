"""Choosing the layout of a response file. The plainest is a header that names the items."""

import warnings
from collections import Counter
from collections.abc import Callable

from lcbn_graph.data.labels import listing, loose_key
from lcbn_graph.data.titles import MAXIMUM, SCORE, STUDENT, is_background
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.io.formats.cells import bit, is_number
from lcbn_graph.io.tables.responses.column_groups import by_groups, patterns_suggested
from lcbn_graph.io.tables.responses.long_form import declares_long_form, long_form
from lcbn_graph.io.tables.responses.positional import by_titles, headerless, packed
from lcbn_graph.io.tables.responses.table import Layout, Options, Table
from lcbn_graph.io.tables.roles import several


def _header_row(table: Table) -> int | None:
    """The row that names most items, unless that is a row of data."""
    assert table.items is not None
    grid = table.grid
    keys = table.item_keys
    found = []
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
            f"{table.grid.where(top)} repeats the items {listing(repeated)}. Keep one column "
            "each; or, if they are several occasions, use lcbn growth."
        )
    columns = {matched[text]: k for k, text in enumerate(header) if text in matched}
    table.check_complete(columns, [text for text in header if text and text not in matched])
    titles = list(map(str, range(len(table.items)))) if table.counts_from_zero(header) else None
    return Layout(header, body, top, columns=columns, item_titles=titles, doubtful=doubtful)


Recogniser = Callable[[Table], Layout | None]
"""Returns None for a file of another kind, and raises InputError for a faulty one of its own."""

_BY_EVIDENCE: tuple[tuple[Recogniser, ...], ...] = (
    (by_groups,),
    (by_header, long_form),
    (by_titles, packed, headerless),
)
"""Scores come before the raw answers beside them, and labels before positions."""


def _describe(layout: Layout) -> str:
    if layout.item is not None:
        return f"as long form, with the items in {layout.titles([layout.item])}"
    return f"with a column for each of {listing(layout.columns, 4)}"


def _one_of(recognisers: tuple[Recogniser, ...], table: Table) -> Layout | None:
    """The layout that fits, if just one does. Only that one's warnings are passed on."""
    fits = []
    faults = []
    for recognise in recognisers:
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always")
                if layout := recognise(table):
                    fits.append((layout, doubts))
        except LimitError:
            raise
        except InputError as fault:
            faults.append(fault)
    fits = [fit for fit in fits if not fit[0].doubtful] or fits
    if len(fits) > 1:
        raise InputError(
            f"{table.grid.name} can be read {', or '.join(_describe(fit) for fit, _ in fits)}. "
            "For long form, use --item-column. Otherwise give each column its item's label, and "
            "leave the others out with --ignore."
        )
    if faults and not fits:
        raise faults[0]
    for layout, doubts in fits:
        for doubt in doubts:
            warnings.warn(doubt.message, stacklevel=2)
        return layout
    return None


def _check_top(table: Table) -> None:
    """Answers above the header would hide it."""
    grid = table.grid
    stop = len(table.first_rows)
    rows = [grid.row(i) for i in range(min(stop + 4, len(grid)))]
    top = next((i for i, row in enumerate(rows) if STUDENT.among(row)), 0)
    if (
        top > stop
        and not any(map(is_number, rows[top]))
        and not any(map(table.is_answer, filter(None, rows[top])))
    ):
        raise InputError(
            f"{grid.where(stop)} looks like answers, but row {grid.lines[top]} like the header. "
            f"Move the header up, or use --skip-rows {grid.lines[stop]}-{grid.lines[top] - 1}."
        )


def _with_roles(layout: Layout, options: Options) -> Layout:
    if layout.item is None and set(layout.columns.values()) & set(layout.named(options.others)):
        raise InputError(
            f"{layout.body.name}: an item cannot also be the ID or the weight column, hold counts, "
            "or be ignored. Remove it from Q, or name another column."
        )
    for what, names in options.named.items():
        layout.assign(what, layout.named(names))
    layout.assign(MAXIMUM.what, layout.maximum_columns.values())
    layout.assign(SCORE.what, layout.columns.values())
    return layout


def find_layout(table: Table) -> Layout:
    """Recognise a file's layout. With a key, the answers are wanted and not their scores."""
    options = table.options
    if options.patterns and (
        options.item_column or len(options.patterns) < len(several(options.score_column))
    ):
        raise InputError(
            "A pattern with {item} describes wide form, and --item-column or a plain "
            "--score-column long form. Keep one kind."
        )
    _check_top(table)
    with patterns_suggested(table, table.first_rows):
        ways = _BY_EVIDENCE[bool(table.key) :]
        if options.item_column or options.score_column or options.max_column:
            ways = ((by_groups if options.patterns else long_form,),)
        for recognisers in ways:
            if layout := _one_of(recognisers, table):
                return _with_roles(layout, options)
        if options.patterns:
            raise InputError(f"{table.grid.name} has no items under {listing(options.patterns)}.")
        raise InputError(
            f"{table.grid.name} has no column of items above any answers. For long form, name it "
            "with --item-column. In wide form, --score-column and --max-column take a pattern "
            "such as '{item} - Points'."
        )

"""Choosing the layout of a response file."""

import warnings
from collections.abc import Callable

from lcbn_graph.data.labels import listing
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.io.formats.cells import is_number
from lcbn_graph.io.tables.responses.column_groups import by_groups, patterns_suggested
from lcbn_graph.io.tables.responses.columns import id_columns, several
from lcbn_graph.io.tables.responses.long_form import long_form
from lcbn_graph.io.tables.responses.positional import by_titles, headerless, packed
from lcbn_graph.io.tables.responses.table import Layout, Table
from lcbn_graph.io.tables.responses.wide_form import by_header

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
        return f"as long form, with the items in {layout.title(layout.item)}"
    return f"with a column for each of {listing(layout.columns, 4)}"


def _one_of(recognisers: tuple[Recogniser, ...], table: Table) -> Layout | None:
    """The layout that fits, if just one does. Only that one's warnings are passed on."""
    fits, faults = [], []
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
    grid, stop = table.grid, len(table.first_rows)
    rows = [grid.row(i) for i in range(min(stop + 4, len(grid)))]
    top = next((i for i, row in enumerate(rows) if id_columns(row, [*range(len(row))])), 0)
    if (
        top > stop
        and not any(map(is_number, rows[top]))
        and not any(map(table.is_answer, filter(None, rows[top])))
    ):
        raise InputError(
            f"{grid.where(stop)} looks like answers, but row {grid.lines[top]} like the header. "
            f"Move the header up, or use --skip-rows {grid.lines[stop]}-{grid.lines[top] - 1}."
        )


def find_layout(table: Table, raw: bool = False) -> Layout:
    """Recognise a file's layout. With `raw`, the answers are wanted and not their scores."""
    roles = table.roles
    if roles.patterns and (roles.item or len(roles.patterns) < len(several(roles.score))):
        raise InputError(
            "A pattern with {item} describes wide form, and --item-column or a plain "
            "--score-column long form. Keep one kind."
        )
    _check_top(table)
    with patterns_suggested(table, table.first_rows):
        if roles.patterns:
            ways: tuple[tuple[Recogniser, ...], ...] = ((by_groups,),)
        else:
            ways = (
                ((long_form,),)
                if roles.item or roles.score or roles.maximum
                else _BY_EVIDENCE[raw:]
            )
        for recognisers in ways:
            if layout := _one_of(recognisers, table):
                return layout
        if roles.patterns:
            raise InputError(f"{table.grid.name} has no items under {listing(roles.patterns)}.")
        raise InputError(
            f"{table.grid.name} has no column of items above any answers. For long form, name it "
            "with --item-column. In wide form, --score-column and --max-column take a pattern "
            "such as '{item} - Points'."
        )

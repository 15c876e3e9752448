"""Sheets of xlsx, xls and ods files, as a spreadsheet shows them."""

import io
import zipfile
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import ZIP, Sheet, check_bytes, choose
from lcbn_graph.io.formats.collecting import Collector, check_size, finish
from lcbn_graph.io.formats.grid import UNCALCULATED, Grid, log
from lcbn_graph.io.formats.sheet_markup import Markup, OdsMarkup, Place, XlsxMarkup, cell_name
from lcbn_graph.limits import MAX_SHEET_BYTES, MAX_SHEET_CELLS

_Values = NDArray[np.object_]


def _markup(data: bytes, name: str) -> XlsxMarkup | OdsMarkup | None:
    if not data.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(name, sum(part.file_size for part in archive.infolist()), MAX_SHEET_BYTES)
    return (OdsMarkup if "content.xml" in archive.namelist() else XlsxMarkup)(archive, name)


def _pad_numbers(values: _Values, markup: Markup) -> None:
    """Keep the zeros of labels such as 007 and 1.10. No number is rounded."""
    for (before, after), places in markup.digits.items():
        inside = (p for p in places if p[0] < values.shape[0] and p[1] < values.shape[1])
        numbers = {p: values[p] for p in inside if type(values[p]) in (int, float)}
        fractional = {column for (_, column), value in numbers.items() if value % 1}
        for place, value in numbers.items():
            decimals = after if place[1] in fractional else 0
            shown = f"{value:0{before + decimals + bool(decimals)}.{decimals}f}"
            if float(shown) == value:
                values[place] = shown


def _fill_merged(values: _Values, ranges: list[tuple[Place, Place]]) -> None:
    """A merged cell counts for its whole range, unless it is a title, alone in its row."""
    filled = (values != "").sum(axis=1) if ranges else np.empty(0)
    for (top, left), (bottom, right) in ranges:
        if top < values.shape[0] and left < values.shape[1] and (filled[top] > 1 or left == right):
            values[top : bottom + 1, left : right + 1] = values[top, left]


def _values(page: Any, markup: Markup, name: str, ods: bool) -> _Values:
    corners = [page.end or (0, 0), *markup.uncalculated, *markup.errors]
    height, width = (max(side) + 1 for side in zip(*corners, strict=True))
    check_size(name, height, width, MAX_SHEET_CELLS)
    values = np.full((height, width), "", dtype=object)
    if rows := page.to_python(skip_empty_area=False):
        # True equals 1, so as a value it would be taken for one.
        cells = (str(v) if v is True or v is False else v for v in chain.from_iterable(rows))
        values[: len(rows), : len(rows[0])] = np.fromiter(cells, object).reshape(len(rows), -1)
    _pad_numbers(values, markup)
    for place, text in markup.errors.items():
        values[place] = text
    for place in markup.uncalculated:
        values[place] = UNCALCULATED + cell_name(place)
    _fill_merged(values, markup.merged if ods else page.merged_cell_ranges or [])
    return values


def read_workbook(data: bytes, name: str, sheet: Sheet) -> Grid:
    """Read one sheet. Hidden and empty sheets are read only when they are asked for."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    markup = _markup(data, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    filled = [
        s
        for s in sheets
        if (markup.has_values(s.name) if markup else book.get_sheet_by_name(s.name).end)
    ]
    shown = [s.name for s in filled if s.visible == SheetVisibleEnum.Visible]
    title = choose(
        [s.name for s in sheets], shown or [s.name for s in filled], sheet, name, "sheet"
    )
    if title not in [s.name for s in filled]:
        raise InputError(f"{name}: the sheet {title!r} is empty.")
    if len(filled) > 1:
        log.info("%s: read the sheet %r.", name, title)
    extras = markup.read(title) if markup else Markup()
    values = _values(book.get_sheet_by_name(title), extras, name, isinstance(markup, OdsMarkup))
    found = Collector.blank(*values.shape)
    for k, column in enumerate(values.T):
        found.put_values((slice(None), k), column)
    grid = Grid.of(name, finish([found]), found.cells, np.arange(1, len(values) + 1))
    return replace(grid, uncalculated=tuple(grid.cells[place] for place in extras.uncalculated))

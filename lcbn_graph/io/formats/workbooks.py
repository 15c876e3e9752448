"""Tables inside Excel, R and SPSS files."""

import importlib
import io
import re
import warnings
from collections.abc import Iterator, Mapping
from datetime import datetime, time
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import listing
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.grid import Grid

Sheet = str | int | None
"""A sheet or an R object, by name or by its position from 0."""


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else repr(float(value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value)


def _choose(names: list[str], sheet: Sheet, name: str, what: str) -> str:
    if not names:
        raise InputError(f"{name} holds no table.")
    if sheet in names:
        return str(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if sheet is None and len(names) == 1:
        return names[0]
    problem = f"holds several {what}s" if sheet is None else f"has no {what} {sheet!r}. It has"
    raise InputError(
        f"{name} {problem}: {listing(names, 20)}. Choose one with sheet=, or on the command "
        "line with --sheet, --q-sheet or --hierarchy-sheet."
    )


def _shown(cell: Any) -> str:
    """A cell as Excel shows it, so that a format such as 00000 keeps its zeros."""
    text = _text(cell.value)
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text


def read_xlsx(data: bytes, name: str, sheet: Sheet) -> Grid:
    """Read one sheet. Sheets without values do not count."""
    from openpyxl import load_workbook

    def cells(title: str, book: Any) -> Iterator[Any]:
        book[title].reset_dimensions()  # Some writers state them wrongly.
        return iter(book[title].iter_rows())

    values, formulas = (
        load_workbook(io.BytesIO(data), read_only=True, data_only=v) for v in (True, False)
    )
    titles = [page.title for page in formulas.worksheets]
    titles = [
        t
        for t in titles
        if any(cell.value is not None for row in cells(t, formulas) for cell in row)
    ]
    title = _choose(titles, sheet, name, "sheet")

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, pair in enumerate(
            zip(cells(title, values), cells(title, formulas), strict=True), 1
        ):
            for cell, formula in zip(*pair, strict=True):
                if cell.value is None and formula.data_type == "f" and cell.data_type == "n":
                    raise InputError(
                        f"{name}, cell {formula.coordinate}: the formula has no saved result. "
                        "Open the file in a spreadsheet program and save it again."
                    )
            yield line, [_shown(cell) for cell in pair[0]]

    return Grid.build(name, rows())


def _extra(module: str, extra: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs the extra '{extra}' of lcbn-graph: "
            f'pip install ".[{extra}]" in its folder, or pip install {module}.'
        ) from None


def _from_frame(frame: pd.DataFrame, name: str) -> Grid:
    """Row and column names that are mere positions are left out."""
    rows = ([_text(value) for value in row] for row in frame.itertuples(index=False))
    header = [] if isinstance(frame.columns, pd.RangeIndex) else [[_text(c) for c in frame.columns]]
    labels = [_text(label) for label in frame.index]
    if labels not in ([str(i + start) for i in range(len(frame))] for start in (0, 1)):
        rows = ([label, *row] for label, row in zip(labels, rows, strict=True))
        header = [["", *row] for row in header]
    return Grid.build(name, enumerate(chain(header, rows), 1 - len(header)))


def _r_tables(value: Any, path: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _r_tables(inner, f"{path}${key}" if path else str(key))
    elif isinstance(value, pd.DataFrame):
        yield path, value
    elif getattr(value, "ndim", 0) == 2:
        yield path, value.to_pandas() if hasattr(value, "to_pandas") else pd.DataFrame(value)


def read_r(data: bytes, name: str, sheet: Sheet) -> Grid:
    """Read a data frame or a matrix. One inside a list is named as in R: ``data.ecpe$q.matrix``."""
    rdata = _extra("rdata", "r", name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of R classes that hold no table.
        parsed = rdata.parser.parse_data(data, extension=Path(name).suffix.lower())
        tables = dict(_r_tables(rdata.conversion.convert(parsed), ""))
    return _from_frame(tables[_choose(list(tables), sheet, name, "table")], name)


def read_spss(data: bytes, name: str, sheet: Sheet) -> Grid:
    """Read the values, not their labels. Values that the file declares missing are missing."""
    frame, _ = _extra("pyreadstat", "spss", name).read_sav(io.BytesIO(data))
    return _from_frame(frame, name)

"""Tables with typed columns: R, SPSS, Stata, SAS and Parquet files."""

import importlib
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.other_frames import only_counts_rows
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import Sheet, check_bytes, choose
from lcbn_graph.io.formats.collecting import check_size, text_of
from lcbn_graph.io.formats.grid import Grid

_Table = tuple[list[str] | None, list[Any], Any]
"""The columns' titles if any, the columns, and the rows' names if any."""


def _extra(module: str, extra: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {name} needs the extra '{extra}' of lcbn-graph: "
            f'pip install ".[{extra}]" in its folder, or pip install {module.split(".")[0]}.'
        ) from None


def _grid(table: _Table, name: str) -> Grid:
    """Row names that are mere positions are left out."""
    titles, columns, rows = table
    labels = [] if rows is None else [text_of(label) for label in rows]
    if labels not in ([str(i + start) for i in range(len(labels))] for start in (0, 1)):
        titles, columns = titles and ["", *titles], [np.array(labels, dtype=object), *columns]
    return Grid.from_columns(name, titles, columns)


def _from_frame(frame: pd.DataFrame, name: str) -> Grid:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    titles = None if only_counts_rows(frame.columns) else list(map(text_of, frame.columns))
    rows = None if frame.index.equals(pd.RangeIndex(len(frame))) else frame.index
    return _grid((titles, [column for _, column in frame.items()], rows), name)


def _refuse_sheet(name: str, sheet: Sheet) -> None:
    if sheet not in (None, 0):
        raise InputError(f"{name} holds one table, so it has no sheet {sheet!r}.")


def read_statistics(
    kind: str, named: Callable[[str], bool] | None, data: bytes, name: str, sheet: Sheet
) -> Grid:
    """Read the values of an SPSS, Stata or SAS file, and not their labels.

    Values that the file declares missing are missing, unless the user has `named` them.
    """
    _refuse_sheet(name, sheet)
    read = getattr(_extra("pyreadstat", "spss", name), f"read_{kind}")
    _, about = read(io.BytesIO(data), metadataonly=True)
    check_size(name, about.number_rows or 0, about.number_columns)
    frame = read(io.BytesIO(data))[0]
    if named and kind != "xport":
        coded = read(io.BytesIO(data), user_missing=True)[0]
        for title, column in coded.items():
            codes = [
                value for value in column[frame[title].isna()].unique() if named(text_of(value))
            ]
            if codes:
                frame[title] = column.where(column.isin(codes), frame[title])
    return _from_frame(frame, name)


def read_parquet(data: bytes, name: str, sheet: Sheet) -> Grid:
    """Read every column, and the index that pandas may have stored."""
    _refuse_sheet(name, sheet)
    file = _extra("pyarrow.parquet", "parquet", name).ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_size(name, about.num_rows, about.num_columns)
    check_bytes(name, sum(about.row_group(g).total_byte_size for g in range(about.num_row_groups)))
    table = file.read(use_threads=False)
    return _from_frame(table.to_pandas(use_threads=False, integer_object_nulls=True), name)


class _RObjects:
    """Walks R's objects itself, as rdata's data frames lose repeated names and nested columns."""

    def __init__(self, conversion: Any, encoding: str | None) -> None:
        self._convert = conversion.SimpleConverter(default_encoding=encoding).convert

    def _attributes(self, node: Any) -> dict[str, Any]:
        return dict(self._pairs(node.attributes))

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            tag = node.tag.referenced_object or node.tag
            yield str(self._convert(tag)), node.value[0]
            node = node.value[1]

    def _parts(self, node: Any, path: str) -> Iterator[tuple[str, Any]]:
        """The elements of a list, each with the name that R would give it."""
        if node.info.type.name == "LIST":
            names, parts = zip(*self._pairs(node), strict=True)
        else:
            parts, given = node.value, self._attributes(node).get("names")
            names = ("",) * len(parts) if given is None else self._convert(given)
        for i, (name, part) in enumerate(zip(names, parts, strict=True), 1):
            yield f"{path}${name}".removeprefix("$") if name else f"{path}[[{i}]]", part

    def _table(self, node: Any) -> _Table | None:
        attributes = self._attributes(node)
        if "class" in attributes and "data.frame" in self._convert(attributes["class"]):
            return self._frame(node, self._convert(attributes["row.names"]))
        if "dim" not in attributes or len(shape := self._convert(attributes["dim"])) != 2:
            return None
        names = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
        rows, titles = (part and self._convert(part) for part in names)
        values = self._column(replace(node, attributes=None)).to_numpy()
        columns = list(values.reshape(tuple(shape), order="F").T)
        return None if titles is None else list(map(text_of, titles)), columns, rows

    def _column(self, node: Any) -> pd.Series:
        values = self._convert(node)
        if node.info.type.name == "VEC":
            values = list(values.values() if isinstance(values, dict) else values)
            values = [v[0] if np.shape(v) == (1,) else v for v in values]
            return pd.Series([text_of(value) for value in values], dtype=object)
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(object), np.nan)
        return pd.Series(values)

    def _frame(self, node: Any, rows: Any) -> _Table:
        titles, columns = [], []
        for title, part in self._parts(node, ""):
            if (inner := self._table(part)) is None:
                titles.append(title)
                columns.append(self._column(part))
            else:
                titles += inner[0] or [f"{title}[,{k + 1}]" for k in range(len(inner[1]))]
                columns += inner[1]
        return titles, columns, None if np.ma.is_masked(rows) else rows

    def tables(self, node: Any, path: str = "") -> Iterator[tuple[str, Any, bool]]:
        """Each data frame and matrix: its name, itself, and whether it stands in no other."""
        attributes = self._attributes(node)
        frame = "row.names" in attributes and "class" in attributes
        if table := frame or ("dim" in attributes and len(attributes["dim"].value) == 2):
            yield path, node, True
        if node.info.type.name in ("VEC", "LIST") and (frame or not table):
            for inner, part in self._parts(node, path):
                for found, value, outer in self.tables(part, inner):
                    yield found, value, outer and not frame

    def read(self, node: Any, name: str) -> Grid:
        """The grid of one of `tables`."""
        if (table := self._table(node)) is None:
            raise InputError(f"{name} holds no table.")
        return _grid(table, name)


def read_r(data: bytes, name: str, sheet: Sheet) -> Grid:
    """Read a data frame or a matrix. One inside a list is named as in R: ``data.ecpe$q.matrix``."""
    rdata = _extra("rdata", "r", name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of R classes that hold no table.
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        objects = _RObjects(rdata.conversion, parsed.extra.encoding)
        found = list(objects.tables(parsed.object))
        tables = {path: node for path, node, _ in found}
        outer = [path for path, _, alone in found if alone]
        if sheet is None and len(outer) > 1:
            grids = (objects.read(tables[path], name) for path in outer)
            first = next(grids)
            if all(np.array_equal(g.words[g.cells], first.words[first.cells]) for g in grids):
                return first  # Copies of one table leave nothing to choose.
        return objects.read(tables[choose(list(tables), outer, sheet, name, "table")], name)

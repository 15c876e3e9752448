"""Tables with typed columns: R, SPSS, Stata, SAS and Parquet files."""

import importlib
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.other_frames import only_counts_rows
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import Sheet, check_bytes, choose
from lcbn_graph.io.formats.collecting import check_size, text_of
from lcbn_graph.io.formats.grid import Grid, warn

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
        titles = titles and ["", *titles]
        columns = [np.array(labels, dtype=object), *columns]
    return Grid.from_columns(name, titles, columns)


def _from_frame(frame: pd.DataFrame, name: str) -> Grid:
    for k in np.flatnonzero(frame.dtypes == np.float32):
        frame.isetitem(k, _as_stored(frame.iloc[:, k].astype(float), 24, name))
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    titles = None if only_counts_rows(frame.columns) else list(map(text_of, frame.columns))
    rows = None if frame.index.equals(pd.RangeIndex(len(frame))) else frame.index
    return _grid((titles, [column for _, column in frame.items()], rows), name)


def _refuse_sheet(name: str, sheet: Sheet) -> None:
    if sheet not in (None, 0):
        raise InputError(f"{name} holds one table, so it has no sheet {sheet!r}.")


def _check_whole(kind: str, data: bytes, name: str, about: Any, rows: int) -> None:
    """A transport file states no length, but ends in whole records, then blanks up to 80 bytes."""
    cut = rows < (about.number_rows or 0)
    if kind == "xport":
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", data)) > 1:
            raise InputError(f"{name} holds several tables. Save the one that is meant by itself.")
        start = data.index(b"HEADER RECORD*******OBS") + 80
        rest = data[start + rows * sum(about.variable_storage_width.values()) :]
        cut = bool(len(data) % 80 or rest.strip(b" "))
    if cut:
        raise InputError(f"{name} is cut short, after {rows:,} rows. Copy or export it again.")


def _as_stored(column: pd.Series, bits: int, name: str) -> pd.Series:
    """Numbers with a mantissa of so few `bits`, as they were typed: 0.1, not 0.10000000149."""
    if (column.abs() > 2**bits).any():
        warn(
            f"{name}: {column.name!r} is stored too coarsely for numbers above {2**bits:,}. If "
            "it holds IDs, different ones may have become equal. Save it as text or as a double."
        )
    digits = int((bits - 1) * math.log10(2)) + (bits == 24)
    return column.map(
        {x: x if x.is_integer() else float(f"{x:.{digits}g}") for x in column.dropna().unique()}
    )


def read_statistics(
    kind: str,
    named: Callable[[str], bool] | None,
    decoded: Callable[[bytes], str],
    data: bytes,
    name: str,
    sheet: Sheet,
) -> Grid:
    """Read the values of an SPSS, Stata or SAS file, and keep their labels beside them.

    Values that the file declares missing are missing, unless the user has `named` them.
    """
    _refuse_sheet(name, sheet)
    # Transport files, and Stata's before release 118, do not say how their text is encoded.
    bare = kind == "xport" or (kind == "dta" and not re.match(rb".{28}1(1[89]|[2-9])", data[:40]))
    reader = getattr(_extra("pyreadstat", "spss", name), f"read_{kind}")
    read = partial(reader, encoding="latin1" if bare else None)
    _, about = read(io.BytesIO(data), metadataonly=True)
    check_size(name, about.number_rows or 0, about.number_columns)
    frame = read(io.BytesIO(data))[0]
    _check_whole(kind, data, name, about, len(frame))
    coded = read(io.BytesIO(data), user_missing=True)[0] if named and kind != "xport" else frame
    for title, column in coded.items():
        width = about.variable_storage_width.get(title, 8)
        if (
            column.dtype.kind == "f"
            and kind != "sav"
            and about.readstat_variable_types[title] in ("float", "double")
            and width < 8
        ):
            frame[title] = _as_stored(frame[title], 24 if kind == "dta" else 8 * width - 11, name)
        if named and (
            codes := [x for x in column[frame[title].isna()].unique() if named(text_of(x))]
        ):
            frame[title] = column.where(column.isin(codes), frame[title])
    texts = [*frame.columns, *pd.unique(frame.select_dtypes(exclude="number").to_numpy().ravel())]
    if bare and (texts := [t for t in texts if isinstance(t, str) and not t.isascii()]):
        meant = dict(
            zip(texts, decoded("\x02".join(texts).encode("latin1")).split("\x02"), strict=True)
        )
        frame = frame.rename(columns=meant).map(lambda cell: meant.get(cell, cell))
    labels = {
        title: {text_of(value): label for value, label in pairs.items()}
        for title, pairs in about.variable_value_labels.items()
    }
    return replace(_from_frame(frame, name), value_labels=labels)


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
        self.arrays: list[str] = []
        """What was met that has more dimensions than a table."""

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
            parts = node.value
            given = self._attributes(node).get("names")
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
        titles = []
        columns = []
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
        if "dim" in attributes and len(shape := attributes["dim"].value) > 2:
            self.arrays.append(
                f"{path or 'the array'} has {len(shape)} dimensions, {' by '.join(map(str, shape))}"
            )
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
        if objects.arrays and not tables:
            raise InputError(
                f"{name}: {objects.arrays[0]}, and a table has two. Save one slice of the third "
                "dimension, such as x[, , 1]."
            )
        if sheet is None and len(outer) > 1:
            with suppress(InputError):  # One of them may be empty.
                first, *others = (objects.read(tables[path], name) for path in outer)
                if all(np.array_equal(g.words[g.cells], first.words[first.cells]) for g in others):
                    return first  # Copies of one table leave nothing to choose.
        return objects.read(tables[choose(list(tables), outer, sheet, name, "table")], name)

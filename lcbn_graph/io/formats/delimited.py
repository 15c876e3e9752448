"""Splitting text into rows and fields, with pandas' parser."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.io.formats.cells import bit, is_absent, is_number
from lcbn_graph.io.formats.collecting import Collector, check_size
from lcbn_graph.io.formats.grid import Grid

_SEPARATORS = "\t;|,"
"""A tie goes to the earlier one, since commas also mark decimals."""
_END = "\x01"
"""A field that is added to every line. pandas pads short rows, and this shows where each ended."""
_CHUNK_CELLS = 2**21
_FEWEST_CHUNK_ROWS = 2**11
"""With fewer rows, a column costs more as a categorical than as plain text."""


def _first_rows(text: str, separator: str) -> list[list[str]]:
    lines = io.StringIO(text[: 2**18])
    try:
        return list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), 200))
    except csv.Error:
        return []


def _is_spaced_table(rows: list[list[str]]) -> bool:
    """Names hold spaces too, so spaces separate only what is mostly answers, codes or marks."""
    fields = Counter(field for row in rows[1:] for field in row[1:] if field)
    pairs = max(map(len, rows), default=0) <= 2

    def is_value(text: str) -> bool:
        if bit(text) is not None or is_absent(text):
            return True
        if pairs:  # "Skill 2" is a name, while "0001 1011" holds packed answers.
            return len(text) > 2 and is_number(text.replace(".", ""))
        return is_number(text) or (len(text) == 1 and text not in _SEPARATORS)

    return bool(fields) and sum(n for f, n in fields.items() if is_value(f)) >= 0.7 * fields.total()


def _separator(text: str) -> str:
    """The separator under which most rows have the same number of fields."""

    def regularity(separator: str) -> int:
        widths = Counter(len(row) for row in _first_rows(text, separator) if len(row) > 1)
        return max(widths.values(), default=0)

    scores = {s: regularity(s) if s in text[: 2**18] else 0 for s in _SEPARATORS + " "}
    best = max(_SEPARATORS, key=scores.__getitem__)
    if scores[best] < scores[" "] and _is_spaced_table(_first_rows(text, " ")):
        return " "
    return best if scores[best] else ","


def _fields_by_line(data: bytes, separator: str) -> Ints:
    """How many fields each line would have if nothing were quoted."""
    counts, start = [], 0
    while start < len(data):
        stop = data.find(b"\n", start + 2**20) + 1 or len(data)
        block = np.frombuffer(data, np.uint8, stop - start, start)
        splits = block == ord(separator)
        if separator == " ":
            splits[1:] &= ~splits[:-1]
        starts = np.r_[0, np.flatnonzero(block == ord("\n"))[:-1] + 1]
        counts.append(np.add.reduceat(splits, starts, dtype=np.int32))
        start = stop
    return np.concatenate(counts) + 1


def _without_padding(data: bytes, separator: str, fields: Ints) -> bytes:
    """Cut runs of separators from the ends of the few lines that are far wider than the rest."""
    usual, lines = int(np.quantile(fields, 0.9)), data.split(b"\n")
    for i in np.flatnonzero(fields > usual):
        bare = lines[i].rstrip(separator.encode())
        lines[i] = bare + separator.encode() * (usual - 1 - bare.count(separator.encode()))
    return b"\n".join(lines)


def _parse(data: bytes, separator: str, rows: int, width: int, plain: set[int]) -> Collector:
    """Read up to `rows` rows of up to `width` fields, the columns in `plain` as plain text."""
    found, start = Collector(rows, width), 0
    coded = [k for k in range(width) if k not in plain] if rows >= _FEWEST_CHUNK_ROWS else []
    others = sorted(set(range(width)) - set(coded))
    with pd.read_csv(
        io.BytesIO(data),
        sep=separator,
        header=0,
        names=range(width),
        dtype=dict.fromkeys(coded, "category") | dict.fromkeys(others, object) if coded else object,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        chunksize=max(_CHUNK_CELLS // width, _FEWEST_CHUNK_ROWS),
    ) as chunks:
        for chunk in chunks:
            if not isinstance(chunk.index, pd.RangeIndex):  # Surplus fields became an index.
                raise pd.errors.ParserError("Expected fewer fields")
            here = slice(start, start := start + len(chunk))
            for k in coded:
                column = chunk[k].array
                found.put((here, k), column.codes, column.categories)
            block = (chunk[others] if coded else chunk).to_numpy(dtype=object)
            if coded:
                positions, texts = np.arange(block.size), block.ravel("F")
            else:
                positions, texts = pd.factorize(block.ravel("F"))
            found.put((here, others), positions.reshape(block.shape, order="F"), texts)
    found.cells = found.cells[:start]
    return found


def _widths(found: Collector) -> Ints:
    """Take the added field off each row, and return where it stood; -1 if it is not there."""
    widths, ends = np.full(len(found.cells), -1), found.texts == _END
    for k in reversed(range(found.cells.shape[1])):
        here = ends.take(found.cells[:, k])
        widths[here], found.cells[here, k] = k, 0
        if widths.min() >= 0:
            break
    return widths


def _records(
    text: str, data: bytes, name: str, separator: str, fields: Ints
) -> tuple[Collector, Ints]:
    """The rows, and how many fields each had."""
    columns = zip(*_usual_rows(_first_rows(text, separator)), strict=True)
    plain = {k for k, column in enumerate(columns) if len(set(column)) > 0.995 * len(column)}
    marked = data.replace(b"\n", f"{separator}{_END}\n".encode())
    width = int(fields.max()) + 1
    while True:
        check_size(name, len(fields), width - 1)
        names = separator.join("x" * width).encode() + b"\n"
        try:
            found = _parse(names + marked, separator, len(fields), width, plain)
            if (widths := _widths(found)).min() >= 0:
                return found, widths
        except pd.errors.ParserError as error:
            if "Expected" not in str(error):
                raise InputError(
                    f"{name}, row {_open_quote(text, separator)}: a quote is never closed. "
                    "Close it, or remove it."
                ) from None
        width *= 2  # A row that runs over several lines has more fields than any one of them.


def _usual_rows(rows: list[list[str]]) -> list[list[str]]:
    widths = Counter(map(len, rows))
    return [row for row in rows if len(row) == widths.most_common(1)[0][0]]


def _open_quote(text: str, separator: str) -> int:
    """The line on which the last row begins."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    begins = ends = 0
    try:
        for _ in reader:
            begins, ends = ends + 1, reader.line_num
    except csv.Error:
        return ends + 1
    return begins


def _check_quotes(grid: Grid, spans: Ints, fields: Ints) -> None:
    """Refuse a cell of several lines if each of them looks like a whole row."""
    usual = int(np.median(grid.widths))
    for i in np.flatnonzero(spans > 1):
        own = fields[grid.lines[i] - 1 :][: spans[i]]
        if usual < 2 or (own[own > 1] < usual).any() or min(own[0], own[-1]) < usual:
            continue
        cell = max(grid.row(i), key=lambda text: text.count("\n"))
        place = f"{grid.where(i)}: quotes join {spans[i]} lines that look like rows into one cell"
        if 2 * cell.count(grid.separator + " ") < cell.count(grid.separator):
            raise InputError(f"{place}. Remove the stray quotes.")
        warnings.warn(f"{place}. If the quotes are stray, remove them.", DataWarning, stacklevel=2)


def unfenced(text: str) -> str:
    """Blank the code fence around text that was copied from a page."""
    return re.sub(r"(?<![^\r\n])```\w*[ \t]*(?![^\r\n])", "", text) if "```" in text else text


def split_text(text: str, name: str) -> Grid:
    """Find the separator and split. Empty lines are dropped."""
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\x00", ""), (_END, "")):
        text = text.replace(old, new) if old[0] in text else text
    if declared := re.match(r'"?sep=([\t -!#-~])"?[ \t,;]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text)
    data = text.encode(errors="replace") + (b"" if text.endswith("\n") else b"\n")
    fields = _fields_by_line(data, separator)
    if len(fields) * int(fields.max()) > 2 * int(fields.sum()) + _CHUNK_CELLS:
        data = _without_padding(data, separator, fields)
        fields = _fields_by_line(data, separator)
    found, widths = _records(text, data, name, separator, fields)

    texts, spans = found.texts, np.ones(len(widths), dtype=np.intp)
    if len(widths) < len(fields):  # Some quoted cells hold line breaks.
        breaks = np.array([text.count("\n") for text in texts])
        spans += sum(breaks.take(column) for column in found.cells.T)
        texts[breaks > 0] = [t.replace(f"{separator}{_END}\n", "\n") for t in texts[breaks > 0]]
    words, cells = found.finish(texts)
    lines = np.cumsum(spans) - spans + 1
    grid = Grid.of(name, words, cells[:, : max(widths.max(), 1)], lines, widths, separator)
    _check_quotes(grid, spans, fields)
    kept = (widths > 1) | (cells[:, 0] != 0)
    return grid if kept.all() else grid.rows(kept)

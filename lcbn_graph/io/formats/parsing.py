"""Running pandas' parser over delimited text, a block of lines in each thread."""

import csv
import io
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints
from lcbn_graph.io.formats.collecting import Cells, Collector, Words, check_size, finish

END = "\x01"
"""A field that is added to every line. pandas pads short rows, and this shows where each ended."""

_BLOCK_BYTES = 2**21, 2**25
"""The least, which suits the cache, and the most, for very long lines."""
_MOST_THREADS = 4
_TITLE_LINES = 20
_FEWEST_ROWS = 2**10
"""With fewer rows in a block, pandas costs more than it saves."""
_TEXT = np.dtype(object)
_CHARACTER = np.dtype("S2")
_SHORT = np.dtype("S8")
"""Fields of a few bytes are told apart as integers, without making a text of each."""


class OpenQuote(Exception):
    """The text ends inside quotes."""


class _TooNarrow(Exception):
    """A row that runs over several lines has more fields than any one of them."""


def _kinds(rows: list[list[str]], width: int) -> list[np.dtype]:
    """How to read each column, judging by some `rows`."""
    kinds: list[np.dtype] = [_CHARACTER] * width
    for k, texts in zip(range(width), map(set, zip_longest(*rows, fillvalue="")), strict=False):
        size = max(len(text.encode(errors="replace")) for text in texts)
        if size >= _CHARACTER.itemsize:
            kinds[k] = _TEXT if size >= _SHORT.itemsize or len(texts) == len(rows) else _SHORT
    return kinds


def _frame(marked: bytes, separator: str, width: int, kinds: Any) -> pd.DataFrame:
    try:
        frame = pd.read_csv(
            io.BytesIO(marked),
            sep=separator,
            header=0,
            names=range(width),
            dtype=kinds,
            na_filter=False,
            skipinitialspace=b" " in marked,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise (_TooNarrow if "Expected" in str(error) else OpenQuote) from None
    if not isinstance(frame.index, pd.RangeIndex):  # Surplus fields became an index.
        raise _TooNarrow
    return frame


def _put_column(found: Collector, k: int, column: pd.Series, kind: np.dtype) -> bool:
    """Take a column's fields, unless one of them may have been cut short."""
    where = (slice(len(column)), k)
    values = np.ascontiguousarray(column.to_numpy(), dtype=kind)
    if kind == _TEXT:
        found.put_texts(where, values)
        return True
    packed = values.view(f"<u{kind.itemsize}")
    if found.put_characters(where, packed):
        return True
    if packed.max() >= 256 ** (kind.itemsize - 1):
        return False
    positions, distinct = pd.factorize(packed)
    found.put(where, positions, list(map(bytes.decode, distinct.view(kind).tolist())))
    return True


def _put_few_rows(found: Collector, marked: bytes, separator: str) -> int:
    """The csv module has no cost for each column, which is all that pandas spends here."""
    lines = io.StringIO(marked.decode(), newline="\n")
    try:
        names, *rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    except csv.Error:
        raise OpenQuote from None
    if rows[-1][-1] != END:
        raise OpenQuote
    sizes = np.array(list(map(len, rows)))
    if sizes.max() > len(names):
        raise _TooNarrow
    texts = np.fromiter(chain.from_iterable(rows), object, sizes.sum())
    found.put_texts(np.nonzero(np.arange(len(names)) < sizes[:, None]), texts)
    return len(rows)


def _put_block(found: Collector, marked: bytes, separator: str, kinds: list[np.dtype]) -> int:
    """Take a block's fields, and return how many rows it has."""
    lines, width = found.cells.shape
    if lines < _FEWEST_ROWS:
        return _put_few_rows(found, marked, separator)
    by_column = dict(enumerate(kinds))
    waiting = list(range(width))
    while waiting:
        frame = _frame(marked, separator, width, by_column)
        waiting = [k for k in waiting if not _put_column(found, k, frame[k], by_column[k])]
        by_column |= {k: _SHORT if by_column[k] == _CHARACTER else _TEXT for k in waiting}
    return len(frame)


def _block(
    data: bytes, separator: str, kinds: list[np.dtype], found: Collector, span: tuple[int, int]
) -> Ints:
    """Read some lines, and return the fields of the row that begins on each; -1 if none does."""
    lines, width = found.cells.shape
    ending = f"{separator}{END}\n"
    names = separator.join("x" * width).encode() + b"\n"
    marked = names + data[slice(*span)].replace(b"\n", ending.encode())
    rows = _put_block(found, marked, separator, kinds)
    cells = found.cells[:rows]
    texts = found.texts
    widths = np.full(lines, -1)
    ends = texts == END
    for k in reversed(range(width)):
        here = np.flatnonzero(ends.take(cells[:, k]))
        widths[here] = k
        cells[here, k] = 0
        if widths[:rows].min() >= 0:
            break
    else:
        raise _TooNarrow
    if rows < lines:  # Some quoted cells hold line breaks. Move each row to the line it begins on.
        breaks = np.array([text.count("\n") for text in texts])
        texts[breaks > 0] = [text.replace(ending, "\n") for text in texts[breaks > 0]]
        spans = 1 + breaks[cells].sum(axis=1)
        starts = np.cumsum(spans) - spans
        parsed = (cells.copy(), widths[:rows].copy())
        found.cells[:] = 0
        widths[:] = -1
        found.cells[starts], widths[starts] = parsed
    return widths


def _cuts(data: bytes, size: int) -> list[int]:
    """Where blocks end: after the titles, and then at line ends that seem to lie outside quotes."""
    cuts = [0]
    stop = 0
    for _ in range(_TITLE_LINES):
        stop = data.find(b"\n", stop) + 1 or len(data)
    while cuts[-1] < len(data):
        quotes = data.count(b'"', cuts[-1], stop) if data.find(b'"', cuts[-1], stop) >= 0 else 0
        while quotes % 2 and stop < len(data):
            closing = data.find(b'"', stop)
            later = len(data) if closing < 0 else data.find(b"\n", closing) + 1
            quotes = quotes + data.count(b'"', stop, later)
            stop = later
        cuts.append(stop)
        stop = data.find(b"\n", stop + size) + 1 or len(data)
    return cuts


def parse(
    data: bytes, name: str, separator: str, fields: Ints, sample: list[list[str]]
) -> tuple[Words, Cells, Ints]:
    """Return the words, and for each line the cells and the width of the row that begins on it.

    `fields` says how many fields each line would have without quotes. A line on which no row
    begins has the width -1.
    """
    width = int(fields.max()) + 1
    size = int(np.clip(2 * _FEWEST_ROWS * len(data) // len(fields), *_BLOCK_BYTES))
    cuts = _cuts(data, size) if len(fields) >= _FEWEST_ROWS else [0, len(data)]
    while True:
        check_size(name, len(fields), width - 1)
        cells = np.zeros((len(fields), width), dtype=np.int32, order="F")
        spans = list(pairwise(cuts))
        ends = np.cumsum([0, *(_count_lines(data, span) for span in spans)])
        parts = [Collector(cells[start:stop]) for start, stop in pairwise(ends)]
        job = partial(_block, data, separator, _kinds(sample[_TITLE_LINES:], width))
        try:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
                widths = list((pool.map if len(spans) > 2 else map)(job, parts, spans))
            return finish(parts), cells, np.concatenate(widths)
        except _TooNarrow:
            width *= 2
        except OpenQuote:
            if len(spans) == 1:
                raise
            cuts = [0, len(data)]  # A quote within a field, as in 5" nail, misled the cuts.


def _count_lines(data: bytes, span: tuple[int, int]) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8)[slice(*span)] == ord("\n")))

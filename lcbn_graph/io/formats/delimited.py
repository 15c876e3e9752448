"""Splitting text into rows and fields: its separator, its quotes and its line ends."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice

import numpy as np

from lcbn_graph.data.labels import Ints
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.io.formats.cells import bit, is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.formats.parsing import END, OpenQuote, parse

_SEPARATORS = "\t;|,"
"""A tie goes to the earlier one, since commas also mark decimals."""
DATA = "data"
RELATION = "relation"
"""Kinds of file that open with their sizes. Any other kind lists knowledge states."""
_CBN = re.compile(r"\s*(?P<rows>\d{1,9})[ \t]+(?P<columns>\d{1,6})\s*\n(?P<first>[-\d \t]+)(\n|$)")
_KNOWLEDGE_SPACE = re.compile(
    r"(#SRBT v[\d.]+ (?P<kind>(?P<square>relation)|\w+).*\n)?(?P<columns>[1-9]\d{0,5}) *\n"
    r"(?(square)|(?P<rows>\d{1,9}) *\n)(#.*\n)*(?P<first>[01 ]+)(\n|$)"
)
_PADDING_ALLOWED = 2**21
"""Cells that may be spent on filling up short rows before their cause is looked for."""


def _first_rows(text: str, separator: str) -> list[list[str]]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text[: 2**18]))
    try:
        return list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), 200))
    except csv.Error:
        return []


def _is_spaced_table(rows: list[list[str]]) -> bool:
    """Names hold spaces too, so spaces separate only what is mostly answers, codes or marks."""
    fields = Counter(field for row in rows[1:] or rows for field in row[1:] if field)
    pairs = max(map(len, rows), default=0) <= 2

    def is_value(text: str) -> bool:
        if bit(text) is not None or is_absent(text):
            return True
        if pairs:  # "Skill 2" is a name, while "0001 1011" holds packed answers.
            return bool(re.fullmatch(r"[0-9A-F.*]{3,}", text))
        return is_number(text) or (len(text) == 1 and text not in _SEPARATORS)

    return bool(fields) and sum(n for f, n in fields.items() if is_value(f)) >= 0.7 * fields.total()


def find_separator(text: str) -> str:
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
    counts = []
    start = 0
    while start < len(data):
        stop = data.find(b"\n", start + 2**20) + 1 or len(data)
        block = np.frombuffer(data, np.uint8, stop - start, start)
        splits = block == ord(separator)
        if separator == " ":
            splits[1:] &= ~splits[:-1]
        starts = np.r_[0, np.flatnonzero(block == ord("\n"))[:-1] + 1]
        narrow = np.diff(starts, append=len(block)).max() < 2**8
        counts.append(
            np.add.reduceat(splits.view(np.uint8), starts, dtype="u1" if narrow else "u4")
        )
        start = stop
    return np.concatenate(counts, dtype=np.intp) + 1


def _without_padding(data: bytes, separator: str, fields: Ints) -> bytes:
    """Cut runs of separators from the ends of the few lines that are far wider than the rest."""
    usual = int(np.quantile(fields, 0.9))
    lines = data.split(b"\n")
    for i in np.flatnonzero(fields > usual):
        bare = lines[i].rstrip(separator.encode())
        lines[i] = bare + separator.encode() * (usual - 1 - bare.count(separator.encode()))
    return b"\n".join(lines)


def _open_quote(text: str, separator: str) -> int:
    """The line on which the last row begins."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    begins = ends = 0
    try:
        for _ in reader:
            begins = ends + 1
            ends = reader.line_num
    except csv.Error:
        return ends + 1
    return begins


def _check_quotes(grid: Grid, spans: Ints, fields: Ints) -> None:
    """Refuse a cell of several lines if each of them looks like a whole row."""
    usual = int(np.median(grid.widths))
    for i in np.flatnonzero(spans > 1):
        widths = fields[grid.lines[i] - 1 :][: spans[i]]
        if usual < 2 or (widths[widths > 1] < usual).any() or min(widths[0], widths[-1]) < usual:
            continue
        cell = max(grid.row(i), key=lambda text: text.count("\n"))
        place = f"{grid.where(i)}: quotes join {spans[i]} lines that look like rows into one cell"
        if 2 * cell.count(grid.separator + " ") < cell.count(grid.separator):
            raise InputError(f"{place}. Remove the stray quotes.")
        warnings.warn(f"{place}. If the quotes are stray, remove them.", DataWarning, stacklevel=2)


def unfenced(text: str) -> str:
    """Blank the code fence around text that was copied from a page."""
    return re.sub(r"(?<![^\r\n])```\w*[ \t]*(?![^\r\n])", "", text) if "`" in text else text


def split_text(text: str, name: str) -> Grid:
    """Find the separator and split. Empty lines are dropped."""
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\x00", ""), (END, "")):
        text = text.replace(old, new) if old[0] in text else text
    if declared := re.match(r'"?sep=([\t -!#-~])"?[ \t,;]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    separator = declared[1] if declared else find_separator(text)
    data = text.encode(errors="replace") + (b"" if text.endswith("\n") else b"\n")
    fields = _fields_by_line(data, separator)
    if len(fields) * int(fields.max()) > 2 * int(fields.sum()) + _PADDING_ALLOWED:
        data = _without_padding(data, separator, fields)
        fields = _fields_by_line(data, separator)
    try:
        words, cells, widths = parse(data, name, separator, fields, _first_rows(text, separator))
    except OpenQuote:
        raise InputError(
            f"{name}, row {_open_quote(text, separator)}: a quote is never closed, or a field is "
            "too long. Close the quote, or remove it."
        ) from None
    lines = np.flatnonzero(widths >= 0) + 1
    if len(lines) < len(widths):
        cells = np.asfortranarray(cells[lines - 1])
        widths = widths[lines - 1]
    grid = Grid.of(name, words, cells[:, : max(widths.max(), 1)], lines, widths, separator)
    if len(lines) < len(fields):
        _check_quotes(grid, np.diff(lines, append=len(fields) + 1), fields)
    kept = (widths > 1) | (cells[:, 0] != 0)
    return grid if kept.all() else grid.rows(kept)


def read_sized(text: str, name: str) -> tuple[str, Grid] | None:
    """The kind and the rows of a file that opens with its sizes, or None if it does not.

    The CBN programs give rows and columns on one line, and a first column of ones. The knowledge
    space tools give columns and rows a line each, perhaps below their kind, and no separators.
    """
    head = text[: 2**18].replace("\r", "")
    if not (start := _CBN.match(head) or _KNOWLEDGE_SPACE.match(head)):
        return None
    packed = start.re is _KNOWLEDGE_SPACE
    width = int(start["columns"])
    if len(start["first"].replace(" ", "") if packed else start["first"].split()) != width or (
        width < 3 and not packed
    ):
        return None
    lines = text.splitlines()
    skipped = head.count("\n", 0, start.start("first"))
    rows = [" ".join(line.replace(" ", "") if packed else line.split()) for line in lines[skipped:]]
    grid = split_text("sep= \n" + "\n" * (skipped - 1) + "\n".join(rows), name)
    grid.check_widths(width, width)
    if len(grid) != int(start["rows"] or width):
        raise InputError(
            f"{name} opens by saying that it has {int(start['rows'] or width):,} rows, but has "
            f"{len(grid):,}. It may be cut short. If not, correct that number or remove the sizes."
        )
    if not packed and set(grid.column(0)) == {"1"}:
        log.info("%s: left out the first column, which is 1 throughout in a CBN file.", name)
        grid = grid.columns(np.arange(1, width))
    return (start["kind"] or "states") if packed else DATA, grid

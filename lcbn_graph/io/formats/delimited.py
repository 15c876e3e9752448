"""Splitting text into rows and fields."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent
from lcbn_graph.io.formats.grid import Grid

_SEPARATORS = "\t;|,"
"""A tie goes to the earlier one, since commas also mark decimals."""
_END = "\ue000"
"""A last line that an unclosed quote would swallow."""


def _reader(text: str, separator: str) -> Any:
    lines = chain(io.StringIO(text, newline=None), ["\n", _END])
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _first_rows(text: str, separator: str) -> list[list[str]]:
    try:
        return [row for row in islice(_reader(text[: 2**20], separator), 200) if row != [_END]]
    except csv.Error:
        return []


def _separator(text: str) -> str:
    """The separator under which most rows have the same number of fields."""

    def regularity(separator: str) -> int:
        widths = Counter(len(row) for row in _first_rows(text, separator) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=regularity)
    if regularity(best) < regularity(" "):
        # Names hold spaces too, so spaces separate only what is mostly answers or marks.
        fields = [field for row in _first_rows(text, " ")[1:] for field in row[1:] if field]
        if fields and sum(bit(f) is not None or is_absent(f) for f in fields) >= 0.7 * len(fields):
            return " "
    return best if regularity(best) else ","


def _rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = _reader(text, separator), 1
    try:
        for row in reader:
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                break
            if len(row) > 1 or (row and row[0].strip()):
                yield line, row[:-1] if separator == " " and not row[-1] else row
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{name}, row {line}: a quote is never closed, or a field is too long.")


def unfenced(text: str) -> str:
    """Blank the code fence around text that was copied from a page."""
    return re.sub(r"(?<![^\r\n])```\w*[ \t]*(?![^\r\n])", "", text) if "```" in text else text


def split_text(text: str, name: str) -> Grid:
    """Find the separator and split. Empty lines are dropped."""
    if declared := re.match(r'"?sep=([^\r\n"])"?[ \t,;]*(?=[\r\n])', text, re.IGNORECASE):
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text)
    return Grid.build(name, _rows(text, separator, name), separator)

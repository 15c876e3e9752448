"""Rows at a table's edges that are not data: totals, the key and the items' points."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import Label
from lcbn_graph.data.titles import KEY, MAXIMUM_WORDS, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, code, is_absent, is_number, mark
from lcbn_graph.io.formats.grid import Grid, log, warn

_TOTALS = {"total", "totals", "sum", "grandtotal", "mean", "average"}
_SUMMARIES = re.compile(
    "(overall|group|class|item)(average|mean)|(percent|pct|share|proportion|n|number)(correct|right)"
    "|median|pvalues?|(item)?(difficulty|facility)|stdev|stddev|standarddeviation"
)
"""Last rows that no student is called."""
_KEY_ROWS = {"key", "correct", "solution", "solutions", "answer", "answers"}
"""Labels of a key's row that may mean something else as well."""
_MAXIMA = re.compile(f"(?!max$|maximum$)(?:{MAXIMUM_WORDS})")
"""Max is a name, and a row of maxima may hold only the highest scores."""
_EDGE_ROWS = 3
_LABELS = 8
"""A row's label stands within this many cells."""


def _label(text: str) -> str:
    return keyword(text.replace("%", "percent").replace("#", "number"))


def is_key_label(text: str) -> bool:
    """Whether a row or a column with this label may hold the right answers."""
    return KEY.fits(text) and (keyword(text) != "key" or text.lower() == "key")


def is_key_row(row: list[str]) -> bool:
    """Whether a row's first cells call it the key."""
    return any(map(is_key_label, row[:_LABELS])) or _label(row[0]) in _KEY_ROWS


def is_maximum_label(text: str) -> bool:
    """Whether a row or a column with this label holds the items' points."""
    return _MAXIMA.fullmatch(keyword(text)) is not None


def without_totals(
    body: Grid,
    columns: list[int],
    is_value: Callable[[str], bool],
    graded: bool = False,
    summaries: bool = False,
) -> Grid:
    """Drop last rows that are called a total or a mean, unless they hold ordinary values.

    Where cells are `graded` in points, any total or mean would pass for such values. With
    `summaries`, so are rows such as "Median", which in a Q could be an item.
    """
    while len(body) > 1:
        above = body.rows(slice(-1))
        row = body.row(-1)
        summary = summaries and any(_SUMMARIES.fullmatch(_label(text)) for text in row[:_LABELS])
        if not summary and _TOTALS.isdisjoint(map(keyword, row)):
            break
        last = [row[k] for k in columns]
        if graded:
            warn(f"{body.where(-1)} is called a total or a mean, so it was not taken as a student.")
        elif all(map(is_value, last)) and not summary:
            sums = above.read(columns, lambda text: mark(text) or 0, np.int8).sum(axis=0)
            if sums.tolist() != list(map(mark, last)):
                break
            warn(f"{body.where(-1)} holds the sums of the rows above, so it was left out.")
        else:
            log.info("%s: left out row %d, which holds totals.", body.name, body.lines[-1])
        body = above
    return body


@dataclass(frozen=True, eq=False)
class Margins:
    """What a wide table says of its items in rows of their own."""

    key: dict[Label, str]
    maxima: dict[Label, float]
    students: Grid


def _is_key(label: str, cells: list[str], place: str) -> bool:
    """Key is a surname too. Its row is the key if its label or its cells leave no doubt."""
    if not is_key_row([label]):
        return False
    scores = all(is_absent(t) or (bit(t) is not None and is_number(t)) for t in cells)
    if scores and label != "KEY" and keyword(label) in _KEY_ROWS:
        warn(f"{place} was taken as a student. If it holds the right answers, call it KEY.")
        return False
    return True


def margins(above: Grid, body: Grid, columns: dict[Label, int]) -> Margins:
    """Take the key and the points from the rows `above` the header or at the ends of `body`."""
    key: dict[Label, str] = {}
    maxima: dict[Label, float] = {}
    taken = set(columns.values())
    kept = np.ones(len(body), dtype=bool)
    ends = sorted({*range(len(body))[:_EDGE_ROWS], *range(len(body))[-_EDGE_ROWS:]})
    for grid, i in [*((above, i) for i in range(len(above))), *((body, i) for i in ends)]:
        row = grid.row(i)
        cells = {item: row[k] for item, k in columns.items() if not is_absent(row[k])}
        labels = [text for k, text in enumerate(row) if text and k not in taken]
        if found := [text for text in labels if _is_key(text, [*cells.values()], grid.where(i))]:
            if key and key != cells:
                raise InputError(
                    f"{grid.where(i)} is a second key. Leave one out with --skip-rows."
                )
            key = cells
        elif found := [text for text in labels if is_maximum_label(text)]:
            stated = {j: most for j, t in cells.items() if isinstance(most := code(t), float)}
            if maxima and stated and maxima != stated:
                raise InputError(f"{grid.where(i)} gives other maxima. Choose with --skip-rows.")
            maxima = stated or maxima
        elif grid is above and 2 * sum(bit(t) is not None for t in cells.values()) > len(columns):
            warn(f"{grid.where(i)} looks like answers, but was left out: the header is below.")
        if found and grid is body:
            kept[i] = False
        if found and (cells or grid is body):
            warn(f"{grid.where(i)} is called {found[0]!r}, so it was not taken as a student.")
    return Margins(key, maxima, body if kept.all() else body.rows(kept))

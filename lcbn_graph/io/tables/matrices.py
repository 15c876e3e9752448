"""A matrix of marks, with or without a header and a column of labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Floats, label_index, listing
from lcbn_graph.data.titles import ITEM, Role, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, code, is_absent, is_number, mark
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.margins import without_totals

SKILL_WORDS = {stem + end for stem in ("skill", "attribute") for end in ("", "s", "id", "name")}
_TALLIES = {"total", "points", "maxpoints", "maxscore", "no", "nr"}
_CORNER = Role("labels", *ITEM.titles, *SKILL_WORDS, "id|name|label|unnamed0")
_SUM = Role("sums", "(row|column|grand)?(total|sum|summe)s?")
TOPIC = Role(
    "topics",
    "(topic|unit|chapter|strand|domain|dimension|subscale|subtest|theme|lesson|content(area)?)"
    "(s|id|no|nr|number|code|name)?",
)
"""Numbers under these titles are names, and not levels."""
_COUNT = Role(
    "sums",
    r"sum|(n|no|number|count|total)(of)?(item|skill|question)s|\w+sper(item|skill)",
)
"""A row or column with such a title and numbers above 1 is a tally, even if it is out of date."""
_FEWEST_SUMMED = 15
"""In fewer cells, a row may be the sum of the others by chance."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """Marks, and whichever labels the file gave."""

    marks: Any
    """0 and 1, and in a Q a skill's higher levels."""
    rows: list[str] | None
    columns: list[str] | None
    corner: str


def _counts_up(texts: list[str]) -> bool:
    if len(set(texts)) < len(texts):
        return False
    values = [code(text) for text in texts]
    if not all(isinstance(value, float) for value in values):
        return False
    return (
        len(values) > 1
        and float(values[-1]) > 1
        and all(float(b) == float(a) + 1 for a, b in pairwise(values))
    )


def _holds_labels(texts: list[str]) -> bool:
    """Whether a column numbers its rows, or is mostly distinct texts."""
    others = [n for text, n in Counter(texts).items() if text and mark(text) is None]
    return _counts_up(texts) or (2 * sum(others) > len(texts) and len(others) > sum(others) / 2)


def _is_header(grid: Grid) -> bool:
    """Whether the first row holds names, and not marks with a mistake among them."""
    corner, *rest = grid.row(0)
    below = grid.rows(slice(1, None))
    if not len(below):
        return all(bit(text) is None for text in rest or [corner])
    if _CORNER.fits(corner) or (not corner and _holds_labels(below.column(0))):
        return True
    cells = [corner, *rest]
    no_digits = all(bit(text) is None for text in cells) and any(rest or [corner])
    if no_digits and bit(below.row(0)[-1]) is not None:
        return True
    # The last column may hold the labels instead of the first.
    labelled = [_holds_labels(below.column(k)) for k in range(grid.width)]
    unlabelled = [text for text, label in zip(cells, labelled, strict=True) if not label]
    others = [text for text in unlabelled if text and mark(text) is None]
    words = [text for text in others if isinstance(code(text), str)]
    return (
        2 * len(words) > len(unlabelled)
        or len(set(others)) > 1
        or (len(unlabelled) > 2 and _counts_up(unlabelled))
    )


def _is_second_header(grid: Grid, i: int) -> bool:
    return i + 1 < len(grid) and all(text and mark(text) is None for text in grid.row(i)[1:])


def _below_titles(grid: Grid) -> int:
    """The row where the table begins: its header if it has one, else its first row of marks."""
    used = np.flatnonzero(grid.cells[len(grid) // 2 :].any(axis=0))
    wordy = None
    for i in range(min(len(grid), 30)):
        cells = grid.row(i)
        full = all(cells[k] for k in used[1:]) and (len(used) > 1 or cells[used[0]])
        if full and _is_header(grid.rows(slice(i, None))):
            if len(set(cells)) < len(cells) and _is_second_header(grid, i + 1):
                continue  # Cells that are merged across name groups of columns.
            return i
        if full or any(mark(text) is not None for text in cells):
            # A header with a gap is better reported than skipped as a title.
            return i if wordy is None else wordy
        wordy = i if sum(map(bool, cells)) > 1 else wordy
    return 0


def _marks(body: Grid, columns: list[int], header: list[str] | None, highest: int) -> Any:
    def entry(text: str) -> float | str | None:
        return code(text) if code(text) in range(2, highest + 1) else mark(text)

    values = body.read(columns, lambda text: -1 if entry(text) is None else entry(text), np.int8)
    ticked = not (values == 0).any()
    if len(faults := np.argwhere((values < 0) & ~((body.cells[:, columns] == 0) & ticked))):
        i, k = faults[0]
        text = body.row(i)[columns[k]]
        problem = f"{text!r} is not 0, 1 or x" if text else "the cell is empty, while others hold 0"
        place = body.where(i, header[columns[k]] if header else columns[k] + 1)
        levels = (
            f" A level of a skill goes up to {highest}." if highest > 1 and is_number(text) else ""
        )
        raise InputError(f"{place}: {problem}. Write 1 or x for yes, and 0 for no.{levels}")
    return np.maximum(values, 0)


def _label_column(body: Grid, names: list[str], used: list[int], texts: list[int]) -> int | None:
    """The column of row labels. A name alone never makes one of marks so: "ID" may be a skill."""

    def is_named(k: int) -> bool:
        cells = body.column(k)
        first = k == used[0]
        if not (_CORNER.fits(names[k]) or (first and not names[k])):
            return False
        if k in texts or len(used) == 1:
            return k in texts
        if first and len(set(cells)) == len(cells):
            return True
        return bool(names[k]) and (not any(cells) or any(t and mark(t) is None for t in cells))

    named = sorted(filter(is_named, used), key=lambda k: (not ITEM.fits(names[k]), not names[k]))
    return next(iter(named + sorted(texts, key=lambda k: names[k] in _TALLIES)), None)


def _is_remark(name: str, cells: list[str]) -> bool:
    """Whether a column is prose or a tally. A tally never says "no": "NR" may be a skill."""
    words = set(cells) - {""}
    if all(mark(word) is None for word in words) and (
        len(words) > 1 or any(len(word) > 3 for word in words)
    ):
        return True
    if TOPIC.fits(name) and None in map(mark, words) and all(t and mark(t) != 0 for t in cells):
        return True
    return name in _TALLIES and (_counts_up(cells) or all(t and mark(t) != 0 for t in cells))


def _summing(values: Floats, titles: Sequence[str]) -> list[int]:
    """The rows of `values` that hold the sums of the others. NaN is a blank."""
    counts = np.nan_to_num(values)
    unequal = 2 * counts != counts.sum(axis=0)
    unequal[[_COUNT.fits(title) for title in titles] & (counts.max(axis=1, initial=0) > 1)] = False
    unequal[:, [0, -1]] &= ~np.isnan(values[:, [0, -1]])  # Where two margins meet.
    found = np.flatnonzero(~unequal.any(axis=1) & (counts.any(axis=1).sum() > 2)).tolist()
    return [
        i
        for i in found
        if counts[i].any()
        and (
            _SUM.fits(titles[i])
            or not titles[i]
            or (counts[i].max() > 1 and counts.size >= _FEWEST_SUMMED)
        )
    ]


def _without_sums(
    body: Grid, header: list[str] | None, at: int | None, used: list[int]
) -> tuple[Grid, list[int]]:
    """Leave out a row or a column of sums, whatever it is called."""

    def value(text: str) -> float:
        found = code(text) if mark(text) is None else mark(text)
        return (
            np.inf if isinstance(found, str) and text else np.nan if not text else float(found or 0)
        )

    values = body.read(used, value, float)
    numeric = [i for i, k in enumerate(used) if k != at and not np.isinf(values[:, i]).any()]
    if len(numeric) < 2:
        return body, used
    values = values[:, numeric]
    columns = [used[i] for i in numeric]
    rows = _summing(values, ["?"] * len(body) if at is None else body.column(at))
    titles = [header[k] if header else "?" for k in columns]
    sums = _summing(np.delete(values, rows, axis=0).T, titles)
    for place in [
        *(body.where(i) for i in rows),
        *(
            f"{body.name}: column {titles[i] if header and titles[i] else columns[i] + 1!r}"
            for i in sums
        ),
    ]:
        warn(f"{place} holds sums, so it was left out.")
    kept = [k for k in used if k not in [columns[i] for i in sums]]
    return body.rows(np.delete(np.arange(len(body)), rows)), kept


def read_matrix(grid: Grid, highest: int = 1) -> Matrix:
    """Find the header, the labels and the marks up to `highest`. Warn of columns left out."""
    grid = grid.trimmed()
    top = _below_titles(grid)
    header = None
    if _is_header(grid.rows(slice(top, None))):
        header, body = grid.under(top)
    else:
        body = grid.rows(slice(top, None))
        body.check_widths(int(body.widths.max()), body.width)
    if any(sum(bit(text) is not None for text in grid.row(i)) > 1 for i in range(top)):
        warn(f"{grid.where(top)} begins the table, so rows of marks above it were left out.")
    if not len(body):
        raise InputError(f"{grid.name} has a header but no rows below it.")
    names = [keyword(text) for text in header or ["?"] * grid.width]
    used = [k for k in range(grid.width) if body.cells[:, k].any() or (header and header[k])]
    texts = [k for k in used if _holds_labels(body.column(k))]
    at = _label_column(body, names, used, texts)
    marked = [k for k in used if k != at and k not in texts]
    body, used = _without_sums(body, header, at, used)
    body = without_totals(body, marked, lambda text: mark(text) is not None or is_absent(text))
    body.check_calculated([k for k in used if names[k] not in _TALLIES])

    # R and spreadsheets number the rows beside their labels.
    numbers = [
        k for k in used if k != at and not (header and header[k]) and _counts_up(body.column(k))
    ]
    remarks = [
        k
        for k in used
        if header and k not in (at, *numbers) and _is_remark(names[k], body.column(k))
    ]
    columns = [k for k in used if k not in (at, *numbers, *remarks)]
    if not columns:
        raise InputError(
            f"{grid.name} has no column of 0 and 1. It must be a matrix, such as a row for each "
            "item and a column for each skill."
        )
    marks = _marks(body, columns, header, highest)
    first = [(header or body.row(0))[k] for k in columns]
    if marks.max() > 1 and all(code(text) in range(highest + 1) for text in first):
        titled = at is not None and _CORNER.fits(names[at])
        if not titled and _counts_up(first) == (header is None):
            raise InputError(
                f"{grid.where(top)} may be a header, or an item that asks for levels. Add a header "
                "that gives the skills names."
            )
    labels = None if header is None else [header[k] for k in columns]
    if labels and "" in labels:
        raise InputError(
            f"{grid.where(top)}: column {columns[labels.index('')] + 1} has no name. Give it one."
        )
    if labels and (index := label_index(labels)).has_duplicates:
        raise InputError(
            f"{grid.where(top)} repeats {listing(index[index.duplicated()])}. Give each column "
            "its own name."
        )
    if header and remarks:
        warn(
            f"{grid.name}: left out columns that seem to be remarks or tallies: "
            f"{listing(header[k] for k in remarks)}."
        )
    rows = None if at is None else list(body.labels(at, "label", "Give each row its own."))
    return Matrix(marks, rows, labels, "" if at is None else names[at])

"""Response files whose columns are items by their order: without a Q, its labels or a header."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from lcbn_graph.data.labels import check_unique, label_index, listing, match_labels
from lcbn_graph.data.titles import is_background
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent, is_number
from lcbn_graph.io.formats.collecting import Collector, check_size, finish
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.margins import is_key_row, is_maximum_label
from lcbn_graph.io.tables.responses.table import Layout, Table, stem

_R_MATRIX_COLUMN = re.compile(r".*\[,\d+\]")
"""How a matrix without column names shows inside one of R's data frames."""
_FEWEST_PACKED = 3


def _titles_row(table: Table) -> int | None:
    """The last row above the answers that is mostly names, if there is one."""

    def is_titles(cells: list[str]) -> bool:
        names = [text for text in cells if not table.scoring.is_answer(text)]
        answers = [text for text in cells if bit(text) is not None]
        if all(map(is_number, names)) and 2 * len(set(names)) <= len(cells):
            return False  # Answers, beside an ID or a code.
        return (
            2 * len(set(names)) > len(names)
            and 4 * len(names) > len(cells)
            and (not answers or len(answers) == 1 < len(names))
        )

    rows = table.first_rows[: table.key_row]
    found = [
        i
        for i, row in enumerate(rows)
        if is_titles(row[1:] or row) and not (i and any(map(is_maximum_label, row)))
    ]
    # Rows of raw answers or of points may pass for names, but not once a header has been seen.
    plain = [i for i in found if not all(table.is_answer(t) or is_number(t) for t in rows[i][1:])]
    if table.keyed:  # Answers in words look like names too, but lie below a row as full as they.
        size = max((sum(map(bool, row)) for row in rows), default=0)
        return next((i for i in plain if sum(map(bool, rows[i])) >= size - 1), None)
    if len(plain) > 1 and len({*rows[plain[-2]]} - {""}) >= len({*rows[plain[-1]]} - {""}):
        warn(
            f"{table.grid.where(plain[-1])} was taken as the header, and the row above it as a "
            "title. Leave out the one that is no header with --skip-rows."
        )
    if plain or table.key_row is not None:
        return max(plain, default=None)
    return min(found, default=None)


def _answer_columns(table: Table, header: list[str], body: Grid) -> list[int]:
    """The named columns that hold answers, and those that are numbered as they are."""
    free = table.free_columns(header)
    answers = table.answer_columns(body)
    if table.key_row is not None:
        answers |= [bool(text) and not is_key_row([text]) for text in table.grid.row(table.key_row)]
    stems = {stem(header[k]) for k in free if answers[k]} - {None}
    sure = [k for k in free if answers[k]]
    alike = [k for k in free if answers[k] or stem(header[k]) in stems]
    return sure if table.items is not None and len(sure) == len(table.items) else alike


def by_titles(table: Table) -> Layout | None:
    """A header whose columns of answers are the items, in their order."""
    if (top := _titles_row(table)) is None or _packed_column(table, top + 1) is not None:
        return None
    grid = table.grid
    items = table.items
    header, body = table.under(top)
    at = [k for k, text in enumerate(header) if _R_MATRIX_COLUMN.fullmatch(text)]
    if items is not None and items.dtype.kind not in "iu" and len(at) != len(items):
        flipped = len(match_labels(header, table.skills)) > len(list(table.skills)) / 2
        mend = "They match Q's skills, so Q seems transposed: use --transpose."
        raise InputError(
            f"No column of {grid.name} ({listing(filter(None, header), 6)}) is an item of "
            f"Q ({listing(items, 6)}). {mend if flipped else 'Make the labels agree.'}"
        )
    named = items is None or len(at) != len(items)
    at = _answer_columns(table, header, body) if named else at
    if items is None:
        at = [k for k in at if stem(header[k]) or body.cells[:, k].any()]
    titles = [header[k] for k in at]
    stems = Counter(map(stem, titles))
    unlike = [title for title in titles if not stem(title) or stems[stem(title)] == 1]
    if unlike and 2 * len(unlike) < len(titles):
        warn(
            f"{grid.name}: {listing(unlike)} were taken as items for their values alone, and are "
            f"not named as the others are. All the items: {listing(titles, 30)}. Leave a column "
            "out with --ignore."
        )
    if items is None:
        if not at:
            raise InputError(
                f"{grid.name} has no column that is mostly 0 and 1. If it has other codes, say "
                "what they mean with --missing, --recode or --key."
            )
        check_unique(label_index(titles), f"{grid.where(top)}: item labels")
        return Layout(header, body, top, columns=dict(zip(titles, at, strict=True)))
    if len(at) != len(items):
        raise InputError(
            f"Q has {len(items)} items without labels, but {grid.where(top)} heads {len(at)} "
            f"columns of answers ({listing(titles)}). Label the items in Q, leave columns out with "
            "--ignore, or name other codes with --missing."
        )
    columns = dict(zip(items, at, strict=True))
    called = titles if named else None
    return Layout(header, body, top, columns=columns, by_position=True, item_titles=called)


def _packed_column(table: Table, start: int) -> int | None:
    """The column, in a table of one or two, in which each character is an answer."""
    sample = table.grid.rows(slice(start, None)).sample()
    used = np.flatnonzero(sample.cells.any(axis=0))
    if not 0 < len(used) <= 2 or (table.items is not None and len(table.items) < _FEWEST_PACKED):
        return None
    texts = sample.column(used[-1])
    characters = "".join(
        text[-len(table.items) :] if table.items is not None else text for text in texts
    )
    usual = sum(characters.count(c) for c in set(characters) if table.is_answer(c))
    short = sum(
        len(text) < _FEWEST_PACKED or " " in text[-len(characters) // len(texts) :]
        for text in texts
    )
    if short > 0.1 * len(texts) or usual < 0.7 * len(characters):
        return None
    single = all(is_absent(t) or (bit(t) is not None and not t.isdigit()) for t in texts)
    return None if single else int(used[-1])


def packed(table: Table) -> Layout | None:
    """An optional ID, then all answers without separators, as in fixed-width files."""
    first = [text for text in table.grid.row(0) if text] or [""]
    worded = 2 * sum(map(table.is_answer, first[-1])) < len(first[-1])
    start = int(worded or (is_background(first[0]) and len(first) > 1))
    if (not any(map(is_background, first)) and len(first[-1]) < _FEWEST_PACKED) or worded:
        below = table.first_rows[1:2]  # The first row may be a title above the header.
        start = 2 if below and len(below[0]) > 1 and is_background(below[0][0]) else start
    if (k := _packed_column(table, start)) is None:
        return None
    body = table.grid.rows(slice(start, None)).filled()
    texts = body.column(k)
    size = len(texts[0]) if table.items is None else len(table.items)
    for i in (i for i, text in enumerate(texts) if len(text) != size):
        raise InputError(
            f"{body.where(i)} packs {len(texts[i])} characters into one field, where {size} "
            "answers are expected. Put a space after the ID, and a code such as . for no answer; "
            "or use --skip-rows."
        )
    check_size(body.name, len(body), size)
    others = [c for c in range(body.width) if c != k and body.cells[:, c].any()]
    found = Collector.blank(len(body), len(others) + size)
    for c in others:
        found.put((slice(None), 0), body.cells[:, c], body.words)
    letters = np.array(texts, dtype=f"U{size}").view("U1").reshape(-1, size)
    for j, column in enumerate(letters.T, len(others)):
        found.put_values((slice(None), j), column)
    grid = Grid.of(body.name, finish([found]), found.cells, body.lines)
    title = [table.grid.row(start - 1)[c] if start else "" for c in others]
    items = range(1, size + 1) if table.items is None else table.items
    columns = dict(zip(items, range(len(others), grid.width), strict=True))
    return Layout(
        title + [""] * size, grid, columns=columns, student=0 if others else None, by_position=True
    )


def headerless(table: Table) -> Layout | None:
    """No header: the items in order, with an optional ID before or after them."""
    if _titles_row(table) is not None or _packed_column(table, 0) is not None:
        return None
    grid = table.grid
    size = 0 if table.items is None else len(table.items)
    if table.options.others:
        raise InputError(f"{grid.name} has no header, so no column can be named. Add one.")
    filled = grid.filled()
    used = np.flatnonzero(grid.cells.any(axis=0)).tolist()
    first = 0 if grid.separator else used[0]
    stop = used[-1] + 1
    answers = table.answer_columns(grid)

    def is_ids(k: int) -> bool:
        # Small IDs may all be codes, so one column too many speaks for them.
        spare = stop - first == size + 1 and any(bit(t) is None for t in filled.sample().column(k))
        return (spare or not answers[k]) and filled.is_unique(k)

    student = first if is_ids(first) else stop - 1 if len(filled) > 2 and is_ids(stop - 1) else None
    if student in (first, None):
        first += student is not None
        stop = max(stop, min(int(filled.widths.min()), first + size))
    filled.check_widths(stop, grid.width)
    stop -= student is not None and student > first
    items = range(1, max(stop - first, 1) + 1) if table.items is None else table.items
    if stop - first != len(items):
        raise InputError(
            f"{grid.name} has no header and {stop - first} columns of answers, but needs "
            f"{len(items)}, one for each item. Add a header that names the items."
        )
    layout = Layout([""] * grid.width, grid, student=student, by_position=True)
    return replace(layout, columns=dict(zip(items, range(first, stop), strict=True)))

"""Response files with a row for each answer: student, item, score."""

import re

from lcbn_graph.data.labels import listing, loose_key
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, keyword
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.tables.matrices import ITEM_WORDS
from lcbn_graph.io.tables.responses.columns import (
    called,
    id_columns,
    is_background,
    named_column,
    named_columns,
)
from lcbn_graph.io.tables.responses.margins import is_key_label, is_maximum_label
from lcbn_graph.io.tables.responses.table import Layout, Table

_SCORE_NAMES = re.compile("(item)?(score|correct|iscorrect|points)|correctfirstattempt")
ANSWER_NAMES = re.compile("(student|user)?(response|resp|answer|choice)|value|result")
"""Names that may stand for the score, or for the raw answer beside it."""


def declares_long_form(row: list[str]) -> bool:
    """Whether a row is a header that names an item column and a column of answers."""
    words = [keyword(text) for text in row if not text[-1:].isdigit()]
    scores = any(_SCORE_NAMES.fullmatch(w) or ANSWER_NAMES.fullmatch(w) for w in words)
    return scores and not ITEM_WORDS.isdisjoint(words)


def _only(options: list[int], what: str, option: str, header: list[str], grid: Grid) -> int:
    if len(options) != 1:
        among = f" ({listing(header[k] for k in options)})" if options and any(header) else ""
        raise InputError(
            f"{grid.name} lists the items down a column, but which column holds the {what} is "
            f"unclear{among}. Name it with {option}; or, if each column is a student, transpose "
            "the table."
        )
    return options[0]


def _split(table: Table) -> tuple[int, list[str], Grid] | None:
    """The header's row, the header and the body, if the header names roles or has three columns."""
    grid, roles = table.grid, table.roles
    wanted = {keyword(roles.item)} if roles.item else ITEM_WORDS
    for top, row in enumerate(table.first_rows):
        if wanted & set(map(keyword, row)):
            return top, *grid.under(top)
    named_column(grid.row(0), roles.item, grid)
    for top, row in enumerate(table.first_rows):
        scores = roles.score in row or called(row, _SCORE_NAMES, range(len(row)))
        if scores and (roles.ids or id_columns(row, list(range(len(row))))):
            return top, *grid.under(top)
    if grid.cells.any(axis=0).sum() != 3:
        return None
    grid = grid.trimmed()
    return (0, ["", "", ""], grid) if table.is_answer(grid.row(0)[-1]) else (0, *grid.under(0))


def _item_columns(table: Table, header: list[str], body: Grid, free: list[int]) -> list[int]:
    """Columns that are called an item's and hold Q's labels; else those that do either."""
    sample, declared = body.sample(), declares_long_form(header)
    named = [k for k in free if keyword(header[k]) in ITEM_WORDS]

    def is_labels(k: int) -> bool:
        texts = sample.column(k)
        bits = sum(bit(text) is not None or not text for text in texts)
        return bits < 0.7 * len(texts)

    def share(k: int) -> float:
        return float(sample.read(k, lambda text: loose_key(text) in table.item_keys, bool).mean())

    if table.items is None:
        return list(filter(is_labels, named))
    if declared and "1" in table.item_keys:  # Any column of small numbers would seem to fit.
        free = named
    answers = table.answer_columns(sample)
    people = id_columns(header, free)
    found = [
        k
        for k in (free if len(header) <= 3 or named or answers.sum() < len(table.items) else ())
        if k not in people and (k in named or not answers[k]) and is_labels(k) and share(k) > 0.5
    ]
    return (
        [k for k in found if k in named] or found or [k for k in named if declared and is_labels(k)]
    )


def _score_columns(table: Table, header: list[str], body: Grid, free: list[int]) -> list[int]:
    free = [k for k in free if not is_key_label(header[k]) and not is_maximum_label(header[k])]
    answers = table.answer_columns(body)
    sure, possible = (called(header, names, free) for names in (_SCORE_NAMES, ANSWER_NAMES))
    if possible and not sure and (table.keyed or any(map(is_key_label, header))):
        return possible
    return sure or [k for k in free if answers[k] and not is_background(header[k])] or possible


def _student_columns(header: list[str], body: Grid, free: list[int], item: int) -> list[int]:
    if len(free) == 1:
        return free
    # A column that never repeats only numbers the rows, unless one student wrote them all.
    named = id_columns(header, free)
    return [k for k in named if not body.is_unique(k) or body.is_unique(item)][:1]


def _is_one_row_a_student(table: Table, header: list[str], body: Grid, item: int) -> bool:
    """Whether this is a wide table, with a column that happens to be called "task"."""
    people = id_columns(header, list(range(len(header)))) or [0]
    if item in people or not all(map(body.is_unique, people)):
        return False
    if table.items is not None and not table.unlabelled:
        return not table.item_keys & set(map(loose_key, body.sample().column(item)))
    needed = 2 if table.items is None else len(table.items)
    return bool(table.answer_columns(body).sum() >= needed)


def long_form(table: Table) -> Layout | None:
    """A column of items, one of students and one of scores."""
    if (parts := _split(table)) is None:
        return None
    if not len(body := parts[2].filled()):
        if declares_long_form(parts[1]):
            raise InputError(f"{body.name} has a header but no students.")
        return None
    (top, header, _), grid, roles = parts, table.grid, table.roles
    item, score = (named_column(header, name, grid) for name in (roles.item, roles.score))
    taken = [item, score, *named_columns(header, roles.others, grid)]
    free = [k for k in range(body.width) if k not in taken and body.cells[:, k].any()]
    if item is None:
        if not (options := _item_columns(table, header, body, free)):
            return None
        if _is_one_row_a_student(table, header, body, options[0]):
            return None
        item = _only(options, "items", "--item-column", header, grid)
    free = [k for k in free if k != item]
    if score is None:
        options = _score_columns(table, header, body, free)
        score = _only(options, "scores", "--score-column", header, grid)
    student = None
    if not roles.ids:
        options = _student_columns(header, body, [k for k in free if k != score], item)
        student = _only(options, "students", "--id-column", header, grid)
    return Layout(header, body, top, item=item, score=score, student=student)

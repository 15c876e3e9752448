"""Response files with a row for each answer: student, item, score."""

import re

from lcbn_graph.data.labels import listing, loose_key
from lcbn_graph.data.titles import (
    ANSWER,
    ATTEMPT,
    GRADE,
    ITEM,
    MAXIMUM,
    SCORE,
    STUDENT,
    Role,
    is_background,
    keyword,
)
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_number
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.margins import is_key_label
from lcbn_graph.io.tables.responses.students import student_columns
from lcbn_graph.io.tables.responses.table import IGNORED, Layout, Table, holds_codes
from lcbn_graph.io.tables.roles import FEW_ROWS, Columns, header_row, several

_RESULT = re.compile("resp|value|result")
_TURNED = "; or, if each column is a student, transpose the table"
_FIRST_ROWS = 20_000


def declares_long_form(row: list[str]) -> bool:
    """Whether a row is a header that names an item column and a column of answers."""
    titles = [text for text in row if not text[-1:].isdigit()]
    return bool(ITEM.among(titles) and (SCORE.among(titles) or ANSWER.among(titles)))


def _split(table: Table) -> Layout | None:
    """The header and the body, if the header names roles or has three columns."""
    grid = table.grid
    options = table.options
    heading = grid.rows(slice(len(table.first_rows)))
    layouts: list[list[Role | str]] = [
        [*several(options.item_column)[:1]] or [ITEM],
        [options.ids[0] if options.ids else STUDENT, *several(options.score_column)[:1]],
    ]
    layouts[1] += [] if options.score_column else [SCORE]
    for layout in layouts:
        if (top := header_row(heading, *layout)) is not None:
            return Layout(*grid.under(top), top)
        Columns(grid.row(0), grid).named(options.item_column)
    if grid.cells.any(axis=0).sum() != 3:
        return None
    grid = grid.trimmed()
    return Layout([""] * 3, grid) if table.is_answer(grid.row(0)[-1]) else Layout(*grid.under(0))


def _item_columns(table: Table, layout: Layout) -> list[int]:
    """Columns that are called an item's and hold Q's labels; else those that do either."""
    header = layout.header
    sample = layout.body.sample()
    declared = declares_long_form(header)
    free = layout.free
    named = ITEM.plainest(header, free)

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
    people = STUDENT.among(header, free)
    found = [
        k
        for k in (free if len(header) <= 3 or named or answers.sum() < len(table.items) else ())
        if k not in people and (k in named or not answers[k]) and is_labels(k) and share(k) > 0.5
    ]
    return (
        [k for k in found if k in named] or found or [k for k in named if declared and is_labels(k)]
    )


def _score_column(table: Table, layout: Layout) -> int:
    """The one column whose name means the score. Values only show which are its rivals."""
    header = layout.header
    body = layout.body
    free = layout.free
    people = layout.named(table.options.ids) or STUDENT.among(header, free)[:1]
    free = [k for k in free if not is_key_label(header[k]) and not is_background(header[k])]
    free = [k for k in free if not MAXIMUM.fits(header[k])]
    first = body.rows(slice(_FIRST_ROWS))
    answers = table.answer_columns(body)
    student = first.kinds(people)
    repeats = len(first) - len(set(student.tolist())) if people else 0
    # What never changes within a student describes the student, if there are rows enough to tell.
    changing = [k for k in free if repeats < FEW_ROWS or first.varies(k, student)]
    texts = {k: set(first.words[first.distinct(k)]) - {""} for k in free}

    def is_words(k: int) -> bool:
        return not any(map(is_number, texts[k]))

    sure = SCORE.plainest(header, (k for k in free if "%" not in header[k]))
    raw = ANSWER.among(header, free)
    grades = [k for k in GRADE.among(header, changing) if len(texts[k]) > 1 or not raw]
    truths = [k for k in raw if is_words(k) and {*map(bit, texts[k])} & {0, 1} and answers[k]]
    others = [k for k in changing if k not in (*raw, *ATTEMPT.among(header))]
    rivals = [k for k in others if answers[k] or (truths and holds_codes(first, k))]
    if sure or (raw and (table.keyed or any(map(is_key_label, header)))):
        options = sure or raw
    elif grades:
        options = grades + [k for k in raw if answers[k] and k not in truths]
    else:  # The letters of options cannot be the scores.
        lettered = all(is_words(k) and len(texts[k]) > 2 and not answers[k] for k in raw)
        named = [k for k in raw if answers[k]] or raw
        options = rivals if rivals and lettered else named + rivals
        if not raw and len(options) == 1:
            options += [k for k in others if k not in options and holds_codes(first, k)]
    worded = [k for k in others if re.search(GRADE.titles[0], keyword(header[k]))]
    score = layout.only(
        SCORE,
        options
        if len(options) == 1
        else [*dict.fromkeys(worded + options)]
        if options or worded[1:]
        else [],
        _TURNED,
    )
    if score not in (*sure, *grades, *raw):
        layout.guessed(SCORE, score)
    elif score in truths and not table.keyed and not any(map(is_key_label, header)):
        warn(
            f"{body.name}: {listing(sorted(texts[score]))} in {header[score]!r} were taken as "
            "right and wrong. If they are raw answers, use --key; if not, --score-column."
        )
    scores = [k for k in worded if k != score and not re.search("%|max", header[k], re.IGNORECASE)]
    # Beside a score, an answer is raw, unless it too could be one.
    scores += [
        k for k in raw if k != score and (answers[k] or _RESULT.fullmatch(keyword(header[k])))
    ]
    if scores := [k for k in scores if not is_words(k) and first.column(k) != first.column(score)]:
        warn(
            f"{body.name}: the scores are from {header[score]!r}, and "
            f"{listing(header[k] for k in scores)} differ from them. Choose with --score-column."
        )
    return score


def _is_one_row_a_student(table: Table, header: list[str], body: Grid, item: int) -> bool:
    """Whether this is a wide table, with a column that happens to be called "task"."""
    people = STUDENT.among(header) or [0]
    if item in people or not all(map(body.is_unique, people)):
        return False
    if table.items is not None and not table.unlabelled:
        return not table.item_keys & set(map(loose_key, body.sample().column(item)))
    needed = 2 if table.items is None else len(table.items)
    return bool(table.answer_columns(body).sum() >= needed)


def long_form(table: Table) -> Layout | None:
    """A column of items, one of students and one of scores."""
    if (layout := _split(table)) is None:
        return None
    options = table.options
    layout.body = layout.body.filled()
    if not len(layout.body):
        if declares_long_form(layout.header):
            raise InputError(f"{layout.body.name} has a header but no students.")
        return None
    layout.assign(IGNORED, layout.named([*options.others, *several(options.max_column)]))
    items = layout.assign(ITEM.what, layout.named(options.item_column))
    scores = layout.assign(SCORE.what, layout.named(options.score_column))
    if not items:
        found = _item_columns(table, layout)
        if not found or _is_one_row_a_student(table, layout.header, layout.body, found[0]):
            return None
        items = [layout.only(ITEM, found, _TURNED)]
    scores = scores or [_score_column(table, layout)]
    layout.body = layout.body.joined(items).first_filled([scores])
    layout.item = items[0]
    layout.score = scores[0]
    if not options.ids:
        # A column that never repeats only numbers the rows, unless one student wrote them all.
        titled = student_columns(layout, repeated=not layout.body.is_unique(items[0]))
        lone = layout.free if len(layout.free) == 1 else []
        layout.student = layout.only(STUDENT, lone or titled[:1], _TURNED)
        if not STUDENT.fits(layout.header[layout.student]):
            layout.guessed(STUDENT, layout.student)
    return layout

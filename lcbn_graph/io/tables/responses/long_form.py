"""Response files with a row for each answer: student, item, score."""

import re

from lcbn_graph.data.labels import listing, loose_key
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_number, keyword
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.margins import is_key_label
from lcbn_graph.io.tables.matrices import ITEM_WORDS
from lcbn_graph.io.tables.responses.columns import (
    ATTEMPT_NAMES,
    FEW_ROWS,
    MAXIMUM_WORDS,
    SCORE_WORDS,
    called,
    holds_codes,
    id_columns,
    is_background,
    named_columns,
    several,
)
from lcbn_graph.io.tables.responses.table import Layout, Table

_SCORE_NAMES = re.compile("(item)?(score|correct|iscorrect|points)|correctfirstattempt")
_GRADE_NAMES = re.compile(f"grade|outcome|{SCORE_WORDS}")
"""Names that stand for the score, unless they describe the student, as a school grade does."""
MAXIMUM_NAMES = re.compile(MAXIMUM_WORDS)
ANSWER_NAMES = re.compile("(student|user)?(response|resp|answer|choice)|value|result")
"""Names that may stand for the score, or for the raw answer beside it."""
_RESULT = re.compile("resp|value|result")
_FIRST_ROWS = 20_000


def declares_long_form(row: list[str]) -> bool:
    """Whether a row is a header that names an item column and a column of answers."""
    words = [keyword(text) for text in row if not text[-1:].isdigit()]
    scores = any(_SCORE_NAMES.fullmatch(w) or ANSWER_NAMES.fullmatch(w) for w in words)
    return scores and not ITEM_WORDS.isdisjoint(words)


def _only(
    options: list[int], what: str, option: str, header: list[str], grid: Grid, free: list[int]
) -> int:
    if len(options) != 1:
        among = (
            f" ({listing(header[k] for k in options or free)})"
            if any(header[k] for k in free)
            else ""
        )
        raise InputError(
            f"{grid.name} lists the items down a column, but which column holds the {what} is "
            f"unclear{among}. Name it with {option}; or, if each column is a student, transpose "
            "the table."
        )
    return options[0]


def _split(table: Table) -> tuple[int, list[str], Grid] | None:
    """The header's row, the header and the body, if the header names roles or has three columns."""
    grid, roles = table.grid, table.roles
    wanted = set(map(keyword, several(roles.item))) or ITEM_WORDS
    for top, row in enumerate(table.first_rows):
        if wanted & set(map(keyword, row)):
            return top, *grid.under(top)
    named_columns(grid.row(0), several(roles.item), grid)
    for top, row in enumerate(table.first_rows):
        scores = set(several(roles.score)) & set(row) or called(row, _SCORE_NAMES, range(len(row)))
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


def _guessed(title: str, what: str, option: str, grid: Grid) -> None:
    """Without a header, the order of the three columns is the convention."""
    if title:
        warn(
            f"{grid.name}: {title!r} was taken as the {what}, though its name does not say so. "
            f"Confirm that with {option}, or name another column."
        )


def _score_column(table: Table, header: list[str], body: Grid, free: list[int]) -> int:
    """The one column whose name means the score. Values only show which are its rivals."""
    people = named_columns(header, table.roles.ids, body) or id_columns(header, free)[:1]
    free = [k for k in free if not is_key_label(header[k]) and not is_background(header[k])]
    free = [k for k in free if k not in called(header, MAXIMUM_NAMES, free)]
    first, answers = body.rows(slice(_FIRST_ROWS)), table.answer_columns(body)
    student = first.kinds(people)
    repeats = len(first) - len(set(student.tolist())) if people else 0
    # What never changes within a student describes the student, if there are rows enough to tell.
    changing = [k for k in free if repeats < FEW_ROWS or first.varies(k, student)]
    texts = {k: set(first.words[first.distinct(k)]) - {""} for k in free}

    def is_words(k: int) -> bool:
        return not any(map(is_number, texts[k]))

    sure, raw = called(header, _SCORE_NAMES, free), called(header, ANSWER_NAMES, free)
    grades = [k for k in called(header, _GRADE_NAMES, changing) if len(texts[k]) > 1 or not raw]
    truths = [k for k in raw if is_words(k) and {*map(bit, texts[k])} & {0, 1} and answers[k]]
    others = [k for k in changing if k not in (*raw, *called(header, ATTEMPT_NAMES, free))]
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
    score = _only(options, "scores", "--score-column", header, body, free)
    if score not in (*sure, *grades, *raw):
        _guessed(header[score], "scores", "--score-column", body)
    elif score in truths and not table.keyed and not any(map(is_key_label, header)):
        warn(
            f"{body.name}: {listing(sorted(texts[score]))} in {header[score]!r} were taken as "
            "right and wrong. If they are raw answers, use --key; if not, --score-column."
        )
    scores = [k for k in others if k != score and _GRADE_NAMES.search(keyword(header[k]))]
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


def _student_column(header: list[str], body: Grid, free: list[int], item: int) -> int:
    named = id_columns(header, free)
    if len(free) == 1:
        if not named:
            _guessed(header[free[0]], "student IDs", "--id-column", body)
        return free[0]
    # A column that never repeats only numbers the rows, unless one student wrote them all.
    options = [k for k in named if not body.is_unique(k) or body.is_unique(item)][:1]
    return _only(options, "students", "--id-column", header, body, free)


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
    items, scores = (named_columns(header, several(n), grid) for n in (roles.item, roles.score))
    taken = [*items, *scores, *named_columns(header, [*roles.others, roles.maximum], grid)]
    free = [k for k in range(body.width) if k not in taken and body.cells[:, k].any()]
    if not items:
        options = _item_columns(table, header, body, free)
        if not options or _is_one_row_a_student(table, header, body, options[0]):
            return None
        items = [_only(options, "items", "--item-column", header, grid, free)]
    free = [k for k in free if k != items[0]]
    scores = scores or [_score_column(table, header, body, free)]
    free = [k for k in free if k != scores[0]]
    body = body.joined(items).first_filled([scores])
    student = None if roles.ids else _student_column(header, body, free, items[0])
    beside = dict.fromkeys(items[1:], "items") | dict.fromkeys(scores[1:], "scores")
    return Layout(header, body, top, item=items[0], score=scores[0], student=student, beside=beside)

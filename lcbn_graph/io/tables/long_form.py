"""Response files with a row for each answer: student, item, score."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Ints, Label, listing, loose_key, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent, keyword
from lcbn_graph.io.formats.grid import Grid, log
from lcbn_graph.io.tables.columns import (
    Layout,
    Roles,
    header_rows,
    id_columns,
    is_answers,
    is_background,
    named_column,
)
from lcbn_graph.io.tables.matrices import ITEM_WORDS

_SCORE_WORDS = {"score", "correct", "iscorrect", "points"}
_ANSWER_WORDS = {"response", "resp", "answer", "value", "result"}
"""Names that may stand for the score, or for the raw answer beside it."""


def _only(options: list[int], what: str, option: str, grid: Grid) -> int:
    if len(options) != 1:
        raise InputError(
            f"{grid.name} lists the items down a column, but which column holds the {what} is "
            f"unclear. Name it with {option}; or, if each column is a student, transpose the table."
        )
    return options[0]


def _split(grid: Grid, roles: Roles) -> tuple[list[str], Grid] | None:
    """The header and the body, if a header names an item column or there are three columns."""
    wanted = {keyword(roles.item)} if roles.item else ITEM_WORDS
    for top in header_rows(grid):
        if wanted & {keyword(text) for text in grid.row(top)}:
            return grid.under(top)
    if roles.item:
        named_column(grid.row(0), roles.item, grid)
    grid = grid.trimmed()
    if grid.width != 3:
        return None
    last = grid.row(0)[-1]
    return grid.under(0) if bit(last) is None and not is_absent(last) else (["", "", ""], grid)


def _item_columns(header: list[str], body: Grid, items: Sequence[Label]) -> list[int]:
    keys = {loose_key(item) for item in items}
    found = [
        k
        for k in range(body.width if len(body) else 0)
        if not is_answers(body, k)
        and body.read(k, lambda text: loose_key(text) in keys, bool).mean() > 0.5
    ]
    return [k for k in found if keyword(header[k]) in ITEM_WORDS] or found


def _score_columns(header: list[str], body: Grid, free: list[int]) -> list[int]:
    binary = [k for k in free if is_answers(body, k) and not is_background(header[k])]
    sure, possible = (
        [k for k in free if keyword(header[k]) in words] for words in (_SCORE_WORDS, _ANSWER_WORDS)
    )
    return sure or binary or possible


def _student_columns(header: list[str], body: Grid, free: list[int], item: int) -> list[int]:
    if len(free) == 1:
        return free
    # A column that never repeats only numbers the rows, unless one student wrote them all.
    return [k for k in id_columns(header, free) if not body.is_unique(k) or body.is_unique(item)][
        :1
    ]


def long_layout(grid: Grid, items: Sequence[Label], roles: Roles) -> Layout | None:
    """The layout of a long file, or None if no column holds the items."""
    if (parts := _split(grid, roles)) is None:
        return None
    header, body = parts[0], parts[1].filled()
    student, item, score, weight = (
        named_column(header, name, grid)
        for name in (roles.student, roles.item, roles.score, roles.weight)
    )
    if item is None:
        if not (options := _item_columns(header, body, items)):
            return None
        item = _only(options, "items", "--item-column", grid)
    free = [
        k
        for k in range(body.width)
        if k not in (student, item, score, weight) and body.cells[:, k].any()
    ]
    if score is None:
        score = _only(_score_columns(header, body, free), "scores", "--score-column", grid)
    if student is None:
        options = _student_columns(header, body, [k for k in free if k != score], item)
        student = _only(options, "students", "--id-column", grid)
    return Layout(header, body, student, weight, item=item, score=score)


def pivot(
    layout: Layout,
    body: Grid,
    items: pd.Index,
    scores: Callable[[Grid, list[int]], Codes],
    partial: bool,
) -> tuple[tuple[Ints, Ints, Codes], Ints]:
    """Return each answer's student, item and score, and each row's student."""
    assert layout.item is not None and layout.score is not None and layout.student is not None
    for k, what in ((layout.student, "student"), (layout.item, "item")):
        for i in np.flatnonzero(body.cells[:, k] == 0)[:1]:
            raise InputError(f"{body.where(i)} names no {what}. Fill it in, or remove the row.")
    texts = list(dict.fromkeys(body.column(layout.item)))
    matched = match_labels(texts, items, body.name, many=True)
    seen = set(matched.values())
    unknown, absent = (
        [t for t in texts if t not in matched],
        [j for j in items if j not in seen],
    )
    if unknown and absent and (not partial or not matched):
        raise InputError(
            f"{body.name} has items that Q lacks ({listing(unknown)}) and none of Q's "
            f"{listing(absent)}. Make the labels agree."
        )
    if unknown:
        log.info("%s: left out items that Q lacks: %s.", body.name, listing(unknown, 20))
    position = {item: j for j, item in enumerate(items)}
    item = body.read(
        layout.item, lambda text: position[matched[text]] if text in matched else -1, np.intp
    )
    student, _ = pd.factorize(body.cells[:, layout.student])
    rows = np.flatnonzero(item >= 0)
    cell = student[rows] * len(items) + item[rows]
    for i in np.flatnonzero(pd.Series(cell).duplicated())[:1]:
        texts = body.row(rows[i])
        raise InputError(
            f"{body.where(rows[i])} repeats student {texts[layout.student]!r} on item "
            f"{texts[layout.item]!r} "
            f"of row {body.lines[rows[np.argmax(cell == cell[i])]]}. Keep one answer."
        )
    return (student[rows], item[rows], scores(body.rows(rows), [layout.score])[:, 0]), student

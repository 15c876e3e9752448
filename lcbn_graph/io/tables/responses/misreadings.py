"""Signs that a row is no student, whatever it is called."""

import re

import numpy as np

from lcbn_graph.data.labels import listing
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, code, is_absent
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.responses.scoring import AnswerCells, Scoring

_ENOUGH = 5
"""Other students, from whom a row can be seen to differ."""
_ENDS = 3
"""Further headers and summaries lie within this many rows of a table's ends."""
_RARE = 2
"""A text is rare in a column that has it no more often, as with a header that is repeated."""
_OPEN = 0.2
"""Where a larger share of the other cells is rare, the answers are free text."""


def check_rows(source: AnswerCells, scoring: Scoring, raw: bool) -> None:
    """Under a key or partial credit any cell gets a score, so look for rows like no other."""

    def is_unusual(text: str) -> bool:
        whole = isinstance(value := code(text), float) and value.is_integer()
        return not (
            whole
            or len(text) < 2
            or is_absent(text)
            or bit(text) is not None
            or scoring.is_chosen(text)
        )

    body = source.body
    unusual = list(map(is_unusual, source.words.values()))
    if len(body) <= _ENOUGH or len(source.columns) < 2 or not any(unusual):
        return
    rare = source.map_words(unusual, bool)
    for k, column in enumerate(source.cells.T):
        rare[:, k] &= np.bincount(column)[column] <= _RARE
    odd = rare.mean(axis=1) > (0.75 if raw else 0.5)
    if not odd.any() or (~odd).sum() < _ENOUGH or rare[~odd].mean() > _OPEN:
        return
    rows = ",".join(map(str, body.lines[odd][:20]))
    message = (
        f"{body.where(odd.argmax())} has cells like no other student's "
        f"({listing(body.words[source.cells[odd.argmax()]], 3)}). If it is a header, a note or a "
        f"summary, use --skip-rows {rows}."
    )
    if raw and (odd[0] or odd[-1]) and len(source.columns) > 2:
        raise InputError(message)
    warn(message)


def check_ids(students: Grid, ids: list[int]) -> None:
    """Where all other IDs have digits, a row at either end that has only words is in doubt."""
    if not ids or len(students) <= _ENOUGH:
        return
    near = students.rows(np.unique(np.r_[:_ENDS, len(students) - _ENDS : len(students)]))
    texts = near.column(ids[0])
    odd = [i for i, text in enumerate(texts) if not re.search(r"[\d@]", text)]
    others = set(students.sample().column(ids[0])) - {texts[i] for i in odd} if odd else ()
    if len(others) >= _ENOUGH and all(re.search(r"[\d@]", text) for text in others):
        rows = ",".join(map(str, near.lines[odd]))
        warn(
            f"{students.name}: {listing(texts[i] for i in odd)} is unlike the other IDs, but was "
            f"taken as a student. If it is none, use --skip-rows {rows}."
        )

"""Exports of quiz tools, in which an item's score stands beside or in place of its raw answer."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from lcbn_graph.data.labels import Label, listing, loose_key, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code
from lcbn_graph.io.tables.responses.columns import TOTAL_NAMES, called, named_columns
from lcbn_graph.io.tables.responses.table import HEADER_WITHIN, Layout, Table

MOODLE = "Moodle"
_SCORE = "(?:score[ds]?|points?|marks?|correct|is.?correct)"
_SCORE_TITLES = [
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (rf"(.+?)[\s_.:-]*[\[(]{_SCORE}[\])]", rf"(.+?)(?:[\s_.:-]+|(?<=\d)){_SCORE}")
] + [re.compile(rf"{_SCORE}[\s_.:-]+(.+)", re.IGNORECASE | re.DOTALL)]
_ANSWER_SUFFIX = re.compile(r"(?<=.)[\s_.:-]+(answer|response|resp|raw|choice)$", re.IGNORECASE)
_CANVAS_TITLE = re.compile(r"(\d+): ?(.*)", re.DOTALL)
_MOODLE_TITLE = re.compile(r"(([^\W\d]{1,12})\.? ?(\d+))(?: / ?|/(?=\d+[.,]))([\d.,]+)")


@dataclass(frozen=True)
class _Question:
    score: int
    names: tuple[str, ...]
    """The labels that Q may have for it, the usual one first."""
    raw: int | None = None
    maximum: float | str | None = None


def _score_columns(header: list[str], below: list[str]) -> list[_Question]:
    """Google Forms' ``Q1 [Score]``, Microsoft Forms' ``Points - Q1``, and ``Q1_correct``."""
    found: list[_Question] = []
    if not re.search(rf"{_SCORE}|\]", "\n".join(header), re.IGNORECASE):
        return found
    totals, times = called(header, TOTAL_NAMES, range(len(header))), Counter(header)
    places = {_ANSWER_SUFFIX.sub("", text): k for k, text in reversed(list(enumerate(header)))}
    for k, text in enumerate(header):
        parts = next(filter(None, (title.fullmatch(text) for title in _SCORE_TITLES)), None)
        if not parts and " / " in below[k]:  # Forms in other languages: Q1 [Punktzahl].
            parts = re.fullmatch(r"(.+) \[.+\]", text, re.DOTALL)
        if k and times[text] > 1 and re.fullmatch(_SCORE, text, re.IGNORECASE):
            found.append(_Question(k, (header[k - 1],), k - 1))  # Q1, Score, Q2, Score.
        elif parts and k not in totals:
            raw = k - 1 if header[k - 1] == parts[1] else places.get(parts[1])
            found.append(_Question(k, (parts[1], text), raw))
    return found


def _canvas(header: list[str], below: list[str]) -> list[_Question]:
    """``410: Question text``, then a column of scores that is headed by the points possible."""
    return [
        _Question(k + 1, (text, parts[1], parts[2]), k, most)
        for k, text in enumerate(header[:-1])
        if (parts := _CANVAS_TITLE.fullmatch(text))
        and isinstance(most := code(header[k + 1]), float)
    ]


def _moodle(header: list[str], below: list[str]) -> list[_Question]:
    """``Q. 1 /2.00``."""
    return [
        _Question(k, (parts[1], text, parts[2] + parts[3], parts[3]), None, code(parts[4]))
        for k, text in enumerate(header)
        if (parts := _MOODLE_TITLE.fullmatch(text))
    ]


_EXPORTS: dict[str, Callable[[list[str], list[str]], list[_Question]]] = {
    "Canvas": _canvas,
    MOODLE: _moodle,
    "score columns": _score_columns,
}


def _by_label(table: Table, header: list[str], found: list[_Question]) -> dict[Label, _Question]:
    """Match by whichever of their names Q uses. A column that is an item itself stays that item."""
    assert table.items is not None
    chosen: dict[Label, _Question] = {}
    keys = table.item_keys
    for question in found:
        own = header[question.score]
        names = [own] if own in question.names and loose_key(own) in keys else question.names
        if name := next((name for name in names if loose_key(name) in keys), None):
            item = _item(table, name)
            if chosen.setdefault(item, question) is not question:
                raise InputError(
                    f"{table.grid.name} has two columns of scores for {item!r}. Keep one, or give "
                    "each question a title of its own."
                )
    return chosen


def _item(table: Table, name: str) -> Label:
    """The item of Q that a name stands for."""
    assert table.items is not None
    return name if name in table.items else match_labels([name], table.items).get(name, name)


def _in_order(table: Table, found: list[_Question]) -> dict[Label, _Question]:
    """For a Q without labels, or none."""
    names = [question.names[0] for question in found]
    if table.items is None:
        if repeated := [name for name, n in Counter(names).items() if n > 1]:
            raise InputError(f"{table.grid.name} repeats the questions {listing(repeated)}.")
        return dict(zip(names, found, strict=True))
    if not table.unlabelled or len(found) != len(table.items):
        raise InputError(
            f"{table.grid.name} scores {len(found)} questions ({listing(names, 6)}), which are "
            f"not the {len(table.items)} items of Q ({listing(table.items, 6)}). Make the labels "
            "agree."
        )
    return dict(zip(table.items, found, strict=True))


def _is_scored(table: Table, top: int, question: _Question) -> bool:
    """Forms export questions without points too, such as the student's name."""
    below = table.grid.rows(slice(top + 1, top + 1 + HEADER_WITHIN)).column(question.score)
    return question.maximum != 0 and {table.scoring.read(t)[1] for t in below if t} != {0}


def _layout(table: Table, top: int, export: str, found: list[_Question]) -> Layout | None:
    header = table.grid.row(top)
    ignored = named_columns(header, (n for n in table.roles.ignored if n in header), table.grid)
    beside = frozenset(k for one in found for k in (one.raw, one.score) if k is not None)
    found = [one for one in found if one.score not in ignored and one.raw not in ignored]
    chosen = {} if table.items is None else _by_label(table, header, found)
    by_position = False
    if not chosen:
        paired = [one for one in found if one.raw is not None or one.maximum is not None]
        names_items = not table.unlabelled and table.item_keys & set(map(loose_key, header))
        if len(paired) < 2 or names_items:
            return None
        chosen = _in_order(table, [one for one in paired if _is_scored(table, top, one)])
        by_position = table.items is not None
    if all(one.maximum is one.raw is None and header[one.score] == j for j, one in chosen.items()):
        return None  # Q names the score columns themselves, so this is plain wide form.
    header, body = table.grid.under(top)
    shift = int(header != table.grid.row(top))  # Under R's short header, every title has moved.
    beside = frozenset(k + shift for k in beside)
    columns = {item: one.score + shift for item, one in chosen.items()}
    if table.items is not None and not by_position:
        plain = match_labels(filter(None, header), table.items, table.grid.name)
        columns = {item: header.index(str(text)) for text, item in plain.items()} | columns
        if len(set(columns.values())) < len(columns):
            return None
        table.check_complete(columns, [one.names[0] for one in found])
    return Layout(
        header,
        body,
        top,
        columns,
        by_position=by_position,
        titles=[one.names[0] for one in chosen.values()] if by_position else None,
        maxima={j: one.maximum for j, one in chosen.items() if isinstance(one.maximum, float)},
        beside=beside,
        export=export,
    )


def quiz_export(table: Table) -> Layout | None:
    """A header in the style of one of the tools."""
    for top in range(min(len(table.first_rows) + 1, len(table.grid))):
        header, below = table.grid.row(top), table.grid.row(min(top + 1, len(table.grid) - 1))
        if {"Response 1", "Right answer 1"} <= set(header):
            raise InputError(
                f"{table.grid.name} is Moodle's report of responses, which has no scores by "
                "question. Download the report of grades instead."
            )
        for export, questions in _EXPORTS.items():
            found = questions(header, below)
            if found and (layout := _layout(table, top, export, found)):
                return layout
    return None

"""Which rows and columns of a response file hold what."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.graph.labels import (
    Label,
    check_unique,
    label_index,
    listing,
    loose_key,
    match_labels,
)
from lcbn_graph.io.cells import bit, code, is_absent, keyword
from lcbn_graph.io.grid import Grid
from lcbn_graph.io.matrices import ITEM_WORDS

_PEOPLE = "(student|stud|person|pupil|examinee|subject|respondent|candidate|participant|user|case)"
_ID_NAMES = [
    re.compile(pattern)
    for pattern in (
        f"{_PEOPLE}(id|no|nr|number|code)|id{_PEOPLE}",
        "id|sid|pid|uid",
        _PEOPLE,
        f"{_PEOPLE}?name",
    )
]
_SCORE_WORDS = {"score", "response", "resp", "correct", "iscorrect", "answer", "value", "result"}
_NO_ITEMS = re.compile("booklet|form|weight|wgt|totwgt|sex|gender|group|class|school")
HEADER_WITHIN = 50


@dataclass(frozen=True)
class Roles:
    """Columns that the user has named. `student` is False to number the students instead."""

    student: str | bool | None = None
    item: str | None = None
    score: str | None = None
    weight: str | None = None
    ignored: tuple[str, ...] = ()
    """Columns that are not items, for when there is no Q to say so."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A table in wide form, with `columns` by item, or in long form, with `item` and `score`."""

    header: list[str]
    body: Grid
    student: int | None
    weight: int | None
    columns: dict[Label, int] = field(default_factory=dict)
    item: int | None = None
    score: int | None = None
    by_position: bool = False


def _named(header: list[str], name: str | bool | None, grid: Grid) -> int | None:
    if not isinstance(name, str):
        return None
    matched = match_labels([name], [text for text in dict.fromkeys(header) if text])
    if name not in matched or header.count(str(matched[name])) > 1:
        raise InputError(
            f"{grid.name} has no single column {name!r}. Its columns are {listing(header, 12)}."
        )
    return header.index(str(matched[name]))


def _is_answers(body: Grid, k: int) -> bool:
    """Whether a column is mostly 0, 1 and blanks."""
    return (
        bool(len(body))
        and body.read(k, lambda t: bit(t) is not None or is_absent(t), bool).mean() >= 0.7
    )


def _student_column(header: list[str], body: Grid, free: list[int], roles: Roles) -> int | None:
    if roles.student is not None:
        return _named(header, roles.student, body)
    for pattern in _ID_NAMES:
        for k in free:
            # A name or a subject may well be shared, so it serves only if it is not.
            if pattern.fullmatch(keyword(header[k])) and (
                keyword(header[k]) not in ("name", "subject")
                or pd.Series(body.filled().cells[:, k]).is_unique
            ):
                return k
    filled = body.filled()
    for k in free[:1] if free and (free[0] == 0 or not header[free[0]]) else ():
        cells = filled.cells[:, k]
        decimal = filled.read(
            k, lambda t: isinstance(c := code(t), float) and not c.is_integer(), bool
        )
        if (
            cells.all()
            and pd.Series(cells).is_unique
            and not decimal.any()
            and not _NO_ITEMS.fullmatch(keyword(header[k]))
        ):
            return k
    return None


def _wide(header: list[str], body: Grid, columns: dict[Label, int], roles: Roles) -> Layout:
    weight, taken = _named(header, roles.weight, body), set(columns.values())
    free = [
        k for k in range(body.width) if k not in taken and k != weight and body.cells[:, k].any()
    ]
    student = _student_column(header, body, free, roles)
    if weight in taken or student in taken:
        raise InputError(f"{body.name}: an item cannot also be the ID or the weight column.")
    return Layout(header, body, student, weight, columns)


def _header_rows(grid: Grid) -> range:
    """The rows down to the first that has several answers in it."""
    for i in range(min(len(grid), HEADER_WITHIN)):
        if (
            max(
                Counter(bit(text) for text in grid.row(i) if bit(text) is not None).values(),
                default=0,
            )
            > 1
        ):
            return range(i)
    return range(min(len(grid), HEADER_WITHIN))


def _by_header(grid: Grid, items: Sequence[Label], roles: Roles, partial: bool) -> Layout | None:
    keys = {loose_key(item) for item in items}
    found = [[text for text in grid.row(i) if loose_key(text) in keys] for i in _header_rows(grid)]
    top = max(range(len(found)), key=lambda i: len(set(found[i])), default=None)
    if (
        top is None
        or not found[top]
        or (len(found[top]) < len(items) and all(bit(t) is not None for t in found[top]))
    ):
        return None
    if len(set(found[top])) == 1 < len(items) and any(
        len({loose_key(t) for t in set(grid.column(k))} & keys) > 1
        and not pd.Series(grid.cells[:, k]).is_unique
        for k in range(grid.width)
        if grid.row(top)[k] == found[top][0]
    ):
        return None  # A row of a long file.
    header, body = grid.under(top)
    matched = match_labels(header, items, grid.name)
    columns = {matched[text]: k for k, text in enumerate(header) if text in matched}
    if repeated := [text for text, n in Counter(header).items() if n > 1 and text in matched]:
        raise InputError(
            f"{grid.where(top)} repeats the items {listing(repeated)}. Keep one column each."
        )
    absent = [item for item in items if item not in columns]
    others = [text for text in header if text and text not in matched]
    if absent and not partial:
        raise InputError(
            f"{grid.name} lacks these items of Q: {listing(absent)}. "
            + (f"Its other columns are {listing(others)}. " if others else "")
            + "Make the labels agree, or remove the items from Q."
        )
    layout = _wide(header, body, columns, roles)
    unused = [
        text
        for k, text in enumerate(header)
        if text in others and k not in (layout.student, layout.weight)
    ]
    if absent and (
        suspects := [
            text
            for text in unused
            if _is_answers(body, header.index(text)) and not _NO_ITEMS.fullmatch(keyword(text))
        ]
    ):
        message = (
            f"{grid.name}: the columns {listing(suspects)} look like answers but match no item, "
            f"while {listing(absent)} have no column. If they are misspelt, correct them."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return layout


def _long(grid: Grid, items: Sequence[Label], roles: Roles) -> Layout | None:
    keys = {loose_key(item) for item in items}
    for top in _header_rows(grid):
        names = [keyword(text) for text in grid.row(top)]
        if keyword(roles.item) in names if roles.item else set(names) & ITEM_WORDS:
            header, body = grid.under(top)
            break
    else:
        if roles.item:
            _named(grid.row(0), roles.item, grid)
        if grid.trimmed().width != 3:
            return None
        grid = grid.trimmed()
        has_header = bit(grid.row(0)[-1]) is None and not is_absent(grid.row(0)[-1])
        header, body = grid.under(0) if has_header else (["", "", ""], grid)
    body = body.filled()
    names, weight = [keyword(text) for text in header], _named(header, roles.weight, grid)
    item, score = _named(header, roles.item, grid), _named(header, roles.score, grid)
    if item is None:
        known = [
            k
            for k in range(body.width)
            if len(body)
            and not _is_answers(body, k)
            and body.read(k, lambda t: loose_key(t) in keys, bool).mean() > 0.5
        ]
        known = [k for k in known if names[k] in ITEM_WORDS] or known
        if not known:
            return None
        if len(known) > 1:
            raise InputError(
                f"{grid.name} is in long form, but which column holds the items is unclear. Use "
                "--item-column."
            )
        item = known[0]
    free = [k for k in range(body.width) if k not in (item, weight) and body.cells[:, k].any()]
    if score is None:
        scores = [k for k in free if names[k] in _SCORE_WORDS] or [
            k for k in free if _is_answers(body, k)
        ]
        scores = [k for k in scores if len(scores) == 1 or _is_answers(body, k)]
        if len(scores) != 1:
            raise InputError(
                f"{grid.name} is in long form, but which column holds the scores is unclear. Use "
                "--score-column."
            )
        score = scores[0]
    free = [k for k in free if k != score]
    student = _named(header, roles.student, grid)
    if student is None:
        named = [k for pattern in _ID_NAMES for k in free if pattern.fullmatch(names[k])]
        # A plain "id" in a long file usually numbers the rows.
        shared = [k for k in named if not pd.Series(body.cells[:, k]).is_unique]
        if not named and len(free) != 1:
            raise InputError(
                f"{grid.name} is in long form, but which column holds the students is unclear. "
                "Use --id-column."
            )
        student = (shared or named or free)[0]
    return Layout(header, body, student, weight, item=item, score=score)


def _titles_row(grid: Grid) -> int | None:
    """The last row above the answers that is mostly names, if there is one."""

    def is_titles(cells: list[str]) -> bool:
        names = [text for text in cells if bit(text) is None and not is_absent(text)]
        answers = [text for text in cells if bit(text) is not None]
        return 4 * len(names) > len(cells) and (not answers or len(answers) == 1 < len(names))

    return max(
        (i for i in _header_rows(grid) if is_titles(grid.row(i)[1:] or grid.row(i))), default=None
    )


def _answer_columns(header: list[str], body: Grid, roles: Roles) -> list[int]:
    """The named columns that hold answers, for when Q cannot say which they are."""
    named = {_named(header, name, body) for name in (roles.student, roles.weight, *roles.ignored)}
    filled = body.filled()
    return [
        k
        for k, text in enumerate(header)
        if text
        and k not in named
        and _is_answers(filled, k)
        and not any(pattern.fullmatch(keyword(text)) for pattern in [_NO_ITEMS, *_ID_NAMES])
    ]


def _headerless(grid: Grid, items: Sequence[Label] | None, roles: Roles) -> Layout:
    if isinstance(roles.student, str) or roles.weight or roles.ignored:
        raise InputError(f"{grid.name} has no header, so no column can be named. Add one.")
    filled, used = grid.filled(), np.flatnonzero(grid.cells.any(axis=0)).tolist()
    start = 0 if grid.separator else used[0]
    labelled = not _is_answers(filled, start) and pd.Series(filled.cells[:, start]).is_unique
    first = start + labelled
    stop = max(used[-1] + 1, min(int(filled.widths.min()), first + len(items or ())))
    filled.check_widths(stop, grid.width)
    items = items or range(1, max(stop - first, 1) + 1)
    if stop - first != len(items):
        raise InputError(
            f"{grid.name} has no header and {stop - first} columns of answers, but needs "
            f"{len(items)}, one for each item. Add a header that names the items."
        )
    student = start if labelled and roles.student is not False else None
    return Layout(
        [""] * grid.width,
        grid,
        student,
        None,
        dict(zip(items, range(first, stop), strict=True)),
        by_position=True,
    )


def _by_position(grid: Grid, q: pd.DataFrame, roles: Roles) -> Layout:
    """For a file without a header, or a Q without item labels."""
    items, top = list(q.index), _titles_row(grid)
    if top is None:
        return _headerless(grid, items, roles)
    if not pd.api.types.is_integer_dtype(q.index):
        flipped = len(match_labels(grid.row(top), q.columns)) > q.shape[1] / 2
        mend = (
            "They match Q's skills, so Q seems transposed: use --transpose."
            if flipped
            else "Make the labels agree."
        )
        raise InputError(
            f"No column of {grid.name} ({listing(filter(None, grid.row(top)), 6)}) is an item of "
            f"Q ({listing(items, 6)}). {mend}"
        )
    header, body = grid.under(top)
    at = _answer_columns(header, body, roles)
    if len(at) != len(items):
        raise InputError(
            f"Q has {len(items)} items without labels, but {grid.name} has {len(at)} columns of "
            f"answers ({listing(header[k] for k in at)}). Label the items in Q."
        )
    return replace(_wide(header, body, dict(zip(items, at, strict=True)), roles), by_position=True)


def _without_q(grid: Grid, roles: Roles) -> Layout:
    top = _titles_row(grid)
    if top is None:
        return _headerless(grid, None, roles)
    header, body = grid.under(top)
    item = _named(header, roles.item, grid)
    if item is None:
        item = next((k for k, text in enumerate(header) if keyword(text) in ITEM_WORDS), None)
    if item is not None and (
        layout := _long(grid, body.column(item), replace(roles, item=header[item]))
    ):
        return layout
    at = _answer_columns(header, body, roles)
    if not at:
        raise InputError(f"{grid.name} has no column that is mostly 0 and 1. Check the file.")
    check_unique(label_index(header[k] for k in at), f"{grid.where(top)}: item labels")
    return _wide(header, body, {header[k]: k for k in at}, roles)


def find_layout(grid: Grid, q: pd.DataFrame | None, roles: Roles, partial: bool) -> Layout:
    """Find the items by their labels, in wide form or long, or else by position."""
    if q is None:
        return _without_q(grid, roles)
    items = list(q.index)
    layout = None if roles.item or roles.score else _by_header(grid, items, roles, partial)
    return layout or _long(grid, items, roles) or _by_position(grid, q, roles)

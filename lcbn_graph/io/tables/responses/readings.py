"""From a recognised layout to scores: one way for wide form, and one for long."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Ints, Label, counted, first_true, label_index, listing
from lcbn_graph.data.titles import ANSWER, KEY, MAXIMUM
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.margins import margins, without_totals
from lcbn_graph.io.tables.responses import attempts
from lcbn_graph.io.tables.responses.column_groups import MOODLE, check_rivals, patterns_suggested
from lcbn_graph.io.tables.responses.frames import Scored, Scores
from lcbn_graph.io.tables.responses.identity import check_identity
from lcbn_graph.io.tables.responses.keys import Key, against_key, applicable, key_for, settled_key
from lcbn_graph.io.tables.responses.misreadings import check_rows
from lcbn_graph.io.tables.responses.scoring import (
    AnswerCells,
    by_value_labels,
    points_of,
    right_or_wrong,
    settle_credit,
    warn_of_unmet,
)
from lcbn_graph.io.tables.responses.students import id_columns, student_numbers
from lcbn_graph.io.tables.responses.table import Layout, Table


@dataclass(frozen=True, eq=False)
class Reading:
    """The scores of a file, and the rows and columns that they came from."""

    scored: Scored
    items: pd.Index
    ids: list[int]
    rows: Grid
    student: Ints
    """Each row's student."""
    key: Key
    credit: Credit | None
    """If there is one, the scores are points."""


def _scores(
    table: Table,
    layout: Layout,
    source: AnswerCells,
    in_file: Key,
    most: dict[Label, float],
) -> tuple[Scores, Key, Credit | None]:
    """Score the cells, given the key `in_file` and the `most` points that it states."""
    name = table.grid.name
    scoring = table.scoring
    given = key_for(table.key, source.items, layout.item_titles, name) if table.key else {}
    key = settled_key(
        in_file, given, {} if layout.export else dict(table.options.remembered_key or {}), name
    )
    warn_of_unmet(source, scoring, table.options.background)
    if layout.export == MOODLE:  # Its dash is a question that was not answered.
        scoring = replace(scoring, chosen={"-": np.nan, **scoring.chosen})
    source = source if key else by_value_labels(source, scoring)
    key = applicable(key, source, scoring, expected=not in_file and not given)
    if layout.item is None and (key or scoring.graded):
        check_rows(source, scoring, raw=bool(key))
    key, marked = against_key(source, key, scoring) if key else (key, None)
    points = points_of(source, scoring, marked, most | dict.fromkeys(key, 1))
    if table.credit is None:
        return right_or_wrong(points), key, None
    return points.values, key, settle_credit(points, table.credit, table.rows)


def read_wide(table: Table, layout: Layout) -> Reading:
    """One row a student."""
    header = layout.header
    options = table.options
    edges = margins(table.grid.rows(slice(layout.top)), layout.body, layout.columns)
    filled = np.flatnonzero(edges.students.cells.any(axis=1))
    body = edges.students.rows(slice(filled[-1] + 1 if len(filled) else 0))
    body = without_totals(
        body, [*layout.columns.values()], table.is_answer, table.scoring.graded, True
    )
    if not len(body):
        raise InputError(f"{body.name} has a header but no students.")
    layout.body = body
    ids = id_columns(layout, options)
    if (ids or options.weights or options.counts) and len(filled) <= filled[-1]:
        body = body.filled()  # Without IDs a row of bare separators is a student, to keep count.
    if options.attempt:
        if not ids:
            raise InputError(f"{body.name} has no student IDs, which --attempt needs.")
        student = student_numbers(body, ids, "has no student ID")
        check_identity(layout, body, ids, student, options)
        again = attempts.repeated(student)
        surplus = attempts.surplus_attempts(table, layout, body, student, again, options.attempt)
        body = body.rows(np.delete(np.arange(len(body)), surplus))
    items = label_index(layout.columns) if table.items is None else label_index(table.items)
    item = np.array([j for j, label in enumerate(items) if label in layout.columns])
    source = AnswerCells(body, [layout.columns[j] for j in items[item]], header, items, item[None])
    maxima = edges.maxima | layout.maxima
    for label, k in layout.maximum_columns.items():
        rows = np.full((len(body), 1), items.get_loc(label))
        maxima |= _maxima(replace(source, item=rows), k)
    with patterns_suggested(table, [] if layout.export else [header]):
        scores, key, credit = _scores(table, layout, source, edges.key, maxima)
    if not key:
        check_rivals(table, layout, source)
    return Reading(Scored(scores, item), items, ids, body, np.arange(len(body)), key, credit)


def _long_items(table: Table, layout: Layout, body: Grid) -> tuple[pd.Index, Ints]:
    """The items, and each row's position among them or -1."""
    assert layout.item is not None
    body.check_calculated([layout.item])
    if (i := first_true(body.cells[:, layout.item] == 0)) is not None:
        raise InputError(f"{body.where(i)} names no item. Fill it in, or use --skip-rows.")
    at, words = pd.factorize(body.cells[:, layout.item])
    texts = list(body.words[words])
    if table.items is None:
        return label_index(texts), at
    items = label_index(table.items)
    if all(text.endswith(".0") for text in texts) and texts[0] not in items:
        texts = [text.removesuffix(".0") for text in texts]  # Whole numbers, saved as floats.
    matched = table.match_items(texts, many=True)
    seen = set(matched.values())
    unknown = [text for text in texts if text not in matched]
    absent = [item for item in items if item not in seen]
    if unknown and absent and (not table.options.partial or not matched):
        mend = "Label the items in Q." if table.unlabelled else "Make the labels agree."
        raise InputError(
            f"{body.name} has items that Q lacks ({listing(unknown)}) and none of Q's "
            f"{listing(absent)}. {mend}"
        )
    position = {item: j for j, item in enumerate(items)}
    item = np.array([position[matched[text]] if text in matched else -1 for text in texts])[at]
    if unknown:
        warn(
            f"{body.name}: left out {counted(int((item < 0).sum()), 'row')} of items that Q "
            f"lacks: {listing(unknown, 20)}."
        )
    if table.counts_from_zero(texts):
        layout.item_titles = list(map(str, range(len(items))))
    return items, item


def _by_item(
    source: AnswerCells, k: int, what: str, counts: Callable[[str], bool] = bool
) -> dict[Label, str]:
    """A column that says the same in all rows of an item."""
    body = source.body
    found = dict[Label, str]()
    first = dict[Label, int]()
    rows = np.flatnonzero(
        ~pd.Series(source.item[:, 0] * len(body.words) + body.cells[:, k]).duplicated()
    )
    for i in rows:
        item = source.items[source.item[i, 0]]
        text = body.words[body.cells[i, k]]
        if not counts(text) or is_absent(text):
            continue
        line = first.setdefault(item, body.lines[i])
        if code(found.setdefault(item, text)) != code(text):
            raise InputError(
                f"{body.where(i, source.header[k])} gives {item!r} another {what} than row {line}. "
                "Give each version of an item a label of its own, or use --skip-rows."
            )
    return found


def _maxima(source: AnswerCells, k: int) -> dict[Label, float]:
    stated = _by_item(source, k, "maximum", is_number)
    return {item: float(code(text)) for item, text in stated.items()}


def _long_margins(
    table: Table, layout: Layout, source: AnswerCells
) -> tuple[Key, dict[Label, float]]:
    """The key and the points, where columns hold them."""
    keys = layout.take(KEY) if ANSWER.among(layout.header, source.columns) else []
    most = layout.take(MAXIMUM, table.options.max_column)
    key = _by_item(source, keys[0], "right answer") if keys else {}
    return key, _maxima(source, most[0]) if most else {}


def read_long(table: Table, layout: Layout) -> Reading:
    """One row an answer."""
    assert layout.item is not None and layout.score is not None
    header = layout.header
    body = layout.body
    ids = id_columns(layout, table.options)
    items, item = _long_items(table, layout, body)
    source = AnswerCells(body, [layout.score], header, items, item[:, None])

    def some(rows: np.ndarray) -> AnswerCells:
        return replace(source, body=source.body.rows(rows), item=source.item[rows])

    in_file: Key = {}
    if (keyed := np.isin(body.cells[:, ids[0]], np.flatnonzero(body.words == "KEY"))).any():
        in_file = _by_item(some(keyed & (item >= 0)), layout.score, "right answer")
        warn(f"{body.name}: the rows of 'KEY' were taken as the key, and not as a student.")
        source = some(~keyed)
    body = source.body
    known = source.item[:, 0] >= 0
    if not known.any():
        raise InputError(f"{body.name} has a header but no students.")
    student = who = student_numbers(body, ids)
    if not known.all():
        source = some(known)
        who = student[known]
    key, maxima = _long_margins(table, layout, source)
    try:
        scores, key, credit = _scores(table, layout, source, in_file | key, maxima)
    except InputError as error:
        stated = [header[k] for k, role in layout.roles.items() if role in ("key", "maxima")]
        mend = f" If {listing(stated)} does not describe the items, use --ignore." if stated else ""
        raise type(error)(f"{error}{mend}") from None
    scores = scores[:, 0]
    item = source.item[:, 0]
    surplus = attempts.surplus_answers(
        table, layout, source.body, who * len(items) + item, scores, [*ids, layout.item]
    )
    check_identity(layout, body, ids, student, table.options)
    if len(surplus):
        kept = np.delete(np.arange(len(scores)), surplus)
        scores = scores[kept]
        item = item[kept]
        who = who[kept]
    return Reading(Scored(scores, item, who), items, ids, body, student, key, credit)

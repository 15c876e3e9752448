"""From a recognised layout to scores: one way for wide form, and one for long."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Ints, Label, counted, first_true, label_index, listing
from lcbn_graph.data.points import CreditOptions
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, is_absent, is_number
from lcbn_graph.io.formats.grid import Grid, warn
from lcbn_graph.io.tables.margins import is_key_label, margins, without_totals
from lcbn_graph.io.tables.responses import attempts
from lcbn_graph.io.tables.responses.column_groups import MOODLE, check_rivals, patterns_suggested
from lcbn_graph.io.tables.responses.columns import called, named_columns, student_column
from lcbn_graph.io.tables.responses.frames import Scored, Scores
from lcbn_graph.io.tables.responses.keys import Key, against_key, applicable, key_for, settled_key
from lcbn_graph.io.tables.responses.long_form import ANSWER_NAMES, MAXIMUM_NAMES
from lcbn_graph.io.tables.responses.remarks import check_rows
from lcbn_graph.io.tables.responses.scoring import (
    AnswerCells,
    points_of,
    right_or_wrong,
    settle_credit,
    warn_of_unmet,
)
from lcbn_graph.io.tables.responses.students import first_rows, student_numbers
from lcbn_graph.io.tables.responses.table import IGNORED, Layout, Table


@dataclass(frozen=True)
class Rules:
    """The user's rules for what a layout leaves open."""

    attempt: str | None
    key: Key
    remembered: Key
    """A model's key, which serves only where a file has raw answers and no key of its own."""
    credit: CreditOptions | None
    rows: dict[Label, list[Label]] | None
    """Under partial credit, each item's rows of Q."""


@dataclass(frozen=True, eq=False)
class Reading:
    """The scores of a file, and the rows and columns that they came from."""

    scored: Scored
    items: pd.Index
    ids: list[int]
    rows: Grid
    student: Ints | None
    """Each row's student, in long form. In wide form each row is one."""
    key: Key
    titles: list[str] | None
    credit: Credit | None
    """If there is one, the scores are points."""


def _scores(
    table: Table,
    layout: Layout,
    rules: Rules,
    source: AnswerCells,
    in_file: Key,
    most: dict[Label, float],
) -> tuple[Scores, Key, Credit | None]:
    """Score the cells, given the key `in_file` and the `most` points that it states."""
    name, scoring = table.grid.name, table.scoring
    given = key_for(rules.key, source.items, layout.titles, name) if rules.key else {}
    key = settled_key(in_file, given, {} if layout.export else rules.remembered, name)
    warn_of_unmet(source, scoring)
    if layout.export == MOODLE:  # Its dash is a question that was not answered.
        scoring = replace(scoring, chosen={"-": np.nan, **scoring.chosen})
    key = applicable(key, source, scoring, expected=not in_file and not given)
    if layout.item is None and (key or scoring.graded):
        check_rows(source, scoring, raw=bool(key))
    key, marked = against_key(source, key, scoring) if key else (key, None)
    points = points_of(source, scoring, marked, most | dict.fromkeys(key, 1))
    if rules.credit is None:
        return right_or_wrong(points), key, None
    return points.values, key, settle_credit(points, rules.credit, rules.rows)


def _wide_ids(table: Table, layout: Layout, body: Grid) -> list[int]:
    header, roles, taken = layout.header, table.roles, set(layout.columns.values())
    if taken & set(named_columns(header, roles.others, body)):
        raise InputError(
            f"{body.name}: an item cannot also be the ID or the weight column, hold counts, or be "
            "ignored. Remove it from Q, or name another column."
        )
    if roles.ids or roles.student is False:
        return named_columns(header, roles.ids, body)
    if layout.student is not None or not any(header):
        return [] if layout.student is None else [layout.student]
    taken |= {k for k, role in table.account.roles.items() if role != IGNORED}
    free = [k for k in range(body.width) if k not in taken and body.cells[:, k].any()]
    found = student_column(header, body.filled(), free)
    return [] if found is None else [found]


def read_wide(table: Table, layout: Layout, rules: Rules) -> Reading:
    """One row a student."""
    header, roles = layout.header, table.roles
    edges = margins(table.grid.rows(slice(layout.top)), layout.body, layout.columns)
    filled = np.flatnonzero(edges.students.cells.any(axis=1))
    body = edges.students.rows(slice(filled[-1] + 1 if len(filled) else 0))
    body = without_totals(
        body, [*layout.columns.values()], table.is_answer, table.scoring.graded, True
    )
    if not len(body):
        raise InputError(f"{body.name} has a header but no students.")
    ids = _wide_ids(table, layout, body)
    table.account.assign("IDs", ids)
    if (ids or roles.weight or roles.counts) and len(filled) <= filled[-1]:
        body = body.filled()  # Without IDs a row of bare separators is a student, to keep count.
    if rules.attempt:
        if not ids:
            raise InputError(f"{body.name} has no student IDs, which --attempt needs.")
        student = student_numbers(body, ids, "has no student ID")
        again = attempts.repeated(student)
        surplus = attempts.surplus_attempts(table, header, body, student, again, rules.attempt)
        body = body.rows(np.delete(np.arange(len(body)), surplus))
    items = label_index(layout.columns) if table.items is None else label_index(table.items)
    item = np.array([j for j, label in enumerate(items) if label in layout.columns])
    source = AnswerCells(body, [layout.columns[j] for j in items[item]], header, items, item[None])
    maxima = edges.maxima | layout.maxima
    for label, k in layout.maximum_columns.items():
        rows = np.full((len(body), 1), items.get_loc(label))
        maxima |= _maxima(replace(source, item=rows), k)
    with patterns_suggested(table, [] if layout.export else [header]):
        scores, key, credit = _scores(table, layout, rules, source, edges.key, maxima)
    if not key:
        check_rivals(table, layout, source)
    return Reading(Scored(scores, item), items, ids, body, None, key, layout.titles, credit)


def _long_items(
    table: Table, layout: Layout, body: Grid
) -> tuple[pd.Index, Ints, list[str] | None]:
    """The items, each row's position among them or -1, and the file's own labels for them."""
    assert layout.item is not None
    body.check_calculated([layout.item])
    if (i := first_true(body.cells[:, layout.item] == 0)) is not None:
        raise InputError(f"{body.where(i)} names no item. Fill it in, or use --skip-rows.")
    at, words = pd.factorize(body.cells[:, layout.item])
    texts = list(body.words[words])
    if table.items is None:
        return label_index(texts), at, None
    items = label_index(table.items)
    if all(text.endswith(".0") for text in texts) and texts[0] not in items:
        texts = [text.removesuffix(".0") for text in texts]  # Whole numbers, saved as floats.
    matched = table.match_items(texts, many=True)
    seen, unknown = set(matched.values()), [text for text in texts if text not in matched]
    absent = [item for item in items if item not in seen]
    if unknown and absent and (not table.partial or not matched):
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
    titles = list(map(str, range(len(items)))) if table.counts_from_zero(texts) else None
    return items, item, titles


def _by_item(
    source: AnswerCells, k: int, what: str, counts: Callable[[str], bool] = bool
) -> dict[Label, str]:
    """A column that says the same in all rows of an item."""
    body, found, first = source.body, dict[Label, str](), dict[Label, int]()
    rows = np.flatnonzero(
        ~pd.Series(source.item[:, 0] * len(body.words) + body.cells[:, k]).duplicated()
    )
    for i in rows:
        item, text = source.items[source.item[i, 0]], body.words[body.cells[i, k]]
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


def _long_margins(table: Table, source: AnswerCells) -> tuple[Key, dict[Label, float]]:
    """The key and the points, where columns hold them."""
    header, body = source.header, source.body
    free = [k for k in range(len(header)) if k not in table.account.roles]
    raw = called(header, ANSWER_NAMES, source.columns)
    keys = [k for k in free if raw and is_key_label(header[k])]
    most = named_columns(header, [table.roles.maximum], body) or called(header, MAXIMUM_NAMES, free)
    for at, what, option in ((keys, "key", "--ignore"), (most, "maxima", "--max-column")):
        if any(not np.array_equal(body.cells[:, k], body.cells[:, at[0]]) for k in at):
            titles = listing(header[k] for k in at)
            raise InputError(f"{body.name}: {titles} differ on the {what}. Choose with {option}.")
        table.account.assign(what, at)
    key = _by_item(source, keys[0], "right answer") if keys else {}
    return key, _maxima(source, most[0]) if most else {}


def read_long(table: Table, layout: Layout, rules: Rules) -> Reading:
    """One row an answer."""
    assert layout.item is not None and layout.score is not None
    header, body = layout.header, layout.body
    ids = (
        named_columns(header, table.roles.ids, body) if layout.student is None else [layout.student]
    )
    table.account.assign("IDs", ids)
    items, item, titles = _long_items(table, layout, body)
    source = AnswerCells(body, [layout.score], header, items, item[:, None])

    def some(rows: np.ndarray) -> AnswerCells:
        return replace(source, body=source.body.rows(rows), item=source.item[rows])

    in_file: Key = {}
    if (keyed := np.isin(body.cells[:, ids[0]], np.flatnonzero(body.words == "KEY"))).any():
        in_file = _by_item(some(keyed & (item >= 0)), layout.score, "right answer")
        warn(f"{body.name}: the rows of 'KEY' were taken as the key, and not as a student.")
        source = some(~keyed)
    body, known = source.body, source.item[:, 0] >= 0
    if not known.any():
        raise InputError(f"{body.name} has a header but no students.")
    student = who = student_numbers(body, ids)
    if not known.all():
        source, who = some(known), student[known]
    key, maxima = _long_margins(table, source)
    try:
        scores, key, credit = _scores(
            table, replace(layout, titles=titles), rules, source, in_file | key, maxima
        )
    except InputError as error:
        stated = [header[k] for k, role in table.account.roles.items() if role in ("key", "maxima")]
        mend = f" If {listing(stated)} does not describe the items, use --ignore." if stated else ""
        raise type(error)(f"{error}{mend}") from None
    scores, item = scores[:, 0], source.item[:, 0]
    surplus = attempts.surplus_answers(
        table,
        header,
        source.body,
        who * len(items) + item,
        scores,
        rules.attempt,
        [*ids, layout.item],
    )
    if len(surplus):
        kept = np.delete(np.arange(len(scores)), surplus)
        scores, item, who = scores[kept], item[kept], who[kept]
    return Reading(Scored(scores, item, who), items, ids, body, student, key, titles, credit)


def student_rows(reading: Reading) -> Grid:
    """One row for each student."""
    student = reading.student
    return reading.rows if student is None else reading.rows.rows(first_rows(student))

"""Tables of points: matching them to a test, and the rule and maxima that they carry."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.answers import match_responses
from lcbn_graph.data.credit import (
    STEPS,
    Credit,
    ItemModel,
    check_rule,
    column_scores,
    highest_seen,
    settle_maxima,
    warn_of_guessed,
)
from lcbn_graph.data.labels import Label, label_index, label_text, listing
from lcbn_graph.data.steps import (
    HAS_STEPS,
    rows_by_item,
    stated_steps,
    with_step_labels,
    with_step_rows,
)
from lcbn_graph.errors import DataWarning, InputError

READ_WITH = "partial_credit"
"""An entry in the `attrs` of responses: the rule and the maxima with which they were read. It is
JSON text, since pandas copies `attrs` at every step and writes them into Parquet files."""
ENOUGH_ONES = 20
"""So many scores of 1, and none higher, on items worth more: the table is likely scored already."""


def as_read(table: pd.DataFrame, credit: Credit) -> pd.DataFrame:
    """What `read_responses` returns: points for steps, else 0 and 1; marked with its `credit`."""
    table = table if credit.rule == STEPS else credit.score(table)
    maxima = {label_text(item): most for item, most in credit.maxima.items()}
    table.attrs[READ_WITH] = json.dumps([credit.rule, maxima])
    return table


def _read_with(
    responses: Any, items: Sequence[Label]
) -> tuple[ItemModel | None, dict[Label, float]]:
    if not isinstance(responses, pd.DataFrame | pd.Series) or READ_WITH not in responses.attrs:
        return None, {}
    rule, maxima = json.loads(responses.attrs[READ_WITH])
    return rule, {item: maxima[text] for item in items if (text := label_text(item)) in maxima}


def _table(responses: Any, items: Sequence[Label], partial: bool) -> pd.DataFrame:
    frame, columns, _ = match_responses(responses, items, partial)
    return frame.set_axis(label_index(items[j] for j in columns), axis=1)


def _is_scored(read: ItemModel | None, rule: ItemModel) -> bool:
    """Whether reading has made 0 and 1 of the points already, as `rule` would."""
    if read not in (None, STEPS, rule):
        raise InputError(
            f"The responses were scored with partial_credit={read!r} when they were read, but "
            f"{rule!r} is needed here. Read them again with that."
        )
    return read not in (None, STEPS)


def credit_for(
    rule: ItemModel,
    rows: dict[Label, list[Label]],
    stated: Mapping[Label, float],
    points: Any,
    seen: Any,
) -> Credit:
    """Settle each maximum: by the data or Q, else by `points`, else by the scores `seen`."""
    items = list(rows)
    known = settle_maxima(stated, stated_steps(rows), items)
    given = {item: most for item, most in zip(items, known, strict=True) if most > 0}
    maxima = dict(zip(items, settle_maxima(given, points, items).tolist(), strict=True))
    guessed = {item: highest_seen(item, seen(item)) for item in items if np.isnan(maxima[item])}
    credit = Credit(rule, maxima | guessed)
    warn_of_guessed(guessed)
    return credit


@dataclass(frozen=True)
class CreditOptions:
    """What the user has said of partial credit."""

    rule: ItemModel
    points: Any
    items: Sequence[Label] = ()
    """Labels that the items of a Q with steps may have."""

    def rows(self, labels: Sequence[Label]) -> dict[Label, list[Label]]:
        """By item, its rows among the `labels` of Q. Only under "steps" can there be several."""
        if self.rule == STEPS:
            return rows_by_item(labels, self.items)
        return {row: [row] for row in labels}

    def for_design(self, q: pd.DataFrame) -> tuple[pd.DataFrame, Credit]:
        """For a test without data: Q with a row for each step. The usual maximum is 1."""
        rows = self.rows(list(q.index))
        maxima = np.nan_to_num(settle_maxima(stated_steps(rows), self.points, list(rows)), nan=1)
        credit = Credit(self.rule, dict(zip(rows, maxima.tolist(), strict=True)))
        return with_step_rows(q, rows, credit.parts), credit

    def for_fit(self, q: pd.DataFrame, responses: Any) -> tuple[pd.DataFrame, Credit, Any]:
        """The same with data, which comes back as right and wrong."""
        rows = self.rows(list(q.index))
        table, (read, stated) = _table(responses, [*rows], False), _read_with(responses, [*rows])
        columns = dict(table.items())
        credit = credit_for(
            self.rule, rows, stated, self.points, lambda item: column_scores(columns[item])[0]
        )
        scored = table if _is_scored(read, self.rule) else credit.score(table)
        return with_step_rows(q, rows, credit.parts), credit, _like(scored, responses)


def credit_options(
    q: Any, partial_credit: Any, points: Any, responses: Any = None
) -> tuple[Any, CreditOptions | None]:
    """Q with its steps labelled, and the options. Input that was read as steps stays so unasked."""
    stepped = getattr(q, "attrs", {}).get(HAS_STEPS)
    if partial_credit is None and (stepped or _read_with(responses, ())[0] == STEPS):
        partial_credit = STEPS
    if (rule := check_rule(partial_credit, points)) is None:
        return q, None
    if stepped and rule != STEPS:
        raise InputError(
            f"Q has a row for each step, which partial credit {partial_credit!r} cannot use. Use "
            "'steps', or give each item one row."
        )
    q, items = with_step_labels(q) if rule == STEPS else (q, [])
    named = points if isinstance(points, Mapping) else ()
    return q, CreditOptions(rule, points, [*named, *items, *getattr(responses, "columns", ())])


def _like(scored: pd.DataFrame, responses: Any) -> Any:
    """Bare responses stay bare, so that weights are still matched to them by position."""
    bare = not isinstance(other_frames.labelled(responses), pd.DataFrame | pd.Series | Mapping)
    return scored.to_numpy() if bare else scored


def scored_for_model(responses: Any, credit: Credit) -> Any:
    """New students' points as right and wrong, by a model's rule and maxima."""
    items = list(credit.maxima)
    table, (read, stated) = _table(responses, items, True), _read_with(responses, items)
    if _is_scored(read, credit.rule):
        if other := [item for item, most in stated.items() if most != credit.maxima[item]]:
            raise InputError(
                f"The responses were scored against other maxima than the model's, for "
                f"{listing(other)}. Read them with points=model.points."
            )
        return table
    scored = credit.score(table)
    worth_more = [column_scores(own)[0] for item, own in table.items() if credit.maxima[item] > 1]
    scores = np.concatenate([np.empty(0), *worth_more])
    if not (scores > 1).any() and (scores == 1).sum() >= ENOUGH_ONES:
        message = (
            "The model takes points, and some items are worth more than 1, but no score is above "
            "1. If these answers are marked right or wrong already, give their points instead."
        )
        warnings.warn(message, DataWarning, stacklevel=4)
    return _like(scored, responses)

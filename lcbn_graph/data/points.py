"""Tables of points: matching them to a test, and settling its rule and maxima."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.answers import match_responses
from lcbn_graph.data.as_read import Note, is_scored, note_of
from lcbn_graph.data.credit import (
    STEPS,
    Credit,
    CreditRule,
    check_rule,
    column_scores,
    highest_seen,
    settle_maxima,
    warn_of_guessed,
)
from lcbn_graph.data.labels import Floats, Label, label_index, listing
from lcbn_graph.data.steps import (
    has_steps,
    names_steps,
    rows_by_item,
    stated_steps,
    with_step_labels,
    with_step_rows,
)
from lcbn_graph.errors import DataWarning, InputError

ENOUGH_ONES = 4
"""So many scores of 1 on items worth more, and none but 0 besides: they may be scored already."""
ENOUGH_ONES_IN_STEPS = 20
"""More are needed under steps, where reading leaves the points as they are."""


def _table(responses: Any, items: Sequence[Label], partial: bool) -> pd.DataFrame:
    frame, columns, _ = match_responses(responses, items, partial)
    return frame.set_axis(label_index(items[j] for j in columns), axis=1)


def warn_if_scored(scores: Iterable[tuple[Label, Floats]], credit: Credit) -> None:
    """Warn of points that look like right and wrong, on items where that makes a difference."""
    ones = 0
    for item, column in scores:
        if not np.isin(column[~np.isnan(column)], (0, 1)).all():
            return
        if credit.outcomes(item, np.ones(1))[-1][0] != 1:
            ones += int((column == 1).sum())
    if ones >= (ENOUGH_ONES_IN_STEPS if credit.rule == STEPS else ENOUGH_ONES):
        message = (
            "The model takes points, and some items are worth more than 1, but no score is above "
            "1. If these answers are marked right or wrong already, give their points instead, or "
            "True and False."
        )
        warnings.warn(message, DataWarning, stacklevel=5)


def _outcomes(table: pd.DataFrame, credit: Credit) -> pd.DataFrame:
    """Score a table of points. True stands for all of an item's points, as it does in a file."""
    numbers = {item: column for item, column in table.items() if not _is_boolean(column)}
    if len(numbers) < table.shape[1]:
        table = table.copy()
        for j, (item, column) in enumerate(list(table.items())):
            if item not in numbers:
                table.isetitem(j, column_scores(column.astype(object))[0] * credit.maxima[item])
    scored = credit.score(table)
    warn_if_scored(((item, column_scores(column)[0]) for item, column in numbers.items()), credit)
    return scored


def _is_boolean(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column.dropna()) == "boolean"


def credit_for(
    rule: CreditRule,
    rows: dict[Label, list[Label]],
    stated: Mapping[Label, float],
    points: Any,
    seen: Any,
) -> Credit:
    """Settle each maximum: by the data or Q, else by `points`, else by the scores `seen`."""
    items = list(rows)
    known = settle_maxima(stated, stated_steps(rows), items)
    known_maxima = {item: most for item, most in zip(items, known, strict=True) if most > 0}
    maxima = dict(zip(items, settle_maxima(known_maxima, points, items).tolist(), strict=True))
    guessed = {item: highest_seen(item, seen(item)) for item in items if np.isnan(maxima[item])}
    credit = Credit(rule, maxima | guessed)
    warn_of_guessed(guessed)
    return credit


@dataclass(frozen=True)
class CreditOptions:
    """What the user has said of partial credit."""

    rule: CreditRule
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
        table = _table(responses, [*rows], False)
        note = note_of(responses)
        columns = dict(table.items())
        stated = self._noted_maxima(note, rows)
        credit = credit_for(
            self.rule, rows, stated, self.points, lambda item: column_scores(columns[item])[0]
        )
        scored = table if is_scored(note, self.rule) else _outcomes(table, credit)
        return with_step_rows(q, rows, credit.parts), credit, _like(scored, responses)

    def _noted_maxima(
        self, note: Note | None, rows: dict[Label, list[Label]]
    ) -> dict[Label, float]:
        """The reader's maxima. Q and `points` overrule one that the scores no longer show."""
        if note is None:
            return {}
        settled_maxima = settle_maxima(stated_steps(rows), self.points, list(rows))
        settled = {item for item, most in zip(rows, settled_maxima, strict=True) if most > 0}
        if doubtful := [item for item in note.lowered if item not in settled]:
            message = (
                f"The highest scores on {listing(doubtful)} are lower than when they were read, "
                "and the maxima of that reading were kept. If you rescored them, give points=."
            )
            warnings.warn(message, DataWarning, stacklevel=4)
        outdated = settled.intersection(note.lowered)
        return {item: most for item, most in note.maxima.items() if item not in outdated}


def _holds_steps(responses: Any) -> bool:
    note = note_of(responses)
    return note is not None and note.rule == STEPS


def _answers_by_step(responses: Any, rows: pd.Index) -> bool:
    """Whether the responses have a column for each step, and not the points of each item."""
    if isinstance(responses, np.ndarray | list | tuple):
        return len(responses) > 0 and np.shape(responses[0]) == (len(rows),)
    return names_steps(getattr(responses, "columns", ()), rows)


def credit_options(
    q: Any, partial_credit: Any, points: Any, responses: Any = None
) -> tuple[Any, CreditOptions | None]:
    """Q with its steps labelled, and the options. Steps in Q or the responses need no asking."""
    frame = other_frames.labelled(q)
    responses = other_frames.labelled(responses)
    rows = frame.index if isinstance(frame, pd.DataFrame) else pd.Index([])
    stepped = has_steps(rows) and not _answers_by_step(responses, rows)
    if partial_credit is None and (stepped or _holds_steps(responses)):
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


def scored_as(responses: Any, credit: Credit) -> bool:
    """Whether reading has scored these responses already, as a model with this `credit` would."""
    note = note_of(responses)
    if note is None or not is_scored(note, credit.rule):
        return False
    if other := [
        item for item, most in note.maxima.items() if most != credit.maxima.get(item, most)
    ]:
        raise InputError(
            f"The responses were scored against other maxima than the model's, for "
            f"{listing(other)}. Read them with points=model.points."
        )
    return True


def scored_for_model(responses: Any, credit: Credit) -> Any:
    """New students' points as right and wrong, by a model's rule and maxima."""
    table = _table(responses, list(credit.maxima), True)
    return table if scored_as(responses, credit) else _like(_outcomes(table, credit), responses)

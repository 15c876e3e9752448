"""Partial credit: each item's maximum, and the rule that turns points into right and wrong."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Final, Literal

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Label, by_label, counted, label_index, listing, plain
from lcbn_graph.data.other_frames import keyed
from lcbn_graph.data.sparse import sparse_column
from lcbn_graph.data.steps import MOST_STEPS, Steps, step_label, step_labels
from lcbn_graph.errors import DataWarning, InputError

FULL: Final = "full"
STEPS: Final = "steps"
ROUNDING = 1e-6
"""Files hold a share such as 2/3 to about this precision."""
MISSING_CODES = (7, 8, 9, 77, 88, 98, 99, 999)
"""What surveys write for no answer."""
MOST_SHOWN = 12
"""Maxima that a warning lists."""

CreditRule = Literal["full", "steps"] | float


def check_rule(partial_credit: Any, points: Any = None) -> CreditRule | None:
    """Read the option `partial_credit`. A share of 1 is "full"."""
    if partial_credit is None:
        if points is not None:
            raise InputError(
                "Points need a rule for scoring them. Add --partial-credit full, a share such as "
                "0.5, or steps (in Python: partial_credit=)."
            )
        return None
    if isinstance(partial_credit, str) and partial_credit in (FULL, STEPS):
        return FULL if partial_credit == FULL else STEPS
    if _is_number(partial_credit) and 0 < partial_credit <= 1:
        return FULL if partial_credit == 1 else float(partial_credit)
    raise InputError(
        "Partial credit must be 'full', 'steps', or a share of the maximum above 0 and up to 1, "
        f"such as 0.5; not {partial_credit!r}."
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def settle_maxima(stated: Mapping[Label, float], points: Any, items: Sequence[Label]) -> Floats:
    """By item, the maximum that the data has `stated`, or else the user's `points`, or else NaN.

    One number stands for every item without a stated maximum.
    """
    maxima = np.array([stated.get(item, np.nan) for item in items], dtype=float)
    if points is None:
        return maxima
    if isinstance(points := keyed(points, items, "points"), Mapping | pd.Series):
        points = dict.fromkeys(items) | dict(points.items())
    for j, most in enumerate(by_label(points, items, "points")):
        if most is None:
            continue
        if not (_is_number(most) and 0 < most < np.inf):
            raise InputError(
                f"Item {items[j]!r} is given {plain(most)!r} points. Use a number above 0."
            )
        if np.isnan(maxima[j]):
            maxima[j] = most
        elif not _is_number(points) and abs(maxima[j] - most) > ROUNDING * most:
            raise InputError(
                f"Item {items[j]!r} is worth {maxima[j]:g} points by the responses or Q, and "
                f"{most:g} by the points given or the model. Make the two agree."
            )
    return maxima


def highest_seen(item: Label, scores: Floats) -> float:
    """An item's maximum if nobody has stated it. It is at least 1, as scores may be shares."""
    seen = np.unique(scores[np.isfinite(scores)])
    if len(seen) > 2 and seen[-1] in MISSING_CODES and seen[-1] > 2 * seen[-2]:
        raise InputError(
            f"Item {item!r} has scores up to {seen[-2]:g}, and then {seen[-1]:g}. If that means no "
            f"answer, use --missing {seen[-1]:g}. If it is the maximum, say so with --points "
            "(in Python: missing= of lg.read_responses, and points=)."
        )
    return float(seen.max(initial=1))


def warn_of_guessed(guessed: Mapping[Label, float]) -> None:
    """Say which maxima came from the scores."""
    if guessed:
        above = [f"{item}={most:g}" for item, most in guessed.items() if most != 1]
        shown = above[:MOST_SHOWN]
        if len(above) > MOST_SHOWN:
            shown.append(f"{len(above) - MOST_SHOWN} more above 1")
        if ones := len(guessed) - len(above):
            shown.append(f"1 for {counted(ones, 'item')}")
        message = (
            f"The highest score seen was taken as the maximum: {', '.join(shown)}. If nobody "
            "reached an item's maximum, give it with --points (in Python: points=)."
        )
        warnings.warn(message, DataWarning, stacklevel=4)


def impossible_scores(rule: CreditRule, scores: Any, maxima: Any) -> Any:
    """Which scores lie outside 0 to their maximum, or are not whole steps. NaN is no answer."""
    bad = (scores < 0) | (scores > maxima * (1 + ROUNDING))
    return bad | (scores != scores.round()) & (scores == scores) if rule == STEPS else bad


def column_scores(column: pd.Series) -> tuple[Floats, Callable[[Floats], Any]]:
    """The scores that a column holds, and how to make a column like it from other values."""
    array = column.array
    if isinstance(array, pd.arrays.SparseArray) and pd.isna(array.fill_value):
        rows = array.sp_index.to_int_index().indices
        return array.sp_values.astype(float), lambda values: sparse_column(values, rows, len(array))
    if isinstance(array, pd.arrays.SparseArray):
        raise InputError(
            f"The sparse column {column.name!r} leaves out {array.fill_value!r}. With partial "
            "credit it must leave out NaN, for items that were not presented."
        )
    numeric = column
    if not pd.api.types.is_numeric_dtype(column):
        numeric = pd.to_numeric(column.astype(object), errors="coerce")
        numeric = numeric.mask(numeric.isna() & column.notna(), np.inf)
    return numeric.to_numpy(dtype=float, na_value=np.nan), lambda values: values


@dataclass(frozen=True, eq=False)
class Credit:
    """How a test's points become the right and wrong answers that a model describes."""

    rule: CreditRule
    maxima: Mapping[Label, float]

    def __post_init__(self) -> None:
        for item, most in self.maxima.items():
            if self.rule == STEPS and not (most == round(most) and most <= MOST_STEPS):
                raise InputError(
                    f"Item {item!r} is worth {most:g} points, but steps need a whole number up to "
                    f"{MOST_STEPS}. Number its steps 1, 2, ..., or use 'full' or a share."
                )

    @cached_property
    def parts(self) -> dict[Label, list[Label]]:
        """By item, the rows of the model's Q that it is scored into."""
        return {
            item: step_labels(item, int(most) if self.rule == STEPS else 1)
            for item, most in self.maxima.items()
        }

    def steps(self, rows: Sequence[Label]) -> Steps | None:
        """Which of these rows of Q waits for which; None if none does."""
        return Steps.of(self.parts.values(), rows)

    def by_row(self, values: Any, original: Sequence[Label]) -> Any:
        """An option that is given by item, or in the order of Q's `original` rows, by step."""
        if self.rule != STEPS:
            return values
        values = keyed(values, [*self.parts, *original], "values by item")
        if isinstance(values, list | tuple | np.ndarray) and len(values) == len(original):
            values = dict(zip(original, values, strict=True))
        if not isinstance(values, Mapping | pd.Series):
            return values
        rows: dict[Label, list[Label]] = {
            step_label(item, 1): parts for item, parts in self.parts.items() if len(parts) == 1
        }
        rows |= self.parts
        found = {part: value for label, value in values.items() for part in rows.get(label, ())}
        return found | {label: value for label, value in values.items() if label not in rows}

    def describe(self) -> str:
        """The rule, for a reader of the results."""
        if self.rule == STEPS:
            several = [item for item, parts in self.parts.items() if len(parts) > 1]
            return (
                f"Points are steps, each tried only after passing the one before. "
                f"{counted(len(several), 'item')} of several steps: {listing(several) or 'none'}. "
                "A step's guess and slip are those of students who reach it."
            )
        share = "all" if self.rule == FULL else f"at least {self.rule * 100:g}%"
        return f"An answer counts as right if it has {share} of its item's points."

    def impossible(self, item: Label, scores: Floats) -> Any:
        """Which of these scores the item cannot have. NaN is no answer."""
        return impossible_scores(self.rule, scores, self.maxima[item])

    def allowed(self, item: Label) -> str:
        """The scores that an item can have, in words."""
        kind = "a whole number" if self.rule == STEPS else "a number"
        return f"{kind} from 0 to {self.maxima[item]:g}"

    def outcomes(self, item: Label, scores: Floats) -> list[Floats]:
        """For each of an item's `parts`: 1, 0, or NaN where it was not tried."""
        if self.rule == STEPS:
            steps = range(1, len(self.parts[item]) + 1)
            return [np.where(scores >= s - 1, scores >= s, np.nan) for s in steps]
        share = 1 if self.rule == FULL else float(self.rule)
        enough = (scores > 0) & (scores >= (share - ROUNDING) * self.maxima[item])
        return [np.where(np.isnan(scores), np.nan, enough)]

    def check(self, table: pd.DataFrame) -> None:
        """Refuse a table of points that holds an impossible score."""
        for item, column in table.items():
            if not self.impossible(item, column_scores(column)[0]).any():
                continue
            i = int(self.impossible(item, column_scores(column.astype(object))[0]).argmax())
            raise InputError(
                f"The response table has {plain(column.iloc[i])!r} in row "
                f"{plain(table.index[i])!r}, column {plain(item)!r}. Its score must be "
                f"{self.allowed(item)}, or NaN if it was not presented."
            )

    def score(self, table: pd.DataFrame) -> pd.DataFrame:
        """Turn students by items, in points, into students by `parts`: 0, 1 or NaN."""
        self.check(table)
        columns: list[Any] = []
        for item, column in table.items():
            scores, like = column_scores(column)
            columns += map(like, self.outcomes(item, scores))
        scored = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(table)), copy=False)
        scored.index = table.index
        scored.columns = label_index(part for item in table for part in self.parts[item])
        return scored

    def points(self, drawn: pd.DataFrame) -> pd.DataFrame:
        """Turn outcomes drawn for every part into points. Steps count up to the first failure."""
        columns = []
        for item, parts in self.parts.items():
            passed = drawn.iloc[:, drawn.columns.get_indexer(label_index(parts))].to_numpy()
            worth = self.maxima[item] / len(parts)
            columns.append(
                passed.cumprod(axis=1).sum(axis=1) * (worth if worth % 1 else int(worth))
            )
        table = pd.DataFrame(dict(enumerate(columns)), drawn.index)
        return table.set_axis(label_index(self.parts, drawn.columns.name), axis=1)

"""Responses and weights, checked and matched to the items of a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data import other_frames
from lcbn_graph.data.binary import MISSING, as_frame, binary_values
from lcbn_graph.data.labels import (
    Floats,
    Ints,
    Label,
    by_label,
    check_repeats,
    first_true,
    label_index,
    listing,
    plain,
    plain_index,
    same_as_text,
)
from lcbn_graph.data.other_frames import filled_responses
from lcbn_graph.data.sparse import (
    HoldsAnswers,
    SparseCodes,
    answer_counts,
    is_sparse,
    sparse_values,
)
from lcbn_graph.data.titles import Role
from lcbn_graph.errors import InputError

Codes = NDArray[np.int8]
"""Students by items: 0, 1 or MISSING."""

SMALL_TABLE_CELLS = 2**22
"""A sparse table this small is filled, as that takes a few megabytes and less time."""

LARGEST_COUNT = 10**10
"""More students than there are people: such a number is an ID or a code."""


@dataclass(frozen=True, eq=False)
class Answers(HoldsAnswers):
    """Validated responses, with columns in the order of `items`."""

    stored: Codes | SparseCodes
    """As a table, unless they came as a sparse one that would be large if filled."""
    students: pd.Index
    items: tuple[Label, ...]
    weights: Floats
    """Each row's count times its sampling weight. These weights average 1 over the students who
    have an answer, and are 0 for the rest."""
    counts: Ints | None = None
    """How many students each row stands for, unless that is one."""
    given_weights: Floats | None = None
    """The sampling weights as a user gave them, also for the rows that do not count."""
    labelled: bool = True
    """Whether the table had labels, by which a Series of weights or counts is then matched."""

    def weighted(self, weights: Any, counts: Any) -> "Answers":
        """The same answers with these sampling weights and counts, in any form that users give."""
        given = _by_student(weights, self.students, self.labelled, "weight")
        copies = _check_counts(counts, self.students, self.labelled)
        counting = (answer_counts(self.stored) > 0) & (given > 0)
        students = counting * (1 if copies is None else copies)
        scaled = np.where(students > 0, given, 0.0)
        if students.any():
            scaled /= scaled.max()
            scaled *= students.sum() / (scaled * students).sum()
        return replace(self, weights=scaled * students, counts=copies, given_weights=given.copy())

    @property
    def n_students(self) -> int:
        """Students who count: those with an answer and a weight above 0."""
        counted = self.weights > 0
        return int(counted.sum() if self.counts is None else self.counts[counted].sum())

    @property
    def student_weights(self) -> Floats:
        """The weight of one student of each row."""
        return self.weights if self.counts is None else self.weights / np.maximum(self.counts, 1)

    @property
    def design_effect(self) -> float:
        """Kish's: the students over the effective sample size. 1 if the weights are equal."""
        return float(self.weights @ self.student_weights / self.weights.sum())


def match_responses(
    responses: Any, items: Sequence[Label], partial: bool
) -> tuple[pd.DataFrame, list[int], bool]:
    """The responses as a table, each column's place among `items`, and whether it had labels."""
    original = filled_responses(responses)
    responses = other_frames.labelled(original)
    unnamed = responses is not original and list(items) == list(range(len(items)))
    if isinstance(responses, pd.DataFrame) and (same := same_as_text(responses.columns, items)):
        names = label_index(same.get(column, column) for column in responses.columns)
        responses = responses.set_axis(names, axis=1)
    if unnamed and isinstance(responses, pd.DataFrame) and set(responses).isdisjoint(items):
        responses = responses.to_numpy()  # Items without labels have only their order.
    if isinstance(responses, pd.Series | Mapping):
        responses = _one_student(responses)
    frame = as_frame(responses, "The response table")
    if isinstance(responses, pd.DataFrame):
        columns = _match(list(frame.columns), items, partial)
    elif frame.shape[1] == len(items):
        columns = list(range(len(items)))
    else:
        raise InputError(
            f"The responses have shape {frame.shape}, but the test has {len(items)} items. "
            "Give one row per student and one column per item."
        )
    if not len(frame):
        raise InputError("The response table has no students. Give at least one row.")
    return frame, columns, isinstance(responses, pd.DataFrame)


def check_answers(
    responses: Any,
    items: Sequence[Label],
    weights: Any = None,
    partial: bool = False,
    counts: Any = None,
) -> Answers:
    """Match responses to `items`. With `partial`, an absent column is an item not presented."""
    frame, columns, labelled = match_responses(responses, items, partial)
    codes = _read_codes(frame, columns, len(items))
    students = plain_index(frame.index)
    answers = Answers(codes, students, tuple(items), np.ones(len(frame)), labelled=labelled)
    return answers.weighted(weights, counts)


def _read_codes(frame: pd.DataFrame, columns: list[int], n_items: int) -> Codes | SparseCodes:
    if is_sparse(frame):
        entries = sparse_values(frame, "The response table", columns, n_items)
        return entries if len(frame) * n_items > SMALL_TABLE_CELLS else entries.to_dense()
    codes = np.full((len(frame), n_items), MISSING, dtype=np.int8)
    codes[:, columns] = binary_values(frame, "The response table", missing=True)
    return codes


def _one_student(answers: pd.Series | Mapping[Label, Any]) -> pd.DataFrame:
    pairs = list(answers.items())
    if any(np.ndim(value) for _, value in pairs):
        raise InputError("Give several students' responses as a DataFrame, students by items.")
    name = getattr(answers, "name", None)
    return pd.DataFrame(
        [[value for _, value in pairs]],
        index=label_index([0 if name is None else name]),
        columns=label_index(item for item, _ in pairs),
    )


def _match(columns: list[Label], items: Sequence[Label], partial: bool) -> list[int]:
    position = {item: j for j, item in enumerate(items)}
    present = set(columns)
    unknown = [column for column in columns if column not in position]
    absent = [item for item in items if item not in present]
    problems = []
    if unknown:
        problems.append(f"have columns that are not items of Q: {listing(unknown)}")
    if absent and (unknown or not partial):
        problems.append(f"lack these items of Q: {listing(absent)}")
    if problems:
        raise InputError(
            f"The responses {'; and they '.join(problems)}. Make the labels agree and drop "
            "other columns (lg.read_responses does so), or pass an array to match by position."
        )
    return [position[column] for column in columns]


def _by_student(values: Any, students: pd.Index, labelled: bool, noun: str) -> Floats:
    """Read a weight or a count for each row."""
    if values is None:
        return np.ones(len(students))
    table = values
    values = other_frames.keyed(values, students, f"{noun}s", Role(noun, f".*{noun}s?"))
    by_position = not labelled and values is table
    if isinstance(values, pd.Series) and (by_position or values.index.equals(students)):
        values = values.to_numpy()
    if isinstance(values, pd.Series | Mapping):
        check_repeats(label_index(values.keys()), students, f"{noun}s")
        values = by_label(values, list(students), f"{noun}s")
    if np.shape(values) != (len(students),):
        got = f"shape {np.shape(values)}" if np.ndim(values) else repr(values)
        raise InputError(f"{noun}s must hold one number per student, {len(students)}, not {got}.")
    column = pd.Series(values)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(numbers) | (numbers < 0)
    if bad.any():
        i = int(bad.argmax())
        raise InputError(
            f"Student {plain(students[i])!r} has the {noun} {plain(column.iloc[i])!r}. "
            f"{noun.capitalize()}s must be numbers, none negative or missing."
        )
    if not numbers.any():
        raise InputError(f"Every {noun} is 0. Give at least one student a positive {noun}.")
    return numbers


def _check_counts(counts: Any, students: pd.Index, labelled: bool) -> Ints | None:
    if counts is None:
        return None
    numbers = _by_student(counts, students, labelled, "count")
    if (i := first_true((numbers != numbers.round()) | (numbers > LARGEST_COUNT))) is not None:
        raise InputError(
            f"Row {plain(students[i])!r} has the count {numbers[i]:g}. A count is a whole number "
            f"of students, at most {LARGEST_COUNT:,}. Give sampling weights as weights."
        )
    return numbers.astype(np.intp)

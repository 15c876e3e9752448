"""Responses and weights, checked and matched to the items of a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.binary import MISSING, as_frame, binary_values
from lcbn_graph.data.labels import Floats, Label, by_label, label_index, listing, plain
from lcbn_graph.errors import InputError

Codes = NDArray[np.int8]
"""Students by items: 0, 1 or MISSING."""


@dataclass(frozen=True, eq=False)
class Answers:
    """Validated responses, with columns in the order of `items`."""

    codes: Codes
    students: pd.Index
    items: tuple[Label, ...]
    weights: Floats
    """Sampling weights. They average 1 over the students who count, and are 0 for the rest."""

    @property
    def n_students(self) -> int:
        """Students who count: those with an answer and a weight above 0."""
        return int(np.count_nonzero(self.weights))

    @property
    def design_effect(self) -> float:
        """Kish's: the students over the effective sample size. 1 if the weights are equal."""
        return float(self.weights @ self.weights / self.weights.sum())


def check_answers(
    responses: Any, items: Sequence[Label], weights: Any = None, partial: bool = False
) -> Answers:
    """Match responses to `items`. With `partial`, an absent column is an item not presented."""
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
    codes = np.full((len(frame), len(items)), MISSING, dtype=np.int8)
    codes[:, columns] = binary_values(frame, "The response table", missing=True)
    sampled = _check_weights(weights, frame.index, isinstance(responses, pd.DataFrame))
    sampled = sampled * (codes != MISSING).any(axis=1)
    if sampled.any():
        sampled /= sampled.max()
        sampled *= np.count_nonzero(sampled) / sampled.sum()
    return Answers(codes, frame.index.copy(), tuple(items), sampled)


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
    given = set(columns)
    unknown = [column for column in columns if column not in position]
    absent = [item for item in items if item not in given]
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


def _check_weights(weights: Any, students: pd.Index, labelled: bool) -> Floats:
    if weights is None:
        return np.ones(len(students))
    if isinstance(weights, pd.Series) and (not labelled or weights.index.equals(students)):
        weights = weights.to_numpy()
    if isinstance(weights, pd.Series | Mapping):
        weights = by_label(weights, list(students), "weights")
    if np.shape(weights) != (len(students),):
        got = f"shape {np.shape(weights)}" if np.ndim(weights) else repr(weights)
        raise InputError(f"weights must hold one number per student, {len(students)}, not {got}.")
    given = pd.Series(weights)
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(numbers) | (numbers < 0)
    if bad.any():
        i = int(bad.argmax())
        raise InputError(
            f"Student {plain(students[i])!r} has the weight {plain(given.iloc[i])!r}. "
            "Weights must be numbers, none negative or missing."
        )
    if not numbers.any():
        raise InputError("Every weight is 0. Give at least one student a positive weight.")
    return numbers

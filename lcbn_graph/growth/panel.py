"""Responses laid out by student and occasion, in an order that does not depend on the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers, Codes
from lcbn_graph.data.binary import MISSING, distinct_rows
from lcbn_graph.data.labels import Bools, Floats, Ints, label_order, listing
from lcbn_graph.data.steps import Steps
from lcbn_graph.em.sample import Sample
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.growth.occasions import (
    Schedule,
)
from lcbn_graph.limits import MAX_FILLED_CELLS
from lcbn_graph.rank.windows import Seen


class Sitting(NamedTuple):
    """The answers of one occasion, ready for a matrix product."""

    items: Ints
    """The items that anybody saw."""
    block: Ints
    """Each item's block. The same students saw all items of a block."""
    features: Bools
    """By students: whether each item was right, and then whether each block was seen."""


def check_grid(n_students: int, n_occasions: int, width: int) -> None:
    """Refuse a grid of students by occasions by items that would take gigabytes."""
    if n_students * n_occasions * width > MAX_FILLED_CELLS:
        raise LimitError(
            f"{n_students:,} students on {n_occasions} occasions with {width:,} items pass the "
            f"limit of {MAX_FILLED_CELLS:,} cells. Use fewer students, occasions or items."
        )


@dataclass(frozen=True, eq=False)
class Panel:
    """Students, each with a row of answers on each occasion. Equal students may share a place."""

    codes: Codes
    """Occasions by students by items."""
    weights: Floats
    squared_weights: Floats
    """The sum of the squared weights of the students who share each place."""
    groups: Ints
    """In ascending order."""

    @classmethod
    def of(
        cls, codes: Codes, schedule: Schedule, weights: Floats | None = None
    ) -> tuple[Panel, Ints]:
        """Lay out rows of answers. Also return each student's place."""
        n_students, n_occasions = schedule.shape
        check_grid(n_students, n_occasions, codes.shape[1])
        grid = np.full((n_occasions, n_students, codes.shape[1]), MISSING, dtype=np.int8)
        grid[schedule.occasion, schedule.student] = codes
        weights = np.ones(n_students) if weights is None else weights
        return cls(grid, weights, weights**2, np.zeros(n_students, dtype=np.intp)).merged()

    def merged(self) -> tuple[Panel, Ints]:
        """Sort the students by group and answers, merging equal ones. Also return their places."""
        by_student = self.codes.transpose(1, 0, 2).reshape(len(self), -1)
        group = self.groups.astype(">u4")[:, None].view(np.uint8)
        bits = [group, np.packbits(by_student != MISSING, 1), np.packbits(by_student == 1, 1)]
        first, place = distinct_rows(np.hstack(bits))
        weights, squares = (
            np.bincount(place, values).astype(float)
            for values in (self.weights, self.squared_weights)
        )
        return Panel(self.codes[:, first], weights, squares, self.groups[first]), place

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, places: Ints | Bools) -> Panel:
        """Some of the places."""
        kept = self.weights[places], self.squared_weights[places], self.groups[places]
        return Panel(self.codes[:, places], *kept)

    def part(self, size: int, seed: int) -> Panel:
        """About `size` of the students, drawn without replacement so that no gain is inflated."""
        copies = np.maximum(np.round(self.weights**2 / self.squared_weights), 1).astype(np.int64)
        kept = np.random.default_rng(seed).binomial(copies, size / copies.sum()) / copies
        fewer = replace(
            self, weights=kept * self.weights, squared_weights=kept * self.squared_weights
        )
        return fewer.take(kept > 0)

    def with_codes(self, codes: Codes) -> Panel:
        """The same students with other answers or items."""
        return replace(self, codes=codes)

    @property
    def size(self) -> float:
        return float(self.weights.sum())

    @property
    def design_effect(self) -> float:
        """Kish's: what unequal weights inflate a gain in log-likelihood by."""
        return float(self.squared_weights.sum()) / self.size

    @cached_property
    def present(self) -> Bools:
        """Occasions by students: whether there is an answer."""
        return np.asarray((self.codes != MISSING).any(axis=2))

    @cached_property
    def answers(self) -> Floats:
        """Occasions by items: the weighted number of answers."""
        return np.array([self.weights @ (codes != MISSING) for codes in self.codes])

    def seen(self, steps: Steps | None) -> Seen:
        """The items that students saw together, over all occasions."""
        by_student = self.codes.transpose(1, 0, 2).reshape(len(self), -1)
        return Seen.by(Sample(by_student, self.weights, steps=steps), len(self.codes))

    def members(self, group: int) -> range:
        """The places of a group's students."""
        return range(*np.searchsorted(self.groups, [group, group + 1]))

    @cached_property
    def sittings(self) -> list[Sitting]:
        found = []
        for codes in self.codes:
            items = np.flatnonzero((codes != MISSING).any(axis=0))
            answers = np.ascontiguousarray(codes.T[items])
            first, block = distinct_rows(answers != MISSING)
            found.append(
                Sitting(items, block, np.vstack([answers == 1, answers[first] != MISSING]))
            )
        return found


class Followed(NamedTuple):
    """The panel, and where each of the user's rows and students is in it."""

    schedule: Schedule
    panel: Panel
    place: Ints
    """Each student's place in the panel."""
    weights: Floats
    """Each student's. They average 1 among those who have an answer, and are 0 for the rest."""

    @classmethod
    def of(cls, answers: Answers, schedule: Schedule, weights: Any = None) -> Followed:
        """Lay out rows of answers. `weights` are by student."""
        codes = answers.codes[:, label_order(answers.items)]
        answered = np.bincount(schedule.student, (codes >= 0).any(axis=1)) > 0
        weights = answered * (1.0 if weights is None else weights)
        if weights.any():
            weights = weights / weights[weights > 0].mean()
        return cls(schedule, *Panel.of(codes, schedule, weights), weights)


def student_weights(weights: Any, schedule: Schedule) -> Floats | None:
    """Read one sampling weight for each student."""
    if weights is None:
        return None
    given = pd.Series(schedule.by_student(weights, "weight"))
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers) | (numbers < 0)).any():
        raise InputError(
            f"Weights must be numbers, none negative or missing. See the students "
            f"{listing(schedule.students[bad], 3)}."
        )
    if not numbers.any():
        raise InputError("Every weight is 0. Give at least one student a positive weight.")
    return numbers / numbers.max()

"""Checked responses of students over occasions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.labels import Floats, Ints, label_order, listing
from lcbn_graph.errors import InputError
from lcbn_graph.growth.occasions import (
    Schedule,
)
from lcbn_graph.growth.panel import Panel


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

"""A fit's data in an order of its own, and new samples drawn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lcbn_graph.errors import InputError
from lcbn_graph.estimation.em import Problem
from lcbn_graph.estimation.result import Fit, Settings
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.graph.binary import MISSING
from lcbn_graph.graph.labels import Floats, label_order
from lcbn_graph.model.answers import Answers, Codes
from lcbn_graph.model.parts import Parts


def check_level(level: float, name: str = "level") -> None:
    """Refuse a level that is not a proper probability."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {level!r}.")


@dataclass(frozen=True, eq=False)
class Study:
    """A model and its students, sorted so that random draws do not depend on the user's order."""

    parts: Parts
    codes: Codes
    weights: Floats
    settings: Settings

    @classmethod
    def of(cls, fit: Fit) -> Study:
        """Sort a fit's items and skills by label, and its students by their answers."""
        answers = fit._answers
        counted = answers.weights > 0
        codes, weights = (
            answers.codes[counted][:, label_order(answers.items)],
            answers.weights[counted],
        )
        rows = np.lexsort([weights.round(9), *codes.T])
        return cls(fit.model._parts.in_label_order(), codes[rows], weights[rows], fit._settings)

    @cached_property
    def problem(self) -> Problem:
        """The data, ready for quick fits."""
        sample = Sample(self.codes, self.weights)
        return Problem(sample, self.parts.measurement, self.settings.monotone, rough=True)

    @property
    def answers(self) -> Answers:
        students = pd.RangeIndex(len(self.codes))
        return Answers(self.codes, students, self.parts.measurement.items, self.weights)

    def resampled(self, seed: int) -> Study:
        """Draw students with replacement."""
        rows = np.random.default_rng(seed).integers(len(self.codes), size=len(self.codes))
        weights = self.weights[rows]
        return replace(self, codes=self.codes[rows], weights=weights / weights.mean())

    def simulated(self, seed: int) -> Study:
        """Draw new answers from the model, keeping the weights and who saw which item."""
        _, codes = self.parts.sample(len(self.codes), np.random.default_rng(seed))
        codes[self.codes == MISSING] = MISSING
        return replace(self, codes=codes)

"""A fit's data in an order of its own, and new samples drawn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers, Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Floats, label_order
from lcbn_graph.data.steps import Steps
from lcbn_graph.errors import LimitError
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.fitting.result import Fit, Settings
from lcbn_graph.model.parameters import Parameters

MOST_EXPANDED_ANSWERS = 2**29
"""Counted rows are written out student by student, at a byte an answer."""


@dataclass(frozen=True, eq=False)
class FittedSample:
    """A model and its students, sorted so that random draws do not depend on the user's order."""

    params: Parameters
    codes: Codes
    weights: Floats
    settings: Settings

    @classmethod
    def of(cls, fit: Fit) -> FittedSample:
        """Sort a fit's items and skills by label, and its students by their answers."""
        answers = fit._answers
        counted = np.flatnonzero(answers.weights > 0)
        if answers.counts is not None:
            if answers.n_students * len(answers.items) > MOST_EXPANDED_ANSWERS:
                raise LimitError(
                    f"The counts stand for {answers.n_students:,} students, too many to list one "
                    "by one as this analysis does."
                )
            counted = counted.repeat(answers.counts[counted])
        codes = answers.codes[:, label_order(answers.items)][counted]
        weights = answers.own_weights[counted]
        rows = np.lexsort([weights.round(9), *codes.T])
        params = fit.model._parameters.in_label_order()
        return cls(params, codes[rows], weights[rows], fit._settings)

    @cached_property
    def fitter(self) -> EMFitter:
        """The data, ready for quick fits by maximum likelihood, which tests need."""
        sample = Sample(self.codes, self.weights, self.answers.design_effect)
        return EMFitter(
            sample, self.params.measurement, self.settings.monotone, single_precision=True
        )

    @cached_property
    def steps(self) -> Steps | None:
        return self.settings.steps(self.params.measurement.items)

    def first_steps(self) -> FittedSample:
        """Without the later steps, which are seen by the abler students only."""
        if not self.steps:
            return self
        first, skills = (
            np.flatnonzero(self.steps.depth == 0),
            np.arange(len(self.params.structure.dag)),
        )
        settings = replace(self.settings, credit=None)
        return FittedSample(
            self.params.take(first, skills), self.codes[:, first], self.weights, settings
        )

    @property
    def answers(self) -> Answers:
        students = pd.RangeIndex(len(self.codes))
        return Answers(self.codes, students, self.params.measurement.items, self.weights)

    def resampled(self, seed: int) -> FittedSample:
        """Draw students with replacement."""
        rows = np.random.default_rng(seed).integers(len(self.codes), size=len(self.codes))
        weights = self.weights[rows]
        return replace(self, codes=self.codes[rows], weights=weights / weights.mean())

    def simulated(self, seed: int) -> FittedSample:
        """Draw new answers from the model, keeping the weights and who saw which item."""
        _, codes = self.params.sample(len(self.codes), np.random.default_rng(seed))
        unseen = self.codes == MISSING
        codes[unseen[:, self.steps.first] if self.steps else unseen] = MISSING
        if self.steps:
            self.steps.hide_unreached(codes)
        return replace(self, codes=codes)

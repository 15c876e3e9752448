"""A fit's data in an order of its own, and new samples drawn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers, Codes
from lcbn_graph.data.labels import Floats, Ints, label_order
from lcbn_graph.data.steps import Steps
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample, with_same_gaps
from lcbn_graph.errors import LimitError
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.parameters import Parameters

MOST_EXPANDED_ANSWERS = 2**26
MOST_EXPANDED_STUDENTS = 2**22
"""To draw new samples, counted rows are written out student by student, up to these sizes."""


@dataclass(frozen=True, eq=False)
class FittedSample:
    """A model and its students, sorted so that random draws do not depend on the user's order."""

    params: Parameters
    codes: Codes
    weights: Floats
    """The weight of one student of each row."""
    settings: Settings
    repeats: Ints | None = None
    """How many students each row stands for, unless that is one."""

    @classmethod
    def counted(cls, fit: Fit) -> FittedSample:
        """Sort a fit's items and skills by label, and its distinct rows by their answers."""
        answers = workings_of(fit).answers
        kept = np.flatnonzero(answers.weights > 0)
        codes = answers.codes[:, label_order(answers.items)][kept]
        weights = answers.student_weights[kept]
        counts = np.ones(len(kept), np.intp) if answers.counts is None else answers.counts[kept]
        rows = np.lexsort([weights.round(9), *codes.T])
        params = parameters_of(fit.model).in_label_order()
        codes = codes[rows]
        weights = weights[rows]
        differs = (codes[1:] != codes[:-1]).any(axis=1) | (weights[1:] != weights[:-1])
        firsts = np.flatnonzero(np.append(True, differs))
        repeats = np.add.reduceat(counts[rows], firsts)
        return cls(params, codes[firsts], weights[firsts], workings_of(fit).settings, repeats)

    @classmethod
    def of(cls, fit: Fit) -> FittedSample:
        """The same with a row for each student, as new samples need."""
        data = cls.counted(fit)
        n = fit.n_students
        too_many = n > MOST_EXPANDED_STUDENTS or n * data.codes.shape[1] > MOST_EXPANDED_ANSWERS
        if too_many and n > len(workings_of(fit).answers.weights):
            raise LimitError(
                f"The counts stand for {n:,} students, too many to list one by one as this "
                "analysis does."
            )
        codes = data.codes.repeat(data.counts, axis=0)
        weights = data.weights.repeat(data.counts)
        return replace(data, codes=codes, weights=weights, repeats=None)

    @property
    def counts(self) -> Ints:
        """The students of each row."""
        return np.ones(len(self.codes), np.intp) if self.repeats is None else self.repeats

    @property
    def row_weights(self) -> Floats:
        """The weight of all the students of each row."""
        return self.weights * self.counts

    @cached_property
    def fitter(self) -> EMFitter:
        """The data, ready for quick fits by maximum likelihood, which tests need."""
        sample = Sample(self.codes, self.row_weights, self.answers.design_effect, self.steps)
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
        first = np.flatnonzero(self.steps.depth == 0)
        skills = np.arange(len(self.params.structure.dag))
        settings = replace(self.settings, credit=None)
        params = self.params.take(first, skills)
        return replace(self, params=params, codes=self.codes[:, first], settings=settings)

    @property
    def answers(self) -> Answers:
        students = pd.RangeIndex(len(self.codes))
        items = self.params.measurement.items
        return Answers(self.codes, students, items, self.row_weights, self.repeats)

    def resampled(self, seed: int) -> FittedSample:
        """Draw students with replacement."""
        rows = np.random.default_rng(seed).integers(len(self.codes), size=len(self.codes))
        weights = self.weights[rows]
        return replace(self, codes=self.codes[rows], weights=weights / weights.mean())

    def simulated(self, seed: int) -> FittedSample:
        """Draw new answers from the model, keeping the weights and who saw which item."""
        drawn = self.params.sample(len(self.codes), np.random.default_rng(seed))[1]
        return replace(self, codes=with_same_gaps(drawn, self.codes, self.steps))

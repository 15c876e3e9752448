"""How the planned study is run: which items its students see, and how they are fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.booklets import check_booklets
from lcbn_graph.data.labels import Ints, Label
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.fitting.pipeline import fitter_for
from lcbn_graph.fitting.result import Fit, as_model, workings_of
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.model.core import credit_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Booklets:
    """For the rows of a Q in the order of their labels."""

    seen: Sample
    """A row for each booklet, MISSING where it lacks the item, weighted by its students. Its
    design effect is that of a fit's sampling weights."""
    settings: Settings

    @classmethod
    def of(cls, source: LCBN | Fit, booklets: Any, items: tuple[Label, ...]) -> Booklets:
        """The user's `booklets`; or else the gaps of a fit's students; or else one for all."""
        credit = credit_of(as_model(source))
        settings = (
            workings_of(source).settings if isinstance(source, Fit) else Settings(credit=credit)
        )
        steps = settings.steps(items)
        fitted = workings_of(source).fitter.sample if isinstance(source, Fit) else None
        design_effect = fitted.design_effect if fitted else 1.0
        if booklets is None and fitted:
            codes = fitted.codes[:, steps.first] if steps else fitted.stored
            return cls(Sample(codes, fitted.weights, design_effect, steps), settings)
        held = np.ones((1, len(items)), dtype=bool)
        if booklets is not None:
            held = np.array(list(check_booklets(booklets, items, credit).values()))
        codes = np.where(held, 1, MISSING).astype(np.int8)
        return cls(Sample(codes, np.ones(len(held)), design_effect, steps), settings)

    def of_items(self, items: Ints) -> Booklets:
        """The booklets that hold any of these rows."""
        return replace(self, seen=self.seen.of_items(items))

    def simulate(self, truth: Parameters, n: int, rng: np.random.Generator) -> EMFitter:
        """The answers of `n` students, among whom the booklets are shared out, ready to fit."""
        sample = self.seen.simulate_like(truth, n, rng)
        return fitter_for(sample, truth.measurement, self.settings)

"""Which items the planned students see."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcbn_graph.building.population import evenly_drawn
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.booklets import check_booklets
from lcbn_graph.data.labels import Ints, Label
from lcbn_graph.data.sparse import as_dense, take_rows
from lcbn_graph.data.steps import Steps
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Booklets:
    """For the rows of a Q in the order of their labels."""

    seen: Sample
    """A row for each booklet, MISSING where it lacks the item, weighted by its students."""
    steps: Steps | None

    @classmethod
    def of(cls, source: LCBN | Fit, booklets: Any, items: tuple[Label, ...]) -> Booklets:
        """The user's `booklets`; or else the gaps of a fit's students; or else one for all."""
        credit = as_model(source)._credit
        steps = credit.steps(items) if credit else None
        if booklets is None and isinstance(source, Fit):
            seen = source._fitter.sample
            return cls(Sample(seen.codes[:, steps.first], seen.weights) if steps else seen, steps)
        held = np.ones((1, len(items)), dtype=bool)
        if booklets is not None:
            held = np.array(list(check_booklets(booklets, items, credit).values()))
        return cls(Sample(np.where(held, 1, MISSING).astype(np.int8), np.ones(len(held))), steps)

    def of_items(self, items: Ints) -> Booklets:
        """The booklets that hold any of these rows. A step waits only for steps among them."""
        steps = None
        if self.steps:
            in_turn = np.argsort(self.steps.depth[items], kind="stable")
            first = self.steps.first[items][in_turn]
            parts = [in_turn[first == j].tolist() for j in np.unique(first)]
            steps = Steps.of(parts, range(len(items)))
        return Booklets(self.seen.of_items(items), steps)

    def simulate(self, truth: Parameters, n: int, rng: np.random.Generator) -> Sample:
        """The answers of `n` students, among whom the booklets are shared out."""
        codes = truth.sample(n, rng)[1]
        handed = take_rows(self.seen.stored, evenly_drawn(self.seen.weights, n, rng))
        codes[as_dense(handed) == MISSING] = MISSING
        if self.steps:
            self.steps.hide_unreached(codes)
        return Sample(codes, np.ones(n))

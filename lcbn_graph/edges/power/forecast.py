"""The power for the edges of one neighbourhood, and the students who give a wanted power."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial
from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Label
from lcbn_graph.edges.neighbourhoods import MOST_STUDENTS, measured_skills
from lcbn_graph.edges.power.booklets import Booklets
from lcbn_graph.edges.power.skills import SkillGains
from lcbn_graph.edges.power.trials import Samples, Trials
from lcbn_graph.edges.profile import Edge
from lcbn_graph.model.event_words import worded
from lcbn_graph.model.parameters import Parameters

SIZES = 40, 80, 160, 320, 640, 1250, 2500, 5000, 10_000, MOST_STUDENTS
"""A search draws its samples at the nearest of these, so that edges can share them."""
FIRST_SIZE = 320
LONGEST_STEP = 4
"""Where it starts, and by what factor it moves at most."""
FEWEST_TRIALS = 4
DECISIVE = 3.0
"""Trials may end from this many on, if the power is this many standard errors from mattering."""
CENTRING_STEPS = 3
"""The weights follow the number that they lead to, by halves so that they cannot swing."""
SURE = 0.98
"""A power above this, or as near to 0, needs no more trials."""
CANDIDATES = sorted({int(float(f"{n:.2g}")) for n in np.geomspace(30, 10**8, 2000)})
"""The numbers of students that may be advised: those of two digits."""

TOO_FEW_ITEMS = "No number of students would do: one of its skills has too few items of its own."
HARDEST = (
    "It is hardest to show that few students master {b} without {a}.",
    "It is hardest to show that the graph fits worse without it.",
    "It is hardest to show which of the two skills comes first.",
    "It is hardest to show that the skills add anything to one continuous ability.",
    "It is hardest to show that the skills are more than a single one.",
)
"""For the edge's own criteria, and then for those of the skills."""


class Forecast(NamedTuple):
    """One row of the result."""

    students: float = inf
    power: float = 0.0
    add_items_on: Label = None
    reason: str = ""
    power_se: float = 0.0


def weaker_end(params: Parameters, exposure: Floats, edge: Edge) -> int:
    """The end that needs more items. A student who has the dependent without the prerequisite
    must be told from one with neither, by items on the dependent, and from one with both."""
    reach = params.structure.dag.reach
    a, b = edge
    patterns = np.tile(reach[:, b], (3, 1))
    patterns[:, [a, b]] = [[False, True], [False, False], [True, True]]
    right = params.measurement.probabilities(params.item_values, patterns)
    overlap = sum(np.sqrt(p[:, :1] * p[:, 1:]) for p in (right, 1 - right))
    from_neither, from_both = exposure @ (1 - overlap)
    return b if from_neither <= from_both else a


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Works out the `Forecast` of each edge of a neighbourhood.

    Only a `share` of all students may see the neighbourhood's items, and unequal sampling weights
    lower their worth. Trials count the effective students alone.
    """

    truth: Parameters
    booklets: Booklets
    gains: SkillGains
    power: float
    n: int | None
    max_leak: float
    z: float
    replications: int
    seed: int

    def _power(self, trials: Trials, weights: Floats, share: float, n: float) -> float:
        return self.gains.powers(n).min() * trials.power(min(n * share, MOST_STUDENTS), weights)

    def _try_at(self, trials: Trials, size: int) -> None:
        for done in range(1, self.replications + 1):
            trials.run(size)
            if done >= FEWEST_TRIALS and not 1 - SURE < trials.power(size, np.ones(done)) < SURE:
                return

    def _needed(self, trials: Trials, share: float, size: float) -> tuple[float, Floats]:
        """The students that the trials so far point to, and the weights that they then have."""
        for _ in range(CENTRING_STEPS):
            weights = trials.weights(size)
            at = bisect_left(
                CANDIDATES, self.power, key=partial(self._power, trials, weights, share)
            )
            needed = CANDIDATES[at] if at < len(CANDIDATES) else inf
            size = sqrt(size * min(needed * share, MOST_STUDENTS))
        return needed, weights

    def _search(self, trials: Trials, share: float) -> tuple[float, Floats]:
        """As `_needed`. Each trial is made near the number that those before it point to."""
        size = float(FIRST_SIZE)
        for _ in range(2 * self.replications + len(SIZES)):
            trials.run(min(SIZES, key=lambda rung: abs(log(rung / size))))
            needed, weights = self._needed(trials, share, size)
            size = min(max(needed * share, size / LONGEST_STEP), size * LONGEST_STEP, MOST_STUDENTS)
            near = trials.weights(size).sum()
            shortfall = self.power - trials.power(size, weights)
            hopeless = self.gains.powers(inf).min() < self.power or (
                size == MOST_STUDENTS
                and near >= FEWEST_TRIALS
                and shortfall > DECISIVE * trials.standard_error(size, weights)
            )
            if hopeless or near >= self.replications:
                break
        return needed, weights

    def _forecast(self, trials: Trials, share: float) -> Forecast:
        if self.n:
            self._try_at(trials, max(round(min(self.n * share, MOST_STUDENTS)), 2))
        n, weights = (self.n, np.ones(len(trials.sizes))) if self.n else self._search(trials, share)
        size = min(n * share, MOST_STUDENTS)
        of_skills = self.gains.powers(n)
        of_edge = trials.power(size, weights)
        hardest = trials.hardest(size)
        if of_skills.min() < of_edge or (n == inf and of_skills.min() < self.power):
            hardest = len(trials.roots[0]) + int(of_skills.argmin())
        labels = self.truth.structure.dag.labels
        a, b = trials.edge
        reason = HARDEST[hardest].format(a=labels[a], b=labels[b])
        if n == inf:
            reason = f"Not even {MOST_STUDENTS:,} students would do with these items. {reason}"
        reason = worded(reason, self.truth.measurement)
        end = labels[weaker_end(self.truth, self.booklets.seen.exposure, trials.edge)]
        error = of_skills.min() * trials.standard_error(size, weights)
        return Forecast(n, of_skills.min() * of_edge, end, reason, error)

    def __call__(self, task: tuple[tuple[int, ...], list[Edge]]) -> list[Forecast]:
        skills, edges = task
        needs = self.truth.measurement.needs
        seen = self.booklets.seen
        within = needs[:, list(skills)].sum(axis=1) == needs.sum(axis=1)
        measured = measured_skills(self.truth.measurement, within & (seen.exposure > 0))
        labels = self.truth.structure.dag.labels
        found = {
            (a, b): Forecast(add_items_on=labels[a if measured[b] else b], reason=TOO_FEW_ITEMS)
            for a, b in edges
            if not (measured[a] and measured[b])
        }
        if rest := [edge for edge in edges if edge not in found]:
            items = np.flatnonzero(needs[:, list(skills)].any(axis=1))
            booklets = self.booklets.of_items(items)
            truth = self.truth.take(items, np.arange(len(labels)))
            samples = Samples(truth, booklets, skills, self.seed)
            share = booklets.seen.size / seen.size / seen.design_effect
            for edge in rest:
                found[edge] = self._forecast(Trials(samples, edge, self.max_leak, self.z), share)
        return [found[edge] for edge in edges]

"""The one EM loop, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.estimation.item_mstep import BetaPrior, ItemMStep
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.table_estep import Counts, TableEStep
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Structure

MAX_ITER = 5000


class Point(NamedTuple):
    """Values of the structure and of the items."""

    structure: Floats
    items: Floats


class Step(NamedTuple):
    """One EM step: where it began, what it found there, and where it leads."""

    point: Point
    objective: float
    counts: Counts
    following: Point


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where an EM run ended."""

    params: Parameters
    counts: Counts
    trace: list[float]
    """The objective after each cycle: the log-likelihood plus any log prior."""
    n_iter: int
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.counts.log_likelihood


class EM:
    """Joins a structure to items through an E-step."""

    def __init__(self, structure: Structure, items: ItemMStep, estep: TableEStep) -> None:
        self.structure, self.items, self.estep = structure, items, estep
        self.n_iter = 0

    def step(self, point: Point) -> Step:
        """One E-step and both M-steps."""
        self.n_iter += 1
        structure, items = self.structure, self.items
        counts = self.estep.expect(
            structure.proportions(point.structure), items.chances(point.items)
        )
        prior = structure.log_prior(point.structure) + items.log_prior(point.items)
        following = Point(
            structure.maximize(counts.patterns, point.structure),
            items.maximize(counts, point.items),
        )
        return Step(point, counts.log_likelihood + prior, counts, following)

    def extrapolate(self, first: Step, second: Step, longest: float) -> tuple[Point, float]:
        """Extrapolate from two steps. Return the point and the length of the leap."""
        a, b, c = (
            np.concatenate([self.structure.to_free(p.structure), self.items.to_free(p.items)])
            for p in (first.point, second.point, second.following)
        )
        change, bend = b - a, c - 2 * b + a
        length = min(max(np.sqrt(change @ change / (bend @ bend + 1e-300)), 1.0), longest)
        free = a + 2 * length * change + length**2 * bend
        n, fallback = len(first.point.structure), second.following
        point = Point(
            self.structure.from_free(free[:n], fallback.structure),
            self.items.from_free(free[n:], fallback.items),
        )
        return point, length

    def run(self, start: Point, tol: float, max_iter: int, abandon_below: float) -> Estimate:
        """Climb until a cycle gains less than `tol`. A leap that would lose is not taken."""
        current, longest, converged = self.step(start), 4.0, False
        trace = [current.objective]
        while not converged and self.n_iter < max_iter:
            best = plain = self.step(current.following)
            failed = False
            if self.n_iter + 2 <= max_iter:
                point, length = self.extrapolate(current, plain, longest)
                landed = self.step(self.step(point).following)
                failed = not landed.objective >= plain.objective
                best = plain if failed else landed
                longest = max(length / 4, 1.0) if failed else max(longest, 4 * length)
            gain = abs(best.objective - current.objective)
            # A failed leap leaves one plain step, whose small gain says less about the distance.
            converged = gain < (tol / 10 if failed and length > 1 else tol)
            # EM loses only by rounding, and then this precision has no more to show.
            rounding = float(np.finfo(self.estep.dtype).eps) * abs(current.objective)
            converged |= 0 < current.objective - best.objective < rounding
            current = best
            trace.append(current.objective)
            if len(trace) > 2 and current.objective + 20 * gain < abandon_below:
                break
        params = Parameters(
            self.structure, current.point[0], self.items.measurement, current.point[1]
        )
        return Estimate(params, current.counts, trace, self.n_iter, converged)


@dataclass(frozen=True, eq=False)
class Estimator:
    """A sample and a measurement, to be fitted under one structure or many."""

    sample: Sample
    measurement: Measurement
    monotone: bool = False
    prior: BetaPrior | None = None
    single_precision: bool = False

    def fit(
        self,
        structure: Structure,
        structure_values: Floats | None = None,
        item_values: Floats | None = None,
        tol: float = 1e-4,
        max_iter: int = MAX_ITER,
        abandon_below: float = -np.inf,
    ) -> Estimate:
        """Run EM from the given values, or from neutral ones."""
        items = ItemMStep(self.measurement, structure.patterns, self.monotone, self.prior)
        start = Point(
            structure.start() if structure_values is None else structure_values,
            self.measurement.spread(0.2, 0.8) if item_values is None else items.valid(item_values),
        )
        em = EM(structure, items, TableEStep(self.sample, items.cells, self.single_precision))
        if self.single_precision:
            tol = max(tol, 4e-7 * self.sample.size)  # Single precision sees no finer.
        return em.run(start, tol, max_iter, abandon_below)

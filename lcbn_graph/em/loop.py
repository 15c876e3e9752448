"""The one EM loop, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.em.counts import Counts, EStep, Point
from lcbn_graph.em.mstep import MStep
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY

MAX_ITER = 5000
STEP_FACTOR = 4.0
"""SQUAREM's longest extrapolation starts here, and grows or shrinks by this factor."""
AFTER_FAILURE = 0.1
"""A failed extrapolation leaves one plain step, whose gain must be under this part of `tol`."""
CYCLES_AHEAD = 20
"""A run is abandoned if this many more cycles of its present gain would leave it too low."""


class StoppingRule(NamedTuple):
    """EM stops once a cycle gains less than `tol`, or after `max_iter` E-steps."""

    tol: float = 1e-4
    max_iter: int = MAX_ITER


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

    @property
    def point(self) -> Point:
        return Point.of(self.params)

    @property
    def pattern_counts(self) -> Floats:
        """The expected number of students with each pattern, from an E-step that lists them."""
        assert self.counts.patterns is not None
        return self.counts.patterns


class EM:
    """Alternates an E-step with the M-step."""

    def __init__(self, estep: EStep, mstep: MStep) -> None:
        self.estep = estep
        self.mstep = mstep
        self.n_iter = 0

    def step(self, point: Point) -> Step:
        """One E-step and one M-step."""
        self.n_iter += 1
        counts = self.estep.expect(point)
        objective = counts.log_likelihood + self.mstep.log_prior(point)
        return Step(point, objective, counts, self.mstep.maximize(counts, point))

    def extrapolate(self, first: Step, second: Step, longest: float) -> tuple[Point, float]:
        """Extrapolate from two steps (SQUAREM). Return the point and the step length s.

        With r = θ1 − θ0 and v = θ2 − 2 θ1 + θ0, s = |r| / |v| and the point is θ0 + 2 s r + s² v.
        """
        a, b, c = map(self.mstep.to_free, (first.point, second.point, second.following))
        change = b - a
        bend = c - 2 * b + a
        length = min(max(float(np.sqrt(change @ change / (bend @ bend + TINY))), 1.0), longest)
        free = a + 2 * length * change + length**2 * bend
        return self.mstep.from_free(free, second.following), length

    def run(self, start: Point, rule: StoppingRule, abandon_below: float) -> Estimate:
        """Climb until `rule` says to stop. An extrapolation that would lose is not taken."""
        current = self.step(start)
        longest = STEP_FACTOR
        converged = False
        trace = [current.objective]
        while not converged and self.n_iter < rule.max_iter:
            best = plain = self.step(current.following)
            failed = False
            if self.n_iter + 2 <= rule.max_iter:
                point, length = self.extrapolate(current, plain, longest)
                landed = self.step(self.step(point).following)
                failed = not landed.objective >= plain.objective
                best = plain if failed else landed
                shorter = max(length / STEP_FACTOR, 1.0)
                longer = max(longest, STEP_FACTOR * length)
                longest = shorter if failed else longer
            gain = abs(best.objective - current.objective)
            converged = gain < rule.tol * (AFTER_FAILURE if failed and length > 1 else 1)
            # EM loses only by rounding, and then this precision has no more to show.
            rounding = float(np.finfo(self.estep.dtype).eps) * abs(current.objective)
            converged |= 0 < current.objective - best.objective < rounding
            current = best
            trace.append(current.objective)
            if len(trace) > 2 and current.objective + CYCLES_AHEAD * gain < abandon_below:
                break
        params = self.mstep.parameters(current.point)
        return Estimate(params, current.counts, trace, self.n_iter, converged)


def refined(
    estimate: Estimate,
    finer: Callable[[Ability], Ability | None],
    run: Callable[[Point, int], Estimate],
    max_iter: int,
) -> Estimate:
    """Go on from an estimate for as long as its slopes call for a `finer` quadrature.

    `run` takes a start and the most steps that it may make.
    """
    spent = estimate.n_iter
    while spent < max_iter and estimate.params.ability:
        if (ability := finer(estimate.params.ability)) is None:
            break
        estimate = run(estimate.point._replace(ability=ability), max_iter - spent)
        spent += estimate.n_iter
    return replace(estimate, n_iter=spent)

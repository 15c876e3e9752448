"""Refitting one gate, or two, while the rest of the model stands still.

Given the other messages, a student's likelihood is linear in a gate's probability t. Each fit here
maximizes it for many proposals at once: arrays are proposals by students.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.em.slopes import SPREAD, STEEPEST

NEWTON_STEPS = 12
ENOUGH = 0.02
LONGEST_STEP = 1.5
"""Newton's method stops once no step promises ENOUGH log-likelihood. Steps are in log odds."""
PSEUDO_COUNT = 0.5
"""Pseudo-counts on each side of a gate, which keep its log odds finite."""
SUREST = 11.0
"""The largest log odds of passing, so that 1 − t keeps some digits in single precision."""
PAIR_ROUNDS = 2


class GateFit(NamedTuple):
    """By proposal, its log-likelihood up to a constant, and (log odds at ability 0, slope)."""

    score: Floats
    values: Floats


class GateFitter:
    """Students of known ability, and the slope that gates are pooled around."""

    def __init__(self, weights: Floats, abilities: Floats, typical_slope: float) -> None:
        self.weights = weights
        self.typical_slope = typical_slope
        powers = (abilities ** np.arange(3)[:, None]).astype(np.float32)
        self.design = powers[:2]
        self.moments = np.ascontiguousarray((weights * powers).T)

    def probs(self, values: Floats) -> Floats:
        """Proposals by students: t."""
        log_odds = values.astype(self.design.dtype) @ self.design
        odds = np.exp(log_odds.clip(-3 * SUREST, SUREST, out=log_odds), out=log_odds)
        return np.divide(odds, odds + 1, out=odds)

    def log_prior(self, values: Floats) -> Floats:
        intercepts, slopes = values.T
        ends = np.logaddexp(0, intercepts) + np.logaddexp(0, -intercepts)
        return -PSEUDO_COUNT * ends - ((slopes - self.typical_slope) / SPREAD) ** 2 / 2

    def fit(self, effects: Floats, start: Floats) -> GateFit:
        """Maximize the sum of log(1 + effect × t), with the prior."""
        values = np.broadcast_to(start, (len(effects), 2)).copy()
        active = np.arange(len(effects))
        effects = np.maximum(effects, -1).astype(np.float32, copy=False)
        for _ in range(NEWTON_STEPS):
            step, promise = self._newton(effects[active], values[active])
            values[active] += step
            values[:, 1] = values[:, 1].clip(0, STEEPEST)
            if not len(active := active[promise > ENOUGH]):
                break
        logs = np.log1p(effects * self.probs(values))
        return GateFit(logs @ self.weights + self.log_prior(values), values)

    def _newton(self, effects: Floats, values: Floats) -> tuple[Floats, Floats]:
        t = self.probs(values)
        lift = effects * t
        scores = lift * (1 - t) / (1 + lift)
        squares = scores**2 @ self.moments
        skews = (scores * (1 - 2 * t)) @ self.moments
        at_zero = 1 / (1 + np.exp(-values[:, 0]))
        gaps = values[:, 1] - self.typical_slope
        g0, g1 = (scores @ self.moments).T[:2] + np.array(
            [PSEUDO_COUNT * (1 - 2 * at_zero), -gaps / SPREAD**2]
        )
        # Away from the peak the observed curvature may not be concave; the outer product always is.
        a, b, c = (squares - skews).T.astype(float)
        a, b, c = np.where((a > 0) & (a * c >= b * b), [a, b, c], squares.T)
        a = a + 2 * PSEUDO_COUNT * at_zero * (1 - at_zero)
        c = c + 1 / SPREAD**2
        held = np.where(g1 < 0, values[:, 1] <= 0, values[:, 1] >= STEEPEST)
        b = b * ~held
        g1 = g1 * ~held
        step = np.array([c * g0 - b * g1, a * g1 - b * g0]) / np.maximum(a * c - b * b, 1e-9)
        promise = (step[0] * g0 + step[1] * g1) / 2
        return (step / np.maximum(np.abs(step).max(axis=0) / LONGEST_STEP, 1)).T, promise

    def fit_pair(
        self, first: Floats, second: Floats, both: Floats, starts: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Maximize the sum of log(1 + first·t + second·u + both·t·u), a gate at a time.

        Return the scores, the values of the gate with probability t, and those of the gate with u.
        """
        before, after = starts[:, None]
        for _ in range(PAIR_ROUNDS):
            u = self.probs(after)
            before = self.fit((first + u * both) / (1 + u * second), before).values
            t = self.probs(before)
            rest = 1 + t * first
            score, after = self.fit((second + t * both) / rest, after)
        return score + np.log(rest) @ self.weights + self.log_prior(before), before, after

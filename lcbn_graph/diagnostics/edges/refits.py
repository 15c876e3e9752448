"""Refitting the two ends of an edge under its rivals, while the other messages stand still.

Free are both gates, and for each skill one shift of the log odds of its items' guesses and one of
their slips. With those held, a skill with few items would seem to support any edge that it was
fitted under. Arrays are rivals by students.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.estimation.slopes import SPREAD, STEEPEST
from lcbn_graph.learning.messages.cavities import Surroundings

STRICT, DROPPED, SWAPPED, LEAKY, HELD = RIVALS = np.arange(5)
"""A leaky edge lets some students have the later skill without the earlier. HELD fixes how many."""
GATES, SLOPES, LEAK = [0, 2], [1, 3], 8
"""Where values lie: each gate's log odds and slope, the four shifts, then the chance of a leak."""
SCALES = np.array([4.0, SPREAD, 4.0, SPREAD, 2.0, 2.0, 2.0, 2.0, np.inf])
"""Standard deviations of a weak prior around the start, which keeps every step finite."""
MOST_STEPS, ENOUGH, LONGEST_STEP = 30, 0.03, 1.5
"""A rival stops once a step promises under ENOUGH log-likelihood."""
HOPELESS, PATIENCE = 30.0, 20
"""It also stops if PATIENCE more such steps would leave it this far behind the strict edge."""


class Answered(NamedTuple):
    """By student, the answers to the items that need one skill alone."""

    given: Floats
    right: Floats
    guess: Floats
    """The mean chance of these answers being right without the skill."""
    success: Floats
    """The same with it."""

    def shifted(self, shifts: Floats) -> tuple[Floats, Floats]:
        """For shifts as (without, with) by rivals: the log-likelihood gained, and its slope."""
        probs, shifts = np.array([self.guess, self.success])[:, None], shifts[..., None]
        raised = probs * np.exp(shifts)
        scale = 1 - probs + raised
        gained = shifts * self.right - self.given * np.log(scale)
        return gained, self.right - self.given * raised / scale


@dataclass(frozen=True, eq=False)
class EdgeRefit:
    """An edge from a to b, and the students who have something to say about it."""

    around: Surroundings
    answers: tuple[Answered, Answered]
    abilities: Floats
    weights: Floats

    def _evaluate(self, rivals: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
        """By rival: the log-likelihood, each student's scores, and the students who leak."""
        s, dropped, swapped = self.around, *(rivals[:, None] == r for r in (DROPPED, SWAPPED))
        log_odds = values.T[GATES, :, None] + values.T[SLOPES, :, None] * self.abilities
        (t, u), leak = 1 / (1 + np.exp(-log_odds.clip(-20, 20))), values[:, [LEAK]]
        gain_a, slope_a = self.answers[0].shifted(values.T[4:6])
        gain_b, slope_b = self.answers[1].shifted(values.T[6:8])
        own_a, own_b = (
            s.own_a * np.exp(gain_a[1] - gain_a[0]),
            s.own_b * np.exp(gain_b[1] - gain_b[0]),
        )
        # The odds of having only the earlier skill, both, and only the later one.
        first = s.below_a * np.where(swapped, own_b, own_a)
        both = s.below_a * s.below_b * own_a * own_b
        stray = np.where(dropped, 1, s.below_b) * own_b
        p_both, shut_out = s.open_b * t * u, s.others - s.open_b * t
        p_first = s.open_a * t - p_both
        p_stray = dropped * s.open_b * u * (1 - t) + leak * shut_out
        parts = p_first * first, p_both * both, p_stray * stray
        total = np.maximum(1 - s.open_a * t - p_stray, 0) + sum(parts) + 1e-300
        has_a = (parts[1] + ~swapped * parts[0]) / total
        has_b = (parts[1] + parts[2] + swapped * parts[0]) / total
        by_both, by_stray = s.open_b * (both - first) / total, (stray - 1) / total
        by_t = s.open_a * (first - 1) / total + u * by_both
        by_t = (by_t - s.open_b * by_stray * (dropped * u + leak)) * t * (1 - t)
        by_u = (t * by_both + dropped * s.open_b * by_stray * (1 - t)) * u * (1 - u)
        scores = [by_t, by_t * self.abilities, by_u, by_u * self.abilities]
        scores += [(1 - has_a) * slope_a[0], has_a * slope_a[1]]
        scores += [(1 - has_b) * slope_b[0], has_b * slope_b[1], by_stray * shut_out]
        logs = np.log(total) + gain_a[0] + gain_b[0]
        return logs @ self.weights, np.stack(scores, axis=1), parts[2] / total @ self.weights

    def _steps(self, rivals: Ints, values: Floats, pull: Floats, scores: Floats) -> Floats:
        """Steps of Berndt, Hall, Hall and Hausman (1974), and last, what each promises."""
        gradient = scores @ self.weights - pull
        free = np.ones(values.shape, dtype=bool)
        free[:, LEAK] = (rivals == LEAKY) & ((values[:, LEAK] > 0) | (gradient[:, LEAK] > 0))
        information = (scores * self.weights) @ scores.transpose(0, 2, 1)
        information = information * (free[:, None] & free[..., None]) + np.diag(SCALES**-2 + 1e-6)
        steps = np.linalg.solve(information, (gradient * free)[..., None])[..., 0]
        promise = (steps * gradient).sum(axis=1) / 2
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        return np.column_stack([steps, promise])

    def run(self, start: Floats) -> tuple[Floats, Floats]:
        """From values for each rival, return its best log-likelihood and the students who leak."""
        centre = start[STRICT] * np.isin(np.arange(len(SCALES)), GATES + SLOPES)
        values, trial, active = start.copy(), start.copy(), RIVALS
        best, leaking = np.full(len(RIVALS), -np.inf), np.zeros(len(RIVALS))
        steps = np.zeros((len(RIVALS), len(SCALES) + 1))
        for _ in range(MOST_STEPS):
            reached, scores, leaked = self._evaluate(active, trial[active])
            # No rival is to lose by where the gates of the strict edge happen to lie.
            gaps = (trial[active] - centre) / SCALES
            reached -= (gaps[:, 4:] ** 2).sum(axis=1) / 2
            gaps[:, :4] = 0
            won = reached > best[active]
            steps[active[~won]] /= 3
            if won.any():
                ahead = active[won]
                values[ahead], best[ahead], leaking[ahead] = trial[ahead], reached[won], leaked[won]
                steps[ahead] = self._steps(ahead, trial[ahead], gaps[won] / SCALES, scores[won])
            promise = steps[:, -1]
            hopeful = best + PATIENCE * promise > best[STRICT] - HOPELESS
            if not len(active := np.flatnonzero((promise > ENOUGH) & hopeful)):
                break
            trial = values + steps[:, :-1]
            trial[:, SLOPES] = trial[:, SLOPES].clip(0, STEEPEST)
            trial[:, LEAK] = trial[:, LEAK].clip(0, 1)
        return best, leaking

"""The M-step of ACDM, LLM and R-RUM items: Newton's method, for many items at once."""

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.model.item_models import IDENTITY, LOG, Link

BARRIER = 1e-5
"""The weight of the logarithmic barrier that keeps probabilities, and monotone effects, in
range."""

TINY = 1e-100
"""A smaller probability or monotone effect is out of range, since Newton's step would overflow."""

RIDGE = 1e-9
RELATIVE_RIDGE = 1e-13
"""Keep Newton's system solvable where the hierarchy never parts two of an item's skills."""

MOST_STEPS = 8
"""Newton steps in one M-step while a bound is in the way. The next M-step goes on from there."""

SHORTENING = 0.4
MOST_SHORTENINGS = 40
"""A step that loses is cut by this factor, until it is below the precision of the effects."""

ROUNDING = 1e-12
"""A loss of this share of the objective is none."""


class MainEffects:
    """Items that share a link and a number of skills, on one list of patterns."""

    def __init__(self, link: Link, slots: Ints, locals_: list[Bools], monotone: bool) -> None:
        self.link = link
        self.slots = slots
        self.monotone = monotone
        width = max(len(local) for local in locals_)
        # Short items repeat their own rows. No pattern points at a repeat, so it gets no counts.
        padded = np.array([np.resize(local, (width, local.shape[1])) for local in locals_])
        self.design = np.concatenate([np.ones((len(slots), width, 1)), padded], axis=2)

    def probs(self, effects: Floats) -> Floats:
        """Items by local patterns."""
        return self.link.inverse((self.design @ effects[:, :, None])[:, :, 0])

    def objective(self, effects: Floats, right: Floats | float, wrong: Floats | float) -> Floats:
        """By item, the expected log-likelihood plus the barrier; -inf out of range."""
        probs = self.probs(effects)
        outside = (probs < TINY).any(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = (right + BARRIER) * np.log(probs) + (wrong + BARRIER) * np.log1p(-probs)
            total = terms.sum(axis=1)
            if self.monotone:
                total += BARRIER * np.log(effects[:, 1:]).sum(axis=1)
                outside |= (effects[:, 1:] < TINY).any(axis=1)
        return np.where(outside | np.isnan(total), -np.inf, total)

    def _newton(self, effects: Floats, right: Floats, wrong: Floats) -> Floats:
        """The step (Xᵀ W X)⁻¹ Xᵀ u for each item, with X its `design`.

        `effects` are (n_items, 1 + n_skills), and the counts (n_items, n_local_patterns). With η
        the linear predictor, u = ∂ℓ/∂η is the `slope` and W = −∂²ℓ/∂η² the `curvature`.
        """
        p = self.probs(effects)
        right = right + BARRIER
        wrong = wrong + BARRIER
        slope = (right / p - wrong / (1 - p)) * self.link.slope(p)
        if self.link == IDENTITY:
            curvature = right / p**2 + wrong / (1 - p) ** 2
        elif self.link == LOG:
            curvature = wrong * p / (1 - p) ** 2
        else:
            curvature = (right + wrong) * p * (1 - p)
        across = self.design.transpose(0, 2, 1)
        gradient = across @ slope[:, :, None]
        hessian = (across * curvature[:, None, :]) @ self.design
        at = np.arange(effects.shape[1])
        if self.monotone:
            gradient[:, 1:, 0] += BARRIER / effects[:, 1:]
            hessian[:, at[1:], at[1:]] += BARRIER / effects[:, 1:] ** 2
        hessian[:, at, at] += RIDGE + RELATIVE_RIDGE * hessian[:, at, at]
        return np.linalg.solve(hessian, gradient)[:, :, 0]

    def maximize(self, effects: Floats, right: Floats, wrong: Floats) -> Floats:
        """Take Newton steps, each shortened until it gains, while a bound is in the way."""
        value = self.objective(effects, right, wrong)
        for _ in range(MOST_STEPS):
            step = self._newton(effects, right, wrong)
            blocked = False
            for _ in range(MOST_SHORTENINGS):
                reached = self.objective(effects + step, right, wrong)
                worse = reached < value - ROUNDING * np.abs(value)
                if not worse.any():
                    break
                step[worse] *= SHORTENING
                blocked = True
            effects = np.where(worse[:, None], effects, effects + step)
            value = np.where(worse, value, reached)
            if not blocked:
                break
        return effects

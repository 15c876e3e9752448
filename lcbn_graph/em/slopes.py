"""The M-step for the slopes of ability, alike for skills and for items.

One Newton step moves the slopes. The counts by node of ability are then turned into the binomial
counts at ability 0 that have the same gradient, so every other M-step serves unchanged.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.scale import inside

STEEPEST = 4.0
"""The bound on estimated slopes. Unbounded ones could imitate any chain of prerequisites."""
SPREAD = 1.0
"""Slopes are pooled: each is normal about their mean, with this standard deviation. Free slopes of
skills are not identified on most graphs of up to four skills."""
TYPICAL_MEAN = 1.0
MEAN_SPREAD = 2.0
"""A vague normal prior on that mean, which no data can fix where the graph is one chain."""
LONGEST_STEP = 0.5
"""Newton's step is cut to this, since the curvature changes over a longer one."""
RIDGE = 1e-6
"""Added to curvatures, so that a cell without trials stays where it is."""


@dataclass(frozen=True, eq=False)
class SlopeMStep:
    """The slopes of the skills, or those of the items."""

    owner: Ints
    """The slope that acts on each cell."""
    free: Bools
    """The cells whose probability no constraint ties to another's, so that it can follow the
    slope."""
    nodes: Floats
    lowest: float
    pooled: bool
    fixed: Bools | bool = False
    """The slopes that stay where they start."""

    def bounded(self, slopes: Floats, before: Floats) -> Floats:
        return np.where(self.fixed, before, np.minimum(np.maximum(slopes, self.lowest), STEEPEST))

    def log_prior(self, slopes: Floats) -> float:
        """What the M-step adds to the log-likelihood."""
        if not self.pooled:
            return 0.0
        mean = slopes.sum() / len(slopes)
        gaps = (slopes - mean) / SPREAD
        return -float(gaps @ gaps + ((mean - TYPICAL_MEAN) / MEAN_SPREAD) ** 2) / 2

    def _newton(self, slopes: Floats, gradient: Floats, curvature: Floats) -> Floats:
        n = len(slopes)
        coupling = 0.0
        if self.pooled:
            mean = slopes.sum() / n
            gradient = gradient - (slopes - mean) / SPREAD**2
            gradient -= (mean - TYPICAL_MEAN) / MEAN_SPREAD**2 / n
            curvature = curvature + 1 / SPREAD**2
            coupling = 1 / (SPREAD**2 * n) - 1 / (MEAN_SPREAD * n) ** 2
        held = np.where(gradient < 0, slopes <= self.lowest, slopes >= STEEPEST)
        inverse = ~(held | self.fixed) / (curvature + RIDGE)
        # The mean ties all slopes by a matrix of rank one, which Sherman and Morrison invert.
        step = inverse * (
            gradient + coupling * (inverse @ gradient) / (1 - coupling * inverse.sum())
        )
        return np.minimum(np.maximum(step, -LONGEST_STEP), LONGEST_STEP)

    def maximize(
        self, counts: CellCounts, probs: Floats, slopes: Floats, prior: CellCounts | None
    ) -> tuple[Floats, CellCounts]:
        """Return the new slopes, and counts at ability 0 for the probabilities' own M-step.

        A cell has logit p = b + a θ at each node θ; the counts are (n_cells, n_nodes). Its b is
        profiled out, so the slope a has the gradient g_a − g_b h_ab / h_bb (`pull`) and the
        curvature h_aa − h_ab² / h_bb (`stiffness`), each summed over its cells.
        """
        trials = counts.trials_by_node
        nodes = self.nodes
        owner = self.owner
        n = len(slopes)
        assert trials is not None and counts.ability_sums is not None
        p = shifted(probs[:, None], slopes[owner, None] * nodes)
        expected = trials * p
        variance = expected * (1 - p)
        gradient = counts.successes - expected.sum(axis=1)
        curvature = variance.sum(axis=1) + RIDGE
        if prior is not None:
            gradient = gradient + prior.successes - prior.trials * probs
            curvature += prior.trials * probs * (1 - probs)
        cross = variance @ nodes
        centre = self.free * cross / curvature
        pull: Any = np.bincount(
            owner, counts.ability_sums - expected @ nodes - centre * gradient, n
        )
        stiffness: Any = np.bincount(owner, variance @ nodes**2 - centre * cross, n)
        step = self._newton(slopes, pull, stiffness)
        updated = self.bounded(slopes + step, slopes)

        probs = np.where(
            self.free, inside(shifted(probs, -centre * (updated - slopes)[owner])), probs
        )
        return updated, at_ability_zero(counts, probs, updated[owner, None] * nodes)


def at_ability_zero(counts: CellCounts, probs: Floats, shifts: Floats) -> CellCounts:
    """The binomial counts that have the gradient of these `counts` by node, at `probs` that ability
    moves by `shifts`, (n_cells, n_nodes)."""
    assert counts.trials_by_node is not None
    p = shifted(probs[:, None], shifts)
    expected = counts.trials_by_node * p
    gradient = counts.successes - expected.sum(axis=1)
    # As many trials as give the same curvature, or more if the successes would not fit in.
    needed = np.maximum(gradient * probs, gradient * (probs - 1))
    size = np.maximum((expected * (1 - p)).sum(axis=1), 2 * needed) / (probs * (1 - probs))
    return CellCounts(size * probs + gradient, size)

"""An empirical Bayes prior on item parameters, used only to compare hierarchies.

Without it a looser graph wins by fitting noise in item cells that hold a handful of students.
The prior pulls each cell towards what the other items suggest, as hard as the items are alike.
"""

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.em.item_mstep import NEUTRAL, BetaPrior
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.priors import shared_prior
from lcbn_graph.model.item_models import SaturatedModel, local_patterns
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import off_bounds

WEAKEST = 2.0
"""The fewest pseudo-counts for a cell."""
STRONGEST_END = 30.0
"""The most pseudo-counts for a cell with none of an item's skills, or all."""
STRONGEST_BETWEEN = 60.0
"""The most for the other cells, which are thinner and follow a curve between the two ends."""
FEWEST_CELLS = 4
"""With less say than this many full cells, their scatter cannot be told."""
NEUTRAL_SAY = 0.1
"""The say of the neutral probabilities in the prior's centre, for a test without answers."""
HALF_TRUST = 20.0
"""A cell with this many answers has half a say in the prior."""
POWERS = 2 ** np.arange(-3, 3.1, 0.25)
"""Cells in between follow (share of skills) ** power, which runs from DINO-like to DINA-like."""


def _mastered_share(measurement: Measurement) -> Floats:
    """By value, the share of the item's skills that its cell stands for."""
    shares = [
        local_patterns(len(skills)).mean(axis=1)
        if isinstance(rule, SaturatedModel)
        else np.linspace(0, 1, rule.size(len(skills)))
        for rule, skills in zip(measurement.item_models, measurement.skills, strict=True)
    ]
    return np.concatenate(shares)


def _strength(probs: Floats, trials: Floats, centre: Floats, most: float) -> float:
    """Match the prior's variance to the scatter of the cells beyond their sampling noise."""
    say = trials / (trials + HALF_TRUST)
    if say.sum() < FEWEST_CELLS:
        return WEAKEST
    excess = (probs - centre) ** 2 / (centre * (1 - centre)) - 1 / np.maximum(trials, 1)
    return float(np.clip(1 / max(say @ excess / say.sum(), 1e-9) - 1, WEAKEST, most))


def empirical_prior(estimate: Estimate) -> BetaPrior:
    """Fit the prior to the expected counts of an estimate. Main-effect items get none."""
    measurement = estimate.params.measurement
    if measurement.shared:
        return shared_prior(measurement)
    direct = measurement.direct
    owner = measurement.owner
    share = _mastered_share(measurement)
    cells = estimate.counts.items
    right = cells.successes[: len(direct)]
    trials = cells.trials[: len(direct)]
    probs = (right + 1e-9) / (trials + 2e-9)
    say = trials / (trials + HALF_TRUST)
    centre = np.full(len(direct), 0.5)
    strength = np.zeros(len(direct))

    ends = np.zeros((2, len(measurement.items)))
    for end, neutral in enumerate(NEUTRAL):
        at = direct & (share == end)
        mean = (say[at] @ probs[at] + NEUTRAL_SAY * neutral) / (say[at].sum() + NEUTRAL_SAY)
        centre[at] = off_bounds(mean)
        strength[at] = _strength(probs[at], trials[at], centre[at], STRONGEST_END)
        ends[end, owner[at]] = (right + strength * centre)[at] / (trials + strength)[at]

    at = direct & (share > 0) & (share < 1)
    low, high = ends[:, owner[at]]
    curves = low + (high - low) * share[at] ** POWERS[:, None]
    centre[at] = off_bounds(curves[np.argmin((curves - probs[at]) ** 2 @ say[at])])
    strength[at] = _strength(probs[at], trials[at], centre[at], STRONGEST_BETWEEN)
    return BetaPrior(centre, strength * ~measurement.fixed[owner])

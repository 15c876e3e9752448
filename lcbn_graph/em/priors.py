"""What a fit believes before it sees the answers."""

from dataclasses import dataclass, replace

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.em.item_mstep import BetaPrior, neutral_values
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.slopes import STEEPEST
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import inside, off_bounds

FEW_ANSWERS = 200
PLENTY = 500
"""The prior has its full strength up to the first number of answers, and none from the second."""
ITEM_STRENGTH = 8.0
"""Pseudo-counts for each of an item's probabilities."""
SHARED_STRENGTH = 10.0
"""Pseudo-counts for a probability that all items share."""
CENTRE = 0.25, 0.75
"""An item's probabilities without its skills and with them. Real items tend to be a little better,
and expecting less keeps a scored student's probabilities from looking surer than they are."""
MOST_UNDONE = 0.6
"""Shrinkage is undone by at most this share, since a few answers say little of difficulty."""


@dataclass(frozen=True, eq=False)
class Prior:
    """By default, nothing but that the slopes of an ability are alike."""

    items: BetaPrior | None = None
    structure: float = 0.0
    """The share of the structure's `prior_counts` that is added as pseudo-counts."""
    pooled: bool = True
    lowest_item_slope: float = -STEEPEST

    def recentred(self, pilot: Parameters, sample: Sample) -> "Prior":
        """The prior with each item's centre moved to how easy the item is in a first fit.

        Both of its probabilities move alike in log odds, so the prior still holds them apart.
        """
        if self.items is None or pilot.measurement.shared:
            return self
        measurement = pilot.measurement
        neutral = np.array(CENTRE)[:, None]
        ends = off_bounds(np.array(measurement.extremes(pilot.item_values)))
        ease = (LOGIT.forward(ends) - LOGIT.forward(neutral)).mean(axis=0)
        # This prior has shrunk the first fit, by about the share of pseudo-counts in all answers.
        pseudo_counts = 2 * self.items.strength[measurement.offsets[:-1]]
        undone = 1 + np.minimum(
            pseudo_counts / np.maximum(sample.exposure * sample.size, 1), MOST_UNDONE
        )
        centre = measurement.from_extremes(*shifted(neutral, ease * undone))
        return replace(self, items=BetaPrior(centre, self.items.strength))

    def redrawn(self, measurement: Measurement, rng: np.random.Generator) -> "Prior":
        """The prior with its centre drawn from itself, as a bootstrap must to show its spread."""
        if self.items is None or measurement.shared:
            return self
        centre = self.items.centre.copy()
        strength = self.items.strength
        at = measurement.direct & (strength > 0)
        centre[at] = inside(rng.beta(strength[at] * centre[at], strength[at] * (1 - centre[at])))
        return replace(self, items=BetaPrior(centre, strength))


MAXIMUM_LIKELIHOOD = Prior(pooled=False)


def _fading(answers: Floats | float) -> Floats:
    return np.clip((PLENTY - np.asarray(answers)) / (PLENTY - FEW_ANSWERS), 0, 1)


def shared_prior(measurement: Measurement) -> BetaPrior:
    """A weak prior on one guess and one slip, dealt out among the items."""
    strength = np.full(measurement.offsets[-1], SHARED_STRENGTH / len(measurement.items))
    return BetaPrior(neutral_values(measurement), strength)


def small_sample_prior(sample: Sample, measurement: Measurement) -> Prior:
    """A prior for each item that has few answers, and for the structure if a skill has few.

    The error rates of events always have one, since a sparse graph leaves them open.
    """
    answers = sample.exposure * sample.size
    by_skill = np.minimum(answers @ measurement.needs, sample.size)
    structure = float(_fading(by_skill.min()))
    if measurement.shared:
        weak = measurement.is_identity or answers.sum() < PLENTY
        return Prior(shared_prior(measurement) if weak else None, structure)
    shares = _fading(answers)
    if not shares.any():
        return Prior()
    strength = ITEM_STRENGTH * (shares * ~measurement.fixed)[measurement.owner]
    return Prior(BetaPrior(measurement.from_extremes(*CENTRE), strength), structure)

"""What a fit believes before it sees the answers."""

from dataclasses import dataclass, replace

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.estimation.item_mstep import NEUTRAL, BetaPrior
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import inside

FEW_ANSWERS, PLENTY = 200, 500
"""The prior has its full strength up to the first number of answers, and none from the second."""
ITEM_STRENGTH = 6.0
"""Imagined answers for each of an item's chances."""


@dataclass(frozen=True, eq=False)
class Prior:
    """By default, nothing but that the slopes of an ability are alike."""

    items: BetaPrior | None = None
    structure: float = 0.0
    """The share of the structure's `prior_counts` that is imagined."""
    pooled: bool = True

    def redrawn(self, measurement: Measurement, rng: np.random.Generator) -> "Prior":
        """The prior with its centre drawn from itself, as a bootstrap must to show its spread."""
        if self.items is None:
            return self
        centre, strength = self.items.centre.copy(), self.items.strength
        at = measurement.direct & (strength > 0)
        centre[at] = inside(rng.beta(strength[at] * centre[at], strength[at] * (1 - centre[at])))
        return replace(self, items=BetaPrior(centre, strength))


MAXIMUM_LIKELIHOOD = Prior(pooled=False)


def _fading(answers: Floats | float) -> Floats:
    return np.clip((PLENTY - np.asarray(answers)) / (PLENTY - FEW_ANSWERS), 0, 1)


def small_sample_prior(sample: Sample, measurement: Measurement) -> Prior:
    """A prior for each item that has few answers, and for the structure if a skill has few."""
    answers = sample.exposure * sample.size
    shares = _fading(answers)
    if not shares.any():
        return Prior()
    by_skill = np.minimum(answers @ measurement.needs, sample.size)
    strength = ITEM_STRENGTH * shares[measurement.owner]
    items = BetaPrior(measurement.spread(*NEUTRAL), strength)
    return Prior(items, float(_fading(by_skill.min())))

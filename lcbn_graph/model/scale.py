"""Probabilities near their bounds, and the unbounded scale on which EM extrapolates."""

import numpy as np

from lcbn_graph.data.labels import Floats

EDGE = 1e-6
"""Estimated probabilities stay this far from 0 and 1, so that no answer becomes impossible."""


def inside(probabilities: Floats) -> Floats:
    """Clip probabilities to the range of estimates."""
    return np.minimum(np.maximum(probabilities, EDGE), 1 - EDGE)


def share(successes: Floats, trials: Floats, previous: Floats) -> Floats:
    """Binomial estimates. A cell without trials keeps its previous value."""
    return inside(np.divide(successes, trials, out=previous.copy(), where=trials > 1e-100))


def to_angle(probabilities: Floats) -> Floats:
    """The arcsine scale: every real number is a probability, and 0 and 1 are ordinary points."""
    return np.arcsin(np.sqrt(probabilities))


def from_angle(angles: Floats) -> Floats:
    """Invert `to_angle`."""
    return inside(np.sin(angles) ** 2)

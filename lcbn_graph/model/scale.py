"""Probabilities near their bounds, and the unbounded scale on which EM extrapolates."""

from typing import Any

import numpy as np

from lcbn_graph.data.labels import Floats

EDGE = 1e-6
"""Estimated probabilities stay this far from 0 and 1, so that no answer becomes impossible."""
START_MARGIN = 0.02
"""Starting values stay this far from 0 and 1, since EM leaves a bound only slowly."""
MOVABLE = 0.005
"""A climb in log odds starts this far from 0 and 1."""
NEAREST = 1e-15
"""The closest to 1 that a probability can be, and still leave 1 − probability its sign."""
TINY = 1e-300
"""Stands in for 0 under a logarithm or a division."""


def inside(probabilities: Floats) -> Floats:
    """Clip probabilities to the range of estimates."""
    return np.minimum(np.maximum(probabilities, EDGE), 1 - EDGE)


def off_bounds(probabilities: Floats) -> Floats:
    """Clip probabilities to where EM can start from them, or a prior be centred."""
    return np.clip(probabilities, START_MARGIN, 1 - START_MARGIN)


def log_odds_to_start(probabilities: Floats) -> Floats:
    """Log odds that a climb can still move."""
    clipped = np.clip(probabilities, MOVABLE, 1 - MOVABLE)
    return np.log(clipped) - np.log1p(-clipped)


def scaled_exp(logs: Any, floor: float) -> tuple[Any, Any]:
    """Exponentiate each column in place, relative to its peak. Also return the peaks.

    Relative logs are raised to `floor`, since subnormal numbers are slow.
    """
    peak = logs.max(axis=-2)
    logs -= peak[..., None, :]
    return np.exp(logs.clip(floor, 0, out=logs), out=logs), peak


def share(successes: Floats, trials: Floats, previous: Floats) -> Floats:
    """Binomial estimates. A cell without trials keeps its previous value."""
    return inside(np.divide(successes, trials, out=previous.copy(), where=trials > 1e-100))


def to_angle(probabilities: Floats) -> Floats:
    """The arcsine scale: every real number is a probability, and 0 and 1 are ordinary points."""
    return np.arcsin(np.sqrt(probabilities))


def from_angle(angles: Floats) -> Floats:
    """Invert `to_angle`."""
    return inside(np.sin(angles) ** 2)

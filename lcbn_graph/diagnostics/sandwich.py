"""Errors from students' scores: the sandwich estimate, the delta method and Wilson's interval."""

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.model.scale import TINY


def normal_quantile(level: float) -> float:
    """Half the width of a two-sided normal interval, in standard errors."""
    from scipy.special import ndtri

    return float(ndtri((1 + level) / 2))


def loadings(
    slopes: Floats, information: Floats, scatter: Floats, least: float, undetermined: float
) -> Floats:
    """(n_figures, n_values): times its transpose, this is the covariance G I⁻¹ S I⁻¹ Gᵀ of figures
    that have the `slopes` G in the values.

    A direction has no information below the part `least` of the largest eigenvalue. A figure with
    the part `undetermined` of its gradient along such directions gets a row of NaN.
    """
    scale = np.sqrt(np.maximum(np.diag(information), 1e-12))
    sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
    firm = sizes > least * sizes.max()
    along = (slopes / scale) @ axes
    if np.array_equal(scatter, information):
        found = along * np.sqrt(firm / np.maximum(sizes, TINY))
    else:
        influence = (along[:, firm] / sizes[firm]) @ axes[:, firm].T
        spreads, directions = np.linalg.eigh(scatter / np.outer(scale, scale))
        found = influence @ directions * np.sqrt(np.maximum(spreads, 0))
    loose = np.linalg.norm(along[:, ~firm], axis=1) > undetermined * np.linalg.norm(along, axis=1)
    found[loose] = np.nan
    return found


def wilson(p: Floats, se: Floats, students: Floats, level: float) -> tuple[Floats, Floats]:
    """The ends of Wilson's (1927) interval for a share `p` of so many `students`.

    It is widened by any variance beyond the binomial, and narrowed to `se` if that is less. So a
    share near 0 or 1 keeps an interval. Where `students` is 0, it is Wald's interval.
    """
    squared = normal_quantile(level) ** 2
    inverse = np.where(students > 0, 1 / np.maximum(students, 1e-12), 0)
    binomial = p * (1 - p) * inverse
    stretch = squared * inverse * np.minimum(se**2 / np.maximum(binomial, TINY), 1)
    beyond = (1 + stretch) * squared * np.maximum(se**2 - binomial, 0)
    reach = np.sqrt(stretch**2 / 4 + stretch * p * (1 - p) + beyond)
    return (p + stretch / 2 - reach) / (1 + stretch), (p + stretch / 2 + reach) / (1 + stretch)

"""Errors from students' scores: the sandwich estimate, the delta method and Wilson's interval."""

from collections.abc import Callable

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.model.scale import TINY


def normal_quantile(level: float) -> float:
    """Half the width of a two-sided normal interval, in standard errors."""
    from scipy.special import ndtri

    return float(ndtri((1 + level) / 2))


class Sandwich:
    """The covariance I⁻¹ S I⁻¹ of some values, from their information I and the scatter S of their
    scores. Without sampling weights the two are equal, and S is None.

    A direction has no information below the part `least` of the largest eigenvalue. A figure with
    the part `undetermined` of its gradient along such directions has NaN for its error.
    `by_estimate` is the chain rule for any values that are tied or fixed.
    """

    def __init__(
        self,
        information: Floats,
        scatter: Floats | None,
        least: float,
        undetermined: float,
        by_estimate: Callable[[Floats], Floats] = np.asarray,
    ) -> None:
        self.by_estimate = by_estimate
        information = by_estimate(by_estimate(information).T)
        scatter = None if scatter is None else by_estimate(by_estimate(scatter).T)
        self.undetermined = undetermined
        self.scale = np.sqrt(np.maximum(np.diag(information), 1e-12))
        scales = np.outer(self.scale, self.scale)
        sizes, self.axes = np.linalg.eigh(information / scales)
        self.firm = sizes > least * sizes.max()
        inverse = self.firm / np.maximum(sizes, TINY)
        self.root = np.diag(np.sqrt(inverse))
        """Axes by independent standard errors."""
        if scatter is not None:
            spreads, directions = np.linalg.eigh(scatter / scales)
            self.root = (self.axes * inverse).T @ directions * np.sqrt(np.maximum(spreads, 0))

    def loadings(self, slopes: Floats) -> Floats:
        """The delta method. Times its transpose, this is the covariance of the figures that have
        these `slopes`, (n_figures, n_values)."""
        along = (self.by_estimate(slopes) / self.scale) @ self.axes
        loose = np.linalg.norm(along[:, ~self.firm], axis=1)
        found = along @ self.root
        found[loose > self.undetermined * np.linalg.norm(along, axis=1)] = np.nan
        return found

    def errors(self, slopes: Floats) -> Floats:
        """Those figures' standard errors."""
        return np.asarray(np.linalg.norm(self.loadings(slopes), axis=1))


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

"""Standard errors and tests for estimates from a latent regression, with weights and clusters."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.errors import Finding, LimitError, PrecisionWarning
from lcbn_graph.groups.estimate import Mode
from lcbn_graph.limits import MAX_TABLE_CELLS
from lcbn_graph.model.scale import TINY

ONE_CLUSTER = 0.75
"""An estimate with this share of its variance from one cluster shows nothing of how clusters
differ."""
NORMAL = 1e9
"""Degrees of freedom at which Student's t is the normal distribution."""


class Test(NamedTuple):
    """A Wald test. Under clusters, the statistic is divided by the design effect."""

    statistic: float
    df: int
    p_value: float


NO_TEST = Test(0.0, 0, 1.0)


class Precision:
    """The sandwich errors of the quantities that have this `influence`.

    With G the influence, (n_quantities, n_coefficients), and S the scatter of the scores with the
    prior's, the covariance of independent students is G S Gᵀ.

    Clusters multiply each variance by a design effect of at least 1. It comes from the clusters'
    summed scores, each enlarged for its leverage as in the jackknife, and has Satterthwaite's
    degrees of freedom (Bell and McCaffrey, 2002).
    """

    def __init__(self, mode: Mode, influence: Floats, clustered: bool = True) -> None:
        curvature = mode.curvature
        n = len(influence)
        self._influence = influence
        self._spread = influence @ curvature.scatter + influence * curvature.prior
        self._independent: Floats = np.maximum((self._spread * influence).sum(axis=1), TINY)
        self._prior = curvature.prior
        self._design_effects = np.ones(n)
        self.df = np.full(n, NORMAL)
        self.in_one_cluster: Bools = np.zeros(n, dtype=bool)
        if clustered and mode.regression.students.clusters is not None:
            self._allow_for_clusters(mode, mode.regression.students.clusters)

    def _allow_for_clusters(self, mode: Mode, clusters: Ints) -> None:
        from scipy.sparse import csr_array

        students = mode.regression.students
        shape = (clusters.max() + 1, len(self.df))
        if np.prod(shape) > MAX_TABLE_CELLS:
            raise LimitError(
                f"{shape[0]:,} clusters are too many for {shape[1]:,} estimates. Use larger "
                "clusters, such as schools, or fewer groups."
            )
        sums, squares = np.zeros((2, *shape))
        weights = students.weights
        variances = students.variances
        for rows, _, places, scores in mode.regression.scores(mode.coefficients):
            used = scores.any(axis=1)
            moves = scores[used].T @ self._influence[:, places[used]].T
            present, cluster = np.unique(clusters[rows], return_inverse=True)
            member = csr_array((np.ones(len(rows)), (cluster, np.arange(len(rows)))))
            sums[present] += member @ (weights[rows, None] * moves)
            squares[present] += member @ (variances[rows, None] * moves**2)
        leverage = squares / np.maximum(squares.sum(axis=0), TINY)
        self.in_one_cluster = leverage.max(axis=0) > ONE_CLUSTER
        sums = (sums - leverage * sums.sum(axis=0)) / (1 - np.minimum(leverage, ONE_CLUSTER))
        effects = (sums**2).sum(axis=0) / self._independent + self.from_prior()
        df = np.maximum(1 / np.maximum((leverage**2).sum(axis=0), 1 / NORMAL) - 1, 1)
        self._design_effects = np.where(self.in_one_cluster, 1.0, effects)
        self.df = np.where(self.in_one_cluster, NORMAL, df)

    def from_prior(self, places: Ints | slice = slice(None)) -> Floats:
        """The share of each variance that rests on these coefficients' prior, for want of data."""
        return self._influence[:, places] ** 2 @ self._prior[places] / self._independent

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return np.sqrt(self._independent * np.maximum(self._design_effects, 1))

    def reach(self, level: float) -> Floats:
        """Half the width of each interval."""
        from scipy.special import stdtrit

        return self.se * stdtrit(self.df, (1 + level) / 2)

    def covariance(self, at: Ints) -> Floats:
        """Of some quantities, if students were independent."""
        return self._spread[at] @ self._influence[at].T

    def test(self, estimates: Floats, at: Ints, df: int) -> Test:
        """Whether the quantities `at` are all 0. Their first `df` must determine the rest.

        Under clusters this is the first-order correction of Rao and Scott (1984).
        """
        from scipy.special import fdtrc

        if df < 1:
            return NO_TEST
        statistic = estimates[:df] @ np.linalg.solve(self.covariance(at[:df]), estimates[:df])
        statistic /= max(self._design_effects[at].mean(), 1)
        return Test(float(statistic), df, float(fdtrc(df, np.median(self.df[at]), statistic / df)))

    def warn_of_clusters(self, at: Ints | slice = slice(None)) -> None:
        """Warn the caller of the public function if some of these errors ignore the clusters."""
        if self.in_one_cluster[at].any():
            text = (
                "Some figures rest almost wholly on one cluster, so their errors cannot allow for "
                "clusters. They describe these students, not other clusters like theirs."
            )
            Finding("one_cluster", text, PrecisionWarning).warn(3)


def holm(p_values: Floats) -> Floats:
    """Adjust p-values so that the probability of any false alarm keeps its level (Holm, 1979)."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Adjust p-values so that the share of false alarms among all alarms keeps its level."""
    from scipy.stats import false_discovery_control

    return np.asarray(false_discovery_control(p_values))


def tabulated(tests: list[Test], adjust: Callable[[Floats], Floats]) -> pd.DataFrame:
    """A row for each test, with p-values adjusted among those that could be made."""
    table = pd.DataFrame(tests).assign(p_adjusted=1.0)
    made = table["df"] > 0
    table.loc[made, "p_adjusted"] = adjust(table["p_value"][made].to_numpy())
    return table

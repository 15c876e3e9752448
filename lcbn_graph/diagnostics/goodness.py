"""Absolute fit, from the items' first and second moments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING, distinct_rows
from lcbn_graph.data.labels import Floats, Ints, label_index, label_ranks
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.diagnostics.scores import item_gradient, structure_gradient
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import LimitError
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.limits import MAX_TABLE_CELLS
from lcbn_graph.model.scale import TINY

FEWEST_TOGETHER = 10
"""A pair of items counts if at least this many students saw both."""
MOST_MOMENTS = 4000
"""M2 factors their covariance matrix, which takes seconds at this size."""
MOST_ITEMS = 3000
"""The moments are several tables of items by items, which take a gigabyte at this size."""
CHUNK = 4096
"""Students turned into floats at a time."""


def _independent(rows: Floats) -> bool:
    """Whether the rows are plainly independent. It takes a small part of the time of an SVD."""
    from scipy.linalg.lapack import dpstrf

    if len(rows) > rows.shape[1]:
        return False
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    return bool(dpstrf(unit @ unit.T, tol=1e-12)[2] == len(rows))


class _Moments:
    """Observed and expected moments. Each pair of items uses the students who saw both."""

    def __init__(self, data: FittedSample) -> None:
        if data.codes.shape[1] > MOST_ITEMS:
            raise LimitError(
                f"Fit statistics compare every pair of items, and {data.codes.shape[1]:,} items "
                f"are past the limit of {MOST_ITEMS:,}. Fit a part of the test to see them."
            )
        self.data = data
        table = data.params.table
        self.shares = np.exp(table.log_prior)
        self.theta = table.theta
        row_weights = data.row_weights
        sums = np.zeros((4, len(self.theta), len(self.theta)))
        for at in range(0, len(data.codes), CHUNK):
            codes = data.codes[at : at + CHUNK]
            weights = data.weights[at : at + CHUNK, None]
            totals = row_weights[at : at + CHUNK, None]
            seen = (codes != MISSING) * totals
            right = (codes == 1) * totals
            pairs = (
                (seen, codes != MISSING),
                (seen, (codes != MISSING) * weights),
                (right, codes != MISSING),
                (right, codes == 1),
            )
            sums += [left.T @ other for left, other in pairs]
        self.together = sums[0]
        self.effective = sums[0] ** 2 / np.maximum(sums[1], TINY)
        self.means, self.observed = sums[2:] / np.maximum(sums[0], TINY)
        self.expected = (self.theta * self.shares) @ self.theta.T
        np.fill_diagonal(self.expected, self.theta @ self.shares)
        spread = self.means * (1 - self.means)
        self.usable = (self.effective > FEWEST_TOGETHER - 1e-6) & (
            np.minimum(spread, spread.T) > 1e-9
        )

    @cached_property
    def correlations(self) -> tuple[Floats, Floats]:
        """Observed and expected, by pair of items; 0 where a pair is not usable."""
        pairs = self.usable & ~np.eye(len(self.usable), dtype=bool)

        def correlation(joint: Floats, means: Floats) -> Floats:
            scale = np.sqrt(np.where(pairs, means * (1 - means) * means.T * (1 - means.T), 1))
            return np.where(pairs, (joint - means * means.T) / scale, 0)

        expected_means = np.diag(self.expected)[:, None] * np.ones(len(pairs))
        return correlation(self.observed, self.means), correlation(self.expected, expected_means)

    def chosen(self) -> tuple[Ints, Ints]:
        """Each moment's two items, equal for a first moment. The best-seen come first."""
        first, second = np.nonzero(np.triu(self.usable))
        rank = np.lexsort(
            [second - first, -self.effective[first, second].round(6), first != second]
        )
        kept = rank[: min(MOST_MOMENTS, MAX_TABLE_CELLS // len(self.shares))]
        return first[kept], second[kept]

    def m2(self) -> tuple[float, int]:
        """The statistic of Maydeu-Olivares and Joe (2006), and its degrees of freedom.

        M2 = eᵀ (Ξ⁻¹ − Ξ⁻¹ Δ (Δᵀ Ξ⁻¹ Δ)⁻¹ Δᵀ Ξ⁻¹) e. The residuals e are (n_moments,), Ξ is their
        `covariance`, and Δ, the `slopes`, is (n_moments, n_parameters). That is the squared length
        of what is left of e, once whitened by Ξ, beyond the span of Δ.
        """
        from scipy.linalg import cholesky, solve_triangular

        params = self.data.params
        theta = self.theta
        first, second = self.chosen()
        by_pattern = theta[first] * np.where((first == second)[:, None], 1, theta[second])
        expected = by_pattern @ self.shares
        weighted = by_pattern * self.shares
        joint = weighted @ by_pattern.T
        owner, gradient = item_gradient(params)
        of_items = np.zeros((len(first), len(owner)))
        for j in range(len(theta)):  # Moments that share item j: an answer squared is itself.
            shared = np.flatnonzero((first == j) | (second == j))
            other = first[shared] + second[shared] - j
            rest = np.where((other == j)[:, None], 1, theta[other])
            joint[np.ix_(shared, shared)] = (rest * theta[j] * self.shares) @ rest.T
            of_items[np.ix_(shared, owner == j)] = (rest * self.shares) @ gradient[owner == j].T
        slopes = params.by_estimate(np.hstack([weighted @ structure_gradient(params), of_items]))
        if _independent(slopes):  # The parameters can then match every moment.
            return 0.0, 0
        np.fill_diagonal(joint, expected)
        covariance = (joint - np.outer(expected, expected)) * self._overlap(first, second)
        covariance[np.diag_indices(len(first))] *= 1 + 1e-10

        both = np.column_stack([self.observed[first, second] - expected, slopes])
        both = solve_triangular(cholesky(covariance, lower=True), both, lower=True)
        residual = both[:, 0]
        slopes = both[:, 1:] / np.maximum(np.linalg.norm(both[:, 1:], axis=0), 1e-9)
        absorbed, _, rank, _ = np.linalg.lstsq(slopes, residual, rcond=1e-9)
        return float(np.sum((residual - slopes @ absorbed) ** 2)), len(first) - int(rank)

    def _overlap(self, first: Ints, second: Ints) -> Floats:
        """What the covariance of two moments is scaled by; 1/N if nothing is missing."""
        rows, kind = distinct_rows(self.data.codes != MISSING)
        masks = self.data.codes[rows] != MISSING
        roots = np.sqrt(np.bincount(kind.ravel(), self.data.weights * self.data.row_weights))
        overlap = np.zeros((len(first), len(first)))
        for at in range(0, len(masks), CHUNK):
            some = masks[at : at + CHUNK]
            seen = (some[:, first] & some[:, second]) * roots[at : at + CHUNK, None]
            overlap += seen.T @ seen
        return overlap / np.outer(self.together[first, second], self.together[first, second])


@dataclass(frozen=True)
class FitStatistics:
    """How well a model reproduces the items' means and pairwise associations.

    The result of `fit_statistics`. A statistic that the data cannot give is None.

    Attributes
    ----------
    m2, df, p_value
        The limited-information statistic M2, its degrees of freedom and its p-value.
    rmsea2
        The root mean square error of approximation that follows from M2.
    srmsr
        The root mean square of the residual correlations between items.
    note
        Why a statistic is missing, or what it leaves out.
    """

    m2: float | None
    df: int
    p_value: float | None
    rmsea2: float | None
    srmsr: float | None
    note: str = ""


def fit_statistics(fit: Fit) -> FitStatistics:
    """Measure absolute fit by M2, RMSEA2 and SRMSR.

    Missing answers are taken as missing completely at random. Later steps of an item are not, so
    they are left out.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.

    Returns
    -------
    FitStatistics
        The statistics.

    Raises
    ------
    LimitError
        If there are over 3,000 items, or too many patterns to list.

    References
    ----------
    Maydeu-Olivares, A. and Joe, H. (2006). Psychometrika, 71(4), 713-732.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.fit_statistics(fit).srmsr < 0.05
    True
    """
    data = FittedSample.counted(check_fit(fit))
    found = _statistics(data.first_steps())
    note = "Only each item's first step counts here, since later ones are not seen at random."
    return replace(found, note=f"{found.note} {note}".strip()) if data.steps else found


def _statistics(data: FittedSample) -> FitStatistics:
    from scipy.special import chdtrc

    with one_blas_thread():
        moments = _Moments(data)
        pairs = np.triu(moments.usable, 1)
        chosen = moments.chosen()
        if not pairs.any():
            note = f"No two varying items were seen together by {FEWEST_TOGETHER} students."
            return FitStatistics(None, 0, None, None, None, note)
        srmsr = float(np.sqrt(np.mean(np.subtract(*moments.correlations)[pairs] ** 2)))
        m2, df = moments.m2()
    available = int(np.triu(moments.usable).sum())
    used = len(chosen[0])
    note = f"M2 uses the {used:,} best-seen of {available:,} moments." if available > used else ""
    if df <= 0:
        reason = "M2 needs more item means and pairs than the model has parameters."
        return FitStatistics(None, 0, None, None, srmsr, f"{reason} {note}".strip())
    size = moments.effective[chosen].mean()
    rmsea2 = float(np.sqrt(max(m2 - df, 0) / (size * df)))
    return FitStatistics(m2, df, float(chdtrc(df, m2)), rmsea2, srmsr, note)


def item_fit(fit: Fit) -> pd.DataFrame:
    """By item, how well the model reproduces its mean and its correlations with other items.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.

    Returns
    -------
    DataFrame
        ``students`` who saw it; ``observed`` and ``expected`` share right; ``srmsr`` over its
        pairs; the ``partner`` with the largest residual, that residual's Fisher ``z``, and its
        ``p_value`` after Bonferroni's correction for all pairs. An item without a usable pair
        has no values in the last four. A later step, which is not seen at random, has only the
        first two.

    Raises
    ------
    LimitError
        If there are over 3,000 items, or too many patterns to list.

    References
    ----------
    Chen, J., de la Torre, J. and Zhang, Z. (2013). Journal of Educational Measurement, 50(2),
    123-140.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.item_fit(fit).query("p_value < 0.05").empty
    True
    """
    data = FittedSample.counted(check_fit(fit))
    q = fit.model.q
    table = _item_fit(data.first_steps())
    if data.steps:
        seen = data.codes != MISSING
        table = table.set_axis(np.flatnonzero(data.steps.depth == 0)).reindex(range(len(q)))
        tried = np.where(seen.any(axis=0), data.row_weights @ seen, np.nan)
        table = table.assign(
            students=data.counts @ seen, observed=data.row_weights @ (data.codes == 1) / tried
        )
    return table.iloc[label_ranks(q.index)].set_axis(q.index)


def _item_fit(data: FittedSample) -> pd.DataFrame:
    from scipy.special import ndtr

    moments = _Moments(data)
    items = data.params.measurement.items
    observed, expected = np.clip(moments.correlations, -0.999, 0.999)
    z = (np.arctanh(observed) - np.arctanh(expected)) * np.sqrt(
        np.maximum(moments.effective - 3, 0)
    )
    partners = moments.usable.sum(axis=1) - moments.usable.diagonal()
    worst = np.abs(z).argmax(axis=1)
    students = np.einsum("i,ij->j", data.counts, data.codes != MISSING)
    largest = np.where(partners > 0, z[np.arange(len(z)), worst], np.nan)
    return pd.DataFrame(
        {
            "students": students,
            "observed": np.where(students > 0, moments.observed.diagonal(), np.nan),
            "expected": moments.expected.diagonal(),
            "srmsr": np.sqrt(
                ((observed - expected) ** 2).sum(axis=1) / np.where(partners, partners, np.nan)
            ),
            "partner": label_index(
                items[k] if n else None for k, n in zip(worst, partners, strict=True)
            ),
            "z": largest,
            "p_value": np.minimum(ndtr(-np.abs(largest)) * partners.sum(), 1),
        }
    )

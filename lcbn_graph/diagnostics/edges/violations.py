"""Tests for students who break a prerequisite: of each edge, and of a hierarchy as a whole.

Every test compares unstructured models, so none assumes that skills are otherwise independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from lcbn_graph.data.arguments import check_count, check_level
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.errors import InputError
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.item_mstep import NEUTRAL
from lcbn_graph.estimation.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.model.structure import Unstructured

Edge = tuple[int, int]

RULE = StoppingRule(2e-3, 600)
"""Test statistics are differences of fits, and small ones matter."""
MOST_QUICK_STUDENTS = 100_000
"""The quick form looks at a random this many, which show exceptions far rarer than matter."""
TIE = 0.02
"""Statistics this close are equal, up to `RULE`."""
RESTART = 0.02
"""The share of students that a refit starts with in patterns that were empty or forbidden."""
FEW_RELATIVE, FEW_ABSOLUTE = 0.25, 0.05
"""Exceptions are few below this part of what independent skills would give, and of all students."""


class _Loosened(Unstructured):
    """Free proportions on a looser graph. `held` fixes the share that `strict` forbids."""

    def __init__(self, dag: Dag, strict: Dag, held: float | None = None) -> None:
        super().__init__(dag)
        self.strict, self.held = strict, held
        self.breaks: Bools = (compose(self.patterns, strict.reach.T) & ~self.patterns).sum(
            axis=1
        ) > 0

    def split(self, values: Floats, share: float | None) -> Floats:
        """Rescale so that the forbidden patterns have `share` in all."""
        if share is None:
            return values
        outside, inside = values[self.breaks].sum(), values[~self.breaks].sum()
        return values * np.where(self.breaks, share / outside, (1 - share) / inside)

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return self.split(super().maximize(successes, trials, values), self.held)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return self.split(super().from_free(free, fallback), self.held)

    def fit(self, data: FittedSample, null: Estimate) -> Estimate:
        """Start from the strict fit, with a few students let into the forbidden patterns."""
        values = np.ones(len(self.patterns))
        values[~self.breaks] = null.params.structure_values  # Both lists are in one order.
        start = self.split(values, self.held or RESTART)
        return data.fitter.fit(self, start, null.params.item_values, rule=RULE)

    def share(self, estimate: Estimate) -> float:
        """The share of students in forbidden patterns."""
        return float(estimate.params.structure_values[self.breaks].sum())


def _strict_fit(data: FittedSample) -> Estimate:
    params, structure = data.params, Unstructured(data.params.structure.dag)
    start = (1 - RESTART) * params.proportions + RESTART * structure.start()
    items = (1 - RESTART) * params.item_values + RESTART * params.measurement.from_extremes(
        *NEUTRAL
    )
    return data.fitter.fit(structure, start, items, rule=RULE)


def _ratios(null: Estimate, looser: Sequence[Estimate]) -> Floats:
    return np.array([2 * max(other.log_likelihood - null.log_likelihood, 0) for other in looser])


def _simulated_ratios(data: FittedSample, rivals: list[_Loosened], seed: int) -> Floats:
    drawn = data.simulated(seed)
    null = _strict_fit(drawn)
    return _ratios(null, [rival.fit(drawn, null) for rival in rivals])


@dataclass(frozen=True, eq=False)
class _Tests:
    null: Estimate
    looser: list[Estimate]
    statistics: Floats
    p_values: Floats


def _bootstrap_tests(
    data: FittedSample,
    rivals: list[_Loosened],
    n_boot: int,
    seed: int,
    n_jobs: int,
    progress: Progress,
) -> _Tests:
    """The null lies on the boundary, so its distribution is simulated, not taken as chi-square."""
    with one_blas_thread():
        null = _strict_fit(data)
        looser = [rival.fit(data, null) for rival in rivals]
    observed = _ratios(null, looser)
    job = partial(_simulated_ratios, replace(data, params=null.params), rivals)
    draws = run_all(job, seeds(seed, n_boot * bool(rivals)), n_jobs, progress, "Bootstrap tests")
    as_large = sum((draw >= observed - TIE for draw in draws), np.zeros(len(observed)))
    return _Tests(null, looser, observed, (1 + as_large) / (1 + n_boot))


def check_draws(n_boot: int, level: float) -> None:
    """Refuse too few simulations for a test at this level."""
    check_level(level)
    if 1 / (check_count(n_boot, "n_boot") + 1) >= level:
        raise InputError(
            f"With n_boot={n_boot} no test can reject at level {level}. "
            f"Use at least {int(1 / level)}."
        )


def _without(dag: Dag, edges: Sequence[Edge]) -> Dag:
    kept = dag.edges.copy()
    for edge in edges:
        kept[edge] = False
    return dag.with_edges(kept)


def _few_exceptions(
    data: FittedSample, null: Estimate, loose: Estimate | None, edge: Edge, level: float
) -> bool:
    """Whether a profile likelihood test shows the share of exceptions to be below "few"."""
    strict = null.params.structure.dag
    rival = _Loosened(_without(strict, [edge]), strict)
    loose = loose or rival.fit(data, null)
    prerequisite, dependent = (loose.params.structure_values @ rival.patterns)[list(edge)]
    few = min(FEW_RELATIVE * (1 - prerequisite) * dependent, FEW_ABSOLUTE)
    if rival.share(loose) >= few:
        return False
    held = _Loosened(rival.dag, strict, few).fit(data, null)
    drop = max(loose.log_likelihood, null.log_likelihood) - held.log_likelihood
    return 2 * drop / data.answers.design_effect > NormalDist().inv_cdf(1 - level) ** 2


@dataclass(frozen=True)
class Exceptions:
    """Students who have an edge's dependent skill without its prerequisite."""

    share: float
    statistic: float
    p_value: float
    rejected: bool
    """Whether they are shown to exist."""
    few: bool
    """Whether they are shown to be few."""


UNTESTED = Exceptions(np.nan, np.nan, np.nan, False, False)


def _asymptotic_p(statistic: float, null: Estimate, looser: Estimate) -> float:
    """From a chi-bar-square: each new pattern has a share above 0 in half of all samples."""
    from scipy.special import binom, chdtrc

    patterns = len(looser.params.structure.patterns) - len(null.params.structure.patterns)
    cells = looser.params.n_parameters - null.params.n_parameters - patterns
    above = np.arange(patterns + 1)
    tails = np.where(above + cells > 0, chdtrc(np.maximum(above + cells, 1), statistic), 0)
    return 1.0 if statistic < TIE else float(binom(patterns, above) / 2.0**patterns @ tails)


def edge_exceptions(
    data: FittedSample,
    edges: list[Edge],
    level: float,
    n_boot: int,
    seed: int,
    n_jobs: int,
    progress: Progress,
) -> list[Exceptions]:
    """Test each edge by `n_boot` simulations, or with none by the large-sample distribution.

    That quick form runs unasked on every edge of a graph, so its level holds for all together.
    """
    dag = data.params.structure.dag
    if not n_boot and len(data.codes) > MOST_QUICK_STUDENTS:
        rows = np.random.default_rng(seed).choice(len(data.codes), MOST_QUICK_STUDENTS, False)
        weights = data.weights[rows := np.sort(rows)]
        data = replace(data, codes=data.codes[rows], weights=weights / weights.mean())
    rivals = [_Loosened(_without(dag, [edge]), dag) for edge in edges]
    tests = _bootstrap_tests(data, rivals, n_boot, seed, n_jobs, progress)
    p_values = tests.p_values.tolist()
    if not n_boot:
        scaled = tests.statistics / data.answers.design_effect
        p_values = [
            _asymptotic_p(x, tests.null, own) for x, own in zip(scaled, tests.looser, strict=True)
        ]
    each = level if n_boot else level / len(edges)
    rejected = [edge for edge, p in zip(edges, p_values, strict=True) if p < each]
    null, found = tests.null, []
    with one_blas_thread():
        # Fewness is judged without the rejected edges, which could hide exceptions to others.
        if 0 < len(rejected) < len(edges):
            null = _Loosened(_without(dag, rejected), dag).fit(data, null)
        for i, edge in enumerate(edges):
            loose = tests.looser[i] if null is tests.null else None
            few = edge not in rejected and _few_exceptions(data, null, loose, edge, level)
            share = rivals[i].share(tests.looser[i])
            found.append(
                Exceptions(share, float(tests.statistics[i]), p_values[i], edge in rejected, few)
            )
    return found


@dataclass(frozen=True)
class HierarchyTest:
    """A test of all of a hierarchy's prerequisites at once, against the saturated model."""

    statistic: float
    p_value: float
    exceptions: float
    """The share of students in forbidden patterns, once those are allowed."""
    rejected: bool


def hierarchy_test(
    fit: Fit,
    seed: int = 0,
    *,
    n_boot: int = 99,
    level: float = 0.05,
    n_jobs: int = 1,
    progress: Progress | None = None,
) -> HierarchyTest:
    """Test that no student has a pattern that the hierarchy forbids, by parametric bootstrap.

    Failing to reject does not support the hierarchy; `edge_evidence` can.
    """
    check_draws(n_boot, level)
    data = FittedSample.of(check_fit(fit, "A test of the hierarchy"))
    dag = data.params.structure.dag
    if not dag.edges.any():
        raise InputError("The hierarchy has no edges, so it forbids nothing that could be tested.")
    rival = _Loosened(Dag.empty(dag.labels), dag)
    tests = _bootstrap_tests(data, [rival], n_boot, seed, n_jobs, progress or silent)
    p_value = float(tests.p_values[0])
    return HierarchyTest(
        float(tests.statistics[0]), p_value, rival.share(tests.looser[0]), p_value < level
    )

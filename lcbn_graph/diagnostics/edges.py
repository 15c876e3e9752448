"""Whether the data bears out each prerequisite, and the hierarchy as a whole.

Every test compares unstructured models, so none assumes that skills are otherwise independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import check_count, check_level
from lcbn_graph.data.labels import Bools, Floats, label_index
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.errors import InputError
from lcbn_graph.estimation.em import Estimate
from lcbn_graph.estimation.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.learning.hierarchy import learn_hierarchy
from lcbn_graph.model.structure import Unstructured
from lcbn_graph.model.testability import untestable_edges

TOLERANCE = 2e-3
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

    def maximize(self, counts: Floats, values: Floats) -> Floats:
        return self.split(super().maximize(counts, values), self.held)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return self.split(super().from_free(free, fallback), self.held)

    def fit(self, data: FittedSample, null: Estimate) -> Estimate:
        """Start from the strict fit, with a few students let into the forbidden patterns."""
        values = np.ones(len(self.patterns))
        values[~self.breaks] = null.params.structure_values  # Both lists are in one order.
        start = self.split(values, self.held or 0.02)
        return data.estimator.fit(self, start, null.params.item_values, TOLERANCE, 600)

    def share(self, estimate: Estimate) -> float:
        """The share of students in forbidden patterns."""
        return float(estimate.params.structure_values[self.breaks].sum())


def _strict_fit(data: FittedSample) -> Estimate:
    params, structure = data.params, Unstructured(data.params.structure.dag)
    start = 0.98 * params.structure.proportions(params.structure_values) + 0.02 * structure.start()
    items = 0.98 * params.item_values + 0.02 * params.measurement.spread(0.2, 0.8)
    return data.estimator.fit(structure, start, items, TOLERANCE, 600)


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
    as_large = sum((draw >= observed - 0.02 for draw in draws), np.zeros(len(observed)))
    return _Tests(null, looser, observed, (1 + as_large) / (1 + n_boot))


def check_draws(n_boot: int, level: float) -> None:
    """Refuse too few simulations for a test at this level."""
    check_level(level)
    if 1 / (check_count(n_boot, "n_boot") + 1) >= level:
        raise InputError(
            f"With n_boot={n_boot} no test can reject at level {level}. "
            f"Use at least {int(1 / level)}."
        )


def _relearned(data: FittedSample, seed: int) -> Bools:
    method = "two-step" if data.settings.method == "two-step" else "search"
    return learn_hierarchy(data.resampled(seed).estimator, method, seed, 1, silent).dag.reach


def _without(dag: Dag, edges: Sequence[tuple[int, int]]) -> Dag:
    kept = dag.edges.copy()
    for edge in edges:
        kept[edge] = False
    return dag.with_edges(kept)


def _few_exceptions(
    data: FittedSample, null: Estimate, edge: tuple[int, int], level: float
) -> bool:
    """Whether a profile likelihood test shows the share of exceptions to be below "few"."""
    strict = null.params.structure.dag
    rival = _Loosened(_without(strict, [edge]), strict)
    loose = rival.fit(data, null)
    prerequisite, dependent = (loose.params.structure_values @ rival.patterns)[list(edge)]
    few = min(FEW_RELATIVE * (1 - prerequisite) * dependent, FEW_ABSOLUTE)
    if rival.share(loose) >= few:
        return False
    held = _Loosened(rival.dag, strict, few).fit(data, null)
    drop = max(loose.log_likelihood, null.log_likelihood) - held.log_likelihood
    return 2 * drop / data.answers.design_effect > NormalDist().inv_cdf(1 - level) ** 2


def _statuses(
    data: FittedSample, tests: _Tests, edges: list[tuple[int, int]], level: float
) -> list[str]:
    """Support is judged without the contradicted edges, which could hide exceptions to others."""
    dag, null = data.params.structure.dag, tests.null
    rejected = [edge for edge, p in zip(edges, tests.p_values, strict=True) if p < level]
    with one_blas_thread():
        if 0 < len(rejected) < len(edges):
            null = _Loosened(_without(dag, rejected), dag).fit(data, null)
        few = [edge not in rejected and _few_exceptions(data, null, edge, level) for edge in edges]
    return [
        "contradicted" if edge in rejected else "supported" if shown else "inconclusive"
        for edge, shown in zip(edges, few, strict=True)
    ]


def edge_evidence(
    fit: Fit,
    seed: int = 0,
    *,
    n_boot: int = 99,
    n_resamples: int = 30,
    level: float = 0.05,
    n_jobs: int = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Weigh the evidence for each edge of a fit, learned or given.

    Returns
    -------
    DataFrame
        One row an edge: ``prerequisite``, ``dependent``, ``status``, and

        ``exceptions``
            the share of students with the dependent skill but not the prerequisite, once the
            edge is removed;
        ``statistic``, ``p_value``
            the likelihood-ratio test that this share is 0, by `n_boot` simulations;
        ``stability``
            the share of `n_resamples` bootstrap samples whose learned hierarchy has the
            prerequisite before the dependent, directly or not.

        The status is "untestable" if the design cannot show an exception, "contradicted" if the
        test rejects at `level`, "supported" if exceptions are shown to be few (under 5% of the
        students and under a quarter of what independent skills would give), and otherwise
        "inconclusive".
    """
    check_draws(n_boot, level)
    resamples = seeds(seed, check_count(n_resamples, "n_resamples", 0), stream=1)
    data, progress = FittedSample.of(check_fit(fit, "Edge evidence")), progress or silent
    dag = data.params.structure.dag
    edges = [(dag.labels.index(a), dag.labels.index(b)) for a, b in dag.pairs()]
    hidden = untestable_edges(data.params.measurement, dag, data.estimator.sample.together)
    testable = [edge for edge in edges if not hidden[edge]]
    rivals = [_Loosened(_without(dag, [edge]), dag) for edge in testable]
    tests = _bootstrap_tests(data, rivals, n_boot, seed, n_jobs, progress)
    shares = [rival.share(loose) for rival, loose in zip(rivals, tests.looser, strict=True)]
    columns = _statuses(data, tests, testable, level), shares, tests.statistics, tests.p_values
    found = dict(zip(testable, zip(*columns, strict=True), strict=True))
    table = pd.DataFrame(
        [found.get(edge, ("untestable", np.nan, np.nan, np.nan)) for edge in edges],
        columns=["status", "exceptions", "statistic", "p_value"],
    )
    graphs = run_all(
        partial(_relearned, data), resamples if edges else [], n_jobs, progress, "Resampling"
    )
    table["stability"] = [
        np.mean([g[edge] for g in graphs]) if graphs else np.nan for edge in edges
    ]
    for end, column in enumerate(("prerequisite", "dependent")):
        table.insert(end, column, label_index(dag.labels[edge[end]] for edge in edges))
    return table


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

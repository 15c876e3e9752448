"""The test of a hierarchy as a whole: that no student has a pattern which it forbids.

It compares unstructured models, so it does not assume that skills are otherwise independent.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lcbn_graph.data.arguments import Seed, check_count, check_jobs, check_level, check_seed
from lcbn_graph.data.labels import Bools
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.em.item_mstep import NEUTRAL
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.structure import Unstructured
from lcbn_graph.thresholds import LEVEL

RULE = StoppingRule(2e-3, 600)
"""Test statistics are differences of fits, and small ones matter."""
TIE = 0.02
"""Statistics this close are equal, up to `RULE`."""
RESTART = 0.02
"""The share of students that a refit starts with in patterns that were empty or forbidden."""


def _statistic(data: FittedSample) -> tuple[float, Estimate, float]:
    """The likelihood ratio, the fit under the hierarchy, and the share of students who violate it
    in the saturated fit."""
    params = data.params
    dag = data.params.structure.dag
    strict = Unstructured(dag)
    saturated = Unstructured(Dag.empty(dag.labels))
    permitted = _permitted(saturated.patterns, dag)
    shares = params.proportions[_permitted(params.structure.patterns, dag)]
    start = (1 - RESTART) * shares / shares.sum() + RESTART * strict.start()
    items = (1 - RESTART) * params.item_values + RESTART * params.measurement.from_extremes(
        *NEUTRAL
    )
    null = data.fitter.fit(strict, start, items, rule=RULE)
    start = np.full(len(permitted), RESTART / (~permitted).sum())
    start[permitted] = (1 - RESTART) * null.params.structure_values  # Both lists are in one order.
    free = data.fitter.fit(saturated, start, null.params.item_values, rule=RULE)
    ratio = 2 * max(free.log_likelihood - null.log_likelihood, 0)
    return ratio, null, float(free.params.structure_values[~permitted].sum())


def _permitted(patterns: Bools, dag: Dag) -> Bools:
    return ~np.logical_or.reduce(patterns & ~dag.open_gates(patterns), axis=1)


def _simulated_statistic(data: FittedSample, seed: int) -> float:
    return _statistic(data.simulated(seed))[0]


def check_draws(n_boot: int, level: float) -> None:
    """Refuse too few simulations for a test at this level."""
    check_level(level)
    if 1 / (check_count(n_boot, "n_boot") + 1) >= level:
        raise InputError(
            f"With n_boot={n_boot} no test can reject at level {level}. "
            f"Use at least {int(1 / level)}."
        )


@dataclass(frozen=True)
class HierarchyTest:
    """A test of all of a hierarchy's prerequisites at once, against the saturated model.

    Attributes
    ----------
    statistic, p_value
        The likelihood-ratio statistic, and its p-value by parametric bootstrap.
    exceptions
        The share of students in forbidden patterns, once those are allowed.
    rejected
        Whether the p-value is under the level.
    """

    statistic: float
    p_value: float
    exceptions: float
    rejected: bool


def hierarchy_test(
    fit: Fit,
    seed: Seed = 0,
    *,
    n_boot: int = 99,
    level: float = LEVEL,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> HierarchyTest:
    """Test that no student has a pattern that the hierarchy forbids, by parametric bootstrap.

    This is a test of perfect strictness, so with many students a slight leak rejects it. Failing to
    reject does not support the hierarchy. `edge_evidence` says how strong each edge is.

    Parameters
    ----------
    fit
        The result of `lg.fit`.
    seed, n_jobs, progress
        As in `fit`.
    n_boot
        The number of simulated samples.
    level
        The significance level.

    Returns
    -------
    HierarchyTest
        The statistic, its p-value and the share of students in forbidden patterns.

    Raises
    ------
    InputError
        If the graph has no prerequisites, or `n_boot` is too small to reject at `level`.

    References
    ----------
    Templin, J. and Bradshaw, L. (2014). Hierarchical diagnostic classification models.
    Psychometrika, 79, 317-339.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.hierarchy_test(fit, n_boot=20).rejected
    False
    """
    check_draws(n_boot, level)
    seed = check_seed(seed)
    n_jobs = check_jobs(n_jobs)
    data = FittedSample.of(check_fit(fit, "A test of the hierarchy", follows_rules=True))
    dag = data.params.structure.dag
    if not dag.edges.any():
        raise InputError("The hierarchy has no edges, so it forbids nothing that could be tested.")
    with one_blas_thread():
        statistic, null, share = _statistic(data)
        # Free proportions take in an ability on skills, but not one on answers.
        on_answers = data.params.item_slopes is not None
        strict = workings_of(fit).baselines.with_ability if on_answers else null
    # The null lies on the boundary, so its distribution is simulated, not taken as chi-square.
    job = partial(_simulated_statistic, replace(data, params=strict.params))
    draws = run_all(job, seeds(seed, n_boot), n_jobs, progress or silent, "Bootstrap tests")
    p_value = (1 + sum(draw >= statistic - TIE for draw in draws)) / (1 + n_boot)
    return HierarchyTest(statistic, p_value, share, p_value < level)

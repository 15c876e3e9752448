"""What each edge of a fit is worth, and why."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import check_count, check_level
from lcbn_graph.data.labels import Bools, Floats, label_index
from lcbn_graph.diagnostics.edges.local import FEWEST_ITEMS, local_evidence, weighs_locally
from lcbn_graph.diagnostics.edges.support import edge_losses
from lcbn_graph.diagnostics.edges.violations import (
    UNTESTED,
    Exceptions,
    check_draws,
    edge_exceptions,
)
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.estimation.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.graph_learning import learn
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.model.testability import untestable_edges

LEAST_SUPPORT = 3.0
"""The log-likelihood that an edge must be worth: its graph is 20 times as likely as the next."""
COLUMNS = ["status", "exceptions", "statistic", "p_value", "stability", "support", "reason"]


def _relearned(data: FittedSample, seed: int) -> Bools:
    settings = data.settings
    if settings.method is None and settings.ability == "none":  # Learn as a user would by default.
        settings = replace(settings, ability="auto")
    return learn(data.resampled(seed).fitter, settings).dag.reach


def _verdict(found: Exceptions, losses: Floats, comparison: Baselines) -> tuple[str, str]:
    """The status of a testable edge, and the reason."""
    if found.rejected:
        return "contradicted", (
            f"About {found.share:.1%} of students have the later skill without the earlier one."
        )
    if not comparison.skills_add:
        return "inconclusive", (
            "The skills add nothing beyond one continuous ability, so the edge only says which "
            "skill is easier."
        )
    if not comparison.skills_differ:
        return "inconclusive", (
            "Beside general ability, a single skill fits as well as these separate ones, so their "
            "order cannot be told."
        )
    if np.isnan(losses).any():
        return "inconclusive", (
            f"In a model of this size an edge is weighed only if each of its skills has "
            f"{FEWEST_ITEMS} items or more."
        )
    if losses.min() <= LEAST_SUPPORT:
        change = "without it" if losses[0] <= losses[1] else "with its ends swapped"
        how = "better" if losses.min() < -LEAST_SUPPORT else "about as well"
        return (
            "inconclusive",
            f"Once general ability is allowed for, the graph fits {how} {change}.",
        )
    if not found.few:
        return "inconclusive", (
            "It holds beyond general ability, but there are too few students to show that "
            "exceptions are rare."
        )
    return "supported", (
        "It holds beyond general ability, and few students have the later skill without the "
        "earlier one."
    )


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

    ``n_boot=0, n_resamples=0`` is the quick form, which ``lcbn fit`` always runs.

    Returns
    -------
    DataFrame
        One row an edge: ``prerequisite``, ``dependent``, ``status``, and

        ``exceptions``
            the share of students with the dependent skill but not the prerequisite, once the
            edge is removed;
        ``statistic``, ``p_value``
            the likelihood-ratio test that this share is 0, by `n_boot` simulations, or without
            any by its large-sample distribution;
        ``stability``
            the share of `n_resamples` bootstrap samples whose learned hierarchy has the
            prerequisite before the dependent, directly or not;
        ``support``
            the log-likelihood lost by the better of dropping the edge and swapping its ends,
            with a general ability acting on skills and answers;
        ``reason``
            why it has its status, in words.

        The status is "assumed" if the edge was required, "untestable" if the design cannot show
        an exception, and "contradicted" if the test rejects at `level` (in the quick form, for all
        edges together). It is "supported" if the
        skills add more to one continuous ability than a single skill does, the support is above
        3, and exceptions are shown to be few (under 5% of the students and under a quarter of
        what independent skills would give). Otherwise it is "inconclusive".
    """
    check_level(level)
    if check_count(n_boot, "n_boot", 0):
        check_draws(n_boot, level)
    resamples = seeds(seed, check_count(n_resamples, "n_resamples", 0), stream=1)
    comparison, progress = check_fit(fit, "Edge evidence")._baselines.pilot, progress or silent
    dag, constraints = comparison.params.structure.dag, fit._settings.constraints
    edges = [(dag.labels.index(a), dag.labels.index(b)) for a, b in dag.pairs()]
    hidden = untestable_edges(comparison.params.measurement, dag, fit._fitter.sample.together)
    testable, tests, losses = [edge for edge in edges if not hidden[edge]], {}, {}
    if testable:
        with one_blas_thread():
            if not n_boot and weighs_locally(comparison):
                found, lost = local_evidence(comparison, testable, level, progress)
            else:
                data = FittedSample.of(fit)
                found = edge_exceptions(data, testable, level, n_boot, seed, n_jobs, progress)
                lost = edge_losses(comparison, testable, n_jobs, progress)
        tests = dict(zip(testable, found, strict=True))
        losses = dict(zip(testable, lost, strict=True))
    graphs = []
    if edges and resamples:
        job = partial(_relearned, FittedSample.of(fit))
        graphs = run_all(job, resamples, n_jobs, progress, "Resampling")
    rows, skill = [], first_levels(dag.labels)
    for edge in edges:
        status, reason = "untestable", "No item could show the later skill without the earlier one."
        test, support = tests.get(edge, UNTESTED), np.nan
        if edge in tests:
            status, reason = _verdict(test, losses[edge], fit._baselines.pilot)
            support = losses[edge].min()
        if constraints and constraints.required[edge]:
            against = f" The data speaks against it. {reason}" * (status == "contradicted")
            why = (
                "It joins two levels of one skill"
                if skill[edge[0]] == skill[edge[1]]
                else "It was required"
            )
            status, reason = "assumed", f"{why}, so it is not a finding.{against}"
        stability = np.mean([g[edge] for g in graphs]) if graphs else np.nan
        rows.append((status, test.share, test.statistic, test.p_value, stability, support, reason))
    table = pd.DataFrame(rows, columns=COLUMNS)
    for end, column in enumerate(("prerequisite", "dependent")):
        table.insert(end, column, label_index(dag.labels[edge[end]] for edge in edges))
    return table

"""How strong each prerequisite of a fit is, and what the data shows of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import nan, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Seed, check_count, check_jobs, check_level, check_seed
from lcbn_graph.data.labels import Floats, label_index
from lcbn_graph.diagnostics.plausible import RESAMPLES, weighted_graphs
from lcbn_graph.edges.neighbourhoods import Neighbourhoods, neighbourhood, other_fits, shared_rates
from lcbn_graph.edges.profile import SLOW_CLIMB, Edge, EdgeFits
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.edges.violations import TIE, check_draws
from lcbn_graph.edges.words import strength
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import BetaPrior
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.sandwich import normal_quantile
from lcbn_graph.em.workers import Progress, one_blas_thread, run_all, silent
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.model.event_words import worded
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.thresholds import LEAST_SUPPORT, LEVEL, MAX_LEAK

ENOUGH_EXCEEDANCES = 10
"""A bootstrap test stops once this many draws are as extreme (Besag and Clifford, 1991)."""
MOST_JOBS = 32
"""Edges are tested in at most this many batches, since each job gets a copy of the data."""
SAFE_ROOT = 1.0
SAFE_SUPPORT = 8.0
"""A verdict is checked again unless its root passes by this, and its support is this high."""

Others = Callable[[EMFitter, Estimate], list[tuple[str, EMFitter, Estimate]]]


class EdgeTest(NamedTuple):
    """The figures of one edge. They are NaN if it could not be tested."""

    leak: float = nan
    leak_low: float = nan
    leak_high: float = nan
    exceptions: float = nan
    statistic: float = nan
    p_value: float = nan
    if_dropped: float = nan
    if_swapped: float = nan
    if_no_route: float = nan
    """Only for an edge that some route does without."""
    fails: str = ""
    """How the neighbourhood was fitted again, if that fits as well and overturns the verdict."""

    @property
    def support(self) -> float:
        return min(self.if_dropped, self.if_swapped)


class _Options(NamedTuple):
    max_leak: float = MAX_LEAK
    level: float = LEVEL
    n_boot: int = 0
    n_resamples: int = 0
    seed: int = 0


@dataclass(frozen=True, eq=False)
class _EdgeTester:
    fitter: EMFitter
    params: Parameters
    options: _Options
    rules_in_doubt: bool = False
    rates: BetaPrior | None = None

    def _p_value(self, fits: EdgeFits, edge: Edge) -> float:
        """A leak of 0 lies on the boundary, so half of all samples give a statistic of 0."""
        if (statistic := fits.strictness_statistic()) < TIE:
            return 1.0
        if not (n_boot := self.options.n_boot):
            from scipy.special import ndtr

            return float(ndtr(-sqrt(statistic)))
        rng = np.random.default_rng([self.options.seed, *edge])
        as_large = 0
        for draws in range(1, n_boot + 1):
            as_large += fits.simulated_if_strict(rng).strictness_statistic() >= statistic - TIE
            if as_large == ENOUGH_EXCEEDANCES:
                return as_large / draws
        return (1 + as_large) / (1 + n_boot)

    def _test(self, fits: EdgeFits, edge: Edge, others: Others) -> EdgeTest:
        z = normal_quantile(1 - self.options.level)
        first = fits.free
        rugged = first.n_iter > SLOW_CLIMB
        fits.keep_implied_relations()
        low, high = fits.interval(z, self.options.max_leak, rugged)
        test = EdgeTest(
            fits.estimate,
            low,
            high,
            fits.violations,
            fits.strictness_statistic(),
            self._p_value(fits, edge),
            fits.loss_if_dropped(),
            fits.loss_if_swapped(),
            fits.loss_without_route(),
        )
        max_leak = self.options.max_leak
        supported = high < max_leak and test.support > LEAST_SUPPORT
        if not (supported or low > max_leak):
            return test
        narrowly = abs(fits.signed_root(max_leak)) < z + SAFE_ROOT
        narrowly |= supported and test.support < SAFE_SUPPORT
        if narrowly or rugged or self.rules_in_doubt:
            for how, fitter, other in others(fits.fitter, first):
                if not self._holds(
                    EdgeFits(fitter, other, fits.edge).with_one_leak(), supported, z
                ):
                    return test._replace(fails=how)
        return test

    def _holds(self, fits: EdgeFits, supported: bool, z: float) -> bool:
        """Whether these fits support the edge too, or contradict it too."""
        fits.keep_implied_relations()
        fits.settle((self.options.max_leak,))
        root = fits.signed_root(self.options.max_leak)
        if not supported:
            return root < -z
        return root > z and min(fits.loss_if_dropped(), fits.loss_if_swapped()) > LEAST_SUPPORT

    def __call__(self, edges: list[Edge]) -> list[EdgeTest]:
        neighbourhoods = Neighbourhoods(self.fitter, self.params, self.rates)
        fitted = ((neighbourhoods.of(edge), edge) for edge in edges)
        others = lru_cache(2)(other_fits)
        return [self._test(fits, edge, others) if fits else EdgeTest() for fits, edge in fitted]


def _test_all(
    tester: _EdgeTester, edges: list[Edge], n_jobs: int, progress: Progress
) -> dict[Edge, EdgeTest]:
    """Edges with one neighbourhood go into one batch, where they share its fit."""
    groups: dict[tuple[int, ...], list[Edge]] = {}
    for edge in edges:
        groups.setdefault(
            edge if tester.options.n_boot else neighbourhood(tester.params, edge), []
        ).append(edge)
    batches: list[list[Edge]] = [[] for _ in range(min(len(groups), MOST_JOBS))]
    for i, group in enumerate(groups.values()):
        batches[i % MOST_JOBS] += group
    tests = run_all(tester, batches, n_jobs, progress, "Testing the edges")
    return {
        edge: test
        for batch, results in zip(batches, tests, strict=True)
        for edge, test in zip(batch, results, strict=True)
    }


def _verdict(test: EdgeTest, edge: Edge, max_leak: float, baselines: Baselines) -> tuple[str, str]:
    """The status of a testable edge, and the reason. It leaves aside whether a route is needed."""
    dag = baselines.params.structure.dag
    if np.isnan(test.leak) and edge[1] in dag.rules:
        return "inconclusive", (
            "Its rule cannot be tested here: it names too many skills, or means the same without "
            "this edge, or one of the two skills has too few items of its own."
        )
    if np.isnan(test.leak):
        return "inconclusive", "One of its skills has too few items of its own to judge it."
    words = strength(dag.labels[edge[0]], dag.labels[edge[1]], test.leak, dag.optional[edge])
    overturned = f"it is not when the skills around it are fitted {test.fails}, which fits as well."
    if test.leak_low > max_leak and test.fails:
        return "inconclusive", f"It seems to be contradicted, but {overturned}"
    if test.leak_low > max_leak:
        return "contradicted", f"{words} That is too often for a prerequisite."
    if not baselines.skills_add:
        return "inconclusive", (
            "The skills add nothing beyond one continuous ability, so the edge only says which "
            "skill is easier."
        )
    if not baselines.skills_differ:
        return "inconclusive", (
            "Beside general ability, a single skill fits as well as these separate ones, so their "
            "order cannot be told."
        )
    if test.leak_high >= max_leak:
        return "inconclusive", (
            "There are too few answers to tell how strong it is. Without the earlier skill, "
            f"equally able students master the later one {test.leak_low:.0%} to "
            f"{test.leak_high:.0%} as often."
        )
    if test.support <= LEAST_SUPPORT:
        change = "without it" if test.if_dropped <= test.if_swapped else "with its ends swapped"
        how = "better" if test.support < -LEAST_SUPPORT else "about as well"
        return (
            "inconclusive",
            f"Once general ability is allowed for, the graph fits {how} {change}.",
        )
    if test.fails:
        return "inconclusive", f"It seems to be supported, but {overturned}"
    return "supported", words


def _with_routes(table: pd.DataFrame, dag: Dag, edges: list[Edge], losses: Floats) -> pd.DataFrame:
    """Say of each rule whether it holds, and of each alternative whether it is needed."""
    optional = np.array([dag.optional[edge] for edge in edges])
    table["rule"] = [dag.rule(b).text() if b in dag.rules else None for _, b in edges]
    table["rule_status"] = None
    for k in dag.rules:
        rows = np.array([b == k for _, b in edges])
        found = set(table["status"][rows]) - {"assumed"}
        worst = (s for s in ("contradicted", "inconclusive", "untestable") if s in found)
        table.loc[rows, "rule_status"] = next(worst, "supported")
    table["route_support"] = losses
    needed = pd.Series(losses > LEAST_SUPPORT, dtype="boolean")
    table["route_needed"] = needed.mask(np.isnan(losses))
    idle = optional & (table["status"] == "supported") & ~needed.to_numpy(bool)
    table.loc[idle, "status"] = "inconclusive"
    table.loc[idle, "reason"] = "The data is fitted about as well without the route through it."
    return table


def edge_evidence(
    fit: Fit,
    seed: Seed = 0,
    *,
    n_boot: int = 99,
    n_resamples: int = RESAMPLES,
    level: float = LEVEL,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
    max_leak: float = MAX_LEAK,
) -> pd.DataFrame:
    """Estimate how strong each prerequisite of a fit is, and weigh the evidence for it.

    An edge's *leak* is how often a student without the prerequisite masters the skill, relative to
    an equally able student with it: 0 for a strict prerequisite, and 1 for none. The skills around
    each edge are refitted with a leak on every edge, and with an ability on skills and answers, so
    the figures do not depend on the fit's own structure or ability. Where a skill has a single
    item, as an event has, the ability acts on skills alone and the error rates stay tied.

    Parameters
    ----------
    fit
        The result of `lg.fit`, with a learned or a given hierarchy.
    seed
        For the simulations and the resamples.
    n_boot
        The most simulations for each ``p_value``. With 0 it comes from the large-sample
        distribution. No status depends on it.
    n_resamples
        Bootstrap samples for ``stability``. ``n_boot=0, n_resamples=0`` is the quick form, which
        ``lcbn fit`` always runs.
    level
        One minus the coverage of the leak's interval.
    n_jobs
        Workers. They do not change the result.
    progress
        Called with a stage's name, its steps done, and its steps in all.
    max_leak
        The largest leak at which an edge still counts as a prerequisite.

    Returns
    -------
    DataFrame
        One row an edge: ``prerequisite``, ``dependent``, ``status``, and

        ``leak``, ``leak_low``, ``leak_high``
            the leak and its profile likelihood interval;
        ``exceptions``
            the share of all students who have the dependent skill but not the prerequisite;
        ``statistic``, ``p_value``
            the likelihood-ratio test of perfect strictness, that is, of a leak of 0;
        ``stability``
            the relation's share in `plausible_hierarchies`, which relearns the graph on resamples;
        ``support``
            the log-likelihood lost by the better of dropping the edge and swapping its ends;
        ``reason``
            why it has its status, in words;
        ``tested``
            False where no test is possible, as with one free item at an end. The figures are
            then NaN, and more students would not help.

        A graph with rules adds ``rule``, the dependent's rule, and ``rule_status``, which is
        "supported" if it holds at each of its edges. An edge that only some routes need is judged
        among the students without any other route. Its ``route_support`` is the log-likelihood
        lost without the routes through it, if a leak may take their place, and ``route_needed``
        says whether that is above 3. Otherwise the edge is not supported.

        The status is "assumed" if the edge was required, "untestable" if the design cannot show
        an exception, and "contradicted" if the interval lies above `max_leak`. It is "supported"
        if the interval lies below `max_leak`, the support is above 3, and the skills add more to
        one continuous ability than a single skill does. Otherwise it is "inconclusive". So it
        is if a narrow verdict does not hold from another start, or under other rules for the items
        that fit as well.

    Raises
    ------
    InputError
        If the fit's edges are not prerequisites, or an option is out of range.

    References
    ----------
    Besag, J. and Clifford, P. (1991). Sequential Monte Carlo p-values. Biometrika, 78, 301-304.

    Examples
    --------
    >>> import networkx as nx
    >>> import lcbn_graph as lg
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 5, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(nx.DiGraph([("add", "multiply")]), q, t=0.6)
    >>> fit = lg.fit(truth.simulate(1000).responses, q)
    >>> edge_evidence(fit, n_boot=0, n_resamples=0)["status"].tolist()
    ['supported']
    """
    check_level(level)
    check_level(max_leak, "max_leak")
    if check_count(n_boot, "n_boot", 0):
        check_draws(n_boot, level)
    check_count(n_resamples, "n_resamples", 0)
    options = _Options(max_leak, level, n_boot, n_resamples, check_seed(seed))
    return _evidence(fit, options, check_jobs(n_jobs), progress or silent)


def _evidence(fit: Fit, options: _Options, n_jobs: int, progress: Progress) -> pd.DataFrame:
    baselines = workings_of(check_fit(fit, "Edge evidence", follows_rules=True)).baselines.pilot
    dag = baselines.params.structure.dag
    constraints = workings_of(fit).settings.constraints
    edges = dag.edge_list()
    hidden = untestable_edges(
        baselines.params.measurement, dag, workings_of(fit).fitter.sample.together
    )
    rows = []
    skill = first_levels(dag.labels)
    tests = {}
    shares = np.full(dag.edges.shape, nan)
    with one_blas_thread():
        if testable := [(a, b) for a, b in edges if not hidden[a, b] and skill[a] != skill[b]]:
            workings = workings_of(fit)
            in_doubt = workings.better_rules is not None
            params = baselines.with_ability.params
            fitter = workings.fitter if params.measurement.tied.any() else workings.fitter.freed()
            rates = shared_rates(baselines.fitter, params)
            tester = _EdgeTester(fitter, params, options, in_doubt, rates)
            tests = _test_all(tester, testable, n_jobs, progress)
        if edges and options.n_resamples:
            graphs = weighted_graphs(fit, options.n_resamples, options.seed, n_jobs, progress)
            shares = graphs.relations
        for a, b in edges:
            test = tests.get((a, b), EdgeTest())
            status = "untestable"
            reason = "No item could show the later skill without the earlier one."
            if (a, b) in tests:
                status, reason = _verdict(test, (a, b), options.max_leak, baselines)
            if constraints and constraints.required[a, b]:
                why = (
                    "It joins two levels of one skill"
                    if skill[a] == skill[b]
                    else "It was required"
                )
                against = (
                    f" The data speaks against it. {reason}" if status == "contradicted" else ""
                )
                status = "assumed"
                reason = f"{why}, so it is not a finding.{against}"
            reason = worded(reason, baselines.params.measurement)
            strictness = test.exceptions, test.statistic, test.p_value
            rows.append((status, *strictness, shares[a, b], test.support, reason, *test[:3]))
    columns = ["status", "exceptions", "statistic", "p_value", "stability", "support", "reason"]
    table = pd.DataFrame(rows, columns=[*columns, *EdgeTest._fields[:3]])
    table["tested"] = table["leak"].notna()
    for end, column in enumerate(("prerequisite", "dependent")):
        table.insert(end, column, label_index(dag.labels[edge[end]] for edge in edges))
    if not dag.rules:
        return table
    losses = np.array([tests.get(edge, EdgeTest()).if_no_route for edge in edges])
    return _with_routes(table, dag, edges, losses)

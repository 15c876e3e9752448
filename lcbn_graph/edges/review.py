"""Where the data disagrees with a given hierarchy."""

from dataclasses import dataclass, replace

import networkx as nx
import pandas as pd

from lcbn_graph.data.arguments import check_jobs
from lcbn_graph.data.display import ShownByField
from lcbn_graph.data.labels import Bools, label_index
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import first_ability
from lcbn_graph.em.item_mstep import NEUTRAL
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.workers import Progress, one_blas_thread, silent
from lcbn_graph.errors import Finding, OneAbilityWarning
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.leaky import CommonLeak
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.hierarchy import search_hierarchy
from lcbn_graph.search.revision import (
    Change,
    changed,
    changes_between,
    is_new,
    least_gain,
    revision_cost,
)

RULE = StoppingRule(0.05, 300)
"""A hundredth of what a change must gain."""


@dataclass(frozen=True, eq=False)
class EdgeSuggestions(ShownByField):
    """Edges that the data would draw differently, from `suggest_edges`.

    Attributes
    ----------
    changes
        Largest gain first: the ``change`` ("add", "drop" or "reverse"), the ``prerequisite`` and
        ``dependent`` of the edge as given or as added, and the ``gain`` in log-likelihood.
    hierarchy
        The graph with every change made.
    """

    changes: pd.DataFrame
    hierarchy: nx.DiGraph


class _Changes:
    """Weighs changes with ability on skills and answers, and a common leak if the edges have one.

    Under a wrong graph that ability can stand in for a skill, and EM does not find its way back.
    So a revised graph is fitted afresh too, and each graph counts with the best of its fits.
    """

    def __init__(
        self, baselines: Baselines, constraints: Constraints, leaky: bool, progress: Progress
    ) -> None:
        self.fitter = baselines.fitter
        self.constraints = constraints
        self.progress = progress
        self.family = CommonLeak if leaky else Conjunctive
        base = baselines.with_ability
        self.given: Dag = base.params.structure.dag
        self.best: dict[bytes, Estimate] = {}
        self.refit(self.given.reach, base.point)

    def refit(self, reach: Bools, start: Point) -> Estimate:
        """Fit from one more start, and return the graph's best fit so far."""
        self.progress("Testing the changes", len(self.best), None)
        structure = self.family(self.given.with_edges(reach))
        key = reach.tobytes()
        t = off_bounds(start.structure[: len(reach)])
        start = start._replace(structure=structure.with_t(structure.start(), t))
        found = self.fitter.fit(structure, *start, rule=RULE)
        if key not in self.best or found.log_likelihood > self.best[key].log_likelihood:
            self.best[key] = found
        return self.best[key]

    def fit(self, reach: Bools) -> Estimate:
        """The best fit of a graph that is the given one, or stands for a whole revision."""
        if reach.tobytes() in self.best:
            return self.best[reach.tobytes()]
        base = self.best[self.given.reach.tobytes()].point
        measurement = self.fitter.measurement
        assert base.ability
        ability = first_ability("answers", measurement, base.ability.n_nodes)
        self.refit(reach, Point(base.structure, measurement.from_extremes(*NEUTRAL), ability))
        return self.refit(reach, base)

    def without(self, reach: Bools, change: Change) -> Bools:
        """The graph with one change taken back; or the given one, if the others rest on it."""
        others = [other for other in changes_between(self.given, reach) if other != change]
        undone = changed(self.given, others)
        allowed = undone is not None and self.constraints.allow(undone)
        return undone if undone is not None and allowed else self.given.reach

    def gains(self, reach: Bools) -> dict[Change, float]:
        """What each change gains, with the others made."""
        whole = self.fit(reach)
        gains = {}
        for change in changes_between(self.given, reach):
            undone = self.refit(self.without(reach, change), whole.point)
            gain = whole.log_likelihood - undone.log_likelihood
            gains[change] = gain / self.fitter.sample.design_effect
        return gains

    def clear_part(self, reach: Bools) -> tuple[Bools, dict[Change, float]]:
        """Take back the weakest change for as long as one is not clear."""
        while True:
            gains = self.gains(reach)
            new = {change: gain for change, gain in gains.items() if is_new(change, self.given)}
            if not new or min(new.values()) > least_gain(len(reach)):
                return reach, gains
            reach = self.without(reach, min(new, key=new.__getitem__))


def suggest_edges(
    fit: Fit, *, n_jobs: int | None = 1, progress: Progress | None = None
) -> EdgeSuggestions:
    """Suggest edges to add to a fit's graph, to drop or to reverse, where the data is clear.

    A change must gain 5 in log-likelihood, and more among many skills, with a general ability
    acting on skills and answers. Otherwise the given edge stays, also if it leaks a little. The
    fit's constraints hold. When a dropped edge had implied a relation that should stay, that is
    listed as added, whatever its gain.

    Parameters
    ----------
    fit
        The result of `lg.fit`, usually with an experts' graph.
    n_jobs, progress
        As in `fit`.

    Returns
    -------
    EdgeSuggestions
        The changes and the revised graph. An edge that stays may still lack evidence; see
        `edge_evidence`.

    Raises
    ------
    InputError
        If the fit's edges are not prerequisites.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 5, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(2000).responses, q, nx.DiGraph())
    >>> list(lg.suggest_edges(fit).hierarchy.edges)
    [('add', 'multiply')]
    """
    n_jobs = check_jobs(n_jobs)
    baselines = workings_of(check_fit(fit, "A review of the edges")).baselines.pilot
    progress = progress or silent
    given = baselines.params.structure.dag
    constraints = workings_of(fit).settings.constraints or Constraints.none(len(given))
    reach = given.reach
    penalty = workings_of(fit).settings.penalty_on(given.labels)
    gains: dict[Change, float] = {}
    with one_blas_thread():
        if len(given) > 1:
            fitter = replace(baselines.fitter, n_jobs=n_jobs)
            cost = revision_cost(given)
            found = search_hierarchy(
                fitter,
                "skills",
                constraints,
                baselines.seed,
                progress,
                reach,
                cost,
                penalty=penalty,
            )
            changes = _Changes(baselines, constraints, found.leaky is not None, progress)
            reach, gains = changes.clear_part(found.dag.reach)
            if penalty and not penalty.allows(reach):  # Only the whole revision was allowed.
                reach = given.reach
                gains = {}
            if not replace(baselines, params=changes.fit(reach).params).skills_differ:
                reach = given.reach
                gains = {}
                text = (
                    "The data does not tell these skills apart from one general ability, so it "
                    "can neither confirm nor correct the graph. No change is suggested."
                )
                Finding("one_ability", text, OneAbilityWarning).warn(stacklevel=2)
    ranked = sorted(gains, key=lambda change: -round(gains[change], 3))
    table = pd.DataFrame(
        {
            "change": pd.Series([change.kind for change in ranked], dtype=object),
            "prerequisite": label_index(given.labels[change.prerequisite] for change in ranked),
            "dependent": label_index(given.labels[change.dependent] for change in ranked),
            "gain": pd.Series([gains[change] for change in ranked], dtype=float),
        }
    )
    hierarchy = nx.DiGraph()
    hierarchy.add_nodes_from(fit.hierarchy)
    hierarchy.add_edges_from(given.with_edges(reduction(reach)).pairs())
    return EdgeSuggestions(table, hierarchy)

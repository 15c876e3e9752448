"""Where the data disagrees with a given hierarchy."""

import warnings
from dataclasses import dataclass, replace

import networkx as nx
import pandas as pd

from lcbn_graph.data.labels import Bools, label_index
from lcbn_graph.errors import OneAbilityWarning
from lcbn_graph.estimation.counts import Point
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.fitter import first_ability
from lcbn_graph.estimation.item_mstep import NEUTRAL
from lcbn_graph.estimation.workers import Progress, check_jobs, one_blas_thread, silent
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.learning.constraints import Constraints
from lcbn_graph.learning.messages.curriculum import learn_by_messages, searches_by_messages
from lcbn_graph.learning.messages.moves import Guidance
from lcbn_graph.learning.revision import (
    Change,
    Revision,
    changed,
    changes_between,
    is_new,
    least_gain,
)
from lcbn_graph.learning.table.ability_search import SEARCH_NODES
from lcbn_graph.learning.table.search import REFIT_RULE, SearchSpace
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.scale import off_bounds

RULE = StoppingRule(0.05, 300)
"""A hundredth of what a change must gain."""
RELATION_COST = 0.25
"""In the search by messages, for each relation that differs. It only breaks ties in favour of the
given graph, since one edge can imply hundreds of relations and every change is weighed after."""


@dataclass(frozen=True, eq=False)
class EdgeSuggestions:
    """Edges that the data would draw differently."""

    changes: pd.DataFrame
    """Largest gain first: the ``change`` ("add", "drop" or "reverse"), the ``prerequisite`` and
    ``dependent`` of the edge as given or as added, and the ``gain`` in log-likelihood."""
    hierarchy: nx.DiGraph
    """The graph with every change made."""


def _proposal(comparison: Baselines, space: SearchSpace) -> Bools:
    """The relations that a search from the fit's graph ends on, with ability on skills."""
    fitter, given, known = (
        comparison.fitter,
        comparison.params.structure.dag,
        space.constraints,
    )
    if searches_by_messages(fitter):
        guidance = Guidance(known.required, known.forbidden, given.reach, RELATION_COST)
        return learn_by_messages(
            fitter, "skills", comparison.seed, guidance, space.progress
        ).dag.reach
    fitter = replace(fitter, engine="table")
    ability = first_ability("skills", fitter.measurement, SEARCH_NODES)
    base = fitter.fit(Conjunctive(given), None, None, ability, rule=REFIT_RULE)
    search = Revision(fitter, base, space)
    search.run([given.reach], base)
    return search.ranked()[0].reach


class _Scales:
    """Weighs changes with ability on skills and answers.

    Under a wrong graph that ability can stand in for a skill, and EM does not find its way back.
    So a revised graph is fitted afresh too, and each graph counts with the best of its fits.
    """

    def __init__(self, comparison: Baselines, space: SearchSpace) -> None:
        self.fitter, self.space, base = comparison.fitter, space, comparison.with_ability
        self.given: Dag = base.params.structure.dag
        self.best = {self.given.reach.tobytes(): base}

    def refit(self, reach: Bools, start: Point) -> Estimate:
        """Fit from one more start, and return the graph's best fit so far."""
        self.space.progress("Weighing the changes", len(self.best), None)
        structure, key = Conjunctive(self.given.with_edges(reach)), reach.tobytes()
        start = start._replace(structure=off_bounds(start.structure))
        found = self.fitter.fit(structure, *start, rule=RULE)
        if key not in self.best or found.log_likelihood > self.best[key].log_likelihood:
            self.best[key] = found
        return self.best[key]

    def fit(self, reach: Bools) -> Estimate:
        """The best fit of a graph that is the given one, or stands for a whole revision."""
        if reach.tobytes() in self.best:
            return self.best[reach.tobytes()]
        base, measurement = self.best[self.given.reach.tobytes()].point, self.fitter.measurement
        assert base.ability
        ability = first_ability("answers", measurement, base.ability.n_nodes)
        self.refit(reach, Point(base.structure, measurement.from_extremes(*NEUTRAL), ability))
        return self.refit(reach, base)

    def without(self, reach: Bools, change: Change) -> Bools:
        """The graph with one change taken back; or the given one, if the others rest on it."""
        others = [own for own in changes_between(self.given, reach) if own != change]
        undone = changed(self.given, others)
        allowed = undone is not None and self.space.constraints.allow(undone)
        return undone if undone is not None and allowed else self.given.reach

    def gains(self, reach: Bools) -> dict[Change, float]:
        """What each change gains, with the others made."""
        whole, gains = self.fit(reach), {}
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
    fit: Fit, *, n_jobs: int = 1, progress: Progress | None = None
) -> EdgeSuggestions:
    """Suggest edges to add to a fit's graph, to drop or to reverse, where the data is clear.

    A change must gain 5 in log-likelihood, and more among many skills, with a general ability
    acting on skills and answers. Otherwise the given edge stays. Constraints of the fit hold. When
    a dropped edge had implied a relation that should stay, that is listed as added, whatever its
    gain.
    """
    check_jobs(n_jobs)
    comparison = check_fit(fit, "A review of the edges")._baselines.pilot
    given = comparison.params.structure.dag
    constraints = fit._settings.constraints or Constraints.none(len(given))
    space = SearchSpace(constraints, n_jobs, progress or silent)
    reach = given.reach
    gains: dict[Change, float] = {}
    with one_blas_thread():
        if len(given) > 1:
            scales = _Scales(comparison, space)
            reach, gains = scales.clear_part(_proposal(comparison, space))
            revised = replace(comparison, params=scales.fit(reach).params)
            if not revised.skills_differ:
                reach, gains = given.reach, {}
                message = (
                    "The data does not tell these skills apart from one general ability, so it "
                    "can neither confirm nor correct the graph. No change is suggested."
                )
                warnings.warn(message, OneAbilityWarning, stacklevel=2)
    ranked = sorted(gains, key=lambda change: -round(gains[change], 3))
    changes = pd.DataFrame(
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
    return EdgeSuggestions(changes, hierarchy)

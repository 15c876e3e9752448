"""The stages of a search: strict graphs without and with an ability, and then leaky ones."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.edges.profile import MAX_LEAK, Neighbourhoods
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import first_ability
from lcbn_graph.em.item_mstep import NEUTRAL, BetaPrior
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import ITEM_STRENGTH, Prior
from lcbn_graph.em.sample import Sample
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.model.ability import FEWEST_NODES
from lcbn_graph.model.averages import average_t
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.inference.factor_graph import takes_messages
from lcbn_graph.model.leaky import LARGEST_COMMON_LEAK, CommonLeak, common_leak
from lcbn_graph.model.scale import EDGE, off_bounds
from lcbn_graph.search.climbing import (
    BETWEEN_SWEEPS,
    CLEAR_GAIN,
    ONE_UPDATE,
    REFITS,
    Search,
    SearchSpace,
)
from lcbn_graph.search.score import GraphScore, parameter_cost
from lcbn_graph.search.table.neighbours import neighbours

SEARCH_NODES = 15
"""Enough to rank small graphs where ability acts on skills alone. The final fit takes more."""
ITEM_SLOPES_RULE = StoppingRule(0.3, 60)
"""A start needs only slopes of the right size."""
OUT_OF_REACH = 12.0
"""A kind of model that scores this far behind another gets no thorough search."""
PROBE_LEAK, EDGES_TO_PROBE = 0.01, 0.25
"""A large search tries no leaks if its graph has this many edges a skill, and they fit worse with
so slight a leak than with none."""
LEAST_SIGNED_ROOT = 1.0
"""Any two correlated skills gain from a leaky edge. So one that the strict search lacks must have a
leak of its own that the search would allow, and this many standard errors under `MAX_LEAK`."""


def _at_bound(search: Search) -> bool:
    """Whether the best graph's leak is as large as the search allows."""
    params = search.best.estimate.params
    return common_leak(params.structure, params.structure_values) > LARGEST_COMMON_LEAK - EDGE


@dataclass(eq=False)
class Stages:
    """One search for each kind of model, all under one score."""

    score: GraphScore
    space: SearchSpace
    ability: str
    """As the user asked: "none", "skills", "answers" or "auto"."""
    strict: list[Search] = field(default_factory=list)
    """The finished searches whose kind of ability may be returned."""
    starts: list[Bools] = field(default_factory=list)

    @property
    def _kind(self) -> str:
        return "skills" if self.ability == "auto" else self.ability

    @property
    def _leader(self) -> Search:
        return max(self.strict, key=lambda search: search.top_score)

    def pilot(self, reach: Bools, ability: str) -> Estimate:
        """A short fit from neutral values, whose items suggest the score's prior."""
        fitter, measurement = self.score.fitter, self.score.fitter.measurement
        neutral = measurement.from_extremes(*NEUTRAL)
        # Without a prior, the items of a rare skill drift off to describe some commoner group.
        fitter = replace(
            fitter, prior=Prior(BetaPrior(neutral, np.full_like(neutral, ITEM_STRENGTH)))
        )
        structure = Conjunctive(Dag(measurement.attributes, self.space.constraints.impose(reach)))
        fitter = replace(fitter, engine="table") if self.space.by_table else fitter
        first = first_ability(ability, measurement, FEWEST_NODES)
        return fitter.fit(structure, None, None, first, rule=BETWEEN_SWEEPS)

    def _started(self, starts: list[Bools], base: Estimate) -> Search:
        search = Search(self.score, self.space)
        search.examine(list(map(self.space.constraints.impose, starts)), base, REFITS, False)
        if not search.fitted:
            raise LimitError(
                f"Every hierarchy to start from under these constraints has over {search.limit:,} "
                "patterns. Forbid fewer relations, or merge skills."
            )
        return search

    def strict_by_table(self, starts: list[Bools], base: Estimate) -> None:
        """A first search settles the item prior. The others start from its best graphs."""
        self.score, self.starts = self.score.with_prior_from(base), starts
        first = self._started(starts, base)
        first.explore(thoroughly=False)
        self.score = self.score.with_prior_from(first.best.estimate)
        plain = self._started(first.leaders(), first.best.estimate)
        if self.ability in ("none", "auto"):
            self.strict.append(plain)
        if self.ability != "none":
            base = self._with_ability(plain)
            self.strict.append(self._started([*plain.leaders(), *starts], base))
            self.strict[-1].explore(thoroughly=False)

    def _with_ability(self, plain: Search) -> Estimate:
        """The best graph with first slopes. Fitting them on would flatten those that its edges have
        made needless, and no looser graph could then win."""
        fitter, best = replace(plain.fitter, engine="table"), plain.best.estimate
        ability = first_ability(self._kind, fitter.measurement, SEARCH_NODES)
        start = Point(off_bounds(best.point.structure), best.point.items, ability)
        if self._kind == "answers":
            return fitter.fit_with_enough_nodes(best.params.structure, start, ITEM_SLOPES_RULE)
        return fitter.fit(best.params.structure, *start, rule=ONE_UPDATE)

    def _without_ability(self, search: Search) -> Search:
        """Another search, which has so far fitted the best graph without its ability."""
        plain, best = Search(self.score, self.space, search.leaky), search.best
        start = Point(off_bounds(average_t(best.estimate.params)), best.estimate.point.items)
        plain.add(plain.fit(best.reach, best.estimate, start))
        return plain

    def strict_by_messages(self, start: Bools) -> None:
        """Search with any ability, and then without it unless that is hopeless."""
        base = self.pilot(start, self._kind)
        self.score = self.score.with_prior_from(base)
        search = Search(self.score, self.space)
        search.climb(base)
        search.explore(thoroughly=False)
        self.strict.append(search)
        if self.ability == "auto":
            plain = self._without_ability(search)
            if plain.top_score > search.top_score - parameter_cost(self.score.fitter.sample):
                plain.climb(plain.best.estimate)
            self.strict.append(plain)

    def ends_on_the_table(self) -> bool:
        """Whether the best strict graph is so narrow that the table proposes its moves."""
        structure = self._leader.best.estimate.params.structure
        assert isinstance(structure, Conjunctive)
        return self._leader.uses_table(structure)

    def add_starts(self, starts: list[Bools]) -> None:
        """Go on from further graphs, where the table can examine them."""
        search = self._leader
        search.examine(
            list(map(self.space.constraints.impose, starts)), search.best.estimate, REFITS, False
        )

    def again(self, sample: Sample) -> Stages:
        """The strict stages once more on a larger sample, near the graphs found so far."""
        score = replace(self.score, fitter=replace(self.score.fitter, sample=sample))
        stages = Stages(score, self.space, self.ability, starts=self.starts)
        for search in self.strict:
            stages.strict.append(stages._started(search.leaders(), search.best.estimate))
        return stages

    def _shows_no_leak(self, search: Search) -> bool:
        """Whether a large graph's many edges are plainly strict."""
        best = search.best.estimate
        structure = CommonLeak(best.params.structure.dag)
        if len(structure.leak_edges) < EDGES_TO_PROBE * len(structure.dag):
            return False
        values = structure.values_from(best.point.structure, PROBE_LEAK)
        probe = search.fitter.fit(structure, values, *best.point[1:], rule=StoppingRule(max_iter=1))
        return probe.log_likelihood < best.log_likelihood

    def _leaky(self, strict: Search) -> Search | None:
        """Search with a common leak, from the best strict graph. None if the leak adds nothing."""
        search, best = Search(self.score, self.space, leaky=True), strict.best
        fitter = self.score.fitter
        if search.uses_table(CommonLeak(best.estimate.params.structure.dag)) and (
            best.estimate.counts.patterns is not None
        ):
            starts = list(map(self.space.constraints.impose, self.starts))
            graphs = [*strict.leaders(), *neighbours(best.reach), *starts]
            search.examine(graphs, best.estimate, 2, greedy=False)
        elif not takes_messages(fitter.measurement) or (
            not search.is_quick(best.estimate) and self._shows_no_leak(strict)
        ):
            return None
        else:
            search.climb(search.add(search.fit(best.reach, best.estimate)).estimate)
        if search.top_score + parameter_cost(fitter.sample) < best.score + CLEAR_GAIN:
            return None
        search.explore(thoroughly=False)
        if self.ability != "auto" or best.estimate.params.ability:
            return search
        # Strict edges may have hidden an ability that leaky ones need.
        able, best = Search(self.score, self.space, leaky=True), search.best
        first = first_ability("skills", fitter.measurement, SEARCH_NODES)
        able.add(able.fit(best.reach, best.estimate, best.estimate.point._replace(ability=first)))
        if able.is_quick(best.estimate) or able.top_score > search.top_score:
            able.explore(thoroughly=False)
        return max(search, able, key=lambda each: each.top_score)

    def _prune(self, search: Search, trusted: Bools) -> None:
        """Drop the edges beyond `trusted` that may be mere correlation, with the graphs that have
        them."""
        passed = trusted.copy()
        while (doubtful := reduction(search.best.reach) & ~passed).any():
            best, failed = search.best, np.zeros_like(passed)
            neighbourhoods = Neighbourhoods(search.fitter, best.estimate.params)
            for a, b in np.argwhere(doubtful).tolist():
                fits = neighbourhoods.of((a, b))
                shown = fits is not None and fits.estimate <= LARGEST_COMMON_LEAK
                failed[a, b] = not (
                    fits and shown and fits.signed_root(MAX_LEAK) > LEAST_SIGNED_ROOT
                )
            passed |= doubtful & ~failed
            if failed.any():
                search.fitted = {
                    key: candidate
                    for key, candidate in search.fitted.items()
                    if not (candidate.reach & ~(best.reach & ~failed)).any()
                }
                search.add(search.fit(best.reach & ~failed, best.estimate))

    def finish(self) -> Search:
        """Try leaks, look thoroughly in each search that may yet win, and return the winner."""
        leaky = self._leaky(self._leader)
        searches = [*self.strict, *([leaky] if leaky else [])]
        for search in sorted(searches, key=lambda search: -search.top_score):
            lead = max(other.top_score for other in searches) - search.top_score
            if lead < OUT_OF_REACH and not (search.leaky and _at_bound(search)):
                search.explore(thoroughly=True)
        strict = self._leader
        if leaky is None or leaky.top_score <= strict.top_score:
            return strict
        self.starts = [*leaky.leaders(), *self.starts]
        at_bound = _at_bound(leaky)
        self._prune(leaky, self.space.constraints.required if at_bound else strict.best.reach)
        # A leak at its bound shows strong correlations, which mislead the strict search as well.
        searches = [leaky] if at_bound else [strict, leaky]
        if self.ability == "auto" and leaky.best.estimate.params.ability:
            searches.append(self._without_ability(leaky))
        return max(searches, key=lambda search: search.top_score)

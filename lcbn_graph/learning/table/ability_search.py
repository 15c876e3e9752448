"""The search once more, with a general ability; and whether the data wants that ability."""

from dataclasses import replace
from math import log

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.estimation.em import StoppingRule
from lcbn_graph.estimation.fitter import first_ability
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.slopes import STEEPEST
from lcbn_graph.learning.table.neighbours import neighbours
from lcbn_graph.learning.table.search import REFITS, Candidate, Search
from lcbn_graph.model.scale import off_bounds

SEARCH_NODES = 15
"""Enough to rank graphs where ability acts on skills alone. The final fit takes more."""
RELATION_COST = 1.0
"""In log-likelihood. Ability and a prerequisite explain much the same, and a false prerequisite
does more harm than a missed one."""
STRONG_BIC = 6.0
"""An ability is kept on strong evidence only: this lead in BIC (Kass and Raftery, 1995)."""
STEEPENING = 1.25
"""About what one false edge between two common skills takes from the slopes."""
ITEM_SLOPES_RULE = StoppingRule(0.3, 60)
"""A start needs only slopes of the right size."""
ONE_STEP = StoppingRule(max_iter=2)
"""Moves the chances to suit the first slopes. Going on would flatten slopes that the edges of
the first graph have made needless, and no looser graph could then win."""


class AbilitySearch(Search):
    """A search in which each relation must earn its place."""

    looks = ("near", "steep", "wide")

    def look(self, centre: Candidate, way: str) -> None:
        """A false edge flattens the slopes, so looser graphs are also tried at steeper ones."""
        if way != "steep":
            return super().look(centre, way)
        point, params = centre.estimate.point, centre.estimate.params
        assert point.ability
        slopes = np.minimum(point.ability.skill_slopes + STEEPENING, STEEPEST)
        steep = point._replace(ability=replace(point.ability, skill_slopes=slopes))
        base = self.fitter.fit(params.structure, *steep, rule=ONE_STEP)
        looser = [
            reach for reach in neighbours(centre.reach, True) if reach.sum() < centre.reach.sum()
        ]
        self.examine(looser, base, REFITS, True)

    def order_cost(self, reach: Bools) -> float:
        return RELATION_COST * float(reach.sum())

    def lead_over(self, plain: Search) -> float:
        """How far the best graph is ahead of the best without ability, at the other's costs."""
        scores = (
            own.score + self.order_cost(own.reach) - plain.order_cost(own.reach)
            for own in self.fitted.values()
        )
        return max(scores) - plain.top_score


def ability_cost(sample: Sample) -> float:
    """The log-likelihood that ability on skills must gain, by BIC with the mean slope counted."""
    return sample.design_effect * (log(sample.size / sample.design_effect) + STRONG_BIC) / 2


def search_with_ability(plain: Search, starts: list[Bools], kind: str) -> AbilitySearch:
    """Search with ability of this `kind`, from the best graphs of `plain` and from `starts`."""
    search = AbilitySearch(plain.fitter, plain.prior, plain.space)
    fitter, best = search.fitter, plain.ranked()[0].estimate
    structure, ability = (
        best.params.structure,
        first_ability(kind, fitter.measurement, SEARCH_NODES),
    )
    start = best.point._replace(structure=off_bounds(best.point.structure), ability=ability)
    if kind == "answers":
        base = fitter.fit_with_enough_nodes(structure, start, ITEM_SLOPES_RULE)
    else:
        base = fitter.fit(structure, *start, rule=ONE_STEP)
    search.run([*plain.leaders(), *starts], base)
    return search

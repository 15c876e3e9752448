"""Revising a given hierarchy: how two graphs differ, and the search that pays for each change."""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.estimation.em import Estimate
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.graph.dag import Dag, closure, reduction
from lcbn_graph.learning.empirical_bayes import empirical_prior
from lcbn_graph.learning.table.ability_search import AbilitySearch
from lcbn_graph.learning.table.search import SearchSpace


class Change(NamedTuple):
    """An edge to "add" or "drop", or to "reverse" from the way in which it is named."""

    kind: str
    prerequisite: int
    dependent: int


def least_gain(n_skills: int) -> float:
    """What a change must gain in log-likelihood: as if it were the luckiest of all pairs of
    skills, and at least 10 in BIC."""
    return max(5.0, 2 * log(n_skills))


def changes_between(given: Dag, reach: Bools) -> list[Change]:
    """The edits that turn the edges of `given` into a graph whose relations are `reach`."""
    dropped, added = given.edges & ~reach, reduction(reach) & ~given.edges
    kinds = {"drop": dropped & ~added.T, "reverse": dropped & added.T, "add": added & ~dropped.T}
    return [Change(kind, *pair) for kind, at in kinds.items() for pair in np.argwhere(at).tolist()]


def is_new(change: Change, given: Dag) -> bool:
    """False for an added edge that only keeps a relation which a dropped one had implied."""
    return change.kind != "add" or not given.reach[change.prerequisite, change.dependent]


def changed(given: Dag, changes: Iterable[Change]) -> Bools | None:
    """The relations of the graph with `changes` made, or None if it would have a cycle."""
    edges = given.edges.copy()
    for kind, a, b in changes:
        edges[a, b] = kind == "add"
        edges[b, a] |= kind == "reverse"
    reach = closure(edges)
    return None if reach.diagonal().any() else reach


class Revision(AbilitySearch):
    """A search, with ability, in which the graph of `base` stays unless a change pays."""

    def __init__(self, fitter: EMFitter, base: Estimate, space: SearchSpace) -> None:
        super().__init__(fitter, empirical_prior(base), space)
        self.given = base.params.structure.dag

    def order_cost(self, reach: Bools) -> float:
        count = sum(is_new(change, self.given) for change in changes_between(self.given, reach))
        return count * least_gain(len(reach)) * self.fitter.sample.design_effect

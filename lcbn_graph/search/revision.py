"""Revising a given hierarchy: how two graphs differ, and what each change must gain."""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import Dag, closure, reduction
from lcbn_graph.graph.orders import Order
from lcbn_graph.search.score import GraphCost
from lcbn_graph.thresholds import CLEAR_BIC


class Change(NamedTuple):
    """An edge to "add" or "drop", or to "reverse" from the way in which it is named."""

    kind: str
    prerequisite: int
    dependent: int


def least_gain(n_skills: int) -> float:
    """What a change must gain in log-likelihood: as if it were the luckiest of all pairs of
    skills, and at least 10 in BIC."""
    return max(CLEAR_BIC / 2, 2 * log(n_skills))


def changes_between(original: Dag, reach: Bools) -> list[Change]:
    """The edits that turn the edges of `original` into a graph whose relations are `reach`."""
    dropped = original.edges & ~reach
    added = reduction(reach) & ~original.edges
    kinds = {"drop": dropped & ~added.T, "reverse": dropped & added.T, "add": added & ~dropped.T}
    return [Change(kind, *pair) for kind, at in kinds.items() for pair in np.argwhere(at).tolist()]


def is_new(change: Change, original: Dag) -> bool:
    """False for an added edge that only keeps a relation which a dropped one had implied."""
    return change.kind != "add" or not original.reach[change.prerequisite, change.dependent]


def changed(original: Dag, changes: Iterable[Change]) -> Bools | None:
    """The relations of the graph with `changes` made, or None if it would have a cycle."""
    edges = original.edges.copy()
    for kind, a, b in changes:
        edges[a, b] = kind == "add"
        edges[b, a] |= kind == "reverse"
    reach = closure(edges)
    return None if reach.diagonal().any() else reach


def revision_cost(original: Dag) -> GraphCost:
    """The prior of a revision, under which the `original` graph stays unless a change pays."""
    before = Order.of(original.reach)
    price = least_gain(len(original))

    def cost(order: Order) -> float:
        dropped, added = (
            {
                (a, b)
                for b, parents in enumerate(one.parents)
                for a in parents
                if not other.ancestors[b] >> a & 1
            }
            for one, other in ((before, order), (order, before))
        )
        return price * len(dropped | {(b, a) for a, b in added})  # A reversal is one change.

    return cost

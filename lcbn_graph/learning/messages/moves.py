"""Which changes the search by messages may make, and what each must gain."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import log

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.learning.messages.cavities import Proposal
from lcbn_graph.learning.messages.orders import Order, Parents, bit_columns

ANCESTOR_COST, ANCESTOR_POWER = 2.0, 0.75
"""In log-likelihood, a skill pays this times that power of its number of ancestors: a parent deep
in the graph claims more than a root, but its ancestors were settled before. For each parent it
also pays the log of the number of skills, of which that one was the best."""
LEAST_GAIN = 0.5
"""What a change must gain beyond its cost, so that the errors of messages start no circle."""
HOPELESS = 4
"""A change that loses this many times the price of an edge is not looked at."""


@dataclass(frozen=True, eq=False)
class Guidance:
    """What is known before the search. Each matrix says that a row's skill precedes a column's."""

    required: Bools | None = None
    forbidden: Bools | None = None
    start: Bools | None = None
    change_cost: float = 0.0
    """The log-likelihood that each relation costs which differs from `start`."""


class Rules:
    """What a graph may be, and what a change must gain."""

    def __init__(self, guidance: Guidance, n_skills: int, design_effect: float = 1.0) -> None:
        blank = np.zeros((n_skills, n_skills), dtype=bool)
        required, forbidden, start = (
            blank if given is None else given
            for given in (guidance.required, guidance.forbidden, guidance.start)
        )
        self.required, self.forbidden = bit_columns(required), bit_columns(forbidden)
        self.origin, self.change_cost = Order.of(start), guidance.change_cost
        self.design_effect = design_effect
        self.margin = (ANCESTOR_COST + log(n_skills)) * design_effect
        """The price of an edge from a root."""
        self.first = self.origin
        """The start, or else the required relations and as many of its edges as are allowed."""
        if not self.allow(self.first):
            self.first = Order.of(required)
            for a, b in self.origin.pairs():
                if not self.first.ancestors[a] >> b & 1:
                    wider = self.first.changed({b: self.first.parents[b] | {a}})
                    self.first = wider if self.allow(wider) else self.first

    def allow(self, order: Order) -> bool:
        """Whether the graph has every required relation and no forbidden one."""
        columns = zip(order.ancestors, self.required, self.forbidden, strict=True)
        return not any(needed & ~own or own & barred for own, needed, barred in columns)

    def _distance(self, order: Order) -> int:
        pairs = zip(order.ancestors, self.origin.ancestors, strict=True)
        return sum((own ^ given).bit_count() for own, given in pairs)

    def _price(self, order: Order, parents: Parents) -> float:
        ancestors = ANCESTOR_COST * order.implied(parents).bit_count() ** ANCESTOR_POWER
        return self.design_effect * (len(parents) * log(len(order.parents)) + ancestors)

    def cost(self, order: Order, skills: Iterable[int] | None = None) -> float:
        """What a graph pays: for leaving the start if that costs, or else for its relations."""
        if self.change_cost:
            return self.change_cost * self._distance(order)
        skills = range(len(order.parents)) if skills is None else skills
        return sum(self._price(order, order.parents[k]) for k in skills)

    def choose(self, order: Order, proposals: list[Proposal]) -> tuple[Proposal, Order] | None:
        """The best proposal that is allowed and worth its price, with the graph that it makes."""
        best, found = LEAST_GAIN * self.design_effect, None
        for proposal in sorted(proposals, key=lambda own: -own.gain):
            before = proposal.gain + self.cost(order, proposal.parents)
            if not (before > best and proposal.gain > -HOPELESS * self.margin):
                continue
            # Most proposals fail on their own skill's price, which needs no new graph.
            if len(proposal.parents) == 1 and not self.change_cost:
                (parents,) = proposal.parents.values()
                if before - self._price(order, parents) <= best:
                    continue
            changed = order.changed(proposal.parents)
            worth = before - self.cost(changed, proposal.parents)
            if worth > best and self.allow(changed):
                best, found = worth, (proposal, changed)
        return found

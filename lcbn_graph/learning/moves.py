"""Which changes the search by messages may make, and what each must gain."""

from dataclasses import dataclass
from math import log

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.learning.cavities import Proposal
from lcbn_graph.learning.orders import Order, bit_columns

MARGIN = 2.0
"""A new parent must gain this much log-likelihood, plus the log of the number of skills, of which
it was the best."""
KEEP, SIDESTEP = 0.8, 0.2
"""A parent stays while it is worth this part of that margin, and a change that neither tightens
nor loosens must gain that part. Without the gaps the search would go round in circles."""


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
        self.margin = (MARGIN + log(n_skills)) * design_effect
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

    def _price(self, order: Order, proposal: Proposal) -> float:
        """What the change must gain, apart from any cost of leaving the start."""
        if len(proposal.values) > 1:
            a, b = proposal.values
            turned = a in order.children[b]
            return self.margin * (SIDESTEP if turned else -KEEP)
        ((k, parents),) = proposal.parents.items()
        before, after = order.ancestors[k], order.implied(parents)
        if not before & ~after:
            return self.margin
        if not after & ~before:
            return -KEEP * self.margin
        return self.margin * (SIDESTEP + KEEP * (len(parents) - len(order.parents[k])))

    def choose(self, order: Order, proposals: list[Proposal]) -> tuple[Proposal, Order] | None:
        """The best proposal that is allowed and worth its price, with the graph that it makes."""
        # A graph under review keeps every edge that the data does not speak against.
        least = SIDESTEP * self.margin if self.change_cost else -np.inf
        worth = [p.gain - max(self._price(order, p), least) for p in proposals]
        refund = self.change_cost * self._distance(order) if self.change_cost else 0.0
        best, found = 0.0, None
        for i in np.argsort(np.negative(worth), kind="stable"):
            if not worth[i] + refund > best:
                break
            changed = order.changed(proposals[i].parents)
            cost = self.change_cost * self._distance(changed) if self.change_cost else 0.0
            if worth[i] + refund - cost > best and self.allow(changed):
                best, found = worth[i] + refund - cost, (proposals[i], changed)
        return found

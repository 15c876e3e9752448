"""Proposing moves from messages, for skills too many to list their patterns.

In a *sweep*, each skill in turn has its gate taken out and chooses its parents again, and each edge
is set against being dropped or turned round.
"""

from __future__ import annotations

from collections.abc import Iterator, Set
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.graph.orders import Order, Parents, bit_columns
from lcbn_graph.model.inference.item_messages import probability_of
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.messages.cavities import LocalModel, Proposal
from lcbn_graph.search.score import GraphScore

HELD_POWER = 8
"""How steeply the second ranking marks a skill down for the masters who lack it."""
CANDIDATES = 8
"""The skills whose likelihood is worked out as a further parent, out of those that a score test
ranks first."""
MOST_MOVES = 8
"""Changes to one skill's parents at a time."""
LEAST_GAIN = 0.5
"""What a change must gain beyond its cost, so that the errors of messages start no circle."""
HOPELESS_LOSS = 30.0
"""A change that loses this much log-likelihood is not priced."""
DOUBT = 10.0
"""Messages hold the items and each student's ability still, so they can miss this much gain."""


class Move(NamedTuple):
    """Another graph, what it seems to add to the score, and new values for some gates."""

    worth: float
    order: Order
    values: dict[int, Floats]


def score_test(
    mastery: Floats, squares: Floats, weights: Floats, residuals: Floats
) -> tuple[Floats, Floats]:
    """By skill, how its `mastery`, (n_skills, n_students), goes with the students' residuals at a
    gate, and the variance of that score."""
    spread = weights * residuals**2
    means = mastery @ spread / max(spread.sum(), 1e-20)
    variances = np.maximum(squares @ spread - means**2 * spread.sum(), 0)
    return mastery @ (weights * residuals) - means * (weights @ residuals), variances


class Sweep:
    """One pass over the skills and the edges. Unless it `adopts` changes, it only lists them."""

    def __init__(
        self, local: LocalModel, score: GraphScore, constraints: Constraints, adopts: bool = True
    ) -> None:
        self.local = local
        self.graph_cost = score.prior_cost
        self.penalty = score.penalty
        self.adopts = adopts
        self.design_effect = score.fitter.sample.design_effect
        self.required = bit_columns(constraints.required)
        self.forbidden = bit_columns(constraints.forbidden)
        self.constrained = bool(constraints)
        self.cost = self.graph_cost(local.order)
        self.mastery = local.beliefs.mastery
        self.squares = self.mastery**2
        self.promising: list[Move] = []
        """If it adopts none: the moves that may raise the score."""

    def _allows(self, order: Order) -> bool:
        columns = zip(order.ancestors, self.required, self.forbidden, strict=True)
        return not self.constrained or not any(
            needed & ~above or above & barred for above, needed, barred in columns
        )

    def _choose(self, proposals: list[Proposal]) -> Move | None:
        """The best proposal that is allowed and raises the score."""
        moves = []
        for proposal in proposals:
            gain = float(proposal.gain) / self.design_effect
            if gain > -HOPELESS_LOSS or self.penalty:  # A penalty may make up for any loss.
                order = self.local.order.changed(proposal.parents)
                worth = gain + self.cost - self.graph_cost(order)
                if worth > -DOUBT and self._allows(order):
                    moves.append(Move(worth, order, proposal.values))
        if not self.adopts:
            self.promising += moves
            return None
        best = max(moves, key=lambda move: move.worth, default=None)
        if best is None or best.worth <= LEAST_GAIN:
            return None
        self.cost = self.graph_cost(best.order)
        return best

    def _candidates(self, k: int, parents: Parents, t: Floats, ratio: Floats) -> Iterator[int]:
        """Skills whose mastery goes with passing gate `k` more often than the gate expects."""
        order = self.local.order
        weights = self.local.weights
        lift = self.local.opening(parents) * (ratio - 1) * t
        scores, variances = score_test(
            self.mastery, self.squares, weights, lift * (1 - t) / (1 + lift)
        )
        ruled_out = order.implied(parents) | self.forbidden[k] | 1 << k
        for a in np.flatnonzero(self.penalty.favoured[:, k]).tolist() if self.penalty else ():
            if not (ruled_out >> a & 1 or order.ancestors[a] >> k & 1):
                ruled_out |= 1 << a
                yield a
        # A skill rarer than `k` cannot be its prerequisite, however well the two go together.
        masters = weights * (t * self.local.opening(parents) * ratio / (1 + lift))
        held = self.mastery @ masters / max(masters.sum(), 1e-20)
        for ranking in (scores / np.sqrt(variances + 1e-3), scores * held**HELD_POWER):
            found = 0
            for a in np.argsort(-ranking, kind="stable").tolist():
                if found == CANDIDATES // 2 or scores[a] <= 0:
                    break
                if not (ruled_out >> a & 1 or order.ancestors[a] >> k & 1):
                    found = found + 1
                    ruled_out = ruled_out | 1 << a
                    yield a

    def _options(self, k: int, ratio: Floats) -> list[Parents]:
        order = self.local.order
        parents = order.parents[k]
        t = self.local.beliefs.t[k]
        options = [parents]
        for a in sorted(parents):
            options += [parents - {a}, order.reduced(parents - {a} | order.parents[a])]
        wider = parents
        for c in self._candidates(k, parents, t, ratio):
            options.append(order.reduced(parents | {c}))
            wider = order.reduced(wider | {c})
            if not self.local.gate(len(wider)).is_and:  # It fits badly until it has nearly all.
                options.append(wider)
            options += [order.reduced(parents - {a} | {c}) for a in sorted(parents)]
        return list(dict.fromkeys(options))

    def revise_skill(self, k: int) -> None:
        """Choose the parents of `k` greedily."""
        local = self.local
        local.take_out(k)
        corrections = local.explaining_away(k)
        ratio = local.beliefs.likelihood_ratio(k)
        rewired = {k}
        for _ in range(MOST_MOVES):
            options = self._options(k, ratio)
            effects = np.array([local.effect(parents, ratio, corrections) for parents in options])
            scores, values = local.students.fit(effects, local.values[k])
            proposals = [
                Proposal(score - scores[0], {k: parents}, {k: gate})
                for score, parents, gate in zip(scores, options, values, strict=True)
            ]
            move = self._choose(proposals[1:])
            if move is None:
                local.adopt(local.order, proposals[0].values)
                break
            rewired.update(local.adopt(move.order, move.values))
        local.put_back(rewired)
        self.mastery[k] = probability_of(local.beliefs.log_odds[k].copy())
        self.squares[k] = self.mastery[k] ** 2

    def revise_edge(self, a: int, b: int) -> None:
        """Drop the edge or turn it round, if that is better."""
        local = self.local
        parents = local.order.parents
        # The algebra of `weigh_edge` is that of AND gates.
        if a not in parents[b] or not local.gate(len(parents[b] | parents[a])).is_and:
            return
        local.take_out(a, b)
        move = self._choose(local.weigh_edge(a, b))
        local.put_back(local.adopt(move.order, move.values) if move else ())

    def run(self, skills: Set[int] | None = None) -> None:
        """Revise all skills and edges, or those at these `skills`. The commonest skills come
        first, so that parents are placed before their children."""
        skills = set(range(len(self.mastery))) if skills is None else skills
        for k in np.argsort(-(self.mastery @ self.local.weights), kind="stable").tolist():
            if k in skills:
                self.revise_skill(k)
        for a, b in list(self.local.order.pairs()):
            if a in skills or b in skills:
                self.revise_edge(a, b)

"""Proposing other routes from messages. Each skill is judged in the graph as it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.graph.orders import Parents
from lcbn_graph.graph.routing import RouteSet, Routing, named_in
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.messages.cavities import LocalModel
from lcbn_graph.search.messages.sweeps import DOUBT, LEAST_GAIN, score_test
from lcbn_graph.search.route_moves import JOINING, other_routes
from lcbn_graph.search.score import GraphScore, choice_cost

STANDING_IN = 3
"""The skills that are tried as an alternative to one parent."""
PRICED = 3
"""Of one skill's options, those whose whole graph is worked out and priced."""
MOST_MOVES = 3
"""Changes to one skill's routes at a time."""


class RouteMove(NamedTuple):
    """Other routes for a skill, what they seem to add to the score, and its gate's new values."""

    worth: float
    skill: int
    routes: RouteSet
    values: Floats


def _signed_unions(routes: RouteSet) -> Counter[Parents]:
    """Inclusion and exclusion: 1[any route] = Σ sign · 1[all skills of a union of routes]."""
    terms: Counter[Parents] = Counter()
    for route in routes:
        for union, sign in list(terms.items()):
            terms[union | route] -= sign
        terms[route] += 1
    return terms


class RouteSweep:
    """Lists the moves that may raise the score of `graph`, whose messages `local` holds."""

    def __init__(
        self, local: LocalModel, graph: Routing, score: GraphScore, constraints: Constraints
    ) -> None:
        self.local = local
        self.graph = graph
        self.score = score
        self.constraints = constraints
        self.cost = score.routing_cost(graph)
        self.mastery = local.beliefs.mastery
        self.squares = self.mastery**2

    def _ranked(self, residuals: Floats, allowed: np.ndarray, most: int) -> list[int]:
        scores, variances = score_test(self.mastery, self.squares, self.local.weights, residuals)
        ranked = np.argsort(-scores / np.sqrt(variances + 1e-3), kind="stable")
        return ranked[(allowed & (scores > 0))[ranked]][:most].tolist()

    def _of_skill(self, k: int) -> Iterator[RouteMove]:
        local = self.local
        corrections = local.explaining_away(k)
        ratio = local.beliefs.likelihood_ratio(k)
        t = local.beliefs.t[k]
        of_unions: dict[Parents, Floats] = {}

        def effect(routes: Iterable[Parents]) -> Floats:
            total = np.zeros_like(ratio)
            for union, sign in _signed_unions(frozenset(routes)).items():
                if (union := local.needs.reduced(union)) not in of_unions:
                    of_unions[union] = local.effect(union, ratio, corrections)
                total += sign * of_unions[union]
            return total

        free = ~(self.graph.upstream[k] | self.constraints.forbidden[:, k])
        free[k] = False
        routes = self.graph.routes[k]
        reached = 0.0
        first = None
        for _ in range(MOST_MOVES):
            own = effect(routes)
            per_effect = t / np.maximum(1 + own * t, 1e-6)
            unneeded = free & ~self.graph.reach[:, k]
            joining = self._ranked(own * (1 - t) * per_effect, unneeded, JOINING)
            standing_in = {
                a: self._ranked(
                    (effect(route - {a} for route in routes) - own) * per_effect, free, STANDING_IN
                )
                for a in named_in(routes)
            }
            options = other_routes(routes, joining, standing_in, self.graph.order.parents)
            effects = np.array([own, *map(effect, options)])
            scores, values = local.students.fit(effects, local.values[k])
            first = scores[0] if first is None else first
            gains = (scores[1:] - first) / self.score.fitter.sample.design_effect
            rough = [choice_cost(option, len(free)) + len(named_in(option)) for option in options]
            moves = []
            for i in np.argsort(rough - gains, kind="stable")[:PRICED].tolist():
                other = self.graph.changed({k: options[i]}) if gains[i] > -2 * DOUBT else None
                if other and self.constraints.allow_routes(other):
                    worth = float(gains[i]) + self.cost - self.score.routing_cost(other)
                    moves.append(RouteMove(worth, k, options[i], values[i + 1]))
            yield from (move for move in moves if move.worth > -DOUBT)
            best = max(moves, key=lambda move: move.worth, default=None)
            if best is None or best.worth < reached + LEAST_GAIN:
                return
            reached = best.worth
            routes = best.routes

    def run(self, skills: Iterable[int]) -> list[RouteMove]:
        """The moves for these skills, the most promising first."""
        moves: list[RouteMove] = []
        for k in skills:
            self.local.take_out(k)
            moves += self._of_skill(k)
            self.local.put_back()
        return sorted(moves, key=lambda move: -move.worth)

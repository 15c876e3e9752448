"""The rules one move away from another, for the table and for messages alike."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.graph.gate import minimal_sets
from lcbn_graph.graph.orders import Parents
from lcbn_graph.graph.routing import RouteSet, Routing, named_in

MOST_ROUTES = 5
"""Routes of one skill that a search tries."""
JOINING = 6
"""The skills that are tried, alone and in pairs, as further prerequisites of one skill."""
FEWEST_MISSING = 10.0
RARE_WITHOUT = 0.3
"""A pair of alternatives is worth a fit if the students with neither would hold so many masters at
the usual rate, and hold under this share of them."""


def _moves(
    routes: RouteSet,
    joining: Sequence[int],
    standing_in: Mapping[int, Sequence[int]],
    parents: Sequence[Parents],
) -> Iterator[set[Parents]]:
    for pair in combinations(joining, 2):
        yield {route | {c} for route in routes for c in pair}
    for c in joining:
        yield {route | {c} for route in routes}
        yield from ({*routes, route | {c}} - {route} for route in routes)
    for a in sorted(named_in(routes)):
        through = {route for route in routes if a in route}
        others = set(routes - through)
        yield others
        yield others | {route - {a} for route in through}
        yield others | {route - {a} | parents[a] for route in through}
        for c in standing_in[a]:
            instead = {route - {a} | {c} for route in through}
            yield from (others | instead, {*routes, *instead}, {*routes, frozenset([c])})
    for route in routes:
        others = set(routes - {route})
        yield others
        yield from (others | {route - {a}} for a in route)
        yield from (others | {route - {a}, route - {b}} for a, b in combinations(route, 2))


def other_routes(
    routes: RouteSet,
    joining: Sequence[int],
    standing_in: Mapping[int, Sequence[int]],
    parents: Sequence[Parents],
) -> list[RouteSet]:
    """Ask for one skill of `joining`, or for either of two; let a skill that is `standing_in` for
    a parent replace it or be its alternative; drop a parent, or fall back on its own `parents`;
    and add a route, drop one, or split one in two."""
    found = {frozenset(minimal_sets(m)) for m in _moves(routes, joining, standing_in, parents)}
    fitting = (other for other in found if other != routes and 0 < len(other) <= MOST_ROUTES)
    return sorted(fitting, key=lambda other: sorted(map(sorted, other)))


def _rerouted(graph: Routing, k: int, routes: RouteSet) -> Iterator[Routing | None]:
    """The graph in which `k` has these routes; and the same where its dependents keep all that they
    needed. A child of `k` that becomes its parent takes its place."""
    changes = {k: routes}
    for a in named_in(routes):
        if k in named_in(graph.routes[a]):
            above = graph.order.parents[k]
            changes[a] = frozenset(r - {k} | above if k in r else r for r in graph.routes[a])
    yield (found := graph.changed(changes))
    if found and (lost := graph.reach & ~found.reach)[:, np.arange(len(graph.reach)) != k].any():
        for later in set(np.flatnonzero(lost.any(axis=0)).tolist()) - changes.keys():
            kept = frozenset(np.flatnonzero(lost[:, later]).tolist())
            changes[later] = frozenset(route | kept for route in graph.routes[later])
        yield graph.changed(changes)


def route_neighbours(graph: Routing, patterns: Bools, counts: Floats) -> list[Routing]:
    """The graphs with `other_routes` for one skill, among `counts` students with `patterns`."""
    covariance = np.cov(patterns.T, aweights=counts, ddof=0).reshape(graph.reach.shape)
    correlation = (covariance / np.sqrt(covariance.diagonal() + 1e-12)).round(6)
    found: list[Routing | None] = []
    for k, routes in enumerate(graph.routes):
        ranked = np.argsort(-correlation[k], kind="stable").tolist()
        free = [
            a
            for a in ranked
            if a != k and (k in named_in(graph.routes[a]) or not graph.upstream[k, a])
        ]
        children = [a for a in free if graph.upstream[k, a]]
        joining = [a for a in free if not (graph.reach[a, k] or a in children)][:JOINING]
        standing_in = dict.fromkeys(named_in(routes), free)
        for other in other_routes(routes, joining + children[:2], standing_in, graph.order.parents):
            found += _rerouted(graph, k, other)
    return list(filter(None, found))


def likeliest_alternative(graph: Routing, mastery: Floats, weights: Floats) -> Routing | None:
    """The graph in which one skill needs either of two others, where the students' posterior
    `mastery`, (n_skills, n_students), speaks for that most. One of the two may be a parent."""
    centred = mastery - (mastery @ weights / weights.sum())[:, None]
    lacking = 1 - mastery
    most = 0.0
    change = None
    for k, parents in enumerate(graph.order.parents):
        unrelated = ~(graph.reach[k] | graph.reach[:, k])
        unrelated[k] = False
        for a in [None, *sorted(parents)]:
            rest = parents - {a}
            ready = weights * mastery[list(rest)].prod(axis=0)
            masters = ready * mastery[k]
            if a is None:
                ranked = np.argsort(-(centred @ masters), kind="stable")
                first = second = ranked[unrelated[ranked]][:JOINING]
                rate = masters.sum() / max(ready.sum(), 1e-9)
            else:
                first = np.array([a])
                second = np.flatnonzero(unrelated)
                rate = masters @ mastery[a] / max(ready @ mastery[a], 1e-9)
            # (first, second): among students with neither, the masters seen and expected.
            seen, expected = ((lacking[first] * w) @ lacking[second].T for w in (masters, ready))
            expected *= rate
            worth = (expected - seen / RARE_WITHOUT) * (expected > FEWEST_MISSING)
            if a is not None:  # Most exceptions must have the other skill, more than chance gives.
                exceptions = masters @ lacking[a]
                by_chance = exceptions * expected / max(rate * (ready @ lacking[a]), 1e-9)
                worth = (by_chance - seen / RARE_WITHOUT) * (exceptions > FEWEST_MISSING)
            worth[first[:, None] == second] = 0
            if worth.size and worth.max() > most:
                i, j = np.unravel_index(worth.argmax(), worth.shape)
                most = worth.max()
                change = {k: [rest | {int(first[i])}, rest | {int(second[j])}]}
    return graph.changed(change) if change else None

"""A hierarchy as the search and the tests of edges change it: by the routes of its skills."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from graphlib import CycleError, TopologicalSorter
from operator import and_, or_

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import Dag, closure
from lcbn_graph.graph.gate import any_route
from lcbn_graph.graph.orders import Order, Parents, members

RouteSet = frozenset[Parents]
"""The routes of one skill. Without alternatives there is one."""


def named_in(routes: Iterable[Parents]) -> Parents:
    """The skills on any of these routes."""
    return frozenset().union(*routes)


@dataclass(frozen=True, eq=False)
class Routing:
    """Rules in their simplest form, so that those which differ only in wording are one."""

    reach: Bools
    """The strict partial order of what every route needs."""
    choices: tuple[tuple[int, RouteSet], ...] = ()
    """The skills that have several routes, prerequisites first."""

    @classmethod
    def of(cls, dag: Dag) -> Routing:
        if not dag.rules:
            return cls(dag.reach)
        found = cls.from_routes([dag.gate_of(k).routes() for k in range(len(dag))])
        assert found
        return found

    @classmethod
    def from_routes(cls, routes: Sequence[Iterable[Parents]]) -> Routing | None:
        """From each skill's routes; None if they have a cycle. A route goes if it needs all that
        another needs, and a skill goes from a route if another skill there needs it."""
        sorter = TopologicalSorter({k: sorted(named_in(own)) for k, own in enumerate(routes)})
        try:
            sequence = list(sorter.static_order())
        except CycleError:
            return None
        order = Order([], [0] * len(routes))
        choices = []
        for k in sequence:
            wholes = {order.implied(route) for route in routes[k]}
            least = [a for a in wholes if not any(a != b and a & b == b for b in wholes)]
            order.ancestors[k] = reduce(and_, least)
            if len(least) > 1:
                choices.append((k, frozenset(order.reduced(members(bits)) for bits in least)))
        size = -(-len(routes) // 8)
        packed = b"".join(bits.to_bytes(size, "little") for bits in order.ancestors)
        rows = np.frombuffer(packed, np.uint8).reshape(len(routes), size)
        reach = np.unpackbits(rows, axis=1, count=len(routes), bitorder="little").T
        return cls(np.ascontiguousarray(reach, dtype=bool), tuple(choices))

    @cached_property
    def key(self) -> tuple[bytes, frozenset[tuple[int, RouteSet]]]:
        return self.reach.tobytes(), frozenset(self.choices)

    @cached_property
    def order(self) -> Order:
        return Order.of(self.reach)

    @cached_property
    def routes(self) -> list[RouteSet]:
        """By skill."""
        chosen = dict(self.choices)
        return [chosen.get(k) or frozenset([own]) for k, own in enumerate(self.order.parents)]

    @cached_property
    def upstream(self) -> Bools:
        """``upstream[a, b]``: some route to `b` passes through `a`."""
        if not self.choices:
            return self.reach
        edges = self.reach.copy()
        for k, routes in self.choices:
            edges[list(named_in(routes)), k] = True
        return closure(edges)

    def on(self, blank: Dag) -> Dag:
        """The graph on the labels of `blank`. It may have edges that others imply."""
        gates = {}
        for k, routes in self.choices:
            always = {a for a in named_in(routes) if self.reach[a, k]}
            gates[k] = any_route(route | always for route in routes)
        return blank.with_edges(self.reach).with_gates(gates)

    def with_reach(self, reach: Bools) -> Routing | None:
        """The same alternatives under other plain prerequisites."""
        plain = Routing(reach)
        if not self.choices:
            return plain
        parents = plain.order.parents
        return plain.changed({k: {r | parents[k] for r in routes} for k, routes in self.choices})

    def changed(self, routes: Mapping[int, Iterable[Parents]]) -> Routing | None:
        """With other routes for some skills."""
        return self.from_routes([routes.get(k, own) for k, own in enumerate(self.routes)])

    def fewest_lacking(self, codes: np.ndarray) -> Iterable[tuple[int, np.ndarray]]:
        """For patterns as bit masks, yield each skill that has alternatives, and how many skills
        each pattern lacks of its nearest route."""
        for k, routes in self.choices:
            masks = [reduce(or_, (1 << a for a in route)) for route in routes]
            yield k, np.bitwise_count(~codes[:, None] & masks).min(axis=1)

"""The other hierarchies under which a small design might have an equivalent."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from identifiability.design import Design
from lcbn_graph.data.labels import Bools
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import closure, compose, reduction
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.parameters import Parameters

MOST_ORDERS = 250
"""Hierarchies looked at, nearest first. Four skills have 219 in all."""


def _neighbours(reach: Bools) -> Iterator[Bools]:
    """Exchange two names, add a relation, or drop one."""
    size = len(reach)
    for a, b in combinations(range(size), 2):
        order = np.arange(size)
        order[a] = b
        order[b] = a
        yield reach[order][:, order]
    onwards = reach | np.eye(size, dtype=bool)
    for a, b in np.argwhere(~onwards & ~onwards.T).tolist():
        yield reach | (onwards[:, a, None] & onwards[b])
    for a, b in np.argwhere(reduction(reach)).tolist():
        looser = reach.copy()
        looser[a, b] = False
        yield looser


def _nearest(reach: Bools) -> list[Bools]:
    """Other partial orders, breadth first."""
    queue = [reach]
    seen = {reach.tobytes()}
    for order in queue:
        for other in _neighbours(order):
            if other.tobytes() not in seen:
                seen.add(other.tobytes())
                queue.append(other)
        if len(queue) > MOST_ORDERS:
            break
    return queue[1 : MOST_ORDERS + 1]


def _correlated(design: Design) -> Bools:
    """Items by items: in a monotone model, those correlate on which a common skill bears."""
    return compose(design.relevant, design.relevant.T) & design.together


def _n_parameters(design: Design, structure: Conjunctive) -> int:
    values = np.zeros(len(design.measurement.owner))
    return Parameters(structure, np.zeros(len(design.dag)), design.measurement, values).n_parameters


def alternative_hierarchies(design: Design, n_patterns: int) -> list[Conjunctive]:
    """Nearby hierarchies with no more patterns, less those that plainly cannot match.

    A match needs the same pairs of items to correlate. It also needs as many parameters, since
    the design's own are known to have full rank.
    """
    correlated = _correlated(design)
    needed = _n_parameters(design, Conjunctive(design.dag))
    found = []
    for alternative in map(design.with_order, _nearest(design.dag.reach)):
        if not np.array_equal(_correlated(alternative), correlated):
            continue
        structure = Conjunctive(alternative.dag)
        try:
            structure.patterns = structure.list_patterns(n_patterns)
        except LimitError:
            continue
        if _n_parameters(design, structure) >= needed:
            found.append(structure)
    return found


def without_edges(design: Design, edges: Bools) -> list[Conjunctive]:
    """For each edge ``a -> b``: the hierarchy less that relation alone, and with the edge cut.

    After a cut, `b` keeps the prerequisites of `a`, and its dependents no longer need `a`.
    """
    dag = design.dag
    found = dict[bytes, Bools]()
    for a, b in np.argwhere(edges):
        alone = dag.reach.copy()
        cut = dag.edges.copy()
        cut[:, b] |= dag.edges[:, a]
        alone[a, b] = cut[a, b] = False
        found |= {reach.tobytes(): reach for reach in (alone, closure(cut))}
    return [Conjunctive(design.with_order(reach).dag) for reach in found.values()]

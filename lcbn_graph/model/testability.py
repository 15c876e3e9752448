"""Edges that no amount of data can speak for."""

import numpy as np

from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.labels import Bools
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.rules import TableRule


def untestable_edges(measurement: Measurement, dag: Dag) -> Bools:
    """Mark each edge for which a hierarchy without it gives the same response distribution.

    That is so for ``a -> b`` when no item can show `b` in a student who lacks `a`, and when `a`
    is unmeasured and leads only to `b`, so that it can be folded into t of `b`.
    """
    needs, reach, edges = measurement.needs, dag.reach, dag.reduced().edges
    dina = np.array([rule.kind == "dina" for rule in measurement.rules], dtype=bool)
    table = np.array([isinstance(rule, TableRule) for rule in measurement.rules], dtype=bool)
    untestable = np.zeros_like(edges)
    for a, b in np.argwhere(edges):
        implies_a = reach[a].copy()
        implies_a[[a, b]] = True, False
        hides_b = (dina & needs[:, implies_a].any(axis=1)) | (table & needs[:, a])
        foldable = not needs[:, a].any() and edges[a].sum() == 1
        untestable[a, b] = foldable or hides_b[needs[:, b]].all()
    return untestable

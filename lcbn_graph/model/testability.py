"""Edges that no amount of data can speak for."""

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.rules import TableRule


def untestable_edges(measurement: Measurement, dag: Dag, together: Bools) -> Bools:
    """Mark each edge for which a hierarchy without it gives the same response distribution.

    `together` says, items by items, which are ever seen by one student. ``a -> b`` is untestable
    when no item can show `b` in a student who lacks `a`; or when no student is asked about both
    sides of the edge, so that `a` can be folded into t of `b`.
    """
    needs, reach, edges = (
        measurement.needs & together.diagonal()[:, None],
        dag.reach,
        dag.reduced().edges,
    )
    dina = np.array([rule.kind == "dina" for rule in measurement.rules], dtype=bool)
    table = np.array([isinstance(rule, TableRule) for rule in measurement.rules], dtype=bool)
    onwards, untestable = reach | np.eye(len(dag), dtype=bool), np.zeros_like(edges)
    for a, b in np.argwhere(edges):
        others = np.arange(len(dag)) != b
        hides_b = (dina & needs[:, onwards[a] & others].any(axis=1)) | (table & needs[:, a])
        beside = onwards[edges[a] & others].any(axis=0) | (np.arange(len(dag)) == a)
        apart = not together[
            np.ix_(needs[:, beside].any(axis=1), needs[:, onwards[b]].any(axis=1))
        ].any()
        untestable[a, b] = apart or hides_b[needs[:, b]].all()
    return untestable

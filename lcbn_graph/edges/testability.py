"""Edges that no amount of data can test."""

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.qmatrix import dense_rows
from lcbn_graph.model.item_models import SaturatedModel
from lcbn_graph.model.measurement import Measurement


def _seen_together(first: Bools, second: Bools, together: Bools) -> Bools:
    """Skills by skills: whether a student sees an item of each, by the two Q-matrices."""
    if together.all():
        return np.outer(first.any(axis=0), second.any(axis=0))
    return compose(np.array([together[items].any(axis=0) for items in first.T]), second)


def untestable_edges(measurement: Measurement, dag: Dag, together: Bools) -> Bools:
    """Mark each edge for which a hierarchy without it gives the same response distribution.

    `together` says, items by items, which are ever seen by one student. ``a -> b`` is untestable
    if, to every item, a student with `b` but not `a` can pass for one with neither skill; or can
    pass for one with both; or if no student is asked about both sides of the edge, so that `a`
    can be folded into t of `b`.
    """
    needs = measurement.needs & together.diagonal()[:, None]
    edges = dag.reduced().edges
    dina, dino = (np.array(measurement.kinds) == kind for kind in ("dina", "dino"))
    table = np.array(
        [isinstance(rule, SaturatedModel) for rule in measurement.item_models], dtype=bool
    )
    active = needs.copy()  # In a DINO item, a skill adds nothing to its own prerequisite.
    active[dino] &= ~compose(needs[dino], dag.needed)
    paired = _seen_together(active, needs, together)
    counts = active.sum(axis=0)
    onwards = dag.needed | np.eye(len(dag), dtype=bool)
    untestable = np.zeros_like(edges)
    for k in dag.rules:
        # An alternative cannot show if each of the skill's items asks for a whole route anyway.
        rows = dense_rows(needs[needs[:, k]], dag.needed)
        hidden = (dina[needs[:, k]] & dag.open_gates(rows)[:, k]).all()
        untestable[:, k] = dag.optional[:, k] & hidden
    for a, b in np.argwhere(edges & ~dag.optional):
        but_a, but_b = (np.arange(len(dag)) != k for k in (a, b))
        siblings = onwards[edges[a] & but_b].any(axis=0)
        beside = siblings | ~but_a
        of_b = np.flatnonzero(needs[:, b])
        rows = needs[of_b]
        acting = active[of_b]
        as_neither = (
            (dina[of_b] & rows[:, onwards[a] & but_b].any(axis=1))
            | (dino[of_b] & rows[:, dag.needed[:, b] & but_a].any(axis=1))
            | (table[of_b] & rows[:, a])
        ).all()
        # Whatever shows a's side must be blind to it once b is mastered. With a second parent of
        # b, the students without b would still give the edge away.
        blind = dino[of_b] | (table[of_b] & ~rows[:, siblings].any(axis=1))
        as_both = edges[:, b].sum() == 1 and acting[blind][:, beside].sum() == counts[beside].sum()
        untestable[a, b] = as_neither or as_both or not paired[beside][:, onwards[b]].any()
    return untestable

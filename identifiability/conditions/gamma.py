"""Gamma for any mix of rules: 1 where an item is at its highest response probability."""

import numpy as np

from identifiability.design import Design
from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.qmatrix import covered


def gamma(design: Design, patterns: Bools) -> Bools:
    """Items by patterns. A DINO item is at its highest with any of its skills."""
    any_skill = compose(design.needs, patterns.T)
    return np.where(design.follows("dino")[:, None], any_skill, covered(design.needs, patterns))


def conjunctive_order(design: Design) -> tuple[Bools, bool] | None:
    """The order under which Gamma is conjunctive, and whether it is the mirror image.

    DINO on a hierarchy is DINA on the reversed hierarchy, with mastery and its lack exchanged.
    A design that mixes DINO with other rules has no such order.
    """
    dino = design.follows("dino")
    if not (dino & ~design.single).any():
        return design.dag.reach, False
    return (design.dag.reach.T, True) if dino.all() else None


def patterns_around(k: int, order: Bools, mirrored: bool) -> Bools:
    """Two permissible patterns that differ in skill `k`, which only an item of its own parts."""
    pair = np.array([order[:, k], order[:, k] | (np.arange(len(order)) == k)])
    return ~pair[::-1] if mirrored else pair

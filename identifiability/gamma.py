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


def orientation(design: Design) -> tuple[Bools, bool] | None:
    """The order under which Gamma is conjunctive, and whether it is the mirror image.

    DINO on a hierarchy is DINA on the reversed hierarchy, with mastery and its lack exchanged.
    A design that mixes DINO with other rules has no such order.
    """
    dino = design.follows("dino")
    if not (dino & ~design.single).any():
        return design.dag.reach, False
    return (design.dag.reach.T, True) if dino.all() else None

"""Carrying a theorem from one booklet to a whole design."""

import numpy as np

from identifiability.design import Design, unit_rows
from lcbn_graph.data.labels import Bools


def linked(design: Design, anchor: Bools) -> Bools:
    """The items whose parameters follow once t and the `anchor` items are identified.

    An item's joint moments with identified items are linear in its response probabilities. For
    a DINA item one identified DINA item that shares a skill or a prerequisite is enough. Any
    other needs, in its booklet, an identified item of each skill alone.
    """
    dina = design.follows("dina")
    known = anchor.copy()
    units = unit_rows(design.sparse) & dina[:, None]
    while True:
        before = known.sum()
        for mask in design.masks:
            waiting = np.flatnonzero(mask & ~known)
            skills = design.dense[mask & known & dina].any(axis=0)
            shared = (design.dense[waiting] & skills).any(axis=1)
            known[waiting] = (dina[waiting] & shared) | np.all(units[mask & known].any(axis=0))
        if known.sum() == before:
            return known

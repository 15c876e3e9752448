"""The rule for small cells: which figures about a few students may not be passed on.

A cell is the students behind one figure: a group, an occasion, those who answered an item.
"""

from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools

FEWEST_STUDENTS = 10
"""A figure about fewer students could reveal one of them."""


def too_few(students: Any) -> Any:
    """Whether each count is that of a small cell. An empty cell reveals nobody."""
    return (students > 0) & (students < FEWEST_STUDENTS)


def withheld(sizes: Any, totals: Any = None, already: Any = False) -> Bools:
    """Which cells to withhold, where a figure about all students together is published too.

    The total less the published cells is a figure about everybody else. While those are too few,
    the smallest published cell that has some students is withheld as well.

    `sizes` is cells by tallies, such as groups by occasions, or one tally. `totals` has a count
    for each tally, which may include students who are in no cell. `already` marks cells that are
    withheld for another reason.
    """
    sizes = np.asarray(sizes).reshape(len(sizes), -1)
    totals = sizes.sum(axis=0) if totals is None else totals
    hidden: Bools = too_few(sizes).any(axis=1) | already
    while (exposed := too_few(totals - sizes[~hidden].sum(axis=0))).any():
        candidates = np.flatnonzero(~hidden & (sizes[:, exposed] > 0).any(axis=1))
        if not len(candidates):
            break
        hidden[candidates[sizes[candidates].sum(axis=1).argmin()]] = True
    return hidden

"""Items to rewrite, so that a design reaches its goal at the same length.

Adding the new rows would do at least as much as putting them in the place of old ones. So as many
items must be rewritten as would have to be added, and a rewrite of that many is minimal.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from identifiability.design import Design
from identifiability.repairs.adding import Goal, additions
from lcbn_graph.data.labels import Bools, counted
from lcbn_graph.errors import InputError
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.graph.qmatrix import dense_rows

MOST_FLIPS = 600
"""In a Q of at most this many cells, a change of each single one is tried."""


def _candidates(design: Design, needs: Bools, row: Bools, cap: int) -> Iterator[tuple[int, Bools]]:
    """Items and new rows for them that may do what adding `row` does, the least changed first."""
    n_items, n_skills = needs.shape
    options = [np.broadcast_to(row, needs.shape)]
    if not level_edges(design.dag.labels):  # An item marks only one level of a skill.
        options += [needs & dense_rows(row[None], design.order) | row, needs | row]
        options += [
            needs ^ flip for flip in np.eye(n_skills, dtype=bool) if needs.size <= MOST_FLIPS
        ]
    rows = np.vstack(options)
    items = np.tile(np.arange(n_items), len(options))
    changed = (rows != needs[items]).sum(axis=1)
    untouched = (needs == design.needs).all(axis=1)
    usable = np.flatnonzero(
        (changed > 0) & untouched[items] & rows.any(axis=1) & (rows.sum(axis=1) <= cap)
    )
    for i in usable[np.argsort(changed[usable], kind="stable")]:
        yield items[i], rows[i]


def _one_for_one(design: Design, goal: Goal, added: Bools) -> Bools | None:
    """Let each row to add take the place of an item that can be spared."""
    needs = design.needs
    for i, row in enumerate(added):
        for j, new in _candidates(design, needs, row, goal.cap):
            trial = needs.copy()
            trial[j] = new
            if goal.is_met(design.with_needs(trial).extended(added[i + 1 :])):
                needs = trial
                break
        else:
            return None
    return needs


def _from_a_minimal_design(design: Design, goal: Goal) -> Bools:
    """Give the rows of a minimal design to the nearest items, and undo what is not needed."""
    from scipy.optimize import linear_sum_assignment

    empty = replace(design.only(np.zeros(len(design.needs), bool), together=True), gaps=None)
    rows, proven = additions(empty, goal)
    changes = (design.needs[:, None] != rows).sum(axis=2)
    items, taken = linear_sum_assignment(changes + design.needs.size * (changes > 0))
    needs = design.needs.copy()
    needs[items] = rows[taken]
    if not goal.is_met(design.with_needs(needs)):
        length = counted(len(needs), "item")
        why = "No rewrite of its items was found"
        if len(rows) > len(needs):
            why = f"The shortest design {'has' if proven else 'that was found has'} {len(rows)}"
        raise InputError(f"The test cannot be mended at its length of {length}. {why}. Add items.")
    for j in items:
        trial = needs.copy()
        trial[j] = design.needs[j]
        needs = trial if goal.is_met(design.with_needs(trial)) else needs
    return needs


def rewritten(design: Design, goal: Goal) -> tuple[Bools, bool]:
    """The new Q, and whether no fewer items can be changed."""
    added, proven = additions(design, goal)
    needs = _one_for_one(design, goal, added)
    needs = _from_a_minimal_design(design, goal) if needs is None else needs
    n_changed = (needs != design.needs).any(axis=1).sum()
    return needs, bool(n_changed <= max(len(added) * proven, 1))

"""The fewest items to add so that a theorem holds."""

import numpy as np

from identifiability.conditions.booklets import linked
from identifiability.conditions.gamma import conjunctive_order
from identifiability.conditions.q_theorems import items_needed, tied_roots
from identifiability.design import Design, unit_rows
from identifiability.repairs.covering import CoveringProblem
from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.qmatrix import sparse_rows

ITEMS_PER_SKILL = 3
"""What Theorem S.1 asks for each skill: one item in S1, one in S2 and one outside both."""


def _for_theorem_1(design: Design, cap: int, time_limit: float) -> tuple[Bools, bool]:
    """Condition A forces one item for each skill that lacks its own. The rest is a covering."""
    dag = design.dag
    lacking = unit_rows(design.sparse).sum(axis=0) == 0
    forced = np.eye(len(dag), dtype=bool)[lacking]
    complete = design.extended(forced)
    short = np.maximum(items_needed(dag) - complete.sparse.sum(axis=0), 0)
    rows, proven = CoveringProblem(dag, short, tied_roots(complete), cap).fewest(time_limit)
    return np.vstack([forced, rows]), proven


def singling_out(design: Design) -> Bools:
    """Items by skills: whether the item can stand for the skill in the sets of Theorem S.1."""
    oriented = conjunctive_order(design)
    return unit_rows(sparse_rows(design.needs, oriented[0]) if oriented else design.needs)


def _for_theorem_s1(design: Design) -> tuple[Bools, bool]:
    """A* and B* take three items of each skill's own, and C* that one of them names it alone."""
    pure = unit_rows(design.needs).sum(axis=0)
    copies = np.maximum(ITEMS_PER_SKILL - singling_out(design).sum(axis=0), pure == 0)
    proven = conjunctive_order(design) is not None
    return np.eye(len(design.dag), dtype=bool).repeat(copies, axis=0), proven


def _for_one_form(design: Design, dina: bool, cap: int, time_limit: float) -> tuple[Bools, bool]:
    if design.is_dina:
        # Under any other rule, Theorem 1 applies only while every item names a single skill.
        return _for_theorem_1(design, cap if dina else 1, time_limit)
    return _for_theorem_s1(design)


def _for_booklets(design: Design, dina: bool, cap: int, time_limit: float) -> tuple[Bools, bool]:
    """Repair the booklet that needs least, then link the other booklets to it."""
    options = []
    alone = np.eye(len(design.dag), dtype=bool)
    for mask in design.masks:
        form = design.only(mask, together=True)
        rows, _ = _for_one_form(form, dina, cap, time_limit / len(design.masks))
        for _ in alone:
            whole = design.extended(rows)
            unlinked = ~linked(whole, np.append(mask, np.ones(len(rows), dtype=bool)))
            if not unlinked.any():
                break
            unused = ~unit_rows(rows).any(axis=0)
            rows = np.vstack(
                [rows, alone[np.argmax(unused * (1 + whole.dense[unlinked].sum(axis=0)))]]
            )
        options.append(rows)
    best = min(options, key=len)
    return best, len(best) <= 1


def rows_for_a_theorem(
    design: Design, dina: bool, cap: int, time_limit: float
) -> tuple[Bools, bool]:
    """The rows, of at most `cap` skills, and whether no fewer will do."""
    method = _for_one_form if design.booklets is None else _for_booklets
    return method(design, dina, cap, time_limit)

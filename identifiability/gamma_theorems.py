"""The theorems on Gamma, for any measurement: S.1 (strict) and S.2 (generic)."""

import numpy as np

from identifiability.design import Design, unit_rows
from identifiability.findings import FAILS, HOLDS, UNDECIDED, Condition, Theorem
from identifiability.gamma import gamma, orientation
from identifiability.item_sets import Sets, find_sets
from lcbn_graph.data.labels import Bools, pattern_names
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.qmatrix import covered
from lcbn_graph.model.rules import local_patterns

MOST_LISTED_SKILLS = 16


def _twins_by_order(needs: Bools, order: Bools) -> Bools | None:
    """A permissible and a forbidden pattern with one column of a conjunctive Gamma.

    If any pair exists then one of these does: a dependent skill alone beside the empty pattern,
    or a skill with all its prerequisites beside the same pattern less one prerequisite.
    """
    alone = np.eye(len(order), dtype=bool)
    for b in np.flatnonzero(order.any(axis=0)):
        if not unit_rows(needs)[:, b].any():
            return np.array([np.zeros(len(order), dtype=bool), alone[b]])
        closed = order[:, b] | alone[b]
        unseen = order[:, b] & ~needs[covered(needs, closed[None])[:, 0]].any(axis=0)
        if unseen.any():
            return np.array([closed, closed & ~alone[unseen.argmax()]])
    return None


def _twins_by_listing(design: Design) -> Bools | None:
    patterns = local_patterns(len(design.dag))
    forbidden = (compose(patterns, design.dag.reach.T) & ~patterns).any(axis=1)
    columns = [column.tobytes() for column in gamma(design, patterns).T]
    permitted = {columns[p]: p for p in np.flatnonzero(~forbidden)}
    clashes = (p for p in np.flatnonzero(forbidden) if columns[p] in permitted)
    return next((patterns[[permitted[columns[p]], p]] for p in clashes), None)


def condition_c(design: Design) -> Condition:
    """C*: Gamma tells every forbidden pattern from every permissible one."""
    name, statement = "C*", "No forbidden pattern has the column of a permissible one in Gamma."
    if oriented := orientation(design):
        twins = _twins_by_order(design.needs, oriented[0])
        twins = ~twins if twins is not None and oriented[1] else twins
    elif unit_rows(design.needs).any(axis=0).all() or not design.dag.edges.any():
        twins = None
    elif len(design.dag) <= MOST_LISTED_SKILLS:
        twins = _twins_by_listing(design)
    else:
        limit = f"With DINO among other rules, at most {MOST_LISTED_SKILLS} skills are compared."
        return Condition(name, statement, UNDECIDED, limit)
    if twins is None:
        return Condition(name, statement, HOLDS, "Some item tells each such pair apart.")
    permitted, forbidden = pattern_names(twins, design.dag.labels)
    evidence = f"No item tells the forbidden pattern {forbidden} from the permissible {permitted}."
    return Condition(name, statement, FAILS, evidence, {"patterns": [permitted, forbidden]})


def _conditions(design: Design, alter: bool, time_limit: float) -> tuple[Condition, ...]:
    stars = "**" if alter else "*"
    two = "Two disjoint sets of items each tell all patterns apart, and order them alike"
    two += ", once zeros of Gamma are raised where the item's rule allows." if alter else "."
    third = "An item outside S1 and S2 tells apart any two patterns that those sets order."
    both = find_sets(design, alter, True, time_limit)
    first = both if both.status == HOLDS else find_sets(design, alter, False, time_limit)
    if first.status == FAILS:
        both = Sets(FAILS, f"There are no sets S1 and S2, since A{stars} fails.")
    return (
        Condition(f"A{stars}", two, first.status, first.evidence, first.details),
        Condition(f"B{stars}", third, both.status, both.evidence, both.details),
        condition_c(design),
    )


def theorem_s1(design: Design, time_limit: float) -> Theorem:
    """Strict identifiability under any measurement."""
    scope = "strict identifiability under any measurement"
    return Theorem("Theorem S.1", scope, _conditions(design, False, time_limit))


def theorem_s2(design: Design, time_limit: float) -> Theorem:
    """Generic identifiability. DINA and DINO items leave no entry of Gamma free to change."""
    name, scope = "Theorem S.2", "generic identifiability beyond DINA and DINO"
    return Theorem(
        name, scope, _conditions(design, True, time_limit) if design.flexible.any() else ()
    )

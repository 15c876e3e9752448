"""The theorems on Gamma, for any measurement: S.1 (strict) and S.2 (generic)."""

import numpy as np

from identifiability.conditions.gamma import conjunctive_order, gamma, patterns_around
from identifiability.conditions.item_sets import ItemSets, find_sets
from identifiability.design import Design, unit_rows
from identifiability.findings import FAILS, HOLDS, UNDECIDED, Condition, Theorem
from lcbn_graph.data.labels import Bools, pattern_names
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.qmatrix import covered, sparse_rows
from lcbn_graph.model.item_models import local_patterns

MOST_LISTED_CELLS = 2**25
"""Items times all 2^K patterns, for a Gamma that has to be written out: about a second."""

_TOO_MANY = "With DINO among other rules every pattern is compared, and there are too many."


def _clash_by_order(needs: Bools, order: Bools) -> Bools | None:
    """A permissible and a forbidden pattern with one column of a conjunctive Gamma.

    If any pair exists then one of these does: a dependent skill alone beside the empty pattern,
    or a skill with all its prerequisites beside the same pattern less one prerequisite.
    """
    alone = np.eye(len(order), dtype=bool)
    has_item = unit_rows(needs).sum(axis=0) > 0
    if has_item.all():
        return None
    within = covered(needs, order.T | alone)
    for b in np.flatnonzero(order.any(axis=0)):
        if not has_item[b]:
            return np.array([np.zeros(len(order), dtype=bool), alone[b]])
        closed = order[:, b] | alone[b]
        unseen = order[:, b] & ~needs[within[:, b]].any(axis=0)
        if unseen.any():
            return np.array([closed, closed & ~alone[unseen.argmax()]])
    return None


def _can_list(design: Design) -> bool:
    return 2 ** len(design.dag) * max(design.needs.shape) <= MOST_LISTED_CELLS


def _clash_by_listing(design: Design, with_forbidden: bool) -> Bools | None:
    """A permissible pattern with the column of a forbidden one, or of another permissible one."""
    patterns = local_patterns(len(design.dag))
    forbidden = (compose(patterns, design.dag.reach.T) & ~patterns).any(axis=1)
    columns = [column.tobytes() for column in gamma(design, patterns).T]
    permitted = {columns[p]: p for p in np.flatnonzero(~forbidden)}
    others = np.flatnonzero(forbidden == with_forbidden)
    clashes = (p for p in others if permitted.get(columns[p], p) != p)
    return next((patterns[[permitted[columns[p]], p]] for p in clashes), None)


def condition_c(design: Design) -> Condition:
    """C*: Gamma tells every forbidden pattern from every permissible one."""
    name = "C*"
    statement = "No forbidden pattern has the column of a permissible one in Gamma."
    if oriented := conjunctive_order(design):
        clash = _clash_by_order(design.needs, oriented[0])
        clash = ~clash if clash is not None and oriented[1] else clash
    elif unit_rows(design.needs).any(axis=0).all() or not design.dag.edges.any():
        clash = None
    elif _can_list(design):
        clash = _clash_by_listing(design, True)
    else:
        return Condition(name, statement, UNDECIDED, _TOO_MANY)
    if clash is None:
        return Condition(name, statement, HOLDS, "Some item tells each such pair apart.")
    permitted, forbidden = pattern_names(clash, design.dag.labels)
    evidence = f"No item tells the forbidden pattern {forbidden} from the permissible {permitted}."
    return Condition(name, statement, FAILS, evidence, {"patterns": [permitted, forbidden]})


def condition_d(design: Design) -> Condition:
    """D**: the unaltered Gamma tells the permissible patterns apart, which fixes their names."""
    name = "D**"
    statement = "Permissible patterns have distinct columns in the unaltered Gamma."
    oriented = conjunctive_order(design)
    clash = None
    single_skill = unit_rows(sparse_rows(design.needs, oriented[0]) if oriented else design.needs)
    if lacking := np.flatnonzero(~single_skill.any(axis=0)).tolist():
        if oriented:
            clash = patterns_around(lacking[0], *oriented)
        elif _can_list(design):
            clash = _clash_by_listing(design, False)
        else:
            return Condition(name, statement, UNDECIDED, _TOO_MANY)
    if clash is None:
        return Condition(name, statement, HOLDS, "Some item tells each pair apart.")
    patterns = list(pattern_names(clash, design.dag.labels))
    evidence = f"The patterns {' and '.join(patterns)} have the same column."
    return Condition(name, statement, FAILS, evidence, {"patterns": patterns})


def _conditions(design: Design, alter: bool, time_limit: float) -> tuple[Condition, ...]:
    stars = "**" if alter else "*"
    two = "Two disjoint sets of items each tell all patterns apart, and order them alike"
    two += ", once zeros of Gamma are raised where the item's rule allows." if alter else "."
    third = "An item outside S1 and S2 tells apart any two patterns that those sets order."
    if alter:
        third += " Any other two differ in the response probability of such an item."
    both = find_sets(design, alter, True, time_limit)
    first = both if both.status == HOLDS else find_sets(design, alter, False, time_limit)
    if first.status == FAILS:
        both = ItemSets(FAILS, f"There are no sets S1 and S2, since A{stars} fails.")
    return (
        Condition(f"A{stars}", two, first.status, first.evidence, first.details),
        Condition(f"B{stars}", third, both.status, both.evidence, both.details),
        condition_c(design),
        *([condition_d(design)] if alter else []),
    )


def theorem_s1(design: Design, time_limit: float) -> Theorem:
    """Strict identifiability under any measurement."""
    scope = "strict identifiability under any measurement"
    return Theorem("Theorem S.1", scope, _conditions(design, False, time_limit))


def theorem_s2(design: Design, time_limit: float) -> Theorem:
    """Generic identifiability. DINA and DINO items leave no entry of Gamma free to change."""
    name = "Theorem S.2"
    scope = "generic identifiability beyond DINA and DINO"
    return Theorem(
        name, scope, _conditions(design, True, time_limit) if design.multi_parameter.any() else ()
    )

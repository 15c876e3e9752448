"""The items that take a design to its goal, under any model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from math import comb
from time import monotonic

import numpy as np

from identifiability.checking import report_on
from identifiability.conditions.theorems import ALL_CLEAR, IDENTIFIABLE, apply_theorems
from identifiability.counterexamples.added_edges import AddedEdges
from identifiability.counterexamples.label_swapping import Renamings
from identifiability.design import Design
from identifiability.repairs.by_theorem import rows_for_a_theorem
from identifiability.verdict import TIME_LIMIT, effort_within
from lcbn_graph.data.labels import Bools
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.levels import first_levels
from lcbn_graph.thresholds import FEWEST_ITEMS

MOST_ROUNDS = 8
"""Each adds an item on every skill at fault. One skill with an ability on answers takes four."""
MOST_TRIED = 150
"""Smaller repairs that are all tried, to find one or to prove that there is none."""


def untested_edges(design: Design) -> Bools:
    """Those that `lg.edge_evidence` could not test. The levels of a skill need no test."""
    dag = design.dag
    skill = first_levels(dag.labels)
    few = design.needs.sum(axis=0) < FEWEST_ITEMS
    hard = few[:, None] | few
    if len(design.needs):
        hard |= untestable_edges(design.measurement, dag, design.together)
    return np.asarray(dag.edges & (skill[:, None] != skill) & hard)


@dataclass(frozen=True)
class Goal:
    """What a repaired design must meet. Its items are in the order of their labels."""

    by_theorem: bool
    """Whether a theorem must hold for the paper's model."""
    testable: bool
    cap: int
    """The most skills of a new item."""
    dina: bool
    """Whether new items follow DINA. Under other rules, each is given a single skill."""
    time_limit: float

    @classmethod
    def of(cls, design: Design, testable: bool, cap: int, dina: bool, time_limit: float) -> "Goal":
        """No theorem raises the verdict on a model with an ability, so one is asked for only where
        the design needs mending anyway. It then rules out distant models too."""
        by_theorem = design.is_plain
        if design.plain() and not by_theorem:
            by_theorem = (
                not len(design.needs)
                or report_on(design, True, time_limit, 0).verdict not in ALL_CLEAR
            )
        return cls(by_theorem, testable, cap, dina, time_limit)

    def lacks_theorem(self, design: Design) -> bool:
        plain = design.plain()
        if not (self.by_theorem and plain):
            return False
        return (
            not len(plain.needs)
            or apply_theorems(plain, True, self.time_limit).verdict != IDENTIFIABLE
        )

    def untested(self, design: Design) -> Bools:
        """The ends of edges that cannot be tested; first those with too few items."""
        edges = untested_edges(design) if self.testable else np.zeros_like(design.dag.edges)
        ends = np.asarray(edges.any(axis=0) | edges.any(axis=1))
        few = ends & (design.needs.sum(axis=0) < FEWEST_ITEMS)
        return few if few.any() else ends

    def undetermined(self, design: Design) -> Bools:
        """The skills for which the rank test, or a refutation on sight, calls for an item."""
        labels = design.dag.labels
        if design.is_plain or not len(design.needs):
            return np.full(len(labels), not design.is_plain)
        found = design.determine(0, effort_within(self.time_limit))
        if not found.decided:
            raise LimitError(f"No repair can be verified. {found.undecided_words()}")
        named = {*found.skills_at_risk, *AddedEdges(design).deciding_items().values()}
        named.update(labels[k] for cycle in Renamings(design).cycles for k in cycle)
        # Under an ability on skills alone, no item adds to patterns' shares that are fixed.
        harmful = found.spoils_mastery if design.latent.ability == "skills" else found.harmful
        everyone = not named and bool(harmful or found.leans_on_ability)
        return np.array([everyone or label in named for label in labels])

    def is_met(self, design: Design) -> bool:
        if self.untested(design).any() or self.lacks_theorem(design):
            return False
        return not self.undetermined(design).any()


def _single_skill_items(
    design: Design, faults_of: Callable[[Design], Bools], deadline: float
) -> Bools:
    """Add an item on each skill at fault until there is none, and take back those not needed."""
    alone = np.eye(len(design.dag), dtype=bool)
    rows = alone[:0]
    for _ in range(MOST_ROUNDS):
        faults = faults_of(design.extended(rows))
        if not faults.any():
            break
        rows = np.vstack([rows, alone[design.dag.order[faults[design.dag.order]]]])
    else:
        raise LimitError(f"No repair was found with up to {MOST_ROUNDS - 1} items on each skill.")
    kept = np.ones(len(rows), bool)
    for i in range(len(rows)):
        if kept.sum() > 1 and monotonic() < deadline:
            kept[i] = False
            kept[i] = faults_of(design.extended(rows[kept])).any()
    return rows[kept]


def single_skill_repair(design: Design) -> Bools:
    """Rows of one skill each that make the rank test pass, with no heed to the theorems."""
    goal = Goal(by_theorem=False, testable=False, cap=1, dina=True, time_limit=TIME_LIMIT)
    return _single_skill_items(design, goal.undetermined, monotonic() + TIME_LIMIT)


def _fewer(design: Design, goal: Goal, size: int, deadline: float) -> tuple[Bools | None, bool]:
    """Any repair of so many items, and whether all were tried."""
    n_skills = len(design.dag)
    widths = range(1, min(goal.cap if goal.dina else 1, n_skills) + 1)
    if comb(sum(comb(n_skills, width) for width in widths) + size - 1, size) > MOST_TRIED:
        return None, False
    skills = np.arange(n_skills)
    options = [np.isin(skills, some) for width in widths for some in combinations(skills, width)]
    for rows in map(np.array, combinations_with_replacement(options, size)):
        if monotonic() > deadline:
            return None, False
        if goal.is_met(design.extended(rows)):
            return rows, True
    return None, True


def additions(design: Design, goal: Goal) -> tuple[Bools, bool]:
    """The rows to add, and whether no fewer will do."""
    deadline = monotonic() + goal.time_limit

    def for_theorem(start: Design) -> tuple[Bools, bool]:
        plain = start.plain()
        if plain and goal.lacks_theorem(start):
            return rows_for_a_theorem(plain, goal.dina, goal.cap, goal.time_limit)
        return start.needs[:0], True

    least, proven = for_theorem(design)
    rows = least
    if goal.untested(design.extended(rows)).any():
        rows = _single_skill_items(design, goal.untested, deadline)
        rows = np.vstack([rows, for_theorem(design.extended(rows))[0]])
    rows = np.vstack(
        [rows, _single_skill_items(design.extended(rows), goal.undetermined, deadline)]
    )
    if design.is_plain and not goal.testable:
        return rows, proven
    while len(rows) > max(len(least) * proven, 1):
        fewer, tried_all = _fewer(design, goal, len(rows) - 1, deadline)
        if fewer is None:
            return rows, tried_all
        rows = fewer
    return rows, True

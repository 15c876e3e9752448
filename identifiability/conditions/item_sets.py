"""Finding the item sets S1 and S2 of Theorems S.1 and S.2.

Structure settles most designs. Along a longest chain of patterns each item's row of Gamma rises
once at most, so a set with distinct columns holds a different item for each skill: a matching.
Designs that mix rules can need more than that, and go to a mixed-integer solver.
"""

from dataclasses import dataclass, field
from itertools import combinations, product
from math import comb

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from identifiability.conditions.gamma import conjunctive_order, gamma, patterns_around
from identifiability.design import Design, unit_rows
from identifiability.findings import FAILS, HOLDS, UNDECIDED
from identifiability.program import BinaryProgram
from lcbn_graph.data.labels import Bools, Ints, in_quotes, listing, pattern_names
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.patterns import list_patterns
from lcbn_graph.graph.qmatrix import covered, sparse_rows
from lcbn_graph.model.item_models import SaturatedModel, local_code, local_patterns

MOST_SOLVER_PATTERNS = 64
"""The program has constraints for each pair of patterns, so about 2,000 pairs."""
MOST_SOLVER_ENTRIES = 2_000_000
"""Pairs of patterns times candidate rows: past this, just writing the program takes seconds."""
MOST_SKILLS_FOR_SUBSETS = 6
"""An item with more is tried as each of its skills alone, and not as their 2^n conjunctions."""
MOST_SKILLS_FOR_TABLES = 3
"""Three skills have 18 monotone rows that are not constant, and four have 166."""


@dataclass(frozen=True)
class ItemSets:
    """The outcome of a search for S1 and S2."""

    status: str
    evidence: str
    details: dict = field(default_factory=dict)


def _found(design: Design, first: Ints | list[int], second: Ints | list[int]) -> ItemSets:
    s1 = design.items(first)
    s2 = design.items(second)
    return ItemSets(HOLDS, f"S1 is {listing(s1)}; S2 is {listing(s2)}.", {"S1": s1, "S2": s2})


def _match(slots: list[Bools]) -> Ints:
    """Give each skill a different item in each slot: slots by skills, -1 where none is left."""
    graph = csr_array(np.hstack(slots).T.astype(np.int8))
    return maximum_bipartite_matching(graph, perm_type="column").reshape(len(slots), -1)


def _short(design: Design, usable: Bools, chosen: Ints, order: Bools, mirrored: bool) -> ItemSets:
    k = int(np.nonzero(chosen < 0)[1].min())
    lower, upper = pattern_names(patterns_around(k, order, mirrored), design.dag.labels)
    skill = design.dag.labels[k]
    items = design.items(usable[:, k])
    evidence = (
        f"Too few items are left to tell the patterns {lower} and {upper} apart "
        f"{'twice' if len(chosen) == 2 else 'outside S1 and S2'}: skill {in_quotes(skill)} "
        f"can draw on {listing(items) or 'no item'}."
    )
    return ItemSets(FAILS, evidence, {"patterns": [lower, upper], "skill": skill, "items": items})


def find_sets(design: Design, alter: bool, third: bool, time_limit: float) -> ItemSets:
    """Look for S1 and S2. With `alter`, as in Theorem S.2; with `third`, B must hold as well."""
    oriented = conjunctive_order(design)
    order, mirrored = oriented or (design.dag.reach, False)
    units = unit_rows(sparse_rows(design.needs, order) if oriented else design.needs)
    usable = units | (design.needs & (alter & design.multi_parameter)[:, None])
    chosen = _match([usable, usable, *[units] * third])
    if chosen.min() >= 0:
        return _found(design, chosen[0], chosen[1])
    rigid = ~usable.any(axis=1)
    if oriented and not (alter and rigid.any()):
        spare = units.sum(axis=0) > 0
        if third and not spare.all():
            return _short(design, units, np.tile(np.where(spare, 0, -1), (3, 1)), order, mirrored)
        return _short(design, usable, chosen, order, mirrored)
    relaxed = _match([design.needs] * (2 + third))
    if relaxed.min() < 0:
        return _short(design, design.needs, relaxed, order, mirrored)
    return _solve(design, alter, third, time_limit)


def _altered_rows(design: Design, j: int, patterns: Bools) -> tuple[Bools, bool]:
    """The monotone rows of Gamma that item `j` can imitate, and whether those are all."""
    local = patterns[:, design.measurement.skills[j]]
    size = local.shape[1]
    table = isinstance(design.measurement.item_models[j], SaturatedModel)
    if size > MOST_SKILLS_FOR_SUBSETS:
        return local.T, False
    cells = local_patterns(size)
    if not table or size > MOST_SKILLS_FOR_TABLES:
        return covered(cells[1:], local), not table
    tables = local_patterns(len(cells))[1:-1]
    rising = ~(compose(tables, covered(cells, cells)) & ~tables).any(axis=1)
    return tables[rising][:, local_code(local)], True


def _solve(design: Design, alter: bool, third: bool, time_limit: float) -> ItemSets:
    try:
        patterns = list_patterns(design.dag, MOST_SOLVER_PATTERNS)
    except LimitError:
        return ItemSets(UNDECIDED, f"The solver takes at most {MOST_SOLVER_PATTERNS} patterns.")
    original = gamma(design, patterns)
    owners = []
    rows = []
    exhaustive = True
    most_rows = MOST_SOLVER_ENTRIES // comb(len(patterns), 2)
    for j, row in enumerate(original):
        options = row[None]
        every = True
        if alter and design.multi_parameter[j]:
            options, every = _altered_rows(design, j, patterns)
        options = np.unique(options, axis=0)
        owners += [j] * len(options)
        rows += list(options)
        exhaustive &= every
        if len(rows) > most_rows:
            return ItemSets(UNDECIDED, "The design has too many items for the solver.")
    owner = np.array(owners)
    altered = np.array(rows)

    program = BinaryProgram()
    used = program.variables(2, len(owner))
    for j in range(len(original)):
        program.require(plus=used[:, owner == j], most=1)
    for a, b in combinations(range(len(patterns)), 2):
        # above[0] says that in both sets some item puts a above b; above[1], b above a.
        above = program.variables(2)
        for side, (high, low) in product(used, [(0, 1), (1, 0)]):
            witnesses = side[altered[:, (a, b)[high]] & ~altered[:, (a, b)[low]]]
            program.either(above[high], witnesses)
        program.require(plus=above, least=1)
        if third:
            differ = original[:, a] != original[:, b]
            program.require(plus=above, minus=used[:, differ[owner]], least=2 - int(differ.sum()))
        if third and alter:  # Kruskal's theorem needs this of unordered patterns too.
            cells = design.needs[:, patterns[a] != patterns[b]].any(axis=1)
            differ = differ | (cells & design.multi_parameter)
            program.require(plus=used[:, differ[owner]], most=int(differ.sum()) - 1)
    solution, decided = program.solve(time_limit)
    if solution is not None:
        return _found(design, owner[solution[used[0]]], owner[solution[used[1]]])
    if not decided:
        return ItemSets(UNDECIDED, f"The solver found no sets within {time_limit:g} seconds.")
    if not exhaustive:
        return ItemSets(UNDECIDED, "No sets were found, but not every change to Gamma was tried.")
    return ItemSets(FAILS, "The solver proved that no two sets of items will do.")

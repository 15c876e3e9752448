"""The theorems on identifiability, as demands on a form."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from identifiability.conditions.q_theorems import items_needed
from identifiability.design import Design, unit_rows
from identifiability.repairs.by_theorem import ITEMS_PER_SKILL, singling_out
from lcbn_graph.data.labels import Bools, Ints, in_quotes
from lcbn_graph.design.assembly.demands import Demand
from lcbn_graph.design.bank import Bank
from lcbn_graph.thresholds import FEWEST_ITEMS

SEPARATING_ITEMS = 3
"""Condition C': two skills without prerequisites differ in an item beside one of each alone."""


def _for_each(items: Bools, least: Ints | int, words: str, design: Design) -> list[Demand]:
    counts = np.broadcast_to(least, len(design.dag)).tolist()
    return [
        Demand(column, n, words=f"{n} or more items {words.format(in_quotes(skill))}")
        for column, n, skill in zip(items.T, counts, design.dag.labels, strict=True)
    ]


def _theorem_1(design: Design) -> list[Demand]:
    dag = design.dag
    units = unit_rows(design.sparse)
    needed = items_needed(design.dag)
    demands = [
        *_for_each(units, 1, "that need {} and nothing else but its prerequisites", design),
        *_for_each(design.sparse, needed, "with {} among their most advanced skills", design),
    ]
    roots = np.flatnonzero(~dag.edges.any(axis=0))
    dense = design.dense.T.copy()
    for a, b in combinations(roots, 2):
        if (dense[a] & dense[b]).any():  # Or else the demands above see to it.
            pair = f"{in_quotes(dag.labels[a])} from {in_quotes(dag.labels[b])}"
            words = f"an item more that tells {pair}"
            demands.append(Demand(dense[a] != dense[b], SEPARATING_ITEMS, words=words))
    if not design.is_dina:
        demands.append(Demand(~design.follows("dina"), 0, 0, "DINA items only"))
    return demands


def _theorem_s1(design: Design) -> list[Demand]:
    return [
        *_for_each(singling_out(design), ITEMS_PER_SKILL, "that single out {}", design),
        *_for_each(unit_rows(design.needs), 1, "that need {} alone", design),
    ]


class Conditions:
    """Of a bank's items. One with steps counts by its first, which everyone tries. Only strict
    prerequisites spare any items."""

    def __init__(self, bank: Bank) -> None:
        params = bank.params
        first = np.array([rows[0] for rows in bank.rows])
        skills = np.arange(len(params.structure.dag))
        structure = params.structure
        items = params.measurement.take(params.item_values, first, skills)[0]
        self.design = Design(items.freed(), structure.strict)
        self.edges = structure.dag.edges
        self.needs = bank.needs

    def sufficient(self) -> Iterator[list[Demand]]:
        """Sets of demands, any of which makes a form identifiable."""
        if not self.design.is_dina:
            yield _theorem_s1(self.design)
        yield _theorem_1(self.design)

    def next_best(self) -> Iterator[list[Demand]]:
        """What to ask for if none can be met, from most to least."""
        design = self.design
        if not design.is_dina:  # Theorem S.2 asks this, and a little more.
            yield _for_each(design.needs, ITEMS_PER_SKILL, "on {}", design)
        yield _for_each(self.needs, np.minimum(self.needs.sum(axis=0), 1), "on {}", design)
        yield []

    def for_edges(self) -> list[Demand]:
        """What `edge_evidence` needs on the ends of each edge."""
        edges = self.edges
        sparse = self.design.essential
        least = np.where(edges.any(axis=0) | edges.any(axis=1), FEWEST_ITEMS, 0)
        return _for_each(sparse, least, "on {}", self.design)

    def for_repair(self, form: Bools, skills: Ints, alone: bool) -> list[Demand]:
        """That a form hold so many more items on each skill than `form`: on it `alone`, or any."""
        sparse = self.design.sparse
        return [
            Demand(items, int((items & form).sum()) + more)
            for items, more in zip((unit_rows(sparse) if alone else sparse).T, skills, strict=True)
            if more
        ]

    def fewest_items(self) -> int:
        """A bound that takes no solver: an item for each skill, and one more."""
        return len(self.design.dag) + 1

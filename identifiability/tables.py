"""The objects that the theorems are stated in, as tables for a reader."""

import numpy as np
import pandas as pd

from identifiability.conditions.gamma import gamma
from identifiability.conditions.q_theorems import items_needed
from identifiability.design import Design, unit_rows
from identifiability.repairs.by_theorem import ITEMS_PER_SKILL, singling_out
from lcbn_graph.errors import LimitError

MOST_PATTERNS = 48
"""Columns of Gamma that a page can show."""
TYPES = np.array([["singleton", "ancestor"], ["leaf", "intermediate"]])
"""By whether a skill has a prerequisite, and whether it has a dependent."""


def sparsified_q(design: Design) -> pd.DataFrame:
    """Q without the prerequisites of each row's own skills."""
    return pd.DataFrame(design.sparse.astype(int), *design.measurement.q.axes)


def gamma_table(design: Design) -> tuple[pd.DataFrame, bool]:
    """Items by patterns, written as 0s and 1s, and whether those are all the permissible ones.
    If not, they are the empty pattern and each skill with its prerequisites."""
    try:
        patterns = design.structure.list_patterns(MOST_PATTERNS)
        complete = True
    except LimitError:
        least = design.dag.reach.T | np.eye(len(design.dag), dtype=bool)
        patterns = np.pad(least, ((1, 0), (0, 0)))
        complete = False
    names = ["".join(map(str, pattern)) for pattern in patterns.astype(int)]
    cells = gamma(design, patterns).astype(int)
    return pd.DataFrame(cells, design.measurement.q.index, names), complete


def skill_types(design: Design) -> pd.DataFrame:
    """By skill: its type, and the items that it needs and has. Under DINA those count in the
    sparsified Q, and one must be its ``own``. Under other rules all must single it out."""
    edges = design.dag.edges
    own = unit_rows(design.sparse if design.is_dina else design.needs).sum(axis=0)
    needs = items_needed(design.dag) if design.is_dina else np.full(len(edges), ITEMS_PER_SKILL)
    has = design.sparse.sum(axis=0) if design.is_dina else singling_out(design).sum(axis=0)
    columns = {
        "skill": design.measurement.q.columns,
        "type": TYPES[edges.any(axis=0).astype(int), edges.any(axis=1).astype(int)],
        "needs": needs,
        "has": has,
        "own": own,
        "short": np.maximum(needs - has, own == 0),
    }
    return pd.DataFrame(columns)

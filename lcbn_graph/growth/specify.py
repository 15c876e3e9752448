"""From the transitions that users write to the values of a process."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Ints, Label, by_label, check_unique
from lcbn_graph.errors import InputError
from lcbn_graph.growth.parts import positions
from lcbn_graph.growth.process import FreeProcess
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.specify import read_probabilities

ROW_SUM_TOLERANCE = 1e-6


def _rows(given: Any, labels: Sequence[Label], what: str) -> list[Any]:
    """The row of a table for each label."""
    if isinstance(given, pd.DataFrame):
        check_unique(given.index, f"The rows of {what}")
        given = dict(given.iterrows())
    return by_label(given, labels, what)


def _is_table(given: Any) -> bool:
    return isinstance(given, pd.DataFrame) or (
        isinstance(given, np.ndarray | list | tuple) and any(np.ndim(row) for row in given)
    )


def _matrix(given: Any, patterns: Sequence[Label]) -> Floats:
    rows = zip(patterns, _rows(given, patterns, "matrix"), strict=True)
    values = np.array(
        [read_probabilities(row, patterns, f"matrix row {name}") for name, row in rows]
    )
    for name, total in zip(patterns, values.sum(axis=1), strict=True):
        if abs(total - 1) > ROW_SUM_TOLERANCE:
            raise InputError(f"The matrix row {name} adds up to {total:.6g}, but must add up to 1.")
    return values / values.sum(axis=1, keepdims=True)


def pattern_order(first: LCBN) -> Ints:
    """Where each of ``first.patterns`` stands when the skills are in the order of their labels."""
    structure = parameters_of(first).structure
    in_order = parameters_of(first).in_label_order().structure.patterns
    return positions(structure.patterns[:, structure.dag.by_label], in_order)


def read_transitions(
    first: LCBN, later: Sequence[Label], learn: Any, lose: Any, matrix: Any
) -> tuple[Floats, bool]:
    """Values laid out as `Process.transition_values`, and whether all occasions share them."""
    if first.structure == FreeProcess.kind:
        if matrix is None or learn is not None or lose is not None:
            raise InputError(
                "An unstructured growth model takes matrix, and neither learn nor lose."
            )
        patterns = list(first.proportions.index)
        shared = not isinstance(matrix, Mapping)
        given = [matrix] * min(len(later), 1) if shared else by_label(matrix, later, "matrix")
        values = np.array([_matrix(entry, patterns) for entry in given])
        values = values.reshape(1, len(given), len(patterns), len(patterns))
        at = np.argsort(pattern_order(first))
        return values[:, :, at][..., at], shared
    if learn is None or matrix is not None:
        raise InputError("A conjunctive growth model takes learn and lose, and no matrix.")
    dag = parameters_of(first).structure.dag
    shared = not (_is_table(learn) or _is_table(lose))
    count = min(len(later), 1) if shared else len(later)
    values = np.empty((2, 1, count, len(dag)))
    for table, what, entry in zip(values[:, 0], ("learn", "lose"), (learn, lose), strict=True):
        rows = _rows(entry, later, what) if _is_table(entry) else [entry] * count
        for step, row in enumerate(rows):
            table[step] = read_probabilities(0 if row is None else row, dag.labels, what)[
                dag.by_label
            ]
    return values, shared

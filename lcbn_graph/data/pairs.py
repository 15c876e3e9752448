"""Pairs of a student and an item, whose answers are to be predicted."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Ints, label_index, listing
from lcbn_graph.data.other_frames import with_all_columns
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.data.titles import ITEM, PERSON, two_columns
from lcbn_graph.errors import InputError


def _ends(pairs: Any) -> list[pd.Index]:
    if isinstance(pairs := with_all_columns(pairs), pd.DataFrame):
        table = pairs[["student", "item"]] if {"student", "item"} <= set(pairs.columns) else pairs
        if len(table) and (ends := two_columns(table.columns, PERSON, ITEM)):
            return [pd.Index(table.iloc[:, end], tupleize_cols=False) for end in ends]
    elif isinstance(pairs, Iterable) and not isinstance(pairs, str):
        rows = list(pairs)
        if rows and all(isinstance(r, tuple | list | np.ndarray) and len(r) == 2 for r in rows):
            return [label_index(end) for end in zip(*rows, strict=True)]
    raise InputError(
        "pairs must hold at least one pair of a student and an item: as a list of pairs, or a "
        "table of two columns, or with the columns student and item."
    )


def check_pairs(
    pairs: Any, students: pd.Index, items: pd.Index
) -> tuple[pd.DataFrame, SparseCodes, Ints]:
    """Return the pairs as a table, the distinct ones as cells, and the cell of each row."""
    if not students.is_unique:
        raise InputError(
            f"Pairs name students, but {listing(students[students.duplicated()])} would name "
            "several rows of the responses. Give each student one row."
        )
    ends = _ends(pairs)
    found = []
    places = ("students", "the responses lack"), ("items", "the model lacks")
    for named, labels, (noun, lack) in zip(ends, (students, items), places, strict=True):
        found.append(labels.get_indexer(named))
        if (found[-1] < 0).any():
            raise InputError(
                f"The pairs name {noun} that {lack}: {listing(named[found[-1] < 0].unique())}. "
                "Each pair is a student, then an item."
            )
    cells, rows = np.unique(found[0] * len(items) + found[1], return_inverse=True)
    blank = np.zeros(len(cells), np.int8)
    asked = SparseCodes.from_entries(
        *np.divmod(cells, len(items)), blank, (len(students), len(items))
    )
    return pd.DataFrame({"student": ends[0], "item": ends[1]}), asked, rows

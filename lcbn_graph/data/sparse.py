"""Answers held one by one, for logs in which each student saw few of the items."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.binary import MISSING, binary_values
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_FILLED_CELLS

PRODUCT_CELLS = 2**23
"""The most cells of a sparse product that are made at a time."""


@dataclass(frozen=True, eq=False)
class SparseCodes:
    """A students-by-items table of answers in compressed rows.

    The answers of student `i` lie from ``starts[i]`` to ``starts[i + 1]``, in the order of items.
    """

    starts: Ints
    items: NDArray[np.int32]
    right: NDArray[np.int8]
    n_items: int

    @classmethod
    def from_entries(
        cls, students: Ints, items: Ints, right: NDArray[np.int8], shape: tuple[int, int]
    ) -> SparseCodes:
        """Collect answers given in any order. No pair of student and item may come twice."""
        packed = np.sort((students.astype(np.int64) * shape[1] + items) * 2 + right)
        starts = np.searchsorted(packed, np.arange(shape[0] + 1) * 2 * shape[1])
        columns = ((packed >> 1) % shape[1]).astype(np.int32)
        return cls(starts, columns, (packed & 1).astype(np.int8), shape[1])

    @classmethod
    def from_dense(cls, codes: NDArray[np.int8]) -> SparseCodes:
        """Keep the cells that are not MISSING."""
        seen = codes != MISSING
        items = np.broadcast_to(np.arange(codes.shape[1], dtype=np.int32), codes.shape)[seen]
        return cls(np.append(0, seen.sum(axis=1).cumsum()), items, codes[seen], codes.shape[1])

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.n_items

    @cached_property
    def lengths(self) -> Ints:
        """By student, the number of answers."""
        return np.diff(self.starts)

    @property
    def students(self) -> Ints:
        """The student of each answer."""
        return np.arange(len(self)).repeat(self.lengths)

    def to_dense(self) -> NDArray[np.int8]:
        """The whole table."""
        codes = np.full(self.shape, MISSING, dtype=np.int8)
        codes[self.students, self.items] = self.right
        return codes

    def rows(self, students: Ints | slice) -> SparseCodes:
        """The answers of some students, who may repeat."""
        lengths = self.lengths[students]
        starts = np.append(0, lengths.cumsum())
        at = (self.starts[:-1][students] - starts[:-1]).repeat(lengths) + np.arange(starts[-1])
        return SparseCodes(starts, self.items[at], self.right[at], self.n_items)

    def columns(self, order: Ints) -> SparseCodes:
        """The same answers with the items in another order."""
        items = np.argsort(order)[self.items]
        return SparseCodes.from_entries(self.students, items, self.right, self.shape)

    def where(self, kept: NDArray[np.bool_]) -> SparseCodes:
        """The same students and items, with only the answers that are marked."""
        starts = np.append(0, kept.cumsum())[self.starts]
        return SparseCodes(starts, self.items[kept], self.right[kept], self.n_items)

    def together(self) -> Bools:
        """Items by items: whether some student answered both."""
        from scipy.sparse import csr_array

        seen = csr_array((self.right >= 0, self.items, self.starts), self.shape)
        by_item = seen.T.tocsr()
        step = max(PRODUCT_CELLS // self.n_items, 1)
        chunks = (by_item[at : at + step] @ seen for at in range(0, self.n_items, step))
        return np.vstack([chunk.toarray() for chunk in chunks])

    def fingerprints(self) -> NDArray[np.uint64]:
        """By student, 64 bits that equal answers share and, but for chance, no others."""
        marks = np.random.default_rng(0).integers(2**64, size=2 * self.n_items, dtype=np.uint64)
        sums = np.zeros(len(self.items) + 1, dtype=np.uint64)
        np.cumsum(marks[2 * self.items + self.right], out=sums[1:])
        return np.diff(sums[self.starts])


Stored = NDArray[np.int8] | SparseCodes
"""Answers as a table of codes, or one by one."""


def is_sparse(frame: pd.DataFrame) -> bool:
    """Whether some column stores only the answers that were given."""
    return any(_skips_absent(dtype) for dtype in frame.dtypes)


def _skips_absent(dtype: object) -> bool:
    return isinstance(dtype, pd.SparseDtype) and bool(pd.isna(dtype.fill_value))


def sparse_values(frame: pd.DataFrame, what: str, positions: list[int], width: int) -> SparseCodes:
    """The answers in `frame`, whose columns go to `positions` in a table of `width` items."""
    students = []
    right = []
    for j, (_, column) in enumerate(frame.items()):
        if _skips_absent(column.dtype) and column.array.sp_values.dtype.kind == "f":
            rows = column.array.sp_index.to_int_index().indices
            values = column.array.sp_values
            answered = (values == 0) | (values == 1)
            if (answered | np.isnan(values)).all():
                students.append(rows[answered])
                right.append(values[answered].astype(np.int8))
                continue
        codes = binary_values(frame.iloc[:, [j]], what, missing=True)[:, 0]
        students.append(np.flatnonzero(codes != MISSING))
        right.append(codes[students[-1]])
    items = np.repeat(positions, [len(rows) for rows in students])
    return SparseCodes.from_entries(
        np.concatenate(students), items, np.concatenate(right), (len(frame), width)
    )


def as_sparse(codes: Stored) -> SparseCodes:
    """The answers one by one."""
    return codes if isinstance(codes, SparseCodes) else SparseCodes.from_dense(codes)


def as_dense(codes: Stored) -> NDArray[np.int8]:
    """The whole table, unless filling it would pass the limit."""
    if not isinstance(codes, SparseCodes):
        return codes
    if len(codes) * codes.n_items > MAX_FILLED_CELLS:
        raise LimitError(
            f"This job needs a full table of {len(codes):,} students by {codes.n_items:,} items, "
            f"and a sparse one is filled only up to {MAX_FILLED_CELLS:,} cells. Run it on a part "
            "of the students or of the items."
        )
    return codes.to_dense()


def take_rows(codes: Stored, students: Ints | slice) -> Stored:
    """The answers of some students, held as before."""
    return codes.rows(students) if isinstance(codes, SparseCodes) else codes[students]


def take_columns(codes: Stored, order: Ints) -> Stored:
    """The answers with their items in another order, held as before."""
    return codes.columns(order) if isinstance(codes, SparseCodes) else codes[:, order]


def answer_counts(codes: Stored) -> Ints:
    """By student, the number of answers."""
    return codes.lengths if isinstance(codes, SparseCodes) else (codes != MISSING).sum(axis=1)


def answered_items(codes: Stored) -> Bools:
    """By item, whether anybody answered it."""
    if isinstance(codes, SparseCodes):
        return np.bincount(codes.items, minlength=codes.n_items) > 0
    return np.logical_or.reduce(codes != MISSING, axis=0)


def item_totals(codes: Stored, weights: Floats) -> tuple[Floats, Floats]:
    """By item, the summed weights of the students who were wrong, and of those who were right."""
    if isinstance(codes, SparseCodes):
        cells = 2 * codes.items + codes.right
        sums = np.bincount(cells, weights.repeat(codes.lengths), 2 * codes.n_items).astype(float)
        return sums[::2], sums[1::2]
    wrong, right = np.array([[weights @ (column == c) for column in codes.T] for c in (0, 1)])
    return wrong, right


def sparse_column(values: Any, rows: Any, length: int) -> Any:
    """A column that holds `values` in these `rows`, and NaN elsewhere."""
    kind = pd.arrays.SparseArray
    if hasattr(kind, "from_indices"):
        return kind.from_indices(values, rows, length, np.nan)
    from scipy.sparse import csc_array  # Before pandas 3.1.

    places = kind.from_spmatrix(csc_array((values, rows, [0, len(rows)]), (length, 1))).sp_index
    return kind(values, sparse_index=places, fill_value=np.nan)


class HoldsAnswers:
    """Gives the `stored` answers in either form."""

    stored: Stored

    @cached_property
    def codes(self) -> NDArray[np.int8]:
        """The whole table. Raises LimitError for a log too large for that."""
        return as_dense(self.stored)

    @cached_property
    def sparse(self) -> SparseCodes:
        """The answers one by one."""
        return as_sparse(self.stored)

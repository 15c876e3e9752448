"""Scores, one for each answer, as a table of students by items."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.labels import Ints
from lcbn_graph.data.sparse import sparse_column
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_FILE_CELLS

Scores = NDArray[np.float32]
"""NaN is no answer."""

_SPARSE_FROM = 2**22
"""Cells from which a table may be held sparsely unasked. A smaller one is quick either way."""
_SPARSE_SHARE = 0.25
"""The largest share of answered cells at which that is done."""


@dataclass(frozen=True, eq=False)
class Scored:
    """A block of students by the items in `item`; or, with `student`, a list of answers."""

    scores: Scores
    item: Ints
    student: Ints | None = None

    def answered(self, n_items: int) -> Ints:
        """How many answers each item has."""
        given = ~np.isnan(self.scores)
        counts = given.sum(axis=0) if self.student is None else given
        return np.bincount(self.item, counts, n_items).astype(np.intp)

    def frame(self, students: pd.Index, items: pd.Index, sparse: bool | None) -> pd.DataFrame:
        """The table. If `sparse` is None, it is sparse when it is large and mostly empty."""
        size = len(students) * len(items)
        if sparse is None:
            sparse = size >= _SPARSE_FROM and self.answered(len(items)).sum() < _SPARSE_SHARE * size
        if sparse:
            return self._sparse(students, items)
        if size > MAX_FILE_CELLS:
            raise LimitError(
                f"A table of {len(students):,} students by {len(items):,} items is past the limit "
                f"of {MAX_FILE_CELLS:,} cells. Read it with sparse=True."
            )
        if self.student is None and np.array_equal(self.item, np.arange(len(items))):
            return pd.DataFrame(self.scores.astype(float), students, items, copy=False)
        dense = np.full((len(students), len(items)), np.nan, order="F")
        dense[slice(None) if self.student is None else self.student, self.item] = self.scores
        return pd.DataFrame(dense, students, items, copy=False)

    def _sparse(self, students: pd.Index, items: pd.Index) -> pd.DataFrame:
        from scipy.sparse import csc_array

        given = np.nonzero(~np.isnan(self.scores))
        student = given[0] if self.student is None else self.student[given]
        matrix = csc_array(
            (self.scores[given].astype(float), (student, self.item[given[-1]])),
            (len(students), len(items)),
        )
        matrix.sort_indices()
        columns = (
            sparse_column(matrix.data[start:stop], matrix.indices[start:stop], len(students))
            for start, stop in pairwise(matrix.indptr)
        )
        frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
        frame.index = students
        frame.columns = items
        return frame

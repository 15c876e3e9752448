"""Scores, one for each answer, as a table of students by items."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.labels import Ints


def sparse_frame(
    student: Ints, item: Ints, scores: NDArray[np.floating], students: pd.Index, items: pd.Index
) -> pd.DataFrame:
    """Sparse columns that hold the answers given, and NaN elsewhere. No pair may repeat."""
    from scipy.sparse import csc_array

    matrix = csc_array((scores.astype(float), (student, item)), (len(students), len(items)))
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    if frame.dtypes.iloc[0].fill_value == 0:  # Before pandas 3.
        kind = pd.SparseDtype(float, np.nan)
        frame = pd.DataFrame(
            {
                j: pd.arrays.SparseArray(c.array.sp_values, c.array.sp_index, dtype=kind)
                for j, c in frame.items()
            }
        )
    frame.index, frame.columns = students, items
    return frame

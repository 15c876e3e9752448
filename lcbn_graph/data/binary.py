"""Validation of tables that hold 0 and 1."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.labels import check_unique, plain, plain_index
from lcbn_graph.data.other_frames import filled, labelled
from lcbn_graph.errors import InputError

MISSING = -1
"""How an absent answer is coded in an array of answers."""

_FEW_ROWS = 2**14
"""With fewer rows, going through many columns costs more than checking them all at once."""
_PLAIN_TYPES = set(map(np.dtype, (bool, np.int8, np.int64, np.float64)))


def nothing_known(n_rows: int, n_columns: int) -> NDArray[np.int8]:
    """Codes that are all `MISSING`. They take no memory, and cannot be written to."""
    return np.broadcast_to(np.int8(MISSING), (n_rows, n_columns))


def distinct_rows(rows: np.ndarray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """One row of each kind, in sorted order, and each row's kind. The rows hold bits or bytes.

    NumPy's own ``unique`` by rows compares them column by column, which is many times slower.
    """
    packed = np.packbits(rows, axis=1) if rows.dtype == bool else rows
    packed = np.ascontiguousarray(packed) if packed.shape[1] else np.zeros((len(rows), 1), np.uint8)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return first, kind


def as_frame(table: Any, what: str) -> pd.DataFrame:
    """Return a DataFrame as it is, and an array or nested list labelled by position."""
    if isinstance(table := labelled(table), pd.DataFrame):
        check_unique(table.columns, f"{what}: column labels")
        return table
    table = filled(table, what)
    if isinstance(table, np.ma.MaskedArray):
        table = np.ma.filled(table.astype(float), np.nan)
    try:
        array = np.asarray(table)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Make them equal.") from None
    if array.ndim != 2:
        got = f"shape {array.shape}" if array.ndim else type(table).__name__
        raise InputError(f"{what} must be a DataFrame or a two-dimensional array, not {got}.")
    return pd.DataFrame(array, copy=False)


def binary_values(frame: pd.DataFrame, what: str, missing: bool = False) -> NDArray[np.int8]:
    """Return the cells as 0, 1 and, where `missing` allows it, MISSING. One column at a time."""
    if len(frame) < _FEW_ROWS and set(frame.dtypes) <= _PLAIN_TYPES:
        block = frame.to_numpy()
        absent = block != block
        if ((block == 0) | (block == 1) | (absent & missing)).all():
            return np.asfortranarray(np.where(absent, np.int8(MISSING), block == 1))
    values = np.empty(frame.shape, dtype=np.int8, order="F")
    for j, (label, column) in enumerate(frame.items()):
        absent = column.isna().to_numpy()
        numeric = column
        if not pd.api.types.is_numeric_dtype(column):
            numeric = pd.to_numeric(column.astype(object), errors="coerce")
        numbers = numeric.to_numpy(dtype=float, na_value=np.nan)
        if column.dtype.kind == "f":  # A nullable column may hold NaN beside its own NA.
            absent = np.isnan(numbers)
        bad = (numbers != 0) & (numbers != 1) & ~(absent & missing)
        if bad.any():
            i = int(bad.argmax())
            mend = "0, 1, or NaN for an item that was not presented" if missing else "0 or 1"
            if missing and numbers[i] > 0:
                mend += ". To score points, use partial_credit="
            raise InputError(
                f"{what} has {plain(column.iloc[i])!r} in row {plain(frame.index[i])!r}, "
                f"column {plain(label)!r}. Each value must be {mend}."
            )
        values[:, j] = np.where(absent, MISSING, numbers)
    return values


def graded_frame(table: Any, what: str, highest: int) -> pd.DataFrame:
    """As `binary_frame`, but whole numbers up to `highest` are kept too."""
    frame = as_frame(table, what)
    try:
        return binary_frame(frame, what)
    except InputError:
        values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(faults := np.argwhere(~np.isin(values, range(highest + 1)))):
        i, j = faults[0]
        raise InputError(
            f"{what} has {plain(frame.iloc[i, j])!r} in row {plain(frame.index[i])!r}, column "
            f"{plain(frame.columns[j])!r}. Each value must be 0 or 1, or a level up to {highest}."
        )
    return pd.DataFrame(values.astype(np.int64), *map(plain_index, frame.axes))


def binary_frame(table: Any, what: str) -> pd.DataFrame:
    """Return a new DataFrame of 0 and 1 with the labels of `table`."""
    frame = as_frame(table, what)
    values = binary_values(frame, what).astype(np.int64)
    return pd.DataFrame(values, *map(plain_index, frame.axes))

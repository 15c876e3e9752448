"""Labelled tables of other libraries, such as Polars, PyArrow and xarray, as pandas tables."""

import re
from typing import Any

import numpy as np
import pandas as pd

_LABEL_NAMES = re.compile(r"(item|question|student|person|user)?[ _]?(id)?|__index_level_0__", re.I)


def _from_xarray(table: Any) -> Any:
    if hasattr(table, "data_vars"):
        return table.to_pandas() if len(table.dims) == 1 else table
    if table.ndim == 2 and table.dims[1] in table.coords:
        return table.to_pandas()
    return table.to_series() if table.ndim == 1 and table.dims[0] in table.coords else table


def _holds_labels(name: str, first: bool, values: Any) -> bool:
    if not _LABEL_NAMES.fullmatch(name) and not (first and values.dtype.kind in "OU"):
        return False
    column = pd.Series(values)
    marks = pd.to_numeric(column, errors="coerce").isin([0, 1]) | column.isna()
    return bool(column.is_unique and not marks.all())


def labelled(table: Any) -> Any:
    """Return a table that has column names as a DataFrame, and anything else as it is.

    These libraries have no row labels, so a column that plainly holds them becomes the index.
    """
    if isinstance(table, pd.DataFrame | pd.Series | np.ndarray | list | tuple | dict):
        return table
    if type(table).__module__.startswith("xarray"):
        return _from_xarray(table)
    import narwhals

    if type(table).__name__ == "RecordBatch":
        import pyarrow

        table = pyarrow.Table.from_batches([table])
    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return table
    columns = {name: frame.get_column(name).to_numpy() for name in frame.columns}
    if list(columns) == [f"column_{k}" for k in range(len(columns))]:  # Polars' names for none.
        return frame.to_numpy()
    found = pd.DataFrame(columns, copy=False)
    for k, (name, values) in enumerate(columns.items()):
        if _holds_labels(name, k == 0, values):
            return found.set_index(name).rename_axis(None if name.startswith("__") else name)
    return found


def has_row_labels(table: Any) -> bool:
    """Whether a table's rows are matched by label. Those of a pandas table always are."""
    own = labelled(table)
    if not isinstance(own, pd.DataFrame):
        return False
    return own is table or not isinstance(own.index, pd.RangeIndex)

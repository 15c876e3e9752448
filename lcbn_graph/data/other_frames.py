"""Labelled tables of other libraries, such as Polars, PyArrow and xarray, as pandas tables."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.titles import ITEM, SKILL, STUDENT, titled
from lcbn_graph.errors import InputError

_LABEL_NAMES = re.compile(r"(item|question|student|person|user)?[ _]?(id)?|__index_level_0__", re.I)
_NAMES_ROWS = re.compile("|".join(title.pattern for title in (ITEM, SKILL, STUDENT)))


def _from_xarray(table: Any) -> Any:
    if hasattr(table, "data_vars"):
        return table.to_pandas() if len(table.dims) == 1 else table
    if table.ndim == 2 and table.dims[1] in table.coords:
        return table.to_pandas()
    return table.to_series() if table.ndim == 1 and table.dims[0] in table.coords else table


def _holds_labels(name: str, first: bool, values: Any) -> bool:
    column = pd.Series(values)
    if _LABEL_NAMES.fullmatch(name):
        return bool(column.is_unique)
    if not (first and values.dtype.kind in "OU"):
        return False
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


def with_all_columns(table: Any) -> Any:
    """As `labelled`, for a table whose rows are records: a named index is a column too."""
    frame = labelled(table)
    if not isinstance(frame, pd.DataFrame):
        return frame
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if frame is table:  # An index beside two columns only numbers the records.
        return frame.reset_index(named) if named and frame.shape[1] < 2 else frame
    order = getattr(table, "column_names", None) or getattr(table, "columns", ())
    frame = frame.reset_index(named) if named else frame
    return frame[list(order)] if set(order) == set(frame.columns) else frame


def one_row(table: Any, what: str) -> Any:
    """A table of one student as a Series, and anything else as it is."""
    if not isinstance(frame := labelled(table), pd.DataFrame):
        return frame
    if len(frame) != 1:
        raise InputError(f"{what} must be of one student, but has {len(frame)} rows.")
    return frame.astype(object).iloc[0]


def keyed(
    table: Any, labels: Iterable[Any], what: str, title: re.Pattern[str] | None = None
) -> Any:
    """A table that gives one value for each label as a Series, and anything else as it is.

    The labels are in a column, the index, or the header above one row. Among several columns of
    values, the one with the `title` is meant.
    """
    frame = table if isinstance(table, pd.DataFrame) else with_all_columns(table)
    if not isinstance(frame, pd.DataFrame):
        return frame
    known = set(labels)
    if len(frame) == 1 and known.issuperset(frame.columns):
        return one_row(frame, what)
    if frame.shape[1] > 1:
        found = titled(frame.columns, _NAMES_ROWS) or [
            k for k in range(frame.shape[1]) if known.issuperset(frame.iloc[:, k])
        ]
        frame = frame.set_index(frame.columns[found[0]]) if len(found) == 1 else frame
    elif frame is not table and isinstance(frame.index, pd.RangeIndex):
        return frame.iloc[:, 0].to_numpy()
    values = [0] if frame.shape[1] == 1 else titled(frame.columns, title or re.compile(what))
    if len(values) != 1:
        raise InputError(
            f"The table of {what} has the columns {', '.join(map(repr, frame.columns))}. Give it "
            "one column of labels, called item, skill or student, and one of values."
        )
    return frame.iloc[:, values[0]]


def has_row_labels(table: Any) -> bool:
    """Whether a table's rows are matched by label. Those of a pandas table always are."""
    frame = labelled(table)
    if not isinstance(frame, pd.DataFrame):
        return False
    return frame is table or not isinstance(frame.index, pd.RangeIndex)

"""Tables of other libraries, such as Polars, PyArrow, xarray and SciPy, as ours."""

import re
import sys
from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.titles import ITEM, PERSON, SKILL, Role
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.limits import MAX_FILLED_CELLS

_LABEL_NAMES = re.compile(r"(item|question|student|person|user)?[ _]?(id)?|__index_level_0__", re.I)
_RECORDS = Role("records", *ITEM.titles, *PERSON.titles)
_ROWS = Role("rows", *_RECORDS.titles, *SKILL.titles)


def _from_xarray(table: Any) -> Any:
    if hasattr(table, "data_vars"):
        return table.to_pandas() if len(table.dims) == 1 else table
    if table.ndim == 2 and table.dims[1] in table.coords:
        return table.to_pandas()
    return table.to_series() if table.ndim == 1 and table.dims[0] in table.coords else table


def only_counts_rows(index: pd.Index) -> bool:
    """Whether an index is the one that pandas gives to a table without labels.

    Its type does not tell, since pandas also keeps IDs that count up evenly as a RangeIndex.
    """
    unnamed_range = isinstance(index, pd.RangeIndex) and index.name is None
    return unnamed_range and index.equals(pd.RangeIndex(len(index)))


def _from_arrow(table: Any) -> pd.DataFrame:
    """With its categories, and the labels that pandas may have stored beside the columns."""
    import pyarrow as pa

    table = pa.table(table)
    for k, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type) and any(
            chunk.dictionary.null_count for chunk in column.chunks
        ):  # pandas has no category for a missing value.
            table = table.set_column(k, table.column_names[k], column.cast(column.type.value_type))
    try:
        return table.to_pandas(date_as_object=False)
    except (ValueError, TypeError):  # The columns have changed since pandas described them.
        return table.replace_schema_metadata().to_pandas(date_as_object=False)


def _values(column: Any) -> Any:
    """A narwhals column as an array, with its time zone or the order of its categories."""
    import narwhals

    values = column.to_numpy()
    if column.dtype == narwhals.Enum:
        return pd.Categorical(values, column.dtype.categories, ordered=True)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.to_datetime(values, utc=True).tz_convert(zone).array
    return values


def _only_marks(column: pd.Series) -> bool:
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    return bool((numbers.isin([0, 1]) | column.isna()).all())


def _label_column(frame: pd.DataFrame) -> int | None:
    """The position of the column that plainly holds the rows' labels, if there is one."""
    titles = [str(title) for title in frame.columns]
    named = [k for k, title in enumerate(titles) if _LABEL_NAMES.fullmatch(title)]
    likely = [k for k in _RECORDS.among(titles) if not titles[k].lower().endswith("s")]
    if titles and frame.dtypes.iloc[0].kind == "O":
        likely.append(0)
    for k in sorted({*named, *likely}):
        if frame.iloc[:, k].is_unique and (k in named or not _only_marks(frame.iloc[:, k])):
            return k
    # Labels repeat for the steps of an item, or the occasions of a student.
    return next((k for k in named if len(titles) > 1 and not _only_marks(frame.iloc[:, k])), None)


def _with_row_labels(frame: pd.DataFrame) -> Any:
    if list(frame.columns) == [f"column_{k}" for k in range(frame.shape[1])]:
        return frame.to_numpy()  # These are Polars' names for none.
    if any(frame.index.names) or (k := _label_column(frame)) is None:
        return frame
    if not only_counts_rows(frame.index) and not _LABEL_NAMES.fullmatch(str(frame.columns[k])):
        return frame
    name = None if frame.columns[k] == "__index_level_0__" else frame.columns[k]
    labels = pd.Index(frame.iloc[:, k].to_numpy(), name=name)
    return frame.iloc[:, np.arange(frame.shape[1]) != k].set_axis(labels)


def labelled(table: Any) -> Any:
    """Return a table with column names as a DataFrame, a column as an array, and the rest as it is.

    These libraries have no row labels, so a column that plainly holds them becomes the index.
    """
    if isinstance(table, pd.DataFrame | pd.Series | np.ndarray | list | tuple | dict):
        return table
    library = type(table).__module__.partition(".")[0]
    if library == "xarray":
        return _from_xarray(table)
    if library == "pyarrow" and hasattr(table, "column_names"):
        return _with_row_labels(_from_arrow(table))
    if library == "pyarrow" and hasattr(table, "null_count"):
        column = _from_arrow({"values": table})["values"]
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    import narwhals

    found = narwhals.from_native(table, pass_through=True, allow_series=True)
    if isinstance(found, narwhals.LazyFrame):
        found = found.collect()
    if isinstance(found, narwhals.Series):
        return _values(found)
    if not isinstance(found, narwhals.DataFrame):
        return table
    columns = {name: _values(found.get_column(name)) for name in found.columns}
    return _with_row_labels(pd.DataFrame(columns, copy=False))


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


def keyed(table: Any, labels: Iterable[Any], what: str, title: Role | None = None) -> Any:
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
        found = _ROWS.among(frame.columns) or [
            k for k in range(frame.shape[1]) if known.issuperset(frame.iloc[:, k])
        ]
        frame = frame.set_index(frame.columns[found[0]]) if len(found) == 1 else frame
    elif frame is not table and only_counts_rows(frame.index):
        return frame.iloc[:, 0].to_numpy()
    values = [0] if frame.shape[1] == 1 else (title or Role(what, what)).among(frame.columns)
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
    return frame is table or not only_counts_rows(frame.index)


_AS_LOG = (
    "For a log in which each student saw few items, pass a table with the columns student, item "
    "and score to lg.read_responses(..., sparse=True)."
)


def _is_sparse(table: Any) -> bool:
    module = sys.modules.get("scipy.sparse")  # Slow to import, and loaded if the table is its own.
    return module is not None and module.issparse(table)


def filled(table: Any, what: str) -> Any:
    """Return a SciPy sparse array as a NumPy one, and anything else as it is."""
    if not _is_sparse(table):
        return table
    if prod(table.shape) > MAX_FILLED_CELLS:
        raise LimitError(
            f"{what} is a sparse array of shape {table.shape}, and one is filled only up to "
            f"{MAX_FILLED_CELLS:,} cells. {_AS_LOG}"
        )
    return table.toarray()


def filled_responses(table: Any) -> Any:
    """As `filled`, but refuse an array whose empty cells may be items that were not presented."""
    if _is_sparse(table):
        stored = table.tocsr()
        if (stored.data == 0).any() and stored.nnz < prod(table.shape):
            raise InputError(
                "The sparse array of responses stores some zeros and leaves other cells empty, so "
                "an empty cell could be a wrong answer or an item that was not presented. If "
                f"they are wrong answers, pass responses.toarray(). {_AS_LOG}"
            )
    return filled(table, "The response table")

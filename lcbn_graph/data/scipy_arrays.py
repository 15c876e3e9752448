"""SciPy's sparse arrays, which mean what their ``toarray()`` gives."""

import sys
from math import prod
from typing import Any

from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.limits import MAX_FILLED_CELLS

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

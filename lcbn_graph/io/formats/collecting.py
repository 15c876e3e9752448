"""Gathering a table's cells, so that each distinct text is held and cleaned once."""

from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.errors import LimitError
from lcbn_graph.io.formats.cells import clean_all
from lcbn_graph.limits import MAX_FILE_CELLS, MAX_FILE_COLUMNS

Cells = NDArray[np.int32]
Words = NDArray[np.object_]


def check_size(name: str, rows: int, columns: int, most: int = MAX_FILE_CELLS) -> None:
    """Refuse a table that is too large to hold."""
    if rows * columns > most or columns > MAX_FILE_COLUMNS:
        raise LimitError(
            f"{name} spans {rows:,} rows and {columns:,} columns, past the limit of {most:,} "
            f"cells or {MAX_FILE_COLUMNS:,} columns. Remove stray cells and unused columns, or "
            "save the answers as CSV in long form: student, item, score."
        )


def text_of(value: Any) -> str:
    """A typed cell as a user would write it."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | np.ndarray):
        return f"[{', '.join(repr(text_of(part)) for part in value)}]"
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return str(value)


class Collector:
    """Cells are filled block by block, as positions in a growing list of texts."""

    def __init__(self, rows: int, columns: int) -> None:
        self.cells: Cells = np.zeros((rows, columns), dtype=np.int32, order="F")
        self._texts, self._count = [np.array([""], dtype=object)], 1

    def put(self, where: Any, positions: Any, texts: Any) -> None:
        """Set cells to ``texts[positions]``."""
        self.cells[where] = np.add(positions, self._count, dtype=np.int32)
        self._texts.append(np.asarray(texts, dtype=object))
        self._count += len(texts)

    def put_values(self, where: Any, values: Any) -> None:
        """Set cells to values of any type."""
        try:
            positions, distinct = pd.factorize(values, use_na_sentinel=False)
        except (TypeError, NotImplementedError):  # Lists cannot be hashed.
            positions, distinct = np.arange(len(values)), values
        self.put(where, positions, [text_of(value) for value in distinct.tolist()])

    @property
    def texts(self) -> Words:
        """The texts so far, as they were given."""
        return np.concatenate(self._texts)

    def finish(self, texts: Words | None = None) -> tuple[Words, Cells]:
        """The distinct clean texts, the blank first, and each cell's position among them."""
        positions, words = pd.factorize(clean_all(self.texts if texts is None else texts))
        positions = positions.astype(np.int32)
        for column in self.cells.T:
            column[:] = positions.take(column)
        return words, self.cells

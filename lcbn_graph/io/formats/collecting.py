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

_UNSEEN = range(2, 33)
"""Control characters and the space, which cleaning may remove."""
_CHARACTERS = np.array(
    ["", *(f"\x03{i}" if i in _UNSEEN or i == ord("'") else chr(i) for i in range(1, 128))],
    dtype=object,
)
"""Every table's first texts. Most cells are one character, whose code is then their position."""
_GLIMPSE = 256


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

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._texts = [_CHARACTERS.copy()]
        self._count = len(_CHARACTERS)

    @classmethod
    def blank(cls, rows: int, columns: int) -> "Collector":
        """A table of its own."""
        return cls(np.zeros((rows, columns), dtype=np.int32, order="F"))

    def put(self, where: Any, positions: Any, texts: Any) -> None:
        """Set cells to ``texts[positions]``."""
        self.cells[where] = np.add(positions, self._count, dtype=np.int32)
        self._texts.append(np.asarray(texts, dtype=object))
        self._count += len(texts)

    def put_characters(self, where: Any, codes: NDArray[np.unsignedinteger]) -> bool:
        """Set cells by their ASCII codes, if each is blank or one visible character."""
        if codes.max() >= len(_CHARACTERS):
            return False
        narrow = codes.astype(np.uint8)
        if ((narrow >= _UNSEEN.start) & (narrow < _UNSEEN.stop) | (narrow == ord("'"))).any():
            return False
        self.cells[where] = narrow
        return True

    def put_texts(self, where: Any, texts: Words) -> None:
        """Set a block of cells to texts."""
        flat = texts.ravel("F")
        ids = len(set(flat[:_GLIMPSE])) == _GLIMPSE  # These would be told apart twice, in vain.
        positions, distinct = (np.arange(len(flat)), flat) if ids else pd.factorize(flat)
        self.put(where, positions.reshape(texts.shape, order="F"), distinct)

    def put_values(self, where: Any, values: Any) -> None:
        """Set cells to values of any type."""
        try:
            positions, distinct = pd.factorize(values, use_na_sentinel=False)
        except (TypeError, NotImplementedError):  # Lists cannot be hashed.
            positions = np.arange(len(values))
            distinct = values
        self.put(where, positions, [text_of(value) for value in distinct.tolist()])

    @property
    def texts(self) -> Words:
        """The texts so far, as they were given. They may be changed in place."""
        if len(self._texts) > 1:
            self._texts = [np.concatenate(self._texts)]
        return self._texts[0]


def finish(parts: list[Collector]) -> Words:
    """The distinct clean texts of all `parts`, whose cells become positions among them."""
    first = len(_CHARACTERS)
    texts = np.concatenate([_CHARACTERS, *(part.texts[first:] for part in parts)])
    positions, words = pd.factorize(clean_all(texts))
    start = 0
    for part in parts:
        renumbered = positions[start : start + len(part.texts)].astype(np.int32)
        renumbered[:first] = np.arange(first)
        start = start + len(part.texts) - first
        for k in np.flatnonzero(part.cells.max(axis=0, initial=0) >= first):
            part.cells[:, k] = renumbered.take(part.cells[:, k])
    return words

"""A table of text, before anything is known of its meaning."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.labels import Ints, counted, first_true
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.io.formats.collecting import Cells, Collector, Words, check_size, finish

log = logging.getLogger("lcbn_graph")
"""Readers say here, at level INFO, what they read and what they left out."""

UNCALCULATED = "=formula in "
"""With its cell's name, this stands for a formula that has no saved result."""
HEADER_WITHIN = 50
_SAMPLE_ROWS = 1000

Rows = int | str | Iterable[int | str]
"""Rows by their numbers in the file: 3, "2-4,22", or a list of these."""


def warn(message: str) -> None:
    """Say that a file is open to another reading."""
    warnings.warn(message, DataWarning, stacklevel=3)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are positions in `words`, so each distinct text is held and judged once. 0 is blank."""

    name: str
    words: Words
    cells: Cells
    lines: Ints
    """The number that each row has in the file."""
    widths: Ints
    """How many fields each row had."""
    separator: str = ""
    """Empty for formats that have none."""
    uncalculated: tuple[int, ...] = ()
    """The words that stand for formulas without a result."""
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By a column's title, what the file says that its values mean."""

    @classmethod
    def of(
        cls,
        name: str,
        words: Words,
        cells: Cells,
        lines: Ints,
        widths: Ints | None = None,
        separator: str = "",
    ) -> Grid:
        """Make a grid, unless every cell is blank."""
        if not any(column.any() for column in cells.T):
            raise InputError(f"{name} is empty.")
        widths = np.full(len(cells), cells.shape[1]) if widths is None else widths
        return cls(name, words, cells, lines, widths, separator)

    @classmethod
    def from_columns(cls, name: str, titles: Sequence[str] | None, columns: Sequence[Any]) -> Grid:
        """Make a grid of typed columns. Their titles, if any, are row 0."""
        top = int(titles is not None)
        size = len(columns[0]) if columns else 0
        check_size(name, size, len(columns))
        found = Collector.blank(top + size, len(columns))
        if titles:
            found.put(0, np.arange(len(titles)), titles)
        for k, column in enumerate(columns):
            found.put_values((slice(top, None), k), column)
        return cls.of(name, finish([found]), found.cells, np.arange(1 - top, size + 1))

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def row(self, i: int | np.integer) -> list[str]:
        """The texts of one row."""
        return list(self.words[self.cells[i]])

    def column(self, k: int) -> list[str]:
        """The texts of one column."""
        return list(self.words[self.cells[:, k]])

    def distinct(self, k: Any) -> Ints:
        """The words that occur in a column, or in several."""
        present = np.zeros(len(self.words), dtype=bool)
        present[self.cells[:, k]] = True
        return np.flatnonzero(present)

    def read(self, k: Any, meaning: Callable[[str], Any], dtype: type = object) -> NDArray[Any]:
        """Apply `meaning` to a column, or to several, once for each distinct text."""
        cells = self.cells[:, k]
        at, words = pd.factorize(cells.ravel())
        found: NDArray[Any] = np.array([meaning(text) for text in self.words[words]], dtype=dtype)
        return found[at].reshape(cells.shape)

    def rows(self, which: Any) -> Grid:
        """Keep some rows."""
        cells = self.cells[which] if isinstance(which, slice) else self.cells.T[:, which].T
        return replace(self, cells=cells, lines=self.lines[which], widths=self.widths[which])

    def columns(self, which: Any) -> Grid:
        """Keep some columns, which are in ascending order."""
        return replace(self, cells=self.cells[:, which], widths=np.searchsorted(which, self.widths))

    def skipping(self, rows: Rows) -> Grid:
        """Drop the rows that the user has named."""
        skipped = np.zeros(len(self), dtype=bool)
        named = rows if isinstance(rows, Iterable) and not isinstance(rows, str) else [rows]
        for part in (part for text in named for part in str(text).split(",")):
            if not (span := re.fullmatch(r" *([0-9]{1,12})(?:-([0-9]{1,12}))? *", part)):
                raise InputError(f"Rows to skip are numbers such as 2, 2-4 or 2,9, not {part!r}.")
            here = (self.lines >= int(span[1])) & (self.lines <= int(span[2] or span[1]))
            if here.any():
                log.info("%s: skipped row %s.", self.name, part)
            else:
                warn(f"{self.name} has no filled row {part}, so none was skipped for it.")
            skipped |= here
        if not skipped.any():
            return self
        if not self.cells[~skipped].any():
            raise InputError(f"{self.name} is empty without the skipped rows. Skip fewer.")
        return self.rows(~skipped)

    def with_texts(self, where: Any, texts: Sequence[str], positions: Any = slice(None)) -> Grid:
        """Set some cells to ``texts[positions]``."""
        at, words = pd.factorize(np.append(self.words, np.array(texts, dtype=object)))
        cells = self.cells.copy(order="F")
        cells[where] = at[len(self.words) :][positions]
        return replace(self, words=words, cells=cells)

    def joined(self, columns: list[int]) -> Grid:
        """Put the texts of several columns together in the first, as in "P1 / step 2"."""
        if len(columns) < 2:
            return self
        kinds = self.kinds(columns)
        parts = self.words[self.cells[np.unique(kinds, return_index=True)[1]][:, columns]]
        texts = [" / ".join(filter(None, part)) for part in parts]
        return self.with_texts((slice(None), columns[0]), texts, kinds)

    def first_filled(self, groups: Iterable[list[int]]) -> Grid:
        """Fill the blanks in the first column of each group from its other columns, in turn."""
        pairs = [(group[0], k) for group in groups for k in group[1:]]
        cells = self.cells.copy(order="F") if pairs else self.cells
        for first, k in pairs:
            cells[:, first] = np.where(cells[:, first] == 0, cells[:, k], cells[:, first])
        return replace(self, cells=cells)

    def kinds(self, columns: Iterable[int]) -> Ints:
        """Number the rows in order, so that those that agree in `columns` share a number."""
        found = np.zeros(len(self), dtype=np.intp)
        for k in columns:
            found = pd.factorize(found * len(self.words) + self.cells[:, k])[0]
        return found

    def varies(self, k: int, groups: Ints) -> bool:
        """Whether a column differs between two rows of one group."""
        both = groups.astype(np.int64) * len(self.words) + self.cells[:, k]
        return len(pd.unique(both)) > len(pd.unique(groups))

    def filled(self) -> Grid:
        """Drop blank rows."""
        kept = self.cells.any(axis=1)
        return self if kept.all() else self.rows(kept)

    def trimmed(self) -> Grid:
        """Drop blank rows, and columns that are blank from top to bottom."""
        return self.columns(np.flatnonzero(self.cells.any(axis=0))).filled()

    def where(self, i: int | np.integer, column: object = None) -> str:
        """Name a row, or a cell, for a message."""
        place = f"{self.name}, row {self.lines[i]}"
        return place if column is None else f"{place}, column {column!r}"

    def under(self, top: int) -> tuple[list[str], Grid]:
        """Split into the header in row `top` and the rows below it."""
        header = self.row(top)
        body = self.rows(slice(top + 1, None))
        filled = body.filled()
        size = int(self.widths[top])
        one_short = self.separator and len(filled) and (filled.widths == size + 1).all()
        if (
            one_short
            and filled.cells[:, size].any()
            and filled.cells[:, 0].all()
            and filled.is_unique(0)
        ):
            header = ["", *header[:-1]]  # R writes no name above its row names.
            size += 1
        named = max((k + 1 for k, text in enumerate(header) if text), default=0)
        filled.check_widths(named, size)
        return header, body

    def check_widths(self, least: int, most: int) -> None:
        """Refuse a row that is cut short or that overflows, as its cells may have shifted."""
        bad = (self.widths < least) | self.cells[:, most:].any(axis=1)
        for i in np.flatnonzero(bad)[:1] if self.separator else ():
            raise InputError(
                f"{self.where(i)} has {counted(self.widths[i], 'field')}, where {least} are "
                "expected. "
                "Look for a cut-off row, a note, or a separator inside unquoted text."
            )

    def is_unique(self, k: int) -> bool:
        """Whether no two cells of a column are equal."""
        return bool(np.bincount(self.cells[:, k]).max(initial=0) <= 1)

    def sample(self) -> Grid:
        """Filled rows from all over the table, enough to judge what a column holds."""
        if len(self) <= _SAMPLE_ROWS:
            return self.filled()
        # Even steps could fall in with the period of a sorted file.
        chosen = np.random.default_rng(0).choice(len(self), _SAMPLE_ROWS, replace=False)
        return self.rows(np.sort(chosen)).filled()

    def check_calculated(self, columns: Sequence[int]) -> None:
        """Refuse formulas without a result in the columns that are used."""
        if not self.uncalculated:
            return
        block = self.cells[:, list(columns)]
        if len(faults := np.argwhere(np.isin(block, self.uncalculated))):
            i, k = faults[0]
            raise InputError(
                f"{self.name}, cell {self.words[block[i, k]].removeprefix(UNCALCULATED)}: the "
                "formula has no saved result. Open the file in a spreadsheet program, "
                "recalculate it and save it again."
            )

    def labels(self, k: int, what: str, mend: str) -> Words:
        """A column in which every row has a label of its own."""
        self.check_calculated([k])
        if (i := first_true(self.cells[:, k] == 0)) is not None:
            raise InputError(f"{self.where(i)} has no {what}. {mend}")
        if not self.is_unique(k):
            i = int(pd.Series(self.cells[:, k]).duplicated().argmax())
            first = self.lines[np.argmax(self.cells[:, k] == self.cells[i, k])]
            text = self.words[self.cells[i, k]]
            raise InputError(f"{self.where(i)} repeats the {what} {text!r} of row {first}. {mend}")
        return self.words[self.cells[:, k]]

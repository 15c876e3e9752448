"""A table of text, before anything is known of its meaning."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcbn_graph.data.labels import Ints, counted
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import clean, is_absent, keyword, mark

log = logging.getLogger("lcbn_graph")
"""Readers say here, at level INFO, what they read and what they left out."""

_TOTALS = {"total", "totals", "sum", "grandtotal", "mean", "average", "overallaverage"}


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are positions in `words`, so each distinct text is held and judged once. 0 is blank."""

    name: str
    words: list[str]
    cells: NDArray[np.int32]
    lines: Ints
    """The number that each row has in the file."""
    widths: Ints
    """How many fields each row had."""
    separator: str = ""
    """Empty for formats that have none."""

    @classmethod
    def build(
        cls, name: str, rows: Iterable[tuple[int, Sequence[str]]], separator: str = ""
    ) -> Grid:
        """Collect numbered rows, a few thousand at a time."""
        known, blocks, rows = {"": 0}, [], iter(rows)
        lines: list[int] = []
        widths: list[int] = []
        while chunk := list(islice(rows, 8192)):
            sizes = np.array([len(row) for _, row in chunk])
            flat = list(chain.from_iterable(row for _, row in chunk))
            found = {
                text: known.setdefault(clean(text), len(known)) for text in dict.fromkeys(flat)
            }
            block = np.zeros((len(chunk), sizes.max()), dtype=np.int32)
            block[np.arange(sizes.max()) < sizes[:, None]] = np.fromiter(
                map(found.__getitem__, flat), np.int32, len(flat)
            )
            blocks.append(block)
            lines += [line for line, _ in chunk]
            widths += sizes.tolist()
        if len(known) == 1:
            raise InputError(f"{name} is empty.")
        cells = np.vstack(
            [np.pad(block, [(0, 0), (0, max(widths) - block.shape[1])]) for block in blocks]
        )
        return cls(name, list(known), cells, np.array(lines), np.array(widths), separator)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return self.cells.shape[1]

    def row(self, i: int) -> list[str]:
        """The texts of one row."""
        return [self.words[word] for word in self.cells[i].tolist()]

    def column(self, k: int) -> list[str]:
        """The texts of one column."""
        return [self.words[word] for word in self.cells[:, k].tolist()]

    def read(self, k: int, meaning: Callable[[str], Any], dtype: type = object) -> NDArray[Any]:
        """Apply `meaning` to a column, once for each distinct text."""
        at, words = pd.factorize(self.cells[:, k])
        return np.array([meaning(self.words[word]) for word in words], dtype=dtype)[at]

    def rows(self, which: Any) -> Grid:
        """Keep some rows."""
        return replace(
            self, cells=self.cells[which], lines=self.lines[which], widths=self.widths[which]
        )

    def filled(self) -> Grid:
        """Drop blank rows."""
        kept = self.cells.any(axis=1)
        return self if kept.all() else self.rows(kept)

    def trimmed(self) -> Grid:
        """Drop blank rows, and columns that are blank from top to bottom."""
        used = np.flatnonzero(self.cells.any(axis=0))
        widths = np.searchsorted(used, self.widths)
        return replace(self, cells=self.cells[:, used], widths=widths).filled()

    def where(self, i: int, column: object = None) -> str:
        """Name a row, or a cell, for a message."""
        place = f"{self.name}, row {self.lines[i]}"
        return place if column is None else f"{place}, column {column!r}"

    def under(self, top: int) -> tuple[list[str], Grid]:
        """Split into the header in row `top` and the rows below it."""
        header, body = self.row(top), self.rows(slice(top + 1, None))
        if top:
            log.info("%s: skipped the rows above the header in row %d.", self.name, self.lines[top])
        filled, size = body.filled(), int(self.widths[top])
        one_short = self.separator and len(filled) and (filled.widths == size + 1).all()
        if (
            one_short
            and filled.cells[:, size].any()
            and filled.cells[:, 0].all()
            and filled.is_unique(0)
        ):
            header = ["", *header[:-1]]  # R writes no name above its row names.
            log.info(
                "%s: the header is one field short, so the first column holds labels.", self.name
            )
            size += 1
        named = max(k + 1 for k, text in enumerate(header) if text)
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
        return bool(pd.Series(self.cells[:, k]).is_unique)

    def without_totals(self, columns: list[int]) -> Grid:
        """Drop last rows that are called a total or a mean, unless they hold ordinary marks."""
        kept = self
        while len(kept) > 1 and _TOTALS & {keyword(text) for text in kept.row(-1)}:
            above, last = kept.rows(slice(-1)), [kept.row(-1)[k] for k in columns]
            sums = [above.read(k, lambda text: mark(text) or 0, int).sum() for k in columns]
            if all(mark(t) is not None or is_absent(t) for t in last) and sums != list(
                map(mark, last)
            ):
                break
            log.info("%s: left out row %d, which holds totals.", self.name, kept.lines[-1])
            kept = above
        return kept

    def labels(self, k: int, what: str, mend: str) -> list[str]:
        """A column in which every row has a label of its own."""
        for i in np.flatnonzero(self.cells[:, k] == 0)[:1]:
            raise InputError(f"{self.where(i)} has no {what}. {mend}")
        for i in np.flatnonzero(pd.Series(self.cells[:, k]).duplicated())[:1]:
            first = self.lines[np.argmax(self.cells[:, k] == self.cells[i, k])]
            text = self.words[self.cells[i, k]]
            raise InputError(f"{self.where(i)} repeats the {what} {text!r} of row {first}. {mend}")
        return self.column(k)

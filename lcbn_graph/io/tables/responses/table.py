"""What a recogniser of layouts is given, and what it hands back."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Label, listing, loose_key, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, log, warn
from lcbn_graph.io.tables.margins import is_key_label, is_key_row, is_maximum_label
from lcbn_graph.io.tables.responses.columns import Roles, is_background, named_columns
from lcbn_graph.io.tables.responses.scoring import Scoring

IGNORED, RAW = "ignored", "not scored"
"""The roles of columns that are left out for a known reason."""
_MOSTLY = 0.7
"""The share of a column's cells that must be answers for it to count as a column of answers."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A table in wide form, with `columns` by item, or in long form, with `item` and `score`."""

    header: list[str]
    body: Grid
    top: int = 0
    """How many rows stand above the header."""
    columns: dict[Label, int] = field(default_factory=dict)
    item: int | None = None
    score: int | None = None
    student: int | None = None
    """The column of IDs, where the layout itself settles it."""
    by_position: bool = False
    titles: list[str] | None = None
    """What the file calls the items of an unlabelled Q."""
    maxima: dict[Label, float] = field(default_factory=dict)
    """The points of each item, where the header states them."""
    maximum_columns: dict[Label, int] = field(default_factory=dict)
    beside: dict[int, str] = field(default_factory=dict)
    """The roles of columns that go with the scores, such as the raw answers."""
    export: str = ""
    """The kind of quiz export, if it is one. Its scores need no key."""
    doubtful: bool = False
    """Whether any other layout that fits is likelier."""

    def title(self, k: int) -> str:
        """Name a column for a message."""
        return repr(self.header[k]) if self.header[k] else f"unnamed column {k + 1}"


@dataclass
class Account:
    """How far a file has been understood. It fills as reading goes on, so a refusal leaves it."""

    layout: Layout | None = None
    roles: dict[int, str] = field(default_factory=dict)
    """What each column gave. One that is absent was left out."""
    improvement: list[float] | None = None
    """The mean scores of first and last attempts, if the students clearly improve."""

    def assign(self, role: str, columns: Iterable[int | None]) -> None:
        """Note the role of some columns."""
        self.roles |= {k: role for k in columns if k is not None}


@dataclass(frozen=True, eq=False)
class Table:
    """A response file's cells, with all that the user has said of them."""

    grid: Grid
    items: pd.Index | None
    """Q's items, if there is a Q."""
    skills: Iterable[Label]
    roles: Roles
    scoring: Scoring
    partial: bool
    keyed: bool
    """Whether a key is at hand, so that the cells may be raw answers."""
    account: Account

    def under(self, top: int) -> tuple[list[str], Grid]:
        """The header and the body. In a header of two rows, the first may name the ID."""
        header, body = self.grid.under(top)
        named = set(map(loose_key, self.roles.others))
        for k, text in enumerate(self.grid.row(top - 1) if top else ()):
            if not header[k] and (is_background(text) or loose_key(text) in named):
                header[k] = text
        return header, body

    @cached_property
    def unlabelled(self) -> bool:
        """Whether Q's items are mere numbers from 1."""
        return self.items is not None and self.items.equals(pd.RangeIndex(1, len(self.items) + 1))

    @cached_property
    def item_keys(self) -> set[str]:
        """The labels that may stand for an item of Q."""
        keys = {loose_key(item) for item in (() if self.items is None else self.items)}
        return keys | {"0"} if "1" in keys else keys

    @cached_property
    def first_rows(self) -> list[list[str]]:
        """The rows that may hold a header: down to the first that repeats an answer."""
        rows = []
        for i in range(min(len(self.grid), HEADER_WITHIN)):
            rows.append(self.grid.row(i))
            answers = list(map(bit, rows[-1]))
            if max(answers.count(0), answers.count(1)) > 1:
                if not any(is_key_label(t) or is_maximum_label(t) for t in rows[-1]):
                    return rows[:-1]
                rows[-1] = [""] * len(answers)
        return rows

    @cached_property
    def key_row(self) -> int | None:
        """The row near the top or the end that is called the key."""
        size = len(self.grid)
        near = (i for i in (*range(min(size, 12)), size - 1) if i or self.grid.row(0)[0] == "KEY")
        return next((i for i in near if is_key_row(self.grid.row(i))), None)

    def is_answer(self, text: str) -> bool:
        """Whether a cell is a score, a code that the user has named, or an option's letter."""
        raw = self.keyed or self.key_row is not None
        return self.scoring.is_answer(text) or (raw and len(text) == 1 and text.isalnum())

    def answer_columns(self, body: Grid, filled: bool = False) -> Bools:
        """By column: whether it is mostly answers; with `filled`, even without its blanks."""
        sample = body.sample()
        usual = sample.read(slice(None), self.is_answer, bool)
        counted = np.ones_like(usual)
        if filled:
            counted = ~sample.read(slice(None), is_absent, bool)
        size = counted.sum(axis=0)
        return np.asarray(((usual & counted).sum(axis=0) >= _MOSTLY * size) & (size > 0))

    def free_columns(self, header: list[str]) -> list[int]:
        """The named columns that may be items."""
        taken = named_columns(header, self.roles.others, self.grid)
        return [k for k, t in enumerate(header) if t and k not in taken and not is_background(t)]

    def counts_from_zero(self, texts: Iterable[str]) -> bool:
        """Whether a file numbers the items from 0, where Q does from 1."""
        assert self.items is not None
        distinct, last = set(texts), len(self.items)
        numbered = set(map(str, self.items)) == {str(j + 1) for j in range(last)}
        if not numbered or "0" not in distinct or str(last) in distinct:
            return False
        if not self.unlabelled:
            raise InputError(
                f"{self.grid.name} counts the items from 0, but Q labels them 1 to {last}. Make "
                "the labels agree."
            )
        return True

    def match_items(self, texts: list[str], many: bool = False) -> dict[Label, Label]:
        """Match a file's labels to Q's items, minding where each side begins to count."""
        assert self.items is not None
        name, last, distinct = self.grid.name, len(self.items), set(texts)
        if self.counts_from_zero(distinct):
            message = f"{name} counts the items from 0, so its item 0 is the first row of Q."
            if str(last - 1) in distinct:
                log.info("%s", message)
            else:
                warn(f"{message} If not, label the items in Q.")
            return {str(j): j + 1 for j in range(last) if str(j) in distinct}
        matched = match_labels(texts, self.items, name, many)
        from_zero = set(map(str, self.items)) == set(map(str, range(last)))
        if from_zero and str(last) in distinct and "0" not in distinct:
            raise InputError(
                f"{name} counts the items from 1, but Q labels them 0 to {last - 1}. Make the "
                "labels agree."
            )
        if self.unlabelled and matched and not distinct & {"0", str(last)}:
            warn(
                f"{name} has neither an item 0 nor an item {last}, and Q has no labels. Item 1 "
                "was taken as Q's first row. If the file counts from 0, label the items in Q."
            )
        return matched

    def check_complete(self, found: Iterable[Label], others: list[str]) -> None:
        """Refuse a file that has no column for some item, unless that is allowed."""
        assert self.items is not None
        present = set(found)
        if (absent := [item for item in self.items if item not in present]) and not self.partial:
            spare = f" Its other columns are {listing(others)}." if others else ""
            raise InputError(
                f"{self.grid.name} lacks these items of Q: {listing(absent)}.{spare} Make the "
                "labels agree, or remove the items from Q."
            )


def stem(title: str) -> str | None:
    """What is left of a numbered title without its numbers: q for Q7 and Q8b."""
    return re.sub(r"\d+[a-z]?", "#", title.lower()) if re.search(r"\d", title) else None

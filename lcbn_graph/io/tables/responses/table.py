"""What a recogniser of layouts is given, and what it hands back."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Label, listing, loose_key, match_labels
from lcbn_graph.data.points import CreditOptions
from lcbn_graph.data.titles import COUNT, OCCASION, STUDENT, TIME, WEIGHT, is_background
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import Sheet
from lcbn_graph.io.formats.cells import bit, code, is_absent
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, Rows, log, warn
from lcbn_graph.io.formats.sources import FilePath, as_grid, open_source
from lcbn_graph.io.tables.margins import is_key_label, is_key_row, is_maximum_label
from lcbn_graph.io.tables.responses.scoring import Scoring
from lcbn_graph.io.tables.roles import SLOT, Columns, Names, several

IGNORED = "ignored"
RAW = "not scored"
"""The roles of columns that are left out for a known reason."""
ABOUT_STUDENTS = "group or covariate"
_FEW_CODES = 6
"""A column with more distinct numbers than this is a measurement, and not coded answers."""
_MOSTLY = 0.7
"""The share of a column's cells that must be answers for it to count as a column of answers."""


@dataclass(eq=False)
class Layout(Columns):
    """A table in wide form, with `columns` by item, or in long form, with `item` and `score`."""

    columns: dict[Label, int] = field(default_factory=dict)
    item: int | None = None
    score: int | None = None
    student: int | None = None
    """The column of IDs, where the layout itself settles it."""
    by_position: bool = False
    item_titles: list[str] | None = None
    """What the file calls the items of an unlabelled Q."""
    maxima: dict[Label, float] = field(default_factory=dict)
    """The points of each item, where the header states them."""
    maximum_columns: dict[Label, int] = field(default_factory=dict)
    export: str = ""
    """The kind of quiz export, if it is one. Its scores need no key."""
    improvement: list[float] | None = None
    """The mean scores of first and last attempts, if the students clearly improve."""
    doubtful: bool = False
    """Whether any other layout that fits is likelier."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user has said of a response file. Most are as in `read_responses`."""

    missing: Any = ()
    recode: Mapping[Any, int] | None = None
    id_column: Names | bool = None
    item_column: Names = None
    score_column: Names = None
    max_column: str | None = None
    time_column: Names = None
    ignore: Names = ()
    weights: str | None = None
    takes_weights: bool = False
    """Whether the user could have named weights, so that a column of them should not go unused."""
    counts: str | None = None
    background: tuple[str, ...] = ()
    """The columns of groups, covariates and clusters."""
    occasion_column: str | None = None
    """With one, a row is a student on an occasion."""
    partial: bool = False
    sheet: Sheet = None
    encoding: str | None = None
    decimal: str | None = None
    skip_rows: Rows | None = ()
    sparse: bool | None = False
    """None makes the table sparse if it is large and mostly empty."""
    attempt: str | None = None
    key: Any = None
    remembered_key: Mapping[Label, str] | None = None
    """A model's key, which serves only where a file has raw answers and no key of its own."""
    partial_credit: Any = None
    points: Any = None

    def __post_init__(self) -> None:
        if self.attempt not in (None, "first", "last"):
            raise InputError(f"attempt must be 'first' or 'last', not {self.attempt!r}.")
        if self.time_column and not self.attempt:
            raise InputError(
                "--time-column orders attempts. Say which counts: --attempt first or last."
            )

    @property
    def ids(self) -> list[str]:
        """The columns that are named as the ID."""
        return [] if isinstance(self.id_column, bool) else several(self.id_column)

    @property
    def patterns(self) -> list[str]:
        """Those given for the columns of each item."""
        names = several(self.score_column) + several(self.max_column)
        return [name for name in names if SLOT in name]

    @property
    def named(self) -> dict[str, list[str]]:
        """By their role, the columns that are known to hold neither items nor answers."""
        return {
            IGNORED: several(self.ignore),
            ABOUT_STUDENTS: list(self.background),
            WEIGHT.what: several(self.weights),
            COUNT.what: several(self.counts),
            TIME.what: several(self.time_column),
            OCCASION.what: several(self.occasion_column),
            STUDENT.what: self.ids,
        }

    @property
    def others(self) -> list[str]:
        """All of the `named` columns."""
        return [name for names in self.named.values() for name in names]

    def open(self, path: FilePath, expected: Iterable[Label] = ()) -> Grid:
        """The file's cells. The `expected` labels help to find an encoding."""
        codes = Scoring.of(self.missing, self.recode)
        named = codes.is_chosen if codes.chosen else None
        source = open_source(path, self.sheet, self.encoding, expected, named)
        return as_grid(source, path).skipping(self.skip_rows or ())


@dataclass(frozen=True, eq=False)
class Table:
    """A response file's cells, with all that the user has said of them."""

    grid: Grid
    items: pd.Index | None
    """Q's items, if there is a Q."""
    skills: Iterable[Label]
    options: Options
    scoring: Scoring
    key: dict[Label, str]
    """The right answers that were given for this file."""
    credit: CreditOptions | None
    rows: dict[Label, list[Label]] | None
    """Under partial credit, each item's rows of Q."""

    @property
    def keyed(self) -> bool:
        """Whether a key is at hand, so that the cells may be raw answers."""
        return bool(self.key or self.options.remembered_key)

    def under(self, top: int) -> tuple[list[str], Grid]:
        """The header and the body. In a header of two rows, the first may name the ID."""
        header, body = self.grid.under(top)
        named = set(map(loose_key, self.options.others))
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
        taken = Columns(header, self.grid).named(self.options.others)
        return [k for k, t in enumerate(header) if t and k not in taken and not is_background(t)]

    def counts_from_zero(self, texts: Iterable[str]) -> bool:
        """Whether a file numbers the items from 0, where Q does from 1."""
        assert self.items is not None
        distinct = set(texts)
        last = len(self.items)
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
        name = self.grid.name
        last = len(self.items)
        distinct = set(texts)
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
        if (
            absent := [item for item in self.items if item not in present]
        ) and not self.options.partial:
            spare = f" Its other columns are {listing(others)}." if others else ""
            raise InputError(
                f"{self.grid.name} lacks these items of Q: {listing(absent)}.{spare} Make the "
                "labels agree, or remove the items from Q."
            )


def stem(title: str) -> str | None:
    """What is left of a numbered title without its numbers: q for Q7 and Q8b.

    A mutation such as 215FY leaves what 41L does.
    """
    return (
        re.sub(r"^\d+[a-z]{2}$|\d+[a-z]?", "#", title.lower()) if re.search(r"\d", title) else None
    )


def holds_codes(body: Grid, k: int) -> bool:
    """Whether a column has a few values that repeat, with 0 among them, as scores do."""
    values = {code(text) for text in body.words[body.distinct(k)] if not is_absent(text)}
    return 0 in values and 1 < len(values) <= _FEW_CODES and 2 * len(values) < len(body)

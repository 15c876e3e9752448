"""The options that name columns about students, and reading those columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from lcbn_graph.app.groups.study import DIF, EFFECTS, RATES, TESTS, StudentColumns
from lcbn_graph.app.options import ReadingOptions
from lcbn_graph.data.labels import Ints, first_true, label_key, listing, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import decimal_mark, is_absent, is_number, numbers
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.formats.sources import as_grid, open_source
from lcbn_graph.io.tables.responses.columns import id_columns, named_columns
from lcbn_graph.io.tables.responses.table import Account


def _option(text: str, *names: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Groups and fairness")


Groups = Annotated[
    str | None, _option("Compare these groups' mastery, and look for items that are biased.")
]
Covariate = Annotated[
    list[str] | None, _option("Estimate its effect on each skill. Repeat for several.")
]
Category = Annotated[
    list[str] | None, _option("The same for a covariate whose numbers are codes of categories.")
]
Clusters = Annotated[str | None, _option("Schools or classes, which widen those errors.")]
StudentFile = Annotated[
    Path | None,
    _option("Student IDs with those columns, if the responses lack them.", metavar="FILE"),
]


@dataclass(frozen=True, eq=False)
class _Source:
    """Rows of a file, and the student of each: a place among the fit's, or -1."""

    header: list[str]
    body: Grid
    student: Ints

    def texts(self, name: str, n_students: int) -> pd.Series:
        """A column by student. One who has several rows may leave some of them blank."""
        (k,) = named_columns(self.header, [name], self.body)
        self.body.check_calculated([k])
        rows = np.flatnonzero((self.student >= 0) & ~self.body.read(k, is_absent, bool))
        found, words = np.zeros(n_students, np.intp), self.body.cells[rows, k]
        found[self.student[rows[::-1]]] = words[::-1]
        if (i := first_true(found[self.student[rows]] != words)) is not None:
            raise InputError(
                f"{self.body.where(rows[i], self.header[k])} gives its student another value than "
                "before. Keep one value a student."
            )
        return pd.Series(self.body.words[found], dtype=object, name=self.header[k]).where(found > 0)


def _by_id(header: list[str], body: Grid, ids: list[int], students: pd.Index) -> _Source:
    parts = [body.words[body.cells[:, k]] for k in ids]
    if len(ids) > 1:
        return _Source(header, body, students.get_indexer(pd.MultiIndex.from_arrays(parts)))
    return _Source(header, body, students.astype(str).get_indexer(parts[0]))


def _in_responses(account: Account, students: pd.Index) -> _Source:
    assert account.layout
    header, body = account.layout.header, account.layout.body
    ids = [k for k, role in account.roles.items() if role == "IDs"]
    if not isinstance(students, pd.RangeIndex):
        named = named_columns(header, students.names, body) if len(ids) > 1 else ids
        return _by_id(header, body, named, students)
    for rows in (body, body.filled()):
        if len(rows) == len(students):
            return _Source(header, rows, np.arange(len(rows)))
    raise InputError(
        f"{body.name} has no student IDs, and rows that are not students. Add a column of IDs, or "
        "leave those rows out with --skip-rows."
    )


def _numbers(texts: pd.Series, body: Grid, decimal: str | None) -> pd.Series:
    """The column as numbers if it is one of numbers, and else as it is."""
    distinct = list(texts.dropna().unique())
    odd = [text for text in distinct if not is_number(text)]
    if 2 * len(odd) >= len(distinct):
        return texts
    where = f"{body.name}, column {texts.name!r}"
    values = numbers(distinct, decimal_mark(distinct, decimal, body.separator, where))
    if odd := [text for text, value in zip(distinct, values, strict=True) if value is None]:
        raise InputError(
            f"{where} holds numbers, but also {listing(odd, 3)}. Leave those cells blank, or name "
            "the column with --category."
        )
    return texts.map(dict(zip(distinct, values, strict=True))).astype(float)


@dataclass(frozen=True)
class Request:
    """What the options of `lcbn fit` ask about groups."""

    groups: str | None
    covariates: list[str] | None
    categories: list[str] | None
    clusters: str | None
    student_file: Path | None
    reading: ReadingOptions

    def __post_init__(self) -> None:
        for option, value in (("--clusters", self.clusters), ("--student-file", self.student_file)):
            if value is not None and self.groups is None and not self._terms:
                raise InputError(f"{option} serves --groups and --covariate. Add one of them.")
        if len(set(self._terms)) < len(self._terms):
            raise InputError("A column is named twice with --covariate or --category. Keep one.")

    @property
    def _terms(self) -> list[str]:
        return [*(self.covariates or ()), *(self.categories or ())]

    @property
    def _names(self) -> list[str]:
        return [name for name in (self.groups, *self._terms, self.clusters) if name is not None]

    @property
    def files(self) -> list[str]:
        """Those that will be written."""
        of_groups = [] if self.groups is None else [RATES, TESTS, DIF]
        return [*of_groups, EFFECTS] if self._terms else of_groups

    @cached_property
    def _file(self) -> tuple[list[str], Grid] | None:
        if self.student_file is None:
            return None
        source = open_source(self.student_file, None, self.reading.encoding)
        header, body = as_grid(source, self.student_file).filled().under(0)
        if not match_labels(self._names, filter(None, header)):
            raise InputError(
                f"{body.name} has none of the columns {listing(self._names)}. Its columns are "
                f"{listing(header, 12)}."
            )
        return header, body

    def _in_file(self, name: str) -> bool:
        return bool(self._file and match_labels([name], filter(None, self._file[0])))

    def for_responses(self) -> ReadingOptions:
        """The reading options, with these columns kept apart from the answers."""
        reading, names = self.reading, [name for name in self._names if not self._in_file(name)]
        for_covariates_only = self.covariates and not (reading.weights or reading.counts)
        return replace(
            reading,
            ignore=[*(reading.ignore or ()), *names],
            decimal=None if for_covariates_only else reading.decimal,
        )

    def _student_file(self, students: pd.Index) -> _Source:
        assert self._file
        header, body = self._file
        if isinstance(students, pd.RangeIndex):
            raise InputError(
                f"The responses have no student IDs, so {body.name} cannot be matched to them. "
                "Add IDs, or put its columns into the responses."
            )
        same = match_labels(students.names, filter(None, header))
        ids = [header.index(str(same[name])) for name in students.names if name in same]
        if students.nlevels == 1:
            unnamed = [] if header[0] else [0]
            ids = ids or id_columns(header, list(range(len(header))))[:1] or unnamed
        if len(ids) < students.nlevels:
            raise InputError(f"{body.name} needs the student IDs, under {listing(students.names)}.")
        source = _by_id(header, body, ids, students)
        if source.student.max(initial=-1) < 0:
            raise InputError(
                f"{body.name}: no ID under {listing(header[k] for k in ids)} is one of the "
                "responses'. Spell the IDs the same in both files."
            )
        return source

    def read(self, account: Account, students: pd.Index) -> StudentColumns | None:
        """The columns, from the file of students or else the responses that filled `account`."""
        if not self._names:
            return None
        sources = {
            in_file: self._student_file(students) if in_file else _in_responses(account, students)
            for in_file in set(map(self._in_file, self._names))
        }

        def column(name: str, numeric: bool = False) -> pd.Series:
            source = sources[self._in_file(name)]
            texts = source.texts(name, len(students))
            if texts.isna().all():
                raise InputError(f"{source.body.name}: the column {texts.name!r} is empty.")
            found = _numbers(texts, source.body, self.reading.decimal) if numeric else texts
            if found is texts:
                found = texts.astype(
                    pd.CategoricalDtype(sorted(texts.dropna().unique(), key=label_key))
                )
            return found.set_axis(students)

        terms = [column(name, name in (self.covariates or ())) for name in self._terms]
        return StudentColumns(
            None if self.groups is None else column(self.groups),
            pd.concat(terms, axis=1) if terms else None,
            None if self.clusters is None else column(self.clusters),
        )

"""The options that name columns about students, and reading those columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from lcbn_graph.app.groups.study import DIF, EFFECTS, RATES, TESTS, StudentColumns
from lcbn_graph.app.options import ReadingOptions, for_responses
from lcbn_graph.data.labels import match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.tables.responses.background import (
    as_variable,
    background_in,
    student_table,
    students_in,
)
from lcbn_graph.io.tables.responses.response_files import (
    ResponseData,
    adopt_titles,
    read_response_data,
)
from lcbn_graph.io.tables.responses.table import Layout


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
    def names(self) -> list[str]:
        """All of the columns."""
        return [name for name in (self.groups, *self._terms, self.clusters) if name is not None]

    @property
    def files(self) -> list[str]:
        """Those that will be written."""
        of_groups = [] if self.groups is None else [RATES, TESTS, DIF]
        return [*of_groups, EFFECTS] if self._terms else of_groups

    def read(
        self, responses: Path, q: pd.DataFrame | None, layouts: list[Layout] | None = None
    ) -> tuple[ResponseData, StudentColumns | None]:
        """The responses, and the columns, from the file of students or else from the responses."""
        table = self.student_file and student_table(
            self.student_file, self.names, self.reading.encoding
        )
        apart = [n for n in self.names if table and match_labels([n], filter(None, table.header))]
        beside = tuple(name for name in self.names if name not in apart)
        options = for_responses(
            self.reading, background=beside, sparse=None if q is not None else False
        )
        if apart and not (beside or options.weights or options.counts):
            options = replace(options, decimal=None)
        layouts = [] if layouts is None else layouts
        data = read_response_data(responses, q, options, layouts)
        data = data if q is None else adopt_titles(q, data)
        texts = dict(data.background)
        if table:
            students = data.responses.index
            texts |= background_in(table, apart, students_in(table, students), students)

        def column(name: str, covariate: bool = False) -> pd.Series:
            source = (table if table and name in apart else layouts[-1]).body
            numeric = covariate and name in (self.covariates or ())
            return as_variable(texts[name], source, for_responses(self.reading), covariate, numeric)

        terms = [column(name, covariate=True) for name in self._terms]
        columns = StudentColumns(
            None if self.groups is None else column(self.groups),
            pd.concat(terms, axis=1) if terms else None,
            None if self.clusters is None else column(self.clusters),
        )
        return data, columns if self.names else None

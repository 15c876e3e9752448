"""Columns about students, matched to the rows of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.background import checked
from lcbn_graph.data.labels import (
    Bools,
    Floats,
    Ints,
    check_repeats,
    counted,
    label_index,
    label_order,
    label_text,
    plain,
)
from lcbn_graph.data.small_cells import FEWEST_STUDENTS
from lcbn_graph.data.sparse import Stored, as_sparse, take_columns, take_rows
from lcbn_graph.errors import DataWarning, Finding, InputError
from lcbn_graph.fitting.result import Fit, workings_of


def _as_table(table: Any, students: pd.Index, what: str) -> tuple[pd.DataFrame, bool]:
    """A table, and whether its rows have labels."""
    if isinstance(table, Mapping) and not any(np.ndim(value) for value in table.values()):
        table = pd.Series(list(table.values()), label_index(table))
    if isinstance(table, Mapping):
        table = {name: other_frames.labelled(column) for name, column in table.items()}
        labelled = any(isinstance(column, pd.Series) for column in table.values())
        try:
            return pd.DataFrame(table), labelled
        except ValueError:
            raise InputError(
                f"The columns of {what} differ in length or in their labels."
            ) from None
    frame = other_frames.labelled(table)
    if isinstance(frame, pd.Series):
        return frame.to_frame(what if frame.name is None else frame.name), True
    if isinstance(frame, pd.DataFrame):
        return frame, other_frames.has_row_labels(table)
    if np.ndim(frame) not in (1, 2):
        raise InputError(
            f"{what} must hold a value for each of the {len(students):,} students, such as a "
            f"column of a table, not {frame!r}."
        )
    return pd.DataFrame({what: frame} if np.ndim(frame) == 1 else frame), False


def by_student(table: Any, students: pd.Index, what: str) -> pd.DataFrame:
    """A row for each of `students`: by label, or by position if there are no labels.

    A student whom the table lacks, or whose cell is blank, has a missing value.
    """
    frame, labelled = _as_table(table, students, what)
    if not labelled and len(frame) != len(students):
        raise InputError(
            f"{what} has {len(frame):,} values, but the fit has {len(students):,} rows of answers. "
            "Give one for each row, or a Series indexed by student."
        )
    if labelled and not frame.index.equals(students):
        if frame.index.has_duplicates:
            twice = plain(frame.index[frame.index.duplicated()][0])
            raise InputError(f"{what} has student {twice!r} twice. Give each student one row.")
        places = frame.index.get_indexer(students)
        texts = frame.index.map(label_text)
        if places.max() < 0 and texts.is_unique:  # One side read the IDs as numbers.
            places = texts.get_indexer(students.map(label_text))
        numbered = frame.index.equals(pd.RangeIndex(len(frame)))
        if places.max() < 0 or (numbered and places.min() < 0):
            raise InputError(
                f"The index of {what} does not name the fit's students: it begins with "
                f"{plain(frame.index[0]) if len(frame) else None!r}, and they with "
                f"{plain(students[0])!r}. Index it by student, or pass an array to match by "
                "position."
            )
        check_repeats(frame.index, students, what)
        frame = frame.reset_index(drop=True).reindex(places)
    frame = frame.reset_index(drop=True)
    columns = [checked(column, what == "covariates") for _, column in frame.items()]
    return pd.concat(columns, axis=1).set_axis(frame.columns, axis=1) if columns else frame


def one_column(table: Any, students: pd.Index, what: str) -> pd.Series:
    """As `by_student`, for a single column."""
    frame = by_student(table, students, what)
    if frame.shape[1] != 1:
        raise InputError(f"{what} must be one column, but has {frame.shape[1]}. Pick one.")
    return frame.iloc[:, 0]


def categories(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's category, and the labels: in a Categorical's order, or else sorted."""
    codes, found = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    labels: list[Any] = [plain(label) for label in found]
    if all(isinstance(label, float) and label.is_integer() for label in labels):
        labels = list(map(int, labels))  # A missing value turns whole numbers into floats.
    if isinstance(column.dtype, pd.CategoricalDtype):
        return codes, label_index(labels)
    order = label_order(labels)
    return np.argsort(order)[codes], label_index(labels[g] for g in order)


@dataclass(frozen=True, eq=False)
class Students:
    """The rows of a fit that an analysis uses, with their items in the order of the labels."""

    columns: pd.DataFrame
    stored: Stored
    weights: Floats
    """Of each row: its count times its sampling weight."""
    counts: Ints
    clusters: Ints | None
    n_left_out: int

    @classmethod
    def of(cls, fit: Fit, columns: pd.DataFrame, clusters: Any, noun: str) -> Students:
        """Those who have all of `columns`, and a cluster if any are given. Warns of the rest."""
        answers = workings_of(fit).answers
        counts = np.ones(len(columns), np.intp) if answers.counts is None else answers.counts
        complete: Bools = columns.notna().all(axis=1).to_numpy()
        if clusters is not None:
            clusters = one_column(clusters, answers.students, "clusters")
            complete = complete & clusters.notna().to_numpy()
            noun = f"{noun} or no cluster"
        rows = np.flatnonzero(complete & (answers.weights > 0))
        if not len(rows):
            raise InputError(f"Every student with an answer has no {noun}. Check that column.")
        if n_left_out := fit.n_students - int(counts[rows].sum()):
            text = f"Left out, for having no {noun}: {counted(n_left_out, 'student')}."
            Finding("students_left_out", text, DataWarning).warn(3)
        if clusters is not None:
            clusters, labels = categories(clusters.iloc[rows])
            if len(labels) < 2:
                raise InputError("All students are in one cluster. Leave the clusters out.")
        stored = take_columns(take_rows(answers.stored, rows), label_order(answers.items))
        kept = columns.iloc[rows].reset_index(drop=True)
        return cls(kept, stored, answers.weights[rows], counts[rows], clusters, n_left_out)

    def take(self, rows: Ints) -> Students:
        """Only these rows."""
        return Students(
            self.columns.iloc[rows],
            take_rows(self.stored, rows),
            self.weights[rows],
            self.counts[rows],
            None if self.clusters is None else self.clusters[rows],
            self.n_left_out,
        )

    @property
    def variances(self) -> Floats:
        """By row, the summed squares of its students' weights."""
        return self.weights**2 / self.counts

    def groups(self) -> tuple[Ints, pd.Index, Ints]:
        """For one column of groups: each row's group, their labels, and their sizes."""
        codes, labels = categories(self.columns.iloc[:, 0])
        sizes = np.bincount(codes, self.counts).astype(np.intp)
        if len(labels) < 2:
            raise InputError(f"All students are in the group {labels[0]!r}. Give at least two.")
        if (sizes >= FEWEST_STUDENTS).sum() < 2:
            raise InputError(
                f"Of the {len(labels):,} groups, fewer than two have {FEWEST_STUDENTS} students or "
                "more, so there is nothing to compare. Merge groups, or use a number such as age "
                "as a covariate."
            )
        return codes, labels, sizes

    def answer_counts(self, codes: Ints) -> Floats:
        """Groups by items: how many students answered."""
        from scipy.sparse import csr_array

        given = as_sparse(self.stored)
        cells = codes[given.students], given.items
        shape = codes.max() + 1, given.n_items
        return csr_array((self.counts[given.students] * 1.0, cells), shape).toarray()

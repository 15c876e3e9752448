"""Which student and which occasion each row of responses belongs to, and the occasions' order."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.arguments import check_count
from lcbn_graph.data.background import checked
from lcbn_graph.data.labels import (
    Ints,
    Label,
    first_true,
    label_index,
    listing,
    match_labels,
    plain,
    plain_index,
    refuse_row_numbers,
)
from lcbn_graph.data.times import natural_order
from lcbn_graph.errors import InputError
from lcbn_graph.growth.size import check_occasion_count

STUDENT = "student"
OCCASION = "occasion"


def check_occasions(occasions: Any) -> tuple[Label, ...]:
    """Read a list of occasions, first to last."""
    if isinstance(occasions, str | Set | Mapping) or not isinstance(occasions, Iterable):
        raise InputError(
            f"occasions must list the occasions from first to last, such as ['pre', 'post'], not "
            f"{occasions!r}."
        )
    labels = tuple(plain(label) for label in occasions)
    if not labels or len(set(labels)) < len(labels):
        raise InputError(f"The order of occasions must name each once, not {listing(labels)}.")
    check_occasion_count(len(labels))
    return labels


def named_or_counted(occasions: Any) -> tuple[Label, ...]:
    """As `check_occasions`, but a number stands for the occasions from 1 to that."""
    if not hasattr(occasions, "__iter__"):
        occasions = range(1, check_count(occasions, "The number of occasions") + 1)
    return check_occasions(occasions)


def occasion_text(occasion: Label) -> str:
    """An occasion as a file would give it: a day has no time."""
    return str(occasion).removesuffix(" 00:00:00")


def _same_occasions(found: list[Label], known: Sequence[Label]) -> dict[Label, Label]:
    """Match labels to known ones. A file gives as text what Python may hold as a number or date."""
    same = {label: known[known.index(label)] for label in found if label in known}
    spellings = {occasion_text(label): label for label in known}
    texts = {label: occasion_text(label) for label in found if label not in same}
    matched = match_labels(texts.values(), spellings, "The occasions")
    return same | {k: spellings[str(matched[text])] for k, text in texts.items() if text in matched}


def indexed(responses: Any) -> pd.DataFrame:
    """The responses with the occasion as the last level of their index."""
    table = other_frames.labelled(responses)
    if isinstance(table, pd.DataFrame) and table.index.nlevels == 1 and OCCASION in table.columns:
        if STUDENT in table.columns:
            table = table.set_index([STUDENT, OCCASION])
        elif table.index.name is not None:
            table = table.set_index(OCCASION, append=True)
    if not isinstance(table, pd.DataFrame) or table.index.nlevels < 2:
        raise InputError(
            "The responses must be a DataFrame whose rows are indexed by (student, occasion). Use "
            "responses.set_index([...]) with those two columns, or lg.read_responses(path, q, "
            "id_column=[...])."
        )
    names = [str(name).casefold() for name in table.index.names]
    if OCCASION in names[:-1] or (len(names) == 2 and names[1] == STUDENT):
        at = names.index(OCCASION) if OCCASION in names else 0
        table = table.reorder_levels([*(k for k in range(len(names)) if k != at), at])
    return table


def by_occasion(given: Any, skills: pd.Index) -> Any:
    """Another library's table of occasions by skills as a DataFrame, and all else as it is."""
    table = other_frames.labelled(given)
    if table is given or not isinstance(table, pd.DataFrame):
        return given
    if OCCASION in table.columns and OCCASION not in skills:
        return table.set_index(OCCASION)
    by_skill = set(table.columns) == set(skills)
    return table if by_skill and other_frames.has_row_labels(given) else given


@dataclass(frozen=True, eq=False)
class Schedule:
    """Where each row of a table lies in the grid of students by occasions."""

    students: pd.Index
    occasions: pd.Index
    """From first to last."""
    student: Ints
    occasion: Ints

    @classmethod
    def of(cls, index: pd.MultiIndex, occasions: Any = None, of_model: bool = False) -> "Schedule":
        """Read an index. The `occasions` of a model need not all occur in it."""
        if not len(index):
            raise InputError("The response table has no students. Give at least one row.")
        if (row := first_true(np.any([codes < 0 for codes in index.codes], axis=0))) is not None:
            raise InputError(f"Row {row + 1} lacks its student or its occasion. Fill it in.")
        student, students = plain_index(index).droplevel(-1).factorize()
        students.names = index.names[:-1]
        column = index.get_level_values(-1)
        at, distinct = column.factorize()
        check_occasion_count(len(distinct))
        found = [plain(label) for label in distinct]
        if occasions is not None:
            order = check_occasions(occasions)
        elif isinstance(column, pd.CategoricalIndex) and column.ordered:
            order = tuple(plain(label) for label in column.categories if label in found)
        elif (natural := natural_order(found)) is not None:
            order = natural
        else:
            raise InputError(
                f"The order of the occasions {listing(found)} is not plain from numbers or dates, "
                "or they can be read in two ways. List them from first to last, with "
                "occasions=[...] or, for the command, --order."
            )
        same = _same_occasions(found, order)
        if unknown := [label for label in found if label not in same]:
            whose = "the model's" if of_model else "the listed"
            raise InputError(
                f"The occasions {listing(unknown)} are not among {whose} ones, {listing(order)}. "
                + (
                    "Say what they stand for, with with_occasions or, for the command, --order."
                    if of_model
                    else "List every occasion, from first to last."
                )
            )
        if not of_model:
            if absent := [label for label in order if label not in same.values()]:
                raise InputError(f"No row has the occasion {listing(absent)}. Leave it out.")
            spelt = {known: label for label, known in same.items()}
            order = tuple(spelt[label] for label in order)
            same = {label: label for label in found}
        occasion = np.array([order.index(same[label]) for label in found])[at]
        if (row := first_true(pd.Index(student * len(order) + occasion).duplicated())) is not None:
            raise InputError(
                f"Student {plain(students[student[row]])!r} has two rows on occasion "
                f"{order[occasion[row]]!r}. Keep one, or give each its own occasion."
            )
        return cls(students, occasion_index(order, column.name), student, occasion)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.students), len(self.occasions)

    def links(self) -> pd.DataFrame:
        """By occasion: its students, and how many of them are seen on others."""
        seen = np.zeros(self.shape, dtype=bool)
        seen[self.student, self.occasion] = True
        counts = {
            "students": seen.sum(axis=0),
            "also on the one before": np.r_[0, (seen[:, 1:] & seen[:, :-1]).sum(axis=0)],
            "also on any other": seen[seen.sum(axis=1) > 1].sum(axis=0),
        }
        return pd.DataFrame(counts, self.occasions)

    def cells(self, missed: bool) -> tuple[Ints, Ints]:
        """The student and occasion of each row, and then of any that were `missed`."""
        absent = np.full(self.shape, missed)
        absent[self.student, self.occasion] = False
        student, occasion = np.nonzero(absent)
        return np.append(self.student, student), np.append(self.occasion, occasion)

    def index(self, student: Ints, occasion: Ints) -> pd.MultiIndex:
        """Label cells of the grid."""
        who = self.students[student]
        levels = [who.get_level_values(k) for k in range(who.nlevels)]
        return pd.MultiIndex.from_arrays([*levels, self.occasions[occasion]])

    def by_student(self, given: Any, noun: str) -> Any:
        """One value a student, from values by student, by row, or in the order of either."""
        if isinstance(given, Mapping):
            given = pd.Series(given)
        has_labels = other_frames.has_row_labels(given)
        given = other_frames.labelled(given)
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1 and OCCASION in given.columns:
            given = indexed(given)
            has_labels = True
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0] if has_labels else given.iloc[:, 0].to_numpy()
        if isinstance(given, pd.Series):
            by_row = given.index.nlevels > self.students.nlevels
            wanted = self.index(self.student, self.occasion) if by_row else self.students
            if by_row:
                given = indexed(given.to_frame()).iloc[:, 0]
            elif given.index.has_duplicates:
                self._check_constant(given.index.factorize()[0], given, given.index, noun)
                given = given[~given.index.duplicated()]
            if given.index.has_duplicates:
                raise InputError(f"{noun}s has two values for one student and occasion. Keep one.")
            refuse_row_numbers(given.index, self.students[self.student], f"{noun}s")
            at = given.index.get_indexer(wanted)
            if (i := first_true(at < 0)) is not None:
                raise InputError(f"{noun}s has no value for {plain(wanted[i])!r}. Give one each.")
            values = given.to_numpy()[at]
        else:
            values = np.asarray(given, dtype=object)
            by_row = values.shape == self.student.shape
            if not by_row and values.shape != (len(self.students),):
                raise InputError(
                    f"{noun}s must hold one value for each of the {len(self.students):,} students, "
                    f"or for each of the {len(self.student):,} rows."
                )
        if not by_row:
            return values
        self._check_constant(self.student, values, self.students[self.student], noun)
        return values[np.unique(self.student, return_index=True)[1]]

    def groups(self, given: Any) -> pd.Series:
        """Each student's group, or a missing value."""
        return checked(pd.Series(self.by_student(given, "group"), dtype=object, name="groups"))

    @staticmethod
    def _check_constant(student: Ints, values: Any, names: pd.Index, noun: str) -> None:
        kind = pd.factorize(np.asarray(values))[0]
        first = np.unique(student, return_index=True)[1]
        if (row := first_true(kind != kind[first][student])) is not None:
            raise InputError(
                f"Student {plain(names[row])!r} has another {noun} on one occasion than on "
                f"another. Give each student one {noun}."
            )


def occasion_index(labels: Sequence[Label], name: Label = None) -> pd.Index:
    """An index of occasions. Dates and numbers get the type that pandas gives them."""
    name = OCCASION if name is None else name
    if all(isinstance(label, pd.Timestamp | float) for label in labels):
        return pd.Index(list(labels), name=name)
    return label_index(labels, name)

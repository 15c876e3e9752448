"""Values by student, where one label stands on several rows of answers."""

import warnings

import pandas as pd

from lcbn_graph.data.labels import listing
from lcbn_graph.errors import DataWarning, InputError


def _may_number(labels: pd.Index, n_rows: int) -> bool:
    """Whether these labels could be the numbers of that many rows, from 0 or from 1."""
    whole = len(labels) > 0 and labels.inferred_type == "integer"
    return bool(whole and labels.min() >= 0 and labels.max() <= n_rows)


def refuse_row_numbers(labels: pd.Index, students: pd.Index, what: str) -> None:
    """Refuse `labels` that number the rows through, where the rows' `students` repeat."""
    if not students.has_duplicates or not _may_number(labels, len(students)):
        return
    if labels.max() >= len(students) - 1 and not set(labels) <= set(students):
        raise InputError(
            f"The index of {what} numbers the rows, but the answers have students on several rows, "
            f"such as {listing(students[students.duplicated()][:1])}, so the two cannot be matched "
            "by label. Index it by student, or pass an array to match by position."
        )


def check_repeats(labels: pd.Index, students: pd.Index, what: str) -> None:
    """As `refuse_row_numbers`, and warn if the students may be classes that each count from 0."""
    refuse_row_numbers(labels, students, what)
    if students.has_duplicates and _may_number(students, len(students)) and students.min() <= 1:
        message = (
            f"Several rows of answers have the same number, such as "
            f"{listing(students[students.duplicated()][:1])}, and take the same value of {what}. "
            "If they are different students, give each a label, or pass an array to match by "
            "position."
        )
        warnings.warn(message, DataWarning, stacklevel=5)

"""Small cells in what both kinds of report share: the table of items, and the words on groups."""

from collections.abc import Iterator, Sequence

import pandas as pd

from lcbn_graph.data.labels import Label, listing
from lcbn_graph.data.small_cells import FEWEST_STUDENTS, too_few
from lcbn_graph.errors import DataWarning, Finding

_NO_FIGURES = ("skills", "measurement", "students")


def shown_items(table: pd.DataFrame, students: pd.Series) -> pd.DataFrame:
    """The table by item, without the figures of items that too few `students` answered."""
    table = table.copy()
    figures = [column for column in table if column not in _NO_FIGURES]
    table[figures] = table[figures].mask(too_few(students), axis=0)
    return table


def thin_items(students: pd.Series) -> Iterator[Finding]:
    """A model cannot score without its items' parameters, so it keeps what the tables withhold."""
    if items := tuple(students.index[too_few(students)]):
        yield Finding(
            "thin_items",
            f"Under {FEWEST_STUDENTS} students answered {listing(items)}, so the tables withhold "
            "those items' figures. The model still holds them, as does anything drawn from it, and "
            "they could reveal a student's answer. Fit without those items before you pass on the "
            "model or the report.",
            DataWarning,
            items,
        )


def on_withheld_groups(any_small: bool, second: Sequence[Label]) -> Iterator[str]:
    """In words, which groups lack figures. `second` are withheld only against subtraction."""
    if any_small:
        yield (
            f"Figures that rest on under {FEWEST_STUDENTS} students of a group are withheld, "
            "since they could reveal a student."
        )
    if len(second):
        yield (
            f"Figures of {listing(second)}, and the tests that include them, are withheld: all "
            f"students, less the groups shown, would otherwise leave under {FEWEST_STUDENTS} "
            "students and reveal them. To see every group, merge the small ones and give each "
            "student a group, or leave those few students out of the responses."
        )

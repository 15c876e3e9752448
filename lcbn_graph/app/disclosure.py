"""What both kinds of report share and withhold: the items, the warnings and the groups."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import pandas as pd

from lcbn_graph.data.labels import Label, counted, listing
from lcbn_graph.data.small_cells import FEWEST_STUDENTS, too_few
from lcbn_graph.errors import DataWarning, Finding, InputError, LCBNWarning, LimitError
from lcbn_graph.model.lcbn import LCBN

_NO_FIGURES = ("skills", "measurement", "students")


def shown_items(table: pd.DataFrame, students: pd.Series) -> pd.DataFrame:
    """The table by item, without the figures of items that too few `students` answered."""
    table = table.copy()
    figures = [column for column in table if column not in _NO_FIGURES]
    table[figures] = table[figures].mask(too_few(students), axis=0)
    return table


def item_parameters(model: LCBN) -> pd.DataFrame:
    """By item: its skills, its rule, and its guess and slip."""
    q = model.q
    skills = [tuple(q.columns[row]) for row in q.to_numpy(dtype=bool)]
    columns = {"measurement": model.measurement, "guess": model.guess, "slip": model.slip}
    return pd.DataFrame({"skills": skills} | columns).rename_axis("item")


def public_texts(findings: Iterable[Finding]) -> list[str]:
    """The text of each warning that may be passed on. Those that have none are counted."""
    texts = [finding.text for finding in findings]
    if withheld := texts.count(""):
        texts.append(
            f"The run gave {counted(withheld, 'further warning')}, shown only in the terminal "
            "since students may be named. Ask whoever made this report."
        )
    return list(filter(None, texts))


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


_REASONS = {
    "^Covariate .* categories, and fewer": "A covariate has fewer than two categories of "
    f"{FEWEST_STUDENTS} students or more. Merge categories, or leave it out.",
    "^Covariate .* is the same for every": "A covariate is the same for every student. Leave it "
    "out.",
    "^Covariate .* holds": "A covariate holds dates, or mixes numbers with other values. Make it "
    "all numbers or all categories.",
    "are collinear": "One covariate follows from the others, so their effects cannot be told "
    "apart. Leave one of them out.",
    "^All students are in the group": "All students are in one group. Give at least two.",
    "^All students are in one cluster": "All students are in one cluster. Leave the clusters out.",
    "fewer than two (groups )?have": f"Fewer than two groups have {FEWEST_STUDENTS} students or "
    "more to compare. Merge groups.",
    "^Every student with an answer has no": "No student who answered has a value in every column "
    "that it needs. Check those columns.",
    "^No item has": f"No item has {FEWEST_STUDENTS} answers from each of two groups. The groups "
    "need items in common.",
    "^With one occasion": "With one occasion there is no learning to compare.",
}
"""By a pattern in the error's message."""


def _reason(error: Exception) -> str:
    if isinstance(error, LimitError | MemoryError):
        return "It is too large. Use fewer groups or covariates, or a simpler model."
    if not isinstance(error, InputError):
        return f"The computation failed with {type(error).__name__}."
    known = (reason for pattern, reason in _REASONS.items() if re.search(pattern, str(error)))
    return next(known, "Its columns do not give one usable value for each student. Check them.")


def failure(what: str, error: Exception) -> Finding:
    """A warning that `what` is left out, and why."""
    finding = Finding.left_out(what, error)
    text = f"{what} is left out. {_reason(error)}"
    private = "" if finding.private in text else finding.private
    return replace(finding, text=text, category=LCBNWarning, private=private)

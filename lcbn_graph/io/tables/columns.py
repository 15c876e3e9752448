"""The roles that the columns of a response file can have, and the signs of each."""

import re
from dataclasses import dataclass, field

from lcbn_graph.data.labels import Label, listing, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import bit, is_absent, keyword
from lcbn_graph.io.formats.grid import Grid

_PEOPLE = (
    "(student|stud|person|pupil|examinee|subject|respondent|candidate|participant|user|case"
    "|learner|testtaker)"
)
_ID_NAMES = [
    re.compile(pattern)
    for pattern in (
        f"(anon)?{_PEOPLE}(id|no|nr|number|code)|id{_PEOPLE}",
        "id|sid|pid|uid",
        _PEOPLE,
        "email(address)?",
        f"({_PEOPLE}|full)?name",
    )
]
_BACKGROUND = re.compile("booklet|form|weight|wgt|totwgt|sex|gender|group|class|school")
HEADER_WITHIN = 50


@dataclass(frozen=True)
class Roles:
    """Columns that the user has named. `student` is False to number the students instead."""

    student: str | bool | None = None
    item: str | None = None
    score: str | None = None
    weight: str | None = None
    ignored: tuple[str, ...] = ()
    """Columns that are not items, for when there is no Q to say so."""
    counts: str | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """A table in wide form, with `columns` by item, or in long form, with `item` and `score`."""

    header: list[str]
    body: Grid
    student: int | None
    weight: int | None
    columns: dict[Label, int] = field(default_factory=dict)
    item: int | None = None
    score: int | None = None
    by_position: bool = False


def named_column(header: list[str], name: str | bool | None, grid: Grid) -> int | None:
    """The column that the user has named, if any."""
    if not isinstance(name, str):
        return None
    matched = match_labels([name], [text for text in dict.fromkeys(header) if text])
    if name not in matched or header.count(str(matched[name])) > 1:
        raise InputError(
            f"{grid.name} has no single column {name!r}. Its columns are {listing(header, 12)}."
        )
    return header.index(str(matched[name]))


def is_answers(body: Grid, k: int) -> bool:
    """Whether a column is mostly 0, 1 and blanks."""
    usual = body.read(k, lambda text: bit(text) is not None or is_absent(text), bool)
    return len(body) > 0 and bool(usual.mean() >= 0.7)


def id_columns(header: list[str], among: list[int]) -> list[int]:
    """The columns whose names suggest a student's ID, the likeliest first."""
    return [k for name in _ID_NAMES for k in among if name.fullmatch(keyword(header[k]))]


def is_background(title: str) -> bool:
    """Whether a column's name says that it is about the student, and not an item."""
    return any(name.fullmatch(keyword(title)) for name in [_BACKGROUND, *_ID_NAMES])


def header_rows(grid: Grid) -> range:
    """The rows above the first that repeats an answer, as no header would."""
    most = min(len(grid), HEADER_WITHIN)
    for i in range(most):
        answers = [bit(text) for text in grid.row(i)]
        if max(answers.count(0), answers.count(1)) > 1:
            return range(i)
    return range(most)

"""The roles that the columns of a response file can have, and the signs of each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lcbn_graph.data.labels import listing, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, keyword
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
WEIGHT_NAMES = re.compile("(sampling|sample|student|final)?(weight|wgt)s?|totwgt")
COUNT_NAMES = re.compile("freq|frequency|counts?|nstudents")
ATTEMPT_NAMES = re.compile("(attempt|try|trial)(no|nr|num|number|id|index)?")
TIME_NAMES = re.compile(
    "(start|end|submit|first|completion)?(time|date|datetime|timestamp)|orderid"
    "|(submitted|started|created|completed|answered)(at|on)?"
)
TOTAL_NAMES = re.compile("(total|raw|sum)(score|points)?|score|points|ncorrect|nincorrect")
_BACKGROUND = re.compile("booklet|form|sex|gender|female|male|group|class|school|attempt|freq")


@dataclass(frozen=True)
class Roles:
    """Columns that the user has named."""

    student: str | Iterable[str] | bool | None = None
    """One column or several; False numbers the students instead."""
    item: str | None = None
    score: str | None = None
    weight: str | None = None
    ignored: tuple[str, ...] = ()
    """Columns that are not items."""
    counts: str | None = None

    @property
    def ids(self) -> list[str]:
        """The columns of the ID."""
        if isinstance(self.student, bool | None):
            return []
        several = isinstance(self.student, Iterable) and not isinstance(self.student, str)
        return list(map(str, self.student)) if several else [str(self.student)]  # type: ignore[arg-type]

    @property
    def others(self) -> list[str]:
        """The columns that are known to hold neither items nor answers."""
        return [*self.ids, *filter(None, (self.weight, self.counts)), *self.ignored]


def named_column(header: list[str], name: str | None, grid: Grid) -> int | None:
    """The column that the user has named, if any."""
    if name is None:
        return None
    matched = match_labels([name], [text for text in dict.fromkeys(header) if text])
    if name not in matched or header.count(str(matched[name])) > 1:
        raise InputError(
            f"{grid.name} has no single column {name!r}. Its columns are {listing(header, 12)}."
        )
    return header.index(str(matched[name]))


def named_columns(header: list[str], names: Iterable[str | None], grid: Grid) -> list[int]:
    """As `named_column`, for several."""
    return [k for name in names if (k := named_column(header, name, grid)) is not None]


def called(header: list[str], names: re.Pattern[str], among: Iterable[int]) -> list[int]:
    """The columns whose titles match."""
    return [k for k in among if names.fullmatch(keyword(header[k]))]


def id_columns(header: list[str], among: list[int]) -> list[int]:
    """The columns whose names suggest a student's ID, the likeliest first."""
    return [k for names in _ID_NAMES for k in called(header, names, among)]


def is_background(title: str) -> bool:
    """Whether a column's name says that it is about the student, and not an item."""
    word = keyword(title)
    return any(names.fullmatch(word) for names in (_BACKGROUND, WEIGHT_NAMES, *_ID_NAMES))


def _is_fraction(text: str) -> bool:
    value = code(text)
    return isinstance(value, float) and not value.is_integer()


def student_column(header: list[str], body: Grid, free: list[int]) -> int | None:
    """In wide form: a column named as an ID, or else a first column of distinct labels."""
    for k in id_columns(header, free):
        # Students may well share a name or a school subject, which then is no ID.
        if not keyword(header[k]).endswith(("name", "subject")) or body.is_unique(k):
            return k
    for k in free[:1]:
        leads = k == 0 or not header[k]
        about = is_background(header[k]) or COUNT_NAMES.fullmatch(keyword(header[k]))
        labels = leads and not about and body.cells[:, k].all() and body.is_unique(k)
        if labels and not body.sample().read(k, _is_fraction, bool).any():
            return k
    return None

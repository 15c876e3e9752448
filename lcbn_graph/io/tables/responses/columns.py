"""The roles that the columns of a response file can have, and the signs of each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from lcbn_graph.data.labels import listing, match_labels
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import code, is_absent, keyword
from lcbn_graph.io.formats.grid import Grid, warn

_PEOPLE = (
    "(student|stud|person|pupil|examinee|subject|respondent|candidate|participant|user|case"
    "|learner|testtaker)"
)
_ID_NAMES = [
    re.compile(pattern)
    for pattern in (
        f"(anon)?{_PEOPLE}(id|no|nr|number|code)|id{_PEOPLE}",
        "id|sid|pid|uid|responseid",
        _PEOPLE,
        "email(address)?",
        f"({_PEOPLE}|full)?name",
    )
]
WEIGHT_NAMES = re.compile("(sampling|sample|student|final)?(weight|wgt)s?|totwgt")
COUNT_NAMES = re.compile("freq|frequency|counts?|nstudents")
ATTEMPT_NAMES = re.compile("(attempt|try|trial)(no|nr|num|number|id|index)?")
_EVENT = "(start|end|first|submi(t|ssion)|(comple|crea)t(e|ion)|answer|finish|record)(d|ed|ted)?"
TIME_NAMES = re.compile(
    f"({_EVENT})?(time|date|datetime|timestamp)({_EVENT})?|orderid"
    "|(submitted|started|created|completed|answered)(at|on)?"
)
STEP_NAMES = re.compile("(step|part|sub(item|question|part|task))(name|id|no|nr|number)?")
SCORE_WORDS = "score[ds]?|points?|marks?|correct|is.?correct|earned|punkte|punt(en|os|i)|pontos"
MAXIMUM_WORDS = (
    "(possible|available|full).?(points|marks)|(points|marks).?available|out.?of"
    f"|max(imum)?(.?({SCORE_WORDS}|grade|possible))?|(({SCORE_WORDS}).?)?possible"
)
ITEM = "{item}"
"""In a pattern of titles, this stands for an item's label or number."""
TOTAL_NAMES = re.compile("(total|raw|sum)(score|points)?|score|points|ncorrect|nincorrect")
FEW_ROWS = 10
"""In fewer rows, any regularity may be an accident."""
_FEW_CODES = 6
"""A column with more distinct numbers than this is a measurement, and not coded answers."""
_ROW_LABELS = re.compile(r"|x|v1|unnamed0|index|row(name)?s?|no|nr|\w*(id|name)|login")
_BACKGROUND = re.compile("booklet|form|sex|gender|female|male|group|class|school|attempt|freq")


Names = str | Iterable[str] | None


def several(names: Names) -> list[str]:
    """An option that takes one name or many, as a list."""
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(map(str, names))
    return [] if names is None else [str(names)]


def title_pattern(pattern: str) -> re.Pattern[str]:
    """A user's pattern of titles, whatever their case and spacing."""
    parts = (r"\s*".join(map(re.escape, part.split())) for part in pattern.split(ITEM, 1))
    return re.compile(r"\s*(?P<item>.+?)\s*".join(parts), re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Roles:
    """Columns that the user has named."""

    student: Names | bool = None
    """One column or several; False numbers the students instead."""
    item: Names = None
    """In long form, the column or columns that label the item."""
    score: Names = None
    """In long form a column, and in wide form a pattern. Of several, the first filled counts."""
    weight: str | None = None
    ignored: tuple[str, ...] = ()
    """Columns, or patterns of them, that are left out."""
    counts: str | None = None
    maximum: str | None = None
    """A column or a pattern, as for `score`."""
    time: Names = None
    by_occasion: bool = False
    """Whether the ID ends with the occasion, so that a row is not a student."""

    @property
    def ids(self) -> list[str]:
        """The columns of the ID."""
        return [] if isinstance(self.student, bool) else several(self.student)

    @property
    def patterns(self) -> list[str]:
        """Those given for the columns of each item."""
        return [name for name in (*several(self.score), *several(self.maximum)) if ITEM in name]

    @property
    def others(self) -> list[str]:
        """The columns that are known to hold neither items nor answers."""
        return [
            *self.ids,
            *filter(None, (self.weight, self.counts)),
            *self.ignored,
            *several(self.time),
        ]


def named_columns(header: list[str], names: Iterable[str | None], grid: Grid) -> list[int]:
    """The columns that the user has named: one for a name, and any number for a pattern."""
    found = []
    for name in (name for name in names if name is not None):
        if ITEM in name:
            at = [k for k, title in enumerate(header) if title_pattern(name).fullmatch(title)]
        else:
            matched = match_labels([name], filter(None, dict.fromkeys(header)))
            at = [k for k, title in enumerate(header) if title == matched.get(name)]
        if not at or (len(at) > 1 and ITEM not in name):
            raise InputError(
                f"{grid.name} has no single column {name!r}. Its columns are {listing(header, 12)}."
            )
        found += at
    return found


def named_column(header: list[str], name: str | None, grid: Grid) -> int | None:
    """The column that the user has named, if any."""
    return next(iter(named_columns(header, [name], grid)), None)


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


def holds_codes(body: Grid, k: int) -> bool:
    """Whether a column has a few values that repeat, with 0 among them, as scores do."""
    values = {code(text) for text in body.words[body.distinct(k)] if not is_absent(text)}
    return 0 in values and 1 < len(values) <= _FEW_CODES and 2 * len(values) < len(body)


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
            if not _ROW_LABELS.fullmatch(keyword(header[k])):
                warn(
                    f"{body.name}: {header[k]!r} was taken as the student IDs, as it comes first "
                    "and never repeats. Confirm that with --id-column, or use --no-ids."
                )
            return k
    return None

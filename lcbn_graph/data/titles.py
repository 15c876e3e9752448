"""The roles that a table's columns can have, and their titles, in files and in Python alike."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any


def folded(text: str) -> str:
    """Text without case, and with one form of each sign."""
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-")


@lru_cache(maxsize=2**15)  # Each layout asks about the same titles.
def keyword(text: str) -> str:
    """A title without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", folded(text))


class Role:
    """What a column gives, the patterns of its titles from plain to vague, and its option."""

    def __init__(self, what: str, *titles: str, option: str = "") -> None:
        self.what = what
        self.titles = titles
        self.option = option
        self._any = re.compile("|".join(f"(?P<rank{n}>{t})" for n, t in enumerate(titles)))

    def rank(self, title: Any) -> int | None:
        """How vague a title is for this role, from 0; None if it does not fit."""
        found = self._any.fullmatch(keyword(str(title)))
        return int(str(found.lastgroup).removeprefix("rank")) if found else None

    def fits(self, title: Any) -> bool:
        """Whether a title suggests this role."""
        return self.rank(title) is not None

    def among(self, titles: Sequence[Any], columns: Iterable[int] | None = None) -> list[int]:
        """The columns whose titles fit, the plainest first."""
        columns = range(len(titles)) if columns is None else columns
        fitting = [k for k in columns if self.fits(titles[k])]
        return sorted(fitting, key=lambda k: self.rank(titles[k]) or 0)

    def plainest(self, titles: Sequence[Any], columns: Iterable[int] | None = None) -> list[int]:
        """Those of `among` that fit as plainly as the first."""
        found = self.among(titles, columns)
        return [k for k in found if self.rank(titles[k]) == self.rank(titles[found[0]])]


_NUMBER = "(no|nr|num|number|id)?"
_LABEL = r"(ids?|codes?|names?|labels?)?\d*"

_PEOPLE = (
    "(student|stud|person|pupil|examinee|subject|respondent|candidate|participant|user|case"
    "|learner|testtaker)"
)
PERSON = Role("students", f"(anon)?{_PEOPLE}s?(id|no|nr|number|name|code)?")
"""A title that speaks of students outright, as "name" or "id" does not."""
STUDENT = Role(
    "IDs",
    f"(anon)?{_PEOPLE}(id|no|nr|number|code)|id{_PEOPLE}",
    "id|sid|pid|uid|responseid",
    _PEOPLE,
    "email(address)?",
    f"({_PEOPLE}|full)?name",
    option="--id-column",
)
WEIGHT = Role("weights", "(sampling|sample|student|final)?(weight|wgt)s?|totwgt")
COUNT = Role("counts", "freq|frequency|counts?|nstudents")
BACKGROUND = Role("background", "booklet|form|sex|gender|female|male|group|class|school|freq")
FIXED = Role(
    "what a student keeps",
    f"(cov|{_PEOPLE})?(sex|gender|female|male|dob|birth(day|date|year)?|(date|year)ofbirth"
    "|(first|last|sur)name|school|site|country|cohort)(id|name|code|no|nr)?",
)
PLACE = Role(
    "what a student keeps on one occasion",
    "(class(room)?|teacher|district|institution|campus|study|sample|arm|condition|treat(ment)?"
    "|age)(id|name|code|no|nr)?|cov.+",
    "group|grade|section",
)

OCCASION = Role(
    "occasions",
    f"(occasion|wave|timepoint){_NUMBER}",
    f"(time|session|sitting|visit|phase|week|term|date){_NUMBER}",
    f"(assessment|administration|round|period|semester|season|month|year|prepost){_NUMBER}",
    option="--occasion-column",
)
STAGE = Role(
    "an occasion's name",
    r"(pre|post|mid|delayed(post)?|retention)(test)?\d?|before|after|(base|mid|end)line"
    r"|followup\d?|(wave|time)\d",
)
ATTEMPT = Role("attempts", "(n|number(of)?)?(attempt|try|trial)s?(no|nr|num|number|id|index)?")
_EVENT = "(start|end|first|submi(t|ssion)|(comple|crea)t(e|ion)|answer|finish|record)(d|ed|ted)?"
TIME = Role(
    "order of attempts",
    f"({_EVENT})?(time|date|datetime|timestamp)({_EVENT})?|orderid"
    "|(submitted|started|created|completed|answered)(at|on)?",
    option="--time-column",
)

_TASK = "(item|question|task|problem|exercise|exer)"
ITEM = Role(
    "items", f"{_TASK}(s|id|name|no|nr|number|code)?", f"{_TASK}label", option="--item-column"
)
STEP = Role("steps", f"(step|part|sub(item|question|part|task))(name)?{_NUMBER}")
BOOKLET = Role("booklets", "(booklet|form|testform|version)(id|no|nr|number|name)?")
SLIP = Role("slips", "slip(s|ping)?(est(imate)?|par(ameter)?)?", "s")
GUESS = Role("guesses", "guess(es|ing)?(est(imate)?|par(ameter)?)?", "g")

SCORE_WORDS = "score[ds]?|points?|marks?|correct|is.?correct|earned|punkte|punt(en|os|i)|pontos"
MAXIMUM_WORDS = (
    "(possible|available|full).?(points|marks)|(points|marks).?available|out.?of"
    f"|max(imum)?(.?({SCORE_WORDS}|grade|possible))?|(({SCORE_WORDS}).?)?possible"
)
SCORE = Role(
    "scores",
    "(item)?(score|correct|iscorrect|points)|correctfirstattempt",
    "(question|problem|task)(points|score|marks?)",
    option="--score-column",
)
GRADE = Role("scores", f"grade|outcome|{SCORE_WORDS}")
"""The score, unless it describes the student, as a school grade does."""
ANSWER = Role("answers", "(student|user)?(response|resp|answer|choice)|value|result")
"""The score, or the raw answer beside it."""
MAXIMUM = Role("maxima", MAXIMUM_WORDS, option="--max-column")
KEY = Role("key", "(answer|scoring)?key|(correct|right)answers?", option="--ignore")
TOTAL = Role("total", "(total|raw|sum)(score|points)?|score|points|ncorrect|nincorrect")

SKILL_WORD = (
    "(skill|attribute|node|concept|kc|knowledge(component|point)?|exercise|topic|competency)"
)
SKILL = Role("skills", f"{SKILL_WORD}{_LABEL}", "id|code|name")
TIER = Role(
    "tiers",
    f"(tier|stage|unit|grade|year|level){_NUMBER}",
    ".*(tier|grade|level|year|stage|layer|unit|order|rank|term|week).*",
)


def _edge_end(what: str, words: str) -> Role:
    return Role(what, f"({SKILL_WORD})?({words})s?({SKILL_WORD}s?)?{_LABEL}")


EARLIER = _edge_end(
    "prerequisites",
    "prerequisite|prereq|pre|from|source|src|parent|before|require[ds]|needs|dependson|dependency"
    "|dependencies|predecessor|precursor|antecedent|buildson|earlier|ancestor",
)
LATER = _edge_end(
    "dependents",
    "depend[ae]nt|to|target|dst|child|children|after|unlocks|successor|postrequisite|post|next"
    "|enables|leadsto|(is)?prerequisite(of|for)|requiredby|requiredfor|later|descendant",
)


def is_background(title: str) -> bool:
    """Whether a title says that its column is about the student or the sitting, and no item."""
    about = BACKGROUND.fits(title) or WEIGHT.fits(title) or STUDENT.fits(title)
    return about or keyword(title) == "attempt" or OCCASION.rank(title) == 0


def two_columns(titles: Sequence[Any], first: Role, second: Role) -> tuple[int, int] | None:
    """The positions of two columns by their titles, or None if the titles leave that open.

    In a table of two columns one title is enough, and without any the order decides.
    """
    firsts = first.plainest(titles)
    seconds = second.plainest(titles)
    if len(firsts) == len(seconds) == 1:
        return firsts[0], seconds[0]
    if len(titles) != 2 or len(firsts) > 1 or len(seconds) > 1:
        return None
    return (1, 0) if firsts == [1] or seconds == [0] else (0, 1)

"""What tables call their columns, in files and in Python alike."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

SKILL_WORD = (
    "(skill|attribute|node|concept|kc|knowledge(component|point)?|exercise|topic|competency)"
)
_LABEL = r"(ids?|codes?|names?|labels?)?\d*"


def _edge_end(words: str) -> re.Pattern[str]:
    return re.compile(f"({SKILL_WORD})?({words})s?({SKILL_WORD}s?)?{_LABEL}")


EARLIER = _edge_end(
    "prerequisite|prereq|pre|from|source|src|parent|before|require[ds]|needs|dependson|dependency"
    "|dependencies|predecessor|precursor|antecedent|buildson|earlier|ancestor"
)
LATER = _edge_end(
    "depend[ae]nt|to|target|dst|child|children|after|unlocks|successor|postrequisite|post|next"
    "|enables|leadsto|(is)?prerequisite(of|for)|requiredby|requiredfor|later|descendant"
)
SKILL = re.compile(f"{SKILL_WORD}{_LABEL}|id|code|name")
STUDENT = re.compile(
    "(anon)?(student|person|user|pupil|learner|examinee|respondent|candidate|participant)s?"
    "(id|no|nr|number|name|code)?"
)
ITEM = re.compile("(item|question|problem|task)s?(id|no|nr|number|name|code|label)?")
BOOKLET = re.compile("(booklet|form|testform|version)(id|no|nr|number|name)?")


def titled(titles: Iterable[Any], pattern: re.Pattern[str]) -> list[int]:
    """The positions of the titles that match, apart from case, spaces and punctuation."""
    words = (re.sub(r"[\W_]", "", str(title).casefold()) for title in titles)
    return [k for k, word in enumerate(words) if pattern.fullmatch(word)]


def two_columns(
    titles: Sequence[Any], first: re.Pattern[str], second: re.Pattern[str]
) -> tuple[int, int] | None:
    """The positions of two columns by their titles, or None if the titles leave that open.

    In a table of two columns one title is enough, and without any the order decides.
    """
    firsts, seconds = titled(titles, first), titled(titles, second)
    if len(firsts) == len(seconds) == 1:
        return firsts[0], seconds[0]
    if len(titles) != 2 or len(firsts) > 1 or len(seconds) > 1:
        return None
    return (1, 0) if firsts == [1] or seconds == [0] else (0, 1)

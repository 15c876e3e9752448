"""What `read_responses` notes of a table's points and attempts, and when that still holds.

Labels, values and arguments say what a table means. They cannot say what the items were worth,
nor whether a 1 is a point or a right answer, so the reader notes that in `attrs`. pandas copies
`attrs` to tables of other values, so the note is read only here, and checked against the values.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.credit import STEPS, Credit, CreditRule, column_scores, impossible_scores
from lcbn_graph.data.labels import Floats, Label, label_text, listing
from lcbn_graph.errors import DataWarning, Finding, InputError

_NOTE = "partial_credit"
"""Its value is JSON text, since pandas writes `attrs` into Parquet files."""
IMPROVEMENT = "attempts_improve"
"""Under this key, a log whose students clearly improve has its mean first and last scores."""


@dataclass(frozen=True)
class Note:
    """The rule that a table was read with, and the maxima of the items that it still has."""

    rule: CreditRule
    maxima: dict[Label, float]
    lowered: list[Label]
    """Items whose highest score has fallen since: students were dropped, or scores changed."""


def _scores(responses: pd.DataFrame | pd.Series) -> Iterable[tuple[Label, Floats]]:
    if isinstance(responses, pd.Series):
        return zip(
            responses.index, column_scores(responses.astype(object))[0][:, None], strict=True
        )
    return ((item, _column(column)) for item, column in responses.items())


def _column(column: pd.Series) -> Floats:
    array = column.array
    if isinstance(array, pd.arrays.SparseArray):
        return np.append(array.sp_values, array.fill_value).astype(float)
    return column_scores(column)[0]


def _highest(scores: Floats) -> float:
    return float(np.nanmax(scores, initial=0))


def _only(scores: Floats, right: float) -> bool:
    return bool(((scores == 0) | (scores == right) | np.isnan(scores)).all())


def as_read(table: pd.DataFrame, credit: Credit) -> pd.DataFrame:
    """What `read_responses` returns: points for steps, else 0 and 1."""
    noted = table.attrs
    table = table if credit.rule == STEPS else credit.score(table)
    table.attrs = noted
    maxima = {label_text(item): most for item, most in credit.maxima.items()}
    highest = {label_text(item): _highest(scores) for item, scores in _scores(table)}
    table.attrs[_NOTE] = json.dumps([credit.rule, maxima, highest])
    return table


def note_of(responses: Any) -> Note | None:
    """The reader's note, unless the values are no longer of the kind that it describes."""
    if not isinstance(responses, pd.DataFrame | pd.Series) or _NOTE not in responses.attrs:
        return None
    rule, noted, *rest = json.loads(responses.attrs[_NOTE])
    highest = rest[0] if rest else {}  # Release 0.2.0 noted none.
    scores = dict(_scores(responses))
    maxima = {item: noted[text] for item in scores if (text := label_text(item)) in noted}
    if rule == STEPS:
        lowered = [j for j in maxima if _highest(scores[j]) < highest.get(label_text(j), 0)]
        binary = all(_only(column, 1) for column in scores.values())
        outside = any(impossible_scores(rule, scores[j], maxima[j]).any() for j in maxima)
        return (
            None if outside or (binary and (lowered or not rest)) else Note(rule, maxima, lowered)
        )
    if not (changed := [item for item in maxima if not _only(scores[item], 1)]):
        return Note(rule, maxima, [])
    if all(_only(scores[item], most) for item, most in maxima.items()):
        return None
    raise InputError(
        f"The responses were scored as 0 and 1 when they were read, but now {listing(changed)} "
        "hold other values, so a 1 may be a point or a right answer. Put the points in a new table."
    )


def is_scored(note: Note | None, rule: CreditRule) -> bool:
    """Whether reading has made 0 and 1 of the points already, as `rule` would."""
    if note is None or note.rule == STEPS:
        return False
    if note.rule != rule:
        raise InputError(
            f"The responses were scored with partial_credit={note.rule!r} when they were read, but "
            f"{rule!r} is needed here. Read them again with that."
        )
    return True


def attempt_findings(responses: Any) -> tuple[Finding, ...]:
    """A warning if these responses were read from a log in which the students learn."""
    if not isinstance(responses, pd.DataFrame) or IMPROVEMENT not in responses.attrs:
        return ()
    first, last = responses.attrs[IMPROVEMENT]
    text = (
        f"Students improve over their attempts in this log: on repeated items, the mean score "
        f"rises from {first:.2f} to {last:.2f}. This fit takes each student's answers as given at "
        "one moment, so its mastery is neither that at the start nor that at the end. To follow "
        "the learning, split the log into occasions for fit_growth or lcbn growth."
    )
    return (Finding("improving_attempts", text, DataWarning),)

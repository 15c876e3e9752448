"""Why an analysis of groups failed, in words that may be passed on.

An error's own words may name a student or a small group, so only the terminal shows them.
"""

import re
from dataclasses import replace

from lcbn_graph.data.small_cells import FEWEST_STUDENTS
from lcbn_graph.errors import Finding, InputError, LCBNWarning, LimitError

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

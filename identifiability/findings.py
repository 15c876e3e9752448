"""What a theorem, a condition or the rank test found."""

from dataclasses import dataclass, field
from typing import Any

HOLDS = "holds"
FAILS = "fails"
UNDECIDED = "undecided"
NOT_APPLICABLE = "not applicable"


@dataclass(frozen=True)
class Condition:
    """One condition of a theorem.

    Attributes
    ----------
    name, statement
        Its letter, and what it asks.
    status
        "holds", "fails" or "undecided".
    evidence
        Why, in plain words and the user's labels.
    details
        The same evidence as data, such as the items of Q0, S1 and S2.
    required
        False if the condition is only reported, and the theorem does not rest on it.
    """

    name: str
    statement: str
    status: str
    evidence: str
    details: dict[str, Any] = field(default_factory=dict)
    required: bool = True


@dataclass(frozen=True)
class Theorem:
    """A sufficient set of conditions. It has none if it does not apply to the design.

    Attributes
    ----------
    name, scope
        Its name in Lee and Gu (2024), and the designs that it is about.
    conditions
        Each `Condition`.
    """

    name: str
    scope: str
    conditions: tuple[Condition, ...] = ()

    @property
    def status(self) -> str:
        """Either "holds", "fails", "undecided" or "not applicable"."""
        found = {condition.status for condition in self.conditions if condition.required}
        return next((s for s in (FAILS, UNDECIDED, HOLDS) if s in found), NOT_APPLICABLE)


@dataclass(frozen=True)
class EquivalenceSearch:
    """How far the numerical search for a second model with the same distribution went.

    Attributes
    ----------
    hierarchies, starts
        How many hierarchies were tried, and from how many starts in all.
    found
        Whether an equivalent model was found.
    timed_out
        Whether the time limit ended it, in which case another run may go further.
    """

    hierarchies: int
    starts: int
    found: bool
    timed_out: bool

    @property
    def note(self) -> str:
        """The outcome in a sentence."""
        if self.timed_out and not self.starts:
            return "The time limit left no room to search for one."
        graphs = "this hierarchy" if self.hierarchies == 1 else f"{self.hierarchies} hierarchies"
        cut = ", cut short by the time limit," if self.timed_out else ""
        outcome = "one" if self.found else "none, which proves nothing"
        return f"A search from {self.starts} starts on {graphs}{cut} found {outcome}."

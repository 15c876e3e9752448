"""The errors, warnings and findings that users see."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class LimitError(InputError):
    """A job that is too large. The message says what to do instead."""


class NoStructureError(InputError):
    """The responses show no latent classes, so there are no skills to discover."""


class LCBNWarning(UserWarning):
    """Base class of every warning about a doubtful result."""

    finding: Finding | None = None
    """What it was made from, if anything."""


class ConvergenceWarning(LCBNWarning):
    """An estimate stopped at a limit rather than at a maximum."""


class DataWarning(LCBNWarning):
    """The data is usable, but part of it is empty, thin or open to another reading."""


class PrecisionWarning(LCBNWarning):
    """Some estimates have no valid standard error."""


class ItemWarning(LCBNWarning):
    """Students who have an item's skills score below students who lack them."""


class HierarchyWarning(LCBNWarning):
    """The data does not back the hierarchy, or part of it."""


class OneAbilityWarning(HierarchyWarning):
    """The skills are not shown to add anything to one continuous ability."""


@dataclass(frozen=True)
class Finding:
    """Something that the reader of a result should know.

    Attributes
    ----------
    code
        Its kind, such as ``"blank_students"``. Match on this, since the wording may change.
    text
        What was found. It holds nothing about a single student, so it may be passed on.
    category
        The warning that it is raised as, or None for a note.
    subjects
        The skills, items or edges that it is about; never students.
    private
        A further sentence that may name students or quote their data. Python warnings and the
        terminal show it, and no file does.
    """

    code: str
    text: str
    category: type[LCBNWarning] | None = None
    subjects: tuple[Hashable, ...] = ()
    private: str = field(default="", repr=False)

    @classmethod
    def of(cls, warning: Warning) -> Finding:
        """The finding behind a warning. The words of any other warning count as private."""
        if isinstance(warning, LCBNWarning) and warning.finding:
            return warning.finding
        category = type(warning) if isinstance(warning, LCBNWarning) else LCBNWarning
        return cls("other", "", category, private=str(warning))

    @classmethod
    def left_out(cls, what: str, error: Exception) -> Finding:
        """That a part of the results is missing. An error's own words may quote the data."""
        if isinstance(error, LimitError):
            return cls("past_limit", f"{what} is left out, for its size.", private=str(error))
        if isinstance(error, MemoryError):
            reason = "There is not enough memory for it."
        elif isinstance(error, InputError):
            reason = str(error)
        else:
            reason = f"It failed with {type(error).__name__}: {' '.join(str(error).split())[:200]}"
        return cls("left_out", f"{what} is left out.", LCBNWarning, private=reason)

    @property
    def severity(self) -> Literal["note", "warning", "serious"]:
        """A warning is serious if it puts the hierarchy itself in doubt."""
        if self.category is None:
            return "note"
        return "serious" if issubclass(self.category, HierarchyWarning) else "warning"

    def __str__(self) -> str:
        """For pages, and anything else that is passed on."""
        return self.text

    def in_full(self) -> str:
        """For the terminal: the text and its private part."""
        return f"{self.text} {self.private}".strip()

    def to_dict(self) -> dict[str, Any]:
        """For JSON, without the private part."""
        return {name: getattr(self, name) for name in ("code", "severity", "subjects", "text")}

    def to_warning(self) -> LCBNWarning:
        """For Python: a warning that says it in full, and has it as its `finding`."""
        warning = (self.category or LCBNWarning)(self.in_full())
        warning.finding = self
        return warning

    def warn(self, stacklevel: int = 1) -> None:
        """Raise it as a warning. `stacklevel` counts from the caller, as in `warnings.warn`."""
        warnings.warn(self.to_warning(), stacklevel=stacklevel + 1)

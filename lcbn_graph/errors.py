"""The errors, warnings and findings that users see."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

_NUMPY_SCALAR = re.compile(r"""np\.(?:str_|u?int\d+|float\d+)\(('.*?'|".*?"|[^()]*)\)""")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""

    def __str__(self) -> str:
        # Messages quote what was passed, and a value from an array should read as any other.
        return _NUMPY_SCALAR.sub(r"\1", super().__str__())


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
    """The data is usable, but part of it is empty, scarce or open to another reading."""


class PrecisionWarning(LCBNWarning):
    """Some estimates have no valid standard error."""


class ItemWarning(LCBNWarning):
    """Items do not work as the model takes them to: reversed, copied, or by another rule."""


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
        """Find the finding behind a warning.

        Parameters
        ----------
        warning
            Any warning. The words of one that was not made from a finding count as private.

        Returns
        -------
        Finding
            Its own, or one with the code ``"other"``.

        Examples
        --------
        >>> lg.Finding.of(UserWarning("Row 3 is odd.")).private
        'Row 3 is odd.'
        """
        if isinstance(warning, LCBNWarning) and warning.finding:
            return warning.finding
        category = type(warning) if isinstance(warning, LCBNWarning) else LCBNWarning
        return cls("other", "", category, private=str(warning))

    @classmethod
    def left_out(cls, what: str, error: Exception) -> Finding:
        """Say that a part of the results is missing.

        Parameters
        ----------
        what
            The part, as the subject of a sentence.
        error
            Why. Its words may quote the data, so they are private.

        Returns
        -------
        Finding
            With the code ``"past_limit"`` or ``"left_out"``.

        Examples
        --------
        >>> lg.Finding.left_out("Item fit", MemoryError()).text
        'Item fit is left out.'
        """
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
        """Give the text with its private part, for the terminal.

        Returns
        -------
        str
            Words that may name students.

        Examples
        --------
        >>> lg.Finding("blank", "One row is blank.", private="It is Ann's.").in_full()
        "One row is blank. It is Ann's."
        """
        return f"{self.text} {self.private}".strip()

    def to_dict(self) -> dict[str, Any]:
        """Give the finding as plain data, without the private part.

        Returns
        -------
        dict
            The ``code``, ``severity``, ``subjects`` and ``text``.

        Examples
        --------
        >>> lg.Finding("blank", "One row is blank.").to_dict()["severity"]
        'note'
        """
        return {name: getattr(self, name) for name in ("code", "severity", "subjects", "text")}

    def to_warning(self) -> LCBNWarning:
        """Make a Python warning of it.

        Returns
        -------
        LCBNWarning
            Of its `category`. It says the finding in full, and has it as its `finding`.

        Examples
        --------
        >>> lg.Finding("blank", "One row is blank.", lg.DataWarning).to_warning()
        DataWarning('One row is blank.')
        """
        warning = (self.category or LCBNWarning)(self.in_full())
        warning.finding = self
        return warning

    def warn(self, stacklevel: int = 1) -> None:
        """Raise it as a warning.

        Parameters
        ----------
        stacklevel
            Counts from the caller, as in `warnings.warn`.

        Examples
        --------
        >>> lg.Finding("blank", "One row is blank.", lg.DataWarning).warn()
        """
        warnings.warn(self.to_warning(), stacklevel=stacklevel + 1)


Result = TypeVar("Result")


def spared(what: str, job: Callable[[], Result]) -> Result | None:
    """The job's result, or None and a warning if it fails."""
    try:
        return job()
    except Exception as error:
        Finding.left_out(what, error).warn(2)
        return None

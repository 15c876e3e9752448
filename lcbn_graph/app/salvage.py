"""Going on when a diagnostic, a picture or a page fails, so that a finished fit is never lost."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from lcbn_graph.errors import InputError, LCBNWarning

Result = TypeVar("Result")


def left_out(what: str, error: Exception) -> None:
    """Warn that a part of the results is missing, and why."""
    if isinstance(error, MemoryError):
        reason = "There is not enough memory for it."
    elif isinstance(error, InputError):
        reason = str(error)
    else:
        reason = f"It failed with {type(error).__name__}: {' '.join(str(error).split())[:200]}"
    warnings.warn(f"{what} is left out. {reason}", LCBNWarning, stacklevel=3)


def spared(what: str, job: Callable[[], Result]) -> Result | None:
    """The job's result, or None and a warning if it fails."""
    try:
        return job()
    except Exception as error:
        left_out(what, error)
        return None

"""Going on when a diagnostic, a picture or a page fails, so that a finished fit is never lost."""

from collections.abc import Callable
from typing import TypeVar

from lcbn_graph.errors import Finding

Result = TypeVar("Result")


def spared(what: str, job: Callable[[], Result]) -> Result | None:
    """The job's result, or None and a warning if it fails."""
    try:
        return job()
    except Exception as error:
        Finding.left_out(what, error).warn(2)
        return None

"""Showing each warning once.

A warning goes to standard error, and a summary repeats it for whoever reads only standard output.
Where both streams lead to one place, as in a terminal, it waits to see if the summary has it.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from lcbn_graph.errors import Finding

_said: dict[str, Finding] = {}
_waiting: list[str] = []


def write_line(text: object, stream: TextIO) -> OSError | None:
    """Write a line, and return the error if that fails. A reader who has left is no error."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        # Python flushes once more as it exits, and would change the exit status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return None if isinstance(error, BrokenPipeError) else error
    return None


def _streams_meet() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):  # A stream is missing, closed or not a file.
        return False


def release_warnings(output: str = "") -> None:
    """Write the waiting warnings, but not those that `output` is about to show."""
    shown = "".join(output.split()) if _waiting else ""
    while _waiting:
        if "".join((text := _waiting.pop(0)).split()) not in shown:
            write_line(f"Warning: {text}", sys.stderr)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """A stand-in for `warnings.showwarning`."""
    if str(message) not in _said:
        _said[str(message)] = Finding.of(
            message if isinstance(message, Warning) else Warning(message)
        )
        _waiting.append(str(message))
        if not _streams_meet():
            release_warnings()


def warnings_so_far() -> list[Finding]:
    """Every warning that this command has raised."""
    return list(_said.values())


@contextmanager
def each_warning_once() -> Iterator[None]:
    """The span of one command. However it ends, no warning is left unsaid."""
    _said.clear()
    try:
        yield
    finally:
        release_warnings()

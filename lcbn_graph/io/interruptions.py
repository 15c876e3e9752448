"""Guarding a write against signals, against other runs, and against what a killed run left."""

import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""What `kill` and a closed terminal send."""
SCRATCH_PREFIX = ".lcbn-"
"""Of the hidden folder in which a single file waits as "new", beside a copy of the "old"."""


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and the ending signals until the block is done."""
    held: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, *ENDING_SIGNALS):
                    if (handler := signal.getsignal(number)) is not None:
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, lambda received, _: held.append(received))
            yield
    finally:
        for received in held:
            signal.raise_signal(received)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder, or raise `BlockingIOError`. However the process ends, the lock ends too."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            try:
                handle = os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
            except FileExistsError:
                raise BlockingIOError from None
            stack.callback(os.close, handle)
        else:
            import fcntl

            try:
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise
            except OSError:
                pass  # Some network drives have no locks, and must still take results.
        yield


def remove_scratch(folder: Path) -> None:
    """Remove the hidden copies that a killed write left. A live write holds its own locked."""
    for scratch in folder.glob(f"{SCRATCH_PREFIX}*"):
        with suppress(OSError):
            names = set(os.listdir(scratch))
            named_by_us = re.fullmatch(r"\w{8}", scratch.name.removeprefix(SCRATCH_PREFIX))
            if named_by_us and names and names <= {"new", "old"}:
                with locked(scratch):
                    shutil.rmtree(scratch, ignore_errors=True)

"""How the commands speak: results on standard output, everything else on standard error."""

import json
import logging
import math
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
import typer

from lcbn_graph.app.terminal.warning_lines import (
    each_warning_once,
    release_warnings,
    show_warning,
    write_line,
)
from lcbn_graph.data.labels import counted
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import InputError, LCBNWarning
from lcbn_graph.fitting.summary import MOST_ROWS
from lcbn_graph.io.formats.grid import log
from lcbn_graph.io.writing import csv_text, write_files

BAD_INPUT = 2
INTERNAL_ERROR = 70
QUIET_SECONDS = 60
"""A long stage says this often how far it is, where there is no bar to show it."""


def tell(text: object) -> None:
    """Write a line to standard error."""
    write_line(text, sys.stderr)


class _Teller(logging.Handler):
    """Shows what the readers say, and keeps it for the report, without the files' folders."""

    def __init__(self, options: Iterable[Any]) -> None:
        super().__init__()
        values = (v for value in options for v in (value if isinstance(value, list) else [value]))
        self._paths = sorted((v for v in values if isinstance(v, Path)), key=lambda p: -len(str(p)))
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())
        text = getattr(record, "public", record.getMessage())
        for path in (path for path in self._paths if text.startswith(str(path))):
            self.said.append(path.name + text.removeprefix(str(path)))
            break


def readings_so_far() -> list[str]:
    """How this command has read its files. No student is named."""
    return [text for one in log.handlers if isinstance(one, _Teller) for text in one.said]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Show a command's warnings and readings as lines, and its errors without a traceback."""

    @wraps(function)
    def run(*args: Any, **options: Any) -> None:
        handler = _Teller(options.values())
        level = log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings(), each_warning_once():
                warnings.simplefilter("always", LCBNWarning)
                warnings.showwarning = show_warning
                function(*args, **options)
        except InputError as error:
            tell(f"Error: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except MemoryError:
            tell("Error: There is not enough memory for this job. Split the data, or free some.")
            raise typer.Exit(BAD_INPUT) from None
        except typer.Exit:
            raise
        except Exception:  # Left alone it would exit with 1, which means "not identifiable".
            traceback.print_exc()
            raise typer.Exit(INTERNAL_ERROR) from None
        finally:
            log.removeHandler(handler)
            log.setLevel(level)

    return run


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show progress as a bar on a terminal, and elsewhere as a line for each stage and minute."""
    from rich import progress as bars
    from rich.console import Console

    release_warnings()
    console = Console(stderr=True)
    stages = [""]
    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.MofNCompleteColumn()
    with bars.Progress(
        *columns,
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("Starting", total=None)
        last_line = monotonic()

        def report(stage: str, done: int, total: int | None) -> None:
            nonlocal task, last_line
            if stage != stages[-1]:
                stages.append(stage)
                bar.remove_task(task)
                task = bar.add_task(stage, total=total)
                if not console.is_terminal:
                    tell(f"{stage}...")
                last_line = monotonic()
            elif total and not console.is_terminal and monotonic() > last_line + QUIET_SECONDS:
                tell(f"{stage}: {done:,} of {total:,}...")
                last_line = monotonic()
            bar.update(task, completed=done, total=total)

        yield report


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict | pd.Series):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def answer(as_json: bool, data: dict[str, Any], text: str) -> None:
    """Write a command's result."""
    output = json.dumps(_plain(data), indent=2, default=str) if as_json else text
    release_warnings(output)
    if error := write_line(output, sys.stdout):
        raise InputError(f"Cannot write to standard output: {error.strerror}.")


def one_screen(answers: list[str], others: list[str]) -> list[str]:
    """Blocks of text: all `answers`, then as many `others` as fit, and where the rest is.

    A warning that does not fit has gone to standard error, and so stands above the summary.
    """
    room = MOST_ROWS - 4 - sum(block.count("\n") + 2 for block in answers)
    heights = np.cumsum([block.count("\n") + 2 for block in others])
    shown = others[: int((heights <= room).sum())]
    rest = len(others) - len(shown)
    more = f" and {rest} more of the warnings and notes" * bool(rest)
    return [*answers, *shown, f"For the statistics{more}, see the report or add --details."]


def table_text(table: pd.DataFrame, index: bool = True) -> str:
    """A table for the terminal."""
    return str(table.to_string(index=index, float_format="{:.3f}".format, na_rep="-"))


def deliver_table(
    table: pd.DataFrame, out: Path | None, as_json: bool, others: dict[Path, str] | None = None
) -> None:
    """Write a table of students to `out` or else to standard output, with any other files."""
    files = ({out: csv_text(table)} if out else {}) | (others or {})
    write_files(files)
    if out:
        answer(
            as_json,
            {"students": len(table), "files": list(files)},
            f"Wrote {counted(len(table), 'student')} to {out}.",
        )
    else:
        rows = dict(table.iterrows()) if as_json else {}
        answer(
            as_json,
            {"students": rows},
            "" if as_json else csv_text(table).lstrip("\ufeff").rstrip("\n"),
        )

"""Writing files so that text stays text, and a failure loses nothing."""

import csv
import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import label_index
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.cells import protect
from lcbn_graph.io.formats.delimited import find_separator
from lcbn_graph.io.formats.sources import FilePath, home_path
from lcbn_graph.io.interruptions import SCRATCH_PREFIX, locked, remove_scratch, uninterrupted

_LONGEST_NAME = 255
"""Bytes in the name of a file or a folder, on the usual file systems."""
_ROWS_AT_ONCE = 2**14


def _exists(path: Path) -> bool:
    """As `Path.exists`, but a name that can never exist is an error."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        if any(len(os.fsencode(part)) > _LONGEST_NAME for part in path.parts):
            raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG)) from None
        return False
    return True


def _check_output(output: Path, sources: list[Path]) -> None:
    if _exists(output) and not output.is_file():
        raise InputError(f"Cannot write {output}: it is a folder or a device. Name a file.")
    if output.exists() and any(output.samefile(source) for source in sources):
        raise InputError(f"Writing {output} would overwrite an input. Choose another place.")
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {output}: {folder} is not a folder that can be written to.")


def check_outputs(outputs: Iterable[FilePath], inputs: Iterable[FilePath | None] = ()) -> None:
    """Refuse, before any work, an output that is an input, a folder, or beneath a file."""
    sources = [path for path in map(home_path, filter(None, inputs)) if os.path.exists(path)]
    seen = set()
    for output in map(home_path, outputs):
        try:
            _check_output(output, sources)
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"Cannot write {output}: {reason}. Choose another name.") from None
        if output.resolve() in seen:
            raise InputError(f"Two outputs are both named {output}. Give each its own name.")
        seen.add(output.resolve())


def check_csv_names(outputs: Iterable[Path | None]) -> None:
    """Refuse to write CSV under the name of another format."""
    for output in filter(None, outputs):
        if output.suffix.lower() in (
            ".xlsx",
            ".xls",
            ".ods",
            ".sav",
            ".rds",
            ".rda",
            ".json",
            ".tsv",
            ".parquet",
            ".gz",
            ".zip",
        ):
            raise InputError(f"{output} would hold CSV text. Name it {output.with_suffix('.csv')}.")


@contextmanager
def reported(outputs: Iterable[FilePath]) -> Iterator[None]:
    """Turn a failure to write into one error for the user."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot write {', '.join(map(str, outputs))}: {reason}. Nothing was changed."
        ) from error


def write_to_disk(path: Path, content: str, replacing: Path) -> None:
    """Write a file that will take the place of another, with that one's permissions."""
    with path.open("wb") as file:
        if replacing.is_file():
            shutil.copymode(replacing, path)
        file.write(content.encode("utf-8"))
        file.flush()
        os.fsync(file.fileno())


def _stage(target: Path, content: str, stack: ExitStack) -> tuple[Path, Path]:
    """Write the new content beside the target, and keep a copy of the old."""
    target.parent.mkdir(parents=True, exist_ok=True)
    remove_scratch(target.parent)
    scratch = tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=target.parent)
    folder = Path(stack.enter_context(scratch))
    stack.enter_context(locked(folder))
    write_to_disk(folder / "new", content, target)
    if target.exists():
        shutil.copy2(target, folder / "old")
    return folder / "new", folder / "old"


def write_files(contents: Mapping[Any, str]) -> None:
    """Write all of the files that the user has named, or none."""
    check_outputs(contents)
    with reported(contents), uninterrupted(), ExitStack() as stack:
        targets = {home_path(path).resolve(): content for path, content in contents.items()}
        staged = {target: _stage(target, content, stack) for target, content in targets.items()}
        begun = []
        try:
            for target, (new, _) in staged.items():
                begun.append(target)
                _put(new, target)
        except BaseException:
            for target in begun:
                _put(staged[target][1], target)
            raise


def _put(source: Path, target: Path) -> None:
    if source.exists():
        os.replace(source, target)
    else:
        target.unlink(missing_ok=True)


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        value = "; ".join(map(str, value))
    return protect(value) if isinstance(value, str) else value


def _plain_rows(table: pd.DataFrame) -> str | None:
    """The rows of a table of probabilities with simple labels. pandas takes ten times as long."""
    if not (len(table.columns) and all(dtype == np.float64 for dtype in table.dtypes)):
        return None
    labels = table.index.tolist()
    simple = set(map(type, labels)) <= {str, int}
    joined = "\0".join(map(str, ["", *labels, ""])) if simple else ""
    if (
        not simple
        or re.search("[,;|\t\"\r\n]|\0[-=+@\t'\0]", joined)
        or table.isna().any(axis=None)
    ):
        return None
    line = "%s" + ",%.6g" * table.shape[1] + "\n"
    values = table.to_numpy()
    blocks = []
    for start in range(0, len(table), _ROWS_AT_ONCE):
        here = slice(start, start + _ROWS_AT_ONCE)
        cells = np.column_stack([np.array(labels[here], dtype=object), values[here]])
        blocks.append(line * len(cells) % tuple(cells.ravel().tolist()))
    return "".join(blocks)


def _to_csv(table: pd.DataFrame, index: bool, quoting: Any) -> str:
    """The csv module quotes a carriage return only if the lines end in one."""
    text = table.to_csv(index=index, float_format="%.6g", lineterminator="\r\n", quoting=quoting)
    parts = text.split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def csv_text(table: pd.DataFrame, index: bool = True) -> str:
    """A table as CSV. Text outside ASCII brings a byte-order mark, which Excel needs to see it."""
    if index and table.index.nlevels > 1:
        return csv_text(table.reset_index(allow_duplicates=True), index=False)
    rows = _plain_rows(table) if index else None
    safe = (table if rows is None else table.iloc[:0]).copy(deep=False)
    for k, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(k, [_cell(value) for value in table.iloc[:, k]])
    safe.columns = label_index(map(_cell, table.columns))
    safe.index = label_index(map(_cell, safe.index), _cell(table.index.name))
    text = _to_csv(safe, index, csv.QUOTE_MINIMAL) + (rows or "")
    if find_separator(text) != ",":  # The labels hold semicolons, tabs or the like.
        text = _to_csv(safe, index, csv.QUOTE_NONNUMERIC) + (rows or "")
    return text if text.isascii() else "\ufeff" + text

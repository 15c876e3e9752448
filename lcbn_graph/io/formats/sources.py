"""Opening a user's file, whatever its format."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.archives import ZIP, Sheet, check_bytes, unpacked
from lcbn_graph.io.formats.data_files import read_parquet, read_r, read_statistics
from lcbn_graph.io.formats.decoding import decode
from lcbn_graph.io.formats.delimited import read_sized, split_text, unfenced
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.formats.workbooks import read_workbook
from lcbn_graph.limits import MAX_FILE_BYTES

FilePath = str | os.PathLike[str]

_READERS: list[tuple[tuple[bytes, ...], Callable[[bytes, str, Sheet], Grid], str]] = [
    ((ZIP,), read_workbook, "a workbook"),
    ((b"\xd0\xcf\x11\xe0",), read_workbook, "an Excel file without a password"),
    ((b"PAR1\x15",), read_parquet, "a Parquet file"),
]
_STATISTICS = {
    "sav": (rb"\$FL[23]", "an SPSS file"),
    "dta": (rb"<stata_dta>|[h-s][\x01\x02]\x01\x00", "a Stata file"),
    "sas7bdat": (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file"),
    "xport": (rb"HEADER RECORD\*{7}LIB", "a SAS transport file"),
}
"""By pyreadstat's name for a format: how its files begin, and what they are."""


def home_path(path: FilePath) -> Path:
    """A path in which a leading ~ is the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def read_bytes(path: FilePath) -> bytes:
    """Read a whole file, or say why not."""
    place = home_path(path)
    try:
        size = place.stat().st_size
        with place.open("rb") as file:
            blocks = [file.read()] if 0 < size <= MAX_FILE_BYTES else []
            # A pipe tells its size only as it is read.
            while size <= MAX_FILE_BYTES and (block := file.read(2**24)):
                blocks.append(block)
                size += len(block)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    check_bytes(str(path), size)
    return b"".join(blocks)


@contextmanager
def _damage_reported(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit, Warning):
        raise
    except BaseException as error:  # Libraries report damage by every type, even a Rust panic.
        raise InputError(
            f"{name} cannot be read as {kind}; it may be damaged ({error!r:.120}). "
            "Save it as xlsx or CSV."
        ) from error


def open_source(
    path: FilePath,
    sheet: Sheet = None,
    encoding: str | None = None,
    expected: Iterable[object] = (),
    named: Callable[[str], bool] | None = None,
) -> Grid | str:
    """Return the table of a binary file, or the text of a text file.

    The `expected` labels help to find an encoding. The user has given `named` codes a meaning.
    """
    data = read_bytes(path)
    name = str(path)
    with _damage_reported(name, "a zip, gz or workbook file"):
        data, inner, sheet = unpacked(data, name, sheet)
    if not data or data.isspace():
        raise InputError(f"{name} is empty.")
    decoded = partial(decode, name=name, encoding=encoding, expected=list(expected))
    readers = [(reader, kind) for marks, reader, kind in _READERS if data.startswith(marks)]
    for form, (start, kind) in _STATISTICS.items():
        if re.match(start, data):
            readers.append((partial(read_statistics, form, named, decoded), kind))
    if Path(inner).suffix.lower() in (".rda", ".rdata", ".rds"):
        readers.append((read_r, "an R file"))
    for reader, kind in readers:
        with _damage_reported(name, kind):
            return reader(data, name, sheet)
    if sheet is not None:
        raise InputError(f"{name} is a text file, so it has no sheet {sheet!r}.")
    return unfenced(decoded(data))


def as_grid(source: Grid | str, path: FilePath) -> Grid:
    """Split a source into cells, if it is text."""
    if isinstance(source, Grid):
        return source
    if re.match(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', source):
        raise InputError(f"{path} is JSON, and a table is needed. Save it as CSV or xlsx.")
    sized = read_sized(source, str(path))
    return sized[1] if sized else split_text(source, str(path))

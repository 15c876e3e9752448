"""Opening a user's file, whatever its format."""

import os
from collections.abc import Iterable
from pathlib import Path

from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.decoding import decode
from lcbn_graph.io.formats.delimited import split_text, unfenced
from lcbn_graph.io.formats.grid import Grid
from lcbn_graph.io.formats.workbooks import Sheet, read_r, read_spss, read_xlsx

FilePath = str | os.PathLike[str]


def read_bytes(path: FilePath) -> bytes:
    """Read a whole file, or say why not."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    try:
        return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None


def open_source(
    path: FilePath,
    sheet: Sheet = None,
    encoding: str | None = None,
    expected: Iterable[object] = (),
) -> Grid | str:
    """Return the table of a binary file, or the text of a text file."""
    data, name = read_bytes(path), str(path)
    suffix = Path(name).suffix.lower()
    if not data.strip():
        raise InputError(f"{name} is empty.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        reader, kind = read_xlsx, "an xlsx"
    elif data.startswith((b"$FL2", b"$FL3")):
        reader, kind = read_spss, "an SPSS"
    elif suffix in (".rda", ".rdata", ".rds"):
        reader, kind = read_r, "an R"
    elif sheet is not None:
        raise InputError(f"{name} is a text file, so it has no sheet {sheet!r}.")
    else:
        return unfenced(decode(data, name, encoding, expected))
    try:
        return reader(data, name, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The libraries report damage with errors of every type.
        raise InputError(
            f"{name} cannot be read as {kind} file; it may be damaged ({error!r:.120}). "
            "Save it again, or as CSV."
        ) from error


def as_grid(source: Grid | str, path: FilePath) -> Grid:
    """Split a source into cells, if it is text."""
    return source if isinstance(source, Grid) else split_text(source, str(path))

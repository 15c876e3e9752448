"""Unpacking gz, bz2, xz and zip files, within a limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import PurePosixPath
from typing import IO, Any

from lcbn_graph.data.labels import listing
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.limits import MAX_FILE_BYTES

Sheet = str | int | None
"""A sheet, an R object or a file in a zip, by name or by its position from 0."""

ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BLOCK = 2**24


def choose(names: list[str], usable: list[str], sheet: Sheet, name: str, what: str) -> str:
    """The part of a file that was asked for, or else the only `usable` one."""
    if sheet in names:
        return str(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    if not usable:
        raise InputError(f"{name} holds no table.")
    if sheet is None and len(usable) == 1:
        return usable[0]
    problem = f"holds several {what}s" if sheet is None else f"has no {what} {sheet!r}. It has"
    raise InputError(
        f"{name} {problem}: {listing(usable, 20)}. Choose one with sheet=, or on the command "
        "line with --sheet, --q-sheet or --hierarchy-sheet."
    )


def check_bytes(name: str, size: int, most: int = MAX_FILE_BYTES) -> None:
    """Refuse a file that is too large."""
    if size > most:
        raise LimitError(
            f"{name} holds more than {most // 2**20:,} MB once unpacked, which is the limit. "
            "Remove unused columns and sheets, or split it into CSV files."
        )


def _limited(stream: IO[bytes], name: str) -> bytes:
    """Measure the stream before any of it is kept: its stated size may be false."""
    size = 0
    while block := stream.read(_BLOCK):
        if not size and len(block) < _BLOCK:
            return block
        check_bytes(name, size := size + len(block))
    stream.seek(0)
    return stream.read()


def is_workbook(data: bytes) -> bool:
    """Whether a zip file is an xlsx or ods workbook."""
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return "[Content_Types].xml" in names or "content.xml" in names


def unpacked(data: bytes, name: str, sheet: Sheet) -> tuple[bytes, str, Sheet]:
    """The content of a file, the name that it has inside, and `sheet` if that is still to use."""
    for mark, opener in _OPENERS.items():
        if data.startswith(mark) and (opener is not bz2.open or data[4:7] == b"1AY"):
            inner = name.removesuffix(".gz").removesuffix(".bz2").removesuffix(".xz")
            return _limited(opener(io.BytesIO(data)), name), inner, sheet
    if not data.startswith(ZIP) or is_workbook(data):
        return data, name, sheet
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [
        file
        for file in archive.namelist()
        if not file.endswith("/") and not PurePosixPath(file).name.startswith(".")
    ]
    if len(files) == 1 and sheet not in files:
        chosen = files[0]
    else:
        chosen = choose(files, files, sheet, name, "file")
        sheet = None
    check_bytes(name, archive.getinfo(chosen).file_size)
    return _limited(archive.open(chosen), name), chosen, sheet

"""From the bytes of a text file to its text."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable

from lcbn_graph.errors import DataWarning, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "mac_roman"]
_RARER_PAGES = ["cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_WESTERN = re.compile(
    "[\u00c0-\u00ff\u0152\u0153\u0160\u0161\u2013\u2014\u2019\u201c\u201d\u00a0\u00b0\u00b5\u20ac]{1,3}"
)
_ESCAPE = re.compile(rb"\x1b\$[@AB()]")
_FOREIGN_WORD = re.compile(rb"[^\x00-\x2f:;<=>?]*[\x80-\xff][^\x00-\x2f:;<=>?]*")


def _strictly(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: the bytes are not valid {encoding}. Save the file again as "
            "UTF-8, or name its encoding with --encoding."
        ) from None


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:2000:2] for start in (0, 1))
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _readings(data: bytes) -> dict[str, str]:
    found = {}
    for encoding in _CODE_PAGES + _RARER_PAGES:
        try:
            found[encoding] = data.decode(encoding)
        except UnicodeError:
            continue
    return found


def _looks_western(words: str) -> bool:
    """Whether every run of other characters is a few accents, mostly within Latin words."""
    runs = re.findall(r"[^\x00-\x7f]+", words)
    bare = re.findall(r"(?<!\S)[^\x00-\x7f]{2,}(?!\S)", words)
    return all(_WESTERN.fullmatch(run) for run in runs) and len(bare) <= len(runs) / 5


def _legacy(data: bytes, name: str, expected: Iterable[object]) -> str:
    """Choose a code page: by labels that the file must hold, or else by a guess that is told."""
    lines = [line for line in data.splitlines() if not line.isascii()][:2000]
    words = b" ".join(word for line in lines for word in _FOREIGN_WORD.findall(line[:5000]))
    lenient = words.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    readings = _readings(words)
    labels = [unicodedata.normalize("NFC", s) for s in map(str, expected) if not s.isascii()]
    for encoding, text in _readings(b"\n".join(lines)).items() if labels else ():
        if all(label.casefold() in text.casefold() for label in labels):
            return encoding
    if sum(not char.isascii() for char in lenient) >= 2 * broken:
        return "utf-8"  # With stray bytes, which the strict decoding will point at.
    guess = "cp1252" if _looks_western(readings.get("cp1252", "\ufffd")) else None
    if guess is None and len(words) >= 60:
        from charset_normalizer import from_bytes

        best = from_bytes(words, cp_isolation=list(readings) or _CODE_PAGES).best()
        guess = best.encoding if best and best.coherence > 0.2 else None
    example = words.split(b" ")[0][:40]
    if guess is None:
        shown = [
            f"{e} gives {text!r}" for e, text in _readings(example).items() if e in _CODE_PAGES
        ]
        raise InputError(
            f"{name} is not UTF-8, and its encoding cannot be told ({'; '.join(shown)}). "
            "Name it with --encoding, or save the file as UTF-8."
        )
    message = (
        f"{name} is not UTF-8. It was read as {guess}, which gives "
        f"{example.decode(guess, 'replace')!r}. If that looks wrong, use --encoding."
    )
    warnings.warn(message, DataWarning, stacklevel=2)
    return guess


def _is_seven_bit(encoding: str) -> bool:
    """Whether an encoding writes every text in ASCII's bytes, which pass for UTF-8."""
    try:
        return codecs.lookup(encoding).name.startswith(("iso2022", "utf-7", "hz"))
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None


def decode(data: bytes, name: str, encoding: str | None, expected: Iterable[object] = ()) -> str:
    """Decode a file. `encoding` serves for files that are neither marked nor valid UTF-8."""
    if marked := _marked(data):
        return _strictly(data, marked, name)
    if encoding and _is_seven_bit(encoding) and data.isascii():
        return _strictly(data, encoding, name)
    if data[:4096].count(0) > max(len(data[:4096]) / 50, 8):
        if encoding and codecs.lookup(encoding).name.startswith(("utf-16", "utf-32")):
            return _strictly(data, encoding, name)
        raise InputError(f"{name} is not a text file. Save the table as CSV or xlsx.")
    if data.isascii() and _ESCAPE.search(data, 0, 2**16):
        raise InputError(
            f"{name} has the escape codes of ISO 2022. Name its encoding, as in --encoding "
            "iso-2022-jp, or save the file as UTF-8."
        )
    try:
        return data.decode("utf-8")
    except UnicodeError:
        return _strictly(data, encoding or _legacy(data, name, expected), name)

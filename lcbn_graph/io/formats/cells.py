"""What the text of one cell means: a number, a mark, no value, or several labels."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from lcbn_graph.data.titles import folded, keyword
from lcbn_graph.errors import InputError

_TRUTH = {"true": 1, "false": 0, "yes": 1, "no": 0, "wahr": 1, "falsch": 0, "vrai": 1, "faux": 0}
_TICKS = {"x": 1, "×": 1, "✓": 1, "✔": 1, "y": 1, "n": 0}
_ABSENT = {"", "na", "n/a", "#n/a", "<na>", "nan", ".", "null", "#null!"}
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]{1,3})?")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\x00\u200b\ufeff")) | dict.fromkeys(
    map(ord, "\xa0\u202f"), " "
)


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def tidy(text: str) -> str:
    """Trim text, and give its accents one form."""
    if not text.isascii() or "\x00" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def clean(text: str) -> str:
    """Tidy a cell, and undo `protect`."""
    text = tidy(text)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def clean_all(texts: NDArray[np.object_]) -> NDArray[np.object_]:
    """`clean` for many cells. Few need it, and one search over all of them tells if any does."""
    joined = "\x02".join(["", *texts.tolist(), ""])
    if joined.isascii() and not any(
        odd in joined and (f"\x02{odd}" in joined or f"{odd}\x02" in joined or odd == "\x00")
        for odd in " \t\n\r\x0b\x0c\x00'"
    ):
        return texts
    return np.array([clean(text) for text in texts], dtype=object)


def code(text: str) -> float | str:
    """A cell as a number if it is one, so that 9 and 9.0 are the same code; else as text."""
    text = folded(text)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else text


def is_number(text: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return isinstance(code(text), float)


def is_absent(text: str) -> bool:
    """Whether a cell is a usual way to write "no value"."""
    return folded(text) in _ABSENT


def bit(text: str) -> int | None:
    """The 0 or 1 that a cell spells, if it does."""
    value = code(text)
    if isinstance(value, str):
        return _TRUTH.get(value)
    return int(value) if value in (0, 1) else None


def mark(text: str) -> int | None:
    """As `bit`, for a matrix that may be ticked."""
    return _TICKS.get(folded(text), bit(text))


def _in_style(text: str, point: str) -> float | None:
    text = folded(text)
    group = "[, ']" if point == "." else "[. ']"
    whole = rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    if re.fullmatch(rf"[+-]?(?=.?[0-9]){whole}(?:\{point}[0-9]*)?(?:e[+-]?[0-9]{{1,3}})?", text):
        try:
            return float(re.sub(group, "", text).replace(point, "."))
        except ValueError:
            return None
    return None


def decimal_mark(texts: Iterable[str], option: str | None, separator: str, where: str) -> str:
    """Tell a column's decimal mark from all of its values, or ask for it."""
    if option is not None:
        if option not in (".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {option!r}.")
        return option
    readings = [(text, _in_style(text, "."), _in_style(text, ",")) for text in texts]
    for_point = sum(point is not None and comma is None for _, point, comma in readings)
    for_comma = sum(comma is not None and point is None for _, point, comma in readings)
    if for_point or for_comma:
        return "." if for_point >= for_comma else ","
    for text, point, comma in readings:
        if point != comma and ("," in text or separator == ";"):
            raise InputError(
                f"{where}: {text!r} may be {point:g} or {comma:g}. Say which with --decimal."
            )
    return "."


def numbers(texts: Sequence[str], point: str) -> list[float | None]:
    """Read numbers with the given decimal mark and any thousands marks."""
    return [_in_style(text, point) for text in texts]


_BRACKETED = re.compile(r"\[(.*)\]|\{(.*)\}|c?\((.*)\)", re.DOTALL)
LIST_SIGNS = r"[;|\n、；]|~~"
"""These part labels wherever they stand. A comma may also stand within one."""
_QUOTED = r"""'([^']*)'|"([^"]*)\""""


def means_none(text: str) -> bool:
    """Whether a cell says that there is nothing to name."""
    return is_absent(text) or keyword(text) in ("", "none")


def is_bracketed(text: str) -> bool:
    """Whether a cell is a list as Python, JSON or R writes it."""
    return _BRACKETED.fullmatch(text) is not None


def split_list(text: str, separator: str | None = None) -> list[str]:
    """The labels in ``[1, 2]``, ``['a']``, ``a; b``, ``a|b``, ``a~~b``, ``a, b`` or ``1 2``.

    A `separator` replaces all of these, and "none" keeps the cell whole.
    """
    if separator is not None:
        word = rf"\b{separator}\b" if separator.isalpha() else re.escape(separator)
        parts = [text] if separator == "none" else re.split(word, text)
        return list(filter(None, map(tidy, parts)))
    if inside := _BRACKETED.fullmatch(text):
        text = "".join(filter(None, inside.groups()))
        if text.strip() and not re.sub(_QUOTED, "", text).strip(", \n"):
            return [tidy(single + double) for single, double in re.findall(_QUOTED, text)]
    if re.fullmatch(r"[0-9 ]+", text):
        return text.split()
    between = LIST_SIGNS if re.search(LIST_SIGNS, text) else "[,，،]"
    return [tidy(part) for part in re.split(between, text) if tidy(part)]

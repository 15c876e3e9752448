"""Several labels in one cell."""

import re

from lcbn_graph.io.formats.cells import is_absent, keyword, tidy

_BRACKETED = re.compile(r"\[(.*)\]|\{(.*)\}|c?\((.*)\)", re.DOTALL)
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
    between = r"[;|\n]|~~" if re.search(r"[;|\n]|~~", text) else ","
    return [tidy(part) for part in re.split(between, text) if tidy(part)]

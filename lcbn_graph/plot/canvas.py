"""What all pictures share: axes, colours, and labels that stay plain text."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from textwrap import wrap
from typing import TYPE_CHECKING
from unicodedata import east_asian_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, GREY, PALE = "#1f2933", "#8793a0", "#e8f0f8"
BLUE, ORANGE, GREEN, RED, VIOLET = "#2166ac", "#d9820b", "#1b7f4b", "#c0392b", "#6b4fa8"


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return `ax`, or new axes on a figure of this size in inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


_SECOND_HALF = "\x00"


def _doubled(text: str) -> str:
    """Text in which each wide character, as of Chinese or Japanese, takes two places."""
    return "".join(c + _SECOND_HALF * (east_asian_width(c) in "WF") for c in text)


def text_width(text: str) -> int:
    """How many narrow characters the longest line of a text is as wide as."""
    return max(len(_doubled(line)) for line in text.split("\n"))


def caption(label: object, width: int = 40, lines: int = 1) -> str:
    """Wrap a label. One that is still too long loses its middle, since ends tell labels apart."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    room = width * lines
    shown = text
    while len(wrap(_doubled(shown), width)) > lines:
        room -= 1
        shown = text[: room - room // 3] + "…" + text[len(text) - room // 3 :]
    return "\n".join(wrap(_doubled(shown), width)).replace(_SECOND_HALF, "").replace("$", r"\$")


def percent(p: float) -> str:
    """Rounding must not turn likely into certain."""
    return "<1%" if 0 < p < 0.005 else ">99%" if 0.995 <= p < 1 else f"{p:.0%}"


def short_names(labels: Sequence[Hashable]) -> tuple[dict[Hashable, str], str]:
    """Names to list several skills by, and their key: numbers if any label is long."""
    if max(text_width(str(label)) for label in labels) <= 16:
        return {label: caption(label) for label in labels}, ""
    names = {label: str(k) for k, label in enumerate(labels, 1)}
    return names, "\n".join(f"{name}  {caption(label, 64)}" for label, name in names.items())


def add_key(ax: Axes, key: str) -> None:
    """Write the key of `short_names` to the right of the axes."""
    if key:
        ax.annotate(
            key,
            (1, 1),
            (10, 0),
            "axes fraction",
            "offset points",
            va="top",
            fontsize=9,
            linespacing=1.5,
        )


def key_size(key: str) -> tuple[float, float]:
    """The inches that a key takes."""
    lines = key.splitlines()
    return 0.07 * text_width(key) + (0.2 if lines else 0), 0.2 * len(lines)

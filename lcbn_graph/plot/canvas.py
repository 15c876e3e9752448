"""What all pictures share: axes, colours, and labels that stay plain text."""

from __future__ import annotations

from textwrap import wrap
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, GREY, PALE = "#1f2933", "#8793a0", "#e8f0f8"
BLUE, ORANGE, GREEN, RED = "#2166ac", "#d9820b", "#1b7f4b", "#c0392b"


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return `ax`, or new axes on a figure of this size in inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def caption(label: object, width: int = 40, lines: int = 1) -> str:
    """Wrap a label. One that is still too long loses its middle, since ends tell labels apart."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    room = width * lines
    shown = text
    while len(wrap(shown, width)) > lines:
        room -= 1
        shown = text[: room - room // 3] + "…" + text[len(text) - room // 3 :]
    return "\n".join(wrap(shown, width)).replace("$", r"\$")

"""What all pictures share: axes, colours, and labels that stay plain text."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from textwrap import wrap
from typing import TYPE_CHECKING

from lcbn_graph.plot.short_labels import places, short_labels, text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#1f2933"
GREY = "#8793a0"
PALE = "#e8f0f8"
BLUE = "#2166ac"
ORANGE = "#d9820b"
GREEN = "#1b7f4b"
RED = "#c0392b"
VIOLET = "#6b4fa8"


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return `ax`, or new axes on a figure of this size in inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


_SECOND_HALF = "\x00"


def _wrapped(text: str, width: int) -> str:
    doubled = "".join(c.ljust(places(c), _SECOND_HALF) for c in text)
    return "\n".join(wrap(doubled, width)).replace(_SECOND_HALF, "")


def captions(labels: Iterable[Hashable], width: int = 40, lines: int = 1) -> list[str]:
    """The `short_labels` of one picture, each on about so many lines, and never read as math."""
    ragged = (lines - 1) * (width // 6)
    texts = short_labels(labels, width * lines - ragged)
    return [(_wrapped(text, width) if lines > 1 else text).replace("$", r"\$") for text in texts]


def percent(p: float) -> str:
    """Rounding must not turn likely into certain."""
    return "<1%" if 0 < p < 0.005 else ">99%" if 0.995 <= p < 1 else f"{p:.0%}"


def short_names(labels: Sequence[Hashable]) -> tuple[dict[Hashable, str], str]:
    """Names to list several skills by, and their key: numbers if any label is long."""
    if max(text_width(str(label)) for label in labels) <= 16:
        return dict(zip(labels, captions(labels), strict=True)), ""
    names = {label: str(k) for k, label in enumerate(labels, 1)}
    return names, "\n".join(f"{k}  {text}" for k, text in enumerate(captions(labels, 64), 1))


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

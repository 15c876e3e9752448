"""Drawing a graph as boxes and arrows."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.gate import Gate
from lcbn_graph.graph.rules import rules_in
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.plot.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    VIOLET,
    add_key,
    axes,
    captions,
    key_size,
)
from lcbn_graph.plot.layout import arrange
from lcbn_graph.plot.short_labels import text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FONT = 10.0
_CHARACTER = 0.082
_LINE = 0.175
"""Inches that a character and a line take at that font size."""
_JUNCTION = 0.15
"""The radius of a rule's junction."""

_PLAIN = "#52606d", "-", 1.2
_STYLES: dict[str, tuple[str, Any, float]] = {
    "supported": (GREEN, "-", 2.3),
    "assumed": (VIOLET, (0, (9, 2)), 1.4),
    "inconclusive": (ORANGE, "--", 1.4),
    "contradicted": (RED, "-.", 1.4),
    "untestable": (GREY, ":", 1.4),
    "likely": (INK, "-", 1.8),
    "possible": (GREY, "--", 1.2),
    "keep": _PLAIN,
    "add": (BLUE, "-", 3.0),
    "drop": (RED, ":", 2.0),
    "reverse to this": (VIOLET, "--", 2.3),
}
"""Colour, dashes and width, by an edge's status or suggested change."""


@dataclass(frozen=True)
class Box:
    text: str
    fill: Any = PALE
    ink: str = INK


@dataclass(frozen=True, eq=False)
class Junction:
    """Where the edges of a rule meet."""

    text: str


def _with_junctions(g: nx.DiGraph, skills: Iterable[Hashable]) -> tuple[nx.DiGraph, list[Hashable]]:
    """The graph with a node for each gate of a rule, and its nodes in order. An edge that leaves a
    skill says what it ``stands_for``. Arrows that meet in a box are all needed, as ever."""
    rules = rules_in(g)
    drawn = nx.empty_graph(g.nodes, nx.DiGraph)
    order: list[Hashable] = []

    def join(part: int | Gate, target: Hashable, skill: Hashable) -> None:
        if not isinstance(part, Gate):
            parent = rules[skill].parents[part]
            drawn.add_edge(parent, target, stands_for=(parent, skill))
            return
        every = part.least == len(part.inputs)
        node = target
        if not (every and target is skill):
            node = Junction("and" if every else "or" if part.least == 1 else f"{part.least} of")
            drawn.add_edge(node, target, stands_for=None)
        for inner in part.inputs:
            join(inner, node, skill)
        order.extend([node] * (node is not target))

    for skill in skills:
        if skill in rules:
            join(rules[skill].gate, skill, skill)
        else:
            drawn.add_edges_from((a, skill, {"stands_for": (a, skill)}) for a in g.pred[skill])
        order.append(skill)
    return drawn, order


def draw_graph(
    g: nx.DiGraph,
    boxes: Mapping[Hashable, Box],
    statuses: Mapping[Any, str],
    ax: Axes | None,
    widest: int = 6,
    key: str = "",
    upward: Collection[Any] = (),
    note: str = "",
    labels: Mapping[Any, str] | None = None,
) -> Axes:
    """Draw in inches, prerequisites on top. `boxes` must be in a topological order.

    The edges in `upward` are drawn with their arrows the other way. `note` goes on top, and
    `labels` on the edges.
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch
    from matplotlib.path import Path

    texts = [box.text.split("\n") for box in boxes.values()] or [[""]]
    width = max(text_width(line) for lines in texts for line in lines) * _CHARACTER + 0.28
    height = max(map(len, texts)) * _LINE + 0.14
    g, order = _with_junctions(g, boxes)
    junctions = {node for node in order if isinstance(node, Junction)}
    layout = arrange(g, order, widest, junctions)
    step = np.array([width + 0.25, -(height + (0.95 if labels else 0.48))])
    centres = np.array(list(layout.nodes.values()) or [(0, 0)]) * step
    points = np.vstack([centres, *(np.array(route) * step for route in layout.routes.values())])
    margin = np.array([width, height]) / 2 + 0.06
    low = points.min(axis=0) - margin
    high = points.max(axis=0) + margin
    shown = [status for status in _STYLES if status in statuses.values()]
    if shown:
        extra = max(1.45 * len(shown) - (high - low)[0], 0) / 2
        low = low - [extra, 0.45]
        high = high + np.array([extra, 0])
    if note:
        lines = note.split("\n")
        extra = max(max(map(len, lines)) * 0.9 * _CHARACTER - (high - low)[0], 0) / 2
        low = low - [extra, 0]
        high = high + np.array([extra, 0.13 + _LINE * len(lines)])
    size = high - low
    supplied = ax
    ax = axes(ax, size[0] + key_size(key)[0] + 0.1, max(size[1], key_size(key)[1]) + 0.1)
    add_key(ax, key)
    scale = (
        1.0 if supplied is None else float((np.array(ax.bbox.size) / ax.figure.dpi / size).min())
    )

    for (a, b), route in layout.routes.items():
        stops = (np.array(route) * step)[:, None, :] + [[0, height / 2], [0, -height / 2]]
        line = stops.reshape(-1, 2)[1:-1]
        edge = g.edges[a, b]["stands_for"]
        # Edges leave and enter a box towards their other end, so that arrowheads do not pile up.
        for node, end, towards in ((a, 0, 1), (b, -1, -2)):
            lean = np.tanh((line[towards, 0] - line[end, 0]) / step[0] / 1.5)
            line[end, 0] += 0.36 * (2 * _JUNCTION if node in junctions else width) * lean
            if node in junctions:
                line[end, 1] += (height / 2 - _JUNCTION) * (1 if end == 0 else -1)
        line = line[::-1] if (a, b) in upward else line
        colour, dashes, weight = _STYLES.get(statuses.get(edge, ""), _PLAIN)
        tip = line[-1].copy()
        back = (line[-2] - line[-1]) / np.linalg.norm(line[-2] - line[-1])
        line[-1] += back * 0.06  # The line stops inside the arrowhead, whose point stays sharp.
        ax.add_line(
            Line2D(
                line[:, 0],
                line[:, 1],
                color=colour,
                linestyle=dashes,
                linewidth=weight * scale,
            )
        )
        ax.add_patch(
            FancyArrowPatch(
                path=Path([line[-1], tip]),
                arrowstyle="-|>",
                mutation_scale=(9 + 3.5 * weight) * scale,
                color=colour,
                linewidth=0,
                zorder=3,
            )
        )
        if labels and edge in labels:
            # Labels stand at two heights, so that those of neighbouring edges do not collide.
            way = 0.3 if line[-1, 0] < line[-2, 0] - 0.01 else 0.62
            x, y = line[-2] + way * (line[-1] - line[-2])
            paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
            ax.text(x, y, labels[edge], ha="center", va="center", fontsize=7 * scale, bbox=paper)
    for (x, y), node in zip(centres, order, strict=False):
        if isinstance(node, Junction):
            ring = {"facecolor": "white", "edgecolor": INK, "linewidth": scale, "zorder": 4}
            ax.add_patch(Circle((x, y), _JUNCTION, **ring))
            ax.text(x, y, node.text, ha="center", va="center", fontsize=8 * scale, zorder=5)
            continue
        box = boxes[node]
        corner = x - width / 2, y - height / 2
        ax.add_patch(
            FancyBboxPatch(
                corner,
                width,
                height,
                boxstyle="round,pad=0,rounding_size=0.07",
                facecolor=box.fill,
                edgecolor=BLUE,
                linewidth=scale,
                zorder=4,
            )
        )
        ax.text(
            x, y, box.text, ha="center", va="center", fontsize=FONT * scale, color=box.ink, zorder=5
        )
    if shown:
        keys = [
            Line2D([], [], color=colour, linestyle=dashes, linewidth=weight, label=status)
            for status, (colour, dashes, weight) in _STYLES.items()
            if status in shown
        ]
        ax.legend(
            handles=keys, loc="lower center", ncols=len(keys), frameon=False, fontsize=9 * scale
        )
    if note:
        ax.text(low[0], high[1] - 0.04, note, va="top", fontsize=9 * scale, color=_PLAIN[0])
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax


def skill_captions(labels: Iterable[Hashable]) -> dict[Hashable, str]:
    """The text of each skill's box."""
    skills = list(labels)
    return dict(zip(skills, captions(skills, 18, 4), strict=True))


def ability_note(source: nx.DiGraph | LCBN | Fit) -> str:
    """Edges are not the only tie between skills where there is an ability."""
    ability = "none" if isinstance(source, nx.Graph) else as_model(source).ability
    acts_on = {"skills": "every skill", "answers": "every skill and answer"}.get(ability)
    return f"A general ability also acts on {acts_on}." if acts_on else ""

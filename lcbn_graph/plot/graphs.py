"""Pictures of graphs: the hierarchy, one student on it, and the pattern lattice."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.argument_types import Responses
from lcbn_graph.diagnostics.plausible import PlausibleHierarchies
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.counting import count_up_to
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.patterns import pattern_lattice
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.leak_words import arrow_label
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
    caption,
    key_size,
    percent,
    short_names,
    text_width,
)
from lcbn_graph.plot.layout import arrange

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LATTICE_PATTERNS = 128
POSSIBLE_SHARE = 0.2
FONT = 10.0
_CHARACTER, _LINE = 0.082, 0.175
"""Inches that a character and a line take at that font size."""

_LEAK_NOTE = (
    "On each arrow: how often equally able students master\n"
    "the later skill without the earlier one."
)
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
class _Box:
    text: str
    fill: Any = PALE
    ink: str = INK


def _draw(
    g: nx.DiGraph,
    boxes: Mapping[Hashable, _Box],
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
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
    from matplotlib.path import Path

    texts = [box.text.split("\n") for box in boxes.values()] or [[""]]
    width = max(text_width(line) for lines in texts for line in lines) * _CHARACTER + 0.28
    height = max(map(len, texts)) * _LINE + 0.14
    layout, step = (
        arrange(g, list(boxes), widest),
        np.array([width + 0.25, -(height + (0.95 if labels else 0.48))]),
    )
    centres = np.array(list(layout.nodes.values()) or [(0, 0)]) * step
    points = np.vstack([centres, *(np.array(route) * step for route in layout.routes.values())])
    margin = np.array([width, height]) / 2 + 0.06
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    shown = [status for status in _STYLES if status in statuses.values()]
    if shown:
        extra = max(1.45 * len(shown) - (high - low)[0], 0) / 2
        low, high = low - [extra, 0.45], high + np.array([extra, 0])
    if note:
        lines = note.split("\n")
        extra = max(max(map(len, lines)) * 0.9 * _CHARACTER - (high - low)[0], 0) / 2
        low, high = low - [extra, 0], high + np.array([extra, 0.13 + _LINE * len(lines)])
    size = high - low
    supplied, ax = (
        ax,
        axes(ax, size[0] + key_size(key)[0] + 0.1, max(size[1], key_size(key)[1]) + 0.1),
    )
    add_key(ax, key)
    scale = (
        1.0 if supplied is None else float((np.array(ax.bbox.size) / ax.figure.dpi / size).min())
    )

    for (a, b), route in layout.routes.items():
        stops = (np.array(route) * step)[:, None, :] + [[0, height / 2], [0, -height / 2]]
        line = stops.reshape(-1, 2)[1:-1]
        # Edges leave and enter a box towards their other end, so that arrowheads do not pile up.
        for end, towards in ((0, 1), (-1, -2)):
            line[end, 0] += (
                0.36 * width * np.tanh((line[towards, 0] - line[end, 0]) / step[0] / 1.5)
            )
        line = line[::-1] if (a, b) in upward else line
        colour, dashes, weight = _STYLES.get(statuses.get((a, b), ""), _PLAIN)
        tip, back = line[-1].copy(), (line[-2] - line[-1]) / np.linalg.norm(line[-2] - line[-1])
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
        if labels and (a, b) in labels:
            # Labels stand at two heights, so that those of neighbouring edges do not collide.
            way = 0.3 if line[-1, 0] < line[-2, 0] - 0.01 else 0.62
            x, y = line[-2] + way * (line[-1] - line[-2])
            paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
            ax.text(x, y, labels[a, b], ha="center", va="center", fontsize=7 * scale, bbox=paper)
    for (x, y), box in zip(centres, boxes.values(), strict=False):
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


def _name(label: Hashable) -> str:
    return caption(label, 18, 4)


def _ability_note(source: nx.DiGraph | LCBN | Fit) -> str:
    """Edges are not the only tie between skills where there is an ability."""
    ability = "none" if isinstance(source, nx.Graph) else as_model(source).ability
    acts_on = {"skills": "every skill", "answers": "every skill and answer"}.get(ability)
    return f"A general ability also acts on {acts_on}." if acts_on else ""


def _revised(original: nx.DiGraph, changes: pd.DataFrame) -> tuple[Dag, dict[Any, str]]:
    """The graph after the changes, and what becomes of each edge of either graph."""
    columns = ["change", "prerequisite", "dependent"]
    if not isinstance(changes, pd.DataFrame) or not set(columns) <= set(changes):
        raise InputError(f"changes must be a table with the columns {', '.join(columns)}.")
    fates = dict.fromkeys(original.edges, "keep")
    for change, a, b in changes[columns].itertuples(index=False):
        if change == "add" and a in original and b in original:
            fates[a, b] = "add"
        elif change == "drop" and (a, b) in fates:
            fates[a, b] = "drop"
        elif change == "reverse" and (a, b) in fates:
            del fates[a, b]
            fates[b, a] = "reverse to this"
        else:
            raise InputError(
                f"Cannot {change} {a} -> {b} in this graph. Give the graph that the changes were "
                "suggested for; a change is add, drop or reverse."
            )
    revised = nx.empty_graph(original.nodes, nx.DiGraph)
    revised.add_edges_from(edge for edge, fate in fates.items() if fate != "drop")
    return Dag.from_graph(revised), fates


def _draw_changes(
    original: nx.DiGraph,
    boxes: Mapping[Hashable, _Box],
    changes: pd.DataFrame,
    ax: Axes | None,
    note: str,
) -> Axes:
    """Lay both graphs out in the revised order. A dropped edge may have to point upwards."""
    revised, fates = _revised(original, changes)
    rank = {revised.labels[k]: place for place, k in enumerate(revised.order)}
    both, statuses, upward = nx.empty_graph(rank, nx.DiGraph), {}, []
    for (a, b), fate in fates.items():
        if rank[a] < rank[b]:
            statuses[a, b] = fate
        elif (b, a) not in fates:
            statuses[b, a] = fate
            upward.append((b, a))
    both.add_edges_from(statuses)
    return _draw(
        both, {label: boxes[label] for label in rank}, statuses, ax, upward=upward, note=note
    )


def _strengths(source: nx.DiGraph | LCBN | Fit, evidence: pd.DataFrame | None) -> dict[Any, str]:
    """By edge, its leak in words: from the evidence, or else from a leaky model."""
    if evidence is not None and "leak" in evidence:
        return {
            (row.prerequisite, row.dependent): arrow_label(
                row.leak, (row.leak_low, row.leak_high) if row.status == "inconclusive" else None
            )
            for row in evidence.dropna(subset="leak").itertuples()
        }
    leaks = None if isinstance(source, nx.Graph) else as_model(source).leak
    return {} if leaks is None else {edge: arrow_label(leak) for edge, leak in leaks.items()}


def hierarchy(
    source: nx.DiGraph | LCBN | Fit,
    ax: Axes | None = None,
    evidence: pd.DataFrame | None = None,
    *,
    changes: pd.DataFrame | None = None,
) -> Axes:
    """Draw a hierarchy in layers, prerequisites on top.

    Parameters
    ----------
    source
        A graph; or a model or a fit, whose nodes show t.
    ax
        The axes to draw on. By default, those of a new figure.
    evidence
        The result of `edge_evidence`, to mark each edge with its status and strength.
    changes
        The ``changes`` of `suggest_edges`, to draw the given and the revised graph as one.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If there are both evidence and changes, or the changes are for another graph.

    Examples
    --------
    >>> lg.plot.hierarchy(lg.diamond_hierarchy()).figure.savefig("diamond.png")
    """
    if evidence is not None and changes is not None:
        raise InputError("An edge can show its evidence or its change. Draw a picture for each.")
    notes: dict[Hashable, str] = {}
    if isinstance(source, nx.Graph):
        dag = Dag.from_graph(source).reduced()
    else:
        model = as_model(source)
        dag, table = model._parameters.structure.dag, model._skill_table()
        column, word = ("t", "t =") if "t" in table else ("mastery rate", "rate")
        notes = {label: f"\n{word} {value:.2f}" for label, value in table[column].items()}
    labels = [dag.labels[k] for k in dag.order]
    boxes = {label: _Box(_name(label) + notes.get(label, "")) for label in labels}
    if changes is not None:
        return _draw_changes(dag.to_graph(), boxes, changes, ax, _ability_note(source))
    rows = [] if evidence is None else evidence.itertuples()
    statuses = {(row.prerequisite, row.dependent): row.status for row in rows}
    strengths = _strengths(source, evidence)
    note = "\n".join(filter(None, [_ability_note(source), _LEAK_NOTE if strengths else ""]))
    return _draw(dag.to_graph(), boxes, statuses, ax, note=note, labels=strengths)


def plausible(found: PlausibleHierarchies, ax: Axes | None = None) -> Axes:
    """Draw the consensus of plausible hierarchies, with each edge's share.

    Dashed edges have a share between a fifth and a half, and lie outside the consensus.

    Parameters
    ----------
    found
        The result of `lg.plausible_hierarchies`.
    ax
        The axes to draw on. By default a new figure's.

    Returns
    -------
    Axes

    Raises
    ------
    InputError
        If `found` is something else.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> ax = lg.plot.plausible(lg.plausible_hierarchies(fit, n_resamples=2))
    """
    if not isinstance(found, PlausibleHierarchies):
        raise InputError("This draws the result of lg.plausible_hierarchies.")
    likely, wider = found.consensus(), found.consensus(POSSIBLE_SHARE)
    both, dag = nx.compose(wider, likely), Dag.from_graph(wider)
    boxes = {dag.labels[k]: _Box(_name(dag.labels[k])) for k in dag.order}
    statuses = {edge: "likely" if edge in likely.edges else "possible" for edge in both.edges}
    shares = {(a, b): f"{share:.0%}" for a, b, share in both.edges(data="share")}
    note = "On each arrow: its share among the plausible hierarchies."
    return _draw(both, boxes, statuses, ax, note=note, labels=shares)


def student(
    source: LCBN | Fit,
    responses: Responses | None = None,
    known: Responses | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one student's probability of mastery on the hierarchy; darker is surer.

    Parameters
    ----------
    source
        A model or a fit.
    responses, known
        The student's answers and known skills, as in `LCBN.query`.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If the evidence is impossible, or names an unknown skill or item.

    Examples
    --------
    >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
    >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
    >>> ax = lg.plot.student(model, {"i1": 1, "i2": 0})
    """
    from matplotlib import colormaps

    model = as_model(source)
    mastery = model.query(known, responses).iloc[model._parameters.structure.dag.order]
    boxes = {
        label: _Box(
            f"{_name(label)}\n{percent(p)}",
            colormaps["Blues"](0.9 * p),
            "white" if p > 0.62 else INK,
        )
        for label, p in mastery.items()
    }
    return _draw(model.hierarchy, boxes, {}, ax, note=_ability_note(model))


def lattice(source: nx.DiGraph | LCBN | Fit, ax: Axes | None = None) -> Axes:
    """Draw the permissible patterns, from none on top to all, with a model's shares of students.

    A pattern is named by its most advanced skills; it has their prerequisites too.

    Parameters
    ----------
    source
        A graph, a model or a fit.
    ax
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    LimitError
        If there are over 128 patterns.

    Examples
    --------
    >>> ax = lg.plot.lattice(lg.diamond_hierarchy())
    """
    model = None if isinstance(source, nx.Graph) else as_model(source)
    g = source if model is None else model.hierarchy
    if (count := count_up_to(g, MOST_LATTICE_PATTERNS)) > MOST_LATTICE_PATTERNS:
        raise LimitError(
            f"More than {MOST_LATTICE_PATTERNS} patterns are too many to draw. Draw a subgraph."
        )
    shares = {}
    if model and model._parameters.structure.hierarchical:
        patterns = model.patterns
        pairs = zip(patterns.to_numpy(dtype=bool), model.proportions, strict=True)
        shares = {frozenset(patterns.columns[row]): f"\n{share:.1%}" for row, share in pairs}
    order, boxes = pattern_lattice(g), {}
    dag = Dag.from_graph(g)
    names, key = short_names([dag.labels[k] for k in dag.order])
    for pattern in order:
        tops = {skill for _, _, skill in order.in_edges(pattern, "skill")}
        text = (", " if key else "\n").join(names[k] for k in names if k in tops) or "(none)"
        boxes[pattern] = _Box(text + shares.get(pattern, ""))
    return _draw(order, boxes, {}, ax, count, key, note=_ability_note(source))

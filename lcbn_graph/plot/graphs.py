"""Pictures of graphs: the hierarchy, one student on it, and the pattern lattice."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx
import pandas as pd

from lcbn_graph.data.arguments import Responses
from lcbn_graph.diagnostics.plausible import PlausibleHierarchies
from lcbn_graph.edges.words import arrow_label
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.fitting.result import Fit, as_model
from lcbn_graph.graph.counting import count_up_to
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.patterns import pattern_lattice
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded
from lcbn_graph.model.lcbn import LCBN, skill_table
from lcbn_graph.plot.canvas import (
    INK,
    percent,
    short_names,
)
from lcbn_graph.plot.drawing import Box, ability_note, draw_graph, skill_captions
from lcbn_graph.plot.short_labels import text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LATTICE_PATTERNS = 128
MOST_LISTED_SKILLS = 12
BOX_CHARACTERS = 14
POSSIBLE_SHARE = 0.2
_LATEST_NOTE = (
    'A box names only its latest skills. "+ 2 before" counts\n'
    "their prerequisites, which its students have too."
)
_LEAK_NOTE = (
    "On each arrow: how often equally able students master\n"
    "the later skill without the earlier one."
)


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
    boxes: Mapping[Hashable, Box],
    changes: pd.DataFrame,
    ax: Axes | None,
    note: str,
) -> Axes:
    """Lay both graphs out in the revised order. A dropped edge may have to point upwards."""
    revised, fates = _revised(original, changes)
    rank = {revised.labels[k]: place for place, k in enumerate(revised.order)}
    both = nx.empty_graph(rank, nx.DiGraph)
    statuses = {}
    upward = []
    for (a, b), fate in fates.items():
        if rank[a] < rank[b]:
            statuses[a, b] = fate
        elif (b, a) not in fates:
            statuses[b, a] = fate
            upward.append((b, a))
    both.add_edges_from(statuses)
    return draw_graph(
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
    """Draw a hierarchy in layers, prerequisites on top. Alternatives meet in a ring marked "or".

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
        dag = parameters_of(model).structure.dag
        table = skill_table(model)
        column, word = ("t", "t =") if "t" in table else ("mastery rate", "rate")
        notes = {label: f"\n{word} {value:.2f}" for label, value in table[column].items()}
    names = skill_captions(dag.labels[k] for k in dag.order)
    boxes = {label: Box(name + notes.get(label, "")) for label, name in names.items()}
    if changes is not None:
        refuse_rules(dag.ruled, "A picture of changes")
        return _draw_changes(dag.to_graph(), boxes, changes, ax, ability_note(source))
    rows = [] if evidence is None else evidence.itertuples()
    statuses = {(row.prerequisite, row.dependent): row.status for row in rows}
    strengths = _strengths(source, evidence)
    leak_note = _LEAK_NOTE.replace("one.", "one or another route.") if dag.rules else _LEAK_NOTE
    note = "\n".join(filter(None, [ability_note(source), leak_note if strengths else ""]))
    if not isinstance(source, nx.Graph):
        note = worded(note, parameters_of(model).measurement)
    return draw_graph(dag.to_graph(), boxes, statuses, ax, note=note, labels=strengths)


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
    likely = found.consensus()
    wider = found.consensus(POSSIBLE_SHARE)
    both = nx.compose(wider, likely)
    dag = Dag.from_graph(wider)
    names = skill_captions(dag.labels[k] for k in dag.order)
    boxes = {label: Box(name) for label, name in names.items()}
    statuses = {edge: "likely" if edge in likely.edges else "possible" for edge in both.edges}
    shares = {(a, b): f"{share:.0%}" for a, b, share in both.edges(data="share")}
    note = "On each arrow: its share among the plausible hierarchies."
    return draw_graph(both, boxes, statuses, ax, note=note, labels=shares)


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
    mastery = model.query(known, responses).iloc[parameters_of(model).structure.dag.order]
    names = skill_captions(mastery.index)
    boxes = {
        label: Box(
            f"{names[label]}\n{percent(p)}",
            colormaps["Blues"](0.9 * p),
            "white" if p > 0.62 else INK,
        )
        for label, p in mastery.items()
    }
    return draw_graph(model.hierarchy, boxes, {}, ax, note=ability_note(model))


def lattice(source: nx.DiGraph | LCBN | Fit, ax: Axes | None = None) -> Axes:
    """Draw the permissible patterns, from none on top to all, with a model's shares of students.

    A box lists all of its skills. Among more than twelve skills it names the most advanced, and
    counts their prerequisites.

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
    if model and parameters_of(model).structure.hierarchical:
        patterns = model.patterns
        pairs = zip(patterns.to_numpy(dtype=bool), model.proportions, strict=True)
        shares = {frozenset(patterns.columns[row]): f"\n{share:.1%}" for row, share in pairs}
    order = pattern_lattice(g)
    boxes = {}
    dag = Dag.from_graph(g)
    names, key = short_names([dag.labels[k] for k in dag.order])
    whole = len(dag) <= MOST_LISTED_SKILLS
    for pattern in order:
        named = pattern if whole else {skill for _, _, skill in order.in_edges(pattern, "skill")}
        lines = _in_lines([names[k] for k in names if k in named]) or ["no skill"]
        if rest := len(pattern) - len(named):
            lines.append(f"+ {rest} before")
        boxes[pattern] = Box("\n".join(lines) + shares.get(pattern, ""))
    notes = [
        "A box lists every skill that its students have." if whole else _LATEST_NOTE,
        "An arrow adds one skill." + " Percentages are of students." * bool(shares),
        ability_note(source),
    ]
    return draw_graph(order, boxes, {}, ax, count, key, note="\n".join(filter(None, notes)))


def _in_lines(names: list[str]) -> list[str]:
    """Names side by side, as far as they fit a narrow box."""
    lines: list[str] = []
    for name in names:
        if lines and text_width(f"{lines[-1]}, {name}") <= BOX_CHARACTERS:
            lines[-1] += f", {name}"
        else:
            lines.append(name)
    return lines

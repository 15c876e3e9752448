"""A model as plain data, for the scripts of the pages. Skills come prerequisites first."""

from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, counted, label_order
from lcbn_graph.edges.words import strength
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.gate import Gate
from lcbn_graph.graph.rules import Rule, rules_in
from lcbn_graph.model.ability import quadrature_of
from lcbn_graph.model.core import parameters_of, steps_of
from lcbn_graph.model.event_words import of_events, worded
from lcbn_graph.model.lcbn import LCBN, skill_table
from lcbn_graph.plot.layout import BEND_WIDTH, arrange
from lcbn_graph.plot.short_labels import short_labels
from lcbn_graph.thresholds import LIKELY

MOST_PATTERNS = 2**12
MOST_CELLS = 2**25
"""Items times rows of the table. Each click visits them all, and must feel immediate."""
NAME_ROOM = 56
"""Characters of a skill's name in a box or over a column."""
RULE_ROOM = 32
"""Characters of a rule on a box."""
TOO_LARGE = (
    "This model is too large to query in a page, so the graph shows the mastery rates of all "
    "students. Live queries need lcbn query."
)


def _rule_data(rule: Rule) -> dict[str, str]:
    """A rule in full, and for its box in a few words."""
    gate = rule.gate
    brief = rule.text(str, words=True)
    if len(brief) > RULE_ROOM:
        flat = not any(isinstance(part, Gate) for part in gate.inputs)
        brief = f"any {gate.least} of {len(gate.inputs)}" if flat else "has alternatives"
    return {"rule": rule.in_words(), "brief": brief}


def graph_data(model: LCBN, evidence: pd.DataFrame | None = None) -> dict[str, Any]:
    """The graph, laid out, with what is known of each skill and edge."""
    structure = parameters_of(model).structure
    skills = skill_table(model)
    measurement = parameters_of(model).measurement
    labels = [structure.dag.labels[k] for k in structure.dag.order]
    place = {label: k for k, label in enumerate(labels)}
    short = short_labels(labels, NAME_ROOM)
    # Layers of about the root of the size keep a shallow graph near the shape of a screen.
    layout = arrange(model.hierarchy, labels, max(5, round(sqrt(len(labels)))))
    n_items = measurement.needs.sum(axis=0)[structure.dag.order]
    rows = [] if evidence is None else evidence.to_dict("records")
    verdicts = {
        (row["prerequisite"], row["dependent"]): {
            key: row[key] for key in ("status", "reason") if key in row
        }
        for row in rows
    }

    optional = structure.dag.optional_pairs()
    rules = rules_in(model.hierarchy)
    for edge in optional:
        verdicts.setdefault(edge, {})["optional"] = True
    if (leaks := model.leak) is not None:
        for (a, b), leak in zip(structure.dag.pairs(), leaks, strict=True):
            verdicts.setdefault((a, b), {})["strength"] = worded(
                f"In this model: {strength(a, b, leak, (a, b) in optional)}", measurement
            )

    def about(k: int) -> str:
        row = skills.iloc[k]
        gated = "t" in row and structure.dag.parents(structure.dag.order[k]).size
        among_ready = f", and by {row['t']:.0%} of those who have what it needs" if gated else ""
        rate = f"Mastered by {row['mastery rate']:.0%} of students{among_ready}."
        if measurement.of_events:
            return of_events(rate)
        return f"{rate} Measured by {counted(n_items[k], 'item')}."

    return {
        "strict": structure.hierarchical,
        "events": measurement.of_events,
        "likely": LIKELY,
        "bendWidth": BEND_WIDTH,
        "skills": [
            {
                "name": str(label),
                "short": short[place[label]],
                "x": round(x, 3),
                "level": level,
                "about": about(place[label]),
            }
            | (_rule_data(rules[label]) if label in rules else {})
            for label, (x, level) in layout.nodes.items()
        ],
        "edges": [
            {"from": place[a], "to": place[b], "bends": [round(x, 3) for x, _ in route[1:-1]]}
            | verdicts.get((a, b), {})
            for (a, b), route in layout.routes.items()
        ],
    }


def _nodes(model: LCBN) -> list[float]:
    """The levels of ability that the table tells apart. On skills alone, it is averaged out."""
    ability = parameters_of(model).ability
    return ability.nodes.tolist() if ability and model.ability == "answers" else [0.0]


def few_patterns(model: LCBN) -> Bools | None:
    """The model's patterns, or None if they are too many for a page."""
    try:
        patterns = parameters_of(model).structure.list_patterns(MOST_PATTERNS)
    except LimitError:
        return None
    cells = len(patterns) * len(_nodes(model)) * len(parameters_of(model).measurement.items)
    return patterns if cells <= MOST_CELLS else None


def ready_patterns(model: LCBN) -> Bools | None:
    """Patterns by skills: whether it can be learned next. None if no skill waits for another."""
    structure = parameters_of(model).structure
    return structure.ready() if structure.waits else None


def gates_data(model: LCBN) -> list[list[Any]]:
    """Each skill's gate, as ``[least, inputs]``."""
    dag = parameters_of(model).structure.with_gates
    place = np.argsort(dag.order).tolist()

    def nested(gate: Gate) -> list[Any]:
        return [gate.least, [nested(p) if isinstance(p, Gate) else place[p] for p in gate.inputs]]

    return [nested(dag.gate_of(k)) for k in dag.order.tolist()]


def _teaching_data(model: LCBN) -> dict[str, Any] | None:
    """What `static/teaching.js` needs, for a model with gates. Events are not taught."""
    params = parameters_of(model)
    if not params.structure.gated or params.measurement.of_events:
        return None
    dag = params.structure.dag
    place = np.argsort(dag.order)
    leaks = params.structure.leak_matrix(params.structure_values)
    nodes, weights = quadrature_of(params.ability)
    skills = [
        {
            "gate": gate,
            "parents": place[dag.parents(k)].tolist(),
            "leaks": leaks[dag.parents(k), k].tolist(),
            "t": params.structure_values[k],
            "slope": params.ability.skill_slopes[k] if params.ability else 0,
        }
        for k, gate in zip(dag.order, gates_data(model), strict=True)
    ]
    return {"skills": skills, "nodes": nodes.tolist(), "weights": weights.tolist()}


def _as_bits(rows: Bools) -> list[str]:
    return ["".join(row) for row in np.where(rows, "1", "0")]


def table_data(model: LCBN) -> dict[str, Any] | None:
    """What `static/inference.js` needs for exact queries, or None if the model is too large.

    An item has one probability, at ability 0, for each state of its own skills, in the order in
    which the patterns first show those states. A later step names the one that it comes after.
    """
    params = parameters_of(model)
    if (patterns := few_patterns(model)) is None:
        return None
    measurement = params.measurement
    order = params.structure.dag.order
    place = np.argsort(order)
    values = measurement.split(params.item_values)
    items = []
    steps = steps_of(model)
    by_label = label_order(measurement.items)
    listed = np.argsort(by_label)
    for j in by_label:
        local = patterns[:, measurement.skills[j]]
        states = local[np.sort(np.unique(local, axis=0, return_index=True)[1])]
        items.append(
            {
                "name": str(measurement.items[j]),
                "skills": place[measurement.skills[j]].tolist(),
                "probabilities": measurement.item_models[j]
                .probabilities(values[j], states)
                .tolist(),
                "slope": 0 if params.item_slopes is None else params.item_slopes[j],
            }
        )
        if steps and steps.depth[j]:
            items[-1]["after"] = int(listed[steps.before[j]])
    return {
        "patterns": _as_bits(patterns[:, order]),
        "nodes": _nodes(model),
        "logPrior": [x if np.isfinite(x) else None for x in params.table.log_prior.round(9)],
        "items": items,
        "teaching": _teaching_data(model),
        "ready": None if (ready := ready_patterns(model)) is None else _as_bits(ready[:, order]),
    }

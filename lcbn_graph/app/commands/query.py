"""lcbn query."""

from pathlib import Path
from textwrap import fill
from typing import Annotated, Any

import pandas as pd
import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.inputs import model_on
from lcbn_graph.app.terminal.console import answer, table_text, tell
from lcbn_graph.data.labels import arrows, listing, match_labels
from lcbn_graph.fitting.summary import WIDTH
from lcbn_graph.io.formats.sources import as_grid, open_source
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded
from lcbn_graph.model.teaching_methods import CAUSAL, doubted_edges

SLIGHT = 0.005
"""A smaller change in a probability does not show."""


def _tested(given: Path | None, model: Path, fitted: lg.LCBN) -> pd.DataFrame | None:
    """The statuses of the edges, from a file that ``lcbn fit`` wrote for this graph."""
    from lcbn_graph.app.results import EVIDENCE

    path = given or model.with_name(EVIDENCE)
    if not (given or path.exists()):
        return None
    header, body = as_grid(open_source(path, None, None, []), path).under(0)
    columns = ["prerequisite", "dependent", "status"]
    if set(columns) <= set(header):
        table = pd.DataFrame({name: body.column(header.index(name)) for name in columns})
        for end in columns[:2]:
            table[end] = table[end].map(match_labels(set(table[end]), list(fitted.hierarchy)))
        if set(zip(table["prerequisite"], table["dependent"], strict=True)) == set(
            fitted.hierarchy.edges
        ):
            return table
    if given:
        raise lg.InputError(f"{path} is not the evidence for this model's edges. Leave it out.")
    return None


def _what_is_set(
    fitted: lg.LCBN, setting: dict[Any, int], change: pd.Series, tested: pd.DataFrame | None
) -> str:
    asked = ", ".join(f"{skill}={state}" for skill, state in setting.items())
    text = f"Setting {asked} changes the expected number of skills by {change.sum():+.2f}."
    dag = parameters_of(fitted).structure.dag
    moved = set(change.index[change.abs() > SLIGHT])
    doubted = set() if tested is None else doubted_edges(tested, dag)
    if edges := [(a, b) for a, b in dag.pairs() if (a, b) in doubted and {a, b} <= moved]:
        text += f" Part of that rests on {arrows(edges, 4)}, which the data does not support."
    return fill(worded(text, parameters_of(fitted).measurement), WIDTH)


def _path_text(path: pd.DataFrame, goals: list[Any]) -> str:
    if path.empty:
        return f"The student has all that is needed for {listing(goals)}."
    shown = path.rename(columns={"probability": "still needed", "expected_cost": "expected cost"})
    marks = shown.pop("unsupported") if "unsupported" in shown else None
    note = ""
    if marks is not None and marks.any():
        shown[""] = marks.map({True: "?", False: ""})
        note = "\n? This step rests on an edge that the data does not support."
    total = f"at an expected cost of {path['expected_cost'].sum():.2f}"
    return f"The path to {listing(goals)}, {total}:\n{table_text(shown)}{note}"


def query(
    model: o.ModelFile,
    known: Annotated[
        list[str] | None,
        typer.Option(metavar="SKILL=0|1", help="A skill that is known. Repeatable."),
    ] = None,
    response: Annotated[
        list[str] | None,
        typer.Option(metavar="ITEM=0|1", help="An answer, or its points. Repeatable."),
    ] = None,
    event: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=0|1",
            help="Also give the probability of these skills and answers together.",
        ),
    ] = None,
    as_json: o.Json = False,
    do: Annotated[
        list[str] | None,
        typer.Option(metavar="SKILL=0|1", help="Also give the mastery had this skill been set."),
    ] = None,
    goal: Annotated[
        list[str] | None,
        typer.Option(metavar="SKILL", help="Also give the path to this skill. Repeatable."),
    ] = None,
    cost: Annotated[
        list[str] | None,
        typer.Option(metavar="SKILL=COST", help="With --goal: a skill's cost, if it is not 1."),
    ] = None,
    evidence_file: Annotated[
        Path | None,
        typer.Option(
            "--evidence",
            help="An edge_evidence.csv, to mark weak steps. By default any beside the model.",
        ),
    ] = None,
    occasion: o.Occasion = None,
) -> None:
    """For one student: what is mastered, what to teach next, and which item to ask."""
    fitted = model_on(model, occasion)
    items, skills = (list(labels) for labels in fitted.q.axes)
    items = [*dict.fromkeys([*(fitted.points or ()), *items])]
    values = o.numbers if fitted.points else o.bits
    evidence = (
        o.bits(o.labelled(known, "--known", skills), "--known"),
        values(o.labelled(response, "--response", items), "--response"),
    )
    states = values(o.labelled(event, "--event", [*items, *skills]), "--event")
    found: dict[str, Any] = {"mastery": fitted.query(*evidence)}
    if cost and not goal:
        raise lg.InputError("--cost belongs to a path. Give its --goal too.")
    if setting := o.bits(o.labelled(do, "--do", skills), "--do"):
        found["mastery_if_set"] = fitted.query(*evidence, do=setting)
    for name in ("most_likely_pattern", "ready_to_learn", "information_gain"):
        try:
            found[name] = getattr(fitted, name)(*evidence)
        except lg.InputError as reason:
            tell(f"Left out {name}: {reason}")
    gains = found.pop("information_gain", pd.Series())
    table = pd.DataFrame({name.replace("_", " "): column for name, column in found.items()})
    of_events = parameters_of(fitted).measurement.of_events
    if of_events:
        table = table.rename(
            columns={
                "mastery": "present",
                "ready to learn": "may come next",
                "mastery if set": "present if set",
            }
        )
    blocks = [table_text(table.iloc[parameters_of(fitted).structure.dag.order])]
    found |= {"next_item": next(iter(gains.index), None), "information_gain": gains}
    if len(gains):
        worth = f"(expected information {gains.iloc[0]:.3f} bits)"
        blocks.append(f"{'Look at' if of_events else 'Ask'} next: {gains.index[0]} {worth}")
    if states:
        found["probability"] = fitted.probability(states, *evidence)
        asked = ", ".join(f"{skill}={state:g}" for skill, state in states.items())
        blocks.append(f"P({asked}) = {found['probability']:.4f}")
    tested = _tested(evidence_file, model, fitted) if setting or goal or evidence_file else None
    if setting:
        change = found["mastery_if_set"] - found["mastery"]
        blocks.append(_what_is_set(fitted, setting, change, tested))
    if goal:
        goals = o.labelled([f"{name}=1" for name in goal], "--goal", skills)
        costs = o.numbers(o.labelled(cost, "--cost", skills), "--cost")
        found["path"] = path = fitted.learning_path(list(goals), *evidence, costs, evidence=tested)
        blocks.append(_path_text(path, list(goals)))
    if setting or goal:
        untested = " No test of the edges was given." * (tested is None)
        found["assumption"] = worded(CAUSAL + untested, parameters_of(fitted).measurement)
        blocks.append(fill(found["assumption"], WIDTH))
    answer(as_json, found, "\n\n".join(blocks))

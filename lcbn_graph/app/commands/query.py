"""lcbn query."""

from typing import Annotated, Any

import pandas as pd
import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.terminal.console import answer, table_text, tell
from lcbn_graph.io.model_files import load_one_occasion
from lcbn_graph.model.core import parameters_of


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
) -> None:
    """For one student: what is mastered, what to learn next, and which item to ask."""
    fitted = load_one_occasion(model)
    items, skills = (list(labels) for labels in fitted.q.axes)
    items, values = (
        [*dict.fromkeys([*(fitted.points or ()), *items])],
        o.numbers if fitted.points else o.bits,
    )
    evidence = (
        o.bits(o.labelled(known, "--known", skills), "--known"),
        values(o.labelled(response, "--response", items), "--response"),
    )
    states = values(o.labelled(event, "--event", [*items, *skills]), "--event")
    found: dict[str, Any] = {"mastery": fitted.query(*evidence)}
    for name in ("most_likely_pattern", "ready_to_learn", "information_gain"):
        try:
            found[name] = getattr(fitted, name)(*evidence)
        except lg.InputError as reason:
            tell(f"Left out {name}: {reason}")
    gains = found.pop("information_gain", pd.Series())
    table = pd.DataFrame({name.replace("_", " "): column for name, column in found.items()})
    of_events = parameters_of(fitted).measurement.of_events
    if of_events:
        table = table.rename(columns={"mastery": "present", "ready to learn": "may come next"})
    blocks = [table_text(table.iloc[parameters_of(fitted).structure.dag.order])]
    found |= {"next_item": next(iter(gains.index), None), "information_gain": gains}
    if len(gains):
        worth = f"(expected information {gains.iloc[0]:.3f} bits)"
        blocks.append(f"{'Look at' if of_events else 'Ask'} next: {gains.index[0]} {worth}")
    if states:
        found["probability"] = fitted.probability(states, *evidence)
        asked = ", ".join(f"{skill}={state:g}" for skill, state in states.items())
        blocks.append(f"P({asked}) = {found['probability']:.4f}")
    answer(as_json, found, "\n\n".join(blocks))

"""lcbn discover."""

from pathlib import Path
from typing import Annotated, Literal, cast

import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.delivery import Delivery, claim
from lcbn_graph.app.terminal.console import answer, progress_bar
from lcbn_graph.data.credit import STEPS
from lcbn_graph.io.tables.responses.response_files import read_response_data


@o.reads(*o.FOR_RESPONSES, "decimal")
def discover(
    responses: o.ResponseFile,
    out: o.Folder = Path("results"),
    skills: Annotated[
        int | None, typer.Option(help="The number of skills, if it is known.")
    ] = None,
    measurement: Annotated[str, typer.Option(help="dina or gdina.")] = "dina",
    weights: o.Weights = None,
    partial_credit: Annotated[
        str | None,
        typer.Option(
            metavar="full|SHARE", help="Score points: right at full marks, or at a share."
        ),
    ] = None,
    points: o.Points = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
    details: o.Details = False,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Find the skills, Q and the hierarchy from responses alone."""
    from lcbn_graph.app import results
    from lcbn_graph.app.analysis import Analysis

    claim(
        out,
        [*results.UNASKED, results.DISCOVERED_Q],
        [responses, reading.key, o.points_file(reading)],
    )
    if o.credit(reading)["partial_credit"] == STEPS:
        raise lg.InputError(
            "Steps need a Q. To discover one, use --partial-credit full or a share."
        )
    response_data = read_response_data(responses, None, o.for_responses(reading, sparse=False))
    answers = response_data.responses
    credit = response_data.credit
    try:
        with progress_bar() as progress:
            found = lg.discover(
                answers,
                seed,
                n_skills=skills,
                measurement=cast(Literal["dina", "gdina"], measurement),
                weights=response_data.weights,
                progress=progress,
                partial_credit=credit.rule if credit else None,
                points=credit.maxima if credit else None,
            )
            analysis = Analysis(found)
            analysis.add_usual(progress)
    except lg.NoStructureError as finding:
        answer(as_json, {"n_skills": 0, "notes": [str(finding)]}, str(finding))
    else:
        results.deliver_fit(
            Delivery(out), analysis, response_data.key, responses.name, as_json, details
        )

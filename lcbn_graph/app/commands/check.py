"""lcbn check."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import networkx as nx
import pandas as pd
import typer

import lcbn_graph as lg
from lcbn_graph.app import assumptions as a
from lcbn_graph.app import options as o
from lcbn_graph.app.inputs import check_edge_order, given_q
from lcbn_graph.app.power import USUAL_POWER, PowerView
from lcbn_graph.app.terminal.console import answer, progress_bar, tell
from lcbn_graph.data.arguments import MeasurementName, check_level
from lcbn_graph.data.credit import STEPS
from lcbn_graph.data.points import credit_options
from lcbn_graph.data.steps import has_steps
from lcbn_graph.errors import spared
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.io.writing import check_csv_names, check_outputs, csv_text, write_files

EXIT_STATUS = {"not identifiable": 1, "undecided": 3}
MOST_EDGES = 12
"""The power takes a second or more for each edge, so for more edges it must be asked for."""


def _study(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="How many students (slower)", **more)


def _sizes(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise lg.InputError(
            f"--sample-sizes takes numbers such as 250,500,1000, not {text!r}."
        ) from None


def _with_steps(q: pd.DataFrame, scoring: dict[str, Any]) -> pd.DataFrame:
    """Q with a row for each step, so that its file means the same without the options."""
    q, options = credit_options(q, **scoring)
    assert options
    rows, credit = options.for_design(q)
    return rows if credit.steps(list(rows.index)) else q


@o.reads(*o.FOR_DESIGN)
def check(
    q: Annotated[
        Path | None, typer.Option(help="The Q-matrix. Without one, a minimal design is built.")
    ] = None,
    hierarchy: Annotated[
        Path | None, typer.Option(help="The hierarchy. Without one, no prerequisites.")
    ] = None,
    measurement: o.Measurement = "dina",
    item_measurement: o.ItemMeasurement = None,
    booklets: Annotated[
        Path | None, typer.Option(help="Which items are shown together: booklet,item.")
    ] = None,
    partial_credit: o.PartialCredit = None,
    points: o.Points = None,
    unknown_q: Annotated[
        bool, typer.Option("--unknown-q", help="Ask whether Q could be recovered too.")
    ] = False,
    max_attributes_per_item: Annotated[
        int | None, typer.Option(help="The most skills in an added item.")
    ] = None,
    critical_items: Annotated[
        bool, typer.Option("--critical-items", help="List the items that cannot be spared.")
    ] = False,
    report: Annotated[Path | None, typer.Option(help="An HTML file for the report.")] = None,
    repaired_q: Annotated[
        Path | None, typer.Option(help="A CSV file for Q with the added items.")
    ] = None,
    time_limit: Annotated[
        float,
        typer.Option(
            help="Seconds for each call of the solver, and for the search for a second model."
        ),
    ] = 10.0,
    seed: o.Seed = 0,
    jobs: o.Jobs = 1,
    as_json: o.Json = False,
    sample_sizes: Annotated[
        str | None, _study("Simulate these numbers of students.", metavar="250,500,...")
    ] = None,
    t: a.T = None,
    slip: a.Slip = None,
    guess: a.Guess = None,
    replications: Annotated[int, _study("Simulations for each number of students.")] = 50,
    power: Annotated[
        float | None,
        _study(
            "Give the students needed to support each edge with this probability.",
            show_default=f"{USUAL_POWER}, for up to {MOST_EDGES} edges",
        ),
    ] = None,
    no_power: Annotated[bool, _study("Leave those numbers out.", "--no-power")] = False,
    items: a.ItemFile = None,
    skill_slope: a.SkillSlope = None,
    item_slope: a.ItemSlope = None,
    leak: a.Leak = None,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Decide whether a design is identifiable, and what to add if not.

    Exits with 1 if it is not identifiable, and with 3 if that is undecided.
    """
    import identifiability
    from lcbn_graph.app.html.report import check_report
    from lcbn_graph.app.review import Review

    source = q or hierarchy
    if source is None:
        raise lg.InputError("Give a design with --q, a hierarchy with --hierarchy, or both.")
    check_edge_order(reading, hierarchy)
    check_csv_names([repaired_q])
    check_outputs(
        filter(None, [report, repaired_q]), [q, hierarchy, booklets, items, o.points_file(reading)]
    )
    if power is not None:
        check_level(power, "--power")
        if no_power:
            raise lg.InputError("--power and --no-power cannot be combined. Keep one.")
    assumed = a.Assumptions(t, slip, guess, items, skill_slope, item_slope, leak)
    sizes = None if sample_sizes is None else _sizes(sample_sizes)
    g = nx.DiGraph() if hierarchy is None else lg.read_hierarchy(hierarchy, **reading.for_hierarchy)
    if q is None:
        needs = identifiability.minimal_design(
            g, cast(MeasurementName, measurement), max_attributes_per_item, time_limit=time_limit
        )
    else:
        needs = given_q(q, reading, g)
    nodes, dag = check_design(needs, g, unmeasured_ok=True)
    g, scoring = dag.to_graph(), o.credit(reading)
    stepped = has_steps(needs.index) or scoring["partial_credit"] == STEPS
    design = needs, g, o.measurements(needs, measurement, item_measurement)
    forms = (
        None if booklets is None else lg.read_booklets(booklets, needs, encoding=reading.encoding)
    )
    shared: dict[str, Any] = {"booklets": forms, "time_limit": time_limit} | scoring
    values = assumed.arguments(needs, reading.encoding) | scoring | {"measurement": design[2]}
    n_edges = int(dag.reduced().edges.sum())
    if power and not n_edges:
        raise lg.InputError("--power is about edges, and there are none. Give a --hierarchy.")

    with progress_bar() as progress:
        progress("Checking the design", 0, None)
        found = identifiability.check(*design, not unknown_q, seed=seed, **shared)
        added = (
            needs
            if q is None
            else identifiability.repair(*design, max_attributes_per_item, **shared)
        )
        review = Review(nodes, g, found, added, q is None, forms is not None, stepped)
        if critical_items:
            review.critical = identifiability.critical_items(*design, **shared)
        if sizes and not nodes.any().all():
            tell("Sample sizes are not simulated, since some skill has no item.")
        elif sizes:
            review.study = lg.sample_size_study(
                needs,
                g,
                sizes,
                booklets=forms,
                replications=replications,
                seed=seed,
                n_jobs=jobs,
                progress=progress,
                **values,
            )
            review.assumptions = (
                f"Simulated {replications} times at each size, {assumed.in_words()}:"
            )
        if power or (0 < n_edges <= MOST_EDGES and q and not no_power):
            wanted, model = power or USUAL_POWER, lg.LCBN.build(g, needs, **values)
            run: dict[str, Any] = {"seed": seed, "n_jobs": jobs, "progress": progress}
            job = partial(lg.edge_power, model, wanted, booklets=forms, **run)
            if (edges := spared("The power for each edge", job)) is not None:
                review.power = PowerView(edges, wanted, assumed.in_words())
        elif n_edges and q and not no_power:
            tell(f"For the students that each of the {n_edges} edges needs, add --power 0.8.")
    files = {report: check_report(review, source.name)} if report else {}
    if repaired_q:
        rows = _with_steps(needs, scoring) if stepped else needs
        repaired = rows if q is None else pd.concat([rows, added])
        files[repaired_q] = csv_text(repaired.rename_axis("item"))
    write_files(files)
    answer(as_json, review.to_dict(), review.summary())
    for path in files:
        tell(f"Wrote {path}.")
    raise typer.Exit(EXIT_STATUS.get(found.verdict, 0))

"""lcbn check."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import networkx as nx
import typer

import lcbn_graph as lg
from lcbn_graph.app import assumptions as a
from lcbn_graph.app import options as o
from lcbn_graph.app.draft import Draft
from lcbn_graph.app.inputs import check_edge_order, given_q
from lcbn_graph.app.power import USUAL_POWER, PowerView
from lcbn_graph.app.terminal.console import answer, progress_bar, tell
from lcbn_graph.data.arguments import MeasurementName, check_level
from lcbn_graph.errors import spared
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.io.writing import check_csv_names, check_outputs, csv_text, write_files
from lcbn_graph.model.networks import structure_family

if TYPE_CHECKING:
    from lcbn_graph.app.review import Review

EXIT_STATUS = {"not identifiable": 1, "undecided": 3}
MOST_EDGES = 12
"""The power takes a second or more for each edge, so for more edges it must be asked for."""


def _study(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="How many students (slower)", **more)


def _repair(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The repair")


def _sizes(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise lg.InputError(
            f"--sample-sizes takes numbers such as 250,500,1000, not {text!r}."
        ) from None


def _mend(review: "Review", draft: Draft, model: dict[str, Any], aims: dict[str, Any]) -> Draft:
    """Add the repair to the review, and return the design that it recommends."""
    import identifiability
    from identifiability.reading import read_design
    from identifiability.repairs.adding import untested_edges

    if not review.built:
        try:
            review.added = identifiability.repair(
                **draft.design, **model, **aims, rewrite=review.rewrite
            )
        except lg.LimitError as error:
            tell(str(error))
            return draft
        except lg.InputError as error:
            if not review.rewrite:
                raise
            review.rewrite = False
            best = _mend(review, draft, model, aims)
            tell(str(error))
            return best
        if not review.added.empty:
            draft = (draft.rewritten if review.rewrite else draft.extended)(review.added)
            after = identifiability.check(**draft.design, **model, time_limit=aims["time_limit"])
            review.after = after.verdict
    design = read_design(**draft.design, **model)
    if design.structure.hierarchical:
        review.untested = design.dag.with_edges(untested_edges(design.only(design.shown))).pairs()
    return draft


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
        bool, o.of_model("Ask whether Q could be recovered too.", "--unknown-q")
    ] = False,
    max_attributes_per_item: Annotated[
        int | None, _repair("The most skills in an added item.")
    ] = None,
    testable_edges: Annotated[
        bool, _repair("Repair until every edge can be tested.", "--testable-edges")
    ] = False,
    rewrite: Annotated[
        bool, _repair("Repair by rewriting items, at the same length.", "--rewrite")
    ] = False,
    structure: Annotated[
        str | None,
        o.of_model("As in lcbn fit.", show_default="conjunctive, or leaky with --leak"),
    ] = None,
    ability: Annotated[
        str | None,
        o.of_model(
            "What a general ability acts on: none, skills or answers.",
            show_default="none, or what a given slope acts on",
        ),
    ] = None,
    occasions: Annotated[int | None, o.of_model("Their number, for a growth model.")] = None,
    transitions: Annotated[
        str | None, o.of_model("Between occasions: separate or shared.", show_default="separate")
    ] = None,
    critical_items: Annotated[
        bool, _repair("List the items that cannot be spared.", "--critical-items")
    ] = False,
    report: Annotated[Path | None, typer.Option(help="An HTML file for the report.")] = None,
    repaired_q: Annotated[Path | None, typer.Option(help="A CSV file for the repaired Q.")] = None,
    time_limit: Annotated[
        float,
        _repair("Seconds for each call of the solver, and for the search for a second model."),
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
    details: o.Details = False,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Decide whether a design is identifiable, and what to add if not.

    Exits with 1 if it is not identifiable, and with 3 if that is undecided.
    """
    import identifiability
    from identifiability.reading import read_design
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
    if rewrite and q is None:
        raise lg.InputError("--rewrite needs items to rewrite. Give a design with --q.")
    assumed = a.Assumptions(t, slip, guess, items, skill_slope, item_slope, leak)
    nothing_said = {structure, ability, skill_slope, item_slope, leak} == {None}
    structure = structure or assumed.structure
    ability = ability or assumed.ability
    assumed = assumed.under(structure, ability)
    model: dict[str, Any] = {"structure": structure, "ability": ability}
    model |= {"occasions": occasions, "transitions": transitions}
    family = structure_family(structure)
    simulated = family.gated and family.hierarchical
    sizes = None if sample_sizes is None else _sizes(sample_sizes)
    if (sizes or power) and not simulated:
        raise lg.InputError(
            "Students are simulated for the conjunctive and the leaky structure only. Leave out "
            "--structure, or --power and --sample-sizes."
        )
    g = nx.DiGraph()
    if hierarchy:
        g = lg.read_hierarchy(hierarchy, reduce=family.hierarchical, **reading.for_hierarchy)
    aims: dict[str, Any] = {
        "max_attributes_per_item": max_attributes_per_item,
        "testable": testable_edges,
        "time_limit": time_limit,
    }
    if q is None:
        needs = identifiability.minimal_design(
            g, cast(MeasurementName, measurement), **model, **aims
        )
    else:
        needs = given_q(q, reading, g)
    nodes, dag = check_design(needs, g, unmeasured_ok=True)
    draft = Draft(
        needs,
        dag.to_graph(),
        o.measurements(needs, measurement, item_measurement),
        None if booklets is None else lg.read_booklets(booklets, needs, encoding=reading.encoding),
        o.credit(reading),
        assumed.arguments(needs, reading.encoding),
    )
    n_edges = int(dag.reduced().edges.sum())
    refuse_rules(dag.ruled if power or sizes else (), "A simulation of the design")
    if power and not n_edges:
        raise lg.InputError("--power is about edges, and there are none. Give a --hierarchy.")

    with progress_bar() as progress:
        progress("Checking the design", 0, None)
        found = identifiability.check(
            **draft.design, **model, q_known=not unknown_q, time_limit=time_limit, seed=seed
        )
        design = read_design(**draft.design, **model)
        built = needs if q is None else None
        review = Review(nodes, draft.g, found, design, built, q is None, rewrite, testable_edges)
        if critical_items:
            review.critical = identifiability.critical_items(
                **draft.design, **model, time_limit=time_limit
            )
        best = _mend(review, draft, model, aims)
        which = "for the repaired design" if review.after else "for this design"
        which += " on one occasion" if occasions else ""
        run: dict[str, Any] = {"seed": seed, "n_jobs": jobs, "progress": progress}
        if sizes:
            review.study = lg.sample_size_study(
                **best.design, **best.values, sizes=sizes, replications=replications, **run
            )
            review.assumptions = (
                f"Simulated {replications} times at each size, {which}, {assumed.in_words()}:"
            )
        usual = bool(n_edges and q and simulated and not no_power and not dag.rules)
        if power or (usual and n_edges <= MOST_EDGES):
            wanted = power or USUAL_POWER
            real = assumed.under("leaky", "skills") if nothing_said else assumed
            truth = best.model(**real.of_students())
            job = partial(lg.edge_power, truth, wanted, booklets=best.booklets, **run)
            if (edges := spared("The power for each edge", job)) is not None:
                review.power = PowerView(edges, wanted, f"{which}, {real.in_words()}")
        elif usual:
            tell(f"For the students that each of the {n_edges} edges needs, add --power 0.8.")
    files = {report: check_report(review, source.name)} if report else {}
    if repaired_q:
        files[repaired_q] = csv_text(best.rows().rename_axis("item"))
    write_files(files)
    answer(as_json, review.to_dict(), review.summary(details))
    for path in files:
        tell(f"Wrote {path}.")
    raise typer.Exit(EXIT_STATUS.get(found.verdict, 0))

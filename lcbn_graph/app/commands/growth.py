"""lcbn growth."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.commands.score import scoring_of
from lcbn_graph.app.delivery import claim, refuse_another_model
from lcbn_graph.app.inputs import (
    check_edge_order,
    given_hierarchy,
    given_items,
    given_q,
    read_constraints,
)
from lcbn_graph.app.terminal.console import progress_bar, tell
from lcbn_graph.data.labels import counted, listing, match_labels
from lcbn_graph.em.loop import MAX_ITER
from lcbn_graph.growth.findings import blank_students
from lcbn_graph.growth.fit import check_design_size
from lcbn_graph.growth.groups import group_sizes
from lcbn_graph.growth.occasions import Schedule, occasion_text
from lcbn_graph.growth.scoring import followed_by
from lcbn_graph.io.tables.responses.occasions import Sittings, read_occasions
from lcbn_graph.io.tables.roles import several
from lcbn_graph.model.core import parameters_of

_FOR_SCORING = {"responses", "model", "out", "students", "as_json", "order", "occasion_column"}
_FOR_SCORING |= {*o.FOR_RESPONSES, "partial_credit", "points", "decimal"}


def _named_as(model: lg.GrowthModel, order: list[str] | None) -> lg.GrowthModel:
    """The model with the occasions that --order names in place of its own."""
    if order is None:
        return model
    known = [occasion_text(occasion) for occasion in model.occasions]
    for position, (label, same) in enumerate((k, match_labels([k], known).get(k)) for k in order):
        if same is not None and known.index(str(same)) != position:
            raise lg.InputError(
                f"--order puts {label!r} in place {position + 1}, but the model's occasions are "
                f"{listing(known)}. Leave --order out, or list the occasions from the first on."
            )
    if len(order) < len(known):
        order = [*order, *(label for label in known[len(order) :])]
    tell(f"The model's occasions {listing(known)} are taken to be {listing(order)}.")
    return model.with_occasions(order)


def _score(
    model: lg.GrowthModel, data: Sittings, out: Path, source: str, as_json: bool, view: bool
) -> None:
    from lcbn_graph.app.growth import class_view, results

    model = replace(model, first=lg.LCBN(parameters_of(model.first), None, data.credit))
    followed = followed_by(model, data.responses)
    if view:
        class_view.check_class_size(*followed.schedule.shape, model.q.shape[1])
    for finding in blank_students(followed):
        finding.warn()
    results.deliver_scores(model, followed, out, source, as_json, view)


@o.reads(*(name for name in o.FOR_RESPONSES if name != "no_ids"), *o.FOR_DESIGN, "decimal")
def growth(
    context: typer.Context,
    responses: Annotated[
        list[Path],
        typer.Argument(help="One file with a column of occasions, or a file for each occasion."),
    ],
    q: Annotated[Path | None, typer.Option(help="The Q-matrix: items by skills.")] = None,
    hierarchy: o.Hierarchy = None,
    model: Annotated[
        Path | None, typer.Option(help="Score new students by the model.json of an earlier run.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the results: growth, or with --model growth-scores."),
    ] = None,
    order: o.Order = None,
    groups: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Compare what these groups learn.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="GROUP", help="The group that the others are set against.")
    ] = None,
    students: o.ClassView = False,
    quick: Annotated[
        bool, o.of_running("Leave out the intervals and the test of the items.", "--quick")
    ] = False,
    measurement: o.FittedRule = "dina",
    item_measurement: o.ItemMeasurement = None,
    structure: Annotated[
        str, o.of_model("conjunctive, routes, or unstructured as in TDCM.")
    ] = "conjunctive",
    transitions: Annotated[
        str, o.of_model("separate for each pair of neighbouring occasions, or shared by all.")
    ] = "separate",
    ability: o.Ability = None,
    prior: o.Prior = "auto",
    monotone: o.Monotone = False,
    require: o.Require = None,
    forbid: o.Forbid = None,
    tiers: o.Tiers = None,
    starts: o.Starts = 1,
    max_iter: o.MaxIter = MAX_ITER,
    tol: o.Tol = None,
    weights: o.Weights = None,
    partial_credit: o.PartialCredit = None,
    points: o.Points = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = 1,
    as_json: o.Json = False,
    occasion_column: o.OccasionColumn = None,
    id_column: Annotated[
        list[str] | None, o.reading("The column of student IDs. Repeatable.")
    ] = None,
    items: o.Items = None,
    details: o.Details = False,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Follow the same students over several occasions: who learned what, and when."""
    from lcbn_graph.app.growth import class_view, results
    from lcbn_graph.app.growth.analysis import GrowthAnalysis

    reading = replace(reading, takes_weights=model is None)
    out = out or Path("growth-scores" if model else "growth")
    source = ", ".join(p.name for p in responses)
    names = results.planned(model is None, students, groups is not None, quick, ability)
    ties, bank = given_items(items)
    inputs = q, hierarchy, model, bank, reading.key, require, forbid, tiers, o.points_file(reading)
    claim(out, names, [*responses, *inputs])
    asked = o.for_responses(
        reading, occasion_column=occasion_column, background=(*several(groups),)
    )
    if model is not None:
        _refuse_fitting_options(context)
        if not isinstance(saved := lg.load(model), lg.GrowthModel):
            raise lg.InputError(f"{model} is a model of one occasion. Use lcbn score.")
        refuse_another_model(out, model)
        scoring = scoring_of(saved.first, **o.credit(reading))
        asked = replace(asked, partial=True, remembered_key=saved.first.key, **scoring)
        data = read_occasions(responses, saved.q, asked, o.listed_occasions(order))
        listed = o.listed_occasions(order, data.responses.index.unique(-1))
        _score(_named_as(saved, listed or None), data, out, source, as_json, students)
        return
    if q is None:
        raise lg.InputError("Give --q to fit a model, or --model to score new students by one.")
    if reference is not None and groups is None:
        raise lg.InputError("--reference names one of the --groups. Give their column too.")
    check_edge_order(reading, hierarchy, require, forbid)
    needs = given_q(q, reading)
    g = given_hierarchy(hierarchy, needs, **reading.for_hierarchy) if hierarchy else None
    check_design_size(needs, g, structure, ability)
    data = read_occasions(responses, needs, asked, o.listed_occasions(order))
    listed = o.listed_occasions(order, data.responses.index.unique(-1))
    schedule = Schedule.of(data.responses.index, listed or None)
    tell(f"{counted(len(schedule.students), 'student')} on {listing(schedule.occasions, 12)}.")
    if students:
        class_view.check_class_size(*schedule.shape, needs.shape[1])
    if groups is not None:
        group_sizes(schedule.groups(data.background[groups]), reference)
    options: dict[str, Any] = {"transitions": transitions, "ability": ability, "prior": prior}
    options["items"] = ties or "free"
    options |= read_constraints(needs, require, forbid, tiers, reading.encoding, reading.edge_order)
    if data.credit:
        options |= {"partial_credit": data.credit.rule, "points": data.credit.maxima}
    with progress_bar() as progress:
        fitted = lg.fit_growth(
            data.responses,
            needs,
            g,
            o.measurements(needs, measurement, item_measurement),
            structure,  # type: ignore[arg-type]
            occasions=list(schedule.occasions),
            weights=data.weights,
            monotone=monotone,
            n_starts=starts,
            tol=tol,
            max_iter=max_iter,
            seed=seed,
            n_jobs=jobs,
            progress=progress,
            **options,
        )
        analysis = GrowthAnalysis.of(fitted, seed, jobs, progress)
        if not quick:
            analysis.run(progress)
        if groups is not None:
            analysis.compare(data.background[groups], reference, progress)
    results.deliver_fit(analysis, out, source, as_json, details, students, data.key)


def _refuse_fitting_options(context: typer.Context) -> None:
    given = [
        option.opts[0]
        for option in context.command.params
        if option.name not in _FOR_SCORING
        and (source := context.get_parameter_source(str(option.name)))
        and source.name == "COMMANDLINE"
    ]
    if given:
        raise lg.InputError(
            f"--model scores students by a model that is already fitted, so {', '.join(given)} "
            "would have no effect. Leave out one or the other."
        )

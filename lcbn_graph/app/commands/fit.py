"""lcbn fit."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

import lcbn_graph as lg
from lcbn_graph.app import options as o
from lcbn_graph.app.delivery import Delivery, claim
from lcbn_graph.app.groups import columns
from lcbn_graph.app.inputs import (
    check_edge_order,
    given_hierarchy,
    given_items,
    given_q,
    read_constraints,
)
from lcbn_graph.app.terminal.console import progress_bar
from lcbn_graph.data.arguments import (
    AbilityName,
    EngineName,
    MethodName,
    PriorName,
    SelectionName,
    StructureName,
)
from lcbn_graph.em.loop import MAX_ITER
from lcbn_graph.fitting.size import check_limits
from lcbn_graph.fitting.ties import events_q
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.model.networks import structure_family


def _trust(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="How far to trust it (slower)")


@o.reads(*o.FOR_RESPONSES, *o.FOR_DESIGN, "decimal")
def fit(
    responses: o.ResponseFile,
    q: Annotated[
        Path | None, typer.Option(help="The Q-matrix: items by skills. Needed but for --events.")
    ] = None,
    hierarchy: o.Hierarchy = None,
    out: o.Folder = Path("results"),
    students: o.ClassView = False,
    measurement: o.FittedRule = "dina",
    item_measurement: o.ItemMeasurement = None,
    structure: Annotated[
        str,
        o.of_model(
            "conjunctive, leaky (prerequisites with exceptions), routes (learns alternatives) or "
            "unstructured; with --hierarchy also bayesnet, disjunctive or additive."
        ),
    ] = "conjunctive",
    method: Annotated[str, o.of_estimation("search, or the paper's two-step.")] = "search",
    ability: o.Ability = None,
    prior: o.Prior = "auto",
    engine: Annotated[
        str,
        o.of_estimation(
            "table lists the patterns; messages takes hundreds of skills; auto keeps the "
            "table where it is quick."
        ),
    ] = "auto",
    require: o.Require = None,
    forbid: o.Forbid = None,
    tiers: o.Tiers = None,
    weights: o.Weights = None,
    counts: o.Counts = None,
    partial_credit: o.PartialCredit = None,
    points: o.Points = None,
    monotone: o.Monotone = False,
    merge_redundant: Annotated[
        bool,
        o.of_model(
            "Merge skills with t above 0.95 into a prerequisite, and refit.", "--merge-redundant"
        ),
    ] = False,
    starts: o.Starts = 1,
    max_iter: o.MaxIter = MAX_ITER,
    tol: o.Tol = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = 1,
    as_json: o.Json = False,
    se: Annotated[bool, _trust("Standard errors and intervals.", "--se")] = False,
    bootstrap_se: Annotated[bool, _trust("The same, by bootstrap.", "--bootstrap-se")] = False,
    edge_evidence: Annotated[
        bool, _trust("Test each edge by bootstrap too.", "--edge-evidence")
    ] = False,
    test_hierarchy: Annotated[
        bool, _trust("Test the hierarchy as a whole.", "--test-hierarchy")
    ] = False,
    suggest_q: Annotated[bool, _trust("Suggest changes to rows of Q.", "--suggest-q")] = False,
    suggest_edges: Annotated[
        bool, _trust("Suggest edges to add, drop or reverse.", "--suggest-edges")
    ] = False,
    cross_validate: Annotated[
        bool, _trust("Predict held-out answers, beside one ability.", "--cross-validate")
    ] = False,
    folds: Annotated[int, _trust("Folds for --cross-validate.")] = 5,
    draws: Annotated[int, _trust("Samples for each bootstrap.")] = 99,
    resamples: Annotated[
        int, _trust("Times that the graph is relearned for --edge-evidence.")
    ] = 30,
    groups: columns.Groups = None,
    covariate: columns.Covariate = None,
    category: columns.Category = None,
    clusters: columns.Clusters = None,
    student_file: columns.StudentFile = None,
    power: Annotated[
        bool, _trust("Say how many students would settle inconclusive edges.", "--power")
    ] = False,
    selection: Annotated[
        str, o.of_estimation("How two-step chooses: refit the path's graphs, or the paper's ebic.")
    ] = "refit",
    lambdas: Annotated[
        list[float] | None,
        o.of_estimation("A penalty of the two-step grid. Repeatable.", "--lambda"),
    ] = None,
    events: Annotated[
        bool,
        typer.Option(
            "--events",
            help="Without a Q: each column is an event, such as a mutation or a symptom.",
        ),
    ] = False,
    items: o.Items = None,
    details: o.Details = False,
    *,
    reading: o.ReadingOptions,
) -> None:
    """Learn a hierarchy from responses, or fit a given one, and score every student."""
    from lcbn_graph.app import results
    from lcbn_graph.app.analysis import Analysis
    from lcbn_graph.app.html.class_view import check_class_size

    if q is None and not events:
        raise lg.InputError(
            "Missing option '--q'. Give the Q-matrix; or --events, if each column is an event of "
            "its own, such as a mutation or a milestone."
        )
    if events and (q or suggest_q or merge_redundant):
        flag = "--q" if q else "--suggest-q" if suggest_q else "--merge-redundant"
        raise lg.InputError(f"Events have no Q, so {flag} cannot be combined with --events.")
    ties, bank = given_items(items)
    if students and counts:
        raise lg.InputError(
            "--students shows single students, but with --counts a row stands for many. "
            "Leave one of the two out."
        )
    able = ability != "none" if ability else hierarchy is None or structure == "leaky" or bool(bank)
    asked = {
        results.ERRORS: se or bootstrap_se,
        results.EVIDENCE: True,
        results.ABILITIES: able,
        results.EDGE_CHANGES: suggest_edges,
        results.SUGGESTED_HIERARCHY: suggest_edges,
        results.VALIDATION: cross_validate,
        results.SUGGESTED_Q: suggest_q,
        results.STUDENTS: students,
    }
    about = columns.Request(groups, covariate, category, clusters, student_file, reading)
    names = [*results.UNASKED, *about.files, *(name for name, wanted in asked.items() if wanted)]
    claim(
        out,
        names,
        [
            responses,
            q,
            hierarchy,
            reading.key,
            require,
            forbid,
            tiers,
            o.points_file(reading),
            student_file,
            bank,
        ],
    )
    checks = lg.Checks(
        standard_errors="bootstrap" if bootstrap_se else "information" if se else None,
        edge_evidence=edge_evidence,
        hierarchy_test=test_hierarchy,
        suggest_q=suggest_q,
        suggest_edges=suggest_edges,
        cross_validate=cross_validate,
        power=power,
        folds=folds,
        n_boot=draws,
        n_resamples=resamples,
    )
    checks._check(structure)
    check_edge_order(reading, hierarchy, require, forbid)
    read = None
    if q:
        needs = given_q(q, reading)
    else:
        read = about.read(responses, None)
        needs = events_q(read[0].responses)
    if level_edges(tuple(needs.columns)):
        claim(out, [results.LEVELS])
    g = None
    if hierarchy is not None:
        reduce = structure_family(structure).hierarchical
        g = given_hierarchy(hierarchy, needs, **reading.for_hierarchy, reduce=reduce)
    # Single items may be named by titles in the responses, so here those count as the simplest.
    check_limits(needs, g, "dina" if item_measurement else measurement, structure, method, engine)
    response_data, student_columns = read or about.read(responses, needs)
    answers = response_data.responses
    credit = response_data.credit
    if students:
        check_class_size(len(answers), len(needs.columns))
    kinds = o.measurements(needs, measurement, item_measurement)
    constraints = read_constraints(
        needs, require, forbid, tiers, reading.encoding, reading.edge_order
    )

    with progress_bar() as progress:
        fitted = lg.fit(
            answers,
            needs,
            g,
            kinds,
            cast(StructureName, structure),
            cast(MethodName, method),
            response_data.weights,
            monotone=monotone,
            n_starts=starts,
            max_iter=max_iter,
            tol=tol,
            ability=cast(AbilityName | None, ability),
            prior=cast(PriorName, prior),
            engine=cast(EngineName, engine),
            counts=response_data.counts,
            partial_credit=credit.rule if credit else None,
            points=credit.maxima if credit else None,
            selection=cast(SelectionName, selection),
            lambdas=lambdas or None,
            items=ties or ("shared" if events else "free"),
            seed=seed,
            n_jobs=jobs,
            progress=progress,
            **constraints,
        )
        analysis = Analysis(fitted)
        if merge_redundant:
            merged = analysis.attempt("The merging of skills", lg.merge_skills)
            analysis.fit = merged or fitted
            if merged is fitted:
                analysis.note("nothing_merged", "No skill is redundant, so none was merged.")
        delivery = Delivery(out)
        results.write_fit_if_long(delivery, analysis.fit, response_data.key, names)
        analysis.run(checks, seed, jobs, progress)
        analysis.add_groups(student_columns, progress)
    results.deliver_fit(
        delivery, analysis, response_data.key, responses.name, as_json, details, students
    )

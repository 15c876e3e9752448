"""The files of a fit, as the commands fit, discover and demo write them."""

from collections.abc import Iterable
from functools import partial

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.delivery import Delivery, Jobs, model_files
from lcbn_graph.app.html.class_view import fitted_class_view
from lcbn_graph.app.html.report import fit_report
from lcbn_graph.app.terminal.console import readings_so_far, tell
from lcbn_graph.app.terminal.summary import summary
from lcbn_graph.app.terminal.warning_lines import warnings_so_far
from lcbn_graph.data.labels import Label
from lcbn_graph.errors import spared
from lcbn_graph.fitting.result import Fit, is_discovered, workings_of
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.writing import csv_text
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.scoring import abilities_of

REVERSED = "mastery_reversed.csv"
ALWAYS = ("model.json", "hierarchy.csv", "mastery.csv", "items.csv", "report.html")
UNASKED = (*ALWAYS, REVERSED)
"""What any fit may write."""
ERRORS = "standard_errors.csv"
EVIDENCE = "edge_evidence.csv"
ABILITIES = "abilities.csv"
LEVELS = "levels.csv"
VALIDATION = "cross_validation.csv"
STUDENTS = "students.html"
SUGGESTED_Q = "suggested_q.csv"
DISCOVERED_Q = "discovered_q.csv"
EDGE_CHANGES = "suggested_edges.csv"
SUGGESTED_HIERARCHY = "suggested_hierarchy.csv"
LONG_JOB = 40_000
"""Edges times distinct students. From here on, testing the edges takes ten seconds or more."""


def _of_students(fit: Fit) -> Jobs:
    """How to make each table of the students' results."""
    jobs = {"mastery.csv": lambda: csv_text(fit.mastery())}
    if fit.model.ability != "none":
        jobs[ABILITIES] = lambda: csv_text(abilities_of(fit.model, workings_of(fit).answers))
    if level_edges(parameters_of(fit.model).measurement.attributes):
        jobs[LEVELS] = lambda: csv_text(fit.levels())
    return jobs


def _reversed(analysis: Analysis) -> str:
    rows = analysis.reversals
    return csv_text(
        rows.set_axis(workings_of(analysis.fit).answers.students[rows.index.get_level_values(0)])
    )


def _extras(analysis: Analysis, source: str, students: bool) -> Jobs:
    """How to make each file that waits for the diagnostics."""
    fit = analysis.fit
    errors = analysis.errors
    evidence = analysis.evidence
    jobs = {
        "items.csv": lambda: csv_text(analysis.item_table()),
        "report.html": lambda: fit_report(analysis, source, warnings_so_far(), readings_so_far()),
    }
    for name, table in ((ERRORS, errors), (EVIDENCE, evidence)):
        if table is not None:
            jobs[name] = partial(csv_text, table, index=False)
    if analysis.validation is not None:
        jobs[VALIDATION] = partial(csv_text, analysis.validation.rename_axis("predictor"))
    if analysis.rivals:
        jobs[REVERSED] = partial(_reversed, analysis)
    if review := analysis.edge_suggestions:
        jobs[EDGE_CHANGES] = partial(csv_text, review.changes, index=False)
        jobs[SUGGESTED_HIERARCHY] = partial(hierarchy_table, Dag.from_graph(review.hierarchy))
    if analysis.suggestions:
        jobs[SUGGESTED_Q] = partial(csv_text, analysis.suggestions.q.rename_axis("item"))
    if is_discovered(fit):
        jobs[DISCOVERED_Q] = partial(csv_text, fit.model.q.rename_axis("item"))
    if analysis.groups:
        jobs |= {name: partial(csv_text, table) for name, table in analysis.groups.tables().items()}
    if students:
        jobs[STUDENTS] = lambda: fitted_class_view(analysis, source)
    return jobs


def write_fit_if_long(
    delivery: Delivery, fit: Fit, key: dict[Label, str] | None, planned: Iterable[str]
) -> None:
    """Write the model and mastery before the edges are tested, if that will take a while.

    An earlier run's files among those `planned` go now, so that none passes for this fit's.
    """
    if fit.hierarchy.number_of_edges() * len(workings_of(fit).fitter.sample.weights) >= LONG_JOB:
        delivery.write(model_files(fit.model, key), _of_students(fit), planned)
        names = ", ".join(path.name for path in delivery.written)
        tell(f"Wrote {names} to {delivery.out}. No edge is tested yet; the report follows.")


def deliver_fit(
    delivery: Delivery,
    analysis: Analysis,
    key: dict[Label, str] | None,
    source: str,
    as_json: bool,
    details: bool,
    students: bool = False,
) -> None:
    """Write the files that remain, and then the summary."""
    spared("The review of the diagnostics", analysis.announce)
    jobs = _extras(analysis, source, students)
    if delivery.written:
        delivery.write({}, jobs, [REVERSED])
    else:
        delivery.write(
            model_files(analysis.fit.model, key), _of_students(analysis.fit) | jobs, [REVERSED]
        )
    delivery.conclude(as_json, analysis.to_dict, partial(summary, analysis, details))

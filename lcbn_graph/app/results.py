"""The folder of results that fit, discover and demo write."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.destination import conclude, write_results
from lcbn_graph.app.html.class_view import fitted_class_view
from lcbn_graph.app.html.report import fit_report
from lcbn_graph.app.salvage import spared
from lcbn_graph.app.terminal.console import answer, readings_so_far
from lcbn_graph.app.terminal.summary import summary
from lcbn_graph.app.terminal.warning_lines import warnings_so_far
from lcbn_graph.data.labels import Label
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.model_files import model_text
from lcbn_graph.io.writing import csv_text
from lcbn_graph.model.lcbn import LCBN

ALWAYS = ("model.json", "hierarchy.csv", "mastery.csv", "items.csv", "report.html")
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


def _extras(analysis: Analysis, source: str, students: bool) -> dict[str, Callable[[], str]]:
    """How to make each file that is not the model or the students' mastery."""
    fit, errors, evidence = analysis.fit, analysis.errors, analysis.evidence
    jobs = {
        "items.csv": lambda: csv_text(analysis.item_table()),
        "report.html": lambda: fit_report(analysis, source, warnings_so_far(), readings_so_far()),
    }
    for name, table in ((ERRORS, errors), (EVIDENCE, evidence)):
        if table is not None:
            jobs[name] = partial(csv_text, table, index=False)
    if fit.model.ability != "none":
        jobs[ABILITIES] = lambda: csv_text(fit.model._abilities(fit._answers))
    if level_edges(fit.model._parameters.measurement.attributes):
        jobs[LEVELS] = lambda: csv_text(fit.levels())
    if analysis.validation is not None:
        jobs[VALIDATION] = partial(csv_text, analysis.validation.rename_axis("predictor"))
    if review := analysis.edge_suggestions:
        jobs[EDGE_CHANGES] = partial(csv_text, review.changes, index=False)
        jobs[SUGGESTED_HIERARCHY] = partial(hierarchy_table, Dag.from_graph(review.hierarchy))
    if analysis.suggestions:
        jobs[SUGGESTED_Q] = partial(csv_text, analysis.suggestions.q.rename_axis("item"))
    if fit._discovered:
        jobs[DISCOVERED_Q] = partial(csv_text, fit.model.q.rename_axis("item"))
    if analysis.groups:
        jobs |= {name: partial(csv_text, table) for name, table in analysis.groups.tables().items()}
    if students:
        jobs[STUDENTS] = lambda: fitted_class_view(analysis, source)
    return jobs


def deliver(
    analysis: Analysis,
    out: Path,
    source: str,
    as_json: bool,
    students: bool = False,
    key: dict[Label, str] | None = None,
) -> None:
    """Write the files together, then the summary. Only a file that cannot be made is left out."""
    spared("The review of the diagnostics", analysis.announce)
    fit = analysis.fit
    files = {
        "model.json": model_text(LCBN(fit.model._parameters, key, fit.model._credit)),
        "hierarchy.csv": hierarchy_table(fit.model._parameters.structure.dag),
    }
    jobs = {"mastery.csv": lambda: csv_text(fit.mastery()), **_extras(analysis, source, students)}
    for name, job in jobs.items():
        if (content := spared(name, job)) is not None:
            files[name] = content
    written = write_results(out, files, outdated=jobs)
    data = (spared("The summary", analysis.to_dict) or {}) if as_json else {}
    text = None if as_json else spared("The summary", lambda: summary(analysis))
    answer(as_json, data | {"files": written}, text or "")
    conclude(out, written, out / "report.html")

"""The folder of results that fit, discover and demo write."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.destination import conclude, write_results
from lcbn_graph.app.html.class_view import fitted_class_view
from lcbn_graph.app.html.report import fit_report
from lcbn_graph.app.salvage import spared
from lcbn_graph.app.terminal.console import answer, readings_so_far, tell
from lcbn_graph.app.terminal.summary import summary
from lcbn_graph.app.terminal.warning_lines import warnings_so_far
from lcbn_graph.data.labels import Label
from lcbn_graph.fitting.result import Fit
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
LONG_JOB = 40_000
"""Edges times distinct students. From here on, testing the edges takes ten seconds or more."""

Jobs = dict[str, Callable[[], str]]


def _of_students(fit: Fit) -> Jobs:
    """How to make each table of the students' results."""
    jobs = {"mastery.csv": lambda: csv_text(fit.mastery())}
    if fit.model.ability != "none":
        jobs[ABILITIES] = lambda: csv_text(fit.model._abilities(fit._answers))
    if level_edges(fit.model._parameters.measurement.attributes):
        jobs[LEVELS] = lambda: csv_text(fit.levels())
    return jobs


def _extras(analysis: Analysis, source: str, students: bool) -> Jobs:
    """How to make each file that waits for the diagnostics."""
    fit, errors, evidence = analysis.fit, analysis.errors, analysis.evidence
    jobs = {
        "items.csv": lambda: csv_text(analysis.item_table()),
        "report.html": lambda: fit_report(analysis, source, warnings_so_far(), readings_so_far()),
    }
    for name, table in ((ERRORS, errors), (EVIDENCE, evidence)):
        if table is not None:
            jobs[name] = partial(csv_text, table, index=False)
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


@dataclass(eq=False)
class Delivery:
    """Writes a run's files together, or in two instalments. One that cannot be made is left out."""

    analysis: Analysis
    out: Path
    key: dict[Label, str] | None
    written: list[Path] = field(default_factory=list)

    def _write(self, jobs: Jobs, outdated: Iterable[str] = ()) -> None:
        """The model goes with the first instalment, which fails if that cannot be written."""
        model = self.analysis.fit.model
        files = {}
        if not self.written:
            files["model.json"] = model_text(LCBN(model._parameters, self.key, model._credit))
            files["hierarchy.csv"] = hierarchy_table(model._parameters.structure.dag)
            jobs = _of_students(self.analysis.fit) | jobs
        for name, job in jobs.items():
            if (content := spared(name, job)) is not None:
                files[name] = content
        self.written += write_results(self.out, files, [*jobs, *outdated])

    def write_fit_if_long(self, planned: Iterable[str]) -> None:
        """Write the model and mastery before the edges are tested, if that will take a while.

        An earlier run's files among those `planned` go now, so that none passes for this fit's.
        """
        fit = self.analysis.fit
        if fit.hierarchy.number_of_edges() * len(fit._fitter.sample.weights) >= LONG_JOB:
            self._write({}, planned)
            names = ", ".join(path.name for path in self.written)
            tell(f"Wrote {names} to {self.out}. No edge is tested yet; the report follows.")

    def finish(self, source: str, as_json: bool, students: bool = False) -> None:
        """Write the files that remain, and then the summary."""
        analysis = self.analysis
        spared("The review of the diagnostics", analysis.announce)
        self._write(_extras(analysis, source, students))
        data = (spared("The summary", analysis.to_dict) or {}) if as_json else {}
        text = None if as_json else spared("The summary", lambda: summary(analysis))
        answer(as_json, data | {"files": self.written}, text or "")
        conclude(self.out, self.written, self.out / "report.html")

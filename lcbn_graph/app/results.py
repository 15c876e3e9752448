"""The folder of results that fit, discover and demo write."""

from pathlib import Path

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.class_view import fitted_class_view
from lcbn_graph.app.console import answer, tell
from lcbn_graph.app.report import fit_report
from lcbn_graph.app.summary import summary
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.model_files import model_text
from lcbn_graph.io.writing import csv_text, write_files

ALWAYS = ("model.json", "hierarchy.csv", "mastery.csv", "items.csv", "report.html")
ERRORS, EVIDENCE, SUGGESTED_Q, DISCOVERED_Q, STUDENTS = ON_REQUEST = (
    "standard_errors.csv",
    "edge_evidence.csv",
    "suggested_q.csv",
    "discovered_q.csv",
    "students.html",
)


def deliver(
    analysis: Analysis, out: Path, source: str, as_json: bool, students: bool = False
) -> None:
    """Write all the files or none, then the summary."""
    analysis.announce()
    fit = analysis.fit
    contents = (
        model_text(fit.model),
        hierarchy_table(fit.model._parameters.structure.dag),
        csv_text(fit.mastery()),
        csv_text(analysis.item_table()),
        fit_report(analysis, source),
    )
    files = dict(zip(ALWAYS, contents, strict=True))
    for name, table in ((ERRORS, analysis.errors), (EVIDENCE, analysis.evidence)):
        if table is not None:
            files[name] = csv_text(table, index=False)
    if analysis.suggestions:
        files[SUGGESTED_Q] = csv_text(analysis.suggestions.q.rename_axis("item"))
    if fit.method == "discovery":
        files[DISCOVERED_Q] = csv_text(fit.model.q.rename_axis("item"))
    if students:
        files[STUDENTS] = fitted_class_view(analysis, source)
    write_files({out / name: content for name, content in files.items()})
    answer(
        as_json, analysis.to_dict() | {"files": [out / name for name in files]}, summary(analysis)
    )
    tell(f"\nWrote {', '.join(files)} to {out}. Open {out / 'report.html'} in a browser.")
    if stale := [name for name in ON_REQUEST if name not in files and (out / name).exists()]:
        tell(f"Warning: {', '.join(stale)} in {out} came from an earlier run, not from this one.")

"""An analysis for the terminal."""

from textwrap import fill

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.console import table_text
from lcbn_graph.app.findings import findings


def summary(analysis: Analysis) -> str:
    """Everything, for the terminal."""
    blocks = [
        analysis.fit._summary(analysis.doubts()),
        *(fill(text, 96) for text in findings(analysis)),
    ]
    if analysis.structures is not None and len(analysis.structures) > 1:
        columns = ["log_likelihood", "n_parameters", "bic", "delta_bic"]
        blocks.append(analysis.structures[columns].rename_axis(None).round(1).to_string())
    if analysis.errors is not None:
        shown = analysis.errors[analysis.errors["parameter"].isin(["t", "mastery"])]
        blocks.append(
            "Standard errors and 95% intervals, given the graph:\n" + table_text(shown, False)
        )
    if analysis.evidence is not None and len(analysis.evidence):
        blocks.append("Evidence for each edge:\n" + table_text(analysis.evidence, False))
    if analysis.suggestions and len(analysis.suggestions.changes):
        blocks.append("Suggested changes to Q:\n" + table_text(analysis.suggestions.changes, False))
    return "\n\n".join(blocks)

"""An analysis's statistics in sentences. They follow the answers of `overview`."""

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.diagnostics.goodness import FitStatistics
from lcbn_graph.fitting.result import is_discovered, workings_of
from lcbn_graph.model.event_words import worded
from lcbn_graph.thresholds import CLOSE_FIT, LEVEL


def _close(s: FitStatistics) -> bool:
    return max(s.srmsr or 0, s.rmsea2 or 0) <= CLOSE_FIT


def fits_roughly(s: FitStatistics | None) -> bool:
    """Whether the misfit is past the usual limit, and not known to be sampling error."""
    return s is not None and not _close(s) and (s.p_value is None or s.p_value <= LEVEL)


def _fit_in_words(s: FitStatistics) -> str:
    if s.srmsr is None:
        return f"The model's fit could not be measured. {s.note}"
    figures = f"SRMSR {s.srmsr:.4f}"
    if s.m2 is not None and s.p_value is not None:
        prob = "p < 0.001" if s.p_value < 0.001 else f"p = {s.p_value:.2g}"
        figures += f", RMSEA2 {s.rmsea2:.4f}; M2 {s.m2:,.1f} on {s.df:,} df, {prob}"
    if fits_roughly(s):
        how = f"only roughly, past the usual limit of {CLOSE_FIT}"
    else:
        how = "closely" if _close(s) else "within sampling error"
    return f"The model reproduces how the items go together {how} ({figures}). {s.note}".strip()


def statistics_in_words(analysis: Analysis, reasons: bool = True) -> list[str]:
    """The diagnostics in sentences, with or without the `reasons` for the design's verdict."""
    found = []
    if analysis.design:
        verdict = f"The design is {analysis.design.verdict}."
        found.append(f"{verdict} {analysis.design.reason}" if reasons else verdict)
        found += analysis.design.remarks()[0 if reasons else len(analysis.design.notes) :]
        if is_discovered(analysis.fit):
            status = analysis.design.theorems["Theorem S.3"].status
            found.append(f"Theorem S.3, on recovering Q itself under DINA: {status}.")
    if analysis.statistics:
        found.append(_fit_in_words(analysis.statistics))
    return [worded(text, workings_of(analysis.fit).params.measurement) for text in found]


def tests_in_words(analysis: Analysis) -> list[str]:
    """The tests that were asked for, and found nothing."""
    found = []
    if analysis.test and not analysis.test.rejected:
        found.append(
            f"The hierarchy as a whole is not rejected (p = {analysis.test.p_value:.2g}), which "
            "does not prove it."
        )
    if analysis.suggestions and analysis.suggestions.changes.empty:
        found.append("No change to a row of Q gains 10 in BIC.")
    return [worded(text, workings_of(analysis.fit).params.measurement) for text in found]

"""What a fit shows in a notebook: the report's verdicts, and the graph with its evidence."""

import warnings
from html import escape
from weakref import WeakKeyDictionary

from lcbn_graph import plot
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.html.rendering import picture
from lcbn_graph.app.html.report import MOST_DRAWN
from lcbn_graph.app.overview import Verdict, overview, questions
from lcbn_graph.em.workers import silent
from lcbn_graph.errors import LCBNWarning
from lcbn_graph.fitting.result import Fit

MOST_SKILLS = 10
MOST_CELLS = 500_000
"""Skills, and students times items, up to which the diagnostics are quick enough for a display."""

_views: WeakKeyDictionary[Fit, str] = WeakKeyDictionary()


def _answer(question: str, answer: Verdict) -> str:
    lines = "<br>".join(map(escape, [answer.verdict, *answer.grounds]))
    return f"<p><strong>{question}</strong> {lines}</p>"


def _answers(analysis: Analysis) -> list[str]:
    """The warnings that the fit itself lacks, and the two verdicts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LCBNWarning)  # Their private parts must not be shown.
        analysis.add_quick_evidence(1, silent)
        analysis.add_usual(silent)
    found = overview(analysis)
    further = [f for f in (*found.alarms, *found.cautions) if f not in analysis.fit.findings]
    further += [finding for finding in analysis.notes if finding.category]
    return [
        *(f"<p><strong>Warning.</strong> {escape(finding.text)}</p>" for finding in further),
        *map(_answer, questions(analysis.fit.model), (found.prerequisites, found.mastery)),
    ]


def _view(fit: Fit) -> str:
    analysis = Analysis(fit)
    n_items, n_skills = fit.model.q.shape
    if n_skills <= MOST_SKILLS and fit.n_students * n_items <= MOST_CELLS:
        parts = _answers(analysis)
    else:
        parts = [
            "<p>The edges have not been tested, since that takes long for a fit of this size. "
            "<code>lg.report(fit, path)</code> tests them, and judges the mastery scores.</p>"
        ]
    if n_skills <= MOST_DRAWN and (
        image := picture(plot.hierarchy, fit.model, evidence=analysis.evidence)
    ):
        parts.append(f'<img src="{image}" alt="Each skill below those that it needs">')
    return "".join(parts)


def notebook_view(fit: Fit) -> str:
    """The HTML, worked out once for each fit. It names no student."""
    if fit not in _views:
        _views[fit] = _view(fit)
    return _views[fit]

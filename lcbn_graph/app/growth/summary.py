"""A growth analysis in words and figures: the tables by occasion, and the terminal's summary."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.app.growth.analysis import GrowthAnalysis
from lcbn_graph.app.terminal.console import one_screen
from lcbn_graph.fitting.summary import WIDTH, paragraph
from lcbn_graph.growth.result import TITLES, growth_sizes, growth_summary
from lcbn_graph.plot.canvas import percent


def with_interval(row: Any, signed: bool) -> str:
    """A share in percent, or a difference of shares in points."""
    estimate, *limits = (row.get(name, np.nan) for name in ("estimate", "low", "high"))
    if np.isnan(estimate):
        return "–"
    text = f"{round(100 * estimate):+d}" if signed else percent(estimate)
    if "low" not in row:
        return text
    if np.isnan(limits).any():
        return "not determined"
    return f"{text} ({round(100 * limits[0])} to {round(100 * limits[1])})"


def _tables(analysis: GrowthAnalysis) -> dict[str, pd.DataFrame]:
    """Occasions by skills. Learning and loss may rest on few students, so they need intervals."""
    fit = analysis.fit
    figures = analysis.figures()
    if analysis.intervals is None:
        return {TITLES["rate"]: fit.rates}
    skills = fit.model.q.columns
    tables = {}
    for quantity in figures.index.unique(0).intersection(list(TITLES), sort=False):
        rows = figures.xs(quantity)
        cells = np.array([with_interval(row, False) for _, row in rows.iterrows()])
        table = pd.DataFrame(cells.reshape(-1, len(skills)), rows.index.unique(0), skills)
        tables[f"{TITLES[quantity]} (95% interval)"] = table
    return tables


def summary(analysis: GrowthAnalysis, details: bool = True) -> str:
    """For the terminal: the answers on one screen, or with all `details`."""
    fit = analysis.fit
    verdicts = (
        analysis.growth_in_words(),
        analysis.groups_in_words(),
        analysis.items_in_words(),
        [analysis.attendance_in_words()],
    )
    answers = [fill(" ".join(lines), WIDTH) for lines in verdicts if lines]
    answers += map(paragraph, analysis.small_cells)
    if details:
        return "\n\n".join([*answers, growth_summary(fit, _tables(analysis))])
    alarms = [paragraph(finding) for finding in fit.findings if finding.severity == "serious"]
    others = [
        paragraph(finding)
        for severity in ("warning", "note")
        for finding in fit.findings
        if finding.severity == severity
    ]
    return "\n\n".join(one_screen([*alarms, *answers, growth_sizes(fit)], others))

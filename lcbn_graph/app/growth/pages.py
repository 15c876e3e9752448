"""The report of growth, which holds nothing about single students."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lcbn_graph.app.disclosure import public_texts
from lcbn_graph.app.growth.analysis import GrowthAnalysis
from lcbn_graph.app.growth.summary import with_interval
from lcbn_graph.app.html.rendering import picture, render, table
from lcbn_graph.app.html.report import MOST_DRAWN, RULE_TITLES
from lcbn_graph.data.labels import Label
from lcbn_graph.errors import Finding
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.occasions import occasion_text
from lcbn_graph.growth.result import growth_sizes
from lcbn_graph.model.core import parameters_of
from lcbn_graph.plot import over_time

CURVES_A_PICTURE = 6


def _skills(model: GrowthModel) -> list[Label]:
    """Prerequisites first."""
    return list(model.q.columns[parameters_of(model.first).structure.dag.order])


def _by_occasion(rows: pd.DataFrame, model: GrowthModel, signed: bool) -> dict[str, Any] | None:
    """A table of skills by occasions, from rows indexed by (occasion, skill)."""
    cells = {key: with_interval(row, signed) for key, row in rows.iterrows()}
    occasions = list(rows.index.unique(0))
    return {
        "titles": ["Skill", *map(occasion_text, occasions)],
        "numeric": [False, *(True for _ in occasions)],
        "columns": [""] * (1 + len(occasions)),
        "rows": [[str(k), *(cells[at, k] for at in occasions)] for k in _skills(model)],
    }


def _tables(figures: pd.DataFrame, model: GrowthModel, signed: bool = False) -> dict[str, Any]:
    return {
        quantity: _by_occasion(figures.xs(quantity), model, signed or quantity == "gain")
        for quantity in figures.index.unique(0)
    }


def _group_parts(analysis: GrowthAnalysis) -> dict[str, Any] | None:
    if (found := analysis.comparison) is None:
        return None
    model = analysis.fit.model
    differences = found.differences.rename(columns={"difference": "estimate"})
    tests = found.tests.assign(
        skill=list(map(str, found.tests.index)), p_value=found.tests["p_adjusted"]
    )
    return {
        "sizes": ", ".join(f"{group}: {size:,}" for group, size in found.sizes.items()),
        "reference": found.reference,
        "curves": [
            picture(over_time.growth, found, skills=[k])
            for k in _skills(model)[:MOST_DRAWN]
            if len(found.estimates)
        ],
        "differences": [
            (group, _tables(differences.xs(group), model, signed=True))
            for group in differences.index.unique(0)
        ],
        "tests": table(
            tests.dropna(), skill="Skill", statistic="Chi-square", df="df", p_value="Adjusted p"
        ),
    }


def _items_over_time(analysis: GrowthAnalysis) -> dict[str, Any] | None:
    if analysis.invariance is None:
        return None
    items = analysis.invariance.items.reset_index()
    items = items.assign(occasion=items["occasion"].map(occasion_text))
    return table(items, item="Item", occasion="Occasion", guess="Guess", slip="Slip")


def growth_report(analysis: GrowthAnalysis, source: str, raised: Sequence[Finding] = ()) -> str:
    """The page. Of any warning that was `raised` on the way it shows only the public text."""
    fit = analysis.fit
    skills = _skills(analysis.fit.model)
    bands = analysis.intervals is not None
    starts = range(0, len(skills), CURVES_A_PICTURE)
    return render(
        "growth.html",
        ("growth.css",),
        source=source,
        fit=fit,
        sizes=growth_sizes(fit),
        analysis=analysis,
        warnings=public_texts(
            f for f in dict.fromkeys([*analysis.findings, *raised]) if f.category
        ),
        notes=[finding.text for finding in analysis.findings if not finding.category],
        graph=len(skills) <= MOST_DRAWN and picture(over_time.growth_graph, fit),
        curves=[
            picture(over_time.growth, fit, skills=skills[k : k + CURVES_A_PICTURE], bands=bands)
            for k in starts[: MOST_DRAWN // CURVES_A_PICTURE]
        ],
        tables=_tables(analysis.figures(), fit.model),
        groups=_group_parts(analysis),
        items=table(
            analysis.item_table().reset_index(),
            item="Item",
            skills="Skills",
            **RULE_TITLES if fit.rules is not None else {},
            guess="Guess",
            slip="Slip",
        ),
        items_over_time=_items_over_time(analysis),
    )

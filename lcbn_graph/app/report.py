"""Self-contained HTML reports."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from lcbn_graph import plot
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.findings import findings
from lcbn_graph.app.review import Review
from lcbn_graph.data.labels import arrows

_LARGE = {"log_likelihood", "bic", "delta_bic", "gain", "bic_gain"}
MOST_DRAWN = 60
"""Skills in a drawn graph, and items in a drawn Q."""


def _picture(draw: Callable[..., Any], *args: Any, **options: Any) -> str:
    """A picture as a data URL. Its text stays text, so the browser's fonts serve any script."""
    from matplotlib import pyplot, rc_context

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "lcbn"}
    with warnings.catch_warnings(), rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, image = draw(*args, **options).figure, io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        pyplot.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _cell(value: Any, column: str) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value))
    if isinstance(value, float):
        if pd.isna(value):
            return "–"
        if column == "p_value" and value < 0.001:
            return "< 0.001"
        return f"{value:,.1f}" if column in _LARGE else f"{value:.3f}"
    return "–" if value is None else str(value)


def _table(frame: pd.DataFrame | None, **titles: str) -> dict[str, Any] | None:
    """A table for the template: the columns named in `titles` under those titles, or all."""
    if frame is None or frame.empty:
        return None
    if titles:
        frame = frame[[column for column in titles if column in frame]]
    return {
        "titles": [titles.get(column, column) for column in frame.columns],
        "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes],
        "rows": [list(map(_cell, row, frame.columns)) for row in frame.itertuples(index=False)],
    }


def _render(template: str, **values: Any) -> str:
    loader = PackageLoader("lcbn_graph.app")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template).render(**values)


def _headline(analysis: Analysis) -> str:
    fit = analysis.fit
    dag = fit.model._parameters.structure.dag
    lead = "The hierarchy that best fits the answers" if fit.method else "The given graph"
    if not dag.edges.any():
        return f"{lead} has no edges."
    edges = arrows(dag.pairs(), 6)
    if dag.edges.sum() > 6:
        roots = [str(dag.labels[k]) for k in dag.order if not dag.parents(k).size]
        edges = f"drawn below. It has {dag.edges.sum()} edges, and starts from {', '.join(roots)}"
    if not fit.model._parameters.structure.hierarchical:
        return f"{lead} is {edges}."
    caution = (
        "Its edges have not been tested one by one."
        if analysis.evidence is None
        else (
            "Its edges: "
            + ", ".join(
                f"{n} {status}" for status, n in analysis.evidence["status"].value_counts().items()
            )
            + "."
        )
    )
    return (
        f"{lead} is {edges}. An arrow says that the second skill is never mastered without the "
        f"first. {caution}"
    )


def _skills(analysis: Analysis) -> pd.DataFrame:
    model = analysis.fit.model
    dag, table = model._parameters.structure.dag, model._skill_table()
    table["parents"] = [tuple(dag.labels[p] for p in dag.parents(k)) or None for k in dag.order]
    table["items"] = model.q.sum().to_numpy()[dag.order]
    if analysis.accuracy:
        table["accuracy"] = analysis.accuracy.skills.to_numpy()[dag.order]
    if analysis.errors is not None:
        for parameter in ("mastery", "t"):
            rows = analysis.errors[analysis.errors["parameter"] == parameter].itertuples()
            spans = {
                r.name: f"{r.lower:.3f} to {r.upper:.3f}" if r.status == "ok" else r.status
                for r in rows
            }
            if len(spans) == len(table):
                table[f"{parameter}_interval"] = [spans[skill] for skill in table.index]
    return table.rename(columns={"mastery rate": "rate"}).assign(skill=list(map(str, table.index)))


def fit_report(analysis: Analysis, source: str) -> str:
    """The report of a fit: findings and warnings, the graph, the design, the skills, the items."""
    fit, model = analysis.fit, analysis.fit.model
    drawn = len(model.hierarchy) <= MOST_DRAWN
    changes = analysis.suggestions.changes if analysis.suggestions else None
    return _render(
        "fit.html",
        source=source,
        fit=fit,
        kinds="/".join(sorted(set(model.measurement))).upper().replace("GDINA", "G-DINA"),
        doubts=[str(doubt).replace("->", "→") for doubt in analysis.doubts()],
        findings=[
            t.replace(" -> ", " → ")
            for t in (_headline(analysis), *fit._remarks(), *findings(analysis, reasons=False))
        ],
        graph=drawn and _picture(plot.hierarchy, model, evidence=analysis.evidence),
        evidence=_table(
            analysis.evidence,
            prerequisite="Prerequisite",
            dependent="Dependent",
            status="Status",
            exceptions="Exceptions",
            p_value="p",
            stability="Stability",
        ),
        design=analysis.design,
        witness=analysis.design and _table(analysis.design.differences()),
        skills=_table(
            _skills(analysis),
            skill="Skill",
            parents="Needs",
            items="Items",
            rate="Mastery rate",
            mastery_interval="95% interval of rate",
            t="t",
            t_interval="95% interval of t",
            accuracy="Classified rightly",
        ),
        structures=_table(
            None if analysis.structures is None else analysis.structures.reset_index(),
            model="Structure",
            log_likelihood="Log-likelihood",
            n_parameters="Parameters",
            bic="BIC",
            delta_bic="Behind the best",
        ),
        item_picture=_picture(plot.items, model),
        items=_table(
            analysis.item_table().reset_index(),
            item="Item",
            skills="Skills",
            students="Students",
            observed="Share right",
            guess="Guess",
            slip="Slip",
            srmsr="SRMSR",
            p_value="Misfit p",
        ),
        changes=_table(
            changes,
            item="Item",
            current="Now",
            suggested="Suggested",
            gain="Gain in log-likelihood",
            bic_gain="Gain in BIC",
        ),
        path=fit.path is not None and _picture(plot.path, fit),
    )


def check_report(review: Review, source: str) -> str:
    """The report of a design: the verdict, the repair, the graph and each condition."""
    q, study = review.q, review.study
    g = review.hierarchy
    untestable = pd.DataFrame(
        review.report.untestable_edges, columns=["prerequisite", "dependent"]
    ).assign(status="untestable")
    return _render(
        "check.html",
        source=source,
        shape=q.shape,
        design=review.report,
        findings=[
            text.replace(" -> ", " → ") for text in (*review.report.remarks(), *review.findings())
        ],
        repair=_table(review.new_items(), item="New item", skills="Skills"),
        witness=_table(review.report.differences()),
        graph=len(g) <= MOST_DRAWN and _picture(plot.hierarchy, g, evidence=untestable),
        q_picture=max(q.shape) <= MOST_DRAWN and _picture(plot.q_matrix, q),
        study_picture=study is not None and _picture(plot.sample_size, study),
        study=_table(
            None if study is None else study.reset_index(),
            n="Students",
            recovery="Exact hierarchy",
            recovery_se="± standard error",
            rmse_t="Error of t",
            rmse_items="Error of items",
            skill_accuracy="Skills right",
            pattern_accuracy="Patterns right",
        ),
        assumptions=review.assumptions,
    )

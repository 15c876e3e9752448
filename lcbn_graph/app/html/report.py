"""The reports of a fit and of a design. Neither holds anything about single students."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import networkx as nx
import pandas as pd

from identifiability.design import Design
from identifiability.tables import MOST_PATTERNS, gamma_table, skill_types, sparsified_q
from lcbn_graph import plot
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.disclosure import public_texts
from lcbn_graph.app.groups.section import group_section
from lcbn_graph.app.html.page_data import TOO_LARGE, graph_data, table_data
from lcbn_graph.app.html.rendering import GRAPH_FILES, picture, render, table
from lcbn_graph.app.overview import edges_by_status, overview, questions
from lcbn_graph.app.review import Review
from lcbn_graph.app.sentences import statistics_in_words, tests_in_words
from lcbn_graph.errors import Finding
from lcbn_graph.fitting.result import remarks_on
from lcbn_graph.fitting.summary import sizes
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded
from lcbn_graph.model.lcbn import skill_table
from lcbn_graph.model.teaching_methods import CAUSAL

MOST_ITEMS_DRAWN = 500
"""Items in the picture of their probabilities, which gives each a line."""
RULE_TITLES = {
    "measurement": "Rule",
    "lead_over_dina": "Lead over DINA (BIC)",
    "runner_up": "Next best",
    "lead_over_runner_up": "Lead over it",
}
MOST_MATRIX_ROWS = 200
"""Items of a design whose Gamma and sparsified Q are written out."""
MOST_DRAWN = 60
"""Skills in a graph, and items in a Q, that is drawn as a fixed picture."""


def _skills(analysis: Analysis) -> pd.DataFrame:
    model = analysis.fit.model
    dag = parameters_of(model).structure.dag
    skills = skill_table(model)
    skills["parents"] = [tuple(dag.labels[p] for p in dag.parents(k)) or None for k in dag.order]
    skills["items"] = model.q.sum().to_numpy()[dag.order]
    if analysis.accuracy:
        skills["accuracy"] = analysis.accuracy.skills.to_numpy()[dag.order]
    for rival in analysis.rivals:
        skills[f"under {rival.name}"] = rival.accuracy.skills.to_numpy()[dag.order]
    if analysis.errors is not None:
        for parameter in ("mastery", "t"):
            rows = analysis.errors[analysis.errors["parameter"] == parameter].itertuples()
            spans = {
                r.name: f"{r.lower:.3f} to {r.upper:.3f}" if r.status == "ok" else r.status
                for r in rows
            }
            if len(spans) == len(skills):
                skills[f"{parameter}_interval"] = [spans[skill] for skill in skills.index]
    return skills.rename(columns={"mastery rate": "rate"}).assign(
        skill=list(map(str, skills.index))
    )


def _revision_picture(hierarchy: nx.DiGraph, changes: pd.DataFrame) -> str | None:
    """Both graphs as one. Of a large graph, only the changed edges and their neighbours."""
    if len(hierarchy) > MOST_DRAWN:
        ends = {*changes["prerequisite"], *changes["dependent"]}
        near = ends.union(*(nx.all_neighbors(hierarchy, skill) for skill in ends))
        hierarchy = hierarchy.subgraph(near if len(near) <= MOST_DRAWN else ends)
    return (
        picture(plot.hierarchy, hierarchy, changes=changes)
        if len(hierarchy) <= MOST_DRAWN
        else None
    )


def _further_warnings(analysis: Analysis, raised: Sequence[Finding]) -> list[str]:
    """Those from outside the analysis, as from reading. Any that has no public text is counted."""
    shown = [*analysis.warnings(), *analysis.notes]
    return public_texts(finding for finding in raised if finding not in shown)


def fit_report(
    analysis: Analysis, source: str, raised: Sequence[Finding] = (), readings: Sequence[str] = ()
) -> str:
    """The report of a fit: the answers, the live graph, the design, the skills, the items.

    Of a finding, and so of any warning that was `raised` on the way, it shows only the text.
    """
    fit = analysis.fit
    model = analysis.fit.model
    measurement = parameters_of(model).measurement
    events = measurement.of_events
    words = partial(worded, measurement=measurement)
    drawn = len(model.hierarchy) <= MOST_DRAWN
    changes = analysis.suggestions.changes if analysis.suggestions else None
    revision = analysis.edge_changes()
    held_out = analysis.validation
    data: dict[str, Any] = {
        "graph": graph_data(model, analysis.evidence),
        "table": table_data(model),
    }
    data["rates"] = None if data["table"] else skill_table(model)["mastery rate"].tolist()
    return render(
        "fit.html",
        (*GRAPH_FILES, "inference.js", "teaching.js", "report.js"),
        events,
        source=source,
        causal=CAUSAL,
        readings=list(map(words, readings)),
        questions=questions(model),
        fit=fit,
        sizes=sizes(model, fit.n_students),
        overview=overview(analysis),
        further_warnings=list(map(words, _further_warnings(analysis, raised))),
        statistics=[
            *remarks_on(fit),
            *statistics_in_words(analysis, reasons=False),
            *tests_in_words(analysis),
            *analysis.notes,
        ],
        data=data,
        too_large=words(TOO_LARGE),
        graph=drawn and picture(plot.hierarchy, model, evidence=analysis.evidence),
        evidence=table(
            edges_by_status(analysis),
            prerequisite="Prerequisite",
            dependent="Dependent",
            status="Status",
            leak="Leak",
            leak_low="At least",
            leak_high="At most",
            support="Support",
            exceptions="Exceptions",
            stability="Stability",
            reason="Reason",
        ),
        edge_changes=table(
            revision,
            change="Change",
            prerequisite="Prerequisite",
            dependent="Dependent",
            gain="Gain",
        ),
        revision=revision is not None and _revision_picture(model.hierarchy, revision),
        groups=group_section(analysis.groups),
        design=None if events else analysis.design,
        witness=analysis.design and table(analysis.design.differences()),
        skills=table(
            _skills(analysis),
            skill=words("Skill"),
            parents="Needs",
            **{} if events else {"items": "Items"},
            rate=words("Mastery rate"),
            mastery_interval="95% interval of rate",
            t="t",
            t_interval="95% interval of t",
            accuracy="Classified correctly",
            **{f"under {rival.name}": f"With {rival.name}" for rival in analysis.rivals},
        ),
        structures=table(
            None
            if analysis.structures is None
            else analysis.structures.rename(index=words).reset_index(),
            model="Model",
            log_likelihood="Log-likelihood",
            n_parameters="Parameters",
            bic="BIC",
            delta_bic="Behind the best",
        ),
        validation=table(
            None
            if held_out is None
            else held_out.rename(index=words).rename_axis("predictor").reset_index(),
            predictor="Predictor",
            auc="AUC",
            log_loss="Log loss",
            accuracy="Accuracy",
        ),
        item_picture=not events and len(model.q) <= MOST_ITEMS_DRAWN and picture(plot.items, model),
        items=table(
            analysis.item_table().reset_index(),
            item=words("Item"),
            **{} if events else {"skills": "Skills"},
            students=words("Students"),
            **RULE_TITLES if fit.rules is not None else {},
            observed="Share recorded" if events else "Share right",
            guess=words("Guess"),
            slip=words("Slip"),
            srmsr="SRMSR",
            p_value="Misfit p",
        ),
        changes=table(
            changes,
            item="Item",
            current="Now",
            suggested="Suggested",
            gain="Gain in log-likelihood",
            bic_gain="Gain in BIC",
        ),
        path=fit.path is not None and picture(plot.path, fit),
    )


def _theory(whole: Design) -> dict[str, Any] | None:
    """The theorems' objects, if the model is the paper's or only adds an ability to it."""
    if (plain := whole.plain()) is None:
        return None
    design = plain.only(plain.shown).first_steps()
    found: dict[str, Any] = {
        "design": design,
        "whole": whole,
        "skills": table(
            skill_types(design),
            skill="Skill",
            type="Type",
            needs="Items needed",
            has="Items it has",
            own="Of its own",
            short="Short by",
        ),
    }
    if len(design.needs) <= MOST_MATRIX_ROWS and len(design.dag) < MOST_PATTERNS:
        found["gamma"], found["complete"] = gamma_table(design)
        found["sparse"] = sparsified_q(design)
    return found


def check_report(review: Review, source: str) -> str:
    """The report of a design: the verdict, the repair, the graph and each condition."""
    q = review.q
    study = review.study
    g = review.hierarchy
    untestable = pd.DataFrame(
        review.report.untestable_edges, columns=["prerequisite", "dependent"]
    ).assign(status="untestable")
    return render(
        "check.html",
        source=source,
        shape=q.shape,
        design=review.report,
        findings=[
            text.replace(" -> ", " → ") for text in (*review.report.remarks(), *review.findings())
        ],
        mend=review.mend(),
        repair=table(
            review.new_items(),
            item="Item" if review.rewrite else "New item",
            skills="Skills",
            were="In place of",
        ),
        theory=_theory(review.design),
        witness=table(review.report.differences()),
        graph=len(g) <= MOST_DRAWN and picture(plot.hierarchy, g, evidence=untestable),
        q_picture=max(q.shape) <= MOST_DRAWN and picture(plot.q_matrix, q),
        study_picture=study is not None and picture(plot.sample_size, study),
        study=table(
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
        power=review.power,
    )

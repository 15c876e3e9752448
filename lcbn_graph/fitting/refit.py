"""Deriving one fit from another, so that nothing changes but what was meant to."""

import warnings
from dataclasses import fields, replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.answers import Answers, check_answers
from lcbn_graph.data.arguments import check_jobs
from lcbn_graph.data.labels import listing
from lcbn_graph.data.points import credit_options, scored_for_model
from lcbn_graph.em.workers import silent
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.pipeline import fit_problem
from lcbn_graph.fitting.problem import Problem, settings_for
from lcbn_graph.fitting.result import Fit
from lcbn_graph.fitting.settings import Knowledge, Settings
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.model.measurement import Measurement

_SETTINGS = {
    *("structure", "method", "monotone", "seed", "n_starts", "tol", "max_iter"),
    *("ability", "prior", "engine"),
}
_KNOWLEDGE = {field.name for field in fields(Knowledge)}
_DATA = {"responses", "weights", "counts"}
_CHANGES = _SETTINGS | _KNOWLEDGE | _DATA | {"q", "hierarchy", "measurement", "n_jobs", "progress"}


def _answers(fit: Fit, changes: dict[str, Any]) -> Answers:
    old, credit = fit._answers, fit._settings.credit
    if _DATA.isdisjoint(changes):
        return old
    if "responses" not in changes:
        weights = old.student_weights if old.given_weights is None else old.given_weights
        return old.weighted(changes.get("weights", weights), changes.get("counts", old.counts))
    weighted = not np.allclose(old.student_weights[old.weights > 0], 1)
    for name, used in (("weights", weighted), ("counts", old.counts is not None)):
        if used and name not in changes:
            raise InputError(
                f"This fit has {name}, which do not carry over to other responses. Give {name} "
                "too, or None to do without."
            )
    table = other_frames.labelled(changes["responses"])
    table = scored_for_model(table, credit) if credit else table
    return check_answers(table, old.items, changes.get("weights"), counts=changes.get("counts"))


def _design(fit: Fit, changes: dict[str, Any]) -> Measurement:
    """The items in the order of the fit's, under any new Q and measurement."""
    old, credit = fit.model._parameters.measurement, fit._settings.credit
    frame, kinds = old.q, changes.get("measurement", list(old.kinds))
    if credit and "measurement" in changes:
        kinds = credit.by_row(kinds, list(credit.maxima))
    if "q" in changes:
        q, options = changes["q"], None
        if not (isinstance(q, pd.DataFrame) and set(q.index) == set(old.items)):
            q, options = credit_options(q, credit and credit.rule, credit and credit.maxima)
        frame = check_design(q, nx.DiGraph())[0]
        if not other_frames.has_row_labels(q) and len(frame) == len(old.items):
            frame.index = old.q.index
        elif options:
            frame = options.for_design(frame)[0]
        if unmatched := set(frame.index) ^ set(old.items):
            raise InputError(
                f"A refit keeps the items, but the new Q differs in "
                f"{listing(sorted(unmatched, key=str))}. For another test, call lg.fit."
            )
        frame = frame.iloc[frame.index.get_indexer(old.q.index)]
    return Measurement(frame, kinds)


def _settings(fit: Fit, changes: dict[str, Any], learning: bool) -> Settings:
    old = fit._settings
    found_by = old.method or old.graph_from
    kept: dict[str, Any] = {
        "ability": fit.model.ability,
        "method": "search" if found_by != "two-step" else found_by,
    }
    known = {name: changes[name] for name in _KNOWLEDGE & changes.keys()}
    asked = replace(
        old,
        **kept | {name: changes[name] for name in _SETTINGS & changes.keys()},
        knowledge=replace(old.knowledge, **(known if learning else {"start": None} | known)),
        graph_from=None if learning or {"hierarchy", "responses"} & changes.keys() else found_by,
    )
    return asked.checked(learning)


def derive(fit: Fit, changes: dict[str, Any], same_origin: bool = False) -> Fit:
    """`Fit.refit`, without raising the warnings.

    With `same_origin`, a new Q and graph are reworkings of the fit's, and share their history.
    """
    if {"partial_credit", "points"} & changes.keys():
        raise InputError("A fit keeps its answers as scored. To score them anew, call lg.fit.")
    if unknown := sorted(changes.keys() - _CHANGES):
        raise InputError(f"refit takes the arguments of lg.fit, not {listing(unknown)}.")
    graph = changes.get("hierarchy", None if {"method", "start"} & {*changes} else fit.hierarchy)
    settings = _settings(fit, changes, learning=graph is None)
    if "start" in changes:
        settings.check_start()
    if same_origin:
        settings = replace(settings, graph_from=fit.method or fit._settings.graph_from)
    n_jobs = check_jobs(changes.get("n_jobs", 1))
    items = _design(fit, changes)
    dag = check_design(items.q, nx.DiGraph() if graph is None else graph)[1]
    settings = settings_for(items, dag, settings)
    # A search ends at values that a fit of its graph from neutral ones may not find again.
    same_form = {"q", "hierarchy", "measurement", "structure", "ability"}.isdisjoint(changes)
    start = fit.model._parameters if same_form and settings.graph_from else None
    problem = Problem(_answers(fit, changes), items, dag, settings)
    result = fit_problem(problem, n_jobs, changes.get("progress") or silent, start, compare=True)
    same_skills = same_origin or {"q", "responses"}.isdisjoint(changes)
    inherited = [
        finding
        for finding in fit.findings
        if (same_skills and finding.code.startswith(("discovered", "merged")))
        or (settings.graph_from and finding.code == "search")
    ]
    if settings.graph_from:
        text = "The graph was learned from these same answers, by an earlier fit."
        inherited.append(Finding("graph_reused", text))
    return replace(result, findings=(*inherited, *result.findings))


def _refit(fit: Fit, changes: dict[str, Any]) -> Fit:
    return announce(derive(fit, changes), stacklevel=4)


def announce(result: Fit, stacklevel: int = 3) -> Fit:
    """Hand a fit to the user: let it refit, and raise its warnings at the line that asked."""
    result = replace(result, _refit=_refit)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=stacklevel)
    return result

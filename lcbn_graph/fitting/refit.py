"""Deriving one fit from another, so that nothing changes but what was meant to."""

import warnings
from dataclasses import fields, replace
from typing import Any

from lcbn_graph.data.arguments import check_jobs
from lcbn_graph.data.labels import listing
from lcbn_graph.em.workers import silent
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.knowledge import Knowledge
from lcbn_graph.fitting.pipeline import fit_problem
from lcbn_graph.fitting.problem import DATA, revised
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded

_SETTINGS = {
    *("structure", "method", "monotone", "seed", "n_starts", "tol", "max_iter"),
    *("ability", "prior", "engine", "lambdas", "selection", "penalty", "items"),
}
_RELEARNING = {"method", "start", "lambdas", "selection"}
"""Changes that would mean nothing unless the graph is learned again."""
_KNOWLEDGE = {field.name for field in fields(Knowledge)}
_CHANGES = _SETTINGS | _KNOWLEDGE | DATA | {"q", "hierarchy", "measurement", "n_jobs", "progress"}


def _settings(fit: Fit, changes: dict[str, Any], learning: bool) -> Settings:
    old = workings_of(fit).settings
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
    relearning = _RELEARNING & {*changes} or ("penalty" in changes and fit.method)
    graph = changes.get("hierarchy", None if relearning else fit.hierarchy)
    settings = _settings(fit, changes, learning=graph is None)
    if "start" in changes:
        settings.check_start()
    if {"lambdas", "selection"} & {*changes}:
        settings.check_two_step_options()
    if same_origin:
        settings = replace(settings, graph_from=fit.method or workings_of(fit).settings.graph_from)
    n_jobs = check_jobs(changes.get("n_jobs", 1))
    problem = revised(workings_of(fit).problem, changes, graph, settings)
    if not same_origin:
        settings.check_allowed(problem.dag)
    # A search ends at values that a fit of its graph from neutral ones may not find again.
    same_form = {"q", "hierarchy", "measurement", "structure", "ability"}.isdisjoint(changes)
    start = parameters_of(fit.model) if same_form and settings.graph_from else None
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
        inherited.append(Finding("graph_reused", worded(text, problem.measurement)))
    return replace(result, findings=(*inherited, *result.findings))


def _refit(fit: Fit, changes: dict[str, Any]) -> Fit:
    return announce(derive(fit, changes), stacklevel=4)


def announce(result: Fit, stacklevel: int = 3) -> Fit:
    """Hand a fit to the user: let it refit, and raise its warnings at the line that asked."""
    result = replace(result, _refit=_refit)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=stacklevel)
    return result

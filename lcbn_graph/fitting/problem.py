"""The door of a fit: what users give, checked once and matched by label."""

from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.answers import Answers, check_answers
from lcbn_graph.data.as_read import attempt_findings
from lcbn_graph.data.labels import Label, listing
from lcbn_graph.data.points import credit_options, scored_for_model
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.size import check_size
from lcbn_graph.fitting.ties import events_q, tie_items
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.model.measurement import Measurement, read_rules
from lcbn_graph.model.networks import structure_family

DATA = {"responses", "weights", "counts"}
"""The arguments that give the answers."""


class Problem(NamedTuple):
    """All that a fit needs, in the user's order of items and skills."""

    answers: Answers
    measurement: Measurement
    dag: Dag
    """The given graph. Where the settings have a method, it has only the skills' labels to give."""
    settings: Settings
    findings: tuple[Finding, ...] = ()
    """What the reading of a file saw, and the answers no longer show."""


def settings_for(measurement: Measurement, dag: Dag, settings: Settings) -> Settings:
    """Refuse a design that is past a limit, and lay the constraints on its skills."""
    family = structure_family(settings.structure)
    given = None if settings.method else dag
    check_size(measurement, given, family, settings.method, settings.engine)
    return settings.constrained(dag)


def prepare(
    responses: Any,
    q: Any,
    hierarchy: nx.DiGraph | None,
    measurement: Any,
    settings: Settings,
    *,
    weights: Any = None,
    counts: Any = None,
    partial_credit: Any = None,
    points: Any = None,
) -> Problem:
    """Check the arguments of `fit`. The answers come last, since they take longest to read."""
    settings = settings.checked(learning=hierarchy is None)
    settings.check_start()
    settings.check_two_step_options()
    responses = other_frames.labelled(responses)
    findings = attempt_findings(responses)
    q = events_q(responses, settings.items) if q is None else q
    q, options = credit_options(q, partial_credit, points, responses)
    frame, dag = check_design(q, nx.DiGraph() if hierarchy is None else hierarchy)
    labelled = isinstance(responses, pd.DataFrame) and responses.columns.is_unique
    if labelled and not other_frames.has_row_labels(q) and responses.shape[1] == len(frame):
        frame.index = responses.columns.copy()
    if options:
        rows = list(frame.index)
        frame, credit, responses = options.for_fit(frame, responses)
        measurement = credit.by_row(measurement, rows)
        settings = replace(settings, credit=credit)
    items, free = read_rules(frame, measurement)
    items, free = tie_items(items, free, settings.items, settings.ability, settings.credit)
    settings = settings_for(items, dag, replace(settings, free_rules=free))
    settings.check_allowed(dag)
    answers = check_answers(responses, items.items, weights, counts=counts)
    return Problem(_with_students(answers), items, dag, settings, findings)


def _changed_answers(problem: Problem, changes: dict[str, Any]) -> Answers:
    old = problem.answers
    credit = problem.settings.credit
    if DATA.isdisjoint(changes):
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


def _changed_design(
    problem: Problem, changes: dict[str, Any]
) -> tuple[Measurement, frozenset[Label]]:
    """The items in the order of the fit's, under any new Q and measurement."""
    old = problem.measurement
    credit = problem.settings.credit
    frame = old.q
    kinds = changes.get("measurement", list(old.kinds))
    if credit and "measurement" in changes:
        kinds = credit.by_row(kinds, list(credit.maxima))
    if "q" in changes:
        q = changes["q"]
        options = None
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
    return read_rules(frame, kinds)


def revised(
    problem: Problem, changes: dict[str, Any], graph: nx.DiGraph | None, settings: Settings
) -> Problem:
    """The problem with this graph and these checked settings, and any other `changes` to the
    arguments of `prepare`. What has not changed is not read again."""
    items, free = _changed_design(problem, changes)
    items, free = tie_items(items, free, settings.items, settings.ability, settings.credit)
    dag = check_design(items.q, nx.DiGraph() if graph is None else graph)[1]
    settings = settings_for(items, dag, replace(settings, free_rules=free))
    answers = _with_students(_changed_answers(problem, changes))
    findings = (
        attempt_findings(changes["responses"]) if "responses" in changes else problem.findings
    )
    return Problem(answers, items, dag, settings, findings)


def _with_students(answers: Answers) -> Answers:
    if not answers.n_students:
        raise InputError("No student has both an answer and a weight above 0: nothing to fit.")
    return answers

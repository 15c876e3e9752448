"""students.html: who has mastered what, and who is ready for which skill."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.html.page_data import gates_data, graph_data
from lcbn_graph.app.html.rendering import GRAPH_FILES, render
from lcbn_graph.app.overview import BEYOND_ABILITY, overview
from lcbn_graph.data.answers import Answers
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Floats, Ints, counted, label_ranks
from lcbn_graph.data.sparse import answer_counts
from lcbn_graph.errors import LimitError
from lcbn_graph.fitting.result import workings_of
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.queries import at_gates
from lcbn_graph.model.scoring import abilities_of, mastery_of
from lcbn_graph.model.teaching import gains
from lcbn_graph.model.teaching_methods import CAUSAL, doubted_edges
from lcbn_graph.plot.canvas import percent
from lcbn_graph.thresholds import LIKELY

MOST_CELLS = 10**6
"""Students times skills. A page of this size is under 25 MB."""
MOST_PLAIN_CELLS = 50_000
"""Cells of the table that a reader without scripts gets."""
MOST_NAMED = 40
FIRST_NAMED = 8
"""Those who are ready for a skill are all named if they make one class, or else the first few."""
MOST_LESSONS = 3
DIGITS = 7


def check_class_size(n_students: int, n_skills: int) -> None:
    """Refuse a page that a browser could not open."""
    if n_students * n_skills > MOST_CELLS:
        raise LimitError(
            f"{n_students:,} students by {counted(n_skills, 'skill')} are too many for --students, "
            f"which takes {MOST_CELLS // n_skills:,} students here. Leave it out, then run "
            "lcbn score --students on one class or school at a time."
        )


def readiness(model: LCBN, answers: Answers) -> Floats | None:
    """Students by skills: `ready_to_learn`. None if no skill waits for another."""
    params = parameters_of(model)
    if not params.structure.waits:
        return None
    unknown = nothing_known(len(answers.students), len(params.structure.dag))
    return at_gates(params, params.engine(answers.stored), answers.stored, unknown)[:, 0].T


def _embedded(probabilities: Floats) -> list[list[float]]:
    """Rounded, but never to 0 or 1: no test makes a skill certain."""
    return np.clip(probabilities, 10**-DIGITS, 1 - 10**-DIGITS).round(DIGITS).tolist()


def _groups(
    mastery: Floats, ready: Floats, answered: Ints, names: list[str]
) -> list[dict[str, Any]]:
    """By skill: how many have it, who is ready for it (the surest first), and how many are left."""
    groups = []
    for has, next_up in zip(mastery.T, ready.T, strict=True):
        who = [
            i for i in np.argsort(-next_up, kind="stable") if answered[i] and next_up[i] > LIKELY
        ]
        masters = int(((has > LIKELY) & (answered > 0)).sum())
        groups.append(
            {
                "masters": masters,
                "ready": len(who),
                "others": np.count_nonzero(answered) - masters - len(who),
                "named": [
                    (i, names[i]) for i in who[: FIRST_NAMED if len(who) > MOST_NAMED else None]
                ],
            }
        )
    return groups


def _lessons(
    model: LCBN, answers: Answers, answered: Ints, evidence: pd.DataFrame | None
) -> tuple[list[dict[str, Any]], str]:
    """The lessons that would bring the class most, and why their figures are approximate if so."""
    params = parameters_of(model)
    if not params.structure.gated or params.measurement.of_events:
        return [], ""
    dag = params.structure.dag
    unknown = nothing_known(len(answered), len(dag))
    try:
        by_student, doubt = gains(params, answers.stored, unknown, np.ones(len(dag)))
    except LimitError:
        return [], ""
    totals = ((answered > 0) @ by_student)[dag.order]
    resting = set() if evidence is None else {a for a, _ in doubted_edges(evidence, dag)}
    weak = np.array([label in resting for label in dag.labels])
    weak = dag.with_ancestors(weak)[dag.order]
    ranked = np.argsort(-totals.round(9), kind="stable")[:MOST_LESSONS].tolist()
    return [{"skill": k, "gain": totals[k], "weak": weak[k]} for k in ranked], doubt


def class_view(
    model: LCBN,
    answers: Answers,
    source: str,
    evidence: pd.DataFrame | None = None,
    trust: str = "",
    cautions: Sequence[str] = (),
    reversals: pd.DataFrame | None = None,
) -> str:
    """The page. `trust` and the warnings in `cautions` say how far its figures can be trusted.

    It marks the cells that `Analysis.reversals` lists.
    """
    order = parameters_of(model).structure.dag.order
    check_class_size(len(answers.students), len(order))
    mastery = mastery_of(model, answers).to_numpy()
    ready = readiness(model, answers)
    mastery = mastery[:, order]
    ready = None if ready is None else ready[:, order]
    names = list(map(str, answers.students))
    answered = answer_counts(answers.stored)
    students = {
        "names": names,
        "ranks": label_ranks(answers.students).tolist(),
        "answered": answered.tolist(),
        "totals": mastery.sum(axis=1).round(3).tolist(),
        "mastery": _embedded(mastery),
        "ready": None if ready is None else _embedded(ready),
    }
    reversed_skills: list[list[int]] = [[] for _ in names]
    place = np.argsort(order).tolist()
    for i, k in () if reversals is None else reversals.index.unique():
        reversed_skills[i].append(place[k])
    students["reversed"] = reversed_skills if any(reversed_skills) else None
    if model.ability != "none":
        students["abilities"] = abilities_of(model, answers)["mean"].round(3).tolist()
    plain = zip(
        names, mastery[: MOST_PLAIN_CELLS // len(order)].tolist(), reversed_skills, strict=False
    )
    lessons, doubt = _lessons(model, answers, answered, evidence)
    students["gates"] = None if ready is None else gates_data(model)
    scripts = "student_search.js", "teaching.js", "students.js"
    return render(
        "students.html",
        (*GRAPH_FILES, "class_table.css", "students.css", *scripts),
        lessons=lessons,
        doubt=doubt,
        causal=CAUSAL,
        tested=evidence is not None,
        source=source,
        data={"graph": graph_data(model, evidence), "students": students},
        sizes=f"{counted(len(names), 'student')}, {counted(len(order), 'skill')}",
        trust=trust,
        cautions=cautions,
        plain=list(plain),
        percent=percent,
        groups=None if ready is None else _groups(mastery, ready, answered, names),
        beyond_ability=model.ability == "answers" and BEYOND_ABILITY,
        blank=int((answered == 0).sum()),
    )


def fitted_class_view(analysis: Analysis, source: str) -> str:
    """The page for the students of a fit, with the report's word on their scores."""
    fit = analysis.fit
    answers = overview(analysis)
    grounds = [ground for ground in answers.mastery.grounds if ground != BEYOND_ABILITY]
    trust = " ".join([answers.mastery.verdict, *grounds])
    warnings = [finding.text for finding in (*answers.alarms, *answers.cautions)]
    reversals = analysis.reversals if analysis.rivals else None
    return class_view(
        fit.model, workings_of(fit).answers, source, analysis.evidence, trust, warnings, reversals
    )

"""The class view over time, which names students."""

from collections.abc import Sequence

import numpy as np

from lcbn_graph.app.html.page_data import NAME_ROOM
from lcbn_graph.app.html.rendering import render
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import label_order
from lcbn_graph.errors import LimitError
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.occasions import occasion_text
from lcbn_graph.growth.panel import Followed
from lcbn_graph.model.core import parameters_of
from lcbn_graph.plot.canvas import percent
from lcbn_graph.plot.short_labels import short_labels

OCCASION_ROOM = 14
"""Characters of the label over a bar."""
MOST_BARS = 200_000
"""Students times skills times occasions in the class view. Such a page is under 20 MB."""


def check_class_size(n_students: int, n_occasions: int, n_skills: int) -> None:
    """Refuse a page that a browser could not open."""
    if n_students > (most := MOST_BARS // (n_occasions * n_skills)):
        raise LimitError(
            f"{n_students:,} students are too many for --students, which takes {most:,} here. "
            "Leave it out, then run lcbn growth --model --students on one class at a time."
        )


def class_view(model: GrowthModel, followed: Followed, source: str, cautions: Sequence[str]) -> str:
    """Each student's skills on each occasion so far, with a forecast for the next."""
    schedule, panel, place, _ = followed
    skills = list(model.q.columns[parameters_of(model.first).structure.dag.order])
    n_shown = int(np.flatnonzero(panel.present.any(axis=1)).max(initial=0)) + 1
    mastery = np.empty((*schedule.shape, len(skills)))
    mastery[schedule.cells(True)] = model.mastery(followed)[skills]
    mastery = mastery[:, :n_shown]
    ahead = model.forecast(followed)[skills].to_numpy() if len(model.occasions) > 1 else None
    answers = (panel.codes[:n_shown] != MISSING).sum(axis=2).T[place]
    students = [
        {
            "name": ", ".join(map(str, name)) if isinstance(name, tuple) else str(name),
            "present": (answers[i] > 0).tolist(),
            "ends": (np.flatnonzero(answers[i]) if answers[i].any() else np.array([0]))[[0, -1]],
            "totals": mastery[i].sum(axis=1).tolist(),
            "skills": mastery[i].T.tolist(),
            "ahead": None if ahead is None else ahead[i].tolist(),
        }
        for i in label_order(list(schedule.students))
        for name in [schedule.students[i]]
    ]
    occasions = list(map(occasion_text, model.occasions[:n_shown]))
    return render(
        "growth_students.html",
        (
            "class_table.css",
            "growth_students.css",
            "dom.js",
            "student_search.js",
            "growth_students.js",
        ),
        source=source,
        data={},
        skills=[
            {"name": str(skill), "short": short}
            for skill, short in zip(skills, short_labels(skills, NAME_ROOM), strict=True)
        ],
        occasions=occasions,
        short_occasions=short_labels(occasions, OCCASION_ROOM),
        students=students,
        cautions=cautions,
        beyond_ability=model.ability == "answers",
        percent=percent,
    )

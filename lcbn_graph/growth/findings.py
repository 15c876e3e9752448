"""Reasons to doubt what a growth fit says of change."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from lcbn_graph.data.background import twins
from lcbn_graph.data.labels import Bools, Floats, counted, listing
from lcbn_graph.errors import DataWarning, Finding, InputError
from lcbn_graph.growth.occasions import Schedule
from lcbn_graph.growth.panel import Followed
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.thresholds import FEW_STUDENTS

ANCHOR_ANSWERS = 30
ANCHOR_SHARE = 0.2
"""Two occasions are tied for a skill by this many answers to common items on each of them, or by
this share of the skill's answers on the smaller one, if that is fewer."""
WELL_LINKED = 0.5
"""If a smaller share of an occasion's students are seen on another, the IDs may not match."""


def check_linked(followed: Followed) -> None:
    """Refuse occasions that have no answers, or no student in common."""
    schedule = followed.schedule
    panel = followed.panel
    if not (sizes := panel.present @ panel.weights).all():
        raise InputError(
            f"No student with a weight above 0 has an answer on occasion "
            f"{listing(schedule.occasions[sizes == 0])}. Leave its rows out."
        )
    if len(sizes) > 1 and not panel.weights[panel.present.sum(axis=0) > 1].any():
        raise InputError(
            "No student has answers on two occasions, so none can be followed. Give each student "
            "the same ID on every occasion."
        )


def blank_students(followed: Followed) -> Iterator[Finding]:
    """Students without an answer on any occasion."""
    schedule, panel, place, _ = followed
    if (blank := panel.present.sum(axis=0)[place] == 0).any():
        yield Finding(
            "blank_students",
            f"No answers from {blank.sum()} of the students on any occasion. They count for "
            "nothing, and their mastery is the population's.",
            DataWarning,
            private=f"They are: {listing(schedule.students[blank])}.",
        )


def link_findings(schedule: Schedule) -> Iterator[Finding]:
    """Signs that the IDs or the occasions are not what they seem."""
    shared = schedule.links()["also on the one before"].to_numpy()[1:]
    if len(apart := np.flatnonzero(shared == 0)):
        yield Finding(
            "occasions_share_nobody",
            f"No student is seen on both of the neighbouring occasions "
            f"{listing(schedule.occasions[apart[0] : apart[0] + 2])}, so the change between them "
            "is not observed. If they are one occasion, given on two days or to two classes, give "
            "them one name, or choose another column with --occasion-column.",
            DataWarning,
        )
    if pairs := twins(schedule.students.tolist()):
        yield Finding(
            "similar_ids",
            f"{counted(len(pairs), 'ID')} differ from others only in case, spaces or zeros, and "
            "count as other students. If each pair is one student, spell it one way.",
            DataWarning,
            private=f"One pair is {listing(next(iter(pairs.items())))}.",
        )


def student_findings(followed: Followed, params: Parameters, prior: bool) -> Iterator[Finding]:
    """Students without answers, few students, and few who are seen twice."""
    schedule = followed.schedule
    panel = followed.panel
    yield from blank_students(followed)
    if (n_students := round(panel.size)) < max(FEW_STUDENTS, params.n_parameters):
        effect = "lean on the prior" if prior else "mastery probabilities look surer than they are"
        yield Finding(
            "few_students",
            f"{n_students} students are few for {params.n_parameters} parameters. Estimates are "
            f"rough, and {effect}.",
            DataWarning,
        )
    yield from link_findings(schedule)
    again = panel.weights * (panel.present.sum(axis=0) > 1)
    linked = (panel.present @ again) / (panel.present @ panel.weights)
    if (thin := linked < WELL_LINKED).any():
        yield Finding(
            "few_linked",
            f"Under half of the students of occasion {listing(schedule.occasions[thin])} are seen "
            "on any other, so learning and loss rest on few of them. Check that each student has "
            "the same ID on every occasion.",
            DataWarning,
        )
    elif (absent := 1 - (panel.present @ panel.weights).mean() / panel.size) > 1e-9:
        yield Finding(
            "missed_occasions",
            f"Students missed {max(absent, 0.001):.1%} of their occasions. The rates are those of "
            "all students, which assumes that those who stayed away grew like others with the same "
            "answers on the other occasions.",
        )


def _anchored(answers: Floats) -> bool:
    """Whether common items tie these occasions together, directly or through one another."""
    common = np.array([np.minimum(row, answers).sum(axis=1) for row in answers])
    totals = answers.sum(axis=1)
    enough = np.minimum(ANCHOR_ANSWERS, ANCHOR_SHARE * np.minimum.outer(totals, totals))
    return bool(nx.is_connected(nx.from_numpy_array(common >= enough)))


def design_findings(followed: Followed, params: Parameters) -> Iterator[Finding]:
    """Skills whose items are confounded with the occasions, or absent from some."""
    answers = followed.panel.answers
    measurement = params.measurement
    measured: Bools = answers @ measurement.needs > 0
    confounded = tuple(
        skill
        for k, skill in enumerate(measurement.attributes)
        if measured[:, k].any()
        and not _anchored(answers[measured[:, k]][:, measurement.needs[:, k]])
    )
    if confounded:
        yield Finding(
            "confounded_items",
            f"For {listing(confounded)}, some occasions have next to no items in common with the "
            "others, so growth cannot be told from easier items. Do not rely on the learning or "
            "the rates of these skills. Repeat some items, or give the forms in several orders.",
            DataWarning,
            confounded,
        )
    gaps = ~measured & measured.any(axis=0)
    if skills := tuple(measurement.q.columns[gaps.any(axis=0)]):
        yield Finding(
            "unmeasured_occasions",
            f"On occasion {listing(followed.schedule.occasions[gaps.any(axis=1)])}, no item "
            f"measures one or more of {listing(skills)}. What is shown for a skill on such an "
            "occasion, and its learning just before and after, is the model's guess.",
            DataWarning,
            skills,
        )

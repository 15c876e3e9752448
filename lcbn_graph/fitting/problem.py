"""The door of a fit: what users give, checked once and matched by label."""

from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import pandas as pd

from lcbn_graph.data import other_frames
from lcbn_graph.data.answers import Answers, check_answers
from lcbn_graph.data.points import credit_options
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.size import check_size
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family


class Problem(NamedTuple):
    """All that a fit needs, in the user's order of items and skills."""

    answers: Answers
    measurement: Measurement
    dag: Dag
    """The given graph. Where the settings have a method, it has only the skills' labels to give."""
    settings: Settings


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
    responses = other_frames.labelled(responses)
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
    items = Measurement(frame, measurement)
    settings = settings_for(items, dag, settings)
    return Problem(
        check_answers(responses, items.items, weights, counts=counts), items, dag, settings
    )

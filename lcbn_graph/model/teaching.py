"""What setting or teaching a skill would bring: exactly where patterns are few, else by draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import Finding, InputError, LimitError, PrecisionWarning
from lcbn_graph.graph.gate import ALWAYS
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.inference.choice import Workload, passes_messages
from lcbn_graph.model.inference.draws import Draws
from lcbn_graph.model.inference.evidence import Posterior
from lcbn_graph.model.inference.twins import Twins
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.queries import Student

LISTED_PATTERNS = 2**12
"""With more, the twins of the patterns are not listed."""
DRAWS_FOR_EACH = 2**8
DRAWS_FOR_ONE = 2**14
"""Draws for each student of a table, and for a query about one."""

_Table = TypeVar("_Table", pd.Series, pd.DataFrame)


class Figures(NamedTuple):
    """Some values, and why they are approximate if they are."""

    values: Floats
    doubt: str = ""


BY_MESSAGES = "the graph and the items tie too many skills together for exact inference"


def _check_coins(params: Parameters) -> None:
    if not params.structure.gated:
        raise InputError(
            f"The {params.structure.kind} structure does not say what a student would have "
            "mastered with other prerequisites. Use the conjunctive, routes, leaky or disjunctive "
            "one."
        )


def _listed(
    params: Parameters, fixed: list[dict[int, int] | int]
) -> list[dict[int, Floats]] | None:
    """`Twins.changes` for each set of states or taught skill. None if it is to be sampled."""
    can_draw = passes_messages(params.structure, params.measurement)
    if can_draw and not params.structure.has_few_patterns(LISTED_PATTERNS):
        return None
    twins = Twins(params)
    try:
        return [
            dict(twins.changes({one: twins.taught(one)} if isinstance(one, int) else one))
            for one in fixed
        ]
    except LimitError:
        if can_draw:
            return None
        raise


def _drawn(
    params: Parameters, codes: Codes | SparseCodes, known: Codes, n_draws: int
) -> tuple[Iterator[tuple[slice, Posterior, Draws]], str]:
    """Chunks of students with their draws, for skills in the order of their labels."""
    by_label = params.structure.dag.by_label
    ordered = params.take(np.arange(len(params.measurement.items)), by_label)
    engine = ordered.message_engine(Workload.of(codes))
    chunks = (
        (rows, posterior, Draws(engine.probs, posterior, n_draws))
        for rows, _, posterior in engine.posteriors(codes, known[:, by_label], mastery=True)
    )
    doubt = f"they come from {n_draws:,} draws a student, as the patterns are too many to list"
    return chunks, doubt if engine.exact else f"{doubt}, and {BY_MESSAGES}"


def _cut_off(params: Parameters, states: dict[int, int]) -> Parameters:
    """The model in which these skills have no prerequisites, and always have these states."""
    structure = as_gated(params.structure)
    other = type(structure)(structure.dag.with_gates(dict.fromkeys(states, ALWAYS)))
    by_node = structure.split(params.structure_values)
    for k, state in states.items():
        by_node[k] = np.array([float(state)])
    return replace(params, structure=other, structure_values=other.join(by_node))


def mastery_if_set(student: Student, do: Codes) -> Figures:
    """By skill, the student's probability of mastery had the skills in `do` been set."""
    params = student.params
    states = {k: int(do[0, k]) for k in np.flatnonzero(do[0] != MISSING).tolist()}
    _check_coins(params)
    if max(student.known.max(), student.codes.max()) == MISSING:
        anyone = Student(_cut_off(params, states))
        mastery = anyone.mastery()
        doubt = "" if anyone.engine.exact else BY_MESSAGES
    elif listed := _listed(params, [states]):
        ((_, (posterior,), _),) = params.table.posteriors(student.codes, student.known)
        mastery = posterior @ params.table.patterns
        doubt = ""
        for k, change in listed[0].items():
            mastery[k] += posterior @ change
    else:
        chunks, doubt = _drawn(params, student.codes, student.known, DRAWS_FOR_ONE)
        ((_, _, draws),) = chunks
        by_label = student.dag.by_label
        place = student.dag.ranks.tolist()
        fixed = {place[k]: draws.always if has else ~draws.always for k, has in states.items()}
        mastery = student.mastery()
        for k, held in draws.changes(fixed).items():  # Only the change is sampled.
            mastery[by_label[k]] += (draws.share(held) - draws.share(draws.held[k]))[0]
    return Figures(np.where(do[0] == MISSING, mastery.clip(0, 1), do[0]), doubt)


def gains(params: Parameters, codes: Codes | SparseCodes, known: Codes, values: Floats) -> Figures:
    """Students by skills: the expected value of the skills that teaching one would bring."""
    _check_coins(params)
    n_skills = len(values)
    if listed := _listed(params, list(range(n_skills))):
        # (n_classes, n_skills)
        by_class = np.transpose([values[list(own)] @ list(own.values()) for own in listed])
        posteriors = params.table.posteriors(codes, known)
        return Figures(np.vstack([posterior @ by_class for _, posterior, _ in posteriors]))
    chunks, doubt = _drawn(params, codes, known, DRAWS_FOR_EACH)
    by_label = params.structure.dag.by_label
    found = np.empty(known.shape)
    for rows, posterior, draws in chunks:
        # P(the lesson works) is the posterior of failing an open gate. Only what follows is drawn.
        works = posterior.expectations(None)[0][:n_skills, 0].sum(axis=1)
        for k, skill in enumerate(by_label):
            gained = draws.is_open(k, {}) & ~draws.held[k]
            changed = draws.changes({k: draws.held[k] | gained})
            del changed[k]
            further = sum(
                values[by_label[d]] * draws.share(held ^ draws.held[d])
                for d, held in changed.items()
            )
            for_each = further / np.maximum(draws.share(gained), 1 / DRAWS_FOR_EACH)
            found[rows, skill] = works[k] * (values[skill] + for_each)
    return Figures(found, doubt)


def with_doubt(result: _Table, doubt: str) -> _Table:
    """Say in a public method's result whether it is exact, and warn if it is not."""
    result.attrs["exact"] = not doubt
    if doubt:
        Finding("approximate", f"These figures are approximate: {doubt}.", PrecisionWarning).warn(3)
    return result

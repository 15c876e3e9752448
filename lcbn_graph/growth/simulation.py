"""Drawing students' paths and answers."""

from typing import NamedTuple

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.growth.estimation import process_of
from lcbn_graph.growth.parts import positions
from lcbn_graph.growth.process import LearningProcess, Process
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.parameters import Parameters


class Draws(NamedTuple):
    """Simulated students. The first two are occasions by students by skills, and by items."""

    paths: Bools
    codes: Codes
    abilities: Floats | None


def _learn_and_lose(
    first: Gated, values: Floats, before: Bools, shifts: Floats, rng: np.random.Generator
) -> Bools:
    learn, lose = values
    dag = first.dag
    after = before.copy()
    for k in dag.order[::-1]:
        needed = after[:, dag.edges[k]].any(axis=1)
        after[:, k] &= needed | (rng.random(len(after)) >= lose[k])
    for k in dag.order:
        learning = first.conditional(k, learn[k, None], after[:, dag.parents(k)], shifts[:, k])
        after[:, k] |= ~before[:, k] & (rng.random(len(after)) < learning)
    return after


def _move_freely(
    process: Process, matrix: Floats, before: Bools, rng: np.random.Generator
) -> Bools:
    at = positions(before, process.patterns)
    after = before.copy()
    for pattern in np.unique(at):
        here = at == pattern
        after[here] = process.patterns[rng.choice(len(matrix), here.sum(), p=matrix[pattern])]
    return after


def draw(params: Parameters, n: int, rng: np.random.Generator, group: int = 0) -> Draws:
    """Draw `n` students of a group, who answer every item on every occasion."""
    process = process_of(params)
    measurement = params.measurement
    ability = params.ability
    first = process.first_values(params.structure_values, group)
    later = process.transition_values(params.structure_values)
    abilities = rng.standard_normal(n) if ability else np.zeros(n)
    shifts = np.outer(abilities, ability.skill_slopes if ability else np.zeros(len(process.dag)))
    steps = [0 if process.shared else step for step in range(process.n_occasions - 1)]
    if isinstance(process, LearningProcess):
        paths = [process.first.sample(first, n, rng, shifts)]
        for step in steps:
            paths.append(
                _learn_and_lose(process.first, later[:, group, step], paths[-1], shifts, rng)
            )
    else:
        paths = [process.first.sample(first, n, rng)]
        for step in steps:
            paths.append(_move_freely(process, later[group, step], paths[-1], rng))
    by_pattern = measurement.probabilities(params.item_values, process.patterns).T
    codes = np.empty((len(paths), n, len(measurement.items)), dtype=np.int8)
    for occasion, patterns in enumerate(paths):
        probs = by_pattern[positions(patterns, process.patterns)]
        if params.item_slopes is not None:
            probs = shifted(probs, np.outer(abilities, params.item_slopes))
        codes[occasion] = rng.random(probs.shape) < probs
    return Draws(np.array(paths), codes, abilities if ability else None)

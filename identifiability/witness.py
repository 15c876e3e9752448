"""Witnesses: two different models with one response distribution."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from identifiability.design import Design
from identifiability.q_theorems import equal_columns
from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.diagnostics.scores import student_scores
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import sparse_rows
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.rules import (
    GateRule,
    MainEffectRule,
    TableRule,
    local_code,
    local_patterns,
)

ALL_VECTORS_UP_TO = 12
"""Booklets of up to this many items are compared on every response vector."""
EQUAL = 1e-9
"""The largest gap in log probability that counts as none."""


def generic_model(design: Design, rng: np.random.Generator) -> Parameters:
    """An ordinary, strictly monotone model with no special relation among its values."""
    measurement, items = design.measurement, []
    for rule, skills in zip(measurement.rules, measurement.skills, strict=True):
        low, high = rng.uniform(0.12, 0.22), rng.uniform(0.8, 0.9)
        own, weights = rule.spread(low, high, len(skills)), rng.uniform(1, 2, len(skills))
        weights /= weights.sum()
        if isinstance(rule, TableRule):
            rise = (local_patterns(len(skills)) @ weights) ** 1.3
            own = low + (high - low) * (rise + rng.uniform(-0.1, 0.1, len(rise)) / len(skills) ** 2)
        elif isinstance(rule, MainEffectRule):
            own[1:] = own[1:].sum() * weights
        items.append(own)
    depth = design.dag.reach.sum(axis=0).max()
    t = rng.uniform(0.45, 0.75, len(design.dag)) ** (3 / max(depth, 3))
    return Parameters(Conjunctive(design.dag), t, measurement, np.concatenate(items))


def _vectors(design: Design, model: Parameters, count: int, rng: np.random.Generator) -> Codes:
    """Response vectors for each booklet: all of them, or a wide random sample."""
    found = []
    for mask in design.masks:
        if 2 ** int(mask.sum()) <= count:
            answers = local_patterns(int(mask.sum())).astype(np.int8)
        else:
            able = replace(model, structure_values=model.structure_values**0.3)
            draws = [source.sample(count // 3 + 1, rng)[1] for source in (model, able)]
            answers = np.vstack([*draws, rng.random(draws[0].shape) < 0.5])[:, mask]
        found.append(np.full((len(answers), len(mask)), MISSING, dtype=np.int8))
        found[-1][:, mask] = answers
    return np.vstack(found)


def same_distribution(design: Design, first: Parameters, second: Parameters, seed: int) -> bool:
    """Compare the models on every response vector, or on thousands where there are too many."""
    codes = _vectors(design, first, 2**ALL_VECTORS_UP_TO, np.random.default_rng([seed, 1]))
    nothing = np.full((len(codes), len(design.dag)), MISSING, dtype=np.int8)
    try:
        logs = [params.engine(codes).log_evidence(codes, nothing) for params in (first, second)]
    except LimitError:
        return False
    return bool(np.abs(logs[0] - logs[1]).max() < EQUAL)


def _valid(model: Parameters) -> bool:
    """Whether every chance lies well inside its range and every skill helps."""
    t, measurement = model.structure_values, model.measurement
    if t.min() < 1e-3 or t.max() > 1 - 1e-3:
        return False
    theta, patterns = model.table.theta, model.table.patterns
    for j, rule in enumerate(measurement.rules):
        local = patterns[:, measurement.skills[j]]
        _, first = np.unique(theta[j], return_index=True)
        below = (local[first, None] <= local[first]).all(axis=2)
        falls = (
            theta[j, -1] <= theta[j, 0] if isinstance(rule, GateRule) else np.tril(below, -1).any()
        )
        if falls:
            return False
    return bool(theta.min() > 1e-3 and theta.max() < 1 - 1e-3)


def along_null_space(
    design: Design, model: Parameters, basis: Ints, seed: int
) -> Iterator[Parameters]:
    """Move one unidentified parameter, and let Newton's method make the others compensate."""
    free = [int(np.flatnonzero(vector)[-1]) for vector in basis]
    followers = np.setdiff1d(np.flatnonzero(basis.any(axis=0)), free)
    count = max(6 * len(followers), 300)
    codes = _vectors(design, model, count, np.random.default_rng([seed, 2]))

    def measure(values: Floats) -> tuple[Floats, Floats]:
        _, logs, scores = zip(*student_scores(model.with_values(values), codes), strict=True)
        return np.concatenate(logs), np.vstack(scores)

    target, scores = measure(model.values)
    tangents = np.linalg.lstsq(scores[:, followers], -scores[:, free], rcond=None)[0]
    gentlest = np.argsort(np.abs(tangents).max(axis=0, initial=0).round(6), kind="stable")
    for length in (0.06, -0.06, 0.02, 0.005):
        for choice in gentlest[:3]:
            values = model.values
            step = length / np.abs(tangents[:, choice]).max(initial=1)
            values[free[choice]] += step
            values[followers] += step * tangents[:, choice]
            for _ in range(25):
                if not _valid(model.with_values(values)):
                    break
                logs, scores = measure(values)
                if np.abs(logs - target).max() < EQUAL / 1000:
                    yield model.with_values(values)
                    break
                values[followers] += np.linalg.lstsq(
                    scores[:, followers], target - logs, rcond=None
                )[0]


def swappable(design: Design) -> list[tuple[int, int]]:
    """Pairs of skills that could exchange names with no change that Q would notice."""
    needs, pairs = design.needs, []
    implied = design.follows("dina")[:, None] & design.dense & ~design.sparse
    for a, b in combinations(range(len(design.dag)), 2):
        differ = needs[:, a] != needs[:, b]
        if implied[differ][:, [a, b]].all():
            exchanged = needs[differ]
            exchanged[:, [a, b]] = exchanged[:, [b, a]]
            if np.array_equal(sparse_rows(exchanged, design.dag.reach), design.sparse[differ]):
                pairs.append((a, b))
    return pairs


def swapped(model: Parameters, a: int, b: int) -> Parameters:
    """The same model with two skills' names exchanged everywhere but in Q."""
    measurement, dag = model.measurement, model.structure.dag
    order = np.arange(len(dag))
    order[[a, b]] = b, a
    items = []
    own_values = measurement.split(model.item_values)
    for rule, own, skills in zip(measurement.rules, own_values, measurement.skills, strict=True):
        if isinstance(rule, GateRule) or a not in skills or b not in skills:
            items.append(own)
            continue
        local = np.array([skills.tolist().index(k) for k in order[skills]])
        cells = isinstance(rule, TableRule)
        items.append(
            own[local_code(local_patterns(len(skills))[:, local]) if cells else [0, *local + 1]]
        )
    graph = Conjunctive(Dag(dag.labels, dag.edges[np.ix_(order, order)]))
    return Parameters(graph, model.structure_values[order], measurement, np.concatenate(items))


def plain_flaws(design: Design, model: Parameters) -> Iterator[tuple[str, Parameters]]:
    """Flaws that can be read off Q, at any size: each in words, with the second model."""
    labels, t = design.dag.labels, model.structure_values

    def scaled(factors: dict[Any, float]) -> Parameters:
        return replace(model, structure_values=t * [factors.get(k, 1) for k in range(len(t))])

    for k in np.flatnonzero(~design.dense.any(axis=0)):
        yield f"No item measures {labels[k]!r}.", scaled({k: 0.8})
    only_dina = design.dense[~design.follows("dina")].sum(axis=0) == 0
    for a, b, *_ in equal_columns(design.dense, only_dina):
        words = f"Every item needs both {labels[a]!r} and {labels[b]!r} or neither"
        yield (
            f"{words}, so only the product of their t is fixed.",
            scaled({a: t[b] ** 0.5, b: t[b] ** -0.5}),
        )
    for k in np.flatnonzero(only_dina & (design.dense.sum(axis=0) == 1)):
        j, factor = design.dense[:, k].argmax(), t[k] ** -0.5
        if isinstance(design.measurement.rules[j], GateRule):
            at, values = design.measurement.offsets[j], model.item_values.copy()
            values[at + 1] = values[at] + (values[at + 1] - values[at]) / factor
            words = f"Only item {design.measurement.items[j]!r} shows {labels[k]!r}"
            yield (
                f"{words}, so its slip trades off against t.",
                replace(scaled({k: factor}), item_values=values),
            )

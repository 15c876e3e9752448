"""Random models of a design, and response vectors on which to compare models."""

from dataclasses import dataclass, replace

import numpy as np

from identifiability.design import Design
from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Floats
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import AndOrModel, SaturatedModel, local_patterns
from lcbn_graph.model.parameters import Parameters


@dataclass(frozen=True)
class Ranges:
    """The intervals from which a model's values are drawn."""

    t: tuple[float, float]
    guess: tuple[float, float]
    slip: tuple[float, float]
    weight: tuple[float, float]
    """Of each skill within an item, before the weights are scaled to sum to 1."""
    interaction: float
    """The share of a G-DINA item's rise that is random, rather than additive."""


ORDINARY = Ranges((0.45, 0.75), (0.12, 0.22), (0.1, 0.2), (1, 2), 0.3)
"""Far from every bound, so that a second model has room beside it."""
WIDE = Ranges((0.15, 0.9), (0.03, 0.4), (0.03, 0.4), (0.1, 1), 0.8)
"""Most of what a real test could have."""

OFF_NEUTRAL = 0.75, 1.0
"""Any other network has its neutral values, each times a number from this range."""
FULL_DEPTH = 3
"""Under more prerequisites than this, t is raised so that the last skills still occur."""
ABLE_POWER = 0.3
"""t to this power draws able students, whose answers show the late skills."""


def random_values(
    design: Design, ranges: Ranges, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The t and the item values of `count` strictly monotone models, one a row."""
    measurement = design.measurement
    items = []
    lows = rng.uniform(*ranges.guess, (len(design.needs), count, 1))
    highs = 1 - rng.uniform(*ranges.slip, lows.shape)
    for rule, item_skills, low, high in zip(
        measurement.item_models, measurement.skills, lows, highs, strict=True
    ):
        if isinstance(rule, AndOrModel):
            items += [low, high]
            continue
        weights = rng.uniform(*ranges.weight, (count, len(item_skills)))
        weights /= weights.sum(axis=1, keepdims=True)
        if isinstance(rule, SaturatedModel):
            additive = weights @ local_patterns(len(item_skills)).T
            steps = np.sort(rng.random(additive.shape))
            steps[:, 0] = 0
            steps[:, -1] = 1
            random = np.take_along_axis(steps, additive.argsort().argsort(), axis=1)
            items.append(low + (high - low) * (additive + ranges.interaction * (random - additive)))
        else:
            start = rule.link.forward(low)
            end = rule.link.forward(high)
            items += [start, (end - start) * weights]
    depth = max(design.dag.reach.sum(axis=0).max(), FULL_DEPTH)
    t = rng.uniform(*ranges.t, (count, len(design.dag))) ** (FULL_DEPTH / depth)
    return t, np.hstack(items)


def generic_model(
    design: Design, rng: np.random.Generator, ranges: Ranges = ORDINARY
) -> Parameters:
    """A strictly monotone model with no special relation among its values."""
    t, items = random_values(design, ranges, 1, rng)
    if design.is_conjunctive:
        return Parameters(Conjunctive(design.dag), t[0], design.measurement, items[0])
    values = design.structure.start()
    values = values * rng.uniform(*OFF_NEUTRAL, len(values))
    return Parameters(design.structure, values, design.measurement, items[0])


def response_vectors(
    design: Design, model: Parameters, count: int, rng: np.random.Generator
) -> Codes:
    """For each booklet all response vectors, or if they are over `count`, a varied sample."""
    found = []
    sample = None
    for mask in design.masks:
        if 2 ** int(mask.sum()) <= count:
            answers = local_patterns(int(mask.sum())).astype(np.int8)
        else:
            if sample is None:
                able = replace(model, structure_values=model.structure_values**ABLE_POWER)
                draws = [source.sample(count // 3 + 1, rng)[1] for source in (model, able)]
                sample = np.vstack([*draws, rng.integers(2, size=draws[0].shape, dtype=np.int8)])
            answers = sample[:, mask]
        found.append(np.full((len(answers), len(mask)), MISSING, dtype=np.int8))
        found[-1][:, mask] = answers
    return np.vstack(found)

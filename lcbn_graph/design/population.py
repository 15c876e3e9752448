"""The students whom a model describes, as a list of patterns with their shares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.sample import evenly_drawn
from lcbn_graph.model.ability import quadrature_of
from lcbn_graph.model.gates import as_network
from lcbn_graph.model.parameters import Parameters

MOST_LISTED = 2**12
"""A network with more patterns is represented by a draw of students."""
DRAWN = 20_000


@dataclass(frozen=True, eq=False)
class Population:
    """Each row is a pattern at one node of ability. A pattern may have many rows."""

    patterns: Bools
    nodes: Ints
    shares: Floats

    @classmethod
    def of(cls, params: Parameters, rng: np.random.Generator) -> Population:
        """Exact where the patterns are few, and drawn where they are many."""
        structure = params.structure
        nodes, weights = quadrature_of(params.ability)
        if not structure.by_skill or structure.has_few_patterns(MOST_LISTED):
            joint = params.joint_proportions if params.ability else params.proportions[:, None]
            pattern, node = np.indices(joint.shape).reshape(2, -1)
            return cls(structure.patterns[pattern], node, joint.ravel())
        node = evenly_drawn(weights, DRAWN, rng)
        shifts = None
        if params.ability:
            shifts = np.outer(nodes[node], params.ability.skill_slopes)
        patterns = as_network(structure).sample(params.structure_values, DRAWN, rng, shifts)
        return cls(patterns, node, np.full(DRAWN, 1 / DRAWN))

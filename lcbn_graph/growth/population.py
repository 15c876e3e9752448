"""What a growth model says of all students together: rates, gains, learning and loss."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats
from lcbn_graph.growth.estimation import process_of
from lcbn_graph.model.parameters import Parameters

QUANTITIES = ("rate", "gain", "learned", "lost")
"""The rate of mastery; its rise since the first occasion; and, since the occasion before, the
share who learned the skill among those who could, and who lost it among those who could."""
NOBODY = 1e-12
"""A share of all students too small to take a further share of."""


class Figures(NamedTuple):
    """A row for each of `QUANTITIES` on each occasion that has it, and a column a skill."""

    values: Floats
    bases: Floats
    """The share of all students of whom the value is a share; 0 for a gain, which is no share."""


def figures(params: Parameters, group: int = 0) -> Figures:
    """One group's figures, averaged over any ability."""
    process = process_of(params)
    chain = process.chain(params.structure_values, params.ability, group)
    joint = chain.start.reshape(-1, *map(len, process.parts))
    axes = set(range(1, joint.ndim))
    # At a given ability no part's transition depends on another part.
    shares = [joint.sum(axis=tuple(axes - {axis})) for axis in sorted(axes)]
    rates = np.empty((process.n_occasions, len(process.dag)))
    counts = np.empty((4, process.n_occasions - 1, len(process.dag)))
    for occasion in range(process.n_occasions):
        if occasion:
            matrices = chain.transitions[occasion - 1]
            flows = [s[:, :, None] * matrix for s, matrix in zip(shares, matrices, strict=True)]
            counts[:, occasion - 1] = process.tally_transition(flows).sum(axis=2)
            shares = [flow.sum(axis=1) for flow in flows]
        for part, by_node in zip(process.parts, shares, strict=True):
            rates[occasion, part.skills] = by_node.sum(axis=0) @ part.has
    changed, could = (counts[k::2].reshape(-1, len(process.dag)) for k in (0, 1))
    changes = np.divide(changed, could, out=np.full(could.shape, np.nan), where=could > NOBODY)
    return Figures(
        np.vstack([rates, rates[1:] - rates[0], changes]),
        np.vstack([np.ones_like(rates), np.zeros_like(rates[1:]), could]),
    )


def figure_rows(n_occasions: int) -> tuple[np.ndarray, np.ndarray]:
    """The quantity of each row of `Figures`, and the position of its occasion."""
    later = np.arange(1, n_occasions)
    quantities = np.repeat(QUANTITIES, [n_occasions, *[n_occasions - 1] * 3])
    return quantities, np.concatenate([[0], *[later] * 4]).astype(np.intp)


def figure_index(occasions: pd.Index, skills: pd.Index) -> pd.MultiIndex:
    """Label flattened `Figures`."""
    quantities, at = figure_rows(len(occasions))
    kind, names = pd.Index(quantities).factorize()
    codes = kind.repeat(len(skills)), at.repeat(len(skills)), np.tile(range(len(skills)), len(at))
    return pd.MultiIndex([names, occasions, skills], codes, names=["quantity", "occasion", "skill"])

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


def figures(params: Parameters, group: int = 0, variants: Floats | None = None) -> Figures:
    """One group's figures, averaged over any ability. With `variants`, which are rows of other
    values for the process, they have a third axis with the figures of each."""
    process = process_of(params)
    values = params.structure_values[None] if variants is None else variants
    chain = process.chain(values, params.ability, group)
    joint = chain.start.reshape(-1, *map(len, process.parts))
    axes = set(range(1, joint.ndim))
    # At a given ability no part's transition depends on another part.
    shares = [joint.sum(axis=tuple(axes - {axis})) for axis in sorted(axes)]
    rates = np.empty((process.n_occasions, len(process.dag), len(values)))
    counts = np.empty((4, process.n_occasions - 1, *rates.shape[1:]))

    def over_ability(by_node: Floats) -> Floats:
        return by_node.reshape(*by_node.shape[:-1], len(values), -1).sum(axis=-1)

    for occasion in range(process.n_occasions):
        if occasion:
            matrices = chain.transitions[occasion - 1]
            flows = [s[:, :, None] * matrix for s, matrix in zip(shares, matrices, strict=True)]
            counts[:, occasion - 1] = over_ability(process.tally_transition(flows))
            shares = [flow.sum(axis=1) for flow in flows]
        for part, by_node in zip(process.parts, shares, strict=True):
            rates[occasion, part.skills] = over_ability((by_node @ part.has).T)
    changed, could = (counts[k::2].reshape(-1, *rates.shape[1:]) for k in (0, 1))
    changes = np.divide(changed, could, out=np.full(could.shape, np.nan), where=could > NOBODY)
    found = (
        np.vstack([rates, rates[1:] - rates[0], changes]),
        np.vstack([np.ones_like(rates), np.zeros_like(rates[1:]), could]),
    )
    return Figures(*(part[..., 0] if variants is None else part for part in found))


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

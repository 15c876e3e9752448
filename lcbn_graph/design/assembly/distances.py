"""How well each item tells two patterns apart, by the Bhattacharyya distance of its scores.

The distances of a form's items add up, so a swap of two items is quick to judge.
"""

from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.design.bank import Bank, score_probabilities
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.scale import inside

PROBIT_SCALE = np.pi / 8
"""A normal term of variance v in log odds flattens them by about the root of 1 + v times this."""
NEGLIGIBLE = 1e-9


class Pairs(NamedTuple):
    """Rows of two patterns that a student of some ability might be taken to have."""

    first: Bools
    second: Bools
    abilities: Floats


def item_distances(bank: Bank, pairs: Pairs) -> Any:
    """Items by pairs, as a sparse matrix. Ability that acts on an item counts as its noise.

    The distance is −log Σ_score √(P(score | first) P(score | second)).
    """
    from scipy.sparse import csr_array

    params = bank.params
    measurement = bank.params.measurement
    values = measurement.split(params.item_values)
    slopes = params.item_slopes
    first = pairs.first.T.copy()
    second = pairs.second.T.copy()
    differ = first != second
    columns = []
    distances = []
    for rows, needs in zip(bank.rows, bank.needs, strict=True):
        at = np.flatnonzero(differ[needs].any(axis=0))
        passes = np.empty((len(rows), 2, len(at)))
        for step, j in enumerate(rows):
            for side, patterns in enumerate((first, second)):
                local = patterns[measurement.skills[j]][:, at].T
                passes[step, side] = measurement.item_models[j].probabilities(values[j], local)
        passes = inside(passes)
        if slopes is not None:
            slope = slopes[rows, None, None]
            log_odds = LOGIT.forward(passes) + slope * pairs.abilities[at]
            passes = LOGIT.inverse(log_odds / np.sqrt(1 + PROBIT_SCALE * slope**2))
        distance = -np.log(np.sqrt(score_probabilities(passes).prod(axis=1)).sum(axis=0))
        columns.append(at[distance > NEGLIGIBLE])
        distances.append(distance[distance > NEGLIGIBLE])
    starts = np.cumsum([0, *map(len, columns)])
    shape = len(bank.items), len(pairs.first)
    return csr_array((np.concatenate(distances), np.concatenate(columns), starts), shape)

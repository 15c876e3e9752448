"""The paper's Algorithm 3: latent classes, Gamma from their probabilities, skills from Gamma.

Classes are added by splitting and counted by BIC, in place of the paper's two penalties.
"""

from collections.abc import Iterator
from math import log

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.sample import Sample
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.model.item_models import local_patterns
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.search.two_step import LatentClasses

CLASS_BITS = 4
"""A class is a pattern of this many stand-in skills, all of which every G-DINA item needs."""
SPLITS = 4
"""The fewest random splits that are tried for each new class."""
TRIAL_RULE = StoppingRule(0.1, 13)
CLASS_RULE = StoppingRule(0.1, 100)
"""Four cycles show which split takes off; the best is then fitted further."""
NUDGE = (0.3, 0.6)
WIDEST_NUDGE = 0.9
"""A split moves each item's log odds by a normal draw. Its mean favours a higher and a lower half,
and its bound keeps probabilities in range."""
SPLIT_MARGIN = 0.03
"""Probabilities leave the bounds before a split, or the two halves could not part."""
OVERSHOOT = 2
"""Classes are added until this many in a row have not improved BIC, which undercounts them."""


def latent_classes(sample: Sample, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Yield class shares and items-by-classes probabilities, for ever more classes."""
    rng = np.random.default_rng(seed)
    n_items = sample.codes.shape[1]
    codes = local_patterns(CLASS_BITS)
    free = Measurement(pd.DataFrame(np.ones((n_items, CLASS_BITS), dtype=bool)), "gdina")
    fitter = EMFitter(sample, free, single_precision=True)
    blank = Dag.empty(range(CLASS_BITS))

    def fit(shares: Floats, table: Floats, rule: StoppingRule) -> Estimate:
        return fitter.fit(
            LatentClasses(blank, codes[: len(shares)]), shares, table.ravel(), rule=rule
        )

    def split(parent: Estimate, which: int) -> Estimate:
        shares = parent.params.structure_values
        table = parent.params.item_values.reshape(n_items, -1)
        shares = np.append(shares, shares[which] / 2)
        table = np.clip(table, SPLIT_MARGIN, 1 - SPLIT_MARGIN)
        shares[which] /= 2
        nudge = (
            np.clip(rng.normal(*NUDGE, n_items), -WIDEST_NUDGE, WIDEST_NUDGE)
            * table[:, which]
            * (1 - table[:, which])
        )
        table[:, len(shares) - 1] = table[:, which] + nudge
        table[:, which] -= nudge
        return fit(shares, table, TRIAL_RULE)

    current = fit(np.ones(1), np.full((n_items, len(codes)), 0.5), StoppingRule(max_iter=2))
    best = -np.inf
    vain = 0
    for size in range(2, len(codes) + 1):
        largest = np.argsort(-current.params.structure_values.round(6), kind="stable")
        trial = max(
            (split(current, c) for c in np.resize(largest, max(SPLITS, size - 1)).tolist()),
            key=lambda e: e.log_likelihood,
        )
        current = fit(trial.params.structure_values, trial.params.item_values, CLASS_RULE)
        yield (
            current.params.structure_values,
            current.params.item_values.reshape(n_items, -1)[:, :size],
        )
        score = current.log_likelihood - size * (n_items + 1) * log(sample.size) / 2
        best, vain = max(best, score), 0 if score > best else vain + 1
        if vain == OVERSHOOT:
            return


def read_gamma(shares: Floats, theta: Floats) -> Bools:
    """Items by classes: the upper of the two levels into which an item's classes fall best."""
    order = np.argsort(theta, axis=1, kind="stable")
    ranked = np.take_along_axis(theta, order, axis=1)
    mass = shares[order]
    below = mass.cumsum(axis=1)[:, :-1]
    total = (mass * ranked).cumsum(axis=1)
    between = (total[:, :-1] - below * total[:, -1:]) ** 2 / np.maximum(below * (1 - below), 1e-12)
    return np.argsort(order, axis=1) > between.argmax(axis=1)[:, None]


def read_skills(gamma: Bools, most: int) -> Bools:
    """Items by skills, densified, with at most `most` skills.

    The classes that can do an item are those that have all its skills. So the skills are the
    rows of Gamma that are not the intersection of the larger rows. Rare rows are taken as noise.
    """
    rows, counts = np.unique(gamma, axis=0, return_counts=True)
    common = np.argsort(-counts, kind="stable")[: max(np.sum(counts > 1), 1)]
    rows = rows[common]
    larger = ~compose(rows, ~rows.T) & ~np.eye(len(rows), dtype=bool)
    skills = rows[(~compose(larger, ~rows) != rows).any(axis=1)][:most]
    return ~compose(gamma, ~(skills if len(skills) else rows[:1]).T)

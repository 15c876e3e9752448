"""Candidate patterns for tests with too many skills to list all of them."""

import numpy as np

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.model.scale import inside

MOST_CANDIDATES = 1024
"""A path over this many patterns takes seconds."""
SWEEPS = 3
"""Passes over the skills, after which a student's pattern seldom changes."""


def _best_patterns(fitter: EMFitter, item_values: Floats, mastered: bool) -> Bools:
    """Improve each student's pattern one skill at a time, from all skills or from none."""
    measurement, codes = fitter.measurement, fitter.sample.codes
    by_item = measurement.split(item_values)
    patterns = np.full((len(codes), len(measurement.attributes)), mastered)

    def fit_of(k: int, state: bool) -> Floats:
        patterns[:, k] = state
        total = np.zeros(len(codes))
        for j in np.flatnonzero(measurement.needs[:, k]):
            local = patterns[:, measurement.skills[j]]
            prob = inside(measurement.item_models[j].probabilities(by_item[j], local))
            total += (codes[:, j] != MISSING) * np.log(np.where(codes[:, j], prob, 1 - prob))
        return total

    for _ in range(SWEEPS):
        for k in range(patterns.shape[1]):
            gain = fit_of(k, True) - fit_of(k, False)
            patterns[:, k] = np.where(np.abs(gain) < 1e-9, mastered, gain > 0)
    return patterns


def screen_patterns(fitter: EMFitter, item_values: Floats) -> Bools:
    """Return the patterns that most often suit a student best, with the empty and the full one."""
    found = [_best_patterns(fitter, item_values, mastered) for mastered in (True, False)]
    ends = np.repeat([[False], [True]], found[0].shape[1], axis=1)
    weights = np.concatenate([fitter.sample.weights] * 2 + [np.full(2, 2 * fitter.sample.size)])
    patterns, kind = np.unique(np.vstack([*found, ends]), axis=0, return_inverse=True)
    votes = np.bincount(kind.ravel(), weights).round(6)
    return patterns[np.sort(np.argsort(-votes, kind="stable")[:MOST_CANDIDATES])]

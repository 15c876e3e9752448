from itertools import product

import numpy as np
import pytest

from lcbn_graph.em.item_mstep import isotonic

BELOW, ABOVE = np.array([(a, a | b) for a in range(8) for b in (1, 2, 4) if not a & b]).T
UPPER = np.array(
    [s for s in product([0, 1], repeat=8) if (np.take(s, BELOW) <= np.take(s, ABOVE)).all()]
)


def max_min(values, weights):
    """Over the upper sets that hold a cell, the most of the least mean within a lower set."""
    both = UPPER[:, None] * (1 - UPPER)
    means = both @ (weights * values) / np.maximum(both @ weights, 1e-300)
    return [means[holds == 1][:, holds == 0].min(axis=1).max() for holds in UPPER.T]


def test_isotonic_regression_agrees_with_the_max_min_formula():
    rng = np.random.default_rng(0)
    for _ in range(300):
        values, weights = rng.random(8), rng.exponential(10, 8) + 0.1
        found = isotonic(values, weights, BELOW, ABOVE)
        assert np.abs(found - max_min(values, weights)).max() < 1e-5


def test_a_wrong_answer_from_the_fast_solver_is_caught(monkeypatch):
    values, weights = np.array([0.3, 0.1, 0.6, 0.2, 0.4, 0.3, 0.9, 0.6]), np.arange(1.0, 9)
    for forces in (np.zeros(12), np.ones(12)):
        monkeypatch.setattr("scipy.optimize.nnls", lambda *_, f=forces, **__: (f, 0))
        assert isotonic(values, weights, BELOW, ABOVE) == pytest.approx(max_min(values, weights))

"""Weighted isotonic regression on a partial order."""

import numpy as np

from lcbn_graph.data.labels import Floats, Ints

RIDGE = 1e-9
"""Of the largest weight, added to all, so that a cell without answers follows its neighbours."""
STEPS_PER_PAIR = 50
"""The solvers need about three."""
MISS, FALLBACK_TOL = 1e-7, 1e-14
"""A solution that breaks a condition of optimality by more than the first is sought again."""


def isotonic(values: Floats, weights: Floats, below: Ints, above: Ints) -> Floats:
    """The nearest values, by weighted squares, of which none at `below` exceeds that at `above`.

    The dual problem, one force for each pair, is non-negative least squares.
    """
    from scipy.optimize import lsq_linear, nnls

    rises = np.eye(len(values))[:, above] - np.eye(len(values))[:, below]
    root = np.sqrt(weights + RIDGE * (1 + weights.max()))
    system, target = rises / root[:, None], -root * values
    forces, _ = nnls(system, target, maxiter=STEPS_PER_PAIR * len(below))
    gaps = (values + rises @ forces / root**2) @ rises
    # The pairs are linearly dependent, and on such a system nnls now and then misses the optimum.
    if gaps.min() < -MISS or gaps[forces > 0].max(initial=0) > MISS:
        forces = lsq_linear(
            system,
            target,
            (0, np.inf),
            "bvls",
            tol=FALLBACK_TOL,
            max_iter=STEPS_PER_PAIR * len(below),
        ).x
    ordered = values + rises @ forces / root**2
    while (ordered[below] > ordered[above]).any():  # Only by rounding.
        np.maximum.at(ordered, above, ordered[below])
    return ordered

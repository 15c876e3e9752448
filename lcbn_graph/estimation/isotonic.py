"""Weighted isotonic regression on a partial order."""

import numpy as np

from lcbn_graph.data.labels import Floats, Ints


def isotonic(values: Floats, weights: Floats, below: Ints, above: Ints) -> Floats:
    """The nearest values, by weighted squares, of which none at `below` exceeds that at `above`.

    The dual problem, one force for each pair, is non-negative least squares.
    """
    from scipy.optimize import lsq_linear, nnls

    rises = np.eye(len(values))[:, above] - np.eye(len(values))[:, below]
    root = np.sqrt(weights + 1e-9 * (1 + weights.max()))
    system, target = rises / root[:, None], -root * values
    forces, _ = nnls(system, target, maxiter=50 * len(below))
    gaps = (values + rises @ forces / root**2) @ rises
    # The pairs are linearly dependent, and on such a system nnls now and then misses the optimum.
    if gaps.min() < -1e-7 or gaps[forces > 0].max(initial=0) > 1e-7:
        forces = lsq_linear(
            system, target, (0, np.inf), "bvls", tol=1e-14, max_iter=50 * len(below)
        ).x
    ordered = values + rises @ forces / root**2
    while (ordered[below] > ordered[above]).any():  # Only by rounding.
        np.maximum.at(ordered, above, ordered[below])
    return ordered

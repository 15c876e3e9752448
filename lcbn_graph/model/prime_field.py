"""Linear algebra modulo a prime whose squares fit in 64 bits."""

import numpy as np

from lcbn_graph.data.labels import Ints

PRIME = 2**31 - 1


def reduce(values: Ints) -> Ints:
    """The remainders, by a division that NumPy vectorises."""
    return values - values // PRIME * PRIME


def inverse(values: Ints) -> Ints:
    """Invert each entry, by Fermat's little theorem."""
    result, square, power = np.ones_like(values), reduce(values), PRIME - 2
    while power:
        if power & 1:
            result = reduce(result * square)
        square, power = reduce(square * square), power >> 1
    return result


def null_space(matrix: Ints) -> Ints:
    """A basis of the null space, one vector a row.

    Each vector has a 1 at its last entry that is not 0, and the other vectors are 0 there.
    """
    rows = reduce(matrix)
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        live = top + np.flatnonzero(rows[top:, column])
        if len(live):
            rows[[top, live[0]]] = rows[[live[0], top]]
            rows[top] = reduce(rows[top] * pow(int(rows[top, column]), -1, PRIME))
            below = rows[live[1:], column:]
            rows[live[1:], column:] = reduce(below - below[:, :1] * rows[top, column:])
            pivots.append(column)
    free = np.setdiff1d(np.arange(rows.shape[1]), pivots)
    solved = rows[: len(pivots)][:, free]
    for top in reversed(range(len(pivots))):
        solved[:top] = reduce(solved[:top] - rows[:top, [pivots[top]]] * solved[top])
    basis = np.zeros((len(free), rows.shape[1]), dtype=np.intp)
    basis[np.arange(len(free)), free] = 1
    basis[:, pivots] = reduce(-solved.T)
    return basis

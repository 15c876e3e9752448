"""Linear algebra modulo a prime, where nothing is rounded."""

import numpy as np

from lcbn_graph.data.labels import Ints

PRIME = 2**31 - 1
SMALL_ARRAY = 400
"""Below this size one slow operation is quicker than three vectorised ones."""
FEW_ROWS = 64
"""More rows are eliminated half by half, so that matrix products do the work."""


def reduce(values: Ints) -> Ints:
    """The remainders."""
    if values.size < SMALL_ARRAY:
        return values % PRIME
    multiples = values // PRIME
    multiples *= PRIME
    return np.subtract(values, multiples, out=multiples)


def inverse(values: Ints) -> Ints:
    """Invert each entry. The chance of meeting a 0, which stays, is one in `PRIME`."""
    inverses = [value and pow(value, -1, PRIME) for value in reduce(values).ravel().tolist()]
    return np.array(inverses, np.int64).reshape(values.shape)


def powers(base: int, exponents: Ints) -> Ints:
    """The exponents may be negative."""
    return np.array([pow(int(base), n, PRIME) for n in exponents.tolist()], np.int64)


def matrix_product(left: Ints, right: Ints) -> Ints:
    """By halves of 16 bits, whose products floats add up exactly."""
    m = len(left)
    n = right.shape[1]
    rows = np.concatenate([left >> 16, left & 0xFFFF], dtype=float)
    columns = np.concatenate([right >> 16, right & 0xFFFF], axis=1, dtype=float)
    with np.errstate(invalid="ignore"):  # Some BLAS kernels raise that flag for unused lanes.
        parts = (rows @ columns).astype(np.int64)
    middle = reduce(parts[:m, n:] + parts[m:, :n])
    return reduce(2 * parts[:m, :n] + (middle << 16) + parts[m:, n:])  # 2³² leaves 2.


def echelon(matrix: Ints) -> tuple[Ints, Ints]:
    """The rows of the reduced echelon form that are not 0, and the column of each one's pivot."""
    rows = reduce(matrix)
    rows = rows[rows.any(axis=1)]
    if len(rows) > FEW_ROWS:
        upper, pivots = echelon(rows[: len(rows) // 2])
        rest = rows[len(rows) // 2 :]
        lower, more = echelon(rest - matrix_product(rest[:, pivots], upper))
        upper = reduce(upper - matrix_product(upper[:, more], lower))
        return np.vstack([upper, lower]), np.append(pivots, more)
    kept = []
    found = []
    for i in range(len(rows)):
        if len(filled := rows[i].nonzero()[0]):
            column = filled[0]
            row = rows[i, column:] * pow(int(rows[i, column]), -1, PRIME) % PRIME
            rows[:, column:] = reduce(rows[:, column:] - rows[:, column, None] * row)
            rows[i, column:] = row
            kept.append(i)
            found.append(column)
    return rows[kept], np.array(found, np.intp)


def null_space(matrix: Ints) -> Ints:
    """A basis of the null space, one vector a row.

    Each vector has a 1 at its last entry that is not 0, and the other vectors are 0 there.
    """
    return null_space_of(*echelon(matrix))


def null_space_of(rows: Ints, pivots: Ints) -> Ints:
    """The same from the `echelon` form."""
    free = np.delete(np.arange(rows.shape[1]), pivots)
    basis = np.zeros((len(free), rows.shape[1]), dtype=np.int64)
    basis[np.arange(len(free)), free] = 1
    basis[:, pivots] = reduce(-rows[:, free].T)
    return basis

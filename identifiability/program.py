"""A small front to SciPy's mixed-integer solver, for programs in 0/1 variables."""

from math import prod
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from lcbn_graph.data.labels import Bools, Ints

RELATIVE_GAP = 0.1
"""How far from its best the objective may end. It only breaks ties, so near enough will do."""
_INFEASIBLE = 2


class BinaryProgram:
    """Variables are numbers; a constraint bounds a sum of some less a sum of others."""

    def __init__(self) -> None:
        self.size = 0
        self.rows: list[tuple[Ints, Ints, float, float]] = []

    def variables(self, *shape: int) -> Ints:
        """Make an array of new variables."""
        self.size += prod(shape)
        return np.arange(self.size - prod(shape), self.size).reshape(shape)

    def require(
        self, plus: Any, minus: Any = (), least: float = -np.inf, most: float = np.inf
    ) -> None:
        """Add ``least <= sum(plus) - sum(minus) <= most``."""
        added, taken = (np.asarray(side, dtype=np.intp).ravel() for side in (plus, minus))
        self.rows.append((added, taken, least, most))

    def either(self, result: Any, options: Ints) -> None:
        """Make `result` 1 exactly when one of `options` is."""
        self.require(options, result, least=0)
        self.require(options, np.repeat(result, len(options)), most=0)

    def solve(self, time_limit: float, fewest: Any = ()) -> tuple[Bools | None, bool]:
        """Return a solution or None, and whether that answer is certain.

        Among solutions, those with few of the variables `fewest` set are preferred.
        """
        if time_limit <= 0:
            return None, False
        plus, minus, least, most = zip(*self.rows, strict=True)
        sides = [*plus, *minus]
        sizes = [len(side) for side in sides]
        row = np.repeat(np.tile(np.arange(len(plus)), 2), sizes)
        sign = np.repeat(np.repeat([1.0, -1.0], len(plus)), sizes)
        matrix = csr_array((sign, (row, np.concatenate(sides))), shape=(len(plus), self.size))
        result = milp(
            np.isin(np.arange(self.size), fewest).astype(float),
            constraints=LinearConstraint(matrix, least, most),
            integrality=np.ones(self.size),
            bounds=Bounds(0, 1),
            options={"time_limit": time_limit, "mip_rel_gap": RELATIVE_GAP},
        )
        if result.x is not None:
            return result.x > 0.5, True
        return None, result.status == _INFEASIBLE

"""The exact rank of the Jacobian, without the 2^J table of response probabilities.

``F(z) = sum over patterns of p * prod_j (z_j + theta_j)`` determines the response distribution.
Its gradient is taken at random parameters and random z in a prime field. Full rank proves
generic local identifiability; a deficit refutes it, up to the Schwartz-Zippel probability.
"""

from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import Bools, Ints, Label
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.item_models import IDENTITY, LOG, CellModel, ItemModel
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters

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


SPARE_POINTS = 4
"""Evaluation points beyond the number of parameters, against an unlucky one."""
MOST_PRODUCTS = 4 * 10**8
"""Evaluation points times patterns times items: a few seconds."""
MOST_PARAMETERS = 1200
"""Elimination takes the cube of this: a few seconds."""
CHUNK_CELLS = 2**17
"""Points times patterns in one pass, so that the arrays stay in the cache."""


@dataclass(frozen=True)
class RankTest:
    """The rank of the response distribution's Jacobian, over a prime field.

    Attributes
    ----------
    n_parameters
        The number of free parameters, which is the full rank.
    rank
        None if the test was out of reach.
    unidentified
        The parameters, as (parameter, name), that can move without moving the distribution.
    note
        The outcome in a sentence.
    """

    n_parameters: int
    rank: int | None
    unidentified: list[tuple[str, Label]]
    note: str

    @property
    def full(self) -> bool:
        """Whether the test ran and found full rank."""
        return self.rank == self.n_parameters


@dataclass(frozen=True, eq=False)
class _Item:
    """An item at random values: each pattern's cell; the cells' probabilities and gradient."""

    cell: Ints
    theta: Ints
    values: Ints
    design: Ints | None = None
    slope: Ints | None = None

    def by_value(self, by_cell: Ints) -> Ints:
        """Turn a gradient by the cells' probabilities into one by the item's values."""
        if self.design is None or self.slope is None:
            return by_cell
        return reduce(by_cell * self.slope) @ self.design


def _random_item(rule: ItemModel, local: Bools, rng: np.random.Generator) -> _Item:
    if isinstance(rule, CellModel):
        used, cell = np.unique(rule.cell(local), return_inverse=True)
        theta = rng.integers(2, PRIME, len(used))
        return _Item(cell, theta, theta)
    cells, cell = np.unique(local, axis=0, return_inverse=True)
    design = np.column_stack([np.ones(len(cells), dtype=np.intp), cells])
    values = rng.integers(2, PRIME, size=(design.shape[1],))
    if rule.link == IDENTITY:
        theta, slope = reduce(design @ values), np.ones(len(cells), dtype=np.intp)
    else:  # The values stand for the exponentials of the effects.
        theta = slope = _product(np.where(design, values, 1))
        if rule.link != LOG:
            theta = reduce(theta * inverse(theta + 1))
            slope = reduce(theta * (1 - theta))
    return _Item(cell.ravel(), theta, values, design, slope)


def _product(factors: Ints) -> Ints:
    """Multiply along each row."""
    total = np.ones(len(factors), dtype=np.intp)
    for column in factors.T:
        total = reduce(total * column)
    return total


def masked_sums(weights: Ints, members: Bools) -> Ints:
    """Add up `weights` over each column of `members`. Below 2^53, floats are exact."""
    return reduce((weights.astype(float) @ members).astype(np.intp))


class Jacobian:
    """The Jacobian of one design, at a new random point on each call.

    Each of the `masks` marks items that some students see together. The gates have no leaks.
    """

    def __init__(self, measurement: Measurement, structure: Gated, masks: list[Bools]) -> None:
        self.structure = structure
        self.masks = masks
        t = np.full(len(structure.dag), 0.5)
        self.params = Parameters(
            self.structure, t, measurement, measurement.from_extremes(0.2, 0.8)
        )
        self.sizes = np.bincount(measurement.owner[self.params.reached])

    def _points(self, mask: Bools) -> int:
        return len(self.structure.dag) + int(self.sizes[mask].sum()) + SPARE_POINTS

    def out_of_reach(self, effort: float) -> str | None:
        """Say which limit the design passes, if any, with `effort` times the usual work."""
        if self.params.n_parameters > (most := int(effort ** (1 / 3) * MOST_PARAMETERS)):
            return f"the design has over {most:,} parameters"
        work = sum(self._points(mask) * int(mask.sum()) for mask in self.masks)
        widest = max(len(self.params.item_values), len(self.structure.dag))
        limit = min(int(effort * MOST_PRODUCTS) // work, pattern_limit(widest))
        try:
            self.structure.patterns = self.structure.list_patterns(limit)
        except LimitError:
            return f"the hierarchy has over {limit:,} patterns, the most for a test of this size"
        return None

    def random_point(self, rng: np.random.Generator) -> tuple[Ints, list[_Item], Ints, Bools]:
        """Random t and items; then by pattern, its share and the open gates that it failed."""
        measurement = self.params.measurement
        patterns, t = self.structure.patterns, rng.integers(2, PRIME, len(self.structure.dag))
        items = [
            _random_item(rule, patterns[:, skills], rng)
            for rule, skills in zip(measurement.item_models, measurement.skills, strict=True)
        ]
        failed = self.structure.open_gates() & ~patterns
        shares = _product(np.where(patterns, t, np.where(failed, reduce(1 - t), 1)))
        return t, items, shares, failed

    def null_space(self, seed: int) -> tuple[Ints, Ints]:
        """Return random parameters, laid out as `params.values`, and the null space there."""
        rng, patterns = np.random.default_rng(seed), self.structure.patterns
        t, items, shares, failed = self.random_point(rng)
        if_mastered, if_failed = inverse(t), inverse(t - 1)
        starts = len(t) + np.cumsum([0, *self.sizes])
        blocks = []
        for mask in self.masks:
            n_points, shown = self._points(mask), np.flatnonzero(mask)
            factors = {
                j: reduce(rng.integers(PRIME, size=(n_points, 1)) + items[j].theta) for j in shown
            }
            block = np.zeros((n_points, starts[-1]), dtype=np.intp)
            sums = {j: np.zeros_like(factors[j]) for j in shown}
            step = max(CHUNK_CELLS // n_points, 1)
            for at in (slice(start, start + step) for start in range(0, len(patterns), step)):
                terms = np.tile(shares[at], (n_points, 1))
                for j in shown:
                    terms = reduce(terms * factors[j].take(items[j].cell[at], axis=1))
                block[:, : len(t)] += reduce(masked_sums(terms, patterns[at]) * if_mastered)
                block[:, : len(t)] += reduce(masked_sums(terms, failed[at]) * if_failed)
                cells = [items[j].cell[at, None] == np.arange(len(items[j].theta)) for j in shown]
                if cells:
                    totals = masked_sums(terms, np.hstack(cells))
                    ends = np.cumsum([members.shape[1] for members in cells])[:-1]
                    for j, total in zip(shown, np.hsplit(totals, ends), strict=True):
                        sums[j] += total
            for j in shown:
                by_cell = reduce(reduce(sums[j]) * inverse(factors[j]))
                block[:, starts[j] : starts[j + 1]] = items[j].by_value(by_cell)
            blocks.append(block)
        return np.concatenate([t, *(item.values for item in items)]), null_space(np.vstack(blocks))


def rank_test(jacobian: Jacobian, seed: int, effort: float) -> tuple[RankTest, Ints]:
    """Run the test. Also return the null space, which is empty if the test was out of reach."""
    size = jacobian.params.n_parameters
    if limit := jacobian.out_of_reach(effort):
        note = f"The rank test was out of reach: {limit}."
        return RankTest(size, None, [], note), np.empty((0, size), dtype=np.intp)
    _, basis = jacobian.null_space(seed)
    if len(basis):  # Bad luck can only lower the rank, so look at a second point.
        basis = min(basis, jacobian.null_space(seed + 1)[1], key=len)
    names = jacobian.params.names()
    unidentified = [names[i] for i in np.flatnonzero(basis.any(axis=0))]
    note = f"The Jacobian has rank {size - len(basis)} of {size}."
    return RankTest(size, size - len(basis), unidentified, note), basis

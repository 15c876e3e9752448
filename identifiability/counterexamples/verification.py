"""Verifying a witness: that a model is valid, and that two have one response distribution."""

from itertools import cycle, islice

import numpy as np

from identifiability.counterexamples.sampling import response_vectors
from identifiability.design import Design
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import compose
from lcbn_graph.graph.qmatrix import dense_rows
from lcbn_graph.model.item_models import CellModel, local_patterns
from lcbn_graph.model.parameters import Parameters

EQUAL = 1e-9
"""The largest gap in log probability that counts as none: well above rounding."""
MARGIN = 1e-3
"""How far a valid model keeps from 0, 1 and a useless skill. At a bound, models imitate others."""
VECTORS = 2**12
"""Response vectors compared in each booklet: all of them, for up to 12 items."""
MOST_PRODUCTS = 2 * 10**9
"""Vectors times items times patterns, for comparing whole vectors: about a second."""
MOST_CELLS = 2**22
"""Vectors times items, for the same."""
MARGINAL_SETS = 40
"""Sets of items whose joint distribution is compared, where whole vectors are too costly."""
MOST_CONJUNCTIONS = 10
"""Conjunctions of skills that one such set may depend on. All their 2^n states are listed."""


def is_valid(model: Parameters, strict: bool = True) -> bool:
    """Whether every probability lies well inside its range, and no skill lowers one.

    If `strict`, an item is also at its highest only where Gamma is 1, as the paper assumes.
    """
    measurement = model.measurement
    probs = [model.structure_values]
    values = measurement.split(model.item_values)
    reached = np.split(model.reached, measurement.offsets[1:-1])
    for rule, item_values, used in zip(measurement.item_models, values, reached, strict=True):
        if isinstance(rule, CellModel):
            cells = np.flatnonzero(used)
            above = cells[:, None] | 1 << np.arange(len(item_values).bit_length() - 1)
            rises = (item_values[above] - item_values[cells, None])[used[above]]
            last = item_values[-1] - item_values[cells[:-1]]
            probs.append(item_values[cells])
        else:
            rises = last = item_values[1:]
            probs.append(rule.link.inverse(np.array([item_values[0], item_values.sum()])))
        if rises.min() < -EQUAL or (last.min() if strict else last.max()) < MARGIN:
            return False
    every = np.concatenate(probs)
    return bool(every.min() > MARGIN and every.max() < 1 - MARGIN)


def _marginal(design: Design, model: Parameters, items: list[int]) -> Floats:
    """The joint distribution of a few items, exactly, under a hierarchy of any size.

    A set of conjunctions all hold with the product of t over their skills and prerequisites.
    Inclusion and exclusion turns that into the probability of each state of the conjunctions.
    """
    measurement = design.measurement
    dina = design.follows("dina")
    alone = np.eye(len(design.dag), dtype=bool)
    terms = [design.needs[[j]] if dina[j] else alone[measurement.skills[j]] for j in items]
    closed = dense_rows(np.vstack(terms), model.structure.dag.reach)
    states = local_patterns(len(closed))
    shares = np.exp(compose(states, closed) @ np.log(model.structure_values))
    for bit in range(len(closed)):
        halves = shares.reshape(-1, 2, 2**bit)
        halves[:, 0] -= halves[:, 1]
    joint = shares[None]
    ends = np.cumsum([len(item_terms) for item_terms in terms])
    for j, local in zip(items, np.hsplit(states, ends[:-1]), strict=True):
        item_values = model.item_values[measurement.offsets[j] : measurement.offsets[j + 1]]
        local = np.broadcast_to(local, (len(local), len(measurement.skills[j])))
        right = measurement.item_models[j].probabilities(item_values, local)
        joint = np.vstack([joint * (1 - right), joint * right])
    return joint.sum(axis=1)


def _affected(design: Design, first: Parameters, second: Parameters) -> tuple[Bools, Bools]:
    """The items that the change reaches, and those that share a skill with them."""
    orders = first.structure.dag.reach, second.structure.dag.reach
    changed = (first.structure_values != second.structure_values) | np.any(
        orders[0] != orders[1], axis=0
    )
    rows = dense_rows(design.needs, orders[0] | orders[1])
    affected = rows[:, changed].sum(axis=1) > 0
    affected[design.measurement.owner[first.item_values != second.item_values]] = True
    return affected, rows[:, rows[affected].any(axis=0)].sum(axis=1) > 0


def _same_marginals(
    design: Design, first: Parameters, second: Parameters, rng: np.random.Generator
) -> bool:
    """Compare small sets of items, each built around an item that the change reaches."""
    if not design.is_conjunctive:
        return False
    affected, related = _affected(design, first, second)
    sizes = np.where(design.follows("dina"), 1, design.needs.sum(axis=1))
    if np.any(sizes[affected] > MOST_CONJUNCTIONS):
        return False
    for anchor in islice(cycle(rng.permutation(np.flatnonzero(affected))), MARGINAL_SETS):
        booklets = [mask for mask in design.masks if mask[anchor]]
        booklet = booklets[rng.integers(len(booklets))]
        near, far = (
            rng.permutation(np.flatnonzero(booklet & group))[:MOST_CONJUNCTIONS].tolist()
            for group in (affected, related)
        )
        items = list(dict.fromkeys([anchor, *near[: len(near) // 2], *far]))
        items = items[: np.searchsorted(np.cumsum(sizes[items]), MOST_CONJUNCTIONS, "right")]
        one, other = (_marginal(design, model, items) for model in (first, second))
        if not np.allclose(one, other, rtol=EQUAL, atol=EQUAL**2 / MARGIN):
            return False
    return True


def same_distribution(design: Design, first: Parameters, second: Parameters, seed: int) -> bool:
    """Compare the models on every response vector, or on as many as the design's size allows."""
    rng = np.random.default_rng([seed, 1])
    cells = sum(min(2 ** int(mask.sum()), VECTORS) for mask in design.masks) * len(design.needs)
    if cells > MOST_CELLS:
        return _same_marginals(design, first, second, rng)
    try:
        for model in (first, second):
            model.structure.list_patterns(
                min(MOST_PRODUCTS // cells, MOST_CELLS // len(design.dag))
            )
        tables = first.table, second.table
    except LimitError:
        return _same_marginals(design, first, second, rng)
    codes = response_vectors(design, first, VECTORS, rng)
    nothing = nothing_known(len(codes), len(design.dag))
    one, other = (table.log_evidence(codes, nothing) for table in tables)
    return bool(np.abs(one - other).max() < EQUAL)

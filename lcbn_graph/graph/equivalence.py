"""Comparing two designs whose skills may be named and ordered differently."""

from dataclasses import dataclass
from itertools import islice

import networkx as nx
import numpy as np

from lcbn_graph.data.arguments import Table
from lcbn_graph.data.labels import Bools, Label, label_index, label_order, listing, same_as_text
from lcbn_graph.errors import InputError
from lcbn_graph.graph.qmatrix import check_design, dense_rows
from lcbn_graph.graph.rules import refuse_rules

MOST_RELABELLINGS = 5040


@dataclass(frozen=True)
class DesignComparison:
    """Two designs under the matching of skills that suits their Qs best; see `compare_designs`.

    Attributes
    ----------
    mapping
        From the first design's skills to the second's. Surplus skills are left out.
    same_hierarchy, same_q
        Whether the hierarchies agree under that mapping, and whether the Qs do.
    row_agreement
        The share of items whose rows agree.
    """

    mapping: dict[Label, Label]
    same_hierarchy: bool
    same_q: bool
    row_agreement: float

    @property
    def equivalent(self) -> bool:
        """Whether both the hierarchies and the Qs agree."""
        return self.same_hierarchy and self.same_q


def _padded(matrix: Bools, rows: int, columns: int) -> Bools:
    return np.pad(matrix, [(0, rows - len(matrix)), (0, columns - matrix.shape[1])])


def compare_designs(
    first: tuple[Table, nx.DiGraph],
    second: tuple[Table, nx.DiGraph],
    up_to_equivalence: bool = True,
) -> DesignComparison:
    """Compare two designs on the same items, up to relabelling of skills.

    Parameters
    ----------
    first, second
        Each a pair ``(q, hierarchy)``.
    up_to_equivalence
        Whether rows agree if they are equal once densified, which is all that DINA can tell. For
        other measurements pass False, and rows must be equal as written.

    Returns
    -------
    DesignComparison
        The best matching of skills, and what agrees under it.

    Raises
    ------
    InputError
        If a design cannot be used or has alternative routes, or the two have different items.

    Examples
    --------
    >>> chain = nx.DiGraph([(0, 1)])
    >>> compare_designs(([[1, 0], [0, 1]], chain), ([[0, 1], [1, 1]], chain.reverse())).equivalent
    True
    """
    from scipy.optimize import linear_sum_assignment

    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in (first, second)):
        raise InputError("Each design must be a pair (q, hierarchy).")
    frames, dags = zip(
        *(check_design(q, g, unmeasured_ok=True) for q, g in (first, second)), strict=True
    )
    refuse_rules(dags[0].ruled + dags[1].ruled, "A comparison of designs")
    same = same_as_text(frames[1].index, frames[0].index)
    frames[1].index = label_index(same.get(item, item) for item in frames[1].index)
    if unshared := set(frames[0].index) ^ set(frames[1].index):
        raise InputError(
            f"The designs must have the same items, but only one has {listing(unshared)}."
        )
    size = max(map(len, dags))
    rows = []
    orders = []
    names = []
    for frame, dag in zip(frames, dags, strict=True):
        needs = frame.to_numpy(dtype=bool)[label_order(list(frame.index))]
        needs = dense_rows(needs, dag.reach) if up_to_equivalence else needs
        ordered = dag.take(dag.by_label)
        rows.append(_padded(needs[:, dag.by_label], len(needs), size))
        orders.append(_padded(ordered.reach, size, size))
        names.append(ordered.labels)
    cost = (rows[0][:, :, None] != rows[1][:, None, :]).sum(axis=0)
    matcher = nx.isomorphism.DiGraphMatcher(*(nx.DiGraph(order) for order in orders))
    options = [
        [found[k] for k in range(size)]
        for found in islice(matcher.isomorphisms_iter(), MOST_RELABELLINGS)
    ]
    options.append(linear_sum_assignment(cost)[1].tolist())
    match = min(options, key=lambda option: cost[range(size), option].sum())
    agree = (rows[0] == rows[1][:, match]).all(axis=1)
    equal_size = len(dags[0]) == len(dags[1])
    return DesignComparison(
        {a: names[1][k] for a, k in zip(names[0], match, strict=False) if k < len(names[1])},
        equal_size and np.array_equal(orders[0], orders[1][np.ix_(match, match)]),
        equal_size and bool(agree.all()),
        float(agree.mean()),
    )

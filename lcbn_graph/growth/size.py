"""The limits of a growth model, checked before the memory is taken."""

import networkx as nx
import numpy as np

from lcbn_graph.data.labels import Ints
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.patterns import list_patterns

MAX_GROWTH_PATTERNS = 2**14
"""Permissible patterns in all: 14 skills without prerequisites."""
MAX_PART_PATTERNS = 2**11
"""Patterns of one connected part of the graph, whose transitions are held as a square matrix."""
WITH_ABILITY = 4
"""An ability, which repeats the work at each quadrature point, divides both limits by this."""
MAX_FREE_PATTERNS = 2**8
"""Patterns of the unstructured model, which has a parameter for each pair of them."""
MAX_OCCASIONS = 100
MAX_TRANSITION_CELLS = 2**26
"""Cells of all transition matrices, at all quadrature points."""


def check_occasion_count(count: int) -> None:
    """Refuse what is more likely a column of time stamps than of occasions."""
    if count > MAX_OCCASIONS:
        raise LimitError(
            f"There are {count:,} occasions, and the limit is {MAX_OCCASIONS}. Number each "
            "student's sittings, or group the dates into weeks or terms."
        )


def connected_parts(dag: Dag) -> list[Ints]:
    """The skills of each part of the graph that no edge joins to another."""
    parts = nx.connected_components(nx.from_numpy_array(dag.edges | dag.edges.T))
    return sorted((np.array(sorted(part)) for part in parts), key=lambda part: part[0])


def _count(dag: Dag, limit: int, what: str) -> int:
    try:
        return len(list_patterns(dag, limit))
    except LimitError:
        raise LimitError(
            f"A growth model takes at most {limit:,} permissible patterns {what}, and this "
            f"hierarchy has more. Give it more prerequisites, merge skills, or follow each part "
            "of the curriculum on its own."
        ) from None


def check_growth_size(dag: Dag, free: bool, ability: bool) -> None:
    """Refuse a graph with too many patterns. `free` is for the unstructured model."""
    if free:
        _count(dag, MAX_FREE_PATTERNS, "under the unstructured structure")
        return
    divisor, when = (WITH_ABILITY, " if it has an ability") if ability else (1, "")
    _count(dag, MAX_GROWTH_PATTERNS // divisor, f"in all{when}")
    for part in connected_parts(dag):
        _count(dag.take(part), MAX_PART_PATTERNS // divisor, f"in one connected part{when}")


def check_transition_cells(cells: int) -> None:
    """Refuse transition matrices that would take gigabytes."""
    if cells > MAX_TRANSITION_CELLS:
        raise LimitError(
            "This growth model has too many patterns for a transition of its own between each two "
            "occasions. Use shared transitions, fewer occasions or skills, or no ability."
        )

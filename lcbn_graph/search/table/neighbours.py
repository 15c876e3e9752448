"""The hierarchies one move away from another. Each is a strict partial order, as a matrix."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.graph.dag import closure, reduction, swapped, without_relation

MOST_AT_ONCE = 8
"""Parents that one move gives a skill."""


def with_relation(reach: Bools, a: int, b: int) -> Bools:
    """Put `a` before `b`, and with it all that precedes `a` before all that follows `b`."""
    before = reach[:, a].copy()
    after = reach[b].copy()
    before[a] = after[b] = True
    return reach | (before[:, None] & after)


def _beside(reach: Bools, k: int, other: int) -> Bools:
    """Move `k` next to `other`, with the same prerequisites and dependents."""
    moved = reach.copy()
    moved[k] = reach[other]
    moved[:, k] = reach[:, other]
    moved[k, k] = moved[k, other] = moved[other, k] = False
    return moved


def _moves(reach: Bools, wide: bool) -> Iterator[Bools]:
    covers = reduction(reach)
    for a, b in np.argwhere(~(reach | reach.T | np.eye(len(reach), dtype=bool))):
        yield with_relation(reach, a, b)
        if wide:
            yield _beside(reach, a, b)
            yield swapped(reach, a, b)
    for a, b in np.argwhere(covers):
        looser = without_relation(reach, a, b)
        yield looser
        yield swapped(reach, a, b)
        yield _beside(reach, a, b)
        yield _beside(reach, b, a)
        if wide:
            yield with_relation(looser, b, a)
            yield closure(without_relation(covers, a, b))
            for other in np.flatnonzero(~(looser[b] | looser[:, b])).tolist():
                if other not in (a, b):
                    yield with_relation(looser, other, b)
    if wide:
        for a, b in np.argwhere(reach & ~covers):
            for beside in (_beside(reach, a, b), _beside(reach, b, a)):
                yield from (beside, with_relation(beside, a, b), with_relation(beside, b, a))


def neighbours(reach: Bools, wide: bool = False) -> list[Bools]:
    """Add a relation, drop one, swap the ends of an edge, or put them side by side.

    With `wide`, also reverse, cut or reroute an edge, and move a skill next to any other.
    """
    found = {moved.tobytes(): moved for moved in _moves(reach, wide)}
    found.pop(reach.tobytes(), None)
    return list(found.values())


def with_several_parents(reach: Bools, patterns: Bools, counts: Floats) -> Iterator[Bools]:
    """Give a skill the two, three or more that go with it most, among `counts` students.

    A gate that needs only some of its parents fits badly until it has nearly all of them.
    """
    covariance = np.cov(patterns.T, aweights=counts, ddof=0).reshape(reach.shape)
    for b, row in enumerate(covariance):
        free = [a for a in np.argsort(-row, kind="stable") if a != b and not reach[b, a]]
        wider = reach
        for a in free[:MOST_AT_ONCE]:
            wider = with_relation(wider, a, b)
            yield wider

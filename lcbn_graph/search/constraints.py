"""Relations that a hierarchy must have, and must not."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.labels import (
    Bools,
    Ints,
)
from lcbn_graph.graph.dag import reduction
from lcbn_graph.graph.routing import Routing
from lcbn_graph.search.table.neighbours import with_relation


@dataclass(frozen=True, eq=False)
class Constraints:
    """Both matrices are about "a precedes b", directly or not."""

    required: Bools
    """Transitively closed."""
    forbidden: Bools

    @classmethod
    def none(cls, n_skills: int) -> Constraints:
        return cls(*np.zeros((2, n_skills, n_skills), dtype=bool))

    def __bool__(self) -> bool:
        return bool(self.required.any() or self.forbidden.any())

    def take(self, positions: Ints) -> Constraints:
        """Return the same constraints with the skills in another order."""
        at = np.ix_(positions, positions)
        return Constraints(self.required[at], self.forbidden[at])

    def allow(self, reach: Bools) -> bool:
        """Whether a strict partial order meets them."""
        return not (reach & self.forbidden).any() and not (self.required & ~reach).any()

    def allow_routes(self, graph: Routing) -> bool:
        """Whether every route has the required relations, and none a forbidden one."""
        if not graph.choices:
            return self.allow(graph.reach)
        return not self or (self.allow(graph.reach) and not (graph.upstream & self.forbidden).any())

    def impose(self, reach: Bools) -> Bools:
        """The required relations, and as many of those of `reach` as are then allowed."""
        return reach if self.allow(reach) else as_far_as_allowed(self.required, reach, self.allow)


def as_far_as_allowed(kept: Bools, reach: Bools, allow: Callable[[Bools], bool]) -> Bools:
    """Add the relations of `reach` to the order `kept`, edges first, but for those not allowed."""
    edges = reduction(reach)
    for a, b in [*np.argwhere(edges), *np.argwhere(reach & ~edges)]:
        if not (kept[a, b] or kept[b, a]) and allow(wider := with_relation(kept, a, b)):
            kept = wider
    return kept

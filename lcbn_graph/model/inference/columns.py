"""Which students have a column of their own in each table of a junction tree.

Students without an answer in a branch of the tree all get the same message from it. One last column
stands for them there, and on the way back it takes their summed posterior. So a sparse log costs
what its answers reach, and not students times skills.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lcbn_graph.data.labels import Floats, Ints

CROWDED = 0.7
"""A clique with this share of the students takes all, as that is quicker than picking them."""


@dataclass(frozen=True, eq=False)
class Columns:
    """Tables are known by their numbers. One that is not named here needs no change."""

    widths: dict[int, int] = field(default_factory=dict)
    places: dict[int, tuple[Ints, Ints]] = field(default_factory=dict)
    """For a table: its column for each column of the clique that takes it in, and the reverse."""

    def widen(self, source: int, table: Floats) -> Floats:
        """Give a table the columns of the clique that takes it in."""
        return table.take(self.places[source][0], axis=-1) if source in self.places else table

    def narrow(self, source: int, posterior: Floats) -> Floats:
        """Sum a posterior from that clique's columns into the table's own."""
        if source not in self.places:
            return posterior
        positions, theirs = self.places[source]
        narrowed = posterior.take(theirs, axis=-1)
        narrowed[..., -1] = posterior @ (positions == len(theirs) - 1).astype(posterior.dtype)
        return narrowed


EVERYONE = Columns()


def lay_out(
    cliques: Iterable[tuple[int, list[int], bool]], students: dict[int, Ints], n: int, pooled: bool
) -> Columns:
    """Find the columns from the `students` of those factors that differ between students.

    Unless `pooled`, every clique has all `n` of them, and then the last column.
    """
    found = Columns()
    students = dict(students)
    everyone = np.arange(n)

    def place(source: int, wider: Ints) -> None:
        if len(students[source]) < len(wider):
            theirs = np.append(np.searchsorted(wider, students[source]), len(wider))
            positions = np.full(len(wider) + 1, len(theirs) - 1)
            positions[theirs] = np.arange(len(theirs))
            found.places[source] = positions, theirs

    for source, inputs, is_root in cliques:
        varying = [other for other in inputs if other in students]
        present = np.zeros(n, dtype=bool)
        for other in varying:
            present[students[other]] = True
        members = np.flatnonzero(present)
        students[source] = members if pooled and len(members) < CROWDED * n else everyone
        found.widths[source] = len(students[source]) + 1
        for other in varying:
            place(other, students[source])
        if is_root:
            place(source, everyone)
    return found

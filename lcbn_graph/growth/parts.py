"""One transition of a set of skills that no edge joins to the rest.

From one occasion to the next, dependents first, a skill that no kept skill needs may be lost.
Then, prerequisites first, a skill that was lacking may be learned if its gate is now open. Each
skill changes at most once, so a pair of patterns tells all that happened between them.
"""

from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.graph.dag import compose
from lcbn_graph.growth.size import connected_parts
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.elimination import safe_log

PACKED_PATTERNS = 16
"""Small parts are joined up to this many patterns, since tiny matrix products are slow."""


def positions(rows: np.ndarray, among: np.ndarray) -> Ints:
    """Where each row of a boolean table stands among the rows of another."""
    place = {row.tobytes(): i for i, row in enumerate(np.packbits(among, axis=1))}
    return np.array([place[row.tobytes()] for row in np.packbits(rows, axis=1)], dtype=np.intp)


class Part:
    """Some skills, their permissible patterns, and the ways from one pattern to another."""

    def __init__(self, whole: Gated, skills: Ints) -> None:
        self.skills = skills
        self.structure = whole.take(np.zeros(whole.n_parameters), skills)[0]
        self.patterns = patterns = self.structure.patterns
        self.has = patterns.astype(float)
        self.lacks = (~patterns).astype(float)
        self.ready = self.structure.ready().astype(float)
        """Patterns by skills: lacking, but with its prerequisites."""
        self.unneeded = (patterns & ~compose(patterns, self.structure.dag.edges.T)).astype(float)
        """Patterns by skills: held, and needed by no other that is held."""

    def __len__(self) -> int:
        return len(self.patterns)

    @cached_property
    def kept(self) -> Ints:
        """For each pair of patterns, the pattern of the skills that both have."""
        # A pattern is known by the sum of its skills' random marks, which floats hold exactly.
        marks = np.random.default_rng(0).integers(2**53 // len(self.skills), size=len(self.skills))
        codes = self.has @ marks
        order = np.argsort(codes)
        return order[np.searchsorted(codes[order], (self.has * marks) @ self.has.T)]

    @cached_property
    def _barred(self) -> Bools:
        """The pairs in which a skill is lost while its dependent is kept, as under an OR."""
        parent, child = np.nonzero(self.structure.dag.edges & ~self.structure.strict.edges)
        both = self.patterns[:, parent] & self.patterns[:, child]
        return compose(both, (self.patterns[:, child] & ~both).T)

    @cached_property
    def _by_kept(self) -> Any:
        """Patterns by pairs of patterns, sparse: 1 at the pair's `kept`."""
        from scipy.sparse import csc_array

        n = self.kept.size
        return csc_array((np.ones(n), self.kept.ravel(), np.arange(n + 1)), (len(self), n))

    def matrix(self, learning: Floats, loss: Floats) -> Floats:
        """Quadrature points by patterns by next patterns: the probability of each transition.

        It is the product of `learning` over the skills gained, 1 − `learning` over those that the
        next pattern is ready for, `loss` over those lost, and 1 − `loss` over the kept skills that
        no kept skill needs.

        `learning` and `loss` are (all skills of the graph, n_nodes), or broadcast to that.
        """
        learning = learning[self.skills].T[..., None]
        loss = loss[self.skills].T[:, None]
        logs = self.lacks @ (
            safe_log(1 - learning) * self.ready.T + safe_log(learning) * self.has.T
        )
        logs += (self.has * safe_log(loss)) @ self.lacks.T
        logs += (safe_log(1 - loss[:, 0]) @ self.unneeded.T)[:, self.kept]
        if not self.structure.all_strict:
            logs[:, self._barred] = -np.inf
        return np.exp(logs, out=logs)

    def tally(self, flows: Floats) -> Floats:
        """From students laid out as `matrix`: those who learned each skill, who could have, who
        lost it and who could have. The result is those four, by skills, by quadrature points."""
        from_lacking = self.lacks.T @ flows
        learned = (from_lacking * self.has.T).sum(axis=2)
        failed = (from_lacking * self.ready.T).sum(axis=2)
        lost = ((self.has.T @ flows) * self.lacks.T).sum(axis=2)
        spared = (self._by_kept @ flows.reshape(len(flows), -1).T).T @ self.unneeded
        return np.array([learned, learned + failed, lost, lost + spared]).transpose(0, 2, 1)


def independent_parts(structure: Gated) -> list[Part]:
    """Parts whose transitions are independent at a given ability, so that the whole is their
    Kronecker product and is never written out."""
    packed: list[Part] = []
    for skills in connected_parts(structure.dag):
        part = Part(structure, skills)
        if packed and len(packed[-1]) * len(part) <= PACKED_PATTERNS:
            part = Part(structure, np.append(packed.pop().skills, skills))
        packed.append(part)
    return packed

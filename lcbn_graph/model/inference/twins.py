"""What would change if a skill were set or taught, exactly, for each pattern and ability.

A student has one coin for each skill, and one for each edge that leaks. Given the pattern and the
ability, the coins of different skills are independent. So the student's *twin* (Balke and Pearl,
1994) follows skill by skill, from the parents that each of the two has.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import LimitError
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.item_models import local_patterns
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY

MOST_CELLS = 2**21
"""Pairs of a pattern and its twin, times quadrature points."""


class Twins:
    """Raises LimitError where the pairs are too many."""

    def __init__(self, params: Parameters) -> None:
        self.params = params
        self.structure = as_gated(params.structure)
        self.by_node = self.structure.split(params.structure_values)
        shifts = params.ability.shifts if params.ability else None
        self.t = self.structure.behind_gates(params.structure_values, shifts)[:, 1]
        """(n_skills, n_nodes)"""

    def _opening(self, k: int, parents: Bools) -> Floats:
        return self.structure.opening(k, self.by_node[k], parents)[:, None]

    def _open_for_both(self, k: int, own: Bools, twin: Bools) -> Floats:
        """The two share each edge's leak."""
        gate = self.structure.gates[k]
        if gate.is_and:
            return self._opening(k, own & twin)
        leaks = self.by_node[k][1:]
        if not leaks.any():
            return self._opening(k, own) * self._opening(k, twin)
        _check_size(len(own) * 2 ** len(leaks) // len(leaks))
        total = np.zeros(len(own))
        for leaking in local_patterns(len(leaks)):
            share = np.where(leaking, leaks, 1 - leaks).prod()
            total += share * (gate.opens(own | leaking) & gate.opens(twin | leaking))
        return total[:, None]

    def _twin_has(self, k: int, own: Bools, twin: Bools) -> Floats:
        """(n_pairs, n_nodes). With o and o' for the two gates being open, it is P(o, o') / P(o) if
        the student has the skill, and t P(o', not o) / (1 − t P(o)) if not."""
        parents = self.structure.dag.parents(k)
        before = self._opening(k, own[:, parents])
        after = self._opening(k, twin[:, parents])
        both = self._open_for_both(k, own[:, parents], twin[:, parents])
        kept = both / np.maximum(before, TINY)
        gained = self.t[k] * (after - both) / np.maximum(1 - self.t[k] * before, TINY)
        return np.where(own[:, k, None], kept, gained).clip(0, 1)

    def taught(self, k: int) -> Floats:
        """(n_patterns, n_nodes): the twin has the skill once its coin is turned up. One who lacks
        it has an open gate with the probability P(o) (1 − t) / (1 − t P(o))."""
        patterns = self.structure.patterns
        is_open = self._opening(k, patterns[:, self.structure.dag.parents(k)])
        gained = is_open * (1 - self.t[k]) / np.maximum(1 - self.t[k] * is_open, TINY)
        return np.where(patterns[:, k, None], 1.0, gained)

    def changes(self, fixed: Mapping[int, Floats | float]) -> Iterator[tuple[int, Floats]]:
        """Yield each skill that may change if the twin has the `fixed` skills with these
        probabilities, and by class of the model's table the expected change in it."""
        from scipy.sparse import csr_array

        dag = self.structure.dag
        patterns = self.structure.patterns
        affected = np.logical_or.reduce(dag.reach[list(fixed)])
        affected[list(fixed)] = True
        owner = np.arange(len(patterns))
        twin = patterns.copy()
        weights = np.ones((len(patterns), self.t.shape[1]))  # (n_pairs, n_nodes)
        for k in dag.order[affected[dag.order]].tolist():
            own = patterns[owner]
            if k in fixed:
                has = np.broadcast_to(fixed[k], (len(patterns), weights.shape[1]))[owner]
            else:
                has = self._twin_has(k, own, twin)
            by_owner = csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
            yield k, self._by_class(by_owner @ (weights * (has - own[:, k, None])))
            if dag.edges[k].any():
                rows = [np.flatnonzero(p.any(axis=1)) for p in (1 - has, has)]
                _check_size(sum(map(len, rows)) * weights.shape[1])
                weights = np.vstack([(weights * (1 - has))[rows[0]], (weights * has)[rows[1]]])
                owner = owner[np.concatenate(rows)]
                twin = twin[np.concatenate(rows)]
                twin[:, k] = np.arange(len(twin)) >= len(rows[0])

    def _by_class(self, values: Floats) -> Floats:
        """From patterns by nodes. An ability on skills alone is averaged out, given the pattern."""
        if self.params.ability is None or self.params.item_slopes is not None:
            return values.ravel()
        joint = self.params.joint_proportions
        return (joint * values).sum(axis=1) / np.maximum(joint.sum(axis=1), TINY)


def _check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise LimitError(
            "What teaching would change cannot be listed for so many patterns, nor be sampled with "
            "items this wide. Use dina or dino for the items that need many skills."
        )

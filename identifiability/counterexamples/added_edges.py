"""Edges that could be added to the hierarchy without any effect on the responses.

Give each skill an independent coin with probability t. A student masters a skill when its coin and
those of all its prerequisites come up, so items respond to conjunctions of coins.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identifiability.design import Design
from lcbn_graph.data.labels import Bools, Floats, Label
from lcbn_graph.graph.dag import compose
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class AddedEdges:
    """Three kinds of such edges, each as a matrix of prerequisites by dependents."""

    design: Design

    @cached_property
    def _onwards(self) -> Bools:
        return self.design.dag.reach | np.eye(len(self.design.dag), dtype=bool)

    @cached_property
    def _unrelated(self) -> Bools:
        return ~self._onwards & ~self._onwards.T

    @cached_property
    def conjunctive(self) -> Bools:
        """``a -> b`` where every conjunction with `b` has `a` already. No value changes."""
        design = self.design
        dina = design.follows("dina")
        closed = design.order.T | np.eye(len(design.dag), dtype=bool)
        terms = np.vstack([design.dense[dina], closed[design.essential[~dina].any(axis=0)]])
        # Through a leak, a conjunction bears on skills that it does not need.
        found = self._unrelated & ~compose(~terms.T, compose(terms, self._onwards.T))
        if design.structure.leaky:  # The new edge must not make another implied, with its leak.
            found &= ~compose(design.dag.reach.T, design.dag.edges)
        return found

    @cached_property
    def disjunctive(self) -> Bools:
        """``a -> b`` where DINO items show `a` only in students who lack `b`.

        Those with `b` may then as well be given `a`.
        """
        design = self.design
        onwards = self._onwards
        dino = design.follows("dino") & ~design.single
        found = np.zeros_like(onwards)
        if dino.any():
            shown = compose(design.essential.T, ~(dino[:, None] & design.implied))
            hidden = self._unrelated & ~compose(onwards, shown & ~onwards.T)
            t = np.full(len(onwards), 0.5)
            for a, b in np.argwhere(hidden & (design.relevant.sum(axis=0) > 0)[:, None]):
                lifted = onwards[:, a] & ~onwards[:, b]
                found[a, b] = hidden[lifted, b].all() and self._lifted(t, a, b) is not None
        return found

    @cached_property
    def apart(self) -> Bools:
        """``a -> b`` where no booklet bears on both `b` and the prerequisites that it gains."""
        design = self.design
        onwards = self._onwards
        if design.booklets is None:
            return np.zeros_like(onwards)
        bears = compose(np.array(design.masks), design.dense)
        return self._unrelated & ~compose(onwards.T, compose(bears.T, bears) & ~onwards)

    def _lifted(self, t: Floats, a: int, b: int) -> Floats | None:
        """The t once students with `b` are given `a`, or None if they would not make an LCBN.

        The new prerequisites of `b` go in one at a time, each from the same parents as `b`.
        """
        dag = self.design.dag
        onwards = self._onwards
        t = t.copy()
        before = dag.reach[:, b].copy()
        for k in dag.order[(onwards[:, a] & ~before)[dag.order]]:
            common = np.flatnonzero(onwards[k] & onwards[b])
            first = common[~dag.reach[np.ix_(common, common)].any(axis=0)]
            if len(first) > 1 or not np.array_equal(dag.reach[:, k], before):
                return None
            either = t[k] + t[b] - t[k] * t[b]
            t[first] *= t[k]
            t[k], t[b], before[k] = either, t[b] / either, True
        return t

    def pairs(self) -> list[list[int]]:
        """All the edges, as positions."""
        design = self.design
        if design.is_plain:
            return np.argwhere(self.conjunctive | self.disjunctive | self.apart).tolist()
        # Only the first kind holds at each ability and through leaks, and none over time.
        learned = design.structure.hierarchical and design.structure.gated
        return np.argwhere(self.conjunctive & (learned and not design.latent.occasions)).tolist()

    def deciding_items(self) -> dict[tuple[Label, Label], Label]:
        """For each edge, the end that no item shows without the other."""
        labels = self.design.dag.labels
        return {
            (labels[a], labels[b]): labels[
                b if self.conjunctive[a, b] or not self.disjunctive[a, b] else a
            ]
            for a, b in self.pairs()
        }

    def witness(self, model: Parameters, a: int, b: int) -> tuple[Parameters, Parameters]:
        """A model without ``a -> b``, and one with it that has the same distribution."""
        onwards = self._onwards
        t = model.structure_values
        tighter = self.design.with_order(
            self.design.dag.reach | np.outer(onwards[:, a], onwards[b])
        )
        equivalent = replace(model, structure=Conjunctive(tighter.dag))
        if self.conjunctive[a, b]:
            return model, equivalent
        if self.disjunctive[a, b] and (lifted := self._lifted(t, a, b)) is not None:
            return model, replace(equivalent, structure_values=lifted)
        folded = t.copy()
        folded[b] *= t[onwards[:, a] & ~onwards[:, b]].prod()
        return replace(model, structure_values=folded), equivalent

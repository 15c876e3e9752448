"""A test design: Q, a hierarchy, a rule per item, and which items are shown together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import networkx as nx
import numpy as np

from lcbn_graph.data.booklets import check_booklets
from lcbn_graph.data.credit import STEPS
from lcbn_graph.data.labels import Bools, Ints, Label, label_order
from lcbn_graph.data.points import credit_options
from lcbn_graph.data.steps import Steps
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.graph.qmatrix import check_design, dense_rows, sparse_rows
from lcbn_graph.model.item_models import AndOrModel
from lcbn_graph.model.measurement import Measurement


@dataclass(frozen=True, eq=False)
class Design:
    """A validated design."""

    measurement: Measurement
    dag: Dag
    booklets: dict[Label, Bools] | None = None
    """For each booklet, which items it holds. None if every student sees every item."""
    stepped: bool = False
    """Whether rows that are labelled as steps of one item are tried one after the other."""

    @cached_property
    def steps(self) -> Steps | None:
        return Steps.named_in(self.measurement.items) if self.stepped else None

    def first_steps(self) -> Design:
        """The rows that everyone tries."""
        return replace(self.only(self.steps.depth == 0), stepped=False) if self.steps else self

    @property
    def needs(self) -> Bools:
        return self.measurement.needs

    @cached_property
    def sparse(self) -> Bools:
        return sparse_rows(self.needs, self.dag.reach)

    @cached_property
    def dense(self) -> Bools:
        return dense_rows(self.needs, self.dag.reach)

    @cached_property
    def single(self) -> Bools:
        """Items that name one skill. Every rule is the same model for them."""
        return self.needs.sum(axis=1) == 1

    def follows(self, kind: str) -> Bools:
        """Which items behave as the rule `kind`."""
        return self.single | np.array([k == kind for k in self.measurement.kinds], dtype=bool)

    @cached_property
    def essential(self) -> Bools:
        """Q without the marks that the hierarchy makes idle.

        A DINA item loses the prerequisites of its skills, and a DINO item their dependents.
        """
        rows, dino = self.needs.copy(), self.follows("dino") & ~self.single
        rows[dino] = sparse_rows(rows[dino], self.dag.reach.T)
        return np.where(self.follows("dina")[:, None], self.sparse, rows)

    @cached_property
    def implied(self) -> Bools:
        """Q with the marks that are idle under the hierarchy set, rather than cleared."""
        rows, dino = self.needs.copy(), self.follows("dino") & ~self.single
        rows[dino] = dense_rows(rows[dino], self.dag.reach.T)
        return np.where(self.follows("dina")[:, None], self.dense, rows)

    @cached_property
    def relevant(self) -> Bools:
        """Items by skills: whether the skill's t has a bearing on the item."""
        return dense_rows(self.essential, self.dag.reach)

    @cached_property
    def multi_parameter(self) -> Bools:
        """Items with more than two response probabilities."""
        gates = np.array(
            [isinstance(r, AndOrModel) for r in self.measurement.item_models], dtype=bool
        )
        return ~gates & ~self.single

    @property
    def is_dina(self) -> bool:
        return bool(self.follows("dina").all())

    @cached_property
    def masks(self) -> list[Bools]:
        """The distinct sets of items that are seen together."""
        if self.booklets is None:
            return [np.ones(len(self.needs), dtype=bool)]
        distinct = {mask.tobytes(): mask for mask in self.booklets.values()}
        return [distinct[key] for key in sorted(distinct)]

    @property
    def together(self) -> Bools:
        """Items by items: whether some booklet holds both."""
        if self.booklets is None:
            return np.broadcast_to(True, (len(self.needs),) * 2)
        together = np.zeros((len(self.needs),) * 2, dtype=bool)
        for mask in self.masks:
            together[mask] |= mask
        return together

    def items(self, which: Bools | Ints | list[int]) -> list[Label]:
        """Label items, given as a mask or as positions."""
        return [self.measurement.items[j] for j in np.arange(len(self.needs))[which]]

    def skills(self, which: Bools | Ints | list[int]) -> list[Label]:
        """Label skills, given as a mask or as positions."""
        return [self.dag.labels[k] for k in np.arange(len(self.dag))[which]]

    def only(self, kept: Bools, together: bool = False) -> Design:
        """Keep some items; with `together`, as one form without booklets."""
        kinds = list(compress(self.measurement.kinds, kept))
        booklets = self.booklets and {name: mask[kept] for name, mask in self.booklets.items()}
        measurement = Measurement(self.measurement.q.iloc[np.flatnonzero(kept)], kinds)
        return Design(measurement, self.dag, None if together else booklets, self.stepped)

    def with_order(self, reach: Bools) -> Design:
        """The same test under another hierarchy, given as its transitive closure."""
        return replace(self, dag=self.dag.with_edges(reduction(reach)))

    def in_label_order(self) -> Design:
        """Sort items, skills and booklets, so that no result depends on their order."""
        items, skills = label_order(self.measurement.items), self.dag.by_label
        kinds = [self.measurement.item_models[j].kind for j in items]
        booklets = None
        if self.booklets is not None:
            names = list(self.booklets)
            booklets = {names[b]: self.booklets[names[b]][items] for b in label_order(names)}
        measurement = Measurement(self.measurement.q.iloc[items, skills], kinds)
        return Design(measurement, self.dag.take(skills), booklets, self.stepped)


def unit_rows(sparse: Bools) -> Bools:
    """Items by skills: whether the item's sparsified row holds that skill alone."""
    return sparse & (sparse.sum(axis=1) == 1)[:, None]


def read_design(
    q: Any,
    g: nx.DiGraph | None,
    measurement: Any,
    booklets: Any = None,
    partial_credit: Any = None,
    points: Any = None,
) -> Design:
    """Validate a design. A skill without items is allowed: it is for the verdict to judge."""
    q, options = credit_options(q, partial_credit, points)
    frame, dag = check_design(q, nx.DiGraph() if g is None else g, unmeasured_ok=True)
    rows, credit = list(frame.index), None
    if options:
        frame, credit = options.for_design(frame)
        measurement = credit.by_row(measurement, rows)
    items = Measurement(frame, measurement)
    masks = None if booklets is None else check_booklets(booklets, items.items, credit)
    return Design(items, dag.reduced(), masks, bool(credit and credit.rule == STEPS))

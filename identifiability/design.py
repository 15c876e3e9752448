"""A test design: Q, a hierarchy, a rule per item, which items are shown together, and the model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Ints, Label, counted, label_index, label_order
from lcbn_graph.data.steps import Steps
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.graph.qmatrix import dense_rows, sparse_rows
from lcbn_graph.growth.rank import GrowthNetwork
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import AndOrModel
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.structure import Structure
from lcbn_graph.rank.determination import Determination, NetworkAt, determine
from lcbn_graph.rank.network import FieldNetwork
from lcbn_graph.rank.windows import Seen


@dataclass(frozen=True)
class Latent:
    """What a model says of the students. The defaults are the paper's model."""

    structure: str = Conjunctive.kind
    ability: str = "none"
    occasions: tuple[Label, ...] = ()
    """Those of a growth model."""
    transitions: str = "separate"


@dataclass(frozen=True, eq=False)
class Design:
    """A validated design."""

    measurement: Measurement
    dag: Dag
    booklets: dict[Label, Bools] | None = None
    """For each booklet, which items it holds. None if every student sees every item."""
    stepped: bool = False
    """Whether rows that are labelled as steps of one item are tried one after the other."""
    latent: Latent = Latent()
    gaps: Any = None
    """What a fit's students saw, as `Seen.matrix`, where that is too varied to call booklets."""

    @cached_property
    def structure(self) -> Structure:
        return structure_family(self.latent.structure)(self.dag)

    @property
    def order(self) -> Bools:
        """Skills by skills: the second is never held without the first."""
        return self.dag.reach if self.is_conjunctive else self.structure.admitting.needed

    @property
    def is_conjunctive(self) -> bool:
        return self.latent.structure == Conjunctive.kind

    @property
    def is_plain(self) -> bool:
        """Whether the theorems are about this model."""
        return self.latent == Latent() and self.gaps is None and not self.measurement.tied.any()

    def plain(self) -> Design | None:
        """The paper's model, if this one is that with no more than an ability or gaps."""
        if self.is_conjunctive and not self.latent.occasions and not self.measurement.tied.any():
            return replace(self, latent=Latent(), gaps=None)
        return None

    def in_words(self) -> str:
        """The model, as a fit's summary names it."""
        latent = self.latent
        ability = "no ability" if latent.ability == "none" else f"ability on {latent.ability}"
        words = f"{latent.structure} structure, {self.measurement.in_words()} items, {ability}"
        if self.measurement.shared:
            words += ", shared error rates"
        if anchors := self.measurement.anchors:
            words += f", {counted(len(anchors), 'fixed item')}"
        if latent.occasions:
            occasions = counted(len(latent.occasions), "occasion")
            words += f", growth over {occasions} with {latent.transitions} transitions"
        return words

    def network_at(self) -> NetworkAt:
        """For the rank test."""
        parts = self.structure, self.measurement, self.steps
        if occasions := self.latent.occasions:
            return partial(GrowthNetwork, *parts, occasions, self.latent.transitions == "shared")
        return partial(FieldNetwork, *parts)

    def determine(self, seed: int = 0, effort: float = 1.0) -> Determination:
        """Run the rank test. In a growth model, a student keeps one booklet throughout."""
        masks = np.tile(self.masks, self._n_occasions) if self.gaps is None else self.gaps
        return determine(self.network_at(), self.latent.ability, Seen(masks), seed, effort)

    @property
    def _n_occasions(self) -> int:
        return max(len(self.latent.occasions), 1)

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
        return sparse_rows(self.needs, self.order)

    @cached_property
    def dense(self) -> Bools:
        return dense_rows(self.needs, self.order)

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
        rows = self.needs.copy()
        dino = self.follows("dino") & ~self.single
        rows[dino] = sparse_rows(rows[dino], self.order.T)
        return np.where(self.follows("dina")[:, None], self.sparse, rows)

    @cached_property
    def implied(self) -> Bools:
        """Q with the marks that are idle under the hierarchy set, rather than cleared."""
        rows = self.needs.copy()
        dino = self.follows("dino") & ~self.single
        rows[dino] = dense_rows(rows[dino], self.order.T)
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

    @cached_property
    def shown(self) -> Bools:
        """The items that somebody sees."""
        if self.gaps is None:
            return np.asarray(np.any(self.masks, axis=0))
        return np.asarray(Seen(self.gaps).shown.reshape(self._n_occasions, -1).any(axis=0))

    def take(self, items: Ints, skills: Ints | None = None) -> Design:
        """These items, with the skills in any other order."""
        q = self.measurement.q.iloc[items, slice(None) if skills is None else skills]
        kinds = [self.measurement.item_models[j].kind for j in items]
        columns = items + len(self.needs) * np.arange(self._n_occasions)[:, None]
        return replace(
            self,
            measurement=self.measurement.with_q(q, kinds),
            dag=self.dag if skills is None else self.dag.take(skills),
            booklets=self.booklets and {name: mask[items] for name, mask in self.booklets.items()},
            gaps=None if self.gaps is None else self.gaps[:, columns.ravel()],
        )

    def only(self, kept: Bools, together: bool = False) -> Design:
        """Keep some items; with `together`, as one form without booklets."""
        fewer = self.take(np.flatnonzero(kept))
        return replace(fewer, booklets=None) if together else fewer

    def new_labels(self, size: int) -> pd.Index:
        """For so many further items."""
        names = (name for i in count(1) if (name := f"new{i}") not in self.measurement.items)
        return label_index(islice(names, size))

    def extended(self, rows: Bools) -> Design:
        """With DINA items added to every booklet."""
        from scipy.sparse import csr_array, hstack

        q = self.measurement.q
        added = pd.DataFrame(rows.astype(np.int64), self.new_labels(len(rows)), q.columns)
        measurement = self.measurement.with_q(
            pd.concat([q, added]), self.measurement.kinds + ["dina"] * len(rows)
        )
        shown = np.ones(len(rows), dtype=bool)
        booklets = self.booklets and {
            name: np.append(mask, shown) for name, mask in self.booklets.items()
        }
        gaps = self.gaps
        if gaps is not None:
            new = csr_array(np.tile(shown, (gaps.shape[0], 1)))
            starts = range(0, gaps.shape[1], len(q))
            gaps = hstack(
                [part for at in starts for part in (gaps[:, at : at + len(q)], new)], "csr"
            )
        return replace(self, measurement=measurement, booklets=booklets, gaps=gaps)

    def with_needs(self, needs: Bools) -> Design:
        """The same items with other rows in Q."""
        q = pd.DataFrame(needs.astype(np.int64), *self.measurement.q.axes)
        old = self.measurement
        same = (needs == old.needs).all(axis=1)
        anchors = {j: old.anchors[j] for j in self.items(same & old.fixed)}
        return replace(self, measurement=Measurement(q, old.kinds, old.shared, anchors))

    def with_order(self, reach: Bools) -> Design:
        """The same test under another hierarchy, given as its transitive closure."""
        return replace(self, dag=self.dag.with_edges(reduction(reach)))

    def in_label_order(self) -> Design:
        """Sort items, skills and booklets, so that no result depends on their order."""
        design = self.take(label_order(self.measurement.items), self.dag.by_label)
        if design.booklets is None:
            return design
        named = list(design.booklets.items())
        return replace(design, booklets=dict(named[b] for b in label_order(list(design.booklets))))


def unit_rows(sparse: Bools) -> Bools:
    """Items by skills: whether the item's sparsified row holds that skill alone."""
    return sparse & (sparse.sum(axis=1) == 1)[:, None]

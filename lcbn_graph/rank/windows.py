"""Which items are seen together, and small sets of them whose moments are worth taking."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.binary import MISSING, distinct_rows
from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.em.sample import Sample
from lcbn_graph.errors import LimitError
from lcbn_graph.rank.moments import terms_of
from lcbn_graph.rank.network import FieldNetwork

FEWEST_ANSWERS = 5
"""An item with fewer is no part of the design: it neither fixes anything nor can be fixed."""
MOST_ITEMS = 60
"""In one window."""
MOST_CELLS = 2**23
TRIPLE = 3
"""Three items on one thing fix each other. A window needs no more that are fixed already."""


def check_cells(n_booklets: int, width: int) -> None:
    """Refuse a table that would take much memory."""
    if n_booklets * width > MOST_CELLS:
        raise LimitError("the students saw too many different sets of items")


class Seen:
    """The distinct booklets. `matrix` is sparse: booklets by rows of Q, occasion after occasion."""

    def __init__(self, masks: Any) -> None:
        from scipy.sparse import csr_array

        matrix = csr_array(masks, dtype=np.float32)
        self.shown: Bools = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
        lengths = np.diff(matrix.indptr)
        if lengths.max() == self.shown.sum():  # One booklet holds all the others.
            matrix = matrix[[lengths.argmax()]]
        self.matrix = matrix

    @classmethod
    def by(cls, sample: Sample, n_occasions: int = 1) -> Seen:
        """What some students saw. A later step counts as presented together with the first."""
        from scipy.sparse import csr_array

        n_rows = len(sample.exposure) // n_occasions
        first = sample.steps.first if sample.steps else np.arange(n_rows)
        first = (first + n_rows * np.arange(n_occasions)[:, None]).ravel()
        exposure = sample.exposure[first]
        kept = exposure * sample.size > min(FEWEST_ANSWERS, sample.size) - 0.5
        kept = kept if kept.any() else exposure > 0
        if exposure[kept].min() > 1 - 1e-9:
            return cls(kept[None])
        stored = sample.stored
        if isinstance(stored, SparseCodes):
            marks = np.ones(len(stored.items), np.int8)
            stored = Sample(
                SparseCodes(stored.starts, stored.items, marks, stored.n_items), sample.weights
            ).sparse
            matrix = csr_array((stored.right, stored.items, stored.starts), stored.shape)
            matrix = csr_array(matrix[:, first] * kept)
            matrix.eliminate_zeros()
            return cls(matrix)
        presented = (stored[:, first] != MISSING) & kept
        return cls(presented[distinct_rows(presented)[0]])

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def _by_item(self) -> Any:
        return self.matrix.tocsc()

    def masks(self, items: Sequence[int] | Ints) -> Bools:
        """Booklets by these items, without repeats."""
        if len(self) == 1:
            return self.shown[None, items]
        check_cells(len(self), len(items))
        held = self._by_item[:, items].astype(bool).toarray(order="C")
        return held[distinct_rows(held)[0]]

    def best(self, items: list[int], weights: Any) -> Bools:
        """The booklet whose items have the greatest weight."""
        if len(self) == 1:
            return self.shown
        starts = self._by_item.indptr
        holders = [self._by_item.indices[starts[j] : starts[j + 1]] for j in items]
        scores = np.bincount(np.concatenate(holders), np.repeat(weights, list(map(len, holders))))
        start, stop = self.matrix.indptr[scores.argmax() + np.arange(2)]
        mask = np.zeros_like(self.shown)
        mask[self.matrix.indices[start:stop]] = True
        return mask


class Windows:
    """A window is a few items of one booklet, on a skill and on those nearest to it."""

    def __init__(self, network: FieldNetwork, seen: Seen) -> None:
        self.network = network
        self.seen = seen
        n_skills = network.n_skills
        self.terms = [set(terms_of(network, j)) for j in range(len(network.items))]
        self.skills = [sorted({k for term in terms for k in term}) for terms in self.terms]
        n_variables = network.n_occasions * n_skills
        self.items_on: list[list[int]] = [[] for _ in range(n_variables)]
        for j in np.flatnonzero(seen.shown).tolist():
            for k in self.skills[j]:
                self.items_on[k].append(j)
        edges = network.structure.dag.edges
        self.near: list[list[int]] = []
        for variable in range(n_variables):
            k = variable % n_skills
            linked = np.append(np.flatnonzero(edges[:, k]), np.flatnonzero(edges[k])) + variable - k
            in_time = (
                v for v in (variable - n_skills, variable + n_skills) if 0 <= v < n_variables
            )
            self.near.append([*in_time, *linked.tolist()])

    def covering(self, live: Bools, size: int) -> Iterator[list[int]]:
        """Yield windows of about `size` conjunctions, until each skill and each item with a `live`
        column has had its turn. The caller may clear columns in between."""
        network = self.network
        waiting = np.ones(len(network.items), bool)

        def is_open(j: int) -> bool:
            return bool(waiting[j] and live[network.items[j].columns].any())

        for occasion in range(network.n_occasions):
            for skill in (network.structure.dag.order + occasion * network.n_skills).tolist():
                own_turn = bool(live[network.columns_of(skill)].any())
                while (targets := list(filter(is_open, self.items_on[skill]))) or own_turn:
                    window = self._around(skill, targets, is_open, size)
                    waiting[window + targets[:1]] = False
                    own_turn = False
                    if window:
                        yield window

    def _around(self, skill: int, targets: list[int], is_open: Any, size: int) -> list[int]:
        rng = self.network.rng
        own = self.items_on[skill]
        beside = [j for k in self.near[skill][:size] for j in self.items_on[k][:MOST_ITEMS]]
        counts = [len(targets[:1]), len(targets), len(own), len(beside)]
        weights = np.repeat([1e6, 2, 3, 1], counts) * (1 + rng.random(sum(counts)) / 2)
        booklet = self.seen.shown
        if own or beside:
            booklet = self.seen.best([*targets[:1], *targets, *own, *beside], weights)
        else:
            booklet = self.seen.best([int(rng.choice(np.flatnonzero(booklet)))], [1])
        window: dict[int, None] = {}
        terms: set[tuple[int, ...]] = set()
        queue = [skill]
        for turn, k in enumerate(queue):
            items = [j for j in self.items_on[k] if booklet[j] and j not in window]
            draws = dict(zip(items, rng.random(len(items)), strict=True))
            opened = set(filter(is_open, items))
            items.sort(
                key=lambda j: (
                    j not in targets[:1],
                    len(self.skills[j]) > 1,
                    j not in opened,
                    draws[j],
                )
            )
            most = min(len(terms) + (TRIPLE if turn else max(TRIPLE, size // 2)), size)
            copies: dict[frozenset[tuple[int, ...]], int] = {}
            for j in items:
                kind = frozenset(self.terms[j])
                fits = (
                    len(terms | kind) <= most
                    or kind <= terms
                    or (not turn and len(window) < TRIPLE)
                )
                if fits and (
                    copies.get(kind, 0) < TRIPLE or (j in opened and len(window) < MOST_ITEMS)
                ):
                    window[j] = None
                    terms |= kind
                    copies[kind] = copies.get(kind, 0) + 1
            if len(terms) >= size or turn > TRIPLE * size:
                break
            further = [*self.near[k], *(m for j in window for m in self.skills[j])]
            if self.network.params.ability and turn == len(queue) - 1:  # It links all skills.
                further += rng.integers(len(self.near), size=size).tolist()
            queue += [m for m in dict.fromkeys(further) if m not in queue]
        return list(window)

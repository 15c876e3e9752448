"""The null space of the Jacobian of a design's response distribution.

Any moments bound the rank from below, so those of small windows can prove it full. What they leave
open is confirmed on an experiment that tells at least as much as the real one: the whole design,
or the nodes around the open parameters with all else taken as seen.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.errors import LimitError
from lcbn_graph.rank.field import PRIME, echelon, matrix_product, null_space_of
from lcbn_graph.rank.moments import (
    Moments,
    has_closed_form,
    of_conjunctions,
    of_items,
    terms_of,
    with_distant_edges_cut,
)
from lcbn_graph.rank.network import FieldNetwork, Node
from lcbn_graph.rank.windows import TRIPLE, Seen, Windows, check_cells

MOST_WORK = 3 * 10**9
"""Products in all: about a quarter of a minute."""
QUICK_WORK = 2 * 10**7
QUICK_COLUMNS = 300
"""A design within both is taken whole at once."""
WINDOW_WORK = 10**8
SETTING_UP = 4 * 10**5
TOO_WIDE = 10**7
"""The most for a window's rows; the work of building its tree; and of finding that too wide."""
MOST_STATES = 2**18
"""Of the cliques of one junction tree."""
MOST_OPEN = 2500
"""Parameters that are eliminated together, which takes the cube of this: a few seconds."""
WINDOW_SIZES = (5, 7, 9, 9, 14, 22)
"""Conjunctions of skills in a window, round by round."""
MOST_CLOSED = 10
"""For up to so many, the closed form lists all their states."""
FEW_BOOKLETS = 12
EARLY = 0.2
"""The share of the work after which a test that falls far behind is given up."""


class Deficit(NamedTuple):
    """The directions in which the responses' distribution stays, and what they move."""

    basis: Ints
    """(n_directions, n_columns)"""
    mastery: Bools
    """By skill, whether some student's posterior moves."""
    shares: bool
    """Whether the patterns' proportions move."""


class Unconfirmed(LimitError):
    """The moments that were within reach leave these `columns` open."""

    def __init__(self, columns: Ints) -> None:
        super().__init__("the design is too large to be taken whole")
        self.columns = columns


class _Region(NamedTuple):
    """Moments whose watched variables are the `items`, then the `skills`, then a boundary."""

    moments: Moments
    items: list[int]
    skills: list[int]
    whole: bool


class Jacobian:
    """Its rows are gathered as they are needed. `effort` scales the work that is allowed."""

    def __init__(self, network: FieldNetwork, seen: Seen, effort: float) -> None:
        self.network = network
        self.seen = seen
        self.work_left = effort * MOST_WORK
        self.most_open = int(MOST_OPEN * effort ** (1 / 3))
        self.shown = np.flatnonzero(seen.shown).tolist()
        self.live = np.ones(len(network.names), bool)
        """The columns that are not yet known to be 0 in the whole null space."""
        for node in network.items:
            self.live[node.columns] = False
        for j in self.shown:
            self.live[network.items[j].columns] = True
        self.live[network.fixed] = False
        self.n_parameters = int(self.live.sum()) - len(network.totals)
        self.blocks: list[tuple[Ints, Ints]] = []
        """Rows that tie live columns together: those columns, and the rows on them."""
        for total in network.totals:
            self._add(total, np.ones((1, len(total)), np.int64))
        for columns in network.equal:
            columns = columns[self.live[columns]]
            each = np.eye(len(columns), dtype=np.int64)
            self.blocks.append((columns, (each[1:] - each[:-1]) % PRIME))
            self.n_parameters -= len(each[1:])

    def narrow_to_thin_skills(self) -> None:
        """Take all as known but the skills with under three items, and those items. A null
        direction on some columns is one of the whole Jacobian."""
        windows = Windows(self.network, self.seen)
        thin = np.zeros_like(self.live)
        for k, items in enumerate(windows.items_on):
            if len(items) < TRIPLE:
                thin[self.network.columns_of(k)] = True
                for j in items:
                    thin[self.network.items[j].columns] = True
        self.live &= thin

    def _spend(self, work: float) -> None:
        if work > self.work_left:
            raise LimitError("it would take too long")
        self.work_left -= work

    def _add(self, columns: Ints, rows: Ints) -> None:
        rows, pivots = echelon(rows)
        alone = np.count_nonzero(rows, axis=1) == 1
        self.live[columns[pivots[alone]]] = False
        if not alone.all():
            self.blocks.append((columns, rows[~alone]))

    def _basis(self) -> Ints:
        """The null space of the rows so far, on the columns that are live afterwards."""
        before = len(self.live) + 1
        while QUICK_COLUMNS < self.live.sum() < before:  # A block may now fix more by itself.
            before = self.live.sum()
            blocks = self.blocks
            self.blocks = []
            for columns, rows in blocks:
                if self.live[columns].all():
                    self.blocks.append((columns, rows))
                else:
                    self._add(columns[self.live[columns]], rows[:, self.live[columns]])
        open_ = np.flatnonzero(self.live)
        if len(open_) > self.most_open:
            raise LimitError(f"over {self.most_open:,} parameters hang together")
        place = np.cumsum(self.live) - 1
        stacked = [np.zeros((0, len(open_)), np.int64)]
        for columns, rows in self.blocks:
            kept = self.live[columns]
            stacked.append(np.zeros((len(rows), len(open_)), np.int64))
            stacked[-1][:, place[columns[kept]]] = rows[:, kept]
        rows, pivots = echelon(np.vstack(stacked))
        basis = null_space_of(rows, pivots)
        moving = np.asarray(basis.any(axis=0))
        self.live[open_[~moving]] = False
        self.blocks = [(open_[moving], rows[moving[pivots]][:, moving])]
        return basis[:, moving]

    def _window_rows(
        self, items: list[int], make: Callable[[], Moments]
    ) -> tuple[Ints, Ints] | None:
        """The live columns and rows on them, or None if they would take too long."""
        try:
            moments = make()
        except LimitError:
            self._spend(TOO_WIDE)
            return None
        columns = moments.columns[self.live[moments.columns]]
        n_rows = min(len(columns), 2 ** len(items) - 1)
        n_rows *= moments.work(n_rows) < WINDOW_WORK
        self._spend(moments.work(n_rows) + SETTING_UP)
        if not n_rows:
            return None
        return columns, moments.rows(np.ones((n_rows, len(items)), bool), columns)

    def _take_window(self, items: list[int]) -> None:
        network = self.network
        limit = MOST_STATES // len(network.weights)
        n_terms = len({term for j in items for term in terms_of(network, j)})
        make = partial(of_items, network, items, limit)
        if has_closed_form(network) and n_terms <= MOST_CLOSED:
            make = partial(of_conjunctions, network, items, self.live)
        if found := self._window_rows(items, make):
            self._add(*found)
        elif network.leaks:
            make = partial(with_distant_edges_cut, network, items, self.live, limit)
            if found := self._window_rows(items, make):
                # Of a special point, only full rank carries over to a generic one.
                columns, rows = found
                self.live[columns] = len(echelon(rows)[1]) < len(columns)

    def _region(self, nodes: list[Node], inner: set[int] | None, limit: int) -> _Region:
        """Every latent variable of the nodes that is not `inner` is taken as seen."""
        network = self.network
        held = set(nodes)
        items = [j for j in self.shown if network.items[j] in held]
        answers = [network.items[j].outputs[0] for j in items]
        variables = {variable for node in nodes for variable in node.inputs + node.outputs}
        hidden = variables if inner is None else inner
        skills = sorted(v for v in hidden if v < network.n_occasions * network.n_skills)
        boundary = sorted(variables - hidden - set(answers))
        moments = Moments(network, nodes, [*answers, *skills, *boundary], limit)
        return _Region(moments, items, skills, inner is None)

    def _nodes(self) -> list[Node]:
        items = self.network.items
        return self.network.nodes[: -len(items)] + [items[j] for j in self.shown]

    def _rings(self) -> Iterator[_Region]:
        """Ever wider regions around the live columns, while their trees are small enough."""
        nodes = self._nodes()
        answers = {node.outputs[0] for node in self.network.items}
        moved = {node for node in nodes if self.live[node.columns].any()}
        inner = {v for n in moved for v in (n.inputs if n.outputs[0] in answers else n.outputs)}
        with suppress(LimitError):
            for radius in range(1, len(nodes) + 1):
                inner -= answers
                ring = [n for n in nodes if not inner.isdisjoint(n.inputs + n.outputs)]
                wider = {variable for node in ring for variable in node.inputs + node.outputs}
                stable = wider - answers == inner
                if stable or radius.bit_count() == 1:
                    yield self._region(ring, inner, MOST_STATES // len(self.network.weights))
                if stable:
                    return
                inner = wider

    def _rows(self, region: _Region, booklets: Bools, skills: Bools | None = None) -> Ints:
        """On the live columns, a row for each row of `booklets`, in which `skills` are seen too."""
        moments = region.moments
        check_cells(len(booklets), int(self.live.sum()))
        self._spend(moments.work(len(booklets)))
        seen = np.ones((len(booklets), len(moments.watched)), bool)
        seen[:, : len(region.items)] = booklets
        seen[:, len(region.items) :][:, : len(region.skills)] = False if skills is None else skills
        return moments.rows(seen, np.flatnonzero(self.live), sees_ability=not region.whole)

    def _moves(self, rows: Ints, basis: Ints) -> Bools:
        """By row, whether some direction of the basis changes it."""
        direction = matrix_product(self.network.rng.integers(PRIME, size=(1, len(basis))), basis)
        return matrix_product(rows, direction.T)[:, 0] > 0

    def _confirms(self, region: _Region, basis: Ints) -> bool:
        """Whether no booklet's distribution in the region moves. One with all items tells most."""
        complete = np.ones((1, len(region.items)), bool)
        if not self._moves(self._rows(region, complete), basis).any():
            return True
        booklets = self.seen.masks(region.items)
        return len(booklets) > 1 and not self._moves(self._rows(region, booklets), basis).any()

    def _exhaust(self, whole: _Region, n_open: int) -> Ints:
        """Add rows of the real booklets until they add nothing, and return the null space."""
        booklets = self.seen.masks(whole.items)
        while True:
            # A random row adds to the rank, unless those before it span all of its booklet's.
            copies = min(n_open // len(booklets) + 1, 2 ** int(booklets.sum(axis=1).max()))
            columns = np.flatnonzero(self.live)
            self.blocks.append((columns, self._rows(whole, booklets.repeat(copies, axis=0))))
            basis = self._basis()
            n_open = len(basis)
            if len(booklets) == 1 or not n_open:
                return basis
            booklets = booklets[self._moves(self._rows(whole, booklets), basis)]
            if not len(booklets):
                return basis

    def _deficit(self, region: _Region | None, basis: Ints) -> Deficit:
        """A posterior stays just if the joint distribution of the answers and the skill does."""
        network = self.network
        mastery = np.zeros(network.n_skills, bool)
        full = np.zeros((len(basis), len(self.live)), np.int64)
        full[:, self.live] = basis
        if region is None or not len(basis):
            return Deficit(full, mastery, False)
        booklets = self.seen.masks(region.items)
        if len(booklets) > FEW_BOOKLETS:
            moved = np.array([self.live[network.items[j].columns].any() for j in region.items])
            longest = np.lexsort([booklets.sum(axis=1), booklets[:, moved].sum(axis=1)])
            booklets = booklets[longest[-FEW_BOOKLETS:]]
            for j in np.compress(moved & ~booklets.any(axis=0), region.items):
                mastery[network.scopes[j % len(network.scopes)]] = True
        of_variable = np.array(region.skills, np.intp) % network.n_skills
        skills = np.unique(of_variable).repeat(len(booklets))
        # The last row sees every skill and no item.
        marks = np.vstack([skills[:, None] == of_variable, of_variable >= 0])
        items = np.pad(np.tile(booklets, (len(skills) // len(booklets), 1)), ((0, 1), (0, 0)))
        moves = self._moves(self._rows(region, items, marks), basis)
        mastery[skills[moves[:-1]]] = True
        return Deficit(full, mastery, bool(moves[-1]))

    def _whole(self, limit: int) -> _Region | None:
        try:
            return self._region(self._nodes(), None, limit // len(self.network.weights))
        except LimitError:
            return None

    def deficit(self) -> Deficit:
        """The whole null space. Raises LimitError if that is out of reach."""
        n_open = int(self.live.sum())
        whole = self._whole(MOST_STATES) if n_open <= QUICK_COLUMNS else None
        if not n_open:
            return self._deficit(None, np.zeros((0, 0), np.int64))
        if whole and len(self.seen) <= FEW_BOOKLETS and whole.moments.work(n_open) < QUICK_WORK:
            return self._deficit(whole, self._exhaust(whole, n_open))
        windows = Windows(self.network, self.seen)
        budget = self.work_left
        n_waiting = sum(self.live[self.network.items[j].columns].any() for j in self.shown)
        n_taken = 0
        for turn, size in enumerate(WINDOW_SIZES):
            for items in windows.covering(self.live, size):
                self._take_window(items)
                n_taken += len(items)
                spent = 1 - self.work_left / budget
                # At this pace, twice the work would not reach each item once.
                if spent > EARLY and 2 * n_taken < spent * n_waiting:
                    raise LimitError("it would take too long")
            basis = self._basis()
            if not len(basis):
                return self._deficit(None, basis)
            for ring in self._rings():
                with suppress(LimitError):
                    if self._confirms(ring, basis):
                        return self._deficit(ring, basis)
            whole = whole or (None if turn else self._whole(MOST_STATES * len(WINDOW_SIZES)))
            n_rows = len(basis) + len(self.seen)
            rounds_left = len(WINDOW_SIZES) - 1 - turn
            if whole and whole.moments.work(n_rows) < self.work_left / 4**rounds_left:
                return self._deficit(whole, self._exhaust(whole, len(basis)))
        raise Unconfirmed(np.flatnonzero(self.live))

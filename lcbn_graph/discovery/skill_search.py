"""Growing skills, Q and a hierarchy together, on the LCBN likelihood.

Each new skill splits latent classes. It is proposed for a group of items that stay associated
within the present classes; then rows of Q, edges and old skills are revised in turn.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from math import log

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.discovery.q_rows import RowScan
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag, compose, reduction
from lcbn_graph.graph.qmatrix import dense_rows, sparse_rows
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.search.table.neighbours import neighbours

MOST_PATTERNS = 512
"""Hundreds of designs are fitted, so each must take a fraction of a second."""
GROUPS = 4
"""Groups of associated items that are tried for a new skill."""
POLISHED = 5
"""The removals, and the rewirings, whose rows are revised before they are judged."""
RULE = StoppingRule(0.1, 60)
"""Designs differ by whole parameters, each of which costs several units."""
T_MARGIN = 0.05
"""A starting t stays this far from 0 and 1, so that every class begins with students."""
MOST_REVISIONS = 12
"""Rounds of revising rows. They end by themselves long before, unless they go in a circle."""
LEAST_ROW_GAIN = 0.3
LEAST_GAIN = 0.5
CLEAR_GAIN = 10.0
"""Gains in score: that a row needs to be tried, that a move needs, and that ends the looking."""
GROUP_LOADING = 0.4
"""An item joins a group if it loads this share as much as the item that loads most."""
NEW_LEAF_T = 0.7
NEW_PREREQUISITE_T = 0.85
"""A new prerequisite starts commoner than a new leaf, so as not to empty the skills above it."""
HOPELESS = 40.0
"""A proposal that falls this far behind before its rows are revised twice is dropped."""


@dataclass(frozen=True, eq=False)
class CandidateDesign:
    """A Q and a hierarchy, with values of t to start from."""

    needs: Bools
    reach: Bools
    t: Floats

    @property
    def key(self) -> bytes:
        return self.needs.tobytes() + self.reach.tobytes()

    def keeping(self, kept: Bools) -> CandidateDesign:
        """Drop skills. An item left without any takes the most basic one."""
        needs = self.needs[:, kept]
        reach = self.reach[np.ix_(kept, kept)]
        needs[~needs.any(axis=1), reach.sum(axis=1).argmax()] = True
        return CandidateDesign(needs, reach, self.t[kept])

    def adding(self, items: Bools, before: Bools, after: Bools, t: float) -> CandidateDesign:
        """Add a skill that `items` need, with the skills that come before it and after it."""
        reach = np.pad(self.reach | np.outer(before, after), (0, 1))
        reach[:-1, -1] = before
        reach[-1, :-1] = after
        return CandidateDesign(np.column_stack([self.needs, items]), reach, np.append(self.t, t))

    def canonical(self, dina: bool) -> CandidateDesign:
        """Drop unused skills. Under DINA, take dense rows and the tightest order that fits them.

        There `a` precedes `b` when every item that needs `b` needs `a`, which changes no
        response probability, and skills with equal columns are one skill.
        """
        if not dina:
            return self.keeping(self.needs.sum(axis=0) > 0)
        dense = dense_rows(self.needs, self.reach)
        within = ~compose(~dense.T, dense)
        equal = within & within.T
        t = np.array([self.t[row].prod() for row in equal])
        return CandidateDesign(dense, within & ~equal, t).keeping(
            (dense.sum(axis=0) > 0) & (np.tril(equal, -1).sum(axis=1) == 0)
        )


@dataclass(frozen=True, eq=False)
class FittedDesign:
    """A design that has been fitted."""

    design: CandidateDesign
    estimate: Estimate
    score: float
    sample: Sample

    @cached_property
    def scan(self) -> RowScan:
        return RowScan(self.sample, self.estimate.params)

    @property
    def n_skills(self) -> int:
        return len(self.design.t)


class SkillSearch:
    """The search for one sample and one kind of item."""

    def __init__(self, sample: Sample, kind: str, progress: Progress) -> None:
        self.sample = sample
        self.kind = kind
        self.progress = progress
        self.dina = kind == "dina"
        self.fitted: dict[bytes, FittedDesign | None] = {}
        self.polished: dict[bytes, FittedDesign] = {}
        self.at_size_limit = False

    def fit(
        self, design: CandidateDesign, ends: tuple[Floats, Floats] | tuple[float, float]
    ) -> FittedDesign | None:
        """Fit a design from the items' extreme probabilities; None if it is too large."""
        design = design.canonical(self.dina)
        if design.key not in self.fitted:
            self.progress("Discovering skills", len(self.fitted), None)
            try:
                self.fitted[design.key] = self._fit(design, off_bounds(np.array(ends)))
            except LimitError:
                self.fitted[design.key] = None
                self.at_size_limit = True
        return self.fitted[design.key]

    def _fit(self, design: CandidateDesign, ends: Floats) -> FittedDesign:
        n_items, n_skills = design.needs.shape
        structure = Conjunctive(Dag(tuple(range(n_skills)), design.reach))
        structure.patterns = structure.list_patterns(MOST_PATTERNS)
        measurement = Measurement(pd.DataFrame(design.needs), self.kind)
        fitter = EMFitter(self.sample, measurement, single_precision=True)
        t = np.clip(design.t, T_MARGIN, 1 - T_MARGIN)
        estimate = fitter.fit(structure, t, measurement.from_extremes(*ends), rule=RULE)
        # Half of BIC, with t counted twice since each skill is the best of many proposals; and
        # the cost of naming each item's row among the rows that differ.
        rows = len(structure.patterns) if self.dina else 2**n_skills
        size = estimate.params.n_parameters + n_skills
        cost = size * log(self.sample.size) / 2 + n_items * log(rows - 1)
        cost += 0 if self.dina else log(len(structure.patterns))
        fitted = replace(design, t=estimate.params.structure_values)
        return FittedDesign(fitted, estimate, estimate.log_likelihood - cost, self.sample)

    def refit(self, design: CandidateDesign, state: FittedDesign) -> FittedDesign | None:
        """Fit a design from the items of `state`."""
        params = state.estimate.params
        return self.fit(design, params.measurement.extremes(params.item_values))

    def polish(self, state: FittedDesign, to_beat: float = -np.inf) -> FittedDesign:
        """Revise rows of Q while that gains: all at once, or else the best one alone."""
        start = state.design.key
        for turn in range(MOST_REVISIONS):
            if state.design.key in self.polished:
                state = self.polished[state.design.key]
                break
            changes = sorted(state.scan.improvements(LEAST_ROW_GAIN), key=lambda change: -change[0])
            if (
                state.score + 2 * sum(gain for gain, _, _ in changes) + HOPELESS / (1 + turn)
                < to_beat
            ):
                return state
            for batch in (changes, changes[:1]) if changes else ():
                needs = state.design.needs.copy()
                needs[[j for _, j, _ in batch]] = [row for _, _, row in batch]
                other = self.refit(replace(state.design, needs=needs), state)
                if other and other.score > state.score:
                    state = other
                    break
            else:
                break
        self.polished[start] = self.polished[state.design.key] = state
        return state

    def additions(self, state: FittedDesign) -> Iterator[CandidateDesign]:
        """A new skill for each group of associated items, then one that siblings would share."""
        design = state.design
        z = state.scan.associations()
        dense = dense_rows(design.needs, design.reach)
        nothing = np.zeros(state.n_skills, dtype=bool)
        for _ in range(GROUPS):
            pull = np.maximum(z, 0)
            loading = np.abs(np.linalg.eigh(pull**2)[1][:, -1])
            group = loading >= min(GROUP_LOADING * loading.max(), np.sort(loading)[-2])
            z = np.where(np.outer(group, group), 0, z)
            shared = np.logical_and.reduce(dense[group], axis=0)
            yield design.adding(group, shared, nothing, NEW_LEAF_T)
            # Or the group needs less than it seemed to: a skill beside its hardest, or below it.
            for k in np.flatnonzero(sparse_rows(shared[None], design.reach)[0]):
                later = design.reach[k] | (np.arange(state.n_skills) == k)
                lighter = replace(design, needs=design.needs & ~np.outer(group, later))
                yield lighter.adding(group, shared & ~later, nothing, design.t[k])
                yield lighter.adding(group, design.reach[:, k], later, NEW_PREREQUISITE_T)

        roots = design.reach.sum(axis=0) == 0
        shared_by = [roots] if roots.sum() > 1 else []
        shared_by += [row for row in reduction(design.reach) if row.sum() > 1]
        for siblings in shared_by:
            later = siblings | design.reach[siblings].any(axis=0)
            earlier = np.logical_and.reduce(design.reach[:, siblings], axis=1)
            yield design.adding(
                np.zeros(len(dense), dtype=bool), earlier, later, NEW_PREREQUISITE_T
            )

    def removals(self, state: FittedDesign) -> Iterator[CandidateDesign]:
        """The design without each of its skills."""
        for k in range(state.n_skills if state.n_skills > 1 else 0):
            yield state.design.keeping(np.arange(state.n_skills) != k)

    def rewirings(self, state: FittedDesign) -> Iterator[CandidateDesign]:
        """Neighbouring hierarchies. Under DINA the rows follow the graph."""
        design = state.design
        needs = sparse_rows(design.needs, design.reach) if self.dina else design.needs
        for reach in neighbours(design.reach):
            yield CandidateDesign(needs, reach, design.t)
        for a, b in np.argwhere(reduction(design.reach)) if not self.dina else ():
            for k in (a, b):  # An item of both may have been showing one through the other.
                lighter = needs.copy()
                lighter[needs[:, a] & needs[:, b], k] = False
                yield replace(design, needs=lighter)

    def promising(
        self, state: FittedDesign, designs: Iterator[CandidateDesign]
    ) -> Iterator[CandidateDesign]:
        """The few designs that score best before their rows are revised."""
        fitted = [other for design in designs if (other := self.refit(design, state))]
        for other in sorted(fitted, key=lambda other: -other.score)[:POLISHED]:
            yield other.design

    def best_of(
        self,
        state: FittedDesign,
        designs: Iterator[CandidateDesign],
        to_beat: float,
        size: int | None = None,
        greedy: bool = True,
    ) -> FittedDesign | None:
        """Polish proposals; if `greedy`, until one is far ahead. Only `size` skills count."""
        best = None
        for design in designs:
            if (other := self.refit(design, state)) is None:
                continue
            options = [other, self.polish(other, to_beat)]
            for option in options:
                if option.score > to_beat and size in (None, option.n_skills):
                    best = option
                    to_beat = option.score
            if greedy and best and best.score > state.score + CLEAR_GAIN:
                break
        return best

    def climb(self, state: FittedDesign, most: int, size: int | None = None) -> FittedDesign:
        """Add, rewire and remove until nothing gains."""
        while True:
            grow = self.additions(state) if state.n_skills < most else iter(())
            moves = chain(
                grow,
                self.promising(state, self.removals(state)),
                self.promising(state, self.rewirings(state)),
            )
            if (better := self.best_of(state, moves, state.score + LEAST_GAIN, size)) is None:
                return state
            state = better

    def resized(self, state: FittedDesign, size: int) -> FittedDesign | None:
        """Add or remove skills, at the least loss, until there are `size`."""
        while state.n_skills != size:
            step = 1 if state.n_skills < size else -1
            moves = self.additions(state) if step > 0 else self.removals(state)
            if (other := self.best_of(state, moves, -np.inf, state.n_skills + step)) is None:
                return None
            state = other
        return self.climb(state, size, size)

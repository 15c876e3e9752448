"""The measurement's side of EM: probabilities for the E-step, and the items' M-step."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.binary import distinct_rows
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.em.main_effects import MainEffects
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_MONOTONE_CELLS, check_patterns, pattern_limit
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.item_models import CellModel, Link, MainEffectsModel
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import NEAREST, TINY, from_angle, inside, share, to_angle

RIDGE = 1e-9
"""Of the largest weight, added to all, so that a cell without answers follows its neighbours."""
STEPS_PER_PAIR = 50
"""The solvers need about three."""
MISS = 1e-7
FALLBACK_TOL = 1e-14
"""A solution that breaks a condition of optimality by more than the first is sought again."""


def isotonic(values: Floats, weights: Floats, below: Ints, above: Ints) -> Floats:
    """The nearest values, by weighted squares, of which none at `below` exceeds that at `above`.

    The dual problem, one force for each pair, is non-negative least squares.
    """
    from scipy.optimize import lsq_linear, nnls

    rises = np.eye(len(values))[:, above] - np.eye(len(values))[:, below]
    root = np.sqrt(weights + RIDGE * (1 + weights.max()))
    system = rises / root[:, None]
    target = -root * values
    forces, _ = nnls(system, target, maxiter=STEPS_PER_PAIR * len(below))
    gaps = (values + rises @ forces / root**2) @ rises
    # The pairs are linearly dependent, and on such a system nnls now and then misses the optimum.
    if gaps.min() < -MISS or gaps[forces > 0].max(initial=0) > MISS:
        forces = lsq_linear(
            system,
            target,
            (0, np.inf),
            "bvls",
            tol=FALLBACK_TOL,
            max_iter=STEPS_PER_PAIR * len(below),
        ).x
    ordered = values + rises @ forces / root**2
    while (ordered[below] > ordered[above]).any():  # Only by rounding.
        np.maximum.at(ordered, above, ordered[below])
    return ordered


NEUTRAL = 0.2, 0.8
"""An item's probabilities without its skills and with them, before any data."""
EVENT_ERRORS = 0.05, 0.95
"""The same for the record of an event, which is as a rule more faithful than an answer."""
TIED = 1e-9
"""How near the monotonicity constraint holds two probabilities."""
NO_EFFECT = 1e-4
"""How near to 0 it holds an effect."""
PULLS = 1e-4, 1e-2, 0.1, 0.5, 1.0
"""Shares of the way to neutral effects, tried in turn until an item's probabilities are in
range."""


@dataclass(frozen=True, eq=False)
class BetaPrior:
    """Pseudo-counts: `strength` of them for each item value, as the values `centre` predict.

    A main-effect item spreads the sum of its strengths over its local patterns.
    """

    centre: Floats
    strength: Floats


def neutral_values(measurement: Measurement) -> Floats:
    """Where a fit starts when nothing is known."""
    of_records = measurement.shared and measurement.is_identity
    ends = EVENT_ERRORS if of_records else NEUTRAL
    return measurement.with_ties(measurement.from_extremes(*ends))


def _local_cells(measurement: Measurement, local: list[Bools]) -> Ints:
    """As `Measurement.cells`. An item with fewer local patterns than others repeats its own."""
    cells = np.zeros((len(local), max(map(len, local))), dtype=np.intp)
    for j, rule in enumerate(measurement.item_models):
        if isinstance(rule, CellModel):
            cells[j] = np.tile(rule.cell(local[j]), cells.shape[1] // len(local[j]))
    return cells + measurement.offsets[:-1, None]


class ItemMStep:
    """A measurement on one list of patterns, or on a list of local patterns for each item.

    The array of probabilities starts with the item values, which are probabilities already for
    DINA, DINO, G-DINA and LCDM. The cells of main-effect items follow.
    """

    def __init__(
        self,
        measurement: Measurement,
        patterns: Bools | list[Bools],
        monotone: bool = False,
        prior: BetaPrior | None = None,
    ) -> None:
        self.measurement = measurement
        self.monotone = monotone
        self.patterns = patterns
        self.size = int(measurement.offsets[-1])
        if isinstance(patterns, list):
            self.cells = _local_cells(measurement, patterns)
        else:
            check_patterns(len(patterns), pattern_limit(len(measurement.items)))
            self.cells = measurement.cells(patterns)
        self.direct = measurement.direct
        alike: dict[tuple[Link, int], list[int]] = defaultdict(list)
        for j in np.flatnonzero(~self.direct[measurement.offsets[:-1]]):
            assert isinstance(measurement.item_models[j], MainEffectsModel), (
                "no M-step for this item"
            )
            alike[measurement.item_models[j].link, len(measurement.skills[j])].append(int(j))
        self.groups: list[tuple[MainEffects, slice]] = []
        for (link, n_skills), items in alike.items():
            self._add_group(link, n_skills, items, patterns)
        self.pseudo_counts = None if prior is None else self._pseudo_counts(prior)
        """The prior as counts by cell."""

    @cached_property
    def owner(self) -> Ints:
        """The item of each cell."""
        owner = self.measurement.owner
        later = (owner[group.slots[:, 0]].repeat(group.design.shape[1]) for group, _ in self.groups)
        return np.concatenate([owner, *later])

    @property
    def top_cells(self) -> Ints:
        """By item, the cell of the students who have all of its skills."""
        if isinstance(self.patterns, list):
            top = [local.sum(axis=1).argmax() for local in self.patterns]
            return self.cells[np.arange(len(top)), top]
        return self.cells[:, self.patterns.sum(axis=1).argmax()]

    @property
    def free(self) -> Bools:
        """The cells whose probability no constraint ties to another's."""
        measurement = self.measurement
        own = self.direct & ~measurement.tied[measurement.owner]
        return np.pad(own & (not self.monotone), (0, len(self.owner) - self.size))

    def _pseudo_counts(self, prior: BetaPrior) -> CellCounts:
        trials = [prior.strength * self.direct]
        for group, _ in self.groups:
            width = group.design.shape[1]
            trials.append((prior.strength[group.slots].sum(axis=1) / width).repeat(width))
        return CellCounts(np.concatenate(trials) * self.probs(prior.centre), np.concatenate(trials))

    def _add_group(
        self, link: Link, n_skills: int, items: list[int], patterns: Bools | list[Bools]
    ) -> None:
        locals_ = []
        for j in items:
            if isinstance(patterns, list):
                local = np.resize(patterns[j], (self.cells.shape[1], n_skills))
            else:
                local = patterns[:, self.measurement.skills[j]]
            first, self.cells[j] = distinct_rows(local)
            locals_.append(local[first])
        slots = self.measurement.offsets[items, None] + np.arange(n_skills + 1)
        group = MainEffects(link, slots, locals_, self.monotone)
        start = self.groups[-1][1].stop if self.groups else self.size
        width = group.design.shape[1]
        self.cells[items] += start + width * np.arange(len(items))[:, None]
        self.groups.append((group, slice(start, start + width * len(items))))

    def _direct(self, values: Floats) -> Floats:
        return np.where(self.direct, values, 0.5) if self.groups else values

    def probs(self, values: Floats) -> Floats:
        """The probability of a right answer in each cell."""
        if not self.groups:
            return values
        effects = [group.probs(values[group.slots]).ravel() for group, _ in self.groups]
        return np.clip(np.concatenate([self._direct(values), *effects]), NEAREST, 1 - NEAREST)

    def by_node(self, values: Floats, ability: Ability | None) -> Floats:
        """(n_cells, n_nodes or 1): those probabilities at each node, if ability acts on them."""
        probs = self.probs(values)[:, None]
        if ability and ability.item_slopes is not None:
            probs = shifted(probs, ability.item_slopes[self.owner, None] * ability.nodes)
        return np.clip(probs, NEAREST, 1 - NEAREST)

    def gradient(self, values: Floats) -> Any:
        """(n_values, n_cells), sparse: the derivative of each cell's log odds."""
        from scipy.sparse import csr_array

        probs = self.probs(values)
        direct = np.flatnonzero(self.direct)
        entries: list[tuple[np.ndarray, ...]] = [(direct, direct, np.ones(len(direct)))]
        for group, at in self.groups:
            cells = np.arange(at.start, at.stop).reshape(len(group.slots), -1, 1)
            slopes = group.link.slope(probs[cells]) * group.design
            entries.append(np.broadcast_arrays(group.slots[:, None], cells, slopes))
        rows, columns, slopes = (
            np.concatenate(part, axis=None) for part in zip(*entries, strict=True)
        )
        # d logit p = dp / (p (1 − p))
        variances = np.maximum(probs * (1 - probs), NEAREST)
        return csr_array((slopes / variances[columns], (rows, columns)), (self.size, len(probs)))

    def valid(self, values: Floats) -> Floats:
        """Move values that were fitted under another graph, or by hand, into range."""
        values = np.where(self.direct, inside(values), values)
        if self.monotone:
            self._order(values, np.ones(self.size))
        for group, _ in self.groups:
            neutral = self._neutral[group.slots]
            effects = values[group.slots]
            for pull in PULLS:
                outside = np.isinf(group.objective(effects, 0, 0))
                effects[outside] += pull * (neutral - effects)[outside]
            values[group.slots] = effects
        return self.measurement.with_ties(values)

    def _without_anchors(self, values: Floats) -> Floats:
        """With neutral effects for the anchors, whose own need not meet this fit's constraints."""
        measurement = self.measurement
        if not (self.groups and measurement.anchors):
            return values
        return np.where(measurement.fixed[measurement.owner], self._neutral, values)

    @cached_property
    def _neutral(self) -> Floats:
        return self.measurement.from_extremes(*NEUTRAL)

    def log_prior(self, values: Floats) -> float:
        """What the M-step adds to the log-likelihood."""
        own = self._without_anchors(values)
        total = sum(group.objective(own[group.slots], 0, 0).sum() for group, _ in self.groups)
        if self.pseudo_counts is None:
            return total
        # The log density is taken as 0 at the centre.
        right = self.pseudo_counts.successes
        trials = self.pseudo_counts.trials
        probs = self.probs(values)
        centre = inside(right / np.maximum(trials, TINY))
        gaps = right @ np.log(probs / centre)
        return total + float(gaps + (trials - right) @ np.log((1 - probs) / (1 - centre)))

    def maximize(self, counts: CellCounts, values: Floats) -> Floats:
        """The M-step."""
        right = counts.successes
        trials = counts.trials
        if self.pseudo_counts is not None:
            right = right + self.pseudo_counts.successes
            trials = trials + self.pseudo_counts.trials
        right = self.measurement.pooled(right)
        trials = self.measurement.pooled(trials)
        values = self._without_anchors(values)
        updated = share(right[: self.size], trials[: self.size], values)
        if self.monotone:
            self._order(updated, trials)
        for group, at in self.groups:
            hits, seen = (c[at].reshape(len(group.slots), -1) for c in (right, trials))
            updated[group.slots] = group.maximize(values[group.slots], hits, seen - hits)
        return self.measurement.with_ties(updated)

    @cached_property
    def steps(self) -> tuple[Ints, Ints, Ints]:
        """Pairs of used cells in which the second has more skills: item, lower and upper cell."""
        found = [np.empty((3, 0), dtype=np.intp)]
        for j, rule in enumerate(self.measurement.item_models):
            if isinstance(rule, CellModel):
                start = self.measurement.offsets[j]
                used = np.unique(self.cells[j]) - start
                if self.monotone and len(used) > MAX_MONOTONE_CELLS:
                    raise LimitError(
                        f"Item {self.measurement.items[j]!r} has {len(used):,} response "
                        "probabilities, too many for the monotonicity constraint, which takes "
                        f"{MAX_MONOTONE_CELLS:,} (10 free skills). "
                        "Give it DINA or a main-effect measurement, or fit without monotone."
                    )
                lower, upper = rule.steps(used, len(self.measurement.skills[j]))
                found.append(np.array([np.full(len(lower), j), lower, upper]))
                found[-1][1:] += start
        item, lower, upper = np.hstack(found)
        return item, lower, upper

    def _order(self, probs: Floats, trials: Floats) -> None:
        """Make the probabilities monotone in place, by weighted isotonic regression."""
        item, lower, upper = self.steps
        for j in np.unique(item[probs[lower] > probs[upper]]):
            used, ends = np.unique([lower[item == j], upper[item == j]], return_inverse=True)
            below, above = ends.reshape(2, -1)
            probs[used] = inside(isotonic(probs[used], trials[used], below, above))

    def to_free(self, values: Floats) -> Floats:
        """Map values to a scale without bounds."""
        return np.where(self.direct, to_angle(self._direct(values)), values)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        """Map any point of the free scale to values that the E-step can take."""
        values = np.where(self.direct, from_angle(free), free)
        for group, _ in self.groups:
            outside = group.slots[np.isinf(group.objective(values[group.slots], 0, 0))]
            values[outside] = fallback[outside]
        return self.measurement.with_ties(values)

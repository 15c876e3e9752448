"""A model as one vector of *predictors*, all without bounds, on which groups and covariates act."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.item_mstep import NO_EFFECT, TIED
from lcbn_graph.groups.skills import Skills, directions, log_odds
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.item_models import CellModel
from lcbn_graph.model.measurement import Measurement

LARGEST_SHIFT = 25.0
"""Log odds are cut to this, so that no trial step of a climb overflows."""


class ItemCells:
    """The distinct probabilities of a right answer, for the `local` patterns that each item meets.

    `start` holds their log odds, and `basis` the directions in which the items' rules move them.
    What a `monotone` fit has tied together moves together.
    """

    def __init__(
        self, measurement: Measurement, values: Floats, local: list[Bools], monotone: bool = False
    ) -> None:
        from scipy.sparse import block_diag, eye_array

        self.cell_of: list[Ints] = []
        """For each item, the cell of each of its local patterns."""
        probs, bases, able, n_cells = [], [], [], 0
        rules = zip(measurement.item_models, measurement.split(values), local, strict=True)
        for rule, item_values, patterns in rules:
            keys = rule.cell(patterns) if isinstance(rule, CellModel) else patterns
            _, first, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            self.cell_of.append(n_cells + cells.ravel())
            n_cells += len(first)
            probs.append(rule.probabilities(item_values, patterns[first]))
            able.append(np.arange(len(first)) == cells.ravel()[patterns.sum(axis=1).argmax()])
            if isinstance(rule, CellModel):
                tied = np.abs(probs[-1][:, None] - probs[-1]) < TIED
                bases.append(np.unique(tied, axis=1) * 1.0 if monotone else eye_array(len(first)))
            else:
                moving = np.append(True, item_values[1:] > NO_EFFECT) | (not monotone)
                gradient = rule.gradient(item_values, patterns[first])[moving]
                bases.append(directions(gradient, probs[-1]))
        self.start, self.basis = log_odds(np.concatenate(probs)), block_diag(bases)
        self.item_of: Ints = np.arange(len(probs)).repeat(list(map(len, probs)))
        self.able: Bools = np.concatenate(able)
        """The cell of each item that holds the students with all of its skills."""


class Predictors:
    """Where each part lies in the vector.

    The parts are the structure's `values`, the `shifts` of the skills' log odds, the
    `skill_slopes`, the mean and log SD of ability (`moments`), the items' `cells` and the
    `item_slopes`. Those that the model lacks are empty.
    """

    def __init__(
        self, skills: Skills, items: ItemCells, ability: Ability | None, margin: float = 0.0
    ) -> None:
        self.skills, self.items, self.ability = skills, items, ability
        self.on_answers = ability is not None and ability.item_slopes is not None
        self.nodes, none = np.zeros(1), np.empty(0)
        if ability:
            # A `margin` of further points makes room for means of ability away from 0.
            step = ability.nodes[1] - ability.nodes[0]
            beyond = ability.nodes[-1] + step * np.arange(1, np.ceil(margin / step) + 1)
            self.nodes = np.concatenate([-beyond[::-1], ability.nodes, beyond])
        parts = [
            skills.start,
            np.zeros(len(skills.structure.dag)),
            ability.skill_slopes if ability else none,
            np.zeros(2 * self.on_answers),
            items.start,
            ability.item_slopes if ability and ability.item_slopes is not None else none,
        ]
        self.start: Floats = np.concatenate(parts)
        ends = np.cumsum([0, *map(len, parts)])
        self.values, self.shifts, self.skill_slopes, self.moments, self.cells, self.item_slopes = (
            slice(*bounds) for bounds in pairwise(ends.tolist())
        )

    def embedded(self, part: slice, basis: Any = None) -> Any:
        """Predictors by directions: a `basis` of one part, by default the identity."""
        from scipy.sparse import csr_array, eye_array

        units = csr_array(eye_array(len(self.start)))[:, part]
        return units if basis is None else units @ csr_array(basis)


@dataclass(frozen=True, eq=False)
class StudentModels:
    """The model of each of some students. Their items, values and slopes are the same."""

    layout: Predictors
    common: Floats
    """The predictors, but for `shifts` and `moments`."""
    shifts: Floats
    """Skills by students, or by 1."""
    moments: Floats

    @property
    def logits(self) -> Floats:
        return self.common[self.layout.values].clip(-LARGEST_SHIFT, LARGEST_SHIFT)

    @cached_property
    def mastery(self) -> Floats:
        """The structure's cells by quadrature points by students."""
        layout, shifts = self.layout, self.shifts[:, None]
        if layout.ability:
            shifts = shifts + np.outer(self.common[layout.skill_slopes], layout.nodes)[..., None]
        return layout.skills.mastery(self.logits, shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT))

    @cached_property
    def _ability(self) -> tuple[Floats, Floats]:
        """Points by students: ability in standard units; and the standard deviation."""
        mean, log_sd = self.moments if self.layout.on_answers else np.zeros((2, 1))
        sd = np.exp(log_sd.clip(-2, 2))
        return (self.layout.nodes[:, None] - mean) / sd, sd

    @cached_property
    def log_weights(self) -> Floats:
        """Points by students: the distribution of ability."""
        logs = -(self._ability[0] ** 2) / 2
        logs -= logs.max(axis=0)
        return logs - np.log(np.exp(logs).sum(axis=0))

    @cached_property
    def item_logits(self) -> Floats:
        """The items' cells by points; by one point unless ability acts on answers."""
        layout = self.layout
        logits = self.common[layout.cells, None]
        if layout.on_answers:
            slopes = self.common[layout.item_slopes][layout.items.item_of]
            logits = logits + np.outer(slopes, layout.nodes)
        return logits.clip(-LARGEST_SHIFT, LARGEST_SHIFT)

    def skill_scores(self, by_value: Floats, by_shift: Floats, ability: Floats) -> Floats:
        """The derivatives in all predictors before the items', given ability's posterior."""
        parts = [by_value, by_shift.sum(axis=1)]
        if self.layout.ability:
            parts.append(self.layout.nodes @ by_shift)
        if self.layout.on_answers:
            (z, sd), excess = self._ability, ability - np.exp(self.log_weights)
            parts += [(excess * z).sum(axis=0) / sd, (excess * z**2).sum(axis=0)]
        return np.vstack(parts)

    def outcome_scores(self, outcomes: Floats, ability: Floats) -> Floats:
        """The same from the posterior of the structure's outcomes."""
        scores = self.layout.skills.scores(self.logits, self.mastery, outcomes)
        return self.skill_scores(*scores, ability)

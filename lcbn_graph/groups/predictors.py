"""A model as one vector of *predictors*, all without bounds, on which groups and covariates act."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import Scores, StudentModel
from lcbn_graph.em.item_mstep import NO_EFFECT, TIED, ItemMStep
from lcbn_graph.model.ability import Ability, StudentPriors
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import MOVABLE, log_odds_to_start
from lcbn_graph.model.structure import Structure

LARGEST_SHIFT = 25.0
"""Log odds are cut to this, so that no trial step of a climb overflows."""


def _directions(gradient: Floats, probs: Floats) -> Floats:
    """Cells by directions: how some values move these cells' log odds, to first order.

    `gradient` is values by cells. Unlike the values, the directions have no bounds to keep.
    """
    start = np.clip(probs, MOVABLE, 1 - MOVABLE)
    tangents = (gradient * (probs * (1 - probs)) / (start * (1 - start))).T
    return np.linalg.svd(tangents, full_matrices=False)[0][:, : np.linalg.matrix_rank(tangents)]


def structure_basis(structure: Structure, values: Floats) -> Any:
    """The directions in which a structure's values move the log odds of its `cell_probs`."""
    from scipy.sparse import eye_array

    probs = structure.cell_probs(values)
    if len(probs) == len(values):
        return eye_array(len(values))
    return _directions(structure.cell_gradient(values).toarray(), probs)


def item_basis(items: ItemMStep, values: Floats) -> Any:
    """The same for the cells that the items use. What a monotone fit has tied moves together."""
    from scipy.sparse import block_diag, csr_array, eye_array

    measurement = items.measurement
    probs = items.probs(values)
    gradient = items.gradient(values)
    used = [np.unique(cells) for cells in items.cells]
    bases = []
    for cells, (start, stop) in zip(used, pairwise(measurement.offsets), strict=True):
        if measurement.direct[start]:
            tied = np.abs(probs[cells, None] - probs[cells]) < TIED
            bases.append(np.unique(tied, axis=1) * 1.0 if items.monotone else np.eye(len(cells)))
        else:
            moving = np.append(True, values[start + 1 : stop] > NO_EFFECT) | (not items.monotone)
            tangents = gradient[start:stop][:, cells].toarray()[moving]
            bases.append(_directions(tangents, probs[cells]))
    return csr_array(eye_array(len(probs)))[:, np.concatenate(used)] @ block_diag(bases)


class Predictors:
    """Where each part lies in the vector.

    The parts are the structure's `values`, the `shifts` of the skills' log odds, the
    `skill_slopes`, the mean and log SD of ability (`moments`), the items' `cells` and the
    `item_slopes`. Those that the model lacks are empty.
    """

    def __init__(
        self, params: Parameters, items: ItemMStep, ability: Ability | None, margin: float = 0.0
    ) -> None:
        self.structure = structure = params.structure
        self.items = items
        self.ability = ability
        self.used = np.unique(items.cells)
        """The items' cells that some pattern falls in."""
        self.able: Bools = np.zeros(len(items.owner), dtype=bool)
        """The cell of each item that holds the students with all of its skills."""
        self.able[items.top_cells] = True
        self.on_answers = ability is not None and ability.item_slopes is not None
        self.nodes = np.zeros(1)
        none = np.empty(0)
        if ability:
            # A `margin` of further points makes room for means of ability away from 0.
            step = ability.nodes[1] - ability.nodes[0]
            beyond = ability.nodes[-1] + step * np.arange(1, np.ceil(margin / step) + 1)
            self.nodes = np.concatenate([-beyond[::-1], ability.nodes, beyond])
        parts = [
            structure.to_log_odds(structure.cell_probs(params.structure_values)),
            np.zeros(len(structure.dag)),
            ability.skill_slopes if ability else none,
            np.zeros(2 * self.on_answers),
            log_odds_to_start(items.probs(params.item_values)),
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

    def _standardised(self, moments: Floats) -> tuple[Floats, Floats]:
        """(n_nodes, n_students or 1): ability in standard units. Also the standard deviation."""
        mean, log_sd = moments if self.on_answers else np.zeros((2, 1))
        sd = np.exp(log_sd.clip(-2, 2))
        return (self.nodes[:, None] - mean) / sd, sd

    def model(self, common: Floats, effects: Floats) -> StudentModel:
        """The model of students who share the predictors `common`, but for the `shifts` and
        `moments` among their `effects`, (n_predictors, n_students or 1)."""
        from scipy.special import log_softmax

        shifts = effects[self.shifts, None]
        cells = common[self.cells, None]
        if self.ability:
            shifts = shifts + np.outer(common[self.skill_slopes], self.nodes)[..., None]
        if self.on_answers:
            cells = cells + np.outer(common[self.item_slopes][self.items.owner], self.nodes)
        values, shifts, cells = (
            part.clip(-LARGEST_SHIFT, LARGEST_SHIFT)
            for part in (common[self.values], shifts, cells)
        )
        z, _ = self._standardised(effects[self.moments])
        priors = StudentPriors(self.nodes, shifts, log_softmax(-(z**2) / 2, axis=0))
        return StudentModel(self.structure.from_log_odds(values), LOGIT.inverse(cells), priors)

    def scores(self, found: Scores, model: StudentModel, effects: Floats) -> Floats:
        """(n_predictors, n_students): an engine's scores under that `model`, in this order."""
        parts = [found.structure, found.shifts]
        if self.ability:
            parts.append(found.skill_slopes)
        if not self.on_answers:
            return np.vstack([*parts, found.cells])
        z, sd = self._standardised(effects[self.moments])
        excess = found.ability - np.exp(model.priors.log_weights)
        of_moments = (excess * z).sum(axis=0) / sd, (excess * z**2).sum(axis=0)
        return np.vstack([*parts, *of_moments, found.cells, found.item_slopes])

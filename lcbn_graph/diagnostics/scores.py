"""Derivatives of a model's table, and of each student's log-likelihood."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.data.sparse import Stored, take_rows
from lcbn_graph.em.counts import FEWEST_ROWS, StudentModel
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.table_estep import pattern_scores
from lcbn_graph.model.ability import StudentPriors
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY
from lcbn_graph.model.structure import times


def structure_gradient(params: Parameters) -> Floats:
    """Classes by the structure's values and slopes: the derivative of each log probability.

    Free proportions are taken as sizes that are normalised, so their sum needs no constraint.
    """
    structure = params.structure
    values = params.structure_values
    ability = params.ability
    priors = StudentPriors.shared(ability, len(structure.dag))
    by_cell, by_shift = pattern_scores(structure, structure.cell_probs(values), priors.shifts)
    by_value = times(structure.cell_gradient(values), by_cell)
    if ability is None:
        return by_value[:, 0].T
    by_node = np.concatenate([by_value, by_shift * ability.nodes[:, None]]).T
    if ability.item_slopes is not None:
        return by_node.reshape(-1, by_node.shape[2])
    nodes = params.joint_proportions / np.maximum(params.proportions, TINY)[:, None]
    return np.einsum("pn,pnv->pv", nodes, by_node)


def item_gradient(params: Parameters) -> tuple[Ints, Floats]:
    """The item of each item value and slope, and by class its probability's derivative."""
    measurement, table = params.measurement, params.table
    owner = measurement.owner[params.reached]
    gradient = measurement.gradient(params.item_values, table.patterns)[params.reached]
    if params.item_slopes is None:
        return owner, gradient
    assert table.ability_moments is not None
    average = measurement.probabilities(params.item_values, table.patterns)
    variance = table.theta * (1 - table.theta)
    gradient *= (variance / np.maximum(average * (1 - average), TINY))[owner]
    owner = np.append(owner, np.arange(len(variance)))
    return owner, np.vstack([gradient, variance * table.ability_moments[:, 0]])


def student_scores(
    fitter: EMFitter, params: Parameters, stored: Stored, known: Codes | None = None
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield chunks of students: their rows, and their log-likelihoods with any `known` skills,
    and the gradients of those in `params.values`, as (n_students, n_values)."""
    structure = params.structure
    ability = params.ability
    engine, items = fitter.by_student(structure, ability)
    priors = StudentPriors.shared(ability, len(structure.dag))
    probs = structure.cell_probs(params.structure_values)
    model = StudentModel(probs, items.by_node(params.item_values, ability), priors)
    to_structure = structure.cell_gradient(params.structure_values)
    to_items = items.gradient(params.item_values)[np.flatnonzero(params.reached)]
    size = max(engine.batch_rows(len(priors.nodes)), FEWEST_ROWS)
    for rows in (slice(at, at + size) for at in range(0, len(stored), size)):
        scores = engine.prepare(take_rows(stored, rows), None if known is None else known[rows])(
            model
        )
        parts = [to_structure @ scores.structure]
        parts += [scores.skill_slopes] if ability else []
        parts += [to_items @ scores.cells]
        parts += [] if params.item_slopes is None else [scores.item_slopes]
        yield rows, scores.log_likelihoods, np.vstack(parts).T


def reported_gradient(params: Parameters) -> Floats:
    """The derivatives in `params.values` of the parameters as reported, then of mastery rates."""
    structure, table, n_values = params.structure, params.table, len(params.values)
    shares, of_structure = np.exp(table.log_prior), structure_gradient(params)
    of_shares, n = shares[:, None] * of_structure, of_structure.shape[1]
    slopes = np.eye(n_values + len(structure.dag), n_values)
    slopes[n_values:, :n] = table.patterns.T @ of_shares
    if not structure.by_skill:
        slopes[:n, :n] = of_shares
    if params.ability:
        ready = structure.open_gates().repeat(table.n_nodes, axis=0)
        trials = np.maximum(shares @ ready, TINY)
        residuals = ready * (table.patterns - shares @ (ready & table.patterns) / trials)
        slopes[: len(structure.dag), :n] = residuals.T @ of_shares / trials[:, None]
    if params.item_slopes is not None:
        measurement, (owner, gradient) = params.measurement, item_gradient(params)
        cells, values = measurement.cells(table.patterns), np.flatnonzero(params.reached)
        for i in np.flatnonzero(measurement.direct[values]):
            within = shares * (cells[owner[i]] == values[i])
            within /= max(within.sum(), TINY)
            theta, of_item = table.theta[owner[i]], owner == owner[i]
            slopes[n + i, :n] = within * (theta - within @ theta) @ of_structure
            slopes[n + i, n:][of_item] = gradient[of_item] @ within
    return slopes

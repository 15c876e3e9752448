"""Derivatives of a model's table, and of each student's log-likelihood."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.model.gates import Gated, Network
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import NEAREST, TINY


def structure_gradient(params: Parameters) -> Floats:
    """Classes by the structure's values and slopes: the derivative of each log probability.

    Free proportions are taken as sizes that are normalised, so their sum needs no constraint.
    """
    structure, t, ability = params.structure, params.structure_values, params.ability
    if not isinstance(structure, Network):
        return np.diag(1 / t) - 1
    if ability is None:
        return structure.log_gradient(t)
    assert isinstance(structure, Gated)
    by_node = structure.log_gradient_by_node(t, ability)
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


def student_scores(params: Parameters, codes: Codes) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield chunks of students: their rows, log-likelihoods and gradients in `params.values`."""
    owner, gradient = item_gradient(params)
    theta = np.clip(params.table.theta[owner], NEAREST, 1 - NEAREST)
    if_right, if_wrong = (gradient / theta).T, (gradient / (theta - 1)).T
    of_structure = structure_gradient(params)
    for rows, posterior, logs in params.table.posteriors(codes):
        answers = codes[rows][:, owner]
        items = (answers == 1) * (posterior @ if_right) + (answers == 0) * (posterior @ if_wrong)
        yield rows, logs, np.hstack([posterior @ of_structure, items])


def reported_gradient(params: Parameters) -> Floats:
    """The derivatives in `params.values` of the parameters as reported, then of mastery rates."""
    structure, table, n_values = params.structure, params.table, len(params.values)
    shares, of_structure = np.exp(table.log_prior), structure_gradient(params)
    of_shares, n = shares[:, None] * of_structure, of_structure.shape[1]
    slopes = np.eye(n_values + len(structure.dag), n_values)
    slopes[n_values:, :n] = table.patterns.T @ of_shares
    if not isinstance(structure, Network):
        slopes[:n, :n] = of_shares
    if params.ability:
        assert isinstance(structure, Gated)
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

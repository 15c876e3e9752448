"""Derivatives of a model's table, and of the figures that follow from it."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints, Label, label_text
from lcbn_graph.em.table_estep import pattern_scores
from lcbn_graph.model.ability import StudentPriors
from lcbn_graph.model.item_models import SaturatedModel, local_patterns
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import TINY, inside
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
    measurement = params.measurement
    table = params.table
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


def reported_gradient(params: Parameters) -> Floats:
    """The derivatives in `params.values` of the parameters as reported, then of mastery rates."""
    structure = params.structure
    table = params.table
    n_values = len(params.values)
    shares = np.exp(table.log_prior)
    of_structure = structure_gradient(params)
    of_shares = shares[:, None] * of_structure
    n = of_structure.shape[1]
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
        measurement = params.measurement
        owner, gradient = item_gradient(params)
        cells = measurement.cells(table.patterns)
        values = np.flatnonzero(params.reached)
        for i in np.flatnonzero(measurement.direct[values]):
            within = shares * (cells[owner[i]] == values[i])
            within /= max(within.sum(), TINY)
            theta = table.theta[owner[i]]
            of_item = owner == owner[i]
            slopes[n + i, :n] = within * (theta - within @ theta) @ of_structure
            slopes[n + i, n:][of_item] = gradient[of_item] @ within
    return slopes


def proportion_gradient(params: Parameters) -> Floats:
    """(n_patterns, n_values): the derivatives of the patterns' proportions."""
    table = params.table
    by_class = np.exp(table.log_prior) * structure_gradient(params).T
    by_pattern = table.by_pattern(by_class).T
    return np.pad(by_pattern, ((0, 0), (0, len(params.values) - by_pattern.shape[1])))


class ItemEffects(NamedTuple):
    """The intercepts, main effects and interactions of the saturated items."""

    names: list[tuple[str, Label]]
    estimates: Floats
    gradient: Floats
    """(n_effects, n_values)"""


def item_effects(params: Parameters) -> ItemEffects:
    """Solve link(p_c) = Σ over the subsets s of c of effect_s, among the cells that occur."""
    measurement = params.measurement
    first = params.n_before_items
    places = first + np.cumsum(params.reached) - 1
    names: list[tuple[str, Label]] = []
    estimates = [np.empty(0)]
    gradients = [np.empty((0, len(params.values)))]
    for j, rule in enumerate(measurement.item_models):
        if not isinstance(rule, SaturatedModel):
            continue
        at = np.flatnonzero(params.reached & (measurement.owner == j))
        at = at[np.argsort(np.bitwise_count(at - measurement.offsets[j]), kind="stable")]
        cells = at - measurement.offsets[j]
        inverse = np.linalg.inv(cells[:, None] & cells == cells).round()
        probs = inside(params.item_values[at])
        estimates.append(inverse @ rule.link.forward(probs))
        gradients.append(np.zeros((len(at), len(params.values))))
        gradients[-1][:, places[at]] = inverse / rule.link.slope(probs)
        skills = measurement.skill_labels(j)
        for local in local_patterns(len(skills))[cells]:
            held = " and ".join(map(label_text, compress(skills, local)))
            kind = "effect" if local.sum() == 1 else "interaction"
            names.append((f"{kind} of {held}" if held else "intercept", measurement.items[j]))
    return ItemEffects(names, np.concatenate(estimates), np.vstack(gradients))

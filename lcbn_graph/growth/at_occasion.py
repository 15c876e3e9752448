"""A growth model on one occasion, as an ordinary model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lcbn_graph.growth.estimation import process_of
from lcbn_graph.growth.forward_backward import advance
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import ByAbility, Unstructured


def on_occasion(params: Parameters, occasion: int) -> Parameters:
    """The patterns' shares after so many transitions. They are no longer those of an LCBN."""
    process = process_of(params)
    chain = process.chain(params.structure_values, params.ability)
    beliefs = chain.start[..., None]  # (n_nodes, n_patterns, 1)
    for matrices in chain.transitions[:occasion]:
        beliefs = advance(beliefs, matrices)[-1]
    joint = beliefs[..., 0].T[np.argsort(process.listed)]
    shares = joint.sum(axis=1) / joint.sum()
    if params.ability is None or params.item_slopes is None:
        # An ability that acts on skills alone is averaged out without loss.
        return Parameters(Unstructured(process.dag), shares, params.measurement, params.item_values)
    ability = Ability(np.zeros(len(process.dag)), params.item_slopes, params.ability.n_nodes)
    structure = ByAbility(process.dag, joint)
    return replace(params, structure=structure, structure_values=shares, ability=ability)

"""A model as a pgmpy Bayesian network."""

from typing import Any

import numpy as np

from lcbn_graph.data.labels import Floats, Label, label_index, listing
from lcbn_graph.errors import InputError
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.gates import as_network
from lcbn_graph.model.inference.factors import Factors, Node
from lcbn_graph.model.parameters import Parameters

MOST_CHAINED_SKILLS = 12
"""Up to this many skills, free proportions are written by the chain rule."""


def _unused(name: str, taken: set[Label]) -> str:
    while name in taken:
        name = "_" + name
    return name


def _chain_rule(params: Parameters) -> dict[int, Node]:
    """Each attribute given all before it."""
    order = params.structure.dag.order
    joint = np.zeros((2,) * len(order))
    joint[tuple(params.structure.patterns[:, order].T.astype(int))] = params.structure_values
    nodes = {}
    for depth in reversed(range(len(order))):
        mastered = joint[..., 1]
        joint = joint.sum(axis=-1)
        prob = np.asarray(mastered / np.where(joint > 0, joint, 1))
        nodes[int(order[depth])] = Node(tuple(order[:depth].tolist()), prob)
    return nodes


def build_network(params: Parameters, items: bool, as_text: bool = False) -> Any:
    """Return a DiscreteBayesianNetwork in which every node but the items is latent."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    structure = params.structure
    measurement = params.measurement
    skill_names, item_names = (
        [str(label) if as_text else label for label in labels]
        for labels in (measurement.attributes, measurement.items)
    )
    if measurement.are_records:
        item_names = [_unused(f"{name}_observed", set(skill_names)) for name in item_names]
    nodes = label_index(skill_names + item_names * items)
    if nodes.has_duplicates:
        raise InputError(
            f"A network needs one node per label, but {listing(nodes[nodes.duplicated()])} would "
            "name two, such as both an item and a skill. Rename them, or leave the items out."
        )
    factors = Factors(measurement, params.item_values)
    taken = set(nodes)
    tables: list[tuple[Label, Floats, dict[Label, int]]] = []
    trait = _unused("ability", taken)
    ability = params.ability
    if structure.by_skill:
        factors.add_attributes(as_network(structure), params.structure_values)
    elif len(structure.dag) <= MOST_CHAINED_SKILLS and not ability:
        factors.nodes |= _chain_rule(params)
    else:
        hub = _unused("pattern", taken)
        size = len(structure.patterns)
        if ability:
            joint = params.joint_proportions
            tables.append((hub, joint / joint.sum(axis=0), {trait: ability.n_nodes}))
        else:
            tables.append((hub, params.structure_values[:, None], {}))
        for label, column in zip(skill_names, structure.patterns.T, strict=True):
            tables.append((label, np.array([~column, column], dtype=float), {hub: size}))
    for j in range(len(measurement.items) if items else 0):
        factors.add_item(j, mixing=params.item_slopes is None)
    names = (
        skill_names
        + item_names
        + [_unused(f"gate_{i}", taken) for i in range(len(factors.helpers))]
    )
    if ability:
        tables.append((trait, ability.weights[:, None], {}))
    for number, node in sorted(factors.nodes.items()):
        prob = node.prob.ravel()  # In C order the last parent varies fastest, as in pgmpy.
        parents = {names[parent]: 2 for parent in node.parents}
        if ability and number < len(ability.slopes):
            shifts = ability.slopes[number] * ability.nodes
            if number < len(skill_names):  # Ability moves t, behind a gate that may be half open.
                t = params.structure_values[number]
                prob = np.outer(prob / t if t else prob, shifted(t, shifts)).ravel()
            else:
                prob = shifted(prob[:, None], shifts).ravel()
            parents[trait] = ability.n_nodes
        tables.append((names[number], np.array([1 - prob, prob]), parents))

    observed = set(item_names * items)
    network = DiscreteBayesianNetwork()
    for name, _, _ in tables:
        network.add_node(name)
    network.latents = set(network) - observed
    for name, values, parents in tables:
        network.add_edges_from([(parent, name) for parent in parents])
        sizes = {name: len(values)} | parents
        network.add_cpds(
            TabularCPD(
                name,
                len(values),
                values,
                evidence=list(parents) or None,
                evidence_card=list(parents.values()) or None,
                state_names={label: list(range(size)) for label, size in sizes.items()},
            )
        )
    return network

"""A model as a pgmpy Bayesian network."""

from typing import Any

import numpy as np

from lcbn_graph.errors import InputError
from lcbn_graph.graph.labels import Floats, Label, listing
from lcbn_graph.model.factors import Factors, Node
from lcbn_graph.model.networks import Network
from lcbn_graph.model.parts import Parts

MOST_CHAINED_SKILLS = 12
"""Up to this many skills, free proportions are written by the chain rule."""


def _unused(name: str, taken: set[Label]) -> str:
    while name in taken:
        name = "_" + name
    return name


def _chain_rule(parts: Parts) -> dict[int, Node]:
    """Each attribute given all before it."""
    order = parts.structure.dag.order
    joint = np.zeros((2,) * len(order))
    joint[tuple(parts.structure.patterns[:, order].T.astype(int))] = parts.structure_values
    nodes = {}
    for depth in reversed(range(len(order))):
        mastered, joint = joint[..., 1], joint.sum(axis=-1)
        chance = np.asarray(mastered / np.where(joint > 0, joint, 1))
        nodes[int(order[depth])] = Node(tuple(order[:depth].tolist()), chance)
    return nodes


def build_network(parts: Parts, items: bool) -> Any:
    """Return a DiscreteBayesianNetwork in which every node but the items is latent."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    structure, measurement = parts.structure, parts.measurement
    if items and (both := [j for j in measurement.items if j in measurement.attributes]):
        raise InputError(
            f"A network needs one node per label, but {listing(both)} name both an item and a "
            "skill. Rename them in Q, or export without the items."
        )
    factors = Factors(measurement, parts.item_values)
    taken = set(factors.names)
    tables: list[tuple[Label, Floats, dict[Label, int]]] = []
    if isinstance(structure, Network):
        factors.add_attributes(structure, parts.structure_values)
    elif len(structure.dag) <= MOST_CHAINED_SKILLS:
        factors.nodes |= _chain_rule(parts)
    else:
        hub, size = _unused("pattern", taken), len(structure.patterns)
        tables.append((hub, parts.structure_values[:, None], {}))
        for label, column in zip(structure.dag.labels, structure.patterns.T, strict=True):
            tables.append((label, np.array([~column, column], dtype=float), {hub: size}))
    for j in range(len(measurement.items) if items else 0):
        factors.add_item(j)
    names = factors.names + [_unused(f"gate_{i}", taken) for i in range(len(factors.helpers))]
    for number, node in sorted(factors.nodes.items()):
        chance = node.chance.ravel()  # In C order the last parent varies fastest, as in pgmpy.
        parents = {names[parent]: 2 for parent in node.parents}
        tables.append((names[number], np.array([1 - chance, chance]), parents))

    observed = set(measurement.items if items else ())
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

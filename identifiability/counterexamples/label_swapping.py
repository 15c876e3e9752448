"""Skills that could take each other's names with no change that an item would notice."""

import networkx as nx
import numpy as np

from identifiability.design import Design
from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import AndOrModel, SaturatedModel, local_code, local_patterns
from lcbn_graph.model.parameters import Parameters


def replacements(design: Design) -> Bools:
    """``[k, m]``: whether skill `m` could fill the column of `k` in Q.

    An item stays the same as long as its row keeps its essential marks and gains only implied
    ones. So any cycle of replacements renames the skills unseen.
    """
    unfit = compose(design.needs.T, ~design.implied) | compose(~design.needs.T, design.essential)
    return ~unfit & ~np.eye(len(design.dag), dtype=bool)


def swappable(allowed: Bools) -> list[list[int]]:
    """The pairs among the `replacements`."""
    return np.argwhere(np.triu(allowed & allowed.T)).tolist()


def rotation(allowed: Bools) -> list[int]:
    """Some cycle of `replacements`, or none."""
    try:
        return [k for k, _ in nx.find_cycle(nx.DiGraph(np.argwhere(allowed).tolist()))]
    except nx.NetworkXNoCycle:
        return []


def renamed(model: Parameters, cycle: list[int]) -> Parameters:
    """The same model where each skill of `cycle` stands for the next, everywhere but in Q."""
    measurement, dag = model.measurement, model.structure.dag
    order = np.arange(len(dag))
    order[cycle] = np.roll(cycle, -1)
    items = measurement.split(model.item_values)
    for j in np.flatnonzero(measurement.needs[:, cycle].all(axis=1)):
        rule, skills = measurement.item_models[j], measurement.skills[j]
        if isinstance(rule, AndOrModel):
            continue
        local = np.array([skills.tolist().index(k) for k in order[skills]])
        if isinstance(rule, SaturatedModel):
            items[j] = items[j][local_code(local_patterns(len(skills))[:, np.argsort(local)])]
        else:
            items[j] = items[j][[0, *local + 1]]
    graph = Conjunctive(Dag(dag.labels, dag.edges[np.ix_(order, order)]))
    return Parameters(graph, model.structure_values[order], measurement, np.concatenate(items))

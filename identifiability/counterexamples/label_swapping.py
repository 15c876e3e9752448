"""Skills that could take each other's names with no change that an item would notice."""

from functools import cached_property

import networkx as nx
import numpy as np

from identifiability.design import Design
from lcbn_graph.data.labels import Bools, Label, in_quotes, listing
from lcbn_graph.graph.dag import compose
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.item_models import AndOrModel, SaturatedModel, local_code, local_patterns
from lcbn_graph.model.parameters import Parameters


class Renamings:
    """An item stays the same as long as its row keeps its essential marks and gains only implied
    ones. So any cycle of skills, each of which could fill the last one's column, renames them."""

    def __init__(self, design: Design) -> None:
        self.design = design
        needs = design.needs
        unfit = compose(needs.T, ~design.implied) | compose(~needs.T, design.essential)
        self._fits: Bools = ~unfit & ~np.eye(len(design.dag), dtype=bool)
        self.swaps: list[list[int]] = np.argwhere(np.triu(self._fits & self._fits.T)).tolist()

    @cached_property
    def cycles(self) -> list[list[int]]:
        """The swaps, those that keep the graph first; or else any longer cycle."""
        if self.swaps:
            return sorted(self.swaps, key=lambda pair: not self.keeps_graph(pair))
        try:
            return [[k for k, _ in nx.find_cycle(nx.DiGraph(np.argwhere(self._fits).tolist()))]]
        except nx.NetworkXNoCycle:
            return []

    def keeps_graph(self, cycle: list[int]) -> bool:
        """Whether the skills have the same parents, children and places in any rules."""
        dag = self.design.dag
        if not all((edges[cycle] == edges[cycle[0]]).all() for edges in (dag.edges, dag.edges.T)):
            return False
        order = np.arange(len(dag))
        order[cycle] = np.roll(cycle, -1)
        moved = dag.moved(order)
        return all(set(moved.gates[k].routes()) == set(dag.gates[k].routes()) for k in dag.rules)

    def words(self, cycle: list[int]) -> str:
        first, second, *more = skills = self.design.skills(cycle)
        if more:
            return f"No item would notice if {listing(skills)} took each other's names."
        pair = f"{in_quotes(first)} from {in_quotes(second)}"
        return f"No item tells {pair}, so the two could swap names."

    def pairs(self) -> list[tuple[Label, Label]]:
        """The swaps, by label."""
        labels = self.design.dag.labels
        return [(labels[a], labels[b]) for a, b in self.swaps]


def renamed(model: Parameters, cycle: list[int]) -> Parameters:
    """The same model where each skill of `cycle` stands for the next, everywhere but in Q."""
    measurement = model.measurement
    dag = model.structure.dag
    order = np.arange(len(dag))
    order[cycle] = np.roll(cycle, -1)
    items = measurement.split(model.item_values)
    for j in np.flatnonzero(measurement.needs[:, cycle].all(axis=1)):
        rule = measurement.item_models[j]
        skills = measurement.skills[j]
        if isinstance(rule, AndOrModel):
            continue
        local = np.array([skills.tolist().index(k) for k in order[skills]])
        if isinstance(rule, SaturatedModel):
            items[j] = items[j][local_code(local_patterns(len(skills))[:, np.argsort(local)])]
        else:
            items[j] = items[j][[0, *local + 1]]
    graph = Conjunctive(dag.moved(order))
    return Parameters(graph, model.structure_values[order], measurement, np.concatenate(items))

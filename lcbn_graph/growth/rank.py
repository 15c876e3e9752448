"""A growth model for the rank test: each later occasion is a further layer of skills."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from lcbn_graph.data.labels import Bools, Ints, Label, label_text, pattern_names
from lcbn_graph.data.steps import Steps
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.gate import Gate, any_of
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.structure import Structure
from lcbn_graph.rank.network import FieldNetwork

MOST_MOVES = 2**16
"""Pairs of patterns in an unstructured model."""


def _keeping(needed: Gate, states: Bools) -> Ints:
    """The inputs: the skill before, and then whether its dependents were kept."""
    return states[:, 0] * (1 + needed.opens(states[:, 1:]))


def _learning(gate: Gate, states: Bools) -> Ints:
    """The inputs: the skill before, whether it was kept, and then its parents now."""
    return np.where(states[:, 0], 2 * states[:, 1], gate.opens(states[:, 2:]))


class GrowthNetwork(FieldNetwork):
    """`structure` is that of the first occasion. The transitions' columns come last."""

    def __init__(
        self,
        structure: Structure,
        measurement: Measurement,
        steps: Steps | None,
        occasions: Sequence[Label],
        shared: bool,
        ability: str,
        seed: int,
    ) -> None:
        self.times = ["" if shared else f" by {label_text(o)}" for o in occasions[1:]]
        """For each transition, what ends the names of its parameters."""
        super().__init__(structure, measurement, steps, ability, seed, len(occasions))

    def _add_skills(self) -> None:
        super()._add_skills()
        add = self._learn_and_lose if self.structure.by_skill else self._move_freely
        columns = {time: self.more_columns(self._names(time)) for time in dict.fromkeys(self.times)}
        for occasion, time in enumerate(self.times):
            add(occasion * self.n_skills, columns[time])

    def _names(self, time: str) -> list[tuple[str, Label]]:
        labels = self.structure.dag.labels
        if self.structure.by_skill:
            return list(product([f"learning{time}", f"loss{time}"], labels))
        if len(self.structure.patterns) ** 2 > MOST_MOVES:
            raise LimitError("The unstructured growth model has too many patterns to be checked.")
        names = pattern_names(self.structure.patterns, labels)
        return list(product([f"move from {name}{time}" for name in names], names))

    def _learn_and_lose(self, before: int, columns: Ints) -> None:
        """`before` is the first variable of the occasion before. Loss is held as 1 − loss."""
        dag = self.structure.dag
        now = before + self.n_skills
        learning, keeping = columns.reshape(2, -1).tolist()
        kept = np.array([self.new_variable() for _ in dag.labels])
        for k in dag.order[::-1].tolist():
            dependents = kept[dag.edges[k]].tolist()
            gate = any_of(len(dependents)) if dependents else Gate(1, ())
            gate, inputs = self.narrow(gate, dependents)
            self.add_coin(int(kept[k]), [before + k, *inputs], partial(_keeping, gate), keeping[k])
            self.implied += [(before + k, kept[k]), (now + k, kept[k])]
            self.implied += [(kept[k], dependent) for dependent in dependents]
        for k in dag.order.tolist():
            gate, inputs = self.narrow(self.structure.gates[k], (now + dag.parents(k)).tolist())
            inputs = [before + k, int(kept[k]), *inputs]
            self.add_coin(
                now + k, inputs, partial(_learning, gate), learning[k], self.skill_slope(k)
            )

    def _move_freely(self, before: int, columns: Ints) -> None:
        patterns = self.structure.patterns
        now = before + self.n_skills
        pairs = np.hstack(
            [patterns.repeat(len(patterns), axis=0), np.tile(patterns, (len(patterns), 1))]
        )
        self.add_shares(
            range(now, now + self.n_skills), range(before, now), pairs, columns, len(patterns)
        )

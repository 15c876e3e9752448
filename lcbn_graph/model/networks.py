"""The networks that have no gate, and the structures by name."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_text, pattern_names
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.gate import Gate, any_of, at_least
from lcbn_graph.limits import MAX_TABLE_SKILLS
from lcbn_graph.model.gates import Conjunctive, Disjunctive, Network, Routes
from lcbn_graph.model.item_models import local_code, local_patterns
from lcbn_graph.model.leaky import Leaky
from lcbn_graph.model.scale import EDGE, TINY, inside
from lcbn_graph.model.structure import PRIOR_TRIALS, Structure, Unstructured

ADDITIVE_STEPS = 5
"""Ascent steps in one M-step of the additive network; each is far cheaper than an E-step."""


class BayesNet(Network):
    """The ordinary Bayesian network: a probability for each state of a node's parents."""

    kind = "bayesnet"
    hierarchical = False
    waits = False
    learnable = False

    def __init__(self, dag: Dag) -> None:
        super().__init__(dag)
        for label, n in zip(dag.labels, dag.edges.sum(axis=0), strict=True):
            if n > MAX_TABLE_SKILLS:
                raise LimitError(
                    f"Skill {label!r} has {n} parents, and an ordinary Bayesian network takes at "
                    f"most {MAX_TABLE_SKILLS}. Use the conjunctive, disjunctive or additive one."
                )

    def size(self, n_parents: int) -> int:
        return 2**n_parents

    @staticmethod
    def gate(n_parents: int) -> Gate:
        return at_least(0, n_parents)

    def conditional(self, k: int, node_values: Floats, parents: Bools) -> Floats:
        return node_values[local_code(parents)]

    def node_names(self, parents: list[Label]) -> list[str]:
        states = pattern_names(local_patterns(len(parents)), parents)
        return [f"t | {state}" for state in states] if parents else ["t"]

    @cached_property
    def cell_skills(self) -> Ints:
        return np.arange(len(self.dag)).repeat(np.diff(self.offsets))

    def pattern_cells(self) -> tuple[Ints, Bools]:
        codes = [local_code(self.patterns[:, self.dag.parents(k)]) for k in range(len(self.dag))]
        return np.column_stack(codes) + self.offsets[:-1], np.ones_like(self.patterns)


class Additive(Network):
    """Each mastered parent adds its own weight to the probability of mastery."""

    kind = "additive"
    hierarchical = False
    learnable = False
    gate = staticmethod(any_of)

    def size(self, n_parents: int) -> int:
        return max(n_parents, 1)

    def weights(self, node_values: Floats) -> Floats:
        return node_values

    def room(self, values: Floats) -> Floats:
        return 1 - np.add.reduceat(values, self.offsets[:-1]).repeat(np.diff(self.offsets))

    def conditional(self, k: int, node_values: Floats, parents: Bools) -> Floats:
        return np.minimum(self._sources(parents) @ node_values, 1.0)

    @staticmethod
    def _sources(parents: Bools) -> Floats:
        """What each weight counts for: its parent is held. A root has one, which always counts."""
        return parents.astype(float) if parents.shape[1] else np.ones((len(parents), 1))

    def node_names(self, parents: list[Label]) -> list[str]:
        return [f"t from {label_text(parent)}" for parent in parents] or ["t"]

    def start(self) -> Floats:
        return np.concatenate([np.full(n, 0.7 / n) for n in np.diff(self.offsets)])

    @cached_property
    def _cells(self) -> tuple[list[Bools], Ints, Ints]:
        """Each node's possible states of parents, where they begin, and each pattern's cells."""
        found = [
            np.unique(self.patterns[:, self.dag.parents(k)], axis=0, return_inverse=True)
            for k in range(len(self.dag))
        ]
        bounds = np.cumsum([0, *(len(states) for states, _ in found)])
        cells = np.column_stack([which.ravel() for _, which in found]) + bounds[:-1]
        return [states for states, _ in found], bounds, cells

    def cell_probs(self, values: Floats) -> Floats:
        nodes = enumerate(zip(self.split(values), self._cells[0], strict=True))
        return np.concatenate([self.conditional(k, *node) for k, node in nodes])

    @cached_property
    def cell_skills(self) -> Ints:
        return np.arange(len(self.dag)).repeat(np.diff(self._cells[1]))

    def pattern_cells(self) -> tuple[Ints, Bools]:
        return self._cells[2], np.ones_like(self.patterns)

    def cell_gradient(self, values: Floats) -> Any:
        from scipy.sparse import block_diag

        sources = block_diag([self._sources(states).T for states in self._cells[0]])
        return sources @ super().cell_gradient(self.cell_probs(values))

    def from_log_odds(self, log_odds: Floats) -> Floats:
        return super().from_log_odds(log_odds) * (self.cell_probs(self.start()) > 0)

    def prior_counts(self) -> tuple[Floats, Floats]:
        _, bounds, _ = self._cells
        probs = self.cell_probs(self.start())
        sizes = np.diff(bounds)
        trials = (PRIOR_TRIALS * np.diff(self.offsets) / sizes).repeat(sizes) * (probs > 0)
        return trials * probs, trials

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        # A student draws one parent, or none, with these weights, and masters the node if that
        # parent is mastered. Treating the draw as missing data gives a closed-form ascent step.
        updated = []
        states, bounds, _ = self._cells
        for k, node_values in enumerate(self.split(values)):
            at = slice(bounds[k], bounds[k + 1])
            sources = np.column_stack([self._sources(states[k]), np.zeros(len(states[k]))])
            agrees = np.vstack([sources, 1 - sources])
            counts = np.concatenate([successes[at], np.maximum(trials[at] - successes[at], 0)])
            weights = np.append(node_values, max(1 - node_values.sum(), EDGE))
            for _ in range(ADDITIVE_STEPS):
                pull = (counts / np.maximum(agrees @ weights, TINY)) @ agrees
                weights = inside(weights * pull / counts.sum())
                weights /= weights.sum()
            updated.append(weights[:-1])
        return np.concatenate(updated)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        nodes = self.split(super().from_free(free, fallback))
        return np.concatenate(
            [node_values / max(node_values.sum() + EDGE, 1.0) for node_values in nodes]
        )


STRUCTURES: dict[str, type[Structure]] = {
    family.kind: family
    for family in (Conjunctive, Routes, Leaky, Unstructured, BayesNet, Disjunctive, Additive)
}


def structure_family(kind: str) -> type[Structure]:
    """Look a structure up by name."""
    if not isinstance(kind, str) or kind.lower() not in STRUCTURES:
        raise InputError(f"Unknown structure {kind!r}. Choose from {', '.join(STRUCTURES)}.")
    return STRUCTURES[kind.lower()]

"""How likely a skill is, given its parents and ability. Every engine asks the classes here.

A skill's *gate* is opened by its parents. Behind an open gate the skill is mastered with the
probability t, whose log odds rise with any general ability. Behind a closed one it never is.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.patterns import all_parents, list_patterns
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.scale import TINY, inside, share
from lcbn_graph.model.structure import PRIOR_TRIALS, Structure

EVEN_START_PATTERNS = 2**10
"""EM starts from equally likely patterns if there are at most this many."""


class Network(Structure):
    """A structure whose values are the parameters of each node in turn."""

    @abstractmethod
    def gate(self, parents: Bools) -> Bools:
        """Whether a node has the parents that it needs, for each row of their states.

        A further parent must never close the gate, and a node without parents needs none.
        """

    @abstractmethod
    def conditional(self, node_values: Floats, parents: Bools) -> Floats:
        """P(mastery) of a node with values `node_values`, for each row of its parents' states."""

    def size(self, n_parents: int) -> int:
        """How many values a node has."""
        return 1

    def list_patterns(self, limit: int | None = None) -> Bools:
        return list_patterns(self.dag, limit, self.gate)

    def occurs(self, skills: Ints, local: Bools) -> Bools:
        # Gates only ever open with more parents, so master every other skill that can be.
        patterns = np.ones((len(local), len(self.dag)), dtype=bool)
        patterns[:, skills] = local
        for k in self.dag.order:
            patterns[:, k] &= self.gate(patterns[:, self.dag.parents(k)])
        return np.logical_and.reduce(patterns[:, skills] == local, axis=1)

    @cached_property
    def offsets(self) -> Ints:
        """Where each node's values begin, and where the last end."""
        return np.cumsum([0, *(self.size(int(n)) for n in self.dag.edges.sum(axis=0))])

    def split(self, values: Floats) -> list[Floats]:
        """The values of each node."""
        return np.split(values, self.offsets[1:-1])

    def join(self, by_node: list[Floats]) -> Floats:
        """The inverse of `split`."""
        return np.concatenate(by_node)

    def one_parent_is_enough(self, k: int) -> bool:
        """Whether any single parent opens the gate of node `k`."""
        return bool(self.gate(np.eye(len(self.dag.parents(k)), dtype=bool)).all())

    @property
    def n_parameters(self) -> int:
        return int(self.offsets[-1])

    def names(self) -> list[tuple[str, Label]]:
        nodes = enumerate(self.dag.labels)
        return [(name, label) for k, label in nodes for name in self.node_names(self.parents_of(k))]

    def parents_of(self, k: int) -> list[Label]:
        """The labels of a node's parents."""
        return [self.dag.labels[p] for p in self.dag.parents(k)]

    def node_names(self, parents: list[Label]) -> list[str]:
        """Name each of the values that `split` gives a node with these parents."""
        return ["t"]

    def start(self) -> Floats:
        uniform = self.tally(np.ones(len(self.patterns)))
        return self.maximize(*uniform, np.full(self.n_parameters, 0.5))

    def cell_probs(self, values: Floats) -> Floats:
        """P(mastery) in each cell."""
        return values

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return share(successes, trials, values)

    def cell_log_likelihood(self, successes: Floats, trials: Floats, values: Floats) -> float:
        probs = inside(self.cell_probs(values))
        return float(successes @ np.log(probs) + (trials - successes) @ np.log1p(-probs))

    def prior_counts(self) -> tuple[Floats, Floats]:
        trials = np.full(self.n_parameters, PRIOR_TRIALS)
        return trials / 2, trials

    def open_gates(self) -> Bools:
        states = (self.patterns[:, self.dag.parents(k)] for k in range(len(self.dag)))
        return np.column_stack([self.gate(parents) for parents in states])

    def log_proportions(self, values: Floats) -> Floats:
        total = np.zeros(len(self.patterns))
        for k, node_values in enumerate(self.split(values)):
            mastery = self.conditional(node_values, self.patterns[:, self.dag.parents(k)])
            with np.errstate(divide="ignore"):
                total += np.log(np.where(self.patterns[:, k], mastery, 1 - mastery))
        return total

    def log_gradient(self, values: Floats) -> Floats:
        """Patterns by values: the derivative of `log_proportions`."""
        columns = []
        for k, node_values in enumerate(self.split(values)):
            parents = self.patterns[:, self.dag.parents(k)]
            signed = self.conditional(node_values, parents) - ~self.patterns[:, k]
            # Every conditional is linear in the node's own values.
            units = np.eye(len(node_values))
            columns += [self.conditional(unit, parents) / signed for unit in units]
        return np.column_stack(columns)

    def sample(
        self, values: Floats, n: int, rng: np.random.Generator, shifts: Floats | None = None
    ) -> Bools:
        """Draw `n` patterns. `shifts`, students by skills, are what ability adds to log odds."""
        patterns = np.zeros((n, len(self.dag)), dtype=bool)
        by_node = self.split(values)
        for k in self.dag.order:
            parents = patterns[:, self.dag.parents(k)]
            if shifts is None:
                mastery = self.conditional(by_node[k], parents)
            else:
                assert isinstance(self, Gated)
                mastery = self.conditional(by_node[k], parents, shifts[:, k])
            patterns[:, k] = rng.random(n) < mastery
        return patterns

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        by_node = self.split(values)
        return type(self)(self.dag.take(positions)), np.concatenate([by_node[k] for k in positions])


class Gated(Network):
    """A network whose values begin with each skill's t at ability 0.

    A *cell* is a skill together with a state of its parents in which it can be mastered. States
    that give the same probability share a cell, so without leaks each skill has one.
    """

    def opening(self, node_values: Floats, parents: Bools) -> Floats:
        """The probability that a node's gate is open, for each row of its parents' states."""
        return self.gate(parents).astype(float)

    def conditional(
        self, node_values: Floats, parents: Bools, shifts: Floats | None = None
    ) -> Floats:
        """P(mastery), for students whose ability adds `shifts` to the log odds of t."""
        t = node_values[0] if shifts is None else shifted(node_values[0], shifts)
        return self.opening(node_values, parents) * t

    def behind_gates(self, values: Floats, ability: Ability | None) -> Floats:
        """Skills by (not mastered, mastered) by quadrature points, once the gate is open."""
        t = values[: len(self.dag), None]
        if ability is None:
            return np.stack([1 - t, t], axis=1)
        shifts = ability.skill_slopes[:, None] * ability.nodes
        return np.stack([shifted(1 - t, -shifts), shifted(t, shifts)], axis=1)

    def in_cells(self, values: Floats, ability: Ability | None) -> Floats:
        """Cells by (not mastered, mastered) by quadrature points."""
        return self.behind_gates(values, ability)

    def complete(self, counts: Floats, values: Floats, ability: Ability | None) -> Floats:
        """Turn counts laid out as `in_cells` into each value's failures and successes."""
        return counts

    @cached_property
    def _outcomes(self) -> Any:
        """Patterns by the rows of `in_cells`: 1 for the outcome that the pattern has."""
        failed = self.open_gates() & ~self.patterns
        return np.stack([failed, self.patterns], axis=2).reshape(len(failed), -1).astype(float)

    def log_proportions(self, values: Floats) -> Floats:
        probs = self.in_cells(values, None).ravel()
        if probs.min() > 0:
            return self._outcomes @ np.log(probs)
        return super().log_proportions(values)

    def joint_proportions(self, values: Floats, ability: Ability) -> Floats:
        """Patterns by quadrature points: the probability of the two together."""
        probs = self.in_cells(values, ability).reshape(-1, ability.n_nodes)
        return np.exp(self._outcomes @ np.log(np.maximum(probs, TINY))) * ability.weights

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        """By skill, the masters among the students who have the parents that it needs."""
        ready = self.open_gates()
        return (ready & self.patterns).T @ pattern_counts, ready.T @ pattern_counts

    def expected_counts(
        self, students: Floats, values: Floats, ability: Ability | None
    ) -> tuple[Floats, Floats]:
        by_cell = (self._outcomes.T @ students).reshape(-1, 2, ability.n_nodes if ability else 1)
        counts = self.complete(by_cell, values, ability).reshape(-1, 2, *students.shape[1:])
        return counts[:, 1], counts[:, 0] + counts[:, 1]

    def with_t(self, values: Floats, t: Floats) -> Floats:
        """Return `values` with another t."""
        return np.concatenate([t, values[len(t) :]])

    def log_gradient_by_node(self, values: Floats, ability: Ability | None) -> Floats:
        """Patterns by quadrature points by (values, then slopes): the derivative of the log of
        each pattern's probability at that ability."""
        n_nodes, n_skills = ability.n_nodes if ability else 1, len(self.dag)
        gradient = np.zeros((len(self.patterns), n_nodes, len(values)))
        # The score is the expected complete-data score, and that is linear in the counts.
        n_cells = len(self.in_cells(values, None))
        probs = np.tile(values[:, None], n_nodes)
        probs[:n_skills] = self.behind_gates(values, ability)[:, 1]
        for row in range(2 * n_cells):
            unit = np.zeros((2 * n_cells, n_nodes))
            unit[row] = 1
            counts = self.complete(unit.reshape(n_cells, 2, n_nodes), values, ability)
            has = self._outcomes @ unit[:, 0] > 0
            gradient[has] += (counts[:, 1] - counts.sum(axis=1) * probs).T
        by_value = gradient / np.maximum(values * (1 - values), TINY)
        if ability is None:
            return by_value
        return np.dstack([by_value, gradient[..., :n_skills] * ability.nodes[:, None]])


class Conjunctive(Gated):
    """The LCBN: a skill needs all of its parents."""

    kind = "conjunctive"

    def gate(self, parents: Bools) -> Bools:
        return all_parents(parents)

    def list_patterns(self, limit: int | None = None) -> Bools:
        return list_patterns(self.strict, limit)

    def occurs(self, skills: Ints, local: Bools) -> Bools:
        return Structure.occurs(self, skills, local)

    def open_gates(self) -> Bools:
        return Structure.open_gates(self)

    def start(self) -> Floats:
        if self.has_few_patterns(EVEN_START_PATTERNS):
            return super().start()
        return dependents_start(self.dag)

    def leaks(self, values: Floats) -> list[Floats | None]:
        """By skill, the leak from each of its parents; None if all of them are strict."""
        return [None] * len(self.dag)

    def leaky_parents(self, k: int) -> Ints:
        """The parents that skill `k` can be mastered without, in the order of their labels."""
        parents = self.dag.parents(k)
        return parents[~self.strict.edges[parents, k]]


def dependents_start(dag: Dag) -> Floats:
    """A neutral t: a skill with many dependents must be common, or none of them could be."""
    below = dag.reach.sum(axis=1)
    return (below + 1) / (below + 2)


def any_parent(parents: Bools) -> Bools:
    """The disjunctive gate."""
    return np.logical_or.reduce(parents, axis=1) | (parents.shape[1] == 0)


class Disjunctive(Gated):
    """A skill needs any one of its parents."""

    kind = "disjunctive"
    hierarchical = False

    def gate(self, parents: Bools) -> Bools:
        return any_parent(parents)

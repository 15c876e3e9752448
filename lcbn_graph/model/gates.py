"""How likely a skill is, given its parents and ability. Every engine asks the classes here.

A skill's `Gate` is opened by its parents. Behind an open gate the skill is mastered with the
probability t, whose log odds rise with any general ability. Behind a closed one it never is.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.gate import all_of, any_of
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.item_models import LOGIT, local_patterns
from lcbn_graph.model.scale import TINY, inside, log_odds_to_start, share
from lcbn_graph.model.structure import PRIOR_TRIALS, Structure, column, times

EVEN_START_PATTERNS = 2**10
"""EM starts from equally likely patterns if there are at most this many."""
DENSE_CELLS = 2**16
"""A smaller matrix of zeros and ones is quicker to multiply when it is not sparse."""


class Network(Structure):
    """A structure whose values are the parameters of each node in turn."""

    by_skill = True

    @abstractmethod
    def conditional(self, k: int, node_values: Floats, parents: Bools) -> Floats:
        """P(mastery) of node `k` with these values, for each row of its parents' states."""

    def size(self, n_parents: int) -> int:
        """How many values a node has."""
        return 1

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

    def weights(self, node_values: Floats) -> Floats | None:
        """What each parent adds to a node's probability, if they simply add up."""
        return None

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

    @property
    @abstractmethod
    def cell_skills(self) -> Ints:
        """The skill of each cell. A skill's cells lie together."""

    @abstractmethod
    def pattern_cells(self) -> tuple[Ints, Bools]:
        """Both (n_patterns, n_skills): each skill's cell, and whether the pattern reaches it."""

    @cached_property
    def outcomes(self) -> Any:
        cells, reached = self.pattern_cells()
        shape = len(cells), 2 * len(self.cell_skills)
        places = reached.nonzero()[0], (2 * cells + self.patterns)[reached]
        if len(self.cell_skills) > len(self.dag) and shape[0] * shape[1] >= DENSE_CELLS:
            from scipy.sparse import csr_array

            return csr_array((np.ones(len(places[0])), places), shape)
        marks = np.zeros(shape)
        marks[places] = 1
        return marks

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        failures, successes = (self.outcomes.T @ pattern_counts).reshape(-1, 2).T
        return successes, failures + successes

    def in_cells(self, probs: Floats, shifts: Floats | None) -> Floats:
        """(n_cells, 2, ...): the probabilities of not mastering the skill, and of doing so."""
        return both_outcomes(probs, None if shifts is None else shifts[self.cell_skills])

    def log_proportions(self, values: Floats) -> Floats:
        probs = self.in_cells(self.cell_probs(values), None).ravel()
        if probs.min() > 0:
            return self.outcomes @ np.log(probs)
        logs = self.outcomes @ np.log(np.maximum(probs, TINY))
        return np.where(self.outcomes @ (probs <= 0) > 0, -np.inf, logs)

    def shifted_proportions(self, probs: Floats, shifts: Floats) -> Floats:
        by_outcome = self.in_cells(probs, shifts).reshape(-1, *shifts.shape[1:])
        return np.exp(times(self.outcomes, np.log(np.maximum(by_outcome, TINY))))

    def cell_gradient(self, values: Floats) -> Any:
        return super().cell_gradient(values * (1 - values))  # d logit p = dp / (p (1 − p))

    def to_log_odds(self, probs: Floats) -> Floats:
        return log_odds_to_start(probs)

    def from_log_odds(self, log_odds: Floats) -> Floats:
        return LOGIT.inverse(log_odds)

    def scores(self, counts: Floats, probs: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        outcomes = counts.reshape(-1, 2, *counts.shape[1:])
        by_cell = residuals(outcomes, self.in_cells(probs, shifts))
        return by_cell, np.add.reduceat(by_cell, np.unique(self.cell_skills, return_index=True)[1])

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return share(successes, trials, values)

    def cell_log_likelihood(self, successes: Floats, trials: Floats, values: Floats) -> float:
        probs = inside(self.cell_probs(values))
        return float(successes @ np.log(probs) + (trials - successes) @ np.log1p(-probs))

    def prior_counts(self) -> tuple[Floats, Floats]:
        trials = np.full(self.n_parameters, PRIOR_TRIALS)
        return trials / 2, trials

    def sample(
        self, values: Floats, n: int, rng: np.random.Generator, shifts: Floats | None = None
    ) -> Bools:
        """Draw `n` patterns. `shifts`, students by skills, are what ability adds to log odds."""
        patterns = np.zeros((n, len(self.dag)), dtype=bool)
        by_node = self.split(values)
        for k in self.dag.order:
            parents = patterns[:, self.dag.parents(k)]
            if shifts is None:
                mastery = self.conditional(k, by_node[k], parents)
            else:
                mastery = as_gated(self).conditional(k, by_node[k], parents, shifts[:, k])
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

    gated = True

    def opening(self, k: int, node_values: Floats, parents: Bools) -> Floats:
        """The probability that a skill's gate is open, for each row of its parents' states."""
        return self.gates[k].opens(parents).astype(float)

    def conditional(
        self, k: int, node_values: Floats, parents: Bools, shifts: Floats | None = None
    ) -> Floats:
        """P(mastery), for students whose ability adds `shifts` to the log odds of t."""
        t = node_values[0] if shifts is None else shifted(node_values[0], shifts)
        return self.opening(k, node_values, parents) * t

    @cached_property
    def cell_skills(self) -> Ints:
        return np.arange(len(self.dag))

    def pattern_cells(self) -> tuple[Ints, Bools]:
        return np.broadcast_to(self.cell_skills, self.patterns.shape), self.open_gates()

    def start(self) -> Floats:
        if self.has_few_patterns(EVEN_START_PATTERNS):
            return super().start()
        return dependents_start(self.strict)

    def behind_gates(self, values: Floats, shifts: Floats | None) -> Floats:
        """(n_skills, 2, ...): the probabilities of failing and passing an open gate."""
        return both_outcomes(values[: len(self.dag)], shifts)

    def in_cells(self, probs: Floats, shifts: Floats | None) -> Floats:
        return self.behind_gates(probs, shifts)

    def complete(self, counts: Floats, values: Floats, shifts: Floats | None) -> Floats:
        """Turn counts laid out as `in_cells` into each value's failures and successes."""
        return counts

    def scores(self, counts: Floats, probs: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        by_value = self.complete(counts.reshape(-1, 2, *counts.shape[1:]), probs, shifts)
        return self.value_scores(by_value, probs, shifts)

    def value_scores(self, counts: Floats, values: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """`scores`, from counts that are `complete`."""
        n = len(self.dag)
        by_shift = residuals(counts[:n], self.behind_gates(values, shifts))
        by_leak = counts[n:, 1] - counts[n:].sum(axis=1) * column(values[n:], shifts)
        return np.concatenate([by_shift, by_leak]), by_shift

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        """By skill, the masters among the students who have the parents that it needs."""
        ready = self.open_gates()
        return (ready & self.patterns).T @ pattern_counts, ready.T @ pattern_counts

    def expected_counts(
        self, students: Floats, values: Floats, ability: Ability | None
    ) -> tuple[Floats, Floats]:
        by_cell = (self.outcomes.T @ students).reshape(-1, 2, ability.n_nodes if ability else 1)
        counts = self.complete(by_cell, values, ability.shifts if ability else None)
        counts = counts.reshape(-1, 2, *students.shape[1:])
        return counts[:, 1], counts[:, 0] + counts[:, 1]

    def with_t(self, values: Floats, t: Floats) -> Floats:
        """Return `values` with another t."""
        return np.concatenate([t, values[len(t) :]])

    def leaks(self, values: Floats) -> list[Floats | None]:
        """By skill, the leak from each of its parents; None if it has no leak."""
        return [None] * len(self.dag)

    def leaky_parents(self, k: int) -> Ints:
        """The parents of skill `k` whose edges leak, in the order of their labels."""
        return np.empty(0, np.intp)

    def cell_parents(self, k: int) -> Ints:
        """The parents whose states tell the cells of skill `k` apart."""
        leaky = self.leaky_parents(k)
        return self.dag.parents(k) if len(leaky) and k in self.dag.rules else leaky

    def ready_cells(self, k: int) -> Bools:
        """By cell of skill `k`, whether its students need no leak."""
        n = len(self.cell_parents(k))
        return (self.dag.rules.get(k, all_of(n)) if n else all_of(0)).opens(local_patterns(n))


class Conjunctive(Gated):
    """The LCBN: a skill needs all of its parents, or what its rule asks for."""

    kind = "conjunctive"

    def __init__(self, dag: Dag) -> None:
        super().__init__(dag)
        if dag.rules and self.kind == Conjunctive.kind:
            self.kind = Routes.kind


class Routes(Conjunctive):
    """The same, where a search may give a skill alternative routes."""

    kind = "routes"
    seeks_routes = True


class Disjunctive(Gated):
    """A skill needs any one of its parents."""

    kind = "disjunctive"
    hierarchical = False
    learnable = False  # An edge that others imply is often a further way in.
    gate = staticmethod(any_of)


def as_network(structure: Structure) -> Network:
    """Narrow the type of a structure that is `by_skill`."""
    assert isinstance(structure, Network)
    return structure


def as_gated(structure: Structure) -> Gated:
    """Narrow the type of a structure that is `gated`."""
    assert isinstance(structure, Gated)
    return structure


def both_outcomes(probs: Floats, shifts: Floats | None = None) -> Floats:
    """(n_probs, 2, ...): 1 − p and p. Neither is taken from 1, so both keep their digits."""
    p = column(probs, shifts)
    if shifts is None:
        return np.stack([1 - p, p], axis=1)
    both = np.empty((len(probs), 2, *shifts.shape[1:]))
    both[:, 0] = 1 - p
    np.multiply(p, np.exp(shifts), out=both[:, 1])
    both /= (both[:, 0] + both[:, 1])[:, None]
    return both


def residuals(counts: Floats, probs: Floats) -> Floats:
    """The score of a log odds, successes − trials · p, from two arrays like `both_outcomes`."""
    return counts[:, 1] * probs[:, 0] - counts[:, 0] * probs[:, 1]


def dependents_start(dag: Dag) -> Floats:
    """A neutral t: a skill with many dependents must be common, or none of them could be."""
    below = dag.reach.sum(axis=1)
    return (below + 1) / (below + 2)

"""The structures that are Bayesian networks: each skill depends on its parents alone."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_text, pattern_names
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.patterns import all_parents, list_patterns
from lcbn_graph.limits import MAX_TABLE_SKILLS
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.item_models import local_code, local_patterns
from lcbn_graph.model.scale import EDGE, TINY, inside, share
from lcbn_graph.model.structure import PRIOR_TRIALS, Structure, Unstructured

ADDITIVE_STEPS = 5
"""Ascent steps in one M-step of the additive network; each is far cheaper than an E-step."""


class Network(Structure):
    """A structure whose values are the parameters of each node in turn."""

    @abstractmethod
    def gate(self, parents: Bools) -> Bools:
        """Whether a node may be mastered, for each row of its parents' states."""

    @abstractmethod
    def conditional(self, own: Floats, parents: Bools) -> Floats:
        """P(mastery) of a node with values `own`, for each row of its parents' states."""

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

    @property
    def n_parameters(self) -> int:
        return int(self.offsets[-1])

    def names(self) -> list[tuple[str, Label]]:
        return [("t", label) for label in self.dag.labels]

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

    def log_proportions(self, values: Floats) -> Floats:
        total = np.zeros(len(self.patterns))
        for k, own in enumerate(self.split(values)):
            mastery = self.conditional(own, self.patterns[:, self.dag.parents(k)])
            with np.errstate(divide="ignore"):
                total += np.log(np.where(self.patterns[:, k], mastery, 1 - mastery))
        return total

    def log_gradient(self, values: Floats) -> Floats:
        """Patterns by values: the derivative of `log_proportions`."""
        columns = []
        for k, own in enumerate(self.split(values)):
            parents = self.patterns[:, self.dag.parents(k)]
            signed = self.conditional(own, parents) - ~self.patterns[:, k]
            # Every conditional is linear in the node's own values.
            columns += [self.conditional(unit, parents) / signed for unit in np.eye(len(own))]
        return np.column_stack(columns)

    def sample(
        self, values: Floats, n: int, rng: np.random.Generator, shifts: Floats | None = None
    ) -> Bools:
        """Draw `n` patterns. `shifts`, students by skills, are added to the log odds."""
        patterns = np.zeros((n, len(self.dag)), dtype=bool)
        own = self.split(values)
        for k in self.dag.order:
            mastery = self.conditional(own[k], patterns[:, self.dag.parents(k)])
            mastery = mastery if shifts is None else shifted(mastery, shifts[:, k])
            patterns[:, k] = rng.random(n) < mastery
        return patterns

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        own = self.split(values)
        return type(self)(self.dag.take(positions)), np.concatenate([own[k] for k in positions])


def _any_parent(parents: Bools) -> Bools:
    return np.logical_or.reduce(parents, axis=1) | (parents.shape[1] == 0)


class Gated(Network):
    """A node is mastered with probability t once its gate is open, and never before."""

    def conditional(self, own: Floats, parents: Bools) -> Floats:
        return own[0] * self.gate(parents)

    def open_gates(self) -> Bools:
        """Patterns by nodes: whether the node's gate is open."""
        states = (self.patterns[:, self.dag.parents(k)] for k in range(len(self.dag)))
        return np.column_stack([self.gate(parents) for parents in states])

    @cached_property
    def _outcomes(self) -> Floats:
        """Patterns by (nodes mastered, then nodes open but not mastered)."""
        return np.hstack([self.patterns, self.open_gates() & ~self.patterns]).astype(float)

    def log_proportions(self, values: Floats) -> Floats:
        probs = np.concatenate([values, 1 - values])
        if probs.min() > 0:
            return self._outcomes @ np.log(probs)
        return super().log_proportions(values)

    def joint_proportions(self, values: Floats, ability: Ability) -> Floats:
        """Patterns by nodes of ability: the probability of the two together."""
        shifts = ability.skill_slopes[:, None] * ability.nodes
        probs = np.vstack([shifted(values[:, None], shifts), shifted(1 - values[:, None], -shifts)])
        return np.exp(self._outcomes @ np.log(np.maximum(probs, TINY))) * ability.weights

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        """A cell is a node with its gate open. Counts may have a further axis, for ability."""
        outcomes = self._outcomes.T @ pattern_counts
        mastered, failed = outcomes[: len(self.dag)], outcomes[len(self.dag) :]
        return mastered, mastered + failed


class Conjunctive(Gated):
    """The LCBN: a skill needs all of its parents."""

    kind = "conjunctive"

    def gate(self, parents: Bools) -> Bools:
        return all_parents(parents)

    def occurs(self, skills: Ints, local: Bools) -> Bools:
        needs_absent = compose(~local, self.dag.reach[np.ix_(skills, skills)])
        return ~np.logical_or.reduce(needs_absent & local, axis=1)

    def open_gates(self) -> Bools:
        return ~compose(~self.patterns, self.dag.edges)


class Disjunctive(Gated):
    """A skill needs any one of its parents."""

    kind = "disjunctive"
    hierarchical = False

    def gate(self, parents: Bools) -> Bools:
        return _any_parent(parents)


class BayesNet(Network):
    """The ordinary Bayesian network: a probability for each state of a node's parents."""

    kind = "bayesnet"
    hierarchical = False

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

    def gate(self, parents: Bools) -> Bools:
        return np.ones(len(parents), dtype=bool)

    def conditional(self, own: Floats, parents: Bools) -> Floats:
        return own[local_code(parents)]

    def names(self) -> list[tuple[str, Label]]:
        names: list[tuple[str, Label]] = []
        for k, label in enumerate(self.dag.labels):
            parents = [self.dag.labels[p] for p in self.dag.parents(k)]
            states = pattern_names(local_patterns(len(parents)), parents)
            names += [(f"t | {state}" if parents else "t", label) for state in states]
        return names

    @cached_property
    def _cells(self) -> Ints:
        """Patterns by nodes: the value that governs the node."""
        codes = [local_code(self.patterns[:, self.dag.parents(k)]) for k in range(len(self.dag))]
        return np.column_stack(codes) + self.offsets[:-1]

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        return _tally(self._cells, self.patterns, pattern_counts, self.n_parameters)


def _tally(cells: Ints, patterns: Bools, counts: Floats, size: int) -> tuple[Floats, Floats]:
    """Masters and students by cell, from the cell that each pattern has at each node."""
    mastered = np.bincount(cells.ravel(), (counts[:, None] * patterns).ravel(), size)
    trials = np.bincount(cells.ravel(), np.repeat(counts, patterns.shape[1]), size)
    return mastered.astype(float), trials.astype(float)


class Additive(Network):
    """Each mastered parent adds its own weight to the chance of mastery."""

    kind = "additive"
    hierarchical = False

    def size(self, n_parents: int) -> int:
        return max(n_parents, 1)

    def gate(self, parents: Bools) -> Bools:
        return _any_parent(parents)

    def conditional(self, own: Floats, parents: Bools) -> Floats:
        return np.minimum(self._routes(parents) @ own, 1.0)

    @staticmethod
    def _routes(parents: Bools) -> Floats:
        """A node without parents has one route, always open."""
        return parents.astype(float) if parents.shape[1] else np.ones((len(parents), 1))

    def names(self) -> list[tuple[str, Label]]:
        names: list[tuple[str, Label]] = []
        for k, label in enumerate(self.dag.labels):
            weights = [f"t from {label_text(self.dag.labels[p])}" for p in self.dag.parents(k)]
            names += [(weight, label) for weight in weights or ["t"]]
        return names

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
        nodes = zip(self.split(values), self._cells[0], strict=True)
        return np.concatenate([self.conditional(own, states) for own, states in nodes])

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        _, bounds, cells = self._cells
        return _tally(cells, self.patterns, pattern_counts, int(bounds[-1]))

    def prior_counts(self) -> tuple[Floats, Floats]:
        _, bounds, _ = self._cells
        probs, sizes = self.cell_probs(self.start()), np.diff(bounds)
        trials = (PRIOR_TRIALS * np.diff(self.offsets) / sizes).repeat(sizes) * (probs > 0)
        return trials * probs, trials

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        # A student draws one parent, or none, with these weights, and masters the node if that
        # parent is mastered. Treating the draw as missing data gives a closed-form ascent step.
        updated, (states, bounds, _) = [], self._cells
        for k, own in enumerate(self.split(values)):
            at = slice(bounds[k], bounds[k + 1])
            routes = np.column_stack([self._routes(states[k]), np.zeros(len(states[k]))])
            agrees = np.vstack([routes, 1 - routes])
            counts = np.concatenate([successes[at], np.maximum(trials[at] - successes[at], 0)])
            weights = np.append(own, max(1 - own.sum(), EDGE))
            for _ in range(ADDITIVE_STEPS):
                pull = (counts / np.maximum(agrees @ weights, TINY)) @ agrees
                weights = inside(weights * pull / counts.sum())
                weights /= weights.sum()
            updated.append(weights[:-1])
        return np.concatenate(updated)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        nodes = self.split(super().from_free(free, fallback))
        return np.concatenate([own / max(own.sum() + EDGE, 1.0) for own in nodes])


STRUCTURES: dict[str, type[Structure]] = {
    family.kind: family for family in (Conjunctive, Unstructured, BayesNet, Disjunctive, Additive)
}


def structure_family(kind: str) -> type[Structure]:
    """Look a structure up by name."""
    if not isinstance(kind, str) or kind.lower() not in STRUCTURES:
        raise InputError(f"Unknown structure {kind!r}. Choose from {', '.join(STRUCTURES)}.")
    return STRUCTURES[kind.lower()]

"""Structures: how mastery patterns are distributed.

A structure is a family of distributions on one graph. Its parameters travel beside it as one
flat array, `values`, so that the EM loop can treat all structures alike. The M-step takes counts
by *cell*: a node with a state of its parents in a network, and a pattern otherwise.

*Shifts*, (n_skills, ...), are added to the skills' log odds. Their further axes are the quadrature
points of ability, and then the students, if each has a prior of their own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, Ints, Label, pattern_names
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.gate import Gate, all_of
from lcbn_graph.graph.patterns import list_patterns
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.limits import MAX_ROUTES, pattern_limit
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.scale import MOVABLE, TINY, from_angle, to_angle

PRIOR_TRIALS = 2.0
"""Pseudo-counts for each probability of mastery, half of them masters: a Beta(2, 2) prior."""
RAREST_PATTERN = 1e-14
"""The least proportion, since EM cannot revive an exact zero."""


def times(matrix: Any, array: Floats) -> Floats:
    """Multiply a matrix, dense or sparse, into the first axis of an array."""
    return (matrix @ array.reshape(len(array), -1)).reshape(matrix.shape[0], *array.shape[1:])


def column(values: Floats, like: Floats | None) -> Floats:
    """The values on a first axis, to broadcast over the further axes of `like`, or over one."""
    return values.reshape(len(values), *[1] * (1 if like is None else like.ndim - 1))


class Structure(ABC):
    """A family of distributions over the patterns of one graph."""

    kind: str
    hierarchical: ClassVar[bool] = True
    """Whether each edge is a prerequisite on some route. Such a structure follows the graph's
    rules, and leaves out the edges that others imply."""
    keeps_implied: ClassVar[bool] = False
    """Whether they stay all the same."""
    by_skill: ClassVar[bool] = False
    """Whether it is a product over skills, as a `Network` is."""
    gated: ClassVar[bool] = False
    """Whether each skill has a t behind its gate. An ability and message passing need that."""
    leaky: ClassVar[bool] = False
    """Whether edges may have a leak."""
    waits: ClassVar[bool] = True
    """Whether skills wait for their parents, so that a student can be ready to learn one."""
    learnable: ClassVar[bool] = True
    """Whether its graph can be searched for. The search visits no graph with implied edges."""
    seeks_routes: ClassVar[bool] = False
    """Whether that search tries alternative routes."""

    leak_edges: Sequence[tuple[int, int]] = ()

    def __init__(self, dag: Dag) -> None:
        if not self.hierarchical:
            mend = "Use the conjunctive, leaky or unstructured one."
            refuse_rules(dag.ruled, f"The {self.kind} structure", mend)
        self.dag = dag.reduced() if self.hierarchical and not self.keeps_implied else dag

    @staticmethod
    def gate(n_parents: int) -> Gate:
        """The gate of a skill with so many parents."""
        return all_of(n_parents)

    @cached_property
    def with_gates(self) -> Dag:
        """The graph, whose rules are this structure's gates."""
        if self.hierarchical:
            return self.dag
        gates = map(self.gate, self.dag.edges.sum(axis=0).tolist())
        rules = {k: gate for k, gate in enumerate(gates) if not gate.is_and}
        return self.dag.with_edges(self.dag.edges, rules)

    @property
    def gates(self) -> list[Gate]:
        """By skill. Each reads its parents in the order of `Dag.parents`."""
        return self.with_gates.gates

    @cached_property
    def admitting(self) -> Dag:
        """The graph that permits the possible patterns: what is left of the gates by any leaks."""
        return self.with_gates

    @cached_property
    def strict(self) -> Dag:
        """The edges whose later skill is never mastered without the earlier one."""
        dag = self.admitting
        return dag.with_edges(dag.edges & ~dag.optional) if dag.rules else dag

    @cached_property
    def all_strict(self) -> bool:
        """Whether every gate is an AND without leaks."""
        return not self.dag.rules and np.array_equal(self.strict.edges, self.dag.edges)

    def leak_matrix(self, values: Floats) -> Floats:
        """Skills by skills: the leak of each edge, and 0 elsewhere."""
        return np.zeros(self.dag.edges.shape)

    def room(self, values: Floats) -> Floats:
        """By value, how far it is from a constraint that it shares with others."""
        return np.full(len(values), np.inf)

    def list_patterns(self, limit: int | None = None) -> Bools:
        """List the possible patterns, or raise LimitError if there are more than `limit`."""
        return list_patterns(self.admitting, limit)

    @cached_property
    def patterns(self) -> Bools:
        """The possible patterns, listed on first use."""
        return self.list_patterns()

    def has_few_patterns(self, most: int) -> bool:
        """Whether there are at most this many patterns."""
        if "patterns" not in vars(self):
            try:
                self.patterns = self.list_patterns(min(most, pattern_limit(len(self.dag))))
            except LimitError:
                return False
        return len(self.patterns) <= most

    def open_gates(self) -> Bools:
        """Patterns by skills: whether the pattern has the parents that the skill needs."""
        return self.with_gates.open_gates(self.patterns)

    def ready(self) -> Bools:
        """Patterns by skills: whether the pattern has those parents, but not the skill."""
        return self.open_gates() & ~self.patterns

    def ways_in(self) -> tuple[Ints, Codes]:
        """Disjoint events that open each skill's gate: their skills, and their states as codes."""
        every = ((k, way) for k, gate in enumerate(self.gates) for way in gate.ways())
        ways = list(islice(every, MAX_ROUTES // 8))
        if next(every, None):
            raise LimitError("The rules have too many routes for items this wide. Use dina items.")
        events = np.full((len(ways), len(self.dag)), MISSING, np.int8)
        for event, (k, way) in zip(events, ways, strict=True):
            event[self.dag.parents(k)[list(way)]] = list(way.values())
        return np.array([k for k, _ in ways]), events

    def occurs(self, skills: Ints, local: Bools, lacking: Bools | None = None) -> Bools:
        """Whether some possible pattern has each row of `local` as its states of `skills`.

        With `lacking`, only the skills marked there must be absent.
        """
        lacking = ~local if lacking is None else lacking
        dag = self.admitting
        if not dag.rules:
            implied = compose(local, dag.reach[np.ix_(skills, skills)].T)
            return ~np.logical_or.reduce(implied & lacking, axis=1)
        # Gates only ever open with more parents, so master every other skill that can be.
        patterns = np.ones((len(local), len(self.dag)), dtype=bool)
        patterns[:, skills] = ~lacking
        for k in dag.order:
            patterns[:, k] &= dag.gates[k].opens(patterns[:, dag.parents(k)])
        return np.logical_and.reduce(patterns[:, skills] | ~local, axis=1)

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free parameters."""

    @abstractmethod
    def names(self) -> list[tuple[str, Label]]:
        """Name each value, as (parameter, name)."""

    @abstractmethod
    def start(self) -> Floats:
        """Neutral starting values."""

    @abstractmethod
    def log_proportions(self, values: Floats) -> Floats:
        """The log probability of each of `patterns`."""

    @abstractmethod
    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        """Successes and trials by cell, from the number of students with each of `patterns`."""

    def expected_counts(
        self, students: Floats, values: Floats, ability: Ability | None
    ) -> tuple[Floats, Floats]:
        """What `maximize` takes, from the students by pattern and by any quadrature point."""
        return self.tally(students)

    @abstractmethod
    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        """The M-step, from the expected counts by cell."""

    @abstractmethod
    def cell_log_likelihood(self, successes: Floats, trials: Floats, values: Floats) -> float:
        """What `maximize` raises."""

    @abstractmethod
    def prior_counts(self) -> tuple[Floats, Floats]:
        """The pseudo-counts, as successes and trials, that steady a fit to few students."""

    @abstractmethod
    def sample(self, values: Floats, n: int, rng: np.random.Generator) -> Bools:
        """Draw `n` patterns."""

    @abstractmethod
    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        """Return the same distribution with its attributes in another order."""

    def proportions(self, values: Floats) -> Floats:
        """The probability of each of `patterns`."""
        return np.exp(self.log_proportions(values))

    def cell_probs(self, values: Floats) -> Floats:
        """The probabilities whose log odds `scores` are in. The methods below take these."""
        return values

    def cell_gradient(self, values: Floats) -> Any:
        """(n_values, n_probs), sparse: the derivatives of those log odds.

        Free proportions are taken as sizes that are normalised, so their sum needs no constraint.
        """
        from scipy.sparse import diags_array

        return diags_array(1 / np.maximum(values, TINY))

    def to_log_odds(self, probs: Floats) -> Floats:
        """Log odds to start from, far enough from the bounds to move."""
        return np.log(np.maximum(probs, MOVABLE / len(probs)))

    def from_log_odds(self, log_odds: Floats) -> Floats:
        return np.exp(log_odds) / np.exp(log_odds).sum()

    @cached_property
    def outcomes(self) -> Any:
        """(n_patterns, n_outcomes): 1 for each outcome of a cell that the pattern has."""
        from scipy.sparse import eye_array

        return eye_array(len(self.patterns), format="csr")

    def shifted_proportions(self, probs: Floats, shifts: Floats) -> Floats:
        """(n_patterns, ...). Here a shift tilts the patterns that have its skill."""
        tilts = times(self.patterns, shifts)
        sizes = column(probs, shifts) * np.exp(tilts - tilts.max(axis=0))
        return sizes / sizes.sum(axis=0)

    def joint_proportions(self, values: Floats, ability: Ability) -> Floats:
        """Patterns by quadrature points: the probability of the two together."""
        return self.shifted_proportions(values, ability.shifts) * ability.weights

    def scores(self, counts: Floats, probs: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """Fisher's identity. From the posterior of the `outcomes`, (n_outcomes, ...), the
        derivatives of the log-likelihood in the log odds of `probs` and in the `shifts`."""
        excess = counts - self.shifted_proportions(probs, shifts) * counts.sum(axis=0)
        return excess, times(self.patterns.T, excess)

    def log_prior(self, values: Floats) -> float:
        """What the M-step adds to the log-likelihood."""
        return 0.0

    def to_free(self, values: Floats) -> Floats:
        """Map values to a scale without bounds."""
        return to_angle(values)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        """Map any point of the free scale to valid values."""
        return from_angle(free)


class Unstructured(Structure):
    """A free proportion for each permissible pattern; saturated on a graph without edges."""

    kind = "unstructured"

    @property
    def n_parameters(self) -> int:
        return len(self.patterns) - 1

    def names(self) -> list[tuple[str, Label]]:
        return [("proportion", name) for name in pattern_names(self.patterns, self.dag.labels)]

    def start(self) -> Floats:
        return np.full(len(self.patterns), 1 / len(self.patterns))

    def log_proportions(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(values)

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        return pattern_counts, np.full(len(pattern_counts), pattern_counts.sum())

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return _proportions(successes)

    def cell_log_likelihood(self, successes: Floats, trials: Floats, values: Floats) -> float:
        return float(successes @ np.log(values))

    def prior_counts(self) -> tuple[Floats, Floats]:
        # The total grows as the root of the patterns, so that many of them do not swamp the data.
        return self.tally(np.full(len(self.patterns), PRIOR_TRIALS / np.sqrt(len(self.patterns))))

    def sample(self, values: Floats, n: int, rng: np.random.Generator) -> Bools:
        return self.patterns[rng.choice(len(values), size=n, p=values)]

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        return Unstructured(self.dag.take(positions)), values

    def to_free(self, values: Floats) -> Floats:
        return np.sqrt(values)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return _proportions(free**2)


class ByAbility(Unstructured):
    """Free proportions that go with an ability in a fixed way, as on a later occasion of growth."""

    def __init__(self, dag: Dag, joint: Floats) -> None:
        super().__init__(dag)
        self.joint = joint

    def joint_proportions(self, values: Floats, ability: Ability) -> Floats:
        return self.joint

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        return ByAbility(self.dag.take(positions), self.joint), values


def refuse_by_ability(structure: Structure, job: str) -> None:
    """Such a model is only a view of a growth model."""
    if isinstance(structure, ByAbility):
        raise InputError(
            f"One occasion of a growth model with an ability on answers cannot be {job} by itself. "
            "Use the growth model."
        )


def _proportions(sizes: Floats) -> Floats:
    """Normalise, keeping every pattern possible."""
    kept = np.maximum(sizes, RAREST_PATTERN * sizes.sum())
    return kept / kept.sum()

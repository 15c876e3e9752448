"""Structures: how mastery patterns are distributed.

A structure is a family of distributions on one graph. Its parameters travel beside it as one
flat array, `values`, so that the EM loop can treat all structures alike. The M-step takes counts
by *cell*: a node with a state of its parents in a network, and a pattern otherwise.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, pattern_names
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.patterns import list_patterns
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.scale import from_angle, to_angle

PRIOR_TRIALS = 2.0
"""Pseudo-counts for each probability of mastery, half of them masters: a Beta(2, 2) prior."""
RAREST_PATTERN = 1e-14
"""The least proportion, since EM cannot revive an exact zero."""


class Structure(ABC):
    """A family of distributions over the patterns of one graph."""

    kind: ClassVar[str]
    hierarchical: ClassVar[bool] = True
    """Whether each edge is a prerequisite, so that those which others imply are left out."""

    def __init__(self, dag: Dag) -> None:
        self.dag = dag.reduced() if self.hierarchical else dag
        self.strict = self.dag if self.hierarchical else dag.with_edges(np.zeros_like(dag.edges))
        """The edges whose later skill is never mastered without the earlier one."""

    def list_patterns(self, limit: int | None = None) -> Bools:
        """List the possible patterns, or raise LimitError if there are more than `limit`."""
        return list_patterns(self.dag, limit)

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
        return ~compose(~self.patterns, self.dag.edges)

    def occurs(self, skills: Ints, local: Bools) -> Bools:
        """Whether some possible pattern has each row of `local` as its states of `skills`."""
        implied = compose(local, self.strict.reach[np.ix_(skills, skills)].T)
        return np.logical_and.reduce(local | ~implied, axis=1)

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


def _proportions(sizes: Floats) -> Floats:
    """Normalise, keeping every pattern possible."""
    kept = np.maximum(sizes, RAREST_PATTERN * sizes.sum())
    return kept / kept.sum()

"""How patterns are distributed on the first occasion, and how they move from each to the next.

A process is a `Structure`, so the M-step and `Parameters` take it as they take any other. Its
values are the first occasion's, for each group of students, and then the transitions'.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.errors import InputError
from lcbn_graph.growth.parts import Part, independent_parts, positions
from lcbn_graph.growth.size import check_transition_cells
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.gates import Conjunctive, Gated, Routes
from lcbn_graph.model.scale import TINY, inside, share
from lcbn_graph.model.structure import PRIOR_TRIALS, RAREST_PATTERN, Structure, Unstructured

NEUTRAL_LEARNING = 0.35
NEUTRAL_LOSS = 0.1
"""Where EM starts, and where the prior for few students is centred."""


class Chain(NamedTuple):
    """One group's Markov chain, at each quadrature point of ability."""

    start: Floats
    """Quadrature points by patterns: the probability of the two together."""
    transitions: list[list[Floats]]
    """For each pair of neighbouring occasions, the `Part.matrix` of each part."""


class Flows(NamedTuple):
    """Expected numbers of students, laid out as a `Chain`."""

    start: Floats
    transitions: list[list[Floats]]


class Process(Structure):
    """A distribution over paths of patterns. As a plain structure it is the first occasion's."""

    parts: list[Part]

    def __init__(self, first: Structure, n_occasions: int, shared: bool, n_groups: int = 1) -> None:
        self.dag = first.dag
        self.with_gates = first.with_gates
        self.first = first
        self.n_occasions = n_occasions
        self.n_groups = n_groups
        self.shared = shared
        """Whether one transition serves between all occasions."""
        self.n_transitions = min(n_occasions - 1, 1) if shared else n_occasions - 1
        self.n_first = n_groups * len(first.names())
        """How many of the values belong to the first occasion."""

    def list_patterns(self, limit: int | None = None) -> Bools:
        """In the order of the Kronecker product of the parts."""
        sizes = [len(part) for part in self.parts]
        patterns = np.zeros((int(np.prod(sizes)), len(self.dag)), dtype=bool)
        for part, at in zip(self.parts, np.indices(sizes), strict=True):
            patterns[:, part.skills] = part.patterns[at.ravel()]
        return patterns

    @cached_property
    def listed(self) -> Ints:
        """Where each pattern stands in the first occasion's own list."""
        return positions(self.patterns, self.first.patterns)

    def first_values(self, values: np.ndarray, group: int = 0) -> np.ndarray:
        """The values of the first occasion's structure."""
        return values[: self.n_first].reshape(self.n_groups, -1)[group]

    @abstractmethod
    def transition_values(self, values: np.ndarray) -> np.ndarray:
        """The other values. The last axes are groups, transitions, and those of one transition."""

    @abstractmethod
    def neutral_transitions(self) -> Floats:
        """Starting values, laid out as `transition_values`."""

    @abstractmethod
    def matrices(self, values: Floats, ability: Ability | None, group: int) -> list[list[Floats]]:
        """For each transition that has values of its own, the matrix of each part, for all the
        rows of `values`."""

    @abstractmethod
    def places(self, group: int) -> Ints:
        """Where one group's values stand."""

    @abstractmethod
    def tally_flows(self, flows: Flows) -> tuple[Floats, Floats]:
        """One group's successes and trials, each (its values, the flows' first axis)."""

    @abstractmethod
    def flow_scores(
        self, flows: Flows, values: Floats, ability: Ability | None, group: int
    ) -> tuple[Floats, Floats]:
        """By Fisher's identity, from flows whose first axis is students by quadrature points: the
        derivatives of each student's log-likelihood in the group's values, and in any slopes."""

    def cell_counts(self, flows: Sequence[Flows], ability: Ability | None) -> CellCounts:
        """What the M-step takes, from each group's flows."""
        at = np.argsort(np.concatenate([self.places(group) for group in range(self.n_groups)]))
        successes, trials = np.hstack([self.tally_flows(flow) for flow in flows])[:, at]
        if ability:
            return CellCounts.by_node(successes, trials, ability.nodes)
        return CellCounts(successes[:, 0], trials[:, 0])

    @abstractmethod
    def for_groups(self, values: Floats, n_groups: int) -> tuple[Process, Floats]:
        """The same process for each of several groups, each with values of its own."""

    def _start(self, first: Floats, ability: Ability | None) -> Floats:
        if ability:
            start = self.first.joint_proportions(first, ability).T
        else:
            start = self.first.proportions(first)[None]
        return start[:, self.listed] / start.sum()

    def chain(self, values: Floats, ability: Ability | None, group: int = 0) -> Chain:
        """The chain of one group. Several rows of `values` give their chains side by side: the
        first axis is then rows by quadrature points."""
        values = np.atleast_2d(values)
        start = np.vstack([self._start(self.first_values(row, group), ability) for row in values])
        cells = len(start) * sum(len(part) ** 2 for part in self.parts)
        check_transition_cells(cells * self.n_transitions)
        matrices = self.matrices(values, ability, group)
        return Chain(start, matrices * (self.n_occasions - 1) if self.shared else matrices)

    def tally_transition(self, flows: list[Floats]) -> Floats:
        """`Part.tally` for all skills, from the flows of each part."""
        counts = np.zeros((4, len(self.dag), len(flows[0])))
        for part, flow in zip(self.parts, flows, strict=True):
            counts[:, part.skills] = part.tally(flow)
        return counts

    def _pooled(self, by_transition: list[Floats]) -> Floats:
        counts = np.array(by_transition)
        return counts.sum(axis=0, keepdims=True) if self.shared else counts

    def joined(self, first: Floats, transitions: Floats) -> Floats:
        """Flat values, in which every group has the same `first` occasion."""
        return np.append(np.tile(first, self.n_groups), transitions)

    def start(self) -> Floats:
        return self.joined(self.first.start(), self.neutral_transitions())

    def names(self) -> list[tuple[str, Label]]:
        later = [("transition", i) for i in range(self.neutral_transitions().size)]
        return [*self.first.names() * self.n_groups, *later]

    def log_proportions(self, values: Floats) -> Floats:
        return self.first.log_proportions(self.first_values(values))[self.listed]

    def tally(self, pattern_counts: Floats) -> tuple[Floats, Floats]:
        return self.first.tally(pattern_counts[np.argsort(self.listed)])

    def sample(self, values: Floats, n: int, rng: np.random.Generator) -> Bools:
        return self.first.sample(self.first_values(values), n, rng)

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        raise TypeError("A process keeps its skills in the order of their labels.")


class LearningProcess(Process):
    """An LCBN at first, and then each skill's probabilities of being learned and being lost.

    The values are every t, then every probability of learning, then every one of loss. A skill's
    slope of ability acts on the first two.
    """

    kind = Conjunctive.kind
    first: Gated

    @cached_property
    def parts(self) -> list[Part]:  # type: ignore[override]
        return independent_parts(self.first)

    @property
    def n_parameters(self) -> int:
        return self.n_first * (1 + 2 * self.n_transitions)

    @property
    def slope_owners(self) -> Ints:
        """The skill of each value on which ability acts."""
        return np.tile(np.arange(len(self.dag)), self.n_groups * (1 + self.n_transitions))

    def transition_values(self, values: np.ndarray) -> np.ndarray:
        return values[self.n_first :].reshape(2, self.n_groups, self.n_transitions, len(self.dag))

    def neutral_transitions(self) -> Floats:
        shape = self.n_groups, self.n_transitions, len(self.dag)
        return np.array([np.full(shape, NEUTRAL_LEARNING), np.full(shape, NEUTRAL_LOSS)])

    def matrices(self, values: Floats, ability: Ability | None, group: int) -> list[list[Floats]]:
        # Each is (n_transitions, n_skills, n_rows, 1).
        learn, lose = np.stack([self.transition_values(row)[:, group] for row in values], -1)[
            ..., None
        ]
        if ability:
            learn = shifted(learn, ability.skill_slopes[:, None, None] * ability.nodes)
            lose = np.broadcast_to(lose, learn.shape)
        shape = (len(self.dag), -1)
        return [
            [part.matrix(learning.reshape(shape), loss.reshape(shape)) for part in self.parts]
            for learning, loss in zip(learn, lose, strict=True)
        ]

    def places(self, group: int) -> Ints:
        every = np.arange(self.n_parameters)
        return np.append(self.first_values(every, group), self.transition_values(every)[:, group])

    def tally_flows(self, flows: Flows) -> tuple[Floats, Floats]:
        masters, ready = self.tally(flows.start.T)
        by_transition = [self.tally_transition(parts) for parts in flows.transitions]
        later = self._pooled(by_transition).reshape(-1, 4, *masters.shape)
        learned, could_learn, lost, could_lose = later.swapaxes(0, 1)
        return np.vstack([masters, *learned, *lost]), np.vstack([ready, *could_learn, *could_lose])

    def flow_scores(
        self, flows: Flows, values: Floats, ability: Ability | None, group: int
    ) -> tuple[Floats, Floats]:
        own = values[self.places(group), None]
        nodes = ability.nodes if ability else np.zeros(1)
        shape = (1 + 2 * self.n_transitions, len(self.dag), -1, len(nodes))
        successes, trials = (counts.reshape(shape) for counts in self.tally_flows(flows))
        probs = np.tile(own, len(nodes)).reshape(shape)
        able = slice(1 + self.n_transitions)
        if ability:
            probs[able] = shifted(probs[able], ability.skill_slopes[:, None, None] * nodes)
        # In log odds the score is successes − trials · p; (kinds, n_skills, n_students, n_nodes).
        residuals = successes - trials * probs
        by_value = residuals.sum(axis=3).reshape(len(own), -1) / np.maximum(own * (1 - own), TINY)
        by_slope = residuals[able].sum(axis=0) @ nodes
        return by_value, by_slope if ability else by_slope[:0]

    def for_groups(self, values: Floats, n_groups: int) -> tuple[Process, Floats]:
        process = LearningProcess(self.first, self.n_occasions, self.shared, n_groups)
        later = self.transition_values(values).repeat(n_groups, axis=1)
        return process, process.joined(self.first_values(values), later)

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return share(successes, trials, values)

    def cell_log_likelihood(self, successes: Floats, trials: Floats, values: Floats) -> float:
        return self.first.cell_log_likelihood(successes, trials, inside(values))

    def prior_counts(self) -> tuple[Floats, Floats]:
        successes, trials = self.first.prior_counts()
        centre = self.neutral_transitions()
        later = np.full(centre.shape, PRIOR_TRIALS)
        return self.joined(successes, later * centre), self.joined(trials, later)


class FreeProcess(Process):
    """A free share for each pattern at first, and a free probability for each pair of patterns.

    The values are rows of probabilities that each add up to 1.
    """

    kind = Unstructured.kind

    @cached_property
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(Conjunctive(self.dag), np.arange(len(self.dag)))]

    @property
    def n_parameters(self) -> int:
        size = len(self.patterns)
        return self.n_groups * (size - 1) * (1 + size * self.n_transitions)

    def transition_values(self, values: np.ndarray) -> np.ndarray:
        size = len(self.patterns)
        return values[self.n_first :].reshape(self.n_groups, self.n_transitions, size, size)

    def neutral_transitions(self) -> Floats:
        learn = np.full((len(self.dag), 1), NEUTRAL_LEARNING)
        matrix = self.parts[0].matrix(learn, np.full_like(learn, NEUTRAL_LOSS))
        return np.tile(matrix, (self.n_groups, self.n_transitions, 1, 1))

    def matrices(self, values: Floats, ability: Ability | None, group: int) -> list[list[Floats]]:
        rows = np.stack([self.transition_values(row)[group] for row in values], axis=1)
        return [[matrices] for matrices in rows / rows.sum(axis=3, keepdims=True)]

    def _with_totals(self, successes: Floats) -> tuple[Floats, Floats]:
        size = len(self.patterns)
        rows = successes.reshape(-1, size, *successes.shape[1:])
        return successes, rows.sum(axis=1).repeat(size, axis=0)

    def places(self, group: int) -> Ints:
        every = np.arange(len(self.names()))
        return np.append(self.first_values(every, group), self.transition_values(every)[group])

    def tally_flows(self, flows: Flows) -> tuple[Floats, Floats]:
        later = self._pooled(
            [parts[0].reshape(len(flows.start), -1) for parts in flows.transitions]
        )
        return self._with_totals(np.hstack([flows.start, *later]).T)

    def flow_scores(
        self, flows: Flows, values: Floats, ability: Ability | None, group: int
    ) -> tuple[Floats, Floats]:
        # Each row of values is taken as sizes that are normalised.
        successes, trials = self.tally_flows(flows)
        return successes / values[self.places(group), None] - trials, trials[:0]

    def for_groups(self, values: Floats, n_groups: int) -> tuple[Process, Floats]:
        process = FreeProcess(self.first, self.n_occasions, self.shared, n_groups)
        later = self.transition_values(values).repeat(n_groups, axis=0)
        return process, process.joined(self.first_values(values), later)

    def _normalised(self, sizes: Floats) -> Floats:
        rows = sizes.reshape(-1, len(self.patterns))
        rows = np.maximum(rows, RAREST_PATTERN * rows.sum(axis=1, keepdims=True) + TINY)
        return (rows / rows.sum(axis=1, keepdims=True)).ravel()

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        return self._normalised(np.where(trials > 0, successes, values))

    def cell_log_likelihood(self, successes: Floats, trials: Floats, values: Floats) -> float:
        return self.first.cell_log_likelihood(successes, trials, values)

    def prior_counts(self) -> tuple[Floats, Floats]:
        later = PRIOR_TRIALS * self.neutral_transitions()
        return self._with_totals(self.joined(self.first.prior_counts()[0], later))

    def to_free(self, values: Floats) -> Floats:
        return np.sqrt(values)

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        return self._normalised(free**2)


def process_family(kind: str) -> type[LearningProcess | FreeProcess]:
    """The process that begins with a structure of this name."""
    kind = Conjunctive.kind if kind == Routes.kind else kind
    if kind not in (LearningProcess.kind, FreeProcess.kind):
        raise InputError(
            f"A growth model cannot have the {kind} structure, since a skill is learned only once "
            "all of its prerequisites are held. Use the conjunctive or the unstructured one."
        )
    return LearningProcess if kind == LearningProcess.kind else FreeProcess

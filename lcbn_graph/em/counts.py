"""What goes into an engine, and what comes out: counts in all, or scores student by student."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats
from lcbn_graph.data.sparse import Stored
from lcbn_graph.model.ability import Ability, StudentPriors
from lcbn_graph.model.inference.choice import BELIEF_PROPAGATION, TABLE
from lcbn_graph.model.parameters import Parameters

FEWEST_ROWS = 32
"""A batch of students has at least so many, whatever an engine would like."""


class Point(NamedTuple):
    """The values that EM moves."""

    structure: Floats
    items: Floats
    ability: Ability | None = None

    @classmethod
    def of(cls, params: Parameters) -> Point:
        return cls(params.structure_values, params.item_values, params.ability)

    def of_model(self, like: Parameters) -> Parameters:
        """The model of that form at this point."""
        return Parameters(
            like.structure, self.structure, like.measurement, self.items, self.ability
        )


class CellCounts(NamedTuple):
    """Expected counts by cell: of masters behind a skill's gate, or of an item's right answers."""

    successes: Floats
    trials: Floats
    trials_by_node: Floats | None = None
    """Where ability acts on the cells: cells by nodes of ability."""
    ability_sums: Floats | None = None
    """Where ability acts on the cells: ability summed over the successes. Only the total for a
    skill or an item matters, so any of its cells may hold it."""

    def take(self, cells: slice) -> CellCounts:
        return CellCounts(*(None if part is None else part[cells] for part in self))  # type: ignore[arg-type]

    @classmethod
    def by_node(cls, successes: Floats, trials: Floats, nodes: Floats) -> CellCounts:
        """From counts that are both cells by nodes of ability."""
        return cls(successes.sum(axis=1), trials.sum(axis=1), trials, successes @ nodes)


class Counts(NamedTuple):
    """All that an E-step hands to the M-steps."""

    log_likelihood: float
    structure: CellCounts
    items: CellCounts
    patterns: Floats | None = None
    """From an E-step that lists patterns: the expected number of students with each."""
    engine: str = TABLE
    unsettled: float = 0.0
    """Under belief propagation, the share of students whose beliefs were still moving."""

    @property
    def exact(self) -> bool:
        return self.engine != BELIEF_PROPAGATION


class EStep(Protocol):
    """The only code that sees the responses while a model is fitted."""

    dtype: type
    """The precision that it works in."""
    engine: str

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""


class StudentModel(NamedTuple):
    """A model in which each student may have a prior of their own."""

    structure: Floats
    """The `Structure.cell_probs`."""
    items: Floats
    """(n_cells, n_nodes or 1): the probabilities of the cells of an `ItemMStep`."""
    priors: StudentPriors


class Scores(NamedTuple):
    """Some students' log-likelihoods and posteriors, with students on the last axis.

    A *score* is a derivative of the log-likelihood. It is the posterior mean of the one that the
    student would have if skills and ability were known (Fisher's identity), so it takes one pass.
    """

    log_likelihoods: Floats
    ability: Floats
    """(n_nodes, n_students): the posterior."""
    structure: Floats
    """The scores of the log odds of `StudentModel.structure`."""
    shifts: Floats
    """Of a shift in each skill's log odds."""
    skill_slopes: Floats
    cells: Floats
    """Of the log odds of the items' cells."""
    item_slopes: Floats
    """Zeros unless ability acts on answers."""


def over_nodes(by_value: Floats, by_shift: Floats, nodes: Floats) -> tuple[Floats, Floats, Floats]:
    """The skills' three parts of `Scores`, from `Structure.scores` at each node."""
    return by_value.sum(axis=1), by_shift.sum(axis=1), nodes @ by_shift


Pass = Callable[[StudentModel], Scores]


class Engine(EStep, Protocol):
    """The one interface of the table, the junction tree and belief propagation."""

    def batch_rows(self, n_nodes: int) -> int:
        """How many students to `prepare` at a time."""

    def prepare(self, stored: Stored, known: Codes | None = None) -> Pass:
        """Lay out some students' answers and known skills, to be gone over under many models."""

"""What passes between an E-step and the M-steps."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from lcbn_graph.data.labels import Floats
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.choice import BELIEF_PROPAGATION, TABLE
from lcbn_graph.model.parameters import Parameters


class Point(NamedTuple):
    """The values that EM moves."""

    structure: Floats
    items: Floats
    ability: Ability | None = None

    @classmethod
    def of(cls, params: Parameters) -> Point:
        return cls(params.structure_values, params.item_values, params.ability)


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

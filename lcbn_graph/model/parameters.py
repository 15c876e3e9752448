"""A model as the package computes with it: two families and their values."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_order
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import check_patterns, pattern_limit
from lcbn_graph.model.inference.junction import JunctionTree
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Network
from lcbn_graph.model.rules import TableRule, local_patterns
from lcbn_graph.model.structure import Structure

SMALL_TABLE = 2**12
"""Up to this many patterns, inference lists them."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """A structure and a measurement on the same attributes, each with its values."""

    structure: Structure
    structure_values: Floats
    measurement: Measurement
    item_values: Floats

    def __post_init__(self) -> None:
        for name in ("structure_values", "item_values"):
            values = np.array(getattr(self, name), dtype=float)
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @cached_property
    def table(self) -> PatternTable:
        """The model pattern by pattern. Raises LimitError if there are too many."""
        patterns = self.structure.patterns
        check_patterns(len(patterns), pattern_limit(len(self.measurement.items)))
        return PatternTable(
            patterns,
            self.structure.log_proportions(self.structure_values),
            self.measurement.probabilities(self.item_values, patterns),
        )

    @cached_property
    def _small(self) -> bool:
        try:
            self.structure.support(min(SMALL_TABLE, pattern_limit(len(self.measurement.items))))
        except LimitError:
            return False
        return True

    def engine(self, codes: Codes) -> PatternTable | JunctionTree:
        """The cheaper way to do exact inference on these answers."""
        if not isinstance(self.structure, Network) or self._small:
            return self.table
        answered = np.logical_or.reduce(codes != MISSING, axis=0)
        try:
            return JunctionTree(
                self.structure, self.structure_values, self.measurement, self.item_values, answered
            )
        except LimitError:
            with suppress(LimitError):
                return self.table
            raise

    @cached_property
    def reached(self) -> Bools:
        """Which item values some possible pattern uses. Only those are parameters."""
        measurement = self.measurement
        reached = np.ones(len(self.item_values), dtype=bool)
        for j, (rule, skills) in enumerate(zip(measurement.rules, measurement.skills, strict=True)):
            if isinstance(rule, TableRule):
                at = slice(measurement.offsets[j], measurement.offsets[j + 1])
                reached[at] = self.structure.occurs(skills, local_patterns(len(skills)))
        return reached

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.structure.n_parameters + int(self.reached.sum())

    @property
    def values(self) -> Floats:
        """The parameters: the structure's values, then the item values that are reached."""
        return np.concatenate([self.structure_values, self.item_values[self.reached]])

    def with_values(self, values: Floats) -> Parameters:
        """Return the model with other `values`."""
        n, items = len(self.structure_values), self.item_values.copy()
        items[self.reached] = values[n:]
        return Parameters(self.structure, values[:n], self.measurement, items)

    def names(self) -> list[tuple[str, Label]]:
        """Name each of `values`. A value named "slip" is held as 1 − slip."""
        return self.structure.names() + list(compress(self.measurement.names(), self.reached))

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Bools, Codes]:
        """Draw patterns and answers. Draws follow labels, so the order of Q does not matter."""
        measurement = self.measurement
        patterns = self.structure.sample(self.structure_values, n, rng)
        codes = np.empty((n, len(measurement.items)), dtype=np.int8)
        own = measurement.split(self.item_values)
        for j in label_order(measurement.items):
            chances = measurement.rules[j].probabilities(own[j], patterns[:, measurement.skills[j]])
            codes[:, j] = rng.random(n) < chances
        return patterns, codes

    def in_label_order(self) -> Parameters:
        """Return the same model with its items and attributes sorted by label."""
        return self.take(label_order(self.measurement.items), self.structure.dag.by_label)

    def take(self, items: Ints, attributes: Ints) -> Parameters:
        """Return the same model with its items and attributes in another order."""
        return Parameters(
            *self.structure.take(self.structure_values, attributes),
            *self.measurement.take(self.item_values, items, attributes),
        )

"""A model as the package computes with it: two families, their values and any ability."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_order
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import check_patterns, pattern_limit
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.gates import as_gated, as_network
from lcbn_graph.model.inference import choice
from lcbn_graph.model.inference.choice import Effort, Workload, choose_engine
from lcbn_graph.model.inference.cliques import Cliques
from lcbn_graph.model.inference.evidence import Probabilities
from lcbn_graph.model.inference.factor_graph import factor_graph
from lcbn_graph.model.inference.junction import JunctionTree
from lcbn_graph.model.inference.message_engine import MessageEngine
from lcbn_graph.model.inference.table import PatternTable
from lcbn_graph.model.item_models import SaturatedModel, local_patterns
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import TINY
from lcbn_graph.model.structure import Structure, refuse_by_ability

Engine = PatternTable | JunctionTree | MessageEngine


def is_slope(name: tuple[str, Label]) -> bool:
    """Whether one of `Parameters.names` is a slope of ability."""
    return name[0] in ("skill slope", "item slope")


@dataclass(frozen=True, eq=False)
class Parameters:
    """A structure and a measurement on the same attributes, each with its values.

    With an `ability`, the structure is gated, and the values are those at ability 0.
    """

    structure: Structure
    structure_values: Floats
    measurement: Measurement
    item_values: Floats
    ability: Ability | None = None

    def __post_init__(self) -> None:
        for name in ("structure_values", "item_values"):
            values = np.array(getattr(self, name), dtype=float)
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @property
    def item_slopes(self) -> Floats | None:
        """How ability acts on each item, if it does."""
        return self.ability.item_slopes if self.ability else None

    @cached_property
    def joint_proportions(self) -> Floats:
        """Patterns by nodes of ability: the probability of the two together."""
        assert self.ability
        check_patterns(len(self.structure.patterns), pattern_limit(self.ability.n_nodes))
        return self.structure.joint_proportions(self.structure_values, self.ability)

    @property
    def proportions(self) -> Floats:
        """The probability of each of the structure's patterns."""
        if self.ability:
            return self.joint_proportions.sum(axis=1)
        return self.structure.proportions(self.structure_values)

    @cached_property
    def table(self) -> PatternTable:
        """The model class by class. Raises LimitError if there are too many."""
        patterns = self.structure.patterns
        ability = self.ability
        slopes = self.item_slopes
        n_nodes = ability.n_nodes if ability and slopes is not None else 1
        check_patterns(len(patterns), pattern_limit(len(self.measurement.items) * n_nodes))
        theta = self.measurement.probabilities(self.item_values, patterns)
        if ability is None:
            logs = self.structure.log_proportions(self.structure_values)
            return PatternTable(patterns, logs, theta)
        joint = self.joint_proportions
        powers = ability.nodes[:, None] ** np.array([1, 2])
        # A t of exactly 0 or 1 rules patterns out at every ability.
        possible = np.isfinite(self.structure.log_proportions(self.structure_values))
        if slopes is None:
            shares = np.maximum(joint.sum(axis=1), TINY)
            logs = np.where(possible, np.log(shares), -np.inf)
            return PatternTable(patterns, logs, theta, 1, joint @ powers / shares[:, None])
        return PatternTable(
            patterns.repeat(n_nodes, axis=0),
            np.where(possible[:, None], np.log(np.maximum(joint, TINY)), -np.inf).ravel(),
            shifted(theta[:, :, None], slopes[:, None, None] * ability.nodes).reshape(
                len(theta), -1
            ),
            n_nodes,
            np.tile(powers, (len(patterns), 1)),
        )

    @cached_property
    def is_listed(self) -> bool:
        """Whether the model's own figures, such as its mastery rates, come from its table."""
        every_item = Workload(1, 0, np.ones(len(self.measurement.items), dtype=bool))
        if not choice.passes_messages(self.structure, self.measurement):
            return True
        return self._choice(every_item, choice.SCORING).name == choice.TABLE

    def _choice(self, load: Workload, effort: Effort, asked: str = "auto") -> choice.Choice:
        return choose_engine(self.structure, self.measurement, self.ability, load, effort, asked)

    @cached_property
    def _probabilities(self) -> Probabilities:
        graph = factor_graph(as_gated(self.structure), self.measurement)
        return graph.probs(self.structure_values, self.item_values, self.ability)

    def _message_engine(self, cliques: Cliques | None) -> MessageEngine:
        probs = self._probabilities
        return MessageEngine(factor_graph(probs.structure, self.measurement), probs, cliques)

    def message_engine(self, load: Workload, effort: Effort | None = None) -> MessageEngine:
        """An engine that passes messages, even where a table would be quicker."""
        return self._message_engine(
            self._choice(load, effort or choice.SCORING, "messages").cliques
        )

    def engine(self, codes: Codes | SparseCodes, asked: Bools | bool = False) -> Engine:
        """The engine for these answers. `asked` marks further items that are to be predicted."""
        load = Workload.of(codes, asked)
        name, cliques = self._choice(load, choice.SCORING)
        if name == choice.TABLE:
            return self.table
        if cliques or name == choice.BELIEF_PROPAGATION:
            return self._message_engine(cliques)
        try:
            return JunctionTree(
                as_network(self.structure),
                self.structure_values,
                self.measurement,
                self.item_values,
                load.items,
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
        for j, (rule, skills) in enumerate(
            zip(measurement.item_models, measurement.skills, strict=True)
        ):
            if isinstance(rule, SaturatedModel):
                at = slice(measurement.offsets[j], measurement.offsets[j + 1])
                reached[at] = self.structure.occurs(skills, local_patterns(len(skills)))
        return reached

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        n_estimated = int(self.parameter_of.max(initial=-1)) + 1
        return n_estimated - len(self.structure_values) + self.structure.n_parameters

    @property
    def n_before_items(self) -> int:
        """Where the items begin in `values`: after the structure's values and slopes."""
        return len(self.structure_values) + len(self.structure.dag) * bool(self.ability)

    @cached_property
    def parameter_of(self) -> Ints:
        """For each of `values`, the number of the estimate that it is, or −1 if it is fixed."""
        measurement = self.measurement
        n_first = self.n_before_items
        n_item_slopes = 0 if self.item_slopes is None else len(measurement.items)
        owner = measurement.owner[self.reached]
        numbers = np.arange(n_first + len(owner) + n_item_slopes)
        if measurement.shared:
            numbers[n_first : n_first + len(owner)] = n_first + np.arange(len(owner)) % 2
        fixed = np.pad(measurement.fixed[np.append(owner, np.arange(n_item_slopes))], (n_first, 0))
        numbers[~fixed] = np.unique(numbers[~fixed], return_inverse=True)[1]
        return np.where(fixed, -1, numbers)

    def by_estimate(self, gradients: Any) -> Any:
        """The chain rule, from (…, n_values) to (…, n_estimates)."""
        from scipy.sparse import csr_array

        if not self.measurement.tied.any():
            return gradients
        numbers = self.parameter_of
        at = np.flatnonzero(numbers >= 0)
        shape = len(numbers), numbers.max() + 1
        return gradients @ csr_array((np.ones(len(at)), (at, numbers[at])), shape)

    def freed(self) -> Parameters:
        """The same model, with every item's values its own."""
        return replace(self, measurement=self.measurement.freed())

    @property
    def values(self) -> Floats:
        """The parameters: the structure's values and slopes, then the items' that are reached."""
        return self.laid_out(self.structure_values, self.item_values)

    def laid_out(self, structure_values: Floats, item_values: Floats) -> Floats:
        """These values and the model's slopes, in the order of `values`."""
        skills = self.ability.skill_slopes if self.ability else np.empty(0)
        items = np.empty(0) if self.item_slopes is None else self.item_slopes
        return np.concatenate([structure_values, skills, item_values[self.reached], items])

    def with_values(self, values: Floats) -> Parameters:
        """Return the model with other `values`."""
        items = self.item_values.copy()
        n_slopes = len(self.structure.dag) if self.ability else 0
        ends = np.cumsum([len(self.structure_values), n_slopes, self.reached.sum()])
        structure_values, skill_slopes, items[self.reached], item_slopes = np.split(values, ends)
        ability = self.ability and self.ability.with_slopes(np.append(skill_slopes, item_slopes))
        return replace(self, structure_values=structure_values, item_values=items, ability=ability)

    def names(self) -> list[tuple[str, Label]]:
        """Name each of `values`. A value named "slip" is held as 1 − slip."""
        names = self.structure.names()
        if self.ability:
            names += [("skill slope", skill) for skill in self.measurement.attributes]
        names += compress(self.measurement.names(), self.reached)
        if self.item_slopes is not None:
            names += [("item slope", item) for item in self.measurement.items]
        return names

    def sample(
        self, n: int, rng: np.random.Generator, abilities: Floats | None = None
    ) -> tuple[Bools, Codes]:
        """Draw patterns and answers. Draws follow labels, so the order of Q does not matter.

        A model with ability takes its students' `abilities`, or else draws them.
        """
        measurement = self.measurement
        structure = self.structure
        slopes = self.item_slopes
        refuse_by_ability(structure, "simulated")
        if self.ability:
            abilities = rng.standard_normal(n) if abilities is None else abilities
            shifts = np.outer(abilities, self.ability.skill_slopes)
            patterns = as_gated(structure).sample(self.structure_values, n, rng, shifts)
        else:
            patterns = structure.sample(self.structure_values, n, rng)
        codes = np.empty((n, len(measurement.items)), dtype=np.int8)
        by_item = measurement.split(self.item_values)
        for j in label_order(measurement.items):
            probs = measurement.item_models[j].probabilities(
                by_item[j], patterns[:, measurement.skills[j]]
            )
            probs = probs if slopes is None else shifted(probs, slopes[j] * abilities)
            codes[:, j] = rng.random(n) < probs
        return patterns, codes

    def in_label_order(self) -> Parameters:
        """Return the same model with its items and attributes sorted by label."""
        return self.take(label_order(self.measurement.items), self.structure.dag.by_label)

    def take(self, items: Ints, attributes: Ints) -> Parameters:
        """Return the model on these items and attributes, which include all that they need."""
        return Parameters(
            *self.structure.take(self.structure_values, attributes),
            *self.measurement.take(self.item_values, items, attributes),
            self.ability and self.ability.take(items, attributes),
        )

"""A model as small conditional tables, with wide nodes broken into chains of helper nodes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_TABLE_SKILLS
from lcbn_graph.model.gates import Conjunctive, Disjunctive, Network
from lcbn_graph.model.item_models import IDENTITY, LOG, AndOrModel, MainEffectsModel, local_patterns
from lcbn_graph.model.leaky import Leaky
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Additive

MOST_PARENTS = 10
"""A node with more parents than this hangs from a chain of helpers, if its rule allows."""

_AND, _OR = np.array([[0.0, 0.0], [0.0, 1.0]]), np.array([[0.0, 1.0], [1.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Node:
    """A binary variable. ``probability[states of parents]`` is the probability that it is 1."""

    parents: tuple[int, ...]
    prob: Floats


@dataclass(frozen=True, eq=False)
class _Chain:
    """Helper `i` has the probability ``steps[i][helper before, parent i]``, after a 1."""

    steps: Sequence[Floats]
    low: float
    high: float


def _gate(n_parents: int, needs_all: bool, low: float, high: float) -> _Chain:
    return _Chain([_AND, *[_AND if needs_all else _OR] * (n_parents - 1)], low, high)


def _sum(base: float, effects: Floats) -> _Chain:
    """Each helper passes on its parent or the helper before, in proportion to their weights."""
    sizes = np.abs(effects)
    turns = sizes / np.maximum(np.cumsum(sizes), 1e-300)
    helping = np.column_stack([effects < 0, effects >= 0])
    steps = [np.add.outer([0, 1 - w], w * good) for w, good in zip(turns, helping, strict=True)]
    low = base + np.minimum(effects, 0).sum()
    return _Chain(steps, low, low + sizes.sum())


def _product(base: float, effects: Floats) -> _Chain:
    """Each helper lets a 1 through with the factor that its parent's state costs."""
    factors = np.exp(np.column_stack([0 * effects, effects]) - np.maximum(effects, 0)[:, None])
    high = np.exp(base + np.maximum(effects, 0).sum())
    return _Chain([np.outer([0, 1], factor) for factor in factors], 0.0, high)


class Factors:
    """Numbered nodes: the attributes, then the items, then any helpers."""

    def __init__(self, measurement: Measurement, item_values: Floats) -> None:
        self.measurement, self.item_values = measurement, measurement.split(item_values)
        self.names = [*measurement.attributes, *measurement.items]
        self.nodes: dict[int, Node] = {}
        self.helpers: dict[Hashable, int] = {}

    def add_attributes(self, network: Network, values: Floats) -> None:
        """Add a node for each attribute."""
        for k, gate_values in enumerate(network.split(values)):
            parents, chain = network.dag.parents(k), None
            if isinstance(network, Leaky):
                chain = _Chain(
                    [np.outer([0, 1], [leak, 1]) for leak in gate_values[1:]], 0.0, gate_values[0]
                )
            elif isinstance(network, Conjunctive | Disjunctive):
                chain = _gate(len(parents), isinstance(network, Conjunctive), 0.0, gate_values[0])
            elif isinstance(network, Additive):
                chain = _sum(0.0, gate_values)
            self._add(k, parents, partial(network.conditional, gate_values), chain)

    def add_item(self, j: int, mixing: bool = True) -> None:
        """Add a node for item `j`. Without `mixing`, its table holds only its own probabilities."""
        rule, item_values, skills = (
            self.measurement.item_models[j],
            self.item_values[j],
            self.measurement.skills[j],
        )
        chain = None
        if isinstance(rule, AndOrModel):
            chain = _gate(len(skills), rule.needs_all, item_values[0], item_values[1])
        elif mixing and isinstance(rule, MainEffectsModel) and rule.link in (IDENTITY, LOG):
            chain = (_sum if rule.link == IDENTITY else _product)(item_values[0], item_values[1:])
        number = len(self.measurement.attributes) + j
        self._add(number, skills, partial(rule.probabilities, item_values), chain)

    def _add(
        self, number: int, parents: Ints, prob: Callable[[Bools], Floats], chain: _Chain | None
    ) -> None:
        usable = chain and -1e-12 <= chain.low <= 1 and chain.high <= 1 + 1e-12
        if chain and usable and len(parents) > MOST_PARENTS:
            ends = np.clip([chain.low, chain.high], 0, 1)
            self.nodes[number] = Node((self._link(parents, chain),), ends)
        elif len(parents) <= MAX_TABLE_SKILLS:
            table = prob(local_patterns(len(parents))).reshape((2,) * len(parents)).T
            self.nodes[number] = Node(tuple(parents.tolist()), table)
        else:
            raise LimitError(
                f"{self.names[number]!r} depends on {len(parents)} skills by a rule that needs a "
                f"full table, and a table takes at most {MAX_TABLE_SKILLS}. Use dina for it."
            )

    def _link(self, parents: Ints, chain: _Chain) -> int:
        """Add the helpers of a chain and return the last. Gates with equal parents share theirs."""
        before: tuple[int, ...] = ()
        for parent, step in zip(parents.tolist(), chain.steps, strict=True):
            node = Node((*before, parent), step if before else step[1])
            number = len(self.names) + len(self.helpers)
            certain = np.isin(node.prob, (0, 1)).all()
            key = (node.parents, node.prob.tobytes()) if certain else number
            before = (self.helpers.setdefault(key, number),)
            self.nodes[before[0]] = node
        return before[0]

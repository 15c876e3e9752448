"""A model as small conditional tables, with wide nodes broken into chains of helper nodes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.gate import Gate, all_of, any_of, helper_inputs, helper_value
from lcbn_graph.limits import MAX_TABLE_SKILLS
from lcbn_graph.model.gates import Network, as_gated
from lcbn_graph.model.item_models import IDENTITY, LOG, AndOrModel, MainEffectsModel, local_patterns
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import TINY

MOST_PARENTS = 10
"""A node with more parents than this hangs from a chain of helpers, if its rule allows."""


@dataclass(frozen=True, eq=False)
class Node:
    """A binary variable. ``probability[states of parents]`` is the probability that it is 1."""

    parents: tuple[int, ...]
    prob: Floats


@dataclass(frozen=True, eq=False)
class _Chain:
    """A node that is 1 with the probability `high` if its last helper is, and otherwise `low`.

    The helpers are those of a gate, each of whose inputs may have a leak. Or else helper `i` has
    the probability ``steps[i][helper before, parent i]``, after a 1.
    """

    steps: Gate | Sequence[Floats]
    low: float
    high: float
    leaks: Floats | None = None


def _sum(base: float, effects: Floats) -> _Chain:
    """Each helper passes on its parent or the helper before, in proportion to their weights."""
    sizes = np.abs(effects)
    turns = sizes / np.maximum(np.cumsum(sizes), TINY)
    helping = np.column_stack([effects < 0, effects >= 0])
    steps = [np.add.outer([0, 1 - w], w * good) for w, good in zip(turns, helping, strict=True)]
    low = base + np.minimum(effects, 0).sum()
    return _Chain(steps, low, low + sizes.sum())


def _product(base: float, effects: Floats) -> _Chain:
    """Each helper lets a 1 through with the factor that its parent's state costs."""
    factors = np.exp(np.column_stack([0 * effects, effects]) - np.maximum(effects, 0)[:, None])
    high = np.exp(base + np.maximum(effects, 0).sum())
    return _Chain([np.outer([0, 1], factor) for factor in factors], 0.0, high)


def _tabulated(parents: tuple[int, ...], prob: Callable[[Bools], Floats | Bools]) -> Node:
    table = prob(local_patterns(len(parents))).reshape((2,) * len(parents)).T
    return Node(parents, table.astype(float))


class Factors:
    """Numbered nodes: the attributes, then the items, then any helpers."""

    def __init__(self, measurement: Measurement, item_values: Floats) -> None:
        self.measurement = measurement
        self.item_values = measurement.split(item_values)
        self.names = [*measurement.attributes, *measurement.items]
        self.nodes: dict[int, Node] = {}
        self.helpers: dict[Hashable, int] = {}

    def add_attributes(self, network: Network, values: Floats) -> None:
        """Add a node for each attribute."""
        leaks = as_gated(network).leaks(values) if network.gated else []
        for k, node_values in enumerate(network.split(values)):
            chain = None
            if network.gated:
                chain = _Chain(network.gates[k], 0.0, node_values[0], leaks[k])
            elif (weights := network.weights(node_values)) is not None:
                chain = _sum(0.0, weights)
            self._add(
                k, network.dag.parents(k), partial(network.conditional, k, node_values), chain
            )

    def add_item(self, j: int, mixing: bool = True) -> None:
        """Add a node for item `j`. Without `mixing`, its table holds only its own probabilities."""
        rule = self.measurement.item_models[j]
        item_values = self.item_values[j]
        skills = self.measurement.skills[j]
        chain = None
        if isinstance(rule, AndOrModel):
            chain = _Chain((all_of if rule.needs_all else any_of)(len(skills)), *item_values)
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
            self.nodes[number] = _tabulated(tuple(parents.tolist()), prob)
        else:
            raise LimitError(
                f"{self.names[number]!r} depends on {len(parents)} skills by a rule that needs a "
                f"full table, and a table takes at most {MAX_TABLE_SKILLS}. Use dina for it."
            )

    def _link(self, parents: Ints, chain: _Chain) -> int:
        """Add the helpers of a chain, and return the last."""
        inputs = parents.tolist()
        if chain.leaks is not None:
            pairs = zip(inputs, chain.leaks, strict=True)
            inputs = [self._helper(Node((k,), np.array([leak, 1]))) for k, leak in pairs]
        if isinstance(chain.steps, Gate):
            return chain.steps.chain(inputs, self._gate_helper)
        before: tuple[int, ...] = ()
        for parent, step in zip(inputs, chain.steps, strict=True):
            before = (self._helper(Node((*before, parent), step if before else step[1])),)
        return before[0]

    def _gate_helper(self, parent: int, low: int, high: int) -> int:
        inputs = helper_inputs(parent, low, high)
        return self._helper(_tabulated(inputs, partial(helper_value, low, high)))

    def _helper(self, node: Node) -> int:
        """Add a helper. One that its parents decide is shared by all who ask for it."""
        number = len(self.names) + len(self.helpers)
        certain = np.isin(node.prob, (0, 1)).all()
        key = (node.parents, node.prob.tobytes()) if certain else number
        number = self.helpers.setdefault(key, number)
        self.nodes[number] = node
        return number

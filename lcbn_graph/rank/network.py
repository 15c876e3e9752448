"""A model as a Bayesian network of binary variables, at random values in the prime field.

Skills, leaks, the helpers of wide gates, items and their steps are all nodes of it. The skills
come first: skill k on occasion o is the variable ``o * n_skills + k``.

On equally spaced quadrature points x, ability multiplies an odds by S^x, where S is the exponential
of the slope, and a point's weight is ρ^(x²). So every probability is rational in the parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools, Ints, Label
from lcbn_graph.data.steps import Steps
from lcbn_graph.em.fitter import first_ability
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import closure
from lcbn_graph.graph.gate import OPEN, SHUT, Gate, all_of, any_of, helper_inputs, helper_value
from lcbn_graph.graph.patterns import list_patterns
from lcbn_graph.graph.qmatrix import sparse_rows
from lcbn_graph.model.ability import FEWEST_NODES
from lcbn_graph.model.gates import as_network
from lcbn_graph.model.inference.cliques import WIDEST_GATE
from lcbn_graph.model.item_models import (
    IDENTITY,
    LOG,
    AndOrModel,
    CellModel,
    local_code,
    local_patterns,
)
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Structure
from lcbn_graph.rank.field import PRIME, inverse, powers, reduce

Name = tuple[str, Label]
Cell = Callable[[Bools], Ints]

MOST_CELLS = 2**11
"""Of one node's table, whose derivatives are held as a square matrix."""
NO_COLUMNS = np.empty(0, np.intp)


class Table(NamedTuple):
    """Probabilities by cell and quadrature point. An axis of length 1 stands for all points."""

    probs: Ints
    """(n_cells, n_points)"""
    slopes: Ints
    """(n_cells, n_points, n_columns): their derivatives in the node's parameters."""


@dataclass(eq=False)
class Lazy:
    """Makes a table when it is first called, since a large test needs few of them at a time."""

    make: Callable[[], Table]
    made: Table | None = None

    def __call__(self) -> Table:
        self.made = self.made or self.make()
        return self.made


@dataclass(frozen=True, eq=False)
class Node:
    """The probability that a variable is 1, in each `cell` of the states of its inputs.

    A `joint` node has several outputs, and a cell for each state of its inputs and outputs.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    cell: Cell
    columns: Ints
    """Its parameters."""
    table: Lazy
    joint: bool = False


def opens(gate: Gate, states: Bools) -> Ints:
    """The cells of a gate: 0 if it is shut, and 1 if it is open."""
    return gate.opens(states).astype(np.intp)


def _held(states: Bools) -> Ints:
    """The cell in which a coin's variable is always 1."""
    return np.full(len(states), 2)


def _helper_cell(low: int, high: int, states: Bools) -> Ints:
    return helper_value(low, high, states).astype(np.intp)


def _after_a_step(cell: Cell, states: Bools) -> Ints:
    """The last input is the step before. Without it the cell is the first, of probability 0."""
    return (cell(states[:, :-1]) + 1) * states[:, -1]


def place_among(patterns: Bools, states: Bools) -> Ints:
    """The row of `patterns` that each row of `states` is."""
    codes = local_code(patterns)
    order = np.argsort(codes)
    return order[np.searchsorted(codes[order], local_code(states))]


def _check_cells(n_cells: int) -> None:
    if n_cells > MOST_CELLS:
        raise LimitError(f"a skill or an item has over {MOST_CELLS:,} probabilities")


class FieldNetwork:
    """The parameters are numbered as `Parameters.values`, and called columns, as in a Jacobian."""

    def __init__(
        self,
        structure: Structure,
        measurement: Measurement,
        steps: Steps | None,
        ability: str,
        seed: int,
        n_occasions: int = 1,
    ) -> None:
        self.structure = structure
        self.measurement = measurement
        self.steps = steps
        self.n_occasions = n_occasions
        self.n_skills = len(structure.dag)
        self.rng = np.random.default_rng(seed)
        self.params = Parameters(
            structure,
            np.zeros(len(structure.names())),
            measurement,
            np.zeros(measurement.offsets[-1]),
            first_ability(ability, measurement),
        )
        self.names: list[Name] = self.params.names()
        self.values: Ints = self.rng.integers(2, PRIME, len(self.names))
        numbers = self.params.parameter_of
        self.fixed: Ints = np.flatnonzero(numbers < 0)
        """The columns of anchors, whose values are known."""
        repeated = np.flatnonzero(np.bincount(numbers[numbers >= 0]) > 1)
        self.equal: list[Ints] = [np.flatnonzero(numbers == number) for number in repeated]
        """Sets of columns that are one parameter."""
        for columns in self.equal:
            self.values[columns] = self.values[columns[0]]
        self.totals: list[Ints] = []
        """Sets of columns whose values add up to 1."""
        self.points = np.arange(FEWEST_NODES) - FEWEST_NODES // 2
        self.weights = np.ones(1, np.int64)
        if self.params.ability:
            self.weights = powers(int(self.rng.integers(2, PRIME)), self.points**2)
        self.nodes: list[Node] = []
        self.n_variables = n_occasions * self.n_skills
        self.implied: list[tuple[int, int]] = []
        """Beyond the hierarchy, pairs of variables of which the second is 1 only with the first."""
        self.leaks: dict[Node, int] = {}
        """By the node of an edge's leak, the dependent skill."""
        self._helpers: dict[tuple[int, int, int], int] = {}
        self._add_skills()
        self.items: list[Node] = self._add_items()
        """By occasion, and then by row of Q."""

    def more_columns(self, names: Iterable[Name]) -> Ints:
        """Add parameters."""
        first = len(self.names)
        self.names += names
        self.values = np.append(self.values, self.rng.integers(2, PRIME, len(self.names) - first))
        return np.arange(first, len(self.names))

    def new_variable(self) -> int:
        self.n_variables += 1
        return self.n_variables - 1

    def skill_slope(self, k: int) -> int | None:
        """Its column, if there is an ability."""
        return len(self.params.structure_values) + k if self.params.ability else None

    def _linear(self, design: Ints, columns: Ints, constant: Ints | int = 0) -> Table:
        """Probabilities ``constant + design @ values``, for a design of zeros and ones."""
        probs = reduce(constant + design @ self.values[columns])
        return Table(probs[:, None], design[:, None])

    def _with_ability(self, table: Table, slope: int | None) -> Table:
        """θ = p s / (p s + 1 − p), with s = S^x. So ∂θ/∂p = s / (p s + 1 − p)², and the derivative
        in the slope is x θ (1 − θ)."""
        if slope is None:
            return table
        factors = powers(self.values[slope], self.points)
        raised = reduce(table.probs * factors)
        scale = inverse(raised + 1 - table.probs)
        probs = reduce(raised * scale)
        by_prob = reduce(reduce(scale * scale) * factors)
        by_slope = reduce(reduce(probs * (1 - probs)) * self.points)
        slopes = np.dstack([reduce(table.slopes * by_prob[..., None]), by_slope])
        return Table(probs, slopes)

    def add_coin(
        self,
        output: int,
        inputs: Sequence[int],
        cell: Cell,
        column: int,
        slope: int | None = None,
    ) -> None:
        """A variable that is 0 in cell 0, tosses a parameter's coin in cell 1, and is 1 in 2."""

        def tabulate() -> Table:
            design = np.array([[0], [1], [0]])
            return self._with_ability(
                self._linear(design, np.array([column]), np.array([0, 0, 1])), slope
            )

        columns = np.array([column] if slope is None else [column, slope])
        self.nodes.append(Node(tuple(inputs), (output,), cell, columns, Lazy(tabulate)))

    def add_shares(
        self, outputs: range, inputs: range, patterns: Bools, columns: Ints, n_rows: int
    ) -> None:
        """A free probability for each of `patterns`, in so many rows that add up to 1."""
        if not any(total[0] == columns[0] for total in self.totals):
            for total in np.split(columns, n_rows):
                self.values[total[0]] = (1 - self.values[total[1:]].sum()) % PRIME
                self.totals.append(total)

        def tabulate() -> Table:
            _check_cells(len(columns))
            return self._linear(np.eye(len(columns), dtype=np.int64), columns)

        cell = partial(place_among, patterns)
        self.nodes.append(Node(tuple(inputs), tuple(outputs), cell, columns, Lazy(tabulate), True))

    def _helper(self, parent: int, low: int, high: int) -> int:
        if (parent, low, high) not in self._helpers:
            helper = self._helpers[parent, low, high] = self.new_variable()
            inputs = helper_inputs(parent, low, high)
            tabulate = partial(self._linear, np.zeros((2, 0), np.int64), NO_COLUMNS, np.arange(2))
            cell = partial(_helper_cell, low, high)
            self.nodes.append(Node(inputs, (helper,), cell, NO_COLUMNS, Lazy(tabulate)))
            self.implied += [(variable, helper) for variable in inputs if low == SHUT]
            self.implied += [(helper, variable) for variable in inputs if high == OPEN]
        return self._helpers[parent, low, high]

    def narrow(self, gate: Gate, inputs: Sequence[int]) -> tuple[Gate, list[int]]:
        """The same gate on few variables."""
        if len(inputs) <= WIDEST_GATE:
            return gate, list(inputs)
        last = gate.chain(inputs, self._helper)
        return (all_of(1), [last]) if last >= 0 else (Gate(int(last == SHUT), ()), [])

    def _add_skills(self) -> None:
        """Those of the first occasion."""
        structure = self.structure
        if not structure.by_skill:
            columns = np.arange(len(structure.patterns))
            self.add_shares(range(self.n_skills), range(0), structure.patterns, columns, 1)
            return
        leaks = {edge: self.n_skills + i for i, edge in enumerate(structure.leak_edges)}
        for k in structure.dag.order.tolist():
            inputs = structure.dag.parents(k).tolist()
            if not structure.gated:
                columns = np.arange(*as_network(structure).offsets[k : k + 2])
                tabulate = partial(self._without_gate, k, len(inputs), columns)
                self.nodes.append(Node(tuple(inputs), (k,), local_code, columns, Lazy(tabulate)))
                continue
            for i, parent in enumerate(inputs):
                if (parent, k) in leaks:  # The edge counts as held if its parent is, or it leaks.
                    inputs[i] = self.new_variable()
                    self.add_coin(inputs[i], [parent], lambda s: 1 + s[:, 0], leaks[parent, k])
                    self.implied.append((inputs[i], parent))
                    self.leaks[self.nodes[-1]] = k
            gate, inputs = self.narrow(structure.gates[k], inputs)
            self.add_coin(k, inputs, partial(opens, gate), k, self.skill_slope(k))
            needed = (v for v, needs in zip(inputs, gate.needs, strict=False) if needs)
            self.implied += [(v, k) for v in needed if v >= self.n_skills]

    def _without_gate(self, k: int, n_parents: int, columns: Ints) -> Table:
        """Such a network is linear in a node's values."""
        _check_cells(2**n_parents)
        states = local_patterns(n_parents)
        conditional = as_network(self.structure).conditional
        design = np.array([conditional(k, unit, states) for unit in np.eye(len(columns))]).T
        return self._linear(design.astype(np.int64), columns)

    @cached_property
    def is_conjunction(self) -> Bools:
        """By row of Q, whether it only asks if all of its skills are held."""
        kinds = np.array(self.measurement.kinds)
        return (kinds == "dina") | (self.measurement.needs.sum(axis=1) == 1)

    @cached_property
    def scopes(self) -> list[list[int]]:
        """By row of Q, the skills that decide its cell. DINA leaves out their prerequisites."""
        sparse = sparse_rows(self.measurement.needs, self.structure.strict.reach)
        return [
            (skills[row[skills]] if conjunction else skills).tolist()
            for skills, row, conjunction in zip(
                self.measurement.skills, sparse, self.is_conjunction, strict=True
            )
        ]

    def _local_patterns(self, j: int) -> Bools:
        """Those of an item's skills. For a wide item, only the permissible ones."""
        skills = self.measurement.skills[j]
        if 2 ** len(skills) <= MOST_CELLS:
            return local_patterns(len(skills))
        strict = self.structure.strict
        return list_patterns(strict.with_edges(strict.reach).take(skills), MOST_CELLS)

    def _main_effects(self, j: int, columns: Ints) -> Table:
        """Under a log or logit link, the values stand for the exponentials of the effects."""
        link = self.measurement.item_models[j].link
        design = np.pad(self._local_patterns(j), ((0, 0), (1, 0)), constant_values=True)
        if link == IDENTITY:
            return self._linear(design.astype(np.int64), columns)
        probs = np.ones(len(design), np.int64)
        for has_it, value in zip(design.T, self.values[columns], strict=True):
            probs = reduce(probs * np.where(has_it, value, 1))
        slope = probs
        if link != LOG:
            probs = reduce(probs * inverse(probs + 1))
            slope = reduce(probs * (1 - probs))
        return Table(probs[:, None], (slope[:, None] * design)[:, None])

    def _item_table(self, j: int, columns: Ints, slope: int | None) -> Table:
        measurement = self.measurement
        if isinstance(measurement.item_models[j], CellModel):
            reached = self.params.reached[measurement.offsets[j] : measurement.offsets[j + 1]]
            _check_cells(len(reached))
            table = self._linear(np.eye(len(reached), dtype=np.int64)[:, reached], columns)
        else:
            table = self._main_effects(j, columns)
        table = self._with_ability(table, slope)
        if self.steps and self.steps.depth[j]:
            return Table(*(np.insert(part, 0, 0, axis=0) for part in table))
        return table

    def item_cell(self, j: int, n_inputs: int) -> Cell:
        """The cell of a row of Q. DINA and DINO take any inputs that stand for their skills."""
        rule = self.measurement.item_models[j]
        if isinstance(rule, AndOrModel):
            return partial(opens, (all_of if rule.needs_all else any_of)(n_inputs))
        if isinstance(rule, CellModel):
            return rule.cell
        return lambda states: place_among(self._local_patterns(j), states)

    def _add_items(self) -> list[Node]:
        params = self.params
        n_items = len(self.measurement.items)
        sizes = np.bincount(self.measurement.owner[params.reached], minlength=n_items)
        first = params.n_before_items
        starts = (first + np.cumsum([0, *sizes])).tolist()
        variables = self.n_variables + np.arange(self.n_occasions * n_items).reshape(-1, n_items)
        self.n_variables += variables.size
        by_occasion: list[list[Node]] = [[] for _ in variables]
        for j, scope in enumerate(self.scopes):
            columns = np.arange(starts[j], starts[j + 1])
            slope = None if params.item_slopes is None else starts[-1] + j
            table = Lazy(partial(self._item_table, j, columns, slope))
            rule = self.measurement.item_models[j]
            columns = columns if slope is None else np.append(columns, slope)
            for occasion, outputs in enumerate(variables):
                inputs = [occasion * self.n_skills + k for k in scope]
                if isinstance(rule, AndOrModel):
                    _, inputs = self.narrow(
                        (all_of if rule.needs_all else any_of)(len(inputs)), inputs
                    )
                cell = self.item_cell(j, len(inputs))
                if self.steps and self.steps.depth[j]:
                    cell = partial(_after_a_step, cell)
                    inputs.append(int(outputs[self.steps.before[j]]))
                node = Node(tuple(inputs), (int(outputs[j]),), cell, columns, table)
                by_occasion[occasion].append(node)
        items = [node for nodes in by_occasion for node in nodes]
        self.nodes += items
        return items

    @cached_property
    def node_of(self) -> dict[int, Node]:
        """By variable, the node of which it is an output."""
        return {variable: node for node in self.nodes for variable in node.outputs}

    def columns_of(self, skill: int) -> Ints:
        """The parameters of a skill's variable, with those of its leaks and its loss."""
        own = self.node_of[skill]
        others = (self.node_of[v] for v in own.inputs if v >= self.n_occasions * self.n_skills)
        return np.concatenate([node.columns for node in (own, *others)])

    def with_ancestors(self, nodes: Iterable[Node], cut: Container[Node] = ()) -> list[Node]:
        """All that the joint distribution of these nodes depends on, with the `cut` leaks at 1."""
        found = list(dict.fromkeys(nodes))
        met = set(found)
        for node in found:
            for parent in map(self.node_of.__getitem__, node.inputs):
                if parent not in met:
                    met.add(parent)
                    found.append(
                        replace(parent, inputs=(), cell=_held) if parent in cut else parent
                    )
        return found

    def precedes(self, variables: list[int]) -> Bools:
        """Among these variables, as `CliqueTree` takes it."""
        occasions, skills = np.divmod(variables, self.n_skills)
        precedes = self.structure.strict.reach[np.ix_(skills, skills)]
        precedes &= (occasions[:, None] == occasions) & (occasions < self.n_occasions)
        place = {variable: i for i, variable in enumerate(variables)}
        pairs = [(place[a], place[b]) for a, b in self.implied if a in place and b in place]
        if not pairs:
            return precedes
        precedes[tuple(np.transpose(pairs))] = True
        return closure(precedes)

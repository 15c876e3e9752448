"""Rows of the Jacobian, as gradients of a generating function on a junction tree.

    F(z) = E Π (1 + z_v X_v), over the variables v that are seen

Its coefficients are the moments of those variables. So its gradient at a random z is a random
combination of the moments' gradients, and enough such rows span the Jacobian of their distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.graph.dag import compose
from lcbn_graph.model.inference.elimination import CliqueTree, Factor
from lcbn_graph.model.item_models import local_code, local_patterns
from lcbn_graph.rank.field import PRIME, inverse, matrix_product, reduce
from lcbn_graph.rank.network import Cell, FieldNetwork, Lazy, Node, Table

CHUNK_CELLS = 2**21
"""Products that are kept from the way up a tree for the way down."""
NODE_WORK = 12_000
"""Python's own time for one node, in products."""


def _times(left: Ints, right: Ints) -> Ints:
    return reduce(left * right)


def _like(slopes: Ints, values: Ints) -> Ints:
    """Derivatives in `values`, which may stand for all quadrature points at once."""
    if values.shape[1] < slopes.shape[1]:
        return reduce(slopes.sum(axis=1, keepdims=True))
    return slopes


class _Product:
    """Of arrays (n_states, n_points or 1, n_rows or 1), with its derivative in each of them."""

    def __init__(self, parts: list[Ints]) -> None:
        self.order = sorted(range(len(parts)), key=lambda i: parts[i].shape[1:])
        self.parts = [parts[i] for i in self.order]
        self.running = list(accumulate(self.parts, _times))
        self.value = self.running[-1]

    def slopes(self, outer: Ints, wanted: Sequence[bool]) -> dict[int, Ints]:
        """By the chain rule, from the `outer` derivatives in the product itself."""
        found = {}
        first = min(turn for turn, i in enumerate(self.order) if wanted[i])
        for turn in range(len(self.parts) - 1, first - 1, -1):
            part = self.parts[turn]
            if wanted[self.order[turn]]:
                slopes = _times(outer, self.running[turn - 1]) if turn else outer
                found[self.order[turn]] = _like(slopes, part)
            if turn > first:
                outer = _like(_times(outer, part), self.running[turn - 1])
        return found


def _with_outcome(cell: Cell, states: Bools) -> Ints:
    return 2 * cell(states[:, :-1]) + states[:, -1]


class Moments:
    """Of the `watched` variables of some nodes. Raises LimitError past `limit` states.

    A variable whose own node is not among them has an arbitrary distribution, if it is seen.
    """

    def __init__(
        self,
        network: FieldNetwork,
        nodes: list[Node],
        watched: list[int],
        limit: int,
        precedes: Callable[[list[int]], Bools] | None = None,
    ) -> None:
        self.network = network
        self.nodes = nodes
        self.watched = watched
        inputs = {variable for node in nodes for variable in node.inputs}
        # A leaf is summed out at once, and leaves the factor 1 + z p on its inputs.
        self.is_leaf = [
            bool(node.inputs) and not node.joint and node.outputs[0] not in inputs for node in nodes
        ]
        scopes = [
            node.inputs if leaf else node.inputs + node.outputs
            for node, leaf in zip(nodes, self.is_leaf, strict=True)
        ]
        variables = sorted({variable for scope in scopes for variable in scope})
        place = {variable: i for i, variable in enumerate(variables)}
        factors = []
        for node, leaf, scope in zip(nodes, self.is_leaf, scopes, strict=True):
            n_cells = len(node.table().probs)
            cell = node.cell
            if not (leaf or node.joint):
                n_cells *= 2
                cell = partial(_with_outcome, cell)
            factors.append(Factor(tuple(place[variable] for variable in scope), n_cells, cell))
        self.weighted = [variable for variable in watched if variable in place]
        factors += [Factor((place[variable],), 2, local_code) for variable in self.weighted]
        self.tree = CliqueTree(factors, (precedes or network.precedes)(variables), limit)
        self.columns: Ints = np.unique(np.concatenate([node.columns for node in nodes]))
        products = sum(len(clique.codes) * len(clique.inputs) for clique in self.tree.cliques)
        self.row_work = products * len(network.weights)
        self.chunk_rows = max(CHUNK_CELLS // self.row_work, 1)

    def work(self, n_rows: int) -> int:
        """Roughly the products that so many rows take."""
        visits = (len(self.nodes) + len(self.tree.cliques)) * (1 + n_rows // self.chunk_rows)
        return 3 * n_rows * self.row_work + NODE_WORK * visits

    def rows(self, seen: Bools, columns: Ints, sees_ability: bool = False) -> Ints:
        """(n_rows, n_columns): the gradient of F at a new z for each row of `seen`, which marks
        some of the watched variables. The `columns` are in ascending order."""
        chunks = np.split(seen, range(self.chunk_rows, len(seen), self.chunk_rows))
        return np.vstack([self._rows(chunk, columns, sees_ability) for chunk in chunks])

    def _rows(self, seen: Bools, columns: Ints, sees_ability: bool) -> Ints:
        network = self.network
        n_rows = len(seen)
        z = dict(
            zip(self.watched, network.rng.integers(PRIME, size=seen.T.shape) * seen.T, strict=True)
        )
        never = np.zeros(n_rows, np.int64)
        tables = []  # Each is (n_cells, n_points or 1, n_rows or 1).
        for node, leaf in zip(self.nodes, self.is_leaf, strict=True):
            probs = node.table().probs[..., None]
            if leaf:
                tables.append(reduce(1 + probs * z.get(node.outputs[0], never)))
            elif node.joint:
                tables.append(probs)
            else:
                both = np.concatenate([reduce(1 - probs), probs], axis=1)
                tables.append(both.reshape(-1, *probs.shape[1:]))
        tables += [np.array([never + 1, z[v] + 1])[:, None] for v in self.weighted]
        weights = network.weights[None, :, None] + never
        if sees_ability:
            weights = network.rng.integers(PRIME, size=weights.shape)
        place = np.full(len(network.names), -1)
        place[columns] = np.arange(len(columns))
        wanted = {f for f, node in enumerate(self.nodes) if (place[node.columns] >= 0).any()}
        rows = np.zeros((len(columns) + 1, n_rows), np.int64)  # The last takes what is not asked.
        for f, by_cell in self._by_cell(tables, weights, wanted).items():
            node = self.nodes[f]
            if self.is_leaf[f]:
                by_cell = _times(by_cell, z.get(node.outputs[0], never))
            elif not node.joint:
                by_cell = reduce(by_cell[1::2] - by_cell[::2])
            slopes = node.table().slopes.reshape(-1, len(node.columns))
            rows[place[node.columns]] += matrix_product(slopes.T, by_cell.reshape(-1, n_rows))
        return reduce(rows[:-1].T)

    def _by_cell(self, tables: list[Ints], weights: Ints, wanted: set[int]) -> dict[int, Ints]:
        """Sum the variables out, and go back for the derivatives of F in the wanted tables."""
        tree = self.tree
        if not wanted:
            return {}
        values = dict(enumerate(tables))
        needed = set(wanted)
        products = []
        roots = []
        for c, clique in enumerate(tree.cliques, tree.n_factors):
            products.append(_Product([values[i.source][i.rows] for i in clique.inputs]))
            joint = products[-1].value
            n = clique.pairs
            values[c] = np.concatenate([reduce(joint[:n] + joint[n : 2 * n]), joint[2 * n :]])
            if any(i.source in needed for i in clique.inputs):
                needed.add(c)
            if len(clique.variables) == 1:
                roots.append(c)
        top = _Product([*(values[c] for c in roots), weights])
        by_root = top.slopes(np.ones_like(top.value), [*(c in needed for c in roots), False])
        slopes = {roots[i]: found for i, found in by_root.items()}
        for c, clique in reversed(list(enumerate(tree.cliques, tree.n_factors))):
            if c not in needed:
                continue
            outer = slopes.pop(c)
            outer = np.concatenate([outer[: clique.pairs], outer])
            asked = [i.source in needed for i in clique.inputs]
            for i, by_state in products[c - tree.n_factors].slopes(outer, asked).items():
                sums = clique.inputs[i].gather(by_state.astype(float))  # Exact below 2⁵³.
                slopes[clique.inputs[i].source] = reduce(sums.astype(np.int64))
        return slopes


def of_items(network: FieldNetwork, items: Sequence[int], limit: int) -> Moments:
    """The moments of some items, on the junction tree of their ancestors."""
    nodes = [network.items[j] for j in items]
    return Moments(network, network.with_ancestors(nodes), [n.outputs[0] for n in nodes], limit)


def with_distant_edges_cut(
    network: FieldNetwork, items: Sequence[int], live: Bools, limit: int
) -> Moments:
    """`of_items` at a special point, where its tree is small: the leak is 1 on each edge that leads
    to none of the items' skills, and that no `live` column bears on."""
    moved: set[int] = set()
    for node in network.nodes[: -len(network.items)]:
        if live[node.columns].any() or not moved.isdisjoint(node.inputs):
            moved.update(node.outputs)
    skills = {k for j in items for k in network.scopes[j]}
    cut = {n for n, k in network.leaks.items() if k not in skills and n.outputs[0] not in moved}
    nodes = [network.items[j] for j in items]
    watched = [node.outputs[0] for node in nodes]
    return Moments(network, network.with_ancestors(nodes, cut), watched, limit)


def terms_of(network: FieldNetwork, j: int) -> list[tuple[int, ...]]:
    """The conjunctions of skills that decide the cell of one of the network's items."""
    occasion, row = divmod(j, len(network.scopes))
    scope = [occasion * network.n_skills + k for k in network.scopes[row]]
    return [tuple(scope)] if network.is_conjunction[row] else [(k,) for k in scope]


def has_closed_form(network: FieldNetwork) -> bool:
    """Whether `of_conjunctions` applies."""
    structure = network.structure
    return (
        structure.gated and structure.all_strict and network.n_occasions == 1 and not network.steps
    )


def _joint_of_conjunctions(network: FieldNetwork, closed: Bools, skills: Ints) -> Table:
    """Conjunctions all hold with the product of t over their skills and prerequisites, which are
    `closed`. Inclusion and exclusion turns that into the probability of each of their states."""
    bears = compose(local_patterns(len(closed)), closed)  # (n_states, n_skills)
    coins = {k: network.node_of[k].table() for k in np.flatnonzero(closed.any(axis=0)).tolist()}
    probs = np.ones((len(bears), len(network.weights)), np.int64)
    for k, coin in coins.items():
        probs[bears[:, k]] = _times(probs[bears[:, k]], coin.probs[1])
    slopes = [np.empty((*probs.shape, 0), np.int64)]
    for k in skills.tolist():
        relative = _times(coins[k].slopes[1], inverse(coins[k].probs[1])[:, None])
        slopes.append(_times((probs * bears[:, k, None])[..., None], relative))
    both = np.dstack([probs, *slopes])
    for bit in range(len(closed)):
        halves = both.reshape(-1, 2, 2**bit, *both.shape[1:])
        halves[:, 0] -= halves[:, 1]
    both = reduce(both)
    return Table(both[..., 0], both[..., 1:])


def of_conjunctions(network: FieldNetwork, items: Sequence[int], live: Bools) -> Moments:
    """`of_items` under strict ANDs, at a cost that does not grow with the ancestors' links.

    Only the columns that are `live` get their derivatives.
    """
    terms = list(dict.fromkeys(term for j in items for term in terms_of(network, j)))
    closed = np.zeros((len(terms), network.n_skills), bool)
    for row, term in zip(closed, terms, strict=True):
        row[list(term)] = True
    closed |= compose(closed, network.structure.strict.reach.T)
    above = np.flatnonzero(closed.any(axis=0)).tolist()
    skills = np.array([k for k in above if live[network.node_of[k].columns].any()], np.intp)
    columns = np.array([c for k in skills for c in network.node_of[k].columns], np.intp)
    outputs = tuple(range(network.n_variables, network.n_variables + len(terms)))
    variable = dict(zip(terms, outputs, strict=True))
    tabulate = partial(_joint_of_conjunctions, network, closed, skills)
    nodes = [Node((), outputs, local_code, columns, Lazy(tabulate), joint=True)]
    for j in items:
        node = network.items[j]
        inputs = tuple(variable[term] for term in terms_of(network, j))
        cell = network.item_cell(j, len(inputs))
        nodes.append(replace(node, inputs=inputs, cell=cell))
    within = ~compose(closed, ~closed.T) & ~np.eye(len(terms), dtype=bool)
    watched = [node.outputs[0] for node in nodes[1:]]
    return Moments(network, nodes, watched, 2 ** (len(terms) + 1), lambda _: within)

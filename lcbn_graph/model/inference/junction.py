"""Exact inference without listing patterns: a junction tree, in log space, over many students."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import LimitError
from lcbn_graph.model.inference.factors import Factors
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Network

LARGEST_CLIQUE = 22
CHUNK_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class _Table:
    """Values with one axis for each variable of `scope`, then one for the students."""

    scope: tuple[int, ...]
    values: Floats

    def on(self, scope: tuple[int, ...]) -> Floats:
        """The values, arranged to broadcast over a wider scope."""
        order = sorted(range(len(self.scope)), key=lambda axis: scope.index(self.scope[axis]))
        shape = [2 if variable in self.scope else 1 for variable in scope]
        return self.values.transpose([*order, len(order)]).reshape([*shape, -1])

    def onto(self, kept: tuple[int, ...], combine: Callable[..., Any]) -> "_Table":
        """Combine away the variables that are not in `kept`."""
        values = self.values
        for axis in reversed(range(len(self.scope))):
            if self.scope[axis] not in kept:
                values = combine(values.take(0, axis), values.take(1, axis))
        return _Table(tuple(variable for variable in self.scope if variable in kept), values)


class JunctionTree:
    """Inference for students who answered no items but those marked in `answered`."""

    def __init__(
        self,
        network: Network,
        values: Floats,
        measurement: Measurement,
        item_values: Floats,
        answered: Bools,
    ) -> None:
        factors = Factors(measurement, item_values)
        factors.add_attributes(network, values)
        for j in np.flatnonzero(answered):
            factors.add_item(int(j))
        self.nodes, self.n_skills, self.n_named = (
            factors.nodes,
            len(network.dag),
            len(factors.names),
        )
        scopes = {
            number: node.parents if self._is_item(number) else (*node.parents, number)
            for number, node in self.nodes.items()
        }
        moral = nx.Graph(pair for scope in scopes.values() for pair in combinations(scope, 2))
        moral.add_nodes_from(range(self.n_skills))
        width, tree = nx.approximation.treewidth_min_fill_in(moral)
        if width >= LARGEST_CLIQUE:
            raise LimitError(
                f"This model has too many patterns to list, and its graph and items tie "
                f"{width + 1} skills into one table, where exact inference takes {LARGEST_CLIQUE}. "
                "Merge skills, or use fewer of the items that span several."
            )
        root = next(iter(tree))
        self.cliques = [tuple(sorted(bag)) for bag in nx.bfs_tree(tree, root)]
        self.above = {
            self.cliques.index(tuple(sorted(bag))): self.cliques.index(tuple(sorted(parent)))
            for bag, parent in nx.bfs_predecessors(tree, root)
        }
        self.home = {
            number: next(c for c, clique in enumerate(self.cliques) if set(scope) <= set(clique))
            for number, scope in scopes.items()
        }

    def _is_item(self, number: int) -> bool:
        return self.n_skills <= number < self.n_named

    def _factor(self, number: int, codes: Codes, known: Codes) -> _Table:
        node = self.nodes[number]
        with np.errstate(divide="ignore"):
            logs = np.log(np.stack([1 - node.chance, node.chance], axis=-1))
        if self._is_item(number):
            # MISSING is -1, so it picks the column of zeros.
            padded = np.concatenate([logs, np.zeros((*node.chance.shape, 1))], axis=-1)
            return _Table(node.parents, padded[..., codes[:, number - self.n_skills]])
        state = known[:, number] if number < self.n_skills else np.array([MISSING])
        ruled_out = np.where([state == 1, state == 0], -np.inf, 0.0)
        return _Table((*node.parents, number), logs[..., None] + ruled_out)

    def _collect(
        self, codes: Codes, known: Codes, combine: Callable[..., Any]
    ) -> Iterator[list[_Table]]:
        """For each chunk of students, each clique's table with the messages from below it."""
        step = max(CHUNK_CELLS // sum(2 ** len(clique) for clique in self.cliques), 1)
        for start in range(0, len(codes), step):
            chunk = codes[start : start + step], known[start : start + step]
            sums = [np.zeros((2,) * len(clique) + (len(chunk[0]),)) for clique in self.cliques]
            for number, c in self.home.items():
                sums[c] += self._factor(number, *chunk).on(self.cliques[c])
            tables = [_Table(*pair) for pair in zip(self.cliques, sums, strict=True)]
            for c, up in sorted(self.above.items(), reverse=True):
                sums[up] += tables[c].onto(self.cliques[up], combine).on(self.cliques[up])
            yield tables

    def log_evidence(self, codes: Codes, known: Codes) -> Floats:
        """By student, log P(answers, known skills)."""
        chunks = self._collect(codes, known, np.logaddexp)
        return np.concatenate([tables[0].onto((), np.logaddexp).values for tables in chunks])

    def marginals(self, codes: Codes, known: Codes) -> Floats:
        """Students by attributes: P(mastery), or zeros where the evidence is impossible."""
        chunks = []
        for tables in self._collect(codes, known, np.logaddexp):
            posteriors: list[_Table] = []
            for c, table in enumerate(tables):
                shared = self.cliques[self.above[c]] if c else ()
                sent = table.onto(shared, np.logaddexp).on(table.scope)
                given = np.exp(table.values - np.where(np.isinf(sent), 0, sent))
                if c:
                    given *= posteriors[self.above[c]].onto(table.scope, np.add).on(table.scope)
                posteriors.append(_Table(table.scope, given))
            skills = range(self.n_skills)
            chunks.append([posteriors[self.home[k]].onto((k,), np.add).values[1] for k in skills])
        return np.minimum(np.hstack(chunks).T, 1)

    def best(self, codes: Codes, known: Codes) -> Bools:
        """Each student's most likely pattern."""
        helpers = [node for number, node in self.nodes.items() if number >= self.n_named]
        if not all(np.isin(node.chance, (0, 1)).all() for node in helpers):
            raise LimitError(
                "The most likely pattern is out of reach when patterns cannot be listed and an "
                "additive rule spans over ten skills. Use the mastery probabilities instead."
            )
        chunks = []
        for tables in self._collect(codes, known, np.maximum):
            chosen: dict[int, Any] = {}
            for table in tables:
                barred = (
                    _Table((v,), np.where([chosen[v], 1 - chosen[v]], -np.inf, 0.0)).on(table.scope)
                    for v in table.scope
                    if v in chosen
                )
                values = reduce(np.add, barred, table.values)
                at = values.reshape(-1, values.shape[-1]).argmax(axis=0)
                chosen |= zip(table.scope, np.unravel_index(at, values.shape[:-1]), strict=True)
            chunks.append([chosen[k] for k in range(self.n_skills)])
        return np.hstack(chunks).T.astype(bool)

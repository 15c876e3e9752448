"""Answers as factors on the skills, at a cost that follows the answers given.

An item's *scope* is the set of skills that decides its cell. All answers of one student on one
scope make one factor, a *site*, so that items with the same skills never form a loop.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.graph.dag import compose
from lcbn_graph.model.ability import StudentPriors
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.elimination import NEVER, safe_log
from lcbn_graph.model.item_models import AndOrModel, local_patterns
from lcbn_graph.model.measurement import Measurement

ALL = "all"
NONE = "none"
TABLE = "table"
"""How skills decide a cell. ALL and NONE have two cells, of which the second is for students with
all of the skills, or with none. TABLE has a cell for each local pattern."""


@dataclass(frozen=True, eq=False)
class Probabilities:
    """A model's probabilities at each quadrature point. Without ability there is one point."""

    structure: Gated
    values: Floats
    priors: StudentPriors
    items: list[Floats]
    """For each group, items by cells by nodes; with one node unless ability acts on answers."""
    _logs: dict[tuple[type, float], list[Floats]] = field(default_factory=dict)

    @property
    def n_nodes(self) -> int:
        return len(self.priors.nodes)

    @cached_property
    def gates(self) -> Floats:
        """(n_skills, n_nodes, n_students or 1): the probability of mastery behind an open gate."""
        return self.structure.behind_gates(self.values, self.priors.shifts)[:, 1]

    def within(self, points: range) -> Probabilities:
        """The same at some of the quadrature points."""
        items = [table[:, :, points] if table.shape[2] > 1 else table for table in self.items]
        return Probabilities(self.structure, self.values, self.priors.within(points), items)

    def item_logs(self, dtype: type, floor: float = NEVER) -> list[Floats]:
        """For each group, items by (wrong, right) by cells by nodes: logs, none below `floor`."""
        if (dtype, floor) not in self._logs:
            self._logs[dtype, floor] = [
                np.maximum(safe_log(np.stack([1 - table, table], axis=1)), floor).astype(dtype)
                for table in self.items
            ]
        return self._logs[dtype, floor]

    def mastery_rates(self) -> Floats:
        """By skill, the share of masters if every edge is strict: they pass all gates above."""
        gates = self.gates[..., 0]
        above = self.structure.dag.reach.T @ safe_log(gates)
        return (gates * np.exp(above)) @ np.exp(self.priors.log_weights[:, 0])


Sampler = Callable[[slice, Ints, Iterator[Floats]], Bools]
"""Draws patterns for some students, (n_skills, n_students, n_draws), given each draw's node of
ability and a stream of uniform numbers, (n_draws,) at a time."""


class Posterior(Protocol):
    """What a junction tree or belief propagation makes of some students."""

    ability: Floats
    """(n_nodes, n_students)"""

    @property
    def mastery(self) -> Floats:
        """(n_skills, n_students): the probability of mastery."""

    @property
    def at_gates(self) -> Floats:
        """(n_skills, 2, n_students): the probability of holding the prerequisites of some route
        and lacking the skill, and of holding them and the skill."""

    def log_evidence(self) -> Floats:
        """By student, the log probability of the answers and the known skills."""

    def expectations(self, weights: Floats | None) -> tuple[Floats, list[Floats]]:
        """The structure's values by (failures, successes) by nodes: the expected students behind
        each open gate, and then at each leak. Without `weights`, a last axis keeps students apart.

        Also, for each group of items, its sites' posteriors as cells by nodes by sites.
        """


@dataclass(frozen=True, eq=False)
class ItemGroup:
    """Items whose cells are decided in the same way by equally many skills."""

    form: str
    items: Ints
    scopes: Ints
    """The distinct scopes, each a row of skills."""
    scope_of: Ints
    """The scope of each of `items`."""
    local: list[Bools]
    """For each of `items`, cells by its skills in Q: a local pattern that falls in the cell."""

    @property
    def n_cells(self) -> int:
        return len(self.local[0])


def _shape(measurement: Measurement, j: int, reach: Bools) -> tuple[str, Ints, Bools]:
    rule = measurement.item_models[j]
    skills = measurement.skills[j]
    if len(skills) == 1:
        return ALL, skills, np.array([[False], [True]])
    precedes = reach[np.ix_(skills, skills)]
    if isinstance(rule, AndOrModel):
        # A skill that the others settle would only add a loop.
        scope = skills[~precedes.any(axis=int(rule.needs_all))]
        ends = np.repeat([[False], [True]], len(skills), axis=1)
        return (
            (ALL, scope, ends) if rule.needs_all or len(scope) == 1 else (NONE, scope, ends[::-1])
        )
    # A local pattern that the hierarchy forbids shares the cell of the next one above it.
    local = local_patterns(len(skills))
    return TABLE, skills, local | compose(local, precedes.T)


def group_items(measurement: Measurement, reach: Bools) -> list[ItemGroup]:
    """Sort the items into groups, using the relations in `reach` to narrow their scopes."""
    found: dict[tuple[str, int], list[tuple[int, Ints, Bools]]] = defaultdict(list)
    for j in range(len(measurement.items)):
        form, scope, local = _shape(measurement, j, reach)
        found[form, len(scope)].append((j, scope, local))
    groups = []
    for (form, _), members in sorted(found.items()):
        items, scopes, locals_ = zip(*members, strict=True)
        distinct, scope_of = np.unique(scopes, axis=0, return_inverse=True)
        groups.append(ItemGroup(form, np.array(items), distinct, scope_of.ravel(), list(locals_)))
    return groups


def _times(matrix: Any, rows: Floats) -> Floats:
    """Multiply a sparse matrix into each of `rows`. SciPy is slow on a few columns at once."""
    if len(rows) <= 4:
        return np.array([matrix @ row for row in rows])
    return np.ascontiguousarray((matrix @ rows.T).T)


class Sites:
    """The factors that one group of items gives some students, sorted by student.

    Each pair of student and item in `asked` has a site too, even if it holds no answer.
    """

    def __init__(
        self, group: ItemGroup, codes: SparseCodes, asked: SparseCodes | None = None
    ) -> None:
        from scipy.sparse import csr_array

        self.group = group
        self.n_students = len(codes)
        member = np.full(codes.n_items, -1)
        member[group.items] = np.arange(len(group.items))

        def locate(pairs: SparseCodes) -> tuple[Ints, Ints, Ints]:
            at = np.flatnonzero(member[pairs.items] >= 0)
            items = member[pairs.items[at]]
            return at, items, pairs.students[at] * len(group.scopes) + group.scope_of[items]

        at, items, keys = locate(codes)
        self.asked_at, self.asked_items, wanted = locate(asked) if asked else (at[:0],) * 3
        sites, site_of = _distinct(np.append(keys, wanted), len(codes) * len(group.scopes))
        self.asked_sites = site_of[len(keys) :]
        self.students, self.scopes = np.divmod(sites, len(group.scopes))
        entries = site_of[: len(keys)], 2 * items + codes.right[at]
        self.answers = csr_array(
            (np.ones(len(keys), np.float32), tuple(part.astype(np.int32) for part in entries)),
            shape=(len(sites), 2 * len(group.items)),
        )

    def __len__(self) -> int:
        return len(self.students)

    def log_likelihoods(self, logs: Floats) -> Floats:
        """Cells by nodes by sites, from the group's `Probabilities.item_logs`."""
        flat = logs.reshape(2 * len(logs), -1).T
        return _times(self.answers, flat).reshape(*logs.shape[2:], len(self))

    def copied(self, students: Ints, nodes: Ints) -> CopiedSites:
        """The sites of these students, each at its node."""
        return CopiedSites(self, students, nodes)

    def tally(self, posterior: Floats, weights: Floats) -> Floats:
        """Items by (wrong, right) by cells by nodes: the expected number of answers."""
        n_cells, n_nodes, _ = posterior.shape
        weighted = posterior * weights.astype(posterior.dtype)[self.students]
        sums = _times(self.answers.T, weighted.reshape(n_cells * n_nodes, len(self)))
        return sums.T.reshape(-1, 2, n_cells, n_nodes).astype(float)

    def predict(self, posterior: Floats, probs: Floats) -> Floats:
        """The probability of a right answer for each of the group's pairs in `asked`."""
        total = np.zeros(len(self.asked_sites))
        for cell, node in np.ndindex(*probs.shape[1:]):
            right = probs[:, cell, node].take(self.asked_items)
            total += posterior[cell, node].take(self.asked_sites) * right
        return total


class CopiedSites:
    """The sites of students who are each held at one node of ability, and may come many times."""

    def __init__(self, sites: Sites, students: Ints, nodes: Ints) -> None:
        self.sites = sites
        self.group = sites.group
        self.n_students = len(students)
        starts = np.searchsorted(sites.students, np.arange(sites.n_students + 1))
        lengths = np.diff(starts)[students]
        self.students = np.arange(len(students)).repeat(lengths)
        shifts = starts[students] - lengths.cumsum() + lengths
        self.origins = shifts[self.students] + np.arange(len(self.students))
        """The site that each is a copy of."""
        self.scopes = sites.scopes[self.origins]
        self.nodes = nodes[self.students]

    def __len__(self) -> int:
        return len(self.students)

    def log_likelihoods(self, logs: Floats) -> Floats:
        """Cells by one node by sites."""
        by_node = self.sites.log_likelihoods(logs)
        places = self.origins + len(self.sites) * self.nodes * (logs.shape[3] > 1)
        return by_node.reshape(len(by_node), -1).take(places, axis=1)[:, None]


def _distinct(keys: Ints, span: int) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, and without sorting where the keys fill their span."""
    if span > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.zeros(span, dtype=bool)
    used[keys] = True
    return np.flatnonzero(used), used.cumsum()[keys] - 1

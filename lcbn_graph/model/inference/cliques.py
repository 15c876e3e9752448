"""The conjunctive model on a junction tree: exact, at each node of ability."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.graph.dag import Dag, closure
from lcbn_graph.model.inference.elimination import NEVER, CliqueTree, Factor, safe_log
from lcbn_graph.model.inference.evidence import (
    NONE,
    TABLE,
    Chances,
    ItemGroup,
    Sites,
)
from lcbn_graph.model.rules import local_code

WIDEST_GATE = 3
"""An AND or OR of more skills is a chain of helper variables, shared by gates that begin alike.
That keeps the cliques small between fully connected layers."""


def _gate_cell(states: Bools) -> Ints:
    """0 behind a closed gate, 1 for failing an open one, 2 for passing it."""
    return states[:, :-1].all(axis=1).astype(np.intp) + states[:, -1]


def _item_cell(form: str, states: Bools) -> Ints:
    if form == TABLE:
        return local_code(states)
    return (states != (form == NONE)).all(axis=1).astype(np.intp)


def _helper_cell(either: bool, states: Bools) -> Ints:
    """1 where the helper is not the AND, or the OR, of the two variables before it."""
    return ((states[:, :2].sum(axis=1) > (not either)) != states[:, 2]).astype(np.intp)


class Cliques:
    """The junction tree of a graph and of the scopes marked in `used`, one mask for each group.

    Its factors are the gates, then those scopes, then the helpers.
    """

    def __init__(self, dag: Dag, groups: list[ItemGroup], used: list[Bools], limit: int) -> None:
        self.n_skills, self.used = len(dag), used
        self.helpers: dict[tuple[int, int, bool], int] = {}
        factors = [
            Factor((*self._narrow(dag.parents(k), False), k), 3, _gate_cell)
            for k in range(len(dag))
        ]
        for group, marks in zip(groups, used, strict=True):
            for scope in group.scopes[marks]:
                own = scope if group.form == TABLE else self._narrow(scope, group.form == NONE)
                factors.append(Factor(tuple(own), group.n_cells, partial(_item_cell, group.form)))
        precedes = np.pad(dag.edges, (0, len(self.helpers)))
        for (a, b, either), helper in self.helpers.items():
            factors.append(Factor((a, b, helper), 2, partial(_helper_cell, either)))
            precedes[(helper, [a, b]) if either else ([a, b], helper)] = True
        for k, factor in enumerate(factors[: len(dag)]):
            precedes[list(factor.scope[:-1]), k] = True
        self.tree = CliqueTree(factors, closure(precedes) if self.helpers else dag.reach, limit)

    def _narrow(self, skills: Ints, either: bool) -> list[int]:
        """Variables with the same AND, or OR, as `skills`."""
        if len(skills) <= WIDEST_GATE:
            return skills.tolist()
        last = int(skills[0])
        for skill in skills[1:].tolist():
            last = self.helpers.setdefault((last, skill, either), self.n_skills + len(self.helpers))
        return [last]


class TreePosterior:
    """What the junction tree makes of some students. `known` is students by skills, as codes.

    With `maximize`, the posterior at each node is all on that node's most likely pattern.
    """

    def __init__(
        self,
        cliques: Cliques,
        sites: list[Sites],
        chances: Chances,
        dtype: type,
        known: Codes | None = None,
        maximize: bool = False,
    ) -> None:
        self.cliques, self.sites, self.dtype = cliques, sites, dtype
        self.widths = [own.shape[2] for own in chances.items]
        t, n = chances.gates, sites[0].n_students
        gates = safe_log(np.stack([np.ones_like(t), 1 - t, t], axis=1))[..., None]
        logs: list[Floats] = list(gates.astype(dtype))
        if known is not None:
            for k in np.flatnonzero((known >= 0).any(axis=0)):
                clash = known[:, k] == np.array([[1], [1], [0]])
                logs[k] = logs[k] + np.where(clash, NEVER, 0).astype(dtype)[:, None]
        offset = np.zeros(n)
        for own, marks, values in zip(sites, cliques.used, chances.item_logs(dtype), strict=True):
            table = np.zeros((marks.sum(), *values.shape[2:], n), dtype)
            by_site = own.log_likelihoods(values)
            peak = by_site.max(axis=(0, 1))
            offset += np.bincount(own.students, peak, n)
            table[self._slots(own, marks), :, :, own.students] = (by_site - peak).transpose(2, 0, 1)
            logs += list(table)
        logs += [np.array([0, NEVER], dtype)[:, None, None]] * len(cliques.helpers)
        totals, self._chances = cliques.tree.collect(logs, (t.shape[1], n), maximize)
        totals += safe_log(chances.weights)[:, None]
        peak = totals.max(axis=0)
        belief = np.exp(np.maximum(totals - peak, np.log(np.finfo(dtype).tiny) / 3))
        logs_ = offset + peak + np.log(belief.sum(axis=0))
        self._log_evidence = np.where(logs_ > NEVER / 2, logs_, -np.inf)
        self.ability: Floats = (belief / belief.sum(axis=0) * (logs_ > NEVER / 2)).astype(dtype)

    @staticmethod
    def _slots(sites: Sites, marks: Bools) -> Ints:
        return (marks.cumsum() - 1)[sites.scopes]

    def log_evidence(self) -> Floats:
        """By student, the log probability of the answers and the known skills."""
        return self._log_evidence

    def _factors(self, mass: Floats) -> Iterable[tuple[int, Floats]]:
        return self.cliques.tree.distribute(self._chances, mass)

    @property
    def mastery(self) -> Floats:
        """Skills by students: the probability of mastery."""
        mastery = np.empty((self.cliques.n_skills, self.ability.shape[1]))
        for f, posterior in self._factors(self.ability):
            if f < len(mastery):
                mastery[f] = posterior[2].sum(axis=0)
        return np.minimum(mastery, 1)

    @property
    def patterns(self) -> Bools:
        """Skills by nodes by students: after `maximize`, the most likely pattern."""
        patterns = np.empty((self.cliques.n_skills, *self.ability.shape), dtype=bool)
        for f, posterior in self._factors(np.ones_like(self.ability)):
            if f < len(patterns):
                patterns[f] = posterior[2] > 0.5
        return patterns

    def expectations(self, weights: Floats) -> tuple[Floats, list[Floats]]:
        """The gates' counts and the sites' posteriors, as `Beliefs.expectations` gives them."""
        n_nodes, n = self.ability.shape
        counts, weights = np.empty((self.cliques.n_skills, 2, n_nodes)), weights.astype(self.dtype)
        tables = [
            np.empty((marks.sum(), own.group.n_cells, width, n), self.dtype)
            for own, marks, width in zip(self.sites, self.cliques.used, self.widths, strict=True)
        ]
        scopes = [scope for table in tables for scope in table]
        for f, posterior in self._factors(self.ability):
            if f < len(counts):
                counts[f] = posterior[1:] @ weights
            elif f - len(counts) < len(scopes):
                scope = scopes[f - len(counts)]
                scope[:] = posterior if scope.shape[1] > 1 else posterior.sum(axis=1, keepdims=True)
        return counts, [
            table[self._slots(own, marks), :, :, own.students].transpose(1, 2, 0)
            for table, own, marks in zip(tables, self.sites, self.cliques.used, strict=True)
        ]

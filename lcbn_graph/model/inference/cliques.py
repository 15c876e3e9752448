"""The conjunctive model on a junction tree: exact, at each node of ability."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.graph.dag import closure
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.inference.columns import lay_out
from lcbn_graph.model.inference.elimination import NEVER, CliqueTree, Factor, safe_log
from lcbn_graph.model.inference.evidence import (
    NONE,
    TABLE,
    ItemGroup,
    Probabilities,
    Sites,
)
from lcbn_graph.model.item_models import local_code

WIDEST_GATE = 3
"""An AND or OR of more skills is a chain of helper variables, shared by gates that begin alike.
That keeps the cliques small between fully connected layers."""


def _gate_cell(n_leaky: int, states: Bools) -> Ints:
    """0 behind a closed gate, and then the skill's rows of `Gated.in_cells`.

    The states are those of the leaky parents, then of the strict ones, then of the skill.
    """
    row = 1 + 2 * local_code(states[:, :n_leaky]) + states[:, -1]
    return states[:, n_leaky:-1].all(axis=1) * row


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

    def __init__(
        self, structure: Conjunctive, groups: list[ItemGroup], used: list[Bools], limit: int
    ) -> None:
        dag = structure.strict
        self.n_skills, self.used = len(dag), used
        self.helpers: dict[tuple[int, int, bool], int] = {}
        factors, strict_parents = [], [self._narrow(dag.parents(k), False) for k in range(len(dag))]
        for k, strict in enumerate(strict_parents):
            leaky = structure.leaky_parents(k).tolist()
            cell = partial(_gate_cell, len(leaky))
            factors.append(Factor((*leaky, *strict, k), 1 + 2 ** (len(leaky) + 1), cell))
        self.gate_ends = np.cumsum([factor.n_cells - 1 for factor in factors])
        """Where each skill's rows of `Gated.in_cells` end."""
        for group, marks in zip(groups, used, strict=True):
            for scope in group.scopes[marks]:
                variables = (
                    scope if group.form == TABLE else self._narrow(scope, group.form == NONE)
                )
                factors.append(
                    Factor(tuple(variables), group.n_cells, partial(_item_cell, group.form))
                )
        precedes = np.pad(dag.edges, (0, len(self.helpers)))
        for (a, b, either), helper in self.helpers.items():
            factors.append(Factor((a, b, helper), 2, partial(_helper_cell, either)))
            precedes[(helper, [a, b]) if either else ([a, b], helper)] = True
        for k, strict in enumerate(strict_parents):
            precedes[strict, k] = True
        self.tree = CliqueTree(factors, closure(precedes) if self.helpers else dag.reach, limit)

    def _narrow(self, skills: Ints, either: bool) -> list[int]:
        """Variables with the same AND, or OR, as `skills`."""
        if len(skills) <= WIDEST_GATE:
            return skills.tolist()
        last = int(skills[0])
        for skill in skills[1:].tolist():
            last = self.helpers.setdefault((last, skill, either), self.n_skills + len(self.helpers))
        return [last]


class TreeSites:
    """Some students' sites, laid out for a junction tree.

    With `pooled`, students share a column wherever they have no answers, so that the cost follows
    the answers. Totals and the sites' posteriors can then be had, but not each student's mastery.
    """

    def __init__(self, cliques: Cliques, sites: list[Sites], pooled: bool = False) -> None:
        self.cliques, self.sites, self.n_students = cliques, sites, sites[0].n_students
        self.picks: list[tuple[int, Ints]] = []
        """For each scope's factor: its group, and its sites."""
        students = {}
        for g, (group_sites, marks) in enumerate(zip(sites, cliques.used, strict=True)):
            order = np.argsort(group_sites.scopes, kind="stable")
            starts = np.searchsorted(group_sites.scopes[order], np.arange(len(marks) + 1))
            for scope in np.flatnonzero(marks):
                picked = order[starts[scope] : starts[scope + 1]]
                students[cliques.n_skills + len(self.picks)] = group_sites.students[picked]
                self.picks.append((g, picked))
        self.columns = lay_out(cliques.tree.sources(), students, self.n_students, pooled)


class TreePosterior:
    """What the junction tree makes of some students. `known` is students by skills, as codes.

    With `maximize`, the posterior at each node is all on that node's most likely pattern.
    """

    def __init__(
        self,
        laid: TreeSites,
        probs: Probabilities,
        dtype: type,
        known: Codes | None = None,
        maximize: bool = False,
    ) -> None:
        self.laid, self.cliques, self.dtype = laid, laid.cliques, dtype
        self.widths = [table.shape[2] for table in probs.items]
        self.probs, n, n_nodes = probs, laid.n_students, len(probs.weights)
        cells: Floats = safe_log(probs.structure.in_cells(probs.values, probs.ability)).astype(
            dtype
        )
        ends, closed = self.cliques.gate_ends[:-1], np.zeros_like(cells[0, :1, :, None])
        logs: list[Floats] = [
            np.concatenate([closed, rows]) for rows in np.split(cells.reshape(-1, n_nodes, 1), ends)
        ]
        if known is not None:
            for k in np.flatnonzero((known >= 0).any(axis=0)):
                mastered = np.append(0, np.arange(len(logs[k]) - 1) % 2)[:, None]
                clash = np.append(known[:, k], MISSING) == 1 - mastered
                logs[k] = logs[k] + np.where(clash, NEVER, 0).astype(dtype)[:, None]
        offset, tables = np.zeros(n), []
        for group_sites, values in zip(laid.sites, probs.item_logs(dtype), strict=True):
            by_site = group_sites.log_likelihoods(values)
            peak = by_site.max(axis=(0, 1))
            offset += np.bincount(group_sites.students, peak, n)
            tables.append(np.pad(by_site - peak, ((0, 0), (0, 0), (0, 1))))
        logs += [tables[g].take(np.append(picked, -1), axis=2) for g, picked in laid.picks]
        logs += [np.array([0, NEVER], dtype)[:, None, None]] * len(self.cliques.helpers)
        shape = n_nodes, n + 1
        totals, self._conditionals = self.cliques.tree.collect(logs, shape, maximize, laid.columns)
        totals = totals[:, :n] + safe_log(probs.weights)[:, None]
        peak = totals.max(axis=0)
        belief = np.exp(np.maximum(totals - peak, np.log(np.finfo(dtype).tiny) / 3))
        evidence = offset + peak + np.log(belief.sum(axis=0))
        self._log_evidence = np.where(evidence > NEVER / 2, evidence, -np.inf)
        self.ability: Floats = (belief / belief.sum(axis=0) * (evidence > NEVER / 2)).astype(dtype)

    def log_evidence(self) -> Floats:
        """By student, the log probability of the answers and the known skills."""
        return self._log_evidence

    def _factors(self, mass: Floats) -> Iterable[tuple[int, Floats]]:
        mass = np.pad(mass.astype(self.dtype), ((0, 0), (0, 1)))
        return self.cliques.tree.distribute(self._conditionals, mass, self.laid.columns)

    @property
    def mastery(self) -> Floats:
        """Skills by students: the probability of mastery."""
        mastery = np.empty((self.cliques.n_skills, self.ability.shape[1]))
        for f, posterior in self._factors(self.ability):
            if f < len(mastery):
                mastery[f] = posterior[2::2].sum(axis=(0, 1))[:-1]
        return np.minimum(mastery, 1)

    @property
    def patterns(self) -> Bools:
        """Skills by nodes by students: after `maximize`, the most likely pattern."""
        patterns = np.empty((self.cliques.n_skills, *self.ability.shape), dtype=bool)
        for f, posterior in self._factors(np.ones_like(self.ability)):
            if f < len(patterns):
                patterns[f] = posterior[2::2, :, :-1].sum(axis=0) > 0.5
        return patterns

    def expectations(self, weights: Floats) -> tuple[Floats, list[Floats]]:
        """The gates' counts and the sites' posteriors, as `Beliefs.expectations` gives them."""
        sites, picks = self.laid.sites, self.laid.picks
        counts: list[Floats] = [np.empty(0)] * self.cliques.n_skills
        by_site: list[Floats] = [
            np.empty((group_sites.group.n_cells, width, len(group_sites)), self.dtype)
            for group_sites, width in zip(sites, self.widths, strict=True)
        ]
        for f, posterior in self._factors(self.ability * weights):
            if f < len(counts):
                counts[f] = posterior[1:] @ np.ones(posterior.shape[2], self.dtype)
            elif f - len(counts) < len(picks):
                g, picked = picks[f - len(counts)]
                by_width = posterior if self.widths[g] > 1 else posterior.sum(axis=1, keepdims=True)
                by_site[g][:, :, picked] = by_width[:, :, :-1]
        for own_sites, cells in zip(sites, by_site, strict=True):
            cells /= weights[own_sites.students].astype(self.dtype)
        probs, by_cell = self.probs, np.concatenate(counts).reshape(-1, 2, len(self.ability))
        return probs.structure.complete(by_cell.astype(float), probs.values, probs.ability), by_site

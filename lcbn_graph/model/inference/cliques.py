"""A gated model on a junction tree: exact, at each node of ability."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.graph.dag import closure
from lcbn_graph.graph.gate import OPEN, SHUT, Gate, all_of, any_of, helper_inputs, helper_value
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.columns import lay_out
from lcbn_graph.model.inference.elimination import NEVER, CliqueTree, Factor, safe_log
from lcbn_graph.model.inference.evidence import (
    NONE,
    TABLE,
    ItemGroup,
    Probabilities,
    Sampler,
    Sites,
)
from lcbn_graph.model.item_models import local_code

WIDEST_GATE = 3
"""A gate of more skills is a chain of helper variables, shared by gates that begin alike.
That keeps the cliques small between fully connected layers."""


def _gate_cell(gate: Gate, n_leaky: int, states: Bools) -> Ints:
    """0 behind a closed gate, 1 for a skill mastered there, then its rows of `Gated.in_cells`.

    The states are those of the leaky parents, then of the gate's inputs, then of the skill.
    """
    rows = 2 + 2 * local_code(states[:, :n_leaky])
    return gate.opens(states[:, n_leaky:-1]) * rows + states[:, -1]


def _item_cell(form: str, states: Bools) -> Ints:
    if form == TABLE:
        return local_code(states)
    return (states != (form == NONE)).all(axis=1).astype(np.intp)


def _helper_cell(low: int, high: int, states: Bools) -> Ints:
    """1 where the helper, which comes last, is not what its inputs make it."""
    return (helper_value(low, high, states[:, :-1]) != states[:, -1]).astype(np.intp)


class Cliques:
    """The junction tree of a graph and of the scopes marked in `used`, one mask for each group.

    Its factors are the gates, then those scopes, then the helpers.
    """

    def __init__(
        self, structure: Gated, groups: list[ItemGroup], used: list[Bools], limit: int
    ) -> None:
        dag = structure.dag
        self.n_skills = len(dag)
        self.used = used
        self.helpers: dict[tuple[int, int, int], int] = {}
        factors = []
        needed = []
        for k, gate in enumerate(structure.gates):
            parents = dag.parents(k)
            leaky = structure.cell_parents(k)
            if len(leaky):  # The leaks are in the cells, and the gate is left with the others.
                parents = parents[~np.isin(parents, leaky)]
                gate = all_of(len(parents))
            gate, inputs = self._narrow(gate, parents)
            needed.append(np.array(inputs, np.intp)[gate.needs])
            cell = partial(_gate_cell, gate, len(leaky))
            factors.append(Factor((*leaky.tolist(), *inputs, k), 2 + 2 ** (len(leaky) + 1), cell))
        self.gate_ends = np.cumsum([factor.n_cells - 2 for factor in factors])
        """Where each skill's rows of `Gated.in_cells` end."""
        for group, marks in zip(groups, used, strict=True):
            for scope in group.scopes[marks]:
                if group.form != TABLE:
                    _, scope = self._narrow(
                        (any_of if group.form == NONE else all_of)(len(scope)), scope
                    )
                factors.append(Factor(tuple(scope), group.n_cells, partial(_item_cell, group.form)))
        precedes = np.pad(structure.strict.edges, (0, len(self.helpers)))
        for (parent, low, high), helper in self.helpers.items():
            inputs = list(helper_inputs(parent, low, high))
            factors.append(Factor((*inputs, helper), 2, partial(_helper_cell, low, high)))
            precedes[inputs, helper] = low == SHUT  # An AND needs its inputs,
            precedes[helper, inputs] = high == OPEN  # and each input of an OR needs it.
        for k, inputs_needed in enumerate(needed):
            precedes[inputs_needed, k] = True
        reach = closure(precedes) if self.helpers else structure.strict.reach
        self.tree = CliqueTree(factors, reach, limit)

    def _narrow(self, gate: Gate, skills: Ints) -> tuple[Gate, list[int]]:
        """The same gate on few variables."""
        if len(skills) <= WIDEST_GATE:
            return gate, skills.tolist()
        return all_of(1), [gate.chain(skills.tolist(), self._helper)]

    def _helper(self, parent: int, low: int, high: int) -> int:
        return self.helpers.setdefault((parent, low, high), self.n_skills + len(self.helpers))


class TreeSites:
    """Some students' sites, laid out for a junction tree.

    With `pooled`, students share a column wherever they have no answers, so that the cost follows
    the answers. Totals and the sites' posteriors can then be had, but not each student's mastery.
    """

    def __init__(self, cliques: Cliques, sites: list[Sites], pooled: bool = False) -> None:
        self.cliques = cliques
        self.sites = sites
        self.n_students = sites[0].n_students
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
    """The junction tree's `Posterior`. `known` is students by skills, as codes.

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
        self.laid = laid
        self.cliques = laid.cliques
        self.dtype = dtype
        self.widths = [table.shape[2] for table in probs.items]
        self.probs = probs
        n = laid.n_students
        n_nodes = probs.n_nodes
        cells: Floats = safe_log(probs.structure.in_cells(probs.values, probs.priors.shifts))
        cells = cells.reshape(-1, *cells.shape[2:]).astype(dtype)  # (rows, nodes, students or 1)
        if cells.shape[2] > 1:
            cells = np.pad(cells, ((0, 0), (0, 0), (0, 1)))
        closed = np.zeros_like(cells[:2])
        closed[1] = NEVER
        by_skill = np.split(cells, self.cliques.gate_ends[:-1])
        logs: list[Floats] = [np.concatenate([closed, rows]) for rows in by_skill]
        if known is not None:
            for k in np.flatnonzero((known >= 0).any(axis=0)):
                mastered = np.arange(len(logs[k]))[:, None] % 2
                clash = np.append(known[:, k], MISSING) == 1 - mastered
                logs[k] = logs[k] + np.where(clash, NEVER, 0).astype(dtype)[:, None]
        offset = np.zeros(n)
        tables = []
        for group_sites, values in zip(laid.sites, probs.item_logs(dtype), strict=True):
            by_site = group_sites.log_likelihoods(values)
            peak = by_site.max(axis=(0, 1))
            offset += np.bincount(group_sites.students, peak, n)
            tables.append(np.pad(by_site - peak, ((0, 0), (0, 0), (0, 1))))
        logs += [tables[g].take(np.append(picked, -1), axis=2) for g, picked in laid.picks]
        logs += [np.array([0, NEVER], dtype)[:, None, None]] * len(self.cliques.helpers)
        shape = n_nodes, n + 1
        totals, self._conditionals = self.cliques.tree.collect(logs, shape, maximize, laid.columns)
        totals = totals[:, :n] + probs.priors.log_weights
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
                mastery[f] = posterior[3::2].sum(axis=(0, 1))[:-1]
        return np.minimum(mastery, 1)

    @property
    def at_gates(self) -> Floats:
        """As `Posterior.at_gates`."""
        found = np.empty((self.cliques.n_skills, 2, self.ability.shape[1]))
        for f, posterior in self._factors(self.ability):
            if f < len(found):
                by_cell = posterior[2:, :, :-1].sum(axis=1).reshape(-1, *found.shape[1:])
                found[f] = by_cell[self.probs.structure.ready_cells(f)].sum(axis=0)
        return found

    def sampler(self) -> Sampler:
        """Exact draws from the posterior."""
        draw = self.cliques.tree.sampler(self._conditionals)
        columns = np.arange(self.laid.n_students)[:, None]
        width = len(columns) + 1

        def patterns(students: slice, nodes: Ints, uniforms: Iterator[Floats]) -> Bools:
            return draw(nodes * width + columns[students], uniforms)[: self.cliques.n_skills]

        return patterns

    @property
    def patterns(self) -> Bools:
        """Skills by nodes by students: after `maximize`, the most likely pattern."""
        patterns = np.empty((self.cliques.n_skills, *self.ability.shape), dtype=bool)
        for f, posterior in self._factors(np.ones_like(self.ability)):
            if f < len(patterns):
                patterns[f] = posterior[3::2, :, :-1].sum(axis=0) > 0.5
        return patterns

    def expectations(self, weights: Floats | None) -> tuple[Floats, list[Floats]]:
        """As `Posterior.expectations`. To keep students apart, they must not be pooled."""
        sites = self.laid.sites
        picks = self.laid.picks
        counts: list[Floats] = [np.empty(0)] * self.cliques.n_skills
        by_site: list[Floats] = [
            np.empty((group_sites.group.n_cells, width, len(group_sites)), self.dtype)
            for group_sites, width in zip(sites, self.widths, strict=True)
        ]
        for f, posterior in self._factors(self.ability * (1 if weights is None else weights)):
            if f < len(counts) and weights is None:
                counts[f] = posterior[2:, :, :-1]
            elif f < len(counts):
                counts[f] = posterior[2:] @ np.ones(posterior.shape[2], self.dtype)
            elif f - len(counts) < len(picks):
                g, picked = picks[f - len(counts)]
                by_width = posterior if self.widths[g] > 1 else posterior.sum(axis=1, keepdims=True)
                by_site[g][:, :, picked] = by_width[:, :, :-1]
        shifts = self.probs.priors.shifts
        if weights is not None:
            shifts = shifts[..., 0]
            for own_sites, cells in zip(sites, by_site, strict=True):
                cells /= weights[own_sites.students].astype(self.dtype)
        by_cell = np.concatenate(counts, dtype=float).reshape(-1, 2, *counts[0].shape[1:])
        return self.probs.structure.complete(by_cell, self.probs.values, shifts), by_site

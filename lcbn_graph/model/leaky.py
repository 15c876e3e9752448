"""The conjunctive network with leaks: a noisy-AND gate (Pearl, 1988; Henrion, 1989).

Each direct prerequisite that a student lacks multiplies the probability of mastery by that edge's
*leak*. Under a rule, an edge counts as held if its prerequisite is held or it leaks. EM
treats as missing data whether each lacking prerequisite let the student through.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, Label, label_text
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.limits import MAX_TABLE_SKILLS
from lcbn_graph.model.gates import DENSE_CELLS, Conjunctive, dependents_start
from lcbn_graph.model.item_models import local_code, local_patterns
from lcbn_graph.model.scale import EDGE, TINY
from lcbn_graph.model.structure import PRIOR_TRIALS, Structure, column, times
from lcbn_graph.thresholds import LARGEST_COMMON_LEAK

TYPICAL_LEAK = 0.1
"""Where EM starts, and where the prior for few students is centred."""


class Leaky(Conjunctive):
    """The values are each skill's t, then the leaks in the order of `leak_edges`.

    The edges marked in `strict` have no leak, and neither have those between a skill's levels.
    """

    kind = "leaky"
    leaky = True

    def __init__(self, dag: Dag, strict: Bools | None = None) -> None:
        super().__init__(dag)
        kept = np.zeros_like(dag.edges) if strict is None else strict & self.dag.edges
        for lower, higher in level_edges(dag.labels):
            edge = dag.position[lower], dag.position[higher]
            kept[edge] = (dag.edges if edge[1] in dag.rules else dag.needed)[edge]
        self.dag = dag.with_edges(self.dag.edges | kept, dag.rules)
        self.leakless = kept
        self.admitting = self.dag.given(self.dag.edges & ~kept, held=True)
        self.leak_edges = [(int(a), b) for b in range(len(dag)) for a in self.leaky_parents(b)]

    @property
    def n_parameters(self) -> int:
        return len(self.dag) + len(self.leak_edges)

    def names(self) -> list[tuple[str, Label]]:
        labels = self.dag.labels
        leaks = [(self.node_names([labels[a]])[1], labels[b]) for a, b in self.leak_edges]
        return [("t", label) for label in labels] + leaks

    def node_names(self, parents: list[Label]) -> list[str]:
        return ["t", *(f"leak from {label_text(parent)}" for parent in parents)]

    def leak_matrix(self, values: Floats) -> Floats:
        leaks = np.zeros(self.dag.edges.shape)
        leaks[self._ends] = values[len(self.dag) :]
        return leaks

    def values_from(self, t: Floats, leaks: Floats | float = TYPICAL_LEAK) -> Floats:
        """The values for this t, and one leak or a `leak_matrix`."""
        return np.concatenate([t, np.broadcast_to(leaks, self.dag.edges.shape)[self._ends]])

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        prerequisites, dependents = np.array(self.leak_edges, dtype=np.intp).reshape(-1, 2).T
        return prerequisites, dependents

    def start(self) -> Floats:
        return self.values_from(dependents_start(self.dag))

    def prior_counts(self) -> tuple[Floats, Floats]:
        centre = self.values_from(np.full(len(self.dag), 0.5))
        return PRIOR_TRIALS * centre, np.full(len(centre), PRIOR_TRIALS)

    def split(self, values: Floats) -> list[Floats]:
        """By skill: t, then the leak from each parent, which is 0 for a strict one."""
        leaks = self.leak_matrix(values)
        return [np.append(values[k], leaks[self.dag.parents(k), k]) for k in range(len(self.dag))]

    def join(self, by_node: list[Floats]) -> Floats:
        leaks = np.zeros(self.dag.edges.shape)
        for k, node in enumerate(by_node):
            leaks[self.dag.parents(k), k] = node[1:]
        return self.values_from(np.array([node[0] for node in by_node]), leaks)

    def leaks(self, values: Floats) -> list[Floats | None]:
        leaky = set(self._ends[1].tolist())
        return [node[1:] if k in leaky else None for k, node in enumerate(self.split(values))]

    def leaky_parents(self, k: int) -> Ints:
        parents = self.dag.parents(k)
        return parents[~self.leakless[parents, k]]

    def take(self, values: Floats, positions: Ints) -> tuple[Structure, Floats]:
        at = np.ix_(positions, positions)
        other = Leaky(self.dag.take(positions), self.leakless[at])
        return other, other.values_from(values[positions], self.leak_matrix(values)[at])

    def opening(self, k: int, node_values: Floats, parents: Bools) -> Floats:
        return self.gates[k].probability(np.where(parents, 1.0, node_values[1:]).T)

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Any]:
        """A skill has a cell for each state of its `cell_parents`. Return where each skill's cells
        begin, each cell's skill, and cells by leaks: 1 where the prerequisite is lacking."""
        from scipy.sparse import csr_array

        parents = [self.cell_parents(k) for k in range(len(self.dag))]
        sizes = np.array(list(map(len, parents)))
        if sizes.max() > MAX_TABLE_SKILLS:
            raise LimitError(
                f"Skill {self.dag.labels[sizes.argmax()]!r} has {sizes.max()} prerequisites "
                f"that may leak, and exact inference takes at most {MAX_TABLE_SKILLS}."
            )
        starts = np.cumsum([0, *2**sizes])
        first_leak = np.searchsorted(self._ends[1], np.arange(len(self.dag)))
        lacking = np.vstack(
            [
                np.argwhere(~local_patterns(len(own))[:, ~self.leakless[own, k]])
                + np.array([starts[k], first_leak[k]])
                for k, own in enumerate(parents)
            ]
        )
        shape = starts[-1], len(self.leak_edges)
        matrix = csr_array((np.ones(len(lacking)), tuple(lacking.T)), shape)
        skill = np.arange(len(self.dag)).repeat(2**sizes)
        return starts, skill, matrix.toarray() if np.prod(shape) < DENSE_CELLS else matrix

    def _leaky_rules(self, values: Floats) -> Iterator[tuple[int, slice, Bools, Floats]]:
        """Yield each ruled skill that has a leak, and its cells. Then, both (n_parents, n_cells),
        whether the parent is held, and the probability that its edge counts as held."""
        leaks = self.leak_matrix(values) if self.dag.rules else values
        for k in self.dag.rules:
            if len(parents := self.cell_parents(k)):
                held = local_patterns(len(parents)).T
                cells = slice(*self._cells[0][k : k + 2])
                yield k, cells, held, np.where(held, 1.0, leaks[parents, k, None])

    @cached_property
    def cell_skills(self) -> Ints:
        return self._cells[1]

    def pattern_cells(self) -> tuple[Ints, Bools]:
        patterns = self.patterns
        states = [local_code(patterns[:, self.cell_parents(k)]) for k in range(len(self.dag))]
        return np.column_stack(states) + self._cells[0][:-1], self.admitting.open_gates(patterns)

    def _openings(self, values: Floats) -> Floats:
        """By cell, the probability that the gate is open."""
        logs = self._cells[2] @ np.log(np.maximum(values[len(self.dag) :], TINY))
        openings = np.where(logs > np.log(TINY), np.exp(logs), 0.0)
        for k, cells, _, through in self._leaky_rules(values):
            openings[cells] = self.gates[k].probability(through)
        return openings

    def in_cells(self, probs: Floats, shifts: Floats | None) -> Floats:
        opening = column(self._openings(probs), shifts)
        cells = self.behind_gates(probs, shifts)[self.cell_skills] * opening[:, None]
        cells[:, 0] += 1 - opening
        return cells

    def complete(self, counts: Floats, values: Floats, shifts: Floats | None) -> Floats:
        starts, skill, lacking = self._cells
        leaks = column(values[len(self.dag) :], shifts)
        opening = column(self._openings(values), shifts)
        behind = self.behind_gates(values, shifts)[skill]
        # Each way of failing takes its share of the students who failed.
        per_probability = counts[:, 0] / np.maximum(1 - opening + opening * behind[:, 0], TINY)
        at_gates = np.stack([per_probability * opening * behind[:, 0], counts[:, 1]], axis=1)
        stopped = times(lacking.T, per_probability)
        # Under a rule, a student whom one edge stops may get in by another route. That adds
        # P(open | the edge stops) · (masters / P(open) − t · failures / P(failure)) for each cell.
        for k, cells, held, through in self._leaky_rules(values):
            otherwise = np.asarray(self.gates[k].given_each(through)[0]) * ~held
            entered = counts[cells, 1] / np.maximum(opening[cells], TINY)
            entered = entered - behind[cells, 1] * per_probability[cells]
            leaky = ~self.leakless[self.dag.parents(k), k]
            stopped[self._ends[1] == k] += times(otherwise[leaky], entered)
        stopped = (1 - leaks) * np.maximum(stopped, 0)
        through = np.maximum(times(lacking.T, counts.sum(axis=1)) - stopped, 0)
        by_skill = np.add.reduceat(at_gates, starts[:-1])
        return np.concatenate([by_skill, np.stack([stopped, through], axis=1)])


class CommonLeak(Leaky):
    """One leak for all edges, of at most `LARGEST_COMMON_LEAK`: the model that a search scores."""

    @property
    def n_parameters(self) -> int:
        return len(self.dag) + 1

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        at = slice(len(self.dag), None)
        updated = super().maximize(successes, trials, values)
        if trials[at].sum() > TINY:
            updated[at] = np.clip(successes[at].sum() / trials[at].sum(), EDGE, LARGEST_COMMON_LEAK)
        return updated

    def from_free(self, free: Floats, fallback: Floats) -> Floats:
        values = super().from_free(free, fallback)
        values[len(self.dag) :] = np.minimum(values[len(self.dag) :], LARGEST_COMMON_LEAK)
        return values


def common_leak(structure: Structure, values: Floats) -> float:
    """The mean leak of a structure's edges; 0 if they are strict."""
    return float(values[len(structure.dag) :].mean()) if structure.leak_edges else 0.0

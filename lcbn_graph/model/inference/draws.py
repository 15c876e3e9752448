"""What would change if a skill were set or taught, from draws of each student's coins.

A draw is an ability and a pattern from the posterior, and then the coins given both. Draws are the
bits of whole numbers, so that one operation takes 64 of them through a gate. All students share one
Latin hypercube of uniform numbers: the same answers give the same figures.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.graph.gate import Gate
from lcbn_graph.model.inference.cliques import TreePosterior
from lcbn_graph.model.inference.conditioned import Conditioned
from lcbn_graph.model.inference.evidence import Probabilities, Sampler
from lcbn_graph.model.item_models import local_patterns
from lcbn_graph.model.scale import TINY

CACHED_DRAWS = 2**15
"""Students times draws at a time, which fit the processor's cache."""

Bits = Any
"""(..., n_students, n_draws / 64), unsigned."""


def _packed(states: Bools) -> Bits:
    return np.packbits(states, axis=-1).view(np.uint64)


def _opens(gate: Gate, inputs: Sequence[Bits], always: Bits) -> Bits:
    parts = [_opens(p, inputs, always) if isinstance(p, Gate) else inputs[p] for p in gate.inputs]
    if gate.least == len(parts):
        return reduce(np.bitwise_and, parts) if parts else always
    at_least = [always] + [~always] * gate.least  # So many of the parts so far are open.
    for part in parts:
        for n in range(gate.least, 0, -1):
            at_least[n] = at_least[n] | (at_least[n - 1] & part)
    return at_least[-1]


def _leak_tables(gate: Gate, leaks: Floats, t: Floats) -> Iterator[Floats]:
    """For each edge in turn, P(it leaks), as (n_states, 2, n_nodes): by the parents that are held
    or earlier edges that leak, by the skill's own state, and by ability."""
    held = local_patterns(len(leaks)).T
    for i, leak in enumerate(leaks):
        undecided = np.where(np.arange(len(leaks)) > i, leaks, 0)
        through = np.where(held, 1.0, undecided[:, None])
        if_not = gate.probability(through)[:, None] * t
        through[i] = 1
        if_so = gate.probability(through)[:, None] * t
        yes, no = (np.stack([1 - p, p], axis=1) for p in (if_so, if_not))
        yield (leak * yes / np.maximum(leak * yes + (1 - leak) * no, TINY)).astype(np.float32)


class Draws:
    """The skills and the coins of the students of one posterior."""

    def __init__(
        self, probs: Probabilities, posterior: TreePosterior | Conditioned, n_draws: int
    ) -> None:
        structure = probs.structure
        self.dag = structure.dag
        self.gates = structure.gates
        self.parents = [self.dag.parents(k).tolist() for k in range(len(self.dag))]
        self.n_draws = n_draws
        t = probs.gates[..., 0]  # (n_skills, n_nodes)
        self._t = t.astype(np.float32)
        self._tables = {
            k: list(_leak_tables(self.gates[k], leaks, t[k]))
            for k, leaks in enumerate(structure.leaks(probs.values))
            if leaks is not None
        }
        n_students = posterior.ability.shape[1]
        shape = n_students, n_draws // 64
        self.always = ~np.zeros(shape, np.uint64)
        self.held, self.coins = np.empty((2, len(self.dag), *shape), np.uint64)
        self.leaks = {k: np.empty((len(own), *shape), np.uint64) for k, own in self._tables.items()}
        draw = posterior.sampler()
        step = max(CACHED_DRAWS // n_draws, 1)
        self._uniforms: list[Floats] = []
        for start in range(0, n_students, step):
            self._draw(draw, posterior.ability, slice(start, start + step))
        for k in range(len(self.dag)):  # Behind an open gate, the coin shows.
            is_open = self.is_open(k, {})
            self.coins[k] = (self.coins[k] & ~is_open) | self.held[k]

    def _stream(self) -> Iterator[Floats]:
        """The same uniform numbers each time, (n_draws,) at once."""
        yield from list(self._uniforms)
        while True:
            ranks = np.random.default_rng(len(self._uniforms)).permutation(self.n_draws)
            self._uniforms.append(((ranks + 0.5) / self.n_draws).astype(np.float32))
            yield self._uniforms[-1]

    def _draw(self, draw: Sampler, ability: Floats, students: slice) -> None:
        uniforms = self._stream()
        below = ability[:, students].cumsum(axis=0)
        nodes = (below[:-1, :, None] < next(uniforms) * below[-1, :, None]).sum(axis=0)
        patterns = draw(students, nodes, uniforms)  # (n_skills, n_students, n_draws)
        self.held[:, students] = _packed(patterns)
        for k, t in enumerate(self._t):
            self.coins[k, students] = _packed(next(uniforms) < (t.take(nodes) if len(t) > 1 else t))
            if k not in self._tables:
                continue
            kind = np.uint8 if len(self.parents[k]) < 8 else np.uint16
            state = patterns[k].astype(kind)
            for i, parent in enumerate(self.parents[k]):
                state |= patterns[parent] * kind(2 << i)
            for i, table in enumerate(self._tables[k]):
                places = state if len(t) == 1 else state * np.intp(len(t)) + nodes
                leaking = next(uniforms) < table.take(places)
                self.leaks[k][i, students] = _packed(leaking)
                state |= leaking * kind(2 << i)

    def is_open(self, k: int, changed: Mapping[int, Bits]) -> Bits:
        """The draws in which the gate is open, once some skills have `changed`."""
        inputs = [changed[a] if a in changed else self.held[a] for a in self.parents[k]]
        if k in self.leaks:
            inputs = list(map(np.bitwise_or, inputs, self.leaks[k]))
        return _opens(self.gates[k], inputs, self.always)

    def changes(self, fixed: Mapping[int, Bits]) -> dict[int, Bits]:
        """The skills that differ in some draw once the `fixed` ones are set, as they then are."""
        changed = dict(fixed)
        below = np.logical_or.reduce(self.dag.reach[list(fixed)])
        for k in self.dag.order[below[self.dag.order]].tolist():
            if k not in fixed and not changed.keys().isdisjoint(self.parents[k]):
                held = self.coins[k] & self.is_open(k, changed)
                if not np.array_equal(held, self.held[k]):
                    changed[k] = held
        return changed

    def share(self, draws: Bits) -> Floats:
        """By student, the share of the draws that are marked."""
        return np.bitwise_count(draws) @ np.full(draws.shape[-1], 1 / self.n_draws)

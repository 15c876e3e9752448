"""The gate: which of its parents a skill needs. It is data, and all else reads it from here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from math import comb

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_GATE_STATES, MAX_ROUTES

SHUT = -1
OPEN = -2
"""In a decision diagram, the two ends. Every other number is the position of a state or helper."""


@dataclass(frozen=True)
class Gate:
    """Open when at least `least` of its inputs are. An input is another gate, or a parent's
    position among the skill's parents. So ``a | (b & c)`` is ``Gate(1, (0, Gate(2, (1, 2))))``.
    """

    least: int
    inputs: tuple[int | Gate, ...]

    @staticmethod
    def of(least: int, inputs: Sequence[int | Gate]) -> Gate:
        """The same gate without needless nesting, and with no input of an AND or an OR twice."""
        parts = [p.inputs[0] if isinstance(p, Gate) and len(p.inputs) == 1 else p for p in inputs]
        every = least == len(parts)
        if not (every or least == 1):
            return Gate(least, tuple(parts))
        flat: list[int | Gate] = []
        for part in parts:
            if isinstance(part, Gate) and part.least == (len(part.inputs) if every else 1):
                flat += part.inputs
            else:
                flat.append(part)
        flat = list(dict.fromkeys(flat))
        if len(flat) == 1 and isinstance(flat[0], Gate):
            return flat[0]
        return Gate(len(flat) if every else 1, tuple(flat))

    @cached_property
    def named(self) -> tuple[int, ...]:
        """The parents that it names, in the order in which they first appear."""
        parts = (part.named if isinstance(part, Gate) else (part,) for part in self.inputs)
        return tuple(dict.fromkeys(parent for part in parts for parent in part))

    @cached_property
    def n_parents(self) -> int:
        return max(self.named, default=-1) + 1

    def renamed(self, positions: Sequence[int] | Mapping[int, int]) -> Gate:
        """The same gate with another position for each parent."""
        parts = (p.renamed(positions) if isinstance(p, Gate) else positions[p] for p in self.inputs)
        return Gate(self.least, tuple(parts))

    def routes(self) -> list[frozenset[int]]:
        """The minimal sets of parents that open it. Their number can be exponential."""
        # by_count[n] has the sets that open n of the inputs so far.
        by_count: list[list[frozenset[int]]] = [[] for _ in range(self.least + 1)]
        by_count[0].append(frozenset())
        for i, part in enumerate(self.inputs):
            own = part.routes() if isinstance(part, Gate) else [frozenset([part])]
            fewest = max(self.least - len(self.inputs) + i + 1, 1)
            for n in range(self.least, fewest - 1, -1):
                if len(by_count[n]) + len(by_count[n - 1]) * len(own) > MAX_ROUTES:
                    raise LimitError(f"It has over {MAX_ROUTES:,} routes.")
                by_count[n] = by_count[n] + [a | b for a in by_count[n - 1] for b in own]
        return minimal_sets(by_count[-1])

    def opens(self, states: Bools) -> Bools:
        """(n_rows,) from the parents' states, (n_rows, n_parents)."""
        if self.is_and:
            return np.logical_and.reduce(states, axis=1)
        return self._opens(states)

    def _opens(self, states: Bools) -> Bools:
        count = np.zeros(len(states), np.intp)
        for part in self.inputs:
            count += part._opens(states) if isinstance(part, Gate) else states[:, part]
        return count >= self.least

    @cached_property
    def needs(self) -> Bools:
        """The parents without which it never opens."""
        return ~self._opens(~np.eye(self.n_parents, dtype=bool))

    @cached_property
    def is_and(self) -> bool:
        """Whether it opens with all of its parents, and only so."""
        return bool(self.needs.all() and self._opens(np.ones((1, self.n_parents), bool))[0])

    def given(self, parent: int, held: bool) -> Gate:
        """What is left of the gate once one parent's state is known."""
        if parent not in self.named and 0 < self.least <= len(self.inputs):
            return self
        least = self.least
        rest: list[int | Gate] = []
        for part in self.inputs:
            if isinstance(part, Gate):
                part = part.given(parent, held)
                least -= part == ALWAYS
                rest += [part] if part.inputs else []
            elif part == parent:
                least -= held
            else:
                rest.append(part)
        if 0 < least <= len(rest):
            return Gate(least, tuple(rest))
        return NEVER_OPEN if least > 0 else ALWAYS

    @cached_property
    def _sequence(self) -> list[int]:
        """The parent of each level. The rule's own order keeps the diagram narrow."""
        return list(dict.fromkeys([*self.named, *range(self.n_parents)]))

    @cached_property
    def diagram(self) -> list[list[tuple[int, int]]]:
        """The gate as a binary decision diagram (Bryant, 1986), with a level for each parent.

        A *state* of level i is what is left of the gate once the parents after i are known. Each
        lists the state one level down if parent i is lacking, and if it is held, or else `SHUT`.
        The last level has one state, and below the first lies the one state that is open.
        """
        levels = []
        states = {self: 0}
        for parent in reversed(self._sequence):
            below: dict[Gate, int] = {}
            level = []
            for state in states:
                lacking, held = (
                    SHUT if rest == NEVER_OPEN else below.setdefault(rest, len(below))
                    for rest in (state.given(parent, False), state.given(parent, True))
                )
                level.append((lacking, held))
            if len(level) > MAX_GATE_STATES:
                raise LimitError(
                    "A rule is too tangled to compute with. Write it so that it names each "
                    "prerequisite as few times as it can."
                )
            levels.append(level)
            states = below
        return levels[::-1]

    def _upwards(self, held: Floats) -> list[list[Floats]]:
        """Level by level from below the first, the probability that each state opens. A last
        entry of 0 serves for `SHUT`."""
        zero = np.zeros(held.shape[1:], held.dtype)
        levels = [[zero + 1, zero]]
        for p, level in zip(held[self._sequence], self.diagram, strict=True):
            below = levels[-1]
            levels.append([*((1 - p) * below[low] + p * below[high] for low, high in level), zero])
        return levels

    def probability(self, held: Floats) -> Floats:
        """That it is open, if the parents are independently `held`, (n_parents, ...)."""
        if self.is_and:
            return held.prod(axis=0)
        return np.minimum(self._upwards(held)[-1][0], 1)

    def given_each(self, held: Floats) -> tuple[Floats | None, Floats]:
        """By parent, that probability if it is lacking and if it is held. Under AND the first is
        None, for 0, and `held` must be above 0."""
        if self.is_and:
            return None, np.minimum(held.prod(axis=0) / held, 1)
        upwards = self._upwards(held)
        given = np.zeros((2, *held.shape), held.dtype)
        reached = upwards[0]
        for i, parent in reversed(list(enumerate(self._sequence))):
            # P(open | parent i) = Σ over states of P(reaching it) · P(its next state opens)
            below = [np.zeros_like(share) for share in upwards[i]]
            for share, (low, high) in zip(reached, self.diagram[i], strict=False):
                given[0, parent] += share * upwards[i][low]
                given[1, parent] += share * upwards[i][high]
                below[low] += share * (1 - held[parent])
                below[high] += share * held[parent]
            reached = below
        if_lacking, if_held = np.minimum(given, 1)
        return if_lacking, if_held

    def ways(self) -> Iterator[dict[int, bool]]:
        """Yield disjoint events, each the states of some parents, which together open it."""
        waiting: list[tuple[int, int, dict[int, bool]]] = [(self.n_parents - 1, 0, {})]
        while waiting:
            level, state, event = waiting.pop()
            if level < 0:
                yield event
                continue
            low, high = self.diagram[level][state]
            if low == high:
                waiting.append((level - 1, low, event))
                continue
            for held, below in ((False, low), (True, high)):
                if below != SHUT:
                    waiting.append((level - 1, below, event | {self._sequence[level]: held}))

    def chain(self, parents: Sequence[int], helper: Callable[[int, int, int], int]) -> int:
        """One variable that is 1 when the gate is open, made of helpers with few inputs.

        `helper(parent, low, high)` gives the variable that equals `high` if the parent is held,
        and otherwise `low`. Either may be `SHUT` or `OPEN`. Gates that begin alike ask alike.
        """
        below = [OPEN, SHUT]
        for parent, level in zip((parents[i] for i in self._sequence), self.diagram, strict=True):
            variables = []
            for low, high in ((below[a], below[b]) for a, b in level):
                if (low, high) == (SHUT, OPEN):
                    variables.append(parent)
                else:
                    variables.append(low if low == high else helper(parent, low, high))
            below = [*variables, SHUT]
        return below[0]


ALWAYS = Gate(0, ())
NEVER_OPEN = Gate(1, ())


def minimal_sets(sets: Iterable[frozenset[int]]) -> list[frozenset[int]]:
    """Those that hold no other, the smallest first."""
    kept: list[frozenset[int]] = []
    for _, alike in groupby(sorted(set(sets), key=lambda each: (len(each), sorted(each))), len):
        kept += [each for each in alike if not any(map(each.issuperset, kept))]
    return kept


def any_route(routes: Iterable[Iterable[int]]) -> Gate:
    """The gate that any one of these sets of parents opens. What they share is named once."""
    sets = minimal_sets(map(frozenset, routes))
    shared = frozenset.intersection(*sets)
    parts: list[int | Gate] = [*sorted(shared)]
    if len(sets) > 1:
        rests = [sorted(route - shared) for route in sets]
        named = sorted(frozenset.union(*sets) - shared)
        least = len(rests[0])
        if len(rests[-1]) == least and len(rests) == comb(len(named), least):
            parts.append(Gate(least, tuple(named)))
        else:
            parts.append(Gate.of(1, [Gate.of(len(rest), rest) for rest in rests]))
    return Gate.of(len(parts), parts)


def helper_inputs(parent: int, low: int, high: int) -> tuple[int, ...]:
    """The variables on which a helper of `Gate.chain` depends."""
    return tuple(variable for variable in (low, high, parent) if variable >= 0)


def helper_value(low: int, high: int, states: Bools) -> Bools:
    """Its value for each row of the states of its `helper_inputs`."""
    if_lacking = states[:, 0] if low >= 0 else False
    if_held = states[:, -2] if high >= 0 else True
    return np.where(states[:, -1], if_held, if_lacking)


@lru_cache(maxsize=1024)
def at_least(least: int, n_parents: int) -> Gate:
    """The gate that needs so many of its parents."""
    return Gate(least, tuple(range(n_parents)))


def all_of(n_parents: int) -> Gate:
    """The conjunctive gate."""
    return at_least(n_parents, n_parents)


def any_of(n_parents: int) -> Gate:
    """The disjunctive gate. A skill without parents needs none."""
    return at_least(min(n_parents, 1), n_parents)

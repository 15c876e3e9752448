"""The gate: which of its parents a skill needs. It is data, and all else reads it from here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from lcbn_graph.data.labels import Bools, Floats

SHUT, OPEN = -1, -2
"""In a decision diagram, the two ends. Every other number is the position of a state or helper."""


@dataclass(frozen=True)
class Gate:
    """Open when at least `least` of its inputs are. An input is another gate, or a parent's
    position among the skill's parents. So ``a | (b & c)`` is ``Gate(1, (0, Gate(2, (1, 2))))``.
    """

    least: int
    inputs: tuple[int | Gate, ...]

    @cached_property
    def n_parents(self) -> int:
        sizes = (part.n_parents if isinstance(part, Gate) else part + 1 for part in self.inputs)
        return max(sizes, default=0)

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

    def _given(self, parent: int, held: bool) -> Gate:
        """What is left of the gate once one parent's state is known."""
        least = self.least
        rest: list[int | Gate] = []
        for part in self.inputs:
            if isinstance(part, Gate):
                part = part._given(parent, held)
                least -= part == _ALWAYS
                rest += [part] if part.inputs else []
            elif part == parent:
                least -= held
            else:
                rest.append(part)
        if 0 < least <= len(rest):
            return Gate(least, tuple(rest))
        return _NEVER if least > 0 else _ALWAYS

    @cached_property
    def diagram(self) -> list[list[tuple[int, int]]]:
        """The gate as a binary decision diagram (Bryant, 1986), with a level for each parent.

        A *state* of level i is what is left of the gate once the parents after i are known. Each
        lists the state one level down if parent i is lacking, and if it is held, or else `SHUT`.
        The last level has one state, and below the first lies the one state that is open.
        """
        levels = []
        states = {self: 0}
        for parent in reversed(range(self.n_parents)):
            below: dict[Gate, int] = {}
            level = []
            for state in states:
                lacking, held = (
                    SHUT if rest == _NEVER else below.setdefault(rest, len(below))
                    for rest in (state._given(parent, False), state._given(parent, True))
                )
                level.append((lacking, held))
            levels.append(level)
            states = below
        return levels[::-1]

    def _upwards(self, held: Floats) -> list[list[Floats]]:
        """Level by level from below the first, the probability that each state opens. A last
        entry of 0 serves for `SHUT`."""
        zero = np.zeros(held.shape[1:], held.dtype)
        levels = [[zero + 1, zero]]
        for p, level in zip(held, self.diagram, strict=True):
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
        for i in reversed(range(self.n_parents)):
            # P(open | parent i) = Σ over states of P(reaching it) · P(its next state opens)
            below = [np.zeros_like(share) for share in upwards[i]]
            for share, (low, high) in zip(reached, self.diagram[i], strict=False):
                given[0, i] += share * upwards[i][low]
                given[1, i] += share * upwards[i][high]
                below[low] += share * (1 - held[i])
                below[high] += share * held[i]
            reached = below
        if_lacking, if_held = np.minimum(given, 1)
        return if_lacking, if_held

    def ways(self) -> Iterator[dict[int, bool]]:
        """Yield disjoint events, each the states of some parents, which together open it."""
        waiting: list[tuple[int, int, dict[int, bool]]] = [(self.n_parents - 1, 0, {})]
        while waiting:
            parent, state, event = waiting.pop()
            if parent < 0:
                yield event
                continue
            low, high = self.diagram[parent][state]
            if low == high:
                waiting.append((parent - 1, low, event))
                continue
            for held, below in ((False, low), (True, high)):
                if below != SHUT:
                    waiting.append((parent - 1, below, event | {parent: held}))

    def chain(self, parents: Sequence[int], helper: Callable[[int, int, int], int]) -> int:
        """One variable that is 1 when the gate is open, made of helpers with few inputs.

        `helper(parent, low, high)` gives the variable that equals `high` if the parent is held,
        and otherwise `low`. Either may be `SHUT` or `OPEN`. Gates that begin alike ask alike.
        """
        below = [OPEN, SHUT]
        for parent, level in zip(parents, self.diagram, strict=True):
            variables = []
            for low, high in ((below[a], below[b]) for a, b in level):
                if (low, high) == (SHUT, OPEN):
                    variables.append(parent)
                else:
                    variables.append(low if low == high else helper(parent, low, high))
            below = [*variables, SHUT]
        return below[0]


_ALWAYS, _NEVER = Gate(0, ()), Gate(1, ())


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

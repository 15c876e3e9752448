"""The fewest further items that satisfy conditions B and C' of Theorem 1."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, count, islice
from math import comb
from time import monotonic

import numpy as np

from identifiability.program import BinaryProgram
from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.graph.dag import Dag

MOST_SOLVER_PAIRS = 20_000
"""Pairs of tied skills times items: past this, the solver is not asked."""
MOST_SOLVER_RELATIONS = 200_000
"""The same for pairs of a skill and a prerequisite, times items."""


@dataclass(frozen=True, eq=False)
class CoveringProblem:
    """Rows must hold no skill with its prerequisite, and at most `cap` skills."""

    dag: Dag
    short: Ints
    """By skill, in how many more rows it must stand."""
    tied: list[list[int]]
    """Groups of skills without prerequisites whose densified columns must come to differ."""
    cap: int

    def _could_fit(self, n: int) -> bool:
        """Counting arguments that rule `n` rows out."""
        along = np.zeros(len(self.dag), dtype=np.intp)
        for k in self.dag.order:  # The skills of a chain cannot share a row.
            along[k] = self.short[k] + along[self.dag.edges[:, k]].max(initial=0)
        marks = int(self.short.sum())
        for group in self.tied:
            least = int(self.short[group].min())
            sizes = (size for size in range(least, n + 1) for _ in range(comb(n, size)))
            lightest = list(islice(sizes, len(group)))
            if len(lightest) < len(group):
                return False
            if not self.dag.edges[group].any():
                marks += max(sum(lightest) - int(self.short[group].sum()), 0)
        return along.max() <= n and marks <= n * self.cap

    def _greedy(self, n: int) -> Bools | None:
        """Place dependents first, each in the emptiest rows that can take it."""
        rows = np.zeros((n, len(self.dag)), dtype=bool)
        group_of = {k: g for g, group in enumerate(self.tied) for k in group}
        taken: set[tuple[int, bytes]] = set()
        for k in self.dag.order[::-1].tolist():
            implied = rows[:, self.dag.reach[k]].sum(axis=1) > 0
            load = rows.sum(axis=1)
            emptiest = np.argsort(load, kind="stable")
            open_ = emptiest[((load < self.cap) & ~implied)[emptiest]].tolist()
            for chosen in _subsets(open_, int(self.short[k])):
                column = implied.copy()
                column[chosen] = True
                key = group_of.get(k, -1 - k), column.tobytes()
                if key not in taken:
                    taken.add(key)
                    rows[chosen, k] = True
                    break
            else:
                return None
        return rows

    def _solve(self, n: int, time_limit: float) -> tuple[Bools | None, bool]:
        pairs = sum(comb(len(group), 2) for group in self.tied)
        if n * pairs > MOST_SOLVER_PAIRS or n * self.dag.reach.sum() > MOST_SOLVER_RELATIONS:
            return None, False
        program = BinaryProgram()
        marks = program.variables(n, len(self.dag))
        for column, short in zip(marks.T, self.short, strict=True):
            program.require(column, least=short)
        for row in marks:
            program.require(row, least=1, most=self.cap)
            for pair in np.argwhere(self.dag.reach):
                program.require(row[pair], most=1)

        for group in self.tied:
            dense = program.variables(len(group), n)
            for densified, k in zip(dense, group, strict=True):
                for flag, row in zip(densified, marks, strict=True):
                    program.either(flag, np.append(row[self.dag.reach[k]], row[k]))
            for first, second in combinations(dense, 2):
                differ = program.variables(n)
                program.require(differ, least=1)
                for flag, a, b in zip(differ, first, second, strict=True):
                    program.require([a, b], flag, least=0)
                    program.require([a, b, flag], most=2)
        solution, decided = program.solve(time_limit, fewest=marks)
        return None if solution is None else solution[marks], decided

    def fewest(self, time_limit: float) -> tuple[Bools, bool]:
        """Return the rows, and whether no fewer will do."""
        least = _first(self._could_fit, 0)
        best = self._greedy(_first(lambda n: self._greedy(n) is not None, least))
        assert best is not None
        best = best[best.any(axis=1)]
        deadline = monotonic() + time_limit
        while len(best) > least:
            fewer, decided = self._solve(len(best) - 1, deadline - monotonic())
            if fewer is None:
                return best, decided
            best = fewer
        return best, True


def _first(enough: Callable[[int], bool], start: int) -> int:
    """A number from `start` on that is `enough` while the one before is not, by bisection."""
    high = next(start + 2**k - 1 for k in count() if enough(start + 2**k - 1))
    return bisect_left(range(high), True, (start + high + 1) // 2, key=enough)


def _subsets(options: list[int], least: int) -> Iterator[list[int]]:
    for size in range(least, len(options) + 1):
        yield from map(list, combinations(options, size))

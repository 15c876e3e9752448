"""What each form must hold, as bounds on counts of items, and forms that keep within them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from identifiability.program import BinaryProgram
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import LimitError

TIME_LIMIT = 60.0
"""Seconds for the solver. It usually needs under one, so the clock does not decide a result."""


class Demand(NamedTuple):
    """Each form holds from `least` to `most` of the `items`."""

    items: Bools
    least: float
    most: float = np.inf
    words: str = ""


@dataclass(frozen=True, eq=False)
class Blueprint:
    """The demands on forms that share no items but the `anchors`."""

    n_forms: int
    length: int
    anchors: Bools
    """The items that every form holds."""
    free: Bools
    """The other items that may be chosen."""
    demands: list[Demand]

    @cached_property
    def counted(self) -> Bools:
        """Demands by items."""
        return np.array([d.items for d in self.demands], dtype=bool).reshape(-1, len(self.free))

    @cached_property
    def bounds(self) -> Floats:
        return np.array([(d.least, d.most) for d in self.demands], dtype=float).reshape(-1, 2).T

    def is_met(self, form: Bools) -> bool:
        counts = self.counted[:, form].sum(axis=1)
        least, most = self.bounds
        return bool(((least <= counts) & (counts <= most)).all())

    def replacements(self, form: Bools, item: int) -> Bools:
        """The items that could take the place of one, as far as the demands go."""
        counts = self.counted[:, form].sum(axis=1) - self.counted[:, item]
        least, most = self.bounds
        return self.counted[counts < least].all(axis=0) & ~self.counted[counts >= most].any(axis=0)

    def solve(self, near: Bools | None = None, or_shorter: bool = False) -> Bools | None:
        """Forms by items that meet the demands, with few changes from `near`; or None."""
        if near is not None and all(map(self.is_met, near)):
            return near
        program = BinaryProgram()
        chosen = program.variables(self.n_forms, int(self.free.sum()))
        for items, least, most, _ in [
            Demand(self.free | self.anchors, 0 if or_shorter else self.length, self.length),
            *self.demands,
        ]:
            held = int((items & self.anchors).sum())
            for form in chosen:
                program.require(form[items[self.free]], least=least - held, most=most - held)
        if not chosen.size:
            alone = np.tile(self.anchors, (self.n_forms, 1))
            return alone if self.is_met(self.anchors) else None
        for copies in chosen.T if self.n_forms > 1 else ():
            program.require(copies, most=1)
        changes = () if near is None else chosen[~near[:, self.free]]
        solution, decided = program.solve(TIME_LIMIT, changes)
        if not decided:
            raise LimitError(
                f"The solver could not tell within {TIME_LIMIT:g} seconds whether the demands can "
                "be met. Loosen the numbers of items for each skill, or ask for fewer forms."
            )
        if solution is None:
            return None
        forms = np.tile(self.anchors, (self.n_forms, 1))
        forms[:, self.free] = solution[chosen]
        return forms


def conflict(demands: list[Demand], possible: Callable[[list[Demand]], bool]) -> list[Demand]:
    """Some of the demands that cannot be met together, of which none can be left out."""
    kept = list(demands)
    step = max(len(demands) // 2, 1)
    while step:
        at = 0
        while at < len(kept):
            if possible(fewer := kept[:at] + kept[at + step :]):
                at += step
            else:
                kept = fewer
        step //= 2
    return kept

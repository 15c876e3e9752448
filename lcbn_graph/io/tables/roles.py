"""The one resolver, which gives each column of any table its role.

The rule: a column gets its role from an option, else from known labels, else from its title. Its
values can only rule it out. Where two columns fit alike and differ, the user is asked. A column
that is taken for its values alone brings a warning.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from lcbn_graph.data.labels import Label, listing, match_labels
from lcbn_graph.data.titles import STUDENT, Role, keyword
from lcbn_graph.errors import InputError
from lcbn_graph.io.formats.grid import HEADER_WITHIN, Grid, warn

Names = str | Iterable[str] | None
SLOT = "{item}"
"""In a pattern of titles, this stands for an item's label or number."""
FEW_ROWS = 10
"""In fewer rows, any regularity may be an accident."""


def several(names: Names) -> list[str]:
    """An option that takes one name or many, as a list."""
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(map(str, names))
    return [] if names is None else [str(names)]


def title_pattern(pattern: str) -> re.Pattern[str]:
    """A user's pattern of titles, whatever their case and spacing."""
    parts = (r"\s*".join(map(re.escape, part.split())) for part in pattern.split(SLOT, 1))
    return re.compile(r"\s*(?P<item>.+?)\s*".join(parts), re.IGNORECASE | re.DOTALL)


def header_row(grid: Grid, *layout: Role | str) -> int | None:
    """The first row that has a title for each role, or each name, of a `layout`."""
    for top in range(min(len(grid), HEADER_WITHIN)):
        words = list(map(keyword, grid.row(top)))
        if all(keyword(n) in words if isinstance(n, str) else n.among(words) for n in layout):
            return top
    return None


@dataclass(eq=False)
class Columns:
    """A header, the rows below it, and what each column has been found to give."""

    header: list[str]
    body: Grid
    top: int = 0
    """How many rows stand above the header."""
    roles: dict[int, str] = field(default_factory=dict)

    @classmethod
    def find(cls, grid: Grid, *layout: Role | str) -> Self | None:
        """Split a table at its `header_row`, if it has one."""
        top = header_row(grid, *layout)
        return None if top is None else cls(*grid.under(top), top)

    @property
    def free(self) -> list[int]:
        """The filled columns that have no role yet."""
        cells = self.body.cells
        return [k for k in range(len(self.header)) if k not in self.roles and cells[:, k].any()]

    def titles(self, columns: Iterable[int], most: int = 8) -> str:
        """Name columns for a message."""
        return listing((self.header[k] or f"column {k + 1}" for k in columns), most)

    def assign(self, what: str, columns: Iterable[int]) -> list[int]:
        """Note what some columns give."""
        columns = list(columns)
        self.roles |= dict.fromkeys(columns, what)
        return columns

    def named(self, names: Names) -> list[int]:
        """The columns that the user has named: one for a name, and any number for a pattern."""
        found = []
        for name in several(names):
            if SLOT in name:
                at = [k for k, t in enumerate(self.header) if title_pattern(name).fullmatch(t)]
            else:
                matched = match_labels([name], filter(None, dict.fromkeys(self.header)))
                at = [k for k, title in enumerate(self.header) if title == matched.get(name)]
            if not at or (len(at) > 1 and SLOT not in name):
                raise InputError(
                    f"{self.body.name} has no single column {name!r}. Its columns are "
                    f"{listing(self.header, 12)}."
                )
            found += at
        return found

    def holding(self, labels: Iterable[Label]) -> list[int]:
        """The free columns in which at least half of the cells are known `labels`."""
        sample = self.body.sample()
        known = match_labels(sample.words[sample.distinct(self.free)], labels, many=True)
        return [k for k in self.free if sample.read(k, known.__contains__, bool).mean() >= 0.5]

    def alike(self, columns: list[int]) -> bool:
        """Whether these columns sort the rows into the same sets, whatever they call them."""
        kinds = self.body.kinds
        return all(np.array_equal(kinds([k]), kinds(columns[:1])) for k in columns[1:])

    def only(self, role: Role, candidates: list[int], hint: str = "") -> int:
        """Give a role to the one candidate, or ask which column has it."""
        if len(candidates) == 1:
            return self.assign(role.what, candidates)[0]
        offered = candidates or [
            k for k in self.free if role is STUDENT or not STUDENT.fits(self.header[k])
        ]
        among = f" ({self.titles(offered)})" if any(self.header[k] for k in offered) else ""
        mend = f"Name it with {role.option}" if role.option else f"Give one the title {role.what!r}"
        raise InputError(
            f"{self.body.name}: which column holds the {role.what} is unclear{among}. {mend}{hint}."
        )

    def guessed(self, role: Role, k: int) -> None:
        """Warn that a column has its role for its values alone, if it has a title."""
        if self.header[k]:
            warn(
                f"{self.body.name}: {self.header[k]!r} was taken as the {role.what}, though its "
                f"name does not say so. Confirm that with {role.option}, or name another column."
            )

    def take(
        self, role: Role, names: Names = None, fits: Callable[[int], object] | None = None
    ) -> list[int]:
        """The columns that are named for a role, or else the one that is titled so and `fits`."""
        if several(names):
            return self.assign(role.what, self.named(names))
        titled = role.among(self.header, (k for k in range(self.body.width) if k not in self.roles))
        found = role.plainest(self.header, filter(fits, titled) if fits else titled)
        cells = self.body.cells
        if any(not np.array_equal(cells[:, k], cells[:, found[0]]) for k in found[1:]):
            mend = f"Choose with {role.option}" if role.option else "Keep one"
            raise InputError(
                f"{self.body.name}: {self.titles(found)} differ on the {role.what}. {mend}."
            )
        return self.assign(role.what, found)[:1]

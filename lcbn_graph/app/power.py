"""The result of `edge_power`, for the terminal and for pages."""

from dataclasses import dataclass
from math import isfinite, isnan
from textwrap import fill
from typing import Any

import pandas as pd

from lcbn_graph.app.terminal.console import table_text
from lcbn_graph.data.labels import counted
from lcbn_graph.fitting.summary import WIDTH

USUAL_POWER = 0.8


def students_text(n: float) -> str:
    """A number of students that `edge_power` gives."""
    return f"{n:,.0f}" if isfinite(n) else "not tested" if isnan(n) else "out of reach"


@dataclass(frozen=True, eq=False)
class PowerView:
    """The students needed by edge, with the `power` that they give under the `assumptions`."""

    edges: pd.DataFrame
    power: float
    assumptions: str

    def headline(self) -> str:
        """What the table shows, and the number that serves every edge."""
        needed = self.edges["students"].dropna()
        within = needed[needed.map(isfinite)]
        sentences = [
            f"Students needed for a true edge to be supported {self.power:.0%} of the time, "
            f"{self.assumptions}."
        ]
        if len(within):
            which = "edge" if len(within) == len(needed) else "edge that is within reach"
            sentences.append(f"About {students_text(within.max())} would do for each {which}.")
        if beyond := len(needed) - len(within):
            sentences.append(f"For {counted(beyond, 'edge')}, more students are not the answer.")
        return " ".join(
            [*sentences, "The numbers are simulated, and may be a quarter too high or low."]
        )

    def _shown(self) -> pd.DataFrame:
        shown = self.edges.assign(students=self.edges["students"].map(students_text))
        return shown.reset_index()

    def text(self) -> str:
        """For the terminal."""
        shown = self._shown()
        rows = pd.DataFrame(
            {
                "edge": [f"{a} -> {b}" for a, b in self.edges.index],
                "students": shown["students"],
                "add items on": ["-" if end is None else str(end) for end in shown["add_items_on"]],
            }
        )
        reasons = [
            fill(f"{a} -> {b}: {row.reason}", WIDTH)
            for (a, b), row in zip(self.edges.index, self.edges.itertuples(), strict=True)
            if not isfinite(row.students)
        ]
        return "\n".join([fill(self.headline(), WIDTH), table_text(rows, False), *reasons])

    def for_page(self) -> dict[str, Any] | None:
        """For the macro that draws a table."""
        from lcbn_graph.app.html.rendering import table

        return table(
            self._shown(),
            prerequisite="Prerequisite",
            dependent="Dependent",
            students="Students",
            add_items_on="For fewer, add items on",
            reason="Why",
        )

    def records(self) -> pd.DataFrame:
        """For JSON, which has no infinity: there the students are null."""
        return self.edges.reset_index()

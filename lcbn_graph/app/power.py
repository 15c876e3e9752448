"""The result of `edge_power`, for the terminal and for pages."""

from dataclasses import dataclass
from math import isfinite, isnan
from textwrap import fill
from typing import Any

import pandas as pd

from lcbn_graph.app.assumptions import MODEST_LEAK, MODEST_SLOPE
from lcbn_graph.app.terminal.console import table_text
from lcbn_graph.data.labels import counted

USUAL_POWER = 0.8
WIDTH = 96
MODEST_WORDS = f"an ability of slope {MODEST_SLOPE:g} and a leak of {MODEST_LEAK}"


def students_text(n: float) -> str:
    """A number of students that `edge_power` gives."""
    return f"{n:,.0f}" if isfinite(n) else "not tested" if isnan(n) else "out of reach"


def _enough(edges: pd.DataFrame, about: str = "About") -> list[str]:
    needed = edges["students"].dropna()
    within = needed[needed.map(isfinite)]
    sentences = []
    if len(within):
        which = "edge" if len(within) == len(needed) else "edge that is within reach"
        sentences.append(f"{about} {students_text(within.max())} would do for each {which}.")
    if beyond := len(needed) - len(within):
        sentences.append(f"For {counted(beyond, 'edge')}, more students are not the answer.")
    return sentences


@dataclass(frozen=True, eq=False)
class PowerView:
    """The students needed by edge, with the `power` that they give under the `assumptions`."""

    edges: pd.DataFrame
    power: float
    assumptions: str
    modest: pd.DataFrame | None = None
    """The same with a modest ability and leak, where the assumptions have neither."""

    def headline(self) -> str:
        """What the table shows, and the number that serves every edge."""
        sentences = [
            f"Students needed for a true edge to be supported {self.power:.0%} of the time, "
            f"{self.assumptions}.",
            *_enough(self.edges),
        ]
        if self.modest is not None:
            sentences += [
                "That takes the prerequisites as strict and the students as equally able. Real "
                f"students differ, so plan by the second column, which has {MODEST_WORDS}.",
                *_enough(self.modest, "Then about"),
            ]
        return " ".join(
            [*sentences, "The numbers are simulated, and may be a quarter too high or low."]
        )

    def _shown(self) -> pd.DataFrame:
        shown = self.edges.assign(students=self.edges["students"].map(students_text))
        if self.modest is not None:
            shown["modest"] = self.modest["students"].map(students_text)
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
        if "modest" in shown:
            rows.insert(2, "with ability and leak", shown["modest"])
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
            modest="With ability and leak",
            add_items_on="For fewer, add items on",
            reason="Why",
        )

    def records(self) -> pd.DataFrame:
        """For JSON, which has no infinity: there the students are null."""
        more = {} if self.modest is None else {"students_modest": self.modest["students"]}
        return self.edges.assign(**more).reset_index()

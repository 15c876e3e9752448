"""A design with everything that `lcbn check` says of it."""

from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

import networkx as nx
import pandas as pd

import identifiability
from identifiability.conditions.theorems import ALL_CLEAR
from identifiability.design import Design
from identifiability.report import MOST_NAMED, summary_with
from lcbn_graph.app.power import PowerView
from lcbn_graph.app.terminal.console import table_text
from lcbn_graph.data.labels import Label, arrows, counted, listing
from lcbn_graph.fitting.summary import WIDTH
from lcbn_graph.graph.levels import level_label

MOST_CRITICAL = 40
"""Critical items that the text names: a few lines. The JSON has them all."""


def _skills(rows: pd.DataFrame) -> list[tuple[Label, ...]]:
    return [
        tuple(level_label(skill, level) for skill, level in row.items() if level)
        for _, row in rows.iterrows()
    ]


@dataclass(eq=False)
class Review:
    """The parts after `report` are None where they were not asked for."""

    q: pd.DataFrame
    hierarchy: nx.DiGraph
    report: identifiability.Report
    design: Design
    added: pd.DataFrame | None = None
    """Rows that repair the design; or the whole design, if it was `built` for a bare hierarchy."""
    built: bool = False
    rewrite: bool = False
    """Whether those rows take the place of old ones."""
    testable: bool = False
    """Whether they were also to make every edge testable."""
    after: str = ""
    """The verdict on the repaired design."""
    untested: list[tuple[Label, Label]] = field(default_factory=list)
    """The edges that the repaired design could not test."""
    critical: list[Label] | None = None
    study: pd.DataFrame | None = None
    assumptions: str = ""
    power: PowerView | None = None

    def new_items(self) -> pd.DataFrame | None:
        """Each added or rewritten item with its skills."""
        if self.added is None:
            return None
        table = pd.DataFrame({"item": self.added.index, "skills": _skills(self.added)})
        return table.assign(were=_skills(self.q.loc[self.added.index])) if self.rewrite else table

    def mend(self) -> str:
        """The repair in a sentence or two, or nothing if there is none."""
        if self.added is None or self.added.empty:
            return ""
        items = counted(len(self.added), "item")
        proof = "No fewer will do." if self.added.attrs["minimal"] else "Fewer might do."
        if self.built:
            return (
                f"No Q was given, so this is a minimal design of {items}. {proof} Expect to "
                "need more for precise results."
            )
        where = " to every booklet" if self.design.booklets else ""
        change = f"Rewriting {items}" if self.rewrite else f"Adding {items}{where}"
        if self.testable and self.design.dag.edges.any():
            change += " makes every edge testable, and"
        if self.design.steps and self.design.is_plain:
            return f"{change} makes the design identifiable by its first steps alone, with Q known."
        if self.after not in ALL_CLEAR:
            return f"{change} fixes everyone's mastery, though not every parameter. {proof}"
        return f'{change} gives the verdict "{self.after}", with Q known. {proof}'

    def findings(self) -> list[str]:
        """The edges that stay untestable and the critical items, in sentences."""
        found = []
        if self.untested == self.report.untestable_edges != [] and not self.mend():
            found.append("--testable-edges gives the items that make every edge testable.")
        elif self.untested:
            n_edges = counted(int(self.design.dag.edges.sum()), "edge")
            found.append(
                f"{'Even then, this' if self.mend() and not self.built else 'This'} design cannot "
                f"test {len(self.untested)} of its {n_edges}: {arrows(self.untested, MOST_NAMED)}. "
                "--testable-edges gives the items for that too."
            )
        elif self.report.untestable_edges and self.after and not self.testable:
            found.append("The repaired design can test every edge.")
        if self.critical is not None:
            found.append(
                "Items whose loss would make the verdict worse: "
                f"{listing(self.critical, MOST_CRITICAL) or 'none'}."
            )
        return found

    def summary(self, details: bool) -> str:
        """For the terminal. The `details` are the theorems' conditions."""
        lines = []
        if self.mend() and (new := self.new_items()) is not None:
            lines.append(fill(self.mend(), WIDTH))
            for item, *skills in new.to_numpy():
                now, *before = (", ".join(map(str, some)) for some in skills)
                lines.append(f"  {item}: {' in place of '.join([now, *before])}")
        blocks = [fill(text, WIDTH) for text in self.findings()]
        if self.power:
            blocks.append(self.power.text())
        if self.study is not None:
            blocks.append(
                f"{fill(self.assumptions, WIDTH)}\n{table_text(self.study.reset_index(), False)}"
            )
        return summary_with(self.report, ["\n".join(lines)] if lines else [], blocks, details)

    def to_dict(self) -> dict[str, Any]:
        """Everything, for JSON."""
        return self.report.to_dict() | {
            "repair": self.new_items(),
            "repair_minimal": None if self.added is None else self.added.attrs["minimal"],
            "repaired_verdict": self.after or None,
            "repaired_untestable_edges": self.untested,
            "critical_items": self.critical,
            "edge_power": self.power and self.power.records(),
            "sample_size": None if self.study is None else self.study.reset_index(),
        }

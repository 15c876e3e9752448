"""A design with everything that `lcbn check` says of it."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import networkx as nx
import pandas as pd

import identifiability
from identifiability.report import WIDTH, summary_with
from lcbn_graph.app.power import PowerView
from lcbn_graph.app.terminal.console import table_text
from lcbn_graph.data.labels import Label, counted, listing
from lcbn_graph.graph.levels import level_label

MOST_CRITICAL = 40
"""Critical items that the text names: a few lines. The JSON has them all."""


@dataclass(eq=False)
class Review:
    """The parts after `report` are None where they were not asked for."""

    q: pd.DataFrame
    hierarchy: nx.DiGraph
    report: identifiability.Report
    added: pd.DataFrame | None = None
    """Rows that repair the design; or the whole design, if it was `built` for a bare hierarchy."""
    built: bool = False
    in_booklets: bool = False
    stepped: bool = False
    critical: list[Label] | None = None
    study: pd.DataFrame | None = None
    assumptions: str = ""
    power: PowerView | None = None

    def new_items(self) -> pd.DataFrame | None:
        """Each added item with its skills."""
        if self.added is None:
            return None
        skills = [
            tuple(level_label(skill, level) for skill, level in row.items() if level)
            for _, row in self.added.iterrows()
        ]
        return pd.DataFrame({"item": self.added.index, "skills": skills})

    def findings(self) -> list[str]:
        """The repair and the critical items, in sentences."""
        found = []
        if self.added is not None and (size := len(self.added)):
            items, where = counted(size, "item"), " to every booklet" if self.in_booklets else ""
            proof = "No fewer will do." if self.added.attrs["minimal"] else "Fewer might do."
            if self.built:
                found.append(
                    f"No Q was given, so this is a minimal design of {items}. {proof} Expect to "
                    "need more for precise results."
                )
            elif self.stepped:
                found.append(
                    f"Adding {items}{where} makes the design "
                    "identifiable by its first steps alone, with Q known."
                )
            else:
                found.append(
                    f'Adding {items}{where} gives the verdict "identifiable", with Q known. {proof}'
                )
        if self.critical is not None:
            found.append(
                "Items whose loss would make the verdict worse: "
                f"{listing(self.critical, MOST_CRITICAL) or 'none'}."
            )
        return found

    def summary(self) -> str:
        """Everything, for the terminal."""
        blocks = [*(fill(text, WIDTH) for text in self.findings())]
        if (new := self.new_items()) is not None and len(new):
            blocks.append(
                "\n".join(
                    f"  {item}: {', '.join(map(str, skills))}" for item, skills in new.to_numpy()
                )
            )
        if self.power:
            blocks.append(self.power.text())
        if self.study is not None:
            blocks.append(f"{self.assumptions}\n{table_text(self.study.reset_index(), False)}")
        return summary_with(self.report, [], blocks)

    def to_dict(self) -> dict[str, Any]:
        """Everything, for JSON."""
        return self.report.to_dict() | {
            "repair": self.new_items(),
            "repair_minimal": None if self.added is None else self.added.attrs["minimal"],
            "critical_items": self.critical,
            "edge_power": self.power and self.power.records(),
            "sample_size": None if self.study is None else self.study.reset_index(),
        }

"""Assembled forms with everything that `lcbn assemble` says of them."""

from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

import pandas as pd

from lcbn_graph import plot
from lcbn_graph.app.html.rendering import picture, render, table
from lcbn_graph.app.html.report import MOST_DRAWN
from lcbn_graph.app.power import PowerView
from lcbn_graph.app.terminal.console import table_text
from lcbn_graph.data.labels import counted
from lcbn_graph.design.assembly.form import Form
from lcbn_graph.fitting.summary import WIDTH

GOALS = {"mastery": "to classify students best", "edges": "to test the edges best"}


def by_skill(form: Form) -> pd.DataFrame:
    """The rows of Q that need each skill, and the share of students classified rightly on it."""
    columns = {"items": form.q.sum(), "accuracy": form.accuracy.skills}
    return pd.DataFrame(columns).rename_axis("skill").reset_index()


@dataclass(eq=False)
class Assembly:
    """`power` has an entry for each form, if it was asked for."""

    forms: list[Form]
    goal: str
    assumptions: str
    warnings: list[str]
    power: list[PowerView] = field(default_factory=list)

    def headline(self) -> str:
        return (
            f"{counted(len(self.forms), 'form')} of {counted(len(self.forms[0]), 'item')}, chosen "
            f"{GOALS[self.goal]}. Accuracy is that of students simulated {self.assumptions}. Real "
            "students fit a model less well, so expect somewhat less."
        )

    def _numbered(self) -> list[tuple[int, Form, PowerView | None]]:
        return [
            (f + 1, form, self.power[f] if self.power else None)
            for f, form in enumerate(self.forms)
        ]

    def accuracy(self) -> pd.DataFrame:
        """By form and skill."""
        tables = {number: by_skill(form).set_index("skill") for number, form, _ in self._numbered()}
        return pd.concat(tables, names=["form"]).reset_index()

    def summary(self) -> str:
        """For the terminal."""
        blocks = [fill(self.headline(), WIDTH)]
        for number, form, power in self._numbered():
            lines = [
                f"Form {number}: {form.verdict}. All skills are classified rightly for "
                f"{form.accuracy.pattern:.0%} of students.",
                *([] if form.verdict == "identifiable" else [form.report.reason]),
                f"Items: {', '.join(map(str, form))}",
            ]
            text = [*(fill(line, WIDTH) for line in lines), table_text(by_skill(form), False)]
            blocks += ["\n".join(text), *([power.text()] if power else [])]
        return "\n\n".join(blocks)

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        forms = [
            {
                "items": list(form),
                "verdict": form.verdict,
                "reason": form.report.reason,
                "pattern_accuracy": form.accuracy.pattern,
                "skills": by_skill(form),
                "edge_power": power and power.records(),
            }
            for _, form, power in self._numbered()
        ]
        return {"goal": self.goal, "forms": forms, "warnings": self.warnings}

    def page(self, source: str) -> str:
        """The HTML report."""
        forms = [
            {
                "number": number,
                "form": form,
                "skills": table(
                    by_skill(form), skill="Skill", items="Items", accuracy="Classified rightly"
                ),
                "q_picture": max(form.q.shape) <= MOST_DRAWN and picture(plot.q_matrix, form.q),
                "power": power,
            }
            for number, form, power in self._numbered()
        ]
        return render("assemble.html", source=source, assembly=self, forms=forms)

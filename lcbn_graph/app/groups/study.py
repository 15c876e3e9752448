"""The analyses of groups that go with a fit's results, as they may be passed on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from lcbn_graph.data.labels import counted, label_text
from lcbn_graph.errors import InputError
from lcbn_graph.estimation.workers import Progress
from lcbn_graph.groups.bias import NOT_COMPARED, dif
from lcbn_graph.groups.covariates import covariate_effects
from lcbn_graph.groups.rates import FEW_STUDENTS, OK, GroupComparison, compare_groups
from lcbn_graph.groups.students import FEWEST_STUDENTS
from lcbn_graph.plot.canvas import percent

RATES, TESTS, EFFECTS, DIF = FILES = (
    "group_rates.csv",
    "group_tests.csv",
    "covariate_effects.csv",
    "dif.csv",
)
ALPHA = 0.05
MOST_NAMED = 6
"""Skills, effects or items in one sentence."""


class StudentColumns(NamedTuple):
    """What is known of the students, as the Python functions take it."""

    groups: Any = None
    covariates: Any = None
    clusters: Any = None


def student_columns(groups: Any, covariates: Any, clusters: Any) -> StudentColumns | None:
    """The three together, or None if there is nothing to analyse."""
    if groups is not None or covariates is not None:
        return StudentColumns(groups, covariates, clusters)
    if clusters is not None:
        raise InputError("clusters serve groups and covariates. Add one of them.")
    return None


def _joined(parts: list[str]) -> str:
    more = f" and {len(parts) - MOST_NAMED} more" if parts[MOST_NAMED:] else ""
    return ", ".join(parts[:MOST_NAMED]) + more


def _large_enough(table: pd.DataFrame) -> pd.DataFrame:
    """Even the name of a tiny group or category may point to a student, so its rows go whole."""
    kept = table[table["status"] != FEW_STUDENTS]
    return kept.set_axis(kept.index.remove_unused_levels())


@dataclass(frozen=True, eq=False)
class GroupStudy:
    """Each part is None if it was not asked for or failed. None holds a tiny group's figures."""

    comparison: GroupComparison | None
    effects: pd.DataFrame | None
    items: pd.DataFrame | None
    withheld: bool
    """Whether the rows of a tiny group or category were taken out."""
    clustered: bool

    @classmethod
    def run(
        cls, attempt: Callable[..., Any], columns: StudentColumns, progress: Progress
    ) -> GroupStudy:
        """`attempt` is that of an `Analysis`, so a part that fails loses nothing else."""
        groups, covariates, clusters = columns
        comparison = effects = items = None
        if groups is not None:
            progress("Comparing groups", 0, None)
            job = partial(compare_groups, groups=groups, clusters=clusters)
            comparison = attempt("The comparison of groups", job)
            progress("Looking for biased items", 0, None)
            items = attempt("The search for biased items", partial(dif, **job.keywords))
        if covariates is not None:
            progress("Estimating effects", 0, None)
            regress = partial(covariate_effects, covariates=covariates, clusters=clusters)
            effects = attempt("The table of covariates' effects", regress)
        tables = [t for t in (comparison and comparison.rates, effects) if t is not None]
        return cls(
            comparison and replace(comparison, rates=_large_enough(comparison.rates)),
            None if effects is None else _large_enough(effects),
            items,
            any((table["status"] == FEW_STUDENTS).any() for table in tables),
            clusters is not None,
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """By the name of its file."""
        found = {EFFECTS: self.effects, DIF: self.items}
        if self.comparison is not None:
            found = {RATES: self.comparison.rates, TESTS: self.comparison.tests, **found}
        return {name: table for name, table in found.items() if table is not None}

    def to_dict(self) -> dict[str, Any]:
        """For JSON."""
        return {name.removesuffix(".csv"): t.reset_index() for name, t in self.tables().items()}

    def on_mastery(self) -> Iterator[str]:
        """In words, where the groups differ."""
        if self.comparison is None:
            return
        rates, tests = self.comparison.rates, self.comparison.tests
        differing, tested = [], rates[rates["status"] == OK].reset_index()
        for skill in tests.index[tests["p_adjusted"] < ALPHA]:
            rows = tested[[label == skill for label in tested["skill"]]].sort_values("rate")
            ends = rows.iloc[[0, -1]].itertuples()
            low, high = (f"{percent(row.rate)} in {label_text(row.group)}" for row in ends)
            differing.append(f"{label_text(skill)} (from {low} to {high})")
        if differing:
            yield f"The groups differ in their mastery of {_joined(differing)}."
        else:
            yield "The groups are not shown to differ in any skill. That does not make them alike."

    def on_effects(self) -> Iterator[str]:
        """In words, what goes with mastery."""
        if self.effects is None:
            return
        effects = self.effects.reset_index()
        clear = effects[(effects["p_adjusted"] < ALPHA) & (effects["status"] == OK)]
        for term, rows in clear.groupby("covariate", sort=False):
            sides = {"more": rows["estimate"] > 0, "less": rows["estimate"] < 0}
            outcomes = [
                f"{word} mastery of {_joined(list(map(label_text, rows['skill'][side])))}"
                for word, side in sides.items()
                if side.any()
            ]
            reference = rows["reference"].iloc[0]
            subject = f"{term}, rather than {reference}," if reference else f"a higher {term}"
            yield (
                f"Among students who have the prerequisites, {subject} goes with "
                f"{'; and with '.join(outcomes)}."
            )
        if clear.empty:
            yield "No covariate is shown to go with a skill, among those with its prerequisites."
        else:
            yield "An effect is not a cause: whatever goes with a covariate may lie behind it."

    def on_items(self) -> Iterator[str]:
        """In words, which items may be biased."""
        if self.items is None:
            return
        flagged = self.items[self.items["flagged"]].sort_values("p_value")
        n_tested = int((self.items["status"] != NOT_COMPARED).sum())
        if flagged.empty:
            yield f"Of the {counted(n_tested, 'item')} compared, none is shown to be biased."
            return
        named = [
            f"{label_text(row.Index)} ({_direction(row)} for {label_text(row.group)} than for "
            f"{label_text(row.reference)})"
            for row in flagged.itertuples()
        ]
        yield (
            f"Students with the same skills answer {len(flagged)} of {counted(n_tested, 'item')} "
            f"differently by group: {_joined(named)}. Read each for content that favours a group. "
            "The mastery rates and effects take these items as fair, so fit again without any "
            "that is not."
        )

    def on_students(self) -> Iterator[str]:
        """In words, who is not in the figures."""
        left_out = {
            "no group": self.comparison.n_left_out if self.comparison else 0,
            "a covariate missing": 0 if self.effects is None else self.effects.attrs["n_left_out"],
        }
        for reason, n in left_out.items():
            if n:
                cluster = " or no cluster" if self.clustered else ""
                yield f"Left out, with {reason}{cluster}: {counted(n, 'student')}."
        if self.withheld:
            yield (
                f"The figures of any group with under {FEWEST_STUDENTS} students are withheld, "
                "since they could reveal a student."
            )
        if not self.clustered:
            yield "The errors take the students as independent, not as clustered in schools."

    def sentences(self) -> list[str]:
        """All of it in words."""
        return [*self.on_mastery(), *self.on_effects(), *self.on_items(), *self.on_students()]


def _direction(row: Any) -> str:
    if row.size == "negligible":
        crossing = row.effect_without * row.effect_with < 0
        return "partly easier and partly harder" if crossing else "only slightly different"
    return "easier" if row.effect > 0 else "harder"

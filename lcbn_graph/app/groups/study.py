"""The analyses of groups that go with a fit's results, as they may be passed on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from lcbn_graph.app.disclosure import failure, on_withheld_groups
from lcbn_graph.app.groups import withholding
from lcbn_graph.data.background import cleaned
from lcbn_graph.data.labels import Label, counted, label_text, listing
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.groups.bias import NOT_COMPARED, dif
from lcbn_graph.groups.covariates import covariate_effects
from lcbn_graph.groups.rates import FEW_STUDENTS, OK, GroupComparison, compare_groups
from lcbn_graph.groups.students import by_student
from lcbn_graph.plot.canvas import percent
from lcbn_graph.thresholds import LEVEL

RATES, TESTS, EFFECTS, DIF = FILES = (
    "group_rates.csv",
    "group_tests.csv",
    "covariate_effects.csv",
    "dif.csv",
)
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


@dataclass(eq=False)
class GroupStudy:
    """Each part is None if it was not asked for or failed. None holds a small cell's figures."""

    clustered: bool
    comparison: GroupComparison | None = None
    differing: list[Label] = field(default_factory=list)
    """The skills in which the groups differ, the withheld groups included."""
    effects: pd.DataFrame | None = None
    items: pd.DataFrame | None = None
    any_small: bool = False
    """Whether the rows of a small group or category were taken out."""
    second: list[Label] = field(default_factory=list)
    """The groups that are withheld against subtraction."""
    retracing: list[str] = field(default_factory=list)
    """The covariates that are."""
    failures: list[Finding] = field(default_factory=list)

    @classmethod
    def run(cls, fit: Fit, columns: StudentColumns, progress: Progress) -> GroupStudy:
        """A part that fails loses nothing else."""
        study = cls(columns.clusters is not None)
        if columns.groups is not None:
            progress("Comparing groups", 0, None)
            study._attempt("The comparison of groups", study._add_rates, fit, columns)
            progress("Looking for biased items", 0, None)
            study._attempt("The search for biased items", study._add_items, fit, columns)
        if columns.covariates is not None:
            progress("Estimating effects", 0, None)
            study._attempt("The table of covariates' effects", study._add_effects, fit, columns)
        return study

    def _attempt(self, what: str, job: Callable[..., None], *args: Any) -> None:
        try:
            job(*args)
        except Exception as error:
            self.failures.append(finding := failure(what, error))
            finding.warn(2)

    def _add_rates(self, fit: Fit, columns: StudentColumns) -> None:
        found = compare_groups(fit, columns.groups, clusters=columns.clusters)
        groups = withholding.analysed_groups(fit, columns.groups, columns.clusters)
        self.comparison, self.any_small, self.second = withholding.shown_rates(fit, found, groups)
        self.differing = list(found.tests.index[found.tests["p_adjusted"] < LEVEL])

    def _add_items(self, fit: Fit, columns: StudentColumns) -> None:
        """These are gaps between large cells, and no total goes with them."""
        self.items = dif(fit, columns.groups, clusters=columns.clusters)

    def _add_effects(self, fit: Fit, columns: StudentColumns) -> None:
        found = covariate_effects(fit, columns.covariates, clusters=columns.clusters)
        table = by_student(columns.covariates, workings_of(fit).answers.students, "covariates")
        self.failures += [
            doubt for _, column in table.items() for doubt in cleaned(column, True)[1]
        ]
        if self.comparison is not None:
            groups = withholding.analysed_groups(fit, columns.groups, columns.clusters)
            self.retracing = withholding.retracing(fit, columns.covariates, groups)
        self.effects = withholding.shown_effects(found, self.retracing)
        self.any_small |= bool((found["status"] == FEW_STUDENTS).any())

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
        rates = self.comparison.rates
        tests = self.comparison.tests
        differing = []
        tested = rates[rates["status"] == OK].reset_index()
        for skill in self.differing:
            if pd.isna(tests["p_value"][skill]):  # The range of the groups shown would mislead.
                differing.append(label_text(skill))
                continue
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
        if self.effects is None or self.effects.empty:
            return
        effects = self.effects.reset_index()
        clear = effects[(effects["p_adjusted"] < LEVEL) & (effects["status"] == OK)]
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
        yield from on_withheld_groups(self.any_small, self.second)
        if self.retracing:
            yield (
                f"The effects of {listing(self.retracing)} are withheld: with the groups' rates "
                "they could reveal a few students."
            )
        if self.tables() and not self.clustered:
            yield "The errors take the students as independent, not as clustered in schools."

    def sentences(self) -> list[str]:
        """All of it in words."""
        found = [*self.on_mastery(), *self.on_effects(), *self.on_items(), *self.on_students()]
        return [*(finding.text for finding in self.failures), *found]


def _direction(row: Any) -> str:
    if row.size == "negligible":
        crossing = row.effect_without * row.effect_with < 0
        return "partly easier and partly harder" if crossing else "only slightly different"
    return "easier" if row.effect > 0 else "harder"

"""A growth fit with what is worked out after it, and all that in words."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from lcbn_graph.app.disclosure import failure, item_parameters, shown_items, thin_items
from lcbn_graph.app.growth import withholding
from lcbn_graph.data.labels import Label, in_quotes, listing
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import Finding, spared
from lcbn_graph.fitting.undetermined import DOUBTS
from lcbn_graph.growth.groups import GrowthComparison, group_sizes, undetermined
from lcbn_graph.growth.invariance import InvarianceTest
from lcbn_graph.growth.model import figures_of
from lcbn_graph.growth.occasions import occasion_text
from lcbn_graph.growth.result import GrowthFit, followed_of, items_repeat, reseeded, uncertainty_of
from lcbn_graph.io.exports import rules_entry
from lcbn_graph.thresholds import LEVEL

UNRELIABLE = {"confounded_items", "unmeasured_skills", "unmeasured_occasions", *DOUBTS}
"""Findings whose skills get no verdict on their growth."""


@dataclass(eq=False)
class GrowthAnalysis:
    """A part that was not asked for, or that failed, is None."""

    whole: GrowthFit
    """Of all rows. It serves single students' results, and nothing that is passed on."""
    fit: GrowthFit
    """The same, or without the occasions of too few students."""
    small_cells: list[Finding]
    """Warnings of small cells."""
    intervals: pd.DataFrame | None = None
    invariance: InvarianceTest | None = None
    groups: withholding.ShownGroups | None = None
    failure: Finding | None = None
    """Why the groups could not be compared."""
    further: list[Finding] = field(default_factory=list)

    @classmethod
    def of(cls, whole: GrowthFit, seed: int, n_jobs: int, progress: Progress) -> "GrowthAnalysis":
        """Start from a fit. `seed` serves all that is worked out from here on."""
        whole = reseeded(whole, seed)
        fit, found = withholding.without_thin_occasions(whole, n_jobs, progress)
        found += withholding.transition_findings(fit)
        found += thin_items(withholding.item_students(fit))
        for finding in found:
            finding.warn(2)
        return cls(whole, fit, found)

    def run(self, progress: Progress) -> None:
        """Add the intervals and the test of the items."""
        self.intervals = spared(
            "The table of intervals", partial(self.fit.intervals, progress=progress)
        )
        if self.intervals is not None:
            self.further += undetermined(uncertainty_of(self.fit))
        if items_repeat(self.fit):
            progress("Testing the items over time", 0, None)
            test = spared("The test of the items over time", self.fit.invariance_test)
            self.invariance = test and withholding.shown_invariance(self.fit, test)

    def compare(self, groups: Any, reference: Label, progress: Progress) -> None:
        """Add the comparison of groups. Only a column that is not one of groups is an error."""
        schedule = followed_of(self.whole).schedule
        values = schedule.groups(groups)
        group_sizes(values, reference)
        values = values.iloc[schedule.students.get_indexer(followed_of(self.fit).schedule.students)]
        try:
            self.groups = withholding.shown_groups(self.fit, values.to_numpy(), reference, progress)
        except Exception as error:
            self.failure = failure("The comparison of groups", error)
            self.failure.warn(2)

    @property
    def comparison(self) -> GrowthComparison | None:
        return self.groups.comparison if self.groups else None

    @property
    def findings(self) -> list[Finding]:
        results: list[Any] = list(filter(None, (self.fit, self.invariance, self.comparison)))
        found = [finding for result in results for finding in result.findings]
        return [*filter(None, [self.failure]), *self.small_cells, *found, *self.further]

    @property
    def doubtful_skills(self) -> list[Label]:
        named = {k for f in self.fit.findings if f.code in UNRELIABLE for k in f.subjects}
        return [skill for skill in self.fit.model.q.columns if skill in named]

    def figures(self) -> pd.DataFrame:
        """The intervals, or without them the estimates alone."""
        found = figures_of(self.fit.model).to_frame() if self.intervals is None else self.intervals
        return withholding.shown_figures(self.fit, found)

    def item_table(self) -> pd.DataFrame:
        """By item: its skills and parameters."""
        table = item_parameters(self.fit.model.first)
        if (rules := self.fit.rules) is not None:
            table = pd.concat([table, rules.drop(columns="rule")], axis=1).rename_axis("item")
        return shown_items(table, withholding.item_students(self.fit))

    def attendance_in_words(self) -> str:
        """How many students each occasion has."""
        students = withholding.attendance(self.whole)
        counts = (f"{n:,} on {in_quotes(occasion_text(when))}" for when, n in students.items())
        return f"Students on each occasion: {', '.join(counts)}."

    def growth_in_words(self) -> list[str]:
        """Which skills rose and fell from the first occasion to the last."""
        if len(self.fit.occasions) == 1:
            enough = "" if self.fit is self.whole else " with enough students"
            return [f"There is only one occasion{enough}."]
        if self.intervals is None:
            return ["No intervals were worked out, so a change cannot be told from chance."]
        gains = self.intervals.xs("gain").tail(self.fit.model.q.shape[1]).droplevel(0)
        doubtful = gains.index.isin(self.doubtful_skills) | gains["se"].isna()
        rose = ~doubtful & (gains["low"] > 0)
        fell = ~doubtful & (gains["high"] < 0)
        kinds = {
            "Mastery rose for": rose,
            "Mastery fell for": fell,
            "No change is shown for": ~(rose | fell | doubtful),
            "This data cannot tell the growth of": doubtful,
        }
        lines = [
            f"{text} {listing(gains.index[at], 12)}." for text, at in kinds.items() if at.any()
        ]
        if (rose | fell).any() and self.invariance and self.invariance.p_value < LEVEL:
            lines.append("Part of the change may lie in the items.")
        return lines

    def groups_in_words(self) -> list[str]:
        """Which skills the groups learn differently."""
        if self.groups is None:
            return [self.failure.text] if self.failure else []
        _, differing, untested, _ = self.groups
        if len(differing):
            lines = [f"The groups differ in how often they learn {listing(differing, 12)}."]
            lines.append("That is an effect of the group only if students were assigned at random.")
        else:
            lines = ["No difference in learning is shown between the groups."]
            if len(self.groups.comparison.differences):
                lines.append("The intervals say how large a difference could have been missed.")
        if len(untested):
            lines.append(f"No test is possible for {listing(untested)}.")
        return lines + self.groups.remarks

    def items_in_words(self) -> list[str]:
        """Whether the items work alike over time."""
        if (test := self.invariance) is None:
            return ["Whether the items work alike over time was not tested."]
        verdict = (
            "The items do not work alike"
            if test.p_value < LEVEL
            else "The items work alike, as far as this data shows,"
        )
        p = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
        return [
            f"{verdict} on all occasions.",
            f"Chi-square {test.statistic:,.1f} on {test.df} degrees of freedom, {p}.",
        ]

    def to_dict(self) -> dict[str, Any]:
        """Everything, for JSON."""
        fit = self.fit
        test = self.invariance
        groups = self.comparison
        names = (
            "occasions",
            "n_students",
            "log_likelihood",
            "n_parameters",
            "aic",
            "bic",
            "converged",
        )
        return {
            **{name: getattr(fit, name) for name in names},
            "attendance": withholding.attendance(self.whole).rename("students").reset_index(),
            "ability": fit.model.ability,
            "edges": list(fit.hierarchy.edges),
            **rules_entry(fit.hierarchy),
            "growth": self.figures().reset_index(),
            "invariance": test and {k: getattr(test, k) for k in ("statistic", "df", "p_value")},
            "group_differences": groups and groups.differences.reset_index(),
            "group_tests": groups and groups.tests.reset_index(),
            "findings": [finding.to_dict() for finding in self.findings],
        }

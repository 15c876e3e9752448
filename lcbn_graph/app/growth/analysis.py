"""A growth fit with what is worked out after it, and all that in words."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from lcbn_graph.app.salvage import spared
from lcbn_graph.data.labels import Label, listing
from lcbn_graph.errors import Finding
from lcbn_graph.estimation.workers import Progress
from lcbn_graph.growth.groups import GrowthComparison, undetermined
from lcbn_graph.growth.invariance import SIGNIFICANCE, InvarianceTest, repeats_items
from lcbn_graph.growth.result import GrowthFit

UNRELIABLE = {"confounded_items", "unmeasured_skills", "unmeasured_occasions"}
"""Findings whose skills get no verdict on their growth."""


@dataclass(eq=False)
class GrowthAnalysis:
    """A part that was not asked for, or that failed, is None."""

    fit: GrowthFit
    intervals: pd.DataFrame | None = None
    invariance: InvarianceTest | None = None
    comparison: GrowthComparison | None = None
    further: list[Finding] = field(default_factory=list)

    def run(self, progress: Progress) -> None:
        """Add the intervals and the test of the items."""
        self.intervals = spared(
            "The table of intervals", partial(self.fit.intervals, progress=progress)
        )
        if self.intervals is not None:
            self.further += undetermined(self.fit._uncertainty[0])
        if repeats_items(self.fit._fitter.panel):
            progress("Testing the items over time", 0, None)
            self.invariance = spared("The test of the items over time", self.fit.invariance_test)

    def compare(self, groups: Any, reference: Label, progress: Progress) -> None:
        """Add the comparison of groups."""
        job = partial(self.fit.compare_groups, groups, reference, progress=progress)
        self.comparison = spared("The comparison of groups", job)

    @property
    def findings(self) -> list[Finding]:
        results: list[Any] = list(filter(None, (self.fit, self.invariance, self.comparison)))
        return [*(finding for result in results for finding in result.findings), *self.further]

    @property
    def doubtful_skills(self) -> list[Label]:
        named = {k for f in self.fit.findings if f.code in UNRELIABLE for k in f.subjects}
        return [skill for skill in self.fit.model.q.columns if skill in named]

    def figures(self) -> pd.DataFrame:
        """The intervals, or without them the estimates alone."""
        return self.fit.model._figures().to_frame() if self.intervals is None else self.intervals

    def item_table(self) -> pd.DataFrame:
        """By item: its skills and parameters."""
        model, q = self.fit.model.first, self.fit.model.q
        skills = [tuple(q.columns[row]) for row in q.to_numpy(dtype=bool)]
        columns = {"measurement": model.measurement, "guess": model.guess, "slip": model.slip}
        return pd.DataFrame({"skills": skills} | columns).rename_axis("item")

    def growth_in_words(self) -> list[str]:
        """Which skills rose and fell from the first occasion to the last."""
        if len(self.fit.occasions) == 1:
            return ["There is only one occasion."]
        if self.intervals is None:
            return ["No intervals were worked out, so a change cannot be told from chance."]
        gains = self.intervals.xs("gain").tail(self.fit.model.q.shape[1]).droplevel(0)
        doubtful = gains.index.isin(self.doubtful_skills) | gains["se"].isna()
        rose, fell = ~doubtful & (gains["low"] > 0), ~doubtful & (gains["high"] < 0)
        kinds = {
            "Mastery rose for": rose,
            "Mastery fell for": fell,
            "No change is shown for": ~(rose | fell | doubtful),
            "This data cannot tell the growth of": doubtful,
        }
        lines = [
            f"{text} {listing(gains.index[at], 12)}." for text, at in kinds.items() if at.any()
        ]
        if (rose | fell).any() and self.invariance and self.invariance.p_value < SIGNIFICANCE:
            lines.append("Part of the change may lie in the items.")
        return lines

    def groups_in_words(self) -> list[str]:
        """Which skills the groups learn differently."""
        if self.comparison is None:
            return []
        tests = self.comparison.tests["p_adjusted"]
        differing, untested = (tests.index[at] for at in (tests < SIGNIFICANCE, tests.isna()))
        if len(differing):
            lines = [f"The groups differ in how often they learn {listing(differing, 12)}."]
            lines.append("That is an effect of the group only if students were assigned at random.")
        else:
            lines = ["No difference in learning is shown between the groups."]
            lines.append("The intervals say how large a difference could have been missed.")
        return lines + ([f"No test is possible for {listing(untested)}."] if len(untested) else [])

    def items_in_words(self) -> list[str]:
        """Whether the items work alike over time."""
        if (test := self.invariance) is None:
            return ["Whether the items work alike over time was not tested."]
        verdict = (
            "The items do not work alike"
            if test.p_value < SIGNIFICANCE
            else "The items work alike, as far as this data shows,"
        )
        p = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
        return [
            f"{verdict} on all occasions.",
            f"Chi-square {test.statistic:,.1f} on {test.df} degrees of freedom, {p}.",
        ]

    def to_dict(self) -> dict[str, Any]:
        """Everything, for JSON."""
        fit, test, groups = self.fit, self.invariance, self.comparison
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
            "ability": fit.model.ability,
            "edges": list(fit.hierarchy.edges),
            "growth": self.figures().reset_index(),
            "invariance": test and {k: getattr(test, k) for k in ("statistic", "df", "p_value")},
            "group_differences": groups and groups.differences.reset_index(),
            "group_tests": groups and groups.tests.reset_index(),
            "findings": [finding.to_dict() for finding in self.findings],
        }

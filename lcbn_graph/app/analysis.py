"""A fit with its diagnostics and warnings. `sentences` puts them into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

import identifiability
from identifiability.conditions.theorems import LOCAL, NOT_IDENTIFIABLE
from lcbn_graph.app.checks import Checks
from lcbn_graph.app.disclosure import item_parameters, shown_items, thin_items
from lcbn_graph.app.groups.study import GroupStudy, StudentColumns
from lcbn_graph.data.labels import arrows, label_ranks
from lcbn_graph.diagnostics.accuracy import (
    Accuracy,
    accuracy_of_fit,
    better_rivals,
    classification_accuracy,
)
from lcbn_graph.diagnostics.comparison import compare_on_a_part, compare_structures
from lcbn_graph.diagnostics.goodness import FitStatistics, fit_statistics, item_fit
from lcbn_graph.diagnostics.uncertainty import standard_errors
from lcbn_graph.diagnostics.validation import cross_validate
from lcbn_graph.discovery.q_validation import QSuggestions, suggest_q
from lcbn_graph.edges.evidence import edge_evidence
from lcbn_graph.edges.review import EdgeSuggestions, suggest_edges
from lcbn_graph.edges.settling import students_to_settle
from lcbn_graph.edges.violations import HierarchyTest, hierarchy_test
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import Finding, HierarchyWarning, LCBNWarning
from lcbn_graph.fitting import undetermined
from lcbn_graph.fitting.baseline_findings import merely_correlated
from lcbn_graph.fitting.baselines import SATURATED, TWO_PL
from lcbn_graph.fitting.fit_warnings import item_students
from lcbn_graph.fitting.result import Fit, remarks_on, workings_of
from lcbn_graph.io.exports import rules_entry
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded, worded_findings
from lcbn_graph.model.lcbn import LCBN, skill_table
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scoring import mastery_of

Result = TypeVar("Result")
MOST_PROPORTIONS = 256
"""More patterns than this get no rows in the table of standard errors."""


class Rival(NamedTuple):
    """A model that clearly fits better, and the fit's accuracy if that model is true."""

    name: str
    params: Parameters
    """With items and skills in the order of their labels."""
    lead: float
    accuracy: Accuracy


def _rivals(fit: Fit) -> list[Rival]:
    found = better_rivals(fit).items()
    return [
        Rival(name, params, lead, accuracy_of_fit(fit, params)) for name, (params, lead) in found
    ]


@dataclass(eq=False)
class Analysis:
    """The parts after `fit` are None where they were not asked for or are out of reach."""

    fit: Fit
    design: identifiability.Report | None = None
    structures: pd.DataFrame | None = None
    statistics: FitStatistics | None = None
    accuracy: Accuracy | None = None
    rivals: list[Rival] = field(default_factory=list)
    item_fit: pd.DataFrame | None = None
    errors: pd.DataFrame | None = None
    evidence: pd.DataFrame | None = None
    evidence_asked_for: bool = False
    students_needed: pd.DataFrame | None = None
    """To settle the first inconclusive edges."""
    test: HierarchyTest | None = None
    suggestions: QSuggestions | None = None
    validation: pd.DataFrame | None = None
    """The result of `lg.cross_validate`."""
    edge_suggestions: EdgeSuggestions | None = None
    groups: GroupStudy | None = None
    notes: list[Finding] = field(default_factory=list)
    """How the analysis went: what was left out, and what was said of the input."""

    def note(self, code: str, text: str) -> None:
        """Add a note, whose text must hold nothing about a single student."""
        self.notes.append(Finding(code, worded(text, workings_of(self.fit).params.measurement)))

    def attempt(self, what: str, job: Callable[[Fit], Result]) -> Result | None:
        """Run one diagnostic. If it is past a limit or fails, say so and keep the rest."""
        try:
            return job(self.fit)
        except Exception as error:
            self.notes.append(finding := Finding.left_out(what, error))
            if finding.category:
                finding.warn(2)
        return None

    def run(self, checks: Checks, seed: int, n_jobs: int, progress: Progress) -> None:
        """Add the diagnostics that were asked for, and the usual ones."""
        slow: dict[str, Any] = {"seed": seed, "n_jobs": n_jobs, "progress": progress}
        if checks.cross_validate:
            validate = partial(cross_validate, folds=checks.folds, **slow)
            self.validation = self.attempt("Cross-validation", validate)
        if checks.suggest_edges:
            review = partial(suggest_edges, n_jobs=n_jobs, progress=progress)
            self.edge_suggestions = self.attempt("The review of the edges", review)
        if checks.edge_evidence:
            self.evidence_asked_for = True
            full = partial(
                edge_evidence, n_boot=checks.n_boot, n_resamples=checks.n_resamples, **slow
            )
            self.evidence = self.attempt("Edge evidence by bootstrap", full)
        if self.evidence is None:
            self.add_quick_evidence(n_jobs, progress)
            if checks.edge_evidence and self.evidence is not None:
                self.note("quick_evidence", "Its quick form is given instead.")
        if checks.power and self.evidence is not None:
            power = partial(students_to_settle, evidence=self.open_evidence(), **slow)
            self.students_needed = self.attempt("The power of inconclusive edges", power)
        if checks.hierarchy_test and not self.fit.hierarchy.edges:
            self.note("no_edges", "The hierarchy has no edges, so there is nothing to test.")
        elif checks.hierarchy_test:
            test = partial(hierarchy_test, n_boot=checks.n_boot, **slow)
            self.test = self.attempt("The test of the hierarchy", test)
        if method := checks.standard_errors:
            few = parameters_of(self.fit.model).structure.has_few_patterns(MOST_PROPORTIONS)
            errors = partial(
                standard_errors,
                method=method,
                n_boot=checks.n_boot,
                proportions=few,
                effects=True,
                **slow,
            )
            self.errors = self.attempt("The table of standard errors", errors)
        if checks.suggest_q:
            self.suggestions = self.attempt(
                "The review of Q", partial(suggest_q, progress=progress)
            )
        self.add_usual(progress)

    def add_quick_evidence(self, n_jobs: int, progress: Progress) -> None:
        """Test the edges without simulation, if they are prerequisites."""
        if parameters_of(self.fit.model).structure.hierarchical:
            quick = partial(
                edge_evidence, n_boot=0, n_resamples=0, n_jobs=n_jobs, progress=progress
            )
            self.evidence = self.attempt("Edge evidence", quick)

    def add_groups(self, columns: StudentColumns | None, progress: Progress) -> None:
        """Add the analyses of groups and covariates, if there are any."""
        self.groups = GroupStudy.run(self.fit, columns, progress) if columns else None

    def add_usual(self, progress: Progress) -> None:
        """Add the diagnostics that are quick enough for every run."""
        progress("Checking the design", 0, None)
        self.design = self.attempt("The check of the design", identifiability.check)
        if self.design and self.design.verdict == LOCAL and not self.design.theorems:
            self.note("design_local", f"The design is {LOCAL}. {self.design.reason}")
        progress("Measuring fit", 0, None)
        self.structures = self.attempt("The comparison of structures", self._compare)
        self.statistics = self.attempt("M2", fit_statistics)
        self.accuracy = self.attempt("Classification accuracy", classification_accuracy)
        self.rivals = self.attempt("The accuracy under other models", _rivals) or []
        self.item_fit = self.attempt("Item fit", item_fit)

    def _compare(self, fit: Fit) -> pd.DataFrame:
        if not workings_of(fit).baselines.is_costly:
            return compare_structures(fit)
        table, n_students = compare_on_a_part(fit)
        self.note(
            "compared_on_a_part",
            f"To save time, the models are compared on {n_students:,} of the students, drawn at "
            "random. In Python, compare_structures uses all.",
        )
        return table

    def _compared_with(self, baseline: str) -> bool:
        return self.structures is not None and baseline in self.structures.index[1:]

    def behind_two_pl(self) -> bool:
        """Whether the 2PL was fitted, and clearly beats the fit."""
        return (
            self._compared_with(TWO_PL)
            and workings_of(self.fit).baselines.screened_lead(TWO_PL) > 0
        )

    def _item_students(self) -> pd.Series:
        return pd.Series(item_students(workings_of(self.fit).answers), self.fit.model.q.index)

    def _from_diagnostics(self) -> Iterator[Finding]:
        """Warnings beyond the fit's own."""
        warned = any(finding.severity == "serious" for finding in self.fit.findings)
        baselines = workings_of(self.fit).baselines
        if not warned and self._compared_with(SATURATED) and baselines.beats_leaks(SATURATED):
            yield merely_correlated(baselines, SATURATED)
        bad = None if self.evidence is None else self.evidence.query("status == 'contradicted'")
        if bad is not None and len(bad):
            edges = tuple(zip(bad["prerequisite"], bad["dependent"], strict=True))
            yield Finding(
                "contradicted_edges",
                f"The data contradicts {arrows(edges, 8)}: without the earlier skill, equally "
                f"able students master the later one at least {bad['leak_low'].min():.0%} "
                "as often.",
                HierarchyWarning,
                edges,
            )
        if self.test and self.test.rejected:
            yield Finding(
                "hierarchy_rejected",
                f"The hierarchy is rejected as perfectly strict (p = {self.test.p_value:.2g}): "
                f"about {self.test.exceptions:.1%} of students have patterns that it forbids.",
                HierarchyWarning,
            )
        yield from thin_items(self._item_students())
        codes = undetermined.NOT_IDENTIFIABLE, undetermined.OPEN_PARAMETERS
        said = any(finding.code in codes for finding in self.fit.findings)
        if self.design and self.design.verdict == NOT_IDENTIFIABLE and not said:
            yield Finding(
                undetermined.NOT_IDENTIFIABLE,
                "The design is not identifiable, so another model would fit the data equally. "
                f"{self.design.reason} lcbn check shows what to add.",
                LCBNWarning,
                tuple(self.design.undetermined_skills),
            )

    def _further_warnings(self) -> list[Finding]:
        return worded_findings(self._from_diagnostics(), workings_of(self.fit).params.measurement)

    def warnings(self) -> list[Finding]:
        """All warnings about the fit, the serious ones first."""
        found = [finding for finding in self.fit.findings if finding.category]
        found = [*(self.groups.failures if self.groups else ()), *found]
        return sorted([*found, *self._further_warnings()], key=lambda f: f.severity != "serious")

    def announce(self) -> None:
        """Raise the warnings that the fit itself has not."""
        for finding in self._further_warnings():
            finding.warn(2)

    def skills_noted(self, code: str) -> list[Any]:
        """The subjects of the fit's notes of one kind."""
        return [k for note in remarks_on(self.fit) if note.code == code for k in note.subjects]

    def edge_changes(self) -> pd.DataFrame | None:
        """The suggested changes to the graph, if there are any."""
        found = self.edge_suggestions
        return None if found is None or found.changes.empty else found.changes

    def open_evidence(self) -> pd.DataFrame | None:
        """The evidence, less the edges on which there is other advice: to learn the dependent's
        routes, to merge it with its prerequisite, or to change the edge."""
        if self.evidence is None:
            return None
        ends = ["prerequisite", "dependent"]
        skills = self.skills_noted("routes") + self.skills_noted("redundant_skills")
        advised = self.evidence["dependent"].isin(skills)
        if (changes := self.edge_changes()) is not None:
            advised |= self.evidence.set_index(ends).index.isin(changes.set_index(ends).index)
        return self.evidence[~advised]

    def item_table(self) -> pd.DataFrame:
        """By item: its skills, parameters and fit, and the evidence for a rule that was chosen."""
        evidence = None if self.fit.rules is None else self.fit.rules.drop(columns="rule")
        table = pd.concat(
            [item_parameters(self.fit.model), self.item_fit, evidence], axis=1
        ).rename_axis("item")
        return shown_items(table, self._item_students())

    @cached_property
    def reversals(self) -> pd.DataFrame:
        """A row for each student and skill that a rival puts on the other side of one half.

        The index holds the students' rows and the skills' columns, as positions.
        """
        answers = workings_of(self.fit).answers
        mastery = self.fit.mastery()
        own = mastery.to_numpy()
        items, skills = (label_ranks(axis) for axis in self.fit.model.q.axes)
        tables = []
        for rival in self.rivals:
            other = mastery_of(LCBN(rival.params.take(items, skills)), answers).to_numpy()
            at = np.nonzero(((own > 0.5) != (other > 0.5)) & (answers.weights > 0)[:, None])
            columns = {"skill": mastery.columns[at[1]], "mastery": own[at]}
            columns |= {"rival": rival.name, "rival_mastery": other[at]}
            tables.append(pd.DataFrame(columns, pd.MultiIndex.from_arrays(at)))
        return pd.concat(tables).sort_index(kind="stable")

    def to_dict(self) -> dict[str, Any]:
        """Everything, for JSON."""
        fit = self.fit
        figures = "n_students", "log_likelihood", "n_parameters", "aic", "bic", "ebic", "converged"
        skills = skill_table(fit.model)
        warnings = self.warnings()
        notes = remarks_on(fit) + self.notes
        return {
            **{name: getattr(fit, name) for name in (*figures, "method", "exact", "engine")},
            "structure": fit.model.structure,
            "ability": fit.model.ability,
            "hierarchy": parameters_of(fit.model).structure.dag.pairs(),
            **rules_entry(fit.hierarchy),
            "t": skills.get("t"),
            "leak": None if (leak := fit.model.leak) is None else leak.reset_index(),
            "mastery_rates": skills["mastery rate"],
            "warnings": [finding.in_full() for finding in warnings],
            "notes": [finding.in_full() for finding in notes if not finding.category],
            "findings": [finding.to_dict() for finding in warnings + notes],
            "identifiability": self.design and self.design.to_dict(),
            "structures": None if self.structures is None else self.structures.reset_index(),
            "fit_statistics": self.statistics and asdict(self.statistics),
            "classification_accuracy": self.accuracy and vars(self.accuracy),
            "accuracy_under_rivals": {
                rival.name: vars(rival.accuracy) | {"bic_lead": rival.lead} for rival in self.rivals
            },
            "rules": None if fit.rules is None else fit.rules.reset_index(),
            "standard_errors": self.errors,
            "edge_evidence": self.evidence,
            "hierarchy_test": self.test and asdict(self.test),
            "q_suggestions": self.suggestions and self.suggestions.changes,
            "cross_validation": None
            if self.validation is None
            else self.validation.rename_axis("predictor").reset_index(),
            "edge_suggestions": self.edge_suggestions and self.edge_suggestions.changes,
            **(self.groups.to_dict() if self.groups else {}),
        }

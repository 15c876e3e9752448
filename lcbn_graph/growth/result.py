"""What `fit_growth` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from html import escape

import networkx as nx
import pandas as pd

from lcbn_graph.data.arguments import StudentValues, check_level
from lcbn_graph.data.labels import Bools, Label, counted
from lcbn_graph.em.workers import Progress, silent
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.result import Fit, Fitted
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.summary import MOST_ROWS, hierarchy_lines, paragraph, rows_left_out, sizes
from lcbn_graph.fitting.undetermined import undetermined_skills
from lcbn_graph.growth import groups as by_group
from lcbn_graph.growth.estimation import GrowthFitter
from lcbn_graph.growth.invariance import InvarianceTest, invariance_test, repeats_items
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.panel import Followed
from lcbn_graph.growth.scoring import Using
from lcbn_graph.growth.uncertainty import Uncertainty
from lcbn_graph.model.core import parameters_of
from lcbn_graph.rank.windows import Seen

TITLES = {
    "rate": "Share of students who master each skill",
    "learned": "Learned since the occasion before, among those ready to learn it",
    "lost": "Lost since the occasion before, among those who kept nothing that needs it",
}


def _announce(findings: Iterable[Finding]) -> None:
    for finding in findings:
        finding.warn(3)


@dataclass(frozen=True, eq=False, repr=False)
class GrowthFit(Fitted):
    """A fitted growth model, with the students behind it and the reasons to doubt it.

    Attributes
    ----------
    model
        The `GrowthModel`, which holds nothing about single students and scores new ones.
    log_likelihood, converged, n_iter
        Where EM ended.
    findings
        The warnings and notes, each with its code, severity and subjects.
    """

    model: GrowthModel
    log_likelihood: float
    converged: bool
    n_iter: int
    findings: tuple[Finding, ...]
    _followed: Followed
    _fitter: GrowthFitter
    _settings: Settings
    _apart: Fit
    """The fit of the rows as if each were another student."""
    _uncertainty: list[Uncertainty] = field(default_factory=list)
    """Empty until intervals are first asked for."""

    @property
    def hierarchy(self) -> nx.DiGraph:
        """The graph, learned or given."""
        return self.model.hierarchy

    @property
    def rules(self) -> pd.DataFrame | None:
        """As `Fit.rules`. They are chosen from the rows of all occasions, taken apart."""
        return self._apart.rules

    @property
    def occasions(self) -> tuple[Label, ...]:
        """Their labels, from first to last."""
        return self.model.occasions

    @property
    def n_students(self) -> int:
        """Students with an answer and a weight above 0, each counted once."""
        return int((self._followed.weights > 0).sum())

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.model.n_parameters

    @property
    def rates(self) -> pd.DataFrame:
        """Occasions by skills: the share of students who master the skill."""
        return self.model.rates

    @property
    def learned(self) -> pd.DataFrame:
        """Later occasions by skills: see `GrowthModel.learned`."""
        return self.model.learned

    @property
    def lost(self) -> pd.DataFrame:
        """Later occasions by skills: see `GrowthModel.lost`."""
        return self.model.lost

    def mastery(self, using: Using = "all", missed: bool = True) -> pd.DataFrame:
        """Each student's probability of mastering each skill on each occasion.

        Parameters
        ----------
        using, missed
            As in `GrowthModel.mastery`: which answers count, and whether missed occasions get rows.

        Returns
        -------
        pandas.DataFrame
            (student, occasion) by skills.

        Raises
        ------
        InputError
            If `using` is unknown.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.mastery().shape
        (4000, 1)
        """
        return self.model.mastery(self._followed, using, missed)

    def classify(self, using: Using = "all", missed: bool = True) -> pd.DataFrame:
        """Each student's most likely pattern on each occasion.

        Parameters
        ----------
        using, missed
            As in `GrowthModel.mastery`: which answers count, and whether missed occasions get rows.

        Returns
        -------
        pandas.DataFrame
            (student, occasion) by skills, as 0 and 1.

        Raises
        ------
        InputError
            If `using` is unknown.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.classify().shape
        (4000, 1)
        """
        return self.model.classify(self._followed, using, missed)

    def predict(self, using: Using = "all", missed: bool = True) -> pd.DataFrame:
        """The probability of a right answer on a new attempt, or of passing a step that is tried.

        Parameters
        ----------
        using, missed
            As in `GrowthModel.mastery`: which answers count, and whether missed occasions get rows.

        Returns
        -------
        pandas.DataFrame
            (student, occasion) by items.

        Raises
        ------
        InputError
            If `using` is unknown.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.predict().shape
        (4000, 4)
        """
        return self.model.predict(self._followed, using, missed)

    def forecast(self) -> pd.DataFrame:
        """Mastery on the occasion after the latest one on which anybody answered.

        Past the model's last occasion, its last transition is repeated.

        Returns
        -------
        pandas.DataFrame
            Students by skills.

        Raises
        ------
        InputError
            If the model has only one occasion.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.forecast().mean().round(1).tolist()
        [0.8]
        """
        return self.model.forecast(self._followed)

    def abilities(self) -> pd.DataFrame:
        """Each student's general ability, from all occasions.

        Returns
        -------
        pandas.DataFrame
            By student, the posterior ``mean`` and ``sd``. The population has 0 and 1.

        Raises
        ------
        InputError
            If the model has no ability.

        Examples
        --------
        >>> first = lg.LCBN.build(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy, ability="skills")
        >>> list(growth.abilities())
        ['mean', 'sd']
        """
        return self.model.abilities(self._followed)

    def intervals(self, level: float = 0.95, *, progress: Progress | None = None) -> pd.DataFrame:
        """Each skill's figures with their errors, given the graph. The student is the unit.

        Parameters
        ----------
        level
            The share of samples whose interval should cover the truth.
        progress
            As in `lg.fit`.

        Returns
        -------
        DataFrame
            By (quantity, occasion, skill): ``estimate``, ``se``, ``low`` and ``high``. The
            quantities are "rate", "gain" (in rate, since the first occasion), "learned" and
            "lost". A figure that the data does not determine has NaN for the last three.

        Raises
        ------
        LimitError
            Past 2,000 parameters.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.intervals().loc["learned", 2, "add"].round(1).to_dict()
        {'estimate': 0.4, 'se': 0.0, 'low': 0.4, 'high': 0.4}
        """
        check_level(level)
        errors = uncertainty_of(self, progress or silent)
        _announce(by_group.undetermined(errors))
        (places,) = by_group.figure_places(self.model, errors, 1)
        return by_group.interval_table(self.model, errors, level, places)

    def compare_groups(
        self,
        groups: StudentValues,
        reference: Label = None,
        level: float = 0.95,
        *,
        progress: Progress | None = None,
    ) -> by_group.GrowthComparison:
        """Compare what groups learn, such as the arms of a randomised lesson.

        Each group gets its own first shares, learning and loss, and all have the same items. This
        fit, and so each student's mastery, is not changed.

        Parameters
        ----------
        groups
            Each student's group, by student or by row. Students with NaN are left out.
        reference
            The group that the others are set against; by default the first in sorted order.
        level, progress
            As in `intervals`.

        Returns
        -------
        GrowthComparison
            Its ``differences`` hold the difference in learning for each skill.

        Raises
        ------
        InputError
            If a student changes group, or a group is tiny or absent from an occasion.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.compare_groups(["old", "new"] * 1000).tests["df"].to_dict()
        {'add': 1}
        """
        check_level(level)
        data = (self.model, self._followed, self._fitter)
        settings = self._settings
        found = by_group.compare_groups(
            *data,
            groups,
            reference,
            level,
            settings.prior != "none",
            _undetermined(self),
            settings.seed,
            progress or silent,
        )
        _announce(found.findings)
        return found

    def invariance_test(self) -> InvarianceTest:
        """Test whether the items work alike on all occasions, as the model assumes.

        Returns
        -------
        InvarianceTest
            The likelihood ratio against items that are free on each occasion, and those items.

        Raises
        ------
        InputError
            If no item was answered on two occasions.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.invariance_test().df
        8
        """
        found = invariance_test(self.model, self._fitter)
        _announce(found.findings)
        return found

    def summary(self) -> str:
        """Describe the fit in plain text, warnings first.

        Returns
        -------
        str
            The graph, the rates, learning and loss. Its warnings may name students.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 4)
        >>> responses = lg.GrowthModel.build(first, 2, learn=0.4).simulate(2000).responses
        >>> growth = lg.fit_growth(responses, first.q, first.hierarchy)
        >>> growth.summary().split(", ")[0]
        '2 occasions'
        """
        return growth_summary(
            self, {title: self.model._figure(name) for name, title in TITLES.items()}
        )

    def __repr__(self) -> str:
        return (
            f"<GrowthFit of {self.model!r}: log-likelihood {self.log_likelihood:.2f}, "
            f"{len(self.warnings)} warnings>"
        )

    def _repr_html_(self) -> str:
        """Notebooks are passed on, so this shows no finding's private part."""
        public = replace(self, findings=tuple(replace(f, private="") for f in self.findings))
        return f"<pre>{escape(public.summary())}</pre>"


def as_growth_model(source: object) -> GrowthModel:
    """Take a growth model, or a fit for its model."""
    model = source.model if isinstance(source, GrowthFit) else source
    if not isinstance(model, GrowthModel):
        raise InputError(f"Expected a growth model or fit, not {type(source).__name__}.")
    return model


def growth_summary(fit: GrowthFit, tables: dict[str, pd.DataFrame]) -> str:
    """With these tables of occasions by skills, by title."""
    dag = parameters_of(fit.model.first).structure.dag
    edges = hierarchy_lines(fit.model.first)
    origin = "learned from all occasions" if fit._settings.method else "given"
    blocks = [
        *(paragraph(finding) for finding in fit.findings if finding.category),
        growth_sizes(fit),
        "\n".join([f"Hierarchy ({origin}):", *edges[:MOST_ROWS]]) + rows_left_out(len(edges)),
        *(
            f"{title}:\n"
            + table.T.iloc[dag.order[:MOST_ROWS]].to_string(float_format="{:.3f}".format)
            + rows_left_out(len(dag))
            for title, table in tables.items()
            if len(table)
        ),
        f"Log-likelihood {fit.log_likelihood:,.2f} with {fit.n_parameters} parameters, "
        f"{'converged' if fit.converged else 'NOT converged'}\n"
        f"AIC {fit.aic:,.1f}   BIC {fit.bic:,.1f}",
        *(paragraph(finding) for finding in fit.findings if not finding.category),
    ]
    return "\n\n".join(blocks)


def growth_sizes(fit: GrowthFit) -> str:
    occasions = counted(len(fit.occasions), "occasion")
    return f"{occasions}, {sizes(fit.model.first, fit.n_students)}"


def followed_of(fit: GrowthFit) -> Followed:
    """The fit's students, with their answers and occasions."""
    return fit._followed


def reseeded(fit: GrowthFit, seed: int) -> GrowthFit:
    """The same fit, with another seed for all that is worked out from it."""
    if seed == fit._settings.seed:
        return fit
    return replace(fit, _settings=replace(fit._settings, seed=seed), _uncertainty=[])


def uncertainty_of(fit: GrowthFit, progress: Progress = silent) -> Uncertainty:
    """The errors of its figures, worked out once."""
    if not fit._uncertainty:
        params = fit.model._parameters
        errors = Uncertainty.of(fit._fitter, params, fit._settings.seed, progress)
        fit._uncertainty.append(errors.without(_undetermined(fit)))
    return fit._uncertainty[0]


def _undetermined(fit: GrowthFit) -> Bools:
    return undetermined_skills(fit.findings, fit.model._parameters.measurement.attributes)


def items_repeat(fit: GrowthFit) -> bool:
    """Whether some item was answered on two occasions."""
    return repeats_items(fit._fitter.panel)


def seen_in(growth: GrowthFit) -> Seen:
    """The items that its students saw together, in the order of their labels."""
    return growth._fitter.panel.seen(growth._fitter.item_steps)

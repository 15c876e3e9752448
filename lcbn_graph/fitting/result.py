"""What `fit` returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from math import log
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.arguments import States, check_level
from lcbn_graph.data.labels import label_order, listing
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sandwich import Sandwich
from lcbn_graph.errors import Finding, InputError, LCBNWarning, PrecisionWarning
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.intervals import query_limits, sandwich_of
from lcbn_graph.fitting.problem import Problem
from lcbn_graph.fitting.rules import RuleChoice
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.summary import model_blocks, paragraph, remarks
from lcbn_graph.fitting.undetermined import Undetermined
from lcbn_graph.graph.levels import most_likely_levels
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.limits import MAX_LEARNED_SKILLS
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.event_words import worded_findings
from lcbn_graph.model.lcbn import LCBN, hierarchy_with_rates
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.queries import Student
from lcbn_graph.model.query_methods import student_of
from lcbn_graph.model.scoring import mastery_of
from lcbn_graph.search.score import GraphScore
from lcbn_graph.search.two_step import ebic

NOTEBOOK_VIEWS: list[Callable[["Fit"], str]] = []
"""HTML that higher layers, which can draw, add to a fit's display."""


@dataclass(frozen=True, eq=False)
class Workings:
    """What lies behind a fit, for the analyses that go on from it."""

    problem: Problem
    fitter: EMFitter
    """The data, with items and skills in the order of their labels."""
    params: Parameters
    """The estimates in that order."""
    baselines: Baselines
    score: GraphScore | None
    """What any search for the hierarchy sought to raise."""
    better_rules: RuleChoice | None
    """Other rules for the items, if they clearly fit better."""
    undetermined: Undetermined

    @cached_property
    def sandwich(self) -> Sandwich:
        """The covariance of `params.values`."""
        return sandwich_of(self.fitter, self.params, self.answers)

    @property
    def answers(self) -> Answers:
        return self.problem.answers

    @property
    def settings(self) -> Settings:
        return self.problem.settings


class Fitted(ABC):
    """What all fits share: their findings, and the criteria."""

    log_likelihood: float
    findings: tuple[Finding, ...]

    @property
    @abstractmethod
    def n_students(self) -> int: ...

    @property
    @abstractmethod
    def n_parameters(self) -> int: ...

    @cached_property
    def warnings(self) -> tuple[LCBNWarning, ...]:
        """The reasons to doubt the fit. They may name students."""
        return tuple(finding.to_warning() for finding in self.findings if finding.category)

    @property
    def notes(self) -> tuple[str, ...]:
        """What else a reader of the result should know."""
        return tuple(finding.in_full() for finding in self.findings if not finding.category)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.log_likelihood + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with students and not rows as the sample."""
        return -2 * self.log_likelihood + log(self.n_students) * self.n_parameters


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """A fitted model, with the data behind it and the reasons to doubt it.

    Get one from `lg.fit`. It holds the students' answers, so pass on its `model` instead.

    Attributes
    ----------
    model
        The estimates, for scoring and queries.
    log_likelihood
        The marginal log-likelihood, without any prior.
    converged, n_iter
        Whether the final EM converged, and its number of E-steps.
    findings
        The warnings and notes, each with its code, severity and subjects.
    path
        The penalized fit at each λ: the ``patterns`` kept, as a mapping from sets of skills to
        proportions, their ``edges``, and ``selected`` at the lowest ``ebic``. The two-step method
        adds ``refit_selected`` where its second step found the best graph, and that graph as
        ``refit_edges``. None for a given graph, and after a search by messages alone.
    alternatives
        The other hierarchies that the search scored almost as well, with their ``rules`` under
        ``structure="routes"``. None without a search.
    exact
        False if belief propagation replaced exact inference, in the log-likelihood too.
    engine
        What fitted it: "table", "junction tree" or "belief propagation".
    rules
        Under ``measurement="auto"``, by item: its ``rule``, the ``runner_up``, and its leads in
        BIC, ``lead_over_dina`` and ``lead_over_runner_up``. They take the students' skills as this
        fit has them, and so favour its rules. Where there was nothing to choose they are missing.
    """

    model: LCBN
    log_likelihood: float
    converged: bool
    n_iter: int
    findings: tuple[Finding, ...]
    path: pd.DataFrame | None
    alternatives: pd.DataFrame | None
    _workings: Workings
    exact: bool = True
    engine: str = "table"
    _refit: Callable[["Fit", dict[str, Any]], "Fit"] | None = None
    """Set by `announce`, since the code that makes fits lies above this class."""
    rules: pd.DataFrame | None = None

    @cached_property
    def _hierarchy(self) -> nx.DiGraph:
        return hierarchy_with_rates(self.model)

    @property
    def hierarchy(self) -> nx.DiGraph:
        """A copy of the graph, learned or given. Its nodes carry ``mastery_rate`` and any ``t``."""
        return self._hierarchy.copy()

    @property
    def method(self) -> str | None:
        """How the hierarchy was learned, or None if it was given."""
        return self._workings.settings.method

    @property
    def n_students(self) -> int:
        """Students with an answer and a weight above 0."""
        return self._workings.answers.n_students

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.model.n_parameters

    @property
    def ebic(self) -> float:
        """The extended BIC, as Lee and Gu (2024) define it."""
        return ebic_of(parameters_of(self.model), self.log_likelihood, self.n_students)

    @cached_property
    def _mastery(self) -> pd.DataFrame:
        return mastery_of(self.model, self._workings.answers)

    def mastery(self) -> pd.DataFrame:
        """Give the fitted students' posterior probabilities of mastery.

        Returns
        -------
        DataFrame
            Students by skills. For other students, use `LCBN.mastery`.

        Examples
        --------
        >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
        >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
        >>> fit = lg.fit(truth.simulate(500).responses, q)
        >>> fit.mastery().shape
        (500, 2)
        """
        return self._mastery.copy()

    def levels(self) -> pd.DataFrame:
        """Give the fitted students' most likely level of each skill.

        Returns
        -------
        DataFrame
            Students by skills: the level, 0 for none.

        Examples
        --------
        >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
        >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
        >>> fit = lg.fit(truth.simulate(500).responses, q)
        >>> fit.levels().max().to_dict()
        {'add': 1, 'multiply': 1}
        """
        return most_likely_levels(self.mastery())

    def query(
        self, known: States | None = None, responses: States | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Give one student's probabilities of mastery, with intervals for the parameters' error.

        The intervals take the graph and the items' rules as known.

        Parameters
        ----------
        known, responses
            The evidence, as in `LCBN.query`. Without any, these are the mastery rates.
        level
            The intervals' confidence level.

        Returns
        -------
        DataFrame
            By skill: ``estimate``, ``low`` and ``high``. If the data do not determine an estimate,
            its ends are NaN, with a `PrecisionWarning`.

        Raises
        ------
        InputError
            If a label is unknown, or the model rules out the evidence; a `LimitError` if there are
            over 4,000 parameters.

        Examples
        --------
        >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
        >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
        >>> fit = lg.fit(truth.simulate(500).responses, q)
        >>> fit.query(known={"add": 1}).loc["multiply"].round(1).to_dict()
        {'estimate': 0.5, 'low': 0.4, 'high': 0.6}
        """
        check_level(level)
        workings = self._workings
        student = student_of(self.model, known, responses)
        items = label_order(student.params.measurement.items)
        skills = student.dag.by_label
        params = student.params.in_label_order()
        ordered = Student(params, student.known[:, skills], student.codes[:, items])
        ends = np.array(query_limits(workings.fitter, workings.sandwich, ordered, level))
        low, high = ends[:, student.dag.ranks]
        open_ = self.model.q.columns.isin(workings.undetermined.skills) & (low != high)
        low[open_] = np.nan
        high[open_] = np.nan
        table = pd.DataFrame(
            {"estimate": student.mastery(), "low": low, "high": high}, self.model.q.columns
        )
        if loose := tuple(table.index[table["low"].isna()]):
            text = f"The data does not determine the mastery of {listing(loose)}. Do not use it."
            Finding("no_standard_error", text, PrecisionWarning, loose).warn(2)
        return table

    def refit(self, **changes: Any) -> "Fit":
        """Fit again with the same data, graph, ability, rules and options, but for the changes.

        Parameters
        ----------
        **changes
            Arguments of `fit`, other than `partial_credit` and `points`. ``hierarchy=None``, or an
            option of learning such as `method` or `penalty`, learns the graph again.
            A new `q` must have the same items.

        Returns
        -------
        Fit
            With the constraints, levels, steps, weights and counts of this one.

        Raises
        ------
        InputError
            If a change cannot combine with what is kept, as a graph that lacks a required edge.

        Examples
        --------
        >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
        >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
        >>> fit = lg.fit(truth.simulate(500).responses, q)
        >>> fit.refit(structure="leaky").model.leak.index.tolist()
        [('add', 'multiply')]
        """
        assert self._refit
        return self._refit(self, changes)

    def summary(self) -> str:
        """Describe the fit in plain text.

        Returns
        -------
        str
            The warnings, which may name students; then the graph, the skills and the figures.

        Examples
        --------
        >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
        >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
        >>> fit = lg.fit(truth.simulate(500).responses, q)
        >>> "add -> multiply" in fit.summary()
        True
        """
        return summary_of(self, self.findings)

    def __repr__(self) -> str:
        return (
            f"<Fit of {self.model!r}: log-likelihood {self.log_likelihood:.2f}, "
            f"{len(self.warnings)} warnings>"
        )

    def _repr_html_(self) -> str:
        """Notebooks are passed on, so this shows no finding's private part."""
        public = replace(self, findings=tuple(replace(f, private="") for f in self.findings))
        texts = [escape(finding.text) for finding in self.findings if finding.category]
        warnings = [f"<p><strong>Warning.</strong> {text}</p>" for text in texts]
        figures = f"<pre>{escape(summary_of(public, ()))}</pre>"
        return "".join([*warnings, *(view(self) for view in NOTEBOOK_VIEWS), figures])


def ebic_of(params: Parameters, log_likelihood: float, n_students: int) -> float:
    """The extended BIC of any model with skills."""
    n_skills = len(params.structure.dag)
    n_structure = params.structure.n_parameters + n_skills * bool(params.ability)
    return ebic(
        log_likelihood, n_structure, params.n_parameters - n_structure, n_skills, n_students
    )


def check_fit(fit: object, prerequisites_for: str = "", follows_rules: bool = False) -> Fit:
    """Refuse anything but a fit; and one without prerequisites, if they are needed."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs the result of lg.fit, which holds the data, not {type(fit).__name__}."
        )
    if prerequisites_for and not parameters_of(fit.model).structure.hierarchical:
        raise InputError(
            f"{prerequisites_for} has no meaning for the {fit.model.structure} structure, whose "
            "edges are not strict prerequisites. Fit the conjunctive or unstructured one."
        )
    if prerequisites_for and not follows_rules:
        refuse_rules(parameters_of(fit.model).structure.dag.ruled, prerequisites_for)
    return fit


def as_model(model: object) -> LCBN:
    """Take a model, or a fit for its model."""
    model = model.model if isinstance(model, Fit) else model
    if not isinstance(model, LCBN):
        raise InputError(f"Expected a model or a fit, not {type(model).__name__}.")
    return model


def is_discovered(fit: Fit) -> bool:
    """Whether Q was found in these same answers, by this fit or one that it derives from."""
    return any(finding.code == "discovered_skills" for finding in fit.findings)


def remarks_on(fit: Fit) -> list[Finding]:
    """What a reader should know beyond the warnings."""
    notes = [finding for finding in fit.findings if not finding.category]
    measurement = parameters_of(fit.model).measurement
    return [*notes, *worded_findings(remarks(fit.model, fit.alternatives), measurement)]


def summary_of(fit: Fit, findings: Iterable[Finding]) -> str:
    ending = "converged" if fit.converged else "NOT converged"
    # The EBIC charges for choosing among all patterns, which a larger search never lists.
    ebic = f"   EBIC {fit.ebic:,.1f}" if len(fit.hierarchy) <= MAX_LEARNED_SKILLS else ""
    blocks = [
        *(paragraph(finding) for finding in findings if finding.category),
        *model_blocks(fit.model, fit.n_students, fit.method),
        f"Log-likelihood {'' if fit.exact else 'about '}{fit.log_likelihood:,.2f} "
        f"with {fit.n_parameters} parameters, "
        f"{ending}\nAIC {fit.aic:,.1f}   BIC {fit.bic:,.1f}{ebic}",
        *map(paragraph, remarks_on(fit)),
    ]
    return "\n\n".join(blocks)


def workings_of(fit: Fit) -> Workings:
    """The other packages' way to them, since an attribute would be public."""
    return fit._workings

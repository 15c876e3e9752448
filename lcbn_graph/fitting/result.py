"""What `fit` returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from math import log
from typing import Any

import networkx as nx
import pandas as pd

from lcbn_graph.data.answers import Answers
from lcbn_graph.errors import Finding, InputError, LCBNWarning
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.summary import model_blocks, paragraph, remarks
from lcbn_graph.graph.levels import most_likely_levels
from lcbn_graph.learning.score import GraphScore
from lcbn_graph.learning.two_step.path import ebic
from lcbn_graph.limits import MAX_LEARNED_SKILLS
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters

NOTEBOOK_VIEWS: list[Callable[["Fit"], str]] = []
"""HTML that higher layers, which can draw, add to a fit's display."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, with the data behind it and the reasons to doubt it."""

    model: LCBN
    log_likelihood: float
    converged: bool
    n_iter: int
    findings: tuple[Finding, ...]
    """The warnings and notes, each with its code, severity and subjects."""
    path: pd.DataFrame | None
    """For a learned hierarchy, the penalized fit at each λ."""
    alternatives: pd.DataFrame | None
    """After a search, the other hierarchies that scored almost as well."""
    _answers: Answers
    _settings: Settings
    _fitter: EMFitter
    """The data, with items and skills in the order of their labels."""
    _sorted_parameters: Parameters
    """The estimates in that order."""
    _baselines: Baselines
    exact: bool = True
    """False if belief propagation stood in for exact inference, as the log-likelihood's did too."""
    engine: str = "table"
    """What fitted it: "table", "junction tree" or "belief propagation"."""
    _score: GraphScore | None = None
    """What any search for its hierarchy sought to raise."""
    _refit: Callable[["Fit", dict[str, Any]], "Fit"] | None = None
    """Set by `announce`, since the code that makes fits lies above this class."""

    @cached_property
    def warnings(self) -> tuple[LCBNWarning, ...]:
        """The reasons to doubt the fit. They may name students."""
        return tuple(finding.to_warning() for finding in self.findings if finding.category)

    @property
    def notes(self) -> tuple[str, ...]:
        """What else a reader of the result should know."""
        return tuple(finding.in_full() for finding in self.findings if not finding.category)

    @property
    def hierarchy(self) -> nx.DiGraph:
        """The graph, learned or given."""
        return self.model.hierarchy

    @property
    def method(self) -> str | None:
        """How the hierarchy was learned, or None if it was given."""
        return self._settings.method

    @property
    def _discovered(self) -> bool:
        """Whether Q was found in these same answers, by this fit or one that it derives from."""
        return any(finding.code == "discovered_skills" for finding in self.findings)

    @property
    def n_students(self) -> int:
        """Students with an answer and a weight above 0."""
        return self._answers.n_students

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self.model.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.log_likelihood + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return -2 * self.log_likelihood + log(self.n_students) * self.n_parameters

    @property
    def ebic(self) -> float:
        """The paper's extended BIC."""
        structure = self.model._parameters.structure
        n_structure = structure.n_parameters + len(structure.dag) * (self.model.ability != "none")
        sizes = n_structure, self.n_parameters - n_structure, len(structure.dag)
        return ebic(self.log_likelihood, *sizes, self.n_students)

    def mastery(self) -> pd.DataFrame:
        """The fitted students by attributes: the posterior probability of mastery."""
        return self.model._mastery(self._answers)

    def levels(self) -> pd.DataFrame:
        """The fitted students by skills: the most likely level, 0 for none."""
        return most_likely_levels(self.mastery())

    def refit(self, **changes: Any) -> "Fit":
        """Fit again with the same data, graph, ability and options, but for the changes.

        Parameters
        ----------
        **changes
            Arguments of `fit`, other than `partial_credit` and `points`. ``hierarchy=None``, or a
            `method`, learns the graph again. A new `q` must have the same items.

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
        >>> lg.compare_fits([fit, fit.refit(measurement="gdina")])  # doctest: +SKIP
        """
        assert self._refit
        return self._refit(self, changes)

    def summary(self) -> str:
        """Describe the fit in plain text, warnings first."""
        return self._summary(self.findings)

    def _remarks(self) -> list[Finding]:
        """What a reader should know beyond the warnings."""
        notes = [finding for finding in self.findings if not finding.category]
        return [*notes, *remarks(self.model, self.alternatives)]

    def _summary(self, findings: Iterable[Finding]) -> str:
        ending = "converged" if self.converged else "NOT converged"
        # The EBIC charges for choosing among all patterns, which a larger search never lists.
        ebic = f"   EBIC {self.ebic:,.1f}" if len(self.hierarchy) <= MAX_LEARNED_SKILLS else ""
        blocks = [
            *(paragraph(finding) for finding in findings if finding.category),
            *model_blocks(self.model, self.n_students, self.method),
            f"Log-likelihood {'' if self.exact else 'about '}{self.log_likelihood:,.2f} "
            f"with {self.n_parameters} parameters, "
            f"{ending}\nAIC {self.aic:,.1f}   BIC {self.bic:,.1f}{ebic}",
            *map(paragraph, self._remarks()),
        ]
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        return (
            f"<Fit of {self.model!r}: log-likelihood {self.log_likelihood:.2f}, "
            f"{len(self.warnings)} warnings>"
        )

    def _repr_html_(self) -> str:
        """Notebooks are passed on, so this shows no finding's private part."""
        public = replace(self, findings=tuple(replace(f, private="") for f in self.findings))
        warnings = [f"<p><b>Warning.</b> {escape(f.text)}</p>" for f in self.findings if f.category]
        figures = f"<pre>{escape(public._summary(()))}</pre>"
        return "".join([*warnings, *(view(self) for view in NOTEBOOK_VIEWS), figures])


def check_fit(fit: object, prerequisites_for: str = "") -> Fit:
    """Refuse anything but a fit; and one without prerequisites, if they are needed."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs the result of lg.fit, which holds the data, not {type(fit).__name__}."
        )
    if prerequisites_for and not fit.model._parameters.structure.hierarchical:
        raise InputError(
            f"{prerequisites_for} has no meaning for the {fit.model.structure} structure, whose "
            "edges are not strict prerequisites. Fit the conjunctive or unstructured one."
        )
    return fit


def as_model(model: object) -> LCBN:
    """Take a model, or a fit for its model."""
    model = model.model if isinstance(model, Fit) else model
    if not isinstance(model, LCBN):
        raise InputError(f"Expected a model or a fit, not {type(model).__name__}.")
    return model

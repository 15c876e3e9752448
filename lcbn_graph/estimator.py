"""Structure learning as a scikit-learn estimator."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from lcbn_graph.data.answers import match_responses
from lcbn_graph.data.arguments import (
    AbilityName,
    EngineName,
    FittedRules,
    ItemsName,
    MethodName,
    Numbers,
    PartialCredit,
    PriorName,
    Relations,
    Responses,
    Seed,
    SelectionName,
    StructureName,
    Table,
    reusable,
)
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.em.loop import MAX_ITER
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.fit import fit
from lcbn_graph.fitting.result import Fit
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.scoring import answers_for


class HierarchySearch(TransformerMixin, BaseEstimator):
    """`lcbn_graph.fit` as a scikit-learn estimator, for cross-validation and pipelines.

    Parameters
    ----------
    q
        The Q-matrix: items by skills. None takes each column as an event of its own.
    hierarchy
        None learns it. Given graphs can be compared by a grid search.
    measurement, structure, method, ability, prior, monotone, items
        The model and how it is learned, as in `lcbn_graph.fit`.
    required, forbidden, tiers, start
        What is known of the hierarchy, and where the search starts, as in `lcbn_graph.fit`.
    penalty, lambdas, selection
        A penalty on graphs, and the options of the two-step method, as in `lcbn_graph.fit`.
    partial_credit, points
        As in `lcbn_graph.fit`. State the `points`, since a fold may lack an item's top score.
    engine, n_starts, tol, max_iter, seed, n_jobs
        The computation, as in `lcbn_graph.fit`.

    Attributes
    ----------
    hierarchy_ : networkx.DiGraph
        The graph, as `Fit.hierarchy`.
    model_ : LCBN
        The fitted model.
    fit_ : Fit
        The whole result, which the diagnostics take. It holds the students' answers.
    n_features_in_ : int
        The number of items.
    feature_names_in_ : ndarray
        The columns of the table that was fitted, if they were text. Later arrays without labels
        are read in the order of that table's columns.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> X = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q).simulate(500).responses
    >>> list(lg.HierarchySearch(q).fit(X).hierarchy_.edges)
    [('add', 'multiply')]
    >>> cross_val_score(lg.HierarchySearch(q), X, cv=2).shape
    (2,)
    """

    def __init__(
        self,
        q: Table | None = None,
        *,
        hierarchy: nx.DiGraph | None = None,
        measurement: FittedRules = "dina",
        structure: StructureName = "conjunctive",
        method: MethodName = "search",
        ability: AbilityName | None = None,
        prior: PriorName = "auto",
        monotone: bool = False,
        required: Relations | None = None,
        forbidden: Relations | None = None,
        tiers: Iterable[Iterable[Hashable]] | None = None,
        start: nx.DiGraph | None = None,
        partial_credit: PartialCredit = None,
        points: float | Numbers | None = None,
        engine: EngineName = "auto",
        n_starts: int = 1,
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        lambdas: Iterable[float] | None = None,
        selection: SelectionName = "refit",
        penalty: Callable[[nx.DiGraph], float] | None = None,
        items: ItemsName | LCBN | Fit | None = None,
    ) -> None:
        self.q = q
        self.hierarchy = hierarchy
        self.measurement = measurement
        self.structure = structure
        self.method = method
        self.ability = ability
        self.prior = prior
        self.monotone = monotone
        self.required = required
        self.forbidden = forbidden
        self.tiers = tiers
        self.start = start
        self.partial_credit = partial_credit
        self.points = points
        self.engine = engine
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.seed = seed
        self.n_jobs = n_jobs
        self.lambdas = lambdas
        self.selection = selection
        self.penalty = penalty
        self.items = items

    def __setattr__(self, name: str, value: Any) -> None:
        # Every fit and every clone reads the options again, which an iterator does not allow.
        super().__setattr__(name, reusable(value))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    @property
    def _model(self) -> LCBN:
        check_is_fitted(self)
        return self.model_

    @property
    def _items(self) -> list[Hashable]:
        return list(self._model.points or self._model.q.index)

    def _as_fitted(self, X: Responses) -> Any:
        """Put an array's columns, which are in the order of the fitted table, in that of Q."""
        items = self._items
        if self._places == sorted(self._places):
            return X
        frame, _, has_labels = match_responses(X, items, partial=True)
        return X if has_labels else frame.to_numpy()[:, np.argsort(self._places)]

    def fit(self, X: Table, y: object = None, sample_weight: Numbers | None = None) -> Self:
        """Learn the hierarchy, and fit the model.

        Parameters
        ----------
        X
            Students by items: 0, 1, or NaN for an item that was not presented.
        y
            Not used; a pipeline passes its target to every step.
        sample_weight
            Sampling weights. Their scale does not matter.

        Returns
        -------
        HierarchySearch
            Itself.

        Raises
        ------
        InputError
            If the input cannot be used, or options cannot combine.

        Examples
        --------
        >>> q = [[1, 0], [0, 1]] * 4
        >>> X = lg.LCBN.dina(nx.DiGraph([(0, 1)]), q).simulate(500).responses
        >>> lg.HierarchySearch(q, ability="none").fit(X).model_
        <LCBN conjunctive, dina: 2 skills, 1 edges, 8 items>
        """
        X = labelled(X)
        self.fit_ = fit(X, weights=sample_weight, **self.get_params(deep=False))
        self.model_ = self.fit_.model
        self.hierarchy_ = self.fit_.hierarchy
        self._places = match_responses(X, self._items, partial=True)[1]
        self.n_features_in_ = len(self._places)
        self.__dict__.pop("feature_names_in_", None)
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = np.array([str(name) for name in X.columns], dtype=object)
        return self

    def transform(self, X: Responses) -> pd.DataFrame:
        """Give each student's posterior probability of mastering each skill.

        Parameters
        ----------
        X
            Students by items. The students may be new.

        Returns
        -------
        DataFrame
            Students by skills, as `LCBN.mastery`.

        Examples
        --------
        >>> q = [[1, 0], [0, 1]] * 4
        >>> X = lg.LCBN.dina(nx.DiGraph([(0, 1)]), q).simulate(500).responses
        >>> lg.HierarchySearch(q).fit(X).transform(X).shape
        (500, 2)
        """
        return self._model.mastery(self._as_fitted(X))

    def predict(self, X: Responses) -> pd.DataFrame:
        """Give each student's most likely pattern.

        Parameters
        ----------
        X
            Students by items. The students may be new.

        Returns
        -------
        DataFrame
            Students by skills, 0 or 1, as `LCBN.classify`.

        Examples
        --------
        >>> q = [[1, 0], [0, 1]] * 4
        >>> X = lg.LCBN.dina(nx.DiGraph([(0, 1)]), q).simulate(500).responses
        >>> lg.HierarchySearch(q).fit(X).predict([[1, 0] * 4]).to_numpy().tolist()
        [[1, 0]]
        """
        return self._model.classify(self._as_fitted(X))

    def score(self, X: Responses, y: object = None, sample_weight: Numbers | None = None) -> float:
        """Give the mean log-likelihood of a student's answers. Higher is better.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. Students without an answer do not count.

        Returns
        -------
        float
            The log-likelihood divided by the number of students.

        Raises
        ------
        InputError
            If no student has an answer.

        Examples
        --------
        >>> q = [[1, 0], [0, 1]] * 4
        >>> X = lg.LCBN.dina(nx.DiGraph([(0, 1)]), q).simulate(500).responses
        >>> round(lg.HierarchySearch(q).fit(X[:400]).score(X[400:]))
        -5
        """
        X = self._as_fitted(X)
        if not (n_students := answers_for(self._model, X, sample_weight).n_students):
            raise InputError(
                "No student has both an answer and a weight above 0: nothing to score."
            )
        return self._model.log_likelihood(X, sample_weight) / n_students

    def get_feature_names_out(self, input_features: Iterable[Hashable] | None = None) -> np.ndarray:
        """Name the columns of `transform`.

        Parameters
        ----------
        input_features
            Not used, since Q names the skills.

        Returns
        -------
        ndarray
            The skills' labels.

        Examples
        --------
        >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
        >>> X = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q).simulate(500).responses
        >>> lg.HierarchySearch(q).fit(X).get_feature_names_out().tolist()
        ['add', 'multiply']
        """
        return self._model.q.columns.to_numpy(dtype=object)

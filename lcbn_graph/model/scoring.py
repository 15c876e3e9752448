"""The methods of a model that score a table of students."""

from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers, Codes, check_answers
from lcbn_graph.data.arguments import Numbers, Relations, Responses, Table
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import (
    Bools,
    first_true,
    plain,
)
from lcbn_graph.data.pairs import check_pairs
from lcbn_graph.data.points import scored_for_model
from lcbn_graph.data.sparse import answered_items, as_dense, take_rows
from lcbn_graph.errors import InputError
from lcbn_graph.graph.levels import most_likely_levels
from lcbn_graph.limits import check_predictions
from lcbn_graph.model.core import Core, steps_of
from lcbn_graph.model.inference.junction import JunctionTree
from lcbn_graph.model.parameters import Engine
from lcbn_graph.model.partial_credit import predict_scores
from lcbn_graph.model.queries import Student


class Scoring(Core):
    """Mastery, patterns, predictions and abilities, for many students at once."""

    __slots__ = ()

    def _nothing_known(self, answers: Answers) -> Codes:
        return nothing_known(len(answers.stored), len(self._parameters.structure.dag))

    def log_likelihood(self, responses: Responses, weights: Numbers | None = None) -> float:
        """Give the marginal log-likelihood of some responses.

        Parameters
        ----------
        responses
            Students by items, as in `mastery`.
        weights
            Sampling weights, one per student. They are scaled to average 1.

        Returns
        -------
        float
            The sum over the students.

        Raises
        ------
        InputError
            If an item is unknown, or an answer or a weight is invalid.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> answers = pd.DataFrame({"i1": [1], "i2": [0]}, index=["s1"])
        >>> round(model.log_likelihood(answers), 2)
        -1.26
        """
        answers = answers_for(self, responses, weights)
        engine = self._parameters.engine(answers.stored)
        logs = engine.log_evidence(answers.stored, self._nothing_known(answers))
        return float(answers.weights @ np.where(answers.weights > 0, logs, 0))

    def mastery(self, responses: Responses) -> pd.DataFrame:
        """Give each student's posterior probability of mastering each skill.

        Parameters
        ----------
        responses
            Students by items: 0, 1 or NaN, or points under partial credit. The students may
            be new, and may have answered only some of the items.

        Returns
        -------
        DataFrame
            Students by skills.

        Raises
        ------
        InputError
            If an item is unknown, or the model rules out an answer.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> answers = pd.DataFrame({"i1": [1], "i2": [0]}, index=["s1"])
        >>> model.mastery(answers).round(2).loc["s1"].to_dict()
        {'a': 0.72, 'b': 0.08}
        """
        return mastery_of(self, answers_for(self, responses))

    def levels(self, responses: Responses) -> pd.DataFrame:
        """Give each student's most likely level of each skill.

        Parameters
        ----------
        responses
            Students by items, as in `mastery`.

        Returns
        -------
        DataFrame
            Students by skills: the level, 0 for none. A plain skill has one level.

        Raises
        ------
        InputError
            If an item is unknown, or the model rules out an answer.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> answers = pd.DataFrame({"i1": [1], "i2": [0]}, index=["s1"])
        >>> model.levels(answers).loc["s1"].to_dict()
        {'a': 1, 'b': 0}
        """
        return most_likely_levels(self.mastery(responses))

    def classify(self, responses: Responses) -> pd.DataFrame:
        """Give each student's most likely pattern: the maximum a posteriori classification.

        Parameters
        ----------
        responses
            Students by items, as in `mastery`.

        Returns
        -------
        DataFrame
            Students by skills, as 0 and 1.

        Raises
        ------
        InputError
            If an item is unknown, or the model rules out an answer.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> answers = pd.DataFrame({"i1": [1], "i2": [0]}, index=["s1"])
        >>> model.classify(answers).loc["s1"].to_dict()
        {'a': 1, 'b': 0}
        """
        answers = answers_for(self, responses)
        best = scorer_for(self, answers).best(answers.stored, self._nothing_known(answers))
        return pd.DataFrame(best.astype(np.int64), index=answers.students, columns=self.q.columns)

    def predict(self, responses: Responses, pairs: Relations | Table | None = None) -> pd.DataFrame:
        """Give the probability of a right answer on a new attempt, given all answers.

        An item with steps has a column for each, with the probability of at least that score.

        Parameters
        ----------
        responses
            Students by items, as in `mastery`.
        pairs
            Pairs of a student and an item, as a list or as a table with such columns. Only
            these are worked out. The label of an item with steps asks for its full score.

        Returns
        -------
        DataFrame
            Students by items; or with `pairs`, the columns ``student``, ``item`` and
            ``probability``.

        Raises
        ------
        InputError
            If a student or an item is unknown; a `LimitError` if the table would be too large.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> answers = pd.DataFrame({"i1": [1], "i2": [0]}, index=["s1"])
        >>> model.predict(answers).round(2).loc["s1"].to_dict()
        {'i1': 0.7, 'i2': 0.26}
        """
        answers = answers_for(self, responses)
        items = self._parameters.measurement.q.index
        if self._credit and steps_of(self):
            scorer_for(self, answers)
            return predict_scores(self._parameters, self._credit, answers, pairs)
        if pairs is None:
            check_predictions(len(answers.students), len(items))
            probs = scorer_for(self, answers, True).predictions(answers.stored)
            return pd.DataFrame(probs, index=answers.students, columns=items.copy())
        table, asked, places = check_pairs(pairs, answers.students, items)
        wanted = np.flatnonzero(asked.lengths)
        engine = scorer_for(self, answers, answered_items(asked))
        probs = engine.predict_pairs(take_rows(answers.stored, wanted), asked.rows(wanted))
        return table.assign(probability=probs[places])

    def abilities(self, responses: Responses) -> pd.DataFrame:
        """Estimate each student's general ability, which is standard normal in the population.

        Parameters
        ----------
        responses
            Students by items, as in `mastery`.

        Returns
        -------
        DataFrame
            By student, the posterior ``mean`` (the EAP estimate) and ``sd``.

        Raises
        ------
        InputError
            If the model has no ability, or an item is unknown.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, skill_slopes=1.5)
        >>> model.abilities([[0, 0], [1, 1]])["mean"].round(1).tolist()
        [-0.5, 0.7]
        """
        if not self._parameters.ability:
            raise InputError(
                "This model has no general ability. Fit one with ability='skills' or 'answers'."
            )
        return abilities_of(self, answers_for(self, responses))


def answers_for(model: Scoring, responses: Any, weights: Any = None) -> Answers:
    """Check what a user gives to be scored, and match it to the model's items."""
    responses = scored_for_model(responses, model._credit) if model._credit else responses
    return check_answers(responses, model._parameters.measurement.items, weights, partial=True)


def scorer_for(model: Scoring, answers: Answers, asked: Bools | bool = False) -> Engine:
    """An engine for these answers, once none of them is impossible."""
    engine = model._parameters.engine(answers.stored, asked)
    if not model._parameters.measurement.is_noisy(model._parameters.item_values):
        logs = engine.log_evidence(answers.stored, model._nothing_known(answers))
        if (i := first_true(np.isinf(logs))) is not None:
            codes = as_dense(take_rows(answers.stored, slice(i, i + 1)))
            try:
                Student(model._parameters, None, codes)
            except InputError as error:
                raise InputError(f"Student {plain(answers.students[i])!r}: {error}") from None
    return engine


def mastery_of(model: Scoring, answers: Answers) -> pd.DataFrame:
    values = scorer_for(model, answers).marginals(answers.stored, model._nothing_known(answers))
    return pd.DataFrame(values, index=answers.students, columns=model.q.columns)


def abilities_of(model: Scoring, answers: Answers) -> pd.DataFrame:
    engine = scorer_for(model, answers)
    assert not isinstance(engine, JunctionTree)
    found = engine.abilities(answers.stored)
    return pd.DataFrame(found, index=answers.students, columns=["mean", "sd"])

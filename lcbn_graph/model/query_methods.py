"""The methods of a model that answer questions about one student."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import States
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import (
    Label,
    label_index,
    label_order,
)
from lcbn_graph.data.other_frames import one_row
from lcbn_graph.model.core import Core, steps_of
from lcbn_graph.model.partial_credit import as_outcomes, score_information
from lcbn_graph.model.queries import Student, read_event, read_states
from lcbn_graph.model.teaching import mastery_if_set, with_doubt


class Queries(Core):
    """Conditional probabilities and the choice of an item, by label."""

    __slots__ = ()

    def query(
        self,
        known: States | None = None,
        responses: States | None = None,
        *,
        do: States | None = None,
    ) -> pd.Series:
        """Give one student's probability of mastering each skill, given some evidence.

        Without evidence these are the population's mastery rates.

        Parameters
        ----------
        known
            Skills that the student is known to have or to lack, as a mapping to 1 or 0.
        responses
            A mapping from items to 0 or 1, or under partial credit to points.
        do
            Skills to set, as a mapping to 1 or 0. The result is the same student's mastery had they
            been set, if the edges are causes. The evidence stays that of the student as they are,
            and unlike `known`, this changes no prerequisite.

        Returns
        -------
        Series
            By skill. With `do`, ``attrs["exact"]`` is as in `gains`.

        Raises
        ------
        InputError
            If a label is unknown, the model rules out the evidence, or `do` meets a structure
            without gates.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.query(known={"a": 1}, responses={"i2": 1}).round(2).to_dict()
        {'a': 1.0, 'b': 0.82}
        >>> model.query(known={"a": 0}, do={"a": 1}).to_dict()
        {'a': 1.0, 'b': 0.5}
        """
        student = student_of(self, known, responses)
        states = read_states(one_row(do, "do"), student.dag.labels, "do", "skill")
        if states.max() == MISSING:
            return self._by_skill(student.mastery(), "mastery")
        mastery, doubt = mastery_if_set(student, states)
        return with_doubt(self._by_skill(mastery, "mastery"), doubt)

    def probability(
        self, event: States, known: States | None = None, responses: States | None = None
    ) -> float:
        """Give the probability of a joint event, given some evidence.

        Parameters
        ----------
        event
            A mapping from skills and items to the states that they must all have. A label
            that names both a skill and an item means the skill.
        known, responses
            The evidence, as in `query`.

        Returns
        -------
        float
            The conditional probability.

        Raises
        ------
        InputError
            If a label is unknown, or the model rules out the evidence.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> round(model.probability({"b": 1, "i2": 1}, known={"a": 1}), 2)
        0.45
        """
        event = as_outcomes(event, self._credit, self._parameters.measurement.attributes)
        states, answers = read_event(event, self._parameters)
        return float(student_of(self, known, responses).probs(states, answers)[0])

    def most_likely_pattern(
        self, known: States | None = None, responses: States | None = None
    ) -> pd.Series:
        """Give one student's most likely pattern.

        Parameters
        ----------
        known, responses
            The evidence, as in `query`.

        Returns
        -------
        Series
            By skill, 0 or 1.

        Raises
        ------
        InputError
            If a label is unknown, or the model rules out the evidence.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.most_likely_pattern(responses={"i1": 1, "i2": 0}).to_dict()
        {'a': 1, 'b': 0}
        """
        best = student_of(self, known, responses).best()
        return self._by_skill(best.astype(np.int64), "pattern")

    def ready_to_learn(
        self, known: States | None = None, responses: States | None = None
    ) -> pd.Series:
        """Give the probability that a student has a skill's prerequisites but not the skill.

        That is the outer fringe of knowledge space theory. In a disjunctive or additive network,
        any one parent is enough.

        Parameters
        ----------
        known, responses
            The evidence, as in `query`.

        Returns
        -------
        Series
            By skill.

        Raises
        ------
        InputError
            If a label is unknown, or the model rules out the evidence.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.ready_to_learn(known={"a": 1}).round(2).to_dict()
        {'a': 0.0, 'b': 0.5}
        """
        return self._by_skill(student_of(self, known, responses).readiness(), "ready")

    def information_gain(
        self,
        known: States | None = None,
        responses: States | None = None,
        items: Iterable[Label] | None = None,
    ) -> pd.Series:
        """Give the mutual information of each unanswered item with a student's pattern.

        Parameters
        ----------
        known, responses
            The evidence, as in `query`.
        items
            The items to choose from. By default all.

        Returns
        -------
        Series
            Bits by item, the most first.

        Raises
        ------
        InputError
            If a label is unknown, or the model rules out the evidence.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.information_gain().round(2).to_dict()
        {'i1': 0.4, 'i2': 0.3}
        """
        student = student_of(self, known, responses)
        stepped = steps_of(self) and self._credit
        labels = tuple(stepped.parts) if stepped else self._parameters.measurement.items
        wanted = dict.fromkeys(labels if items is None else items, 1)
        allowed = read_states(wanted, labels, "items", "item")[0] == 1
        if stepped:
            bits = score_information(student, stepped, allowed)
        else:
            bits = student.information(allowed & (student.codes[0] == MISSING))
        gains = {labels[j]: bits[j] for j in label_order(labels).tolist() if j in bits}
        ranked = sorted(gains, key=lambda item: -round(gains[item], 12))
        return pd.Series([gains[j] for j in ranked], label_index(ranked), float, name="bits")

    def next_item(
        self,
        known: States | None = None,
        responses: States | None = None,
        items: Iterable[Label] | None = None,
    ) -> Label:
        """Choose the unanswered item with the highest `information_gain`.

        Parameters
        ----------
        known, responses
            The evidence, as in `query`.
        items
            The items to choose from. By default all.

        Returns
        -------
        label
            The item, or None if none is left.

        Raises
        ------
        InputError
            If a label is unknown, or the model rules out the evidence.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q)
        >>> model.next_item(responses={"i1": 1})
        'i2'
        """
        return next(iter(self.information_gain(known, responses, items).index), None)


def student_of(model: Core, known: Any, responses: Any) -> Student:
    """Check the evidence that a user gives of one student."""
    measurement = model._parameters.measurement
    outcomes = as_outcomes(responses, model._credit)
    return Student(
        model._parameters,
        read_states(one_row(known, "known"), measurement.attributes, "known", "skill"),
        read_states(outcomes, measurement.items, "responses", "item"),
    )

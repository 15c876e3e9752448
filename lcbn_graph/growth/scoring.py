"""What a growth model says of single students."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Numbers, Table, check_choice
from lcbn_graph.data.labels import Floats, Ints, Label, label_ranks
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.errors import InputError
from lcbn_graph.growth.estimation import process_of
from lcbn_graph.growth.forward_backward import Emissions, ForwardPass, advance, forward_passes
from lcbn_graph.growth.occasions import (
    Schedule,
    indexed,
)
from lcbn_graph.growth.panel import Followed, Panel, student_weights
from lcbn_graph.model.ability import mean_and_sd, quadrature_of, shifted
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scoring import answers_for

Using = Literal["all", "so_far", "earlier"]


class PathScoring:
    """The methods of a growth model that take responses."""

    first: LCBN
    occasions: tuple[Label, ...]

    @property
    @abstractmethod
    def _parameters(self) -> Parameters:
        """The whole model, with items and skills in the order of their labels."""

    @cached_property
    def _skill_order(self) -> Ints:
        """Where each of the user's skills stands in `_parameters`."""
        return parameters_of(self.first).structure.dag.ranks

    def _passes(self, panel: Panel) -> Iterator[ForwardPass]:
        params = self._parameters
        process = process_of(params)
        items = ItemMStep(params.measurement, process.patterns)
        probs = items.by_node(params.item_values, params.ability)
        emissions = Emissions(panel, items.cells, probs, quadrature_of(params.ability)[0])
        chain = process.chain(params.structure_values, params.ability)
        return forward_passes(chain, emissions, range(len(panel)))

    def _by_row(
        self,
        responses: Table | Followed,
        using: Using,
        missed: bool,
        columns: pd.Index,
        summarise: Callable[[Floats], np.ndarray],
    ) -> pd.DataFrame:
        """`summarise` turns beliefs into students by the sorted `columns`."""
        check_choice(using, get_args(Using), "value of using")
        schedule, panel, place, _ = followed_by(self, responses)
        values = np.empty((len(self.occasions), len(panel), len(columns)))
        for done in self._passes(panel):
            online = (v.filtered if using == "so_far" else v.predicted for v in done.visits)
            for occasion, beliefs in done.smoothed() if using == "all" else enumerate(online):
                values[occasion, done.students] = summarise(beliefs)
        student, at = schedule.cells(missed)
        rows = values[at, place[student]][:, label_ranks(columns)]
        return pd.DataFrame(rows.clip(0, 1), schedule.index(student, at), columns)

    def _marginals(self, beliefs: Floats) -> Floats:
        return beliefs.sum(axis=0).T @ self._parameters.structure.patterns

    def mastery(
        self, responses: Table | Followed, using: Using = "all", missed: bool = True
    ) -> pd.DataFrame:
        """Each student's probability of mastering each skill on each occasion.

        Parameters
        ----------
        responses
            Rows indexed by (student, occasion). The students may be new, and may lack any items
            or occasions.
        using
            Which of a student's answers count: "all", those "so_far", or only the "earlier" ones,
            which makes each row a forecast.
        missed
            Whether the rows of the responses are followed by a row for each occasion of the model
            that a student lacks. Those rest on the student's other occasions alone.

        Returns
        -------
        pandas.DataFrame
            (student, occasion) by skills.

        Raises
        ------
        InputError
            If the responses cannot be used, or have an occasion that the model lacks.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> answers = pd.DataFrame([[0, 0, 0], [1, 1, 1]], [["Ann", "Ann"], [1, 2]], first.q.index)
        >>> model.mastery(answers)["add"].round(2).tolist()
        [0.0, 0.98]
        """
        return self._by_row(responses, using, missed, self.first.q.columns, self._marginals)

    def classify(
        self, responses: Table | Followed, using: Using = "all", missed: bool = True
    ) -> pd.DataFrame:
        """Each student's most likely pattern on each occasion.

        Parameters
        ----------
        responses, using, missed
            As in `mastery`.

        Returns
        -------
        pandas.DataFrame
            (student, occasion) by skills, as 0 and 1.

        Raises
        ------
        InputError
            If the responses cannot be used, or have an occasion that the model lacks.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> answers = pd.DataFrame([[0, 0, 0], [1, 1, 1]], [["Ann", "Ann"], [1, 2]], first.q.index)
        >>> model.classify(answers)["add"].tolist()
        [0, 1]
        """
        patterns = self._parameters.structure.patterns

        def likeliest(beliefs: Floats) -> np.ndarray:
            return patterns[beliefs.sum(axis=0).argmax(axis=0)]

        return self._by_row(responses, using, missed, self.first.q.columns, likeliest).astype(
            np.int64
        )

    def predict(
        self, responses: Table | Followed, using: Using = "all", missed: bool = True
    ) -> pd.DataFrame:
        """The probability of a right answer on a new attempt, or of passing a step that is tried.

        Parameters
        ----------
        responses, using, missed
            As in `mastery`.

        Returns
        -------
        pandas.DataFrame
            (student, occasion) by items.

        Raises
        ------
        InputError
            If the responses cannot be used, or have an occasion that the model lacks.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> answers = pd.DataFrame([[0, 0, 0], [1, 1, 1]], [["Ann", "Ann"], [1, 2]], first.q.index)
        >>> model.predict(answers).iloc[:, 0].round(1).tolist()
        [0.2, 0.9]
        """
        params = self._parameters
        probs = params.measurement.probabilities(params.item_values, params.structure.patterns).T
        if params.ability and params.item_slopes is not None:
            probs = shifted(probs, params.ability.nodes[:, None, None] * params.item_slopes)

        def expected(beliefs: Floats) -> Floats:
            beliefs = beliefs if probs.ndim == 3 else beliefs.sum(axis=0)
            return beliefs.reshape(-1, beliefs.shape[-1]).T @ probs.reshape(-1, probs.shape[-1])

        return self._by_row(responses, using, missed, self.first.q.index, expected)

    def forecast(self, responses: Table | Followed) -> pd.DataFrame:
        """Mastery on the occasion after the latest one on which anybody answered.

        Past the model's last occasion, its last transition is repeated.

        Parameters
        ----------
        responses
            Rows indexed by (student, occasion). The students may be new, and may lack any items
            or occasions.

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
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> answers = pd.DataFrame([[0, 0, 0], [1, 1, 1]], [["Ann", "Ann"], [1, 2]], first.q.index)
        >>> model.forecast(answers)["add"].round(2).to_dict()
        {'Ann': 0.99}
        """
        if len(self.occasions) == 1:
            raise InputError("A model of one occasion knows nothing of change, so cannot forecast.")
        schedule, panel, place, _ = followed_by(self, responses)
        latest = int(np.flatnonzero(panel.present.any(axis=1)).max(initial=0))
        values = np.empty((len(panel), len(self._skill_order)))
        for done in self._passes(panel):
            matrices = done.chain.transitions[min(latest, len(self.occasions) - 2)]
            ahead = advance(done.visits[latest].filtered, matrices)[-1]
            values[done.students] = self._marginals(ahead)
        rows = values[place][:, self._skill_order].clip(0, 1)
        return pd.DataFrame(rows, schedule.students, self.first.q.columns)

    def abilities(self, responses: Table | Followed) -> pd.DataFrame:
        """Each student's general ability, from all occasions.

        Parameters
        ----------
        responses
            Rows indexed by (student, occasion). The students may be new, and may lack any items
            or occasions.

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
        >>> first = lg.LCBN.build(lg.linear_hierarchy(["add"]), [[1]] * 3, skill_slopes=1)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> answers = pd.DataFrame([[0, 0, 0], [1, 1, 1]], [["Ann", "Ann"], [1, 2]], first.q.index)
        >>> list(model.abilities(answers))
        ['mean', 'sd']
        """
        if (ability := self._parameters.ability) is None:
            raise InputError(
                "This model has no general ability. Fit one with ability='skills' or 'answers'."
            )
        schedule, panel, place, _ = followed_by(self, responses)
        by_node = np.hstack([done.visits[-1].filtered.sum(axis=1) for done in self._passes(panel)])
        found = mean_and_sd(by_node.T @ np.column_stack([ability.nodes, ability.nodes**2]))
        return pd.DataFrame(found[place], schedule.students, ["mean", "sd"])

    def log_likelihood(self, responses: Table | Followed, weights: Numbers | None = None) -> float:
        """The log-likelihood of the responses.

        Parameters
        ----------
        responses
            Rows indexed by (student, occasion). The students may be new, and may lack any items
            or occasions.
        weights
            One for each student. They are scaled to average 1.

        Returns
        -------
        float
            The sum over students.

        Raises
        ------
        InputError
            If the responses cannot be used, or have an occasion that the model lacks.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> answers = pd.DataFrame([[0, 0, 0], [1, 1, 1]], [["Ann", "Ann"], [1, 2]], first.q.index)
        >>> round(model.log_likelihood(answers), 1)
        -2.6
        """
        panel = followed_by(self, responses, weights).panel
        return sum(
            float(panel.weights[done.students] @ done.log_likelihoods)
            for done in self._passes(panel)
        )


def followed_by(
    model: PathScoring, responses: Table | Followed, weights: Numbers | None = None
) -> Followed:
    if isinstance(responses, Followed):
        return responses
    table = indexed(responses)
    schedule = Schedule.of(table.index, model.occasions, of_model=True)
    return Followed.of(
        answers_for(model.first, table), schedule, student_weights(weights, schedule)
    )

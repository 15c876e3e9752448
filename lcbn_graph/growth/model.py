"""The growth model that users hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.arguments import check_choice, check_count
from lcbn_graph.data.labels import Floats, Ints, Label, counted, label_order, listing
from lcbn_graph.errors import InputError
from lcbn_graph.estimation.counts import Point
from lcbn_graph.estimation.item_mstep import ItemMStep
from lcbn_graph.growth.estimation import PathEStep, process_of, with_enough_nodes
from lcbn_graph.growth.forward_backward import ForwardPass, advance, forward_passes
from lcbn_graph.growth.occasions import (
    STUDENT,
    Schedule,
    check_occasions,
    indexed,
    occasion_index,
)
from lcbn_graph.growth.panel import Panel
from lcbn_graph.growth.population import figure_rows, figures
from lcbn_graph.growth.process import FreeProcess, process_family
from lcbn_graph.growth.simulation import draw
from lcbn_graph.growth.size import check_growth_size
from lcbn_graph.growth.specify import read_transitions
from lcbn_graph.limits import check_simulation
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.lcbn import LCBN, Simulation
from lcbn_graph.model.parameters import Parameters

Using = Literal["all", "so_far", "earlier"]


class Followed(NamedTuple):
    """Checked responses of students over occasions."""

    schedule: Schedule
    panel: Panel
    place: Ints
    """Each student's place in the panel."""
    weights: Floats
    """Each student's. They average 1 among those who have an answer, and are 0 for the rest."""

    @classmethod
    def of(cls, answers: Answers, schedule: Schedule, weights: Any = None) -> Followed:
        """Lay out rows of answers. `weights` are by student."""
        codes = answers.codes[:, label_order(answers.items)]
        answered = np.bincount(schedule.student, (codes >= 0).any(axis=1)) > 0
        weights = answered * (1.0 if weights is None else weights)
        if weights.any():
            weights = weights / weights[weights > 0].mean()
        return cls(schedule, *Panel.of(codes, schedule, weights), weights)


def student_weights(weights: Any, schedule: Schedule) -> Floats | None:
    """Read one sampling weight for each student."""
    if weights is None:
        return None
    given = pd.Series(schedule.by_student(weights, "weight"))
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(numbers) | (numbers < 0)).any():
        raise InputError(
            f"Weights must be numbers, none negative or missing. See the students "
            f"{listing(schedule.students[bad], 3)}."
        )
    if not numbers.any():
        raise InputError("Every weight is 0. Give at least one student a positive weight.")
    return numbers / numbers.max()


@dataclass(frozen=True, eq=False, repr=False)
class GrowthModel:
    """An immutable model of how students' skills change over occasions.

    Get one from `lg.fit_growth`, `lg.load` or `GrowthModel.build`.

    Attributes
    ----------
    first
        The first occasion as an ordinary model. Its items and its ability hold on all occasions.
    occasions
        Their labels, from first to last.
    transitions
        "separate" if each pair of neighbouring occasions has its own, and "shared" otherwise.
    """

    first: LCBN
    occasions: tuple[Label, ...]
    transitions: Literal["separate", "shared"]
    _transition_values: Floats
    """Laid out as `Process.transition_values`, with the skills in the order of their labels."""

    @classmethod
    def build(
        cls,
        first: LCBN,
        occasions: int | Sequence[Label] = 2,
        *,
        learn: Any = None,
        lose: Any = None,
        matrix: Any = None,
    ) -> GrowthModel:
        """Build a model by hand.

        Parameters
        ----------
        first
            The first occasion: a conjunctive or unstructured model, with its items and ability.
        occasions
            Their labels from first to last, or how many there are, numbered from 1.
        learn, lose
            For a conjunctive model: the probability of learning a skill whose prerequisites are
            held (at ability 0), and of losing one that no kept skill needs. Each is one number,
            one by skill, or a DataFrame of the later occasions by skills. `lose` is 0 by default.
        matrix
            For an unstructured model: patterns by next patterns, named and ordered as
            ``first.proportions``; or a mapping of such matrices by later occasion.

        Returns
        -------
        GrowthModel

        Raises
        ------
        InputError
            If a value is no probability, or does not suit the structure; a `LimitError` if the
            hierarchy has too many patterns.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> first = LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.5)
        >>> GrowthModel.build(first, ["pre", "post"], learn=0.4).rates["b"].round(2).to_dict()
        {'pre': 0.25, 'post': 0.43}
        """
        if not isinstance(first, LCBN):
            raise InputError(f"The first occasion must be an LCBN, not {type(first).__name__}.")
        if not hasattr(occasions, "__iter__"):
            occasions = range(1, check_count(occasions, "The number of occasions") + 1)
        labels, params = check_occasions(occasions), first._parameters
        free = process_family(first.structure) is FreeProcess
        check_growth_size(params.structure.dag, free, params.ability is not None)
        values, shared = read_transitions(first, labels[1:], learn, lose, matrix)
        if params.ability and len(labels) > 1:
            finer = with_enough_nodes(params.ability, len(labels), len(labels))
            if finer.n_nodes > params.ability.n_nodes:
                first = LCBN(replace(params, ability=finer), first._key, first._credit)
        return cls(first, labels, "shared" if shared else "separate", values)

    @cached_property
    def _parameters(self) -> Parameters:
        """The whole model, with items and skills in the order of their labels."""
        first, family = self.first._parameters.in_label_order(), process_family(self.structure)
        process = family(first.structure, len(self.occasions), self.transitions == "shared")
        values = process.joined(first.structure_values, self._transition_values)
        return replace(first, structure=process, structure_values=values)

    @cached_property
    def _skill_order(self) -> Ints:
        """Where each of the user's skills stands in `_parameters`."""
        return np.argsort(self.first._parameters.structure.dag.by_label)

    def __repr__(self) -> str:
        ordinary = repr(self.first).removeprefix("<LCBN ").removesuffix(">")
        return f"<GrowthModel {ordinary}, {counted(len(self.occasions), 'occasion')}>"

    @property
    def hierarchy(self) -> nx.DiGraph:
        """A copy of the graph."""
        return self.first.hierarchy

    @property
    def q(self) -> pd.DataFrame:
        """A copy of the Q-matrix."""
        return self.first.q

    @property
    def structure(self) -> str:
        """The name of the structure."""
        return self.first.structure

    @property
    def ability(self) -> str:
        """What a general ability acts on: "none", "skills", or "answers" (skills and answers)."""
        return self.first.ability

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        return self._parameters.n_parameters

    def _figure(self, quantity: str) -> pd.DataFrame:
        quantities, at = figure_rows(len(self.occasions))
        rows = quantities == quantity
        values = figures(self._parameters).values[rows][:, self._skill_order]
        return pd.DataFrame(values, occasion_index(self.occasions)[at[rows]], self.q.columns)

    @property
    def rates(self) -> pd.DataFrame:
        """Occasions by skills: the share of students who master the skill."""
        return self._figure("rate")

    @property
    def learned(self) -> pd.DataFrame:
        """Later occasions by skills: the probability of having learned the skill, for a student
        who lacked it on the occasion before and now holds its prerequisites."""
        return self._figure("learned")

    @property
    def lost(self) -> pd.DataFrame:
        """Later occasions by skills: the probability of having lost the skill, for a student who
        had it on the occasion before and kept no skill that needs it."""
        return self._figure("lost")

    def with_occasions(self, occasions: Sequence[Label]) -> GrowthModel:
        """The same model with other labels for its occasions, as for next year's class.

        Fewer labels stand for the first occasions. More are possible only if transitions are
        shared.
        """
        labels, values = check_occasions(occasions), self._transition_values
        known = len(self.occasions)
        if len(labels) > known and (self.transitions == "separate" or known == 1) and known != 2:
            raise InputError(
                f"The model has {counted(known, 'occasion')}, and knows nothing of later ones. "
                "Name no more than that, or fit several occasions with shared transitions."
            )
        axis = -3 if self.structure == FreeProcess.kind else -2
        values = np.delete(values, slice(len(labels) - 1, None), axis)
        transitions = "shared" if len(labels) > known else self.transitions
        return GrowthModel(self.first, labels, transitions, values)

    def simulate(self, n: int, seed: int = 0) -> Simulation:
        """Draw `n` students on every occasion. Rows are indexed by (student, occasion)."""
        rng = np.random.default_rng(check_count(seed, "seed", 0))
        n, q = check_count(n, "The number of students"), self.q
        check_simulation(n, sum(q.shape) * len(self.occasions))
        paths, codes, abilities = draw(self._parameters, n, rng)
        students = pd.RangeIndex(n, name=STUDENT)
        index = pd.MultiIndex.from_product([students, occasion_index(self.occasions)])

        def table(cells: np.ndarray, columns: pd.Index) -> pd.DataFrame:
            rows = cells.transpose(1, 0, 2).reshape(len(index), -1).astype(np.int64)
            return pd.DataFrame(rows[:, np.argsort(label_order(list(columns)))], index, columns)

        responses, credit = table(codes, q.index), self.first._credit
        return Simulation(
            credit.points(responses) if credit else responses,
            table(paths, q.columns),
            None if abilities is None else pd.Series(abilities, students, name="ability"),
        )

    def _followed(self, responses: Any, weights: Any = None) -> Followed:
        if isinstance(responses, Followed):
            return responses
        table = indexed(responses)
        schedule = Schedule.of(table.index, self.occasions, of_model=True)
        return Followed.of(self.first._answers(table), schedule, student_weights(weights, schedule))

    def _passes(self, panel: Panel) -> Iterator[ForwardPass]:
        params = self._parameters
        process = process_of(params)
        estep = PathEStep(panel, process, ItemMStep(params.measurement, process.patterns))
        chain = process.chain(params.structure_values, params.ability)
        return forward_passes(chain, estep.emissions(Point.of(params)), range(len(panel)))

    def _by_row(
        self,
        responses: Any,
        using: Using,
        missed: bool,
        columns: pd.Index,
        summarise: Callable[[Floats], np.ndarray],
    ) -> pd.DataFrame:
        """`summarise` turns beliefs into students by the sorted `columns`."""
        check_choice(using, get_args(Using), "value of using")
        schedule, panel, place, _ = self._followed(responses)
        values = np.empty((len(self.occasions), len(panel), len(columns)))
        for done in self._passes(panel):
            online = (v.filtered if using == "so_far" else v.predicted for v in done.visits)
            for occasion, beliefs in done.smoothed() if using == "all" else enumerate(online):
                values[occasion, done.students] = summarise(beliefs)
        student, at = schedule.cells(missed)
        rows = values[at, place[student]][:, np.argsort(label_order(list(columns)))]
        return pd.DataFrame(rows.clip(0, 1), schedule.index(student, at), columns)

    def _marginals(self, beliefs: Floats) -> Floats:
        return beliefs.sum(axis=0).T @ self._parameters.structure.patterns

    def mastery(self, responses: Any, using: Using = "all", missed: bool = True) -> pd.DataFrame:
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
            Whether the rows of `responses` are followed by a row for each occasion of the model
            that a student lacks. Those rest on the student's other occasions alone.

        Returns
        -------
        DataFrame
            (student, occasion) by skills.
        """
        return self._by_row(responses, using, missed, self.q.columns, self._marginals)

    def classify(self, responses: Any, using: Using = "all", missed: bool = True) -> pd.DataFrame:
        """As `mastery`, but each row's most likely pattern, as 0 and 1."""
        patterns = self._parameters.structure.patterns

        def likeliest(beliefs: Floats) -> np.ndarray:
            return patterns[beliefs.sum(axis=0).argmax(axis=0)]

        return self._by_row(responses, using, missed, self.q.columns, likeliest).astype(np.int64)

    def predict(self, responses: Any, using: Using = "all", missed: bool = True) -> pd.DataFrame:
        """As `mastery`, but by items: the probability of a right answer on a new attempt.

        For a step of an item, that is the probability of passing it if it is tried.
        """
        params = self._parameters
        probs = params.measurement.probabilities(params.item_values, params.structure.patterns).T
        if params.ability and params.item_slopes is not None:
            probs = shifted(probs, params.ability.nodes[:, None, None] * params.item_slopes)

        def expected(beliefs: Floats) -> Floats:
            beliefs = beliefs if probs.ndim == 3 else beliefs.sum(axis=0)
            return beliefs.reshape(-1, beliefs.shape[-1]).T @ probs.reshape(-1, probs.shape[-1])

        return self._by_row(responses, using, missed, self.q.index, expected)

    def forecast(self, responses: Any) -> pd.DataFrame:
        """Students by skills: the probability of mastery on the occasion after the latest one on
        which anybody answered. Past the model's last occasion, its last transition is repeated.
        """
        if len(self.occasions) == 1:
            raise InputError("A model of one occasion knows nothing of change, so cannot forecast.")
        schedule, panel, place, _ = self._followed(responses)
        latest = int(np.flatnonzero(panel.present.any(axis=1)).max(initial=0))
        values = np.empty((len(panel), len(self._skill_order)))
        for done in self._passes(panel):
            matrices = done.chain.transitions[min(latest, len(self.occasions) - 2)]
            ahead = advance(done.visits[latest].filtered, matrices)[-1]
            values[done.students] = self._marginals(ahead)
        rows = values[place][:, self._skill_order].clip(0, 1)
        return pd.DataFrame(rows, schedule.students, self.q.columns)

    def abilities(self, responses: Any) -> pd.DataFrame:
        """By student, the posterior ``mean`` and ``sd`` of general ability, from all occasions."""
        if (ability := self._parameters.ability) is None:
            raise InputError(
                "This model has no general ability. Fit one with ability='skills' or 'answers'."
            )
        schedule, panel, place, _ = self._followed(responses)
        by_node = np.hstack([done.visits[-1].filtered.sum(axis=1) for done in self._passes(panel)])
        mean = ability.nodes @ by_node
        sd = np.sqrt(np.maximum(ability.nodes**2 @ by_node - mean**2, 0))
        return pd.DataFrame({"mean": mean[place], "sd": sd[place]}, schedule.students)

    def log_likelihood(self, responses: Any, weights: Any = None) -> float:
        """The log-likelihood of the responses. Weights are by student, and scaled to average 1."""
        panel = self._followed(responses, weights).panel
        return sum(
            float(panel.weights[done.students] @ done.log_likelihoods)
            for done in self._passes(panel)
        )

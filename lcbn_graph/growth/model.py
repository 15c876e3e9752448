"""The growth model that users hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Seed, States, Table, Values, check_count, check_seed
from lcbn_graph.data.labels import Floats, Ints, Label, counted, label_ranks, listing
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.errors import InputError
from lcbn_graph.growth.at_occasion import on_occasion
from lcbn_graph.growth.estimation import with_enough_nodes
from lcbn_graph.growth.occasions import (
    STUDENT,
    by_occasion,
    check_occasions,
    named_or_counted,
    occasion_index,
)
from lcbn_graph.growth.population import figure_index, figure_rows, figures
from lcbn_graph.growth.process import FreeProcess, process_family
from lcbn_graph.growth.scoring import PathScoring
from lcbn_graph.growth.simulation import draw
from lcbn_graph.growth.size import check_growth_size
from lcbn_graph.growth.specify import read_transitions
from lcbn_graph.limits import check_simulation
from lcbn_graph.model.core import credit_of, key_of, parameters_of
from lcbn_graph.model.lcbn import LCBN, Simulation
from lcbn_graph.model.parameters import Parameters

Transitions = Literal["separate", "shared"]


@dataclass(frozen=True, eq=False, repr=False)
class GrowthModel(PathScoring):
    """An immutable model of how students' skills change over occasions.

    Get one from `lg.fit_growth`, `lg.load` or `GrowthModel.build`. Two are equal if their first
    occasions, their occasions' labels and their transitions are.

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
    transitions: Transitions
    _transition_values: Floats
    """Laid out as `Process.transition_values`, with the skills in the order of their labels."""

    @classmethod
    def build(
        cls,
        first: LCBN,
        occasions: int | Sequence[Label] = 2,
        *,
        learn: Values | None = None,
        lose: Values | None = None,
        matrix: Table | Mapping[Any, Table] | None = None,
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
            Its transitions are shared, unless they were given by occasion.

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
        labels = named_or_counted(occasions)
        params = parameters_of(first)
        free = process_family(first.structure) is FreeProcess
        check_growth_size(params.structure.dag, free, params.ability is not None)
        learn = by_occasion(learn, first.q.columns)
        lose = by_occasion(lose, first.q.columns)
        if isinstance(matrix, Mapping):
            matrix = {occasion: labelled(table) for occasion, table in matrix.items()}
        matrix = labelled(matrix)
        values, shared = read_transitions(first, labels[1:], learn, lose, matrix)
        if params.ability and len(labels) > 1:
            finer = with_enough_nodes(params.ability, len(labels), len(labels))
            if finer.n_nodes > params.ability.n_nodes:
                first = LCBN(replace(params, ability=finer), key_of(first), credit_of(first))
        return cls(first, labels, "shared" if shared else "separate", values)

    @cached_property
    def _parameters(self) -> Parameters:
        """The whole model, with items and skills in the order of their labels."""
        first = parameters_of(self.first).in_label_order()
        family = process_family(self.structure)
        process = family(first.structure, len(self.occasions), self.transitions == "shared")
        values = process.joined(first.structure_values, self._transition_values)
        return replace(first, structure=process, structure_values=values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GrowthModel):
            return NotImplemented
        return (
            self.first == other.first
            and self.occasions == other.occasions
            and self.transitions == other.transitions
            and np.array_equal(self._transition_values, other._transition_values)
        )

    def __hash__(self) -> int:
        return hash((self.first, self.occasions, *self._transition_values.ravel().tolist()))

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

    def at(self, occasion: Label | None = None) -> LCBN:
        """The students of one occasion as an ordinary model, to query, score or export.

        Its evidence is of that occasion alone; `mastery` uses a student's answers on all of them.

        Parameters
        ----------
        occasion
            Its label. By default the last.

        Returns
        -------
        LCBN
            For the first occasion `first`. On a later one the skills are no longer independent
            behind their gates, so the model is "unstructured", with the patterns' exact shares.
            That has a `learning_path`, but neither `gains` nor ``do``.

        Raises
        ------
        InputError
            If the model has no such occasion.

        Examples
        --------
        >>> q = pd.DataFrame({"a": [1, 0], "b": [0, 1]}, index=["i1", "i2"])
        >>> first = LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.5)
        >>> growth = GrowthModel.build(first, ["pre", "post"], learn=0.4)
        >>> growth.at("post").query(known={"a": 1}).round(2).to_dict()
        {'a': 1.0, 'b': 0.61}
        """
        if occasion is not None and occasion not in self.occasions:
            raise InputError(f"The occasions are {listing(self.occasions)}, not {occasion!r}.")
        place = len(self.occasions) - 1 if occasion is None else self.occasions.index(occasion)
        if not place:
            return self.first
        items = label_ranks(self.q.index)
        params = on_occasion(self._parameters, place).take(items, self._skill_order)
        return LCBN(params, key_of(self.first), credit_of(self.first))

    def query(
        self,
        known: States | None = None,
        responses: States | None = None,
        occasion: Label | None = None,
    ) -> pd.Series:
        """Give one student's probability of mastering each skill on an occasion.

        Parameters
        ----------
        known, responses
            The evidence on that occasion, as in `LCBN.query`.
        occasion
            By default the last. `at` gives the other queries.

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
        >>> first = LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.5)
        >>> growth = GrowthModel.build(first, ["pre", "post"], learn=0.4)
        >>> growth.query(occasion="post").round(2).to_dict()
        {'a': 0.7, 'b': 0.43}
        """
        return self.at(occasion).query(known, responses)

    def with_occasions(self, occasions: Sequence[Label]) -> GrowthModel:
        """The same model with other labels for its occasions, as for next year's class.

        Parameters
        ----------
        occasions
            From first to last. Fewer labels stand for the first occasions. More are possible if
            the model has just one transition, which is then repeated.

        Returns
        -------
        GrowthModel
            A new model.

        Raises
        ------
        InputError
            If a label repeats, or there are too many.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> model.with_occasions(["May", "June", "July"]).rates["add"].round(2).tolist()
        [0.5, 0.7, 0.82]
        """
        labels = check_occasions(occasions)
        values = self._transition_values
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

    def simulate(self, n: int, seed: Seed = 0) -> Simulation:
        """Draw students who answer every item on every occasion.

        Parameters
        ----------
        n
            How many.
        seed
            The same seed gives the same students.

        Returns
        -------
        Simulation
            ``responses`` and the true ``attributes`` by (student, occasion), and any ``abilities``.

        Raises
        ------
        LimitError
            If the tables would be too large.

        Examples
        --------
        >>> first = lg.LCBN.dina(lg.linear_hierarchy(["add"]), [[1]] * 3)
        >>> model = lg.GrowthModel.build(first, 2, learn=0.4)
        >>> model.simulate(10).responses.shape
        (20, 3)
        """
        rng = np.random.default_rng(check_seed(seed))
        n = check_count(n, "The number of students")
        q = self.q
        check_simulation(n, sum(q.shape) * len(self.occasions))
        paths, codes, abilities = draw(self._parameters, n, rng)
        students = pd.RangeIndex(n, name=STUDENT)
        index = pd.MultiIndex.from_product([students, occasion_index(self.occasions)])

        def table(cells: np.ndarray, columns: pd.Index) -> pd.DataFrame:
            rows = cells.transpose(1, 0, 2).reshape(len(index), -1).astype(np.int64)
            return pd.DataFrame(rows[:, label_ranks(columns)], index, columns)

        responses = table(codes, q.index)
        credit = credit_of(self.first)
        return Simulation(
            credit.points(responses) if credit else responses,
            table(paths, q.columns),
            None if abilities is None else pd.Series(abilities, students, name="ability"),
        )


def figures_of(model: GrowthModel) -> pd.Series:
    index = figure_index(occasion_index(model.occasions), model.q.columns)
    values = figures(model._parameters).values[:, model._skill_order]
    return pd.Series(values.ravel(), index, name="estimate")


def transitions_of(model: GrowthModel) -> tuple[Floats, Ints]:
    """The values of its transitions, and where each of the user's skills stands among them."""
    return model._transition_values, model._skill_order

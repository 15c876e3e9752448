"""A latent regression: a fit's model, with predictors that move with a design.

The *coefficients* are first those that all students share, as steps away from the fit, and then
for each column of the design its *effects*. All are estimated together, so an error in the items
reaches the errors of the effects. Nothing is written back to the fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.data.sparse import Stored, as_sparse, take_rows
from lcbn_graph.em.counts import FEWEST_ROWS, Pass
from lcbn_graph.errors import LimitError
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.groups.predictors import Predictors, item_basis, structure_basis
from lcbn_graph.groups.students import Students
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.choice import BELIEF_PROPAGATION
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.parameters import Parameters

MOST_COEFFICIENTS = 6000
"""The information matrix is decomposed several times, which takes seconds at this size."""
PSEUDO_STUDENTS = 1.0
FOR_ABILITY = 4.0
"""Each coefficient has a log-F prior (Greenland and Mansournia, 2015) worth so many students, half
of them on either side. It keeps log odds finite. The second, like a normal prior with an SD of 1,
is for slopes and moments of ability."""
ALONE = 256
"""A profile with so many rows has batches of its own."""


class Design(NamedTuple):
    """The distinct rows of a design matrix, and which of them each student has."""

    profiles: Floats
    profile_of: Ints


class Curvature(NamedTuple):
    """The log posterior near some coefficients."""

    objective: float
    gradient: Floats
    information: Floats
    """The outer product of the students' scores, without the prior's."""
    scatter: Floats
    """The variance of the gradient if students are independent. Weights set the two apart."""
    prior: Floats
    """The diagonal that the prior adds to both."""


@dataclass(frozen=True, eq=False)
class _Batch:
    rows: Ints
    columns: Ints
    """The columns of the design that are not 0 here."""
    design: Floats
    """Those columns by students, or by 1."""
    run: Pass


class Regression:
    """The likelihood. Effects act on the skills, and on the mean of an ability on answers.

    With `on_items` they also act on that ability's spread, or else on all answers alike; and last
    on each item, for the students who lack its skills and for those who have them.
    """

    def __init__(
        self,
        fit: Fit,
        students: Students,
        design: Design,
        ability: Ability | None,
        on_items: bool = False,
        margin: float = 0.0,
    ) -> None:
        params = workings_of(fit).params
        self.students = students
        self.design = design
        self.on_items = on_items
        self.engine, items = workings_of(fit).fitter.by_student(params.structure, ability)
        self.exact = self.engine.engine != BELIEF_PROPAGATION
        self.layout = Predictors(params, items, ability, margin)
        self.batch_rows = max(self.engine.batch_rows(len(self.layout.nodes)), FEWEST_ROWS)
        self.shared, shared_strength = self._stacked(self._shared_parts(params))
        self.effects, effect_strength = self._stacked(self._effect_parts())
        n_columns = design.profiles.shape[1]
        self.size = len(shared_strength) + n_columns * len(effect_strength)
        check_size(self.size)
        self.strength = np.append(shared_strength, np.tile(effect_strength, n_columns))
        self.places = np.arange(len(shared_strength), self.size).reshape(n_columns, -1)
        """Columns by effects: where each lies among the coefficients."""
        self._to_shared = self.shared.T.tocsr()
        self._to_effects = self.effects.T.tocsr()
        self.batches = [
            self._batch(rows, design.profile_of[rows], take_rows(students.stored, rows), None)
            for rows in self._batched_rows()
        ]

    def _shared_parts(self, params: Parameters) -> Iterator[tuple[Any, float]]:
        layout = self.layout
        of_skills = structure_basis(params.structure, params.structure_values)
        of_items = item_basis(layout.items, params.item_values)
        yield layout.embedded(layout.values, of_skills), PSEUDO_STUDENTS
        yield layout.embedded(layout.cells, of_items), PSEUDO_STUDENTS
        yield layout.embedded(layout.skill_slopes), FOR_ABILITY
        yield layout.embedded(layout.item_slopes), FOR_ABILITY

    def _effect_parts(self) -> Iterator[tuple[Any, float]]:
        from scipy.sparse import csr_array

        layout = self.layout
        owner = layout.items.owner
        yield layout.embedded(layout.shifts), PSEUDO_STUDENTS
        if layout.on_answers:
            yield layout.embedded(layout.moments, np.eye(2)[:, : 1 + self.on_items]), FOR_ABILITY
        elif self.on_items:
            yield layout.embedded(layout.cells, np.ones((len(owner), 1))), PSEUDO_STUDENTS
        if self.on_items:
            cells = np.arange(len(owner)), 2 * owner + layout.able
            sides = csr_array((np.ones(len(owner)), cells))
            yield layout.embedded(layout.cells, sides), PSEUDO_STUDENTS

    @staticmethod
    def _stacked(parts: Iterator[tuple[Any, float]]) -> tuple[Any, Floats]:
        from scipy.sparse import hstack

        bases, strengths = zip(*parts, strict=True)
        return hstack(bases, "csr"), np.repeat(strengths, [basis.shape[1] for basis in bases])

    def _batched_rows(self) -> Iterator[Ints]:
        """Students of one profile lie together, in an order that is not the user's."""
        profile_of = self.design.profile_of
        answers = as_sparse(self.students.stored)
        alone = (np.bincount(profile_of) >= ALONE) | self.on_items
        owner = np.where(alone[profile_of], profile_of, -1)
        # Students who saw the same items share batches, which then hold few items.
        booklet = np.bincount(answers.students, np.sqrt(answers.items + 1.0), len(answers))
        keys = self.students.weights, answers.fingerprints(), profile_of, booklet, owner
        order = np.lexsort(keys)
        for rows in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
            yield from np.array_split(rows, -(-len(rows) // self.batch_rows))

    def _batch(self, rows: Ints, profile_of: Ints, stored: Stored, known: Codes | None) -> _Batch:
        design = self.design.profiles[profile_of if np.ptp(profile_of) else profile_of[:1]].T
        return self._batch_at(rows, design, stored, known)

    def _batch_at(self, rows: Ints, design: Floats, stored: Stored, known: Codes | None) -> _Batch:
        columns = np.flatnonzero(design.any(axis=1))
        return _Batch(rows, columns, design[columns], self.engine.prepare(stored, known))

    def predictors(self, coefficients: Floats) -> Floats:
        """Those of a student whose row of the design is 0."""
        return self.layout.start + self.shared @ coefficients[: self.shared.shape[1]]

    def _run(
        self, batch: _Batch, coefficients: Floats, extra: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        layout = self.layout
        effects = self.effects @ (coefficients[self.places[batch.columns]].T @ batch.design)
        common = self.predictors(coefficients) + effects[:, 0] + extra
        model = layout.model(common, effects)
        found = batch.run(model)
        return found.log_likelihoods, layout.scores(found, model, effects)

    def _chained(self, batch: _Batch, scores: Floats) -> tuple[Ints, Floats]:
        """The coefficients that a batch bears on, and their scores by student."""
        effects = batch.design[:, None] * (self._to_effects @ scores)
        places = np.append(np.arange(self.shared.shape[1]), self.places[batch.columns])
        return places, np.vstack([self._to_shared @ scores, effects.reshape(-1, len(batch.rows))])

    def scores(self, coefficients: Floats) -> Iterator[tuple[Ints, Floats, Ints, Floats]]:
        """Yield rows, their log-likelihoods, some coefficients, and those by rows: the scores."""
        for batch in self.batches:
            logs, scores = self._run(batch, coefficients)
            yield batch.rows, logs, *self._chained(batch, scores)

    def log_likelihoods(self, coefficients: Floats, extra: Floats | float = 0.0) -> Floats:
        """By row, with `extra` added to the predictors."""
        logs = np.empty(len(self.students.weights))
        for batch in self.batches:
            logs[batch.rows] = self._run(batch, coefficients, extra)[0]
        return logs

    def _prior(self, coefficients: Floats) -> tuple[float, Floats, Floats]:
        """Its log, its gradient, and the outer product of its pseudo-students' scores."""
        share = LOGIT.inverse(coefficients)
        log = self.strength @ (coefficients / 2 - np.logaddexp(0, coefficients))
        return float(log), self.strength * (0.5 - share), self.strength * (0.5 - share + share**2)

    def objective(self, coefficients: Floats) -> tuple[float, Floats]:
        """The log posterior and its gradient."""
        total, gradient, _ = self._prior(coefficients)
        for batch in self.batches:
            logs, scores = self._run(batch, coefficients)
            weights = self.students.weights[batch.rows]
            total += float(weights @ logs)
            gradient[: self.shared.shape[1]] += self._to_shared @ (scores @ weights)
            by_column = scores @ (batch.design * weights).T
            gradient[self.places[batch.columns]] += (self._to_effects @ by_column).T
        return total, gradient

    def curvature(self, coefficients: Floats) -> Curvature:
        """The same with the information, in one pass."""
        total, gradient, prior = self._prior(coefficients)
        weights = self.students.weights
        variances = self.students.variances
        information = np.zeros((self.size, self.size))
        weighted = not np.allclose(weights, variances)
        scatter = information.copy() if weighted else information
        for rows, logs, places, scores in self.scores(coefficients):
            total += float(weights[rows] @ logs)
            gradient[places] += scores @ weights[rows]
            used = scores.any(axis=1)
            at = np.ix_(places[used], places[used])
            scores = scores[used]
            information[at] += (scores * weights[rows]) @ scores.T
            if weighted:
                scatter[at] += (scores * variances[rows]) @ scores.T
        return Curvature(total, gradient, information, scatter, prior)

    def log_probabilities(
        self, coefficients: Floats, profiles: Floats, states: Codes
    ) -> tuple[Floats, Floats]:
        """Profiles by `states`: the log probability of those states of the skills.

        Also its gradient in the coefficients, on a third axis.
        """
        n = len(profiles) * len(states)
        n_items = len(self.layout.items.cells)
        logs = np.empty(n)
        gradient = np.zeros((n, self.size))
        for rows in np.array_split(np.arange(n), -(-n // self.batch_rows)):
            profile, state = np.divmod(rows, len(states))
            blank = nothing_known(len(rows), n_items)
            batch = self._batch_at(rows, profiles[profile].T, blank, states[state])
            logs[rows], scores = self._run(batch, coefficients)
            places, scores = self._chained(batch, scores)
            gradient[np.ix_(rows, places)] = scores.T
        return logs.reshape(len(profiles), -1), gradient.reshape(len(profiles), -1, self.size)

    def item_effects(self) -> Ints:
        """Items by columns by (without its skills, with them): places among the coefficients."""
        n_items = len(self.layout.items.cells)
        return self.places[:, -2 * n_items :].reshape(-1, n_items, 2).transpose(1, 0, 2)

    def without_item_effects(self) -> Bools:
        """Marks every other coefficient."""
        free = np.ones(self.size, dtype=bool)
        if self.on_items:
            free[self.item_effects()] = False
        return free


def check_size(n_coefficients: int) -> None:
    """Refuse an analysis whose information matrix would be too large."""
    if n_coefficients > MOST_COEFFICIENTS:
        raise LimitError(
            f"This analysis needs {n_coefficients:,} coefficients or more, and takes at most "
            f"{MOST_COEFFICIENTS:,}. Merge groups or categories, or fit a part of the test."
        )

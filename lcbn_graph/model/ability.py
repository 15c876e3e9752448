"""A general ability: a standard normal trait that adds to log odds, and its quadrature.

A model's t and item values are the probabilities of a student of ability 0. At ability x a
probability p becomes ``logistic(logit(p) + slope * x)``; a probability of 0 or 1 stays.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from math import pi, sqrt
from typing import NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints

WIDEST_RANGE = 5.0
"""Nodes reach this far from 0. Under one student in a million lies beyond."""
FEWEST_NODES = 21
MOST_NODES = 161
FEWEST_COARSE_NODES = 11
"""These reach 3.7 from 0, which is enough to compare two fits of the same students."""
NODE_SPACING = 1.4
"""In posterior standard deviations. A likelihood is then right to about a part in 10,000."""
TYPICAL_VARIANCE = 0.16
"""Of one outcome: what a squared slope is multiplied by to give its information on ability."""
STEEPEST_SLOPE = 20.0
"""The most that a model may have, so that its probabilities stay apart from 0 and 1 in floating
point."""


def _reach(n_nodes: int) -> float:
    return min(WIDEST_RANGE, 0.9 * sqrt(pi * n_nodes / 2))


@cache
def quadrature(n_nodes: int) -> tuple[Floats, Floats]:
    """Equally spaced nodes with normal weights. Few nodes span less, which balances the errors."""
    nodes = np.linspace(-_reach(n_nodes), _reach(n_nodes), n_nodes)
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()
    nodes.flags.writeable = weights.flags.writeable = False
    return nodes, weights


def nodes_needed(squared_slopes: float, fewest: int = FEWEST_NODES) -> int:
    """The nodes that resolve a student's posterior, from the summed squares of the slopes met."""
    spacing = NODE_SPACING / sqrt(1 + TYPICAL_VARIANCE * squared_slopes)
    enough = (n for n in range(fewest, MOST_NODES, 2) if 2 * _reach(n) / (n - 1) <= spacing)
    return next(enough, MOST_NODES)


def shifted(probs: Floats, shifts: Floats) -> Floats:
    """Add `shifts` to the log odds of `probs`, broadcasting the two."""
    raised = probs * np.exp(shifts)
    return raised / (raised + (1 - probs))


@dataclass(frozen=True, eq=False)
class Ability:
    """The slopes by which ability acts on each skill and, if it does, on each item."""

    skill_slopes: Floats
    item_slopes: Floats | None = None
    n_nodes: int = FEWEST_NODES

    @property
    def kind(self) -> str:
        return "skills" if self.item_slopes is None else "answers"

    @property
    def nodes(self) -> Floats:
        return quadrature(self.n_nodes)[0]

    @property
    def weights(self) -> Floats:
        return quadrature(self.n_nodes)[1]

    @property
    def shifts(self) -> Floats:
        """(n_skills, n_nodes): what it adds to the log odds of each skill."""
        return self.skill_slopes[:, None] * self.nodes

    @property
    def slopes(self) -> Floats:
        """Those of the skills, then any of the items."""
        if self.item_slopes is None:
            return self.skill_slopes
        return np.concatenate([self.skill_slopes, self.item_slopes])

    def with_slopes(self, slopes: Floats) -> Ability:
        """Return the ability with other `slopes`."""
        n = len(self.skill_slopes)
        return Ability(slopes[:n], None if self.item_slopes is None else slopes[n:], self.n_nodes)

    def with_enough_nodes(
        self,
        exposure: Floats | float = 1.0,
        asked: Floats | float = 1.0,
        fewest: int = FEWEST_NODES,
    ) -> Ability:
        """Return it with enough nodes for students who see a share `exposure` of the items.

        `asked` is the same for each skill.
        """
        squares = float(np.sum(asked * self.skill_slopes**2))
        if self.item_slopes is not None:
            squares += float(np.sum(exposure * self.item_slopes**2))
        return replace(self, n_nodes=nodes_needed(squares, fewest))

    def take(self, items: Ints, attributes: Ints) -> Ability:
        """Return the same ability with the items and attributes in another order."""
        item_slopes = None if self.item_slopes is None else self.item_slopes[items]
        return Ability(self.skill_slopes[attributes], item_slopes, self.n_nodes)


def mean_and_sd(moments: Floats) -> Floats:
    """From rows of E[θ] and E[θ²], rows of the mean and the standard deviation."""
    mean, square = moments.T
    return np.column_stack([mean, np.sqrt(np.maximum(square - mean**2, 0))])


def quadrature_of(ability: Ability | None) -> tuple[Floats, Floats]:
    """The nodes and their weights. Without an ability there is one, at 0."""
    return (ability.nodes, ability.weights) if ability else (np.zeros(1), np.ones(1))


class StudentPriors(NamedTuple):
    """Where each student's prior differs from the model's at ability 0.

    Students lie along the last axis, where a length of 1 stands for all.
    """

    nodes: Floats
    """(n_nodes,): the quadrature points of ability. Without one there is a single point."""
    shifts: Floats
    """(n_skills, n_nodes, n_students): what is added to the log odds of each skill."""
    log_weights: Floats
    """(n_nodes, n_students): the distribution of ability."""

    @classmethod
    def shared(cls, ability: Ability | None, n_skills: int) -> StudentPriors:
        """One prior for all, as a fit has."""
        if ability is None:
            return cls(np.zeros(1), np.zeros((n_skills, 1, 1)), np.zeros((1, 1)))
        return cls(ability.nodes, ability.shifts[..., None], np.log(ability.weights)[:, None])

    @property
    def width(self) -> int:
        """The number of students, or 1 if they share their prior."""
        return max(self.shifts.shape[2], self.log_weights.shape[1])

    def within(self, points: range) -> StudentPriors:
        """The same at some of the quadrature points."""
        return StudentPriors(self.nodes[points], self.shifts[:, points], self.log_weights[points])

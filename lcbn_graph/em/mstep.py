"""The whole M-step: the structure's, the items' and that of any ability."""

from dataclasses import replace

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import CellCounts, Counts, Point
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.priors import Prior
from lcbn_graph.em.slopes import SlopeMStep
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Structure

SLOPE_SCALE = 0.2
"""A slope times this moves a probability about as much as a value on the arcsine scale does."""


class MStep:
    """For one structure and measurement, and points that have an ability like `ability`."""

    def __init__(
        self,
        structure: Structure,
        items: ItemMStep,
        ability: Ability | None,
        prior: Prior,
        held: Bools | None = None,
    ) -> None:
        self.held = held
        self.structure = structure
        self.items = items
        self.pseudo_counts = None
        if prior.structure:
            self.pseudo_counts = CellCounts(
                *(prior.structure * c for c in structure.prior_counts())
            )
        if ability:
            skills = np.arange(len(structure.dag))
            # Ability points the way in which skills rise. An item may still run against it.
            self.skill_slopes = SlopeMStep(skills, skills >= 0, ability.nodes, 0.0, prior.pooled)
            self.item_slopes = SlopeMStep(
                items.owner,
                items.free,
                ability.nodes,
                prior.lowest_item_slope,
                prior.pooled,
                items.measurement.fixed,
            )

    def maximize(self, counts: Counts, point: Point) -> Point:
        """The next point."""
        skills = counts.structure
        answers = counts.items
        ability = point.ability
        if ability:
            # Slopes act on the first values, each skill's t. Any leaks follow.
            gates = slice(len(self.skill_slopes.owner))
            skill_slopes, at_gates = self.skill_slopes.maximize(
                skills.take(gates),
                point.structure[gates],
                ability.skill_slopes,
                self.pseudo_counts and self.pseudo_counts.take(gates),
            )
            skills = CellCounts(
                np.append(at_gates.successes, skills.successes[gates.stop :]),
                np.append(at_gates.trials, skills.trials[gates.stop :]),
            )
            if (item_slopes := ability.item_slopes) is not None:
                item_slopes, answers = self.item_slopes.maximize(
                    answers, self.items.probs(point.items), item_slopes, self.items.pseudo_counts
                )
            ability = replace(ability, skill_slopes=skill_slopes, item_slopes=item_slopes)
        successes = skills.successes
        trials = skills.trials
        if self.pseudo_counts is not None:
            successes = successes + self.pseudo_counts.successes
            trials = trials + self.pseudo_counts.trials
        structure = self.structure.maximize(successes, trials, point.structure)
        if self.held is not None:
            structure = np.where(self.held, point.structure, structure)
        return Point(structure, self.items.maximize(answers, point.items), ability)

    def log_prior(self, point: Point) -> float:
        """What the M-step adds to the log-likelihood."""
        total = self.structure.log_prior(point.structure) + self.items.log_prior(point.items)
        if (pseudo_counts := self.pseudo_counts) is not None:
            total += self.structure.cell_log_likelihood(*pseudo_counts[:2], point.structure)
        if ability := point.ability:
            total += self.skill_slopes.log_prior(ability.skill_slopes)
            if ability.item_slopes is not None:
                total += self.item_slopes.log_prior(ability.item_slopes)
        return total

    def to_free(self, point: Point) -> Floats:
        """A point as one vector, on a scale without bounds."""
        slopes = SLOPE_SCALE * point.ability.slopes if point.ability else np.empty(0)
        structure = self.structure.to_free(point.structure)
        items = self.items.to_free(point.items)
        return np.concatenate([structure, items, slopes])

    def from_free(self, free: Floats, fallback: Point) -> Point:
        """Map any such vector to a valid point."""
        n = len(fallback.structure)
        end = len(fallback.structure) + len(fallback.items)
        if ability := fallback.ability:
            skills, items = np.split(free[end:] / SLOPE_SCALE, [len(ability.skill_slopes)])
            skills = self.skill_slopes.bounded(skills, ability.skill_slopes)
            if ability.item_slopes is not None:
                items = self.item_slopes.bounded(items, ability.item_slopes)
            ability = ability.with_slopes(np.append(skills, items))
        return Point(
            self.structure.from_free(free[:n], fallback.structure),
            self.items.from_free(free[n:end], fallback.items),
            ability,
        )

    def parameters(self, point: Point) -> Parameters:
        """The model at a point."""
        measurement = self.items.measurement
        return Parameters(self.structure, point.structure, measurement, point.items, point.ability)

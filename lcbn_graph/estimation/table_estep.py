"""The E-step that lists the patterns."""

from functools import cached_property

import numpy as np

from lcbn_graph.estimation.ability_mixture import AbilityMixture
from lcbn_graph.estimation.counts import CellCounts, Counts, Point
from lcbn_graph.estimation.item_mstep import ItemMStep
from lcbn_graph.estimation.mixture import Mixture
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.model.networks import Gated
from lcbn_graph.model.scale import TINY
from lcbn_graph.model.structure import Structure


class TableEStep:
    """Exact, at a cost of students times patterns. An ability on skills alone adds next to none."""

    def __init__(
        self, sample: Sample, structure: Structure, items: ItemMStep, single_precision: bool = False
    ) -> None:
        self.sample, self.structure, self.items = sample, structure, items
        self.single_precision = single_precision
        self.dtype: type = np.float32 if single_precision else np.float64
        self._with_ability: AbilityMixture | None = None

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.sample, self.items.cells, self.single_precision)

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""
        structure, ability, probs = self.structure, point.ability, self.items.probs(point.items)
        if ability is None:
            total, patterns, *items = self.mixture.count(
                structure.proportions(point.structure), probs
            )
            return Counts(
                total, CellCounts(*structure.tally(patterns)), CellCounts(*items), patterns
            )
        assert isinstance(structure, Gated)
        joint = structure.joint_proportions(point.structure, ability)
        if ability.item_slopes is None:
            proportions = np.maximum(joint.sum(axis=1), TINY)
            total, patterns, right, trials = self.mixture.count(proportions, probs)
            students, answers = joint * (patterns / proportions)[:, None], CellCounts(right, trials)
        else:
            self._with_ability = self._with_ability or AbilityMixture(
                self.sample, self.items.cells, len(probs), ability.nodes, self.dtype
            )
            slopes = ability.item_slopes[self.items.owner]
            total, students, answers = self._with_ability.count(joint, probs, slopes)
        skills = CellCounts.by_node(*structure.tally(students), ability.nodes)
        return Counts(total, skills, answers, students.sum(axis=1))

"""The E-step that lists the patterns."""

from functools import cached_property

import numpy as np

from lcbn_graph.em.ability_mixture import AbilityMixture
from lcbn_graph.em.counts import CellCounts, Counts, Point
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.mixture import Mixture
from lcbn_graph.em.sample import Sample
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.choice import TABLE
from lcbn_graph.model.scale import TINY
from lcbn_graph.model.structure import Structure


class TableEStep:
    """Exact, at a cost of students times patterns. An ability on skills alone adds next to none."""

    engine = TABLE

    def __init__(
        self,
        sample: Sample,
        structure: Structure,
        items: ItemMStep,
        dtype: type = np.float64,
        n_jobs: int = 1,
    ) -> None:
        self.sample, self.structure, self.items = sample, structure, items
        self.dtype, self.n_jobs = dtype, n_jobs
        self._with_ability: AbilityMixture | None = None

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.sample, self.items.cells, self.dtype is np.float32, self.n_jobs)

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""
        structure, ability, probs = self.structure, point.ability, self.items.probs(point.items)
        if ability is None:
            total, patterns, *items = self.mixture.count(
                structure.proportions(point.structure), probs
            )
            skills = CellCounts(*structure.expected_counts(patterns, point.structure, None))
            return Counts(total, skills, CellCounts(*items), patterns)
        assert isinstance(structure, Gated)
        joint = structure.joint_proportions(point.structure, ability)
        if ability.item_slopes is None:
            proportions = np.maximum(joint.sum(axis=1), TINY)
            total, patterns, right, trials = self.mixture.count(proportions, probs)
            students, answers = joint * (patterns / proportions)[:, None], CellCounts(right, trials)
        else:
            self._with_ability = self._with_ability or AbilityMixture(
                self.sample, self.items.cells, len(probs), ability.nodes, self.dtype, self.n_jobs
            )
            slopes = ability.item_slopes[self.items.owner]
            total, students, answers = self._with_ability.count(joint, probs, slopes)
        skills = CellCounts.by_node(
            *structure.expected_counts(students, point.structure, ability), ability.nodes
        )
        return Counts(total, skills, answers, students.sum(axis=1))

"""The first question about any fit: do the skills add anything to one continuous ability?"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np

from lcbn_graph.estimation.counts import Point
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.engines import first_values
from lcbn_graph.estimation.fitter import FIRST_SKILL_SLOPE, EMFitter
from lcbn_graph.estimation.two_pl import fit_single_skill, fit_two_pl
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.networks import Conjunctive, Gated
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import off_bounds

MOST_STUDENTS = 10_000
"""A larger sample is judged by this many. What they cannot show is too slight to teach by."""
RULE = StoppingRule(0.05, 400)
"""Fine enough for comparisons, whose margins are several units of log-likelihood."""
ONE_STEP = StoppingRule(max_iter=1)
STANDARD_DEVIATIONS = 3.0
"""How far the skills' gain must lie above what their parameters gain by chance."""
CHANCE_PER_SKILL = 2.0
"""A skill that does not exist is free to seek out noise, and gains about this much more."""
ITEM_SHARE = 0.5
"""Items start with this share of their slopes in the 2PL, and the skills explain the rest."""


@dataclass(frozen=True, eq=False)
class AbilityComparison:
    """A fitted model beside the 2PL, and beside itself with ability on skills and answers.

    Each model is fitted when it is first needed.
    """

    whole: EMFitter
    params: Parameters
    """Like the estimator, with items and skills in the order of their labels."""
    seed: int

    @cached_property
    def fitter(self) -> EMFitter:
        """For quick fits to the students who are looked at."""
        sample = self.whole.sample.part(MOST_STUDENTS, self.seed)
        prior = replace(self.whole.prior, pooled=True)
        return replace(self.whole, sample=sample, prior=prior, single_precision=True)

    @cached_property
    def own(self) -> Estimate:
        """The fitted model itself."""
        return self.fitter.fit(self.params.structure, *Point.of(self.params), rule=ONE_STEP)

    @cached_property
    def two_pl(self) -> Estimate:
        return fit_two_pl(self.fitter)

    @cached_property
    def with_ability(self) -> Estimate:
        """The same graph with ability on skills and answers."""
        params, slopes = self.params, self.two_pl.params.item_slopes
        structure, start = params.structure, Point.of(params)
        if params.item_slopes is not None and self.whole.is_large(structure, params.ability):
            return self.own
        if params.item_slopes is None:
            assert slopes is not None
            if isinstance(structure, Gated):
                t = off_bounds(params.structure_values)
            else:
                structure = Conjunctive(structure.dag)
                t = first_values(structure)
            skills = np.full(len(t), FIRST_SKILL_SLOPE)
            ability = self.fitter.with_enough_nodes(Ability(skills, ITEM_SHARE * slopes))
            items = params.measurement.extremes(params.item_values)
            start = Point(t, params.measurement.from_extremes(*map(off_bounds, items)), ability)
        return self.fitter.fit_with_enough_nodes(structure, start, RULE)

    def gain(self, estimate: Estimate) -> float:
        """The log-likelihood that an estimate has over the 2PL, per effective student."""
        gap = estimate.log_likelihood - self.two_pl.log_likelihood
        return gap / self.fitter.sample.design_effect

    def _by_chance(self, n_kept: int) -> float:
        """The most that all but `n_kept` of the skills would gain if they did not exist."""
        measurement, seen = self.params.measurement, self.fitter.sample.exposure > 0
        n_skills = len(measurement.attributes) - n_kept
        cells = (self.params.reached & seen[measurement.owner]).sum() - (1 + n_kept) * seen.sum()
        mean = max(cells + 2 * n_skills, 0) / 2  # Of half a chi-square, and its variance too.
        return float(mean + STANDARD_DEVIATIONS * sqrt(mean) + CHANCE_PER_SKILL * n_skills)

    @property
    def chance_gain(self) -> float:
        """The most that the skills would gain over the 2PL if they did not exist."""
        return self._by_chance(0)

    @cached_property
    def skills_add(self) -> bool:
        """Whether they gain more than that. The richer model holds a gated fit, which may do."""
        if isinstance(self.params.structure, Gated) and self.gain(self.own) > self.chance_gain:
            return True
        return self.gain(self.with_ability) > self.chance_gain

    @cached_property
    def skills_differ(self) -> bool:
        """Whether they add something, and more than a single skill would.

        Guessing, or an ability that is not normal, makes any skill seem to add to the 2PL.
        """
        if not self.skills_add:
            return False
        single = self.gain(fit_single_skill(self.fitter, self.two_pl))
        return self.gain(self.with_ability) - single > self._by_chance(1)

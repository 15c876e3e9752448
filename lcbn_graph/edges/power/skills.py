"""The power to show what every supported edge needs: that the skills are more than one ability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Floats
from lcbn_graph.edges.power.booklets import Booklets
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.two_pl import fit_single_skill
from lcbn_graph.fitting.baselines import PILOT_STUDENTS, Baselines
from lcbn_graph.model.parameters import Parameters

SIMULATED_CELLS = 2**18
FEWEST_SIMULATED = 1000
"""Students times items that the models of one dimension are fitted to, and the fewest students."""


def _by_student(params: Parameters, sample: Sample) -> Floats:
    """The log-likelihood of each row."""
    nothing = nothing_known(len(sample.weights), len(params.structure.dag))
    return params.engine(sample.stored).log_evidence(sample.stored, nothing)


@dataclass(frozen=True, eq=False)
class SkillGains:
    """The skills' gain in log-likelihood over the 2PL, and over a single skill beside it.

    Each is close to normal (Vuong, 1989), with a mean and a variance that are linear in the
    number of students.
    """

    means: Floats
    variances: Floats
    """Both for one student."""
    overfit: Floats
    """What the further parameters gain from noise: half a unit each, and as much variance."""
    thresholds: Floats
    design_effect: float

    @classmethod
    def of(cls, truth: Parameters, booklets: Booklets, rng: np.random.Generator) -> SkillGains:
        n_items, n_skills = truth.measurement.q.shape
        size = int(np.clip(SIMULATED_CELLS // n_items, FEWEST_SIMULATED, PILOT_STUDENTS))
        fitter = booklets.simulate(truth, size, rng)
        sample = fitter.sample
        baselines = Baselines.of(fitter, truth, 0)
        of_records = truth.measurement.is_tied_identity
        simpler = [baselines.two_pl]
        if not of_records:  # A single skill is no rival to events.
            simpler.append(fit_single_skill(baselines.fitter.freed(), baselines.two_pl))
        true = _by_student(truth, sample)
        ratios = np.array([true - _by_student(other.params, sample) for other in simpler])
        seen = sample.exposure > 0
        in_simpler = np.array([2 * seen.sum(), 3 * seen.sum() + 2])[: len(simpler)]
        with_skills = (
            (truth.reached & seen[truth.measurement.owner]).sum() + seen.sum() + 2 * n_skills
        )
        if of_records:
            with_skills = 2 * n_skills + 2 + truth.structure.dag.edges.sum()
        return cls(
            (ratios @ sample.weights + in_simpler / 2) / size,
            np.atleast_2d(np.cov(ratios, aweights=sample.weights, ddof=0)).diagonal(),
            np.maximum(with_skills - in_simpler, 1) / 2,
            np.array([baselines.critical_gain(kept) for kept in range(len(simpler))]),
            booklets.seen.design_effect,
        )

    def powers(self, n: float) -> Floats:
        """The probability that each gain passes its threshold with n students."""
        from scipy.special import ndtr

        n = min(n, PILOT_STUDENTS) / self.design_effect
        margins = n * self.means + self.overfit - self.thresholds
        return ndtr(margins / np.sqrt(n * self.variances + self.overfit))

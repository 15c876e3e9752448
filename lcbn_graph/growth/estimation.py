"""The growth model's E-step, and its fit by the package's EM loop and M-steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.estimation.counts import CellCounts, Counts, Point
from lcbn_graph.estimation.em import EM, MAX_ITER, Estimate, StoppingRule
from lcbn_graph.estimation.item_mstep import ItemMStep
from lcbn_graph.estimation.mstep import MStep
from lcbn_graph.estimation.priors import FEW_ANSWERS, PLENTY, Prior
from lcbn_graph.estimation.workers import one_blas_thread
from lcbn_graph.fitting.final_fit import TOL_PER_PARAMETER, TOL_PER_STUDENT
from lcbn_graph.growth.forward_backward import Emissions, forward_passes
from lcbn_graph.growth.panel import Panel
from lcbn_graph.growth.process import Chain, Flows, LearningProcess, Process
from lcbn_graph.growth.strands import joined, strands_of
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.choice import TABLE
from lcbn_graph.model.parameters import Parameters

INFORMATIVE_OCCASIONS = 2
"""A skill's path tells about as much of ability as this many independent draws of the skill."""


def process_of(params: Parameters) -> Process:
    """The structure of a growth model's parameters."""
    assert isinstance(params.structure, Process)
    return params.structure


class PathEStep:
    """Exact, at a cost in line with students, occasions, patterns and quadrature points."""

    engine = TABLE
    dtype: type = np.float64

    def __init__(self, panel: Panel, process: Process, items: ItemMStep, ability: bool) -> None:
        self.panel, self.process, self.items = panel, process, items
        self.strands = strands_of(process, items.measurement.needs, panel, ability)

    def _at(self, point: Point) -> tuple[list[Emissions], list[Chain]]:
        """Each strand's emissions, and each group's chain."""
        cells, probs = self.items.cells, self.items.probs(point.items)
        groups = self.process.n_groups
        return (
            [Emissions(s.panel, s.cells(cells), probs, point.ability) for s in self.strands],
            [self.process.chain(point.structure, point.ability, group) for group in range(groups)],
        )

    def log_likelihoods(self, point: Point) -> Floats:
        """The log-likelihood of each place of the panel."""
        (by_strand, chains), logs = self._at(point), np.zeros(len(self.panel))
        for strand, emissions in zip(self.strands, by_strand, strict=True):
            for group, chain in enumerate(map(strand.chain, chains)):
                for done in forward_passes(chain, emissions, self.panel.members(group)):
                    logs[done.students] += done.log_likelihoods
        return logs

    def _follow(
        self, chain: Chain, emissions: Emissions, group: int, sums: list[Floats]
    ) -> tuple[float, Flows]:
        """One group's log-likelihood and flows in one strand. Its answers are added to `sums`."""
        total, start = 0.0, np.zeros(chain.start.shape)
        pairs = [[np.zeros(m.shape) for m in matrices] for matrices in chain.transitions]
        for done in forward_passes(chain, emissions, self.panel.members(group)):
            weights = self.panel.weights[done.students]
            total += float(weights @ done.log_likelihoods)
            for occasion, posterior in done.smoothed(weights, pairs):
                if occasion == 0:
                    start += posterior @ np.ones(len(weights))
                if emissions.nodes is None and len(posterior) > 1:
                    posterior = posterior.sum(axis=0)
                features = done.visits[occasion].features
                sums[occasion] += posterior.reshape(-1, len(weights)) @ features.T
        for by_part, matrices in zip(pairs, chain.transitions, strict=True):
            for counts, matrix in zip(by_part, matrices, strict=True):
                counts *= matrix
        return total, Flows(start, pairs)

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""
        (by_strand, chains), total, flows = self._at(point), 0.0, []
        sums = [emissions.no_sums() for emissions in by_strand]
        for group, chain in enumerate(chains):
            found = [
                self._follow(strand.chain(chain), emissions, group, answers)
                for strand, emissions, answers in zip(self.strands, by_strand, sums, strict=True)
            ]
            total += sum(log_likelihood for log_likelihood, _ in found)
            flows.append(joined(self.strands, [flow for _, flow in found]))
        items, *others = map(Emissions.counts, by_strand, sums)
        for more in others:
            items = CellCounts(items.successes + more.successes, items.trials + more.trials)
        return Counts(total, self.process.cell_counts(flows, point.structure, point.ability), items)


def with_enough_nodes(ability: Ability, answers: Floats | float, n_occasions: int) -> Ability:
    """The ability with the quadrature for students who give each item this many `answers`."""
    return ability.with_enough_nodes(answers, min(n_occasions, INFORMATIVE_OCCASIONS))


def prior_for_students(prior: Prior, panel: Panel) -> Prior:
    """Let the structure's prior follow the fewest students of a group on an occasion."""
    by_group = [np.bincount(panel.groups, panel.weights * present) for present in panel.present]
    strength = float(np.interp(np.min(by_group), [FEW_ANSWERS, PLENTY], [1, 0]))
    return replace(prior, structure=max(prior.structure, strength))


@dataclass(frozen=True, eq=False)
class GrowthFitter:
    """A panel and the options of its fits."""

    panel: Panel
    prior: Prior
    monotone: bool = False
    tol: float | None = None
    max_iter: int = MAX_ITER

    def steps(self, params: Parameters) -> tuple[PathEStep, MStep]:
        """The two steps of EM for models like this one."""
        process = process_of(params)
        items = ItemMStep(params.measurement, process.patterns, self.monotone, self.prior.items)
        mstep = MStep(process, items, params.ability, self.prior)
        if params.ability:
            assert isinstance(process, LearningProcess)
            owners = process.slope_owners
            mstep.skill_slopes = replace(mstep.skill_slopes, owner=owners, free=owners >= 0)
        return PathEStep(self.panel, process, items, bool(params.ability)), mstep

    def run(self, start: Parameters, max_iter: int, abandon_below: float = -np.inf) -> Estimate:
        """One run of EM, on the quadrature that `start` has."""
        estep, mstep = self.steps(start)
        n_rows = self.panel.size * len(self.panel.codes)
        usual = max(TOL_PER_PARAMETER * start.n_parameters, TOL_PER_STUDENT * n_rows)
        rule = StoppingRule(usual if self.tol is None else self.tol, max_iter)
        point = Point.of(start)._replace(items=mstep.items.valid(start.item_values))
        with one_blas_thread():
            return EM(estep, mstep).run(point, rule, abandon_below)

    def fit(self, start: Parameters) -> Estimate:
        """Run EM, and go on with a finer quadrature for as long as the slopes call for one."""
        estimate = self.run(start, self.max_iter)
        spent, answers = estimate.n_iter, self.panel.answers.sum(axis=0) / self.panel.size
        while (ability := estimate.params.ability) and spent < self.max_iter:
            finer = with_enough_nodes(ability, answers, len(self.panel.codes))
            if finer.n_nodes <= ability.n_nodes:
                break
            estimate = self.run(replace(estimate.params, ability=finer), self.max_iter - spent)
            spent += estimate.n_iter
        return replace(estimate, n_iter=spent)

"""The growth model's E-step, and its fit by the package's EM loop and M-steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats
from lcbn_graph.data.steps import Steps
from lcbn_graph.em.counts import CellCounts, Counts, Point
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.loop import EM, MAX_ITER, Estimate, StoppingRule, refined
from lcbn_graph.em.mstep import MStep
from lcbn_graph.em.priors import FEW_ANSWERS, PLENTY, Prior
from lcbn_graph.em.table_estep import item_scores
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.fitting.final_fit import TOL_PER_PARAMETER, TOL_PER_STUDENT
from lcbn_graph.growth.forward_backward import Emissions, ForwardPass, forward_passes
from lcbn_graph.growth.panel import Panel
from lcbn_graph.growth.process import Chain, Flows, LearningProcess, Process
from lcbn_graph.growth.strands import joined, strands_of
from lcbn_graph.model.ability import Ability, quadrature_of
from lcbn_graph.model.inference.choice import TABLE
from lcbn_graph.model.parameters import Parameters

SCORE_CELLS = 2**20
"""Students times their flows and beliefs that are held at once."""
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
        self.panel = panel
        self.process = process
        self.items = items
        self.strands = strands_of(process, items.measurement.needs, panel, ability)

    def _at(self, point: Point) -> tuple[list[Emissions], list[Chain]]:
        """Each strand's emissions, and each group's chain."""
        cells = self.items.cells
        probs = self.items.by_node(point.items, point.ability)
        nodes, _ = quadrature_of(point.ability)
        groups = self.process.n_groups
        return (
            [Emissions(s.panel, s.cells(cells), probs, nodes) for s in self.strands],
            [self.process.chain(point.structure, point.ability, group) for group in range(groups)],
        )

    def _follow_each(
        self, chain: Chain, emissions: Emissions, codes: Codes, students: slice
    ) -> tuple[Flows, Floats, Floats]:
        """In one strand: flows by student and quadrature point, and the `item_scores`."""
        done = ForwardPass.run(chain, emissions, students)
        n = len(done.log_likelihoods)
        pairs = [[np.zeros((n, *m.shape)) for m in matrices] for matrices in chain.transitions]
        by_cell = np.zeros((emissions.n_cells, n))
        by_slope = np.zeros((len(emissions.cells), n))
        nodes = np.zeros(1) if emissions.nodes is None else emissions.nodes
        for occasion, posterior in done.smoothed(None, pairs):
            start = posterior.transpose(2, 0, 1).reshape(-1, posterior.shape[1])
            answers = codes[occasion, students]
            cells, slopes = item_scores(
                emissions.cells, emissions.probs, answers, posterior.swapaxes(0, 1), nodes
            )
            by_cell += cells
            by_slope += slopes
        moves = [
            [(c * m).reshape(-1, *m.shape[1:]) for c, m in zip(by_part, matrices, strict=True)]
            for by_part, matrices in zip(pairs, chain.transitions, strict=True)
        ]
        return Flows(start, moves), by_cell, by_slope

    def scores(self, params: Parameters) -> Iterator[tuple[slice, Floats]]:
        """Yield chunks of places, and the gradients of their log-likelihoods in `params.values`,
        as (n_values, n_places)."""
        by_strand, chains = self._at(Point.of(params))
        to_values = self.items.gradient(params.item_values)[np.flatnonzero(params.reached)]
        n_values = len(params.structure_values)
        for group, chain in enumerate(chains):
            members = self.panel.members(group)
            moves = sum(matrix.size for matrices in chain.transitions for matrix in matrices)
            size = max(SCORE_CELLS // (moves + chain.start.size * len(self.panel.codes)), 1)
            for at in members[::size]:
                students = slice(at, min(at + size, members.stop))
                found = [
                    self._follow_each(strand.chain(chain), emissions, strand.panel.codes, students)
                    for strand, emissions in zip(self.strands, by_strand, strict=True)
                ]
                flows = joined(self.strands, [flow for flow, _, _ in found])
                by_cell = np.sum([cells for _, cells, _ in found], axis=0)
                of_process = np.zeros((n_values, by_cell.shape[1]))
                of_process[self.process.places(group)], of_slopes = self.process.flow_scores(
                    flows, params.structure_values, params.ability, group
                )
                parts = [of_process, of_slopes, to_values @ by_cell]
                if params.item_slopes is not None:  # An ability ties all parts into one strand.
                    parts.append(found[0][2])
                yield students, np.vstack(parts)

    def _follow(
        self, chain: Chain, emissions: Emissions, group: int, sums: list[Floats]
    ) -> tuple[float, Flows]:
        """One group's log-likelihood and flows in one strand. Its answers are added to `sums`."""
        total = 0.0
        start = np.zeros(chain.start.shape)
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
        by_strand, chains = self._at(point)
        total = 0.0
        flows = []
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
        return Counts(total, self.process.cell_counts(flows, point.ability), items)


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
    item_steps: Steps | None = None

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
        answers = self.panel.answers.sum(axis=0) / self.panel.size

        def finer(ability: Ability) -> Ability | None:
            enough = with_enough_nodes(ability, answers, len(self.panel.codes))
            return enough if enough.n_nodes > ability.n_nodes else None

        def run(point: Point, max_iter: int) -> Estimate:
            return self.run(point.of_model(start), max_iter)

        return refined(self.run(start, self.max_iter), finer, run, self.max_iter)

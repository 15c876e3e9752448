"""The E-step that passes messages: on a junction tree if its cliques are small, else in loops."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.labels import Floats
from lcbn_graph.estimation.counts import CellCounts, Counts, Point
from lcbn_graph.estimation.item_mstep import ItemMStep
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.cliques import TreePosterior, TreeSites
from lcbn_graph.model.inference.conditioned import Conditioned
from lcbn_graph.model.inference.evidence import Probabilities, Sites
from lcbn_graph.model.inference.factor_graph import (
    PATIENT_JOB,
    SMALL_JOB,
    FactorGraph,
    small_states,
)
from lcbn_graph.model.inference.message_engine import Posterior
from lcbn_graph.model.inference.propagation import Beliefs, SweepRule

AFRESH, GOING_ON = SweepRule(0.01, 12), SweepRule(0.01, 3)
"""Later E-steps go on from the messages of the last, so they settle along with the parameters."""
FINISHING_JOB = 2**27
"""The few steps in double precision are worth a larger tree: up to a second each."""


class MessageEStep:
    """For the conjunctive model. Its cost follows the answers, and students times skills.

    Where belief propagation must serve, ability is one more variable in single precision, and in
    double precision it is held at each node in turn, which is slower and nearer the truth.
    """

    def __init__(
        self,
        sample: Sample,
        plan: FactorGraph,
        items: ItemMStep,
        ability: Ability | None,
        single_precision: bool = False,
        rough: bool = False,
    ) -> None:
        self.sample, self.plan, self.items = sample, plan, items
        n_nodes = ability.n_nodes if ability else 1
        effort = SMALL_JOB if single_precision else FINISHING_JOB
        small = small_states(
            sample.sparse.lengths, len(plan.dag), n_nodes, 0 if rough else PATIENT_JOB
        )
        self.cliques = plan.cliques(
            sample.exposure > 0, len(sample.weights) * n_nodes, effort, small
        )
        self.dtype: type = np.float32 if single_precision else np.float64
        self.conditioned = n_nodes > 1 and not single_precision
        self.cells = [items.cells[group.items, : group.n_cells] for group in plan.groups]
        self.chunks: list[tuple[list[Sites], Floats]] = []
        self.laid: dict[int, TreeSites] = {}
        self.beliefs: dict[int, Beliefs] = {}

    def _posteriors(
        self, probs: Probabilities
    ) -> Iterator[tuple[Beliefs | Posterior, Floats | float, list[Sites], Floats]]:
        """Yield each chunk's posterior, how far its beliefs still move, its sites and weights."""
        plan, given = self.plan, self.sample.sparse
        self.chunks = self.chunks or [
            (plan.sites(given.rows(rows)), self.sample.weights[rows])
            for rows in plan.chunks(given.lengths, self.cliques, probs, self.conditioned, True)
        ]
        for c, (sites, weights) in enumerate(self.chunks):
            if self.cliques:
                if c not in self.laid:
                    self.laid[c] = TreeSites(self.cliques, sites, pooled=True)
                yield TreePosterior(self.laid[c], probs, self.dtype), 0.0, sites, weights
            elif self.conditioned:
                held = Conditioned(plan.dag, sites, probs, AFRESH, np.float32)
                yield held, held.movement, sites, weights
            else:
                rule = GOING_ON if c in self.beliefs else AFRESH
                if c not in self.beliefs:
                    self.beliefs[c] = Beliefs(plan.dag, sites, self.dtype)
                self.beliefs[c].load(probs)
                yield self.beliefs[c], self.beliefs[c].settle(rule), sites, weights
                self.beliefs[c].unload()

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""
        flat, ability = self.items.probs(point.items), point.ability
        probs = self.plan.by_node(point.structure, [flat[own] for own in self.cells], ability)
        total, gates = 0.0, np.zeros((len(point.structure), 2, len(probs.weights)))
        answers = [np.zeros((len(own), 2, *own.shape[1:])) for own in probs.items]
        unsettled = 0.0
        for posterior, movement, sites, weights in self._posteriors(probs):
            unsettled += float((weights * (movement > AFRESH.tol)).sum()) / self.sample.size
            total += float(weights @ posterior.log_evidence())
            counts, by_site = posterior.expectations(weights)
            gates += counts
            for sums, own, cells in zip(answers, sites, by_site, strict=True):
                sums += own.tally(cells, weights)
        items = np.zeros((len(flat), 2, answers[0].shape[-1]))
        for places, sums in zip(self.cells, answers, strict=True):
            np.add.at(items, places, sums.transpose(0, 2, 1, 3))
        tallies = _cell_counts(gates, ability), _cell_counts(items, ability)
        return Counts(total, *tallies, None, self.cliques is not None, unsettled)


def _cell_counts(outcomes: Floats, ability: Ability | None) -> CellCounts:
    """From cells by (failures, successes) by nodes."""
    outcomes = np.maximum(outcomes, 0)
    successes, trials = outcomes[:, 1], outcomes.sum(axis=1)
    if ability and outcomes.shape[2] > 1:
        return CellCounts.by_node(successes, trials, ability.nodes)
    return CellCounts(successes[:, 0], trials[:, 0])

"""The engine that passes messages: on a junction tree if its cliques are small, else in loops."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.data.sparse import Stored, as_sparse
from lcbn_graph.em.counts import CellCounts, Counts, Pass, Point, Scores, StudentModel, over_nodes
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import in_threads
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference.choice import STATE_COST, Choice
from lcbn_graph.model.inference.cliques import TreePosterior, TreeSites
from lcbn_graph.model.inference.conditioned import Conditioned
from lcbn_graph.model.inference.evidence import Posterior, Probabilities, Sites
from lcbn_graph.model.inference.factor_graph import FactorGraph
from lcbn_graph.model.inference.propagation import Beliefs, SweepRule
from lcbn_graph.model.inference.windows import Window, padded, windowed_chunks

AFRESH = SweepRule(0.01, 12)
GOING_ON = SweepRule(0.01, 3)
"""Later E-steps go on from the messages of the last, so they settle along with the parameters."""
FOR_SCORES = SweepRule(1e-3, 50, 0.01)
BATCH_CELLS = 2**21
"""Students with priors of their own go in batches with about this many cells of posterior."""
KEPT_MESSAGES = 2**25
"""Up to this many students times skills times points, their messages are kept between passes."""


@dataclass(eq=False)
class _Chunk:
    """Some students, and what is kept for them from one E-step to the next."""

    rows: slice | Ints
    window: Window | None = None
    sites: list[Sites] | None = None
    tree_sites: TreeSites | None = None
    beliefs: Beliefs | None = None
    conditioned: Conditioned | None = None


class MessageEStep:
    """For a gated model. Its cost follows the answers, and students times skills.

    Where belief propagation must serve, ability is one more variable in single precision, and in
    double precision it is held at each node in turn, which is slower and nearer the truth.
    """

    def __init__(
        self,
        sample: Sample,
        graph: FactorGraph,
        items: ItemMStep,
        choice: Choice,
        dtype: type,
        n_jobs: int = 1,
        windowed: bool = False,
    ) -> None:
        self.windowed = windowed and dtype is np.float32
        self.sample = sample
        self.graph = graph
        self.items = items
        (self.engine, self.cliques) = choice
        self.dtype = dtype
        self.n_jobs = n_jobs
        self.cells = [items.cells[group.items, : group.n_cells] for group in graph.groups]
        self.chunks: list[_Chunk] = []

    def _conditions(self, probs: Probabilities) -> bool:
        return probs.n_nodes > 1 and self.dtype is np.float64

    def _lay_out(self, probs: Probabilities) -> list[_Chunk]:
        codes = self.sample.sparse
        graph = self.graph
        if self.windowed and self.cliques and probs.n_nodes > 1:
            return [_Chunk(*chunk) for chunk in windowed_chunks(graph, codes, self.cliques, probs)]
        slices = graph.chunks(codes.lengths, self.cliques, probs, self._conditions(probs), True)
        return [_Chunk(rows) for rows in slices]

    def _count(self, probs: Probabilities, chunk: _Chunk) -> list[Any]:
        """A chunk's log-likelihood, unsettled students, gates' counts and each group's counts."""
        graph = self.graph
        weights = self.sample.weights[chunk.rows]
        sites = chunk.sites = chunk.sites or graph.sites(self.sample.sparse.rows(chunk.rows))
        posterior: Posterior
        movement: Floats | float = 0.0
        if self.cliques:
            chunk.tree_sites = chunk.tree_sites or TreeSites(self.cliques, sites, pooled=True)
            if chunk.window:
                posterior, points = chunk.window.posterior(chunk.tree_sites, probs)
            else:
                posterior = TreePosterior(chunk.tree_sites, probs, self.dtype)
        elif self._conditions(probs):
            posterior = Conditioned(sites, probs, np.float32).settle(probs, AFRESH)
            movement = posterior.movement
        else:
            rule = GOING_ON if chunk.beliefs else AFRESH
            posterior = chunk.beliefs = chunk.beliefs or Beliefs(graph.structure, sites, self.dtype)
            posterior.load(probs)
            movement = posterior.settle(rule)
        total = weights @ posterior.log_evidence()
        gates, by_site = posterior.expectations(weights)
        if chunk.beliefs:
            chunk.beliefs.unload()
        answers = [group.tally(cells, weights) for group, cells in zip(sites, by_site, strict=True)]
        if chunk.window:
            gates = padded(gates, points, probs.n_nodes)
            n_nodes = probs.items[0].shape[2]
            answers = [padded(sums, points, n_nodes) if n_nodes > 1 else sums for sums in answers]
        return [total, (weights * (movement > AFRESH.tol)).sum(), gates, *answers]

    def expect(self, point: Point) -> Counts:
        """The log-likelihood at `point`, and the counts expected there."""
        flat = self.items.probs(point.items)
        ability = point.ability
        probs = self.graph.by_node(point.structure, [flat[at] for at in self.cells], ability)
        self.chunks = self.chunks or self._lay_out(probs)
        by_chunk = in_threads(partial(self._count, probs), self.chunks, self.n_jobs)
        total, unsettled, gates, *answers = (
            reduce(add, parts) for parts in zip(*by_chunk, strict=True)
        )
        items = np.zeros((len(flat), 2, answers[0].shape[-1]))
        for places, sums in zip(self.cells, answers, strict=True):
            np.add.at(items, places, sums.transpose(0, 2, 1, 3))
        tallies = _cell_counts(gates, ability), _cell_counts(items, ability)
        return Counts(float(total), *tallies, None, self.engine, unsettled / self.sample.size)

    def batch_rows(self, n_nodes: int) -> int:
        states = self.cliques.tree.size if self.cliques else STATE_COST * len(self.graph.dag)
        return BATCH_CELLS // max(states * n_nodes, len(self.items.owner))

    def prepare(self, stored: Stored, known: Codes | None = None) -> Pass:
        return partial(
            self._scores, _Chunk(slice(None), sites=self.graph.sites(as_sparse(stored))), known
        )

    def _scores(self, chunk: _Chunk, known: Codes | None, model: StudentModel) -> Scores:
        structure = self.graph.structure
        sites = chunk.sites
        assert sites
        nodes, shifts, _ = model.priors
        items = [model.items[at] for at in self.cells]
        probs = Probabilities(structure, model.structure, model.priors, items)
        posterior: Posterior
        if self.cliques:
            chunk.tree_sites = chunk.tree_sites or TreeSites(self.cliques, sites)
            posterior = TreePosterior(chunk.tree_sites, probs, np.float64, known)
            counts, by_site = posterior.expectations(None)
        else:
            posterior = chunk.conditioned or Conditioned(sites, probs, np.float64, known, True)
            counts, by_site = posterior.settle(probs, FOR_SCORES).expectations(None)
            posterior.beliefs.unload()
            if len(self.sample.weights) * len(structure.dag) * len(nodes) <= KEPT_MESSAGES:
                chunk.conditioned = posterior
        by_cell = np.zeros((len(model.items), sites[0].n_students))
        by_slope = np.zeros((len(self.items.cells), sites[0].n_students))
        for group_sites, cells, shares in zip(sites, self.cells, by_site, strict=True):
            site, column = group_sites.answers.nonzero()
            member, right = np.divmod(column, 2)
            student = group_sites.students[site]
            for cell, within in zip(cells.T, shares, strict=True):
                residuals = within[:, site] * (right - model.items[cell[member]].T)
                by_cell[cell[member], student] += residuals.sum(axis=0)
                if len(residuals) > 1:
                    by_slope[group_sites.group.items[member], student] += nodes @ residuals
        of_skills = over_nodes(*structure.value_scores(counts, model.structure, shifts), nodes)
        return Scores(posterior.log_evidence(), posterior.ability, *of_skills, by_cell, by_slope)


def _cell_counts(outcomes: Floats, ability: Ability | None) -> CellCounts:
    """From cells by (failures, successes) by nodes."""
    outcomes = np.maximum(outcomes, 0)
    successes = outcomes[:, 1]
    trials = outcomes.sum(axis=1)
    if ability and outcomes.shape[2] > 1:
        return CellCounts.by_node(successes, trials, ability.nodes)
    return CellCounts(successes[:, 0], trials[:, 0])

"""Belief propagation at each node of ability in turn.

As one more variable, ability closes a loop with every edge, which biases the beliefs of students
with few answers. Holding it fixed opens those loops, at the cost of one run for each likely node.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.model.inference.evidence import Probabilities, Sampler, Sites
from lcbn_graph.model.inference.propagation import Beliefs, SweepRule

ROUGHLY = SweepRule(0.05, 4)
UNLIKELY = 1e-12
"""A node is left out for a student if a rough first run gives it less than this. That run is too
sure of itself, hence so small a number."""


def rough_ability(sites: list[Sites], probs: Probabilities, known: Codes | None = None) -> Floats:
    """Nodes by students: the belief in ability, with ability as one more variable."""
    beliefs = Beliefs(probs.structure, sites, np.float32, known)
    beliefs.load(probs)
    beliefs.settle(ROUGHLY)
    return beliefs.ability


class Conditioned:
    """Belief propagation's `Posterior`, once it has been through `settle`.

    Unless it keeps `every_node`, it takes only those that are likely under `probs`.
    """

    def __init__(
        self,
        sites: list[Sites],
        probs: Probabilities,
        dtype: type,
        known: Codes | None = None,
        every_node: bool = False,
    ) -> None:
        likely = np.ones((probs.n_nodes, sites[0].n_students), dtype=bool)
        if probs.n_nodes > 1 and not every_node:
            likely = rough_ability(sites, probs, known) > UNLIKELY
        self.sites = sites
        self.widths = [group.shape[2] for group in probs.items]
        self.students, self.nodes = likely.T.nonzero()
        self.copies = [group.copied(self.students, self.nodes) for group in sites]
        states = None if known is None else known[self.students]
        self.beliefs = Beliefs(probs.structure, self.copies, dtype, states)

    def settle(self, probs: Probabilities, rule: SweepRule) -> Conditioned:
        """Pass messages under these probabilities, going on from any earlier ones."""
        n = self.sites[0].n_students
        self.beliefs.load(probs, self.nodes, self.students)
        moving = self.beliefs.settle(rule)
        totals = np.full((probs.n_nodes, n), -np.inf)
        totals[self.nodes, self.students] = self.beliefs.log_evidence()
        totals += probs.priors.log_weights
        self._log_evidence: Floats = np.logaddexp.reduce(totals, axis=0)
        self.ability: Floats = np.exp(totals - self._log_evidence)
        self.shares = self.ability[self.nodes, self.students]
        self.movement = np.bincount(self.students, self.shares * moving, n).astype(float)
        """By student, how far a belief still moved in the last sweep."""
        return self

    def log_evidence(self) -> Floats:
        """By student, the log probability of the answers and the known skills."""
        return self._log_evidence

    @property
    def mastery(self) -> Floats:
        """Skills by students: the probability of mastery."""
        return self._over_nodes(self.beliefs.mastery)

    @property
    def at_gates(self) -> Floats:
        """As `Posterior.at_gates`."""
        return self._over_nodes(self.beliefs.at_gates)

    def sampler(self) -> Sampler:
        """Each skill is drawn given its parents, and what all else says for it.
        That leaves out how a child ties its parents together."""
        beliefs = self.beliefs
        copies = np.zeros(self.ability.shape, np.intp)
        copies[self.nodes, self.students] = np.arange(len(self.nodes))
        ratios = [beliefs.likelihood_ratio(k) for k in range(len(beliefs.rules))]

        def patterns(students: slice, nodes: Ints, uniforms: Iterator[Floats]) -> Bools:
            at = np.take_along_axis(copies[:, students].T, nodes, axis=1).ravel()
            states = np.empty((len(ratios), len(at)), dtype=bool)
            for k in beliefs.order.tolist():
                prior = beliefs.t[k].take(at) * beliefs.opening(k, states[beliefs.parents[k]] * 1.0)
                has = prior * ratios[k].take(at)
                states[k] = (
                    next(uniforms) < (has / (has + (1 - prior))).reshape(nodes.shape)
                ).ravel()
            return states.reshape(len(states), *nodes.shape)

        return patterns

    def _over_nodes(self, probs: Floats) -> Floats:
        """Average the last axis over each student's copies."""
        starts = np.flatnonzero(np.diff(self.students, prepend=-1))
        return np.minimum(np.add.reduceat(probs * self.shares, starts, axis=-1), 1)

    def expectations(self, weights: Floats | None) -> tuple[Floats, list[Floats]]:
        """As `Posterior.expectations`."""
        if weights is None:
            of_copies, by_copy = self.beliefs.expectations(None)
            counts = np.zeros((len(of_copies), 2, *self.ability.shape))
            counts[..., self.nodes, self.students] = of_copies * self.shares
        else:
            by_node = np.zeros((len(self.nodes), len(self.ability)))
            by_node[np.arange(len(self.nodes)), self.nodes] = self.shares * weights[self.students]
            counts, by_copy = self.beliefs.expectations(by_node)
        posteriors = []
        for group, copy, width, cells in zip(
            self.sites, self.copies, self.widths, by_copy, strict=True
        ):
            places = copy.origins + len(group) * copy.nodes * (width > 1)
            sums = [
                np.bincount(places, cell[0] * self.shares[copy.students], width * len(group))
                for cell in cells
            ]
            posteriors.append(np.reshape(sums, (len(cells), width, len(group))).astype(float))
        return counts, posteriors

"""Scoring and queries for a gated model, without a table of patterns."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, counted
from lcbn_graph.data.sparse import SparseCodes, as_sparse
from lcbn_graph.errors import ConvergenceWarning
from lcbn_graph.model.ability import mean_and_sd
from lcbn_graph.model.inference.cliques import Cliques, TreePosterior, TreeSites
from lcbn_graph.model.inference.conditioned import Conditioned, rough_ability
from lcbn_graph.model.inference.elimination import NEGLIGIBLE
from lcbn_graph.model.inference.evidence import Probabilities, Sites
from lcbn_graph.model.inference.factor_graph import CHUNK_CELLS, FactorGraph
from lcbn_graph.model.inference.propagation import SweepRule
from lcbn_graph.model.inference.windows import padded, windowed_chunks

FINELY = SweepRule(1e-4, 100, 1e-3)
UNSETTLED = 0.01
"""A student's beliefs have not settled if the last sweep moved one by more than this."""
CANDIDATE = 0.02
"""A node of ability offers its best pattern if that is this likely beside the best node's."""


class MessageEngine:
    """Exact with `cliques`, which must cover the items answered or asked about."""

    def __init__(self, plan: FactorGraph, probs: Probabilities, cliques: Cliques | None) -> None:
        self.plan = plan
        self.probs = probs
        self.cliques = cliques
        self.nodes = probs.priors.nodes
        self.exact = cliques is not None

    def _chunks(
        self,
        codes: Codes | SparseCodes,
        known: Codes | None,
        asked: SparseCodes | None = None,
        pooled: bool = False,
    ) -> Iterator[tuple[slice, list[Sites], Codes | None]]:
        responses = as_sparse(codes)
        lengths = responses.lengths + (asked.lengths if asked else 0)
        for rows in self.plan.chunks(lengths, self.cliques, self.probs, True, pooled):
            sites = self.plan.sites(responses.rows(rows), asked and asked.rows(rows))
            yield rows, sites, None if known is None else known[rows]

    def posteriors(
        self,
        codes: Codes | SparseCodes,
        known: Codes | None = None,
        asked: SparseCodes | None = None,
        mastery: bool = False,
    ) -> Iterator[tuple[slice, list[Sites], TreePosterior | Conditioned]]:
        """Yield chunks of students: their rows, their sites and their posterior, which gives each
        student's `mastery` only if that is asked for."""
        unsettled = 0
        known = known if known is None or known.max() >= 0 else None
        pooled = known is None and not mastery
        for rows, sites, states in self._chunks(codes, known, asked, pooled):
            if self.cliques:
                laid = TreeSites(self.cliques, sites, pooled)
                yield rows, sites, TreePosterior(laid, self.probs, np.float64, states)
                continue
            found = Conditioned(sites, self.probs, np.float64, states).settle(self.probs, FINELY)
            unsettled += int((found.movement > UNSETTLED).sum())
            yield rows, sites, found
        if unsettled:
            message = (
                f"For {counted(unsettled, 'student')} the approximate calculation did not "
                "converge. Their probabilities are rough; more answers from them would help."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)

    def log_evidence(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """By student, log P(answers, known skills)."""
        logs = np.concatenate(
            [posterior.log_evidence() for *_, posterior in self.posteriors(codes, known)]
        )
        if self.exact or known.max() < 0:
            return logs
        possible = self.plan.structure.occurs(np.arange(known.shape[1]), known == 1, known == 0)
        return np.where(possible, logs, -np.inf)

    def marginals(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """Students by attributes: P(mastery), or zeros where the evidence is impossible."""
        return self.marginals_and_evidence(codes, known)[0]

    def marginals_and_evidence(
        self, codes: Codes | SparseCodes, known: Codes
    ) -> tuple[Floats, Floats]:
        """`marginals`, and from the same pass the log evidence where that is possible."""
        responses = as_sparse(codes)
        mastery = np.empty(known.shape)
        logs = np.empty(len(known))
        strict = self.plan.structure.strict
        for rows, _, posterior in self.posteriors(responses, known, mastery=True):
            logs[rows] = posterior.log_evidence()
            marginals = posterior.mastery
            if not self.exact:
                # Loops can lift a skill above its prerequisite, which no student can be.
                for k in self.plan.dag.order:
                    marginals[k] = np.minimum(
                        marginals[k], marginals[strict.edges[:, k]].min(0, initial=1)
                    )
            mastery[rows] = (marginals * (marginals > NEGLIGIBLE)).T
        if not self.exact and self.plan.structure.all_strict:
            blank = (responses.lengths == 0) & (known.max(axis=1) == MISSING)
            mastery[blank] = self.probs.mastery_rates()
        return mastery, logs

    def at_gates(self, codes: Codes | SparseCodes, known: Codes) -> Floats:
        """As `Posterior.at_gates`."""
        chunks = self.posteriors(codes, known, mastery=True)
        found = np.concatenate([posterior.at_gates for *_, posterior in chunks], axis=2)
        return np.where(found > NEGLIGIBLE, np.minimum(found, 1), 0)

    def best(self, codes: Codes | SparseCodes, known: Codes) -> Bools:
        """Each student's most likely pattern.

        With ability it is the most likely of those that are best at some node. Without a junction
        tree it is the skills that are more likely mastered than not.
        """
        if not self.cliques:
            return self.marginals(codes, known) > 0.5
        responses = as_sparse(codes)
        best = np.empty(known.shape, dtype=bool)
        for rows, sites, states in self._chunks(responses, known):
            found = TreePosterior(
                TreeSites(self.cliques, sites), self.probs, np.float64, states, True
            )
            patterns = found.patterns.transpose(2, 1, 0)
            if len(self.nodes) == 1:
                best[rows] = patterns[:, 0]
                continue
            offered = (found.ability >= CANDIDATE * found.ability.max(axis=0)).T
            offered[:, 1:] &= ~offered[:, :-1] | (patterns[:, 1:] != patterns[:, :-1]).any(axis=2)
            students = offered.nonzero()[0]
            logs = np.full(offered.shape, -np.inf)
            logs[offered] = self.log_evidence(
                responses.rows(rows.start + students), patterns[offered].astype(np.int8)
            )
            best[rows] = patterns[np.arange(len(logs)), logs.argmax(axis=1)]
        return best

    def rough_abilities(self, codes: SparseCodes) -> Floats:
        """Nodes of ability by students: the posterior, as quickly as it can be had."""
        plan = self.plan
        probs = self.probs
        found = np.empty((probs.n_nodes, len(codes)))
        if self.cliques is None:
            for rows in plan.chunks(codes.lengths, None, probs, False, True):
                found[:, rows] = rough_ability(plan.sites(codes.rows(rows)), probs)
            return found
        for students, window in windowed_chunks(plan, codes, self.cliques, probs):
            sites = TreeSites(self.cliques, plan.sites(codes.rows(students)), True)
            posterior, points = window.posterior(sites, probs)
            found[:, students] = padded(posterior.ability.T, points, len(found)).T
        return found

    def abilities(self, codes: Codes | SparseCodes) -> Floats:
        """Students by two: the posterior mean of ability, and its standard deviation."""
        beliefs = np.hstack([posterior.ability for *_, posterior in self.posteriors(codes)])
        return mean_and_sd(beliefs.T @ np.column_stack([self.nodes, self.nodes**2]))

    def predict_pairs(self, codes: Codes | SparseCodes, asked: SparseCodes) -> Floats:
        """For each pair of student and item in `asked`, the probability of a right answer."""
        predicted = np.empty(len(asked.items))
        for rows, sites, posterior in self.posteriors(codes, None, asked):
            by_site = posterior.expectations(np.ones(sites[0].n_students))[1]
            for group_sites, cells, probs in zip(sites, by_site, self.probs.items, strict=True):
                predicted[asked.starts[rows.start] + group_sites.asked_at] = group_sites.predict(
                    cells, probs
                )
        return predicted.clip(0, 1)

    def predictions(self, codes: Codes | SparseCodes) -> Floats:
        """Students by items: the probability of a right answer on a new attempt."""
        responses = as_sparse(codes)
        predicted = np.empty(responses.shape)
        step = max(CHUNK_CELLS // responses.n_items, 1)
        for start in range(0, len(responses), step):
            part = responses.rows(slice(start, start + step))
            asked = SparseCodes.from_dense(np.zeros(part.shape, np.int8))
            predicted[start : start + step] = self.predict_pairs(part, asked).reshape(part.shape)
        return predicted

    def item_cells(
        self, codes: Codes, known: Codes | None, items: Bools
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """For one student, yield each of `items`, and by cell its probability and that of a right
        answer in it. The cells are those of `FactorGraph.local_patterns`."""
        asked = SparseCodes.from_dense(np.where(items, 0, MISSING).astype(np.int8)[None])
        ((_, sites, posterior),) = self.posteriors(codes, known, asked)
        by_site = posterior.expectations(np.ones(1))[1]
        for group_sites, cells, probs in zip(sites, by_site, self.probs.items, strict=True):
            for member, site in zip(group_sites.asked_items, group_sites.asked_sites, strict=True):
                joint = np.maximum(cells[:, :, site], 0)
                shares = joint.sum(axis=1)
                right = (joint * probs[member]).sum(axis=1)
                usual = probs[member][:, probs.shape[2] // 2].copy()
                prob = np.divide(right, shares, out=usual, where=shares > NEGLIGIBLE)
                yield int(group_sites.group.items[member]), shares, prob

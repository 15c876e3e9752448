"""Exact inference over paths of patterns, a chunk of students at a time (Rabiner, 1989).

Beliefs are arrays of quadrature points by patterns by students. A transition is applied one part
of the graph at a time, along that part's axis of the patterns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Floats, Ints
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.em.mixture import log_probs
from lcbn_graph.growth.panel import Panel, Sitting
from lcbn_graph.growth.process import Chain
from lcbn_graph.limits import check_patterns, pattern_limit
from lcbn_graph.model.scale import scaled_exp

CHUNK_CELLS = 2**15
"""Students are taken in chunks whose beliefs on one occasion stay in the processor's cache."""
SMALLEST_CHUNK = 64
"""With fewer students, the products with large transition matrices are slow."""
STORED_CELLS = 2**23
"""A chunk is smaller still if its beliefs on all occasions would have more cells than this."""
LOWEST_LOG = -300.0
"""Relative log-likelihoods are raised to this, so that no path's weight underflows to nothing."""


class Emissions:
    """How likely each occasion's answers are under each pattern.

    ``cells[j, p]`` is the row of `probs`, which are (n_cells, n_nodes or 1), that has the
    probability that pattern `p` answers item `j` rightly.
    """

    def __init__(self, panel: Panel, cells: Ints, probs: Floats, nodes: Floats) -> None:
        check_patterns(cells.shape[1], pattern_limit(len(cells) * probs.shape[1]))
        self.sittings = panel.sittings
        self.cells = cells
        self.probs = probs
        self.n_cells = len(probs)
        self.nodes = nodes if probs.shape[1] > 1 else None
        self.log_odds, self._log_wrong = log_probs(probs.T)
        self._terms = [self._terms_of(sitting) for sitting in self.sittings]

    def _terms_of(self, sitting: Sitting) -> Floats:
        """What each feature adds to the log-likelihood, by quadrature point and pattern."""
        cells = self.cells[sitting.items].T
        n_blocks = len(sitting.features) - len(sitting.items)
        in_block = sitting.block[:, None] == np.arange(n_blocks)
        terms = np.dstack([self.log_odds[:, cells], self._log_wrong[:, cells] @ in_block])
        return terms.reshape(len(terms) * len(cells), len(sitting.features))

    def features(self, occasion: int, students: slice) -> Floats:
        return self.sittings[occasion].features[:, students].astype(float)

    def likelihoods(self, occasion: int, features: Floats) -> tuple[Floats, Floats]:
        """Likelihoods relative to each student's highest, and the log of that."""
        likelihoods, peak = scaled_exp(self._terms[occasion] @ features, LOWEST_LOG)
        return likelihoods.reshape(len(self.log_odds), -1, len(peak)), peak

    def no_sums(self) -> list[Floats]:
        """For each occasion, zeros to add products of posteriors and features to."""
        return [np.zeros(terms.shape) for terms in self._terms]

    def counts(self, sums: list[Floats]) -> CellCounts:
        """The items' expected counts, from those sums."""
        n_nodes = len(self.log_odds)
        right, trials = np.zeros((2, self.n_cells * n_nodes))
        for sitting, total in zip(self.sittings, sums, strict=True):
            cells = self.cells[sitting.items].T
            n_items = len(sitting.items)
            at = (cells * n_nodes + np.arange(n_nodes)[:, None, None]).ravel()
            right += np.bincount(at, total[:, :n_items].ravel(), len(right))
            trials += np.bincount(at, total[:, n_items + sitting.block].ravel(), len(right))
        right = np.minimum(right, trials)
        if self.nodes is None:
            return CellCounts(right, trials)
        return CellCounts.by_node(
            right.reshape(-1, n_nodes), trials.reshape(-1, n_nodes), self.nodes
        )


def _along(beliefs: Floats, before: int, size: int) -> Floats:
    """Beliefs with one part's patterns on the last axis but one."""
    return beliefs.reshape(len(beliefs), before, size, -1)


def advance(beliefs: Floats, matrices: list[Floats]) -> list[Floats]:
    """The beliefs before each part's transition, and after the last."""
    stages = [beliefs]
    before = 1
    for matrix in matrices:
        size = matrix.shape[1]
        moved = matrix.transpose(0, 2, 1)[:, None] @ _along(stages[-1], before, size)
        stages.append(moved.reshape(beliefs.shape))
        before *= size
    return stages


def retreat(
    message: Floats, matrices: list[Floats], stages: list[Floats], pairs: list[Floats] | None
) -> Floats:
    """Pass a message back through a transition. To `pairs` it adds what, multiplied by each part's
    matrix, is the number of students who went from each of its patterns to each other. Pairs with
    a further, first axis are kept apart by student."""
    shape = message.shape
    before = message.shape[1]
    for k in reversed(range(len(matrices))):
        size = matrices[k].shape[1]
        before //= size
        later = _along(message, before, size)
        if pairs is not None and pairs[k].ndim == 4:
            sides = (np.broadcast_to(stages[k], shape), message)
            sent, back = (side.reshape(shape[0], before, size, -1, shape[2]) for side in sides)
            pairs[k] += np.einsum("qxayi,qxbyi->iqab", sent, back, optimize=True)
        elif pairs is not None:
            pairs[k] += (_along(stages[k], before, size) @ later.swapaxes(2, 3)).sum(axis=1)
        message = (matrices[k][:, None] @ later).reshape(shape)
    return message


class Visit(NamedTuple):
    """What the forward pass knows of one occasion."""

    features: Floats
    likelihoods: Floats
    evidence: Floats
    """By student, the sum of `predicted` times `likelihoods`."""
    stages: list[Floats]
    """From `advance`. The last is the prediction from the earlier occasions."""
    filtered: Floats
    """The posterior given the answers so far."""

    @property
    def predicted(self) -> Floats:
        return np.broadcast_to(self.stages[-1], self.filtered.shape)


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """A chunk of students, followed from the first occasion to the last."""

    students: slice
    chain: Chain
    visits: list[Visit]
    log_likelihoods: Floats

    @classmethod
    def run(cls, chain: Chain, emissions: Emissions, students: slice) -> "ForwardPass":
        """α_t ∝ (α_(t−1) A_t) · P(answers_t | pattern), as (n_nodes, n_patterns, n_students). The
        log-likelihood is the sum of the logs of the normalisers."""
        visits: list[Visit] = []
        total: Any = 0.0
        for occasion in range(len(emissions.sittings)):
            if visits:
                stages = advance(visits[-1].filtered, chain.transitions[occasion - 1])
            else:
                stages = [chain.start[:, :, None]]
            features = emissions.features(occasion, students)
            likelihoods, peak = emissions.likelihoods(occasion, features)
            filtered = stages[-1] * likelihoods
            flat = filtered.reshape(-1, len(peak))
            evidence = np.ones(len(flat)) @ flat
            filtered *= 1 / evidence
            total = total + np.log(evidence) + peak
            visits.append(Visit(features, likelihoods, evidence, stages, filtered))
        return cls(students, chain, visits, total)

    def smoothed(
        self, weights: Floats | None = None, pairs: list[list[Floats]] | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each occasion, last first, and the posterior given all answers times `weights`."""
        message: Any = 1.0 if weights is None else weights
        for occasion in reversed(range(len(self.visits))):
            visit = self.visits[occasion]
            yield occasion, visit.filtered * message
            if occasion:
                if np.ndim(message) < 3:
                    message = np.broadcast_to(
                        visit.likelihoods * (message / visit.evidence), visit.filtered.shape
                    )
                else:
                    message *= visit.likelihoods
                    message *= 1 / visit.evidence
                matrices = self.chain.transitions[occasion - 1]
                sums = pairs[occasion - 1] if pairs else None
                message = retreat(message, matrices, visit.stages, sums)


def forward_passes(chain: Chain, emissions: Emissions, students: range) -> Iterator[ForwardPass]:
    """Follow these students, a chunk at a time."""
    width = chain.start.size
    size = max(CHUNK_CELLS // width, SMALLEST_CHUNK)
    size = max(min(size, STORED_CELLS // (width * len(emissions.sittings))), 1)
    for start in range(students.start, students.stop, size):
        yield ForwardPass.run(chain, emissions, slice(start, min(start + size, students.stop)))

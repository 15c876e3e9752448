"""Profile fits: t for many hierarchies at once, with the items and any slopes held fixed."""

from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.estimation.em import Estimate
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.item_mstep import ItemMStep
from lcbn_graph.estimation.mixture import Mixture, cells_by_node
from lcbn_graph.estimation.slopes import RIDGE
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.scale import inside, off_bounds, share

ROUNDS = 3
"""EM steps for t. They need only rank the graphs, since the best are fitted again in full."""
BATCH_PATTERNS = 2**17
"""Patterns, summed over the graphs and nodes of ability that are held in memory at once."""
CACHED_CELLS = 2**25
"""Likelihoods of patterns by students are kept between rounds up to this size."""
COMMONEST = 256
"""The patterns that give the first t."""
T_MARGIN = 1e-3
"""A profile's t stays this far from 0 and 1, so that a full fit can start from it."""
RAREST, LEAST_LIKELY = 1e-12, 1e-25
"""Floors under a pattern's share and a student's likelihood, which keep single precision normal."""


def _bits(n_skills: int) -> Ints:
    return 1 << np.arange(n_skills, dtype=np.intp)


def pattern_codes(reach: Bools, limit: int) -> Ints | None:
    """List a hierarchy's patterns as bit masks, or return None if there are over `limit`."""
    needs = (_bits(len(reach)) @ reach).tolist()
    order = sorted(range(len(reach)), key=lambda k: needs[k].bit_count())
    codes = [0]
    for k in order:
        need, bit = needs[k], 1 << k
        codes += [code | bit for code in codes if code & need == need]
        if len(codes) > limit:
            return None
    return np.array(codes, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Profile:
    """A hierarchy with t fitted to borrowed item parameters."""

    reach: Bools
    t: Floats
    log_likelihood: float
    patterns: Bools
    counts: Floats
    """The expected number of students with each of `patterns`."""


def profile_fits(
    fitter: EMFitter, base: Estimate, graphs: list[tuple[Bools, Ints]]
) -> list[Profile]:
    """Fit t for each graph, given with its pattern codes, at the item parameters of `base`."""
    ability, n_items = base.params.ability, len(fitter.measurement.items)
    n_nodes = ability.n_nodes if ability else 1
    width = n_items * (1 if base.params.item_slopes is None else n_nodes)
    most = min(BATCH_PATTERNS // isqrt(n_nodes), pattern_limit(width))
    profiles: list[Profile] = []
    start = total = 0
    for stop, (_, codes) in enumerate(graphs):
        if total + len(codes) > most and stop > start:
            profiles += _batch(fitter, base, graphs[start:stop])
            start, total = stop, 0
        total += len(codes)
    return profiles + (_batch(fitter, base, graphs[start:]) if graphs else [])


def _first_t(base: Estimate, needs: Ints) -> Floats:
    """Graphs by skills: t from the patterns that `base` expects, kept off the bounds."""
    common = np.argsort(-base.pattern_counts.round(6), kind="stable")[:COMMONEST]
    patterns, counts = base.params.structure.patterns[common], base.pattern_counts[common]
    codes = patterns @ _bits(patterns.shape[1])
    ready = codes[:, None, None] & needs == needs
    mastered = np.tensordot(counts, ready & patterns[:, None, :], 1)
    return off_bounds((mastered + 0.5) / (np.tensordot(counts, ready, 1) + 1))


class _Batch:
    """Graphs whose patterns are the rows of one table."""

    def __init__(self, fitter: EMFitter, base: Estimate, graphs: list[tuple[Bools, Ints]]) -> None:
        bits = _bits(len(graphs[0][0]))
        self.needs = np.array([bits @ reach for reach, _ in graphs])
        sizes = np.array([len(codes) for _, codes in graphs])
        self.starts, self.owner = np.cumsum(sizes) - sizes, np.arange(len(graphs)).repeat(sizes)
        self.spans = [slice(a, a + size) for a, size in zip(self.starts, sizes, strict=True)]
        codes = np.concatenate([codes for _, codes in graphs])
        union, self.column = np.unique(codes, return_inverse=True)
        self.mastered = codes[:, None] & bits > 0
        self.ready = codes[:, None] & self.needs[self.owner] == self.needs[self.owner]

        items = ItemMStep(fitter.measurement, union[:, None] & bits > 0)
        cells, self.probs = items.cells, items.probs(base.params.item_values)
        ability, slopes, n_nodes = base.params.ability, base.params.item_slopes, 1
        if ability and slopes is not None:
            n_nodes, cells = ability.n_nodes, cells_by_node(cells, ability.n_nodes)
            shifts = slopes[items.owner, None] * ability.nodes
            self.probs = inside(shifted(self.probs[:, None], shifts)).ravel()
        self.mixture = Mixture(fitter.sample, cells, single_precision=True)
        small = cells.shape[1] * len(fitter.sample.weights) <= CACHED_CELLS
        self.cached = list(self.mixture.likelihoods(self.probs)) if small else None
        self.mix: Any = np.zeros((len(graphs), len(union), n_nodes), dtype=np.float32)

    def expect(self, shares: Floats) -> tuple[Floats, Floats]:
        """Each graph's log-likelihood, and students by row and node, from the rows' `shares`."""
        classes = shares if self.mix.shape[2] > 1 else shares.sum(axis=1, keepdims=True)
        self.mix[self.owner, self.column] = classes = np.maximum(classes, RAREST)
        mix = self.mix.reshape(len(self.mix), -1)
        totals, pull = np.zeros(len(mix)), np.zeros_like(mix)
        for weights, likelihoods, scale in self.cached or self.mixture.likelihoods(self.probs):
            marginal = mix @ likelihoods
            totals += np.log(marginal) @ weights + scale @ weights
            pull += (
                weights.astype(np.float32) / np.maximum(marginal, LEAST_LIKELY)
            ) @ likelihoods.T
        counts = (pull * mix).reshape(self.mix.shape)[self.owner, self.column].astype(float)
        return totals, counts if classes.shape == shares.shape else shares * (counts / classes)

    def climb(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Return t, the log-likelihoods and the students by row."""
        for _ in range(ROUNDS):
            own = t[self.owner]
            shares = np.where(self.mastered, own, 1 - self.ready * own).prod(axis=1, keepdims=True)
            totals, counts = self.expect(shares)
            trials, mastered = (
                np.add.reduceat(counts * marks, self.starts)
                for marks in (self.ready, self.mastered)
            )
            before, t = t, np.clip(share(mastered, trials, t), T_MARGIN, 1 - T_MARGIN)
        # The last M-step is sure to gain at least its rise in the expected log-likelihood.
        rise = trials * (t * np.log(t / before) + (1 - t) * np.log((1 - t) / (1 - before)))
        return t, totals + rise.sum(axis=1), counts[:, 0]

    def climb_with(self, ability: Ability, t: Floats) -> tuple[Floats, Floats, Floats]:
        """As `climb`, by Newton steps on the log odds of t at ability 0."""
        from scipy.sparse import csr_array

        rows, skills = np.nonzero(self.ready)
        gates = self.owner[rows] * t.shape[1] + skills
        ready = csr_array((np.ones(len(rows)), (rows, gates)), (len(self.ready), t.size))
        shifts, mastered = (
            ability.skill_slopes[:, None] * ability.nodes,
            self.mastered.astype(float),
        )
        at_nodes = mastered @ shifts + np.log(ability.weights)
        log_odds = LOGIT.forward(t)
        bound = float(LOGIT.forward(np.array(1 - T_MARGIN)))
        for _ in range(ROUNDS + 1):
            odds = np.exp(log_odds[:, :, None] + shifts)
            logs = at_nodes - ready @ np.log1p(odds).reshape(t.size, -1)
            logs += (mastered * log_odds[self.owner]).sum(axis=1, keepdims=True)
            totals, counts = self.expect(np.exp(logs))
            trials, students = (ready.T @ counts).reshape(odds.shape), counts.sum(axis=1)
            expected = trials * (odds / (1 + odds))
            gradient = np.add.reduceat(students[:, None] * mastered, self.starts) - expected.sum(2)
            curvature = (expected / (1 + odds)).sum(axis=2) + RIDGE
            step = np.clip(gradient / curvature, -1, 1)
            step = np.clip(log_odds + step, -bound, bound) - log_odds
            log_odds = log_odds + step
        rise = (gradient - curvature * step / 2) * step
        return LOGIT.inverse(log_odds), totals + rise.sum(axis=1), students


def _batch(fitter: EMFitter, base: Estimate, graphs: list[tuple[Bools, Ints]]) -> list[Profile]:
    batch, ability = _Batch(fitter, base, graphs), base.params.ability
    t = _first_t(base, batch.needs)
    if ability is None:
        t, totals, counts = batch.climb(t)
    else:
        # Start from the log odds that `base` has, moved by as much as each graph moves the share.
        own = _first_t(base, (_bits(t.shape[1]) @ base.params.structure.dag.reach)[None])
        moved = LOGIT.forward(t) - LOGIT.forward(own)
        start = np.clip(base.params.structure_values, T_MARGIN, 1 - T_MARGIN)
        t, totals, counts = batch.climb_with(ability, shifted(start, moved))
    return [
        Profile(reach, t[m], float(totals[m]), batch.mastered[at], counts[at])
        for m, ((reach, _), at) in enumerate(zip(graphs, batch.spans, strict=True))
    ]

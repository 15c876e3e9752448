"""Profile fits: t for many hierarchies at once, with the items and any slopes held fixed."""

from dataclasses import dataclass
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.mixture import Mixture, cells_by_node
from lcbn_graph.em.slopes import RIDGE
from lcbn_graph.graph.dag import reduction
from lcbn_graph.graph.routing import Routing
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.scale import inside, off_bounds

ROUNDS = 3
"""Steps for t. They need only rank the graphs, since the best are fitted again in full."""
BATCH_PATTERNS = 2**17
"""Patterns, summed over the graphs and nodes of ability that are held in memory at once."""
CACHED_CELLS = 2**25
"""Likelihoods of patterns by students are kept between rounds up to this size."""
COMMONEST = 256
"""The patterns that give the first t."""
T_MARGIN = 1e-3
"""A profile's t stays this far from 0 and 1, so that a full fit can start from it."""
MOST_LACKING = 2
"""With a leak, lacking more prerequisites than this counts as lacking this many."""
RAREST = 1e-12
LEAST_LIKELY = 1e-25
"""Floors under a pattern's share and a student's likelihood, which keep single precision normal."""


def _bits(n_skills: int) -> Ints:
    return 1 << np.arange(n_skills, dtype=np.intp)


def pattern_codes(graph: Routing, limit: int) -> Ints | None:
    """List a hierarchy's patterns as bit masks, or return None if there are over `limit`."""
    needs = (_bits(len(graph.reach)) @ graph.reach).tolist()
    choices = dict(graph.choices)
    codes = [0]
    for k in np.argsort(graph.upstream.sum(axis=0), kind="stable").tolist():
        need = needs[k]
        bit = 1 << k
        if k in choices:
            masks = [sum(1 << a for a in route) for route in choices[k]]
            codes += sorted({code | bit for m in masks for code in codes if code & m == m})
        else:
            codes += [code | bit for code in codes if code & need == need]
        if len(codes) > limit:
            return None
    return np.array(codes, dtype=np.intp)


def as_codes(patterns: Bools) -> Ints:
    """Patterns as bit masks."""
    return patterns @ _bits(patterns.shape[1])


class Listed(NamedTuple):
    """A graph, and its patterns as bit masks."""

    graph: Routing
    codes: Ints
    shut: Bools | None = None
    """Patterns by skills: the closed gates. Prerequisites need none: the bits tell them."""

    @classmethod
    def of(cls, structure: Gated, limit: int) -> "Listed | None":
        """For any gates. None if there are over `limit` patterns."""
        if not structure.has_few_patterns(limit):
            return None
        return cls(
            Routing(structure.dag.reach), as_codes(structure.patterns), ~structure.open_gates()
        )


@dataclass(frozen=True, eq=False)
class Profile:
    """A hierarchy with t fitted to borrowed item parameters."""

    graph: Routing
    t: Floats
    log_likelihood: float
    patterns: Bools
    counts: Floats
    """The expected number of students with each of `patterns`."""


def profile_fits(
    fitter: EMFitter, base: Estimate, graphs: list[Listed], leak: float = 0.0
) -> list[Profile]:
    """Fit t for each graph, given with its pattern codes, at the item parameters of `base`."""
    ability = base.params.ability
    n_items = len(fitter.measurement.items)
    n_nodes = ability.n_nodes if ability else 1
    width = n_items * (1 if base.params.item_slopes is None else n_nodes)
    most = min(BATCH_PATTERNS // isqrt(n_nodes), pattern_limit(width))
    profiles: list[Profile] = []
    start = total = 0
    for stop, (_, codes, _) in enumerate(graphs):
        if total + len(codes) > most and stop > start:
            profiles += _batch(fitter, base, graphs[start:stop], leak)
            start = stop
            total = 0
        total += len(codes)
    return profiles + (_batch(fitter, base, graphs[start:], leak) if graphs else [])


def _first_t(base: Estimate, graphs: list[Routing]) -> Floats:
    """Graphs by skills: t from the patterns that `base` expects, kept off the bounds."""
    common = np.argsort(-base.pattern_counts.round(6), kind="stable")[:COMMONEST]
    patterns = base.params.structure.patterns[common]
    counts = base.pattern_counts[common]
    codes = as_codes(patterns)
    needs = np.array([as_codes(graph.reach.T) for graph in graphs])
    ready = codes[:, None, None] & needs == needs
    for m, graph in enumerate(graphs):
        for k, lacking in graph.fewest_lacking(codes):
            ready[:, m, k] = lacking == 0
    mastered = np.tensordot(counts, ready & patterns[:, None, :], 1)
    return off_bounds((mastered + 0.5) / (np.tensordot(counts, ready, 1) + 1))


class _Batch:
    """Graphs whose patterns are the rows of one table."""

    def __init__(self, fitter: EMFitter, base: Estimate, graphs: list[Listed], leak: float) -> None:
        from scipy.sparse import csr_array

        bits = _bits(len(graphs[0].graph.reach))
        self.needs = np.array([bits @ graph.reach for graph, _, _ in graphs])
        sizes = np.array([len(codes) for _, codes, _ in graphs])
        self.starts = np.cumsum(sizes) - sizes
        self.owner = np.arange(len(graphs)).repeat(sizes)
        self.spans = [slice(a, a + size) for a, size in zip(self.starts, sizes, strict=True)]
        codes = np.concatenate([codes for _, codes, _ in graphs])
        union, self.column = np.unique(codes, return_inverse=True)
        self.mastered = codes[:, None] & bits > 0
        parents = (
            np.array([bits @ reduction(g.reach) for g, _, _ in graphs]) if leak else self.needs
        )
        lacking = np.minimum(np.bitwise_count(~codes[:, None] & parents[self.owner]), MOST_LACKING)
        for (graph, own, _), span in zip(graphs, self.spans, strict=True):
            for k, fewest in graph.fewest_lacking(own):
                lacking[span, k] = np.minimum(fewest, MOST_LACKING)
        if given := [shut for _, _, shut in graphs if shut is not None]:
            lacking = np.vstack(given)
        self.openings = (leak ** np.arange(MOST_LACKING + 1 if leak else 1))[:, None]
        """By the number of prerequisites lacking, the probability that a gate is open."""
        gates = self.owner[:, None] * len(bits) + np.arange(len(bits))
        cells = gates * len(self.openings) + lacking
        can_open = lacking < len(self.openings)
        starts = np.append(0, can_open.sum(axis=1).cumsum())
        self.outcomes = csr_array(
            (np.ones(starts[-1]), (2 * cells + self.mastered)[can_open], starts),
            (len(codes), 2 * self.needs.size * len(self.openings)),
        )
        """Rows by (graph, skill, prerequisites lacking, mastered or not)."""

        items = ItemMStep(fitter.measurement, union[:, None] & bits > 0)
        cells = items.cells
        self.probs = items.probs(base.params.item_values)
        ability = base.params.ability
        slopes = base.params.item_slopes
        n_nodes = 1
        if ability and slopes is not None:
            n_nodes = ability.n_nodes
            cells = cells_by_node(cells, ability.n_nodes)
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
        totals = np.zeros(len(mix))
        pull = np.zeros_like(mix)
        for weights, likelihoods, scale in self.cached or self.mixture.likelihoods(self.probs):
            marginal = mix @ likelihoods
            totals += np.log(marginal) @ weights + scale @ weights
            pull += (
                weights.astype(np.float32) / np.maximum(marginal, LEAST_LIKELY)
            ) @ likelihoods.T
        counts = (pull * mix).reshape(self.mix.shape)[self.owner, self.column].astype(float)
        return totals, counts if classes.shape == shares.shape else shares * (counts / classes)

    def climb(self, t: Floats, ability: Ability | None) -> tuple[Floats, Floats, Floats]:
        """Take Newton steps on the log odds of t at ability 0. Return t, the log-likelihoods and
        the students by row."""
        shifts = np.zeros((t.shape[1], 1))
        log_weights = np.zeros(1)
        if ability:
            shifts = ability.skill_slopes[:, None] * ability.nodes
            log_weights = np.log(ability.weights)
        log_odds = LOGIT.forward(t)
        bound = float(LOGIT.forward(np.array(1 - T_MARGIN)))
        for _ in range(ROUNDS + (ability is not None)):
            behind = shifted(LOGIT.inverse(log_odds)[:, :, None], shifts)
            passing = self.openings * behind[:, :, None]
            probs = np.maximum(np.stack([1 - passing, passing], axis=3), RAREST)
            logs = self.outcomes @ np.log(probs).reshape(-1, len(log_weights)) + log_weights
            totals, counts = self.expect(np.exp(logs))
            by_cell = (self.outcomes.T @ counts).reshape(probs.shape)
            failed = by_cell[:, :, :, 0]
            passed = by_cell[:, :, :, 1]
            trials = (passed + failed * (self.openings - passing) / probs[:, :, :, 0]).sum(axis=2)
            gradient = passed.sum(axis=(2, 3)) - (trials * behind).sum(axis=2)
            curvature = (trials * behind * (1 - behind)).sum(axis=2) + RIDGE
            step = (
                np.clip(log_odds + np.clip(gradient / curvature, -1, 1), -bound, bound) - log_odds
            )
            log_odds = log_odds + step
        rise = (gradient - curvature * step / 2) * step  # What the last step promises.
        return LOGIT.inverse(log_odds), totals + rise.sum(axis=1), counts.sum(axis=1)


def _batch(fitter: EMFitter, base: Estimate, graphs: list[Listed], leak: float) -> list[Profile]:
    batch = _Batch(fitter, base, graphs, leak)
    params = base.params
    t = _first_t(base, [listed.graph for listed in graphs])
    if params.ability:
        # Start from the log odds that `base` has, moved by as much as each graph moves the share.
        in_base = _first_t(base, [Routing.of(params.structure.dag)])
        start = np.clip(params.structure_values[: t.shape[1]], T_MARGIN, 1 - T_MARGIN)
        t = shifted(start, LOGIT.forward(t) - LOGIT.forward(in_base))
    t, totals, counts = batch.climb(t, params.ability)
    return [
        Profile(graph, t[m], float(totals[m]), batch.mastered[at], counts[at])
        for m, ((graph, _, _), at) in enumerate(zip(graphs, batch.spans, strict=True))
    ]

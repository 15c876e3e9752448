"""Cheap scores for many hierarchies at once, with the item parameters held fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.estimation.em import Estimate, Estimator
from lcbn_graph.estimation.item_mstep import ItemMStep
from lcbn_graph.estimation.table_estep import TableEStep
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.scale import share

ROUNDS = 3
BATCH_PATTERNS = 2**17
CACHED_CELLS = 2**25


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
    estimator: Estimator, base: Estimate, graphs: list[tuple[Bools, Ints]]
) -> list[Profile]:
    """Fit t for each graph, given with its pattern codes, at the item parameters of `base`."""
    most = min(BATCH_PATTERNS, pattern_limit(len(estimator.measurement.items)))
    profiles: list[Profile] = []
    start = total = 0
    for stop, (_, codes) in enumerate(graphs):
        if total + len(codes) > most and stop > start:
            profiles += _batch(estimator, base, graphs[start:stop])
            start, total = stop, 0
        total += len(codes)
    return profiles + (_batch(estimator, base, graphs[start:]) if graphs else [])


def _first_t(base: Estimate, needs: Ints) -> Floats:
    """Graphs by skills: t from the patterns that `base` expects, kept off the bounds."""
    common = np.argsort(-base.counts.patterns.round(6), kind="stable")[:256]
    patterns, counts = base.params.structure.patterns[common], base.counts.patterns[common]
    codes = patterns @ _bits(patterns.shape[1])
    ready = codes[:, None, None] & needs == needs
    mastered = np.tensordot(counts, ready & patterns[:, None, :], 1)
    return np.clip((mastered + 0.5) / (np.tensordot(counts, ready, 1) + 1), 0.02, 0.98)


def _batch(estimator: Estimator, base: Estimate, graphs: list[tuple[Bools, Ints]]) -> list[Profile]:
    bits = _bits(len(graphs[0][0]))
    needs = np.array([bits @ reach for reach, _ in graphs])
    sizes = np.array([len(codes) for _, codes in graphs])
    starts, owner = np.cumsum(sizes) - sizes, np.arange(len(graphs)).repeat(sizes)
    codes = np.concatenate([codes for _, codes in graphs])
    union, column = np.unique(codes, return_inverse=True)
    mastered = codes[:, None] & bits > 0
    ready = codes[:, None] & needs[owner] == needs[owner]

    items = ItemMStep(estimator.measurement, union[:, None] & bits > 0)
    estep, chances = (
        TableEStep(estimator.sample, items.cells, True),
        items.chances(base.params.item_values),
    )
    small = len(union) * len(estimator.sample.weights) <= CACHED_CELLS
    cached = list(estep.likelihoods(chances)) if small else None

    t = _first_t(base, needs)
    mix: Any = np.zeros((len(graphs), len(union)), dtype=np.float32)
    for _ in range(ROUNDS):
        shares = np.where(mastered, t[owner], 1 - ready * t[owner]).prod(axis=1)
        mix[owner, column] = np.maximum(shares, 1e-12)
        totals, pull = np.zeros(len(graphs)), np.zeros_like(mix)
        for weights, likelihoods, scale in cached or estep.likelihoods(chances):
            marginal = mix @ likelihoods
            totals += np.log(marginal) @ weights + scale @ weights
            pull += (weights.astype(np.float32) / np.maximum(marginal, 1e-25)) @ likelihoods.T
        counts = (pull * mix)[owner, column].astype(float)
        trials = np.add.reduceat(counts[:, None] * ready, starts)
        before, t = t, share(np.add.reduceat(counts[:, None] * mastered, starts), trials, t)
        t = np.clip(t, 1e-3, 1 - 1e-3)
    # The last M-step is sure to gain at least its rise in the expected log-likelihood.
    totals += (trials * (t * np.log(t / before) + (1 - t) * np.log((1 - t) / (1 - before)))).sum(1)
    spans = [slice(start, start + size) for start, size in zip(starts, sizes, strict=True)]
    return [
        Profile(reach, t[m], float(totals[m]), mastered[at], counts[at])
        for m, ((reach, _), at) in enumerate(zip(graphs, spans, strict=True))
    ]

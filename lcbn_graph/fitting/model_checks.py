"""What a model takes for granted: that its skills exist, and explain how the items go together."""

from collections.abc import Iterator
from dataclasses import replace
from math import log

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints, in_quotes, listing
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.em.counts import Point
from lcbn_graph.em.sample import Sample
from lcbn_graph.errors import DataWarning, Finding, ItemWarning
from lcbn_graph.fitting.baselines import RULE, Baselines, chance_gain
from lcbn_graph.fitting.rules import binomial_log_likelihood, local_counts
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.averages import average_extremes, average_t
from lcbn_graph.model.item_models import SaturatedModel
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import EDGE, TINY
from lcbn_graph.thresholds import CLEAR_BIC, COPY, LARGE_RESIDUAL, REDUNDANT_T, SCREENING_LEVEL

FEWEST_TOGETHER = 30
"""Students who answered both items, for the pair to be judged."""
BEST_ITEMS = 0.8
"""The correlation of two items with slips and guesses of 0.05."""
MOST_PAIRS = 500
DRAWN = 20_000
"""Without a table, so many of the closest pairs are judged, against so many drawn students."""
CHUNK_CELLS = 2**21
MOST_NAMED = 4
CLEARLY_PASSED = 0.75
"""A mean probability of a right answer that is hard to put down to guessing."""
SAFE_FACTOR = 3.0
MOST_REFITS = 8
"""A skill that seems to gain this many times its due is not refitted. Of the others, at most so
many are."""


def _pair_tables(sample: Sample) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield pairs of items that were answered together, and their tables, (2, 2, n_pairs)."""
    from scipy.sparse import csr_array

    codes: SparseCodes = sample.sparse
    if sample.steps:  # A later step is tried only by the abler students.
        codes = codes.where(sample.steps.depth[codes.items] == 0)
    n_items = codes.n_items
    entries = np.ones(len(codes.items)), 2 * codes.items.astype(np.intp) + codes.right, codes.starts
    marks = csr_array(entries, (len(codes), 2 * n_items))
    weighted = (marks.T * (sample.weights / sample.design_effect)).tocsr()
    if 10 * marks.nnz > np.prod(marks.shape):
        marks = marks.toarray()
        weighted = weighted.toarray()
    size = max(CHUNK_CELLS // (4 * n_items), 1)
    for start in range(0, n_items, size):
        block = weighted[2 * start : 2 * (start + size)] @ marks
        block = block if isinstance(block, np.ndarray) else block.toarray()
        tables = block.reshape(-1, 2, n_items, 2).transpose(1, 3, 0, 2)
        first, second = np.nonzero(np.triu(tables.sum(axis=(0, 1)) >= FEWEST_TOGETHER, start + 1))
        yield first + start, second, tables[:, :, first, second]


def _correlation(tables: Floats) -> Floats:
    margins = tables.sum(axis=0).prod(axis=0) * tables.sum(axis=1).prod(axis=0)
    return (tables[0, 0] * tables[1, 1] - tables[0, 1] * tables[1, 0]) / np.sqrt(margins + TINY)


def _log_odds_ratio(tables: Floats) -> Floats:
    logs = np.log(tables + 0.5)
    return logs[0, 0] + logs[1, 1] - logs[0, 1] - logs[1, 0]


def _expected_tables(params: Parameters, first: Ints, second: Ints, seed: int) -> Floats:
    """(2, 2, n_pairs): the model's probabilities of the pairs' answers."""
    items, places = np.unique([first, second], return_inverse=True)
    if params.is_listed:
        shares = np.exp(params.table.log_prior)
        theta = params.table.theta[items]
    else:
        rng = np.random.default_rng(seed)
        part = params.take(items, np.arange(len(params.structure.dag)))
        abilities = rng.standard_normal(DRAWN)
        shares = np.full(DRAWN, 1 / DRAWN)
        theta = part.measurement.probabilities(
            part.item_values, part.sample(DRAWN, rng, abilities)[0]
        )
        if part.item_slopes is not None:
            theta = shifted(theta, np.outer(part.item_slopes, abilities))
    a, b = places.reshape(2, -1)
    means = theta @ shares
    both = np.array([theta[j] * theta[k] @ shares for j, k in zip(a, b, strict=True)])
    return np.array([[1 - means[a] - means[b] + both, means[b] - both], [means[a] - both, both]])


def _pairs_in_words(params: Parameters, first: Ints, second: Ints) -> tuple[str, tuple]:
    items = params.measurement.items
    pairs = tuple((items[j], items[k]) for j, k in zip(first, second, strict=True))
    named = "; ".join(f"{in_quotes(a)} and {in_quotes(b)}" for a, b in pairs[:MOST_NAMED])
    more = len(pairs) - MOST_NAMED
    return f"{named}; and {more:,} more pairs" if more > 0 else named, pairs


def item_pair_warnings(baselines: Baselines) -> Iterator[Finding]:
    """Items that are copies of each other, and others that go together beyond the model."""
    from scipy.special import ndtri

    params = baselines.params
    found = list(_pair_tables(baselines.fitter.sample))
    first, second, tables = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    if not len(first):
        return
    level = SCREENING_LEVEL / len(first)
    sizes = tables.sum(axis=(0, 1))
    observed = _correlation(tables)
    # A model absorbs a copy by making a skill of it, and so leaves no residual.
    rarer = np.minimum(tables.sum(axis=0).min(axis=0), tables.sum(axis=1).min(axis=0))
    disagreements = 2 * rarer * (1 - rarer / sizes) * (1 - BEST_ITEMS)
    copies = (np.abs(observed) > COPY) & (disagreements > -2 * log(level))
    if copies.any():
        named, pairs = _pairs_in_words(params, first[copies], second[copies])
        text = (
            f"One answer gives away the other for nearly every student on {named}. If a column was "
            "pasted over another, mend the file; otherwise keep one item of each pair. Counted "
            "twice, an answer makes mastery look certain when it is not."
        )
        yield Finding("copied_items", text, ItemWarning, pairs)
    errors = np.sqrt((1 / (tables + 0.5)).sum(axis=(0, 1)))
    ratios = _log_odds_ratio(tables)
    candidates = np.flatnonzero(
        ~copies & (observed > LARGE_RESIDUAL) & (ratios > -ndtri(level) * errors)
    )
    at = candidates[np.argsort(-observed[candidates], kind="stable")[:MOST_PAIRS]]
    if not len(at):
        return
    expected = np.maximum(_expected_tables(params, first[at], second[at], baselines.seed), 0)
    residuals = observed[at] - _correlation(expected)
    z = (ratios[at] - _log_odds_ratio(expected * sizes[at])) / errors[at]
    beyond = (residuals > LARGE_RESIDUAL) & (z > -ndtri(level))
    if beyond.any():
        at = at[beyond][np.argsort(-residuals[beyond], kind="stable")]
        named, pairs = _pairs_in_words(params, first[at], second[at])
        cause = (
            "They may share a passage, or a skill that Q lacks: if so, keep one of each pair, or "
            "add the skill. A wrong graph can do this too."
        )
        if len(pairs) > MOST_NAMED:
            cause = (
                "So many pairs point to the model rather than to the items: a wrong graph or Q, or "
                "a general ability that it leaves out."
            )
        text = (
            f"These items go together more than the model explains: {named}. Mastery then looks "
            f"surer than it is. {cause}"
        )
        yield Finding("dependent_items", text, ItemWarning, pairs)


def _rough_gains(baselines: Baselines) -> Floats:
    """By skill, about the log-likelihood that it gains from pairs of its items going together.

    If the skill were seen, item j would gain g_j ≈ N r_j² / 2. A pair then gains 2 g_j g_l / N.
    """
    cells = baselines.own_in_cells
    measurement = cells.params.measurement
    gains = np.zeros(measurement.needs.shape)

    def at_peak(right: Floats, trials: Floats) -> float:
        return float(binomial_log_likelihood(right, trials, right / np.maximum(trials, TINY)).sum())

    for j, (right, trials) in enumerate(local_counts(cells)):
        skills = measurement.skills[j]
        if not measurement.direct[measurement.offsets[j]]:
            gains[j, skills] = np.inf  # Its counts lie elsewhere, and it is too wide to doubt.
            continue
        whole = at_peak(right, trials)
        for i, k in enumerate(skills):
            shape = (
                (-1, 2, 2**i) if isinstance(measurement.item_models[j], SaturatedModel) else (1, -1)
            )
            gains[j, k] = whole - at_peak(*(c.reshape(shape).sum(axis=1) for c in (right, trials)))
    sample = baselines.fitter.sample
    gains = np.minimum(gains, sample.size)
    return (gains.sum(axis=0) ** 2 - (gains**2).sum(axis=0)) / sample.size / sample.design_effect


def _gain_over_none(baselines: Baselines, k: int, needed: float) -> float:
    """What the fit gains over one in which everyone who is ready for skill `k` has it."""
    own = baselines.own
    structure = own.params.structure
    if structure.gated:
        held = np.arange(len(own.point.structure)) == k
        values = np.where(held, 1 - EDGE, own.point.structure)
    else:
        held = structure.ready()[:, k]
        values = np.where(held, TINY, 1 / np.count_nonzero(~held))
    measurement = own.params.measurement
    on_skill = measurement.needs[measurement.owner, k] > 0
    # Its items start by saying nothing, or they would drag the skill's prerequisites with them.
    items = np.where(on_skill, measurement.from_extremes(0.5, 0.5), own.point.items)
    start = Point(values, items, own.params.ability)
    fitter = replace(baselines.centred, held=held)
    effect = fitter.sample.design_effect
    lowest = own.log_likelihood - needed * effect
    without = fitter.fit(structure, *start, rule=RULE, abandon_below=lowest)
    return (own.log_likelihood - without.log_likelihood) / effect


def _held_by_the_ready(params: Parameters) -> Bools:
    """By skill, whether it is plausible that all who are ready have it. Without a prerequisite,
    only the students' success on its items can speak for that."""
    needs = params.measurement.needs
    passed = average_extremes(params)[1] @ needs > CLEARLY_PASSED * needs.sum(axis=0)
    return (average_t(params) > REDUNDANT_T) & (passed | params.structure.dag.edges.any(axis=0))


def absent_skill_warnings(baselines: Baselines) -> Iterator[Finding]:
    """Skills that only split the students by the luck of an item or two."""
    params = baselines.params
    needs = params.measurement.needs[baselines.fitter.sample.exposure > 0]
    structure = params.structure
    own_items = needs[needs.sum(axis=1) == 1].sum(axis=0)
    rates = 1 if structure.by_skill else structure.ready().sum(axis=0)
    needed = np.array([chance_gain(n_parameters, 1) for n_parameters in own_items + rates])
    needed += CLEAR_BIC / 2
    gains = _rough_gains(baselines)
    # With one item, it is for the design's check to say what can be known.
    doubtful = np.flatnonzero((gains < SAFE_FACTOR * needed) & (needs.sum(axis=0) > 1))
    # Anchors have shown their skills in other students.
    doubtful = doubtful[
        ~params.measurement.needs[params.measurement.fixed][:, doubtful].any(axis=0)
    ]
    if structure.gated and len(doubtful):
        doubtful = doubtful[~_held_by_the_ready(params)[doubtful]]
    can_hold = structure.gated or not structure.by_skill
    large = baselines.fitter.is_large(structure, params.ability)
    if can_hold and len(doubtful) <= MOST_REFITS and not large:
        gains[doubtful] = [_gain_over_none(baselines, k, needed[k]) for k in doubtful.tolist()]
    if skills := tuple(params.measurement.q.columns[doubtful[gains[doubtful] < needed[doubtful]]]):
        text = (
            f"The items do not show that students differ in {listing(skills)}: the answers fit "
            "about as well if nobody has such a skill, or everyone who is ready for it does. Do "
            "not use its mastery. Check its items, or test more students."
        )
        yield Finding("absent_skills", text, DataWarning, skills)

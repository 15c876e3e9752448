"""Observationally equivalent models under the same hierarchy, where the Jacobian lacks rank.

Two different models with the same response distribution make a witness.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from identifiability.counterexamples.sampling import response_vectors
from identifiability.counterexamples.verification import EQUAL, is_valid
from identifiability.design import Design
from lcbn_graph.data.binary import nothing_known
from lcbn_graph.data.labels import Floats, Ints, in_quotes
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.scores import student_scores
from lcbn_graph.graph.qmatrix import equal_columns
from lcbn_graph.limits import pattern_limit
from lcbn_graph.model.item_models import CellModel
from lcbn_graph.model.parameters import Parameters

CONVERGED = EQUAL / 1000
"""Solvers aim well below what verification accepts, since it uses other response vectors."""
STEP_LENGTHS = (0.06, -0.06, 0.02, 0.005)
"""Moves along the null space: first one that a reader can see, then ones more likely to hold."""
DIRECTIONS = 3
"""Directions of the null space that are tried, those that move the other parameters least."""
NEWTON_STEPS = 25
"""Newton's method converges in a handful of steps, or not at all."""
STALE = 0.1
"""A Jacobian is used again while each step leaves less than this share of the gap."""
VECTORS_PER_UNKNOWN = 6
FEWEST_VECTORS = 300
"""Enough equations that a solution of them is one of the whole distribution."""
MOST_PRODUCTS = 5 * 10**10
"""Vectors times parameters times (patterns and unknowns), over all Jacobians: some seconds."""
MOST_PATTERNS = 2**15
TIE_DIGITS = 6
"""Slopes are rounded before they are sorted, so that rounding error never picks the direction."""
UNSEEN_FACTOR = 0.8
"""Scales a t that nothing measures. Any factor below 1 would do."""


def along_null_space(
    design: Design, model: Parameters, basis: Ints, seed: int
) -> Iterator[Parameters]:
    """Move one unidentified parameter, and let Newton's method make the others compensate."""
    free = [int(np.flatnonzero(vector)[-1]) for vector in basis]
    unknowns = np.setdiff1d(np.flatnonzero(basis.any(axis=0)), free)
    widest = max(len(model.item_values), len(design.dag))
    if not model.structure.has_few_patterns(min(MOST_PATTERNS, pattern_limit(widest))):
        return
    count = max(VECTORS_PER_UNKNOWN * len(unknowns), FEWEST_VECTORS)
    codes = response_vectors(design, model, count, np.random.default_rng([seed, 2]))
    cost = len(codes) * model.n_parameters * (len(model.structure.patterns) + len(unknowns))
    if (jacobians_left := MOST_PRODUCTS // cost) <= 1:
        return

    fitter = EMFitter(Sample(codes, np.ones(len(codes))), model.measurement)
    nothing = nothing_known(len(codes), len(design.dag))

    def scores_at(values: Floats) -> Floats:
        chunks = student_scores(fitter, model.with_values(values), codes)
        return np.vstack([gradients for *_, gradients in chunks])

    def logs_at(values: Floats) -> Floats:
        return model.with_values(values).table.log_evidence(codes, nothing)

    target = logs_at(model.values)
    scores = scores_at(model.values)
    tangents = np.linalg.lstsq(scores[:, unknowns], -scores[:, free], rcond=None)[0]
    gentlest = np.argsort(np.abs(tangents).max(axis=0, initial=0).round(TIE_DIGITS), kind="stable")
    for length in STEP_LENGTHS:
        for choice in gentlest[:DIRECTIONS]:
            values = model.values
            step = length / np.abs(tangents[:, choice]).max(initial=1)
            values[free[choice]] += step
            values[unknowns] += step * tangents[:, choice]
            inverse = None
            last = np.inf
            for _ in range(NEWTON_STEPS):
                if not is_valid(model.with_values(values)):
                    break
                gaps = target - logs_at(values)
                gap = np.abs(gaps).max()
                if gap < CONVERGED:
                    yield model.with_values(values)
                    break
                if inverse is None or gap > STALE * last:
                    if not (jacobians_left := jacobians_left - 1):
                        return
                    inverse = np.linalg.pinv(scores_at(values)[:, unknowns])
                values[unknowns] += inverse @ gaps
                last = gap


def closed_form_equivalents(design: Design, model: Parameters) -> Iterator[tuple[str, Parameters]]:
    """Flaws that can be read off Q, at any size: each in words, with the equivalent."""
    labels = design.dag.labels
    t = model.structure_values

    def scaled(factors: dict[int, float]) -> Parameters:
        return replace(model, structure_values=t * [factors.get(k, 1) for k in range(len(t))])

    for k in np.flatnonzero(~design.relevant.any(axis=0)).tolist():
        yield f"No item measures {in_quotes(labels[k])}.", scaled({k: UNSEEN_FACTOR})
    only_dina = design.relevant[~design.follows("dina")].sum(axis=0) == 0
    for a, b, *_ in equal_columns(design.relevant, only_dina):
        words = (
            f"Every item needs both {in_quotes(labels[a])} and {in_quotes(labels[b])} or neither"
        )
        yield (
            f"{words}, so only the product of their t is fixed.",
            scaled({a: t[b] ** 0.5, b: t[b] ** -0.5}),
        )
    for k in np.flatnonzero(only_dina & (design.relevant.sum(axis=0) == 1)).tolist():
        j = design.relevant[:, k].argmax()
        factor = t[k] ** -0.5
        if isinstance(design.measurement.item_models[j], CellModel):
            at = design.measurement.offsets[j]
            values = model.item_values.copy()
            values[at + 1] = values[at] + (values[at + 1] - values[at]) / factor
            words = (
                f"Only item {in_quotes(design.measurement.items[j])} shows {in_quotes(labels[k])}"
            )
            yield (
                f"{words}, so its slip trades off against t.",
                replace(scaled({k: factor}), item_values=values),
            )

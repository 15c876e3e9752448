"""The paper's first step: penalized EM over a path of λ, from screened patterns, by EBIC."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import NEUTRAL
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.graph.patterns import implied_order
from lcbn_graph.limits import MAX_LEARNED_SKILLS
from lcbn_graph.model.scale import inside
from lcbn_graph.model.structure import Unstructured

MOST_CANDIDATES = 1024
"""A path over this many patterns takes seconds."""
SWEEPS = 3
"""Passes over the skills, after which a student's pattern seldom changes."""


def _best_patterns(fitter: EMFitter, item_values: Floats, mastered: bool) -> Bools:
    """Improve each student's pattern one skill at a time, from all skills or from none."""
    measurement = fitter.measurement
    codes = fitter.sample.codes
    by_item = measurement.split(item_values)
    patterns = np.full((len(codes), len(measurement.attributes)), mastered)

    def fit_of(k: int, state: bool) -> Floats:
        patterns[:, k] = state
        total = np.zeros(len(codes))
        for j in np.flatnonzero(measurement.needs[:, k]):
            local = patterns[:, measurement.skills[j]]
            prob = inside(measurement.item_models[j].probabilities(by_item[j], local))
            total += (codes[:, j] != MISSING) * np.log(np.where(codes[:, j], prob, 1 - prob))
        return total

    for _ in range(SWEEPS):
        for k in range(patterns.shape[1]):
            gain = fit_of(k, True) - fit_of(k, False)
            patterns[:, k] = np.where(np.abs(gain) < 1e-9, mastered, gain > 0)
    return patterns


def screen_patterns(fitter: EMFitter, item_values: Floats) -> Bools:
    """Return the patterns that most often suit a student best, with the empty and the full one."""
    found = [_best_patterns(fitter, item_values, mastered) for mastered in (True, False)]
    ends = np.repeat([[False], [True]], found[0].shape[1], axis=1)
    weights = np.concatenate([fitter.sample.weights] * 2 + [np.full(2, 2 * fitter.sample.size)])
    patterns, kind = np.unique(np.vstack([*found, ends]), axis=0, return_inverse=True)
    votes = np.bincount(kind.ravel(), weights).round(6)
    return patterns[np.sort(np.argsort(-votes, kind="stable")[:MOST_CANDIDATES])]


LAMBDAS = tuple(-0.4 * step for step in range(1, 11))
"""The paper's grid of penalties."""
GROWTH = 1.4
MOST_FURTHER = 8
"""While the best point is the last, the grid goes on by this factor, up to so many points. In
theory λ must grow with N, or patterns of noise stay."""
FLOOR = 0.01
"""The paper's c: the least pseudo-count that a pattern keeps."""
PATH_RULE = StoppingRule(0.05, 300)
"""Each λ needs only to settle which patterns stay."""
PILOT_RULE = StoppingRule(0.5, 13)
"""Four cycles: enough to tell masters from the rest, and too few to fit noise."""
SCREENING_ROUNDS = 2
"""The second round screens patterns with items that have seen the data."""
MOST_LISTED_SKILLS = 12
"""Up to this many skills the path starts from all patterns, and beyond it from screened ones."""


class LatentClasses(Unstructured):
    """Free proportions over any list of patterns, with the log penalty of weight `penalty`."""

    def __init__(self, dag: Dag, patterns: Bools, penalty: float = 0.0, rho: float = 1.0) -> None:
        super().__init__(dag)
        self.patterns = patterns
        self.penalty = penalty
        self.rho = rho

    def maximize(self, successes: Floats, trials: Floats, values: Floats) -> Floats:
        if not self.penalty:
            return super().maximize(successes, trials, values)
        kept = np.maximum(successes + self.penalty, FLOOR)
        return kept / kept.sum()

    def log_prior(self, values: Floats) -> float:
        return self.penalty * float(np.log(np.maximum(values, self.rho) / self.rho).sum())


@dataclass(frozen=True, eq=False)
class PathPoint:
    """The penalized fit at one λ."""

    penalty: float
    estimate: Estimate
    selected: Bools
    proportions: Floats
    """Of the `selected` patterns."""
    ebic: float
    dag: Dag


def ebic(log_likelihood: float, n_structure: int, n_items: int, n_skills: int, n: float) -> float:
    """The paper's extended BIC, from the numbers of structural and of item parameters."""
    used = n_structure + n_items
    possible = max(2**n_skills - 1, n_structure) + n_items
    if possible < 2**40:
        choices = lgamma(possible + 1) - lgamma(used + 1) - lgamma(possible - used + 1)
    else:  # The difference of two such log-gammas is lost to rounding.
        choices = used * log(possible) - lgamma(used + 1)
    return -2 * log_likelihood + used * log(n) + 2 * choices


def pilot_fit(fitter: EMFitter) -> Estimate:
    """A short, unpenalized fit without a hierarchy, from neutral values."""
    dag = Dag.empty(fitter.measurement.attributes)
    if len(dag) <= MOST_LISTED_SKILLS:
        return fitter.fit(Unstructured(dag), rule=PILOT_RULE)
    values = fitter.measurement.from_extremes(*NEUTRAL)
    for _ in range(SCREENING_ROUNDS):
        structure = LatentClasses(dag, screen_patterns(fitter, values))
        estimate = fitter.fit(structure, None, values, rule=PILOT_RULE)
        values = estimate.params.item_values
    return estimate


def path_point(
    fitter: EMFitter, patterns: Bools, penalty: float, start: tuple[Floats, Floats] | None = None
) -> PathPoint:
    """Fit one λ on these patterns, from these proportions and items, or else from neutral ones."""
    n = fitter.sample.size
    rho = 1 / (2 * n)
    dag = Dag.empty(fitter.measurement.attributes)
    shares, items = start or (None, None)
    estimate = fitter.fit(LatentClasses(dag, patterns, penalty, rho), shares, items, rule=PATH_RULE)
    params = estimate.params
    kept = params.structure_values >= min(rho, params.structure_values.max())
    score = ebic(estimate.log_likelihood, int(kept.sum()) - 1, len(params.item_values), len(dag), n)
    implied = dag.with_edges(reduction(implied_order(patterns[kept])))
    shares = params.structure_values[kept]
    return PathPoint(penalty, estimate, patterns[kept], shares / shares.sum(), score, implied)


def follow_path(
    fitter: EMFitter, warm: bool, progress: Progress, lambdas: Sequence[float] | None = None
) -> tuple[Estimate, list[PathPoint]]:
    """The pilot fit, and the penalized fit at each λ on the pilot's patterns.

    If `warm`, each starts from the fit before, without the patterns that it emptied. That is
    several times quicker, but a false pattern that has fitted noise early is then seldom lost.
    """
    if (n_skills := len(fitter.measurement.attributes)) > MAX_LEARNED_SKILLS:
        raise LimitError(
            f"A hierarchy of {n_skills} skills cannot be learned; the limit is "
            f"{MAX_LEARNED_SKILLS}. Give the hierarchy, merge skills, or split the test."
        )
    progress("Penalized path", 0, None)
    pilot = pilot_fit(fitter)
    lambdas = lambdas or LAMBDAS
    patterns = pilot.params.structure.patterns
    start = (pilot.params.structure_values, pilot.params.item_values) if warm else None
    points = []
    for done, penalty in enumerate(lambdas):
        progress("Penalized path", done, len(lambdas))
        points.append(point := path_point(fitter, patterns, penalty, start))
        if warm:
            patterns = point.selected
            start = point.proportions, point.estimate.params.item_values
    return pilot, points


def lowest_ebic(points: list[PathPoint]) -> PathPoint:
    return min(points, key=lambda point: point.ebic)

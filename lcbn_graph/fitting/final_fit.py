"""The fit of one graph, to convergence."""

from dataclasses import replace
from functools import partial

import numpy as np

from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter, first_ability
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.workers import Progress, run_all, seeds
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.size import check_table_work
from lcbn_graph.model.ability import FEWEST_NODES, shifted
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.model.structure import Structure
from lcbn_graph.search.hierarchy import Learned
from lcbn_graph.search.score import ability_cost
from lcbn_graph.search.two_step import PILOT_RULE

TOL_PER_PARAMETER = 2e-6
TOL_PER_STUDENT = 1e-8
"""The default tolerance is the larger of the two products: far inside any standard error."""
FINISHING_STEPS = 4
"""E-steps of the cap that are kept for one cycle in double precision."""
TIE = 0.01
"""A random start must gain this much, since one that only ties may have a skill upside down."""
RANDOM_RATES = (0.15, 0.85)
RANDOM_ERRORS = (0.05, 0.45)
"""The ranges of a random start's mastery rates, and of its slips and guesses."""
SPREAD_SKILLS = 8
"""Beyond this many skills a random start is tempered, or a few patterns would hold everyone."""
LARGE_PILOT_RULE = StoppingRule(max_iter=4)


def _converge(fitter: EMFitter, structure: Structure, settings: Settings, start: Point) -> Estimate:
    """Climb in single precision while that is fine enough, then finish in double."""
    tol = settings.tol
    spent = 0
    if tol is None:
        params = Parameters(structure, start.structure, fitter.measurement, *start[1:])
        tol = max(TOL_PER_PARAMETER * params.n_parameters, TOL_PER_STUDENT * fitter.sample.size)
    if settings.max_iter > 2 * FINISHING_STEPS:
        rule = StoppingRule(tol, settings.max_iter - FINISHING_STEPS)
        first = replace(fitter, single_precision=True).fit_with_enough_nodes(structure, start, rule)
        start = first.point
        spent = first.n_iter
        if settings.tol is None and fitter.is_large(structure, start.ability):
            return first
    last = fitter.fit_with_enough_nodes(
        structure, start, StoppingRule(tol, settings.max_iter - spent)
    )
    return replace(last, n_iter=spent + last.n_iter)


def _random_start(fitter: EMFitter, structure: Structure, first: Point, seed: int) -> Point:
    rng = np.random.default_rng(seed)
    measurement = fitter.measurement
    rates = rng.uniform(*RANDOM_RATES, len(structure.dag))
    if structure.leaky or not fitter.enumerates(structure, first.ability):
        low, miss = rng.uniform(*RANDOM_ERRORS, (2, len(measurement.items)))
        neutral = structure.start()
        t = shifted(neutral[: len(rates)], np.log(rates / (1 - rates)))
        return Point(
            as_gated(structure).with_t(neutral, t),
            measurement.from_extremes(low, 1 - miss),
            first.ability,
        )
    power = SPREAD_SKILLS / max(len(rates), SPREAD_SKILLS)
    shares = np.where(structure.patterns, rates, 1 - rates) ** power
    sizes = shares.prod(axis=1) * rng.exponential(size=len(shares))
    low, miss = rng.uniform(*RANDOM_ERRORS, (2, len(measurement.items)))
    values = structure.maximize(*structure.tally(sizes / sizes.sum()), structure.start())
    return Point(values, measurement.from_extremes(low, 1 - miss), first.ability)


def _best_start(
    fitter: EMFitter,
    structure: Structure,
    first: Point,
    settings: Settings,
    n_jobs: int,
    progress: Progress,
) -> Estimate:
    others = seeds(settings.seed, settings.n_starts - 1)
    starts = [first, *(_random_start(fitter, structure, first, s) for s in others)]
    job = partial(_converge, fitter, structure, settings)
    best, *rest = run_all(job, starts, n_jobs, progress, "Fitting")
    for estimate in rest:
        if estimate.trace[-1] > best.trace[-1] + TIE:
            best = estimate
    return best


def with_centred_prior(fitter: EMFitter, structure: Structure, start: Point) -> EMFitter:
    """Move any prior on the items to their difficulties, which a short fit shows."""
    if fitter.prior.items is None:
        return fitter
    return _centred(fitter, _pilot(fitter, structure, start, PILOT_RULE))


def _pilot(fitter: EMFitter, structure: Structure, start: Point, rule: StoppingRule) -> Estimate:
    return replace(fitter, single_precision=True).fit(structure, *start, rule=rule)


def _centred(fitter: EMFitter, pilot: Estimate) -> EMFitter:
    return replace(fitter, prior=fitter.prior.recentred(pilot.params, fitter.sample))


def final_fit(
    fitter: EMFitter, learned: Learned, settings: Settings, n_jobs: int, progress: Progress
) -> Estimate:
    """Fit the learned or given graph. A search has already settled an "auto" ability."""
    structure = structure_family(settings.structure)(learned.dag)
    check_table_work(fitter, structure, settings.ability != "none")
    values = structure.start()
    if learned.t is not None and structure.gated:
        values = as_gated(structure).with_t(values, learned.t)
    fitter = replace(fitter, n_jobs=n_jobs if settings.n_starts == 1 else 1)
    ability = learned.ability
    kind = "none" if settings.method else settings.ability
    if ability:
        ability = replace(ability, n_nodes=max(ability.n_nodes, FEWEST_NODES))
    elif kind != "auto":
        ability = first_ability(kind, fitter.measurement)
    start = Point(values, learned.item_values, ability)
    if fitter.is_large(structure, ability):
        # A few steps show the difficulties and the nodes needed, and are not thrown away.
        pilot = _pilot(fitter, structure, start, LARGE_PILOT_RULE)
        start = pilot.point._replace(
            ability=pilot.params.ability and fitter.with_enough_nodes(pilot.params.ability)
        )
        fitter = _centred(fitter, pilot) if fitter.prior.items else fitter
    else:
        fitter = with_centred_prior(fitter, structure, start)
    estimate = _best_start(fitter, structure, start, settings, n_jobs, progress)
    if kind != "auto":
        return estimate
    params = estimate.params
    ability = first_ability("skills", fitter.measurement)
    start = Point(off_bounds(params.structure_values), params.item_values, ability)
    able = _best_start(fitter, structure, start, settings, n_jobs, progress)
    cost = ability_cost(fitter.sample, len(structure.dag))
    return able if able.trace[-1] - estimate.trace[-1] > cost else estimate

"""`fit`: from responses and Q to a fitted model."""

import warnings
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers, check_answers
from lcbn_graph.data.arguments import check_count
from lcbn_graph.data.labels import Floats, label_order
from lcbn_graph.errors import InputError, LCBNWarning
from lcbn_graph.estimation.em import MAX_ITER, Estimate, Estimator, Point
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.workers import (
    Progress,
    check_jobs,
    one_blas_thread,
    run_all,
    seeds,
    silent,
)
from lcbn_graph.fitting.fit_warnings import (
    data_warnings,
    estimate_warnings,
    rival_warnings,
    untestable_warnings,
)
from lcbn_graph.fitting.result import Fit, Settings
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.learning.hierarchy import Learned, learn_hierarchy
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Conjunctive, structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Structure

METHODS = ("search", "two-step")


def fit(
    responses: Any,
    q: Any,
    hierarchy: nx.DiGraph | None = None,
    measurement: Any = "dina",
    structure: str = "conjunctive",
    method: str = "search",
    weights: Any = None,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    monotone: bool = False,
    n_starts: int = 1,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model by maximum likelihood, learning the hierarchy unless one is given.

    Parameters
    ----------
    responses
        Students by items: 0, 1, or NaN for an item that was not presented.
    q
        Items by attributes: 1 where the item needs the skill.
    hierarchy
        None learns it. A graph without edges means no prerequisites.
    measurement
        "dina", "dino", "acdm", "llm", "rrum", "gdina" or "lcdm"; or one per item.
    structure
        "conjunctive" or "unstructured"; with a given graph also "bayesnet", "disjunctive" or
        "additive".
    method
        How a hierarchy is learned: "search", or the paper's "two-step".
    weights
        Sampling weights, one per student. Their scale does not matter.
    seed, n_jobs
        The same seed gives the same result for any number of workers.
    monotone
        Whether a further skill may never lower the chance of a right answer.
    n_starts
        Starts of the final fit. The first is not random.
    tol
        EM stops when a cycle gains less log-likelihood than this. The default grows with the
        numbers of parameters and of students.
    max_iter
        The most E-steps for one start of the final fit.
    progress
        Called with a stage's name, its steps done, and its steps in all or None.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = LCBN.dina(nx.DiGraph([("add", "multiply")]), q, t=0.6)
    >>> list(fit(truth.simulate(500).responses, q).hierarchy.edges)
    [('add', 'multiply')]
    """
    family = structure_family(structure)
    if hierarchy is None and not family.hierarchical:
        raise InputError(
            f"The {family.kind} structure needs a given graph, since only prerequisites can be "
            "learned. Pass a hierarchy, or use the conjunctive structure."
        )
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    if tol is not None and not (isinstance(tol, Real) and float(tol) >= 0):
        raise InputError(f"tol must be a number of at least 0, not {tol!r}.")
    check_jobs(n_jobs)
    settings = Settings(
        family.kind,
        method if hierarchy is None else None,
        bool(monotone),
        check_count(seed, "seed", 0),
        check_count(n_starts, "n_starts"),
        tol,
        check_count(max_iter, "max_iter"),
    )
    frame, dag = check_design(q, nx.DiGraph() if hierarchy is None else hierarchy)
    labelled = isinstance(responses, pd.DataFrame) and responses.columns.is_unique
    if labelled and not isinstance(q, pd.DataFrame) and responses.shape[1] == len(frame):
        frame.index = responses.columns.copy()
    items = Measurement(frame, measurement)
    answers = check_answers(responses, items.items, weights)
    return announce(fit_answers(answers, items, dag, settings, n_jobs, progress or silent))


def announce(result: Fit) -> Fit:
    """Raise a fit's warnings, at the line that called the public function."""
    for doubt in result.warnings:
        warnings.warn(doubt, stacklevel=3)
    return result


def fit_answers(
    answers: Answers,
    measurement: Measurement,
    dag: Dag,
    settings: Settings,
    n_jobs: int = 1,
    progress: Progress = silent,
    start: Floats | None = None,
) -> Fit:
    """Fit validated input, keeping the warnings in the result. `dag` serves unless learning.

    `start` holds item values to start from. All work is done with items and skills in the order
    of their labels, so the user's order cannot matter.
    """
    if not answers.n_students:
        raise InputError("No student has both an answer and a weight above 0: nothing to fit.")
    items, skills = label_order(measurement.items), dag.by_label
    neutral = measurement.spread(0.2, 0.8)
    ordered, values = measurement.take(neutral if start is None else start, items, skills)
    estimator = Estimator(
        Sample(answers.codes[:, items], answers.weights), ordered, settings.monotone
    )
    with one_blas_thread():
        learned = Learned(dag.take(skills), None, values)
        if settings.method:
            learned = learn_hierarchy(estimator, settings.method, settings.seed, n_jobs, progress)
        estimate = _final_fit(estimator, learned, settings, n_jobs, progress)
        doubts: list[LCBNWarning] = []
        notes: list[str] = []
        if settings.method:
            progress("Comparing with models without prerequisites", 0, None)
            doubts, notes = rival_warnings(estimator, estimate, answers.design_effect)
            doubts += [*learned.doubts, *untestable_warnings(estimate.params, estimator.sample)]
    params = _blank_unseen(estimate.params, estimator).take(np.argsort(items), np.argsort(skills))
    doubts += [*estimate_warnings(params, estimate.converged, settings.max_iter)]
    doubts += data_warnings(answers, params)
    return Fit(
        LCBN(params),
        estimate.log_likelihood,
        estimate.converged,
        estimate.n_iter,
        tuple(doubts),
        learned.path,
        learned.alternatives,
        answers,
        settings,
        tuple(notes),
    )


def _blank_unseen(params: Parameters, estimator: Estimator) -> Parameters:
    """An item that nobody saw must not keep its starting values, or it would score students."""
    measurement = params.measurement
    unseen = estimator.sample.exposure[measurement.owner] == 0
    values = np.where(unseen, measurement.spread(0.5, 0.5), params.item_values)
    return replace(params, item_values=values)


def converge(
    estimator: Estimator, structure: Structure, settings: Settings, start: Point
) -> Estimate:
    """Climb in single precision while that is fine enough, then finish in double."""
    tol, spent = settings.tol, 0
    if tol is None:
        size = Parameters(
            structure, start.structure, estimator.measurement, start.items
        ).n_parameters
        tol = max(2e-6 * size, 1e-8 * estimator.sample.size)
    if settings.max_iter > 8:
        single_precision = replace(estimator, single_precision=True).fit(
            structure, *start, tol, settings.max_iter - 4
        )
        start, spent = (
            Point(single_precision.params.structure_values, single_precision.params.item_values),
            single_precision.n_iter,
        )
    exact = estimator.fit(structure, *start, tol, settings.max_iter - spent)
    return replace(exact, n_iter=spent + exact.n_iter)


def _random_start(measurement: Measurement, structure: Structure, seed: int) -> Point:
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.15, 0.85, len(structure.dag))
    shares = np.where(structure.patterns, rates, 1 - rates) ** (8 / max(len(rates), 8))
    sizes = shares.prod(axis=1) * rng.exponential(size=len(shares))
    low, miss = rng.uniform(0.05, 0.45, (2, len(measurement.items)))
    values = structure.maximize(sizes / sizes.sum(), structure.start())
    return Point(values, measurement.spread(low, 1 - miss))


def _final_fit(
    estimator: Estimator, learned: Learned, settings: Settings, n_jobs: int, progress: Progress
) -> Estimate:
    structure, measurement = (
        structure_family(settings.structure)(learned.dag),
        estimator.measurement,
    )
    warm = learned.t if isinstance(structure, Conjunctive) else None
    first = Point(structure.start() if warm is None else warm, learned.item_values)
    others = seeds(settings.seed, settings.n_starts - 1)
    starts = [first, *(_random_start(measurement, structure, seed) for seed in others)]
    job = partial(converge, estimator, structure, settings)
    best, *rest = run_all(job, starts, n_jobs, progress, "Fitting")
    for estimate in rest:
        # A start that only ties may have turned a skill upside down.
        if estimate.log_likelihood > best.log_likelihood + 0.01:
            best = estimate
    return best

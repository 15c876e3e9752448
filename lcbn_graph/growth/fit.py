"""`fit_growth`: from responses on several occasions to a fitted growth model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np

from lcbn_graph.data.arguments import (
    AbilityName,
    FittedRules,
    ItemsName,
    Numbers,
    PartialCredit,
    PriorName,
    Relations,
    Seed,
    Table,
    check_choice,
    check_jobs,
    check_seed,
)
from lcbn_graph.data.labels import Bools, Label, label_ranks
from lcbn_graph.data.sparse import take_rows
from lcbn_graph.em.fitter import first_ability
from lcbn_graph.em.item_mstep import NEUTRAL
from lcbn_graph.em.loop import MAX_ITER, Estimate
from lcbn_graph.em.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.errors import Finding, LimitError
from lcbn_graph.fitting.final_fit import RANDOM_ERRORS, TIE
from lcbn_graph.fitting.fit_warnings import estimate_warnings
from lcbn_graph.fitting.knowledge import Knowledge
from lcbn_graph.fitting.pipeline import blank_unseen, fit_problem
from lcbn_graph.fitting.problem import Problem, prepare
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.fitting.undetermined import (
    NOT_IDENTIFIABLE,
    ONLY_BY_ABILITY,
    OPEN_PARAMETERS,
    UNDECIDED,
    Undetermined,
    by_rank,
    by_symmetry,
)
from lcbn_graph.graph.qmatrix import check_design
from lcbn_graph.growth.estimation import GrowthFitter, prior_for_students, process_of
from lcbn_graph.growth.findings import check_linked, design_findings, student_findings
from lcbn_graph.growth.model import GrowthModel, Transitions
from lcbn_graph.growth.occasions import Schedule, indexed
from lcbn_graph.growth.panel import Followed, student_weights
from lcbn_graph.growth.process import FreeProcess, process_family
from lcbn_graph.growth.rank import GrowthNetwork
from lcbn_graph.growth.result import GrowthFit
from lcbn_graph.growth.size import check_growth_size
from lcbn_graph.model.core import credit_of, parameters_of
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.thresholds import STRONG_BIC

FRESH_START = 0.3
"""EM starts this far from the fit of the rows apart towards neutral values. That fit is often at a
bound, which EM leaves only slowly."""
SCREENED_STUDENTS = 1000
SCREENING_STEPS = 40
"""Whether an ability is wanted is tried on at most so many students, for so many E-steps."""
OF_ROWS = {
    "approximate",
    "blank_students",
    "few_students",
    "improving_attempts",
    "messages_not_converged",
    "not_converged",
    "prior",
    "reversed_items",
    NOT_IDENTIFIABLE,
    ONLY_BY_ABILITY,
    OPEN_PARAMETERS,
    UNDECIDED,
}
"""Findings of the fit of the rows apart that say nothing of the growth model."""
PRIOR = Finding(
    "prior",
    "An occasion or an item has few students, so a prior has steadied the estimates. The "
    "log-likelihood does not include it. For plain maximum likelihood, set prior to none.",
)
POOLED_GRAPH = Finding(
    "pooled_graph",
    "The graph was learned from the rows of all occasions together. A skill that is always taught "
    "before another can look like its prerequisite, and no edge has been tested here.",
)


def check_design_size(q: Any, hierarchy: nx.DiGraph | None, structure: str, ability: Any) -> None:
    """Refuse a structure, or a given graph, that no growth model takes. It needs no responses."""
    free = process_family(structure_family(structure).kind) is FreeProcess
    if hierarchy is not None:
        check_growth_size(check_design(q, hierarchy)[1], free, ability in ("skills", "answers"))


def fit_growth(
    responses: Table,
    q: Table,
    hierarchy: nx.DiGraph | None = None,
    measurement: FittedRules = "dina",
    structure: Literal["conjunctive", "routes", "unstructured"] = "conjunctive",
    *,
    occasions: Sequence[Label] | None = None,
    transitions: Transitions = "separate",
    weights: Numbers | None = None,
    ability: AbilityName | None = None,
    prior: PriorName = "auto",
    monotone: bool = False,
    required: Relations | None = None,
    forbidden: Relations | None = None,
    tiers: Sequence[Sequence[Label]] | None = None,
    partial_credit: PartialCredit = None,
    points: float | Numbers | None = None,
    n_starts: int = 1,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
    items: ItemsName | LCBN | Fit | GrowthModel | GrowthFit = "free",
) -> GrowthFit:
    """Follow the same students over several occasions, along a hierarchy.

    The model is a hidden Markov model over the permissible patterns. Between two occasions a skill
    that no kept skill needs may be lost, and one whose prerequisites are held may be learned. An
    item works alike on all occasions.

    Parameters
    ----------
    responses
        Rows indexed by (student, occasion), and a column for each item: 0, 1, or NaN for an item
        that was not presented. A student may lack any occasion.
    q, measurement
        As in `lg.fit`.
    hierarchy
        None learns it, from the rows of all occasions. A graph without edges means no
        prerequisites.
    structure
        "unstructured" frees the first shares and every transition from one pattern to another.
    occasions
        Their labels from first to last. Numbers, dates and ordered categories need no such list.
    transitions
        "separate" gives each pair of neighbouring occasions its own probabilities of learning and
        loss. "shared" suits many occasions at even intervals.
    weights
        One sampling weight for each student, given by student or by row.
    ability
        As in `lg.fit`. It is the same person's throughout, and acts on learning too.
    prior, monotone, required, forbidden, tiers, partial_credit, points
        As in `lg.fit`.
    n_starts, tol, max_iter, seed, n_jobs, progress, items
        As in `lg.fit`.

    Returns
    -------
    GrowthFit
        The model, each student's mastery, the rates with their intervals, and the findings.

    Raises
    ------
    InputError
        If the input cannot be used, or the occasions' order is not plain; a `LimitError` if the
        hierarchy has too many patterns.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> first = LCBN.dina(nx.DiGraph([("add", "multiply")]), q, t=0.5)
    >>> responses = GrowthModel.build(first, 3, learn=0.4).simulate(2000).responses
    >>> growth = fit_growth(responses, q)
    >>> list(growth.hierarchy.edges), growth.rates["add"].round(1).tolist()
    ([('add', 'multiply')], [0.5, 0.7, 0.8])

    References
    ----------
    Madison and Bradshaw (2018). Assessing growth in a diagnostic classification model framework.
    Psychometrika, 83, 963–990.
    """
    check_choice(transitions, get_args(Transitions), "transitions")
    check_design_size(q, hierarchy, structure, ability)
    table = indexed(responses)
    report = progress or silent
    workers = check_jobs(n_jobs)
    schedule = Schedule.of(table.index, occasions)
    by_student = student_weights(weights, schedule)
    asked: Any = ability  # None stands for the default until the settings are checked.
    settings = Settings(
        structure=structure,
        method="search",
        monotone=monotone,
        seed=check_seed(seed),
        n_starts=n_starts,
        tol=tol,
        max_iter=max_iter,
        ability=asked,
        prior=prior,
        knowledge=Knowledge(required, forbidden, tiers),
        items=items,
    )
    by_row = None if by_student is None else by_student[schedule.student]
    problem = prepare(
        table,
        q,
        hierarchy,
        measurement,
        settings,
        weights=by_row,
        partial_credit=partial_credit,
        points=points,
    )
    # The rows apart give any learned graph, and a start.
    apart = fit_problem(problem, workers, report, compare=True)
    followed = Followed.of(problem.answers, schedule, by_student)
    check_linked(followed)
    result = _link(apart, followed, transitions, workers, report)
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=2)
    return result


def on_occasions(whole: GrowthFit, kept: Bools, n_jobs: int, progress: Progress) -> GrowthFit:
    """The fit that the same options give from the rows of the `kept` occasions alone."""
    schedule = whole._followed.schedule
    rows = np.flatnonzero(kept[schedule.occasion])
    answers = workings_of(whole._apart).answers
    weights = answers.weights[rows]
    answers = replace(
        answers,
        stored=take_rows(answers.stored, rows),
        students=answers.students[rows],
        weights=weights / weights[weights > 0].mean(),
    )
    params = parameters_of(whole._apart.model)
    problem = Problem(answers, params.measurement, params.structure.dag, whole._settings)
    apart = fit_problem(problem, n_jobs, progress, compare=True)
    index = schedule.index(schedule.student[rows], schedule.occasion[rows])
    fewer = Schedule.of(index, list(schedule.occasions[kept]))
    by_student = whole._followed.weights[schedule.students.get_indexer(fewer.students)]
    followed = Followed.of(answers, fewer, by_student)
    return _link(apart, followed, whole.model.transitions, n_jobs, progress)


def _link(
    apart: Fit, followed: Followed, transitions: Transitions, n_jobs: int, progress: Progress
) -> GrowthFit:
    """Go on from the fit of the rows apart. With one occasion that fit is the result."""
    settings = workings_of(apart).settings
    rows = workings_of(apart).params
    panel = followed.panel
    occasions = tuple(followed.schedule.occasions)
    family = process_family(settings.structure)
    check_growth_size(
        rows.structure.dag, family is FreeProcess, settings.ability in ("skills", "answers")
    )
    process = family(rows.structure, len(occasions), transitions == "shared")
    prior = workings_of(apart).fitter.prior.recentred(rows, workings_of(apart).fitter.sample)
    counted = panel.take(panel.weights > 0)
    if settings.prior != "none":
        prior = prior_for_students(prior, counted)
    fitter = GrowthFitter(
        counted,
        prior,
        settings.monotone,
        settings.tol,
        settings.max_iter,
        workings_of(apart).fitter.sample.steps,
    )
    if len(occasions) == 1:
        model = GrowthModel(apart.model, occasions, transitions, process.neutral_transitions())
        figures = apart.log_likelihood, apart.converged, apart.n_iter
        return GrowthFit(model, *figures, apart.findings, followed, fitter, settings, apart)

    first = (1 - FRESH_START) * rows.structure_values + FRESH_START * rows.structure.start()
    items = rows.measurement.from_extremes(*NEUTRAL)
    start = Parameters(
        process,
        process.joined(first, process.neutral_transitions()),
        rows.measurement,
        (1 - FRESH_START) * rows.item_values + FRESH_START * items,
        None if settings.ability == "auto" else first_ability(settings.ability, rows.measurement),
    )
    starts = [
        start,
        *map(partial(_random_start, start), seeds(settings.seed, settings.n_starts - 1)),
    ]
    estimate, *others = run_all(fitter.fit, starts, n_jobs, progress, "Following the students")
    for other in others:
        estimate = other if other.trace[-1] > estimate.trace[-1] + TIE else estimate
    found = [finding for finding in apart.findings if finding.code not in OF_ROWS]
    if settings.ability == "auto":
        try:
            estimate = _with_any_ability(fitter, estimate, settings.seed, progress)
        except LimitError:
            found.append(
                Finding("no_ability", "The patterns are too many to try a general ability.")
            )
    model = _labelled(estimate.params, apart, occasions, transitions)
    found += estimate_warnings(parameters_of(model.first), estimate.converged, settings.max_iter)
    found += student_findings(followed, estimate.params, settings.prior != "none")
    found += design_findings(followed, estimate.params)
    progress("Checking the design", 0, None)
    found += _undetermined(fitter, estimate.params, occasions, transitions).beyond(found)
    if settings.method and model.hierarchy.edges:
        found.append(POOLED_GRAPH)
    if prior.items or prior.structure:
        found.append(PRIOR)
    figures = estimate.log_likelihood, estimate.converged, estimate.n_iter
    return GrowthFit(model, *figures, tuple(found), followed, fitter, settings, apart)


def _undetermined(
    fitter: GrowthFitter, params: Parameters, occasions: tuple[Label, ...], transitions: Transitions
) -> Undetermined:
    """Following students can fix what one occasion leaves open, so the rank test is run anew."""
    steps = fitter.item_steps
    parts = process_of(params).first, params.measurement, steps, occasions, transitions == "shared"
    with one_blas_thread():
        found = by_rank(
            partial(GrowthNetwork, *parts),
            params,
            fitter.panel.seen(steps),
            fitter.panel.answers.sum(),
        )

    return found | by_symmetry(params, found.skills)


def _random_start(start: Parameters, seed: int) -> Parameters:
    rng = np.random.default_rng(seed)
    process = process_of(start)
    measurement = start.measurement
    free = process.to_free(process.start()) * rng.uniform(0.5, 1.5, len(start.structure_values))
    guess, slip = rng.uniform(*RANDOM_ERRORS, (2, len(measurement.items)))
    values = process.from_free(free, start.structure_values)
    return replace(
        start, structure_values=values, item_values=measurement.from_extremes(guess, 1 - slip)
    )


def _with_any_ability(
    fitter: GrowthFitter, plain: Estimate, seed: int, progress: Progress
) -> Estimate:
    """The fit with an ability on skills if that is clearly better, and otherwise `plain`."""
    params = plain.params
    panel = fitter.panel
    check_growth_size(params.structure.dag, False, True)
    progress("Trying a general ability", 0, None)

    def to_beat(without: Estimate, students: GrowthFitter) -> float:
        size = students.panel.size
        effect = students.panel.design_effect
        return float(without.trace[-1] + effect * (np.log(size / effect) + STRONG_BIC) / 2)

    trial = fitter
    without = plain
    if len(panel) > SCREENED_STUDENTS:
        trial = replace(fitter, panel=panel.part(SCREENED_STUDENTS, seed))
        without = trial.run(params, fitter.max_iter)
    bar = to_beat(without, trial)
    start = replace(without.params, ability=first_ability("skills", params.measurement))
    screened = trial.run(start, min(SCREENING_STEPS, fitter.max_iter), abandon_below=bar)
    if screened.trace[-1] <= bar:
        return plain
    able = fitter.fit(screened.params)
    return able if able.trace[-1] > to_beat(plain, fitter) else plain


def _labelled(
    params: Parameters, apart: Fit, occasions: tuple[Label, ...], transitions: Transitions
) -> GrowthModel:
    """The model in the user's order. An item that nobody saw says nothing, as in `lg.fit`."""
    process = process_of(params)
    first = replace(
        blank_unseen(params, workings_of(apart).fitter),
        structure=process.first,
        structure_values=process.first_values(params.structure_values),
    )
    items, skills = (label_ranks(axis) for axis in apart.model.q.axes)
    ordinary = LCBN(first.take(items, skills), credit=credit_of(apart.model))
    values = process.transition_values(params.structure_values)
    return GrowthModel(ordinary, occasions, transitions, values)

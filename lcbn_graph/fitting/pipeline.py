"""From checked input to a result: learn the graph, fit it, and look for reasons to doubt it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcbn_graph.data.labels import counted, label_order
from lcbn_graph.edges.words import how_often
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import NEUTRAL
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import MAXIMUM_LIKELIHOOD, Prior, small_sample_prior
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import Progress, one_blas_thread, silent
from lcbn_graph.errors import Finding
from lcbn_graph.fitting.baseline_findings import against_correlation, against_one_ability
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.fitting.final_fit import final_fit
from lcbn_graph.fitting.fit_warnings import (
    data_warnings,
    estimate_warnings,
    unsettled_warnings,
    untestable_warnings,
)
from lcbn_graph.fitting.problem import Problem
from lcbn_graph.fitting.result import Fit, Workings
from lcbn_graph.fitting.settings import DISCOVERY, Settings
from lcbn_graph.model.gates import Conjunctive, Gated
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.leaky import common_leak
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Unstructured
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.hierarchy import Learned, learn_in_two_steps, search_hierarchy

NOTICEABLE = 0.01
"""A prior has mattered if one EM step without it moves a probability by this much."""
APPROXIMATE = Finding(
    "approximate",
    "The graph and the items tie too many skills together for exact inference, so belief "
    "propagation stood in. The estimates, the log-likelihood and the criteria built on it are "
    "approximate, and so may the probabilities of mastery be.",
)


def fitter_for(sample: Sample, measurement: Measurement, settings: Settings) -> EMFitter:
    """The fitter of a final fit. Items and skills are in the order of their labels."""
    plain = settings.prior == "none"
    prior = MAXIMUM_LIKELIHOOD if plain else small_sample_prior(sample, measurement)
    return EMFitter(sample, measurement, settings.monotone, prior, engine=settings.engine)


def learn(
    fitter: EMFitter, settings: Settings, n_jobs: int = 1, progress: Progress = silent
) -> Learned:
    """Learn the hierarchy as `settings` ask; by the search unless they ask for two steps."""
    listed = settings.method == "two-step" or settings.structure == Unstructured.kind
    fitter = replace(fitter, engine="table" if listed else settings.engine, n_jobs=n_jobs)
    if settings.method == "two-step":
        return learn_in_two_steps(fitter, progress)
    constraints = settings.constraints or Constraints.none(len(fitter.measurement.attributes))
    start = settings.start.reach if settings.start else None
    family = structure_family(settings.structure)
    gates = family if issubclass(family, Gated) and not family.leaky else Conjunctive
    return search_hierarchy(
        fitter, settings.ability, constraints, settings.seed, progress, start, family=gates
    )


def fit_problem(
    problem: Problem,
    n_jobs: int = 1,
    progress: Progress = silent,
    start: Parameters | None = None,
    compare: bool = False,
) -> Fit:
    """Fit checked input, keeping the warnings in the result.

    `start` is a model to start from. With `compare`, a hierarchy is set beside the baselines.
    All work is done with items and skills in the order of their labels, so the user's order
    cannot matter.
    """
    answers, measurement, dag, settings = problem
    items, skills = label_order(measurement.items), dag.by_label
    ordered, values = measurement.take(measurement.from_extremes(*NEUTRAL), items, skills)
    fitter = fitter_for(Sample.of(answers, settings.steps(ordered.items)), ordered, settings)
    learning = settings.method not in (None, DISCOVERY)
    from_data = learning or settings.graph_from
    found: list[Finding] = []
    with one_blas_thread():
        if learning:
            learned = learn(fitter, settings, n_jobs, progress)
        elif start:
            learned = Learned(dag.take(skills), *Point.of(start.in_label_order()))
        else:
            learned = Learned(dag.take(skills), None, values)
        estimate = final_fit(fitter, learned, settings, n_jobs, progress)
        baselines = Baselines.of(fitter, estimate.params, settings.seed)
        structure = estimate.params.structure
        if compare and structure.hierarchical and (from_data or structure.dag.edges.any()):
            progress("Comparing with models without prerequisites", 0, None)
            found += against_one_ability(baselines)
            if from_data and not any(finding.category for finding in found):
                found += against_correlation(baselines)
        found += _prior_notes(fitter, estimate)
    if learned.leaky and not structure.leaky:
        found += _leak_notes(learned.leaky)
    # The search sees only a Sample, which has no IDs, so its words may be passed on.
    found += [Finding("search", str(warning), type(warning)) for warning in learned.warnings]
    if from_data and structure.hierarchical:
        found += untestable_warnings(estimate.params, fitter.sample, settings.constraints)
    params = blank_unseen(estimate.params, fitter).take(np.argsort(items), np.argsort(skills))
    found += estimate_warnings(params, estimate.converged, settings.max_iter)
    found += data_warnings(answers, params, settings.prior != "none")
    found += unsettled_warnings(estimate.counts.unsettled)
    exact = estimate.counts.exact
    if estimate.counts.patterns is None:
        exact = exact and params.engine(answers.stored).exact
    return Fit(
        LCBN(params, credit=settings.credit),
        estimate.log_likelihood,
        estimate.converged,
        estimate.n_iter,
        tuple(found if exact else [*found, APPROXIMATE]),
        learned.path,
        learned.alternatives,
        Workings(problem, fitter, estimate.params, baselines, learned.score),
        exact,
        estimate.counts.engine,
    )


def _leak_notes(leaky: Parameters) -> Iterator[Finding]:
    if leak := common_leak(leaky.structure, leaky.structure_values):
        yield Finding(
            "leaks",
            "The prerequisites clearly have exceptions: without one, equally able students master "
            f"the next skill {how_often(leak)}. This model takes them as strict. To score the "
            "students who are the exceptions, set structure to leaky.",
        )


def _prior_notes(fitter: EMFitter, estimate: Estimate) -> Iterator[Finding]:
    if fitter.prior.items is None:
        return
    plain = replace(fitter, prior=Prior(), single_precision=True)
    freed = plain.fit(estimate.params.structure, *estimate.point, rule=StoppingRule(max_iter=2))
    before, after = (
        np.array(fitter.measurement.extremes(fitted.params.item_values))
        for fitted in (estimate, freed)
    )
    moved = (np.abs(after - before).max(axis=0) > NOTICEABLE) & (fitter.sample.exposure > 0)
    gaps = np.abs(freed.params.structure_values - estimate.params.structure_values)
    steadied = [counted(int(moved.sum()), "item")] if moved.any() else []
    if gaps.max() > NOTICEABLE:
        steadied.append("the mastery rates")
    if steadied:
        yield Finding(
            "prior",
            f"The sample is small, so a prior has shrunk the estimates of {' and '.join(steadied)} "
            "towards typical values. The log-likelihood does not include it. For plain maximum "
            "likelihood, set prior to none.",
        )


def blank_unseen(params: Parameters, fitter: EMFitter) -> Parameters:
    """An item that nobody saw must not keep its starting values, or it would score students."""
    measurement, unseen, ability = (
        params.measurement,
        fitter.sample.exposure == 0,
        params.ability,
    )
    values = np.where(
        unseen[measurement.owner], measurement.from_extremes(0.5, 0.5), params.item_values
    )
    if ability and ability.item_slopes is not None:
        ability = replace(ability, item_slopes=np.where(unseen, 0.0, ability.item_slopes))
    return replace(params, item_values=values, ability=ability)

"""From checked input to a result: learn the graph, fit it, and look for reasons to doubt it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.labels import Floats, counted, label_order
from lcbn_graph.errors import InputError
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.item_mstep import NEUTRAL
from lcbn_graph.estimation.priors import MAXIMUM_LIKELIHOOD, Prior, small_sample_prior
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.workers import Progress, one_blas_thread, silent
from lcbn_graph.fitting.final_fit import final_fit
from lcbn_graph.fitting.fit_warnings import (
    data_warnings,
    estimate_warnings,
    unsettled_warnings,
    untestable_warnings,
)
from lcbn_graph.fitting.graph_learning import learn
from lcbn_graph.fitting.one_ability import AbilityComparison
from lcbn_graph.fitting.result import Fit, Settings
from lcbn_graph.fitting.rivals import Findings, against_correlation, against_one_ability
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.hierarchy import Learned
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters

NOTICEABLE = 0.01
"""A prior has mattered if one EM step without it moves a chance by this much."""
APPROXIMATE = (
    "The graph and the items tie too many skills together for exact inference, so belief "
    "propagation stood in. The estimates, the log-likelihood and the criteria built on it are "
    "approximate, and so may the probabilities of mastery be."
)


def announce(result: Fit) -> Fit:
    """Raise a fit's warnings, at the line that called the public function."""
    for warning in result.warnings:
        warnings.warn(warning, stacklevel=3)
    return result


def fitter_for(sample: Sample, measurement: Measurement, settings: Settings) -> EMFitter:
    """The estimator of a final fit. Items and skills are in the order of their labels."""
    plain = settings.prior == "none"
    prior = MAXIMUM_LIKELIHOOD if plain else small_sample_prior(sample, measurement)
    return EMFitter(sample, measurement, settings.monotone, prior, engine=settings.engine)


def fit_answers(
    answers: Answers,
    measurement: Measurement,
    dag: Dag,
    settings: Settings,
    n_jobs: int = 1,
    progress: Progress = silent,
    start: Floats | None = None,
    compare: bool = False,
) -> Fit:
    """Fit validated input, keeping the warnings in the result. `dag` serves unless learning.

    `start` holds item values to start from. With `compare`, a hierarchy is set beside its rivals.
    All work is done with items and skills in the order of their labels, so the user's order
    cannot matter.
    """
    if not answers.n_students:
        raise InputError("No student has both an answer and a weight above 0: nothing to fit.")
    items, skills = label_order(measurement.items), dag.by_label
    values = measurement.from_extremes(*NEUTRAL) if start is None else start
    ordered, values = measurement.take(values, items, skills)
    fitter, found = fitter_for(Sample.of(answers), ordered, settings), Findings()
    with one_blas_thread():
        learned = Learned(dag.take(skills), None, values)
        if settings.method:
            learned = learn(fitter, settings, n_jobs, progress)
        estimate = final_fit(fitter, learned, settings, n_jobs, progress)
        comparison = AbilityComparison(fitter, estimate.params, settings.seed)
        structure = estimate.params.structure
        if compare and structure.hierarchical and (settings.method or structure.dag.edges.any()):
            progress("Comparing with models without prerequisites", 0, None)
            found = against_one_ability(comparison)
            if settings.method and not found.warnings:
                found.extend(against_correlation(comparison))
        found.notes += _prior_notes(fitter, estimate)
    if settings.method:
        found.warnings += learned.warnings
        found.warnings += untestable_warnings(estimate.params, fitter.sample, settings.constraints)
    params = _blank_unseen(estimate.params, fitter).take(np.argsort(items), np.argsort(skills))
    found.warnings += estimate_warnings(params, estimate.converged, settings.max_iter)
    found.warnings += data_warnings(answers, params, settings.prior != "none")
    found.warnings += unsettled_warnings(estimate.counts.unsettled)
    exact = estimate.counts.exact
    if estimate.counts.patterns is None:
        exact = exact and params.engine(answers.stored).exact
    return Fit(
        LCBN(params, credit=settings.credit),
        estimate.log_likelihood,
        estimate.converged,
        estimate.n_iter,
        tuple(found.warnings),
        learned.path,
        learned.alternatives,
        answers,
        settings,
        comparison,
        (*found.notes, *([] if exact else [APPROXIMATE])),
        exact,
    )


def _prior_notes(fitter: EMFitter, estimate: Estimate) -> Iterator[str]:
    if fitter.prior.items is None:
        return
    plain = replace(fitter, prior=Prior())
    freed = plain.fit(estimate.params.structure, *estimate.point, rule=StoppingRule(max_iter=2))
    before, after = (
        np.array(fitter.measurement.extremes(own.params.item_values)) for own in (estimate, freed)
    )
    moved = (np.abs(after - before).max(axis=0) > NOTICEABLE) & (fitter.sample.exposure > 0)
    gaps = np.abs(freed.params.structure_values - estimate.params.structure_values)
    steadied = [counted(int(moved.sum()), "item")] * bool(moved.any())
    steadied += ["the skills' shares"] * bool(gaps.max() > NOTICEABLE)
    if steadied:
        yield (
            f"Answers are few, so a prior has steadied the estimates of {' and '.join(steadied)}. "
            "The log-likelihood does not include it. For plain maximum likelihood, set prior to "
            "none."
        )


def _blank_unseen(params: Parameters, fitter: EMFitter) -> Parameters:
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

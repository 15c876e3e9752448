"""Relative fit: several fits side by side, and a fit beside its rivals."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from math import log
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Label, label_index
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.estimation.counts import Point
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.engines import first_values
from lcbn_graph.estimation.fitter import first_ability
from lcbn_graph.estimation.priors import Prior
from lcbn_graph.estimation.two_pl import NoSkill
from lcbn_graph.estimation.workers import one_blas_thread
from lcbn_graph.fitting.final_fit import with_centred_prior
from lcbn_graph.fitting.one_ability import ONE_STEP
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.two_step.path import MOST_LISTED_SKILLS
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.model.structure import Structure, Unstructured

RULE = StoppingRule(0.005)
"""Keeps a rival's log-likelihood right to the tenth that tables show."""
_COLUMNS = ["log_likelihood", "n_parameters", "aic", "bic", "ebic", "converged"]


def _table(rows: Mapping[Any, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), label_index(rows, "model"), _COLUMNS)
    table.insert(4, "delta_bic", table["bic"] - table["bic"].min())
    return table


def _row(fit: Fit) -> list[Any]:
    return [getattr(fit, column) for column in _COLUMNS]


def _students(fit: Fit) -> tuple[Any, Floats]:
    """A fit's distinct rows of answers and their weights, in an order of their own."""
    sample = fit._comparison.whole.sample
    marks = sample.sparse.fingerprints()
    return np.sort(marks), sample.weights[np.argsort(marks)]


def compare_fits(fits: Mapping[Label, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Tabulate fits of the same data: log-likelihood, parameters, AIC, BIC and EBIC.

    ``delta_bic`` is the distance from the best. A mapping names the rows.
    """
    if isinstance(fits, Fit) or not (
        named := dict(fits if isinstance(fits, Mapping) else enumerate(fits))
    ):
        raise InputError("compare_fits takes a list or a mapping of fits.")
    first, *others = (_students(check_fit(fit)) for fit in named.values())
    for name, data in zip(list(named)[1:], others, strict=True):
        if not (np.array_equal(data[0], first[0]) and np.allclose(data[1], first[1])):
            raise InputError(
                f"Fit {name!r} used other responses or weights than the first, so their "
                "likelihoods cannot be compared. Fit all to the same data."
            )
    return _table({name: _row(fit) for name, fit in named.items()})


def _rivals(fit: Fit) -> Iterator[tuple[str, Structure, Point]]:
    """Each rival's name, its structure and its start."""
    own = fit._comparison.params
    dag, items = own.structure.dag, own.item_values
    blank, able = Dag.empty(dag.labels), first_ability("skills", own.measurement)
    free: dict[str, Structure] = {}
    if own.structure.hierarchical and dag.edges.any():
        with suppress(LimitError):
            own.structure.list_patterns(2**MOST_LISTED_SKILLS)
            free["unstructured"] = Unstructured(dag)
    if len(dag) <= MOST_LISTED_SKILLS:
        free["saturated"] = Unstructured(blank)
    for name, structure in free.items():
        yield name, structure, Point(structure.start(), items)
    if not own.structure.hierarchical:
        return
    network = own.structure if isinstance(own.structure, Conjunctive) else Conjunctive(dag)
    t = off_bounds(own.structure_values) if network is own.structure else first_values(network)
    if own.ability:
        yield "conjunctive", network, Point(t, items)
    yield "ability on skills", network, Point(t, items, able)
    if dag.edges.any():
        independent = Conjunctive(blank)
        yield "ability without edges", independent, Point(first_values(independent), items, able)
    with suppress(LimitError):
        richest = fit._comparison.with_ability
        yield "ability on answers", richest.params.structure, richest.point


def _rival_row(fit: Fit, estimate: Estimate) -> list[Any]:
    """The figures of an estimate, on all of the fit's students."""
    params, whole = estimate.params, fit._comparison.whole
    if fit._comparison.fitter.sample is not whole.sample:
        whole = replace(whole, measurement=params.measurement, prior=Prior(), monotone=False)
        whole = replace(
            whole, single_precision=not whole.enumerates(params.structure, params.ability)
        )
        reached = whole.fit(params.structure, *estimate.point, rule=ONE_STEP).log_likelihood
    else:
        reached = estimate.log_likelihood
    row = _row(
        replace(fit, model=LCBN(params), log_likelihood=reached, converged=estimate.converged)
    )
    if isinstance(params.structure, NoSkill):
        size, n = 2 * len(params.measurement.items), fit.n_students
        bic = -2 * reached + size * log(n)
        row[1:5] = size, -2 * reached + 2 * size, bic, bic
    return row


def compare_structures(fit: Fit) -> pd.DataFrame:
    """Compare a fit, in the first row, with other ways for its skills to go together.

    ``conjunctive``, ``ability on skills`` and ``ability on answers`` are its graph with each kind
    of general ability. ``unstructured`` keeps the prerequisites and frees all else. ``ability
    without edges`` and ``saturated`` have no prerequisites, and the ``2PL`` has no skills. Rivals
    with too many patterns are left out. Beyond 10,000 students, rivals are fitted to that many
    and scored on all.
    """
    model, comparison = check_fit(fit).model, fit._comparison
    own = model.structure if model.ability == "none" else f"ability on {model.ability}"
    rows = {own: _row(fit)}
    with one_blas_thread():
        fitter, params = comparison.fitter, comparison.params
        if not fitter.is_large(params.structure, params.ability):
            # Rivals get the prior that the fit had, or it would cost them more likelihood.
            fitter = with_centred_prior(fitter, params.structure, Point.of(params))
        for name, structure, start in _rivals(fit):
            if name not in rows:
                with suppress(LimitError):
                    # A large fit has stopped as finely as it is going to.
                    large = fitter.is_large(structure, start.ability)
                    if large and name == "ability on answers":
                        estimate = comparison.with_ability
                    else:
                        estimate = fitter.fit_with_enough_nodes(structure, start, RULE)
                    rows[name] = _rival_row(fit, estimate)
        rows["2PL"] = _rival_row(fit, comparison.two_pl)
    return _table(rows)

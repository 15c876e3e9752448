"""Relative fit: several fits side by side, and an LCBN beside its unstructured rivals."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Label, label_index
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.fit import fit_answers
from lcbn_graph.fitting.result import Fit, Settings, check_fit
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.path import MOST_LISTED_SKILLS

_COLUMNS = ["log_likelihood", "n_parameters", "aic", "bic", "ebic", "converged"]


def _table(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    rows = [[getattr(fit, column) for column in _COLUMNS] for fit in fits.values()]
    table = pd.DataFrame(rows, label_index(fits, "model"), _COLUMNS)
    table.insert(4, "delta_bic", table["bic"] - table["bic"].min())
    return table


def compare_fits(fits: Mapping[Label, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Tabulate fits of the same data: log-likelihood, parameters, AIC, BIC and EBIC.

    ``delta_bic`` is the distance from the best. A mapping names the rows.
    """
    if isinstance(fits, Fit) or not (
        named := dict(fits if isinstance(fits, Mapping) else enumerate(fits))
    ):
        raise InputError("compare_fits takes a list or a mapping of fits.")
    first, *others = (FittedSample.of(check_fit(fit)) for fit in named.values())
    for name, data in zip(list(named)[1:], others, strict=True):
        if not (
            np.array_equal(data.codes, first.codes) and np.allclose(data.weights, first.weights)
        ):
            raise InputError(
                f"Fit {name!r} used other responses or weights than the first, so their "
                "likelihoods cannot be compared. Fit all to the same data."
            )
    return _table(named)


def compare_structures(fit: Fit) -> pd.DataFrame:
    """Compare a fit with the unstructured model on its graph and with the saturated model.

    If the first wins, the prerequisites may hold but skills are not otherwise independent. If
    the second wins, the prerequisites themselves are in doubt. The saturated model is left out
    beyond 12 skills, and the other beyond as many patterns.
    """
    params, fits = check_fit(fit).model._parameters, {fit.model.structure: fit}
    dag, rivals = params.structure.dag, {}
    if (
        params.structure.hierarchical
        and dag.edges.any()
        and len(params.structure.patterns) <= 2**MOST_LISTED_SKILLS
    ):
        rivals["unstructured"] = dag
    if len(dag) <= MOST_LISTED_SKILLS:
        rivals["saturated"] = Dag.empty(dag.labels)
    settings = Settings("unstructured", monotone=fit._settings.monotone, tol=0.005)
    for name, graph in rivals.items():
        if name not in fits:
            fits[name] = fit_answers(
                fit._answers, params.measurement, graph, settings, start=params.item_values
            )
    return _table(fits)

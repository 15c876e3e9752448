"""Derivatives of each student's log-likelihood."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.labels import Floats
from lcbn_graph.model.networks import Network
from lcbn_graph.model.parameters import Parameters


def structure_gradient(params: Parameters) -> Floats:
    """Patterns by structure values: the derivative of each pattern's log probability.

    Free proportions are taken as sizes that are normalised, so their sum needs no constraint.
    """
    if isinstance(params.structure, Network):
        return params.structure.log_gradient(params.structure_values)
    return np.diag(1 / params.structure_values) - 1


def student_scores(params: Parameters, codes: Codes) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield chunks of students: their rows, log-likelihoods and gradients in `params.values`."""
    measurement, table = params.measurement, params.table
    owner = measurement.owner[params.reached]
    gradient = measurement.gradient(params.item_values, table.patterns)[params.reached]
    theta = np.clip(table.theta[owner], 1e-15, 1 - 1e-15)
    if_right, if_wrong = (gradient / theta).T, (gradient / (theta - 1)).T
    of_structure = structure_gradient(params)
    for rows, posterior, logs in table.posteriors(codes):
        answers = codes[rows][:, owner]
        items = (answers == 1) * (posterior @ if_right) + (answers == 0) * (posterior @ if_wrong)
        yield rows, logs, np.hstack([posterior @ of_structure, items])

"""Derivatives of each student's log-likelihood."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.graph.labels import Floats
from lcbn_graph.model.answers import Codes
from lcbn_graph.model.networks import Network
from lcbn_graph.model.parts import Parts


def structure_gradient(parts: Parts) -> Floats:
    """Patterns by structure values: the derivative of each pattern's log probability.

    Free proportions are taken as sizes that are normalised, so their sum needs no constraint.
    """
    if isinstance(parts.structure, Network):
        return parts.structure.log_gradient(parts.structure_values)
    return np.diag(1 / parts.structure_values) - 1


def student_scores(parts: Parts, codes: Codes) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield chunks of students: their rows, log-likelihoods and gradients in `parts.values`."""
    measurement, table = parts.measurement, parts.table
    owner = measurement.owner[parts.reached]
    gradient = measurement.gradient(parts.item_values, table.patterns)[parts.reached]
    theta = np.clip(table.theta[owner], 1e-15, 1 - 1e-15)
    if_right, if_wrong = (gradient / theta).T, (gradient / (theta - 1)).T
    of_structure = structure_gradient(parts)
    for rows, posterior, logs in table.posteriors(codes):
        answers = codes[rows][:, owner]
        items = (answers == 1) * (posterior @ if_right) + (answers == 0) * (posterior @ if_wrong)
        yield rows, logs, np.hstack([posterior @ of_structure, items])

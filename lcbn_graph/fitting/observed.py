"""The fully observed conjunctive network, in closed form (Beerenwinkel and others, 2007)."""

import warnings
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.answers import check_answers
from lcbn_graph.data.arguments import Numbers, Table
from lcbn_graph.data.binary import binary_frame
from lcbn_graph.data.display import ShownByField
from lcbn_graph.data.labels import listing, plain
from lcbn_graph.errors import DataWarning, InputError
from lcbn_graph.graph.dag import Dag, compose
from lcbn_graph.graph.patterns import hierarchy_from_patterns


@dataclass(frozen=True, eq=False)
class ObservedFit(ShownByField):
    """A conjunctive network fitted to known mastery patterns.

    Attributes
    ----------
    hierarchy
        The graph, without the edges that others imply.
    t
        By skill, the share who master it among those who have its prerequisites; NaN if nobody has.
    log_likelihood
        That of the patterns.
    """

    hierarchy: nx.DiGraph
    t: pd.Series
    log_likelihood: float


def fit_observed(
    patterns: Table, hierarchy: nx.DiGraph | None = None, weights: Numbers | None = None
) -> ObservedFit:
    """Fit the hierarchy and t to a table of students by skills whose mastery is known.

    `a` precedes `b` when nobody has `b` without `a`, so one wrong entry removes an edge.

    Parameters
    ----------
    patterns
        Students by skills, as 0 and 1.
    hierarchy
        None learns it.
    weights
        Sampling weights, one per student.

    Returns
    -------
    ObservedFit
        The maximum likelihood estimates.

    Raises
    ------
    InputError
        If a cell is not 0 or 1, or a row breaks the given hierarchy.

    References
    ----------
    Beerenwinkel, N., Eriksson, N. and Sturmfels, B. (2007). Conjunctive Bayesian networks.
    Bernoulli, 13, 893-909.

    Examples
    --------
    >>> found = fit_observed(pd.DataFrame({"a": [0, 1, 1, 1], "b": [0, 0, 0, 1]}))
    >>> list(found.hierarchy.edges), found.t.round(2).tolist()
    ([('a', 'b')], [0.75, 0.33])
    """
    frame = binary_frame(patterns, "The pattern table")
    shares = check_answers(frame, list(frame.columns), weights).weights
    frame = frame[shares > 0]
    shares = shares[shares > 0]
    has = frame.to_numpy(dtype=bool)
    dag = Dag.from_graph(
        hierarchy_from_patterns(frame) if hierarchy is None else hierarchy, list(frame.columns)
    )
    ready = dag.open_gates(has) & ~compose(~has, dag.needed)
    if len(faults := np.argwhere(has & ~ready)):
        i, k = faults[0]
        raise InputError(
            f"Row {plain(frame.index[i])!r} has {dag.labels[k]!r} without "
            f"{'any of its routes' if k in dag.rules else 'all of its prerequisites'}, which the "
            "hierarchy forbids. Correct the row or drop the edge."
        )
    unclear = frame.T.duplicated(keep=False).to_numpy() | (frame.nunique().to_numpy() == 1)
    if hierarchy is None and unclear.any():
        message = (
            f"The table cannot place {listing(frame.columns[unclear])}: each is constant or equal "
            "to another skill. Their missing edges are not evidence of independence."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    counts = np.array([shares @ has, shares @ (ready & ~has)])
    probs = counts / np.where(counts.sum(axis=0) > 0, counts.sum(axis=0), np.nan)
    total = float(counts[counts > 0] @ np.log(probs[counts > 0]))
    return ObservedFit(
        dag.reduced().to_graph(), pd.Series(probs[0], frame.columns, name="t"), total
    )

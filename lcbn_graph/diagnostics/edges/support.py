"""The support of an edge: what the fit loses without it, when ability may act on answers too."""

from functools import partial

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.diagnostics.edges.violations import Edge
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.workers import Progress, run_all
from lcbn_graph.fitting.baselines import Baselines
from lcbn_graph.learning.table.neighbours import swapped, without_relation
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.scale import off_bounds

RULE = StoppingRule(0.05, 200)
"""A sixtieth of the support that an edge needs."""


def _refit(fitter: EMFitter, base: Estimate, reach: Bools, t: Floats) -> float:
    structure = Conjunctive(base.params.structure.dag.with_edges(reach))
    start = base.point._replace(structure=off_bounds(t))
    return fitter.fit(structure, *start, rule=RULE).log_likelihood


def _losses(fitter: EMFitter, base: Estimate, edge: Edge) -> list[float]:
    (a, b), t, reach = edge, base.params.structure_values, base.params.structure.dag.reach
    dropped, turned = t.copy(), t.copy()
    dropped[b] *= t[a]
    turned[[a, b]] = t[[b, a]]
    others = (without_relation(reach, a, b), dropped), (swapped(reach, a, b), turned)
    return [base.log_likelihood - _refit(fitter, base, *other) for other in others]


def edge_losses(
    comparison: Baselines, edges: list[Edge], n_jobs: int, progress: Progress
) -> Floats:
    """Edges by two: the log-likelihood lost by dropping each, and by swapping its ends."""
    fitter = comparison.fitter
    job = partial(_losses, fitter, comparison.with_ability)
    losses = run_all(job, edges, n_jobs, progress, "Weighing the edges")
    return np.reshape(losses, (-1, 2)) / fitter.sample.design_effect

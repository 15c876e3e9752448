"""The one score of a hierarchy, which every way of proposing moves tries to raise.

It approximates a log posterior: the log-likelihood and the item prior at their maximum, less an
Occam factor for each item parameter, the graph's prior cost, and a price for an ability and for a
leak. So the same comparison that picks a graph decides whether it keeps either.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import comb, lgamma, log

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.priors import SHARED_STRENGTH, Prior
from lcbn_graph.em.sample import Sample
from lcbn_graph.graph.orders import Order
from lcbn_graph.graph.routing import RouteSet, Routing, named_in
from lcbn_graph.search.empirical_bayes import empirical_prior
from lcbn_graph.search.penalty import Penalty
from lcbn_graph.thresholds import (
    ALTERNATIVE_COST,
    ANCESTOR_COST,
    FEW_SKILLS,
    MULTIPLICITY,
    ROUTE_COST,
    STRONG_BIC,
)

DENSITY_WEIGHT = 6.0
DENSITY_SKILLS = 8
"""There are many ways to drop a relation from a dense order, so one may win by luck. The log of
their number counts with the first figure, over the skills plus the second: in a larger graph one
edge stands for more relations."""
OBSERVED = 0.5
"""The share of an item cell's information taken to survive the skills being latent."""
POOLED_SLOPES = 12
"""Pooling lets this many slopes count as one parameter. Each further one pays AIC's price."""

GraphCost = Callable[[Order], float]
"""Minus the log prior of a hierarchy, up to a constant."""


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def graph_cost(order: Order) -> float:
    """The prior for a hierarchy of which nothing is known. The graph without edges costs 0."""
    ancestors = [bits.bit_count() for bits in order.ancestors]
    n_skills = len(ancestors)
    n_edges = sum(map(len, order.parents))
    pairs = comb(n_skills, 2)
    as_dense = _log_choose(pairs, max(sum(ancestors), pairs // 2)) - _log_choose(pairs, pairs // 2)
    return (
        ANCESTOR_COST * float(np.log1p(ancestors).sum())
        + MULTIPLICITY * n_edges * log(max(n_skills / FEW_SKILLS, 1))
        + DENSITY_WEIGHT / (n_skills + DENSITY_SKILLS) * as_dense
    )


def choice_cost(routes: RouteSet, n_skills: int) -> float:
    """What a skill's alternatives add to that. A single route adds nothing."""
    n_optional = len(named_in(routes) - frozenset.intersection(*routes))
    for_each = ALTERNATIVE_COST + MULTIPLICITY * log(max(n_skills / FEW_SKILLS, 1))
    return for_each * n_optional + ROUTE_COST * (len(routes) - 1)


def parameter_cost(sample: Sample) -> float:
    """The log-likelihood that a further part of the model must gain, by BIC."""
    return sample.design_effect * (log(sample.size / sample.design_effect) + STRONG_BIC) / 2


def ability_cost(sample: Sample, n_skills: int) -> float:
    """The log-likelihood that an ability on the skills must gain."""
    return parameter_cost(sample) + sample.design_effect * max(n_skills - POOLED_SLOPES, 0)


@dataclass(frozen=True, eq=False)
class GraphScore:
    """Scores the estimates of `fitter`, whose item prior is the same for all graphs."""

    fitter: EMFitter
    graph_cost: GraphCost = graph_cost
    penalty: Penalty | None = None

    def prior_cost(self, order: Order) -> float:
        """Minus the log prior of a graph, with any penalty of the user's."""
        return self.graph_cost(order) + (self.penalty.cost(order) if self.penalty else 0.0)

    def routing_cost(self, graph: Routing) -> float:
        """The same with any alternative routes."""
        choices = (choice_cost(routes, len(graph.reach)) for _, routes in graph.choices)
        return self.prior_cost(graph.order) + sum(choices)

    def penalty_of(self, reach: Bools) -> float:
        """That penalty alone, on the scale of the log-likelihood."""
        if self.penalty is None:
            return 0.0
        return self.fitter.sample.design_effect * self.penalty.cost(Order.of(reach))

    def allows(self, reach: Bools) -> bool:
        """Whether the penalty leaves a graph possible."""
        return self.penalty is None or self.penalty.allows(reach)

    def with_prior_from(self, estimate: Estimate) -> GraphScore:
        """The score under the empirical Bayes prior that a first estimate suggests."""
        return replace(self, fitter=replace(self.fitter, prior=Prior(empirical_prior(estimate))))

    def cost(self, graph: Routing, item_trials: Floats) -> float:
        """What a graph pays for its freedom, from the expected answers in each item cell."""
        measurement = self.fitter.measurement
        prior = self.fitter.prior.items
        assert prior is not None
        own = measurement.direct & ~measurement.tied[measurement.owner]
        information = OBSERVED * item_trials[: len(own)][own] / prior.strength[own]
        occam = float(np.log1p(information).sum()) / 2
        if measurement.shared and measurement.is_identity:
            # Without edges the two error rates stay as the prior has them. An edge fixes one.
            n_fixed = min(sum(map(len, graph.order.parents)) + len(graph.choices), 2)
            occam += n_fixed * log(1 + OBSERVED * self.fitter.sample.size / SHARED_STRENGTH) / 2
        return self.fitter.sample.design_effect * (occam + self.routing_cost(graph))

    def model_cost(self, estimate: Estimate) -> float:
        """What an estimate pays for any ability and leak."""
        params = estimate.params
        sample = self.fitter.sample
        for_ability = ability_cost(sample, len(params.structure.dag)) if params.ability else 0.0
        return for_ability + (parameter_cost(sample) if params.structure.leaky else 0)

    def of(self, estimate: Estimate) -> float:
        """The score. Higher is better."""
        graph = Routing.of(estimate.params.structure.dag)
        cost = self.cost(graph, estimate.counts.items.trials) + self.model_cost(estimate)
        return estimate.trace[-1] - cost

"""The two-parameter logistic model (2PL): one continuous ability and no skills."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, label_index
from lcbn_graph.estimation.counts import Point
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.estimator import Estimator
from lcbn_graph.estimation.item_mstep import BetaPrior
from lcbn_graph.estimation.priors import ITEM_STRENGTH, Prior
from lcbn_graph.graph.dag import Dag
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.networks import Gated

RULE = StoppingRule(0.05, 300)
"""Fine enough for comparisons, whose margins are several units of log-likelihood."""


class NoSkill(Gated):
    """One skill whose gate never opens, so that every student answers by the guesses alone."""

    kind = "2PL"
    hierarchical = False

    def gate(self, parents: Bools) -> Bools:
        return np.zeros(len(parents), dtype=bool)


def fit_two_pl(estimator: Estimator) -> Estimate:
    """Fit the 2PL to the estimator's sample. Items that have a prior there have one here."""
    items, own = estimator.measurement.items, estimator.prior.items
    measurement = Measurement(pd.DataFrame({"ability": 1}, label_index(items)), "dina")
    even, prior = measurement.spread(0.5, 0.5), None
    if own is not None:
        share = np.minimum(own.strength[estimator.measurement.offsets[:-1]] / ITEM_STRENGTH, 1)
        prior = BetaPrior(even, 2 * share[measurement.owner])
    ability = Ability(np.ones(1), np.ones(len(items))).resolved(estimator.sample.exposure)
    plain = replace(estimator, measurement=measurement, monotone=False, prior=Prior(prior))
    start = Point(np.full(1, 0.5), even, ability)
    return plain.fit_resolved(NoSkill(Dag.empty(measurement.attributes)), start, RULE)

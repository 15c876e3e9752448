"""Models of one dimension: the two-parameter logistic (2PL), and that with a single skill."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import label_index
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import BetaPrior
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.priors import ITEM_STRENGTH, Prior
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.gate import Gate, at_least
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.gates import Conjunctive, Gated
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.scale import off_bounds
from lcbn_graph.model.structure import PRIOR_TRIALS

RULE = StoppingRule(0.05, 300)
"""Fine enough for comparisons, whose margins are several units of log-likelihood."""
FIRST_STEP = 0.5
FIRST_SLOPE = 2.0
ITEM_SHARE = 0.8
"""A single skill starts close to the 2PL: it moves log odds by this step either way, follows
ability by this slope, and leaves the items this share of theirs."""


class NoSkill(Gated):
    """One skill whose gate never opens, so that every student answers by the guesses alone."""

    kind = "2PL"
    hierarchical = False

    @staticmethod
    def gate(n_parents: int) -> Gate:
        return at_least(n_parents + 1, n_parents)


def _of_one_skill(fitter: EMFitter) -> EMFitter:
    """The same sample, as if every item needed one skill. Items that have a prior keep one."""
    items = fitter.measurement.items
    item_prior = fitter.prior.items
    measurement = Measurement(pd.DataFrame({"all": 1}, label_index(items)), "dina")
    prior = None
    if item_prior is not None:
        share = np.minimum(item_prior.strength[fitter.measurement.offsets[:-1]] / ITEM_STRENGTH, 1)
        prior = BetaPrior(
            measurement.from_extremes(0.5, 0.5), PRIOR_TRIALS * share[measurement.owner]
        )
    return replace(
        fitter, measurement=measurement, monotone=False, prior=Prior(prior), engine="table"
    )


def fit_two_pl(fitter: EMFitter, start: Point | None = None) -> Estimate:
    """Fit the 2PL to the fitter's sample."""
    plain = _of_one_skill(fitter)
    if start is None:
        ability = plain.with_enough_nodes(
            Ability(np.ones(1), np.ones(len(plain.measurement.items)))
        )
        start = Point(np.full(1, 0.5), plain.measurement.from_extremes(0.5, 0.5), ability)
    return plain.fit_with_enough_nodes(
        NoSkill(Dag.empty(plain.measurement.attributes)), start, RULE
    )


def fit_single_skill(fitter: EMFitter, two_pl: Estimate) -> Estimate:
    """Add to the 2PL one skill that every item needs and that comes with ability.

    That bends each item's curve, as guessing or an ability that is not normal would.
    """
    params = two_pl.params
    ability = two_pl.params.ability
    assert ability and ability.item_slopes is not None
    probs = params.measurement.extremes(params.item_values)[0]
    values = off_bounds(shifted(probs[:, None], np.array([-FIRST_STEP, FIRST_STEP]))).ravel()
    ability = Ability(np.full(1, FIRST_SLOPE), ITEM_SHARE * ability.item_slopes, ability.n_nodes)
    start = Point(np.full(1, 0.5), values, ability)
    structure = Conjunctive(params.structure.dag)
    return _of_one_skill(fitter).fit_with_enough_nodes(structure, start, RULE)

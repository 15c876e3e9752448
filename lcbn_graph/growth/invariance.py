"""Whether the items work alike on all occasions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Ints
from lcbn_graph.em.priors import Prior
from lcbn_graph.errors import ConvergenceWarning, Finding, InputError, ItemWarning
from lcbn_graph.growth.estimation import GrowthFitter
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.occasions import occasion_index
from lcbn_graph.growth.panel import Panel, check_grid
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.thresholds import LEVEL

TOL = 1e-4
"""Finer than a large model's default, since the statistic is a small difference of two maxima."""
FRESH_START = 0.05
"""The freed items start this far towards neutral values, since EM leaves a bound only slowly."""


@dataclass(frozen=True, eq=False)
class InvarianceTest:
    """A likelihood-ratio test of equal items against items that are free on each occasion.

    Attributes
    ----------
    statistic, df, p_value
        Twice the gain in log-likelihood, over the design effect of any weights, against a
        chi-square. Both models are fitted without the prior for few answers.
    log_likelihood, n_parameters
        Of the model with free items.
    bic_gain
        How much freeing the items lowers the BIC. Below 0, equal items are the better summary.
    items
        By (item, occasion) in the free model: ``guess``, ``slip`` and the number of ``answers``.
        With an ability on answers, the first two are those at ability 0.
    findings
        Warnings, if the items differ or a fit did not converge.
    """

    statistic: float
    df: int
    p_value: float
    log_likelihood: float
    n_parameters: int
    bic_gain: float
    items: pd.DataFrame
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        return (
            f"<InvarianceTest: chi-square {self.statistic:,.1f} on {self.df} degrees of freedom, "
            f"p {self.p_value:.3g}>"
        )


def _freed(params: Parameters, item: Ints) -> Parameters:
    """The model with a copy of an item for each time that `item` names it."""
    measurement = params.measurement
    skills = np.arange(len(params.structure.dag))
    q = measurement.q.iloc[item].reset_index(drop=True)
    copies = Measurement(q, [measurement.kinds[j] for j in item])
    by_item = measurement.split(params.item_values)
    values = (1 - FRESH_START) * np.concatenate([by_item[j] for j in item])
    values += FRESH_START * copies.from_extremes(0.2, 0.8)
    ability = params.ability and params.ability.take(item, skills)
    return replace(params, measurement=copies, item_values=values, ability=ability)


def repeats_items(panel: Panel) -> bool:
    """Whether any item was answered on two occasions."""
    return bool((panel.answers > 0).sum(axis=0).max() > 1)


def invariance_test(model: GrowthModel, fitter: GrowthFitter) -> InvarianceTest:
    """Fit the model again with each item free on each occasion on which it was answered."""
    from scipy.stats import chi2

    params = model._parameters.freed()
    panel = fitter.panel
    item, occasion = np.nonzero(panel.answers.T > 0)
    if not repeats_items(panel):
        raise InputError(
            "No item was answered on two occasions, so whether items work alike over time cannot "
            "be tested."
        )
    check_grid(len(panel), len(panel.codes), len(item))
    tol = TOL if fitter.tol is None else fitter.tol
    plain = replace(fitter, prior=Prior(pooled=fitter.prior.pooled), tol=tol)
    equal = plain.fit(params)
    codes = np.full((*panel.codes.shape[:2], len(item)), MISSING, dtype=np.int8)
    codes[occasion, :, np.arange(len(item))] = panel.codes[occasion, :, item]
    free = replace(plain, panel=panel.with_codes(codes)).fit(_freed(equal.params, item))
    df = free.params.n_parameters - _freed(params, np.unique(item)).n_parameters
    statistic = max(2 * (free.log_likelihood - equal.log_likelihood), 0) / panel.design_effect
    p_value = float(chi2.sf(statistic, df))
    bic_gain = float(statistic - df * np.log(panel.size / panel.design_effect))

    low, high = free.params.measurement.extremes(free.params.item_values)
    labels = (
        params.measurement.q.index[item].rename("item"),
        occasion_index(model.occasions)[occasion],
    )
    table = pd.DataFrame(
        {"guess": low, "slip": 1 - high, "answers": panel.answers[occasion, item]},
        pd.MultiIndex.from_arrays(labels),
    ).iloc[np.argsort(model.q.index.get_indexer(labels[0]), kind="stable")]
    found = []
    if not (equal.converged and free.converged):
        text = "The test of the items over time had not converged. Raise max_iter."
        found.append(Finding("not_converged", text, ConvergenceWarning))
    if p_value < LEVEL:
        size = "" if bic_gain > 0 else ", though by BIC equal items are still the better summary"
        text = (
            f"The items do not work alike on all occasions (chi-square {statistic:,.1f} on {df} "
            f"degrees of freedom){size}. Part of what is shown as growth may be change in the "
            "items, as when students remember them."
        )
        found.append(Finding("items_change", text, ItemWarning))
    figures = free.log_likelihood, params.n_parameters + df, bic_gain
    return InvarianceTest(statistic, df, p_value, *figures, table, tuple(found))

"""Whether anchors fit the new students, and whether shared error rates fit every item."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.labels import Bools, listing
from lcbn_graph.errors import Finding, ItemWarning
from lcbn_graph.fitting.baseline_findings import AIC_PRICE
from lcbn_graph.fitting.baselines import FREE_ITEMS, Baselines
from lcbn_graph.fitting.rules import binomial_log_likelihood, local_counts
from lcbn_graph.model.scale import TINY
from lcbn_graph.thresholds import DRIFT, SCREENING_LEVEL, WIDE_DRIFT


def _drifting(baselines: Baselines) -> Bools:
    """By item, G² of its expected counts against its probabilities.

    The counts lean towards those probabilities where mastery is unsure, so the test is cautious.
    """
    from scipy.special import chdtrc

    cells = baselines.own_in_cells
    measurement = cells.params.measurement
    tied = baselines.params.measurement.tied
    by_item = measurement.split(cells.params.item_values)
    drifting = np.zeros(len(tied), bool)
    for j, (right, trials) in enumerate(local_counts(cells)):
        if not (tied[j] and measurement.direct[measurement.offsets[j]]):
            continue
        # Cells with one probability are taken together, as DINA's are.
        probs, cell = np.unique(by_item[j], return_inverse=True)
        right, trials = (np.bincount(cell, counts).astype(float) for counts in (right, trials))
        seen = right / np.maximum(trials, TINY)
        gains = binomial_log_likelihood(right, trials, seen)
        gains -= binomial_log_likelihood(right, trials, probs)
        statistic = 2 * gains[np.abs(seen - probs) > DRIFT].sum()
        statistic /= baselines.fitter.sample.design_effect
        drifting[j] = chdtrc(len(probs), statistic) < SCREENING_LEVEL / tied.sum()
    return drifting


def _all_drift(baselines: Baselines) -> bool:
    """Whether the items fit clearly better when freed, and then move far."""
    params = baselines.params
    measurement = params.measurement
    if not baselines.lead(FREE_ITEMS, None if measurement.is_identity else AIC_PRICE):
        return False
    freed = baselines.estimate(FREE_ITEMS).params.item_values
    gaps = np.subtract(measurement.extremes(freed), measurement.extremes(params.item_values))
    seen = measurement.tied & (baselines.fitter.sample.exposure > 0)
    return measurement.is_identity or bool(np.abs(gaps[:, seen]).mean() > WIDE_DRIFT)


def tie_warnings(baselines: Baselines) -> Iterator[Finding]:
    """Name the tied items that the answers contradict, or else say if they do as a whole."""
    measurement = baselines.params.measurement
    if not measurement.tied.any():
        return
    items = tuple(measurement.q.index[_drifting(baselines)])
    if not (items or _all_drift(baselines)):
        return
    which = f", most of all {listing(items)}" if items else ""
    if measurement.shared:
        mend = (
            "Some may be recorded less faithfully than others, or the graph may be wrong or leak. "
            "An edge at such an event can be wrong."
            if measurement.is_identity
            else "Leave the items free."
        )
        text = f"One pair of error rates does not fit all the items{which}. {mend}"
        yield Finding("unequal_errors", text, ItemWarning, items)
    else:
        text = (
            f"The fixed items do not work for these students as they did when calibrated{which}. "
            "Mastery that rests on them is biased. Check their keys and wording, and rename an "
            "item that has changed, so that it is estimated anew."
        )
        yield Finding("anchors_misfit", text, ItemWarning, items)

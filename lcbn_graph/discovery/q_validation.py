"""Suggested corrections to a given Q."""

from dataclasses import dataclass, replace
from math import log

import numpy as np
import pandas as pd

from lcbn_graph.data.display import ShownByField
from lcbn_graph.data.labels import Bools, Label, label_index, label_order
from lcbn_graph.discovery.q_rows import RowScan, canonical_rows, with_rows
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.loop import Estimate, StoppingRule
from lcbn_graph.em.workers import Progress, one_blas_thread, silent
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.model.core import parameters_of
from lcbn_graph.thresholds import CLEAR_BIC

LEAST_GAIN = CLEAR_BIC / 2
"""A change must gain this in log-likelihood beyond its parameters' price."""
PROMISING = 1.0
MOST_TRIED = 12
"""The screened gain that earns a row a refit, and the rows refitted before giving up."""
RULE = StoppingRule(0.01, 300)
TIE = 0.1
"""Refits are ten times finer than the gain that counts as none."""
RESTART = 0.1
"""A refit starts this far back towards neutral values, since EM leaves a bound only slowly."""
CHANGES_PER_ITEM = 3
"""A cap that only a search going in circles meets."""


@dataclass(frozen=True, eq=False)
class QSuggestions(ShownByField):
    """Rows of Q that the data would write differently; the result of `suggest_q`.

    Attributes
    ----------
    changes
        One row an ``item``, largest gain first: its ``current`` and ``suggested`` skills, and the
        ``gain`` in log-likelihood and the ``bic_gain`` of that change, with the others made.
    q
        Q with every change made.
    """

    changes: pd.DataFrame
    q: pd.DataFrame


class _Reviser:
    def __init__(self, fitter: EMFitter) -> None:
        self.fitter = fitter
        self.original = fitter.measurement.needs

    def refit(self, base: Estimate, j: int, row: Bools) -> Estimate:
        needs = base.params.measurement.needs.copy()
        needs[j] = row
        measurement, values = with_rows(base.params, needs)
        structure = base.params.structure
        start = (1 - RESTART) * base.params.structure_values + RESTART * structure.start()
        return replace(self.fitter, measurement=measurement).fit(
            structure, start, values, base.params.ability, rule=RULE
        )

    def merit(self, estimate: Estimate) -> float:
        """Minus half of BIC."""
        price = estimate.params.n_parameters * log(self.fitter.sample.size) / 2
        return estimate.log_likelihood / self.fitter.sample.design_effect - price

    def score(self, estimate: Estimate) -> float:
        changed = (estimate.params.measurement.needs != self.original).any(axis=1).sum()
        return self.merit(estimate) - LEAST_GAIN * changed

    def closest(self, estimate: Estimate, j: int, row: Bools) -> Bools:
        """The form of `row` that keeps as much of the given row as its equivalence allows."""
        rule = estimate.params.measurement.item_models[j]
        structure = estimate.params.structure
        reach = structure.strict.reach
        wider = row | (np.eye(len(row), dtype=bool) & self.original[j])
        return np.logical_or.reduce(
            [row, *wider[(canonical_rows(wider, rule, reach) == row).all(axis=1)]]
        )

    def improve(self, base: Estimate) -> Estimate | None:
        """Make the most promising change that holds up in a refit, or take an old one back."""
        needs = base.params.measurement.needs
        found = sorted(
            RowScan(self.fitter.sample, base.params).improvements(PROMISING), key=lambda c: -c[0]
        )
        options = [(j, self.closest(base, j, row)) for _, j, row in found[:MOST_TRIED]]
        options += [
            (int(j), self.original[j]) for j in np.flatnonzero((needs != self.original).any(axis=1))
        ]
        for j, row in options:
            if (np.delete(needs, j, axis=0).any(axis=0) | row).all():
                other = self.refit(base, j, row)
                if self.score(other) > self.score(base) + TIE:
                    return other
        return None


def suggest_q(fit: Fit, progress: Progress | None = None) -> QSuggestions:
    """Suggest changes to rows of a fit's Q, under its graph, that each gain 10 or more in BIC.

    Changes are made one at a time and confirmed by refitting. Rows that the hierarchy makes
    equivalent count as the same, and no skill is left without an item. Any misfit can show as a
    suggestion, so let the items' authors judge them.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.
    progress
        As in `fit`.

    Returns
    -------
    QSuggestions
        The changes, and the revised Q.

    Raises
    ------
    InputError
        If `fit` is not a fit; a `LimitError` if it has too many patterns to list.

    References
    ----------
    Schwarz, G. (1978). Annals of Statistics, 6(2), 461-464.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> g = lg.linear_hierarchy(q.columns)
    >>> responses = lg.LCBN.dina(g, q).simulate(500).responses
    >>> q.loc[0] = [0, 1]  # a mistake
    >>> lg.suggest_q(lg.fit(responses, q, g)).changes["suggested"].tolist()
    [('add',)]
    """
    unsorted = parameters_of(check_fit(fit).model)
    answers = workings_of(fit).answers
    params = unsorted.in_label_order().freed()
    items = label_order(answers.items)
    sample = workings_of(fit).fitter.sample
    monotone = workings_of(fit).settings.monotone
    reviser = _Reviser(EMFitter(sample, params.measurement, monotone, single_precision=True))

    def skills(row: Bools) -> tuple[Label, ...]:
        return tuple(params.measurement.attributes[k] for k in np.flatnonzero(row))

    with one_blas_thread():
        best = reviser.fitter.fit(params.structure, *Point.of(params), rule=StoppingRule(RULE.tol))
        for done in range(CHANGES_PER_ITEM * len(items)):
            (progress or silent)("Revising Q", done, None)
            if (better := reviser.improve(best)) is None:
                break
            best = better
        needs = best.params.measurement.needs
        rows = []
        changed = np.flatnonzero((needs != reviser.original).any(axis=1))
        for j in changed.tolist():
            undone = reviser.refit(best, j, reviser.original[j])
            gains = (
                best.log_likelihood - undone.log_likelihood,
                2 * (reviser.merit(best) - reviser.merit(undone)),
            )
            rows.append((skills(reviser.original[j]), skills(needs[j]), *gains))
    changes = pd.DataFrame(rows, columns=["current", "suggested", "gain", "bic_gain"])
    changes.insert(0, "item", label_index(params.measurement.items[j] for j in changed))
    q = fit.model.q
    q.iloc[:, :] = needs[np.argsort(items)][:, unsorted.structure.dag.ranks].astype(np.int64)
    return QSuggestions(changes.sort_values("gain", ascending=False, ignore_index=True), q)

"""Suggested corrections to a given Q."""

from dataclasses import dataclass, replace
from math import log

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Bools, Label, label_index, label_order
from lcbn_graph.discovery.q_rows import RowScan, canonical_rows, with_rows
from lcbn_graph.estimation.em import Estimate, Estimator
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.workers import Progress, one_blas_thread, silent
from lcbn_graph.fitting.result import Fit, check_fit

LEAST_GAIN = 5.0
"""A change must gain this in log-likelihood beyond its parameters' price: 10 in BIC."""


@dataclass(frozen=True, eq=False)
class QSuggestions:
    """Rows of Q that the data would write differently."""

    changes: pd.DataFrame
    """One row an item, largest gain first: its ``current`` and ``suggested`` skills, and the
    ``gain`` in log-likelihood and the ``bic_gain`` of that change, with the others made."""
    q: pd.DataFrame
    """Q with every change made."""


class _Reviser:
    def __init__(self, estimator: Estimator, design_effect: float) -> None:
        self.estimator, self.design_effect, self.given = (
            estimator,
            design_effect,
            estimator.measurement.needs,
        )

    def refit(self, base: Estimate, j: int, row: Bools) -> Estimate:
        needs = base.params.measurement.needs.copy()
        needs[j] = row
        measurement, values = with_rows(base.params, needs)
        structure = base.params.structure
        start = 0.9 * base.params.structure_values + 0.1 * structure.start()
        return replace(self.estimator, measurement=measurement).fit(
            structure, start, values, 0.01, 300
        )

    def merit(self, estimate: Estimate) -> float:
        """Minus half of BIC."""
        price = estimate.params.n_parameters * log(self.estimator.sample.size) / 2
        return estimate.log_likelihood / self.design_effect - price

    def score(self, estimate: Estimate) -> float:
        changed = (estimate.params.measurement.needs != self.given).any(axis=1).sum()
        return self.merit(estimate) - LEAST_GAIN * changed

    def closest(self, estimate: Estimate, j: int, row: Bools) -> Bools:
        """The form of `row` that keeps as much of the given row as its equivalence allows."""
        rule, structure = estimate.params.measurement.rules[j], estimate.params.structure
        reach = structure.dag.reach & structure.hierarchical
        wider = row | (np.eye(len(row), dtype=bool) & self.given[j])
        return np.logical_or.reduce(
            [row, *wider[(canonical_rows(wider, rule, reach) == row).all(axis=1)]]
        )

    def improve(self, base: Estimate) -> Estimate | None:
        """Make the most promising change that holds up in a refit, or take an old one back."""
        needs = base.params.measurement.needs
        found = sorted(
            RowScan(self.estimator.sample, base.params).improvements(1.0), key=lambda c: -c[0]
        )
        options = [(j, self.closest(base, j, row)) for _, j, row in found[:12]]
        options += [
            (int(j), self.given[j]) for j in np.flatnonzero((needs != self.given).any(axis=1))
        ]
        for j, row in options:
            if (np.delete(needs, j, axis=0).any(axis=0) | row).all():
                other = self.refit(base, j, row)
                if self.score(other) > self.score(base) + 0.1:
                    return other
        return None


def suggest_q(fit: Fit, progress: Progress | None = None) -> QSuggestions:
    """Suggest changes to rows of a fit's Q, under its graph, that each gain 10 or more in BIC.

    Changes are made one at a time and confirmed by refitting. Rows that the hierarchy makes
    equivalent count as the same, and no skill is left without an item. Any misfit can show as a
    suggestion, so let the items' authors judge them.
    """
    own, answers = check_fit(fit).model._parameters, fit._answers
    params, items = own.in_label_order(), label_order(answers.items)
    sample = Sample(answers.codes[:, items], answers.weights)
    reviser = _Reviser(
        Estimator(sample, params.measurement, fit._settings.monotone, single_precision=True),
        answers.design_effect,
    )

    def skills(row: Bools) -> tuple[Label, ...]:
        return tuple(params.measurement.attributes[k] for k in np.flatnonzero(row))

    with one_blas_thread():
        best = reviser.estimator.fit(
            params.structure, params.structure_values, params.item_values, 0.01
        )
        for done in range(3 * len(items)):
            (progress or silent)("Revising Q", done, None)
            if (better := reviser.improve(best)) is None:
                break
            best = better
        needs, rows = best.params.measurement.needs, []
        changed = np.flatnonzero((needs != reviser.given).any(axis=1))
        for j in changed.tolist():
            undone = reviser.refit(best, j, reviser.given[j])
            gains = (
                best.log_likelihood - undone.log_likelihood,
                2 * (reviser.merit(best) - reviser.merit(undone)),
            )
            rows.append((skills(reviser.given[j]), skills(needs[j]), *gains))
    changes = pd.DataFrame(rows, columns=["current", "suggested", "gain", "bic_gain"])
    changes.insert(0, "item", label_index(params.measurement.items[j] for j in changed))
    q = fit.model.q
    q.iloc[:, :] = needs[np.argsort(items)][:, np.argsort(own.structure.dag.by_label)].astype(
        np.int64
    )
    return QSuggestions(changes.sort_values("gain", ascending=False, ignore_index=True), q)

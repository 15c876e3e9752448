"""Choosing items greedily, and then improving the forms by swaps."""

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.design.assembly.demands import Blueprint
from lcbn_graph.design.assembly.goals import Goal

SHORTLIST = 12
"""Items that pass the screen and have their loss worked out."""
EVENNESS = 4
"""The forms' losses are summed at this power, which favours forms of like quality."""
LEAST_GAIN = 1e-4
"""A swap must lower that sum by this share."""
MOST_SWEEPS = 8
RESTART_WORK = 2**21
MOST_RESTARTS = 12
SHAKEN = 0.3
"""The search starts again with the share `SHAKEN` of its items replaced at random, as often as
fits in this many items times pairs."""


class FormSearch:
    """Forms are rows of marks for the bank's items."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.closing = goal.distances.copy()
        self.closing.data = -np.expm1(-self.closing.data)

    def _distances(self, items: Ints | list[int]) -> Floats:
        matrix = self.goal.distances
        rows = np.zeros((len(items), matrix.shape[1]))
        for row, j in zip(rows, items, strict=True):
            at = slice(matrix.indptr[j], matrix.indptr[j + 1])
            row[matrix.indices[at]] = matrix.data[at]
        return rows

    def _totals(self, forms: Bools) -> Floats:
        return np.array([self._distances(np.flatnonzero(form)).sum(axis=0) for form in forms])

    def _shortlists(self, totals: Floats, *groups: Bools) -> Ints:
        """Of each group, the items that promise most."""
        promise = self.closing @ self.goal.urgency(totals)
        members = [np.flatnonzero(group) for group in groups]
        return np.concatenate(
            [at[np.argsort(-promise[at], kind="stable")[:SHORTLIST]] for at in members]
        )

    def greedy(self, plan: Blueprint) -> Bools:
        """The form that is worst off picks its best item first. Demands are not looked at."""
        forms = np.tile(plan.anchors, (plan.n_forms, 1))
        free = plan.free.copy()
        totals = self._totals(forms)
        for _ in range(plan.length - int(plan.anchors.sum())):
            for f in np.argsort(-self.goal.loss(totals), kind="stable"):
                options = self._shortlists(totals[f], free)
                after = totals[f] + self._distances(options)
                best = self.goal.loss(after).argmin()
                forms[f, options[best]] = True
                free[options[best]] = False
                totals[f] = after[best]
        return forms

    def _swap(self, plan: Blueprint, forms: Bools, totals: Floats, f: int, item: int) -> bool:
        """Put a better item in the place of one, from the bank or in exchange with another form."""
        leaving = self._distances([item])[0]
        taken = np.logical_or.reduce(forms)
        allowed = plan.free & ~forms[f] & plan.replacements(forms[f], item)
        options = self._shortlists(totals[f] - leaving, allowed & ~taken, allowed & taken)
        if not len(options):
            return False
        changes = self._distances(options) - leaving
        holder = forms[:, options].argmax(axis=0)
        costs = self.goal.loss(totals) ** EVENNESS
        exchanged = taken[options]
        gains = costs[f] - self.goal.loss(totals[f] + changes) ** EVENNESS
        others = totals[holder[exchanged]] - changes[exchanged]
        gains[exchanged] += costs[holder[exchanged]] - self.goal.loss(others) ** EVENNESS
        for at in np.argsort(-gains, kind="stable")[: (gains > LEAST_GAIN * costs.sum()).sum()]:
            option = options[at]
            other = holder[at]
            if exchanged[at]:
                if not plan.replacements(forms[other], option)[item]:
                    continue
                forms[other, [item, option]] = True, False
                totals[other] -= changes[at]
            forms[f, [item, option]] = False, True
            totals[f] += changes[at]
            return True
        return False

    def _descend(self, plan: Blueprint, forms: Bools) -> tuple[float, Bools]:
        totals = self._totals(forms)
        for _ in range(MOST_SWEEPS):
            places = np.argwhere(forms & plan.free).tolist()
            if not sum(self._swap(plan, forms, totals, f, j) for f, j in places if forms[f, j]):
                break
        return float((self.goal.loss(totals) ** EVENNESS).sum()), forms

    def improved(self, plan: Blueprint, forms: Bools, rng: np.random.Generator) -> Bools:
        """Better forms than these, which meet the demands if these do."""
        best = self._descend(plan, forms.copy())
        work = int(forms.sum()) * SHORTLIST * self.goal.distances.shape[1]
        for _ in range(min(RESTART_WORK // max(work, 1), MOST_RESTARTS)):
            forms = best[1].copy()
            for f, item in np.argwhere(forms & plan.free & (rng.random(forms.shape) < SHAKEN)):
                options = plan.free & ~forms.any(axis=0) & plan.replacements(forms[f], item)
                if options.any():
                    forms[f, [item, rng.choice(np.flatnonzero(options))]] = False, True
            best = min(best, self._descend(plan, forms), key=lambda found: found[0])
        return best[1]

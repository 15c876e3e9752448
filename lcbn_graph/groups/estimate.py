"""Climbing to the mode of a latent regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import ConvergenceWarning, Finding
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.groups.regression import Curvature, Design, Regression
from lcbn_graph.groups.students import Students
from lcbn_graph.model.ability import Ability

MOST_ROUNDS = 20
STEPS_PER_ROUND = 12
SETTLED = 0.01
ROUGHLY_SETTLED = 0.2
"""A climb ends once no direction is this many standard errors short of the mode. The second is for
belief propagation, whose likelihood is itself a little rough."""
GIVEN_UP = 0.5
"""A climb that stalls further from the mode than this is warned of."""
SPARE_RANGE = 1.5
NODE_SLACK = 1.3
"""The quadrature is laid out again if a mean of ability lies this far out, or if the slopes call
for this many times its points."""


def cholesky(curvature: Curvature, free: Bools) -> Floats:
    """The lower factor of the information about the `free` coefficients, with the prior's."""
    matrix = curvature.information[np.ix_(free, free)]
    matrix[np.diag_indices_from(matrix)] += curvature.prior[free]
    return np.asarray(np.linalg.cholesky(matrix), dtype=float)


@dataclass(frozen=True, eq=False)
class Mode:
    """Where a climb over the `free` coefficients ended."""

    regression: Regression
    coefficients: Floats
    free: Bools
    curvature: Curvature

    @cached_property
    def factor(self) -> Floats:
        return cholesky(self.curvature, self.free)

    def whitened(self, gradient: Floats) -> Floats:
        """A gradient in units of standard errors."""
        from scipy.linalg import solve_triangular

        return solve_triangular(self.factor, gradient[self.free], lower=True, check_finite=False)

    @cached_property
    def shortfall(self) -> float:
        """How many standard errors from the true mode this is, in the worst direction."""
        return float(np.abs(self.whitened(self.curvature.gradient)).max())

    def influence(self, gradients: Floats) -> Floats:
        """Quantities by coefficients: what a student's score, times this, adds to each estimate.

        `gradients` are those of the quantities in the coefficients.
        """
        from scipy.linalg import cho_solve

        influence = np.zeros(gradients.shape)
        influence[:, self.free] = cho_solve((self.factor, True), gradients[:, self.free].T).T
        return influence

    def warn_if_unsettled(self) -> None:
        """Warn the caller of the public function."""
        if self.shortfall > GIVEN_UP:
            text = (
                "The analysis of groups or covariates did not converge, so its figures are rough. "
                "Fewer groups or covariates, or a simpler model, may mend that."
            )
            Finding("groups_not_converged", text, ConvergenceWarning).warn(3)


def _round(mode: Mode, tolerance: float) -> Floats:
    """L-BFGS in coordinates that make the information the identity."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import minimize

    # SciPy's first step has length 1. In this unit, that is Newton's step.
    unit = float(np.linalg.norm(mode.whitened(mode.curvature.gradient)))

    def moved(step: Floats) -> Floats:
        coefficients = mode.coefficients.copy()
        coefficients[mode.free] += solve_triangular(
            mode.factor, unit * step, lower=True, trans="T", check_finite=False
        )
        return coefficients

    def loss(step: Floats) -> tuple[float, Floats]:
        objective, gradient = mode.curvature[:2]
        if step.any():
            objective, gradient = mode.regression.objective(moved(step))
        return mode.curvature.objective - objective, -unit * mode.whitened(gradient)

    limits = {"maxfun": STEPS_PER_ROUND, "maxls": 8, "gtol": 0.8 * unit * tolerance, "ftol": 0}
    start = np.zeros(mode.free.sum())
    return moved(minimize(loss, start, jac=True, method="L-BFGS-B", options=limits).x)


def climb(regression: Regression, free: Bools, start: Floats, tolerance: float = SETTLED) -> Mode:
    """Maximize over the `free` coefficients, measuring the information afresh each round."""
    tolerance = tolerance if regression.exact else max(tolerance, ROUGHLY_SETTLED)
    mode = Mode(regression, start, free, regression.curvature(start))
    for _ in range(MOST_ROUNDS):
        if mode.shortfall < tolerance:
            break
        before = mode.curvature.objective
        coefficients = _round(mode, tolerance)
        mode = Mode(regression, coefficients, free, regression.curvature(coefficients))
        if mode.curvature.objective - before < tolerance**2:
            break
    return mode


def estimate(
    fit: Fit,
    students: Students,
    design: Design,
    ability: Ability | None,
    on_items: bool = False,
    tolerance: float = SETTLED,
) -> Mode:
    """The mode without effects on single items, on a quadrature that is wide and fine enough."""
    regression = Regression(fit, students, design, ability, on_items)
    free = regression.without_item_effects()
    mode = climb(regression, free, np.zeros(regression.size), tolerance)
    if ability is None:
        return mode
    layout = regression.layout
    predictors = regression.predictors(mode.coefficients)
    slopes = np.append(predictors[layout.skill_slopes], predictors[layout.item_slopes])
    n_nodes = workings_of(fit).fitter.with_enough_nodes(ability.with_slopes(slopes)).n_nodes
    margin = 0.0
    if layout.on_answers:
        means = design.profiles @ mode.coefficients[regression.places[:, len(ability.skill_slopes)]]
        margin = float(np.abs(means).max())
    if n_nodes <= NODE_SLACK * ability.n_nodes and margin <= SPARE_RANGE:
        return mode
    finer = replace(ability, n_nodes=max(n_nodes, ability.n_nodes))
    regression = Regression(fit, students, design, finer, on_items, margin)
    return climb(regression, free, mode.coefficients, tolerance)

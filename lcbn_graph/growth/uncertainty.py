"""The sampling errors of a growth model's figures, with the student as the unit.

A student's score is the gradient of the log-likelihood of all their occasions together. The
information is the outer product of those scores, and the figures follow by the delta method.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.em.counts import Point
from lcbn_graph.em.sample import with_same_gaps
from lcbn_graph.em.sandwich import Sandwich, wilson
from lcbn_graph.em.workers import Progress, one_blas_thread, silent
from lcbn_graph.errors import LimitError
from lcbn_graph.growth.estimation import SCORE_CELLS, GrowthFitter, process_of
from lcbn_graph.growth.panel import Panel
from lcbn_graph.growth.population import figures
from lcbn_graph.growth.simulation import draw
from lcbn_graph.model.parameters import Parameters

MOST_PARAMETERS = 2000
"""The information matrix is decomposed, which takes seconds at this size."""
STUDENTS_PER_PARAMETER = 20
MOST_SIMULATED = 10_000
"""With fewer students the outer product is noisy, and its inverse too large. The information is
then the expected one, from that many simulated students who see what the real ones saw."""
STEP = 1e-7
PRIOR_STEP = 1e-4
"""Of the differences that stand for first derivatives, and for the prior's second ones."""
NO_INFORMATION = 1e-9
UNDETERMINED = 1e-3
"""A direction has no information below this part of the largest eigenvalue, and a figure with this
part of its gradient along such directions is not determined."""


def _moved(params: Parameters, size: float) -> Iterator[tuple[float, Parameters]]:
    """The model with each parameter in turn moved a little, and away from any bound."""
    values = params.values
    for i, value in enumerate(values):
        step = size if value < 0.5 else -size
        moved = values.copy()
        moved[i] += step
        yield step, params.with_values(moved)


def _outer_products(
    fitter: GrowthFitter, params: Parameters, progress: Progress
) -> tuple[Floats, Floats]:
    """The sums of the scores' outer products, times the weights and times their squares."""
    panel = fitter.panel
    weighted, squared = np.zeros((2, len(params.values), len(params.values)))
    for places, scores in fitter.steps(params)[0].scores(params):
        progress("Standard errors", places.stop, len(panel))
        weighted += (scores * panel.weights[places]) @ scores.T
        squared += (scores * panel.squared_weights[places]) @ scores.T
    return weighted, squared


def _simulated(fitter: GrowthFitter, params: Parameters, copies: int, seed: int) -> Panel:
    """So many simulated students for each real one, on the same occasions and items."""
    rng = np.random.default_rng(seed)
    panel = fitter.panel
    each = copies * np.maximum(np.round(panel.weights), 1).astype(np.intp)
    like = panel.take(np.repeat(np.arange(len(panel)), each))
    groups = range(process_of(params).n_groups)
    drawn = [draw(params, len(like.members(group)), rng, group).codes for group in groups]
    codes = with_same_gaps(np.concatenate(drawn, axis=1), like.codes, fitter.item_steps)
    return replace(like, codes=codes, weights=like.weights / each.repeat(each))


def _prior_curvature(log_prior: Callable[[Point], float], params: Parameters) -> Floats:
    """The information that the prior adds on each parameter."""
    near, far = (
        np.array([log_prior(Point.of(moved)) for _, moved in _moved(params, size)])
        for size in (PRIOR_STEP, 2 * PRIOR_STEP)
    )
    with np.errstate(invalid="ignore"):  # A step may cross a constraint on an item's effects.
        curvature = (2 * near - far - log_prior(Point.of(params))) / PRIOR_STEP**2
    return np.maximum(np.nan_to_num(curvature, posinf=0), 0)


def _all_figures(params: Parameters) -> Floats:
    return np.ravel([figures(params, g).values for g in range(process_of(params).n_groups)])


def _figure_slopes(params: Parameters, estimates: Floats) -> Floats:
    """(n_figures, n_values): the derivatives of `_all_figures`. The items move none of them."""
    process = process_of(params)
    values = params.structure_values
    slopes = np.zeros((len(estimates), len(params.values)))
    n_nodes = params.ability.n_nodes if params.ability else 1
    cells = n_nodes * sum(len(part) ** 2 for part in process.parts) * process.n_occasions
    size = max(SCORE_CELLS // cells, 1)
    for group, rows in enumerate(np.split(np.arange(len(estimates)), process.n_groups)):
        places = process.places(group)
        for at in np.split(places, range(size, len(places), size)):
            steps = np.where(values[at] < 0.5, STEP, -STEP)
            variants = values + steps[:, None] * (at[:, None] == np.arange(len(values)))
            moved = figures(params, group, variants).values.reshape(len(rows), -1)
            slopes[np.ix_(rows, at)] = (moved - estimates[rows, None]) / steps
    if ability := params.ability:
        for k, unit in enumerate(np.eye(len(process.dag))):
            steeper = replace(ability, skill_slopes=ability.skill_slopes + STEP * unit)
            moved = _all_figures(replace(params, ability=steeper))
            slopes[:, len(values) + k] = (moved - estimates) / STEP
    return slopes


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All groups' figures in one flat array, and how their errors go together."""

    estimates: Floats
    students: Floats
    """For a share, the effective number of students of whom it is one; otherwise 0."""
    loadings: Floats
    """Figures by independent standard errors: times its transpose, this is their covariance. The
    row of a figure that the data does not determine is NaN."""

    @classmethod
    def of(
        cls, fitter: GrowthFitter, params: Parameters, seed: int, progress: Progress = silent
    ) -> "Uncertainty":
        """With unequal weights this is the sandwich estimate."""
        if (n_values := len(params.values)) > MOST_PARAMETERS:
            raise LimitError(
                f"Intervals take at most {MOST_PARAMETERS:,} parameters, and this model has "
                f"{params.n_parameters:,}. Use the conjunctive structure, shared transitions or "
                "simpler items."
            )
        panel = fitter.panel
        wanted = min(STUDENTS_PER_PARAMETER * n_values, MOST_SIMULATED)
        groups = range(process_of(params).n_groups)
        with one_blas_thread():
            weighted = not np.isclose(panel.design_effect, 1)
            few = panel.size < wanted
            if weighted or not few:
                information, scatter = _outer_products(fitter, params, progress)
            if few:
                simulated = _simulated(fitter, params, ceil(wanted / panel.size), seed)
                information, _ = _outer_products(replace(fitter, panel=simulated), params, progress)
            prior = np.diag(_prior_curvature(fitter.steps(params)[1].log_prior, params))
            estimates = _all_figures(params)
            spread = scatter + prior if weighted else None
            sandwich = Sandwich(
                information + prior, spread, NO_INFORMATION, UNDETERMINED, params.by_estimate
            )
            found = sandwich.loadings(_figure_slopes(params, estimates))
        sizes = np.bincount(panel.groups, panel.weights) / panel.design_effect
        students = np.ravel([figures(params, g).bases * sizes[g] for g in groups])
        return cls(estimates, students, found)

    def without(self, skills: Bools) -> "Uncertainty":
        """With no errors for these skills, which are in the order of their labels."""
        blank = np.resize(skills, len(self.estimates))
        return replace(self, loadings=np.where(blank[:, None], np.nan, self.loadings))

    @property
    def errors(self) -> Floats:
        return np.linalg.norm(self.loadings, axis=1)

    def limits(self, level: float) -> tuple[Floats, Floats]:
        """Wald's interval for a gain. For a share, Wilson's."""
        low, high = wilson(self.estimates, self.errors, self.students, level)
        return np.maximum(low, np.where(self.students > 0, 0, -1)), np.minimum(high, 1)

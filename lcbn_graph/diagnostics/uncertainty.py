"""Standard errors and intervals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import (
    Seed,
    check_choice,
    check_count,
    check_jobs,
    check_level,
    check_seed,
)
from lcbn_graph.data.labels import Bools, Floats, Label, label_index, pattern_names
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.diagnostics.scores import item_effects, proportion_gradient, reported_gradient
from lcbn_graph.em.counts import Point
from lcbn_graph.em.item_mstep import NEUTRAL, NO_EFFECT, TIED
from lcbn_graph.em.loop import StoppingRule
from lcbn_graph.em.sandwich import wilson
from lcbn_graph.em.slopes import STEEPEST
from lcbn_graph.em.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.errors import Finding, PrecisionWarning
from lcbn_graph.fitting.final_fit import with_centred_prior
from lcbn_graph.fitting.pipeline import fitter_for
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.model.averages import average_values
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.parameters import Parameters, is_slope
from lcbn_graph.model.scale import TINY

AT_BOUND = 1e-5
"""Ten times the distance that estimates keep from 0 and 1."""
SLIVER = 1 / 20
WIDEST_SLIVER = 5e-3
"""EM nears a bound slowly, so an estimate within this part of its error of one is on it."""
NO_ROOM = 1e-3
"""How near its constraint holds an additive skill's weights to a sum of 1."""
RESTART = 0.05
"""A refit starts this far back towards neutral values, since EM leaves a bound only slowly."""
BOOTSTRAP_RULE = StoppingRule(1e-3)
"""Leaves each estimate within a twentieth of a standard error."""


@dataclass(frozen=True, eq=False)
class _Figures:
    """What gets an error: the parameters as reported, the mastery rates, and then any patterns'
    proportions and any items' effects."""

    proportions: bool
    effects: bool

    def of(self, params: Parameters) -> Floats:
        parts = [average_values(params), params.proportions @ params.structure.patterns]
        parts += [params.proportions] if self.proportions else []
        return np.concatenate([*parts, item_effects(params).estimates] if self.effects else parts)

    def gradient(self, params: Parameters) -> Floats:
        parts = [reported_gradient(params)]
        parts += [proportion_gradient(params)] if self.proportions else []
        return np.vstack([*parts, item_effects(params).gradient] if self.effects else parts)

    def names(self, params: Parameters) -> list[tuple[str, Label]]:
        labels = params.structure.dag.labels
        names = params.names() + [("mastery", label) for label in labels]
        if self.proportions:
            names += [("proportion", n) for n in pattern_names(params.structure.patterns, labels)]
        return names + item_effects(params).names if self.effects else names


def _constrained(data: FittedSample) -> Bools:
    """Values that are held by a constraint other than their own range."""
    params = data.params
    measurement = data.params.measurement
    held = np.zeros(len(params.item_values), dtype=bool)
    theta = measurement.probabilities(params.item_values, params.structure.patterns)
    extreme = np.minimum(theta, 1 - theta).min(axis=1) < AT_BOUND
    held |= extreme[measurement.owner] & ~measurement.direct
    for j, values in enumerate(
        measurement.split(params.item_values) if data.settings.monotone else []
    ):
        at = slice(measurement.offsets[j], measurement.offsets[j + 1])
        if measurement.direct[at.start]:
            held[at] |= (np.abs(values[:, None] - values[params.reached[at]]) < TIED).sum(
                axis=1
            ) > 1
        else:
            held[at][1:] |= values[1:] < NO_EFFECT
    full = params.structure.room(params.structure_values) < NO_ROOM
    slopes = _is_slope(params)
    values = params.values
    at_bound = slopes & ((values == 0) | (np.abs(values) >= STEEPEST))
    at_bound[~slopes] = np.concatenate([full, held[params.reached]])
    return at_bound


def _is_slope(params: Parameters) -> Bools:
    return np.array(list(map(is_slope, params.names())))


def _replicate(data: FittedSample, figures: _Figures, seed: int) -> Floats:
    """Refit to resampled students. The prior's pseudo-counts are drawn afresh too."""
    params = data.params
    measurement = data.params.measurement
    fitter = fitter_for(data.resampled(seed).fitter.sample, measurement, data.settings)
    fitter = with_centred_prior(fitter, params.structure, Point.of(params))
    prior = fitter.prior.redrawn(measurement, np.random.default_rng([seed, 1]))
    start = (1 - RESTART) * params.structure_values + RESTART * params.structure.start()
    items = (1 - RESTART) * params.item_values + RESTART * measurement.from_extremes(*NEUTRAL)
    refit = replace(fitter, prior=prior).fit(
        params.structure, start, items, params.ability, rule=BOOTSTRAP_RULE
    )
    return figures.of(refit.params)


def standard_errors(
    fit: Fit,
    method: Literal["information", "bootstrap"] = "information",
    level: float = 0.95,
    *,
    n_boot: int = 200,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
    proportions: bool = False,
    effects: bool = False,
) -> pd.DataFrame:
    """Standard errors and intervals for every parameter and mastery rate, given the graph.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.
    method
        "information" uses the outer product of gradients, with Wilson intervals for probabilities.
        "bootstrap" resamples students, and gives percentile intervals.
    level
        The intervals' confidence level.
    n_boot
        The number of bootstrap samples.
    seed, n_jobs, progress
        As in `fit`.
    proportions
        Whether to add the proportion of each permissible pattern.
    effects
        Whether to add each LCDM item's intercept, main effects and interactions, in log odds, and
        each G-DINA item's, in probabilities. They are those at ability 0. Under a hierarchy, a
        skill's effect comes only together with its prerequisites, as their interaction.

    Returns
    -------
    DataFrame
        ``parameter``, ``name``, ``estimate``, ``se``, ``lower``, ``upper`` and ``status``. Where
        the status is "boundary" or "singular", no error is valid, and the three are NaN. So
        they are for a "fixed" item, whose values the other errors take as exact.

    Raises
    ------
    InputError
        If an option is out of range; a `LimitError` if there are over 4,000 parameters.

    Warns
    -----
    PrecisionWarning
        If some estimates have no valid standard error.

    References
    ----------
    Philipp, M., Strobl, C., de la Torre, J. and Zeileis, A. (2018). Journal of Educational and
    Behavioral Statistics, 43(1), 88-115.

    Wilson, E. B. (1927). Journal of the American Statistical Association, 22(158), 209-212.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.standard_errors(fit).query("parameter == 't'")["se"].round(2).tolist()
    [0.03, 0.04]
    """
    check_choice(method, ("information", "bootstrap"), "method")
    check_level(level)
    level = float(level)
    seed = check_seed(seed)
    n_jobs = check_jobs(n_jobs)
    sandwich = workings_of(check_fit(fit)).sandwich
    data = FittedSample.of(fit) if method == "bootstrap" else FittedSample.counted(fit)
    params = data.params
    # Free proportions are among the parameters already.
    figures = _Figures(proportions and params.structure.by_skill, effects)
    estimate = figures.of(params)
    with one_blas_thread():
        gradient = figures.gradient(params)
        se = sandwich.errors(gradient)
    n_values = len(params.values)
    n_shares = len(estimate) - (len(item_effects(params).names) if effects else 0)
    prob = np.arange(len(estimate)) < n_shares
    prob[:n_values] = ~_is_slope(params)
    of_items = np.flatnonzero(prob[:n_values])[len(params.structure_values) :]
    prob[of_items] = params.measurement.direct[params.reached]
    names = figures.names(params)
    open_ = np.array([workings_of(fit).undetermined.holds(name) for name in names])
    open_[n_shares:] = (gradient[n_shares:, open_[:n_values]] != 0).any(axis=1)
    singular = np.isnan(se) | open_
    room = np.where(prob, np.minimum(estimate, 1 - estimate), np.inf)
    sliver = np.clip(np.where(singular, 0, se) * SLIVER, AT_BOUND, WIDEST_SLIVER)
    bound = room < sliver
    bound[:n_values] |= _constrained(data)
    bound[n_shares:] = (gradient[n_shares:, bound[:n_values]] != 0).any(axis=1)
    fixed = np.zeros(len(estimate), bool)
    fixed[:n_values] = params.parameter_of < 0
    fixed[n_shares:] = (gradient[n_shares:, fixed[:n_values]] != 0).any(axis=1)
    status = np.select([fixed, bound, singular], ["fixed", "boundary", "singular"], "ok")

    if method == "bootstrap":
        tasks = seeds(seed, check_count(n_boot, "n_boot", 2))
        draws = run_all(
            partial(_replicate, data, figures), tasks, n_jobs, progress or silent, "Bootstrap"
        )
        se = np.std(draws, axis=0, ddof=1)
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    else:
        # A probability counts as a share of as many students as would give it that error.
        students = np.where(prob, estimate * (1 - estimate) / np.maximum(se**2, TINY), 0)
        ends = np.array(wilson(estimate, se, students, level))

    slip = np.array([kind == "slip" for kind, _ in names])
    lower, upper = np.where(status == "ok", np.where(slip, 1 - ends[::-1], ends), np.nan)
    table = pd.DataFrame(
        {
            "parameter": [kind for kind, _ in names],
            "name": label_index(name for _, name in names),
            "estimate": np.where(slip, 1 - estimate, estimate),
            "se": np.where(status == "ok", se, np.nan),
            "lower": lower,
            "upper": upper,
            "status": status,
        }
    )
    if invalid := np.count_nonzero(~fixed & (status != "ok")):
        message = (
            f"No valid standard error for {invalid} of {np.count_nonzero(~fixed)} estimates: "
            f"{(status == 'boundary').sum()} on the boundary, and {(status == 'singular').sum()} "
            "not determined by the data (singular information)."
        )
        Finding("no_standard_error", message, PrecisionWarning).warn(2)
    wanted = figures.names(parameters_of(fit.model))
    position = {name: i for i, name in enumerate(names)}
    return table.iloc[[position[name] for name in wanted]].reset_index(drop=True)

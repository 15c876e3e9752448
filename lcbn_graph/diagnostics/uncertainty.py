"""Standard errors and intervals."""

import warnings
from dataclasses import replace
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import check_count, check_level
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats, label_index
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.diagnostics.scores import structure_gradient, student_scores
from lcbn_graph.errors import InputError, LimitError, PrecisionWarning
from lcbn_graph.estimation.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.model.networks import Additive, Network
from lcbn_graph.model.parameters import Parameters

MOST_PARAMETERS = 4000
AT_BOUND = 1e-5


def _quantities(params: Parameters) -> Floats:
    """The parameters, then the mastery rates."""
    shares = params.structure.proportions(params.structure_values)
    return np.concatenate([params.values, shares @ params.structure.patterns])


def _slopes(params: Parameters) -> Floats:
    """The derivatives of `_quantities` in the parameters."""
    n, structure = len(params.structure_values), params.structure
    shares = structure.proportions(params.structure_values)[:, None] * structure_gradient(params)
    slopes = np.eye(len(params.values) + len(structure.dag), len(params.values))
    slopes[len(params.values) :, :n] = structure.patterns.T @ shares
    if not isinstance(structure, Network):
        slopes[:n, :n] = shares
    return slopes


def _information_errors(data: FittedSample) -> Floats:
    """From the outer product of gradients; infinite where the information is singular.

    With sampling weights this is the sandwich estimate.
    """
    information, scatter = np.zeros((2, len(data.params.values), len(data.params.values)))
    # An item that never varies has scores that only repeat those of t, and would pass for a tie.
    varies = (data.codes == 0).any(axis=0) & (data.codes == 1).any(axis=0)
    for rows, _, scores in student_scores(data.params, np.where(varies, data.codes, MISSING)):
        weighted = scores * data.weights[rows, None]
        information += weighted.T @ scores
        scatter += weighted.T @ weighted
    scale = np.sqrt(np.maximum(np.diag(information), 1e-12))
    sizes, axes = np.linalg.eigh(information / np.outer(scale, scale))
    firm, slopes = sizes > 1e-11 * sizes.max(), _slopes(data.params) / scale
    along = slopes @ axes
    influence = (along[:, firm] / sizes[firm]) @ axes[:, firm].T / scale
    errors = np.sqrt(np.maximum(((influence @ scatter) * influence).sum(axis=1), 0))
    loose = np.linalg.norm(along[:, ~firm], axis=1) > 1e-4 * np.linalg.norm(along, axis=1)
    return np.where(loose, np.inf, errors)


def _constrained(data: FittedSample) -> Bools:
    """Values that are held by a constraint other than their own range."""
    params, measurement = data.params, data.params.measurement
    held = np.zeros(len(params.item_values), dtype=bool)
    extreme = np.minimum(params.table.theta, 1 - params.table.theta).min(axis=1) < AT_BOUND
    held |= extreme[measurement.owner] & ~measurement.direct
    for j, own in enumerate(
        measurement.split(params.item_values) if data.settings.monotone else []
    ):
        at = slice(measurement.offsets[j], measurement.offsets[j + 1])
        if measurement.direct[at.start]:
            held[at] |= (np.abs(own[:, None] - own[params.reached[at]]) < 1e-9).sum(axis=1) > 1
        else:
            held[at][1:] |= own[1:] < 1e-4
    full = np.zeros(len(params.structure_values), dtype=bool)
    if isinstance(params.structure, Additive):
        nodes = params.structure.split(params.structure_values)
        full = np.concatenate([np.full(len(own), own.sum() > 1 - 1e-3) for own in nodes])
    return np.concatenate([full, held[params.reached], np.zeros(len(params.structure.dag), bool)])


def _intervals(estimate: Floats, se: Floats, chance: Bools, level: float) -> Floats:
    """Wald's interval for effects; for probabilities Wilson's, which respects their range."""
    reach = np.outer([-1, 1], se) * NormalDist().inv_cdf((1 + level) / 2)
    stretch = np.where(chance, reach**2 / np.maximum(estimate * (1 - estimate), 1e-12), 0)
    spread = np.sign(reach) * np.sqrt(reach**2 + stretch**2 / 4)
    return (estimate + stretch / 2 + spread) / (1 + stretch)


def _replicate(data: FittedSample, seed: int) -> Floats:
    params, estimator = data.params, replace(data.resampled(seed).estimator, single_precision=False)
    start = 0.95 * params.structure_values + 0.05 * params.structure.start()
    items = 0.95 * params.item_values + 0.05 * params.measurement.spread(0.2, 0.8)
    return _quantities(estimator.fit(params.structure, start, items, 1e-3).params)


def standard_errors(
    fit: Fit,
    method: str = "information",
    level: float = 0.95,
    *,
    n_boot: int = 200,
    seed: int = 0,
    n_jobs: int = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Standard errors and intervals for every parameter and mastery rate, given the graph.

    `method` is "information" (the outer product of gradients, with Wilson intervals for
    probabilities) or "bootstrap" (students resampled, percentile intervals).

    Returns
    -------
    DataFrame
        ``parameter``, ``name``, ``estimate``, ``se``, ``lower``, ``upper`` and ``status``. Where
        the status is "boundary" or "singular", no error is valid, and the three are NaN.
    """
    if method not in ("information", "bootstrap"):
        raise InputError(f"Unknown method {method!r}. Choose from information, bootstrap.")
    check_level(level)
    if check_fit(fit).n_parameters > MOST_PARAMETERS:
        raise LimitError(
            f"Standard errors take at most {MOST_PARAMETERS:,} parameters, and this fit has "
            f"{fit.n_parameters:,}. Use the conjunctive structure or simpler items."
        )
    data = FittedSample.of(fit)
    params = data.params
    estimate = _quantities(params)
    with one_blas_thread():
        se = _information_errors(data)
    chance = np.ones(len(estimate), dtype=bool)
    chance[len(params.structure_values) : len(params.values)] = params.measurement.direct[
        params.reached
    ]
    singular, room = np.isinf(se), np.where(chance, np.minimum(estimate, 1 - estimate), np.inf)
    # EM nears a bound slowly, so an estimate within a sliver of its error of one is on it.
    sliver = np.clip(np.where(singular, 0, se) / 20, AT_BOUND, 5e-3)
    status = np.select(
        [(room < sliver) | _constrained(data), singular], ["boundary", "singular"], "ok"
    )

    if method == "bootstrap":
        tasks = seeds(seed, check_count(n_boot, "n_boot", 2))
        draws = run_all(partial(_replicate, data), tasks, n_jobs, progress or silent, "Bootstrap")
        se = np.std(draws, axis=0, ddof=1)
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    else:
        ends = _intervals(estimate, np.where(singular, 0, se), chance, level)

    names = params.names() + [("mastery", label) for label in params.structure.dag.labels]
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
    if (status != "ok").any():
        message = (
            f"No valid standard error for {(status != 'ok').sum()} of {len(status)} estimates: "
            f"{(status == 'boundary').sum()} on the boundary, and {(status == 'singular').sum()} "
            "not determined by the data (singular information)."
        )
        warnings.warn(message, PrecisionWarning, stacklevel=2)
    own = fit.model._parameters
    wanted = own.names() + [("mastery", label) for label in own.structure.dag.labels]
    position = {name: i for i, name in enumerate(names)}
    return table.iloc[[position[name] for name in wanted]].reset_index(drop=True)

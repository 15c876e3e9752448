"""Cross-validation: how well a model predicts answers that it was not fitted to."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.arguments import Seed, check_count, check_jobs, check_seed
from lcbn_graph.data.labels import Bools, Floats, Ints, label_order
from lcbn_graph.data.sparse import SparseCodes, answered_items, item_totals
from lcbn_graph.em.workers import Progress, run_all, silent
from lcbn_graph.errors import DataWarning, Finding, InputError, LimitError
from lcbn_graph.fitting.baselines import ON_ANSWERS, RICHER
from lcbn_graph.fitting.pipeline import fit_problem
from lcbn_graph.fitting.problem import Problem
from lcbn_graph.fitting.result import Fit, check_fit, is_discovered, workings_of
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import inside

MEASURES = ["auc", "log_loss", "accuracy"]
MOST_ANSWERS = 2**24
"""Counted rows are written out answer by answer, and a fold takes up to 100 bytes for each."""
DECIMALS = 9
"""Predictions are rounded, so that rounding errors do not break ties."""


def area_under_curve(predicted: Floats, right: Bools, weights: Floats) -> float:
    """How often a right answer was predicted higher than a wrong one; a tie counts half."""
    from sklearn.metrics import roc_auc_score

    if not (weights @ right and weights @ ~right):
        return np.nan
    return float(roc_auc_score(right, predicted.round(DECIMALS), sample_weight=weights))


def _measures(predicted: Floats, right: Bools, weights: Floats) -> list[float]:
    probs = inside(np.where(right, predicted, 1 - predicted))
    hits = (np.sign(probs.round(DECIMALS) - 0.5) + 1) / 2
    means = (float(np.average(values, weights=weights)) for values in (-np.log(probs), hits))
    return [area_under_curve(predicted, right, weights), *means]


@dataclass(frozen=True, eq=False)
class _Folds:
    """A fit's students in an order of their own, with each answer given to a fold."""

    params: Parameters
    settings: Settings
    responses: SparseCodes
    weights: Floats
    fold: Ints
    dense: bool


def _folds(fit: Fit, n_folds: int, seed: int) -> _Folds:
    answers = workings_of(fit).answers
    responses = answers.sparse.columns(label_order(answers.items))
    weights = answers.student_weights
    rows = np.lexsort([weights.round(DECIMALS), responses.fingerprints()])
    rows = rows[weights[rows] > 0]
    if answers.counts is not None:
        if answers.counts[rows] @ responses.lengths[rows] > MOST_ANSWERS:
            raise LimitError(
                f"The counts stand for over {MOST_ANSWERS:,} answers, too many to hold out one by "
                "one. Cross-validate a table with smaller counts."
            )
        rows = rows.repeat(answers.counts[rows])
    responses = responses.rows(rows)
    params = parameters_of(fit.model).in_label_order()
    answer = np.arange(len(responses.items))
    if steps := workings_of(fit).settings.steps(params.measurement.items):
        # That a step was tried gives away the one before, so an item's steps share a fold.
        cells = responses.students * responses.n_items + steps.first[responses.items]
        answer = np.unique(cells, return_inverse=True)[1]
    if (size := answer.max(initial=-1) + 1) < n_folds:
        raise InputError(f"{n_folds} folds need as many answers, and there are {size}.")
    fold = (np.random.default_rng(seed).permutation(size) % n_folds)[answer]
    dense = not isinstance(answers.stored, SparseCodes)
    return _Folds(params, workings_of(fit).settings, responses, weights[rows], fold, dense)


def _predicted(params: Parameters, folds: _Folds, number: int) -> Floats:
    """The answers of one fold, from those of the others. A step also knows the steps before it."""
    responses = folds.responses
    held = folds.fold == number
    steps = folds.settings.steps(folds.params.measurement.items)
    depth = steps.depth[responses.items] if steps else np.zeros(len(held), np.int8)
    probs = np.empty(int(held.sum()))
    for level in np.unique(depth[held]):
        kept = responses.where(~held | (depth < level))
        asked = responses.where(held & (depth == level))
        known = kept.to_dense() if folds.dense else kept
        engine = params.engine(known, answered_items(asked))
        probs[depth[held] == level] = engine.predict_pairs(known, asked)
    return probs


def _held_out(folds: _Folds, number: int) -> pd.DataFrame:
    """Refit without one fold, and measure each predictor on it."""
    kept, asked = (
        folds.responses.where(mask) for mask in (folds.fold != number, folds.fold == number)
    )
    known = kept.to_dense() if folds.dense else kept
    measurement = folds.params.measurement
    weights = folds.weights * (kept.lengths > 0)
    answers = Answers(known, pd.RangeIndex(len(kept)), measurement.items, weights)
    refit = fit_problem(Problem(answers, measurement, folds.params.structure.dag, folds.settings))
    wrong, right = item_totals(kept, weights)
    predictions = {
        "model": _predicted(parameters_of(refit.model), folds, number),
        "one ability": _predicted(workings_of(refit).baselines.two_pl.params, folds, number),
        "item means": ((right + 1) / (right + wrong + 2))[asked.items],
    }
    if refit.model.ability == "answers":
        predictions[ON_ANSWERS] = predictions["model"]
    elif ON_ANSWERS in workings_of(refit).baselines.names:
        with suppress(LimitError):
            predictions[ON_ANSWERS] = _predicted(
                workings_of(refit).baselines.with_ability.params, folds, number
            )
    baselines = workings_of(refit).baselines
    if RICHER in baselines.names:
        with suppress(LimitError):
            predictions[RICHER] = _predicted(baselines.estimate(RICHER).params, folds, number)
    answer_weights = folds.weights.repeat(asked.lengths)
    rows = [_measures(probs, asked.right > 0, answer_weights) for probs in predictions.values()]
    return pd.DataFrame(rows, list(predictions), MEASURES)


def cross_validate(
    fit: Fit,
    folds: int = 5,
    seed: Seed = 0,
    *,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Predict each answer from the student's others, by a model that was fitted without it.

    Each refit has the options of `fit`, and finds the graph and the rules again if they were found.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.
    folds
        The number of folds, into which the answers are dealt at random.
    seed, n_jobs, progress
        As in `fit`.

    Returns
    -------
    DataFrame
        For the ``model``, for ``one ability`` (the 2PL), for the ``item means`` and, under a
        hierarchy, for its graph with ``ability on answers``; and for the model with ``G-DINA
        items``, if that is richer: the ``auc``, ``log_loss`` and ``accuracy`` on held-out answers.
        Each is the mean over the folds, since pooling them
        would pull an AUC below one half.

    Raises
    ------
    InputError
        If there are under two folds, or fewer answers than folds.

    References
    ----------
    Stone, M. (1974). Journal of the Royal Statistical Society B, 36(2), 111-147.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.cross_validate(fit, folds=2)["auc"].idxmin()
    'item means'
    """
    check_count(folds, "folds", 2)
    discovered = is_discovered(check_fit(fit))
    if discovered or workings_of(fit).settings.graph_from:
        source = "Q was discovered" if discovered else "The graph was learned"
        text = f"{source} from all the answers, so the model's figures flatter it."
        Finding("optimistic_validation", text, DataWarning).warn(2)
    job = partial(_held_out, _folds(fit, folds, check_seed(seed)))
    found = run_all(job, range(folds), check_jobs(n_jobs), progress or silent, "Cross-validating")
    by_predictor = pd.concat(found).groupby(level=0, sort=False)
    return by_predictor.mean()[by_predictor.size() == folds]

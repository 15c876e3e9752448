"""Relative fit: several fits side by side, and a fit beside baseline models."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import compress
from math import log
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import SATURATED
from lcbn_graph.data.labels import Floats, Label, label_index
from lcbn_graph.diagnostics.accuracy import OTHER_RULES
from lcbn_graph.em.counts import Point
from lcbn_graph.em.loop import Estimate
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import InputError, LimitError
from lcbn_graph.fitting.baselines import RULE, TWO_PL, Baselines
from lcbn_graph.fitting.refit import derive
from lcbn_graph.fitting.result import Fit, check_fit, ebic_of, workings_of

_COLUMNS = ["log_likelihood", "n_parameters", "aic", "bic", "ebic", "converged"]
NESTED_STRUCTURES = (("conjunctive", "unstructured"), ("routes", "unstructured"))
LOWER_PEAK = 0.1
"""A larger model that fits worse by more than this has missed its maximum."""


def _table(rows: Mapping[Any, list[Any]]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), label_index(rows, "model"), _COLUMNS)
    table.insert(4, "delta_bic", table["bic"] - table["bic"].min())
    return table


def _row(fit: Fit) -> list[Any]:
    return [getattr(fit, column) for column in _COLUMNS]


def _students(fit: Fit) -> tuple[Any, Floats]:
    """A fit's distinct rows of answers and their weights, in an order of their own."""
    sample = workings_of(fit).fitter.sample
    marks = sample.sparse.fingerprints()
    return np.sort(marks), sample.weights[np.argsort(marks)]


def _form(fit: Fit) -> dict[str, Any]:
    """What makes a fit the model that it is, in no order of the user's."""
    params = workings_of(fit).params
    measurement = params.measurement
    return {
        "ability": fit.model.ability,
        "structure": fit.model.structure,
        "hierarchy": (params.structure.dag.pairs(), params.structure.dag.rules),
        "q": (measurement.attributes, measurement.needs.tobytes()),
        "measurement": list(measurement.kinds),
        "items": workings_of(fit).settings.items,
        "monotone": workings_of(fit).settings.monotone,
        "prior": workings_of(fit).settings.prior,
    }


def _not_nested(small: Fit, large: Fit) -> str:
    """Why the likelihood ratio of two fits is no chi-square; nothing if it is one."""
    for fit in (small, large):
        workings = workings_of(fit)
        if not (fit.converged and fit.exact):
            return "a fit is approximate or has not converged"
        if workings.fitter.prior.items:
            return "a prior has shrunk the estimates; set prior to none"
        if not np.isclose(workings.fitter.sample.design_effect, 1):
            return "the students have unequal weights"
        if workings.settings.monotone:
            return "a fit is constrained to be monotone"
        if workings.settings.free_rules:
            return "the rules were chosen from these answers"
    first = _form(small)
    second = _form(large)
    if second["items"] not in ("free", first["items"]):
        return "neither has ties among the items that are a special case of the other's"
    if first["q"] != second["q"]:
        return "they differ in Q"
    if first["hierarchy"] != second["hierarchy"]:
        return "a prerequisite lies on the boundary; use hierarchy_test or edge_evidence"
    if first["ability"] != second["ability"]:
        return "a slope of 0 lies on the boundary"
    structures = first["structure"], second["structure"]
    if "leaky" in structures:
        return "a leak may lie on the boundary"
    if len(set(structures)) > 1 and structures not in NESTED_STRUCTURES:
        return "neither structure is a special case of the other"
    choices = workings_of(small).params.measurement.needs.sum(axis=1) > 1
    pairs = compress(zip(first["measurement"], second["measurement"], strict=True), choices)
    if any(rule != wider and wider not in SATURATED for rule, wider in pairs):
        return "neither has rules that are special cases of the other's"
    return "" if small.n_parameters < large.n_parameters else "they have equally many parameters"


def _ratio_test(first: Fit, other: Fit) -> dict[str, Any]:
    from scipy.special import chdtrc

    small, large = sorted((first, other), key=lambda fit: fit.n_parameters)
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    reason = "" if other is first else _not_nested(small, large)
    if not reason and statistic < -LOWER_PEAK:
        reason = "the larger model stopped on a lower peak; raise n_starts"
    if reason or other is first:
        note = reason and f"No test: {reason}."
        return {"lr_statistic": np.nan, "df": np.nan, "p_value": np.nan, "test_note": note}
    df = large.n_parameters - small.n_parameters
    statistic = max(statistic, 0.0)
    return {"lr_statistic": statistic, "df": df, "p_value": chdtrc(df, statistic), "test_note": ""}


def compare_fits(fits: Mapping[Label, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """Tabulate fits of the same data by their information criteria.

    Parameters
    ----------
    fits
        A list, or a mapping that names the rows. `Fit.refit` makes a fit that differs in one thing
        only.

    Returns
    -------
    DataFrame
        By fit: ``log_likelihood``, ``n_parameters``, ``aic``, ``bic``, ``delta_bic`` (the distance
        from the best), ``ebic`` and ``converged``. ``structure``, ``measurement`` and ``ability``
        describe the model, and ``differs_in`` lists all that sets it apart from the first, so that
        a gap is not put down to the wrong cause. ``lr_statistic``, ``df`` and ``p_value`` are the
        likelihood-ratio test against the first fit. It is given only for nested rules, or for the
        conjunctive model within the unstructured, by maximum likelihood on one graph; otherwise
        ``test_note`` says why not.

    Raises
    ------
    InputError
        If the fits used different responses or weights.

    References
    ----------
    Schwarz, G. (1978). Annals of Statistics, 6(2), 461-464.

    Chen, J. and Chen, Z. (2008). Biometrika, 95(3), 759-771.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> fits = {"learned": fit, "no edges": fit.refit(hierarchy=nx.DiGraph())}
    >>> lg.compare_fits(fits)["bic"].idxmin()
    'learned'
    """
    if isinstance(fits, Fit) or not (
        named := dict(fits if isinstance(fits, Mapping) else enumerate(fits))
    ):
        raise InputError("compare_fits takes a list or a mapping of fits.")
    first, *others = (_students(check_fit(fit)) for fit in named.values())
    for name, data in zip(list(named)[1:], others, strict=True):
        if not (np.array_equal(data[0], first[0]) and np.allclose(data[1], first[1])):
            raise InputError(
                f"Fit {name!r} used other responses or weights than the first, so their "
                "likelihoods cannot be compared. Fit all to the same data."
            )
    table = _table({name: _row(fit) for name, fit in named.items()})
    forms = [_form(fit) for fit in named.values()]
    tests = [_ratio_test(next(iter(named.values())), fit) for fit in named.values()]
    return table.assign(
        structure=[form["structure"] for form in forms],
        measurement=[workings_of(fit).params.measurement.in_words() for fit in named.values()],
        ability=[form["ability"] for form in forms],
        differs_in=[", ".join(key for key in form if form[key] != forms[0][key]) for form in forms],
        **{column: [test[column] for test in tests] for column in tests[0]},
    )


def _estimate_row(
    estimate: Estimate, n_parameters: int, n_students: int, skills: bool
) -> list[Any]:
    reached = estimate.log_likelihood
    aic, bic = (n_parameters * price - 2 * reached for price in (2, log(n_students)))
    extended = ebic_of(estimate.params, reached, n_students) if skills else bic
    return [reached, n_parameters, aic, bic, extended, estimate.converged]


def _beside(fit: Fit, own: list[Any], baselines: Baselines, n_students: int) -> pd.DataFrame:
    model = fit.model
    plain = model.ability == "none" or model.structure == "leaky"
    rows = {model.structure if plain else f"ability on {model.ability}": own}
    with one_blas_thread():
        for name in baselines.names:
            if name not in rows:
                with suppress(LimitError):
                    estimate = baselines.estimate(name)
                    size = baselines.n_parameters(name)
                    rows[name] = _estimate_row(estimate, size, n_students, name != TWO_PL)
        if better := workings_of(fit).better_rules:
            params = better.params
            fitter = baselines.centred.with_measurement(params.measurement)
            estimate = fitter.fit(params.structure, *Point.of(params), rule=RULE)
            rows[OTHER_RULES] = _estimate_row(estimate, params.n_parameters, n_students, True)
    return _table(rows)


def compare_on_a_part(fit: Fit) -> tuple[pd.DataFrame, int]:
    """`compare_structures` on a random part of a large sample, and the students in that part."""
    pilot = workings_of(fit).baselines.pilot
    n_students = round(pilot.fitter.sample.size)
    with one_blas_thread():
        own = _estimate_row(pilot.own, fit.n_parameters, n_students, True)
    return _beside(fit, own, pilot, n_students), n_students


def compare_structures(fit: Fit, *, routes: bool = False) -> pd.DataFrame:
    """Compare a fit, in the first row, with the baseline models.

    ``conjunctive``, ``ability on skills`` and ``ability on answers`` are its graph with each kind
    of general ability. ``unstructured`` keeps the prerequisites and frees all else. ``ability
    without edges`` and ``saturated`` have no prerequisites, and the ``2PL`` has no skills.
    ``G-DINA items`` frees the items' rules, and ``other item rules`` are those that the fit warned
    of. ``free items`` drops any ties, and ``leaks and ability`` stands in for ability on answers
    where a skill has one tied item. Each is fitted to all of the fit's students. Those with too
    many patterns are left out.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.
    routes
        Whether to add the row ``learned routes``, from a search under ``structure="routes"``. Its
        criteria do not charge for the choice of its rules.

    Returns
    -------
    DataFrame
        By model: ``log_likelihood``, ``n_parameters``, ``aic``, ``bic``, ``delta_bic``, ``ebic``
        and ``converged``.

    Raises
    ------
    InputError
        If `fit` is not a fit.

    References
    ----------
    Schwarz, G. (1978). Annals of Statistics, 6(2), 461-464.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> lg.compare_structures(fit)["bic"].idxmin()
    'conjunctive'
    """
    table = _beside(fit, _row(check_fit(fit)), workings_of(fit).baselines, fit.n_students)
    if not routes:
        return table
    able = "answers" if fit.model.ability == "answers" else "auto"
    changes = {"hierarchy": None, "structure": "routes", "method": "search", "ability": able}
    rows = {name: list(row) for name, *row in table[_COLUMNS].itertuples()}
    return _table(rows | {"learned routes": _row(derive(fit, changes))})

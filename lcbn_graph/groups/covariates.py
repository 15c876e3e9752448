"""`covariate_effects`: what goes with mastering a skill, among those who are ready for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import StudentValues, check_level
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import (
    Floats,
    Label,
    check_unique,
    label_index,
    label_ranks,
    label_text,
    listing,
)
from lcbn_graph.data.small_cells import FEWEST_STUDENTS
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import Finding, InputError, PrecisionWarning
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.fitting.undetermined import undetermined_skills
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.groups.estimate import Mode, estimate
from lcbn_graph.groups.precision import Precision, holm
from lcbn_graph.groups.rates import FEW_STUDENTS, OK, UNDETERMINED
from lcbn_graph.groups.regression import Design, check_size
from lcbn_graph.groups.students import Students, by_student, categories
from lcbn_graph.model.core import parameters_of

MOSTLY_PRIOR = 0.5
"""An effect is undetermined if more of its variance than this rests on the effects' prior."""
COLLINEAR = 1e-3
"""Covariates are collinear if some mix of them varies by under this part of their own SD."""
MOSTLY_NUMBERS = 0.5
"""A column with a larger share of numbers among its distinct texts is meant as numbers."""


class _Term(NamedTuple):
    """A column of the design: a number in standard units, or 1 for a category."""

    name: Label
    values: Floats
    unit: float
    """One unit of `values` in the covariate's own."""
    reference: str
    students: int
    """Of a category or its reference, or away from a number's commonest value; the fewest."""


def _numbers(name: Label, column: pd.Series) -> Floats | None:
    """The column's numbers, or None if it holds categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if column.dtype.kind in "Mm":
        raise InputError(f"Covariate {name!r} holds dates or times. Turn them into numbers.")
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    texts = column[numbers.isna()].unique()
    if len(texts) > (1 - MOSTLY_NUMBERS) * column.nunique() or 0 < len(texts) >= numbers.nunique():
        return None
    if len(texts) or np.isinf(numbers).any():
        odd = texts if len(texts) else numbers[np.isinf(numbers)].unique()
        raise InputError(
            f"Covariate {name!r} holds numbers, but also {listing(odd, 3)}. Leave those cells "
            "blank, or make the whole column categorical."
        )
    return numbers.to_numpy()


def _terms(students: Students) -> list[_Term]:
    terms = []
    weights = students.weights
    counts = students.counts
    for name, column in students.columns.items():
        if column.nunique() < 2:
            raise InputError(f"Covariate {name!r} is the same for every student. Leave it out.")
        if (numbers := _numbers(name, column)) is not None:
            centred = numbers - np.average(numbers, weights=weights)
            sd = float(np.sqrt(np.average(centred**2, weights=weights)))
            commonest = np.bincount(pd.factorize(numbers)[0], counts).max()
            terms.append(_Term(name, centred / sd, sd, "", int(counts.sum() - commonest)))
            continue
        codes, labels = categories(column)
        sizes = np.bincount(codes, counts).astype(int)
        if (sizes >= FEWEST_STUDENTS).sum() < 2:
            raise InputError(
                f"Covariate {name!r} has {len(labels):,} categories, and fewer than two of them "
                f"have {FEWEST_STUDENTS} students. Merge categories, or leave it out."
            )
        check_size(len(labels))
        first = int(np.argmax(sizes >= FEWEST_STUDENTS))
        for c in np.flatnonzero(np.arange(len(labels)) != first):
            title = f"{label_text(name)}={label_text(labels[c])}"
            n = min(sizes[c], sizes[first])
            terms.append(_Term(title, (codes == c) * 1.0, 1.0, label_text(labels[first]), int(n)))
    return terms


def _design(terms: list[_Term], weights: Floats) -> Design:
    """Centred, so that the fit's own values are a good start. Refuses collinear columns."""
    matrix = np.column_stack([term.values for term in terms])
    centre = np.average(matrix, axis=0, weights=weights)
    sizes, mixes = np.linalg.eigh(np.atleast_2d(np.corrcoef(matrix.T)))
    if sizes[0] < COLLINEAR**2:
        tied = [term.name for term, part in zip(terms, mixes[:, 0], strict=True) if part**2 > 1e-4]
        raise InputError(
            f"The covariates {listing(tied)} are collinear: one follows from the others, so their "
            "effects cannot be told apart. Leave one of them out."
        )
    profiles, profile_of = np.unique(matrix, axis=0, return_inverse=True)
    return Design(profiles - centre, profile_of.ravel())


def _coefficients(mode: Mode) -> tuple[Floats, Floats]:
    """Terms by skills: the effects, and their gradients on a third axis.

    What a covariate adds to an ability on answers reaches each skill through its slope.
    """
    regression = mode.regression
    layout = mode.regression.layout
    n_skills = len(layout.structure.dag)
    places = regression.places[:, :n_skills]
    effects = mode.coefficients[places]
    gradient = np.zeros((*places.shape, regression.size))
    np.put_along_axis(gradient, places[..., None], 1, axis=2)
    if layout.on_answers:
        slopes = regression.predictors(mode.coefficients)[layout.skill_slopes]
        of_slopes = regression.shared[layout.skill_slopes].toarray()
        for term, place in enumerate(regression.places[:, n_skills]):
            effects[term] += slopes * mode.coefficients[place]
            gradient[term, :, place] = slopes
            gradient[term, :, : of_slopes.shape[1]] = of_slopes * mode.coefficients[place]
    return effects, gradient


def _contrasts(mode: Mode, terms: list[_Term]) -> tuple[Floats, Floats]:
    """The same for free patterns, which have no gates: how the log odds of mastery among the ready
    change over one unit of each term, where the other covariates are at their means."""
    regression = mode.regression
    dag = regression.layout.structure.dag
    profiles = regression.design.profiles
    refuse_rules(dag.ruled, "An effect under the unstructured structure", "Fit it as conjunctive.")
    ready = np.where(dag.edges.T, 1, MISSING)
    states = np.vstack([np.where(np.eye(len(dag)), state, ready) for state in (0, 1)])
    lower = np.diag(np.where([bool(term.reference) for term in terms], profiles.min(axis=0), -0.5))
    ends = np.vstack([lower, lower + np.eye(len(terms))])
    found = regression.log_probabilities(mode.coefficients, ends, states.astype(np.int8))
    logs, gradient = (
        np.diff(np.diff(part.reshape(2, len(terms), 2, len(dag), -1), axis=0), axis=2)[0, :, 0]
        for part in found
    )
    return logs[..., 0], gradient


def covariate_effects(
    fit: Fit,
    covariates: StudentValues,
    *,
    clusters: StudentValues | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Regress the log odds of mastering each skill, given its prerequisites, on covariates.

    That tells a gap in a skill from a gap that it inherits. Each effect holds the other covariates
    fixed. An effect is an association, not a cause. The fit is not changed.

    Parameters
    ----------
    fit
        The result of `fit`. Its graph, weights, counts and ability are kept.
    covariates
        Students by covariates: a table or Series by student, or an array by position. Text and
        Categorical columns are categories, set against the first that has 10 students. Students
        with a missing value are left out, and counted.
    clusters
        Each student's cluster, such as a school. Clusters widen the errors.
    level
        Of the intervals.

    Returns
    -------
    DataFrame
        By (skill, covariate): the ``estimate`` in log odds for one unit, its ``se``, ``low``,
        ``high``, ``p_value``, and ``p_adjusted`` over the table by Holm's method. A category is
        named as ``"gender=girl"``, and has a ``reference``. The ``status`` is "ok", "few students"
        or "undetermined". ``attrs["n_left_out"]`` counts the students left out.

    Raises
    ------
    InputError
        If the table does not match the students, or covariates are constant or collinear.

    References
    ----------
    Park, Y. S. and Lee, Y.-S. (2014). An extension of the DINA model using covariates. Applied
    Psychological Measurement, 38, 376-390.

    Examples
    --------
    >>> import networkx as nx, lcbn_graph as lg
    >>> g = nx.DiGraph([("add", "multiply")])
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=list(g))
    >>> parts = [lg.LCBN.dina(g, q, t=[t, 0.6]).simulate(500).responses for t in (0.5, 0.8)]
    >>> fit = lg.fit(pd.concat(parts, ignore_index=True), q, g)
    >>> effects = covariate_effects(fit, {"grade": [3] * 500 + [4] * 500})
    >>> (effects["p_adjusted"] < 0.05).to_dict()
    {('add', 'grade'): True, ('multiply', 'grade'): False}
    """
    from scipy.special import stdtr

    params = workings_of(check_fit(fit)).params
    check_level(level)
    table = by_student(covariates, workings_of(fit).answers.students, "covariates")
    if not table.shape[1]:
        raise InputError("covariates has no columns. Give at least one.")
    check_unique(table.columns, "The covariates' names")
    students = Students.of(fit, table, clusters, "value for a covariate")
    terms = _terms(students)
    with one_blas_thread():
        mode = estimate(fit, students, _design(terms, students.weights), params.ability)
        gateless = not params.structure.by_skill
        effects, gradient = _contrasts(mode, terms) if gateless else _coefficients(mode)
        precision = Precision(mode, mode.influence(gradient.reshape(effects.size, -1)))
    mode.warn_if_unsettled()

    n_skills = effects.shape[1]
    estimates = effects.ravel()
    unit = np.repeat([term.unit for term in terms], n_skills)
    size = np.repeat([term.students for term in terms], n_skills)
    p_values = 2 * stdtr(precision.df, -np.abs(estimates) / precision.se)
    from_prior = precision.from_prior(mode.regression.places.ravel())
    open_ = np.tile(undetermined_skills(fit.findings, params.measurement.attributes), len(terms))
    weak = [size < FEWEST_STUDENTS, open_ | (from_prior > MOSTLY_PRIOR)]
    found = pd.DataFrame(
        {
            "estimate": estimates / unit,
            "se": precision.se / unit,
            "low": (estimates - precision.reach(level)) / unit,
            "high": (estimates + precision.reach(level)) / unit,
            "p_value": p_values,
            "p_adjusted": holm(p_values),
            "reference": np.repeat([term.reference for term in terms], n_skills),
            "status": np.select(weak, [FEW_STUDENTS, UNDETERMINED], OK),
        }
    )
    found.loc[open_, ["se", "low", "high", "p_value", "p_adjusted"]] = np.nan
    precision.warn_of_clusters(np.flatnonzero(found["status"] == OK))
    if n_weak := int((found["status"] != OK).sum()):
        text = (
            f"{n_weak} of the {len(found)} effects of covariates cannot be measured well: too few "
            "students are concerned, nearly all of them have the skill or lack it, or the fit does "
            "not fix its mastery. See the column status."
        )
        Finding("weak_effects", text, PrecisionWarning).warn(2)
    skills = label_index(parameters_of(fit.model).measurement.attributes, "skill")
    rows = label_ranks(skills)[:, None] + n_skills * np.arange(len(terms))
    names = label_index((term.name for term in terms), "covariate")
    found = found.iloc[rows.ravel()].set_axis(pd.MultiIndex.from_product([skills, names]))
    found.attrs["n_left_out"] = students.n_left_out
    return found

"""`compare_groups`: each group's mastery rates, by likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import StudentValues, check_level
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import (
    Bools,
    Floats,
    counted,
    label_index,
    label_ranks,
    listing,
)
from lcbn_graph.data.small_cells import FEWEST_STUDENTS
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import DataWarning, Finding
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.fitting.undetermined import undetermined_skills
from lcbn_graph.groups.estimate import Mode, estimate
from lcbn_graph.groups.precision import Precision, Test, holm, tabulated
from lcbn_graph.groups.regression import Design, check_size
from lcbn_graph.groups.students import Students, one_column
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.item_models import LOGIT
from lcbn_graph.model.scale import to_angle

OK = "ok"
FEW_STUDENTS = "few students"
NOT_MEASURED = "not measured"
UNDETERMINED = "undetermined"
SUREST = 1e-12
"""No rate comes nearer to 0 or 1."""


@dataclass(frozen=True, eq=False, repr=False)
class GroupComparison:
    """What `compare_groups` returns.

    Attributes
    ----------
    rates
        By (group, skill): the mastery ``rate``, its ``se``, the interval from ``low`` to ``high``,
        the group's ``students``, and a ``status``. That is "ok", "few students" (under 10), "not
        measured" (under 10 answers to the skill's items) or "undetermined" (the fit does not fix
        the skill's mastery, so there is no interval). Only "ok" rates are tested.
    tests
        By skill, the test of equal rates: ``statistic``, ``df``, ``p_value``, and ``p_adjusted``
        over the skills by Holm's method. A ``df`` of 0 means that no two groups could be compared.
    n_left_out
        The students who had no group, or no cluster.
    """

    rates: pd.DataFrame
    tests: pd.DataFrame
    n_left_out: int

    def __repr__(self) -> str:
        left_out = f"\n\n{counted(self.n_left_out, 'student')} left out" if self.n_left_out else ""
        return f"{self.rates.round(3)}\n\n{self.tests.round(4)}{left_out}"


def _rates(mode: Mode) -> tuple[Floats, Floats]:
    """Groups by skills: the rates, and the influence of their log odds on a third axis."""
    regression = mode.regression
    mastered = np.where(np.eye(len(regression.layout.structure.dag)), 1, MISSING)
    logs, gradient = regression.log_probabilities(
        mode.coefficients, regression.design.profiles, mastered.astype(np.int8)
    )
    rates = np.clip(np.exp(logs), SUREST, 1 - SUREST)
    gradient /= 1 - rates[..., None]
    return rates, mode.influence(gradient.reshape(rates.size, -1)).reshape(gradient.shape)


def _tests(mode: Mode, rates: Floats, influence: Floats, sizes: Floats) -> list[Test]:
    """By skill, whether the groups with a size above 0 all lie at their mean.

    The arcsine scale serves small groups, where an extreme rate's log odds have a huge error.
    """
    shares = sizes / np.maximum(sizes.sum(axis=0), 1)
    angles = to_angle(rates)
    influence = influence * np.sqrt(rates * (1 - rates))[..., None] / 2
    gaps = angles - (shares * angles).sum(axis=0)
    of_gaps = influence - np.einsum("gk,gkc->kc", shares, influence)
    precision = Precision(mode, of_gaps.reshape(rates.size, -1))
    places = np.arange(rates.size).reshape(rates.shape)
    tests = []
    for k, tested in enumerate(sizes.T > 0):
        tests.append(precision.test(gaps[tested, k], places[tested, k], int(tested.sum()) - 1))
    return tests


def warn_of_small_groups(labels: pd.Index, small: Bools) -> None:
    """Warn the caller of the public function. The name of a tiny group may point to a student."""
    if small.any():
        Finding(
            "small_groups",
            f"Left out of the tests, for having under {FEWEST_STUDENTS} students: "
            f"{counted(int(small.sum()), 'group')}.",
            DataWarning,
            private=f"See {listing(labels[small])}.",
        ).warn(3)


def compare_groups(
    fit: Fit, groups: StudentValues, *, clusters: StudentValues | None = None, level: float = 0.95
) -> GroupComparison:
    """Estimate each group's mastery rates, and test whether they are equal.

    Each group has its own probability for each skill, and all share the items. Averaging the
    students' probabilities instead would pull the groups together. The fit is not changed.

    Parameters
    ----------
    fit
        The result of `fit`. Its graph, weights, counts and ability are kept.
    groups
        Each student's group: a Series or mapping by student, or an array by position. Students
        without one are left out, and counted.
    clusters
        The same for the units that were sampled or taught together, such as schools. They widen
        the errors.
    level
        Of the intervals.

    Returns
    -------
    GroupComparison
        ``rates`` by (group, skill), and ``tests`` by skill.

    Raises
    ------
    InputError
        If the column does not match the students, or no two groups have 10 students; a
        `LimitError` for too many groups.

    References
    ----------
    Xu, X. and von Davier, M. (2008). Comparing multiple-group multinomial log-linear models for
    multidimensional skill distributions in the general diagnostic model. ETS RR-08-35.

    Examples
    --------
    >>> import networkx as nx, lcbn_graph as lg
    >>> g = nx.DiGraph([("add", "multiply")])
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=list(g))
    >>> parts = [lg.LCBN.dina(g, q, t=t).simulate(400).responses for t in (0.5, 0.8)]
    >>> fit = lg.fit(pd.concat(parts, ignore_index=True), q, g)
    >>> found = compare_groups(fit, ["grade 3"] * 400 + ["grade 4"] * 400)
    >>> (found.tests["p_adjusted"] < 0.05).tolist()
    [True, True]
    """
    params = workings_of(check_fit(fit)).params
    check_level(level)
    column = one_column(groups, workings_of(fit).answers.students, "groups")
    students = Students.of(fit, column.to_frame(), clusters, "group")
    codes, labels, sizes = students.groups()
    skills = params.measurement.attributes
    check_size(len(labels) * len(skills))
    small = sizes < FEWEST_STUDENTS
    unmeasured = students.answer_counts(codes) @ params.measurement.needs < FEWEST_STUDENTS
    open_ = undetermined_skills(fit.findings, skills)
    status = np.select(
        [small[:, None], unmeasured, open_], [FEW_STUDENTS, NOT_MEASURED, UNDETERMINED], OK
    )
    with one_blas_thread():
        mode = estimate(fit, students, Design(np.eye(len(labels)), codes), params.ability)
        rates, influence = _rates(mode)
        precision = Precision(mode, influence.reshape(rates.size, -1))
        tests = _tests(mode, rates, influence, sizes[:, None] * (status == OK))
    mode.warn_if_unsettled()
    precision.warn_of_clusters(np.flatnonzero(status == OK))
    warn_of_small_groups(labels, small)
    if missed := [skills[k] for k in np.flatnonzero((status == NOT_MEASURED).any(axis=0))]:
        text = (
            f"Some groups answered hardly any item on {listing(missed)}. Their rates there come "
            "from the other skills and groups, and are left out of the tests."
        )
        Finding("skill_not_measured", text, DataWarning, tuple(missed)).warn(2)

    logits = LOGIT.forward(rates)
    reach = precision.reach(level).reshape(rates.shape)
    known = np.where(open_, np.nan, 1)
    columns = {
        "rate": rates,
        "se": known * precision.se.reshape(rates.shape) * rates * (1 - rates),
        "low": known * LOGIT.inverse(logits - reach),
        "high": known * LOGIT.inverse(logits + reach),
        "students": np.broadcast_to(sizes[:, None], rates.shape),
        "status": status,
    }
    wanted = label_index(parameters_of(fit.model).measurement.attributes, "skill")
    order = label_ranks(wanted)
    return GroupComparison(
        pd.DataFrame(
            {name: values[:, order].ravel() for name, values in columns.items()},
            pd.MultiIndex.from_product([labels.rename("group"), wanted]),
        ),
        tabulated(tests, holm).iloc[order].set_axis(wanted),
        students.n_left_out,
    )

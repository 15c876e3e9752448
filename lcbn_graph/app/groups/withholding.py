"""The tables of groups and covariates, sent through the rule for small cells."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import Floats, Label, label_text
from lcbn_graph.data.small_cells import too_few, withheld
from lcbn_graph.data.sparse import as_sparse
from lcbn_graph.fitting.fit_warnings import row_students
from lcbn_graph.fitting.result import Fit, workings_of
from lcbn_graph.groups.precision import holm
from lcbn_graph.groups.rates import FEW_STUDENTS, OK, GroupComparison
from lcbn_graph.groups.students import by_student, categories, one_column


def _measured(fit: Fit) -> Floats:
    """Rows by skills: how many students answered some item of the skill."""
    from scipy.sparse import csr_array

    given = as_sparse(workings_of(fit).answers.stored)
    counts = row_students(workings_of(fit).answers)
    cells = given.students, given.items
    seen = csr_array((np.ones(len(given.items)), cells), (len(counts), given.n_items))
    return np.asarray((seen @ fit.model.q.to_numpy() > 0) * counts[:, None])


def analysed_groups(fit: Fit, groups: Any, clusters: Any) -> pd.Series:
    """Each row's group, which is missing for those that the comparison leaves out."""
    students = workings_of(fit).answers.students
    column = one_column(groups, students, "groups").where(
        row_students(workings_of(fit).answers) > 0
    )
    if clusters is None:
        return column
    return column.where(one_column(clusters, students, "clusters").notna())


def _without(table: pd.DataFrame, hidden: Any) -> pd.DataFrame:
    """Even the name of a tiny group or category may point to a student, so its rows go whole."""
    kept = table[~hidden]
    return kept.set_axis(kept.index.remove_unused_levels())


def _adjusted(p_values: pd.Series, hidden: Any) -> Floats:
    """Holm's adjustment can copy one row's p to the next, so the withheld ones count as 1."""
    return holm(p_values.mask(hidden, 1).to_numpy())


def shown_rates(
    fit: Fit, found: GroupComparison, groups: pd.Series
) -> tuple[GroupComparison, bool, list[Label]]:
    """The comparison; whether it had small cells; and the groups withheld against subtraction."""
    rows = groups.notna().to_numpy()
    codes, labels = categories(groups[rows])
    tallies = np.column_stack([row_students(workings_of(fit).answers), _measured(fit)])
    sizes = pd.DataFrame(tallies[rows]).groupby(codes).sum().to_numpy()
    totals = tallies.sum(axis=0)
    whole = withheld(sizes[:, 0], totals[0])
    # Groups by skills, as the rates are.
    hidden = np.column_stack(
        [withheld(sizes[:, k], totals[k], whole) for k in range(1, len(totals))]
    )
    small = too_few(sizes[:, :1]) | too_few(sizes[:, 1:])
    # A test's statistic, with the rates that are shown, would give away the one that is not.
    tested = (found.rates["status"] == OK).to_numpy().reshape(hidden.shape)
    tests = found.tests.copy()
    if (telling := (hidden & tested).any(axis=0)).any():
        tests["p_adjusted"] = _adjusted(tests["p_value"], telling)
        tests.loc[telling, ["statistic", "p_value", "p_adjusted"]] = np.nan
    shown = replace(found, rates=_without(found.rates, hidden.ravel()), tests=tests)
    return shown, bool(small.any()), list(labels[(hidden & ~small).any(axis=1)])


def retracing(fit: Fit, covariates: Any, groups: pd.Series) -> list[str]:
    """Covariates that divide the students as the groups do, but for a few students.

    A group's rate and such an effect give another group's rate, and the total then gives those few.
    """
    table = by_student(covariates, workings_of(fit).answers.students, "covariates")
    counts = pd.Series(row_students(workings_of(fit).answers))
    complete = table.notna().all(axis=1)
    names = []
    for name, column in table.items():
        cells = counts.groupby([groups.where(complete), column], observed=True).sum()
        large = cells[(cells > 0) & ~too_few(cells)]
        nested = any(large.index.get_level_values(level).is_unique for level in (0, 1))
        if len(large) and nested and too_few(counts.sum() - large.sum()):
            names.append(label_text(name))
    return names


def shown_effects(effects: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """Without the effects of small categories, and of these `covariates`."""
    terms = map(label_text, effects.index.get_level_values("covariate"))
    prefixes = tuple(f"{name}=" for name in covariates)
    named = np.array([term in covariates or term.startswith(prefixes) for term in terms])
    hidden = named | (effects["status"] == FEW_STUDENTS).to_numpy()
    adjusted = _adjusted(effects["p_value"], hidden)
    return _without(effects.assign(p_adjusted=adjusted), hidden)

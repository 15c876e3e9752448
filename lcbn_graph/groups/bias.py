"""`dif`: items that students with the same skills answer differently, by group."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import StudentValues, check_level
from lcbn_graph.data.labels import (
    Bools,
    Floats,
    Label,
    label_index,
    label_ranks,
    listing,
)
from lcbn_graph.data.small_cells import FEWEST_STUDENTS
from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import DataWarning, Finding, InputError, PrecisionWarning
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.groups.anchors import item_shifts, purified
from lcbn_graph.groups.estimate import Mode
from lcbn_graph.groups.precision import NO_TEST, Precision, benjamini_hochberg, tabulated
from lcbn_graph.groups.rates import OK, warn_of_small_groups
from lcbn_graph.groups.regression import Design, check_size
from lcbn_graph.groups.students import Students, one_column
from lcbn_graph.thresholds import LARGE, LEVEL, MANY_FLAGGED, MODERATE

SOME_GROUPS = "some groups"
NOT_COMPARED = "not compared"


def _pooled(mode: Mode, influence: Floats) -> Floats:
    """For pairs of shifts, the weights that average each pair by its precision."""
    pairs = Precision(mode, influence.reshape(-1, influence.shape[-1]), clustered=False)
    weights = 1 / pairs.se.reshape(-1, 2) ** 2
    return weights / weights.sum(axis=1, keepdims=True)


def _table(
    mode: Mode, compared: Bools, labels: pd.Index, reference: int
) -> tuple[pd.DataFrame, Precision]:
    """By item, its test and its largest gap. `compared` is items by groups."""
    shifts, influence = item_shifts(mode)
    # An item that the reference did not see is judged against the first group that did.
    bases = np.where(compared[:, reference], reference, compared.argmax(axis=1))
    items, groups = np.nonzero(compared & (np.arange(len(labels)) != bases[:, None]))
    profiles = mode.regression.design.profiles
    contrasts = profiles[groups] - profiles[bases[items]]
    gaps = np.einsum("nc,ncs->ns", contrasts, shifts[items])
    of_gaps = np.array(
        [np.tensordot(c, influence[j], 1) for c, j in zip(contrasts, items, strict=True)]
    )
    shares = _pooled(mode, of_gaps)
    effects = (shares * gaps).sum(axis=1)
    of_effects = (shares[..., None] * of_gaps).sum(axis=1)
    precision = Precision(mode, np.vstack([of_effects, of_gaps.reshape(gaps.size, -1)]))
    places = len(effects) + np.arange(gaps.size).reshape(gaps.shape)
    se = precision.se
    tests = []
    rows = []
    for j, base in enumerate(bases):
        if not len(at := np.flatnonzero(items == j)):
            tests.append(NO_TEST)
            rows.append((0.0, np.inf, 0.0, 0.0, "", ""))
            continue
        tests.append(precision.test(gaps[at].ravel(), places[at].ravel(), 2 * len(at)))
        top = at[np.argmax(((gaps[at] / se[places[at]]) ** 2).sum(axis=1))]
        rows.append((effects[top], se[top], *gaps[top], labels[groups[top]], labels[base]))
    names = ["effect", "se", "effect_without", "effect_with", "group", "reference"]
    table = tabulated(tests, benjamini_hochberg)
    return table.join(pd.DataFrame(rows, columns=names)), precision


def _reference(reference: Label, labels: pd.Index, large: Bools) -> int:
    usable = [g for g in np.flatnonzero(large) if reference is None or labels[g] == reference]
    if not usable:
        raise InputError(
            f"The reference {reference!r} is not a group with {FEWEST_STUDENTS} students or more. "
            f"Choose from {listing(labels[large])}."
        )
    return int(usable[0])


def _warn(table: pd.DataFrame) -> None:
    if partly := list(table.index[table["status"] != OK]):
        text = (
            f"Some groups have under {FEWEST_STUDENTS} answers to {listing(partly)}, so those "
            "items are compared among the other groups, or not at all."
        )
        Finding("items_not_compared", text, DataWarning, tuple(partly)).warn(3)
    if (n_flagged := table["flagged"].sum()) > MANY_FLAGGED * (table["df"] > 0).sum():
        text = (
            f"{n_flagged} of the {len(table)} items differ between the groups. With so many, the "
            "data cannot say which are the fair ones, and the model may lack a skill."
        )
        Finding("many_biased_items", text, PrecisionWarning).warn(3)


def dif(
    fit: Fit,
    groups: StudentValues,
    *,
    clusters: StudentValues | None = None,
    reference: Label = None,
    alpha: float = LEVEL,
) -> pd.DataFrame:
    """Test each item for differential item functioning: bias between groups with the same skills.

    Each group has its own mastery and general ability, so real differences do not look like bias.
    An ability on answers is allowed for if the data shows one, even if the fit has none. Items that
    differ are set aside before the others are judged. The fit is not changed.

    Parameters
    ----------
    fit
        The result of `fit`. Its graph, weights and counts are kept.
    groups
        Each student's group: a Series or mapping by student, or an array by position. Students
        without one are left out, and counted.
    clusters
        The same for clusters, such as schools. They widen the errors.
    reference
        The group that effects are measured from. By default the first.
    alpha
        The accepted share of fair items among those flagged. If all are fair, it is the
        probability of flagging any.

    Returns
    -------
    DataFrame
        By item, or by step: ``statistic``, ``df``, ``p_value``, ``p_adjusted`` (Benjamini and
        Hochberg's) and ``flagged``.
        The ``effect``, with its ``se``, is how much higher the log odds of a right
        answer are in ``group`` than in ``reference``; of several groups, the one that differs most
        clearly. ``effect_without`` and ``effect_with`` split it by whether students have the item's
        skills. A flagged item's ``size`` is "negligible", "moderate" or "large", and any other's
        "not shown". ``status`` is "ok", "some groups" or "not compared".
        ``attrs["n_left_out"]`` counts the students left out.

    Raises
    ------
    InputError
        If the column does not match the students, or no two groups share an item; a `LimitError`
        for too many groups.

    References
    ----------
    Hou, L., de la Torre, J. and Nandakumar, R. (2014). Differential item functioning assessment in
    cognitive diagnostic modeling. Journal of Educational Measurement, 51, 98-125.

    Examples
    --------
    >>> import networkx as nx, lcbn_graph as lg
    >>> g = nx.DiGraph([("add", "multiply")])
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=list(g))
    >>> responses = lg.LCBN.dina(g, q, t=0.6).simulate(1000).responses
    >>> responses.iloc[500:700, 3] = 0  # Many in the second group fail item 3, whatever they know.
    >>> found = dif(lg.fit(responses, q, g), ["a"] * 500 + ["b"] * 500)
    >>> found.index[found["flagged"]].tolist()
    [3]
    """
    n_items = len(workings_of(check_fit(fit)).answers.items)
    check_level(alpha, "alpha")
    column = one_column(groups, workings_of(fit).answers.students, "groups")
    students = Students.of(fit, column.to_frame(), clusters, "group")
    codes, labels, sizes = students.groups()
    large = sizes >= FEWEST_STUDENTS
    base = _reference(reference, labels, large)
    check_size(2 * n_items * int(large.sum()))
    compared = students.answer_counts(codes).T >= FEWEST_STUDENTS
    if compared.sum(axis=1).max() < 2:
        raise InputError(
            f"No item has {FEWEST_STUDENTS} answers from each of two groups, so none can be "
            "compared. The groups need items in common."
        )
    # Effects are estimated from the largest group, whichever is the reference.
    profiles = np.eye(len(labels))[:, large & (np.arange(len(labels)) != sizes.argmax())]
    kept = np.flatnonzero(large[codes])
    with one_blas_thread():
        mode = purified(fit, students.take(kept), Design(profiles, codes[kept]))
        table, precision = _table(mode, compared, labels, base)
    mode.warn_if_unsettled()
    precision.warn_of_clusters()
    warn_of_small_groups(labels, ~large)

    table.insert(4, "flagged", table["p_adjusted"] < alpha)
    size = table["effect"].abs()
    n_compared = compared.sum(axis=1)
    table["size"] = np.select(
        [~table["flagged"], size >= LARGE, size >= MODERATE],
        ["not shown", "large", "moderate"],
        "negligible",
    )
    table["status"] = np.select(
        [n_compared < 2, n_compared < large.sum()], [NOT_COMPARED, SOME_GROUPS], OK
    )
    items = label_index(workings_of(fit).answers.items, "item")
    table = table.iloc[label_ranks(items)].set_axis(items)
    _warn(table)
    table.attrs["n_left_out"] = students.n_left_out
    return table

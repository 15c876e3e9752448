"""A growth fit's occasions, items and groups, sent through the rule for small cells."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcbn_graph.app.disclosure import on_withheld_groups
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Ints, Label, label_ranks, listing
from lcbn_graph.data.small_cells import FEWEST_STUDENTS, too_few, withheld
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import DataWarning, Finding, InputError
from lcbn_graph.growth.fit import on_occasions
from lcbn_graph.growth.groups import GrowthComparison, group_sizes
from lcbn_graph.growth.invariance import InvarianceTest
from lcbn_graph.growth.result import GrowthFit, followed_of
from lcbn_graph.thresholds import LEVEL


def _present(fit: GrowthFit) -> Bools:
    """Students by occasions: who has an answer that counts."""
    _, panel, place, weights = followed_of(fit)
    return np.asarray((panel.present[:, place] & (weights > 0)).T)


def _linked(fit: GrowthFit) -> Bools:
    """Students by transitions: who is seen both before and after."""
    present = _present(fit)
    before = np.logical_or.accumulate(present, axis=1)[:, :-1]
    after = np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1][:, 1:]
    linked = before & after
    if fit.model.transitions == "shared":
        linked[:] = linked.any(axis=1, keepdims=True)
    return linked


def attendance(fit: GrowthFit) -> pd.Series:
    """By occasion, the number of students. Weights do not count."""
    return pd.Series(_present(fit).sum(axis=0), followed_of(fit).schedule.occasions)


def _answered(fit: GrowthFit) -> tuple[Ints, Ints]:
    """Students who answered each item: items by occasions, and on any occasion."""
    _, panel, place, weights = followed_of(fit)
    copies = np.bincount(place, weights > 0, len(panel))
    order = label_ranks(fit.model.q.index)
    seen = panel.codes != MISSING
    by_occasion = np.column_stack([copies @ sitting for sitting in seen])
    return by_occasion[order], (copies @ seen.any(axis=0))[order]


def item_students(fit: GrowthFit) -> pd.Series:
    """By item, how many students ever answered it."""
    return pd.Series(_answered(fit)[1], fit.model.q.index)


def without_thin_occasions(
    fit: GrowthFit, n_jobs: int, progress: Progress
) -> tuple[GrowthFit, list[Finding]]:
    """The fit that may be passed on, and a warning if it is another.

    It is fitted again without any occasion of too few students. Blanks would not do: the model
    holds that occasion's transitions, and the items' pooled figures give its answers away.
    """
    students = attendance(fit)
    kept = ~too_few(students.to_numpy())
    if not kept.any():
        text = (
            f"No occasion has {FEWEST_STUDENTS} students, so any figure could reveal one of them. "
            "Pass on none of these results."
        )
        return fit, [Finding("thin_occasions", text, DataWarning)]
    if fit.model.transitions == "shared":  # An occasion between others then has no parameters.
        kept[kept.argmax() : len(kept) - kept[::-1].argmax()] = True
    if kept.all():
        return fit, []
    text = (
        f"Under {FEWEST_STUDENTS} students answered on occasion {listing(students.index[~kept])}, "
        "too few to tell growth by, and figures could reveal them. Those answers are left out of "
        "the report, its tables and the saved model. Single students' results still use them, and "
        "for such an occasion, or as a forecast from it, are little more than guesses. If the rows "
        "are stray, remove them."
    )
    finding = Finding("thin_occasions", text, DataWarning)
    return on_occasions(fit, kept, n_jobs, progress), [finding]


def _thin_transitions(fit: GrowthFit) -> pd.Index:
    """The occasions that too few students are followed into."""
    return followed_of(fit).schedule.occasions[1:][too_few(_linked(fit).sum(axis=0))]


def transition_findings(fit: GrowthFit) -> list[Finding]:
    """A warning if learning and loss are withheld."""
    if not len(thin := _thin_transitions(fit)):
        return []
    text = (
        f"Under {FEWEST_STUDENTS} students are followed into occasion {listing(thin)}, so its "
        "learning and loss are withheld. The saved model still holds them: do not pass it on."
    )
    return [Finding("thin_transitions", text, DataWarning)]


def shown_figures(fit: GrowthFit, figures: pd.DataFrame) -> pd.DataFrame:
    """Learning and loss go together, since either follows from the other and the rates."""
    hidden = figures.index.isin(["learned", "lost"], level="quantity")
    hidden &= figures.index.isin(_thin_transitions(fit), level="occasion")
    shown = figures.copy()
    shown[hidden] = np.nan
    return shown


def shown_invariance(fit: GrowthFit, test: InvarianceTest) -> InvarianceTest:
    """An item's figures on all occasions together are published, and so are its total."""
    hidden = np.array([withheld(sizes) for sizes in _answered(fit)[0]])
    items = test.items.copy()
    item = fit.model.q.index.get_indexer(items.index.get_level_values(0))
    occasion = followed_of(fit).schedule.occasions.get_indexer(items.index.get_level_values(1))
    items.loc[hidden[item, occasion], ["guess", "slip"]] = np.nan
    return replace(test, items=items)


class ShownGroups(NamedTuple):
    """A comparison without the withheld groups, and what may still be said of all of them."""

    comparison: GrowthComparison
    differing: pd.Index
    """The skills that the groups learn differently."""
    untested: pd.Index
    remarks: list[str]


def _without(table: pd.DataFrame, groups: pd.Index) -> pd.DataFrame:
    kept = table[~table.index.isin(groups, level="group")]
    return kept.set_axis(kept.index.remove_unused_levels())


def shown_groups(fit: GrowthFit, groups: Any, reference: Label, progress: Progress) -> ShownGroups:
    """Compare the groups that have enough students on every occasion and every transition."""
    schedule = followed_of(fit).schedule
    values = pd.Series(schedule.by_student(groups, "group"), dtype=object)
    labels = group_sizes(values).index
    codes = labels.get_indexer(values)
    present = _present(fit)
    tallies = np.column_stack([present.any(axis=1), present, _linked(fit)])
    sizes = np.array([tallies[codes == g].sum(axis=0) for g in range(len(labels))])
    small = (sizes < FEWEST_STUDENTS).any(axis=1)
    if (~small).sum() < 2:
        raise InputError(
            f"Of the groups {listing(labels)}, fewer than two have {FEWEST_STUDENTS} students on "
            "every occasion, and followed from each to the next."
        )
    hidden = withheld(sizes, tallies.sum(axis=0), small)
    second = labels[hidden & ~small]
    remarks = list(on_withheld_groups(bool(small.any()), list(second)))
    if reference is None or reference not in labels[~hidden]:
        if reference is not None:
            remarks.append("The reference that was asked for is withheld, so another stands in.")
        reference = labels[~small if hidden.all() else ~hidden].tolist()[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # Raised below, in words that fit.
        compared = values.mask(values.isin(labels[small])).to_numpy()
        found = fit.compare_groups(compared, reference, progress=progress)
    findings = [
        replace(
            finding,
            text=f"{fit.n_students - found.sizes.sum():,} of the students have no group, or one "
            "that is too small on some occasion, and are left out of the comparison.",
            private=f"See {listing(labels[small])}.",
        )
        if finding.code == "no_group" and small.any()
        else finding
        for finding in found.findings
    ]
    for finding in findings:
        if finding.category is DataWarning:
            finding.warn(2)
    p_values = found.tests["p_adjusted"]
    tests = found.tests.copy()
    if len(second):  # With the figures that are shown, a statistic would give away the rest.
        tests[["statistic", "p_value", "p_adjusted"]] = np.nan
    shown = replace(
        found,
        estimates=_without(found.estimates, second),
        differences=_without(found.differences, second),
        tests=tests,
        findings=tuple(findings),
    )
    differing = p_values.index[p_values < LEVEL]
    return ShownGroups(shown, differing, p_values.index[p_values.isna()], remarks)

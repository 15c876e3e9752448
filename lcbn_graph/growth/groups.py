"""Whether groups of students learn differently."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.labels import (
    Bools,
    Floats,
    Ints,
    Label,
    label_index,
    label_order,
    listing,
    plain,
)
from lcbn_graph.em.sandwich import normal_quantile
from lcbn_graph.em.workers import Progress
from lcbn_graph.errors import (
    ConvergenceWarning,
    DataWarning,
    Finding,
    InputError,
    LimitError,
    PrecisionWarning,
)
from lcbn_graph.groups.precision import holm
from lcbn_graph.growth.estimation import GrowthFitter, prior_for_students, process_of
from lcbn_graph.growth.model import GrowthModel
from lcbn_graph.growth.occasions import occasion_index
from lcbn_graph.growth.panel import Followed, Panel
from lcbn_graph.growth.population import figure_index
from lcbn_graph.growth.uncertainty import Uncertainty

MOST_GROUPS = 20
SMALLEST_GROUP = 5
"""A smaller group cannot be fitted. What may be passed on is for `data.small_cells` to say."""
SMALL_GROUP = 30
"""Below this, the normal approximation behind intervals and tests is rough."""
FRESH_START = 0.1
"""Each group starts this far from the common fit towards neutral values, to be off any bound."""


@dataclass(frozen=True, eq=False)
class GrowthComparison:
    """Groups with the same items, and each with its own first shares, learning and loss.

    Attributes
    ----------
    estimates
        By (group, quantity, occasion, skill), as `GrowthFit.intervals` gives them.
    differences
        The same for each other group minus the `reference`: ``difference``, ``se``, ``low``,
        ``high`` and ``p_value``.
    tests
        By skill, Wald's test that all groups learn it alike on all occasions: ``statistic``,
        ``df``, ``p_value``, and ``p_adjusted`` by Holm's method over the skills.
    reference
        The group that the others are set against.
    sizes
        The students of each group.
    findings
        Warnings, such as of small groups.
    """

    estimates: pd.DataFrame
    differences: pd.DataFrame
    tests: pd.DataFrame
    reference: Label
    sizes: pd.Series
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        tests = self.tests.to_string(float_format="{:.3f}".format)
        return f"Do the groups {listing(self.sizes.index)} learn alike?\n{tests}"


def interval_table(model: GrowthModel, errors: Uncertainty, level: float, at: Ints) -> pd.DataFrame:
    """One group's figures, which stand `at` these places, with their intervals."""
    low, high = errors.limits(level)
    columns = {"estimate": errors.estimates, "se": errors.errors, "low": low, "high": high}
    index = figure_index(occasion_index(model.occasions), model.q.columns)
    return pd.DataFrame({name: values[at] for name, values in columns.items()}, index)


def figure_places(model: GrowthModel, errors: Uncertainty, n_groups: int) -> Ints:
    """Groups by figures in the user's order: their places in `errors`."""
    places = np.arange(len(errors.estimates)).reshape(n_groups, -1, len(model._skill_order))
    return places[:, :, model._skill_order].reshape(n_groups, -1)


def undetermined(errors: Uncertainty) -> list[Finding]:
    """A warning if some figures have no interval."""
    if not (count := int(np.isnan(errors.errors).sum())):
        return []
    text = (
        f"The data does not determine {count} of the {len(errors.estimates)} figures of growth, "
        "which therefore have no interval. Do not use them. More items for each skill, or shared "
        "transitions, would help."
    )
    return [Finding("no_standard_error", text, PrecisionWarning)]


def group_sizes(by_student: pd.Series, reference: Label = None) -> pd.Series:
    """Each group's size, in the order of the labels. Refuse too few groups, or too many."""
    counts = by_student.value_counts()
    labels = [plain(label) for label in counts.index]
    if len(labels) < 2:
        raise InputError(f"There must be at least two groups to compare, not {len(labels)}.")
    if len(labels) > MOST_GROUPS:
        raise LimitError(
            f"There are {len(labels):,} groups, and the limit is {MOST_GROUPS}. Merge some."
        )
    if reference is not None and reference not in labels:
        raise InputError(f"The reference {reference!r} is not among the groups {listing(labels)}.")
    sizes = pd.Series(counts.to_numpy(), label_index(labels, "group"), name="students")
    return sizes.iloc[label_order(labels)]


def _grouped(
    followed: Followed, groups: Any, reference: Label
) -> tuple[Panel, pd.Series, list[Finding]]:
    """The panel of the students who have a group, each group's size, and any warnings."""
    schedule, panel, place, weights = followed
    values = schedule.groups(groups).where(weights > 0)
    sizes = group_sizes(values, reference)
    kept = values.notna().to_numpy()
    if len(tiny := sizes.index[sizes < SMALLEST_GROUP]):
        raise InputError(
            f"Fewer than {SMALLEST_GROUP} students are in the group {listing(tiny)}. Merge it with "
            "another, or leave those students without a group."
        )
    group = sizes.index.get_indexer(values[kept])
    scaled = weights[kept] / weights[kept].mean()
    merged, _ = Panel(panel.codes[:, place[kept]], scaled, scaled**2, group).merged()
    for occasion, present in zip(schedule.occasions, merged.present, strict=True):
        if len(away := sizes.index[np.bincount(merged.groups, present) == 0]):
            raise InputError(
                f"Nobody in the group {listing(away)} has an answer on occasion "
                f"{plain(occasion)!r}. Compare groups on the occasions that they all have."
            )
    notes = []
    if without := int((~kept & (weights > 0)).sum()):
        text = f"{without:,} of the students have no group, and are left out of the comparison."
        notes.append(Finding("no_group", text, DataWarning))
    if len(small := sizes.index[sizes < SMALL_GROUP]):
        text = (
            f"Fewer than {SMALL_GROUP} students are in the group {listing(small)}, so its "
            "intervals and tests are rough."
        )
        notes.append(Finding("small_group", text, DataWarning))
    return merged, sizes, notes


def _tests(differences: pd.DataFrame, loadings: Floats, model: GrowthModel) -> pd.DataFrame:
    from scipy.stats import chi2

    index = differences.index
    rows = []
    learned = index.get_level_values("quantity") == "learned"
    if model.transitions == "shared":  # The later occasions only repeat the second.
        learned &= index.get_level_values("occasion").isin([model.occasions[1]])
    for skill in model.q.columns:
        at = learned & index.get_level_values("skill").isin([skill])
        gaps = differences["difference"].to_numpy()[at]
        statistic = np.nan
        if np.isfinite(loadings[at]).all():
            statistic = gaps @ np.linalg.pinv(loadings[at] @ loadings[at].T) @ gaps
        rows.append({"statistic": statistic, "df": len(gaps)})
    tests = pd.DataFrame(rows, model.q.columns.rename("skill"))
    tests["p_value"] = chi2.sf(tests["statistic"], tests["df"])
    made = tests["p_value"].dropna()
    return tests.assign(p_adjusted=pd.Series(holm(made.to_numpy()), made.index))


def compare_groups(
    model: GrowthModel,
    followed: Followed,
    fitter: GrowthFitter,
    groups: Any,
    reference: Label,
    level: float,
    steadied: bool,
    open_skills: Bools,
    seed: int,
    progress: Progress,
) -> GrowthComparison:
    """Fit the model again with a process for each group. `steadied` allows a prior, and the
    `open_skills`, in the order of their labels, get no errors."""
    from scipy.stats import norm

    if len(model.occasions) == 1:
        raise InputError("With one occasion there is no learning to compare.")
    panel, sizes, found = _grouped(followed, groups, reference)
    labels = list(sizes.index)
    base = 0 if reference is None else labels.index(reference)
    params = model._parameters
    process, values = process_of(params).for_groups(params.structure_values, len(labels))
    values = (1 - FRESH_START) * values + FRESH_START * process.start()
    prior = prior_for_students(fitter.prior, panel) if steadied else fitter.prior
    fitter = replace(fitter, panel=panel, prior=prior)
    progress("Comparing the groups", 0, None)
    estimate = fitter.fit(replace(params, structure=process, structure_values=values))
    if not estimate.converged:
        text = "The comparison of groups had not converged. Raise max_iter."
        found.append(Finding("not_converged", text, ConvergenceWarning))
    errors = Uncertainty.of(fitter, estimate.params, seed, progress).without(open_skills)
    places = figure_places(model, errors, len(labels))
    tables = [interval_table(model, errors, level, at) for at in places]
    estimates = pd.concat(tables, keys=sizes.index, names=["group"])

    others = np.arange(len(labels)) != base
    gaps = (errors.estimates[places[others]] - errors.estimates[places[base]]).ravel()
    loadings = np.vstack(errors.loadings[places[others]] - errors.loadings[places[base]])
    se = np.linalg.norm(loadings, axis=1)
    reach = normal_quantile(level) * se
    index = estimates.index[others.repeat(places.shape[1])]
    widest = np.where(index.get_level_values("quantity") == "gain", 2, 1)
    differences = pd.DataFrame(
        {
            "difference": gaps,
            "se": se,
            "low": np.maximum(gaps - reach, -widest),
            "high": np.minimum(gaps + reach, widest),
            "p_value": 2 * norm.sf(np.abs(gaps) / np.maximum(se, 1e-12)),
        },
        index,
    )
    tests = _tests(differences, loadings, model)
    return GrowthComparison(
        estimates, differences, tests, labels[base], sizes, (*found, *undetermined(errors))
    )

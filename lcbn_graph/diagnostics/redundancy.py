"""Skills that nearly everyone with their prerequisites has."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import check_level
from lcbn_graph.data.labels import Bools, Ints, Label, arrows, check_unique, label_index, listing
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.refit import announce, derive
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.fitting.summary import near_certain
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.graph.levels import level_edges
from lcbn_graph.model.core import parameters_of
from lcbn_graph.thresholds import REDUNDANT_T


def redundant_skills(fit: Fit, threshold: float = REDUNDANT_T) -> list[Label]:
    """List the skills that nearly everyone with their prerequisites has.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.
    threshold
        The t above which a skill counts as redundant.

    Returns
    -------
    list
        The skills that have a prerequisite and a t above `threshold`.

    Raises
    ------
    InputError
        If the fit's edges are not prerequisites, or `threshold` is not between 0 and 1.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> g = lg.linear_hierarchy(q.columns)
    >>> fit = lg.fit(lg.LCBN.dina(g, q, t=[0.5, 0.98]).simulate(2000).responses, q, g)
    >>> lg.redundant_skills(fit)
    ['multiply']
    """
    check_level(threshold, "threshold")
    return near_certain(check_fit(fit, "Redundancy", follows_rules=True).model, threshold)


def _merged_knowledge(fit: Fit, home: Ints, merged: Dag) -> dict[str, Any]:
    """The fit's constraints on the merged skills. `home` is each old skill's place among them."""
    if not (constraints := workings_of(fit).settings.constraints):
        return {}
    constraints = constraints.take(parameters_of(fit.model).structure.dag.ranks)

    def between_groups(relation: Bools) -> Bools:
        found = np.zeros_like(merged.reach)
        found[tuple(home[ends] for ends in np.nonzero(relation))] = True
        np.fill_diagonal(found, False)
        return found

    def pairs(relation: Bools) -> list[tuple[Label, Label]]:
        return [(merged.labels[a], merged.labels[b]) for a, b in np.argwhere(relation)]

    required, forbidden = map(between_groups, (constraints.required, constraints.forbidden))
    if broken := pairs((required & ~merged.reach) | (forbidden & merged.reach)):
        raise InputError(
            f"Merging would break what is required or forbidden of {arrows(broken)}. Merge other "
            "skills, or fit without that constraint first."
        )
    return {"required": pairs(required), "forbidden": pairs(forbidden), "tiers": None}


def merge_skills(
    fit: Fit, skills: Iterable[Label] | None = None, threshold: float = REDUNDANT_T
) -> Fit:
    """Merge skills into their prerequisites, and fit again.

    Each skill joins its least often mastered parent, which it resembles most, under a name such as
    ``"DK/DA"``. The remaining skills keep their order among themselves, so no cycle can arise.

    Parameters
    ----------
    fit
        The result of `fit` or `discover`.
    skills
        The skills to merge. By default those of `redundant_skills`.
    threshold
        As in `redundant_skills`.

    Returns
    -------
    Fit
        With all else kept, as by `Fit.refit`. With nothing to merge, the fit itself.

    Raises
    ------
    InputError
        If a skill has no prerequisite or has levels, or a merge would break a constraint.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(lg.linear_hierarchy(q.columns), q)
    >>> fit = lg.fit(truth.simulate(500).responses, q)
    >>> list(lg.merge_skills(fit, ["multiply"]).hierarchy)
    ['add/multiply']
    """
    params = parameters_of(check_fit(fit, "Merging skills").model)
    dag = params.structure.dag
    rates = fit.model.query().to_numpy()
    merged = redundant_skills(fit, threshold) if skills is None else list(skills)
    able = [label for k, label in enumerate(dag.labels) if dag.edges[:, k].any()]
    if wrong := [label for label in merged if label not in able]:
        raise InputError(f"Only a skill with a prerequisite can be merged, not {listing(wrong)}.")
    if not merged:
        return fit
    home = np.arange(len(dag))
    for k in dag.order:
        if dag.labels[k] in merged:
            home[k] = home[min(dag.parents(k), key=lambda parent: rates[parent].round(9))]
    kept = np.unique(home)
    groups = [dag.order[home[dag.order] == k] for k in kept]
    levels = {node for edge in level_edges(dag.labels) for node in edge}
    joined = [dag.labels[k] for group in groups if len(group) > 1 for k in group]
    if with_levels := [label for label in joined if label in levels]:
        raise InputError(
            f"Merging would break the levels of {listing(with_levels)}. Change the levels in Q "
            "instead, or name other skills to merge."
        )
    labels = label_index(
        "/".join(str(dag.labels[k]) for k in group) if len(group) > 1 else dag.labels[group[0]]
        for group in groups
    )
    check_unique(labels, "After merging, skill labels")
    needs = np.column_stack([params.measurement.needs[:, group].any(axis=1) for group in groups])
    q = pd.DataFrame(needs.astype(np.int64), params.measurement.q.index, labels)
    smaller = Dag(tuple(labels), reduction(dag.reach[np.ix_(kept, kept)]))
    knowledge = _merged_knowledge(fit, np.searchsorted(kept, home), smaller)
    result = derive(fit, {"q": q, "hierarchy": smaller.to_graph(), **knowledge}, same_origin=True)
    text = f"The graph is an earlier fit's, with {listing(merged)} merged into prerequisites."
    note = Finding("merged_skills", text, subjects=tuple(merged))
    return announce(replace(result, findings=(note, *result.findings)))

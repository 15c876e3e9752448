"""Skills that nearly everyone with their prerequisites has."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import check_level
from lcbn_graph.data.labels import Label, check_unique, label_index, listing
from lcbn_graph.errors import Finding, InputError
from lcbn_graph.fitting.pipeline import announce, fit_answers
from lcbn_graph.fitting.result import Fit, check_fit
from lcbn_graph.fitting.summary import REDUNDANT_T, near_certain
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.model.measurement import Measurement


def redundant_skills(fit: Fit, threshold: float = REDUNDANT_T) -> list[Label]:
    """List the skills that have a prerequisite and a t above `threshold`."""
    check_level(threshold, "threshold")
    return near_certain(check_fit(fit, "Redundancy").model, threshold)


def merge_skills(
    fit: Fit, skills: Iterable[Label] | None = None, threshold: float = REDUNDANT_T
) -> Fit:
    """Merge skills into their prerequisites, and fit again. By default, the redundant ones.

    A skill joins its least often mastered parent, which it resembles most, under a name such as
    ``"DK/DA"``. The remaining skills keep their order among themselves, so no cycle can arise.
    With nothing to merge, the fit itself comes back.
    """
    params = check_fit(fit, "Merging skills").model._parameters
    dag, rates = params.structure.dag, fit.model.query().to_numpy()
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
    labels = label_index(
        "/".join(str(dag.labels[k]) for k in group) if len(group) > 1 else dag.labels[group[0]]
        for group in groups
    )
    check_unique(labels, "After merging, skill labels")
    needs = np.column_stack([params.measurement.needs[:, group].any(axis=1) for group in groups])
    q = pd.DataFrame(needs.astype(np.int64), params.measurement.q.index, labels)
    smaller = Dag(tuple(labels), reduction(dag.reach[np.ix_(kept, kept)]))
    settings = replace(fit._settings, method=None, ability=fit.model.ability, constraints=None)
    result = fit_answers(fit._answers, Measurement(q, params.measurement.kinds), smaller, settings)
    inherited = [finding for finding in fit.findings if finding.severity == "serious"]
    note = f"The graph is an earlier fit's, with {listing(merged)} merged into prerequisites."
    findings = (
        *inherited,
        Finding("merged_skills", note, subjects=tuple(merged)),
        *result.findings,
    )
    return announce(replace(result, findings=findings))

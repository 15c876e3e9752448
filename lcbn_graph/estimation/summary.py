"""A fit in plain text."""

from __future__ import annotations

from collections.abc import Iterable
from textwrap import fill
from typing import TYPE_CHECKING

from lcbn_graph.graph.labels import Label, arrows, counted, listing
from lcbn_graph.model.lcbn import LCBN

if TYPE_CHECKING:
    from lcbn_graph.estimation.result import Fit

REDUNDANT_T = 0.95


def near_certain(model: LCBN, threshold: float = REDUNDANT_T) -> list[Label]:
    """Skills that nearly everyone with their prerequisites has."""
    dag = model._parts.structure.dag
    t = model.t.to_numpy()
    return [dag.labels[k] for k in dag.order if t[k] > threshold and dag.edges[:, k].any()]


def remarks(fit: Fit) -> list[str]:
    """What a reader should know beyond the warnings."""
    found = list(fit.notes)
    if fit.alternatives is not None and len(fit.alternatives):
        added, dropped = fit.alternatives.loc[0, ["added", "dropped"]]
        changes = [f"{verb} {arrows(c)}" for verb, c in (("adds", added), ("drops", dropped)) if c]
        count = len(fit.alternatives)
        found.append(
            f"Close call: {count} other {'hierarchy fits' if count == 1 else 'hierarchies fit'} "
            f"almost as well. The runner-up {' and '.join(changes)}."
        )
    if fit.model._parts.structure.hierarchical and (redundant := near_certain(fit.model)):
        found.append(
            f"Nearly everyone with the prerequisites has {listing(redundant)} (t above "
            f"{REDUNDANT_T}), so the data barely separates each from its prerequisites. "
            "Consider merging them."
        )
    return found


def _paragraph(lead: str, text: object) -> str:
    return fill(f"{lead}: {text}", 96, subsequent_indent="  ", break_on_hyphens=False)


def summarise(fit: Fit, doubts: Iterable[Warning]) -> str:
    """Warnings, then the model, its graph, its skills and its fit."""
    model = fit.model
    n_items, n_skills = model.q.shape
    origin = f"learned by {fit.method}" if fit.method else "given"
    edges = [f"  {a} -> {b}" for a, b in model._parts.structure.dag.pairs()]
    ending = "converged" if fit.converged else "NOT converged"
    blocks = [
        *(_paragraph("Warning", doubt) for doubt in doubts),
        f"{counted(fit.n_students, 'student')}, {counted(n_items, 'item')}, "
        f"{counted(n_skills, 'skill')}; "
        f"{model.structure} structure, {'/'.join(sorted(set(model.measurement)))} items",
        "\n".join([f"Hierarchy ({origin}):", *(edges or ["  no edges"])]),
        model._skill_table().to_string(float_format="{:.3f}".format),
        f"Log-likelihood {fit.log_likelihood:,.2f} with {fit.n_parameters} parameters, {ending}\n"
        f"AIC {fit.aic:,.1f}   BIC {fit.bic:,.1f}   EBIC {fit.ebic:,.1f}",
        *(_paragraph("Note", remark) for remark in remarks(fit)),
    ]
    return "\n\n".join(blocks)

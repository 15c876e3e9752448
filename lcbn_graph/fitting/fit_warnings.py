"""Reasons to doubt a fit, each as the warning that says so."""

from collections.abc import Iterator
from dataclasses import replace
from math import log

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import arrows, label_index, listing
from lcbn_graph.errors import (
    ConvergenceWarning,
    DataWarning,
    HierarchyWarning,
    ItemWarning,
    LCBNWarning,
)
from lcbn_graph.estimation.ability import CommonAbility, continuum_log_likelihood
from lcbn_graph.estimation.em import Estimate, Estimator
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.path import MOST_LISTED_SKILLS
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Unstructured
from lcbn_graph.model.testability import untestable_edges

CLEAR_BIC = 10.0
"""A lead in BIC of this much is taken as clear (Kass and Raftery, 1995)."""


def data_warnings(answers: Answers, params: Parameters) -> Iterator[LCBNWarning]:
    """Empty students, empty or constant items, and too few students."""
    items = label_index(answers.items)
    blank = ~(answers.codes != MISSING).any(axis=1)
    if blank.any():
        yield DataWarning(
            f"No answers from {blank.sum()} of the students: {listing(answers.students[blank])}. "
            "They are left out of the fit, and their mastery is the population's."
        )
    counted = answers.codes[answers.weights > 0]
    right, wrong = (counted == 1).any(axis=0), (counted == 0).any(axis=0)
    for found, what in (
        (~right & ~wrong, "Nobody saw"),
        (right & ~wrong, "Everyone who saw them was right on"),
        (~right & wrong, "Everyone who saw them was wrong on"),
    ):
        if found.any():
            yield DataWarning(
                f"{what} these items, which say nothing of skills: {listing(items[found])}."
            )
    unmeasured = ~params.measurement.needs[right & wrong].any(axis=0)
    if unmeasured.any():
        yield DataWarning(
            f"No informative item measures {listing(params.measurement.q.columns[unmeasured])}. "
            "Do not use the mastery or the edges of these skills."
        )
    if answers.n_students < max(100, params.n_parameters):
        yield DataWarning(
            f"{answers.n_students} students are few for {params.n_parameters} parameters. "
            "Estimates are rough, and mastery probabilities look surer than they are."
        )


def estimate_warnings(params: Parameters, converged: bool, max_iter: int) -> Iterator[LCBNWarning]:
    """The iteration cap, and items that work the wrong way round."""
    if not converged:
        yield ConvergenceWarning(
            f"EM had not converged at the cap of {max_iter} iterations. Raise max_iter."
        )
    low, high = params.measurement.extremes(params.item_values)
    if (reversed_ := high < low - 1e-6).any():
        yield ItemWarning(
            "Students with all of the item's skills score below those with none on "
            f"{listing(params.measurement.q.index[reversed_])}. Check the scoring key and Q, "
            "or fit with monotone item parameters."
        )


def rival_warnings(
    estimator: Estimator, estimate: Estimate, design_effect: float
) -> tuple[list[LCBNWarning], list[str]]:
    """Warn if a model without prerequisites clearly beats a learned hierarchy on BIC.

    Also return a note if one general ability does so on AIC alone. Gains are divided by the
    `design_effect`, since unequal weights would otherwise inflate them.
    """
    blank, own = Dag.empty(estimator.measurement.attributes), estimate.params
    if len(blank) > MOST_LISTED_SKILLS:
        note = (
            f"With over {MOST_LISTED_SKILLS} skills the hierarchy is not compared with models "
            "without prerequisites. Its edges may reflect mere correlation."
        )
        return [], [note]
    by_bic, notes = log(estimator.sample.size), []
    for rival, name, mildest in (
        (Unstructured(blank), "the saturated model, which has no prerequisites,", by_bic),
        (CommonAbility(blank), "a model with one general ability and no prerequisites", 2.0),
    ):
        size = replace(own, structure=rival, structure_values=rival.start()).n_parameters
        extra = size - own.n_parameters
        needed = estimate.log_likelihood + (extra * mildest + CLEAR_BIC) / 2 * design_effect
        found = replace(estimator, single_precision=True).fit(
            rival, None, own.item_values, 0.03, 300, needed
        )
        gain = 2 / design_effect * (found.log_likelihood - estimate.log_likelihood)
        if (lead := gain - extra * by_bic) > CLEAR_BIC:
            advice = (
                "do not read its edges as prerequisites without checking the edge evidence"
                if own.structure.dag.edges.any()
                else "this one takes the skills as independent. Use the unstructured model"
            )
            message = (
                f"The skills may be merely correlated: {name} beats the learned hierarchy by "
                f"{lead:.0f} in BIC. An LCBN can express correlation only through edges, so "
                f"{advice}."
            )
            return [HierarchyWarning(message)], []
        if found.log_likelihood > needed:
            notes.append(
                f"Some edges may reflect mere correlation: {name} fits better by AIC, though not "
                "clearly by BIC. Check the edge evidence."
            )
    return [], notes


def untestable_warnings(params: Parameters, sample: Sample) -> Iterator[LCBNWarning]:
    """Learned edges that are there only by the preference for few patterns."""
    dag = params.structure.dag
    if edges := dag.with_edges(untestable_edges(params.measurement, dag, sample.together)).pairs():
        yield DataWarning(
            f"No item of this test can speak for {arrows(edges, 8)}: a hierarchy without such an "
            "edge fits equally. It is kept only for having fewer patterns, and the mastery of "
            "its dependent skill rests on that choice."
        )


def continuum_warnings(
    sample: Sample, estimate: Estimate, design_effect: float
) -> Iterator[LCBNWarning]:
    """Warn if one continuous ability clearly beats discovered skills on BIC."""
    saved = estimate.params.n_parameters - 2 * sample.codes.shape[1]
    gain = continuum_log_likelihood(sample) - estimate.log_likelihood
    if (lead := 2 / design_effect * gain + saved * log(sample.size)) > CLEAR_BIC:
        yield HierarchyWarning(
            f"One continuous ability (the two-parameter logistic model) beats the discovered "
            f"skills by {lead:.0f} in BIC. They are probably slices of that ability, not separate "
            "skills. Do not teach or report by them."
        )

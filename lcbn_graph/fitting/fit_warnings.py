"""Reasons to doubt a fit, each as the finding that says so."""

from collections.abc import Iterator

import numpy as np

from lcbn_graph.data.answers import Answers
from lcbn_graph.data.labels import Floats, arrows, label_index, listing
from lcbn_graph.data.small_cells import FEWEST_STUDENTS, too_few
from lcbn_graph.data.sparse import answer_counts, item_totals
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.em.sample import Sample
from lcbn_graph.errors import (
    ConvergenceWarning,
    DataWarning,
    Finding,
    ItemWarning,
)
from lcbn_graph.graph.levels import doubts_of_levels
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.scale import EDGE
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.thresholds import FEW_STUDENTS, UNEVEN

MANY_UNSETTLED = 0.05
"""A smaller share of students whose messages still move does not sway the estimates."""


def row_students(answers: Answers) -> Floats:
    """How many students each row adds to a fit, whatever their weights."""
    return np.asarray((answers.weights > 0) * (1.0 if answers.counts is None else answers.counts))


def item_students(answers: Answers) -> Floats:
    """By item, how many of those students answered it."""
    return np.asarray(np.sum(item_totals(answers.stored, row_students(answers)), axis=0))


def data_warnings(answers: Answers, params: Parameters, prior: bool) -> Iterator[Finding]:
    """Empty students, empty or constant items, and too few students."""
    items = label_index(answers.items)
    blank = answer_counts(answers.stored) == 0
    blank &= True if answers.counts is None else answers.counts > 0
    if blank.any():
        yield Finding(
            "blank_students",
            f"No answers from {blank.sum()} of the students. They are left out of the fit, and "
            "their mastery is the population's.",
            DataWarning,
            private=f"They are: {listing(answers.students[blank])}.",
        )
    wrong, right = np.array(item_totals(answers.stored, answers.weights)) > 0
    # An anchor is known from other students, so the same answer from all of these is informative.
    anchored = params.measurement.fixed & (right | wrong)
    right |= anchored
    wrong |= anchored
    students = item_students(answers)
    for code, found, what in (
        ("unseen_items", ~right & ~wrong & ~params.measurement.fixed, "Nobody saw"),
        ("items_all_right", right & ~wrong, "Everyone who saw them was right on"),
        ("items_all_wrong", ~right & wrong, "Everyone who saw them was wrong on"),
    ):
        if (thin := found & too_few(students)).any():
            text = (
                f"Some items that under {FEWEST_STUDENTS} students saw got the same answer from "
                "all of them, and say nothing of skills."
            )
            private = f"{what} these items: {listing(items[thin])}."
            yield Finding(code, text, DataWarning, tuple(items[thin]), private)
        if (found := found & ~thin).any():
            text = f"{what} these items, which say nothing of skills: {listing(items[found])}."
            yield Finding(code, text, DataWarning, tuple(items[found]))
    unmeasured = ~params.measurement.needs[right & wrong].any(axis=0)
    if skills := tuple(params.measurement.q.columns[unmeasured]):
        yield Finding(
            "unmeasured_skills",
            f"No informative item measures {listing(skills)}. "
            "Do not use the mastery or the edges of these skills.",
            DataWarning,
            skills,
        )
    for text in doubts_of_levels(params.measurement.q):
        yield Finding("doubtful_level", text, DataWarning)
    if answers.n_students < max(FEW_STUDENTS, params.n_parameters):
        effect = "lean on the prior" if prior else "mastery probabilities look surer than they are"
        yield Finding(
            "few_students",
            f"{answers.n_students} students are few for {params.n_parameters} parameters. "
            f"Estimates are rough, and {effect}.",
            DataWarning,
        )
    elif (effective := answers.n_students / answers.design_effect) < max(
        FEW_STUDENTS, params.n_parameters
    ) and answers.design_effect > UNEVEN:
        yield Finding(
            "few_effective_students",
            f"The weights are so uneven that the {answers.n_students:,} students count as about "
            f"{effective:,.0f}, which is few for {params.n_parameters} parameters. Estimates are "
            "rough, and mastery probabilities look surer than they are. Check or trim the weights.",
            DataWarning,
        )


def estimate_warnings(params: Parameters, converged: bool, max_iter: int) -> Iterator[Finding]:
    """The iteration cap, and items that work the wrong way round."""
    if not converged:
        text = f"EM had not converged at the cap of {max_iter} iterations. Raise max_iter."
        yield Finding("not_converged", text, ConvergenceWarning)
    low, high = params.measurement.extremes(params.item_values)
    # With ability on answers, a skill may well add nothing to an item, or by chance a little less.
    with_ability = params.item_slopes is not None and params.item_slopes > 0
    if (reversed_ := (high < low - EDGE) & np.logical_not(with_ability)).any():
        items = tuple(params.measurement.q.index[reversed_])
        yield Finding(
            "reversed_items",
            "Students with all of the item's skills score below those with none on "
            f"{listing(items)}. Check the scoring key and Q, "
            "or fit with monotone item parameters.",
            ItemWarning,
            items,
        )


def unsettled_warnings(share: float) -> Iterator[Finding]:
    """Belief propagation that did not come to rest."""
    if share > MANY_UNSETTLED:
        yield Finding(
            "messages_not_converged",
            f"The approximate calculation did not converge for {share:.0%} of the students, so "
            "the estimates are rough. Use fewer items that span several skills, or merge skills.",
            ConvergenceWarning,
        )


def untestable_warnings(
    params: Parameters, sample: Sample, constraints: Constraints | None
) -> Iterator[Finding]:
    """Learned edges that are there only by the preference for few patterns."""
    dag = params.structure.dag
    hidden = untestable_edges(params.measurement, dag, sample.together)
    if edges := dag.with_edges(hidden & ~constraints.required if constraints else hidden).pairs():
        yield Finding(
            "untestable_edges",
            f"This test cannot check {arrows(edges, 8)}: a hierarchy without such an edge fits "
            "equally well, and the mastery of its later skill rests on that choice. Add items "
            "that need each of the two skills alone.",
            DataWarning,
            tuple(edges),
        )

"""The verdict on a design whose items have steps.

A step is seen only after the one before was passed, so scores hold less than the same rows would
as separate items. What refutes those items refutes the steps, but no theorem carries over.

The rank test is therefore taken on the scores. For a global result, the first steps, which
everyone tries, must identify the hierarchy, t and their own parameters. The moments of a later
step with other items' first steps are then linear in its probabilities, given the steps before it,
so a full rank there fixes them everywhere but on a set of measure zero.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from identifiability.conditions.theorems import GENERIC, IDENTIFIABLE, LOCAL, NOT_IDENTIFIABLE
from identifiability.design import Design
from identifiability.findings import UNDECIDED
from identifiability.report import Report
from lcbn_graph.data.steps import Steps
from lcbn_graph.errors import LimitError
from lcbn_graph.rank.field import null_space
from lcbn_graph.rank.jacobian import MOST_STATES
from lcbn_graph.rank.moments import of_items


def _later_steps_follow(design: Design, steps: Steps, seed: int) -> bool:
    """Whether each later step's probabilities solve a linear system of full rank."""
    network = design.network_at()("none", seed)
    try:
        moments = of_items(network, range(len(design.needs)), MOST_STATES)
    except LimitError:
        return False
    for j in steps.later.tolist():
        columns = network.items[j].columns
        used = np.array(
            [mask & ((steps.depth == 0) | steps.up_to(j)) for mask in design.masks if mask[j]]
        )
        if len(null_space(moments.rows(used.repeat(len(columns) + 1, axis=0), columns))):
            return False
    return True


def report_on_steps(
    design: Design, separate: Report, judge: Callable[[Design], Report], q_known: bool, seed: int
) -> Report:
    """Correct the report that takes each row as a `separate` item. `judge` makes such reports."""
    design = design.only(design.shown).in_label_order()
    if (steps := design.steps) is None:
        return separate
    found = design.determine(seed)
    rank = found.test
    separate = replace(separate, undetermined_skills=found.skills)
    if separate.verdict == NOT_IDENTIFIABLE:
        note = (
            "The theorems and the second model take each step as an item that everyone tries. "
            "Scores tell less, so more may be lost than is named here."
        )
        reason = separate.reason.partition(" If the hierarchy is taken as known")[0]
        if_known = separate.given_hierarchy if separate.given_hierarchy == NOT_IDENTIFIABLE else ""
        if_known = if_known or (LOCAL if rank.full else UNDECIDED)
        notes = (*separate.notes, note)
        return replace(separate, reason=reason, rank=rank, notes=notes, given_hierarchy=if_known)
    first = judge(design.first_steps())
    settled = q_known and first.verdict in (IDENTIFIABLE, GENERIC)
    if rank.unidentified:
        verdict = NOT_IDENTIFIABLE
        reason = (
            f"{found.words()} A step is seen only after the one before, so it tells less than an "
            "item."
        )
    elif rank.full and settled and _later_steps_follow(design, steps, seed):
        verdict = GENERIC
        reason = (
            "Every parameter can be recovered, except at special values of measure zero: the "
            f"first steps alone are {first.verdict}, and each later step follows from them."
        )
    elif rank.full and separate.verdict != UNDECIDED:
        verdict = LOCAL
        reason = (
            "The exact rank test of the scores shows local identifiability. Global identifiability "
            "is unproven: the first steps do not determine the rest, so a distant model may fit "
            "equally."
        )
    else:
        verdict = UNDECIDED
        reason = f"No theorem covers later steps. {separate.reason if rank.full else rank.note}"
    return replace(
        separate,
        verdict=verdict,
        given_hierarchy=verdict,
        reason=reason,
        rank=rank,
        theorems=first.theorems,
        search=None,
        notes=(
            *separate.notes,
            "The theorems are applied to the first steps, which everyone tries.",
        ),
    )

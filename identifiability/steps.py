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
from identifiability.report import Report, parameter_words
from lcbn_graph.data.labels import Bools, Ints
from lcbn_graph.data.steps import Steps
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.rank import (
    CHUNK_CELLS,
    PRIME,
    SPARE_POINTS,
    Jacobian,
    inverse,
    masked_sums,
    null_space,
    rank_test,
    reduce,
)


class _ScoreJacobian(Jacobian):
    """An item's factor in the generating function is ``z0 + theta1 (z1 + theta2 (z2 + ...))``."""

    def __init__(self, design: Design, steps: Steps, seed: int) -> None:
        super().__init__(design.measurement, Conjunctive(design.dag), design.masks)
        self.design = design
        self.steps, self.seed = steps, seed

    def _draw(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.t, self.items, self.shares, self.failed = self.random_point(self.rng)

    def _gradient(self, mask: Bools, n_points: int) -> tuple[Ints, dict[int, Ints]]:
        """At random z, for the rows in `mask`: the gradient by t, and by each row's cells."""
        steps, items, patterns = self.steps, self.items, self.structure.patterns
        rows = [j for j in np.argsort(steps.depth, kind="stable").tolist() if mask[j]]
        heads = [j for j in rows if not steps.depth[j]]
        after = {steps.before[j]: j for j in rows}
        z0, z = self.rng.integers(PRIME, size=(2, len(mask), n_points, 1))
        by_t = np.zeros((n_points, len(self.t)), dtype=np.intp)
        by_cell = {j: np.zeros((n_points, len(items[j].theta)), dtype=np.intp) for j in rows}
        if_mastered, if_failed = inverse(self.t), inverse(self.t - 1)
        size = max(CHUNK_CELLS // (n_points * len(rows) + 1), 16)
        for at in (slice(start, start + size) for start in range(0, len(patterns), size)):
            theta = {j: items[j].theta[items[j].cell[at]] for j in rows}
            tail: dict[int, Ints] = {}
            for j in reversed(rows):
                tail[j] = reduce(z[j] + theta[after[j]] * tail[after[j]]) if j in after else z[j]
            factors = {j: reduce(z0[j] + theta[j] * tail[j]) for j in heads}
            others, terms, rest = {}, np.tile(self.shares[at], (n_points, 1)), np.ones(1, np.intp)
            for j in heads:
                others[j], terms = terms, reduce(terms * factors[j])
            for j in reversed(heads):
                others[j], rest = reduce(others[j] * rest), reduce(rest * factors[j])
            by_t += reduce(masked_sums(terms, patterns[at]) * if_mastered)
            by_t += reduce(masked_sums(terms, self.failed[at]) * if_failed)
            for j in rows:
                if j in after:
                    others[after[j]] = reduce(others[j] * theta[j])
                cells = items[j].cell[at, None] == np.arange(len(items[j].theta))
                by_cell[j] += masked_sums(reduce(others[j] * tail[j]), cells)
        return by_t, {j: reduce(sums) for j, sums in by_cell.items()}

    def null_space(self, seed: int) -> tuple[Ints, Ints]:
        self._draw(seed)
        starts, blocks = len(self.t) + np.cumsum([0, *self.sizes]), []
        for mask in self.design.masks:
            block = np.zeros((self._points(mask), starts[-1]), dtype=np.intp)
            block[:, : len(self.t)], by_cell = self._gradient(mask, len(block))
            for j, cell_gradient in by_cell.items():
                block[:, starts[j] : starts[j + 1]] = self.items[j].by_value(cell_gradient)
            blocks.append(block)
        values = np.concatenate([self.t, *(item.values for item in self.items)])
        return values, null_space(np.vstack(blocks))

    def later_steps_follow(self) -> bool:
        """Whether each later step's probabilities solve a linear system of full rank."""
        self._draw(self.seed)
        steps = self.steps
        for j in steps.later.tolist():
            used = (steps.depth == 0) | steps.up_to(j)
            n_points = len(self.items[j].theta) + SPARE_POINTS
            blocks = [self._gradient(m & used, n_points)[1][j] for m in self.design.masks if m[j]]
            if len(null_space(np.vstack(blocks))):
                return False
        return True


def report_on_steps(
    design: Design, separate: Report, judge: Callable[[Design], Report], q_known: bool, seed: int
) -> Report:
    """Correct the report that takes each row as a `separate` item. `judge` makes such reports."""
    design = design.only(np.any(design.masks, axis=0)).in_label_order()
    if (steps := design.steps) is None:
        return separate
    jacobian = _ScoreJacobian(design, steps, seed)
    rank = rank_test(jacobian, seed, 1)[0]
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
            f"The scores cannot fix {parameter_words(rank.unidentified)}, as the exact rank test "
            "shows. A step is seen only after the one before, so it tells less than an item."
        )
    elif rank.full and settled and jacobian.later_steps_follow():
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

"""All the theorems on one design, and the verdict that they support."""

from dataclasses import dataclass, replace

import numpy as np

from identifiability.conditions.booklets import linked
from identifiability.conditions.gamma_theorems import theorem_s1, theorem_s2
from identifiability.conditions.q_theorems import proposition_1, theorem_1, theorem_s3
from identifiability.design import Design
from identifiability.findings import HOLDS, UNDECIDED, Theorem
from lcbn_graph.data.labels import Bools, Label, listing

IDENTIFIABLE = "identifiable"
GENERIC = "generically identifiable"
LOCAL = "locally identifiable"
NOT_IDENTIFIABLE = "not identifiable"
VERDICTS = (NOT_IDENTIFIABLE, UNDECIDED, LOCAL, GENERIC, IDENTIFIABLE)
"""From worst to best."""
ALL_CLEAR = VERDICTS[2:]


@dataclass(frozen=True)
class Conclusion:
    """The theorems, the best verdict that one of them gives, and that theorem's name."""

    theorems: tuple[Theorem, ...]
    verdict: str = LOCAL
    source: str = ""
    note: str = ""

    @property
    def strength(self) -> tuple[int, int]:
        holding = sum(c.status == HOLDS for theorem in self.theorems for c in theorem.conditions)
        return VERDICTS.index(self.verdict), holding


def _one_form(design: Design, q_known: bool, time_limit: float) -> Conclusion:
    first = theorem_1(design)
    unknown_q = theorem_s3(design)
    strict = theorem_s1(design, time_limit)
    generic = theorem_s2(design, time_limit)
    theorems = first, proposition_1(design), strict, generic, unknown_q
    grants = [(first, IDENTIFIABLE), (strict, IDENTIFIABLE), (generic, GENERIC)]
    for theorem, verdict in grants if q_known else [(unknown_q, IDENTIFIABLE)]:
        if theorem.status == HOLDS:
            return Conclusion(
                theorems, verdict, f"{theorem.name} with C'" if theorem is first else theorem.name
            )
    return Conclusion(theorems)


def _worth_judging(booklets: dict[Label, Bools], n_skills: int) -> list[tuple[Label, Bools]]:
    """Every theorem needs an item for each skill. If no booklet has that many, the longest."""
    enough = [(name, mask) for name, mask in booklets.items() if mask.sum() >= n_skills]
    return enough or [max(booklets.items(), key=lambda booklet: int(booklet[1].sum()))]


def _carried_over(
    design: Design, q_known: bool, forms: list[tuple[Label, Bools, Conclusion]]
) -> Conclusion:
    """What the theorems' conclusions on some booklets, by name and mask, say of the whole."""
    names, masks, conclusions = zip(*forms, strict=True)
    weakest = min(conclusions, key=lambda one: one.strength)
    judged = (
        f"booklet {listing(names)}" if len(forms) == 1 else f"each of the booklets {listing(names)}"
    )
    note = f"The theorems need items that are seen together, so they judge {judged}."
    covered = np.any(masks, axis=0)
    unlinked = ~(linked(design, covered) if q_known and weakest.source else covered)
    if weakest.source and unlinked.any():
        note += f" They do not carry over to {listing(design.items(unlinked))}."
        return Conclusion(weakest.theorems, note=note)
    return replace(weakest, note=note)


def apply_theorems(design: Design, q_known: bool, time_limit: float) -> Conclusion:
    """Apply the theorems. They assume one form, so with booklets they judge the best ones."""
    if design.booklets is None:
        return _one_form(design, q_known, time_limit)
    found = []
    proven: list[tuple[Label, Bools, Conclusion]] = []
    for name, mask in _worth_judging(design.booklets, len(design.dag)):
        booklet = _one_form(design.only(mask, together=True), q_known, time_limit)
        if booklet.source:
            proven.append((name, mask, booklet))
        found.append(_carried_over(design, q_known, [(name, mask, booklet)]))
        # Each of several forms fixes the hierarchy, t and its own items.
        for verdict in (IDENTIFIABLE, GENERIC) if q_known and booklet.source else ():
            forms = [form for form in proven if form[2].verdict in (verdict, IDENTIFIABLE)]
            if len(forms) > 1:
                found.append(_carried_over(design, q_known, forms))
        if any(conclusion.verdict == IDENTIFIABLE for conclusion in found):
            break
    return max(found, key=lambda one: one.strength)

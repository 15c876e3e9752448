"""All the theorems on one design, and the verdict that they support."""

from dataclasses import dataclass

from identifiability.booklets import linked
from identifiability.design import Design
from identifiability.findings import HOLDS, UNDECIDED, Theorem
from identifiability.gamma_theorems import theorem_s1, theorem_s2
from identifiability.q_theorems import proposition_1, theorem_1, theorem_s3
from lcbn_graph.data.labels import listing

IDENTIFIABLE = "identifiable"
GENERIC = "generically identifiable"
LOCAL = "locally identifiable"
NOT_IDENTIFIABLE = "not identifiable"
VERDICTS = (NOT_IDENTIFIABLE, UNDECIDED, LOCAL, GENERIC, IDENTIFIABLE)
"""From worst to best."""


@dataclass(frozen=True)
class Support:
    """The theorems, the best verdict that one of them gives, and that theorem's name."""

    theorems: tuple[Theorem, ...]
    verdict: str = LOCAL
    source: str = ""
    note: str = ""

    @property
    def strength(self) -> tuple[int, int]:
        holding = sum(c.status == HOLDS for theorem in self.theorems for c in theorem.conditions)
        return VERDICTS.index(self.verdict), holding


def _one_form(design: Design, q_known: bool, time_limit: float) -> Support:
    first, unknown_q = theorem_1(design), theorem_s3(design)
    strict, generic = theorem_s1(design, time_limit), theorem_s2(design, time_limit)
    theorems = first, proposition_1(design), strict, generic, unknown_q
    grants = [(first, IDENTIFIABLE), (strict, IDENTIFIABLE), (generic, GENERIC)]
    for theorem, verdict in grants if q_known else [(unknown_q, IDENTIFIABLE)]:
        if theorem.status == HOLDS:
            return Support(theorems, verdict, theorem.name + " with C+" * (theorem is first))
    return Support(theorems)


def support(design: Design, q_known: bool, time_limit: float) -> Support:
    """Apply the theorems. They assume one form, so with booklets they judge the best booklet."""
    if design.booklets is None:
        return _one_form(design, q_known, time_limit)
    found = []
    for name, mask in design.booklets.items():
        if not mask.any():
            continue
        own = _one_form(design.only(mask, together=True), q_known, time_limit)
        note = f"The theorems need items that are seen together, so they judge booklet {name!r}."
        loose = ~(linked(design, mask) if q_known else mask)
        if own.source and loose.any():
            note += f" They do not carry over to {listing(design.items(loose))}."
            found.append(Support(own.theorems, note=note))
        else:
            found.append(Support(own.theorems, own.verdict, own.source, note))
        if found[-1].verdict == IDENTIFIABLE:
            break
    return max(found, key=lambda one: one.strength)

"""Other explanations of how the skills go together, and what to say when one does better."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import log

from lcbn_graph.errors import HierarchyWarning, LCBNWarning, LimitError, OneAbilityWarning
from lcbn_graph.estimation.counts import Point
from lcbn_graph.estimation.em import StoppingRule
from lcbn_graph.estimation.engines import first_values
from lcbn_graph.estimation.fitter import first_ability
from lcbn_graph.fitting.one_ability import AbilityComparison
from lcbn_graph.graph.dag import Dag
from lcbn_graph.learning.two_step.path import MOST_LISTED_SKILLS
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.model.structure import Structure, Unstructured

CLEAR_BIC = 10.0
"""A lead in BIC of this much is taken as clear (Kass and Raftery, 1995)."""
AIC_PRICE = 2.0
"""What AIC charges for a parameter."""
RULE = StoppingRule(0.03, 300)
"""Far finer than `CLEAR_BIC`."""


@dataclass(eq=False)
class Findings:
    """What a fit has to tell its reader."""

    warnings: list[LCBNWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def extend(self, other: "Findings") -> None:
        self.warnings += other.warnings
        self.notes += other.notes


def two_pl_lead(comparison: AbilityComparison) -> float:
    """By how much the 2PL beats the fitted model in BIC."""
    saved = comparison.params.n_parameters - 2 * len(comparison.params.measurement.items)
    return saved * log(comparison.fitter.sample.size) - 2 * comparison.gain(comparison.own)


def against_one_ability(comparison: AbilityComparison) -> Findings:
    """Warn if the skills add nothing to one ability. Note if that ability alone fits better."""
    found = Findings()
    if len(comparison.params.structure.dag) == 1:
        return found
    try:
        skills_add = comparison.skills_add
    except LimitError as error:
        found.notes.append(f"The skills are not compared with one continuous ability. {error}")
        return found
    if not skills_add:
        message = (
            "The data does not show that the skills add anything beyond one continuous ability: "
            f"they gain {max(comparison.gain(comparison.with_ability), 0):,.0f} in log-likelihood, "
            f"where chance could give {comparison.chance_gain:,.0f}. The graph only orders the "
            "skills from easy to hard, and no edge is supported as a prerequisite."
        )
        found.warnings.append(OneAbilityWarning(message))
    elif comparison.gain(comparison.own) < 0 and (lead := two_pl_lead(comparison)) > CLEAR_BIC:
        beyond = "A single skill adds as much to it as these do, so no edge is supported."
        found.notes.append(
            f"One continuous ability (the 2PL) fits better than this model, by {lead:,.0f} in BIC, "
            "so much of what is reported as mastery is general ability. "
            + ("The skills do add something to it." if comparison.skills_differ else beyond)
        )
    return found


def _rivals(own: Parameters) -> Iterator[tuple[str, Structure, Point]]:
    blank = Dag.empty(own.measurement.attributes)
    if len(blank) <= MOST_LISTED_SKILLS and own.item_slopes is None:
        saturated = Unstructured(blank)
        name = "the saturated model, which has no prerequisites,"
        yield name, saturated, Point(saturated.start(), own.item_values)
    if own.ability:
        return
    ability, free = first_ability("skills", own.measurement), Conjunctive(blank)
    name = "a model with one general ability and no prerequisites"
    yield name, free, Point(first_values(free), own.item_values, ability)


def against_correlation(comparison: AbilityComparison) -> Findings:
    """Warn if skills that are merely correlated clearly beat a learned hierarchy on BIC.

    Note it if one general ability does so on AIC alone.
    """
    fitter, own, found = comparison.fitter, comparison.params, Findings()
    by_bic, design_effect = log(fitter.sample.size), fitter.sample.design_effect
    reached = comparison.own.log_likelihood
    for name, rival, start in _rivals(own):
        size = replace(
            own, structure=rival, structure_values=start.structure, ability=start.ability
        )
        extra = size.n_parameters - own.n_parameters
        extra = max(extra, 1) if own.ability else extra  # Pooled slopes are not wholly free.
        price = AIC_PRICE if start.ability else by_bic
        needed = reached + (extra * price + CLEAR_BIC) / 2 * design_effect
        with suppress(LimitError):
            other = fitter.fit(rival, *start, rule=RULE, abandon_below=needed)
            lead = 2 * (other.log_likelihood - reached) / design_effect - extra * by_bic
            if lead > CLEAR_BIC:
                return Findings([_merely_correlated(own, name, lead)])
            if other.log_likelihood > needed:
                found.notes.append(
                    f"Some edges may reflect mere correlation: {name} fits better by AIC, though "
                    "not clearly by BIC. Check the edge evidence."
                )
    return found


def _merely_correlated(own: Parameters, rival: str, lead: float) -> HierarchyWarning:
    means = "edges and one general ability" if own.ability else "edges"
    advice = (
        "do not read its edges as prerequisites without checking the edge evidence"
        if own.structure.dag.edges.any()
        else "it misses how the skills go together. Use the unstructured model"
    )
    return HierarchyWarning(
        f"The skills may be merely correlated: {rival} beats the learned hierarchy by {lead:.0f} "
        f"in BIC. This model can express correlation only through {means}, so {advice}."
    )

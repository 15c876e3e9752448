"""What to say when a baseline model does as well as a fit, or better."""

from collections.abc import Iterator
from contextlib import suppress

from lcbn_graph.errors import Finding, HierarchyWarning, LimitError, OneAbilityWarning
from lcbn_graph.fitting.baselines import ON_SKILLS, SATURATED, TWO_PL, WITHOUT_EDGES, Baselines

AIC_PRICE = 2.0
"""What AIC charges for a parameter."""
_SATURATED = "the saturated model, which has no prerequisites,"
_ONLY_ABILITY = "a model with one general ability and no prerequisites"


def against_one_ability(baselines: Baselines) -> Iterator[Finding]:
    """Warn if the skills add nothing to one ability. Note if that ability alone fits better."""
    if len(baselines.params.structure.dag) == 1:
        return
    pilot = baselines.pilot
    try:
        skills_add = baselines.skills_add
    except LimitError as error:
        yield Finding.left_out("The comparison with one continuous ability", error)
        return
    if not skills_add:
        yield Finding(
            "one_ability",
            "The data does not show that the skills add anything beyond one continuous ability "
            f"(that would take a gain of {pilot.critical_gain():,.0f} in log-likelihood). "
            "The graph only orders the skills from easy to hard, and no edge is supported as a "
            "prerequisite.",
            OneAbilityWarning,
        )
    elif pilot.gain(pilot.log_likelihood) < 0 and (lead := baselines.screened_lead(TWO_PL)):
        beyond = "Beside it, one skill fits as well as these several, so no edge is supported."
        yield Finding(
            "two_pl_better",
            f"One continuous ability (the 2PL) fits better than this model, by {lead:,.0f} in BIC, "
            "so much of what is reported as mastery is general ability. "
            + ("The skills do add something to it." if baselines.skills_differ else beyond),
        )


def against_correlation(baselines: Baselines) -> Iterator[Finding]:
    """Warn if skills that are merely correlated clearly beat a learned hierarchy on BIC.

    Note it if one general ability does so on AIC alone.
    """
    params = baselines.params
    names = baselines.pilot.names
    with suppress(LimitError):
        applies = SATURATED in names and params.item_slopes is None
        if applies and baselines.screened_lead(SATURATED) and baselines.beats_leaks(SATURATED):
            yield merely_correlated(baselines, SATURATED)
            return
    name = WITHOUT_EDGES if WITHOUT_EDGES in names else ON_SKILLS
    with suppress(LimitError):
        if params.ability or not baselines.screened_lead(name, AIC_PRICE):
            return
        if baselines.beats_leaks(name):
            yield merely_correlated(baselines, name)
        elif not baselines.lead(name):
            yield Finding(
                "maybe_correlated",
                f"Some edges may reflect mere correlation: {_ONLY_ABILITY} fits better by AIC, "
                "though not clearly by BIC. Check the edge evidence.",
            )


def merely_correlated(baselines: Baselines, winner: str) -> Finding:
    """The warning that a baseline without prerequisites beats the fit."""
    params = baselines.params
    means = "edges and one general ability" if params.ability else "edges"
    advice = (
        "do not read its edges as prerequisites without checking the edge evidence"
        if params.structure.dag.edges.any()
        else "it misses how the skills go together. Unless alternative routes explain that, use "
        "the unstructured model"
    )
    return Finding(
        "merely_correlated",
        "The skills may be merely correlated: "
        f"{_SATURATED if winner == SATURATED else _ONLY_ABILITY} beats this one by "
        f"{baselines.lead(winner):.0f} in BIC. This model can express correlation only through "
        f"{means}, so {advice}.",
        HierarchyWarning,
    )

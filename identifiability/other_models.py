"""The verdict where no theorem applies: another structure, an ability, ties, growth or gaps.

The rank test gives it. Skills that could swap names, and edges that could be added unseen, refute
these models as they do the paper's.
"""

from collections.abc import Callable

import numpy as np

from identifiability.conditions.theorems import LOCAL, NOT_IDENTIFIABLE
from identifiability.counterexamples.added_edges import AddedEdges
from identifiability.counterexamples.label_swapping import Renamings
from identifiability.counterexamples.sampling import generic_model
from identifiability.counterexamples.verification import same_distribution
from identifiability.counterexamples.witness import along_null_space
from identifiability.design import Design
from identifiability.findings import UNDECIDED
from identifiability.report import Report, relation_words
from identifiability.verdict import GIVEN_HIERARCHY, Witness, effort_within
from lcbn_graph.data.labels import Bools
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.rank.determination import Determination


def _by_rank(found: Determination, q_known: bool) -> tuple[str, str]:
    """The verdict and its reason."""
    if found.harmful:
        return NOT_IDENTIFIABLE, found.words()
    if found.leans_on_ability:
        return UNDECIDED, f"{found.leaning_words()} Treat the design as not identifiable."
    if not found.decided:
        return UNDECIDED, f"No theorem covers this model. {found.undecided_words()}"
    rivals = "a distant model" if q_known else "a distant model, or another Q,"
    unproven = f"No theorem covers this model, so {rivals} may still fit equally."
    if found.test.full:
        return LOCAL, f"The exact rank test shows that every parameter is fixed locally. {unproven}"
    return LOCAL, (
        "The exact rank test shows that everyone's mastery and the patterns' shares are fixed "
        "locally. Some slopes of ability are not, nor the probabilities at ability 0 that go with "
        f"them, which changes no other result. {unproven}"
    )


def untestable_in(design: Design, found: Determination | None = None) -> Bools:
    """A leaky edge is untestable if its leak is open even without an ability."""
    structure = design.structure
    edges = np.zeros_like(design.dag.edges)
    if structure.leaky:
        found = found or design.determine()
        directions = (found.without_ability or found).basis.T[len(edges) :]
        for edge, moves in zip(structure.leak_edges, directions, strict=False):
            edges[edge] = moves.any()
    elif structure.hierarchical:
        edges = untestable_edges(design.measurement, design.dag, design.together)
    return edges


def _witness(design: Design, found: Determination, seed: int) -> Witness | None:
    """Two models without an ability, which is the case of slopes of 0."""
    basis = (found.without_ability or found).basis
    if not len(basis) or design.latent.occasions or design.steps or not design.structure.by_skill:
        return None
    if design.measurement.tied.any():
        return None
    model = generic_model(design, np.random.default_rng(seed))
    for other in along_null_space(design, model, basis, seed):
        if same_distribution(design, model, other, seed):
            return Witness("", model, other)
    return None


def report_on_model(
    unsorted: Design, judge: Callable[[Design], Report], q_known: bool, time_limit: float, seed: int
) -> Report:
    """`judge` reports on the paper's model, where this one only adds an ability or gaps to it."""
    design = unsorted.in_label_order()
    found = design.determine(seed, effort_within(time_limit))
    names = Renamings(design)
    relations = AddedEdges(design).deciding_items()
    plain = judge(simpler) if (simpler := unsorted.plain()) else None
    verdict, reason = _by_rank(found, q_known)
    given = verdict
    notes = []
    if verdict == NOT_IDENTIFIABLE:
        if design.latent.ability == "skills" and not found.spoils_mastery:
            notes.append(
                "On so few skills a leak and an ability explain the same thing, whatever the "
                "items. Fit only one of the two, or an ability on answers."
            )
    elif names.cycles and names.keeps_graph(names.cycles[0]):
        verdict = given = NOT_IDENTIFIABLE
        reason = names.words(names.cycles[0])
    elif names.cycles or relations:
        verdict = NOT_IDENTIFIABLE
        reason = names.words(names.cycles[0]) if names.cycles else relation_words(relations)
        reason += f" If the hierarchy is taken as known, {GIVEN_HIERARCHY[given]}."
    elif verdict == LOCAL and plain and plain.verdict == NOT_IDENTIFIABLE:
        verdict = UNDECIDED if found.ability else NOT_IDENTIFIABLE
        given = verdict if plain.given_hierarchy == NOT_IDENTIFIABLE else LOCAL
        reason = plain.reason
        if found.ability:
            reason = f"The rank is full, but without the ability it is not identifiable. {reason}"
    elif verdict == LOCAL and plain and found.ability:
        notes.append(f"Without the ability the design is {plain.verdict}.")
    witness = plain.witness if plain and verdict != LOCAL else None
    if not plain and verdict != LOCAL and (pair := _witness(design, found, seed)):
        witness = pair.in_order_of(unsorted)
    if witness and found.ability:
        notes.append("The two models that are shown have no ability, as if its slopes were 0.")
    return Report(
        verdict,
        reason,
        {},
        found.test,
        plain.untestable_edges
        if plain
        else design.dag.with_edges(untestable_in(design, found)).pairs(),
        names.pairs(),
        witness,
        tuple(notes),
        given,
        relations,
        undetermined_skills=found.skills_at_risk,
    )

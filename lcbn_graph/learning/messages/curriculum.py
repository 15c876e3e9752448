"""Learning a hierarchy by messages: on whom, with what prior, and with or without ability."""

from dataclasses import replace

import numpy as np

from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import ConvergenceWarning, LCBNWarning, LimitError
from lcbn_graph.estimation.em import Estimate
from lcbn_graph.estimation.fitter import EMFitter, first_ability
from lcbn_graph.estimation.item_mstep import NEUTRAL, BetaPrior
from lcbn_graph.estimation.priors import Prior
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.estimation.workers import Progress, silent
from lcbn_graph.graph.patterns import list_patterns
from lcbn_graph.learning.hierarchy import Learned
from lcbn_graph.learning.messages.cavities import most_students
from lcbn_graph.learning.messages.message_search import (
    BETWEEN_ROUNDS,
    MOST_ROUNDS,
    search_by_messages,
)
from lcbn_graph.learning.messages.moves import Guidance
from lcbn_graph.learning.table.ability_search import ability_cost
from lcbn_graph.learning.two_step.path import MOST_LISTED_SKILLS
from lcbn_graph.model.averages import average_t
from lcbn_graph.model.inference.factor_graph import takes_messages
from lcbn_graph.model.scale import inside

ITEM_STRENGTH, SKILL_STRENGTH = 10.0, 0.5
"""The prior of the search: imagined answers for each item chance, and the share of the usual one on
t. Without it the items of a rare skill drift off to describe some commoner group of students."""
MOST_PLAIN_SKILLS = 16
"""Without ability the table search takes seconds up to here. With it, it drifts to wide graphs."""
NARROW_SKILLS, NARROW_PATTERNS = 20, 128
"""The table search, which looks further around, is still quick on graphs within both."""


def searches_by_messages(fitter: EMFitter, ability: str = "auto") -> bool:
    """Whether the search starts from messages, for the estimator's engine."""
    if fitter.engine != "auto":
        return fitter.engine == "messages"
    most = MOST_PLAIN_SKILLS if ability == "none" else MOST_LISTED_SKILLS
    many = len(fitter.measurement.attributes) > most
    log = isinstance(fitter.sample.stored, SparseCodes)
    return (many or log) and takes_messages(fitter.measurement)


def suits_the_table(fitter: EMFitter, learned: Learned) -> bool:
    """Whether the graph that messages found is so narrow that the table search should have a go."""
    if fitter.engine != "auto" or isinstance(fitter.sample.stored, SparseCodes):
        return False
    try:
        list_patterns(learned.dag, NARROW_PATTERNS)
    except LimitError:
        return False
    return len(learned.dag) <= NARROW_SKILLS


def slopes_cost(sample: Sample, n_skills: int) -> float:
    """What ability on skills must gain. Pooling does not keep many slopes from fitting noise, so
    each past the first dozen pays AIC's price."""
    return ability_cost(sample) + sample.design_effect * max(n_skills - MOST_LISTED_SKILLS, 0)


def _without_ability(fitter: EMFitter, able: Estimate) -> Estimate:
    params = able.params
    t = inside(average_t(params))
    return fitter.fit(params.structure, t, params.item_values, rule=BETWEEN_ROUNDS)


def learn_by_messages(
    fitter: EMFitter, ability: str, seed: int, guidance: Guidance, progress: Progress = silent
) -> Learned:
    """Learn the hierarchy with an `ability` of this kind. "auto" keeps it if the data wants it."""
    measurement, n_skills = fitter.measurement, len(fitter.measurement.attributes)
    neutral = measurement.from_extremes(*NEUTRAL)
    quick = replace(
        fitter,
        sample=fitter.sample.part(most_students(n_skills), seed),
        prior=Prior(BetaPrior(neutral, np.full(len(neutral), ITEM_STRENGTH)), SKILL_STRENGTH),
        single_precision=True,
        engine="messages",
        searching=True,
    )
    first = first_ability("skills" if ability == "auto" else ability, measurement)
    best, at_rest = search_by_messages(quick, first, guidance, seed, progress)
    if ability == "auto":
        plain = _without_ability(quick, best)
        if best.trace[-1] - plain.trace[-1] <= slopes_cost(quick.sample, n_skills):
            best, at_rest = search_by_messages(quick, plain, guidance, seed, progress)
    warnings: list[LCBNWarning] = []
    if not at_rest:
        warnings.append(
            ConvergenceWarning(
                f"The search was still changing edges after {MOST_ROUNDS} rounds, so the data does "
                "not single out a hierarchy. Read no edge as a finding without its evidence."
            )
        )
    return Learned(best.params.structure.dag, *best.point, warnings=warnings)

"""Learning the hierarchy as the options of a fit ask."""

from dataclasses import replace

from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.workers import Progress, silent
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.learning.constraints import Constraints
from lcbn_graph.learning.hierarchy import Learned, learn_hierarchy
from lcbn_graph.learning.messages.curriculum import (
    learn_by_messages,
    searches_by_messages,
    suits_the_table,
)
from lcbn_graph.learning.messages.moves import Guidance
from lcbn_graph.learning.table.search import SearchSpace
from lcbn_graph.model.networks import Conjunctive


def learn(
    fitter: EMFitter, settings: Settings, n_jobs: int = 1, progress: Progress = silent
) -> Learned:
    """Learn the hierarchy as `settings` ask; by the search unless they ask for two steps."""
    constraints = settings.constraints or Constraints.none(len(fitter.measurement.attributes))
    method = "two-step" if settings.method == "two-step" else "search"
    conjunctive = settings.structure == Conjunctive.kind
    fitter = replace(fitter, engine=settings.engine)
    if method == "search" and conjunctive and searches_by_messages(fitter, settings.ability):
        guidance = Guidance(constraints.required, constraints.forbidden)
        learned = learn_by_messages(fitter, settings.ability, settings.seed, guidance, progress)
        if not suits_the_table(fitter, learned):
            return learned
    fitter = replace(fitter, engine="table")
    space = SearchSpace(constraints, n_jobs, progress)
    return learn_hierarchy(fitter, method, settings.ability, settings.seed, space)

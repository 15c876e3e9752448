"""Learning the hierarchy as the options of a fit ask."""

from dataclasses import replace

from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.workers import Progress, silent
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.model.structure import Unstructured
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.hierarchy import Learned, learn_in_two_steps, search_hierarchy


def learn(
    fitter: EMFitter, settings: Settings, n_jobs: int = 1, progress: Progress = silent
) -> Learned:
    """Learn the hierarchy as `settings` ask; by the search unless they ask for two steps."""
    listed = settings.method == "two-step" or settings.structure == Unstructured.kind
    fitter = replace(fitter, engine="table" if listed else settings.engine, n_jobs=n_jobs)
    if settings.method == "two-step":
        return learn_in_two_steps(fitter, progress)
    constraints = settings.constraints or Constraints.none(len(fitter.measurement.attributes))
    start = settings.start.reach if settings.start else None
    return search_hierarchy(fitter, settings.ability, constraints, settings.seed, progress, start)

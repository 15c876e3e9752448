"""The search once more, with a general ability; and whether the data wants that ability."""

from math import log

from lcbn_graph.data.labels import Bools
from lcbn_graph.estimation.em import StoppingRule
from lcbn_graph.estimation.estimator import first_ability
from lcbn_graph.estimation.sample import Sample
from lcbn_graph.learning.search import Search
from lcbn_graph.model.scale import off_bounds

SEARCH_NODES = 13
"""Enough to rank graphs where ability acts on skills alone. The final fit takes more."""
FIRST_RULE = StoppingRule(0.3, 60)
"""A start needs only slopes of the right size."""


def ability_cost(sample: Sample) -> float:
    """The log-likelihood that ability on skills must gain: BIC's price for the mean slope."""
    return sample.design_effect * log(sample.size / sample.design_effect) / 2


def search_with_ability(plain: Search, starts: list[Bools], kind: str) -> Search:
    """Search with ability of this `kind`, from the best graphs of `plain` and from `starts`."""
    search = Search(plain.estimator, plain.prior, plain.space)
    best = plain.ranked()[0]
    ability = first_ability(kind, search.estimator.measurement, SEARCH_NODES)
    params = best.estimate.params
    start = best.estimate.point._replace(
        structure=off_bounds(params.structure_values), ability=ability
    )
    if kind == "answers":
        base = search.estimator.fit_resolved(params.structure, start, FIRST_RULE)
    else:
        base = search.estimator.fit(params.structure, *start, rule=StoppingRule(max_iter=2))
    search.run([*plain.leaders(), *starts], base)
    return search

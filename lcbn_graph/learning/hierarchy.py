"""Learning a hierarchy: the paper's path, then, by default, the search."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lcbn_graph.data.binary import MISSING
from lcbn_graph.data.labels import Bools, Floats
from lcbn_graph.errors import ConvergenceWarning, DataWarning, LCBNWarning, LimitError
from lcbn_graph.estimation.em import Estimate, StoppingRule
from lcbn_graph.estimation.fitter import EMFitter
from lcbn_graph.estimation.priors import Prior
from lcbn_graph.graph.counting import count_downsets
from lcbn_graph.graph.dag import Dag, compose, reduction
from lcbn_graph.learning.empirical_bayes import empirical_prior
from lcbn_graph.learning.table.ability_search import (
    AbilitySearch,
    ability_cost,
    search_with_ability,
)
from lcbn_graph.learning.table.search import MARGIN, Search, SearchSpace, plain_starts
from lcbn_graph.learning.two_step.path import PathPoint, penalized_path, pilot_fit
from lcbn_graph.limits import MAX_LEARNED_SKILLS, MAX_PATTERNS, MAX_SEARCH_PATTERNS
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.networks import Conjunctive
from lcbn_graph.model.parameters import Parameters

MANY_CLOSE_CALLS = 8
"""With this many graphs about as good as the best, listing them would not help a reader."""
CHAIN_RULE = StoppingRule(1.0)
"""For telling a vast graph from a chain, which differ by hundreds."""
SUBSAMPLE = 20_000
"""A larger sample is explored through this many students, before the search ends on all."""


@dataclass(frozen=True, eq=False)
class Learned:
    """A hierarchy, values to start its final fit from, and what was seen on the way."""

    dag: Dag
    t: Floats | None
    item_values: Floats
    ability: Ability | None = None
    path: pd.DataFrame | None = None
    alternatives: pd.DataFrame | None = None
    warnings: list[LCBNWarning] = field(default_factory=list)


def _path_table(points: list[PathPoint], chosen: PathPoint) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "lambda": [round(point.penalty, 6) for point in points],
            "n_patterns": [len(point.selected) for point in points],
            "log_likelihood": [point.estimate.log_likelihood for point in points],
            "ebic": [point.ebic for point in points],
            "selected": [point is chosen for point in points],
            "edges": [point.dag.pairs() for point in points],
        }
    )


def _alternatives(search: Search) -> pd.DataFrame:
    best, *others = search.ranked()

    def pairs(relation: Bools) -> list:
        return [
            tuple(search.blank.labels[k] for k in at)
            for at in zip(*relation.nonzero(), strict=True)
        ]

    rows = [
        (
            best.score - other.score,
            pairs(other.reach & ~best.reach),
            pairs(best.reach & ~other.reach),
            search.blank.with_edges(reduction(other.reach)).pairs(),
        )
        for other in others
        if other.score > best.score - MARGIN
    ]
    return pd.DataFrame(rows, columns=["score_gap", "added", "dropped", "edges"])


def _check_width(fitter: EMFitter, point: PathPoint, chain: Bools) -> None:
    """Refuse data whose hierarchy is plainly far too wide for the search to reach.

    That is so when the path points to a vast graph, and that graph fits better than a chain.
    """
    params, codes = point.estimate.params, fitter.sample.codes
    if count_downsets(point.dag) <= MAX_PATTERNS:
        return
    patterns, counts = params.structure.patterns, point.estimate.pattern_counts
    ready = counts @ ~compose(~patterns, point.dag.edges)
    t = (np.minimum(counts @ patterns, ready) + 1) / (ready + 2)
    wide = Parameters(Conjunctive(point.dag), t, params.measurement, params.item_values)
    try:
        logs = wide.engine(codes).log_evidence(
            codes, np.full((len(codes), len(t)), MISSING, np.int8)
        )
    except LimitError:
        return
    narrow = fitter.fit(
        Conjunctive(point.dag.with_edges(chain)), None, params.item_values, rule=CHAIN_RULE
    )
    if fitter.sample.weights @ logs > narrow.log_likelihood:
        raise LimitError(
            f"These {len(t)} skills seem to have few prerequisites: the data points to over "
            f"{MAX_PATTERNS:,} mastery patterns, and the search takes {MAX_SEARCH_PATTERNS:,}. "
            "Merge skills, or split the test into parts with fewer skills."
        )


def _search_warnings(search: Search, n_close_calls: int) -> Iterator[LCBNWarning]:
    if search.ranked()[0].reach.tobytes() in search.at_size_limit:
        yield ConvergenceWarning(
            f"The search does not examine hierarchies with over {search.limit:,} patterns, "
            "and it ended at that limit. Some edges may be there only to stay under it. "
            "Merge skills, or split the test."
        )
    if n_close_calls >= MANY_CLOSE_CALLS:
        yield DataWarning(
            f"The data does not single out a hierarchy: at least {n_close_calls} others "
            "fit almost as well. Read no single edge as a finding."
        )


def _search_again(search: Search, fitter: EMFitter) -> Search:
    """Search from the best graphs, under the prior that the very best suggests."""
    base = search.ranked()[0].estimate
    again = Search(fitter, empirical_prior(base), search.space)
    again.run(search.leaders(), base)
    return again


def _search(
    first: EMFitter,
    whole: EMFitter,
    starts: list[Bools],
    base: Estimate,
    ability: str,
    space: SearchSpace,
) -> Search:
    """Search on `first` and then on `whole`, keeping an "auto" ability if it pays its cost."""
    search = Search(first, empirical_prior(base), space)
    search.run(starts, base)
    if not search.fitted:
        raise LimitError(
            f"Every hierarchy to start from under these constraints has over {search.limit:,} "
            "patterns. Forbid fewer relations, or merge skills."
        )
    plain = _search_again(search, whole)
    if ability == "none":
        return plain
    kind = "skills" if ability == "auto" else ability
    if first.sample is whole.sample:
        able = search_with_ability(plain, starts, kind)
    else:
        able = AbilitySearch(whole, plain.prior, space)
        explored = search_with_ability(search, starts, kind)
        able.run([*explored.leaders(), *plain.leaders()], explored.ranked()[0].estimate)
    if ability == "auto" and able.lead_over(plain) <= ability_cost(whole.sample):
        return plain
    return able


def learn_hierarchy(
    fitter: EMFitter, method: str, ability: str, seed: int, space: SearchSpace
) -> Learned:
    """Learn the hierarchy by `method`, "search" or "two-step"."""
    n_skills = len(fitter.measurement.attributes)
    if n_skills > MAX_LEARNED_SKILLS:
        raise LimitError(
            f"A hierarchy of {n_skills} skills cannot be learned; the limit is "
            f"{MAX_LEARNED_SKILLS}. Give the hierarchy, merge skills, or split the test."
        )
    first = whole = replace(fitter, prior=Prior(), single_precision=True)
    if method == "search":
        first = replace(whole, sample=whole.sample.subsample(SUBSAMPLE, seed))
    space.progress("Penalized path", 0, None)
    pilot = pilot_fit(first)
    points = penalized_path(first, pilot, method == "search", space.progress)
    chosen = min(points, key=lambda point: point.ebic)
    path = _path_table(points, chosen)
    if method == "two-step":
        return Learned(chosen.dag, None, chosen.estimate.params.item_values, None, path)

    starts = [point.dag.reach for point in points] + plain_starts(pilot)
    _check_width(first, chosen, plain_starts(pilot)[0])
    search = _search(first, whole, starts, chosen.estimate, ability, space)
    best, alternatives = search.ranked()[0].estimate, _alternatives(search)
    warnings = list(_search_warnings(search, len(alternatives)))
    return Learned(best.params.structure.dag, *best.point, path, alternatives, warnings)

"""The second step of the two-step method: the LCBN's EM chooses among the path's graphs."""

from collections.abc import Iterator, Sequence

import numpy as np

from lcbn_graph.data.labels import Bools
from lcbn_graph.graph.dag import closure
from lcbn_graph.graph.patterns import implied_order
from lcbn_graph.graph.routing import Routing
from lcbn_graph.model.scale import TINY
from lcbn_graph.search.climbing import REFITS, Search, SearchSpace
from lcbn_graph.search.score import GraphScore
from lcbn_graph.search.two_step import PathPoint, lowest_ebic

MOST_EXCEPTIONS = 0.3
"""The largest share of a skill's masters who may lack what is proposed as its prerequisite."""
FEWEST_PATTERNS = 1 / 3
"""Of the patterns that a point keeps, at least this share stay when the rarest are dropped."""
MOST_THRESHOLDS = 32
"""Thresholds of each kind that are tried at one point, evenly spread over those that differ."""


def _spread(values: Sequence[float]) -> list[float]:
    at = np.linspace(0, len(values) - 1, min(len(values), MOST_THRESHOLDS)).round()
    return [values[int(i)] for i in at]


def proposals(point: PathPoint) -> Iterator[Bools]:
    """The orders that a penalized fit suggests: the paper's, and those at higher thresholds.

    The paper keeps every pattern above 1 / 2N, so one pattern of noise undoes a relation. Here the
    threshold also rises: on a pattern's proportion, and on the share P(not a | b) of exceptions.
    """
    yield point.dag.reach
    patterns = point.selected
    shares = point.proportions
    commonest = patterns[np.argsort(-shares.round(9), kind="stable")]
    for size in _spread(range(max(int(FEWEST_PATTERNS * len(shares)), 2), len(shares))):
        yield implied_order(commonest[: int(size)])
    # (n_skills, n_skills): [a, b] is the proportion of students with b and without a.
    lacking = (~patterns).T * shares @ patterns
    exceptions = (lacking / np.maximum(shares @ patterns, TINY)).round(9)
    possible = (lacking < lacking.T - TINY) & (exceptions < MOST_EXCEPTIONS)
    for threshold in _spread(np.unique(exceptions[possible]).tolist()):
        yield closure(possible & (exceptions <= threshold))


class Selection:
    """The proposed graphs, of which the promising ones are fitted and scored."""

    def __init__(self, score: GraphScore, space: SearchSpace, points: list[PathPoint]) -> None:
        self.penalty = score.penalty
        self.proposed = list(map(self._allowed, points))
        base = lowest_ebic(points).estimate
        graphs = [graph for some in self.proposed for graph in some]
        # The score's prior on the items is taken from a first choice, as in the search.
        first = Search(score.with_prior_from(base), space)
        first.examine(graphs, base, REFITS // 2, greedy=False)
        base = first.best.estimate if first.fitted else base
        self.search = Search(score.with_prior_from(base), space)
        self.search.examine(graphs, base, REFITS, greedy=False)
        if self.search.fitted:
            self.search.examine(graphs, self.search.best.estimate, REFITS, greedy=True)

    def _allowed(self, point: PathPoint) -> list[Routing]:
        graphs = {graph.tobytes(): graph for graph in proposals(point)}.values()
        return [Routing(self.penalty.impose(g) if self.penalty else g) for g in graphs]

    def add(self, point: PathPoint) -> None:
        """Take a further point's proposals."""
        self.proposed.append(self._allowed(point))
        self.search.examine(self.proposed[-1], self.search.best.estimate, REFITS, greedy=True)

    @property
    def source(self) -> int:
        """The first point whose own graph is the best one, or else the first that proposes it."""
        best = self.search.best.graph.key
        own = [i for i, some in enumerate(self.proposed) if some[0].key == best]
        return own[0] if own else self.first_source

    @property
    def first_source(self) -> int:
        """The first point that proposes the best graph."""
        best = self.search.best.graph.key
        return next(i for i, some in enumerate(self.proposed) if any(g.key == best for g in some))

"""The numerical search for a distant model with the same response distribution.

Several random models of the design serve as targets, since only some may have an equivalent.
Each other hierarchy is fitted to their exact response probabilities from random starts.
"""

from collections.abc import Iterator
from time import monotonic

import numpy as np

from identifiability.counterexamples.least_squares import Budget, LeastSquares
from identifiability.counterexamples.other_hierarchies import alternative_hierarchies, without_edges
from identifiability.counterexamples.sampling import (
    ORDINARY,
    WIDE,
    generic_model,
    random_values,
    response_vectors,
)
from identifiability.counterexamples.verification import is_valid, same_distribution
from identifiability.design import Design
from identifiability.findings import EquivalenceSearch
from lcbn_graph.data.labels import Bools
from lcbn_graph.errors import LimitError
from lcbn_graph.model.gates import Conjunctive
from lcbn_graph.model.parameters import Parameters

Pair = tuple[Parameters, Parameters]

MOST_PATTERNS = 256
MOST_SKILLS = 12
MOST_VALUES = 200
"""Past any of these, the work allowed would not pay for more than a start or two."""
MOST_PRODUCTS = 6 * 10**9
"""The work allowed: about a second, since `lcbn fit` waits for it."""
ROUNDS = 32
"""Starts under each other hierarchy. Often one in ten ends at an equivalent, if any."""
OWN_STARTS = 6
"""Starts in a round under the design's own hierarchy, where most only find the target again."""
BATCH_PRODUCTS = 4 * 10**7
BATCH_STARTS = 128
"""The most for one step of a batch, so that the work allowed sees several batches to their end."""
VECTORS_PER_PARAMETER = 4
"""Enough equations that a solution of them is nearly always one of the whole distribution."""
DISTINCT = 0.01
"""Under the same hierarchy, an equivalent differs from its target by this much in some value."""


class Search:
    """The searches on one design. They share one time limit."""

    def __init__(self, design: Design, time_limit: float, seed: int) -> None:
        self.design = design
        self.seed = seed
        self.time_limit = time_limit
        self.original = Conjunctive(design.dag)
        self.starts = 0
        self.tried = set[int]()
        self.timed_out = False

    def in_reach(self) -> bool:
        """Whether the design is small enough."""
        if len(self.design.dag) > MOST_SKILLS or len(self.design.measurement.owner) > MOST_VALUES:
            return False
        try:
            self.original.patterns = self.original.list_patterns(MOST_PATTERNS)
        except LimitError:
            return False
        return True

    def _matches(
        self, alternatives: list[Conjunctive], own_starts: int, products: float
    ) -> Iterator[Pair]:
        """Yield targets with the models that match them on the sampled response vectors."""
        design = self.design
        rng = np.random.default_rng([self.seed, 3])
        budget = Budget(products, monotonic() + self.time_limit)
        model = generic_model(design, rng)
        codes = response_vectors(design, model, VECTORS_PER_PARAMETER * model.n_parameters, rng)
        problem = LeastSquares(design, [self.original, *alternatives], codes)
        # Every hierarchy has its turn before any has many, nearest first.
        turn = [0] * own_starts + list(range(1, len(alternatives) + 1))
        schedule = np.tile(turn, ROUNDS)
        size = min(max(BATCH_PRODUCTS // problem.cost, 1), BATCH_STARTS)
        self.starts = 0
        self.tried = set()
        try:
            for which in np.split(schedule, range(size, len(schedule), size)):
                if not budget.allows():
                    break
                ordinary, wide, starts = (
                    problem.pack(*random_values(design, ranges, len(which), rng))
                    for ranges in (ORDINARY, WIDE, WIDE)
                )
                truths = np.where(rng.integers(2, size=(len(which), 1)), ordinary, wide)
                targets, _ = problem.evaluate(truths, np.zeros_like(which))
                self.starts += len(which)
                self.tried.update(which.tolist())
                for i, point in problem.solve(starts, which, targets, budget):
                    yield problem.model(truths[i], 0), problem.model(point, which[i])
        finally:
            self.timed_out |= budget.timed_out
            self.time_limit = budget.deadline - monotonic()

    def equivalent_pair(self, other_hierarchies: bool) -> tuple[Pair | None, EquivalenceSearch]:
        """A verified witness or None, and how far the search went."""
        alternatives = (
            alternative_hierarchies(self.design, len(self.original.patterns))
            if other_hierarchies
            else []
        )
        witness = next(
            (
                (first, second)
                for first, second in self._matches(alternatives, OWN_STARTS, MOST_PRODUCTS)
                if second.structure is not self.original
                or np.abs(first.values - second.values).max() > DISTINCT
                if is_valid(second) and same_distribution(self.design, first, second, self.seed)
            ),
            None,
        )
        return witness, EquivalenceSearch(
            len(self.tried), self.starts, bool(witness), self.timed_out
        )

    def untestable(self, edges: Bools) -> Bools:
        """Mark those of `edges` without which a verified model has the same distribution."""
        found = np.zeros_like(edges)
        if not edges.any():
            return found
        for first, second in self._matches(without_edges(self.design, edges), 0, MOST_PRODUCTS / 2):
            dropped = edges & ~second.structure.dag.reach & ~found
            if (
                dropped.any()
                and is_valid(second, strict=False)
                and same_distribution(self.design, first, second, self.seed)
            ):
                found |= dropped
                if np.array_equal(found, edges):
                    break
        return found

"""One verdict from the theorems, the rank test and the witnesses."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from identifiability.conditions.q_theorems import theorem_1
from identifiability.conditions.theorems import (
    GENERIC,
    IDENTIFIABLE,
    LOCAL,
    NOT_IDENTIFIABLE,
    apply_theorems,
)
from identifiability.counterexamples.added_edges import AddedEdges
from identifiability.counterexamples.equivalence_search import Search
from identifiability.counterexamples.label_swapping import Renamings, renamed
from identifiability.counterexamples.sampling import generic_model
from identifiability.counterexamples.verification import same_distribution
from identifiability.counterexamples.witness import along_null_space, closed_form_equivalents
from identifiability.design import Design
from identifiability.findings import FAILS, HOLDS, UNDECIDED, EquivalenceSearch
from identifiability.report import MOST_NAMED, relation_words
from lcbn_graph.data.labels import Bools, arrows, label_ranks
from lcbn_graph.edges.testability import untestable_edges
from lcbn_graph.model.lcbn import LCBN
from lcbn_graph.model.parameters import Parameters

TIME_LIMIT = 10.0
"""Seconds. Far more than a usual design needs, so that the clock seldom decides a result."""
MOST_EFFORT = 10
"""A longer time limit allows the rank test more work in proportion, up to this many times."""
CONFIRMING_EFFORT = 0.25
"""The share of that work spent on confirming what a theorem has already proved."""
ATTEMPTS = 3
"""Candidates of each kind that are put to verification. The first nearly always passes."""

GIVEN_HIERARCHY = {
    IDENTIFIABLE: "every parameter can be recovered",
    GENERIC: "every parameter can be recovered, except at special values",
    LOCAL: "the parameters can be recovered locally, as the exact rank test shows",
    UNDECIDED: "it is undecided whether the parameters can be recovered",
    NOT_IDENTIFIABLE: "the parameters still cannot be recovered",
}


def effort_within(time_limit: float) -> float:
    """The rank test's effort."""
    return min(max(time_limit / TIME_LIMIT, 1), MOST_EFFORT)


@dataclass(frozen=True, eq=False)
class Witness:
    """Two models that should have one response distribution, and why, in words."""

    reason: str
    first: Parameters
    second: Parameters

    def in_order_of(self, design: Design) -> tuple[LCBN, LCBN]:
        """The models, which are in the order of their labels, for the user."""
        back = label_ranks(design.measurement.items), design.dag.ranks
        return LCBN(self.first.take(*back)), LCBN(self.second.take(*back))

    @property
    def same_hierarchy(self) -> bool:
        return np.array_equal(self.first.structure.dag.reach, self.second.structure.dag.reach)


class Assessment:
    """What is known of one design. Costly parts are worked out when they are first asked for."""

    def __init__(self, design: Design, q_known: bool, time_limit: float, seed: int) -> None:
        self.design = design
        self.q_known = q_known
        self.seed = seed
        self.conclusion = apply_theorems(design, q_known, time_limit)
        effort = effort_within(time_limit) * (CONFIRMING_EFFORT if self.conclusion.source else 1)
        self.determination = design.determine(seed, effort)
        self.rank = self.determination.test
        self._basis = self.determination.basis
        self.added = AddedEdges(design)
        self.names = Renamings(design)
        self._search = Search(design, time_limit, seed)
        self.search: EquivalenceSearch | None = None

    @cached_property
    def _model(self) -> Parameters:
        return generic_model(self.design, np.random.default_rng(self.seed))

    def _rank_witnesses(self) -> Iterator[Witness]:
        unfixed = self.determination.words()
        if not self.rank.full and (self.rank.unidentified or not self.conclusion.source):
            for words, equivalent in islice(
                closed_form_equivalents(self.design, self._model), ATTEMPTS
            ):
                yield Witness(
                    f"{words} {unfixed}" if len(self._basis) else words, self._model, equivalent
                )
        for attempt in range(ATTEMPTS if len(self._basis) else 0):
            model = generic_model(self.design, np.random.default_rng([self.seed, attempt]))
            for equivalent in along_null_space(self.design, model, self._basis, self.seed):
                yield Witness(unfixed, model, equivalent)

    def _swap_witnesses(self) -> Iterator[Witness]:
        for cycle in self.names.cycles[:ATTEMPTS]:
            yield Witness(self.names.words(cycle), self._model, renamed(self._model, cycle))

    def _edge_witnesses(self) -> Iterator[Witness]:
        for a, b in self.added.pairs()[:ATTEMPTS]:
            words = relation_words(self.added.deciding_items())
            yield Witness(words, *self.added.witness(self._model, a, b))

    @cached_property
    def _constructed(self) -> Witness | None:
        """The first witness that can be built without a search, and passes verification."""
        kinds = self._rank_witnesses(), self._swap_witnesses(), self._edge_witnesses()
        candidates = (witness for kind in kinds for witness in kind)
        return next(
            (w for w in candidates if same_distribution(self.design, w.first, w.second, self.seed)),
            None,
        )

    @cached_property
    def _searchable(self) -> bool:
        return self.rank.full and self._search.in_reach()

    def _distant(self, other_hierarchies: bool) -> Witness | None:
        if self.conclusion.source or not self._searchable:
            return None
        pair, self.search = self._search.equivalent_pair(other_hierarchies)
        if pair is None:
            return None
        original, other = (model.structure.dag for model in pair)
        where = "the same hierarchy"
        if not np.array_equal(original.reach, other.reach):
            where = f"the hierarchy {arrows(other.pairs(), MOST_NAMED) or 'without edges'}"
        return Witness(
            "The model is locally identifiable, but a search found two distant models "
            f"with the same response distribution. The second has {where}.",
            *pair,
        )

    @cached_property
    def witness(self) -> Witness | None:
        """Two verified models with one distribution, if any were found."""
        return self._constructed or self._distant(other_hierarchies=True)

    @property
    def _suspect(self) -> bool:
        """Whether there ought to be a witness."""
        return bool(self.names.cycles or self.added.pairs())

    @cached_property
    def verdict(self) -> str:
        """One of `VERDICTS`."""
        if self.witness or self.rank.unidentified:
            return NOT_IDENTIFIABLE
        if self._suspect or not (self.conclusion.source or self.rank.full):
            return UNDECIDED
        return self.conclusion.verdict

    @cached_property
    def given_hierarchy(self) -> str:
        """The verdict if no other hierarchy competes."""
        if self.witness is None or self.witness.same_hierarchy or self.rank.unidentified:
            return self.verdict
        # Adding these edges changes no value, so a theorem for the tighter design carries over.
        unseen = self.added.conjunctive
        if self.q_known and self.design.booklets is None and not (unseen & unseen.T).any():
            tighter = self.design.with_order(self.design.dag.reach | unseen)
            if theorem_1(tighter).status == HOLDS:
                return IDENTIFIABLE
        if self._distant(other_hierarchies=False):
            return NOT_IDENTIFIABLE
        return LOCAL if self.rank.full else UNDECIDED

    def untestable_edges(self) -> Bools:
        """The edges that are untestable on sight, and in a small design those a search finds."""
        design = self.design
        found = untestable_edges(design.measurement, design.dag, design.together)
        if not self.conclusion.source and self._searchable:
            found |= self._search.untestable(design.dag.edges & ~found)
        return found

    def reason(self) -> str:
        """The ground for the verdict, in words."""
        found = self.conclusion
        rank = self.rank
        if self.witness and self.witness.same_hierarchy:
            return self.witness.reason
        if rank.unidentified:
            return self.determination.words()
        if self.witness:
            known = GIVEN_HIERARCHY[self.given_hierarchy]
            return f"{self.witness.reason} If the hierarchy is taken as known, {known}."
        if self._suspect:
            return (
                "The design is almost surely not identifiable, but no pair of models could be "
                f"verified to show it. {rank.note}"
            )
        agrees = ", and the exact rank test agrees." if rank.full else f". {rank.note}"
        theorem = f"Lee and Gu's {found.source}"
        if self.verdict == IDENTIFIABLE:
            what = "Every" if self.q_known else "Q, up to its equivalence, and every"
            return f"{what} parameter can be recovered: {theorem} applies{agrees}"
        if self.verdict == GENERIC:
            return (
                "Every parameter can be recovered, except at special values of measure zero: "
                f"{theorem} applies{agrees}"
            )
        return self._local_reason() if rank.full else f"No theorem applies. {rank.note}"

    def _local_reason(self) -> str:
        theorems = self.conclusion.theorems
        main = theorems[0 if self.q_known else -1]
        tried = [c for t in ([main] if main.conditions else theorems) for c in t.conditions]
        failing = dict.fromkeys(c.name for c in tried if c.status == FAILS and c.required)
        open_ = [c for t in theorems for c in t.conditions if c.status == UNDECIDED]
        why = f" (failing: {', '.join(failing)})" if failing else ""
        searched = self.search.note if self.search else "The design is too large to search for one."
        return (
            "The exact rank test shows local identifiability. Global identifiability is unproven: "
            f"no theorem applies{why}, so a distant model"
            f"{'' if self.q_known else ', or another Q,'} may fit equally. {searched}"
            + (f" Condition {open_[0].name} is undecided: {open_[0].evidence}" if open_ else "")
        )

"""The options of a fit, which travel whole to every fit that is derived from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, get_args

import networkx as nx

from lcbn_graph.data.arguments import (
    AbilityName,
    MethodName,
    PriorName,
    SelectionName,
    check_choice,
    check_count,
    check_seed,
)
from lcbn_graph.data.credit import Credit
from lcbn_graph.data.labels import Label
from lcbn_graph.data.steps import Steps
from lcbn_graph.em.loop import MAX_ITER
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.knowledge import Knowledge, check_constraints, graph_on
from lcbn_graph.fitting.ties import checked_items
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.model.inference.choice import ENGINES
from lcbn_graph.model.networks import structure_family
from lcbn_graph.model.specify import check_gated
from lcbn_graph.search.constraints import Constraints
from lcbn_graph.search.penalty import Penalty

METHODS, ABILITIES, PRIORS = map(get_args, (MethodName, AbilityName, PriorName))
DISCOVERY = "discovery"
"""The method of a graph that was found together with Q, before the fit."""


def _checked_lambdas(lambdas: Any) -> tuple[float, ...]:
    values = list(lambdas) if isinstance(lambdas, Iterable) else [lambdas]
    if not values or not all(isinstance(x, Real) and -math.inf < float(x) < 0 for x in values):
        raise InputError(f"lambdas must be negative numbers, such as [-1, -2, -4], not {values!r}.")
    return tuple(map(float, values))


@dataclass(frozen=True)
class Settings:
    """The options of a fit. `method` is None when the hierarchy is given."""

    structure: str = "conjunctive"
    method: str | None = None
    monotone: bool = False
    seed: int = 0
    n_starts: int = 1
    tol: float | None = None
    max_iter: int = MAX_ITER
    ability: str = "none"
    """As asked for, so possibly "auto"."""
    prior: str = "auto"
    constraints: Constraints | None = None
    """The `knowledge` and the chains of levels, on the skills in the order of their labels."""
    engine: str = "auto"
    credit: Credit | None = None
    knowledge: Knowledge = field(default_factory=Knowledge)
    graph_from: str | None = None
    """The method by which an earlier fit found the given graph in these same answers."""
    start: Dag | None = None
    """The graph that a search starts from, on the skills in the order of their labels."""
    free_rules: frozenset[Label] = frozenset()
    """The items whose rules are to be chosen from the data."""
    lambdas: Any = None
    selection: str = "refit"
    penalty: Callable[[nx.DiGraph], float] | None = None
    items: Any = "free"
    """Once checked: "free", "shared", or the `LCBN` whose items are held fixed."""

    def penalty_on(self, labels: Sequence[Label]) -> Penalty | None:
        """Any penalty, for graphs on these skills."""
        return None if self.penalty is None else Penalty(self.penalty, labels)

    def check_two_step_options(self) -> None:
        """Refuse options of the two-step method where it is not used."""
        if self.method != "two-step" and (self.lambdas is not None or self.selection != "refit"):
            raise InputError(
                "lambdas and selection belong to method='two-step'. They cannot be combined with "
                "the search or with a given hierarchy."
            )

    def check_allowed(self, dag: Dag) -> None:
        """Refuse a given graph that the penalty forbids."""
        penalty = self.penalty_on(dag.labels)
        if penalty:
            refuse_rules(dag.ruled, "A penalty")
        if penalty and not self.method and not penalty.allows(dag.reach):
            raise InputError(
                "The penalty forbids the given hierarchy. Change one, or leave it out."
            )

    def steps(self, rows: Sequence[Label]) -> Steps | None:
        """Which of these rows of Q wait for another, if any does."""
        return self.credit.steps(rows) if self.credit else None

    def check_start(self) -> None:
        """Refuse a start that no search would use."""
        if self.knowledge.start is not None and self.method != "search":
            raise InputError(
                "start is where the search for a hierarchy begins. It cannot be combined with a "
                "given hierarchy or with the two-step method."
            )

    def checked(self, learning: bool) -> Settings:
        """Refuse options that are unknown or cannot combine. An ability of None is the default."""
        family = structure_family(self.structure)
        if learning and not family.learnable:
            raise InputError(
                f"The {family.kind} structure needs a given graph, since only prerequisites can be "
                "learned. Pass a hierarchy, or use the conjunctive structure."
            )
        asked: Any = self.method
        check_choice(asked, METHODS, "method")
        method = asked if learning else None
        ability = self.ability
        if method == "two-step" and not family.hierarchical:
            raise InputError("The two-step method learns only prerequisites. Use method='search'.")
        if learning and family.seeks_routes and (method == "two-step" or self.penalty):
            raise InputError(
                "Alternative routes are learned by the search alone, and without a penalty. Leave "
                "out method and penalty, or use the conjunctive structure."
            )
        if self.tol is not None and not (isinstance(self.tol, Real) and float(self.tol) >= 0):
            raise InputError(f"tol must be a number of at least 0, not {self.tol!r}.")
        check_choice(self.selection, get_args(SelectionName), "selection")
        if self.penalty is not None:
            if not callable(self.penalty):
                raise InputError(
                    "penalty must be a function from a networkx.DiGraph to a number, such as "
                    f"lambda g: 2.0 * g.number_of_edges(), not {self.penalty!r}."
                )
            if method == "two-step" and self.selection == "ebic":
                raise InputError(
                    "The paper's rule has no penalty on graphs. Use selection='refit'."
                )
        items = checked_items(self.items)
        if ability is None and family.gated and method != "two-step":
            ability = "answers" if getattr(items, "ability", None) == "answers" else None
        if ability is None:
            searched = method == "search" and family.gated
            ability = "auto" if searched or (family.leaky and method != "two-step") else "none"
        if check_choice(ability, ABILITIES, "ability") != "none":
            check_gated(family)
            if method == "two-step":
                raise InputError(
                    "The two-step method cannot allow for an ability. Use method='search', or give "
                    "the hierarchy."
                )
        return replace(
            self,
            structure=family.kind,
            method=method,
            monotone=bool(self.monotone),
            seed=check_seed(self.seed),
            n_starts=check_count(self.n_starts, "n_starts"),
            max_iter=check_count(self.max_iter, "max_iter"),
            ability=ability,
            items=items,
            lambdas=None if self.lambdas is None else _checked_lambdas(self.lambdas),
            prior=check_choice(self.prior, PRIORS, "prior"),
            engine=check_choice(self.engine, ENGINES, "engine"),
        )

    def constrained(self, dag: Dag) -> Settings:
        """With the constraints on the skills of `dag`, which must meet them unless learning."""
        known = self.knowledge
        given = None if self.method else dag
        found = check_constraints(known.required, known.forbidden, known.tiers, dag.labels, given)
        start = None if known.start is None else graph_on(known.start, dag, "start")
        refuse_rules(start.ruled if start else (), "The start of a search")
        if not found:
            return replace(self, constraints=None, start=start)
        if self.method == "two-step" or not structure_family(self.structure).hierarchical:
            raise InputError(
                "Required and forbidden relations and tiers are about prerequisites, and bind the "
                "search. Use method='search' with the conjunctive or unstructured structure."
            )
        return replace(self, constraints=found.take(dag.by_label), start=start)

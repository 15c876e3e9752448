"""What a design can fix of a model, and which results the rest spoils."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from lcbn_graph.data.labels import Ints, Label, arrows, listing
from lcbn_graph.errors import LimitError
from lcbn_graph.rank.jacobian import Deficit, Jacobian, Unconfirmed
from lcbn_graph.rank.network import FieldNetwork, Name
from lcbn_graph.rank.windows import Seen

MOST_NAMED = 5
"""Labels that a sentence gives for each kind of parameter."""
MOST_KINDS = 6
LEAK = "leak from "

NetworkAt = Callable[[str, int], FieldNetwork]
"""Makes a design's network, from the kind of ability and a seed."""


@dataclass(frozen=True)
class RankTest:
    """The rank of the response distribution's Jacobian, over a prime field.

    Attributes
    ----------
    n_parameters
        The number of free parameters, which is the full rank.
    rank
        None if the test was out of reach. Some of the `unidentified` may be known even then.
    unidentified
        The parameters, as (parameter, name), that can move without moving the distribution.
    note
        The outcome in a sentence.
    """

    n_parameters: int
    rank: int | None
    unidentified: list[tuple[str, Label]]
    note: str

    @property
    def full(self) -> bool:
        """Whether the test ran and found full rank."""
        return self.rank == self.n_parameters


def _edge(leak: Name) -> tuple[Label, Label]:
    return leak[0].removeprefix(LEAK), leak[1]


def parameter_words(names: Iterable[Name]) -> str:
    """Write parameters as ``t of 'a', 'b'; guess of 'i1'``, cutting a long list short."""
    grouped = defaultdict(list)
    leaks = []
    for kind, name in names:
        if kind.startswith(LEAK):
            leaks.append(_edge((kind, name)))
        elif kind.startswith("move from"):
            grouped["moves to"].append(name)
        elif kind.startswith(("p{", "effect of", "intercept", "t |", "t from")):
            grouped["some parameters of"].append(name)
        else:
            grouped[f"{kind} of"].append(name)
    parts = [f"the leak of {arrows(leaks, MOST_NAMED)}"] if leaks else []
    parts += [f"{kind} {listing(dict.fromkeys(of), MOST_NAMED)}" for kind, of in grouped.items()]
    return "; ".join(parts[:MOST_KINDS]) + ("; and more" if parts[MOST_KINDS:] else "")


@dataclass(frozen=True, eq=False)
class Determination:
    """The rank test of one model, and what its null space moves."""

    test: RankTest
    basis: Ints
    """(n_directions, n_values): the null space, laid out as `Parameters.values`."""
    point: Ints
    """The random values at which it was taken."""
    ability: bool = False
    skills: list[Label] = field(default_factory=list)
    """Those whose mastery it moves."""
    shares: bool = False
    """Whether it moves the patterns' proportions."""
    without_ability: Determination | None = None

    @property
    def leaks(self) -> list[Name]:
        """The leaks that are not determined."""
        return [name for name in self.test.unidentified if name[0].startswith(LEAK)]

    @property
    def spoils_mastery(self) -> bool:
        return bool(self.skills or self.shares)

    @property
    def harmful(self) -> bool:
        """Whether a result is open. The slopes and intercepts of an ability are not results."""
        return self.spoils_mastery or bool(self.leaks if self.ability else self.test.unidentified)

    @property
    def leans_on_ability(self) -> Determination | None:
        """The test without the ability, if that leaves mastery open."""
        plain = self.without_ability
        return plain if plain and plain.spoils_mastery else None

    @property
    def decided(self) -> bool:
        plain = self.without_ability
        return self.test.rank is not None and (plain is None or plain.decided)

    @property
    def skills_at_risk(self) -> list[Label]:
        """Those whose mastery is open, with the ability or without."""
        plain = self.leans_on_ability
        return list(dict.fromkeys([*self.skills, *(plain.skills if plain else ())]))

    def words(self) -> str:
        """The open parameters, and the results that they spoil."""
        return f"The data cannot fix {parameter_words(self.test.unidentified)}. {self._spoiled()}"

    def leaning_words(self) -> str:
        """For a model that `leans_on_ability`."""
        assert self.without_ability
        plain = self.without_ability
        results = (
            f"the mastery of {listing(plain.skills)}" if plain.skills else "the patterns' shares"
        )
        return (
            f"Only the general ability fixes {results}: without it, the data cannot fix "
            f"{parameter_words(plain.test.unidentified)}. That rests on the ability being strong, "
            "and on its assumed shape."
        )

    def undecided_words(self) -> str:
        """For a test that was not `decided`."""
        if self.test.rank is None or self.without_ability is None:
            return self.test.note
        return self.without_ability.test.note

    def _spoiled(self) -> str:
        results = []
        if self.skills:
            results.append(f"the mastery of {listing(self.skills)}")
        if self.shares:
            results.append("the shares of the patterns")
        if self.leaks:
            results.append(f"the strength of {arrows(_edge(name) for name in self.leaks)}")
        if not results:
            return "That changes nobody's mastery, and no pattern's share."
        unharmed = "" if self.skills else " Each skill's mastery is not affected."
        last = results.pop()
        return f"That spoils {', '.join(results)}{' and ' if results else ''}{last}.{unharmed}"


def _of_thin_skills(network: FieldNetwork, seen: Seen, effort: float) -> Deficit:
    """A part of the null space, which stays even if every student sees every item."""
    jacobian = Jacobian(network, Seen(seen.shown[None]), effort)
    jacobian.narrow_to_thin_skills()
    try:
        return jacobian.deficit()
    except LimitError:
        nothing = np.empty((0, len(network.names)), np.int64)
        return Deficit(nothing, np.zeros(network.n_skills, bool), False)


def _at_one_point(network: FieldNetwork, seen: Seen, effort: float) -> Determination:
    jacobian = Jacobian(network, seen, effort)
    size = jacobian.n_parameters
    rank = None
    try:
        basis, mastery, shares = jacobian.deficit()
        rank = size - len(basis)
        note = f"The Jacobian has rank {rank} of {size}."
    except LimitError as error:
        basis, mastery, shares = _of_thin_skills(network, seen, effort)
        note = f"The rank test was out of reach: {error}."
        if len(basis):
            note += " More parameters may be open than those that are named."
        elif isinstance(error, Unconfirmed):
            left = parameter_words(network.names[i] for i in error.columns)
            note += f" The moments of a few items at a time do not fix {left}."
    names = list(compress(network.names, np.count_nonzero(basis, axis=0)))
    skills = list(compress(network.structure.dag.labels, mastery))
    test = RankTest(size, rank, names, note)
    return Determination(test, basis, network.values, bool(network.params.ability), skills, shares)


def determine(
    network_at: NetworkAt, ability: str, seen: Seen, seed: int = 0, effort: float = 1.0
) -> Determination:
    """Run the rank test. With an ability run it without too, since its assumed shape alone can give
    full rank to a design from which no real sample could learn."""
    found = _at_one_point(network_at(ability, seed), seen, effort)
    if ability == "none":
        return found
    return replace(found, without_ability=_at_one_point(network_at("none", seed), seen, effort))

"""The plan for inference without patterns: which kernel serves, on which chunks of students."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.limits import MAX_CLIQUE_STATES, MAX_MESSAGE_SKILLS
from lcbn_graph.model.ability import Ability, shifted
from lcbn_graph.model.inference.cliques import Cliques
from lcbn_graph.model.inference.evidence import Probabilities, Sites, group_items
from lcbn_graph.model.item_models import AndOrModel
from lcbn_graph.model.measurement import Measurement

STATES_PER_SKILL = 48
"""Cliques are small if they have this many states for each skill. Up to there a pass over the
junction tree costs about what belief propagation takes to settle."""
STATES_WITH_ABILITY = 8
"""The same with an ability. The tree is passed at each of its nodes, while belief propagation takes
it as one more variable."""
PATIENT_JOB = 2**29
"""Small cliques are still worth this many states times students and nodes: a few seconds a pass."""
SMALL_JOB = 2**24
"""Up to this many states times students and nodes of ability, a tree takes a tenth of a second."""
CHUNK_CELLS, TREE_CELLS = 2**23, 2**27
"""The most cells of one chunk of students in its sites, and in its cliques."""
CLIQUES_PER_ANSWER = 1.5
CHUNK_COLUMNS = 2**14
"""Students times nodes of ability in a chunk for the tree: enough to hide Python's own cost, and
few enough for the processor's cache."""
CHUNK_STUDENTS = 2**12
"""The same for belief propagation."""
LIKELY_NODES = 12
"""About how many nodes of ability a student is held at, in turn."""


def _too_wide(measurement: Measurement) -> Iterator[int]:
    for j, (rule, skills) in enumerate(
        zip(measurement.item_models, measurement.skills, strict=True)
    ):
        if len(skills) > MAX_MESSAGE_SKILLS and not isinstance(rule, AndOrModel):
            yield j


def takes_messages(measurement: Measurement) -> bool:
    """Whether every item is DINA or DINO, or has few skills."""
    return next(_too_wide(measurement), None) is None


def check_messages(measurement: Measurement) -> None:
    """Refuse a measurement that takes no messages."""
    for j in _too_wide(measurement):
        raise LimitError(
            f"Item {measurement.items[j]!r} needs {len(measurement.skills[j])} skills, and without "
            f"a table of patterns a {measurement.kinds[j]} item takes at most "
            f"{MAX_MESSAGE_SKILLS}. Use dina or dino for it."
        )


def _own_share(lengths: Ints, n_skills: int) -> float:
    """Roughly the share of the cliques in which a student has a column of their own."""
    return float(min(CLIQUES_PER_ANSWER * (lengths.mean() + 1) / n_skills, 1))


def small_states(lengths: Ints, n_skills: int, n_nodes: int, patience: int = PATIENT_JOB) -> int:
    """Up to how many states a skill a tree is preferred, for students with so many answers."""
    if n_nodes == 1:
        return STATES_PER_SKILL
    worth = max(STATES_WITH_ABILITY, patience / (len(lengths) * n_skills * n_nodes))
    return min(int(worth / _own_share(lengths, n_skills)), STATES_PER_SKILL)


class FactorGraph:
    """A graph and a measurement, laid out for messages."""

    def __init__(self, dag: Dag, measurement: Measurement, narrow: bool = True) -> None:
        self.dag, self.measurement = dag, measurement
        self.groups = group_items(measurement, dag.reach & narrow)
        self._trees: dict[bytes, Cliques | int] = {}

    def sites(self, codes: SparseCodes, asked: SparseCodes | None = None) -> list[Sites]:
        """For each group of items, the factors that these answers make."""
        return [Sites(group, codes, asked) for group in self.groups]

    @cached_property
    def local_patterns(self) -> list[Bools]:
        """For each item, a local pattern for each cell that messages tell apart."""
        found = {j: own for g in self.groups for j, own in zip(g.items, g.local, strict=True)}
        return [found[j] for j in range(len(found))]

    def probs(self, t: Floats, item_values: Floats, ability: Ability | None) -> Probabilities:
        """A model's probabilities, from its values."""
        rules, values = self.measurement.item_models, self.measurement.split(item_values)
        items = [
            np.array([rules[j].probabilities(values[j], self.local_patterns[j]) for j in g.items])
            for g in self.groups
        ]
        return self.by_node(t, items, ability)

    def by_node(self, t: Floats, items: list[Floats], ability: Ability | None) -> Probabilities:
        """The same from the chances at ability 0: for each group, items by cells."""
        items = [own[:, :, None] for own in items]
        if ability is None:
            return Probabilities(np.ones(1), t[:, None], items)
        if (slopes := ability.item_slopes) is not None:
            items = [
                shifted(own, slopes[group.items, None, None] * ability.nodes)
                for own, group in zip(items, self.groups, strict=True)
            ]
        gates = shifted(t[:, None], ability.skill_slopes[:, None] * ability.nodes)
        return Probabilities(ability.weights, gates, items)

    def cliques(
        self, items: Bools, columns: int, effort: int = SMALL_JOB, small: int = STATES_PER_SKILL
    ) -> Cliques | None:
        """The junction tree for answers to these `items`, unless it is too large.

        That is with over `small` states a skill, if its states times `columns` also pass `effort`.
        """
        limit = min(max(small * len(self.dag), effort // columns), MAX_CLIQUE_STATES)
        # A scope of one skill ties nothing together, so it is always there.
        used = [
            np.isin(np.arange(len(g.scopes)), g.scope_of[items[g.items]]) | (g.scopes.shape[1] == 1)
            for g in self.groups
        ]
        key = np.concatenate(used).tobytes()
        tree = self._trees.get(key, 0)
        if isinstance(tree, int) and tree < limit:
            try:
                tree = Cliques(self.dag, self.groups, used, limit)
            except LimitError:
                tree = limit
            self._trees = dict(list(self._trees.items())[-3:]) | {key: tree}
        return tree if isinstance(tree, Cliques) and tree.tree.size <= limit else None

    def chunks(
        self,
        lengths: Ints,
        cliques: Cliques | None,
        probs: Probabilities,
        conditioned: bool,
        pooled: bool,
    ) -> Iterator[slice]:
        """Split students with so many answers each into chunks, for `Conditioned` or `Beliefs`,
        or for a tree whose columns may be `pooled`."""
        n_nodes = len(probs.weights)
        copies = min(n_nodes, LIKELY_NODES) if conditioned and not cliques else 1
        per_site = max(own.shape[1] * max(own.shape[2], 4 * copies) for own in probs.items)
        scopes = sum(len(group.scopes) for group in self.groups)
        cells = np.maximum(np.minimum(lengths, scopes) * per_site, lengths)
        if cliques:
            own = _own_share(lengths, len(self.dag)) if pooled else 1
            columns = min(CHUNK_COLUMNS / own, TREE_CELLS / cliques.tree.size)
            least = int(CHUNK_CELLS * n_nodes / columns) + 1
        else:
            least = copies * max(CHUNK_CELLS // CHUNK_STUDENTS, 4 * len(self.dag))
        ends = np.maximum(cells, least).cumsum()
        marks = np.linspace(0, ends[-1], -(-int(ends[-1]) // CHUNK_CELLS) + 1)
        bounds = np.unique(np.searchsorted(ends, marks, side="right")).tolist()
        return (slice(start, stop) for start, stop in pairwise(bounds))

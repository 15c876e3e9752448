"""A gated model as a factor graph, for inference without a list of patterns."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from lcbn_graph.data.labels import Bools, Floats, Ints
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.errors import LimitError
from lcbn_graph.limits import MAX_MESSAGE_SKILLS
from lcbn_graph.model.ability import Ability, StudentPriors, shifted
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference.cliques import Cliques
from lcbn_graph.model.inference.evidence import Probabilities, Sites, group_items
from lcbn_graph.model.item_models import AndOrModel
from lcbn_graph.model.measurement import Measurement

CHUNK_CELLS = 2**23
TREE_CELLS = 2**27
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
            f"a table of patterns its rule, {measurement.kinds[j]}, takes at most "
            f"{MAX_MESSAGE_SKILLS}. Use dina or dino for it."
        )


def column_share(mean_answers: float, n_skills: int) -> float:
    """Roughly the share of the cliques in which a student has a column of their own."""
    return min(CLIQUES_PER_ANSWER * (mean_answers + 1) / n_skills, 1)


class FactorGraph:
    """A graph and a measurement, laid out for messages."""

    def __init__(self, structure: Gated, measurement: Measurement, narrow: bool = True) -> None:
        self.structure = structure
        self.dag = structure.dag
        self.measurement = measurement
        self.groups = group_items(measurement, structure.strict.reach & narrow)
        self._trees: dict[bytes, Cliques | int] = {}

    def sites(self, codes: SparseCodes, asked: SparseCodes | None = None) -> list[Sites]:
        """For each group of items, the factors that these answers make."""
        return [Sites(group, codes, asked) for group in self.groups]

    @cached_property
    def local_patterns(self) -> list[Bools]:
        """For each item, a local pattern for each cell that messages tell apart."""
        found = {j: local for g in self.groups for j, local in zip(g.items, g.local, strict=True)}
        return [found[j] for j in range(len(found))]

    def probs(self, values: Floats, item_values: Floats, ability: Ability | None) -> Probabilities:
        """A model's probabilities, from its values."""
        models = self.measurement.item_models
        by_item = self.measurement.split(item_values)
        items = [
            np.array([models[j].probabilities(by_item[j], self.local_patterns[j]) for j in g.items])
            for g in self.groups
        ]
        return self.by_node(values, items, ability)

    def by_node(
        self, values: Floats, items: list[Floats], ability: Ability | None
    ) -> Probabilities:
        """The same from the items' probabilities at ability 0: for each group, items by cells."""
        items = [probs[:, :, None] for probs in items]
        if ability and (slopes := ability.item_slopes) is not None:
            items = [
                shifted(probs, slopes[group.items, None, None] * ability.nodes)
                for probs, group in zip(items, self.groups, strict=True)
            ]
        return Probabilities(
            self.structure, values, StudentPriors.shared(ability, len(self.dag)), items
        )

    def cliques(self, items: Bools, limit: int) -> Cliques | None:
        """The junction tree for answers to these `items`, unless it has over `limit` states."""
        # A scope of one skill ties nothing together, so it is always there.
        used = [
            np.isin(np.arange(len(g.scopes)), g.scope_of[items[g.items]]) | (g.scopes.shape[1] == 1)
            for g in self.groups
        ]
        key = np.concatenate(used).tobytes()
        tree = self._trees.get(key, 0)
        if isinstance(tree, int) and tree < limit:
            try:
                tree = Cliques(self.structure, self.groups, used, limit)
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
        n_nodes = probs.n_nodes
        copies = min(n_nodes, LIKELY_NODES) if conditioned and not cliques else 1
        per_site = max(table.shape[1] * max(table.shape[2], 4 * copies) for table in probs.items)
        scopes = sum(len(group.scopes) for group in self.groups)
        cells = np.maximum(np.minimum(lengths, scopes) * per_site, lengths)
        if cliques:
            share = column_share(lengths.mean(), len(self.dag)) if pooled else 1
            columns = min(CHUNK_COLUMNS / share, TREE_CELLS / cliques.tree.size)
            least = int(CHUNK_CELLS * n_nodes / columns) + 1
        else:
            least = copies * max(CHUNK_CELLS // CHUNK_STUDENTS, 4 * len(self.dag))
        ends = np.maximum(cells, least).cumsum()
        marks = np.linspace(0, ends[-1], -(-int(ends[-1]) // CHUNK_CELLS) + 1)
        bounds = np.unique(np.searchsorted(ends, marks, side="right")).tolist()
        return (slice(start, stop) for start, stop in pairwise(bounds))


@lru_cache(maxsize=4)
def factor_graph(structure: Gated, measurement: Measurement) -> FactorGraph:
    """The factor graph of these two objects, with any junction trees already found for it."""
    return FactorGraph(structure, measurement)

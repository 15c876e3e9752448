"""The one place that chooses an engine. It weighs time alone, never what is estimated."""

from __future__ import annotations

from typing import NamedTuple, get_args

from lcbn_graph.data.answers import Codes
from lcbn_graph.data.arguments import EngineName
from lcbn_graph.data.labels import Bools
from lcbn_graph.data.sparse import SparseCodes, answer_counts, answered_items
from lcbn_graph.limits import MAX_CLIQUE_STATES, pattern_limit
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.gates import as_gated
from lcbn_graph.model.inference.cliques import Cliques
from lcbn_graph.model.inference.factor_graph import column_share, factor_graph, takes_messages
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.structure import Structure

ENGINES = get_args(EngineName)
"""What a user can ask for."""
TABLE = "table"
JUNCTION_TREE = "junction tree"
BELIEF_PROPAGATION = "belief propagation"
"""What that comes to. Only the last is approximate."""

THIN_SHARE = 0.05
THIN_CELLS = 2**22
"""A log is sparse if under this share of a table of over this many cells holds an answer."""
STATES_PER_SKILL = 48
"""Cliques are small if they have this many states for each skill. Up to there a pass over the
junction tree costs about what belief propagation takes to settle."""
STATES_WITH_ABILITY = 8
"""The same with an ability. The tree is passed at each quadrature point, while belief propagation
takes ability as one more variable."""
STATE_COST = 4
"""A state of a junction tree costs about as much as this many patterns of a table."""
TABLE_SKILLS = 16
TABLE_SKILLS_WITH_ABILITY = 12
"""Up to this many skills, a search by table takes seconds."""
NARROW_SKILLS = 20
NARROW_PATTERNS = 2**7
LEAKY_PATTERNS = 2**10
"""It is also quick around a graph within both of the first two. A leaky graph may have more
patterns, since its neighbours all share them."""


class Effort(NamedTuple):
    """How much work an exact pass over the students is worth."""

    few_patterns: int
    """Up to this many patterns the table is quickest."""
    table: int
    """Patterns times students times items."""
    tree: int
    """States of cliques times students times quadrature points."""
    small_tree: int
    """The same, for a tree whose cliques are small."""


SEARCHING = Effort(2**10, 2**31, 2**24, 0)
"""About a tenth of a second."""
FITTING = SEARCHING._replace(small_tree=2**29)
FINISHING = FITTING._replace(tree=2**27)
"""For the few steps in double precision: up to a second each."""
SCORING = Effort(2**12, 2**36, 2**29, 2**29)
"""For one pass: seconds."""


class Workload(NamedTuple):
    """The size of some answers, however they are stored."""

    n_rows: int
    n_answers: int
    items: Bools
    """Those that were answered, or whose answers are to be predicted."""

    @classmethod
    def of(cls, codes: Codes | SparseCodes, asked: Bools | bool = False) -> Workload:
        return cls(len(codes), int(answer_counts(codes).sum()), answered_items(codes) | asked)

    @property
    def is_sparse(self) -> bool:
        """Whether a table of students by items would be large and nearly empty."""
        cells = self.n_rows * len(self.items)
        return cells > THIN_CELLS and self.n_answers < THIN_SHARE * cells


class Choice(NamedTuple):
    """An engine's name, with the junction tree if it is that of a gated model."""

    name: str
    cliques: Cliques | None = None


def passes_messages(structure: Structure, measurement: Measurement) -> bool:
    """Whether the model is gated, and its items are DINA, DINO or of few skills."""
    return structure.gated and takes_messages(measurement)


def tree_limit(n_skills: int, n_nodes: int, load: Workload, effort: Effort) -> int:
    """The most states that a junction tree may have."""
    n_rows = max(load.n_rows, 1)
    per_skill = STATES_PER_SKILL
    if n_nodes > 1:
        worth = max(STATES_WITH_ABILITY, effort.small_tree / (n_rows * n_skills * n_nodes))
        per_skill = min(int(worth / column_share(load.n_answers / n_rows, n_skills)), per_skill)
    return min(max(per_skill * n_skills, effort.tree // (n_rows * n_nodes)), MAX_CLIQUE_STATES)


def choose_engine(
    structure: Structure,
    measurement: Measurement,
    ability: Ability | None,
    load: Workload,
    effort: Effort,
    asked: str = "auto",
) -> Choice:
    """The quickest exact engine within `effort`, or else belief propagation."""
    n_nodes = ability.n_nodes if ability else 1
    width = len(load.items) * (n_nodes if ability and ability.item_slopes is not None else 1)
    if asked == "table" or not structure.by_skill:
        return Choice(TABLE)
    few = asked == "auto" and structure.has_few_patterns(
        min(effort.few_patterns, pattern_limit(width))
    )
    if few and not load.is_sparse:
        return Choice(TABLE)
    if not passes_messages(structure, measurement):
        # The general junction tree gives posteriors, but no counts for EM, and knows no ability.
        return Choice(JUNCTION_TREE if effort is SCORING and not (few or ability) else TABLE)
    limit = tree_limit(len(structure.dag), n_nodes, load, effort)
    if cliques := factor_graph(as_gated(structure), measurement).cliques(load.items, limit):
        return Choice(JUNCTION_TREE, cliques)
    most = min(effort.table // (max(load.n_rows, 1) * width), pattern_limit(width))
    if few or (asked == "auto" and structure.has_few_patterns(most)):
        return Choice(TABLE)
    return Choice(BELIEF_PROPAGATION)


def choose_for_students(
    chosen: Choice, structure: Structure, measurement: Measurement, n_nodes: int, load: Workload
) -> Choice:
    """The engine where each student has a prior of their own, from the one `chosen` for a fit.

    The table must then list its patterns at every quadrature point, so a tree may be quicker.
    """
    if chosen.name == TABLE and n_nodes > 1 and passes_messages(structure, measurement):
        limit = len(structure.patterns) // STATE_COST
        if cliques := factor_graph(as_gated(structure), measurement).cliques(load.items, limit):
            return Choice(JUNCTION_TREE, cliques)
    return chosen


def searches_by_table(
    measurement: Measurement, load: Workload, asked: str, with_ability: bool
) -> bool:
    """Whether a search lists the patterns of every strict graph, however many it has."""
    if asked != "auto" or not takes_messages(measurement):
        return asked != "messages"
    most = TABLE_SKILLS_WITH_ABILITY if with_ability else TABLE_SKILLS
    return len(measurement.attributes) <= most and not load.is_sparse


def proposes_by_table(
    structure: Structure, measurement: Measurement, load: Workload, asked: str
) -> bool:
    """Whether the table also proposes the moves from this graph, in a search by messages."""
    if asked == "messages" or load.is_sparse or len(structure.dag) > NARROW_SKILLS:
        return False
    most = LEAKY_PATTERNS if structure.leaky else NARROW_PATTERNS
    return structure.has_few_patterns(min(most, pattern_limit(len(measurement.items))))

"""Counting patterns and parameters without listing patterns."""

from collections import Counter, defaultdict
from itertools import islice
from math import prod
from operator import or_

import networkx as nx

from lcbn_graph.errors import LimitError
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.gate import NEVER_OPEN, Gate
from lcbn_graph.graph.orders import bit_columns, members
from lcbn_graph.graph.patterns import iter_patterns
from lcbn_graph.limits import MAX_COUNTING_STEPS

RULE_STEP = 2
"""A skill in a rule takes as long to visit as this many in a plain graph."""


def _too_tangled() -> LimitError:
    return LimitError(
        "This graph is too wide and tangled to count its patterns in reasonable time. Count those "
        "of a subgraph, or take some from lg.iter_patterns."
    )


class _Counter:
    """Counts the down-sets of parts of one partial order. Parts are bit masks."""

    def __init__(self, dag: Dag) -> None:
        covers = dag.reduced().edges
        self.children = bit_columns(covers.T)
        self.adjacent = list(map(or_, self.children, bit_columns(covers)))
        self.above = [bits | 1 << k for k, bits in enumerate(bit_columns(dag.reach.T))]
        self.below = [bits | 1 << k for k, bits in enumerate(bit_columns(dag.reach))]
        self.known: dict[int, int] = {}
        self.steps = 0

    def count(self, part: int) -> int:
        """Multiply over the connected pieces of `part`."""
        pieces = []
        while part:
            piece = edge = part & -part
            while edge:
                reached = 0
                for k in members(edge):
                    reached |= self.adjacent[k]
                edge = reached & part & ~piece
                piece |= edge
            pieces.append(piece)
            part ^= piece
        return prod(self._connected(piece) for piece in pieces)

    def _connected(self, part: int) -> int:
        if part not in self.known:
            nodes = list(members(part))
            self.steps += len(nodes)
            if self.steps > MAX_COUNTING_STEPS:
                raise _too_tangled()
            if sum((self.children[k] & part).bit_count() for k in nodes) == len(nodes) - 1:
                self.known[part] = self._tree(nodes[0], part)
            else:
                # Either the pivot is lacking, and all above it, or mastered, and all below it.
                pivot = max(
                    nodes,
                    key=lambda k: (
                        (self.above[k] & part).bit_count() * (self.below[k] & part).bit_count()
                    ),
                )
                lacking = part & ~self.above[pivot]
                mastered = part & ~self.below[pivot]
                self.known[part] = self.count(lacking) + self.count(mastered)
        return self.known[part]

    def _tree(self, root: int, part: int) -> int:
        """Pass counts from the leaves of an undirected tree to its root."""
        visits = [(root, root)]
        left = part & ~(1 << root)
        for node, _ in visits:
            visits.extend((other, node) for other in members(self.adjacent[node] & left))
            left &= ~self.adjacent[node]
        lacking = {node: 1 for node, _ in visits}
        mastered = dict(lacking)
        for node, towards in reversed(visits[1:]):
            either = lacking[node] + mastered[node]
            depends = self.children[towards] >> node & 1
            lacking[towards] *= lacking[node] if depends else either
            mastered[towards] *= either if depends else mastered[node]
        return lacking[root] + mastered[root]


Condition = tuple[int | None, Gate]
"""If the skill is mastered, the gate is open. With None for the skill, it is open in any case."""


class _RuleCounter:
    """Counts the patterns under any rules: fix one skill either way, and multiply over the parts
    that then share no skill. Without rules, `_Counter` is far quicker."""

    def __init__(self) -> None:
        self.known: dict[frozenset[Condition], int] = {}
        self.steps = 0

    def count(self, conditions: list[Condition], n_skills: int) -> int:
        """The patterns of so many skills, which include all that the conditions name."""
        links = nx.utils.UnionFind()
        for condition in conditions:
            links.union(*_skills_of(condition))
        parts = defaultdict(list)
        for condition in conditions:
            parts[links[condition[1].named[0]]].append(condition)
        return 2 ** (n_skills - len(links.parents)) * prod(map(self._connected, parts.values()))

    def _connected(self, conditions: list[Condition]) -> int:
        if (key := frozenset(conditions)) not in self.known:
            uses = Counter(k for condition in conditions for k in _skills_of(condition))
            self.steps += RULE_STEP * uses.total()
            if self.steps > MAX_COUNTING_STEPS:
                raise _too_tangled()
            pivot = max(uses, key=uses.__getitem__)
            total = 0
            for held in (False, True):
                rest, n_fixed = _given(conditions, pivot, held)
                total += 0 if rest is None else self.count(rest, len(uses) - n_fixed)
            self.known[key] = total
        return self.known[key]


def _skills_of(condition: Condition) -> tuple[int, ...]:
    skill, gate = condition
    return gate.named if skill is None else (skill, *gate.named)


def _given(conditions: list[Condition], k: int, held: bool) -> tuple[list[Condition] | None, int]:
    """What is left once a skill's state is fixed, or None if that cannot be; and how many skills
    are then fixed, with those that it shuts out."""
    fixed = [(k, held)]
    for k, held in fixed:
        rest: list[Condition] = []
        for skill, gate in conditions:
            if skill == k and not held:
                continue
            skill = None if skill == k else skill
            gate = gate.given(k, held)
            if gate.inputs:
                rest.append((skill, gate))
            elif gate == NEVER_OPEN and skill is None:
                return None, 0
            elif gate == NEVER_OPEN and skill is not None:
                fixed.append((skill, False))
        conditions = rest
    return conditions, len(fixed)


def count_downsets(dag: Dag) -> int:
    """Count the permissible patterns of a validated graph."""
    try:
        if dag.rules:
            conditions: list[Condition] = [(k, dag.gate_of(k)) for k in range(len(dag))]
            return _RuleCounter().count([c for c in conditions if c[1].inputs], len(dag))
        return _Counter(dag).count((1 << len(dag)) - 1)
    except RecursionError:
        raise _too_tangled() from None


def count_up_to(g: nx.DiGraph, most: int) -> int:
    """Count the permissible patterns, but stop at one more than `most`."""
    return sum(1 for _ in islice(iter_patterns(g), most + 1))


def count_patterns(g: nx.DiGraph) -> int:
    """Count the permissible patterns without listing them.

    Trees, forests and layered graphs are counted at once. In general the problem is #P-complete.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    int
        The number of patterns, the empty one included.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.
    LimitError
        If the graph is too wide and tangled, as one of a hundred skills or more may be.

    References
    ----------
    Provan, J. S. and Ball, M. O. (1983). SIAM Journal on Computing, 12(4), 777-788.

    Examples
    --------
    >>> count_patterns(nx.DiGraph((0, k) for k in range(1, 101))) == 2**100 + 1
    True
    """
    return count_downsets(Dag.from_graph(g))


def parameter_counts(g: nx.DiGraph) -> dict[str, int]:
    """Count the free parameters that each structure needs on `g`, as in the paper's Table 1.

    Parameters
    ----------
    g
        The hierarchy: an edge ``(a, b)`` makes `a` a prerequisite of `b`.

    Returns
    -------
    dict
        The count for "unstructured", "bayesnet" and "conjunctive", without the items' parameters.

    Raises
    ------
    InputError
        If `g` is not a directed acyclic graph.
    LimitError
        If the patterns cannot be counted.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> parameter_counts(nx.path_graph(7, create_using=nx.DiGraph))
    {'unstructured': 7, 'bayesnet': 13, 'conjunctive': 7}
    """
    dag = Dag.from_graph(g)
    return {
        "unstructured": count_downsets(dag) - 1,
        "bayesnet": sum(2 ** int(n) for n in dag.edges.sum(axis=0)),
        "conjunctive": len(dag),
    }

"""Placing a DAG in layers, with few crossings and no edge through a node."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import networkx as nx
import numpy as np

BEND_WIDTH = 0.22
SMALL_WIDTH = 0.5
"""The room that a passing edge and a small node take in a layer, where a node takes 1."""


@dataclass(frozen=True)
class _Bend:
    edge: tuple[Hashable, Hashable]
    level: int


@dataclass(frozen=True)
class Layout:
    """Positions as (across, level). Neighbouring nodes of a layer are at least 1 apart."""

    nodes: dict[Hashable, tuple[float, int]]
    routes: dict[tuple[Hashable, Hashable], list[tuple[float, int]]]


def _levels(
    g: nx.DiGraph, order: Sequence[Hashable], widest: int, small: Set[Hashable]
) -> dict[Hashable, int]:
    """Each node below its parents, moving down from a full layer. Singletons fill what is left."""
    levels: dict[Hashable, int] = {}
    filled: Counter[int] = Counter()
    for node in sorted(order, key=lambda node: not g.degree(node)):
        level = max((levels[parent] + 1 for parent in g.pred[node]), default=0)
        while filled[level] >= widest and node not in small:
            level += 1
        levels[node] = level
        filled[level] += node not in small
    # A node with more edges out than in moves down to its children, which shortens the edges.
    for node in reversed(order):
        if g.out_degree(node) > g.in_degree(node):
            lower = range(min(levels[child] for child in g.succ[node]) - 1, levels[node], -1)
            level = next(
                (candidate for candidate in lower if filled[candidate] < widest), levels[node]
            )
            filled[levels[node]] -= 1
            filled[level] += 1
            levels[node] = level
    used = {level: place for place, level in enumerate(sorted(set(levels.values())))}
    return {node: used[level] for node, level in levels.items()}


def _spaced(row: list[Hashable], wanted: list[float], small: Set[Hashable]) -> list[float]:
    """The positions nearest to `wanted` that keep the row's order and spacing."""
    from scipy.optimize import isotonic_regression

    widths = (BEND_WIDTH if isinstance(n, _Bend) else SMALL_WIDTH if n in small else 1 for n in row)
    offsets = [0.0]
    for pair in pairwise(widths):
        offsets.append(offsets[-1] + fmean(pair))
    fitted = isotonic_regression([x - at for x, at in zip(wanted, offsets, strict=True)]).x
    return [float(x + at) for x, at in zip(fitted, offsets, strict=True)]


def arrange(
    g: nx.DiGraph, order: Sequence[Hashable], widest: int, small: Set[Hashable] = frozenset()
) -> Layout:
    """Lay `g` out, given a topological `order`, with at most `widest` nodes a layer."""
    levels = _levels(g, order, widest, small)
    links = nx.DiGraph()
    paths = {}
    links.add_nodes_from(order)
    rank = {node: i for i, node in enumerate(order)}
    for a, b in sorted(g.edges, key=lambda edge: (rank[edge[0]], rank[edge[1]])):
        bends = [_Bend((a, b), level) for level in range(levels[a] + 1, levels[b])]
        levels |= {bend: bend.level for bend in bends}
        paths[a, b] = [a, *bends, b]
        nx.add_path(links, paths[a, b])
    rows = defaultdict(list)
    for node, level in levels.items():
        rows[level].append(node)
    across = {
        n: x
        for row in rows.values()
        for n, x in zip(row, _spaced(row, [0.0] * len(row), small), strict=True)
    }

    def crossings() -> int:
        ends = [
            [(across[a], across[b]) for a in row for b in links.succ[a]] for row in rows.values()
        ]
        sides = (np.transpose(row) for row in ends if row)
        return sum(int((np.less.outer(a, a) & np.greater.outer(b, b)).sum()) for a, b in sides)

    best = dict(across)
    fewest = float("inf")
    for sweep in range(13):
        downwards = sweep % 2 == 0
        for level in sorted(rows, reverse=not downwards):
            near = links.pred if downwards else links.succ
            pull = {n: fmean([across[m] for m in near[n]] or [across[n]]) for n in rows[level]}
            row = rows[level] = sorted(rows[level], key=pull.__getitem__)
            across |= zip(row, _spaced(row, [pull[n] for n in row], small), strict=True)
        if (count := crossings()) < fewest or (count == fewest and downwards):
            best = dict(across)
            fewest = count
    return Layout(
        {node: (best[node], levels[node]) for node in order},
        {edge: [(best[node], levels[node]) for node in path] for edge, path in paths.items()},
    )

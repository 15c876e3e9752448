"""The standard shapes of hierarchy.

Each generator takes `skills`: the labels, or a number `n` for the labels ``A1`` to ``An``.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise, product

import networkx as nx
import numpy as np

from lcbn_graph.data.arguments import Seed, check_count, check_seed
from lcbn_graph.data.labels import Label, check_unique, label_index, plain
from lcbn_graph.data.other_frames import labelled
from lcbn_graph.errors import InputError
from lcbn_graph.graph.dag import Dag

Skills = int | Iterable[Label]


def _labels(skills: Skills) -> list[Label]:
    if not isinstance(skills, Iterable):
        return [f"A{k + 1}" for k in range(check_count(skills, "The number of skills"))]
    labels = [plain(skill) for skill in labelled(skills)]
    check_unique(label_index(labels), "Skill labels")
    return labels


def _graph(labels: list[Label], edges: Iterable[tuple[int, int]]) -> nx.DiGraph:
    g = nx.DiGraph()
    g.add_nodes_from(labels)
    g.add_edges_from((labels[a], labels[b]) for a, b in edges)
    return g


def linear_hierarchy(skills: Skills) -> nx.DiGraph:
    """Return a chain.

    Parameters
    ----------
    skills
        The labels, or a number n for the labels ``A1`` to ``An``.

    Returns
    -------
    networkx.DiGraph
        Each skill is the prerequisite of the next.

    Raises
    ------
    InputError
        If a label repeats, or a number is out of range.

    References
    ----------
    Leighton, J. P., Gierl, M. J. and Hunka, S. M. (2004). Journal of Educational Measurement,
    41(3), 205-237.

    Examples
    --------
    >>> list(linear_hierarchy(3).edges)
    [('A1', 'A2'), ('A2', 'A3')]
    """
    labels = _labels(skills)
    return _graph(labels, pairwise(range(len(labels))))


def divergent_hierarchy(skills: Skills, branching: int = 2) -> nx.DiGraph:
    """Return a tree that fans out from the first skill.

    Parameters
    ----------
    skills
        The labels, or a number n for the labels ``A1`` to ``An``.
    branching
        The number of dependents of each skill.

    Returns
    -------
    networkx.DiGraph
        The tree, filled level by level in the order of the labels.

    Raises
    ------
    InputError
        If a label repeats, or a number is out of range.

    References
    ----------
    Leighton, J. P., Gierl, M. J. and Hunka, S. M. (2004). Journal of Educational Measurement,
    41(3), 205-237.

    Examples
    --------
    >>> list(lg.divergent_hierarchy("abc").edges)
    [('a', 'b'), ('a', 'c')]
    """
    labels = _labels(skills)
    branching = check_count(branching, "branching")
    return _graph(labels, (((k - 1) // branching, k) for k in range(1, len(labels))))


def convergent_hierarchy(skills: Skills, branching: int = 2) -> nx.DiGraph:
    """Return a tree that narrows to the last skill.

    Parameters
    ----------
    skills
        The labels, or a number n for the labels ``A1`` to ``An``.
    branching
        The number of prerequisites of each skill.

    Returns
    -------
    networkx.DiGraph
        A divergent tree with its edges reversed.

    Raises
    ------
    InputError
        If a label repeats, or a number is out of range.

    References
    ----------
    Leighton, J. P., Gierl, M. J. and Hunka, S. M. (2004). Journal of Educational Measurement,
    41(3), 205-237.

    Examples
    --------
    >>> list(lg.convergent_hierarchy("abc").edges)
    [('a', 'c'), ('b', 'c')]
    """
    labels = _labels(skills)
    g = _graph(labels, [])
    g.add_edges_from((b, a) for a, b in divergent_hierarchy(labels[::-1], branching).edges)
    return g


def layered_hierarchy(sizes: Sequence[int], skills: Iterable[Label] | None = None) -> nx.DiGraph:
    """Return layers of skills, each skill needing the whole layer before it.

    Parameters
    ----------
    sizes
        The number of skills in each layer, earliest first.
    skills
        The labels, layer by layer. By default ``A1``, ``A2`` and so on.

    Returns
    -------
    networkx.DiGraph
        The layered graph.

    Raises
    ------
    InputError
        If the labels repeat, or are not as many as the layers hold.

    Examples
    --------
    >>> list(lg.layered_hierarchy([2, 1], "abc").edges)
    [('a', 'c'), ('b', 'c')]
    """
    ends = np.cumsum([0, *(check_count(size, "A layer's size") for size in sizes)])
    labels = _labels(int(ends[-1]) if skills is None else skills)
    if len(labels) != ends[-1]:
        raise InputError(f"The layers hold {ends[-1]} skills, but {len(labels)} labels are given.")
    layers = [range(start, stop) for start, stop in pairwise(ends)]
    return _graph(labels, (edge for pair in pairwise(layers) for edge in product(*pair)))


def diamond_hierarchy(skills: Iterable[Label] | None = None) -> nx.DiGraph:
    """Return the diamond of Lee and Gu's simulations: layers of 1, 2, 3 and 2 skills.

    Parameters
    ----------
    skills
        Eight labels, layer by layer. By default ``A1`` to ``A8``.

    Returns
    -------
    networkx.DiGraph
        The diamond.

    Raises
    ------
    InputError
        If there are not eight distinct labels.

    References
    ----------
    Lee, S. and Gu, Y. (2024). Annals of Applied Statistics, 18(3), 1988-2011.

    Examples
    --------
    >>> lg.count_patterns(lg.diamond_hierarchy())
    15
    """
    return layered_hierarchy([1, 2, 3, 2], skills)


def random_hierarchy(skills: Skills, p: float = 0.3, seed: Seed = 0) -> nx.DiGraph:
    """Draw a random hierarchy in which the order of the labels is a topological order.

    Parameters
    ----------
    skills
        The labels, or a number n for the labels ``A1`` to ``An``.
    p
        The probability that a forward pair of skills is an edge, before the transitive reduction.
    seed
        A whole number or a NumPy generator, or None for a new graph each time. Unlike in NetworkX
        the default is fixed, so pass one to draw several graphs.

    Returns
    -------
    networkx.DiGraph
        The graph, transitively reduced.

    Raises
    ------
    InputError
        If a label repeats, or a number is out of range.

    Examples
    --------
    >>> list(lg.random_hierarchy("abc", p=1, seed=None).edges)
    [('a', 'b'), ('b', 'c')]
    """
    if not 0 <= p <= 1:
        raise InputError(f"p must be a probability from 0 to 1, not {p!r}.")
    labels = _labels(skills)
    draws = np.random.default_rng(check_seed(seed)).random((len(labels), len(labels)))
    return Dag(tuple(labels), np.triu(draws < p, 1)).reduced().to_graph()

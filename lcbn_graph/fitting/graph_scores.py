"""The search's score and its moves, for those who write searches of their own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import networkx as nx

from lcbn_graph.em.workers import one_blas_thread
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.knowledge import graph_on
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.graph.routing import Routing
from lcbn_graph.graph.rules import refuse_rules
from lcbn_graph.search.hierarchy import score_graph
from lcbn_graph.search.table.neighbours import neighbours


def score_hierarchy(fit: Fit, hierarchy: nx.DiGraph) -> float:
    """The score that the search gives a hierarchy, on a fit's data. Higher is better.

    It approximates the log posterior probability of the graph, up to a constant: the
    log-likelihood and the prior of the items at their maximum, less the costs of the items'
    parameters and of the relations. A general ability (where the fit left that to the data) and a
    common leak count if they gain more than they cost, and the fit's `penalty` is taken off. Only
    scores from one fit can be compared.

    Parameters
    ----------
    fit
        The result of `lg.fit`. Its data, items and choice of ability are used.
    hierarchy
        A graph on the fit's skills. Those that it lacks have no edges.

    Returns
    -------
    float
        Minus infinity if the graph breaks one of the fit's constraints, or its penalty forbids it.

    Raises
    ------
    InputError
        If the graph has a cycle or an unknown skill, or the fit's edges are not prerequisites.

    Examples
    --------
    >>> import pandas as pd
    >>> import lcbn_graph as lg
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> g = nx.DiGraph([("add", "multiply")])
    >>> fit = lg.fit(lg.LCBN.dina(g, q, t=0.6).simulate(500).responses, q)
    >>> score_hierarchy(fit, g) > score_hierarchy(fit, g.reverse())
    True
    """
    params = workings_of(check_fit(fit, "The score of a hierarchy", follows_rules=True)).params
    settings = workings_of(fit).settings
    dag = graph_on(hierarchy, params.structure.dag, "hierarchy")
    if settings.penalty:
        refuse_rules(dag.ruled, "A penalty")
    graph = Routing.of(dag)
    if settings.constraints and not settings.constraints.allow_routes(graph):
        return -float("inf")
    penalty = settings.penalty_on(params.structure.dag.labels)
    if (paid := penalty.of(graph.reach) if penalty else 0.0) == math.inf:
        return -math.inf
    with one_blas_thread():
        fitter = replace(workings_of(fit).fitter, engine=settings.engine)
        return -paid + score_graph(
            fitter, workings_of(fit).score, params, settings.ability, graph, settings.seed
        )


def hierarchy_neighbours(hierarchy: nx.DiGraph, wide: bool = False) -> Iterator[nx.DiGraph]:
    """Yield the hierarchies that the search reaches from this one in a single move.

    A move adds a relation, drops an edge while keeping what it implied, swaps the ends of an edge,
    or puts them side by side. Their number grows with the square of the number of skills.

    Parameters
    ----------
    hierarchy
        A directed acyclic graph, with a node for every skill.
    wide
        Whether also to reverse, cut or reroute an edge, and to move a skill next to any other.

    Yields
    ------
    DiGraph
        Each once, on the same nodes, and without the edges that others imply.

    Raises
    ------
    InputError
        If the graph has a cycle, or alternative routes.

    Examples
    --------
    >>> [list(g.edges) for g in hierarchy_neighbours(nx.DiGraph([("a", "b")]))]
    [[], [('b', 'a')]]
    """
    if not isinstance(hierarchy, nx.DiGraph):
        raise InputError(f"hierarchy must be a networkx.DiGraph, not {type(hierarchy).__name__}.")
    dag = Dag.from_graph(hierarchy)
    refuse_rules(dag.ruled, "This list of moves")
    dag = dag.take(dag.by_label)
    return (dag.with_edges(reduction(reach)).to_graph() for reach in neighbours(dag.reach, wide))

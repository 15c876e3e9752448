"""Which hierarchies the data leaves plausible."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.data.arguments import Seed, check_count, check_jobs, check_level, check_seed
from lcbn_graph.data.labels import label_index
from lcbn_graph.diagnostics.resampling import FittedSample
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.workers import Progress, one_blas_thread, run_all, seeds, silent
from lcbn_graph.errors import InputError
from lcbn_graph.fitting.pipeline import learn
from lcbn_graph.fitting.result import Fit, check_fit, workings_of
from lcbn_graph.fitting.settings import Settings
from lcbn_graph.graph.dag import Dag, reduction
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.gates import Routes
from lcbn_graph.search.plausible import WeightedGraphs
from lcbn_graph.search.table.neighbours import with_relation

RESAMPLES = 30


@dataclass(frozen=True, eq=False, repr=False)
class PlausibleHierarchies:
    """A weighted set of hierarchies, from `plausible_hierarchies`.

    Attributes
    ----------
    relations
        Skills by skills: the share of the weight on graphs in which the row precedes the column,
        directly or not.
    graphs
        The hierarchies, the heaviest first.
    weights
        Their weights, which add up to 1.
    """

    relations: pd.DataFrame
    graphs: list[nx.DiGraph]
    weights: np.ndarray

    def consensus(self, threshold: float = 0.5) -> nx.DiGraph:
        """The hierarchy of the relations whose share is above a threshold.

        Relations are taken from the largest share down, and one that would close a cycle is
        passed over.

        Parameters
        ----------
        threshold
            The share that a relation must exceed.

        Returns
        -------
        DiGraph
            Without the edges that others imply. Each edge has its ``share``.

        Raises
        ------
        InputError
            If the threshold is not between 0 and 1.

        Examples
        --------
        >>> shares = pd.DataFrame([[0, 0.9], [0.1, 0]], ["a", "b"], ["a", "b"])
        >>> graphs = [nx.DiGraph([("a", "b")]), nx.DiGraph([("b", "a")])]
        >>> PlausibleHierarchies(shares, graphs, np.array([0.9, 0.1])).consensus().edges(data=True)
        OutEdgeDataView([('a', 'b', {'share': 0.9})])
        """
        check_level(threshold, "threshold")
        blank = Dag.empty(tuple(self.relations.index))
        shares = self.relations.to_numpy()
        reach = blank.reach
        rank = blank.ranks
        likely = np.argwhere(shares > threshold).tolist()
        for a, b in sorted(likely, key=lambda pair: (-shares[*pair], *rank[pair])):
            if not (reach[a, b] or reach[b, a]):
                reach = with_relation(reach, a, b)
        graph = blank.to_graph()
        for a, b in np.argwhere(reduction(reach)):
            graph.add_edge(blank.labels[a], blank.labels[b], share=float(shares[a, b]))
        return graph

    def __repr__(self) -> str:
        return (
            f"<PlausibleHierarchies: {len(self.graphs)} graphs on {len(self.relations)} skills, "
            f"the heaviest with weight {self.weights[0]:.2f}>"
        )


def _searched(fitter: EMFitter, settings: Settings) -> WeightedGraphs:
    learned = learn(fitter, settings)
    return learned.plausible or WeightedGraphs([learned.dag.reach], np.ones(1))


def _resampled(data: FittedSample, settings: Settings, seed: int) -> WeightedGraphs:
    return _searched(data.resampled(seed).fitter, settings)


def weighted_graphs(
    fit: Fit, n_resamples: int, seed: int, n_jobs: int, progress: Progress
) -> WeightedGraphs:
    """The plausible graphs, on the skills in the order of their labels."""
    settings = workings_of(fit).settings
    if settings.ability == "auto" or (settings.method is None and settings.ability == "none"):
        # Few students cannot prove an ability, and without it false edges would look sure.
        settings = replace(settings, ability="skills")
    if workings_of(fit).params.structure.dag.rules:
        settings = replace(settings, structure=Routes.kind)
    with one_blas_thread():
        on_the_data = _searched(workings_of(fit).fitter, settings)
    if not n_resamples:
        return on_the_data
    job = partial(_resampled, FittedSample.of(fit), settings)
    tasks = seeds(seed, n_resamples, 1)
    resampled = WeightedGraphs.pooled(run_all(job, tasks, n_jobs, progress, "Resampling"))
    return WeightedGraphs.pooled([on_the_data, resampled])


def plausible_hierarchies(
    fit: Fit,
    seed: Seed = 0,
    *,
    n_resamples: int = RESAMPLES,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> PlausibleHierarchies:
    """Find the hierarchies that a fit's data leaves plausible, and a share for every relation.

    A search weighs the graphs that it visits by their scores, which approximate posterior
    probabilities. One search visits few graphs and is too sure, while searches of bootstrap samples
    are too unsure, so each kind gets half of the weight. They keep the fit's options and
    constraints, and allow for an ability unless the graph was learned without one on purpose.
    Whether an order is more than one of difficulty is for `edge_evidence` to say.

    Parameters
    ----------
    fit
        The result of `lg.fit`, with a learned or a given hierarchy.
    seed
        For the resamples.
    n_resamples
        The number of bootstrap samples. With 0 only the data itself is searched.
    n_jobs
        Workers. They do not change the result.
    progress
        Called with a stage's name, its steps done, and its steps in all.

    Returns
    -------
    PlausibleHierarchies
        `lg.plot.plausible` draws it.

    Raises
    ------
    InputError
        If the fit's edges are not prerequisites.

    References
    ----------
    Friedman, N., Goldszmidt, M. and Wyner, A. (1999). Data analysis with Bayesian networks: a
    bootstrap approach. Uncertainty in Artificial Intelligence, 196-205.

    Examples
    --------
    >>> import lcbn_graph as lg
    >>> q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["add", "multiply"])
    >>> truth = lg.LCBN.dina(nx.DiGraph([("add", "multiply")]), q, t=0.6)
    >>> found = plausible_hierarchies(lg.fit(truth.simulate(500).responses, q), n_resamples=5)
    >>> list(found.consensus().edges)
    [('add', 'multiply')]
    """
    dag = parameters_of(check_fit(fit, "A set of plausible hierarchies").model).structure.dag
    if fit.model.structure == Routes.kind:
        raise InputError(
            "A set of plausible hierarchies cannot follow alternative routes. See "
            "fit.alternatives, or use the conjunctive structure."
        )
    n_resamples = check_count(n_resamples, "n_resamples", 0)
    found = weighted_graphs(
        fit, n_resamples, check_seed(seed), check_jobs(n_jobs), progress or silent
    )
    at = np.ix_(*[dag.ranks] * 2)
    labels = label_index(dag.labels)
    relations = pd.DataFrame(
        found.relations[at], labels.rename("prerequisite"), labels.rename("dependent")
    )
    graphs = [dag.with_edges(reduction(reach[at])).to_graph() for reach in found.graphs]
    return PlausibleHierarchies(relations, graphs, found.weights)

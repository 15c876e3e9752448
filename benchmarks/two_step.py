"""The two-step method beside the paper's tables, the search and pgmpy. All data is simulated."""

import logging
from collections.abc import Iterator
from itertools import product
from math import sqrt
from typing import Any

import networkx as nx
from accuracy import PAPER, simulated
from common import main, replicate, shuffled, timed

import lcbn_graph as lg

FAMILIES = "diamond", "chain", "divergent", "convergent", "random"


def in_two_steps(shape: str, kind: str, n: int, r: float, seed: int) -> dict[str, Any]:
    """One fit shows what both rules choose. The paper's rule gets the paper's grid."""
    truth, responses = simulated(shape, kind, n, r, seed)
    fit = lg.fit(responses, shuffled(truth.q), measurement=kind, method="two-step")
    by_ebic = nx.empty_graph(truth.hierarchy, nx.DiGraph)
    by_ebic.add_edges_from(fit.path["edges"][fit.path["ebic"][:10].idxmin()])
    return {
        "refit": lg.hierarchy_distance(fit.hierarchy, truth.hierarchy) == 0,
        "ebic": lg.hierarchy_distance(by_ebic, truth.hierarchy) == 0,
        "t": ((fit.model.t - truth.t) ** 2).mean(),
    }


def recovery(options: Any) -> Iterator[dict[str, Any]]:
    """Exact recovery: the paper's twelve rows, then chains and random graphs"""
    rows = [
        ("diamond", kind, n, r, f"{target:.2f}")
        for kind, figures in PAPER.items()
        for (n, r), (target, _) in zip(product((500, 1000, 2000), (0.1, 0.2)), figures, strict=True)
    ]
    rows += [(shape, kind, 1000, 0.2, "–") for shape, kind in product(("chain", "random"), PAPER)]
    for shape, kind, n, r, target in rows:
        mean = replicate(in_two_steps, options, shape, kind, n, r).mean()
        error = sqrt(mean["refit"] * (1 - mean["refit"]) / options.repeats())
        yield {
            "Graph": shape, "Items": kind, "N": n, "r": str(r), "Paper": target,
            "Two-step": f"{mean['refit']:.2f}", "SE": f"{error:.2f}",
            "By EBIC": f"{mean['ebic']:.2f}", "RMSE of t": mean["t"] ** 0.5,
        }  # fmt: skip


def by_three_methods(shape: str, seed: int) -> dict[str, Any]:
    """pgmpy gets each student's likeliest pattern under the model without a hierarchy."""
    from pgmpy.causal_discovery import HillClimbSearch

    logging.getLogger("pgmpy").setLevel(logging.ERROR)
    truth, responses = simulated(shape, "dina", 1000, 0.2, seed)
    q = shuffled(truth.q)

    def hill_climbing() -> nx.DiGraph:
        free = lg.fit(responses, q, nx.DiGraph(), structure="unstructured")
        skills = free.model.classify(responses).astype("category")
        return HillClimbSearch("bic-d", show_progress=False).fit(skills).causal_graph_

    jobs = {
        "search": lambda: lg.fit(responses, q).hierarchy,
        "two-step": lambda: lg.fit(responses, q, method="two-step").hierarchy,
        "pgmpy": hill_climbing,
    }
    found = {}
    for name, job in jobs.items():
        found[f"{name} (s)"], g = timed(job)
        found[name] = lg.compare_hierarchies(g, truth.hierarchy, direct=True).shd
    favoured = lg.compare_hierarchies(g, truth.hierarchy, direct=True, undirected="right")
    return found | {"pgmpy, directed for it": favoured.shd}


def rivals(options: Any) -> Iterator[dict[str, Any]]:
    """Mean structural distance of the direct edges, and median seconds; DINA, N 1000, r 0.2"""
    for shape in FAMILIES:
        runs = replicate(by_three_methods, options, shape, times=0.3)
        seconds = runs.filter(like="(s)")
        figures = {**runs.drop(columns=list(seconds)).mean(), **seconds.median()}
        yield {"Graph": shape} | {name: f"{value:.2f}" for name, value in figures.items()}


if __name__ == "__main__":
    main(__doc__, 50, recovery, rivals)

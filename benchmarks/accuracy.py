"""Recovery of the hierarchy in the paper's studies and on other graphs; all simulated but TIMSS."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import DIAMOND_T, blind_labels, main, paper_q, real_data, replicate, shared, shuffled

import lcbn_graph as lg

# Exact recovery and RMSE of t, from the paper's tables.
PAPER = {
    "dina": [
        (0.92, 0.042),
        (0.74, 0.053),
        (0.98, 0.027),
        (0.94, 0.038),
        (0.98, 0.021),
        (1.0, 0.022),
    ],
    "gdina": [
        (0.99, 0.039),
        (0.52, 0.086),
        (0.99, 0.030),
        (0.89, 0.055),
        (0.97, 0.025),
        (0.99, 0.035),
    ],
}
# N, r, then the paper's share of runs that keep every true pattern, and its RMSE of items.
PAPER_MISSPECIFIED = {
    "two patterns empty": [
        (500, 0.1, 1.0, 0.028), (500, 0.2, 0.98, 0.045), (1000, 0.1, 1.0, 0.023),
        (1000, 0.2, 1.0, 0.031), (2000, 0.2, 1.0, 0.026), (2000, 0.3, 1.0, 0.035),
    ],
    "equal proportions": [
        (500, 0.2, 0.52, 0.057), (500, 0.3, 0.83, 0.079), (1000, 0.2, 0.75, 0.023),
        (1000, 0.3, 0.82, 0.054),
    ],
}  # fmt: skip
UNEVEN = {
    "00000000": 0.10, "10000000": 0.04, "10100000": 0.15, "11000000": 0.15, "11100100": 0.04,
    "11101000": 0.04, "11101100": 0.09, "11110000": 0.04, "11110100": 0.09, "11111000": 0.09,
    "11111101": 0.05, "11111110": 0.05, "11111111": 0.07,
}  # fmt: skip
METHODS = ("search", "two-step")


def simulated(shape: str, kind: str, n: int, r: float, seed: int) -> tuple[lg.LCBN, pd.DataFrame]:
    """A model of 8 skills on the paper's Q, and its students' answers."""
    rng = np.random.default_rng([seed, 2])
    labels = blind_labels(8, seed)
    g = {
        "diamond": lg.diamond_hierarchy(labels),
        "chain": lg.linear_hierarchy(labels),
        "divergent": lg.divergent_hierarchy(labels),
        "convergent": lg.convergent_hierarchy(labels),
        "no edges": lg.random_hierarchy(labels, 0),
    }.get(shape, lg.random_hierarchy(labels, 0.3, seed))
    t = DIAMOND_T if shape == "diamond" else rng.uniform(0.6, 0.85, 8)
    slip, guess = rng.uniform(r - 0.15, r + 0.15, (2, 24)) if "uneven" in shape else (r, r)
    truth = lg.LCBN.build(g, paper_q(g), t, slip, guess, measurement=kind)
    return truth, truth.simulate(n, seed).responses


def learn(shape: str, kind: str, n: int, r: float, seed: int) -> dict[str, Any]:
    """Simulate once, learn by the search, and fit the true graph."""
    truth, responses = simulated(shape, kind, n, r, seed)
    fit = lg.fit(responses, shuffled(truth.q), measurement=kind)
    given = lg.fit(responses, shuffled(truth.q), truth.hierarchy, kind)
    return {
        "search": lg.hierarchy_distance(fit.hierarchy, truth.hierarchy) == 0,
        "search t": ((fit.model.t - truth.t) ** 2).mean(),
        "search warns": any(isinstance(w, lg.HierarchyWarning) for w in fit.warnings),
        "given t": ((given.model.t - truth.t) ** 2).mean(),
    }


def diamond(options: Any) -> Iterator[dict[str, Any]]:
    """The paper's diamond."""
    for kind, figures in PAPER.items():
        for (n, r), (recovery, rmse) in zip(
            product((500, 1000, 2000), (0.1, 0.2)), figures, strict=True
        ):
            mean = replicate(learn, options, "diamond", kind, n, r).mean()
            yield {
                "Items": kind, "N": n, "r": str(r), "Recovery: paper": f"{recovery:.2f}",
                "search": f"{mean['search']:.2f}",
                "RMSE of t: paper": rmse,
                **{f"{name} ": mean[f"{name} t"] ** 0.5 for name in ("search", "given")},
                "Warned": f"{mean['search warns']:.2f}",
            }  # fmt: skip


def graphs(options: Any) -> Iterator[dict[str, Any]]:
    """Other hierarchies, at N 1000 and r 0.2."""
    shapes = "random", "random, uneven items", "no edges", "chain"
    for shape, kind in product(shapes, ("dina", "gdina")):
        mean = replicate(learn, options, shape, kind, 1000, 0.2, times=0.5).mean()
        yield {
            "Hierarchy": shape,
            "Items": kind,
            "Recovery": f"{mean['search']:.2f}",
            "Warned": f"{mean['search warns']:.2f}",
        }


def learn_misspecified(study: str, n: int, r: float, seed: int) -> dict[str, Any]:
    """Simulate from proportions that no LCBN has, and learn by both methods."""
    g = lg.diamond_hierarchy(blind_labels(8, seed))
    codes = ["".join(map(str, row)) for row in lg.permissible_patterns(g).to_numpy()]
    shares = None if study == "equal proportions" else [UNEVEN.get(code, 0) for code in codes]
    truth = lg.LCBN.dina(
        g, paper_q(g), slip=r, guess=r, structure="unstructured", proportions=shares
    )
    responses = truth.simulate(n, seed).responses
    found = {}
    for method in METHODS:
        fit = lg.fit(responses, shuffled(truth.q), method=method)
        model = fit.model
        found[method] = set(truth.proportions.loc[lambda p: p > 0].index) <= set(
            model.patterns.index
        )
        found[f"{method} items"] = np.mean((np.append(model.slip, model.guess) - r) ** 2)
        if fit.alternatives is not None:
            doubted = fit.warnings or fit.notes or len(fit.alternatives)
            found["silent"] = not (found[method] or doubted)
    return found


def misspecified(options: Any) -> Iterator[dict[str, Any]]:
    """The paper's two misspecified studies."""
    for study, cells in PAPER_MISSPECIFIED.items():
        for n, r, kept, rmse in cells:
            mean = replicate(learn_misspecified, options, study, n, r, times=0.5).mean()
            yield {
                "Study": study, "N": n, "r": str(r), "All patterns kept: paper": f"{kept:.2f}",
                **{method: f"{mean[method]:.2f}" for method in METHODS},
                "Lost in silence": f"{mean['silent']:.2f}",
                "RMSE of items: paper": rmse,
                **{f"{method} ": mean[f"{method} items"] ** 0.5 for method in METHODS},
            }  # fmt: skip


def timss(options: Any) -> Iterator[dict[str, Any]]:
    """The paper's analysis of TIMSS 2011, and ours."""
    responses, q = real_data("timss2011")
    on_known_graph = lg.fit(responses, q, lg.read_hierarchy(shared("timss2011") / "hierarchy.csv"))
    fits = {
        "The paper's graph": on_known_graph,
        "The same, redundant skills merged": lg.merge_skills(on_known_graph),
        "Learned, two-step": lg.fit(responses, q, method="two-step"),
        "Learned, search": lg.fit(responses, q),
        "One skill": lg.fit(responses, q.max(axis=1).to_frame("all"), nx.DiGraph()),
        "Saturated": lg.fit(responses, q, nx.DiGraph(), structure="unstructured"),
    }
    for name, fit in fits.items():
        yield {
            "Model": name, "Skills": len(fit.hierarchy), "Patterns": len(fit.model.patterns),
            "Parameters": fit.n_parameters, "Log-likelihood": f"{fit.log_likelihood:,.0f}",
            "BIC": f"{fit.bic:,.0f}",
        }  # fmt: skip


if __name__ == "__main__":
    main(__doc__, 50, diamond, graphs, misspecified, timss)

"""Reviewing a given graph. All data is simulated, but for the real sets."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import Any

import networkx as nx
import numpy as np
from ability import design
from common import blind_labels, main, real_data, replicate, shared, shuffled

import lcbn_graph as lg


def spoil(g: nx.DiGraph, rng: np.random.Generator) -> nx.DiGraph:
    """Add, drop or reverse one edge at random, so that the relations change and no cycle arises."""
    while True:
        other = g.copy()
        kind = rng.choice(["add", "drop", "reverse"])
        pairs = list(permutations(g, 2)) if kind == "add" else list(g.edges)
        if not pairs:
            continue
        a, b = pairs[rng.integers(len(pairs))]
        other.remove_edges_from([(a, b)])
        other.add_edges_from({"add": [(a, b)], "drop": [], "reverse": [(b, a)]}[kind])
        if nx.is_directed_acyclic_graph(other) and lg.hierarchy_distance(g, other):
            return other


def review(n_spoiled: int, ability: bool, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 5])
    size = 5 + seed % 4
    labels = blind_labels(size, seed)
    spoiled = g = lg.random_hierarchy(labels, 0.35, seed)
    slopes = rng.uniform(1, 2, size) if ability else None
    truth = lg.LCBN.dina(
        g, design(size, rng, labels), rng.uniform(0.6, 0.85, size), 0.2, 0.2, skill_slopes=slopes
    )
    while n_spoiled and not lg.hierarchy_distance(spoiled, g):
        spoiled = g
        for _ in range(n_spoiled):
            spoiled = spoil(spoiled, rng)
    fit = lg.fit(truth.simulate(2000, seed).responses, shuffled(truth.q), spoiled)
    found = lg.suggest_edges(fit)
    return {"right": not lg.hierarchy_distance(found.hierarchy, g), "any": len(found.changes) > 0}


def spoiled(options: Any) -> Iterator[dict[str, Any]]:
    """Random DAGs of 5 to 8 skills at N 2000 and r 0.2."""
    for ability, n_spoiled in product((False, True), (0, 1, 2)):
        mean = replicate(review, options, n_spoiled, ability).mean()
        yield {
            "Ability": "Slopes from 1 to 2" if ability else "None", "Edges spoiled": n_spoiled,
            "Any suggestion": f"{mean['any']:.2f}",
            "Ends on the true graph": f"{mean['right']:.2f}",
        }  # fmt: skip


def real(options: Any) -> Iterator[dict[str, Any]]:
    """The published graphs of the real sets, under DINA."""
    for name in ("ecpe", "chess", "timss2011"):
        responses, q = real_data(name)
        fit = lg.fit(responses, q, lg.read_hierarchy(shared(name) / "hierarchy.csv", q))
        status = lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"].value_counts()
        changes = lg.suggest_edges(fit).changes.itertuples(index=False)
        yield {
            "Data": name,
            "Edges": ", ".join(f"{count} {word}" for word, count in status.items()),
            "Changes": "; ".join(f"{how} {a} → {b} ({gain:.0f})" for how, a, b, gain in changes),
        }


if __name__ == "__main__":
    main(__doc__, 15, spoiled, real)

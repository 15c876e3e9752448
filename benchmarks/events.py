"""Hierarchies of events, and calibrated items. All data is simulated, but for the two named sets.

`mhn` pins NumPy below 2, so give the Python of its own environment as MHN_PYTHON.
"""

import json
import logging
import os
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import blind_labels, main, paper_q, replicate, shared, timed

import lcbn_graph as lg

MHN_FOLD = """
import json, sys, time
import numpy as np
from mhn.optimizers import cMHNOptimizer
train, test = (np.array(part, np.int32) for part in json.load(sys.stdin))
start = time.perf_counter()
optimizer = cMHNOptimizer()
optimizer.load_data_matrix(train)
model = optimizer.train(lam=1 / len(train))
seconds = time.perf_counter() - start
print(json.dumps([seconds, sum(np.log(model.compute_marginal_likelihood(row)) for row in test)]))
"""


def simulated(
    size: int, p: float, n: int, noise: float, slope: float, leak: float, seed: int
) -> tuple[nx.DiGraph, pd.DataFrame]:
    """A random graph with t from 0.5 to 0.85, and its records in shuffled columns."""
    g = lg.random_hierarchy(blind_labels(size, seed), p, seed)
    rng = np.random.default_rng([seed, 2])
    q = pd.DataFrame(np.eye(size, dtype=int), list(g), list(g))
    options: dict[str, Any] = {"structure": "leaky", "leak": leak} if leak else {}
    t = rng.uniform(0.5, 0.85, size)
    truth = lg.LCBN.dina(g, q, t, noise, noise, skill_slopes=slope or None, **options)
    return g, truth.simulate(n, seed).responses[sorted(g)]


def _learned(*design: Any) -> dict[str, Any]:
    g, x = simulated(*design)
    seconds, fit = timed(lambda: lg.fit(x))
    evidence = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
    rows = evidence[evidence["status"] == "supported"]
    supported = set(zip(rows["prerequisite"], rows["dependent"], strict=True))
    true, found = (set(nx.transitive_closure_dag(graph).edges) for graph in (g, fit.hierarchy))
    return {
        "exact": true == found, "true": len(true), "found": len(found), "both": len(true & found),
        "edges": len(g.edges), "supported": len(supported & set(g.edges)),
        "false": bool(supported - true), "seconds": seconds,
        "unequal": any(finding.code == "unequal_errors" for finding in fit.findings),
    }  # fmt: skip


def _row(options: Any, *design: Any, times: float = 1) -> dict[str, Any]:
    size, _, n, noise, slope, leak = design
    runs = replicate(_learned, options, *design, times=times)
    total = runs.sum()

    def share(part: str, whole: str) -> str:
        return f"{total[part] / total[whole]:.2f}" if total["true"] and total[whole] else "–"

    return {
        "Events": size, "Edges": f"{runs['edges'].mean():.0f}", "N": n, "Noise": str(noise),
        "Slope": str(slope), "Leak": str(leak),
        "Exact": f"{runs['exact'].mean():.2f}", "Recall": share("both", "true"),
        "Precision": share("both", "found"), "True edges supported": share("supported", "edges"),
        "Runs with a false one": f"{runs['false'].mean():.2f}",
        "Rates doubted": f"{runs['unequal'].mean():.2f}",
        "Seconds": f"{runs['seconds'].median():.1f}",
    }  # fmt: skip


def small(options: Any) -> Iterator[dict[str, Any]]:
    """Six events: random graphs, harder ones, and then no edges at all"""
    for slope in (0, 1):
        yield _row(options, 6, 0.4, 1500, 0.03, slope, 0)
    yield _row(options, 6, 0.4, 15000, 0.03, 1, 0)
    yield _row(options, 6, 0.4, 1500, 0.1, 1, 0)
    yield _row(options, 6, 0.4, 1500, 0.03, 1, 0.05)
    for n, slope in ((1500, 0), (1500, 1), (1500, 2.5), (15000, 2.5)):
        yield _row(options, 6, 0, n, 0.03, slope, 0)


def large(options: Any) -> Iterator[dict[str, Any]]:
    """Fifty events"""
    for noise, slope in ((0.03, 0), (0.03, 1), (0.1, 1)):
        yield _row(options, 50, 0.04, 5000, noise, slope, 0, times=0.12)


def _real(name: str) -> tuple[pd.DataFrame, pd.Series]:
    x = pd.read_csv(shared(name) / "events.csv", index_col=0)
    return x, pd.read_csv(shared(name) / "folds.csv", index_col=0)["fold"]


def pathways(options: Any) -> Iterator[dict[str, Any]]:
    """Resistance to zidovudine in HIV"""
    evidence = lg.edge_evidence(lg.fit(_real("hiv")[0]), n_boot=0, n_resamples=0)
    for row in evidence.itertuples():
        yield {
            "Edge": f"{row.prerequisite} → {row.dependent}", "Leak": f"{row.leak:.2f}",
            "95% interval": f"{row.leak_low:.2f} to {row.leak_high:.2f}",
            "Support": f"{row.support:.1f}", "Status": row.status,
        }  # fmt: skip


def _ours(train: pd.DataFrame, test: pd.DataFrame, **options: Any) -> tuple[float, float]:
    seconds, fit = timed(lambda: lg.fit(train, **options))
    return seconds, fit.model.log_likelihood(test)


def _leaks_on_two_steps(train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, float]:
    """The two-step method keeps the edges that the search drops as mere correlation."""
    seconds, fit = timed(
        lambda: lg.fit(train, method="two-step").refit(structure="leaky", ability="skills")
    )
    return seconds, fit.model.log_likelihood(test)


def _hill_climbing(train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, float]:
    """By BIC. Each cell of a table gets half a pseudo-count, so that no case is impossible."""
    from pgmpy.causal_discovery import HillClimbSearch

    logging.getLogger("pgmpy").setLevel(logging.ERROR)
    search = HillClimbSearch("bic-d", return_type="dag", show_progress=False)
    seconds, dag = timed(lambda: search.fit(train.astype("category")).causal_graph_)
    total = 0.0
    for event in train:
        parents = list(dag.predecessors(event))
        seen, asked = (
            part[parents].to_numpy() @ 2 ** np.arange(len(parents)) for part in (train, test)
        )
        counts = np.full((2 ** len(parents), 2), 0.5)
        np.add.at(counts, (seen.astype(int), train[event]), 1)
        shares = counts / counts.sum(axis=1, keepdims=True)
        total += np.log(shares[asked.astype(int), test[event]]).sum()
    return seconds, total


def _mhn(train: pd.DataFrame, test: pd.DataFrame) -> tuple[float, float]:
    parts = json.dumps([part.to_numpy().tolist() for part in (train, test)])
    command = [os.environ["MHN_PYTHON"], "-c", MHN_FOLD]
    done = subprocess.run(command, input=parts, text=True, capture_output=True, check=True)
    return tuple(json.loads(done.stdout.splitlines()[-1]))


def held_out(options: Any) -> Iterator[dict[str, Any]]:
    """Five-fold held-out log-likelihood for each case, and median seconds for a fold"""
    methods: dict[str, Callable[..., tuple[float, float]]] = {
        "Independent events": partial(_ours, hierarchy=nx.DiGraph()),
        "An ability alone": partial(_ours, hierarchy=nx.DiGraph(), ability="skills"),
        "lg.fit": _ours,
        "With leaks": partial(_ours, structure="leaky"),
        "With leaks, on the two-step graph": _leaks_on_two_steps,
        "pgmpy": _hill_climbing,
    } | ({"mhn": _mhn} if "MHN_PYTHON" in os.environ else {})
    for method, job in methods.items():
        row: dict[str, Any] = {"Method": method}
        for name in ("hiv", "breast_cancer"):
            x, folds = _real(name)
            seconds, logs = np.array([job(x[folds != k], x[folds == k]) for k in set(folds)]).T
            row |= {name: logs.sum() / len(x), f"{name} (s)": f"{np.median(seconds):.2f}"}
        yield row


def _in_a_class(
    kind: str, worst: float, uneven: bool, n: int, leaked: int, seed: int
) -> dict[str, Any]:
    """The bank is calibrated on 2,000 other students, with t 0.75. The class has t 0.55, or if
    `uneven`, from 0.1 to 0.95. A `leaked` item is passed by 0.6 of those without its skills."""
    rng = np.random.default_rng([seed, 3])
    g = lg.random_hierarchy(blind_labels(5, seed), 0.4, seed)
    q = paper_q(g)
    slip, guess = rng.uniform(0.05, worst, (2, len(q)))
    build = partial(lg.LCBN.build, g, q, slip=slip, measurement=kind)
    bank = lg.fit(build(0.75, guess=guess).simulate(2000, seed).responses, q, g, kind)
    guess[len(q) - leaked :] = 0.6
    truth = build(rng.uniform(0.1, 0.95, len(g)) if uneven else 0.55, guess=guess)
    sample = truth.simulate(n, seed + 10**6)
    fixed = lg.fit(sample.responses, q, g, items=bank)
    free = lg.fit(sample.responses, q, g, kind)
    models = {"free": free.model, "bank": bank.model, "fixed": fixed.model, "truth": truth}
    models["plain"] = free.refit(prior="none").model
    found = {"warned": any(finding.code == "anchors_misfit" for finding in fixed.findings)}
    for name, model in models.items():
        found[name] = (model.classify(sample.responses) == sample.attributes).all(axis=1).mean()
    return found


def bank(options: Any) -> Iterator[dict[str, Any]]:
    """Patterns classified rightly, on 5 skills and 15 items, with the graph given"""
    kinds = "dina", "gdina"
    rows = [(kind, 0.3, uneven, 25, 0) for kind, uneven in product(kinds, (False, True))]
    rows += [(kind, 0.45, False, 25, 0) for kind in kinds]
    rows += [("dina", 0.3, False, n, leaked) for n, leaked in ((500, 0), (25, 2), (500, 2))]
    for kind, worst, uneven, n, leaked in rows:
        runs = replicate(_in_a_class, options, kind, worst, uneven, n, leaked, times=2)
        yield {
            "Items": kind, "Errors up to": str(worst), "Class": f"{n}{', uneven' * uneven}",
            "Items leaked": leaked, "Free, no prior": runs["plain"].mean(),
            "Free fit": runs["free"].mean(),
            "The bank's own model": runs["bank"].mean(), "`items=bank`": runs["fixed"].mean(),
            "SE of its lead": (runs["fixed"] - runs["free"]).sem(),
            "The true model": runs["truth"].mean(), "Warned": f"{runs['warned'].mean():.2f}",
        }  # fmt: skip


if __name__ == "__main__":
    main(__doc__, 25, small, large, pathways, held_out, bank)

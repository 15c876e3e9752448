"""Alternative routes: how often they are learned, and how often they are made up.

All data is simulated, but for the three named sets.
"""

from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import blind_labels, main, replicate, shared, shuffled, timed

import lcbn_graph as lg


def ruled_graph(size: int, p: float, n_ors: int, seed: int) -> nx.DiGraph:
    """A random graph in which so many skills need either of two others, neither of which needs the
    other. Such a skill has no further prerequisite."""
    labels = blind_labels(size, seed)
    rng = np.random.default_rng([seed, 2])
    while True:
        edges = np.triu(rng.random((size, size)) < p, 1)
        rules = {
            b: " & ".join(labels[a] for a in np.flatnonzero(edges[:, k]))
            for k, b in enumerate(labels)
        }
        pairs = {}
        for k in rng.choice(np.arange(2, size), n_ors, replace=False):
            pairs[k] = [labels[a] for a in rng.choice(k, 2, replace=False)]
            rules[labels[k]] = " | ".join(pairs[k])
        g = lg.hierarchy_from_rules(rules)
        needed = lg.reachability_matrix(g)
        if not any(needed.loc[a, b] or needed.loc[b, a] for a, b in pairs.values()):
            return g


def simulated(
    size: int, p: float, n_ors: int, n: int, leak: float, seed: int
) -> tuple[lg.LCBN, pd.DataFrame]:
    """Four DINA items a skill, of which one needs a second skill; slips and guesses from 0.1 to
    0.2; t from 0.5 to 0.8. Every other run has an ability, with slopes from 0.8 to 1.2."""
    g = ruled_graph(size, p, n_ors, seed)
    rng = np.random.default_rng([seed, 3])
    eye = np.eye(size, dtype=int)
    second = eye[(np.arange(size) + rng.integers(1, min(size, 6), size)) % size]
    q = shuffled(pd.DataFrame(np.vstack([eye, eye, eye, eye | second]), columns=list(g)))
    slip, guess = rng.uniform(0.1, 0.2, (2, len(q)))
    slopes = rng.uniform(0.8, 1.2, size) if seed % 2 else None
    t = rng.uniform(0.5, 0.8, size)
    truth = lg.LCBN.dina(g, q, t, slip, guess, skill_slopes=slopes, leak=leak or None)
    return truth, truth.simulate(n, seed).responses


def alternatives(g: nx.DiGraph) -> set[tuple[str, frozenset[frozenset[str]]]]:
    return {(k, frozenset(routes)) for k, routes in lg.routes(g).items() if len(routes) > 1}


def _small(n_ors: int, n: int, leak: float, engine: str, seed: int) -> dict[str, Any]:
    truth, x = simulated(6, 0.3, n_ors, n, leak, seed)
    seconds, fit = timed(lambda: lg.fit(x, truth.q, structure="routes", engine=engine))
    usual, plain = timed(lambda: lg.fit(x, truth.q, engine=engine))
    true, found = (set(lg.iter_patterns(g)) for g in (truth.hierarchy, fit.hierarchy))
    ruled = [{k for k, _ in alternatives(g)} for g in (truth.hierarchy, fit.hierarchy)]
    return {
        "exact": true == found,
        "false": bool(ruled[1] - ruled[0]),
        "pointed": any(finding.code == "routes" for finding in plain.findings),
        "ratio": seconds / usual,
    }


def recovery(options: Any) -> Iterator[dict[str, Any]]:
    """Six skills: exact patterns, a false alternative, the default's note, and time against it"""
    rows = [(n_ors, n, 0.0, "auto") for n_ors in (1, 2, 0) for n in (2000, 500)]
    rows += [(0, 2000, 0.05, "auto"), (0, 500, 0.05, "auto"), (0, 20_000, 0.05, "auto")]
    rows += [(1, 2000, 0.05, "auto"), (2, 2000, 0.0, "messages"), (0, 2000, 0.05, "messages")]
    for n_ors, n, leak, engine in rows:
        runs = replicate(_small, options, n_ors, n, leak, engine)
        yield {"ORs": n_ors, "N": n, "Leak": f"{leak:g}", "Engine": engine} | {
            "Exact": f"{runs['exact'].mean():.2f}",
            "False alternative": f"{runs['false'].mean():.2f}",
            "Default points here": f"{runs['pointed'].mean():.2f}",
            "Time": f"{runs['ratio'].median():.1f}",
        }


def _large(n_ors: int, leak: float, seed: int) -> dict[str, Any]:
    truth, x = simulated(60, 0.03, n_ors, 5000, leak, seed)
    seconds, fit = timed(lambda: lg.fit(x, truth.q, structure="routes"))
    usual, _ = timed(lambda: lg.fit(x, truth.q))
    true = alternatives(truth.hierarchy)
    found = alternatives(fit.hierarchy)
    false = {k for k, _ in found} - {k for k, _ in true}
    return {"found": len(true & found), "false": len(false), "seconds": seconds, "usual": usual}


def large(options: Any) -> Iterator[dict[str, Any]]:
    """Sixty skills and N 5000"""
    for n_ors, leak in ((10, 0.0), (0, 0.05)):
        runs = replicate(_large, options, n_ors, leak, times=0.2)
        yield {
            "ORs": n_ors,
            "Leak": f"{leak:g}",
            "Found exactly": f"{runs['found'].mean() / n_ors:.2f}" if n_ors else "–",
            "False alternatives a run": f"{runs['false'].mean():.1f}",
            "Seconds": f"{runs['seconds'].mean():.1f}",
            "Against the default": f"{runs['seconds'].sum() / runs['usual'].sum():.1f}",
        }


def _correlated(seed: int) -> dict[str, Any]:
    """Two clusters of three skills, correlated 0.5 within a cluster, and no prerequisites."""
    rng = np.random.default_rng([seed, 4])
    traits = rng.standard_normal((2000, 2)).repeat(3, axis=1) + rng.standard_normal((2000, 6))
    skills = traits > rng.uniform(-0.8, 0.8, 6)
    x = np.tile(skills, 4) ^ (rng.random((2000, 24)) < 0.15)
    fit = lg.fit(x.astype(int), np.tile(np.eye(6, dtype=int), (4, 1)), structure="routes")
    evidence = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
    supported = "rule" in evidence and (evidence["rule_status"] == "supported").any()
    return {"learned": bool(alternatives(fit.hierarchy)), "supported": supported}


def _judged(true: str, given: str, leak: float, seed: int) -> dict[str, Any]:
    g, drawn = (lg.hierarchy_from_rules(dict.fromkeys("abd") | {"c": r}) for r in (true, given))
    q = pd.DataFrame(np.tile(np.eye(4, dtype=int), (4, 1)), columns=list("abcd"))
    truth = lg.LCBN.dina(g, q, 0.55, 0.15, 0.15, skill_slopes=seed % 2 or None, leak=leak or None)
    fit = lg.fit(truth.simulate(2000, seed).responses, q, drawn)
    row = lg.edge_evidence(fit, n_boot=0, n_resamples=0).set_index("prerequisite").loc["b"]
    return {"holds": row["rule_status"] == "supported", "needed": bool(row["route_needed"])}


def evidence(options: Any) -> Iterator[dict[str, Any]]:
    """The rule a | b is given, N 2000: how often it is supported, and the route b is needed"""
    for true, leak in (("a | b", 0.0), ("a", 0.0), ("a", 0.1), ("", 0.0)):
        runs = replicate(_judged, options, true, "a | b", leak)
        truth = f"{true or 'No prerequisite'}{', leaking 0.1' if leak else ''}".replace("|", "or")
        yield {"Truth": truth} | {
            "Rule supported": f"{runs['holds'].mean():.2f}",
            "Route needed": f"{runs['needed'].mean():.2f}",
        }


def correlated(options: Any) -> Iterator[dict[str, Any]]:
    """Two clusters of correlated skills without prerequisites, N 2000: runs with a rule"""
    runs = replicate(_correlated, options)
    yield {"Learned": runs["learned"].mean(), "Supported": runs["supported"].mean()}


def _held_out(x: pd.DataFrame, folds: Any, **options: Any) -> float:
    fits = {k: lg.fit(x[folds != k], **options) for k in set(folds)}
    return sum(fit.model.log_likelihood(x[folds == k]) for k, fit in fits.items()) / len(x)


def real(options: Any) -> Iterator[dict[str, Any]]:
    """What is learned on density and hiv, and the five-fold held-out log-likelihood of a case"""
    counts = pd.read_csv(shared("density") / "counts.csv")
    density = counts.loc[counts.index.repeat(counts.pop("count"))].reset_index(drop=True)
    hiv = lg.read_responses(shared("hiv") / "events.csv")
    sets = {
        "density": (density, np.random.default_rng(0).permutation(len(density)) % 5),
        "hiv": (hiv, pd.read_csv(shared("hiv") / "folds.csv").iloc[:, -1].to_numpy()),
    }
    for name, (x, folds) in sets.items():
        for structure in ("conjunctive", "routes"):
            for ability in ("auto", "none"):
                fit = lg.fit(x, structure=structure, ability=ability)
                needs = (
                    f"{k}: " + " or ".join(" and ".join(sorted(route)) for route in routes)
                    for k, routes in lg.routes(fit.hierarchy).items()
                    if routes[0]
                )
                yield {"Data": name, "Structure": structure, "Ability": fit.model.ability} | {
                    "Needs": "; ".join(needs) or "nothing",
                    "BIC": f"{fit.bic:.0f}",
                    "Held out": _held_out(x, folds, structure=structure, ability=ability),
                }


def department(g: nx.DiGraph, name: str) -> nx.DiGraph:
    """A department's courses, with all that they need."""
    own = {course for course in g if course.split()[0] == name}
    return g.subgraph(own.union(*(nx.ancestors(g, course) for course in own)))


def catalogue(options: Any) -> Iterator[dict[str, Any]]:
    """Seconds to read the catalogue, and to use one department with an item for each course"""
    reading, g = timed(lambda: lg.read_hierarchy(shared("catalogue") / "rules.csv", rules=True))
    for name in ("ECON", "CSE", "MATH"):
        part = department(g, name)
        model = lg.LCBN.dina(part, pd.DataFrame(np.eye(len(part), dtype=int), columns=list(part)))
        goal = max(part, key=lambda course, part=part: len(nx.ancestors(part, course)))
        jobs = {
            "Draw": lambda part=part: lg.plot.hierarchy(part).figure.canvas.draw(),
            "Simulate 1,000": lambda model=model: model.simulate(1000),
            "Query": lambda model=model, goal=goal: model.query({goal: 1}),
        }
        sizes = {"Courses": len(part), "With alternatives": len(alternatives(part))}
        seconds = {title: f"{timed(job)[0]:.2f}" for title, job in jobs.items()}
        yield {"Department": name, **sizes, "Read all": f"{reading:.2f}", **seconds}


if __name__ == "__main__":
    main(__doc__, 50, recovery, large, evidence, correlated, real, catalogue)

"""Telling prerequisites from general ability. All data is simulated, but for the real sets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from common import blind_labels, main, real_data, replicate, shuffled
from scipy.special import expit, logit

import lcbn_graph as lg
from lcbn_graph.errors import OneAbilityWarning


class Truth(NamedTuple):
    """How students are simulated. Abilities correlated below 1 each act on half of the skills."""

    slopes: tuple[float, float] = (0, 0)
    edge_probability: float = 0.3
    item_slope: float = 0
    correlation: float = 1


TRUTHS = {
    "An LCBN": Truth(),
    "Slopes from 1 to 2": Truth((1, 2)),
    "Slopes from 1.6 to 3.2": Truth((1.6, 3.2)),
    "Slopes from 1 to 2, no edges": Truth((1, 2), edge_probability=0),
    "Slopes from 1 to 2, 0.4 on answers": Truth((1, 2), item_slope=0.4),
    "Two abilities correlated at 0.7": Truth((1, 2), correlation=0.7),
}


def design(n_skills: int, rng: np.random.Generator, labels: list[str]) -> pd.DataFrame:
    """Three items for each skill alone, and one for it with another."""
    eye = np.eye(n_skills, dtype=int)
    others = (np.arange(n_skills) + rng.integers(1, n_skills, n_skills)) % n_skills
    return pd.DataFrame(np.vstack([eye, eye, eye, eye + eye[others]]), columns=labels)


def with_skills(truth: Truth, n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, nx.DiGraph]:
    """Responses, Q and the graph, drawn here so that they owe nothing to the package's model."""
    rng = np.random.default_rng([seed, 3])
    size = 5 + seed % 4
    labels = blind_labels(size, seed)
    g = lg.random_hierarchy(labels, truth.edge_probability, seed)
    q = design(size, rng, labels)
    first, noise = rng.standard_normal((2, n))
    second = truth.correlation * first + np.sqrt(1 - truth.correlation**2) * noise
    has = pd.DataFrame(False, range(n), labels)
    for k, skill in enumerate(labels):
        shift = rng.uniform(*truth.slopes) * (second if k % 2 else first)
        able = rng.random(n) < expit(logit(rng.uniform(0.55, 0.8)) + shift)
        has[skill] = able & has[list(g.pred[skill])].all(axis=1)
    slip, guess = rng.uniform(0.15, 0.35, (2, len(q)))
    probs = np.where((~has).to_numpy() @ q.to_numpy().T == 0, 1 - slip, guess)
    probs = expit(logit(probs) + truth.item_slope * first[:, None])
    return pd.DataFrame((rng.random(probs.shape) < probs).astype(int)), shuffled(q), g


def without_skills(size: int, guess: float, n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Answers from one ability alone, and a Q whose skills differ only in how hard they are."""
    rng = np.random.default_rng([seed, 4])
    q = pd.DataFrame(np.tile(np.eye(size, dtype=int), (5, 1)), columns=blind_labels(size, seed))
    hardness = q.to_numpy() @ np.linspace(-1, 1, size) + rng.normal(0, 0.4, len(q))
    log_odds = rng.uniform(0.8, 2, len(q)) * (rng.standard_normal((n, 1)) - hardness)
    answers = rng.random(log_odds.shape) < guess + (1 - guess) * expit(log_odds)
    return pd.DataFrame(answers.astype(int)), shuffled(q)


def judge(responses: pd.DataFrame, q: pd.DataFrame, g: nx.DiGraph) -> dict[str, Any]:
    """Learn by default, and count the edges that the quick evidence supports."""
    fit = lg.fit(responses, q)
    table = lg.edge_evidence(fit, n_boot=0, n_resamples=0).query("status == 'supported'")
    supported = list(zip(table["prerequisite"], table["dependent"], strict=True))
    true = nx.transitive_closure_dag(g)
    return {
        "exact": lg.hierarchy_distance(fit.hierarchy, g) == 0,
        "ability": fit.model.ability != "none",
        "warns": any(isinstance(w, lg.HierarchyWarning) for w in fit.warnings),
        "false": sum(not true.has_edge(*edge) for edge in supported),
        "found": sum(g.has_edge(*edge) for edge in supported),
        "edges": g.number_of_edges(),
    }


def learn(truth: Truth, n: int, seed: int) -> dict[str, Any]:
    return judge(*with_skills(truth, n, seed))


def recovery(options: Any) -> Iterator[dict[str, Any]]:
    """Random DAGs of 5 to 8 skills."""
    for n in (2000, 300):
        for name, truth in TRUTHS.items():
            runs = replicate(learn, options, truth, n)
            mean = runs.mean()
            total = runs.sum()
            yield {
                "The truth": name, "N": n, "Exact": f"{mean['exact']:.2f}",
                "Ability kept": f"{mean['ability']:.2f}", "Warned": f"{mean['warns']:.2f}",
                "True edges supported": f"{total['found']:.0f} of {total['edges']:.0f}",
                "False ones": f"{total['false']:.0f}",
            }  # fmt: skip


def learn_from_nothing(size: int, guess: float, n: int, seed: int) -> dict[str, Any]:
    fit = lg.fit(*without_skills(size, guess, n, seed))
    return {"one ability": any(isinstance(w, OneAbilityWarning) for w in fit.warnings)}


def no_skills(options: Any) -> Iterator[dict[str, Any]]:
    """Answers from one continuous ability, five items a skill."""
    for size, guess, n in ((5, 0, 2000), (14, 0, 2000), (5, 0, 300), (5, 0.2, 2000)):
        runs = replicate(learn_from_nothing, options, size, guess, n)
        yield {
            "Skills": size, "Guessing": str(guess), "N": n,
            "Warned": f"{runs['one ability'].mean():.2f}",
        }  # fmt: skip


def _by_engine(size: int, engine: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 11])
    labels = blind_labels(size, seed)
    g = lg.random_hierarchy(labels, 2 / size, seed)
    q = design(size, rng, labels)
    t = rng.uniform(0.6, 0.85, size)
    slopes = rng.uniform(1, 2, size)
    truth = lg.LCBN.dina(g, q, t, 0.2, 0.2, skill_slopes=slopes)
    fit = lg.fit(truth.simulate(500, seed).responses, shuffled(q), engine=engine)
    result = lg.compare_hierarchies(fit.hierarchy, g)
    true = nx.transitive_closure_dag(g).number_of_edges()
    return {"true": true, "missing": len(result.missing), "extra": len(result.extra)}


def engines(options: Any) -> Iterator[dict[str, Any]]:
    """Relations by engine: N 500, r 0.2, slopes from 1 to 2."""
    for size, engine in ((7, "table"), (7, "messages"), (15, "auto"), (15, "messages")):
        total = replicate(_by_engine, options, size, engine, times=0.5).sum()
        yield {
            "Skills": size, "Engine": engine, "True relations": total["true"],
            "Found": f"{1 - total['missing'] / total['true']:.1%}",
            "Extra": f"{total['extra'] / total['true']:.1%}",
        }  # fmt: skip


def real(options: Any) -> Iterator[dict[str, Any]]:
    """What holds beyond ability in the real sets, under DINA."""
    for name in ("give_n", "ecpe", "fraction", "timss2011", "timss2007", "chess"):
        responses, q = real_data(name)
        fit = lg.fit(responses, q)
        baselines = lg.compare_structures(fit)["log_likelihood"].map("{:,.0f}".format)
        table = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
        supported = table.query("status == 'supported'")
        yield {
            "Data": name, "Ability kept": fit.model.ability,
            "Log-likelihood": f"{fit.log_likelihood:,.0f}", "2PL": baselines["2PL"],
            "Ability on answers": baselines["ability on answers"],
            "Skills add": not any(isinstance(w, OneAbilityWarning) for w in fit.warnings),
            "Edges": len(table), "Contradicted": (table["status"] == "contradicted").sum(),
            "Supported": ", ".join(supported["prerequisite"] + " → " + supported["dependent"]),
        }  # fmt: skip


if __name__ == "__main__":
    main(__doc__, 25, recovery, engines, no_skills, real)

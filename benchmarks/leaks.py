"""Prerequisites with exceptions. All data is simulated, but for the real sets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from ability import design, without_skills
from common import blind_labels, main, real_data, relations, replicate, shuffled
from families import curriculum, draw_answers, draw_q
from scipy.special import expit, logit

import lcbn_graph as lg

Rows = Iterator[dict[str, Any]]
N_SKILLS = 6
QUICK = {"n_boot": 0, "n_resamples": 0}


class Truth(NamedTuple):
    """`degree` is the SD of a term in each item's log odds, for each student and skill. The share
    `careless` of students answer at random."""

    n: int
    leak: float = 0
    degree: float = 0
    careless: float = 0


TRUTHS = {
    "Strict": Truth(2000),
    "Leak 0.05": Truth(2000, 0.05),
    "Leak 0.05, N 20,000": Truth(20_000, 0.05),
    "Leak 0.1": Truth(2000, 0.1),
    "Strict, mastery by degree": Truth(2000, degree=0.8),
    "Strict, 5% answer at random": Truth(2000, careless=0.05),
}


def draw_skills(
    g: nx.DiGraph, n: int, leak: float, rng: np.random.Generator, ability: np.ndarray | None = None
) -> pd.DataFrame:
    """Drawn here, so that they owe nothing to the package's model."""
    ability = rng.standard_normal(n) if ability is None else ability
    has = {}
    for skill in nx.lexicographical_topological_sort(g):
        p = expit(logit(rng.uniform(0.55, 0.8)) + rng.uniform(0.7, 1.3) * ability)
        for parent in g.pred[skill]:
            p = p * np.where(has[parent], 1, leak)
        has[skill] = rng.random(n) < p
    return pd.DataFrame(has)[sorted(g)]


def answer(
    has: pd.DataFrame, truth: Truth, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Responses to four DINA items a skill, with slips and guesses from 0.1 to 0.25; and Q."""
    q = design(has.shape[1], rng, list(has))
    slip, guess = rng.uniform(0.1, 0.25, (2, len(q)))
    needs = q.to_numpy().T
    probs = np.where((~has).to_numpy() @ needs == 0, 1 - slip, guess)
    probs = expit(logit(probs) + rng.normal(0, truth.degree, has.shape) @ (needs / needs.sum(0)))
    probs[rng.random(len(has)) < truth.careless] = 0.5
    return pd.DataFrame((rng.random(probs.shape) < probs).astype(int)), shuffled(q)


def study(truth: Truth, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, nx.DiGraph]:
    rng = np.random.default_rng([seed, 7])
    g = nx.transitive_reduction(lg.random_hierarchy(blind_labels(N_SKILLS, seed), 0.35, seed))
    return *answer(draw_skills(g, truth.n, truth.leak, rng), truth, rng), g


def evidence(fit: lg.Fit) -> pd.DataFrame:
    return lg.edge_evidence(fit, **QUICK).set_index(["prerequisite", "dependent"])


def judge(fit: lg.Fit, g: nx.DiGraph, leak: float) -> dict[str, Any]:
    found = relations(fit.hierarchy)
    true = relations(g)
    table = evidence(fit)
    right = table.loc[[edge in g.edges for edge in table.index]]
    supported = set(table.index[table["status"] == "supported"])
    row = {"relations": len(true), "found": len(found & true), "extra": len(found - true)}
    row |= {"edges": len(g.edges), "true supported": len(supported & set(g.edges))}
    row |= {"contradicted": (right["status"] == "contradicted").sum()}
    row |= {"supported": len(supported), "false": len(supported - true)}
    if "leak" in table:
        covers = (right["leak_low"] <= leak + 1e-3) & (leak <= right["leak_high"])
        row |= {"intervals": right["leak"].count(), "cover": covers.sum()}
    return row


def _learn(truth: Truth, seed: int) -> dict[str, Any]:
    responses, q, g = study(truth, seed)
    return judge(lg.fit(responses, q), g, truth.leak)


def _summary(name: str, total: pd.Series, has_true_leak: bool) -> dict[str, Any]:
    def share(part: str, whole: str) -> str:
        return f"{total[part] / total[whole]:.1%}"

    return {
        "The truth": name,
        "Relations found": f"{share('found', 'relations')} of {total['relations']:,.0f}",
        "Extra": f"{total['extra']:.0f}",
        "True edges supported": f"{share('true supported', 'edges')} of {total['edges']:,.0f}",
        "Contradicted": share("contradicted", "edges"),
        "Supported, but false": f"{total['false']:.0f}",
        "Intervals cover": share("cover", "intervals") if has_true_leak else "",
    }


def recovery(options: Any) -> Rows:
    """Random DAGs of 6 skills; N 2000 unless stated."""
    for name, truth in TRUTHS.items():
        total = replicate(_learn, options, truth).sum()
        yield _summary(name, total, "cover" in total and not (truth.degree or truth.careless))


def _hundred(seed: int) -> dict[str, Any]:
    g = curriculum("layers", 100, seed)
    rng = np.random.default_rng([seed, 8])
    skills = draw_skills(g, 5000, 0.1, rng)
    q = draw_q(list(skills), 4, 0, seed)
    found = relations(lg.fit(draw_answers(skills, q, 1, seed), q).hierarchy)
    true = relations(g)
    return {"both": len(found & true), "found": len(found), "true": len(true)}


def hundred(options: Any) -> Rows:
    """100 skills in five layers, leak 0.1, N 5000."""
    total = replicate(_hundred, options, times=0.08).sum()
    recall = total["both"] / total["true"]
    precision = total["both"] / total["found"]
    yield {"Recall": recall, "Precision": precision}


def _false_edge(truth: Truth, seed: int) -> dict[str, Any]:
    responses, q, g = study(truth, seed)
    true = relations(g)
    free = [(a, b) for a in sorted(g) for b in sorted(g) if a != b and not {(a, b), (b, a)} & true]
    if not free:
        return {}
    edge = free[np.random.default_rng([seed, 9]).integers(len(free))]
    status = evidence(lg.fit(responses, q, nx.compose(g, nx.DiGraph([edge]))))["status"][edge]
    return {name: float(status == name) for name in ("contradicted", "inconclusive", "supported")}


def false_edge(options: Any) -> Rows:
    """The status of an edge between two unrelated skills, added to the true graph."""
    for name in ("Strict", "Leak 0.05"):
        yield {"The truth": name} | replicate(_false_edge, options, TRUTHS[name]).mean().to_dict()


def _clusters(correlation: float, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 10])
    truth = Truth(2000)
    shared = rng.standard_normal((truth.n, 2)).repeat(N_SKILLS // 2, axis=1)
    traits = np.sqrt(correlation) * shared + rng.normal(0, np.sqrt(1 - correlation), shared.shape)
    has = pd.DataFrame(traits > rng.uniform(-0.6, 0.6, N_SKILLS), columns=blind_labels(6, seed))
    fit = lg.fit(*answer(has, truth, rng))
    supported = (evidence(fit)["status"] == "supported").sum()
    return {"False relations a run": len(relations(fit.hierarchy)), "Supported": supported}


def clusters(options: Any) -> Rows:
    """Two clusters of three skills and no order, by their tetrachoric correlation."""
    for correlation in (0.5, 0.7):
        means = replicate(_clusters, options, correlation).mean()
        yield {"Correlation": str(correlation)} | means.to_dict()


def _nothing(guess: float, seed: int) -> dict[str, Any]:
    fit = lg.fit(*without_skills(5, guess, 2000, seed))
    return {"Runs with a supported edge": (evidence(fit)["status"] == "supported").any()}


def no_skills(options: Any) -> Rows:
    """Answers from one continuous ability; five skills of five items."""
    for guess in (0, 0.2):
        yield {"Guessing": str(guess)} | replicate(_nothing, options, guess).mean().to_dict()


def real(options: Any) -> Rows:
    """Each testable edge that the default fit learns in the real sets."""
    for name in ("give_n", "ecpe", "fraction", "timss2011", "timss2007", "chess"):
        for (a, b), row in evidence(lg.fit(*real_data(name))).iterrows():
            leak = f"{row.leak:.2f} ({row.leak_low:.2f} to {row.leak_high:.2f})"
            if not np.isnan(row.leak):
                yield {"Data": name, "Edge": f"{a} → {b}", "Leak": leak, "Status": row.status}


if __name__ == "__main__":
    main(__doc__, 25, recovery, hundred, false_edge, clusters, no_skills, real)

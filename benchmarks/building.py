"""Building a test: power, assembly and adaptive tests. Data is simulated, but for the real sets."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from ability import design
from common import blind_labels, main, real_data, replicate, shared, timed

import lcbn_graph as lg

SAMPLES_PER_EDGE = 3
TRUTHS = {
    "No ability": ({}, {}),
    "Ability on skills": ({"skill_slopes": 1.2}, {}),
    "Ability on skills and answers, leak 0.05": (
        {"skill_slopes": 1.2, "item_slopes": 0.5},
        {"leak": 0.05},
    ),
}


def short_test(size: int, seed: int, **options: Any) -> lg.LCBN:
    """Four items a skill, with slips and guesses from 0.1 to 0.25."""
    rng = np.random.default_rng([seed, 7])
    labels = blind_labels(size, seed)
    graphs = (lg.random_hierarchy(labels, 0.4, 100 * seed + k) for k in range(100))
    g = next(g for g in graphs if g.edges)
    q = design(size, rng, labels)
    t = rng.uniform(0.6, 0.85, size)
    noise = rng.uniform(0.1, 0.25, (2, len(q)))
    return lg.LCBN.dina(g, q, t, *noise, **options)


def bank(seed: int, n_skills: int = 8, n_items: int = 300, edge_chance: float = 0.3) -> lg.LCBN:
    """Items on one to three skills, with slips and guesses from 0.05 to 0.35."""
    rng = np.random.default_rng([seed, 9])
    labels = blind_labels(n_skills, seed)
    ranks = rng.random((n_items, n_skills)).argsort(axis=1)
    q = pd.DataFrame((ranks < rng.integers(1, 4, (n_items, 1))).astype(int), columns=labels)
    t = rng.uniform(0.6, 0.85, n_skills)
    noise = rng.uniform(0.05, 0.35, (2, n_items))
    return lg.LCBN.dina(lg.random_hierarchy(labels, edge_chance, seed), q, t, *noise)


def supported(truth: lg.LCBN, n: int, seed: int) -> pd.Series:
    fit = lg.fit(truth.simulate(n, seed).responses, truth.q, truth.hierarchy)
    evidence = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
    return evidence.set_index(["prerequisite", "dependent"])["status"] == "supported"


def at_advised_size(name: str, seed: int) -> dict[str, Any]:
    ability, leak = TRUTHS[name]
    truth = short_test(4 + seed % 4, seed, **ability, **leak)
    needed = lg.edge_power(truth, seed=seed)["students"]
    hits = [
        supported(truth, int(n), 1000 * seed + 10 * e + sample)[edge]
        for e, (edge, n) in enumerate(needed[np.isfinite(needed)].items())
        for sample in range(SAMPLES_PER_EDGE)
    ]
    return {"needed": needed.tolist(), "hits": hits}


def power(options: Any) -> Iterator[dict[str, Any]]:
    """Edges supported at the number of students given for a power of 0.8; 4 to 7 skills."""
    for name in TRUTHS:
        runs = replicate(at_advised_size, options, name, times=0.8)
        needed = np.array(runs["needed"].sum())
        hits = np.array(runs["hits"].sum())
        yield {
            "Truth": name, "Edges": len(needed), "Out of reach": int(np.isinf(needed).sum()),
            "Median students": f"{np.median(needed):,.0f}", "Samples": len(hits),
            "Supported": f"{hits.mean():.2f}",
        }  # fmt: skip


def cdi(model: lg.LCBN) -> pd.Series:
    """Henson and Douglas's (2005) index, over the permissible patterns."""
    patterns = model.patterns.to_numpy()
    right = model.response_probabilities()
    differences = (patterns[:, None] != patterns).sum(axis=2)
    weights = np.where(differences > 0, 1 / np.maximum(differences, 1), 0)

    def index(p: np.ndarray) -> float:
        divergences = sum(s[:, None] * np.log(s[:, None] / s) for s in (p, 1 - p))
        return float(np.average(divergences, weights=weights))

    return right.apply(index, axis=1, raw=True)


def misclassified(seed: int) -> dict[str, Any]:
    model = bank(seed)
    students = model.simulate(10_000, seed + 1000)
    forms = {
        "At random": list(model.q.index[:20]),
        "Least noisy items": list((model.slip + model.guess).nsmallest(20).index),
        "Highest CDI": list(cdi(model).nlargest(20).index),
        "Assembled": lg.assemble(model, 20)[0],
    }
    found = {name: model.classify(students.responses[list(form)]) for name, form in forms.items()}
    return {name: (p != students.attributes).any(axis=1).mean() for name, p in found.items()}


def mastery(options: Any) -> Iterator[dict[str, Any]]:
    """20 of 300 items on 8 skills: the share of students whose pattern is wrong."""
    wrong = replicate(misclassified, options).mean()
    for name, share in wrong.items():
        ratio = f"{wrong['Assembled'] / share:.2f}"
        yield {"Form": name, "Misclassified": share, "Assembled, as a share of it": ratio}


def by_goal(seed: int) -> dict[str, Any]:
    model = bank(seed)
    found = {}
    for goal in ("mastery", "edges"):
        (form,) = lg.assemble(model, 20, goal)
        found[goal] = lg.edge_power(form.model, replications=6, seed=seed)["students"].tolist()
        found[f"{goal} accuracy"] = form.accuracy.pattern
    return found


def edges(options: Any) -> Iterator[dict[str, Any]]:
    """The same banks: the students needed for an edge, by the goal of the form."""
    runs = replicate(by_goal, options, times=0.5)
    for goal in ("mastery", "edges"):
        needed = np.array(runs[goal].sum())
        yield {
            "Goal": goal, "Edges": len(needed), "Out of reach": int(np.isinf(needed).sum()),
            "Median edge": f"{np.median(needed):,.0f}",
            "Hardest edge, median over graphs": f"{np.median(runs[goal].map(max)):,.0f}",
            "Patterns right": runs[f"{goal} accuracy"].mean(),
        }  # fmt: skip


def both_lengths(study: lg.AdaptiveStudy) -> dict[str, Any]:
    assert study.without_edges
    return {
        "Mean length": study.lengths.mean(), "Median length": study.lengths.median(),
        "Reach 0.9": study.reached, "Right": study.accuracy,
        "Length without edges": study.without_edges.lengths.mean(),
        "Right without edges": study.without_edges.accuracy,
    }  # fmt: skip


def on_a_bank(seed: int) -> dict[str, Any]:
    return both_lengths(lg.adaptive_study(bank(seed), seed=seed))


def adaptive(options: Any) -> Iterator[dict[str, Any]]:
    """Adaptive tests that stop at 0.9. On real answers, right is agreeing with the full test."""
    rows = {"Simulated banks": (300, replicate(on_a_bank, options).mean())}
    for name in ("give_n", "ecpe"):
        responses, q = real_data(name)
        fit = lg.fit(responses, q, lg.read_hierarchy(shared(name) / "hierarchy.csv", q))
        rows[name] = len(q), pd.Series(both_lengths(lg.adaptive_study(fit, responses)))
    for name, (n_items, row) in rows.items():
        digits = {title: 1 if "length" in title.lower() else 3 for title in row.index}
        yield {"Data": name, "Items": n_items} | {t: f"{row[t]:.{d}f}" for t, d in digits.items()}


def seconds(options: Any) -> Iterator[dict[str, Any]]:
    """Seconds on one core."""
    large = bank(0, 100, 5000, 0.02)
    small = bank(0)
    (form,) = lg.assemble(large, 100)
    chosen = form.q.loc[:, form.q.any()]
    answers = form.model.simulate(5000).responses
    jobs = {
        "Power for 8 skills and 32 items": partial(lg.edge_power, short_test(8, 1)),
        "Choosing 100 of 5,000 items on 100 skills": partial(lg.assemble, large, 100),
        "Fitting those 100 items to 5,000 students, graph given": partial(
            lg.fit, answers, chosen, large.hierarchy.subgraph(chosen.columns)
        ),
        "Replaying 10,000 students on 300 items, with and without edges": partial(
            lg.adaptive_study, small, small.simulate(10_000).responses
        ),
    }
    for name, job in jobs.items():
        yield {"Job": name, "Seconds": f"{timed(job)[0]:.1f}"}


if __name__ == "__main__":
    main(__doc__, 5, power, mastery, edges, adaptive, seconds)

"""Simulated curricula: three families of graphs, with models on them."""

import networkx as nx
import numpy as np
import pandas as pd
from common import blind_labels
from scipy.special import expit, logit

T_RANGE = {"layers": (0.6, 0.85), "deep": (0.93, 0.98), "hubs": (0.6, 0.85), "dense": (0.75, 0.9)}
"""Deep graphs need a high t, or nobody would reach their last skills."""


def curriculum(family: str, size: int, seed: int) -> nx.DiGraph:
    """A random graph whose labels say nothing of its order. Nodes come prerequisites first.

    "layers": five layers, each skill with 0 to 2 parents in the layer before. "deep": strands of
    four skills abreast and up to 25 deep, with 1 or 2 parents. "hubs": one skill in twenty is a
    hub, and every other has a hub as a parent; one in three has a second parent. "dense": fully
    connected layers of three.
    """
    rng = np.random.default_rng([seed, 2])
    g = nx.empty_graph(size, nx.DiGraph)
    width = {"layers": -(-size // 5), "deep": 4, "dense": 3}.get(family, 1)
    hubs = max(size // 20, 2)
    for k in range(width, size):
        before = np.arange(width) + (k // width - 1) * width
        if family == "hubs":
            parents = [rng.integers(min(k, hubs)), *rng.integers(k, size=int(rng.random() < 1 / 3))]
        elif family == "deep":
            parents = rng.choice(before, rng.choice([1, 1, 1, 2]) if k % 100 >= 4 else 0, False)
        else:
            parents = before if family == "dense" else rng.choice(before, rng.integers(3), False)
        g.add_edges_from((int(parent), k) for parent in parents)
    labels = dict(enumerate(blind_labels(size, seed)))
    return nx.relabel_nodes(nx.transitive_reduction(g), labels)


def draw_skills(g: nx.DiGraph, family: str, n: int, ability: bool, seed: int) -> pd.DataFrame:
    """Students by skills. With `ability`, its slopes run from 1 to 2."""
    rng = np.random.default_rng([seed, 3])
    skills = {}
    abilities = rng.standard_normal(n) * ability
    for skill in nx.topological_sort(g):
        prob = expit(logit(rng.uniform(*T_RANGE[family])) + rng.uniform(1, 2) * abilities)
        ready = np.logical_and.reduce([skills[parent] for parent in g.pred[skill]])
        skills[skill] = ready & (rng.random(n) < prob)
    return pd.DataFrame(skills)[sorted(g)]


def draw_q(skills: list[str], each: int, spanning: float, seed: int) -> pd.DataFrame:
    """`each` items for every skill. The share `spanning` of them need a second one, at random."""
    rng = np.random.default_rng([seed, 4])
    needs = np.tile(np.eye(len(skills), dtype=int), (each, 1))
    wide = np.arange(round(len(needs) * (1 - spanning)), len(needs))
    needs[wide, rng.integers(len(skills), size=len(wide))] = 1
    return pd.DataFrame(needs, [f"i{j}" for j in range(len(needs))], skills)


def draw_answers(
    skills: pd.DataFrame, q: pd.DataFrame, seen: float, seed: int, noise: float = 0.15
) -> pd.DataFrame:
    """DINA answers, of which each is given with the probability `seen`."""
    rng = np.random.default_rng([seed, 5])
    able = (~skills).to_numpy(np.float32) @ q.to_numpy(np.float32).T == 0
    right = able ^ (rng.random(able.shape) < noise)
    return pd.DataFrame(np.where(rng.random(able.shape) < seen, right, np.nan), columns=q.index)


def draw_log(skills: pd.DataFrame, q: pd.DataFrame, each: int, seed: int) -> pd.DataFrame:
    """One row an answer: every student meets `each` items of a large bank, of mixed quality."""
    rng = np.random.default_rng([seed, 6])
    n = len(skills)
    strides = len(q) // each
    items = rng.permutation(len(q))[
        np.arange(each) * strides + rng.integers(strides, size=(n, each))
    ]
    students = np.arange(n).repeat(each)
    items = items.ravel()
    first = q.to_numpy().argmax(axis=1)
    last = q.shape[1] - 1 - q.to_numpy()[:, ::-1].argmax(axis=1)
    able = skills.to_numpy()[students, first[items]] & skills.to_numpy()[students, last[items]]
    slip, guess = rng.uniform(0.05, 0.25, (2, len(q)))
    right = rng.random(len(items)) < np.where(able, 1 - slip[items], guess[items])
    return pd.DataFrame({"student": students, "item": q.index[items], "score": right.astype(int)})


def sparse_test(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Answers and Q: 60 skills in layers, 300 items, and 3,000 students who see 30% of them."""
    skills = draw_skills(curriculum("layers", 60, seed), "layers", 3000, True, seed)
    q = draw_q(list(skills), 5, 0, seed)
    return draw_answers(skills, q, 0.3, seed), q


def complete_test(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Answers and Q: 30 skills in layers, 120 items, and 3,000 students who see them all."""
    skills = draw_skills(curriculum("layers", 30, seed), "layers", 3000, True, seed)
    q = draw_q(list(skills), 4, 0, seed)
    return draw_answers(skills, q, 1, seed), q


def lopsided_log(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Answers and Q: 1,700 students answer 8% of 2,200 items, on which an ability acts.

    There are 100 skills with 30 edges. A skill has from 1 to 200 items, and a quarter of the items
    need a second skill. Students differ in how many items they answer.
    """
    rng = np.random.default_rng([seed, 11])
    labels = blind_labels(100, seed)
    g = nx.empty_graph(labels, nx.DiGraph)
    g.add_edges_from(
        (labels[rng.integers(k)], labels[k]) for k in rng.choice(range(10, 100), 30, False)
    )
    ability = rng.standard_normal(1700)
    has = {}
    for skill in labels:
        ready = np.logical_and.reduce([has[parent] for parent in g.pred[skill]])
        has[skill] = ready & (rng.random(1700) < expit(rng.uniform(0.5, 1.7) + ability))
    # The first skill keeps its one item, and the second its 200.
    shares = np.minimum(rng.lognormal(2.4, 1.2, 98), 100)
    sizes = [1, 200, *(1 + rng.multinomial(2200 - 201 - 98, shares / shares.sum()))]
    first = np.arange(100).repeat(sizes)
    needs = np.eye(100, dtype=int)[first]
    needs[rng.choice(2200, 550, False), rng.choice(first[201:], 550)] = 1
    q = pd.DataFrame(needs, [f"i{j}" for j in range(2200)], rng.permutation(labels))
    able = (~pd.DataFrame(has)[q.columns]).to_numpy(np.float32) @ needs.T == 0
    slip, guess = rng.uniform(0.08, 0.3, (2, 2200))
    log_odds = logit(np.where(able, 1 - slip, guess)) + np.outer(
        ability, rng.uniform(0.3, 0.9, 2200)
    )
    right = rng.random(able.shape) < expit(log_odds)
    seen = rng.random(able.shape) < 0.08 * rng.gamma(3, 1 / 3, (1700, 1))
    return pd.DataFrame(np.where(seen, right, np.nan), columns=q.index), q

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
    rng, g = np.random.default_rng([seed, 2]), nx.empty_graph(size, nx.DiGraph)
    width, hubs = (
        {"layers": -(-size // 5), "deep": 4, "dense": 3}.get(family, 1),
        max(size // 20, 2),
    )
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
    rng, skills = np.random.default_rng([seed, 3]), {}
    abilities = rng.standard_normal(n) * ability
    for skill in nx.topological_sort(g):
        prob = expit(logit(rng.uniform(*T_RANGE[family])) + rng.uniform(1, 2) * abilities)
        ready = np.logical_and.reduce([skills[parent] for parent in g.pred[skill]])
        skills[skill] = ready & (rng.random(n) < prob)
    return pd.DataFrame(skills)[sorted(g)]


def draw_q(skills: list[str], each: int, spanning: float, seed: int) -> pd.DataFrame:
    """`each` items for every skill. The share `spanning` of them need a second one, at random."""
    rng, needs = (
        np.random.default_rng([seed, 4]),
        np.tile(np.eye(len(skills), dtype=int), (each, 1)),
    )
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
    rng, n = np.random.default_rng([seed, 6]), len(skills)
    strides = len(q) // each
    items = rng.permutation(len(q))[
        np.arange(each) * strides + rng.integers(strides, size=(n, each))
    ]
    students, items = np.arange(n).repeat(each), items.ravel()
    first, last = q.to_numpy().argmax(axis=1), q.shape[1] - 1 - q.to_numpy()[:, ::-1].argmax(axis=1)
    able = skills.to_numpy()[students, first[items]] & skills.to_numpy()[students, last[items]]
    slip, guess = rng.uniform(0.05, 0.25, (2, len(q)))
    right = rng.random(len(items)) < np.where(able, 1 - slip[items], guess[items])
    return pd.DataFrame({"student": students, "item": q.index[items], "score": right.astype(int)})

"""Designs, strategies and slow, obvious versions that several test files share."""

from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.data.answers import check_answers
from lcbn_graph.em.sample import Sample

SHARED = Path(__file__).resolve().parents[2] / "shared"
MEASUREMENTS = ["dina", "dino", "acdm", "llm", "rrum", "gdina", "lcdm"]
STRUCTURES = ["conjunctive", "unstructured", "bayesnet", "disjunctive", "additive"]
DIAMOND_T = [0.9, 0.8, 0.8, 0.7, 0.7, 0.7, 0.6, 0.6]


def shared(*parts):
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs ../shared/{'/'.join(parts)}, which is not part of the project")
    return path


def real_data(name):
    """Responses and Q of a shared data set, read with plain pandas."""
    q = pd.read_csv(shared("data", name, "q.csv"), index_col=0, keep_default_na=False)
    return pd.read_csv(shared("data", name, "responses.csv"), index_col=0)[q.index], q


def real_hierarchy(name):
    edges = pd.read_csv(shared("data", name, "hierarchy.csv"), keep_default_na=False)
    return nx.DiGraph(list(edges.itertuples(index=False)))


def paper_q(skills):
    """The paper's Q: a tridiagonal block, an upper bidiagonal block and the identity."""
    skills = list(skills)
    eye, upper = np.eye(len(skills), dtype=int), np.eye(len(skills), k=1, dtype=int)
    rows = np.vstack([eye + upper + upper.T, eye + upper, eye])
    return pd.DataFrame(rows, index=[f"i{j + 1}" for j in range(len(rows))], columns=skills)


def simple_q(skills, each=3):
    skills = list(skills)
    rows = np.tile(np.eye(len(skills), dtype=int), (each, 1))
    return pd.DataFrame(rows, index=[f"i{j + 1}" for j in range(len(rows))], columns=skills)


@st.composite
def dags(draw, most=6):
    """Small DAGs with redundant edges, whose node and label orders are not topological."""
    nodes = draw(st.permutations([f"s{k}" for k in range(draw(st.integers(1, most)))]))
    g = nx.DiGraph()
    g.add_nodes_from(draw(st.permutations(nodes)))
    pairs = [(a, b) for i, a in enumerate(nodes) for b in nodes[i + 1 :]]
    g.add_edges_from(pair for pair in pairs if draw(st.booleans()))
    return g


def random_model(g, seed=0, measurement="dina", structure="conjunctive", n_items=6):
    """A model on `g` with a random Q that measures every skill, and random parameters."""
    rng = np.random.default_rng(seed)
    rows = rng.random((n_items, len(g))) < 0.3
    rows[np.arange(n_items), rng.integers(len(g), size=n_items)] = True
    rows[rng.integers(n_items, size=len(g)), np.arange(len(g))] = True
    q = pd.DataFrame(rows.astype(int), index=[f"i{j}" for j in range(n_items)], columns=list(g))
    if structure == "unstructured":
        options = {"proportions": rng.dirichlet(np.full(lg.count_patterns(g), 3))}
    elif structure == "bayesnet":
        options = {"t": {k: {s: rng.uniform(0.1, 0.9) for s in subsets(g.pred[k])} for k in g}}
    elif structure == "additive":
        weights = {k: {p: rng.uniform(0.3, 0.95) / len(g.pred[k]) for p in g.pred[k]} for k in g}
        options = {"t": {k: weights[k] or rng.uniform(0.3, 0.8) for k in g}}
    else:
        options = {"t": rng.uniform(0.3, 0.9, len(g))}
    slip, guess = rng.uniform(0.05, 0.3, (2, n_items))
    return lg.LCBN.build(
        g, q, slip=slip, guess=guess, measurement=measurement, structure=structure, **options
    )


def subsets(labels):
    labels = list(labels)
    states = product([0, 1], repeat=len(labels))
    return [frozenset(k for k, on in zip(labels, row, strict=True) if on) for row in states]


def brute_patterns(g, nodes=None):
    """Every subset of the nodes that holds each member's parents."""
    return [s for s in subsets(nodes or g) if all(a in s for a, b in g.edges if b in s)]


def brute_posterior(model, known=None, responses=None):
    """Each pattern's posterior and the evidence, one pattern and one item at a time."""
    theta, weights = model.response_probabilities(), {}
    for name, row in model.patterns.iterrows():
        weight = model.proportions[name] * all(row[k] == v for k, v in (known or {}).items())
        for item, answer in (responses or {}).items():
            weight *= theta.loc[item, name] if answer else 1 - theta.loc[item, name]
        weights[frozenset(row.index[row == 1])] = weight
    total = sum(weights.values())
    return {pattern: weight / total for pattern, weight in weights.items()}, total


def with_holes(responses, share, seed=0):
    return responses.astype(float).mask(np.random.default_rng(seed).random(responses.shape) < share)


def correlated_skills(n, seed, n_skills=4, correlation=0.6, each=4):
    """Responses and Q for skills that share an ability but have no prerequisites."""
    rng = np.random.default_rng(seed)
    levels = np.sqrt(correlation) * rng.normal(size=(n, 1))
    levels = levels + np.sqrt(1 - correlation) * rng.normal(size=(n, n_skills))
    q = simple_q([f"s{k}" for k in range(n_skills)], each)
    able = (levels > np.linspace(-0.5, 0.5, n_skills)) @ q.to_numpy().T
    answers = rng.random(able.shape) < np.where(able, 0.85, 0.15)
    return pd.DataFrame(answers.astype(int), columns=q.index), q


def sample_of(model, responses, weights=None):
    answers = check_answers(responses, list(model.q.index), weights)
    return answers, Sample(answers.codes, answers.weights)


def mixed_rules(n, seed=0):
    """Simulated students of a known model with DINA, DINO and LLM items; and that model."""
    g = nx.DiGraph([("a", "b")])
    g.add_node("c")
    rows = [[1, 0, 0], [0, 1, 0], [0, 0, 1]] * 3 + [[1, 0, 1], [0, 1, 1]] * 3
    q = pd.DataFrame(rows, [f"i{j:02}" for j in range(len(rows))], list("abc"))
    rules = ["dina"] * 11 + ["dino"] * 2 + ["llm"] * 2
    truth = lg.LCBN.build(g, q, 0.6, measurement=rules, slip=0.1, guess=0.1)
    return truth.simulate(n, seed), truth

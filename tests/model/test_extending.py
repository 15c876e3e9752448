"""The two recipes of docs/architecture.md: a new gate, and a new item model."""

import itertools
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import lcbn_graph as lg
from lcbn_graph.graph.gate import at_least
from lcbn_graph.model.gates import Gated
from lcbn_graph.model.inference import choice
from lcbn_graph.model.item_models import ITEM_MODELS, CellModel
from lcbn_graph.model.networks import STRUCTURES

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")


class Majority(Gated):
    """A skill needs at least half of its parents."""

    kind = "majority"
    hierarchical = False

    @staticmethod
    def gate(n_parents):
        return at_least(math.ceil(n_parents / 2), n_parents)


class CountModel(CellModel):
    """The probability of a right answer depends on how many of the item's skills are held."""

    def size(self, n_skills):
        return n_skills + 1

    def names(self, skills):
        return [f"p with {n}" for n in range(len(skills) + 1)]

    def from_extremes(self, low, high, n_skills):
        return np.linspace(low, high, n_skills + 1)

    def tally(self, n_skills):
        return np.ones(n_skills, dtype=int), 1


G = nx.DiGraph([("a", "d"), ("b", "d"), ("c", "d")])
Q = pd.DataFrame([*np.eye(4), *np.eye(4), [1, 1, 1, 0], [0, 1, 0, 1]], columns=list("abcd"))
Q = Q.astype(int).rename(index="i{}".format)
STATES = np.array(list(itertools.product((0, 1), repeat=4)))
HELD, NEEDED = Q.to_numpy() @ STATES.T, Q.to_numpy().sum(axis=1, keepdims=True)


def joint(values, responses, structure, measurement):
    """Students by patterns, from t and the items' probabilities, by the definitions."""
    is_open = STATES[:, :3].sum(axis=1) >= (2 if structure == "majority" else 3)
    t = np.column_stack([np.tile(values[:3], (16, 1)), values[3] * is_open])
    cells = HELD if measurement == "count" else (HELD == NEEDED).astype(int)
    sizes = cells.max(axis=1) + 1
    probs, x = values[4:][cells + (np.cumsum(sizes) - sizes)[:, None]], responses.to_numpy()
    shares = np.where(STATES, t, 1 - t).prod(axis=1)
    return np.exp(x @ np.log(probs) + (1 - x) @ np.log1p(-probs)) * shares, is_open


@pytest.mark.parametrize(
    ("structure", "measurement", "options"),
    [
        ("majority", "dina", {}),
        ("majority", "dina", {"engine": "messages"}),
        ("conjunctive", "count", {"monotone": True}),
        ("conjunctive", "count", {"engine": "messages"}),
    ],
)
def test_one_class_is_enough(structure, measurement, options, monkeypatch, tmp_path):
    monkeypatch.setitem(STRUCTURES, "majority", Majority)
    monkeypatch.setitem(ITEM_MODELS, "count", CountModel("count"))
    truth = lg.LCBN.build(G, Q, 0.65, 0.1, 0.1, structure=structure, measurement=measurement)
    responses = truth.simulate(800).responses
    fit = lg.fit(responses, Q, G, measurement, structure, prior="none", **options)
    lg.save(fit, tmp_path / "m.json")
    model, values = lg.load(tmp_path / "m.json"), fit.model._parameters.values

    def log_likelihood(values):
        return np.log(joint(values, responses, structure, measurement)[0].sum(axis=1)).sum()

    assert fit.log_likelihood == pytest.approx(log_likelihood(values))
    best = minimize(lambda free: -log_likelihood(expit(free)), 4 * truth._parameters.values - 2)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    weights, is_open = joint(values, responses, structure, measurement)
    posterior = weights / weights.sum(axis=1, keepdims=True)
    assert model.mastery(responses).to_numpy() == pytest.approx(posterior @ STATES)
    first = responses.iloc[0]
    ready = posterior[0] @ (is_open & (STATES[:, 3] == 0))
    assert model.ready_to_learn(responses=first)["d"] == pytest.approx(ready)
    assert model.ready_to_learn({"a": 1, "b": 0, "c": 0})["d"] == 0
    with_a = posterior[0] * STATES[:, 0]
    assert model.query({"a": 1}, first).to_numpy() == pytest.approx(with_a @ STATES / with_a.sum())


@pytest.mark.parametrize("engine", ["table", "junction tree", "belief propagation"])
def test_a_new_gate_is_learned_by_every_engine(engine, monkeypatch):
    monkeypatch.setitem(STRUCTURES, "majority", Majority)
    if engine == "belief propagation":
        monkeypatch.setattr(choice, "tree_limit", lambda *_: 0)
    g = nx.DiGraph(["ae", "be", "ce", "de", "ef"])
    q = pd.DataFrame(np.vstack([np.eye(6, dtype=int)] * 4), columns=list("fedcba"))
    t = {"a": 0.4, "b": 0.4, "c": 0.4, "d": 0.4, "e": 0.8, "f": 0.6}
    responses = lg.LCBN.build(g, q, t, 0.1, 0.1, structure="majority").simulate(3000).responses
    asked = "table" if engine == "table" else "messages"
    fit = lg.fit(responses, q, structure="majority", engine=asked)
    assert set(fit.hierarchy.edges) == set(g.edges)
    assert fit.engine == engine
    assert fit.model.t.to_dict() == pytest.approx(t, abs=0.04)

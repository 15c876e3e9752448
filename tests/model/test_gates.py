"""Gates of AND, OR and "n of", and all that reads them, against their truth tables."""

from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.scores import student_scores
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.gate import Gate
from lcbn_graph.growth.parts import Part, positions
from lcbn_graph.growth.simulation import _learn_and_lose
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.averages import average_t
from lcbn_graph.model.gates import Disjunctive, Routes
from lcbn_graph.model.inference import choice, factors
from lcbn_graph.model.inference.junction import JunctionTree
from lcbn_graph.model.inference.propagation import SweepRule
from lcbn_graph.model.item_models import local_patterns
from lcbn_graph.model.measurement import Measurement
from lcbn_graph.model.parameters import Parameters
from lcbn_graph.rank.determination import determine
from lcbn_graph.rank.network import FieldNetwork
from lcbn_graph.rank.windows import Seen

N_PARENTS = 5


@st.composite
def gates(draw):
    """Two levels over all parents, some of whom come twice."""

    def over(inputs):
        return Gate(draw(st.integers(1, len(inputs))), tuple(inputs))

    parents = draw(st.permutations(range(N_PARENTS)))
    cut = draw(st.integers(1, N_PARENTS - 1))
    again = draw(st.lists(st.sampled_from(parents[cut:]), max_size=2, unique=True))
    return over([over([*parents[:cut], *again]), *parents[cut:]])


def is_open(gate, state):
    held = (is_open(x, state) if isinstance(x, Gate) else state[x] for x in gate.inputs)
    return sum(map(int, held)) >= gate.least


def by_truth_table(gate, held):
    states = local_patterns(len(held))
    return np.where(states, held, 1 - held).prod(axis=1) @ [is_open(gate, s) for s in states]


@given(gates())
def test_a_gate_follows_its_truth_table(gate):
    states = local_patterns(N_PARENTS)
    truth = [is_open(gate, state) for state in states]
    assert gate.opens(states).tolist() == truth
    assert gate.needs.tolist() == states[truth].all(axis=0).tolist()
    ways = list(gate.ways())
    assert [sum(all(s[k] == x for k, x in way.items()) for way in ways) for s in states] == truth
    held = np.random.default_rng(0).uniform(0.1, 0.9, N_PARENTS)
    assert gate.probability(held[:, None]) == pytest.approx(by_truth_table(gate, held))
    for state, found in enumerate(gate.given_each(held[:, None])):
        slow = [by_truth_table(gate, np.where(at, state, held)) for at in np.eye(N_PARENTS)]
        assert (np.zeros(N_PARENTS) if found is None else found[:, 0]) == pytest.approx(slow)


def model_with(gate, ability=None):
    """A tree: five roots, the gate's skill, and one after it."""
    dag = Dag.from_graph(nx.DiGraph([*((k, 5) for k in range(5)), (5, 6)]))
    structure = Routes(dag.take(dag.by_label).with_gates({5: gate}))
    measurement = Measurement(pd.DataFrame(np.vstack([np.eye(7, dtype=int)] * 2)))
    t = np.linspace(0.35, 0.8, 7)
    return Parameters(structure, t, measurement, measurement.from_extremes(0.2, 0.85), ability)


@pytest.mark.parametrize("engine", ["table", "junction tree", "belief propagation"])
@given(gates())
def test_every_engine_reads_the_gate(engine, gate):
    params = model_with(gate, Ability(np.linspace(0.5, 1.5, 7), n_nodes=5))
    codes = np.random.default_rng(1).integers(-1, 2, (4, 14)).astype(np.int8)
    states = local_patterns(7)
    opened = np.ones(states.shape)
    opened[:, 5] = [is_open(gate, state) for state in states]
    opened[:, 6] = states[:, 5]

    def joint(model):
        """Students by patterns."""
        ability = model.ability
        odds = (1 / model.structure_values - 1)[:, None] * np.exp(-ability.shifts)
        t = opened[..., None] / (1 + odds)
        prior = np.where(states[..., None], t, 1 - t).prod(axis=1) @ ability.weights
        theta = model.measurement.probabilities(model.item_values, states)
        answers = codes[..., None]
        return np.where(answers < 0, 1, np.where(answers, theta, 1 - theta)).prod(axis=1) * prior

    asked = "table" if engine == "table" else "messages"
    fitter = EMFitter(Sample(codes, np.ones(4)), params.measurement, engine=asked)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "STATE_COST", 10**6)
        patch.setattr("lcbn_graph.em.message_estep.FOR_SCORES", SweepRule(1e-12, 50, 0))
        if engine == "belief propagation":
            patch.setattr(choice, "tree_limit", lambda *_: 0)
        assert fitter.by_student(params.structure, params.ability)[0].engine == engine
        ((_, logs, scores),) = student_scores(fitter, params, codes)
    assert logs == pytest.approx(np.log(joint(params).sum(axis=1)))
    step = np.random.default_rng(2).normal(0, 1e-6, len(params.values))
    up, down = (joint(params.with_values(params.values + s * step)).sum(axis=1) for s in (1, -1))
    assert scores @ step == pytest.approx(np.log(up / down) / 2, abs=1e-11)


@given(gates())
def test_helpers_of_an_export_and_shares_without_a_table_follow_the_gate(gate):
    params = model_with(gate)
    codes = np.random.default_rng(1).integers(-1, 2, (4, 14)).astype(np.int8)
    nothing = np.full((4, 7), -1, np.int8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factors, "MOST_PARENTS", 2)
        parts = params.structure, params.structure_values, params.measurement, params.item_values
        tree = JunctionTree(*parts, np.ones(14, bool))
    assert tree.marginals(codes, nothing) == pytest.approx(params.table.marginals(codes, nothing))
    able = replace(params, ability=Ability(np.ones(7)))
    listed = average_t(able)
    vars(able)["is_listed"] = False
    assert average_t(able) == pytest.approx(listed)


def test_the_rank_test_reads_the_gate():
    """Behind a gate that never opens, neither a t nor a master's answers can be seen."""
    params = model_with(Gate(2, (0, Gate(1, (1, 2, 3, 4)))))

    def undetermined(params):
        network_at = partial(FieldNetwork, params.structure, params.measurement, None)
        return determine(network_at, "none", Seen(np.ones((1, 14), bool))).test.unidentified

    assert ("t", 5) not in undetermined(params)
    assert ("t", 5) in undetermined(model_with(Gate(6, tuple(range(5)))))


def test_growth_follows_the_gate():
    structure = Disjunctive(Dag.from_graph(nx.DiGraph(["ac", "bc", "cd"])))
    part = Part(structure, np.arange(4))
    rates = np.array([[0.3, 0.5, 0.6, 0.4], [0.4, 0.3, 0.2, 0.5]])
    (matrix,) = part.matrix(*rates[..., None])
    assert matrix.sum(axis=1) == pytest.approx(1)
    rng = np.random.default_rng(0)
    for pattern, row in zip(part.patterns, matrix, strict=True):
        before = np.tile(pattern, (20_000, 1))
        after = _learn_and_lose(structure, rates, before, np.zeros(before.shape), rng)
        drawn = np.bincount(positions(after, part.patterns), minlength=len(part)) / len(before)
        assert drawn == pytest.approx(row, abs=0.015)

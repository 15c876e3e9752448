"""The junction tree and belief propagation, against sums over every pattern."""

from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

import lcbn_graph as lg
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.model.ability import Ability
from lcbn_graph.model.inference import choice, message_engine
from lcbn_graph.model.inference.choice import FITTING, STATES_PER_SKILL, Workload, tree_limit
from lcbn_graph.model.inference.factor_graph import FactorGraph
from lcbn_graph.model.inference.propagation import Beliefs, SweepRule
from lcbn_graph.model.leaky import Leaky
from tests.support import MEASUREMENTS, dags, random_model, simple_q

KINDS = ["none", "skills", "answers", "leaky none", "leaky skills", "leaky answers"]


def with_ability(model, kind, seed=0):
    params, rng = model._parameters, np.random.default_rng(seed)
    n_items, n_skills = model.q.shape
    if kind.startswith("leaky"):
        dag, kind = params.structure.dag, kind.split()[1]
        structure = Leaky(dag, strict=rng.random(dag.edges.shape) < 0.25)
        values = structure.values_from(params.structure_values, rng.random(dag.edges.shape) / 2)
        params = replace(params, structure=structure, structure_values=values)
    items = rng.uniform(0, 0.8, n_items) if kind == "answers" else None
    ability = None if kind == "none" else Ability(rng.uniform(0.5, 2, n_skills), items)
    return replace(params, ability=ability)


def answers_of(params, n, seen, seed=0):
    rng = np.random.default_rng(seed)
    codes = params.sample(n, rng)[1]
    return np.where(rng.random(codes.shape) < seen, codes, -1).astype(np.int8)


def unknown(params, n):
    return np.full((n, len(params.structure.dag)), -1, np.int8)


def engine(params, exact):
    found = params.message_engine(
        Workload(1, 0, np.ones(len(params.measurement.items), dtype=bool))
    )
    assert found.exact
    if not exact:
        found.cliques, found.exact = None, False
    return found


def brute_force(params, codes, known):
    """All 2^K patterns; students by patterns by nodes of the joint; and the items' means."""
    dag, ability = params.structure.dag, params.ability
    nodes, weights = (ability.nodes, ability.weights) if ability else (np.zeros(1), np.ones(1))
    patterns = np.array(list(product([False, True], repeat=len(dag))))
    prior = np.tile(weights, (len(patterns), 1))
    leaks = np.zeros(dag.edges.shape)
    for i, edge in enumerate(getattr(params.structure, "leak_edges", [])):
        leaks[edge] = params.structure_values[len(dag) + i]
    for k, t in enumerate(params.structure_values[: len(dag)]):
        prob = expit(logit(t) + (ability.skill_slopes[k] if ability else 0) * nodes)
        prob = np.outer(np.where(dag.edges[:, k] & ~patterns, leaks[:, k], 1).prod(axis=1), prob)
        prior *= np.where(patterns[:, [k]], prob, 1 - prob)
    slopes = np.zeros(codes.shape[1]) if params.item_slopes is None else params.item_slopes
    theta = params.measurement.probabilities(params.item_values, patterns)
    theta = expit(logit(theta)[:, :, None] + slopes[:, None, None] * nodes)
    joint = [
        prior
        * theta[row == 1].prod(axis=0)
        * (1 - theta[row == 0]).prod(axis=0)
        * ((states < 0) | (states == patterns)).all(axis=1)[:, None]
        for row, states in zip(codes, known, strict=True)
    ]
    return patterns, np.array(joint), theta


def check_against_brute_force(params, found, tol):
    codes, known = answers_of(params, 6, 0.7), unknown(params, 6)
    patterns, joint, theta = brute_force(params, codes, known)
    posterior = joint / joint.sum(axis=(1, 2), keepdims=True)
    expected = np.einsum("npq,jpq->nj", posterior, theta)
    np.testing.assert_allclose(found.predictions(codes), expected, atol=tol)
    if params.ability:
        means = posterior.sum(axis=1) @ params.ability.nodes
        np.testing.assert_allclose(found.abilities(codes)[:, 0], means, atol=tol)
    known[1, 0], known[2, -1] = 1, 0
    joint = brute_force(params, codes, known)[1].sum(axis=2)
    evidence = joint.sum(axis=1)
    np.testing.assert_allclose(found.log_evidence(codes, known), np.log(evidence), atol=tol)
    np.testing.assert_allclose(
        found.marginals(codes, known), joint @ patterns / evidence[:, None], atol=tol
    )
    if found.exact:
        chosen = found.best(codes, known) @ (1 << np.arange(patterns.shape[1]))[::-1]
        np.testing.assert_allclose(joint[np.arange(6), chosen], joint.max(axis=1))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(dags(7), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS), st.integers(0, 99))
def test_the_junction_tree_is_exact(g, measurement, kind, seed):
    params = with_ability(random_model(g, seed, measurement), kind, seed)
    check_against_brute_force(params, engine(params, exact=True), 1e-9)


@pytest.mark.parametrize("kind", KINDS[:4])
@pytest.mark.parametrize("measurement", ["dina", "dino"])
def test_wide_gates_and_items_hang_from_helpers(kind, measurement):
    g = nx.DiGraph(product("abcde", "fg"))
    q = pd.concat([simple_q(g, 1), pd.DataFrame([dict.fromkeys("abcd", 1)], ["wide"])]).fillna(0)
    params = with_ability(lg.LCBN.build(g, q, t=0.8, measurement=measurement), kind)
    found = engine(params, exact=True)
    assert found.cliques.helpers
    check_against_brute_force(params, found, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("measurement", ["dina", "dino", "gdina", "rrum"])
def test_belief_propagation_is_exact_where_the_factors_form_a_tree(kind, measurement, monkeypatch):
    monkeypatch.setattr(message_engine, "FINELY", SweepRule(1e-10, 200, 0))
    g = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d"), ("e", "f")])
    g.add_node("g")
    spanning = pd.DataFrame([dict.fromkeys("dfg", 1)] * 2, ["x", "y"])
    q = pd.concat([simple_q(g, 2), spanning]).fillna(0)
    params = with_ability(lg.LCBN.build(g, q, t=0.7, measurement=measurement), kind)
    check_against_brute_force(params, engine(params, exact=False), 1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_belief_propagation_is_near_the_table_even_with_many_short_loops(kind):
    rng = np.random.default_rng(1)
    g = nx.DiGraph((a, b) for a in range(9) for b in range(a + 1, 10) if rng.random() < 0.25)
    params = with_ability(random_model(g, 1, n_items=40), kind)
    codes, known = answers_of(params, 200, 1.0), unknown(params, 200)
    gaps = engine(params, exact=False).marginals(codes, known) - params.table.marginals(
        codes, known
    )
    # Strict edges narrow the items' scopes, which opens some of the loops.
    assert 0 < np.abs(gaps).mean() < (0.04 if kind.startswith("leaky") else 0.02)


def expected_counts(params, codes, engine_name, single_precision=False):
    weights = np.random.default_rng(0).uniform(0.5, 2, len(codes))
    fitter = EMFitter(
        Sample(codes, weights), params.measurement, False, single_precision=single_precision
    )
    estep, items = replace(fitter, engine=engine_name)._steps(params.structure, params.ability)
    counts = estep.expect(Point.of(params))
    by_item = [np.bincount(items.owner, array) for array in counts.items[:2]]
    if counts.items.ability_sums is not None:
        by_item.append(np.bincount(items.owner, counts.items.ability_sums))
    direct = [array[: items.size][items.direct] for array in counts.items[:3] if array is not None]
    at_gates = counts.structure.take(slice(len(params.structure.dag)))
    skills = [*counts.structure[:2], *(part for part in at_gates[2:] if part is not None)]
    parts = [[counts.log_likelihood], *skills, *by_item, *direct]
    return np.concatenate([np.ravel(part) for part in parts])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(dags(6), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS), st.integers(0, 99))
def test_both_e_steps_give_the_same_counts(g, measurement, kind, seed):
    params = with_ability(random_model(g, seed, measurement), kind, seed)
    codes = answers_of(params, 40, 0.6, seed)
    expected = expected_counts(params, codes, "table")
    np.testing.assert_allclose(expected_counts(params, codes, "messages"), expected, atol=1e-7)
    for name in ("table", "messages"):
        found = expected_counts(params, SparseCodes.from_dense(codes), name)
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "single_precision", "edges"),
    [
        ("none", True, 3),
        ("skills", True, 0),
        ("skills", False, 3),
        ("answers", False, 3),
        ("leaky none", True, 3),
        ("leaky answers", False, 3),
    ],
)
def test_propagation_gives_the_tables_counts_on_a_tree(kind, single_precision, edges, monkeypatch):
    g = nx.empty_graph(5, nx.DiGraph)
    g.add_edges_from([(0, 2), (1, 2), (2, 3)][:edges])
    params = with_ability(lg.LCBN.dina(g, simple_q(g), t=0.7), kind)
    codes = answers_of(params, 60, 0.6)
    expected = expected_counts(params, codes, "table")
    monkeypatch.setattr(FactorGraph, "cliques", lambda *_: None)
    found = expected_counts(params, codes, "messages", single_precision)
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_overwhelming_and_contradictory_answers_give_no_nan(exact, kind):
    g = nx.DiGraph([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")])
    q = simple_q(g, 60)
    model = lg.LCBN.dina(g, q, t=[1 - 1e-6, 1e-6, 0.5, 0.5], slip=1e-6, guess=1e-6)
    params = with_ability(model, kind)
    codes = (np.array(list(product([0, 1], repeat=4))) @ q.to_numpy().T).astype(np.int8)
    found, known = engine(params, exact), unknown(params, len(codes))
    mastery = found.marginals(codes, known)
    assert np.isfinite(found.log_evidence(codes, known)).all()
    assert ((mastery >= 0) & (mastery <= 1)).all()
    assert (mastery[:, 3:] <= mastery[:, params.structure.strict.reach[:, 3]] + 1e-9).all()
    if exact:
        np.testing.assert_allclose(mastery, params.table.marginals(codes, known), atol=1e-8)
    plan = FactorGraph(params.structure, params.measurement)
    beliefs = Beliefs(plan.structure, plan.sites(SparseCodes.from_dense(codes)), np.float32)
    beliefs.load(found.probs)
    beliefs.settle(SweepRule(0.01, 10))
    assert np.isfinite(beliefs.log_evidence()).all()
    assert np.isfinite(beliefs.expectations(np.ones(len(codes)))[0]).all()


def test_messages_that_do_not_settle_are_reported(monkeypatch):
    params = random_model(nx.empty_graph(8, nx.DiGraph), n_items=30)._parameters
    monkeypatch.setattr(message_engine, "FINELY", SweepRule(1e-4, 2))
    with pytest.warns(lg.ConvergenceWarning, match="did not converge"):
        engine(params, exact=False).marginals(answers_of(params, 20, 1.0), unknown(params, 20))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("measurement", ["dina", "dino", "gdina", "llm"])
def test_a_model_answers_alike_without_its_table(kind, measurement, monkeypatch):
    g = nx.DiGraph([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("e", "d")])
    params = with_ability(random_model(g, 3, measurement, n_items=8), kind)
    responses = lg.LCBN(params).simulate(5).responses
    evidence = {"known": {"a": 1}, "responses": {"i0": 1, "i1": 0}}

    def everything(model):
        found = [model.t, model.slip, model.guess, model.parameters()["estimate"]]
        found += [model.query(**evidence), model.ready_to_learn(**evidence)]
        found += [model.mastery(responses), model.classify(responses), model.predict(responses)]
        found += [model.predict(responses, [(3, "i2"), (0, "i7"), (3, "i2")])["probability"]]
        found += [[model.probability({"d": 1, "i5": 0}, **evidence)]]
        if not kind.endswith("answers"):
            found.append(model.information_gain(**evidence).sort_index())
        return np.concatenate([np.ravel(array) for array in found])

    expected = everything(lg.LCBN(params))
    monkeypatch.setattr(choice, "SCORING", choice.SCORING._replace(few_patterns=0))
    unlisted = replace(params)
    np.testing.assert_allclose(everything(lg.LCBN(unlisted)), expected, atol=1e-8)
    assert "table" not in vars(unlisted)


@pytest.mark.parametrize("structure", ["disjunctive", "bayesnet", "additive"])
def test_other_networks_predict_without_their_table(structure, monkeypatch):
    model = random_model(nx.DiGraph([(0, 2), (1, 2), (2, 3)]), structure=structure)
    responses = model.simulate(5).responses[["i0", "i3"]]
    expected = model.predict(responses)
    monkeypatch.setattr(choice, "SCORING", choice.SCORING._replace(few_patterns=0))
    unlisted = lg.LCBN(replace(model._parameters))
    pd.testing.assert_frame_equal(unlisted.predict(responses), expected)
    assert unlisted.predict(responses, [(4, "i1")])["probability"][0] == pytest.approx(
        expected.loc[4, "i1"]
    )


def test_a_tree_that_is_dear_at_every_node_of_ability_gives_way_to_propagation():
    def states_per_skill(n_students, answers_each, n_nodes):
        load = Workload(n_students, n_students * answers_each, np.ones(2000, dtype=bool))
        return tree_limit(500, n_nodes, load, FITTING) / 500

    assert states_per_skill(5000, 2000, 1) == states_per_skill(50, 2000, 61) == STATES_PER_SKILL
    assert states_per_skill(5000, 2000, 61) < states_per_skill(5000, 30, 61) == STATES_PER_SKILL

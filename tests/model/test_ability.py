"""Models with a general ability, against a sum over every pattern and node."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.inference import VariableElimination
from scipy.special import expit, logit, logsumexp
from scipy.stats import entropy, norm

import lcbn_graph as lg
from tests.ability_support import KINDS, able_model
from tests.support import MEASUREMENTS, dags, random_model, simple_q, with_holes

FINE = np.linspace(-8, 8, 801)


def written_out(g, measurement, kind, nodes=None):
    """A model, and for each pattern and node its skills, ability, probability and items' means."""
    model, plain = able_model(g, 2, measurement, kind), random_model(g, 2, measurement)
    slopes = model.parameters().set_index(["parameter", "name"])["estimate"]
    nodes = model._parameters.ability.nodes if nodes is None else nodes
    weights, rows = norm.pdf(nodes) / norm.pdf(nodes).sum(), []
    t, probs = plain.t, plain.response_probabilities()
    on_items = slopes["item slope"].to_numpy() if kind == "answers" else 0
    for name, has in plain.patterns.iterrows():
        share = weights.copy()
        for skill in g:
            prob = expit(logit(t[skill]) + slopes["skill slope", skill] * nodes)
            prob *= all(has[parent] for parent in g.pred[skill])
            share *= prob if has[skill] else 1 - prob
        right = expit(logit(probs[name].to_numpy()) + on_items * nodes[:, None])
        rows += [(has.to_numpy(), *row) for row in zip(nodes, share, right, strict=True)]
    return model, *map(np.array, zip(*rows, strict=True))


def posterior(share, right, answers):
    answers = np.asarray(answers, dtype=float)
    joint = share * np.where(np.isnan(answers), 1, np.where(answers, right, 1 - right)).prod(axis=1)
    return joint / joint.sum(), np.log(joint.sum())


@settings(max_examples=25)
@given(dags(3), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS))
def test_likelihood_scores_and_predictions(g, measurement, kind):
    model, has, ability, share, right = written_out(g, measurement, kind)
    responses = with_holes(model.simulate(6).responses, 0.3).dropna(how="all")
    found, logs = map(
        np.array, zip(*(posterior(share, right, r) for r in responses.values), strict=True)
    )
    assert model.ability == kind
    assert model.log_likelihood(responses) == pytest.approx(logs.sum())
    assert np.allclose(model.mastery(responses), found @ has)
    assert np.allclose(model.predict(responses), found @ right)
    mean = found @ ability
    assert np.allclose(model.abilities(responses).T, [mean, np.sqrt(found @ ability**2 - mean**2)])
    by_pattern = found.reshape(len(found), len(model.patterns), -1).sum(axis=2)
    assert (model.classify(responses).values == model.patterns.values[by_pattern.argmax(1)]).all()


@settings(max_examples=25)
@given(dags(3), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS))
def test_queries_and_the_export(g, measurement, kind):
    model, has, _, share, right = written_out(g, measurement, kind)
    first, last = model.q.columns[0], model.q.columns[-1]
    evidence = {"known": {first: 1}, "responses": {"i0": 0, "i3": 1}}
    found, _ = posterior(share * has[:, 0], right, [0, np.nan, np.nan, 1, np.nan, np.nan])
    assert np.allclose(model.query(**evidence), found @ has)
    event = model.probability({last: 1, "i1": 1, "i2": 0}, **evidence)
    assert event == pytest.approx(found @ (has[:, -1] * right[:, 1] * (1 - right[:, 2])))
    table = [
        (found * probs).reshape(len(model.patterns), -1).sum(1)
        for probs in (right[:, 1], 1 - right[:, 1])
    ]
    bits = entropy(np.sum(table, 0)) + entropy(np.sum(table, 1)) - entropy(np.ravel(table))
    assert model.information_gain(**evidence)["i1"] == pytest.approx(bits / np.log(2), abs=1e-9)
    network = model.to_pgmpy()
    assert "ability" in network.latents
    observed = evidence["known"] | evidence["responses"]
    answer = VariableElimination(network).query(["i1"], observed, show_progress=False)
    assert answer.values[1] == pytest.approx(found @ right[:, 1])


@settings(max_examples=15)
@given(dags(3), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS))
def test_t_slip_and_guess_are_shares_of_those_whom_they_concern(g, measurement, kind):
    model, has, _, share, right = written_out(g, measurement, kind, FINE)
    skills = list(model.q.columns)
    for k, skill in enumerate(skills):
        ready = has[:, [skills.index(parent) for parent in g.pred[skill]]].all(axis=1)
        assert model.t[skill] == pytest.approx(share @ has[:, k] / (share @ ready), abs=1e-4)
    for j, needs in enumerate(model.q.to_numpy(dtype=bool)):
        every, some = has[:, needs].all(axis=1), has[:, needs].any(axis=1)
        low, high = {"dina": (~every, every), "dino": (~some, some)}.get(
            measurement, (~some, every)
        )
        shares = [np.average(right[:, j], weights=share * group) for group in (low, high)]
        assert [model.guess.iloc[j], 1 - model.slip.iloc[j]] == pytest.approx(shares, abs=1e-4)
    listed = model.parameters().query("parameter == 't'")["estimate"]
    assert np.allclose(listed, model.t)
    means = model.response_probabilities() @ model.proportions
    assert np.allclose(means, share @ right, atol=1e-4)


def test_simulated_students_follow_the_model():
    model = able_model(nx.DiGraph([("a", "c"), ("b", "c")]), 1, "gdina", "answers")
    drawn = model.simulate(40_000)
    assert np.allclose(drawn.attributes.mean(), model.query(), atol=0.01)
    means = model.response_probabilities() @ model.proportions
    assert np.allclose(drawn.responses.mean(), means, atol=0.01)
    scored = model.abilities(drawn.responses)
    assert ((drawn.abilities - scored["mean"]) / scored["sd"]).std() == pytest.approx(1, abs=0.02)


def test_the_quadrature_is_fine_enough_for_200_items():
    g, q = nx.DiGraph([("a", "b")]), simple_q("ab", 100)
    slopes = np.random.default_rng(0).uniform(0.8, 2, 200)
    truth = lg.LCBN.dina(g, q, 0.6, 0.3, 0.3, skill_slopes=1.5, item_slopes=slopes)
    responses = truth.simulate(600).responses
    fitted = lg.fit(responses, q, g, ability="answers").model
    for model in (truth, fitted):
        params, answers = model._parameters, responses.to_numpy()
        t = expit(
            logit(params.structure_values)[:, None] + np.outer(params.ability.skill_slopes, FINE)
        )
        shares = np.array([1 - t[0], t[0] * (1 - t[1]), t[0] * t[1]]) * norm.pdf(FINE) * 0.02
        cells = params.measurement.probabilities(params.item_values, params.structure.patterns)
        right = expit(logit(cells)[:, :, None] + params.item_slopes[:, None, None] * FINE)
        right = right.reshape(200, -1)
        logs = answers @ np.log(right) + (1 - answers) @ np.log1p(-right) + np.log(shares).ravel()
        exact = logsumexp(logs, axis=1)
        assert model.log_likelihood(responses) == pytest.approx(exact.sum(), abs=0.02)
        mean = np.exp(logs - exact[:, None]) @ np.tile(FINE, 3)
        assert np.abs(model.abilities(responses)["mean"] - mean).max() < 0.005


def test_a_wide_gate_keeps_its_ability_in_the_export():
    g = nx.DiGraph([(f"s{k}", "top") for k in range(11)])
    q = pd.DataFrame([[1] * 12], ["all"], list(g))
    model = lg.LCBN.dina(g, q, 0.9, skill_slopes=1.0, item_slopes=0.7)
    answer = VariableElimination(model.to_pgmpy()).query(["top"], {"all": 1}, show_progress=False)
    assert answer.values[1] == pytest.approx(model.query(responses={"all": 1})["top"])


@pytest.mark.parametrize("structure", ["conjunctive", "unstructured", "bayesnet"])
def test_predictions_without_ability_agree_with_enumeration(structure):
    model = random_model(nx.DiGraph([("a", "c"), ("b", "c")]), 4, "gdina", structure, n_items=4)
    share, right = model.proportions.to_numpy(), model.response_probabilities().to_numpy().T
    answers = np.array(list(product([0, 1, np.nan], repeat=4)))
    expected = [posterior(share, right, row)[0] @ right for row in answers]
    assert np.allclose(model.predict(answers), expected)
    assert model.probability({"i1": 1}, responses={"i0": 0}) == pytest.approx(expected[26][1])
    assert model.probability({"i0": 1}, responses={"i0": 0}) == 0


def test_what_needs_an_ability_or_cannot_have_one_is_refused():
    g, q = nx.DiGraph([("a", "b")]), simple_q("ab")
    with pytest.raises(lg.InputError, match="no general ability"):
        lg.LCBN.dina(g, q).abilities(np.ones((1, 6)))
    with pytest.raises(lg.InputError, match="unstructured structure cannot have an ability"):
        lg.LCBN.dina(g, q, structure="unstructured", skill_slopes=1)
    with pytest.raises(lg.InputError, match="between -20 and 20"):
        lg.LCBN.dina(g, q, item_slopes=1000)

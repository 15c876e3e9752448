import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.inference import VariableElimination

import lcbn_graph as lg
from lcbn_graph.model.inference import choice, factors
from tests.support import (
    MEASUREMENTS,
    STRUCTURES,
    brute_posterior,
    dags,
    random_model,
    simple_q,
    with_holes,
)


def evidence_for(model, seed):
    drawn = model.simulate(1, seed)
    known = drawn.attributes.iloc[0].iloc[1:2].to_dict()
    return known, drawn.responses.iloc[0].iloc[::2].to_dict()


def entropy(probs):
    return -sum(p * np.log2(p) for p in probs if p > 0)


@pytest.mark.parametrize("measurement", MEASUREMENTS)
@settings(max_examples=15)
@given(dags(5), st.sampled_from(STRUCTURES), st.integers(0, 99))
def test_queries_pgmpy_and_brute_force_agree(measurement, g, structure, seed):
    model = random_model(g, seed, measurement, structure)
    known, responses = evidence_for(model, seed)
    posterior, _ = brute_posterior(model, known, responses)
    network = model.to_pgmpy()
    assert network.check_model() and network.latents == set(g)
    ours = model.query(known, responses)
    for k in set(g) - set(known):
        theirs = VariableElimination(network).query([k], known | responses, show_progress=False)
        expected = sum(p for s, p in posterior.items() if k in s)
        assert ours[k] == pytest.approx(expected, abs=1e-9)
        assert theirs.values[1] == pytest.approx(expected, abs=1e-9)
    event = dict(zip(list(g)[-2:], [1, 0], strict=False))
    expected = sum(p for s, p in posterior.items() if all((k in s) == v for k, v in event.items()))
    assert model.probability(event, known, responses) == pytest.approx(expected, abs=1e-9)


@settings(max_examples=25)
@given(dags(4), st.sampled_from(MEASUREMENTS), st.integers(0, 99))
def test_advice_agrees_with_brute_force(g, measurement, seed):
    model = random_model(g, seed, measurement)
    known, responses = evidence_for(model, seed)
    posterior, evidence = brute_posterior(model, known, responses)
    best = model.most_likely_pattern(known, responses)
    assert set(best.index[best == 1]) == max(posterior, key=posterior.get)
    for k, ready in model.ready_to_learn(known, responses).items():
        expected = sum(p for s, p in posterior.items() if k not in s and nx.ancestors(g, k) <= s)
        assert ready == pytest.approx(expected, abs=1e-9)
    gains = model.information_gain(known, responses)
    assert set(gains.index) == set(model.q.index) - set(responses)
    assert (
        model.next_item(known, responses) == gains.index[0] and gains.iloc[0] >= gains.max() - 1e-9
    )
    for item, gain in gains.items():
        outcomes = [brute_posterior(model, known, responses | {item: r}) for r in (0, 1)]
        left = sum(prob / evidence * entropy(after.values()) for after, prob in outcomes)
        assert gain == pytest.approx(entropy(posterior.values()) - left, abs=1e-9)


@pytest.mark.parametrize("most_parents", [1, 10])
@given(dags(6), st.sampled_from(MEASUREMENTS), st.sampled_from(STRUCTURES), st.integers(0, 99))
def test_the_junction_tree_agrees_with_the_table(most_parents, g, measurement, structure, seed):
    listed, wide = (random_model(g, seed, measurement, structure) for _ in range(2))
    responses = with_holes(listed.simulate(6, seed).responses, 0.3)
    known, answers = evidence_for(listed, seed)
    expected = listed.mastery(responses), listed.query(known, answers), listed.classify(responses)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "SCORING", choice.SCORING._replace(few_patterns=0))
        patch.setattr(factors, "MOST_PARENTS", most_parents)
        assert np.allclose(wide.mastery(responses), expected[0], atol=1e-10)
        assert np.allclose(wide.query(known, answers), expected[1], atol=1e-10)
        assert wide.log_likelihood(responses) == pytest.approx(listed.log_likelihood(responses))
        if most_parents == 10 or (structure != "additive" and measurement not in ("acdm", "rrum")):
            assert wide.classify(responses).equals(expected[2])


def test_a_tree_with_billions_of_patterns_answers_and_simulates():
    g = lg.divergent_hierarchy(60)
    assert lg.count_patterns(g) > 10**9
    model = lg.LCBN.dina(g, simple_q(g, 2), t=0.85)
    drawn = model.simulate(300)
    assert (model.classify(drawn.responses) == drawn.attributes).to_numpy().mean() > 0.9
    answers = drawn.responses.iloc[0, :70].to_dict()
    ours = model.query({"A2": 1}, answers)
    engine = VariableElimination(model.to_pgmpy())
    for k in ("A3", "A20", "A60"):
        theirs = engine.query([k], answers | {"A2": 1}, show_progress=False)
        assert ours[k] == pytest.approx(theirs.values[1], abs=1e-9)
    assert model.ready_to_learn({"A1": 1})["A2"] == pytest.approx(0.15)
    assert model.next_item(responses=answers) not in answers
    with pytest.raises(lg.InputError, match="'A1' is a prerequisite of 'A60'"):
        model.query({"A1": 0, "A60": 1})


@pytest.mark.parametrize(
    ("structure", "expected"),
    [("conjunctive", 0.9**31), ("disjunctive", 0.9 * (1 - 0.1**30)), ("additive", 0.81)],
)
def test_thirty_parents_need_no_large_table(structure, expected):
    g = lg.layered_hierarchy([30, 1])
    q = pd.DataFrame(1, index=["all"], columns=list(g))
    model = lg.LCBN.dina(g, q, t=0.9, structure=structure)
    network = model.to_pgmpy()
    assert network.check_model() and max(cpd.values.size for cpd in network.cpds) <= 8
    theirs = VariableElimination(network).query(
        ["A31"], elimination_order="MinFill", show_progress=False
    )
    assert theirs.values[1] == pytest.approx(expected) == model.query()["A31"]


def test_pgmpy_samples_from_the_export():
    model = random_model(lg.linear_hierarchy(3), 0, "gdina")
    drawn = model.to_pgmpy().simulate(4000, include_latents=True, seed=0, show_progress=False)
    assert np.allclose(drawn[list(model.hierarchy)].astype(int).mean(), model.query(), atol=0.03)
    assert set(model.to_pgmpy(items=False)) == set(model.hierarchy)


def test_free_proportions_on_a_long_chain_export():
    g = lg.linear_hierarchy(20)
    model = random_model(g, 0, structure="unstructured")
    theirs = VariableElimination(model.to_pgmpy()).query(["A7"], {"i0": 1}, show_progress=False)
    assert theirs.values[1] == pytest.approx(model.query(responses={"i0": 1})["A7"])


@pytest.mark.parametrize("n_skills", [2, 40])
def test_long_contradictory_answers_give_no_nan(n_skills):
    g = lg.divergent_hierarchy(n_skills, 39)
    q = simple_q(["A1", "A2"], 600).reindex(columns=list(g), fill_value=0)
    model = lg.LCBN.dina(g, q, t=0.5, slip=0.01, guess=0.01)
    mastery = model.query(responses=q["A2"].to_dict())
    assert mastery[["A1", "A2"]].tolist() == pytest.approx([1 / 3, 1 / 3])


def test_impossible_evidence_names_only_the_conflict():
    model = lg.LCBN.dina(lg.linear_hierarchy("abc"), simple_q("abcd", 1), t=0.5, guess=0)
    with pytest.raises(lg.InputError, match="skill 'a' = 0 together with skill 'c' = 1 has"):
        model.query({"a": 0, "c": 1, "d": 1}, {"i4": 1})
    with pytest.raises(lg.InputError, match="item 'i2' = 1 together with skill 'a' = 0 has"):
        model.probability({"d": 1}, {"a": 0}, {"i2": 1, "i4": 0})
    assert model.probability({"a": 0}, {"a": 1}) == 0
    sure = lg.LCBN.dina(lg.linear_hierarchy("ab"), simple_q("ab", 1), slip=0, guess=0)
    with pytest.raises(lg.InputError, match=r"Student 'Ann': .*'i1' = 0 together with item 'i2'"):
        sure.mastery(pd.DataFrame({"i1": [0], "i2": [1]}, index=["Ann"]))


def test_questions_without_meaning_are_refused():
    model = random_model(lg.linear_hierarchy("ab"), structure="bayesnet")
    for ask, message in [
        (model.ready_to_learn, "no meaning"),
        (lambda: model.t, "no single t"),
        (lambda: model.query({"z": 1}), "names 'z'"),
        (lambda: model.query(responses={"i0": 2}), "Use 0 or 1"),
        (lg.LCBN.dina(nx.DiGraph(), [[1], [1]]).to_pgmpy, "both an item and a skill"),
    ]:
        with pytest.raises(lg.InputError, match=message):
            ask()

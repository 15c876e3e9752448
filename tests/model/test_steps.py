"""The sequential model against sums over scores."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare, entropy

import lcbn_graph as lg
from lcbn_graph.model import parameters
from lcbn_graph.model.inference.choice import choose_engine
from tests.steps_support import STEPS, G, joint, score_probabilities, step_model, step_q
from tests.support import MEASUREMENTS, with_holes

ALL = pd.DataFrame(
    product(*(range(len(steps) + 1) for steps in STEPS.values())), columns=list(STEPS)
)


@pytest.fixture(params=["table", "messages"])
def engine(request, monkeypatch):
    if request.param == "messages":
        monkeypatch.setattr(
            parameters, "choose_engine", lambda *args: choose_engine(*args[:5], "messages")
        )


@pytest.mark.parametrize("measurement", MEASUREMENTS)
def test_the_likelihood_is_the_sum_over_scores(measurement, engine):
    model = step_model(measurement=measurement)
    assert sum(joint(model, row).sum() for _, row in ALL.iterrows()) == pytest.approx(1)
    scores = with_holes(model.simulate(40).responses, 0.2).dropna(how="all")
    weights = np.array([joint(model, row) for _, row in scores.iterrows()])
    assert model.log_likelihood(scores) == pytest.approx(np.log(weights.sum(axis=1)).sum())
    posterior = weights / weights.sum(axis=1, keepdims=True)
    assert np.allclose(model.mastery(scores), posterior @ model.patterns.to_numpy())
    at_least = np.vstack(
        [by_score[:0:-1].cumsum(axis=0)[::-1] for by_score in score_probabilities(model).values()]
    )
    assert np.allclose(model.predict(scores), posterior @ at_least.T)


def test_pairs_name_a_step_or_the_full_score():
    model = step_model()
    scores = model.simulate(5).responses
    whole, pairs = model.predict(scores), [(3, "i3"), (1, "i3 (step 2)"), (3, "i1")]
    expected = [whole.loc[3, "i3 (step 3)"], whole.loc[1, "i3 (step 2)"], whole.loc[3, "i1"]]
    assert np.allclose(model.predict(scores, pairs)["probability"], expected)


def test_simulated_scores_follow_the_distribution():
    model, n = step_model(), 100_000
    seen = model.simulate(n).responses.value_counts().reindex(pd.MultiIndex.from_frame(ALL))
    expected = [n * joint(model, row).sum() for _, row in ALL.iterrows()]
    assert chisquare(seen.fillna(0), expected).pvalue > 0.01


def test_queries_take_scores(engine):
    model, answers = step_model(measurement="gdina"), {"i2": 1, "i4": 2}
    weights = joint(model, answers)
    posterior = weights / weights.sum()
    assert np.allclose(model.query(responses=answers), posterior @ model.patterns.to_numpy())
    probs = score_probabilities(model)
    for score in range(4):
        found = model.probability({"i3": score}, responses=answers)
        assert found == pytest.approx(posterior @ probs["i3"][score])
    found = model.probability({"i3 (step 2)": 1}, responses=answers)
    assert found == pytest.approx(posterior @ probs["i3"][2:].sum(axis=0))
    bits = {
        item: entropy(by_score @ posterior, base=2) - posterior @ entropy(by_score, base=2)
        for item, by_score in probs.items()
        if item not in answers
    }
    assert model.information_gain(responses=answers).to_dict() == pytest.approx(bits)
    assert model.next_item(responses=answers) == max(bits, key=bits.get)
    for bad in (3, 0.5, -1, "2"):
        with pytest.raises(lg.InputError, match="a whole number from 0 to 2"):
            model.query(responses={"i2": bad})


def test_each_form_of_q_gives_the_same_model():
    q, expected = step_q(STEPS), step_model().q
    columns = q.rename_axis(["Item", "Cat"]).reset_index()
    for form in (q[::-1], q.droplevel(1), columns, columns.set_index("Item"), expected):
        found = lg.LCBN.dina(G, form, partial_credit="steps").q
        assert found.loc[expected.index].values.tolist() == expected.values.tolist()
    model = lg.LCBN.dina(G, q.xs(1, level=1), partial_credit="steps", points={"i3": 2})
    assert model.q.loc["i3 (step 2)"].tolist() == [0, 1, 0] and model.points["i1"] == 1
    with pytest.raises(lg.InputError, match="one for each step from 1 on"):
        lg.LCBN.dina(G, q.drop(("i3", 2)), partial_credit="steps")


@pytest.mark.parametrize("rule", ["steps", "full", 0.5])
def test_files_and_pickles_keep_the_rule(tmp_path, rule):
    q = step_q(STEPS).xs(1, level=1).set_axis([1, "b", ("c", 2), "d", "e"])
    model = lg.LCBN.dina(G, q, partial_credit=rule, points=[2, 1, 3, 1, 2])
    lg.save(model, tmp_path / "m.json")
    scores = model.simulate(9).responses
    for back in (lg.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert (back.partial_credit, back.points) == (rule, model.points)
        assert back.mastery(scores).equals(model.mastery(scores))
    text = (tmp_path / "m.json").read_text()
    (tmp_path / "m.json").write_text(text.replace('"maximum": 3.0', '"maximum": -3'))
    with pytest.raises(lg.InputError, match="damaged"):
        lg.load(tmp_path / "m.json")

"""Priors for small samples, and rows that stand for many students."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.support import MEASUREMENTS, STRUCTURES, paper_q, shared, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = nx.DiGraph([("a", "c"), ("b", "c")])
Q = paper_q("abc")
TRUTH = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.15)


@pytest.mark.parametrize(
    ("measurement", "structure"),
    [*((kind, "conjunctive") for kind in MEASUREMENTS), *(("dina", s) for s in STRUCTURES[1:])],
)
def test_a_class_of_25_gives_no_certain_answer_and_no_impossible_pattern(measurement, structure):
    responses = TRUTH.simulate(25, 3).responses
    fit, plain = (
        lg.fit(responses, Q, G, measurement, structure, prior=prior) for prior in ("auto", "none")
    )
    probs = [one.model.response_probabilities().to_numpy() for one in (fit, plain)]
    assert np.abs(probs[0] - 0.5).max() < 0.49 < np.abs(probs[1] - 0.5).max()
    assert fit.model.proportions.min() > 1e-3
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(responses))
    assert fit.log_likelihood < plain.log_likelihood
    assert "typical values" in fit.summary() and "typical values" not in plain.summary()


def test_plenty_of_answers_are_left_alone_but_a_rare_item_is_not():
    responses = TRUTH.simulate(500).responses.astype(float)
    fit, plain = (lg.fit(responses, Q, G, prior=prior) for prior in ("auto", "none"))
    assert fit.model.parameters().equals(plain.model.parameters()) and not fit.notes
    responses["i7"] = [1.0] * 4 + [np.nan] * 496
    fit, plain = (lg.fit(responses, Q, G, prior=prior) for prior in ("auto", "none"))
    assert plain.model.slip["i7"] < 1e-4 and fit.model.slip["i7"] > 0.02
    assert np.allclose(fit.model.slip.drop("i7"), plain.model.slip.drop("i7"), atol=0.005)


def test_small_classes_are_seldom_sure_and_wrong_even_on_very_easy_and_hard_items():
    q = simple_q("abc")
    truth = lg.LCBN.dina(G, q, 0.7, np.repeat([0.02, 0.2, 0.6], 3), np.repeat([0.6, 0.2, 0.02], 3))
    new, probs = truth.simulate(1000, 99), []
    for model in (truth, *(lg.fit(truth.simulate(25, s).responses, q, G).model for s in range(15))):
        mastery = model.mastery(new.responses)
        probs.append(np.where(new.attributes, mastery, 1 - mastery))
    assert np.mean(np.array(probs[1:]) < 0.01) < 0.005
    assert np.log(probs[1:]).mean() / np.log(probs[0]).mean() < 1.5


def test_the_bootstrap_is_not_narrowed_by_the_prior():
    exact = lg.LCBN.dina(G, simple_q("abc"), 0.7, 0.0, 0.1)
    table = lg.standard_errors(
        lg.fit(exact.simulate(40).responses, exact.q, G), "bootstrap", n_boot=60
    )
    assert table.query("parameter == 'slip'")["se"].min() > 0.015


def test_one_slip_does_not_outweigh_eight_right_answers():
    folder = shared("cases", "small-pilot")
    q = lg.read_q(folder / "q.csv")
    fit = lg.fit(lg.read_responses(folder / "pilot.csv", q), q, lg.read_hierarchy(folder / "h.txt"))
    assert fit.model.mastery(lg.read_responses(folder / "new.csv", q)).min(axis=None) > 0.8


@pytest.mark.parametrize("weighted", [False, True])
def test_counts_give_the_results_of_the_expanded_data(weighted):
    drawn = TRUTH.simulate(350).responses
    drawn["weight"] = np.random.default_rng(0).integers(1, 3 if weighted else 2, 350)
    table = drawn.value_counts().reset_index()
    table.loc[len(table)] = [0] * 9 + [5, 0]  # A pattern that nobody gave.
    fit = lg.fit(table[Q.index], Q, weights=table["weight"], counts=table["count"])
    whole = lg.fit(drawn[Q.index], Q, weights=drawn["weight"])
    assert (fit.n_students, fit.bic) == (350, pytest.approx(whole.bic))
    assert len(fit.mastery()) == len(table)
    for analysis in (
        lg.standard_errors,
        lg.item_fit,
        lg.compare_structures,
        lambda f: lg.edge_evidence(f, n_boot=20, n_resamples=1),
        lambda f: lg.cross_validate(f, folds=2),
        lambda f: pd.DataFrame([vars(lg.fit_statistics(f))]),
    ):
        pd.testing.assert_frame_equal(analysis(fit), analysis(whole), atol=1e-4)


@pytest.mark.parametrize(
    ("counts", "message"),
    [([1.5] * 20, "whole number"), ([-1] * 20, "count -1"), ([0] * 20, "Every count is 0")],
)
def test_bad_counts_are_named(counts, message):
    with pytest.raises(lg.InputError, match=message):
        lg.fit(TRUTH.simulate(20).responses, Q, counts=counts)


def test_baselines_of_a_small_fit_are_not_held_back_by_another_prior():
    g = lg.linear_hierarchy(list("abc"))
    q = simple_q(g, 4)
    easy = lg.LCBN.dina(g, q, 0.7, slip=0.03, guess=0.6)
    table = lg.compare_structures(lg.fit(easy.simulate(60).responses, q, g))["log_likelihood"]
    assert table["unstructured"] == pytest.approx(table["conjunctive"], abs=0.5)  # One model.

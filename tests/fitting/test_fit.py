import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.search import climbing
from lcbn_graph.search import hierarchy as learning
from tests.support import (
    DIAMOND_T,
    MEASUREMENTS,
    STRUCTURES,
    correlated_skills,
    paper_q,
    random_model,
    simple_q,
    with_holes,
)

FORK = nx.DiGraph([("z", "m"), ("z", "a"), ("a", "b")])
Q = paper_q(FORK)
RESPONSES = lg.LCBN.dina(FORK, Q, t=0.7).simulate(600).responses


@pytest.mark.parametrize("measurement", MEASUREMENTS)
def test_each_measurement_learns_its_graph_and_parameters(measurement):
    truth = lg.LCBN.build(FORK, Q, 0.7, 0.1, 0.15, measurement=measurement)
    fit = lg.fit(with_holes(truth.simulate(15_000, 1).responses, 0.1), Q, measurement=measurement)
    assert set(fit.hierarchy.edges) == set(FORK.edges) and fit.converged and not fit.warnings
    assert np.allclose(fit.model.t, 0.7, atol=0.05)
    assert np.allclose(
        fit.model.response_probabilities(), truth.response_probabilities(), atol=0.09
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_structure_recovers_its_parameters(structure):
    g = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d"), ("a", "d")])
    source = random_model(g, 4, structure=structure)._parameters
    items = lg.LCBN.dina(g, simple_q(g, 4))._parameters
    truth = lg.LCBN(
        type(source)(
            source.structure, source.structure_values, items.measurement, items.item_values
        )
    )
    fit = lg.fit(truth.simulate(30_000).responses, truth.q, g, structure=structure)
    assert np.allclose(fit.model.parameters().estimate, truth.parameters().estimate, atol=0.04)


def test_one_measurement_per_item():
    kinds = dict(zip(Q.index, MEASUREMENTS * 2, strict=False))
    truth = lg.LCBN.build(FORK, Q, 0.7, measurement=kinds)
    responses = truth.simulate(3000).responses
    fit = lg.fit(responses, Q, measurement=pd.Series(kinds).iloc[::-1])
    assert fit.model.measurement.to_dict() == kinds and set(fit.hierarchy.edges) == set(FORK.edges)
    assert fit.log_likelihood >= truth.log_likelihood(responses)


@pytest.mark.parametrize("method", ["search", "two-step"])
def test_the_diamond_is_learned_with_its_path(method):
    g = lg.diamond_hierarchy("hcfadgbe")
    truth = lg.LCBN.dina(g, paper_q(g), DIAMOND_T, 0.1, 0.1)
    fit = lg.fit(truth.simulate(1000).responses, truth.q, method=method)
    assert set(fit.hierarchy.edges) == set(g.edges)
    assert fit.path["lambda"].tolist()[:10] == pytest.approx(np.arange(1, 11) * -0.4)
    assert fit.path.loc[fit.path.selected, "ebic"].tolist() == [fit.path.ebic.min()]


@pytest.mark.parametrize("measurement", ["dina", "gdina", "llm"])
@pytest.mark.parametrize("method", ["search", "two-step"])
def test_shuffling_changes_nothing(method, measurement):
    responses = with_holes(RESPONSES, 0.2)
    weights = pd.Series(np.random.default_rng(0).uniform(0.5, 2, len(responses)))
    first = lg.fit(responses, Q, None, measurement, method=method, weights=weights)
    shuffled = responses.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
    q = Q.sample(frac=1, random_state=3).sample(frac=1, axis=1, random_state=4)
    second = lg.fit(shuffled, q, None, measurement, method=method, weights=weights)
    assert set(first.hierarchy.edges) == set(second.hierarchy.edges)
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-6)
    assert list(second.model.q.columns) == list(q.columns)
    assert (first.mastery() - second.mastery()).abs().max(axis=None) < 1e-6


def test_weights_act_as_copies_and_their_scale_is_void():
    counts = np.random.default_rng(1).integers(0, 4, len(RESPONSES))
    copies = lg.fit(RESPONSES.loc[RESPONSES.index.repeat(counts)], Q, FORK, tol=1e-8, prior="none")
    weighted = lg.fit(RESPONSES, Q, FORK, weights=counts, tol=1e-8, prior="none")
    assert np.allclose(copies.model.t, weighted.model.t, atol=1e-4)
    small, large = (lg.fit(RESPONSES, Q, weights=counts * scale) for scale in (1e-6, 1e6))
    assert set(small.hierarchy.edges) == set(large.hierarchy.edges)
    assert small.bic == pytest.approx(large.bic)
    assert small.model.log_likelihood(RESPONSES, counts) == pytest.approx(small.log_likelihood)


def test_arrays_match_by_position_and_inputs_stay_as_they_were():
    responses, q = RESPONSES.copy(), Q.copy()
    labelled = lg.fit(responses, q)
    assert responses.equals(RESPONSES) and q.equals(Q)
    for pair in [(responses.to_numpy(), q), (responses, q.to_numpy().tolist())]:
        assert lg.fit(*pair).log_likelihood == pytest.approx(labelled.log_likelihood, abs=0.01)


def test_among_equal_fits_the_fewest_patterns_win():
    q = pd.DataFrame([[1, 0, 0], [1, 1, 0], [0, 0, 1]] * 4, columns=["z", "a", "m"])
    responses = lg.LCBN.dina(nx.DiGraph(), q, t=0.6).simulate(1500).responses
    with pytest.warns(lg.DataWarning, match="cannot check z -> a"):
        fit = lg.fit(responses, q)
    assert list(fit.hierarchy.edges) == [("z", "a")]
    assert "Close call" in fit.summary() and "drops z -> a" in fit.summary()


def test_two_step_fits_each_penalty_afresh():
    whole = lg.fit(RESPONSES, Q, measurement="gdina", method="two-step").path
    alone = lg.fit(RESPONSES, Q, measurement="gdina", method="two-step", lambdas=[-4]).path
    assert alone["log_likelihood"].item() == whole["log_likelihood"].iloc[9]


@pytest.mark.filterwarnings("error::lcbn_graph.ConvergenceWarning")
def test_learning_goes_past_two_to_the_k():
    g = lg.layered_hierarchy([3] * 6, [f"s{k * 7 % 18}" for k in range(18)])
    truth = lg.LCBN.dina(g, simple_q(g), 0.9, 0.1, 0.1)
    assert lg.hierarchy_distance(lg.fit(truth.simulate(2000).responses, truth.q).hierarchy, g) <= 2


def test_a_large_sample_ends_on_all_students(monkeypatch):
    monkeypatch.setattr(learning, "SUBSAMPLE", 60)
    fit = lg.fit(RESPONSES, Q)
    assert set(fit.hierarchy.edges) == set(FORK.edges)
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(RESPONSES))


def test_a_search_that_ends_at_its_limit_says_so(monkeypatch):
    monkeypatch.setattr(climbing, "MAX_SEARCH_PATTERNS", 6)
    monkeypatch.setattr("lcbn_graph.search.stages._leaky", lambda *_: None)
    with pytest.warns(lg.LCBNWarning) as caught:
        lg.fit(RESPONSES, Q)
    assert any("ended at that limit" in str(w.message) for w in caught)


def test_the_iteration_cap_is_not_convergence():
    with pytest.warns(lg.ConvergenceWarning, match="cap of 3"):
        fit = lg.fit(RESPONSES, Q, FORK, max_iter=3)
    assert not fit.converged and fit.n_iter <= 3 and fit.summary().startswith("Warning: EM had not")


def test_a_miskeyed_item_is_named_unless_monotone():
    responses = RESPONSES.assign(i9=1 - RESPONSES["i9"])
    with pytest.warns(lg.ItemWarning, match="'i9'"):
        lg.fit(responses, Q, FORK)
    model = lg.fit(responses, Q, FORK, monotone=True).model
    assert model.guess["i9"] == pytest.approx(1 - model.slip["i9"])


@pytest.mark.parametrize("measurement", MEASUREMENTS)
def test_empty_and_constant_data_in_a_class_of_25(measurement):
    responses = RESPONSES.head(25).astype(float).assign(i1=1.0, i2=np.nan, i3=0.0)
    responses.iloc[4] = np.nan
    with pytest.warns(lg.LCBNWarning) as caught:
        fit = lg.fit(responses, Q, measurement=measurement)
    text = " ".join(str(w.message) for w in caught)
    for part in ("No answers from 1", "Nobody saw", "right on", "wrong on", "24 students are few"):
        assert part in text
    assert np.isfinite(fit.mastery()).all(axis=None) and np.isfinite(fit.ebic)
    assert np.allclose(fit.model.query(responses={"i2": 1}), fit.model.query())


@pytest.mark.parametrize("n_skills", [4, 7])
def test_mere_correlation_is_warned_of_first(n_skills):
    with pytest.warns(lg.HierarchyWarning, match="merely correlated"):
        fit = lg.fit(*correlated_skills(2000, 0, n_skills), ability="none")
    assert fit.summary().startswith("Warning: The skills may be merely correlated")


def test_restarts_and_workers_give_one_result():
    fits = [lg.fit(RESPONSES, Q, n_starts=3, seed=5, n_jobs=n_jobs) for n_jobs in (1, 2)]
    assert fits[0].model.parameters().equals(fits[1].model.parameters())


def test_a_single_skill_fits():
    q = simple_q(["only"], 5)
    fit = lg.fit(lg.LCBN.dina(nx.DiGraph(), q, t=0.6).simulate(2000).responses, q)
    assert fit.model.t["only"] == pytest.approx(0.6, abs=0.04) and not fit.warnings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"responses": RESPONSES.replace({1: 2})}, r"has 2 in row \d+, column 'i1'"),
        ({"responses": RESPONSES.assign(i3="yes")}, "'yes' in row 0, column 'i3'"),
        ({"responses": RESPONSES.drop(columns="i2")}, "lack these items of Q: 'i2'"),
        ({"responses": RESPONSES.assign(age=1)}, "not items of Q: 'age'"),
        ({"responses": RESPONSES.to_numpy().T}, "test has 12 items"),
        ({"responses": RESPONSES.head(0)}, "no students"),
        ({"responses": RESPONSES * np.nan}, "nothing to fit"),
        ({"responses": [[1, 0], [1]]}, "different lengths"),
        ({"q": Q.assign(extra=0)}, "no item measures these skills: 'extra'"),
        ({"q": Q.mul(Q.index != "i4", axis=0)}, "need no skill: 'i4'"),
        ({"q": Q.rename(index={"i1": "i2"})}, "repeat: 'i2'"),
        ({"hierarchy": nx.DiGraph([("z", "y")])}, "Q lacks: 'y'"),
        ({"weights": [-1] * 600}, "weight -1"),
        ({"weights": [np.nan] * 600}, "weight nan"),
        ({"weights": [1, 2]}, "one number per student"),
        ({"method": "magic"}, "Unknown method"),
        ({"structure": "additive"}, "needs a given graph"),
        ({"seed": -1}, "seed must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lg.InputError, match=message):
        lg.fit(**{"responses": RESPONSES, "q": Q} | change)


def test_jobs_past_the_limits_are_refused():
    q = simple_q(range(40), 1)
    responses = np.ones((5, 40))
    with pytest.raises(lg.LimitError, match="more prerequisites"):
        lg.fit(responses, q, nx.DiGraph(), engine="table")
    unrelated = lg.LCBN.dina(nx.DiGraph(), simple_q(range(40), 2), t=0.5)
    with pytest.raises(lg.LimitError, match="seem to have few prerequisites"):
        lg.fit(unrelated.simulate(300).responses, unrelated.q, engine="table")
    q.iloc[0, :30] = 1
    with pytest.raises(lg.LimitError, match="'i1' needs 30 skills"):
        lg.fit(responses, q, measurement="gdina")
    with pytest.raises(lg.LimitError, match="61 skills cannot be learned"):
        lg.fit(np.ones((5, 61)), np.eye(61), engine="table")

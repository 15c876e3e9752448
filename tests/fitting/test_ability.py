"""Telling prerequisites from general ability."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.search import hierarchy
from tests.ability_support import one_ability
from tests.support import (
    MEASUREMENTS,
    correlated_skills,
    paper_q,
    real_data,
    real_hierarchy,
    simple_q,
    with_holes,
)

G = nx.DiGraph([("z", "m"), ("z", "a"), ("k", "a")])
G.add_node("b")
Q = simple_q(G, 4)
STRONG = lg.LCBN.dina(G, Q, 0.65, 0.22, 0.22, skill_slopes=2.5)
RESPONSES = STRONG.simulate(2000).responses
QUICK = {"n_boot": 0, "n_resamples": 0}


def test_a_strong_ability_is_not_passed_off_as_prerequisites():
    fit = lg.fit(RESPONSES, Q)
    assert (fit.model.ability, set(fit.hierarchy.edges)) == ("skills", set(G.edges))
    assert not fit.warnings and np.allclose(fit.model.t, STRONG.t, atol=0.04)
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(RESPONSES))
    assert set(lg.edge_evidence(fit, **QUICK)["status"]) == {"supported"}
    with pytest.warns(lg.HierarchyWarning, match="merely correlated"):
        plain = lg.fit(RESPONSES, Q, ability="none")
    table = lg.edge_evidence(plain, **QUICK).query("status == 'supported'")
    assert lg.hierarchy_distance(plain.hierarchy, G) > 0
    assert all(map(G.has_edge, table["prerequisite"], table["dependent"]))


@pytest.mark.parametrize("graph", [None, G])
def test_ability_is_kept_only_where_the_data_wants_it(graph):
    responses = lg.LCBN.dina(G, Q, 0.65, 0.22, 0.22).simulate(2000).responses
    plain, auto = (lg.fit(responses, Q, graph, ability=kind) for kind in ("none", "auto"))
    assert auto.model.parameters().equals(plain.model.parameters())
    assert lg.fit(RESPONSES, Q, graph, ability="auto").model.ability == "skills"
    assert lg.fit(responses, Q, graph, ability="skills").model.ability == "skills"


def test_correlation_that_the_model_absorbs_is_not_warned_of():
    fit = lg.fit(*correlated_skills(2000, 0))
    assert fit.model.ability == "skills" and not fit.hierarchy.edges and not fit.warnings


@pytest.mark.parametrize("measurement", MEASUREMENTS)
def test_ability_on_answers_is_recovered_with_booklets_and_weights(measurement):
    g, slopes = nx.DiGraph([("a", "b"), ("a", "c")]), np.linspace(0.3, 1.2, 18)
    q = paper_q("abc").iloc[[*range(3, 9)] * 3].reset_index(drop=True)
    truth = lg.LCBN.build(
        g, q, 0.6, 0.1, 0.1, measurement=measurement, skill_slopes=1, item_slopes=slopes
    )
    responses = truth.simulate(4000).responses.astype(float)
    responses.iloc[:1500, :3] = np.nan
    responses.iloc[-100:] = with_holes(responses.iloc[-100:], 0.2)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 4000)
    model = lg.fit(responses, q, g, measurement, weights=weights, ability="answers").model
    found = model.parameters().query("parameter == 'item slope'")["estimate"]
    assert np.abs(found - slopes).mean() < 0.12 and np.allclose(model.t, truth.t, atol=0.04)
    assert np.allclose(model.slip, truth.slip, atol=0.04)


def test_the_search_takes_ability_on_answers_and_no_order():
    responses = lg.LCBN.dina(G, Q, 0.65, skill_slopes=1.5, item_slopes=0.8).simulate(1500).responses
    fit = lg.fit(responses, Q, ability="answers")
    assert (fit.model.ability, set(fit.hierarchy.edges)) == ("answers", set(G.edges))
    other = lg.fit(responses.iloc[::-1, ::-1], Q.iloc[::-1, ::-1], ability="answers")
    assert other.log_likelihood == fit.log_likelihood
    assert np.allclose(other.model.abilities(responses), fit.model.abilities(responses))


def test_a_large_sample_is_searched_in_part_and_judged_whole(monkeypatch):
    monkeypatch.setattr(hierarchy, "SUBSAMPLE", 300)
    monkeypatch.setattr("lcbn_graph.fitting.baselines.PILOT_STUDENTS", 900)
    fit = lg.fit(RESPONSES, Q)
    assert (fit.model.ability, set(fit.hierarchy.edges)) == ("skills", set(G.edges))
    table = lg.compare_structures(fit)["log_likelihood"]
    alone = lg.fit(RESPONSES, Q, G, ability="answers")
    assert fit._workings.baselines.pilot.fitter.sample.size < 1000
    assert table["ability on answers"] > fit.log_likelihood
    assert table["ability on answers"] == pytest.approx(alone.log_likelihood, abs=1)


@pytest.mark.parametrize("hierarchy", [None, lg.linear_hierarchy([f"s{k}" for k in range(5)])])
def test_answers_without_skills_warn_and_support_nothing(hierarchy):
    with pytest.warns(lg.HierarchyWarning, match="only orders the skills from easy to hard"):
        fit = lg.fit(*one_ability(2000, 1), hierarchy)
    table = lg.edge_evidence(fit, **QUICK)
    assert len(table) and "supported" not in set(table["status"])
    assert lg.compare_structures(fit)["delta_bic"].idxmin() == "2PL"


def test_guessing_is_not_mistaken_for_prerequisites():
    chain = lg.linear_hierarchy([f"s{k}" for k in range(5)])
    table = lg.edge_evidence(lg.fit(*one_ability(4000, 2, guess=0.25), chain), **QUICK)
    assert "supported" not in set(table["status"])
    assert table["reason"].str.contains("a single skill fits as well").any()


def test_the_leaks_and_the_support_are_those_of_whole_leaky_fits():
    options = {"ability": "answers", "structure": "leaky"}
    fit = lg.fit(RESPONSES, Q, G, **options)
    dropped = lg.fit(RESPONSES, Q, nx.DiGraph([("z", "a"), ("k", "a")]), **options)
    table = lg.edge_evidence(fit, **QUICK).set_index(["prerequisite", "dependent"])
    loss = fit.log_likelihood - dropped.log_likelihood
    assert table["support"]["z", "m"] == pytest.approx(loss, abs=0.5)
    assert table["leak"].to_dict() == pytest.approx(fit.model.leak.to_dict(), abs=0.01)


@pytest.mark.filterwarnings("ignore::lcbn_graph.PrecisionWarning")
@pytest.mark.parametrize("kind", ["skills", "answers"])
def test_errors_and_fit_statistics_allow_for_ability(kind):
    on_items = 0.7 if kind == "answers" else None
    truth = lg.LCBN.dina(G, Q, 0.65, 0.15, 0.15, skill_slopes=1.2, item_slopes=on_items)
    responses = truth.simulate(3000, 1).responses
    fit = lg.fit(responses, Q, G, ability=kind)
    plain, drawn = lg.standard_errors(fit), lg.standard_errors(fit, "bootstrap", n_boot=30)
    pd.testing.assert_frame_equal(plain.iloc[: fit.n_parameters, :3], fit.model.parameters())
    assert np.nanmedian(plain["se"] / drawn["se"]) == pytest.approx(1, abs=0.15)
    assert (
        lg.fit_statistics(fit).p_value > 0.01 > lg.fit_statistics(lg.fit(responses, Q, G)).p_value
    )
    assert lg.suggest_q(fit).changes.empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ability": "yes"}, "Unknown ability 'yes'"),
        ({"ability": "skills", "method": "two-step"}, "two-step method cannot allow"),
        ({"ability": "auto", "structure": "unstructured"}, "cannot have an ability"),
        ({"prior": None}, "Unknown prior"),
    ],
)
def test_options_that_cannot_combine_are_refused(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.fit(RESPONSES, Q, **options)


def test_ecpe_keeps_its_chain_and_is_told_of_the_2pl():
    fit = lg.fit(*real_data("ecpe"))
    assert set(fit.hierarchy.edges) == set(real_hierarchy("ecpe").edges)
    assert [finding.code for finding in fit.findings if finding.category] == ["item_rules"]
    assert any("One continuous ability (the 2PL) fits better" in note for note in fit.notes)
    assert lg.fit(*real_data("ecpe"), ability="answers").log_likelihood > -42_450

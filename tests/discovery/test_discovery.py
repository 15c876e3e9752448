import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import lcbn_graph as lg
from lcbn_graph.discovery.latent_classes import read_gamma, read_skills
from tests.support import DIAMOND_T, dags, paper_q, simple_q, with_holes

DIAMOND = lg.layered_hierarchy([1, 2, 1])


def design(g):
    return pd.concat([paper_q(g), simple_q(g, 2)], ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("g", "measurement"),
    [
        (DIAMOND, "dina"),
        (lg.linear_hierarchy(3), "dina"),
        (lg.divergent_hierarchy(3), "dina"),
        (lg.random_hierarchy(2, 0), "dina"),
        (lg.divergent_hierarchy(3), "gdina"),
    ],
)
def test_skills_q_and_hierarchy_are_recovered_despite_holes(g, measurement):
    truth = lg.LCBN.build(g, design(g), 0.7, 0.1, 0.1, measurement=measurement)
    fit = lg.discover(with_holes(truth.simulate(1500).responses, 0.1), measurement=measurement)
    assert lg.compare_designs((truth.q, g), (fit.model.q, fit.hierarchy)).equivalent
    assert not fit.warnings and ("equivalence" in fit.summary()) == (measurement == "dina")
    if measurement == "dina":
        assert fit.model.q.equals(lg.sparsify(fit.model.q, fit.hierarchy))


def test_a_known_number_of_skills_is_kept_and_order_is_void():
    responses = lg.LCBN.dina(DIAMOND, design(DIAMOND), 0.7).simulate(600).responses
    for size in (1, 3, 5):
        assert len(lg.discover(responses, n_skills=size).hierarchy) == size
    first, second = lg.discover(responses), lg.discover(responses.iloc[::-1, ::-1])
    assert first.model.q.equals(second.model.q.iloc[::-1])


def test_noise_gets_a_plain_statement():
    rng = np.random.default_rng(0)
    with pytest.raises(lg.NoStructureError, match="no class structure"):
        lg.discover(rng.random((1000, 20)) < rng.uniform(0.3, 0.8, 20))


def test_a_continuous_ability_is_not_passed_off_as_skills():
    rng = np.random.default_rng(0)
    log_odds = 1.5 * rng.normal(size=(1500, 1)) + np.linspace(-1.5, 1.5, 10)
    with pytest.warns(lg.HierarchyWarning, match="One continuous ability"):
        lg.discover(rng.logistic(size=log_odds.shape) < log_odds)


@given(dags(5))
def test_exact_class_probabilities_give_back_the_design(g):
    model = lg.LCBN.dina(g, simple_q(g, 2), 0.6)
    gamma = read_gamma(model.proportions.to_numpy(), model.response_probabilities().to_numpy())
    assert np.array_equal(gamma, lg.gamma_matrix(model.q, g))
    found = pd.DataFrame(read_skills(gamma, 12), model.q.index)
    assert lg.compare_designs((found, nx.DiGraph()), (model.q, g)).same_q


def test_designs_are_compared_up_to_names_and_equivalence():
    q, names = paper_q(DIAMOND), dict(zip(DIAMOND, "zxyw", strict=True))
    g = nx.relabel_nodes(DIAMOND, names)
    relabelled = lg.densify(q.rename(columns=names), g).iloc[::-1, ::-1]
    same = lg.compare_designs((q, DIAMOND), (relabelled, g))
    assert same.equivalent and same.mapping == names
    assert not lg.compare_designs((q, DIAMOND), (relabelled, g), up_to_equivalence=False).same_q
    relabelled.loc["i9", "w"] = 1
    assert lg.compare_designs((q, DIAMOND), (relabelled, g)).row_agreement == pytest.approx(11 / 12)
    assert not lg.compare_designs((q, DIAMOND), (q, lg.linear_hierarchy(4))).same_hierarchy
    assert not lg.compare_designs((q, DIAMOND), (q.max(axis=1).to_frame(), nx.DiGraph())).equivalent


@pytest.mark.parametrize("measurement", ["dina", "gdina", "acdm"])
def test_suggestions_restore_corrupted_rows_and_leave_the_rest(measurement):
    g = lg.diamond_hierarchy()
    q = paper_q(g)
    responses = (
        lg.LCBN.build(g, q, DIAMOND_T, 0.1, 0.1, measurement=measurement).simulate(3000).responses
    )
    bad = q.copy()
    bad.loc["i18", ["A2", "A5"]], bad.loc["i12", "A5"] = [0, 1], 0
    found = lg.suggest_q(lg.fit(responses, bad, g, measurement))
    assert lg.densify(found.q, g).equals(lg.densify(q, g))
    changes = found.changes.set_index("item")
    assert changes.loc["i12", ["current", "suggested"]].tolist() == [("A4",), ("A4", "A5")]
    undone = found.q.copy()
    undone.loc["i12"] = bad.loc["i12"]
    fits = [lg.fit(responses, one, g, measurement).log_likelihood for one in (found.q, undone)]
    assert changes.loc["i12", "gain"] == pytest.approx(fits[0] - fits[1], abs=0.5)


def test_known_patterns_give_the_network_in_closed_form():
    truth = lg.LCBN.dina(DIAMOND, simple_q(DIAMOND, 1), [0.9, 0.6, 0.7, 0.5], 0, 0)
    drawn = truth.simulate(4000)
    found = lg.fit_observed(drawn.attributes)
    assert set(found.hierarchy.edges) == set(DIAMOND.edges) and np.allclose(
        found.t, truth.t, atol=0.03
    )
    exact = lg.LCBN.dina(DIAMOND, truth.q, found.t, 0, 0)
    assert found.log_likelihood == pytest.approx(exact.log_likelihood(drawn.responses))
    with pytest.raises(lg.InputError, match="without all of its prerequisites"):
        lg.fit_observed(drawn.attributes, lg.linear_hierarchy(4))
    with pytest.warns(lg.DataWarning, match="cannot place 'A1', 'relabelled'"):
        lg.fit_observed(drawn.attributes.assign(relabelled=drawn.attributes["A1"]))

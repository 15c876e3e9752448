"""A fit that is derived from another keeps all that was not meant to change."""

import inspect
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.fitting import baselines, refit
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = nx.DiGraph([("c", "d"), ("a", "b")])
Q = simple_q(G, 4)
X = lg.LCBN.dina(G, Q, 0.6, 0.1, 0.1, skill_slopes=2).simulate(800).responses
QUICK = {"n_boot": 0, "n_resamples": 0}


@pytest.fixture(scope="module")
def learned():
    return lg.fit(X, Q, required=iter([("a", "b")]), tiers=[["a", "c"], ["b", "d"]], seed=3)


def codes(fit):
    return {finding.code for finding in fit.findings}


def status(fit):
    return lg.edge_evidence(fit, **QUICK).set_index("prerequisite")["status"]


def test_a_refit_is_the_same_model(learned):
    again, general = pickle.loads(pickle.dumps(learned)).refit(), learned.refit(measurement="gdina")
    assert learned.model.ability == again.model.ability == "skills"
    assert again.bic == pytest.approx(learned.bic, abs=0.1) == general.bic
    assert status(again)["a"] == "assumed" and "graph_reused" in codes(again.refit())
    table = lg.compare_fits([learned, general, lg.fit(X, Q, learned.hierarchy)])
    assert table["differs_in"].tolist() == ["", "measurement", "ability"]
    assert table["ability"].tolist() == ["skills", "skills", "none"]
    relearned = learned.refit(hierarchy=None, required=None)
    assert relearned.method == "search" and status(relearned)["a"] != "assumed"
    with pytest.warns(lg.DataWarning, match="graph was learned from all the answers"):
        lg.cross_validate(again, 2)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"measurement": "acdm"},
        {"structure": "unstructured"},
        {"ability": "skills"},
        {"weights": None},
        {"counts": None},
        {"q": Q.iloc[::-1, ::-1].assign(a=lambda q: q["a"] | q["d"])},
        {"responses": X.head(300), "weights": None, "counts": None},
    ],
)
def test_a_refit_is_the_fit_with_those_arguments(change):
    rng = np.random.default_rng(0)
    first = {"responses": X, "q": Q, "hierarchy": G, "monotone": True, "prior": "none"}
    first |= {"weights": rng.uniform(1, 3, len(X)), "counts": rng.integers(1, 4, len(X))}
    derived, direct = lg.fit(**first).refit(**change), lg.fit(**first | change)
    assert derived.bic == pytest.approx(direct.bic, abs=0.01)


def test_every_argument_of_fit_is_kept_or_refused(learned):
    assert set(inspect.signature(lg.fit).parameters) - refit._CHANGES == {
        "partial_credit",
        "points",
    }
    for change, message in [
        ({"hierarchy": nx.DiGraph()}, "a -> b is required"),
        ({"points": 2}, "as scored"),
        ({"abilty": "none"}, "not 'abilty'"),
        ({"q": Q.iloc[1:]}, "keeps the items"),
        ({"structure": "unstructured"}, "cannot have an ability"),
    ]:
        with pytest.raises(lg.InputError, match=message):
            learned.refit(**change)
    with pytest.raises(lg.InputError, match="do not carry over"):
        lg.fit(X, Q, G, counts=np.full(len(X), 2)).refit(responses=X)


def test_steps_survive_a_refit_and_a_merge():
    q = Q.rename(index="i{}".format)
    points = (X + X * np.random.default_rng(0).integers(2, size=X.shape)).set_axis(q.index, axis=1)
    fit = lg.fit(points, q, G, partial_credit="steps", points=2)
    for same in (
        fit.refit(),
        fit.refit(q=q),
        fit.refit(q=fit.model.q),
        fit.refit(responses=points),
    ):
        assert same.bic == pytest.approx(fit.bic) and same.model.points == fit.model.points
    assert lg.merge_skills(fit, ["d"]).model.points == fit.model.points


def test_a_merge_keeps_constraints_and_levels_or_refuses(learned):
    merged = lg.merge_skills(lg.fit(X, Q, G, required=[("a", "b")]), ["d"])
    assert status(merged)["a"] == status(merged.refit())["a"] == "assumed"
    fork = nx.DiGraph([("a", "b"), ("a", "d")])
    with pytest.raises(lg.InputError, match="required or forbidden of a/b -> d"):
        lg.merge_skills(lg.fit(X, Q, fork, forbidden=[("b", "d")]), ["b"])
    levels = Q.drop(columns="b").assign(a=Q["a"] + 2 * Q["b"])
    fit = lg.fit(X, levels, nx.DiGraph([("c", "d")]))
    merged = lg.merge_skills(fit, ["d"])
    assert merged.levels()["a"].max() == 2 and status(merged)["a"] == "assumed"
    with pytest.raises(lg.InputError, match="break the levels"):
        lg.merge_skills(fit, ["a (level 2)"])


def test_support_does_not_depend_on_the_fit_that_it_starts_from():
    fits = [lg.fit(X, Q, G, ability=kind) for kind in ("none", "skills", "answers")]
    first, *others = (fit._workings.baselines.with_ability.log_likelihood for fit in fits)
    assert others == [first, first]
    first, *others = (lg.edge_evidence(fit, **QUICK)["support"] for fit in fits)
    assert np.allclose(others, first, atol=0.01)


def test_each_baseline_is_fitted_once(monkeypatch):
    fitted, fit_one = [], baselines.Baselines._fit

    def spy(self, name, abandon_below):
        fitted.append(name)
        return fit_one(self, name, abandon_below)

    monkeypatch.setattr(baselines.Baselines, "_fit", spy)
    fit = lg.fit(X, Q, G)
    first, second = lg.compare_structures(fit), lg.compare_structures(fit)
    lg.edge_evidence(fit, **QUICK)
    assert sorted(fitted) == sorted(first.index[1:]) and first.equals(second)
    lead = first["bic"].iloc[0] - first["bic"]["saturated"]
    assert fit._workings.baselines.lead("saturated") == pytest.approx(lead, abs=0.1) and lead > 10


def test_large_counts_finish_or_are_refused():
    rows = X.value_counts()
    fit = lg.fit(rows.index.to_frame(index=False), Q, G, counts=rows.to_numpy() * 10**6)
    plain = lg.fit(X, Q, G)
    ratio = lg.standard_errors(plain)["se"] / lg.standard_errors(fit)["se"]
    assert np.allclose(ratio, 1000, rtol=0.02)
    assert lg.fit_statistics(fit).m2 == pytest.approx(lg.fit_statistics(plain).m2 * 1e6, rel=0.01)
    assert set(lg.item_fit(fit)["students"]) == {800 * 10**6}
    for job in (lg.cross_validate, lambda fit: lg.standard_errors(fit, "bootstrap")):
        with pytest.raises(lg.LimitError, match="The counts stand for"):
            job(fit)


def test_discovery_takes_points_and_its_refit_remembers():
    points = pd.DataFrame(2 * X.to_numpy()[:, :8])
    found = lg.discover(points, n_skills=1, partial_credit="full", points=2)
    assert found.model.partial_credit == "full" and "discovered_skills" in codes(found.refit())
    with pytest.raises(lg.InputError, match="Steps need a Q"):
        lg.discover(points, partial_credit="steps", points=2)


@pytest.mark.parametrize("weights", [None, np.arange(120) % 4])
def test_new_counts_reach_the_rows_that_did_not_count(weights):
    def fit(**data):
        return lg.fit(X[:120], Q, G, weights=weights, **data)

    new = np.arange(120) % 3 + 1
    found, expected = fit(counts=np.tile([0, 0, 1], 40)).refit(counts=new), fit(counts=new)
    assert found.n_students == expected.n_students == (240 if weights is None else 180)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)


def test_new_weights_are_matched_as_a_fresh_fit_matches_them():
    weights = pd.Series(np.arange(120.0), np.arange(120)[::-1])
    for table in (X[:120], X[:120].to_numpy()):
        found = lg.fit(table, Q, G).refit(weights=weights)
        expected = lg.fit(table, Q, G, weights=weights)
        assert found.log_likelihood == pytest.approx(expected.log_likelihood)

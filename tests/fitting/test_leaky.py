"""Prerequisites with exceptions: the model, its fit, learning, and the evidence for an edge."""

import itertools
import json
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from tests.support import real_data, simple_q

G = nx.DiGraph([("a", "b"), ("b", "d"), ("c", "d")])
Q = simple_q("dcba", 4)
LEAKS = {("a", "b"): 0.1, ("b", "d"): 0.05, ("c", "d"): 0.15}
TRUTH = lg.LCBN.dina(G, Q, 0.65, 0.1, 0.1, leak=LEAKS, skill_slopes=1.0)
QUICK = {"n_boot": 0, "n_resamples": 0}


@cache
def fitted(structure, engine="auto"):
    return lg.fit(TRUTH.simulate(4000, 1).responses, Q, structure=structure, engine=engine)


def shares(t, leaks):
    """By the definition, without ability."""
    found = {}
    for states in itertools.product((0, 1), repeat=4):
        has, share = dict(zip(Q.columns, states, strict=True)), 1.0
        for skill, state in has.items():
            p = t[skill] * np.prod([leaks[k, skill] for k in G.pred[skill] if not has[k]])
            share *= p if state else 1 - p
        found[states] = share
    return pd.Series(found).rename_axis(Q.columns)


def test_a_leak_multiplies_the_probability_for_each_lacking_prerequisite():
    model = lg.LCBN.dina(G, Q, 0.65, leak=LEAKS)
    expected = shares(dict.fromkeys(G, 0.65), LEAKS)
    assert model.structure == "leaky" and model.leak.to_dict() == LEAKS
    assert lg.LCBN.dina(G, Q).leak is None
    for states, share in expected.items():
        event = dict(zip(Q.columns, states, strict=True))
        assert model.probability(event) == pytest.approx(share)
    assert model.query({"b": 0, "c": 0})["d"] == pytest.approx(0.65 * 0.05 * 0.15)
    drawn = model.simulate(40_000).attributes.value_counts(normalize=True)
    assert (drawn - expected).abs().max() < 0.01
    assert model.ready_to_learn()["b"] == pytest.approx(0.65 * 0.35)


def test_em_reaches_the_maximum_that_a_general_optimiser_finds():
    responses = lg.LCBN.dina(G, Q, 0.65, 0.1, 0.1, leak=LEAKS).simulate(1500).responses
    fit = lg.fit(responses, Q, G, structure="leaky", ability="none", prior="none")
    model, states = fit.model, np.array(list(itertools.product((0, 1), repeat=4)))
    probs = np.where(states @ Q.to_numpy().T, 1 - model.slip, model.guess)
    x = responses.to_numpy()
    likelihoods = np.exp(x @ np.log(probs).T + (1 - x) @ np.log1p(-probs).T)

    def loss(free):
        t, leaks = dict(zip(Q, expit(free[:4]), strict=True)), expit(free[4:])
        return -np.log(likelihoods @ shares(t, dict(zip(LEAKS, leaks, strict=True)))).sum()

    best = minimize(loss, logit([0.5] * 4 + [0.2] * 3))
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    assert model.leak[list(LEAKS)].to_numpy() == pytest.approx(expit(best.x[4:]), abs=0.005)
    errors = lg.standard_errors(fit).query("parameter == 'leak from a'").iloc[0]
    assert errors["lower"] < 0.1 < errors["upper"] < 0.2


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_the_default_learns_a_leaky_graph_and_returns_it_strict(engine):
    fit = fitted("conjunctive", engine)
    assert set(fit.hierarchy.edges) == set(G.edges) and fit.model.leak is None
    assert "leaks" in {finding.code for finding in fit.findings} and not fit.warnings
    assert fit.engine == {"table": "table", "messages": "junction tree"}[engine]
    strict = lg.LCBN.dina(G, Q, 0.65, 0.1, 0.1).simulate(2000).responses
    assert not lg.fit(strict, Q, engine=engine).findings


def test_the_leaky_fit_finds_the_leaks_and_scores_the_exceptions():
    fit, skills = fitted("leaky"), TRUTH.simulate(4000, 1).attributes
    assert fit.model.leak.to_dict() == pytest.approx(LEAKS, abs=0.05)
    assert fit.model.ability == "skills" and "as often" in fit.summary()
    exceptions = skills["b"] > skills["a"]
    assert (fit.model.classify(TRUTH.simulate(4000, 1).responses) == skills)[exceptions][
        ["a", "b"]
    ].all(axis=1).mean() > 0.7
    assert lg.compare_structures(fit)["delta_bic"].idxmin() == "leaky"


def test_the_evidence_is_the_same_from_a_strict_and_a_leaky_fit():
    strict, leaky = (
        lg.edge_evidence(fitted(s), level=0.01, **QUICK) for s in ("conjunctive", "leaky")
    )
    pd.testing.assert_frame_equal(strict, leaky, atol=0.05)
    table = strict.set_index(["prerequisite", "dependent"])
    assert (table["p_value"] < 0.01).all() and table["status"]["b", "d"] == "supported"
    assert table["status"].tolist() == [
        "supported" if high < 0.3 else "inconclusive" for high in table["leak_high"]
    ]
    true = pd.Series(LEAKS)[table.index].to_numpy()
    assert ((table["leak_low"] < true) & (true < table["leak_high"])).all()
    demanding = lg.edge_evidence(fitted("leaky"), max_leak=0.01, **QUICK)
    assert set(demanding["status"]) == {"contradicted"}


def test_a_leaky_model_is_saved_and_exported(tmp_path):
    from pgmpy.inference import VariableElimination

    lg.save(TRUTH, tmp_path / "m.json")
    model = lg.load(tmp_path / "m.json")
    pd.testing.assert_frame_equal(model.parameters(), TRUTH.parameters(), check_exact=True)
    found = VariableElimination(model.to_pgmpy()).query(["d"], {"b": 0, "i1": 1})
    assert found.values[1] == pytest.approx(model.query({"b": 0}, {"i1": 1})["d"])


def test_levels_of_a_skill_never_leak(tmp_path):
    q = pd.DataFrame([[1, 0], [2, 0], [0, 1]] * 3, columns=["a", "b"])
    model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, 0.6, leak=0.1)
    assert sorted(model.leak) == [0, 0.1]
    lg.save(lg.LCBN.dina(model.hierarchy, model.q, 0.6, leak=model.leak), tmp_path / "m.json")
    pd.testing.assert_series_equal(lg.load(tmp_path / "m.json").leak, model.leak)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leak": 1.5}, "probability from 0 to 1"),
        ({"leak": {("a", "d"): 0.1}}, "leak"),
        ({"leak": [0.1, 0.1, 0.1]}, "a mapping by"),
        ({"leak": 0.1, "structure": "disjunctive"}, "has no leak"),
    ],
)
def test_bad_leaks_are_refused(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.LCBN.dina(G, Q, **options)


@pytest.mark.parametrize("structure", ["conjunctive", "leaky"])
def test_the_command_gives_the_strength_in_words(structure, tmp_path):
    TRUTH.simulate(3000, 1).responses.rename_axis("student").to_csv(tmp_path / "r.csv")
    Q.to_csv(tmp_path / "q.csv")
    line = ["fit", f"{tmp_path}/r.csv", "--q", f"{tmp_path}/q.csv", "--out", f"{tmp_path}/out"]
    done = CliRunner().invoke(app, [*line, "--structure", structure, "--students"])
    text = " ".join(done.output.split())
    assert "Without a, equally able students master b about" in text
    assert ("--structure leaky" in text) == (structure == "conjunctive")
    assert "Warning" not in text and "left out" not in text
    assert "equally able students master b" in (tmp_path / "out/report.html").read_text()
    assert json.loads((tmp_path / "out/model.json").read_text())["structure"] == structure


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_a_few_exceptions_do_not_refute_the_order_of_number_words():
    status = lg.edge_evidence(lg.fit(*real_data("give_n")), **QUICK)["status"]
    assert (status == "supported").sum() >= 3 and "contradicted" not in set(status)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_a_second_cluster_of_correlated_skills_is_seldom_taken_for_a_chain():
    rng, g, statuses = np.random.default_rng(0), nx.DiGraph(["ab", "bc"]), []
    q = pd.DataFrame(np.tile(np.eye(6, dtype=int), (4, 1)), columns=list("abcxyz"))
    for _ in range(4):
        traits = rng.normal(0, 0.84, (2000, 2)).repeat(3, axis=1) + rng.normal(0, 0.55, (2000, 6))
        able = np.tile(traits > [-0.6, 0, 0.6, -0.2, 0, 0.2], 4)
        fit = lg.fit(able ^ (rng.random(able.shape) < 0.15), q, g)
        statuses += lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"].tolist()
    assert statuses.count("supported") <= len(statuses) / 4

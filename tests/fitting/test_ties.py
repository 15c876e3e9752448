"""Items that share their error rates, and items that are held at a model's values."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import identifiability
import lcbn_graph as lg
from lcbn_graph.model.core import parameters_of
from tests.support import paper_q, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = nx.DiGraph([("z", "c"), ("z", "a")])
Q = paper_q(G).set_axis([f"i{j}" for j in range(9)])
TRUTH = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.2)
X = TRUTH.simulate(600).responses
ANCHORS = list(Q.index[::2])


def codes(fit):
    return {finding.code: finding for finding in fit.findings}


def of_items(model):
    rows = model.parameters()
    return rows[rows["name"].isin(model.q.index)].set_index(["name", "parameter"])["estimate"]


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_shared_rates_are_those_that_an_optimiser_finds(engine):
    fit = lg.fit(X, Q, G, items="shared", prior="none", engine=engine)

    def loss(free):
        *t, slip, guess = expit(free)
        return -lg.LCBN.dina(G, Q, t, slip, guess).log_likelihood(X)

    best = minimize(loss, [1, 1, 1, -2, -1])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.01)
    assert fit.n_parameters == 5
    assert of_items(fit.model).nunique() == 2


def test_errors_of_shared_rates_are_those_of_the_likelihoods_curvature():
    x = TRUTH.simulate(5000).responses
    fit = lg.fit(x, Q, G, items="shared")
    errors = lg.standard_errors(fit).drop_duplicates("parameter").set_index("parameter")
    centre = np.array([*fit.model.t, *errors["estimate"][["slip", "guess"]]])

    def at(v):
        return lg.LCBN.dina(G, Q, v[:3], v[3], v[4]).log_likelihood(x)

    steps = 1e-3 * np.eye(5)
    hessian = [
        [
            at(centre + a + b) - at(centre + a - b) - at(centre - a + b) + at(centre - a - b)
            for a in steps
        ]
        for b in steps
    ]
    expected = np.sqrt(np.linalg.inv(-np.array(hessian) / 4e-6).diagonal())
    assert errors["se"][["slip", "guess"]].tolist() == pytest.approx(expected[3:], rel=0.1)
    assert lg.fit_statistics(fit).df == 45 - 5


@pytest.mark.parametrize("kind", ["dina", "dino", "acdm", "llm", "rrum", "gdina", "lcdm"])
def test_anchors_keep_their_values_and_rules_and_the_rest_is_estimated(kind):
    truth = lg.LCBN.build(G, Q, 0.6, 0.1, 0.2, measurement=kind)
    bank = lg.LCBN.build(G, Q.loc[ANCHORS, ::-1], 0.9, 0.1, 0.2, measurement=kind)
    x = truth.simulate(400).responses
    rules = {item: "dina" if item in ANCHORS else kind for item in Q.index}
    fit = lg.fit(x, Q[::-1], G, rules, items=bank, monotone=True, n_starts=2)
    held = of_items(bank)
    assert of_items(fit.model)[held.index].tolist() == pytest.approx(held.tolist(), abs=1e-12)
    assert fit.n_parameters == truth.n_parameters - len(held)
    assert fit.log_likelihood > truth.log_likelihood(x)
    assert "anchors_misfit" not in codes(fit)
    errors = lg.standard_errors(fit)
    assert ((errors["status"] == "fixed") == errors["name"].isin(ANCHORS)).all()


def test_a_bank_with_ability_on_answers_keeps_its_slopes_or_else_its_averages():
    bank = lg.LCBN.dina(G, Q.loc[ANCHORS], 0.7, skill_slopes=1, item_slopes=0.7)
    fit = lg.fit(X, Q, G, items=bank)
    slopes = pd.Series(parameters_of(fit.model).item_slopes, Q.index)
    assert (slopes[ANCHORS] == 0.7).all() and (slopes.drop(ANCHORS) != 0.7).all()
    plain = of_items(fit.refit(ability="none").model)
    assert plain["i0"].tolist() == pytest.approx(of_items(bank)["i0"][["guess", "slip"]].tolist())


def test_refits_and_files_keep_the_ties(tmp_path):
    for items, size in (("shared", 5), (TRUTH, 3)):
        fit = lg.fit(X, Q, items=items, ability="none")
        assert set(fit.hierarchy.edges) == set(G.edges)
        assert fit.refit(responses=X[:300]).n_parameters == size
        assert fit.refit(items="free").n_parameters == 21
        lg.save(fit, path := tmp_path / "model.json")
        assert json.loads(path.read_text())["version"] == 4
        assert lg.load(path) == fit.model and lg.load(path).n_parameters == size
        draws = lg.standard_errors(fit, "bootstrap", n_boot=3).query("parameter == 'slip'")
        assert draws["se"].nunique() == (items == "shared")


def test_a_file_whose_shared_items_differ_is_refused(tmp_path):
    lg.save(lg.fit(X, Q, G, items="shared"), path := tmp_path / "model.json")
    record = json.loads(path.read_text())
    record["items"][3]["values"][0] = 0.4
    path.write_text(json.dumps(record))
    with pytest.raises(lg.InputError, match="do not share"):
        lg.load(path)


def test_a_small_class_is_not_warned_of_what_the_bank_knows():
    x = X[:25].assign(i6=1.0).drop(columns="i0").reindex(columns=Q.index)
    fit = lg.fit(x, Q, G, items=TRUTH)
    assert not {"items_all_right", "unseen_items", "absent_skills"} & set(codes(fit))
    assert of_items(fit.model)["i0"].tolist() == pytest.approx([0.2, 0.1])


def test_items_that_break_their_ties_are_named():
    x = lg.LCBN.dina(G, Q, 0.7, 0.1, np.where(Q.index == "i2", 0.6, 0.2)).simulate(600).responses
    assert codes(lg.fit(x, Q, G, items=TRUTH))["anchors_misfit"].subjects == ("i2",)
    assert codes(lg.fit(x, Q, G, items="shared"))["unequal_errors"].subjects == ("i2",)


def test_anchors_that_all_drift_a_little_are_warned_of_but_not_a_trifle():
    q = simple_q(G, 4)
    bank = lg.LCBN.dina(G, q, 0.7, 0.1, 0.2)
    for drift, warned in ((0.07, True), (0.015, False)):
        x = lg.LCBN.dina(G, q, 0.7, 0.1 + drift, 0.2 + drift).simulate(8000).responses
        assert ("anchors_misfit" in codes(lg.fit(x, q, G, items=bank))) == warned


def test_growth_holds_anchors_and_counts_what_is_left():
    x = lg.GrowthModel.build(TRUTH, 2, learn=0.4).simulate(300).responses
    free = lg.fit_growth(x, Q, G)
    fixed = lg.fit_growth(x, Q, G, items=TRUTH)
    assert fixed.n_parameters == free.n_parameters - 18
    assert of_items(fixed.model.first).tolist() == pytest.approx(of_items(TRUTH).tolist())
    assert lg.fit_growth(x, Q, G, items="shared").n_parameters == fixed.n_parameters + 2
    assert fixed.invariance_test().df == free.invariance_test().df
    widths = [(fit.intervals()["se"]).mean() for fit in (fixed, free)]
    assert widths[0] < widths[1]


def test_the_checker_knows_what_is_tied():
    q = simple_q(G, 1)
    assert identifiability.check(q, G).verdict == "not identifiable"
    for items, size in (("shared", 5), (lg.LCBN.dina(G, q), 3)):
        report = identifiability.check(q, G, items=items)
        assert (report.verdict, report.rank.n_parameters) == ("locally identifiable", size)
    one_edge = nx.DiGraph([("z", "c")])
    assert identifiability.check(q, one_edge, items="shared").verdict == "not identifiable"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"items": "tied"}, "items must be"),
        ({"items": "shared", "measurement": "gdina"}, "only DINA and DINO"),
        ({"items": lg.LCBN.dina(G, Q.rename(index=str.upper))}, "knows none"),
        ({"items": lg.LCBN.dina(G, Q.set_axis(Q.index[::-1]))}, "do not carry over"),
        ({"items": TRUTH, "q": None}, "need a Q"),
    ],
)
def test_ties_that_cannot_be_made_are_refused(options, cause):
    with pytest.raises(lg.InputError, match=cause):
        lg.fit(X, **{"q": Q} | options)

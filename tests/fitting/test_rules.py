"""Choosing the items' rules, and the warning of a wrong one."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.support import mixed_rules, real_data, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
DRAWN, TRUTH = mixed_rules(2000)
RESPONSES, Q, G = DRAWN.responses, TRUTH.q, TRUTH.hierarchy
OTHERS = ["i11", "i12", "i13", "i14"]


def assert_true_rules(fit):
    assert fit.rules["rule"].to_dict() == TRUTH.measurement.to_dict()


def rule_findings(fit):
    return [finding for finding in fit.findings if finding.code == "item_rules"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "two-step"},
        {"engine": "messages"},
        {"hierarchy": G},
        {"hierarchy": G, "engine": "messages"},
        {"hierarchy": G, "monotone": True},
        {"hierarchy": G, "structure": "leaky"},
        {"hierarchy": G, "structure": "unstructured"},
        {"hierarchy": G, "ability": "answers"},
    ],
    ids=lambda options: str(options | {"hierarchy": "hierarchy" in options}),
)
def test_auto_finds_the_rules_and_the_graph(options):
    fit = lg.fit(RESPONSES, Q, measurement="auto", **options)
    assert_true_rules(fit)
    assert fit.model.measurement.to_dict() == TRUTH.measurement.to_dict()
    assert set(fit.hierarchy.edges) == set(G.edges) and not rule_findings(fit)
    assert (fit.rules.loc[OTHERS, "lead_over_dina"] > 50).all()
    assert fit.rules["lead_over_dina"][:9].isna().all()


def test_auto_is_dina_where_the_data_allow():
    responses = lg.LCBN.dina(G, Q, 0.6).simulate(1000).responses
    auto, dina = (lg.fit(responses, Q, measurement=rule) for rule in ("auto", "dina"))
    assert set(auto.rules["rule"]) == {"dina"} and dina.rules is None
    assert auto.log_likelihood == dina.log_likelihood and not dina.warnings


def test_the_choice_owes_nothing_to_the_order_of_columns_and_survives_gaps():
    responses = with_holes(RESPONSES, 0.3)
    first = lg.fit(responses, Q, measurement="auto")
    second = lg.fit(responses.iloc[:, ::-1], Q.iloc[::-1, ::-1], measurement="auto")
    assert_true_rules(first)
    pd.testing.assert_frame_equal(first.rules, second.rules.iloc[::-1])


def test_an_item_keeps_a_rule_that_it_was_given_and_is_warned_of():
    rules = dict.fromkeys(Q.index, "auto") | {"i11": "dina"}
    fit = lg.fit(RESPONSES, Q, G, rules)
    assert fit.rules["rule"][["i11", "i12"]].tolist() == ["dina", "dino"]
    assert [label for label in rule_findings(fit)[0].subjects if label in Q.index] == ["i11"]


def test_a_refit_keeps_the_rules_unless_asked_to_choose():
    dina = lg.fit(RESPONSES, Q, G)
    auto = dina.refit(measurement="auto")
    assert_true_rules(auto)
    assert auto.refit(ability="skills").model.measurement.equals(auto.model.measurement)


def test_a_wrong_rule_is_named_with_its_items_its_skills_and_the_mend():
    fit = lg.fit(RESPONSES, Q)
    (finding,) = rule_findings(fit)
    assert finding.category is lg.ItemWarning and "set measurement to auto" in finding.text
    assert [label for label in finding.subjects if label in Q.index] == OTHERS
    moved = ((fit.mastery() > 0.5) != (fit.refit(measurement="auto").mastery() > 0.5)).mean()
    assert moved.idxmax() in finding.subjects
    table = lg.compare_structures(fit)
    assert table["bic"]["other item rules"] < table["bic"]["G-DINA items"] < fit.bic
    assert table["log_likelihood"]["G-DINA items"] == pytest.approx(
        fit.refit(measurement="gdina").log_likelihood, abs=0.5
    )
    loss = lg.cross_validate(fit, folds=2)["log_loss"]
    assert loss["G-DINA items"] < loss["model"]


def test_auto_is_never_worse_than_dina_where_wide_items_leave_cells_empty():
    responses, q = real_data("fraction")
    assert lg.fit(responses, q, measurement="auto").bic < lg.fit(responses, q).bic


def test_growth_chooses_rules_and_warns_of_wrong_ones():
    waves = [mixed_rules(700, seed)[0].responses for seed in (1, 2)]
    responses = pd.concat(waves, keys=[1, 2], names=["occasion", "student"]).swaplevel()
    assert rule_findings(lg.fit_growth(responses, Q, G))
    fit = lg.fit_growth(responses, Q, G, "auto")
    assert_true_rules(fit)
    assert fit.model.first.measurement.to_dict() == TRUTH.measurement.to_dict()


def test_only_a_fit_takes_auto():
    with pytest.raises(lg.InputError, match="only a fit takes it"):
        lg.LCBN.build(nx.DiGraph(), Q, 0.5, measurement="auto")


def test_nested_rules_get_a_likelihood_ratio_test_and_others_a_reason():
    from scipy.stats import chi2

    dina = lg.fit(lg.LCBN.dina(G, Q, 0.6).simulate(1000).responses, Q, G)
    others = {
        "gdina": dina.refit(measurement="gdina"),
        "dino": dina.refit(measurement="dino"),
        "ability": dina.refit(ability="skills"),
        "no edge": dina.refit(hierarchy=nx.DiGraph()),
    }
    table = lg.compare_fits({"dina": dina} | others)
    statistic = 2 * (others["gdina"].log_likelihood - dina.log_likelihood)
    tested = table.loc["gdina", ["lr_statistic", "df", "p_value"]].to_numpy(float)
    assert tested == pytest.approx([statistic, 12, chi2.sf(statistic, 12)])
    rest = table.drop(["dina", "gdina"])
    assert rest["p_value"].isna().all() and rest["test_note"].str.startswith("No test").all()
    small = lg.fit(RESPONSES[:100], Q, G)
    notes = lg.compare_fits([small, small.refit(measurement="gdina")])["test_note"]
    assert "prior" in notes.iloc[1]


def test_lcdm_effects_add_up_to_the_log_odds_and_their_errors_match_the_bootstrap():
    from scipy.special import expit

    fit = lg.fit(RESPONSES, Q, G, "lcdm")
    options = {"effects": True, "proportions": True}
    table = lg.standard_errors(fit, **options)
    effects = table[table["name"] == "i13"].set_index("parameter")["estimate"]
    terms = ["intercept", "effect of a", "effect of c", "interaction of a and c"]
    for a, c in np.ndindex(2, 2):
        right = fit.model.probability({"i13": 1}, known={"a": a, "c": c})
        assert expit(effects[terms] @ [1, a, c, a * c]) == pytest.approx(right)
    shares = table[table["parameter"] == "proportion"]
    assert len(shares) == 6 and shares["estimate"].sum() == pytest.approx(1)
    drawn = lg.standard_errors(fit, method="bootstrap", n_boot=60, **options)
    ratios = (drawn["se"] / table["se"]).groupby(table["parameter"]).median()
    assert ratios[[*terms, "proportion"]].between(0.7, 1.4).all()

"""What compare_groups, covariate_effects and dif give, on simulated students."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.special import expit, logit
from scipy.stats import false_discovery_control

import lcbn_graph as lg
from lcbn_graph.groups.precision import benjamini_hochberg, holm
from tests.support import real_data, real_hierarchy, shared, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

CHAIN = nx.DiGraph([("z", "y"), ("y", "x")])
Q = simple_q(CHAIN, 4).set_axis([f"i{12 - j}" for j in range(12)])
ANALYSES = {
    "rates": lambda *args, **options: lg.compare_groups(*args, **options).rates,
    "tests": lambda *args, **options: lg.compare_groups(*args, **options).tests,
    "effects": lg.covariate_effects,
    "dif": lg.dif,
}


def draw(n=1000, gap=(-1, 0, 0), noise=0.15, bias=0.0, slopes=0.0, ability_gap=0.0, seed=0):
    """Responses, groups of 0 and 1, and the true skills. Group 1 has the `gap` and the `bias`."""
    rng, group = np.random.default_rng(seed), np.arange(n) % 2
    skills = (rng.random((n, 3)) < expit(1 + np.outer(group, gap))).cumprod(axis=1)
    logits = np.where(skills @ Q.to_numpy().T, -1, 1) * logit(noise) + np.outer(group, bias)
    logits += np.outer(rng.standard_normal(n) + ability_gap * group, slopes)
    responses = pd.DataFrame((rng.random(logits.shape) < expit(logits)) * 1.0, columns=Q.index)
    return responses, group, skills


RESPONSES, GROUP, _ = draw()


@pytest.fixture(scope="module")
def fit():
    return lg.fit(RESPONSES, Q, CHAIN)


def codes_of(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return job(), {warning.message.finding.code for warning in caught}


def test_noiseless_items_give_the_sample_shares_and_the_log_odds_ratio():
    responses, group, skills = draw(4000, (-1, 0.5, 0), noise=1e-9)
    fit = lg.fit(responses, Q, CHAIN)
    rates = lg.compare_groups(fit, group).rates
    shares = np.concatenate([skills[group == g].mean(axis=0) for g in (0, 1)])
    assert rates["rate"].to_numpy() == pytest.approx(shares, abs=1e-3)
    assert rates["se"].to_numpy() == pytest.approx(np.sqrt(shares * (1 - shares) / 2000), rel=0.01)
    ready = skills[:, 0] == 1
    table = pd.crosstab(group[ready], skills[ready, 1]).to_numpy()
    effect = lg.covariate_effects(fit, {"g": group}).loc["y", "g"]
    assert effect["estimate"] == pytest.approx(np.diff(np.diff(np.log(table)).T).item(), abs=2e-3)
    assert effect["se"] == pytest.approx(np.sqrt((1 / table).sum()), rel=0.01)


def test_noisy_items_do_not_pull_the_groups_together():
    responses, group, _ = draw(20_000, noise=0.3)
    fit, truth = lg.fit(responses, Q, CHAIN), expit(1) - 0.5
    rates = lg.compare_groups(fit, group).rates["rate"]
    assert rates[0, "z"] - rates[1, "z"] == pytest.approx(truth, abs=0.03)
    assert -fit.mastery()["z"].groupby(group).mean().diff()[1] < 0.6 * truth


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"structure": "leaky"},
        {"structure": "unstructured"},
        {"structure": "bayesnet"},
        {"structure": "additive"},
        {"structure": "disjunctive"},
        {"ability": "answers"},
        {"measurement": "acdm", "monotone": True},
    ],
    ids=str,
)
def test_each_model_tells_an_inherited_gap_from_a_gap_and_from_bias(options):
    responses, group, _ = draw(2000, (-1.5, 0, 0), bias=-1.2 * np.eye(12)[4], seed=2)
    fit = lg.fit(responses.assign(i8=np.nan), Q, CHAIN, **options)
    before = fit.mastery()
    assert (lg.compare_groups(fit, group).tests["p_adjusted"] < 0.01).all()
    effects = lg.covariate_effects(fit, group)
    assert (effects["p_adjusted"] < 0.05).tolist() == [True, False, False]
    assert effects["estimate"].iloc[0] == pytest.approx(-1.5, abs=0.45)
    assert_frame_equal(fit.mastery(), before)
    items = lg.dif(lg.fit(responses, Q, CHAIN, **options), group)
    assert list(items.index[items["flagged"]]) == ["i8"]
    assert items["effect"]["i8"] == pytest.approx(-1.2, abs=0.35)


@pytest.mark.parametrize("name", ANALYSES)
def test_order_engine_counts_and_the_scale_of_weights_change_nothing(fit, name):
    analyse, groups = ANALYSES[name], pd.Series(GROUP, name="g")
    expected = analyse(fit, groups)

    def same(found):
        assert_frame_equal(found.loc[expected.index], expected, rtol=0.01, atol=0.002)

    turned = lg.fit(RESPONSES.iloc[::-1, ::-1], Q.iloc[::-1, ::-1], CHAIN, weights=[7] * 1000)
    same(analyse(turned, groups.sample(frac=1, random_state=0)))
    same(analyse(lg.fit(RESPONSES, Q, CHAIN, engine="messages"), groups))
    rows = RESPONSES.assign(g=GROUP).value_counts().reset_index()
    same(analyse(lg.fit(rows[Q.index], Q, CHAIN, counts=rows["count"]), rows["g"]))


def test_weights_move_the_rates_and_widen_their_errors():
    responses, group, skills = draw(2000, noise=1e-9)
    weights = 1 + 4 * skills[:, 1]
    rate = lg.compare_groups(lg.fit(responses, Q, CHAIN, weights=weights), group).rates.loc[0, "z"]
    mastered, weights = skills[group == 0, 0], weights[group == 0]
    share = np.average(mastered, weights=weights)
    assert rate["rate"] == pytest.approx(share, abs=1e-3)
    se = np.linalg.norm(weights * (mastered - share)) / weights.sum()
    assert rate["se"] == pytest.approx(se, rel=0.02)


@pytest.mark.parametrize("name", ["rates", "effects", "dif"])
def test_copies_of_a_student_add_nothing_once_they_are_a_cluster(fit, name):
    copies = lg.fit(pd.concat([RESPONSES] * 4, ignore_index=True), Q, CHAIN)
    groups, clusters = np.tile(GROUP, 4), np.tile(np.arange(1000), 4)
    once = ANALYSES[name](fit, GROUP)["se"].to_numpy()
    assert np.median(ANALYSES[name](copies, groups)["se"] / once) == pytest.approx(0.5, abs=0.03)
    clustered = ANALYSES[name](copies, groups, clusters=clusters)["se"].to_numpy()
    assert np.median(clustered / once) == pytest.approx(1, abs=0.05)


def test_a_group_within_one_cluster_keeps_its_error(fit):
    classes = np.arange(1000) // 100
    found, codes = codes_of(lambda: lg.compare_groups(fit, classes, clusters=classes))
    assert codes == {"one_cluster"}
    assert_frame_equal(found.rates, lg.compare_groups(fit, classes).rates)


def test_a_gap_in_an_ability_that_the_fit_lacks_is_no_bias():
    slopes = np.linspace(0.2, 1.6, 12)
    responses, group, _ = draw(10_000, slopes=slopes, ability_gap=-0.8, bias=0.8 * np.eye(12)[0])
    items = lg.dif(lg.fit(responses, Q, CHAIN), group)
    assert list(items.index[items["flagged"]]) == ["i12"]


def test_biased_items_of_one_skill_do_not_spoil_its_others():
    bias = -1.0 * np.isin(np.arange(12), [0, 1, 3])
    responses, group, _ = draw(10_000, bias=bias)
    items = lg.dif(lg.fit(responses, Q, CHAIN), group, reference=1)
    on_those_skills = Q[["z", "y"]].any(axis=1).to_numpy()
    assert items["flagged"][on_those_skills].tolist() == (bias != 0)[on_those_skills].tolist()
    assert items["effect"].to_numpy() == pytest.approx(-bias, abs=0.2)


def test_an_item_that_tells_less_in_one_of_three_groups_is_flagged():
    responses, _, _ = draw(3000)
    groups, rng = np.repeat(["a", "b", "c"], 1000), np.random.default_rng(1)
    responses.loc[2000:, "i5"] = abs(responses["i5"][2000:] - (rng.random(1000) < 0.25))
    items = lg.dif(lg.fit(responses, Q, CHAIN), groups)
    assert list(items.index[items["flagged"]]) == ["i5"] and (items["df"] == 4).all()
    assert items["effect_without"]["i5"] > 0.5 and items["effect_with"]["i5"] < -0.5


def test_a_group_without_one_slip_on_an_easy_item_is_no_evidence():
    responses, group, skills = draw(1000, gap=(0, 0, 0), noise=0.02)
    responses.loc[skills[:, 0] == 1, "i12"] = 1
    responses.loc[np.flatnonzero((skills[:, 0] == 1) & (group == 0))[:4], "i12"] = 0
    assert not lg.dif(lg.fit(responses, Q, CHAIN), group)["flagged"].any()


def test_steps_and_levels():
    q = pd.DataFrame({"a": [1, 2, 0] * 3, "b": [0, 0, 1] * 3})
    g, rng = nx.DiGraph(), np.random.default_rng(0)
    group = np.arange(1000) % 2
    level, b = rng.binomial(2, 0.4 + 0.3 * group), rng.random(1000) < 0.5
    able = np.tile(np.column_stack([level > 0, level > 1, b]), 3)
    first, second = rng.random((2, *able.shape)) < np.where(able, 0.9, 0.2)
    fit = lg.fit(pd.DataFrame(first * (1 + second)), q, g, partial_credit="steps")
    tests = lg.compare_groups(fit, group).tests
    assert list(tests.index) == list(fit.model.q.columns)
    assert (tests["p_adjusted"] < 0.01).tolist() == [True, True, False]
    assert (lg.covariate_effects(fit, group)["p_adjusted"] < 0.01).tolist() == [True, True, False]
    items = lg.dif(fit, group)
    assert list(items.index) == list(fit.model.q.index) and not items["flagged"].any()


def test_missing_groups_tiny_groups_and_unseen_items_are_named_and_give_no_nan():
    groups = pd.Series(np.array(["a", "b", "c"])[np.arange(1000) % 3], dtype=object)
    groups[:2], groups[2:7], groups[7] = "solo", None, " "
    responses = RESPONSES.copy()
    responses.loc[groups == "a", Q.index[Q["x"] == 1]] = np.nan
    responses.loc[groups != "b", "i12"] = np.nan
    fit = lg.fit(responses, Q, CHAIN)
    found, codes = codes_of(lambda: lg.compare_groups(fit, groups.drop([8, 9])))
    assert codes == {"students_left_out", "small_groups", "skill_not_measured"}
    assert found.n_left_out == 8 and found.tests["df"].tolist() == [2, 2, 1]
    assert found.rates["status"]["a", "x"] == "not measured"
    assert set(found.rates["status"]["solo"]) == {"few students"}
    items, codes = codes_of(lambda: lg.dif(fit, groups))
    assert codes == {"students_left_out", "small_groups", "items_not_compared"}
    assert items["status"][["i12", "i11", "i10"]].tolist() == ["not compared", "ok", "some groups"]
    assert items["reference"]["i10"] == "b" and items.attrs["n_left_out"] == 6
    effects, codes = codes_of(lambda: lg.covariate_effects(fit, groups.rename("g")))
    assert effects["status"]["x", "g=solo"] == "few students" and "weak_effects" in codes
    assert effects["status"]["x", "g=b"] == "undetermined"
    for table in (found.rates, found.tests, items, effects):
        assert table.notna().all(axis=None)


def test_a_covariate_is_in_its_own_units_and_a_category_in_its_own_order(fit):
    plain = lg.covariate_effects(fit, GROUP)
    scaled = lg.covariate_effects(fit, 2010 + 1000 * GROUP)
    assert scaled["estimate"].to_numpy() * 1000 == pytest.approx(plain["estimate"].to_numpy())
    named = lg.covariate_effects(fit, pd.Series(pd.Categorical(GROUP, [1, 0]), name="g"))
    assert named.index[0] == ("z", "g=0") and set(named["reference"]) == {"1"}
    assert named["estimate"].to_numpy() == pytest.approx(-plain["estimate"].to_numpy(), abs=0.01)


@pytest.mark.parametrize(
    ("job", "column", "options", "message"),
    [
        (lg.compare_groups, GROUP[1:], {}, "999 values"),
        (lg.compare_groups, "gender", {}, "a value for each"),
        (lg.compare_groups, [1] * 1000, {}, "at least two"),
        (lg.compare_groups, np.arange(1000), {}, "nothing to compare"),
        (lg.compare_groups, [None] * 1000, {}, "has no group"),
        (lg.compare_groups, pd.Series(GROUP).rename("s{}".format), {}, "does not name"),
        (lg.compare_groups, pd.Series(GROUP[1:]), {}, "does not name"),
        (lg.compare_groups, pd.Series(GROUP, GROUP), {}, "twice"),
        (lg.compare_groups, RESPONSES, {}, "one column"),
        (lg.compare_groups, GROUP, {"clusters": [0] * 1000}, "one cluster"),
        (lg.compare_groups, GROUP, {"level": 95}, "level"),
        (lg.dif, GROUP, {"reference": "boy"}, "Choose from 0, 1"),
        (lg.covariate_effects, {"a": GROUP, "b": range(1000), "c": 1 - GROUP}, {}, "'a', 'c' are"),
        (lg.covariate_effects, {"a": [3] * 1000}, {}, "the same for every"),
        (lg.covariate_effects, {"a": [*range(999), "?"]}, {}, "but also '\\?'"),
        (lg.covariate_effects, {"a": [*range(999), np.inf]}, {}, "but also inf"),
        (lg.covariate_effects, {"a": [f"s{i}" for i in range(1000)]}, {}, "1,000 categories"),
    ],
)
def test_bad_columns_are_refused(fit, job, column, options, message):
    with pytest.raises(lg.InputError, match=message):
        job(fit, column, **options)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_adjusted_p_values(p_values):
    slow = [
        min(max(q * sum(r >= q for r in p_values) for q in p_values if q <= p), 1) for p in p_values
    ]
    assert holm(np.array(p_values)) == pytest.approx(slow)
    assert benjamini_hochberg(np.array(p_values)) == pytest.approx(
        false_discovery_control(p_values)
    )


def test_older_children_know_more_number_words():
    responses, q = real_data("give_n")
    children = pd.read_csv(shared("data", "give_n", "responses.csv"), index_col="student")
    fit = lg.fit(responses, q, real_hierarchy("give_n"))
    assert (lg.covariate_effects(fit, children["age_months"])["low"] > 0).all()

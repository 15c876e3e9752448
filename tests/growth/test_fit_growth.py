"""Fitting growth models, and what follows from a fit."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import lcbn_graph as lg
from lcbn_graph.data.times import natural_order
from tests.support import shared, simple_q, with_holes

G = nx.DiGraph({"z": ["a"], "m": []})
Q = simple_q(G, 4)
FIRST = lg.LCBN.dina(G, Q, 0.45, 0.1, 0.15)
TRUTH = lg.GrowthModel.build(FIRST, 3, learn=0.35, lose=0.1)
RESPONSES = TRUTH.simulate(800).responses
pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")


@pytest.fixture(scope="module")
def growth():
    return lg.fit_growth(RESPONSES, Q, G)


def codes(result):
    return {finding.code for finding in result.findings}


def two_groups(n, extra, seed=0):
    """The lesson's group learns `m` more often, by `extra`."""
    learn = {"z": 0.3, "a": 0.3, "m": 0.3}
    tables = [
        lg.GrowthModel.build(FIRST, 2, learn=learn | {"m": 0.3 + more}, lose=0.1)
        .simulate(n, 2 * seed + k)
        .responses.rename(lambda student, k=k: student + k * n, level=0)
        for k, more in enumerate((0, extra))
    ]
    return pd.concat(tables), pd.Series(np.repeat(["usual", "lesson"], n))


@pytest.mark.parametrize(
    ("n", "g", "options"),
    [(80, G, {}), (400, None, {}), (400, G, {"structure": "unstructured", "measurement": "llm"})],
)
def test_one_occasion_is_an_ordinary_fit(n, g, options):
    rows = RESPONSES.xs(1, level=1, drop_level=False).head(n)
    growth, fit = lg.fit_growth(rows, Q, g, **options), lg.fit(rows, Q, g, **options)
    assert (growth.n_parameters, growth.bic) == (fit.n_parameters, fit.bic)
    assert set(growth.hierarchy.edges) == set(fit.hierarchy.edges)
    assert_allclose(growth.model.log_likelihood(rows), fit.log_likelihood)
    assert_allclose(growth.mastery(), fit.mastery(), atol=1e-9)
    assert growth.learned.empty and "1 occasion" in growth.summary()
    assert_allclose(growth.intervals()["estimate"], growth.rates.iloc[0])


def test_the_published_log_likelihoods_of_tdcm():
    q = lg.read_q(shared("data", "tdcm_simulated", "q.csv"))
    rows = pd.read_csv(shared("data", "tdcm_simulated", "responses.csv"))
    dina, lcdm = (lg.fit_growth(rows, q, nx.DiGraph(), m, "unstructured") for m in ("dina", "lcdm"))
    published = {dina: (-21620.83, 295), lcdm: (-21369.72, 311)}
    published[lcdm.invariance_test()] = -21337.38, 367
    for result, (log_likelihood, n_parameters) in published.items():
        assert result.log_likelihood >= log_likelihood and result.n_parameters == n_parameters


def test_the_graph_and_the_changes_are_recovered():
    growth = lg.fit_growth(RESPONSES, Q)
    assert list(growth.hierarchy.edges) == [("z", "a")] and growth.model.ability == "none"
    assert_allclose(growth.rates, TRUTH.rates, atol=0.05)
    assert_allclose(growth.learned, 0.35, atol=0.08)
    assert not growth.warnings


def test_an_ability_is_found_where_there_is_one():
    first = lg.LCBN.build(G, Q, 0.45, 0.1, 0.15, skill_slopes=1.5)
    drawn = lg.GrowthModel.build(first, 3, learn=0.3, lose=0.1).simulate(1200)
    growth = lg.fit_growth(drawn.responses, Q, G, ability="auto")
    assert growth.model.ability == "skills"
    assert growth.abilities()["mean"].corr(drawn.abilities) > 0.6


def test_no_order_matters(growth):
    rows = RESPONSES.sample(frac=1, random_state=1).iloc[:, ::-1].swaplevel()
    other = lg.fit_growth(rows, Q.iloc[::-1, ::-1], G)
    assert other.log_likelihood == growth.log_likelihood
    assert_frame_equal(other.mastery(), growth.mastery(), check_like=True)
    assert_frame_equal(other.intervals(), growth.intervals(), check_like=True)


def test_further_starts_lose_nothing(growth):
    again = lg.fit_growth(RESPONSES, Q, G, n_starts=3, seed=np.random.default_rng(0))
    assert again.log_likelihood >= growth.log_likelihood - 0.01
    assert_allclose(again.rates, growth.rates, atol=0.002)


def test_a_weight_of_two_is_a_second_student():
    twice = RESPONSES.loc[:299].rename(lambda student: student + 800, level=0)
    copied = lg.fit_growth(pd.concat([RESPONSES, twice]), Q, G, tol=1e-7)
    weighted = lg.fit_growth(RESPONSES, Q, G, weights=[2] * 300 + [1] * 500, tol=1e-7)
    assert_allclose(weighted.learned, copied.learned, atol=1e-4)
    assert (weighted.intervals()["se"] > copied.intervals()["se"]).all()


def test_errors_are_binomial_when_the_skills_are_all_but_seen():
    """A gain's error is that of paired differences, since rows belong to students."""
    first = lg.LCBN.dina(nx.DiGraph(), simple_q("s", 15), 0.4, 0.05, 0.05)
    drawn = lg.GrowthModel.build(first, 2, learn=0.3, lose=0.1).simulate(3000)
    table = lg.fit_growth(drawn.responses, first.q, nx.DiGraph()).intervals().xs("s", level=2)
    before, after = drawn.attributes["s"].unstack().to_numpy().T
    samples = {"rate": after, "gain": after - before, "learned": after[before == 0]}
    for quantity, sample in samples.items():
        expected = sample.mean(), sample.std() / np.sqrt(len(sample))
        assert_allclose(table.loc[(quantity, 2), ["estimate", "se"]], expected, rtol=0.02)


def test_groups_differ_in_the_skill_that_was_taught():
    rows, lesson = two_groups(600, 0.3)
    growth = lg.fit_growth(rows, Q, G)
    found = growth.compare_groups(lesson, reference="usual")
    assert list(found.tests.index[found.tests["p_adjusted"] < 0.001]) == ["m"]
    row = found.differences.loc["lesson", "learned", 2, "m"]
    assert 0.1 < row["low"] < 0.3 < row["high"]
    with pytest.raises(lg.InputError, match="another group"):
        growth.compare_groups(np.arange(len(rows)) % 2)
    with pytest.raises(lg.InputError, match="Fewer than 5"):
        growth.compare_groups(lesson.mask(lesson.index < 2, "tiny"))


def test_an_item_that_is_remembered_is_noticed(growth):
    assert growth.invariance_test().p_value > 0.05
    rows = RESPONSES.copy()
    rows.loc[(slice(0, 400), 3), "i1"] = 1
    with pytest.warns(lg.ItemWarning, match="do not work alike"):
        found = lg.fit_growth(rows, Q, G).invariance_test()
    assert found.items["guess"].idxmax() == ("i1", 3)


def test_forms_that_follow_the_occasions_are_confounded_unless_their_order_varies():
    rows = RESPONSES.drop(3, level=1)
    student, occasion = (rows.index.get_level_values(k).to_numpy()[:, None] for k in (0, 1))
    form = np.arange(len(Q)) // 6
    with pytest.warns(lg.DataWarning, match="easier items"):
        fixed = lg.fit_growth(rows.where(form == occasion % 2), Q, G)
    with pytest.raises(lg.InputError, match="No item was answered on two"):
        fixed.invariance_test()
    assert not codes(lg.fit_growth(rows.where(form == (occasion + student) % 2), Q, G))


def test_a_small_class_with_gaps():
    rows = with_holes(RESPONSES.head(75), 0.1).drop([(0, 2), (1, 1)])
    growth = lg.fit_growth(rows, Q, G)
    assert {"few_students", "prior", "missed_occasions"} <= codes(growth)
    assert len(growth.mastery()) == 75 and growth.mastery(missed=False).index.equals(rows.index)
    table = growth.intervals().drop("gain")
    assert ((table["low"] < table["estimate"]) & (table["estimate"] < table["high"])).all()
    assert table["estimate"].between(0.005, 0.995).all()


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        (["10", "9", "1.5"], ("1.5", "9", "10")),
        (["week 10", "Week 2"], ("Week 2", "week 10")),
        (["2024-10-01", "2024-02-11"], ("2024-02-11", "2024-10-01")),
        (["13/01/2024", "02/03/2024"], ("13/01/2024", "02/03/2024")),
        (["01/02/2024", "02/01/2024"], None),
        (["pre", "post"], None),
        (["autumn 2024", "spring 2024"], None),
        (["day -2", "day -1"], None),
        (["1.9", "1.10"], None),
    ],
)
def test_only_numbers_and_dates_order_the_occasions(labels, order):
    assert natural_order(labels) == order


def test_words_are_ordered_by_the_user(growth):
    rows = RESPONSES.rename({1: "pre", 2: "mid", 3: "post"}, level=1)
    with pytest.raises(lg.InputError, match="first to last"):
        lg.fit_growth(rows, Q, G)
    named = lg.fit_growth(rows, Q, G, occasions=["pre", "mid", "post"])
    assert_allclose(named.rates, growth.rates)
    relabelled = growth.model.with_occasions(["pre", "mid", "post"])
    assert_frame_equal(relabelled.mastery(rows), named.mastery())


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (RESPONSES.reset_index(drop=True), {}, "indexed by"),
        (RESPONSES.iloc[[0, 0, 1]], {}, "two rows"),
        (RESPONSES.iloc[::4], {}, "none can be followed"),
        (RESPONSES, {"occasions": [1, 2]}, "not among"),
        (RESPONSES, {"occasions": [1, 2, 3, 4]}, "No row has"),
        (RESPONSES, {"structure": "bayesnet"}, "cannot have"),
        (RESPONSES, {"weights": np.arange(2400)}, "another weight"),
        (RESPONSES, {"transitions": "same"}, "shared"),
    ],
)
def test_bad_input(rows, options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.fit_growth(rows, Q, G, **options)


def test_too_many_patterns_are_refused_before_the_responses_are_read():
    with pytest.raises(lg.LimitError, match="16,384"):
        lg.fit_growth(None, simple_q(range(40)), nx.DiGraph())


def test_a_skill_that_one_occasion_does_not_measure():
    q = simple_q("abcde", 3)
    rows = lg.GrowthModel.build(lg.LCBN.dina(nx.DiGraph(), q), learn=0.4).simulate(600).responses
    rows = rows.astype(float)
    rows.loc[(slice(None), 2), q["e"] == 1] = np.nan
    growth = lg.fit_growth(rows, q, nx.DiGraph())
    assert [finding.subjects for finding in growth.findings] == [("e",)]
    errors = growth.intervals().loc["learned", 2]["se"]
    assert list(errors.index[errors.isna()]) == ["e"]

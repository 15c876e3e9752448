from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.data.answers import check_answers
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.scores import student_scores
from tests.support import (
    MEASUREMENTS,
    STRUCTURES,
    dags,
    paper_q,
    random_model,
    real_data,
    real_hierarchy,
    shared,
    simple_q,
    with_holes,
)

CHAIN = lg.linear_hierarchy("abc")
TRUTH = lg.LCBN.dina(CHAIN, paper_q(CHAIN), t=0.7, slip=0.15)


@pytest.fixture(scope="module")
def ecpe():
    return lg.fit(*real_data("ecpe"), nx.DiGraph(), structure="unstructured")


@pytest.mark.filterwarnings("ignore::lcbn_graph.PrecisionWarning")
def test_ecpe_errors_match_the_reference(ecpe):
    expected = pd.read_csv(shared("reference", "ecpe_dina_items.csv"), index_col=0)
    table = lg.standard_errors(ecpe).set_index(["parameter", "name"])["se"]
    for kind in ("guess", "slip"):
        assert table[kind][expected.index].tolist() == pytest.approx(
            expected[f"{kind}_se"], rel=0.03
        )


def test_ecpe_fit_matches_the_reference(ecpe):
    found, accuracy = lg.fit_statistics(ecpe), lg.classification_accuracy(ecpe)
    assert (found.m2, found.df) == (pytest.approx(559.36, abs=0.2), 343)
    assert (found.rmsea2, found.srmsr) == pytest.approx((0.0147, 0.0334), abs=1e-4)
    assert [accuracy.pattern, *accuracy.skills] == pytest.approx(
        [0.7909, 0.9119, 0.8615, 0.9067], abs=5e-4
    )


@given(dags(4), st.sampled_from(MEASUREMENTS), st.sampled_from(STRUCTURES))
def test_scores_are_the_derivatives_of_the_log_likelihood(g, measurement, structure):
    model = random_model(g, 1, measurement, structure)
    params, responses = model._parameters, with_holes(model.simulate(5).responses, 0.2)
    codes = check_answers(responses, list(model.q.index)).codes
    fitter = EMFitter(Sample(codes, np.ones(len(codes))), params.measurement)
    ((_, _, scores),) = student_scores(fitter, params, codes)
    direction = np.random.default_rng(0).normal(size=len(params.values)) * 1e-7
    if structure == "unstructured":
        direction[: len(params.structure_values)] -= direction[
            : len(params.structure_values)
        ].mean()
    up, down = (lg.LCBN(params.with_values(params.values + s * direction)) for s in (1, -1))
    change = (up.log_likelihood(responses) - down.log_likelihood(responses)) / 2
    assert scores.sum(axis=0) @ direction == pytest.approx(change, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize(
    ("measurement", "structure"), [("dina", "conjunctive"), ("llm", "unstructured")]
)
def test_the_bootstrap_agrees_with_the_sandwich_under_weights(measurement, structure):
    truth = lg.LCBN.build(CHAIN, simple_q(CHAIN, 4), 0.65, 0.15, measurement=measurement)
    weights = np.random.default_rng(0).exponential(size=1500)
    responses = with_holes(truth.simulate(1500).responses, 0.1)
    fit = lg.fit(responses, truth.q, CHAIN, measurement, structure, weights=weights)
    plain, drawn = lg.standard_errors(fit), lg.standard_errors(fit, "bootstrap", n_boot=80)
    assert plain[:-3].iloc[:, :3].equals(fit.model.parameters())
    assert np.median(plain["se"] / drawn["se"]) == pytest.approx(1, abs=0.1)
    assert np.allclose(plain["upper"] - plain["lower"], 3.92 * plain["se"], rtol=0.1)
    assert plain["estimate"].between(drawn["lower"], drawn["upper"]).all()


@pytest.mark.filterwarnings("ignore::lcbn_graph.DataWarning")
def test_boundary_and_singular_estimates_get_no_error():
    q = simple_q("ab").drop(index=["i4", "i6"])
    responses = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, 0.7).simulate(2000).responses
    fit = lg.fit(
        responses.assign(i9=1),
        pd.concat([q, q.iloc[:1].set_axis(["i9"])]),
        nx.DiGraph([("a", "b")]),
    )
    with pytest.warns(lg.PrecisionWarning, match="2 on the boundary, and 3 not determined"):
        table = lg.standard_errors(fit).set_index(["parameter", "name"])
    assert set(table.index[table.status == "singular"]) == {
        ("t", "b"),
        ("slip", "i2"),
        ("mastery", "b"),
    }
    assert (table["se"].isna() == (table.status != "ok")).all()


def test_m2_agrees_with_the_full_table_of_responses():
    q = pd.concat([simple_q("ab", 2), paper_q("ab").head(2).set_axis(["x", "y"])])
    responses = lg.LCBN.gdina(nx.DiGraph(), q, 0.6).simulate(800).responses
    fit = lg.fit(responses, q, nx.DiGraph())
    vectors, params = np.array(list(product([0, 1], repeat=6))), fit.model._parameters

    def law(values):
        return np.exp([lg.LCBN(params.with_values(values)).log_likelihood([v]) for v in vectors])

    sets = [[j] for j in range(6)] + [list(pair) for pair in combinations(range(6), 2)]
    margins, p = np.array([vectors[:, s].all(axis=1) for s in sets]), law(params.values)
    slopes = margins @ np.transpose(
        [(law(params.values + 1e-7 * e) - p) / 1e-7 for e in np.eye(14)]
    )
    inverse = np.linalg.inv(margins @ (np.diag(p) - np.outer(p, p)) @ margins.T)
    weight = inverse - inverse @ slopes @ np.linalg.solve(
        slopes.T @ inverse @ slopes, slopes.T @ inverse
    )
    gap = [responses.iloc[:, s].all(axis=1).mean() for s in sets] - margins @ p
    found = lg.fit_statistics(fit)
    assert (found.m2, found.df) == (pytest.approx(800 * gap @ weight @ gap, rel=1e-4), 7)


def test_m2_keeps_its_mean_with_holes_booklets_and_weights():
    found = []
    for seed in range(25):
        responses = with_holes(TRUTH.simulate(900, seed).responses, 0.15, seed)
        responses.iloc[:300, :3] = responses.iloc[300:, 3:4] = np.nan
        weights = np.random.default_rng(seed).uniform(0.2, 2, 900)
        found.append(lg.fit_statistics(lg.fit(responses, TRUTH.q, CHAIN, weights=weights)))
    (df,) = {one.df for one in found}
    assert np.mean([one.m2 for one in found]) == pytest.approx(df, abs=2.5 * (2 * df / 25) ** 0.5)


def test_item_fit_points_at_a_copied_answer():
    responses = TRUTH.simulate(1000).responses.astype(float).assign(i2=np.nan)
    responses.loc[:500, "i9"] = responses["i8"]
    with pytest.warns(lg.DataWarning):
        table = lg.item_fit(lg.fit(responses, TRUTH.q[::-1], CHAIN))
    assert table.loc["i9", "partner"] == "i8" and table.loc["i9", "p_value"] < 0.01
    assert table.loc["i1", "p_value"] > 0.05 and table.loc["i2", "students"] == 0


def test_too_few_moments_are_said_to_be_so():
    q = simple_q("a")
    found = lg.fit_statistics(lg.fit(lg.LCBN.dina(nx.DiGraph(), q).simulate(300).responses, q))
    assert found.m2 is None and "more item means and pairs" in found.note


def test_accuracy_is_what_simulated_students_get():
    drawn = TRUTH.simulate(6000)
    fit = lg.fit(drawn.responses, TRUTH.q, CHAIN)
    right, found = (
        fit.model.classify(drawn.responses) == drawn.attributes,
        lg.classification_accuracy(fit),
    )
    assert [found.pattern, *found.skills] == pytest.approx(
        [right.all(axis=1).mean(), *right.mean()], abs=0.015
    )


def test_timss_has_finite_statistics_and_merges_as_in_the_paper():
    fit = lg.fit(*real_data("timss2011"), real_hierarchy("timss2011"))
    assert 0 < lg.fit_statistics(fit).rmsea2 < 0.1 and lg.item_fit(fit).notna().all(axis=None)
    merged = lg.merge_skills(fit, ["DA", "NA", "GR", "NR"])
    assert set(merged.hierarchy) == {"DK/DA", "NK/NA/NR", "GK/GR", "DR", "GA"}
    assert len(merged.model.patterns) == 16
    assert merged.log_likelihood == pytest.approx(-64_391, abs=2)


def test_redundant_skills_merge_without_a_cycle():
    g = nx.DiGraph([("a", "b"), ("b", "d"), ("a", "c"), ("c", "d"), ("d", "e")])
    truth = lg.LCBN.dina(g, simple_q(g, 4), {"a": 0.97, "b": 0.6, "c": 0.8, "d": 0.999, "e": 0.5})
    fit = lg.fit(truth.simulate(4000).responses, truth.q, g)
    assert lg.redundant_skills(fit) == ["d"] and "Consider merging" in fit.summary()
    merged = lg.merge_skills(fit)
    assert set(merged.hierarchy.edges) == {("a", "b/d"), ("a", "c"), ("b/d", "e"), ("c", "e")}
    table = lg.compare_fits({"whole": fit, "merged": merged})
    assert table["n_parameters"].tolist() == [45, 44] and table["delta_bic"].min() == 0
    with pytest.raises(lg.InputError, match="other responses"):
        lg.compare_fits([fit, lg.fit(truth.simulate(4000, 1).responses, truth.q, g)])

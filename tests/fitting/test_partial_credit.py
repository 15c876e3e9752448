"""Fitting points, and skills with levels."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.diagnostics.resampling import FittedSample
from tests.steps_support import STEPS, G, step_model, step_q
from tests.support import simple_q, with_holes

LONG = {f"{item}{copy}": steps for copy in "xy" for item, steps in STEPS.items()}
TRUTH = step_model(LONG)
SCORES = TRUTH.simulate(6000).responses


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_steps_recover_the_graph_and_the_parameters(engine):
    fit = lg.fit(SCORES, step_q(LONG).iloc[::-1, ::-1], partial_credit="steps", engine=engine)
    assert set(fit.hierarchy.edges) == set(G.edges) and not fit.warnings
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(SCORES), abs=0.01)
    table = lg.standard_errors(fit).set_index(["parameter", "name"])
    true = TRUTH.parameters().set_index(["parameter", "name"])["estimate"]
    z = ((table["estimate"] - true) / table["se"]).dropna()
    assert len(z) == len(true) and z.abs().max() < 3.5 and 0.7 < z.std() < 1.3


def test_fit_statistics_are_not_misled_by_later_steps():
    fits = [
        lg.fit(TRUTH.simulate(1500, seed).responses, step_q(LONG), G, partial_credit="steps")
        for seed in range(20)
    ]
    found = [lg.fit_statistics(fit) for fit in fits]
    assert 0.8 < np.mean([s.m2 / s.df for s in found]) < 1.2 and "first step" in found[0].note
    items = lg.item_fit(fits[0])
    later = items.index.str.contains(r"step [23]")
    assert items["p_value"].isna().tolist() == later.tolist()
    tried = TRUTH.simulate(1500, 0).responses["i3x"].loc[lambda score: score >= 2]
    assert items.loc["i3x (step 3)", ["students", "observed"]].tolist() == pytest.approx(
        [len(tried), (tried == 3).mean()]
    )


def test_a_bootstrap_draws_its_own_later_steps():
    fit = lg.fit(with_holes(SCORES, 0.2), step_q(LONG), G, partial_credit="steps")
    data = FittedSample.of(fit)
    drawn, steps = data.simulated(1).codes, data.steps
    assert ((drawn >= 0) == (data.codes >= 0))[:, steps.depth == 0].all()
    assert ((drawn[:, steps.later] >= 0) == (drawn[:, steps.before[steps.later]] == 1)).all()


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_held_out_steps_give_nothing_away():
    noise = np.random.default_rng(0).random((1500, 6, 3)) < 0.5
    scores = pd.DataFrame(noise.cumprod(axis=2).sum(axis=2), columns=simple_q("abc", 2).index)
    fit = lg.fit(scores, simple_q("abc", 2), G, partial_credit="steps")
    assert lg.cross_validate(fit, 3)["auc"].sub(0.5).abs().max() < 0.02


@pytest.mark.parametrize(("rule", "least"), [("full", [1, 2, 5]), (0.5, [1, 1, 3])])
def test_each_item_is_scored_against_its_own_maximum(rule, least):
    q, most = simple_q("abc", 3), np.repeat([1, 2, 5], 3)
    right = lg.LCBN.dina(G, q, 0.7).simulate(600).responses
    rng, least = np.random.default_rng(0), np.repeat(least, 3)
    points = right.mask(right == 1, rng.integers(least, most + 1, right.shape))
    points = points.mask(right == 0, rng.integers(0, least, right.shape))
    with pytest.warns(lg.DataWarning, match=r"highest score seen.*i4=2.*i7=5"):
        fit = lg.fit(points, q, G, partial_credit=rule)
    plain = lg.fit(right, q, G)
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood)
    weak = points.sum(axis=1).nsmallest(2).index  # They reach no maximum of their own.
    assert np.allclose(fit.model.mastery(points.loc[weak]), plain.mastery().loc[weak])
    with pytest.warns(lg.DataWarning, match="marked right or wrong already"):
        fit.model.mastery(right)
    with pytest.raises(lg.InputError, match=r"'i7'.*from 0 to 4"):
        lg.fit(points, q, G, partial_credit=rule, points=4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "partial_credit="),
        ({"points": 2}, "need a rule"),
        ({"partial_credit": 2}, "share of the maximum"),
        ({"partial_credit": True}, "share of the maximum"),
        ({"partial_credit": "full", "points": 0}, "above 0"),
        ({"partial_credit": "full", "points": {"nope": 2}}, "'nope'"),
        ({"partial_credit": "steps", "points": 3.5}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(lg.InputError, match=cause):
        lg.fit(SCORES, step_q(LONG).xs(1, level=1), G, **options)


def test_a_code_for_no_answer_is_not_taken_for_the_maximum():
    scores = SCORES.mask(np.eye(*SCORES.shape, dtype=bool), 99)
    with pytest.raises(lg.InputError, match="--missing 99"):
        lg.fit(scores, step_q(LONG).xs(1, level=1), G, partial_credit="full")


LEVELS = pd.DataFrame([[1, 0], [2, 0], [3, 0], [0, 1], [0, 2]] * 4, columns=["add", "mul"])
CHAINS = {("add", "add (level 2)"), ("add (level 2)", "add (level 3)"), ("mul", "mul (level 2)")}
GRADED = lg.LCBN.dina(nx.DiGraph([("add (level 2)", "mul")]), LEVELS, 0.7, 0.1, 0.1)


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_levels_are_a_required_chain(engine):
    drawn = GRADED.simulate(1500)
    fit = lg.fit(drawn.responses, LEVELS, engine=engine)
    assert set(fit.hierarchy.edges) == CHAINS | {("add (level 2)", "mul")}
    assert "levels to 'add', 'mul'" in fit.summary()
    table = lg.edge_evidence(fit, n_boot=0, n_resamples=0).query("status == 'assumed'")
    assert set(zip(table["prerequisite"], table["dependent"], strict=True)) == CHAINS
    true = drawn.attributes.T.groupby(lambda node: node[:3]).sum().T
    assert (fit.levels() == true).to_numpy().mean() > 0.95
    assert fit.levels().equals(fit.model.levels(drawn.responses))


def test_the_most_likely_level_is_the_mode_and_not_the_median():
    model = lg.LCBN.dina(nx.DiGraph(), LEVELS, [0.6, 0.5, 0.5, 0.9, 0.9])
    assert model.levels({0: np.nan}).values.tolist() == [[0, 2]]


def test_the_chain_holds_against_the_data_and_constraints_cover_all_levels():
    responses = GRADED.simulate(800).responses
    swapped = LEVELS.assign(add=LEVELS["add"].replace({1: 3, 3: 1}))
    with pytest.warns(lg.LCBNWarning):
        closure = nx.transitive_closure_dag(lg.fit(responses, swapped).hierarchy)
    assert set(closure.edges) >= CHAINS
    for bound in ({"forbidden": [("add", "mul")]}, {"tiers": [["mul"], ["add"]]}):
        g = lg.fit(responses, LEVELS, **bound).hierarchy
        assert not any(a[:3] == "add" and b[:3] == "mul" for a, b in g.edges)


def test_entries_that_may_not_be_levels_are_refused_or_doubted():
    responses, q = GRADED.simulate(300).responses, LEVELS.clip(upper=1)
    for bad, cause in (
        (q.assign(points=2), "not a skill's"),
        (q.assign(add=q["add"] * 2), "level 1 of 'add'"),
        (q.assign(add=q["add"] * 9), "a level up to 5"),
    ):
        with pytest.raises(lg.InputError, match=cause):
            lg.fit(responses, bad)
    with pytest.warns(lg.DataWarning, match="Only item 0 asks for level 2"):
        lg.fit(responses, q + np.eye(*q.shape, dtype=int) * [1, 0], nx.DiGraph())
    for options in ({"method": "two-step"}, {"structure": "bayesnet", "hierarchy": nx.DiGraph()}):
        with pytest.raises(lg.InputError, match="must form a chain"):
            lg.fit(responses, LEVELS, **options)
    with pytest.raises(lg.InputError, match="must form a chain"):
        lg.LCBN.dina(nx.DiGraph(), LEVELS, structure="additive")

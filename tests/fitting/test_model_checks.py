"""The warnings of what a model takes for granted."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.support import simple_q, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
G = lg.linear_hierarchy("abc")
Q = simple_q(G, 4)
TRUTH = lg.LCBN.dina(G, Q, 0.7)
RESPONSES = TRUTH.simulate(1000, 3).responses
ITEMS = Q.index
ENGINES = pytest.mark.parametrize("engine", ["table", "messages"])


def found(fit):
    return {finding.code: finding.subjects for finding in fit.findings if finding.category}


@ENGINES
@pytest.mark.parametrize("n", [300, 10_000])
def test_a_true_model_is_not_warned_of(engine, n):
    assert not lg.fit(TRUTH.simulate(n).responses, Q, G, engine=engine).warnings


@pytest.mark.parametrize("other", [1, 3], ids=["of another skill", "of the same skill"])
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_a_pasted_column_is_named(other, gaps):
    responses = RESPONSES.copy()
    responses[ITEMS[other]] = responses[ITEMS[0]]
    (pair,) = found(lg.fit(with_holes(responses, gaps), Q))["copied_items"]
    assert set(pair) == {ITEMS[0], ITEMS[other]}


def test_excellent_items_are_no_copies():
    responses = lg.LCBN.dina(G, Q, 0.7, 0.02, 0.02).simulate(1000).responses
    assert not lg.fit(responses, Q, G).warnings


@ENGINES
def test_items_that_share_more_than_their_skills_are_named(engine):
    responses = RESPONSES.copy()
    shared = np.random.default_rng(0).random(len(responses)) < 0.5
    responses.loc[shared, ITEMS[2]] = responses[ITEMS[0]]
    (pair,) = found(lg.fit(responses, Q, G, engine=engine))["dependent_items"]
    assert set(pair) == {ITEMS[0], ITEMS[2]}


@pytest.mark.parametrize("t", [1e-9, 1 - 1e-9], ids=["nobody", "everyone"])
@pytest.mark.parametrize(
    "options", [{}, {"engine": "messages"}, {"structure": "unstructured"}], ids=str
)
@pytest.mark.parametrize("seed", [0, 9])
def test_a_skill_in_which_nobody_differs_is_named(t, options, seed):
    g = nx.DiGraph([("a", "b")])
    responses = lg.LCBN.dina(g, Q, {"a": 0.7, "b": 0.7, "c": t}).simulate(1000, seed).responses
    fit = lg.fit(responses, Q, g, **options)
    assert found(fit)["absent_skills"] == ("c",)


def test_a_rare_skill_that_the_items_show_is_not():
    responses = lg.LCBN.dina(G, Q, {"a": 0.7, "b": 0.7, "c": 0.15}).simulate(1000).responses
    assert not lg.fit(responses, Q, G).warnings


def test_a_few_students_with_nearly_all_the_weight_are_warned_of():
    weights = np.where(np.arange(1000) < 10, 10_000, 1)
    assert "few_effective_students" in found(lg.fit(RESPONSES, Q, G, weights=weights))
    ordinary = np.random.default_rng(0).uniform(0.3, 3, 1000)
    assert not lg.fit(RESPONSES, Q, G, weights=ordinary).warnings


@pytest.mark.parametrize("later_t, improves", [(0.95, True), (0.7, False)])
@pytest.mark.parametrize("attempt", ["first", "last"])
def test_a_log_in_which_students_improve_points_to_growth(tmp_path, later_t, improves, attempt):
    later = lg.LCBN.dina(G, Q, later_t).simulate(1000, 4).responses
    both = pd.concat([RESPONSES, later], keys=[1, 2], names=["attempt", "student"])
    log = both.rename_axis(columns="item").stack().rename("correct").reset_index()
    log.to_csv(tmp_path / "log.csv", index=False)
    q = Q.rename(index=str)
    fit = lg.fit(lg.read_responses(tmp_path / "log.csv", q, attempt=attempt), q, G)
    assert any("fit_growth" in str(warning) for warning in fit.warnings) == improves

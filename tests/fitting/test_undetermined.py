"""A fit says what its data leave open, and gives that no standard error."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import identifiability
import lcbn_graph as lg
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.overview import overview
from lcbn_graph.em.workers import silent
from lcbn_graph.fitting.undetermined import DOUBTS
from lcbn_graph.rank import jacobian
from tests.design.slow import q_of
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
CHAIN = lg.linear_hierarchy("abc")


def doubts(fit):
    return {finding.code: finding.subjects for finding in fit.findings if finding.code in DOUBTS}


def mastery_verdict(fit):
    analysis = Analysis(fit)
    analysis.add_usual(silent)
    return overview(analysis).mastery


@pytest.fixture(scope="module")
def hidden_leak():
    q = q_of(*["a", "b", "bc"] * 4)
    model = lg.LCBN.dina(CHAIN, q, t=0.6, guess=0.1, leak={("a", "b"): 0.1, ("b", "c"): 0.8})
    with pytest.warns(lg.PrecisionWarning, match="leak of b -> c.*mastery of 'c'"):
        return lg.fit(model.simulate(2000).responses, q, CHAIN, structure="leaky")


def test_an_open_parameter_has_no_standard_error(hidden_leak):
    assert doubts(hidden_leak) == {"not_identifiable": ("c",)}
    for options in ({}, {"method": "bootstrap", "n_boot": 5}):
        table = lg.standard_errors(hidden_leak, **options).reset_index()
        blank = table[table["se"].isna()]
        assert blank[["parameter", "name"]].to_numpy().tolist() == [
            ["leak from b", "c"],
            ["mastery", "c"],
        ]
    limits = hidden_leak.query(responses={"i1": 1})
    assert limits["low"].isna().to_dict() == {"a": False, "b": False, "c": True}


def test_nor_has_it_one_in_any_group(hidden_leak):
    half = np.arange(2000) % 2
    found = lg.compare_groups(hidden_leak, half)
    assert found.tests["df"].to_dict() == {"a": 1, "b": 1, "c": 0}
    assert found.rates["se"].isna().tolist() == [False, False, True] * 2
    effects = lg.covariate_effects(hidden_leak, {"half": half})
    assert effects["se"].isna().tolist() == [False, False, True]


def test_an_open_skill_is_never_called_reliable(hidden_leak):
    assert mastery_verdict(hidden_leak).verdict == "Not yet: the answers do not fix who has 'c'."


def test_nor_is_a_design_that_could_not_be_judged(monkeypatch):
    q = simple_q(CHAIN, 6)
    responses = lg.LCBN.dina(CHAIN, q, 0.7, 0.05, 0.05, leak=0.1).simulate(1000).responses
    fit = lg.fit(responses, q, CHAIN, structure="leaky")
    assert not doubts(fit) and mastery_verdict(fit).verdict == "Reliable for every skill."
    monkeypatch.setattr(jacobian, "MOST_WORK", 1)
    fit = lg.fit(responses, q, CHAIN, structure="leaky")
    assert "design_undecided" in [finding.code for finding in fit.findings]
    assert mastery_verdict(fit).verdict.startswith("With caution")


def test_an_ability_does_not_stand_in_for_items():
    q = simple_q("abcdef", 1)
    responses = lg.LCBN.dina(nx.DiGraph(), q, skill_slopes=1.5).simulate(1500).responses
    fit = lg.fit(responses, q, nx.DiGraph(), ability="skills")
    assert doubts(fit) == {"identified_by_ability": tuple("abcdef")}


def test_free_slopes_alone_are_no_cause_for_a_warning():
    q = simple_q(CHAIN, 4)
    responses = lg.LCBN.dina(CHAIN, q, 0.7, skill_slopes=1).simulate(1000).responses
    fit = lg.fit(responses, q, CHAIN, ability="skills")
    table = lg.standard_errors(fit).reset_index().set_index("parameter")
    assert not doubts(fit) and table.loc[["t", "mastery"], "se"].notna().all()
    assert table.loc["skill slope", "se"].isna().all()


def test_a_leak_that_passes_for_an_ability_spoils_no_mastery():
    q = simple_q(CHAIN, 5)
    responses = lg.LCBN.dina(CHAIN, q, 0.7, 0.05, 0.05, leak=0.1).simulate(1000).responses
    fit = lg.fit(responses, q, CHAIN, structure="leaky", ability="skills")
    assert not doubts(fit) and "undetermined_parameters" in [f.code for f in fit.findings]
    errors = lg.standard_errors(fit).set_index("parameter")["se"]
    assert np.isnan(errors["leak from a"]) and errors["mastery"].notna().all()
    assert mastery_verdict(fit).verdict.startswith("With caution")


@pytest.mark.parametrize("n", [1000, 10_000])
def test_an_item_that_tells_nothing_leaves_the_information_singular(n):
    q = q_of(*"aaabbb")
    noise = [0.2, 0.2, 0.499, 0.2, 0.2, 0.2]
    responses = lg.LCBN.dina(nx.DiGraph(), q, 0.5, noise, noise).simulate(n).responses
    fit = lg.fit(responses, q, nx.DiGraph())
    assert doubts(fit) == {"nearly_singular": ("a",)}
    assert not mastery_verdict(fit).verdict.startswith(("Reliable", "Fairly"))


@pytest.mark.parametrize("seed", [0, 3, 10])
def test_a_skill_with_one_working_item_is_not_taken_for_one_that_all_have(seed):
    q = simple_q("abc")
    responses = lg.LCBN.dina(nx.DiGraph(), q, t=0.6).simulate(1500, seed).responses
    responses[["i6", "i9"]] = np.random.default_rng(100 + seed).integers(0, 2, (1500, 2))
    fit = lg.fit(responses, q, monotone=True)
    assert fit.model.query()["c"] > 0.95 and doubts(fit) == {"absent_skills": ("c",)}
    assert mastery_verdict(fit).verdict == "Not yet: the answers do not fix who has 'c'."
    rates = lg.standard_errors(fit).query("parameter == 'mastery'")
    assert rates["se"].isna().tolist() == [False, False, True]


def test_skills_that_could_swap_names_are_not_fixed():
    q = q_of(*["ab"] * 12)
    responses = lg.LCBN.build(nx.DiGraph(), q, measurement="acdm").simulate(500).responses
    fit = lg.fit(responses, q, nx.DiGraph(), "gdina")
    assert doubts(fit)["not_identifiable"] == ("a", "b")
    assert identifiability.check(fit).undetermined_skills == ["a", "b"]


def test_growth_is_judged_as_the_students_were_followed():
    q = q_of("a", "a", "b", "b", "b")
    first = lg.LCBN.dina(nx.DiGraph(), q, 0.4, 0.1, 0.1)
    rows = lg.GrowthModel.build(first, 2, learn=0.4).simulate(1500).responses
    assert "not_identifiable" not in doubts(lg.fit_growth(rows, q, nx.DiGraph()))
    growth = lg.fit_growth(rows.iloc[:, 1:], q.iloc[1:], nx.DiGraph())
    assert doubts(growth) == {"not_identifiable": ("a",)}
    blank = growth.intervals()["se"].isna().groupby("skill").mean()
    pd.testing.assert_series_equal(blank, pd.Series([1.0, 0.0], ["a", "b"]), check_names=False)

"""Verdicts and advice for the model in hand."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import identifiability
import lcbn_graph as lg
from identifiability.conditions.theorems import ALL_CLEAR
from tests.design.slow import designs, q_of
from tests.design.whole_distribution import MODELS
from tests.support import dags, real_data, simple_q

CHAIN = lg.linear_hierarchy("abc")
HIDDEN_LEAK = q_of(*["a", "b", "bc"] * 4)


def test_a_leak_that_no_item_shows():
    assert identifiability.check(HIDDEN_LEAK, CHAIN).verdict == "identifiable"
    model = lg.LCBN.dina(CHAIN, HIDDEN_LEAK, leak=0.1)
    for report in (
        identifiability.check(model),
        identifiability.check(HIDDEN_LEAK, CHAIN, structure="leaky"),
    ):
        assert (report.verdict, report.undetermined) == ("not identifiable", [("leak from b", "c")])
        assert report.undetermined_skills == ["c"] and report.untestable_edges == [("b", "c")]
        assert "leaky structure" in report.model and "mastery of 'c'" in report.reason
        assert not report.theorems and report.differences()["name"].tolist() == ["c"]
    assert identifiability.check(model, structure="conjunctive").verdict == "identifiable"


def test_free_slopes_that_change_no_mastery_are_no_alarm():
    report = identifiability.check(simple_q(CHAIN), CHAIN, ability="skills")
    assert report.verdict == "locally identifiable" and not report.undetermined_skills
    assert ("skill slope", "a") in report.undetermined


def test_full_rank_through_the_ability_alone_is_no_all_clear():
    report = identifiability.check(simple_q("abcdef", 1), ability="skills")
    assert report.rank.full and report.verdict not in ALL_CLEAR
    assert report.undetermined_skills == list("abcdef")


def test_a_fit_is_judged_on_what_its_students_saw_together():
    q = simple_q("a", 4)
    responses = lg.LCBN.dina(nx.DiGraph(), q).simulate(400).responses.astype(float)
    responses.iloc[:200, :2] = responses.iloc[200:, 2:] = np.nan
    with pytest.warns(lg.PrecisionWarning, match="not identifiable"):
        fit = lg.fit(responses, q, nx.DiGraph())
    assert identifiability.check(fit).verdict == "not identifiable"
    assert identifiability.check(fit.model).verdict == "identifiable"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "soft"}, "soft"),
        ({"ability": "auto"}, "auto"),
        ({"structure": "unstructured", "ability": "skills"}, "cannot have an ability"),
        ({"transitions": "shared"}, "occasions"),
        ({"structure": "leaky", "occasions": 2}, "leaky"),
    ],
    ids=str,
)
def test_models_that_do_not_exist_are_refused(options, message):
    with pytest.raises(lg.InputError, match=message):
        identifiability.check(HIDDEN_LEAK, CHAIN, **options)


@pytest.mark.filterwarnings("ignore::identifiability.RepairWarning")
@settings(max_examples=25)
@given(designs(dags(3), 6), st.sampled_from(MODELS), st.sampled_from(["dina", "gdina"]))
def test_a_repair_fixes_mastery_under_any_model(design, model, kind):
    q, g = design
    options = dict(zip(("structure", "ability"), model, strict=True))
    added = identifiability.repair(q, g, kind, **options)
    repaired = pd.concat([q, added])
    report = identifiability.check(repaired, g, kind, **options)
    assert not report.undetermined_skills
    assert report.verdict in ALL_CLEAR or model == ("leaky", "skills")
    assert identifiability.repair(repaired, g, kind, **options).empty


def test_the_advice_is_for_the_model_in_hand():
    model = lg.LCBN.dina(CHAIN, HIDDEN_LEAK, leak=0.1)
    assert identifiability.repair(HIDDEN_LEAK, CHAIN).empty
    added = identifiability.repair(model)
    assert len(added) == 1 and added.attrs["minimal"]
    repaired = lg.LCBN.dina(CHAIN, pd.concat([HIDDEN_LEAK, added]), leak=0.1)
    assert identifiability.critical_items(repaired) == ["new1"]
    with warnings.catch_warnings(action="ignore", category=identifiability.RepairWarning):
        least = identifiability.minimal_design(model, ability="answers")
        followed = identifiability.minimal_design(CHAIN, occasions=3)
    assert identifiability.check(least, CHAIN, structure="leaky", ability="answers").rank.full
    assert len(followed) < len(identifiability.minimal_design(CHAIN))


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_a_repair_can_make_every_edge_testable():
    g = lg.linear_hierarchy("ab")
    q = q_of("a", "a", "ab", "ab")
    statuses = []
    for testable in (False, True):
        repaired = pd.concat([q, identifiability.repair(q, g, testable=testable)])
        responses = lg.LCBN.dina(g, repaired, t=0.7, guess=0.1).simulate(300).responses
        statuses.append(set(lg.edge_evidence(lg.fit(responses, repaired, g))["status"]))
    assert "untestable" in statuses[0] - statuses[1]


@pytest.mark.filterwarnings("ignore::identifiability.RepairWarning")
@settings(max_examples=25)
@given(designs(dags(3)))
def test_a_rewrite_keeps_the_length(design):
    q, g = design
    if len(q) < len(identifiability.minimal_design(g)):
        with pytest.raises(lg.InputError, match="cannot be mended at its length"):
            identifiability.repair(q, g, rewrite=True)
        return
    rows = identifiability.repair(q, g, rewrite=True)
    assert len(rows) >= len(identifiability.repair(q, g))
    assert (rows != q.loc[rows.index]).any(axis=1).all()
    assert identifiability.check(rows.combine_first(q).astype(int), g).verdict == "identifiable"


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_one_cell_of_the_fraction_test_does_what_an_added_item_does():
    responses, q = real_data("fraction")
    g = lg.fit(responses, q).hierarchy
    rows = identifiability.repair(q, g, rewrite=True)
    assert len(identifiability.repair(q, g)) == (rows != q.loc[rows.index]).sum(axis=None) == 1


def test_forms_are_assembled_for_the_banks_model():
    q = q_of(*["a", "b", "bc"] * 6, "c", "c", "c")
    noise = [0.05] * 18 + [0.4] * 3
    strict, leaky = (lg.LCBN.dina(CHAIN, q, 0.7, noise, noise, leak=leak) for leak in (None, 0.1))
    assert not set(lg.assemble(strict, 9)[0]) & set(q.index[18:])
    (form,) = lg.assemble(leaky, 6)
    assert form.verdict == "locally identifiable" and "leaky" in form.report.model
    with pytest.warns(lg.PrecisionWarning, match="identifiable"):
        (form,) = lg.assemble(leaky, 9, exclude=q.index[18:])
    assert form.verdict == "not identifiable"


def test_other_items_make_up_for_too_few_of_a_skill_alone():
    bank = lg.LCBN.dina(CHAIN, q_of(*["a", "b", "bc"] * 6, "c", "c"), leak=0.1)
    assert [form.verdict for form in lg.assemble(bank, 7, forms=2)] == ["locally identifiable"] * 2


def test_a_form_gets_the_further_item_that_an_ability_on_answers_takes():
    bank = lg.LCBN.dina(nx.DiGraph(), simple_q("a", 8), skill_slopes=1, item_slopes=0.5)
    with warnings.catch_warnings(action="error", category=lg.PrecisionWarning):
        assert lg.assemble(bank, 4)[0].verdict == "locally identifiable"
    with pytest.warns(lg.PrecisionWarning, match="No choice was found"):
        lg.assemble(bank, 3)


def test_leaky_models_in_symbols():
    leaks = {("a", "b"): 0.2, ("b", "c"): 0.3}
    model = lg.LCBN.dina(CHAIN, q_of("a", "a", "b", "b", "bc", "bc"), 0.6, leak=leaks)
    symbolic = identifiability.Symbolic(model)
    point = dict(zip(symbolic.parameters, model.parameters().estimate, strict=True))
    assert np.allclose(np.array(symbolic.proportions.subs(point), float).ravel(), model.proportions)
    jacobian = np.array(symbolic.jacobian(3).xreplace(point), float)
    assert np.linalg.matrix_rank(jacobian) == identifiability.check(model).rank.rank
    assert sympy.Symbol("l_b,c") not in symbolic.identified()

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import identifiability
import lcbn_graph as lg
from identifiability import verdict
from identifiability.conditions.theorems import Conclusion
from lcbn_graph.rank import jacobian
from tests.design.slow import assert_witness, designs, distribution, full_rank, q_of
from tests.support import MEASUREMENTS, paper_q, real_data, real_hierarchy, simple_q

VEE = nx.DiGraph([("a", "c"), ("b", "c")])


def test_the_counterexample_to_theorem_1():
    q = q_of("a", "b", "c", "ab", "c")
    report = identifiability.check(q, VEE)
    assert report.verdict == "not identifiable"
    statuses = [report.conditions[name].status for name in ("A", "B", "C", "C'", "C+")]
    assert statuses == ["holds", "holds", "holds", "fails", "fails"]
    assert report.conditions["C+"].details == {"groups": [["a", "b"]]}
    assert report.rank.unidentified == [("t", "a"), ("t", "b"), ("guess", "i1"), ("guess", "i2")]
    assert_witness(report, q)
    assert json.loads(json.dumps(report.to_dict()))["verdict"] == report.verdict
    exact = [
        lg.LCBN.dina(VEE, q, {"a": 1 / 2, "b": 3 / 5, "c": 1 / 2}),
        lg.LCBN.dina(
            VEE, q, {"a": 6 / 11, "b": 11 / 20, "c": 1 / 2}, 0.1, [0.13, 5 / 18, 0.2, 0.2, 0.2]
        ),
    ]
    assert distribution(exact[0]) == pytest.approx(distribution(exact[1]), abs=1e-15)


@pytest.mark.parametrize("kind", MEASUREMENTS)
@settings(max_examples=25)
@given(designs())
def test_no_verdict_is_at_odds_with_the_full_jacobian(kind, design):
    q, g = design
    report = identifiability.check(q, g, kind, time_limit=0)
    assert report.rank.full == full_rank(q, g, kind)
    assert report.verdict != "undecided" and not report.notes
    assert (report.verdict == "not identifiable") == (
        not report.rank.full or bool(report.swappable or report.undecidable_relations)
    )
    if report.witness:
        assert_witness(report, q)


@given(designs(st.integers(2, 4).map(lg.linear_hierarchy)))
def test_chains_agree_with_proposition_1_both_ways(design):
    q, g = design
    counts = lg.sparsify(q, g).sum()
    holds = counts.min() >= 1 and counts.iloc[0] >= 2 and counts.iloc[-1] >= 2
    report = identifiability.check(q, g)
    assert report.verdict == ("identifiable" if holds else "not identifiable")
    assert report.theorems["Proposition 1"].status == ("holds" if holds else "fails")


@settings(max_examples=20)
@given(designs(), st.sampled_from(["dina", "gdina"]))
def test_booklets_are_judged_on_what_is_seen_together(design, kind):
    q, g = design
    booklets = [list(q.index[:5]), list(q.index[-4:])]
    report = identifiability.check(q, g, kind, booklets=booklets)
    assert report.rank.full == full_rank(q, g, kind, booklets)
    assert not any("overrules" in note for note in report.notes)
    if not report.rank.full:
        assert_witness(report, q, booklets)


def test_a_good_booklet_carries_linked_items_only():
    q, g = simple_q("a", 5), nx.DiGraph()
    verdicts = [
        identifiability.check(q, g, booklets=[["i1", "i2", "i3"], *others]).verdict
        for others in ([["i3", "i4"], ["i4", "i5"]], [["i4", "i5"]])
    ]
    assert verdicts == ["identifiable", "not identifiable"]


def test_the_papers_diamond_fails_b_and_one_item_repairs_it():
    g = lg.diamond_hierarchy()
    q = paper_q(g)
    report = identifiability.check(q, g)
    assert report.verdict == "locally identifiable"
    assert report.conditions["B"].details == {"short": {"A1": 1}}
    added = identifiability.repair(q, g)
    assert len(added) == 1
    assert identifiability.check(pd.concat([q, added]), g).verdict == "identifiable"
    assert identifiability.check(q, g, "gdina").verdict == "generically identifiable"


def test_timss_2011_is_identifiable():
    report = identifiability.check(real_data("timss2011")[1], real_hierarchy("timss2011"))
    assert report.verdict == "identifiable" and report.rank.full and not report.untestable_edges


@pytest.mark.parametrize(("name", "pairs"), [("fraction", 9), ("timss2007", 10)])
def test_real_designs_get_a_verdict_and_a_repair(name, pairs):
    q = real_data(name)[1]
    report = identifiability.check(q)
    nested = [(a, b) for a in q for b in q if a != b and (q[a] >= q[b]).all()]
    assert sorted(report.undecidable_relations) == sorted(nested) and len(nested) == pairs
    assert (report.verdict, report.given_hierarchy) == ("not identifiable", "locally identifiable")
    assert (
        identifiability.check(pd.concat([q, identifiability.repair(q)])).verdict == "identifiable"
    )


def test_an_edge_that_no_item_can_break_is_untestable():
    g, hidden = nx.DiGraph([("a", "b")]), q_of("a", "a", "ab", "ab")
    report = identifiability.check(hidden, g)
    assert report.verdict == "identifiable" and report.untestable_edges == [("a", "b")]
    assert "Untestable edges: a -> b" in report.summary()
    assert identifiability.check(hidden, g, "acdm").untestable_edges == []
    assert identifiability.check(q_of("a", "a", "ab", "b"), g).untestable_edges == []


@given(designs(most_items=5))
def test_untestable_edges_are_those_that_dina_cannot_miss(design):
    q, g = design
    q = pd.concat(
        [q, q_of("x", skills="x").iloc[:, :0].assign(**dict.fromkeys(g, 1)).set_axis(["all"])]
    )
    t = np.linspace(0.4, 0.8, len(g))
    law = distribution(lg.LCBN.dina(g, q, t))
    found = identifiability.check(q, g, time_limit=0).untestable_edges
    for edge in nx.transitive_reduction(g).edges:
        looser = nx.transitive_closure_dag(g)
        looser.remove_edge(*edge)
        assert (edge in found) == np.allclose(
            distribution(lg.LCBN.dina(looser, q, t)), law, 0, 1e-14
        )


def test_an_edge_whose_sides_are_never_seen_together_is_untestable():
    g = lg.linear_hierarchy("abc")
    q = simple_q(g)
    booklets = [list(q.index[q["a"] == 1]), list(q.index[q["a"] == 0])]
    assert identifiability.check(q, g, booklets=booklets).untestable_edges == [("a", "b")]
    chain = lg.LCBN.dina(g, q, 0.7)
    cut = lg.LCBN.dina(nx.DiGraph([("b", "c")]), q, {"a": 0.7, "b": 0.49, "c": 0.7})
    for items in booklets:
        assert distribution(chain, items) == pytest.approx(distribution(cut, items))


def test_skills_that_could_swap_names_are_caught_despite_full_rank():
    q = q_of(*["ab"] * 6)
    report = identifiability.check(q, None, "gdina")
    assert report.rank.full and report.swappable == [("a", "b")]
    assert report.verdict == "not identifiable"
    assert_witness(report, q)


def test_an_unmeasured_skill_is_a_verdict():
    report = identifiability.check(q_of("a", "a", "a", skills="ab"))
    assert report.verdict == "not identifiable" and "No item measures 'b'" in report.reason


def test_an_unknown_q_asks_more():
    g = lg.linear_hierarchy("ab")
    verdicts = [identifiability.check(simple_q(g, n), g, q_known=False).verdict for n in (2, 3)]
    assert verdicts == ["locally identifiable", "identifiable"]


def test_wide_designs_are_decided_without_listing_patterns():
    g = lg.divergent_hierarchy(100)
    q = simple_q(g, 5)
    report = identifiability.check(q, g)
    assert report.verdict == "identifiable" and report.rank.full
    once = q.drop(index=q.index[q["A100"] == 1][1:])
    assert identifiability.check(once, g).verdict == "not identifiable"


def test_a_limit_gives_undecided_and_is_named(monkeypatch):
    monkeypatch.setattr(jacobian, "MOST_OPEN", 5)
    g = lg.diamond_hierarchy()
    report = identifiability.check(paper_q(g), g)
    assert report.verdict == "undecided" and "over 5 parameters" in report.reason


def test_the_rank_overrules_a_theorem(monkeypatch):
    claim = Conclusion((), "identifiable", "Theorem 1")
    monkeypatch.setattr(verdict, "apply_theorems", lambda *_: claim)
    report = identifiability.check(q_of("a", "b", "c", "ab", "c"), VEE)
    assert report.verdict == "not identifiable" and "overrules" in report.notes[0]


def test_order_changes_nothing():
    q = q_of("a", "b", "c", "ab", "c")
    assert (
        identifiability.check(q, VEE).reason
        == identifiability.check(q.iloc[::-1, ::-1], VEE).reason
    )

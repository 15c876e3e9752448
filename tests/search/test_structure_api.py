"""Scores, starts, neighbours and plausible hierarchies."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import lcbn_graph as lg
from tests.support import dags, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
G = nx.DiGraph([("z", "b"), ("z", "c"), ("c", "a")])
Q = simple_q("bzca")
TRUTH = lg.LCBN.dina(G, Q, 0.7, 0.15, 0.15, skill_slopes=1.0)


@cache
def fitted(n):
    return lg.fit(TRUTH.simulate(n, 2).responses, Q)


def test_a_search_of_ones_own_finds_the_truth():
    fit = lg.fit(TRUTH.simulate(1000, 2).responses, Q, nx.DiGraph(), ability="auto")
    g = fit.hierarchy
    while True:
        best = max([g, *lg.hierarchy_neighbours(g)], key=lambda h: lg.score_hierarchy(fit, h))
        if best is g:
            break
        g = best
    assert set(g.edges) == set(G.edges)


def test_the_score_is_the_searchs_own():
    fit = fitted(60)
    assert len(fit.alternatives)
    top = lg.score_hierarchy(fit, fit.hierarchy)
    for gap, edges in fit.alternatives[["score_gap", "edges"]].to_numpy():
        assert top - lg.score_hierarchy(fit, nx.DiGraph(edges)) == pytest.approx(gap, abs=0.2)
    bound = fit.refit(hierarchy=None, forbidden=[("z", "a")])
    assert lg.score_hierarchy(bound, G) == -np.inf
    with pytest.raises(lg.InputError, match="nowhere"):
        lg.score_hierarchy(fit, nx.DiGraph([("z", "nowhere")]))


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_a_search_starts_where_it_is_told_to(engine, monkeypatch):
    responses, start = TRUTH.simulate(1000, 2).responses, lg.linear_hierarchy("zbca")
    assert set(lg.fit(responses, Q, start=start, engine=engine).hierarchy.edges) == set(G.edges)
    monkeypatch.setattr("lcbn_graph.search.climbing.Search.explore", lambda *_, **__: None)
    monkeypatch.setattr("lcbn_graph.search.stages._leaky", lambda *_: None)
    assert set(lg.fit(responses, Q, start=start).hierarchy.edges) == set(start.edges)


def test_a_start_without_a_search_is_refused():
    responses = TRUTH.simulate(50).responses
    for options in ({"hierarchy": G}, {"method": "two-step"}):
        with pytest.raises(lg.InputError, match="start is where the search"):
            lg.fit(responses, Q, start=G, **options)
    assert lg.fit(responses, Q, start=G).refit(measurement="dino").method is None


@given(dags(5))
def test_neighbours_are_other_hierarchies_and_include_every_single_relation(g):
    def relations(graph):
        return frozenset(nx.transitive_closure_dag(graph).edges)

    found = [relations(h) for h in lg.hierarchy_neighbours(g)]
    assert len(set(found)) == len(found) and relations(g) not in found
    for a, b in nx.transitive_reduction(g).edges:
        assert relations(g) - {(a, b)} in found
    for a, b in nx.non_edges(nx.transitive_closure_dag(g)):
        if not nx.has_path(g, b, a):
            assert relations(nx.compose(g, nx.DiGraph([(a, b)]))) in found


def test_shares_are_the_weights_of_the_graphs_and_serve_stability():
    fit = fitted(60)
    found = lg.plausible_hierarchies(fit, 3, n_resamples=4)
    assert found.weights.sum() == pytest.approx(1) and (np.diff(found.weights) <= 1e-9).all()
    for a, b in [("z", "a"), ("b", "c"), ("a", "z")]:
        holds = [nx.has_path(g, a, b) for g in found.graphs]
        assert found.relations.loc[a, b] == pytest.approx(found.weights @ holds)
    assert ((found.relations > 0.02) & (found.relations < 0.98)).any(axis=None)
    for row in lg.edge_evidence(fit, 3, n_boot=0, n_resamples=4).itertuples():
        assert row.stability == found.relations.loc[row.prerequisite, row.dependent]
    fit = fit.refit(hierarchy=None, ability="skills")
    once = lg.plausible_hierarchies(fit, n_resamples=0)
    gaps = np.log(once.weights[0] / once.weights[1 : 1 + len(fit.alternatives)])
    assert len(gaps) and gaps == pytest.approx(fit.alternatives["score_gap"].to_numpy())
    assert len(lg.plot.plausible(found).texts) > len(G)


def test_many_students_leave_one_plausible_hierarchy():
    found = lg.plausible_hierarchies(fitted(3000), n_resamples=3)
    assert set(found.consensus().edges) == set(G.edges) and found.weights[0] > 0.9


def test_a_consensus_has_no_cycle():
    shares = pd.DataFrame([[0, 0.7, 0], [0, 0, 0.65], [0.6, 0, 0]], list("abc"), list("abc"))
    found = lg.PlausibleHierarchies(shares, [], np.ones(1))
    assert set(found.consensus().edges) == {("a", "b"), ("b", "c")}

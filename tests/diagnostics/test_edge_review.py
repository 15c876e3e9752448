import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.graph.dag import Dag
from lcbn_graph.search.revision import changed, changes_between
from tests.ability_support import one_ability
from tests.support import dags, simple_q

EDGES = [("z", "m"), ("m", "a"), ("z", "k"), ("b", "y")]
G = nx.DiGraph(EDGES)
Q = simple_q(G, 4)


def review(edges, slopes=None, n=2000, **options):
    responses = lg.LCBN.dina(G, Q, 0.7, 0.15, 0.15, skill_slopes=slopes).simulate(n).responses
    return lg.suggest_edges(lg.fit(responses, Q, nx.DiGraph(edges), **options))


@given(dags(5), st.integers(0, 99))
def test_the_listed_changes_turn_one_graph_into_the_other(g, seed):
    original = Dag.from_graph(g).reduced()
    other = Dag.from_graph(lg.random_hierarchy(sorted(g), 0.5, seed), original.labels).reach
    assert np.array_equal(changed(original, changes_between(original, other)), other)


@pytest.mark.parametrize("engine", ["table", "messages"])
@pytest.mark.parametrize("slopes", [None, 1.5])
def test_spoiled_edges_are_restored_and_sound_ones_left(slopes, engine):
    found = review([("z", "m"), ("m", "a"), ("y", "b"), ("a", "k")], slopes, engine=engine)
    assert set(found.hierarchy.edges) == set(EDGES)
    assert set(found.changes.iloc[:, :3].itertuples(index=False, name=None)) == {
        ("reverse", "y", "b"),
        ("drop", "a", "k"),
        ("add", "z", "k"),
    }
    assert found.changes["gain"].is_monotonic_decreasing
    sound = review(EDGES, slopes, engine=engine)
    assert sound.changes.empty and set(sound.hierarchy.edges) == set(EDGES)


def test_the_gain_is_that_of_a_refit_with_ability():
    responses = lg.LCBN.dina(G, Q, 0.7, 0.15, 0.15).simulate(2000).responses
    fits = [lg.fit(responses, Q, nx.DiGraph(e), ability="answers") for e in (EDGES[:3], EDGES)]
    (row,) = lg.suggest_edges(fits[0]).changes.itertuples(index=False)
    assert row[:3] == ("add", "b", "y")
    assert row.gain == pytest.approx(fits[1].log_likelihood - fits[0].log_likelihood, abs=1)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_where_the_data_cannot_tell_the_given_edge_stays():
    assert review(EDGES[:3], n=25).changes.empty
    assert review([*EDGES[:3], ("y", "b")], required=[("y", "b")]).hierarchy.has_edge("y", "b")
    responses, q = one_ability(2000, 0)
    backwards = lg.linear_hierarchy(q.columns[::-1])
    with pytest.warns(lg.HierarchyWarning, match="neither confirm nor correct"):
        found = lg.suggest_edges(lg.fit(responses, q, backwards))
    assert found.changes.empty and set(found.hierarchy.edges) == set(backwards.edges)

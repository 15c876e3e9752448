from itertools import permutations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcbn_graph as lg
from tests.support import dags, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

CHAIN = lg.linear_hierarchy("abc")
TRUTH = lg.LCBN.dina(CHAIN, simple_q(CHAIN, 4), 0.7, 0.1, 0.1)
RESPONSES = TRUTH.simulate(1000).responses


@pytest.mark.parametrize("engine", ["table", "messages"])
@settings(max_examples=20)
@given(dags(5), st.data())
def test_no_learned_graph_breaks_a_constraint(engine, g, data):
    """The constraints come from another graph than the data's, so they agree with each other."""
    order = data.draw(st.permutations(list(g)))
    tier = dict(zip(order, sorted(data.draw(st.integers(0, 2)) for _ in order), strict=True))
    some = st.integers(0, 3).map(lambda n: n == 0)
    forward = [(a, b) for i, a in enumerate(order) for b in order[i + 1 :]]
    required = nx.transitive_closure_dag(nx.DiGraph([e for e in forward if data.draw(some)]))
    forbidden = [e for e in permutations(g, 2) if not required.has_edge(*e) and data.draw(some)]
    placed = [skill for skill in order if not data.draw(some)]
    tiers = [[skill for skill in placed if tier[skill] == n] for n in range(3)]
    truth = lg.LCBN.dina(
        g, simple_q(g), 0.7, 0.1, 0.1, skill_slopes=data.draw(st.sampled_from([0, 2]))
    )
    options = {"required": required, "forbidden": forbidden, "tiers": tiers, "engine": engine}
    fit = lg.fit(truth.simulate(300).responses, truth.q, **options)
    for found in (fit.hierarchy, lg.suggest_edges(fit).hierarchy):
        relations = set(nx.transitive_closure_dag(found).edges)
        assert set(required.edges) <= relations and not relations & set(forbidden)
        assert all(tier[a] <= tier[b] for a, b in relations if {a, b} <= set(placed))


def test_constraints_that_the_truth_meets_cost_nothing():
    fit = lg.fit(RESPONSES, TRUTH.q, required=[("a", "c")], tiers=[["a"], ["b", "c"]])
    assert set(fit.hierarchy.edges) == set(CHAIN.edges)


def test_a_required_edge_is_assumed_whatever_the_data_says():
    quick = {"n_boot": 0, "n_resamples": 0}
    table = lg.edge_evidence(lg.fit(RESPONSES, TRUTH.q, required=[("a", "b")]), **quick)
    assert table["status"].tolist() == ["assumed", "supported"]
    fit = lg.fit(RESPONSES, TRUTH.q, required=nx.DiGraph([("c", "a")]))
    (row,) = lg.edge_evidence(fit, **quick).query("status == 'assumed'").itertuples()
    assert (row.prerequisite, row.dependent) == ("c", "a") and "speaks against it" in row.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"required": [("a", "b"), ("b", "a")]}, "cycle: a -> b -> a"),
        ({"required": [("a", "a")]}, "cycle: a -> a"),
        ({"required": CHAIN, "forbidden": [("a", "c")]}, "a -> b -> c, but a -> c is forbidden"),
        ({"required": CHAIN, "tiers": [["c"], ["a"]]}, "'a' is in tier 2, after 'c' in tier 1"),
        ({"tiers": [["a"], ["b", "a"]]}, "'a' is in tier 1 and in tier 2"),
        ({"tiers": ["a", "b"]}, "lists of skills"),
        ({"forbidden": [("a", "x")]}, "names 'x', which Q lacks"),
        ({"required": ("a", "b")}, r"\(a, b\) pairs"),
        ({"required": nx.Graph([("a", "b")])}, "DiGraph"),
        ({"required": [("a", "b")], "method": "two-step"}, "Use method='search'"),
        ({"hierarchy": CHAIN, "forbidden": [("a", "c")]}, "given hierarchy has a -> b -> c"),
        ({"hierarchy": CHAIN, "required": [("c", "a")]}, "given hierarchy lacks it"),
    ],
)
def test_conflicts_are_named(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.fit(RESPONSES, TRUTH.q, **options)

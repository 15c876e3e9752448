from itertools import islice

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import lcbn_graph as lg
from tests.support import brute_patterns, dags

TOY = nx.DiGraph([(1, 3), (1, 4), (2, 3), (2, 4)])


def as_sets(frame):
    return [frozenset(frame.columns[row == 1]) for row in frame.to_numpy()]


def test_the_papers_toy_example():
    patterns = lg.permissible_patterns(TOY)[[1, 2, 3, 4]]
    listed = ["".join(map(str, row)) for row in patterns.to_numpy()]
    assert listed == ["0000", "1000", "0100", "1100", "1110", "1101", "1111"]
    reach = lg.reachability_matrix(TOY).loc[[1, 2, 3, 4], [1, 2, 3, 4]]
    assert reach.to_numpy().tolist() == [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    assert set(lg.hierarchy_from_patterns(patterns).edges) == set(TOY.edges)
    assert lg.pattern_lattice(TOY).number_of_edges() == 8


@pytest.mark.parametrize(
    ("g", "counts"),
    [
        (lg.linear_hierarchy(7), [7, 13, 7]),
        (lg.divergent_hierarchy(7), [25, 13, 7]),
        (lg.convergent_hierarchy(7), [25, 16, 7]),
        (lg.layered_hierarchy([2, 3, 2]), [13, 30, 7]),
        (lg.random_hierarchy(7, p=0), [127, 7, 7]),
    ],
)
def test_table_1(g, counts):
    assert list(lg.parameter_counts(g).values()) == counts


def test_the_papers_attribute_types():
    g = nx.DiGraph([(1, 2), (2, 3), (2, 4), (3, 5), (4, 5), (5, 6)])
    g.add_nodes_from([7, 8])
    expected = ["ancestor", *["intermediate"] * 4, "leaf", "singleton", "singleton"]
    assert list(lg.attribute_types(g).values()) == expected


def test_the_diamond_survives_the_loss_of_five_patterns():
    g = lg.diamond_hierarchy(range(1, 9))
    lost = [{1}, {1, 2, 3}, {1, 2, 3, 6}, {1, 2, 3, 4, 5}, {1, 2, 3, 4, 5, 6}]
    patterns = lg.permissible_patterns(g)
    kept = patterns[[s not in lost for s in as_sets(patterns)]]
    assert len(kept) == 10
    assert lg.hierarchy_distance(lg.hierarchy_from_patterns(kept), g) == 0


@given(dags(8))
def test_patterns_agree_with_brute_force(g):
    expected = set(brute_patterns(g))
    listed, lazy = as_sets(lg.permissible_patterns(g)), list(lg.iter_patterns(g))
    assert set(listed) == set(lazy) == set(lg.pattern_lattice(g)) == expected
    assert len(listed) == len(lazy) == lg.count_patterns(g) == len(expected)
    recovered = lg.hierarchy_from_patterns(lg.permissible_patterns(g))
    assert set(recovered.edges) == set(nx.transitive_reduction(g).edges)
    covers = {(a, b) for a in expected for b in expected if a < b and len(b - a) == 1}
    assert set(lg.pattern_lattice(g).edges) == covers


@given(dags())
def test_sparse_and_dense_q_share_gamma(g):
    rows = np.random.default_rng(len(g.edges)).random((6, len(g))) < 0.5
    rows[:, 0] |= ~rows.any(axis=1)
    q = pd.DataFrame(rows.astype(int), columns=list(g))[sorted(g)]
    sparse, dense, gamma = lg.sparsify(q, g), lg.densify(q, g), lg.gamma_matrix(q, g)
    patterns = lg.permissible_patterns(g)
    assert list(gamma.columns) == list(patterns.index)
    for j, needs in enumerate(as_sets(q)):
        implied = set().union(*(nx.ancestors(g, k) for k in needs))
        assert as_sets(sparse)[j] == needs - implied
        assert as_sets(dense)[j] == needs | implied
        assert gamma.iloc[j].tolist() == [needs <= s for s in as_sets(patterns)]
    assert gamma.equals(lg.gamma_matrix(sparse, g))
    assert gamma.equals(lg.gamma_matrix(dense, g))


def test_large_graphs_cost_what_their_output_costs():
    assert lg.permissible_patterns(lg.linear_hierarchy(200)).shape == (201, 200)
    assert lg.count_patterns(lg.divergent_hierarchy(200, 199)) == 2**199 + 1
    assert lg.count_patterns(lg.layered_hierarchy([30, 30, 30])) == 3 * (2**30 - 1) + 1
    tree = lg.divergent_hierarchy(200)
    assert lg.count_patterns(tree) == lg.count_patterns(tree.reverse())
    fence = nx.DiGraph((k, k + 1) if k % 2 else (k + 1, k) for k in range(199))
    before, fibonacci = 1, 2
    for _ in range(199):
        before, fibonacci = fibonacci, before + fibonacci
    assert lg.count_patterns(fence) == fibonacci
    assert len(set(islice(lg.iter_patterns(tree), 500))) == 500
    with pytest.raises(lg.LimitError, match="too many to list"):
        lg.permissible_patterns(lg.random_hierarchy(40, p=0))


def test_equal_and_constant_columns_give_no_cycle_and_no_edge():
    patterns = pd.DataFrame({"a": [0, 1, 1], "b": [0, 1, 1], "c": [0, 0, 1], "on": 1, "off": 0})
    assert set(lg.hierarchy_from_patterns(patterns).edges) == {("a", "c"), ("b", "c")}


def test_any_hashable_is_a_label():
    labels = [("x", 1), 2, "2", frozenset({3}), 0.5]
    g = lg.linear_hierarchy(labels)
    patterns = lg.permissible_patterns(g)
    assert list(patterns.columns) == labels
    assert set(lg.hierarchy_from_patterns(patterns).edges) == set(g.edges)


def test_distance_counts_relations_and_seeds_repeat():
    chain = lg.linear_hierarchy("abc")
    assert lg.hierarchy_distance(chain, nx.transitive_closure_dag(chain)) == 0
    assert lg.hierarchy_distance(chain, chain.reverse()) == 6
    graphs = [lg.random_hierarchy(9, seed=seed) for seed in (1, 1, 2)]
    assert graphs[0].edges == graphs[1].edges != graphs[2].edges


def test_a_bare_q_follows_the_nodes_and_says_so_when_in_doubt():
    assert list(lg.densify([[0, 0, 1]], nx.DiGraph([(3, 1), (2, 3)])).columns) == [1, 2, 3]
    with pytest.warns(lg.DataWarning, match="node order"):
        lg.densify([[0, 0, 1]], nx.DiGraph([("a", "c"), ("b", "c")]))


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (nx.DiGraph([("a", "b"), ("b", "c"), ("c", "a")]), "a -> b -> c -> a"),
        (nx.DiGraph([("a", "a")]), "self-loop on 'a'"),
        (nx.Graph([("a", "b")]), "DiGraph"),
        ([("a", "b")], "DiGraph"),
    ],
)
@pytest.mark.parametrize(
    "function", [lg.count_patterns, lg.iter_patterns, lg.attribute_types, lg.reachability_matrix]
)
def test_bad_graphs_are_named(function, g, message):
    with pytest.raises(lg.InputError, match=message):
        function(g)

"""The two-step method's choice and grid, and a researcher's penalty."""

import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.base import PDAG

import lcbn_graph as lg
from tests.support import paper_q, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = nx.DiGraph([("z", "c"), ("b", "c"), ("c", "a")])
Q = simple_q(G, 4)
X = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.1).simulate(800).responses


def one_parent(g):
    return math.inf if max(degree for _, degree in g.in_degree) > 1 else 0


def test_the_second_step_finds_a_chain_that_the_papers_rule_misses():
    g = lg.linear_hierarchy("fcadgbeh")
    truth = lg.LCBN.build(g, paper_q(g), 0.75, 0.2, 0.2, measurement="gdina")
    fit = lg.fit(truth.simulate(1000).responses, truth.q, measurement="gdina", method="two-step")
    by_ebic = fit.refit(selection="ebic")
    assert set(fit.hierarchy.edges) == set(g.edges) != set(by_ebic.hierarchy.edges)
    path = fit.path
    assert set(path["refit_edges"][path["refit_selected"]].item()) == set(g.edges)
    assert set(path["edges"][path["selected"]].item()) == set(by_ebic.hierarchy.edges)


def test_a_given_grid_and_the_patterns_at_each_point():
    fit = lg.fit(X, Q, method="two-step", lambdas=iter([-1, -2.5]))
    assert (
        fit.path["lambda"].tolist()
        == fit.refit(hierarchy=None).path["lambda"].tolist()
        == [-1, -2.5]
    )
    for row in fit.path.itertuples():
        assert len(row.patterns) == row.n_patterns and sum(row.patterns.values()) == pytest.approx(
            1
        )
        marks = pd.DataFrame([{skill: skill in one for skill in G} for one in row.patterns])
        assert set(lg.hierarchy_from_patterns(marks).edges) == set(row.edges)
    assert fit.path["patterns"][1][frozenset("zbca")] == pytest.approx(0.7**4, abs=0.04)


def test_the_grid_goes_on_while_its_last_point_is_best(monkeypatch):
    monkeypatch.setattr("lcbn_graph.search.two_step.LAMBDAS", (-0.01, -0.02))
    path = lg.fit(X, Q, method="two-step").path
    assert len(path) > 2 and path["lambda"].is_monotonic_decreasing
    assert len(lg.fit(X, Q, method="two-step", lambdas=[-0.01, -0.02]).path) == 2


WAYS = [{"engine": "table"}, {"engine": "messages"}, {"method": "two-step"}]


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_a_forbidden_graph_is_never_the_result(way):
    found = lg.fit(X, Q, penalty=one_parent, **way).hierarchy
    assert one_parent(found) == 0 and nx.has_path(found, "c", "a") and len(found.edges) > 1


@pytest.mark.parametrize("way", WAYS[:2], ids=str)
def test_a_price_or_a_demand_outweighs_the_data(way):
    dear = lg.fit(X, Q, penalty=lambda g: 1e4 * g.number_of_edges(), start=G, **way)
    assert not dear.hierarchy.edges
    for price in (math.inf, 1e4):
        found = lg.fit(X, Q, penalty=lambda g, p=price: 0 if g.has_edge("b", "z") else p, **way)
        assert found.hierarchy.has_edge("b", "z")
    with pytest.raises(lg.InputError, match="infinite for every graph"):
        lg.fit(X, Q, penalty=lambda g: math.inf, **way)


def test_the_penalty_comes_off_the_score_as_it_is():
    weights = np.arange(len(X)) % 4 + 1
    plain = lg.fit(X, Q, G, weights=weights)
    paying = plain.refit(penalty=lambda g: 2.5 * g.number_of_edges())
    closed = nx.transitive_closure_dag(G)
    assert lg.score_hierarchy(plain, closed) - lg.score_hierarchy(paying, closed) == pytest.approx(
        7.5
    )


def test_all_that_searches_again_keeps_the_penalty():
    search = lg.HierarchySearch(Q, penalty=one_parent, ability="none").fit(X)
    fit = pickle.loads(pickle.dumps(search.fit_))
    assert lg.score_hierarchy(fit, G) == -math.inf
    graphs = [
        *lg.plausible_hierarchies(fit, n_resamples=2).graphs,
        fit.refit().refit(hierarchy=None).hierarchy,
        lg.suggest_edges(fit).hierarchy,
    ]
    assert not any(map(one_parent, graphs))
    assert set(fit.refit(penalty=None).hierarchy.edges) == set(G.edges)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": 2}, "must be a function"),
        ({"penalty": lambda g: math.nan}, "penalty gave nan"),
        ({"penalty": lambda g: None}, "penalty gave None"),
        ({"penalty": one_parent, "hierarchy": G}, "forbids the given"),
        ({"penalty": one_parent, "method": "two-step", "selection": "ebic"}, "no penalty"),
        ({"lambdas": [-1]}, "belong to method"),
        ({"lambdas": [1], "method": "two-step"}, "negative numbers"),
        ({"selection": "best", "method": "two-step"}, "selection"),
    ],
    ids=range(8),
)
def test_bad_steering_is_refused(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.fit(X, Q, **options)


def test_an_equivalence_class_says_how_it_was_counted():
    found = PDAG([("z", "c"), ("b", "c")], [("a", "c")])
    strict = lg.compare_hierarchies(found, G, direct=True)
    assert (strict.shd, strict.precision, strict.undirected) == (1, 2 / 3, [("a", "c")])
    assert "counts as one pair" in strict.counting
    assert lg.compare_hierarchies(found, G).shd == 3
    kind = lg.compare_hierarchies(found, G, undirected="right")
    assert (kind.shd, kind.f1) == (0, 1) and "favourable" in kind.counting
    assert (
        lg.compare_hierarchies(found, found).shd == 0 == len(lg.compare_hierarchies(G, G).counting)
    )


def test_the_lattice_names_whole_patterns_or_says_what_it_leaves_out():
    def texts(size):
        return [text.get_text() for text in lg.plot.lattice(lg.linear_hierarchy(size)).texts]

    assert "A1, A2, A3" in texts(3) and "every skill" in texts(3)[-1]
    assert "A3\n+ 2 before" in texts(13) and "prerequisites" in texts(13)[-1]

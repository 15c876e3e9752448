"""Rules in graphs and files, against brute force."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import lcbn_graph as lg
from lcbn_graph.graph.dag import Dag
from lcbn_graph.graph.routing import Routing
from tests.routes_support import NAMES, Q, graph_of, holds, opening, patterns_of, rule_sets

G = lg.hierarchy_from_rules({"c": "a | (b & d)", "e": "2 of (a, b, c)", "d": "b"})


def as_sets(table):
    return [frozenset(table.columns[row]) for row in table.to_numpy(dtype=bool)]


@given(rule_sets())
def test_the_algebra_follows_the_rules(rules):
    g, patterns = graph_of(rules), patterns_of(rules)
    listed = as_sets(lg.permissible_patterns(g))
    assert set(listed) == set(lg.iter_patterns(g)) == patterns
    assert lg.count_patterns(g) == len(listed) == lg.parameter_counts(g)["unstructured"] + 1
    steps = {(a, b) for a in patterns for b in patterns if a < b and len(b - a) == 1}
    assert set(lg.pattern_lattice(g).edges) == steps
    for name, routes in lg.routes(g).items():
        opens = opening(rules[name], NAMES)
        assert set(routes) == {held for held in opens if not any(less < held for less in opens)}
    needs = {b: frozenset.intersection(*(p for p in patterns if b in p)) - {b} for b in NAMES}
    matrix = lg.reachability_matrix(g)
    assert dict(zip(matrix.columns, as_sets(matrix.T), strict=True)) == needs
    rows = as_sets(Q)
    implied = [frozenset().union(*(needs[k] for k in row)) for row in rows]
    assert as_sets(lg.sparsify(Q, g)) == [a - b for a, b in zip(rows, implied, strict=True)]
    assert as_sets(lg.densify(Q, g)) == [a | b for a, b in zip(rows, implied, strict=True)]
    assert lg.gamma_matrix(Q, g).to_numpy().tolist() == [[r <= p for p in listed] for r in rows]


@given(rule_sets())
def test_a_knowledge_space_and_the_search_give_the_same_patterns_back(rules):
    g, patterns = graph_of(rules), patterns_of(rules)
    table = lg.permissible_patterns(g)
    found = lg.hierarchy_from_patterns(table, routes=True)
    assert set(lg.iter_patterns(found)) == patterns
    assert lg.routes(lg.hierarchy_from_patterns(table.iloc[::-1, ::-1], routes=True)) == lg.routes(
        found
    )
    dag = Dag.from_graph(g)
    simplest = Routing.of(dag).on(dag)
    assert set(lg.iter_patterns(simplest.to_graph())) == patterns
    assert Routing.of(simplest).key == Routing.of(dag).key
    fit = lg.fit_observed(table, g)
    ready = {k: [p for p in patterns if holds(rules[k], p)] for k in NAMES}
    assert fit.t.to_dict() == pytest.approx({k: np.mean([k in p for p in ready[k]]) for k in NAMES})


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        (["00", "10", "01"], "not closed under union"),
        (["10", "11"], "lack the empty one"),
        (["00", "10"], "No pattern has"),
        (["00", "11"], "no acyclic rules"),
    ],
)
def test_patterns_without_rules_say_why(rows, why):
    with pytest.raises(lg.InputError, match=why):
        lg.hierarchy_from_patterns([list(map(int, row)) for row in rows], routes=True)


@settings(max_examples=12)
@given(rules=rule_sets())
def test_a_rule_survives_copies_and_files(rules, tmp_path_factory):
    names = dict(
        zip(NAMES, ["Mean or median", 'a "b"', "Fractions (basic)", "x|y, z", "=1"], strict=True)
    )
    g = nx.relabel_nodes(graph_of(rules).copy(), names)
    patterns = {frozenset(map(names.get, p)) for p in patterns_of(rules)}
    assert set(lg.iter_patterns(g)) == patterns
    folder, q = tmp_path_factory.mktemp("rules"), Q.rename(columns=names)
    for suffix in ("csv", "graphml", "dot", "mmd") if g.edges else ():
        lg.export(g, folder / f"g.{suffix}")
        assert set(lg.iter_patterns(lg.read_hierarchy(folder / f"g.{suffix}", q))) == patterns
    for options in ({}, {"leak": 0.1}, {"structure": "unstructured"}):
        model = lg.LCBN.dina(g, q, **options)
        lg.save(model, folder / "model.json")
        assert lg.load(folder / "model.json") == model


def test_changed_edges_are_refused():
    reduced = nx.transitive_reduction(G)
    reduced.add_nodes_from(G.nodes(data=True))
    added = G.copy()
    added.add_edge("d", "e")
    merged = nx.relabel_nodes(G, {"a": "b"})
    for g in (reduced, added, merged, G.subgraph("ac"), G.subgraph("c"), G.reverse()):
        with pytest.raises(lg.InputError, match="its edges were changed"):
            lg.count_patterns(g)
    assert lg.count_patterns(G.subgraph("abcd")) == 10
    assert lg.routes(nx.DiGraph(G.edges(data=True))) == lg.routes(G)


@pytest.mark.parametrize(
    ("rule", "place"),
    [
        ("a | | b", "a skill is missing, at character 5"),
        ("a & (b | d", "no partner, at character 11"),
        ("a) | b", "no partner, at character 2"),
        ("3 of (a, b)", "3 cannot be chosen from 2"),
        ("a, b", "is missing .* at character 2"),
        ('a | "b', "not closed, at character 5"),
        ("a & Mean or median", 'must be written as "Mean or median"'),
        ("(" * 50 + "a" + ")" * 50, "nested over"),
        ("c | a", "self-loop"),
    ],
    ids=range(9),
)
def test_a_bad_rule_is_pointed_to(rule, place):
    with pytest.raises(lg.InputError, match=place):
        lg.hierarchy_from_rules({"c": rule, "Mean or median": None})


def test_words_quotes_and_numbers():
    g = lg.hierarchy_from_rules({"c": "Order AND 'x or y' or Bob's band", 3: "1 | 2"})
    assert lg.routes(g)["c"] == [{"Bob's band"}, {"Order", "x or y"}]
    assert lg.routes(lg.hierarchy_from_rules({3: "1 | 2"}))[3] == [{1}, {2}]


def test_a_long_rule_is_not_expanded():
    g = lg.hierarchy_from_rules({"z": " & ".join(f"(a{i} | b{i})" for i in range(40))})
    assert lg.count_patterns(g) == 4**40 + 3**40
    model = lg.LCBN.dina(g, pd.DataFrame(np.eye(81, dtype=int), columns=list(g)), t=0.9)
    assert model.ready_to_learn()["z"] == pytest.approx(0.99**40 * 0.1)
    with pytest.raises(lg.LimitError, match="routes"):
        lg.routes(g)


def test_a_column_holds_rules_only_when_it_is_said_to(tmp_path):
    path = tmp_path / "h.csv"
    rows = "a,\nb,none\nMean or median,\nc,a|b\nd,Mean or median\n"
    path.write_text("skill,prerequisites\n" + rows)
    with pytest.warns(lg.DataWarning, match="--rules"):
        assert lg.routes(lg.read_hierarchy(path))["c"] == [{"a", "b"}]
    by_option = lg.routes(lg.read_hierarchy(path, rules=True))
    assert (by_option["c"], by_option["d"]) == ([{"a"}, {"b"}], [{"Mean or median"}])
    path.write_text("skill,rule\n" + rows)
    assert lg.routes(lg.read_hierarchy(path)) == by_option
    path.write_text("skill,prerequisites\na,\nb,\nx,\nc,x and (a or b)\n")
    with pytest.warns(lg.DataWarning, match="looks like a rule"):
        lg.read_hierarchy(path)
    path.write_text("a or b -> c\nx -> c\n")
    assert lg.routes(lg.read_hierarchy(path, rules=True))["c"] == [{"a", "x"}, {"b", "x"}]
    path.write_text("prerequisite,dependent,rule\nx,y,always\n")
    assert list(lg.read_hierarchy(path).edges) == [("x", "y")]


def test_a_level_needs_the_one_below_whatever_its_rule():
    q = pd.DataFrame({"a": [1, 0, 0, 0], "b": [0, 1, 0, 0], "c": [0, 0, 1, 2]})
    model = lg.LCBN.dina(lg.hierarchy_from_rules({"c (level 2)": '"a" | b'}), q, leak=0.1)
    assert lg.routes(model.hierarchy)["c (level 2)"] == [{"a", "c"}, {"b", "c"}]
    assert model.query({"c": 0})["c (level 2)"] == 0

"""Within a limit a job finishes in little memory, and past it the refusal names the cause."""

import tracemalloc
from itertools import islice

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given

import identifiability
import lcbn_graph as lg
from lcbn_graph.diagnostics import goodness
from lcbn_graph.graph.dag import Dag
from tests.support import brute_patterns, dags, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")


def free(n_skills):
    return nx.empty_graph(n_skills, nx.DiGraph)


@given(dags())
def test_patterns_come_depth_first_in_the_order_of_the_skills(g):
    dag = Dag.from_graph(g)
    turn = {dag.labels[k]: i for i, k in enumerate(dag.order)}
    expected = sorted(brute_patterns(g), key=lambda pattern: sorted(map(turn.get, pattern)))
    assert list(lg.iter_patterns(g)) == expected


@pytest.mark.parametrize("g", [free(25_000), nx.path_graph(25_000, nx.DiGraph)])
def test_the_first_patterns_of_any_graph_take_little_memory(g):
    tracemalloc.start()
    count = sum(1 for _ in islice(lg.iter_patterns(g), 300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 300 and peak < 1000 * len(g)


def test_the_lattice_holds_each_pattern_once():
    lattice = lg.pattern_lattice(free(4))
    assert {id(end) for edge in lattice.edges for end in edge} == set(map(id, lattice))


@pytest.mark.parametrize(
    ("job", "g", "cause"),
    [
        (lg.pattern_lattice, free(19), "524,288 patterns"),
        (lg.reachability_matrix, free(12_001), "12,001 skills"),
        (lg.count_patterns, free(20_001), "20,001 skills"),
    ],
)
def test_graphs_that_would_take_gigabytes_are_refused(job, g, cause):
    with pytest.raises(lg.LimitError, match=cause):
        job(g)


@pytest.mark.parametrize(("n_skills", "g"), [(30, nx.DiGraph()), (70, None)])
def test_an_item_that_is_too_wide_is_named(n_skills, g):
    q = simple_q(range(n_skills), 1)
    q.loc["wide"] = [1] * 9 + [0] * (n_skills - 9)
    with pytest.raises(lg.LimitError, match="Item 'wide' needs 9 skills"):
        lg.fit(np.eye(len(q)), q, g, measurement="acdm")


def test_m2_is_not_worked_out_without_degrees_of_freedom(monkeypatch):
    g = lg.linear_hierarchy("ab")
    q = simple_q(g, 20)
    fit = lg.fit(lg.LCBN.dina(g, q, 0.7).simulate(300).responses, q, g)
    monkeypatch.setattr(goodness, "MOST_MOMENTS", 70)
    with monkeypatch.context() as slowly:
        slowly.setattr(goodness, "_independent", lambda rows: False)
        expected = lg.fit_statistics(fit)
    monkeypatch.delattr(goodness._Moments, "_overlap")
    assert lg.fit_statistics(fit) == expected and expected.m2 is None and "70" in expected.note


@pytest.mark.parametrize("measurement", ["dina", "gdina", "llm"])
def test_symbolic_slopes_are_sympys_own(measurement):
    symbolic = identifiability.Symbolic([[1, 0], [1, 1], [0, 1]], None, measurement)
    point = {x: sympy.Rational(1, 3 + k) for k, x in enumerate(symbolic.parameters)}
    slow = sympy.Matrix(list(symbolic.moments().values())).jacobian(symbolic.parameters)
    assert symbolic.jacobian().xreplace(point) == slow.xreplace(point)
    found = sympy.Matrix(symbolic.identified()).jacobian(symbolic.parameters).xreplace(point)
    assert found.rank() == found.rows == slow.xreplace(point).rank()


def test_a_jacobian_of_too_many_terms_is_refused():
    with pytest.raises(lg.LimitError, match="Lower the order"):
        identifiability.Symbolic(simple_q(range(8), 2)).jacobian(2)

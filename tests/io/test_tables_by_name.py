"""A table means the same in any order of its columns, from pandas, Polars or a file."""

from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import lcbn_graph as lg
from lcbn_graph.data.booklets import check_booklets
from lcbn_graph.fitting.knowledge import check_constraints
from lcbn_graph.io.tables.short_tables import read_pairs

Q = pd.DataFrame([[1, 0], [0, 1], [1, 1]], ["i1", "i2", "i3"], ["a", "b"])
MODEL = lg.LCBN.dina(nx.DiGraph(), Q)
ANSWERS = pd.DataFrame([[1, 0, 0], [0, 1, 1], [1, 1, 1]], columns=Q.index)


def forms(**columns):
    for order in permutations(columns):
        for library in (pd, pl):
            yield library.DataFrame({title: columns[title] for title in order})


def test_pairs(tmp_path):
    expected = MODEL.predict(ANSWERS, [(2, "i1"), (0, "i3")])
    for table in forms(row_id=[0, 1], Student_ID=[2, 0], question=["i1", "i3"]):
        assert MODEL.predict(ANSWERS, table).values.tolist() == expected.values.tolist()
        (tmp_path / "p.csv").write_text(pl.DataFrame(table).write_csv())
        found = read_pairs(tmp_path / "p.csv", ANSWERS.index, Q.index)
        assert found.values.tolist() == [[2, "i1"], [0, "i3"]]
    (tmp_path / "p.csv").write_text("0,2,i1\n1,0,i3\n")
    with pytest.raises(lg.InputError, match="which column holds the students is unclear"):
        read_pairs(tmp_path / "p.csv", ANSWERS.index, Q.index)


def test_constraints():
    skills = list("abcd")
    pairs = [("a", "b"), ("c", "d")]
    expected = check_constraints(pairs, None, None, skills).required
    for table in [
        *forms(prerequisite=["a", "c"], dependent=["b", "d"], note=["x", "y"]),
        *forms(requires=["a", "c"], skill=["b", "d"]),
        *forms(x=["a", "c"], to=["b", "d"]),
        pl.DataFrame({"x": ["a", "c"], "y": ["b", "d"]}),
        nx.to_pandas_adjacency(nx.DiGraph(pairs))[skills[::-1]],
    ]:
        assert (check_constraints(table, None, None, skills).required == expected).all()
        assert (check_constraints(None, table, None, skills).forbidden == expected).all()
    expected = check_constraints(None, None, [["a", "c"], ["b", "d"]], skills).forbidden
    for table in [
        *forms(skill=skills, tier=[2, 10, 2, 10]),
        *forms(tier1=["a", "c"], tier2=["b", "d"]),
    ]:
        assert (check_constraints(None, None, table, skills).forbidden == expected).all()


def test_weights_and_counts():
    expected = MODEL.log_likelihood(ANSWERS, [1, 2, 7])
    for table in forms(student=[2, 0, 1], weight=[7, 1, 2], age=[9, 8, 9]):
        assert MODEL.log_likelihood(ANSWERS, table) == pytest.approx(expected)
    for table in forms(student=[2, 0, 1], n=[7, 1, 2]):
        assert lg.fit_observed(ANSWERS, nx.DiGraph(), table).t.tolist() == pytest.approx(
            [0.8, 0.9, 0.9]
        )


def test_points_and_parameters():
    for table in forms(item=["i3", "i1", "i2"], points=[3, 1, 2]):
        model = lg.LCBN.dina(nx.DiGraph(), Q, partial_credit="full", points=table)
        assert model.points == {"i1": 1, "i2": 2, "i3": 3}
    for table in [*forms(skill=["b", "a"], t=[0.2, 0.9]), *forms(a=[0.9], b=[0.2])]:
        assert np.allclose(lg.LCBN.dina(nx.DiGraph(), Q, t=table).t, [0.9, 0.2])


def test_keys(tmp_path):
    (tmp_path / "r.csv").write_text("student,i1,i2,i3\nann,A,B,A\n")
    for table in forms(item=["i3", "i1", "i2"], key=["C", "A", "B"], points=[1, 1, 1]):
        assert lg.read_responses(tmp_path / "r.csv", Q, key=table).values.tolist() == [[1, 1, 0]]


def test_booklets():
    for table in forms(booklet=["A", "A", "B"], item=["i3", "i1", "i2"]):
        masks = check_booklets(table, tuple(Q.index))
        assert {name: mask.tolist() for name, mask in masks.items()} == {
            "A": [1, 0, 1],
            "B": [0, 1, 0],
        }


def test_a_graph_matches_q_alike_wherever_it_came_from(tmp_path):
    (tmp_path / "g.txt").write_text("A -> B\n")
    g = lg.read_hierarchy(tmp_path / "g.txt")
    for same in (g, nx.DiGraph(list(g.edges))):
        assert list(lg.LCBN.dina(same, Q).hierarchy.edges) == [("a", "b")]

"""What is written reads back, whatever the labels hold."""

import csv
import io

import networkx as nx
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.io.formats.cells import protect, tidy
from lcbn_graph.io.writing import csv_text, write_files

PIECES = [*"ab1é \r\n\t,;|\"'\\=+-@#:{}<>&", "name=", "->", "//", "/*", "\\n", "<graphml", " or "]
LABELS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join)
TRIMMED = LABELS.filter(lambda text: tidy(text) == text and "\r" not in text)
"""Readers trim a label, and give its line ends one form."""
SEEDED = settings(
    max_examples=60, deadline=None, derandomize=True, phases=[Phase.explicit, Phase.generate]
)

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.DataWarning")


def several(labels, n):
    return st.lists(labels, min_size=n, max_size=n, unique_by=lambda text: "".join(text.split()))


@SEEDED
@given(several(LABELS, 3))
@example(["ann\r=1+1", "a\r\nb", '"\r\n"'])
def test_each_label_stays_one_cell_of_text(labels):
    table = pd.DataFrame({labels[0]: [0.5, 0.25]}, labels[1:])
    rows = list(csv.reader(io.StringIO(csv_text(table).lstrip("\ufeff"), newline="")))
    a, b, c = map(protect, labels)
    assert rows == [["", a], [b, "0.5"], [c, "0.25"]]


@pytest.mark.parametrize("suffix", ["dot", "csv", "graphml"])
@SEEDED
@given(labels=several(TRIMMED, 3))
@example(labels=["name=3", "a", "b"])
@example(labels=["a, b", "a", "b"])
def test_a_hierarchy(suffix, labels, tmp_path_factory):
    path = tmp_path_factory.mktemp("graph") / f"g.{suffix}"
    g = nx.path_graph(labels, nx.DiGraph)
    if suffix == "graphml" and any(letter < " " for letter in "".join(labels)):
        with pytest.raises(lg.InputError, match="cannot carry"):
            lg.export(g, path)
        return
    lg.export(g, path)
    q = pd.DataFrame([[1, 1, 1]], columns=labels)
    assert set(lg.read_hierarchy(path, q).edges) == set(g.edges)
    if suffix != "csv" or labels[0] != "a, b":  # Without Q, a cell may list several skills.
        assert set(lg.read_hierarchy(path).edges) == set(g.edges)


@SEEDED
@given(several(TRIMMED, 2), several(TRIMMED, 3))
def test_a_q(tmp_path_factory, skills, items):
    path = tmp_path_factory.mktemp("q") / "q.csv"
    q = pd.DataFrame([[1, 0], [0, 1], [1, 1]], items, skills).rename_axis("item")
    write_files({path: csv_text(q)})
    assert lg.read_q(path).to_dict() == q.to_dict()

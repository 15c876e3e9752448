import networkx as nx
import pydot
import pytest

import lcbn_graph as lg
from tests.io.tables.test_tables import SAVINGS
from tests.support import simple_q

EDGES = {("ä b", "NA"), ("NA", "007")}
TABLE = "prerequisite,dependent\nä b,NA\nNA,007\n"
ODD = nx.DiGraph([("=SUM(A1)", 'say "hi" <b>'), ("-x", "a, b -> c"), ("'@q", "é/\\")])


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("saving", [name for name in SAVINGS if name != "totals"])
def test_ordinary_savings_of_an_edge_table(write, saving):
    assert set(lg.read_hierarchy(write(SAVINGS[saving](TABLE))).edges) == EDGES


@pytest.mark.parametrize(
    "text",
    [
        "ä b,NA\nNA,007\nä b,007\n",
        "Skill,Requires\nä b,\nNA,ä b\n007,NA\n",
        "Source,Target,Weight\nä b,NA,1\nNA,007,1\n",
        "# comment\nä b -> NA -> 007\n",
        "007 <- NA\n\nä b → NA\n",
        ",ä b,NA,007\n007,0,0,0\nä b,0,1,0\nNA,0,0,1\n",
        "skill,ä b,NA,007\nä b,1,1,1\nNA,0,1,1\n007,0,0,1\n",
        "ä b,NA,007\n0,1,0\n0,0,1\n0,0,0\n",
    ],
)
def test_forms_of_a_hierarchy(write, text):
    assert set(lg.read_hierarchy(write(text)).edges) == EDGES


@pytest.mark.parametrize(
    "text",
    [
        "skill,prerequisite,prerequisite2\na,,\nb,NA,NA\nc,a,b\n",
        'Skill,Needs\na,none\nb,-\nc,"a, b"\n',
        "V1,V2\na,c\nb,c\n",
        "a\nb\na, b -> c\n",
        "skill / requires,a,b,c\na,0,0,0\nb,0,0,0\nc,1,1,0\n",
    ],
)
def test_several_prerequisites_in_a_row(write, text):
    g = lg.read_hierarchy(write(text))
    assert set(g.edges) == {("a", "c"), ("b", "c")} and len(g) == 3


def test_an_emptied_column_does_not_pass_in_silence(write):
    with pytest.warns(lg.DataWarning, match="no edge between them"):
        assert not lg.read_hierarchy(write("prerequisite,dependent\na,\nb,\n")).edges


@pytest.mark.parametrize("other", ["ADD", "a dd", "ａｄｄ"])
def test_two_spellings_are_named_unless_q_settles_them(write, other, recwarn):
    path = write(f"count -> add\n{other} -> multiply\n")
    with pytest.warns(lg.DataWarning, match=f"'add', '{other}' differ only in case or spacing"):
        assert len(lg.read_hierarchy(path)) == 4
    chain = lg.linear_hierarchy(["count", "add", "multiply"])
    assert set(lg.read_hierarchy(path, simple_q(chain)).edges) == set(chain.edges)
    assert not recwarn


def test_graphml_from_an_editor_uses_its_labels(tmp_path):
    g = nx.DiGraph([("n0", "n1")])
    nx.set_node_attributes(g, {"n0": "add", "n1": "multiply"}, "label")
    nx.write_graphml(g, tmp_path / "g.graphml")
    assert list(lg.read_hierarchy(tmp_path / "g.graphml").edges) == [("add", "multiply")]


def test_case_and_spacing_match_q_when_that_is_clear(write):
    path, q = write("Word  Sums -> ALGEBRA\n"), simple_q(["word sums", "algebra"])
    assert list(lg.read_hierarchy(path, q).edges) == [("word sums", "algebra")]
    assert list(lg.LCBN.dina(lg.read_hierarchy(path), q).hierarchy.edges) == [
        ("word sums", "algebra")
    ]
    with pytest.raises(lg.InputError, match="cannot be paired"):
        lg.read_hierarchy(path, simple_q(["word sums", "algebra", "Algebra"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a -> b -> a\n", "cycle: a -> b -> a"),
        ("prerequisite\na\nb\n", "one column and no arrows"),
        ("a,a\n", "self-loop"),
        ("a ->\n", "line 1: an arrow needs"),
        ("a,z\n", "Q lacks: 'z'"),
        ("left,right\na,b\n", "nor a header that gives the direction"),
        (",a,b\na,0,1\nc,0,0\n", "not a hierarchy"),
        ("digraph { a -> }", "not one valid DOT graph"),
        ("graph { a -- b }", "undirected"),
        ("<graphml><graph", "not valid GraphML"),
    ],
)
def test_bad_hierarchy_files(write, text, message):
    with pytest.raises(lg.InputError, match=message):
        lg.read_hierarchy(write(text), simple_q("ab"))


@pytest.mark.parametrize("suffix", ["csv", "graphml"])
def test_odd_labels_come_back_from_our_own_files(tmp_path, suffix):
    lg.export(ODD, path := tmp_path / f"g.{suffix}")
    assert set(lg.read_hierarchy(path).edges) == set(ODD.edges)
    assert suffix != "csv" or "\n'=SUM(A1)," in path.read_text("utf-8")


def test_dot_keeps_labels_inside_their_quotes(tmp_path):
    lg.export(ODD, path := tmp_path / "g.dot")
    (graph,) = pydot.graph_from_dot_data(path.read_text("utf-8"))
    assert len(graph.get_edges()) == 3 and len(graph.get_nodes()) == 6

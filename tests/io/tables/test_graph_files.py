"""Hierarchies as other tools write them."""

import pytest

import lcbn_graph as lg
from tests.io.tables.test_hierarchy_files import ODD
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

CHAIN = {("add", "mul"), ("mul", "div")}


def yed(nodes, edges=(("n0", "n1"), ("n1", "n2"))):
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" '
        'xmlns:y="http://www.yworks.com/xml/graphml"><key for="node" id="d" yfiles.type="g"/>'
        f'<graph edgedefault="directed">{nodes}'
        + "".join(f'<edge source="{a}" target="{b}"/>' for a, b in edges)
        + "</graph></graphml>"
    )


def node(name, label):
    shape = f"<y:ShapeNode><y:NodeLabel>{label}</y:NodeLabel></y:ShapeNode>"
    return f'<node id="{name}"><data key="d">{shape}</data></node>'


NODES = node("n0", "add") + node("n1", "mul") + node("n2", "div")
GROUP = (
    f'<node id="n9" yfiles.foldertype="folder"><graph edgedefault="directed">{NODES}</graph></node>'
)


@pytest.mark.parametrize("with_q", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "concept,prerequisite\nmul,add\ndiv,mul\n",
        "Lernziel,parent_id\nmul,add\ndiv,mul\n",
        "unit,is prerequisite of\nadd,mul\nmul,div\n",
        "target_skill,source_skill\nmul,add\ndiv,mul\n",
        "name,live,prerequisites,topic\nadd,TRUE,,number\nmul,TRUE,add,number\ndiv,TRUE,mul,number\n",
        "id,name,requires\n1,add,[]\n2,mul,['add']\n3,div,\"['add', 'mul']\"\n",
        "add > mul\nmul > div\n",
        "add -> mul; mul -> div  # both\n",
        "// note\nadd -> mul, mul -> div\n",
        "// made by x\ndigraph G {\n add -> mul;\n mul -> div\n}\n",
        "/* x */ digraph { 0 [name=add]; 1 [name=mul]; 2 [name=div]; 0 -> 1; 1 -> 2 }",
        'strict digraph { node [shape=box]; a [label="add"]; subgraph cluster_1 { label="One"; '
        'a:e -> {mul} } div -> "mul" [dir=back] }',
        yed(NODES),
        yed(GROUP),
    ],
)
def test_forms_of_a_chain(write, text, with_q):
    g = lg.read_hierarchy(write(text), simple_q(["add", "mul", "div"]) if with_q else None)
    assert set(g.edges) == CHAIN and len(g) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "source,target,label\nadd,mul,1\nmul,div,1\ndiv,add,0\n",
            "no edge was made of div -> add",
        ),
        ("from,to,group\nadd,mul,route1\nmul,div,route2\n", "'group' were not used"),
        ("from,to,logic\nadd,mul,OR\nmul,div,OR\n", "'logic' were not used"),
        ("from,to\nadd,mul\n,div\nmul,div\n", "row 3, column 'from' is blank"),
        ("digraph { add -> mul -> div; div -> add [style=invis] }", "invisible edge"),
        (yed(NODES + node("n3", "") + node("n4", "")), "2 nodes without a label"),
    ],
)
def test_what_could_change_the_meaning_is_named(write, text, message):
    with pytest.warns(lg.DataWarning, match=message):
        assert set(lg.read_hierarchy(write(text)).edges) == CHAIN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("first,second\n1,2\n2,3\n", "nor a header that gives the direction"),
        ("skill A,skill B\nadd,mul\n", "nor a header that gives the direction"),
        ("skill,requires\na,\nb,\nc,a or b\n", "gives alternatives"),
        ("a -> b\n}\n", "neither a skill nor"),
        ("a <-> b\n", "no one direction"),
        ("a < b\n", "does not say which"),
        (yed(NODES.replace("div", "")), "have edges but no label"),
        (yed(NODES.replace("div", "add")), "several nodes called 'add'"),
        (yed(GROUP, [("n9", "n1")]), "meets the group"),
    ],
)
def test_what_cannot_be_told_is_refused(write, text, message):
    with pytest.raises(lg.InputError, match=message):
        lg.read_hierarchy(write(text))


def test_an_unknown_first_row_is_an_edge_aloud(write):
    with pytest.warns(lg.DataWarning, match="was read as an edge"):
        lg.read_hierarchy(write("links,rechts\nadd,mul\n"))


def test_our_own_dot_comes_back(tmp_path):
    lg.export(ODD, tmp_path / "g.dot")
    assert set(lg.read_hierarchy(tmp_path / "g.dot").edges) == set(ODD.edges)


def test_skills_that_count_from_zero(write):
    path, bare = write("from,to\n0,1\n", "h.csv"), write("1 0 0\n0 1 0\n0 0 1\n")
    assert list(lg.read_hierarchy(path, lg.read_q(bare)).edges) == [("1", "2")]
    assert list(lg.read_q(bare, skills=lg.read_hierarchy(path))) == ["0", "1", "2"]
    with pytest.raises(lg.InputError, match="counts the skills from 0"):
        lg.read_hierarchy(path, simple_q("123"))

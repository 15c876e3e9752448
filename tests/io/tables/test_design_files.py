"""Q, hierarchies and tiers: nothing that could change their meaning is dropped quietly."""

import warnings

import networkx as nx
import pytest

import lcbn_graph as lg
from lcbn_graph.io.tables.graphs.tier_files import read_tiers
from tests.io.tables.test_hierarchy_files import ODD

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

CHAIN = {("add", "mul"), ("mul", "div")}
SKILLS = ["add", "mul", "div"]


def needs(q):
    return [list(row.index[row > 0]) for _, row in q.iterrows()]


@pytest.mark.parametrize(
    ("cells", "separator", "last"),
    [
        (['"Ratio, rate"', '"Ratio, scale"'], "none", ["Ratio, scale"]),
        (['"Ratio, rate"', '"Ratio, scale"'], ",", ["Ratio", "scale"]),
        (["add", "mul", "add + mul"], "+", ["add", "mul"]),
        (["add", "mul", "add & mul"], "none", ["add & mul"]),
    ],
)
def test_a_cell_that_may_be_one_skill_or_several_is_asked_about(write, cells, separator, last):
    path = write("item,skill\n" + "".join(f"Q{j},{cell}\n" for j, cell in enumerate(cells)))
    with pytest.raises(lg.InputError, match="--skill-separator"):
        lg.read_q(path)
    assert needs(lg.read_q(path, skill_separator=separator))[-1] == last


@pytest.mark.parametrize(
    "text",
    [
        "item,skill,secondary skill\nQ1,aa,\nQ2,bb,\nQ3,aa,bb\n",
        "item,skill,skill 2\nQ1,aa,\nQ2,bb,\nQ3,aa,bb\n",
        "Question,Standard,Points\nQ1,aa,1\nQ2,bb,1\nQ3,aa;bb,1\n",
    ],
)
def test_columns_that_name_skills(write, text):
    assert needs(lg.read_q(write(text))) == [["aa"], ["bb"], ["aa", "bb"]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("item,skill,also\nQ1,aa,bb\nQ2,bb,\nQ3,aa,\n", {}, "'also' was left out"),
        ("item,skill,level\nQ1,aa,1\nQ2,bb,2\nQ3,aa,2\n", {}, "'level' was left out"),
        ("item,tags\nQ1,aa\nQ2,bb\nQ3,aa\nQ4,-1\n", {}, "the items 'Q4' were left out"),
        ("item,skill\nQ1,aa\nQ2,bb\nQ3,aa\n", {"skill_separator": "+"}, "none was split"),
        ("item,aa,bb\nQ1,1,0\nQ2,0,1\nQ3,1,0\n", {"skill_separator": "+"}, "is a matrix"),
        ("item,standard,aa,bb\nQ1,3.OA,1,0\nQ2,4.OA,0,1\nQ3,3.OA,1,0\n", {}, "remarks"),
    ],
)
def test_what_a_q_leaves_out_is_named(write, text, options, message):
    with pytest.warns(lg.DataWarning, match=message):
        assert needs(lg.read_q(write(text), **options)) == [["aa"], ["bb"], ["aa"]]


def test_rows_of_q_may_be_skipped(write):
    path = write("item,aa,bb\nQ1,1,0\nQ2,0,1\nChecked in May\n")
    assert needs(lg.read_q(path, skip_rows=4)) == [["aa"], ["bb"]]


def test_other_files_are_refused_with_their_cause(write):
    with pytest.raises(lg.InputError, match="is JSON"):
        lg.read_q(write('{\n "Q1": ["add"]\n}'))
    with pytest.raises(lg.InputError, match="row 3 has the title 'Prerequisites'"):
        lg.read_hierarchy(write("Plan,A,\nCredits,2,\nID,Name,Prerequisites\n1,add,\n2,mul,1\n"))


@pytest.mark.parametrize(
    "text",
    [
        "source,relation,target\nmul,requires,add\ndiv,requires,mul\n",
        "from,to,type\nmul,add,depends on\nmul,div,is prerequisite of\n",
        "mul,requires,add\ndiv,requires,mul\n",
        "subject,predicate,object\nmul,requires,add\ndiv,requires,mul\n",
        'digraph { mul -> add [label="requires"]; mul -> div }',
        "graph LR\n div -->|needs| mul -- needs --> add\n",
    ],
)
def test_an_edge_may_say_that_it_points_back(write, text):
    with pytest.warns(lg.DataWarning, match="second end was taken as the prerequisite"):
        assert set(lg.read_hierarchy(write(text)).edges) == CHAIN


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("skill \\ prerequisite,add,mul,div\nadd,0,0,0\nmul,1,0,0\ndiv,0,1,0\n", None),
        ("prerequisite / skill,add,mul,div\nadd,0,1,0\nmul,0,0,1\ndiv,0,0,0\n", None),
        ("prerequisite,dependent,relation\nadd,mul,requires\nmul,div,requires\n", None),
        (",add,mul,div\nadd,0,0,0\nmul,1,0,0\ndiv,0,1,0\n", "dependent-first"),
        ("mul,add\ndiv,mul\n", "dependent-first"),
        ("div -> mul -> add\n", "dependent-first"),
        ("skill,requires\nmul,add\ndiv,mul\n", "dependent-first"),
        ("source,relation,target\nmul,braucht,add\ndiv,braucht,mul\n", "dependent-first"),
        ("source,relation,target\nadd,requires,mul\nmul,requires,div\n", "prerequisite-first"),
    ],
)
def test_which_end_comes_first(write, text, order):
    assert set(lg.read_hierarchy(write(text), edge_order=order).edges) == CHAIN


def test_an_unknown_relation_is_named(write):
    path = write("source,relation,target\nadd,vor,mul\nmul,vor,div\n")
    with pytest.warns(lg.DataWarning, match="every edge says 'vor'.*--edge-order"):
        assert set(lg.read_hierarchy(path).edges) == CHAIN
    with pytest.raises(lg.InputError, match="prerequisite-first or dependent-first"):
        lg.read_hierarchy(path, edge_order="reversed")


@pytest.mark.parametrize(
    "text",
    [
        "flowchart LR\n  add --> mul\n  mul --> div\n",
        "graph TD; add-->mul==>div;",
        "```mermaid\r\nflowchart\r\n%% a note\r\nadd -.-> mul\r\nmul -- then --> div\r\n```\r\n",
        '---\ntitle: Sums\n---\nflowchart TB\n A(["add"]) --->|first| B{mul}:::hard\n'
        " subgraph later [Year 2]\n direction LR\n B --> C[(div)]\n end\n"
        " classDef hard fill:#f96;\n",
    ],
)
def test_forms_of_mermaid(write, text):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*edges of several kinds")
        g = lg.read_hierarchy(write(text))
    assert set(g.edges) == CHAIN and len(g) == 3


def test_mermaid_joins_lists_of_nodes(write):
    g = lg.read_hierarchy(write("graph LR\n a & b --> c & class\n endings\n"))
    assert set(g.edges) == {(a, b) for a in "ab" for b in ("c", "class")} and "endings" in g


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a --- b", "line 2: --- has no one direction"),
        ("a --- b --> c", "has no one direction"),
        ("a <--> b", "no one direction"),
        ("a -->", "a node"),
        ("a b --> c", "an arrow"),
        ("subgraph s\n a\n end\n s --> b", "meets the group 's'"),
    ],
)
def test_bad_mermaid(write, text, message):
    with pytest.raises(lg.InputError, match=message):
        lg.read_hierarchy(write(f"flowchart LR\n{text}\n"))


def test_mermaid_keeps_labels_as_text(tmp_path):
    g = nx.DiGraph([*ODD.edges, ("end", "#35; `a`")])
    g.add_node("alone")
    lg.export(g, path := tmp_path / "g.mmd")
    assert nx.utils.graphs_equal(lg.read_hierarchy(path), g)
    assert "<b>" not in path.read_text("utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "Grade 1: add\nGrade 2: mul, div\n",
        "Grade 10: mul; div\nGrade 9: add\n",
        "Basic: add\nAdvanced: mul, div\n",
        "skill,unit\nmul,1.5\ndiv,1.5\nadd,1.2\n",
    ],
)
def test_forms_of_tiers(write, text):
    assert read_tiers(write(text), SKILLS) == [["add"], ["mul", "div"]]


def test_tiers_that_may_be_sections_or_decimals(write):
    with pytest.warns(lg.DataWarning, match="order of the rows decided"):
        found = read_tiers(write("skill,unit\nadd,1.2\nmul,1.9\ndiv,1.10\n"), SKILLS)
    assert found == [["add"], ["mul"], ["div"]]
    with pytest.raises(lg.InputError, match="Sort the rows"):
        read_tiers(write("skill,unit\nmul,1.9\nadd,1.2\ndiv,1.10\n"), SKILLS)
    with pytest.warns(lg.DataWarning, match="only one tier"):
        read_tiers(write("add,mul\n"), SKILLS)

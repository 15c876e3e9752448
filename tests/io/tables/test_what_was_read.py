"""Q, graphs and other programs' files get the same checks as the answers."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import lcbn_graph as lg
from lcbn_graph.io.tables.short_tables import read_item_quality
from tests.io.tables.test_graph_files import CHAIN, NODES, yed

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

MARKS = pd.DataFrame([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]], list("vwxyz"))
MARKS = MARKS.set_axis(["add", "mul", "div"], axis=1).rename_axis("item")
Q = pd.DataFrame({"a": 1}, ["Q1", "Q2", "Q3"])
X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(40, 3)), columns=Q.index)


@pytest.mark.parametrize("title", ["SUM", "Anzahl", ""])
@pytest.mark.parametrize("sides", ["row", "column", "both"])
@pytest.mark.parametrize("transpose", [False, True])
def test_sums_are_neither_items_nor_skills(write, title, sides, transpose):
    table = MARKS.copy()
    if sides != "row":
        table[title] = table.sum(axis=1)
    if sides != "column":
        table.loc[title] = table.sum()
    path = write((table.T if transpose else table).rename_axis("item").to_csv())
    with pytest.warns(lg.DataWarning, match="sums"):
        assert lg.read_q(path, transpose=transpose).to_dict() == MARKS.to_dict()


def test_a_tally_that_is_out_of_date(write):
    with pytest.warns(lg.DataWarning, match="row 7 holds sums"):
        assert len(lg.read_q(write(MARKS.to_csv() + "Number of items,2,2,1\n"))) == 5
    with pytest.warns(lg.DataWarning, match="If it is a tally"):
        lg.read_q(write(MARKS.to_csv() + "Anzahl,2,2,1\n"))


def test_a_skill_that_every_item_needs_is_no_sum(write):
    text = "item,count,add,mul\n" + "".join(f"i{j},1,{j % 2},{1 - j % 2}\n" for j in range(8))
    assert list(lg.read_q(write(text))) == ["count", "add", "mul"]


def test_numbers_may_be_names(write):
    assert lg.read_q(write("Item ID,Topic\na,2\nb,1\nc,3\nd,1\n")).sum().tolist() == [2, 1, 1]
    with pytest.warns(lg.DataWarning, match="'Thema' were taken as levels"):
        lg.read_q(write("item,Thema\na,2\nb,1\nc,3\nd,1\n"))
    with pytest.warns(lg.DataWarning, match="remarks or tallies: 'unit'"):
        assert list(lg.read_q(write("item,unit,x,y\na,1,1,0\nb,2,0,1\nc,2,1,0\nd,1,0,1\n"))) == [
            "x",
            "y",
        ]


@pytest.mark.parametrize("title", ["strategy", "Weg"])
def test_a_column_that_tells_an_items_rows_apart(write, title):
    with pytest.warns(lg.DataWarning, match=f"rows differ in '{title}'"):
        lg.read_q(write(f"item,{title},skills\na,1,add;mul\na,2,div\nb,1,add\n"))


def test_a_square_q_and_the_ideographic_comma(write):
    with pytest.warns(lg.DataWarning, match="is square"):
        lg.read_q(path := write(",x,y\nu,1,0\nv,1,1\n"))
    assert list(lg.read_q(path, transpose=False)) == ["x", "y"]
    assert list(lg.read_q(write("item,skills\na,加法、乘法\nb,加法\n"))) == ["加法", "乘法"]


def test_the_direction_of_a_square_matrix(write):
    with pytest.warns(lg.DataWarning, match="unsure.*--edge-order"):
        lg.read_hierarchy(path := write("add,mul,div\n1,0,0\n1,1,0\n1,1,1\n"))
    assert set(lg.read_hierarchy(path, edge_order="dependent-first").edges) == CHAIN
    text = "depends on,add,mul,div\nadd,0,0,0\nmul,1,0,0\ndiv,0,1,0\n"
    assert set(lg.read_hierarchy(write(text)).edges) == CHAIN


def graphml(edges, nodes='<node id="add"/><node id="mul"/><node id="div"/>'):
    key = '<key id="k" for="edge" attr.name="type"/>'
    return f'<graphml>{key}<graph edgedefault="directed">{nodes}{edges}</graph></graphml>'


FIRST = '<edge source="add" target="mul"/>'


@pytest.mark.parametrize(
    "text",
    [
        "graph TD\nadd --> mul -.-> div",
        "graph TD\nadd --> mul -- optional --> div",
        "graph TD\nadd --> mul --> div\nlinkStyle 1 stroke:red",
        "digraph { add -> mul; edge [style=dashed]; mul -> div }",
        'digraph { add -> mul; mul -> div ["label"="corequisite"] }',
        graphml(FIRST + '<edge source="mul" target="div"><data key="k">helps</data></edge>'),
    ],
)
def test_edges_of_several_kinds(write, text):
    with pytest.warns(lg.DataWarning, match="several kinds.*mul -> div"):
        assert set(lg.read_hierarchy(write(text)).edges) == CHAIN


BACKWARD = '<data key="d"><y:Arrows source="standard" target="none"/></data></edge>'


@pytest.mark.parametrize(
    "text",
    [
        "flowchart-elk TD\naccTitle: a; b\naccDescr {\n x --> y\n}\nadd --> mul --> div",
        '%%{init: {\n"theme": "dark"}}%%\ngraph LR\nA["`**add**`"] e1@--> B@{ label: "mul" }\n'
        "e1@{ animate: true }\nB -->|prerequisite| C[/<b>div</b>/]",
        "graph TD\nsubgraph div and others\nadd -.-> mul\nend\nmul -. 0.5 .-> div %% last",
        'digraph { EDGE ["dir"=back]; "d" + "iv" -> "m\\\nul" -> a; a [label=<<b>add</b>>] }',
        graphml(
            '<edge source="mul" target="div"/>',
            f'<node id="g"><graph edgedefault="directed"><node id="add"/>{FIRST}</graph></node>',
        ),
        yed(NODES, [("n0", "n1"), ("n2", "n1")])
        .replace(
            'target="n1"/><',
            'target="n1"><data key="d"><y:Arrows target="standard"/></data></edge><',
            1,
        )
        .replace('target="n1"/>', f'target="n1">{BACKWARD}'),
    ],
)
def test_drawings_by_their_own_grammar(write, text):
    g = lg.read_hierarchy(write(text))
    assert set(g.edges) == CHAIN and len(g) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph TD\na ==x b", "no one direction"),
        ("graph TD\na" + "[" * 20_000, "is expected"),
        ("graph TD\na -- x" + " " * 20_000 + "y", "is expected"),
        ("stateDiagram-v2\na --> b", "neither a skill"),
        (graphml(FIRST + '</graph><graph edgedefault="directed">'), "holds 2 graphs"),
        (graphml('<edge source="add" target="mul" directed="false"/>'), "without one direction"),
        (graphml("<hyperedge/>"), "without one direction"),
        ("3\n1 2\n", "cut short"),
        ("3\n1 4\n0\n", "names '4'"),
        ("3\n3\n100\n110\n", "has 3 rows, but has 2"),
    ],
    ids=range(10),
)
def test_drawings_that_are_refused(write, text, message):
    with pytest.raises(lg.InputError, match=message):
        lg.read_hierarchy(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "3\n1 2\n2 3\n0\n",
        "3\n3\n111\n100\n110\n",
        "#SRBT v2.0 space ASCII\r\n3\r\n4\r\n# note\r\n000\r\n100\r\n110\r\n111\r\n",
        "#SRBT v2.0 relation\n3\n111\n011\n001\n",
    ],
)
def test_hierarchies_that_open_with_their_sizes(write, text):
    order = "prerequisite-first" if "relation" in text else None
    assert set(lg.read_hierarchy(write(text), edge_order=order).edges) == {("1", "2"), ("2", "3")}
    with pytest.warns(lg.DataWarning, match="in Q's order"):
        assert set(lg.read_hierarchy(write(text), MARKS, edge_order=order).edges) == CHAIN


def test_a_basis_with_alternatives_says_so(write):
    with pytest.warns(lg.DataWarning, match="3 can be reached in several ways"):
        g = lg.read_hierarchy(write("4\n5\n1000\n0100\n1010\n0110\n1001\n"))
    assert list(g.edges) == [("1", "4")]


@pytest.mark.parametrize(
    ("top", "row"), [("40 4\n", "1 {} {} {} \n"), ("3\n40\n", "{}{}{}\n"), ("40 3\n", "{} {} {}\n")]
)
def test_responses_that_open_with_their_sizes(write, top, row):
    text = top + "".join(row.format(*cells) for cells in X.to_numpy())
    assert np.array_equal(lg.read_responses(write(text)), X)
    with pytest.raises(lg.InputError, match="cut short"):
        lg.read_responses(write(text[: -len(row.format(0, 0, 0))]))


@pytest.mark.parametrize("form", ["{} - Points", "{} [Score]"])
def test_scored_items_that_q_lacks_are_named(write, form):
    path = write(X.rename(columns=form.format).assign(**{form.format("Q4"): X["Q1"]}).to_csv())
    for options in ({}, {"score_column": form.format("{item}")}):
        with pytest.warns(lg.DataWarning, match="Q4.* not in Q"):
            lg.read_responses(path, Q, **options)


@pytest.mark.parametrize("title", ["{} pts", "", "1.0"])
def test_points_beside_true_and_false_are_the_scores(write, title):
    header = ["name", *(t for item in Q.index for t in (item, title.format(item)))]
    rows = [[f"s{i}", *(t for x in row for t in (not x, x))] for i, row in enumerate(X.to_numpy())]
    text = "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])
    assert np.array_equal(lg.read_responses(write(text), Q), X)


def test_a_questions_points_and_not_its_attempts(write):
    text = "UID,Question,Question points,Max points,Question % score,Number attempts\n"
    text += "".join(f"s{i},{j},{5 * x},5,{100 * x},1\n" for (i, j), x in X.stack().items())
    assert np.array_equal(lg.read_responses(write(text)), X)


@pytest.mark.parametrize("header", [",guessing,se,slip", "item,guess.est,guess.se,slip.est"])
def test_tables_of_guesses_and_slips(write, header):
    rows = "".join(f"{item},0.2,0.01,0.1\n" for item in Q.index)
    slips, guesses = read_item_quality(write(f"{header}\n{rows}"), Q, None)
    assert (slips["Q2"], guesses["Q3"]) == (0.1, 0.2)
    with pytest.raises(lg.InputError, match="holds the slips"):
        read_item_quality(write(f"{header.replace('slip', 'x')}\n{rows}"), Q, None)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_heeded(tmp_path, kind):
    def read(table, labels, **options):
        path = tmp_path / f"r.{kind}"
        by_item = dict.fromkeys(Q.index, labels)
        getattr(pyreadstat, f"write_{kind}")(table, path, variable_value_labels=by_item)
        return lg.read_responses(path, Q, **options).to_numpy()

    assert np.array_equal(read(X, {0: "wrong", 1: "right"}), X)
    assert np.array_equal(read(1 - X, {0: "correct", 1: "wrong"}, recode={0: 1, 1: 0}), X)
    for table, labels in ((1 - X, {0: "correct", 1: "wrong"}), (2 - X, {1: "Correct", 2: "Wrong"})):
        with pytest.warns(lg.DataWarning, match="by the labels of their values"):
            assert np.array_equal(read(table, labels), X)
    with pytest.raises(lg.InputError, match="0 is 'not reached'"):
        read(X, {0: "not reached", 1: "correct"})


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
@pytest.mark.parametrize("lost", [3, 160])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind, lost):
    getattr(pyreadstat, f"write_{kind}")(X * 1.0, path := tmp_path / "r")
    assert np.array_equal(lg.read_responses(path, Q), X)
    path.write_bytes(path.read_bytes()[: -lost - 100 * (kind == "dta")])
    with pytest.raises(lg.InputError, match=r"cut short|damaged"):
        lg.read_responses(path, Q)


def test_old_stata_text_and_single_precision(tmp_path):
    table = X.iloc[:2].assign(student=["XXXX", "Ann"], w=np.float32([0.1, 2.7]))
    table.to_stata(path := tmp_path / "r.dta", write_index=False, version=117)
    path.write_bytes(path.read_bytes().replace(b"XXXX", "Иван".encode("cp1251")))
    assert lg.read_weights(path, Q, "w", encoding="cp1251").to_dict() == {"Иван": 0.1, "Ann": 2.7}
    table.assign(student=np.float32([20240001, 20240007])).to_stata(path, write_index=False)
    with pytest.warns(lg.DataWarning, match="'student' is stored too coarsely"):
        lg.read_responses(path, Q, ignore="w")


def test_r_objects_that_are_no_single_table(tmp_path):
    rdata.write_rds(path := tmp_path / "r.rds", [np.full((1, 1), np.nan), np.eye(2)])
    with pytest.raises(lg.InputError, match="several tables"):
        lg.read_hierarchy(path)
    rdata.write_rds(path, np.ones((3, 2, 2)))
    with pytest.raises(lg.InputError, match="third dimension"):
        lg.read_q(path)

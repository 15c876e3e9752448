"""Words that the readers know as titles or values are still usable as labels."""

import networkx as nx
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.support import real_data, real_hierarchy, shared

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

WORDS = [
    *("NR", "No", "Total", "Points", "Sum", "Mean", "ID", "Name", "Label", "Task", "Question"),
    *("Skill", "Key", "Weight", "Form", "Class", "Score", "Student", "Source", "To", "Parent"),
    *("NA", "null", "TRUE", "yes", "x", "N", "0", "1", "2"),
]
MARKS = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 1, 1]]


def placed(word, at, others):
    return [*others[:at], word, *others[at:]]


@pytest.mark.parametrize("corner", ["item", "", "code", None])
@pytest.mark.parametrize("word", WORDS)
def test_any_word_may_name_a_skill_of_q(write, word, corner):
    for at in range(3):
        q = pd.DataFrame(MARKS, list("pqrst"), placed(word, at, ["add", "halve"]))
        found = lg.read_q(write(q.rename_axis(corner).to_csv(index=corner is not None)))
        assert list(found.columns) == list(q.columns) and found.to_numpy().tolist() == MARKS


@pytest.mark.parametrize("word", WORDS)
def test_any_word_may_name_an_item(write, word):
    for at in (0, 2, 4):
        q = pd.DataFrame(MARKS, placed(word, at, list("pqrs")), ["add", "halve", "round"])
        assert lg.read_q(write(q.to_csv(index_label="item"))).equals(q)
        answers = q.T.set_axis(["Ada", "Bo", "Cy"])
        found = lg.read_responses(write(answers.to_csv(index_label="pupil")), q)
        assert found.to_dict() == answers.to_dict()


@pytest.mark.parametrize("word", WORDS)
def test_any_word_may_name_a_skill_of_a_hierarchy(write, word):
    for at in range(3):
        g = nx.path_graph(placed(word, at, ["add", "halve"]), nx.DiGraph)
        table = pd.DataFrame(list(g.edges), columns=["prerequisite", "dependent"])
        matrix = nx.to_pandas_adjacency(g, dtype=int)
        for text in (table.to_csv(index=False), matrix.to_csv(), " -> ".join(g)):
            assert set(lg.read_hierarchy(write(text)).edges) == set(g.edges)


@pytest.mark.parametrize("name", ["ecpe", "fraction", "timss2007", "timss2011"])
def test_real_files_read_as_plain_pandas_reads_them(name):
    responses, q = real_data(name)
    found = lg.read_q(shared("data", name, "q.csv"))
    assert found.to_dict() == q.rename(index=str).to_dict()
    ours = lg.read_responses(shared("data", name, "responses.csv"), found)
    assert ours.astype(float).equals(responses.astype(float).rename(index=str))
    if name in ("ecpe", "timss2011"):
        g = lg.read_hierarchy(shared("data", name, "hierarchy.csv"))
        assert set(g.edges) == set(real_hierarchy(name).edges)

"""Reading points, and a Q with steps or levels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg

Q = pd.DataFrame({"a": [1, 1, 1]}, ["Q1", "Q2", "Q3"])
POINTS = [[1, 2, 1], [0, 1, 3], [1, 0, 2]]
FULL = [[1, 1, 0], [0, 0, 0], [1, 0, 0]]
STATED = {
    "a row": "id,Q1,Q2,Q3\nPoints possible,1,2,4\ns1,1,2,1\ns2,0,1,3\ns3,1,0,2\n",
    "cells": "id,Q1,Q2,Q3\ns1,1 / 1,2 / 2,1 / 4\ns2,0 / 1,1 / 2,3 / 4\ns3,1 / 1,0 / 2,2 / 4\n",
    "Moodle": "Surname,Q. 1 /1.00,Q. 2 /2.00,Q. 3 /4.00\nA,1,2,1\nB,0,1,3\nC,1,0,2\n",
    "long": "student,item,score,max_score\n"
    + "".join(
        f"s{i},Q{j + 1},{score},{2**j}\n"
        for i, row in enumerate(POINTS)
        for j, score in enumerate(row)
    ),
}
BARE = "id,Q1,Q2,Q3\ns1,1,2,1\ns2,0,1,3\ns3,1,0,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(text, name="r.csv"):
    Path(name).write_text(text)
    return name


@pytest.mark.filterwarnings("ignore:.*not taken as a student", "error:The highest score")
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("where", STATED)
def test_the_file_may_state_the_maxima(where, sparse):
    def read(rule, **options):
        found = lg.read_responses(file(STATED[where]), Q, partial_credit=rule, **options)
        return found.to_numpy().tolist()

    assert read("full", sparse=sparse) == read("full", points=9) == FULL
    assert read(0.5, sparse=sparse) == [[1, 1, 0], [0, 1, 1], [1, 0, 1]]
    assert read("steps", sparse=sparse) == POINTS
    with pytest.raises(lg.InputError, match="'Q3' is worth 4 points"):
        read("full", points={"Q3": 3})


def test_the_maxima_may_be_given_or_else_are_the_highest_scores():
    for points in ([1, 2, 4], file("item,points\nq3,4\nQ2,2\nQ1,1\n", "p.csv")):
        found = lg.read_responses(file(BARE), Q, partial_credit="full", points=points)
        assert found.values.tolist() == FULL
    with pytest.warns(lg.DataWarning, match="highest score seen.*Q2=2, Q3=3, 1 for 1 item"):
        assert lg.read_responses(file(BARE), partial_credit="full")["Q3"].tolist() == [0, 1, 0]
    with pytest.raises(lg.InputError, match="row 3, column 'Q3': '3' is not a number from 0 to 2"):
        lg.read_responses(file(BARE), Q, partial_credit="full", points=2)
    with pytest.raises(lg.InputError, match="add --partial-credit"):
        lg.read_responses(file(BARE), Q)
    with pytest.raises(lg.InputError, match="recoded to 1"):
        lg.read_responses(file(BARE), Q, partial_credit="full", recode={2: 1})


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_what_was_scored_in_reading_is_not_scored_again():
    scored = lg.read_responses(file(BARE), Q, partial_credit=0.5, points=[1, 2, 4])
    model = lg.fit(scored, Q, partial_credit=0.5).model
    assert model.points == {"Q1": 1, "Q2": 2, "Q3": 4}
    assert np.allclose(model.mastery(scored), model.mastery(POINTS))
    with pytest.raises(lg.InputError, match="Read them again"):
        lg.fit(scored, Q, partial_credit="full")


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_raw_answers_and_points_may_share_a_file():
    text = "id,Q1,Q2,Q3\ns1,3,2,1\ns2,4,1,3\ns3,3,0,2\n"
    found = lg.read_responses(file(text), Q, partial_credit="steps", key={"Q1": 3})
    assert found.values.tolist() == POINTS


@pytest.mark.parametrize(
    "text",
    [
        "item,step,a,b\nQ1,1,1,0\nQ2,1,1,0\nQ2,2,1,1\nQ3,1,0,1\n",
        '"Item" "Cat" "a" "b"\n"1" "Q1" 1 1 0\n"2" "Q2" 1 1 0\n"3" "Q2" 2 1 1\n"4" "Q3" 1 0 1\n',
        "Step,Item,a,b\n1,Q1,x,\n1,Q2,x,\n2,,x,x\n1,Q3,,x\n",
        "item,step,skill\nQ1,1,a\nQ2,1,a\nQ2,2,a\nQ2,2,b\nQ3,1,b\n",
    ],
)
def test_a_q_with_a_row_for_each_step(text):
    q = lg.read_q(file(text, "q.csv"))
    model = lg.LCBN.dina(lg.linear_hierarchy(["a", "b"]), q)
    assert list(model.q.index) == ["Q1", "Q2 (step 1)", "Q2 (step 2)", "Q3"]
    assert model.q.values.tolist() == [[1, 0], [1, 0], [1, 1], [0, 1]]
    with pytest.raises(lg.InputError, match="'3' is not a whole number from 0 to 1"):
        lg.read_responses(file(BARE), q)
    with pytest.raises(lg.InputError, match="a row for each step"):
        lg.read_responses(file(BARE), q, partial_credit="full")


def test_a_q_keeps_its_levels_and_a_skill_called_step():
    q = lg.read_q(file("item,step,add\nQ1,1,0\nQ2,0,2\nQ3,1,1\n", "q.csv"))
    assert list(q) == ["step", "add"] and q["add"].tolist() == [0, 2, 1]
    g = lg.read_hierarchy(file("add (level 2) -> step\n", "h.txt"), q)
    assert set(g.edges) == {("add", "add (level 2)"), ("add (level 2)", "step")}


def test_levels_in_a_q_without_labels():
    rows = "2,0\n1,0\n0,1\n1,2\n"
    assert lg.read_q(file("a,b\n" + rows)).sum().tolist() == [4, 3]
    assert lg.read_q(file(rows.replace("\n", ",1\n"))).sum().tolist() == [4, 3, 4]
    with pytest.raises(lg.InputError, match="may list pairs"):
        lg.read_q(file(rows))


@pytest.mark.parametrize("last", ["Total,2,3,6", "Mean,0.67,1,2"])
def test_a_row_of_totals_is_no_student_and_sets_no_maximum(last):
    with pytest.warns(lg.DataWarning, match="highest score|called a total or a mean") as said:
        found = lg.read_responses(file(f"{BARE}{last}\n"), Q, partial_credit="steps")
    assert found.values.tolist() == POINTS and len(said) == 2


def test_a_step_without_a_number_is_named():
    with pytest.raises(lg.InputError, match="row 2, column 'step': '' is not the number of a step"):
        lg.read_q(file("item,step,a\nQ1,,1\nQ2,1,1\nQ2,2,1\n"))

"""Quiz exports, and raw answers with a key."""

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg

pytestmark = pytest.mark.filterwarnings(
    "error::lcbn_graph.DataWarning", "ignore:.*not (taken )?as a student"
)

Q = pd.DataFrame([[1, 0], [0, 1], [1, 1]], ["Q1", "Q2", "Q3"], ["a", "b"])
BARE = Q.set_axis([1, 2, 3])
SCORES = [[1, 1, 1], [0, np.nan, 1]]
EXPORTS = {
    "Google Forms": "Timestamp,Username,Total score,Name,Name [Score],"
    "Q1,Q1 [Score],Q1 [Feedback],Q2,Q2 [Score],Q2 [Feedback],Q3,Q3 [Score],Q3 [Feedback]\n"
    "t,ada,4.00 / 4,A,-- / 0,True,1.00 / 1,,False,2.00 / 2,,False,1.00 / 1,\n"
    "t,bo,1.00 / 4,B,-- / 0,False,0.00 / 1,,,-- / 2,,False,1.00 / 1,\n",
    "Microsoft Forms": "ID,Total points,Q1,Points - Q1,Q2,Points - Q2,Q3,Points - Q3\n"
    "ada,3,No,1,Yes,1,No,1\nbo,1,Yes,0,,,No,1\n",
    "suffixes": "id,Q1,Q2,Q3,Q1_correct,Q2_correct,Q3_correct\nada,0,1,0,1,1,1\nbo,1,,0,0,,1\n",
    "titles": "id,Q1 Answer,Q1Score,Q2 Answer,Q2Score,Q3 Answer,Q3Score\nada,No,1,No,1,No,1\n"
    "bo,Yes,0,,,No,1\n",
    "repeated": "id,Q1,Score,Q2,Score,Q3,Score\nada,No,1,No,1,No,1\nbo,Yes,0,,,No,1\n",
    "German": "id;Q1;Q1 [Punkte];Q2;Q2 [Punkte];Q3;Q3 [Punkte]\n"
    "ada;0;1,00 / 1;0;1,00 / 1;0;1,00 / 1\nbo;1;0,00 / 1;;;0;1,00 / 1\n",
    "Canvas": "name,id,attempt,410: Q1,1.0,411: Q2,2.5,412: Q3,1.0,n correct,score\n"
    "A,ada,1,True,1.0,False,2.5,0,1.0,3,4.5\nB,bo,1,False,0.0,,,0,1.0,1,1.0\n",
    "Moodle": "Surname;Email address;State;Grade/4,00;Q. 1 /1,00;Q. 2 /2,00;Q. 3 /1,00\n"
    "A;ada;Finished;4,00;1,00;2,00;1,00\nB;bo;Finished;1,00;0,00;-;1,00\n"
    "Overall average;;;2,50;0,50;2,00;1,00\n",
}


def check(found):
    assert list(found.index) == ["ada", "bo"]
    np.testing.assert_array_equal(found, SCORES)


@pytest.mark.parametrize("q", [Q, BARE, None], ids=["labels", "bare", "none"])
@pytest.mark.parametrize("export", EXPORTS)
def test_exports_are_read_from_their_scores(write, export, q):
    check(lg.read_responses(write(EXPORTS[export]), q))


@pytest.mark.parametrize(
    ("export", "labels"),
    [
        ("Google Forms", ["Q1 [Score]", "Q2 [Score]", "Q3 [Score]"]),
        ("Canvas", ["410", "411", "412"]),
        ("Canvas", ["410: Q1", "411: Q2", "412: Q3"]),
        ("Moodle", ["Q. 1", "Q. 2", "Q. 3"]),
        ("Moodle", ["Q. 1 /1,00", "Q. 2 /2,00", "Q. 3 /1,00"]),
    ],
)
def test_q_may_use_any_name_of_a_question(write, export, labels):
    found = lg.read_responses(write(EXPORTS[export]), Q.set_axis(labels).iloc[::-1])
    check(found[labels])


@pytest.mark.parametrize(
    "text",
    [
        EXPORTS["Google Forms"].replace("2.00 / 2", "1.00 / 2"),
        EXPORTS["Canvas"].replace("False,2.5", "False,1.0"),
        EXPORTS["Moodle"].replace("1,00;2,00;1,00", "1,00;1,00;1,00"),
        "id,Q1,Q2,Q3\nPoints Possible,1,2,1\nada,1,1,1\n",
        "id,item,score,max_score\nada,Q1,1,1\nada,Q2,1,2\n",
    ],
)
def test_part_of_the_points_is_not_taken_for_all(write, text):
    with pytest.raises(lg.InputError, match="is neither 0 nor the full 2"):
        lg.read_responses(write(text), Q)


def test_the_attempts_of_an_export(write):
    path = write(EXPORTS["Canvas"] + "A,ada,0,x,0.0,x,0.0,x,0.0,0,0.0\n")
    check(lg.read_responses(path, Q, attempt="last"))
    assert lg.read_responses(path, Q, attempt="first").loc["ada"].sum() == 0
    with pytest.raises(lg.InputError, match="--attempt first or last"):
        lg.read_responses(path, Q)


@pytest.mark.parametrize("q", [Q, BARE, None], ids=["labels", "bare", "none"])
@pytest.mark.parametrize(
    "text",
    [
        "id,Q1,Q2,Q3\nKEY,A,B,C\nada,a,B,C\nbo,D,,C\n",
        "id,Q1,Q2,Q3\nada,A,B,C\nbo,D,,C\nAnswer key,A,B,C\n",
        "id,Q1,Q2,Q3\nKey,True,False,False\nada,T,F,FALSE\nbo,False,,False\n",
        "id,Q1,Q2,Q3\nKEY,2,1,4\nada,2,1,4.0\nbo,1,,4\n",
        "id,Q1,Q2,Q3\nKEY,red fox,pear,fig\nada,Red  Fox,pear,fig\nbo,owl,,fig\n",
        "id,Q1,Q2,Q3\nCorrect,True,False,False\nada,True,False,False\nbo,False,,False\n",
        "KEY,A,B,C\nada,A,B,C\nbo,D,,C\n",
        "KEY ABC\nada ABC\nbo D.C\n",
        "id,Q1,Q2,Q3\nPoints Possible,1,2,5\nada,1,2,5\nbo,0,,5\n",
    ],
)
def test_a_row_gives_the_key_or_the_points(write, text, q):
    check(lg.read_responses(write(text), q))


@pytest.mark.parametrize(
    "text",
    [
        "id,item,answer,correct_answer\nada,Q1,True,True\nada,Q2,False,False\nada,Q3,False,False\n"
        "bo,Q1,False,True\nbo,Q3,False,False\n",
        "id,item,response\nKEY,Q1,A\nKEY,Q2,B\nKEY,Q3,C\nada,Q1,A\nada,Q2,B\nada,Q3,C\nbo,Q1,B\n"
        "bo,Q3,C\n",
    ],
)
def test_a_long_file_gives_its_key(write, text):
    check(lg.read_responses(write(text), Q))


@pytest.mark.parametrize(
    "key",
    [
        "item,key\nQ3,C\nq1,A\nQ2,B\n",
        "Q1,A\nQ2,B\nQ3,C\n",
        "student,Q1,Q2,Q3\nKEY,A,B,C\n",
        "Q2,Q1,Q3\nB,A,C\n",
        "ABC\n",
        "A\nB\nC\n",
        {"Q1": "A", "Q2": "B", "Q3": "C"},
    ],
)
def test_forms_of_a_key(write, key):
    key = write(key, "key.csv") if isinstance(key, str) else key
    check(lg.read_responses(write("id,Q1,Q2,Q3\nada,A,B,C\nbo,D,,C\n"), Q, key=key))


@pytest.mark.parametrize(
    ("text", "key", "message"),
    [
        ("id,Q1,Q2,Q3\nada,1,1,1\nbo,0,,1\n", "ABC", "holds scores and not raw answers"),
        ("id,Q1,Q2,Q3\nada,0,1,0\nbo,1,,0\n", "010", "0 and 1 were taken as raw answers"),
        ("id,Q1,Q2,Q3\nada,A,B,C\nbo,9,,C\n", "ABC", "'9' differ from the key"),
        ("id,Score,Q1,Q2,Q3\nada,1 / 3,True,True,True\nbo,3 / 3,False,,True\n", None, "add up"),
    ],
)
def test_doubts_about_a_key_are_told(write, text, key, message):
    with pytest.warns(lg.DataWarning, match=message):
        check(lg.read_responses(write(text), Q, key=key and dict(zip(Q.index, key, strict=True))))


def test_keys_that_disagree_or_are_lacking(write):
    path = write("id,Q1,Q2,Q3\nKEY,A,B,C\nada,A,B,C\n")
    with pytest.raises(lg.InputError, match="differ on 'Q2'"):
        lg.read_responses(path, Q, key={"Q2": "D"})
    with pytest.raises(lg.InputError, match="none of the items"):
        lg.read_responses(path, Q, key={"Z": "D"})
    with pytest.raises(lg.InputError, match="a row called KEY, or by --key"):
        lg.read_responses(write("id,Q1,Q2,Q3\nada,A,B,C\nbo,A,A,C\n"), Q)

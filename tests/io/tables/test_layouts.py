"""Options come before layouts, doubts are told, and logs are settled by the user's rule."""

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.io.tables.test_exports_and_keys import BARE, Q

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

NUMBERED = Q.set_axis(["1", "2", "3"])
NAN = np.nan


def read(write, text, q=Q, **options):
    return lg.read_responses(write(text), q, **options)


@pytest.mark.parametrize("q", [Q, BARE, None], ids=["labels", "bare", "none"])
@pytest.mark.parametrize(
    "text",
    [
        "id,Q1,Q2,Q3\n1,9,9,2\n2,9,2,0\n3,2,9,9\n4,0,9,9\n",
        "1,9,9,2\n2,9,2,0\n3,2,9,9\n4,0,9,9\n",
        "  1  9 9 2\n  2  9 2 0\n  3  2 9 9\n  4  0 9 9\n",
        "9 9 2.000 1\n9 2.000 0.000 2\n2.000 9 9 3\n0.000 9 9 4\n",
        "1 992\n2 920\n3 299\n4 099\n",
        "id,answers\n1,992\n2,920\n3,299\n4,099\n",
    ],
)
def test_codes_apply_before_the_layout_is_judged(write, text, q):
    found = read(write, text, q, missing=9, recode={2: 1})
    assert list(found.index) == list("1234")
    np.testing.assert_array_equal(found, [[NAN, NAN, 1], [NAN, 1, 0], [1, NAN, NAN], [0, NAN, NAN]])


def test_packed_answers_of_the_wrong_length_name_the_cause(write):
    with pytest.raises(lg.InputError, match="row 1 packs 5 characters"):
        read(write, "s1101\ns2001\ns3110\n")
    with pytest.raises(lg.InputError, match=r"row 1, column 2: '\*'"):
        read(write, "01 *01\n02 001\n03 110\n")


@pytest.mark.parametrize("header", ["user_id,item_id,score\n", ""])
@pytest.mark.parametrize("first", ["3,2,1", "2,3,1", "7,1,1"])
def test_a_row_of_numbers_in_a_log_is_no_header(write, header, first):
    text = f"{header}{first}\n8,2,0\n8,3,1\n9,3,0\n9,2,1\n9,1,1\n"
    assert read(write, text, NUMBERED, partial=True).count().sum() == 6


@pytest.mark.parametrize(
    "text", ["user,item,score\na,0,1\na,1,0\na,2,0\nb,2,1\nb,0,0\n", "id,2,0,1\na,0,1,0\nb,1,0,\n"]
)
def test_items_that_count_from_zero(write, text):
    np.testing.assert_array_equal(read(write, text, BARE, partial=True), [[1, 0, 0], [0, NAN, 1]])
    with pytest.raises(lg.InputError, match="counts the items from 0"):
        read(write, text, NUMBERED, partial=True)


def test_where_counting_starts_may_be_unknown_or_the_other_way(write):
    with pytest.warns(lg.DataWarning, match="neither an item 0 nor an item 3"):
        read(write, "user,item,score\na,1,1\na,2,0\n", BARE, partial=True)
    with pytest.raises(lg.InputError, match="counts the items from 1"):
        read(write, "user,item,score\na,1,1\na,3,0\n", Q.set_axis(list("012")), partial=True)


@pytest.mark.parametrize(
    ("text", "q", "message"),
    [
        ("id,Q1,Q2,Q3,Q4\na,1,0,1,1\n", Q, "'Q4' look like answers but are not in Q"),
        (
            "id,p,q,r\n" + "".join(f"s{i},1,0,{i % 3 * 2}\n" for i in range(9)),
            None,
            "'r' look like",
        ),
        ("Q1,Q2,Q3,freq\n1,0,1,5\n0,0,1,2\n", Q, "name it with --counts"),
        ("id,item,score\na,Q1,1\na,Q2,1\na,Q3,0\na,Q4,0\n", Q, "left out 1 row of items"),
        ("a,1,0,\nid,Q1,Q2,Q3\nb,1,1,1\n", Q, "row 1 looks like answers"),
        ("id,Q1,Q2,Q3\na,1,0,0\nb,0,0,1\nSum,1,0,1\n", Q, "row 4 holds the sums"),
    ],
)
def test_answers_are_never_dropped_in_silence(write, text, q, message):
    with pytest.warns(lg.DataWarning, match=message):
        read(write, text, q)


def test_an_ignored_column_raises_no_doubt(write):
    assert read(write, "id,Q1,Q2,Q3,Q4\na,1,0,1,1\n", ignore="Q4").shape == (1, 3)
    with pytest.raises(lg.InputError, match="be ignored"):
        read(write, "id,Q1,Q2,Q3\na,1,0,1\n", ignore="Q3")


def test_two_layouts_that_fit_are_not_chosen_between(write):
    text = "id,item,score,Q1,Q2,Q3\na,Q1,0,1,1,1\na,Q2,0,1,1,1\n"
    with pytest.raises(lg.InputError, match=r"can be read with a column for each.*as long form"):
        read(write, text)
    assert read(write, text, item_column="item").sum().sum() == 0


@pytest.mark.parametrize(
    ("column", "late", "early"),
    [
        ("attempt", "10", "9"),
        ("timestamp", "2026-03-01 10:00 UTC", "2026-02-11 09:00 UTC"),
        ("date", "13/02/2026", "14/01/2026"),
    ],
)
def test_attempts_follow_their_own_order(write, column, late, early):
    text = f"user_id,problem_id,correct,{column}\na,Q1,1,{late}\na,Q1,0,{early}\na,Q2,1,{late}\n"
    found = [read(write, text, attempt=rule).iloc[0, 0] for rule in ("first", "last")]
    assert found == [0, 1]
    with pytest.raises(lg.InputError, match=r"row 3 repeats student 'a'.*--attempt first"):
        read(write, text)


def test_dates_that_read_two_ways_give_no_order(write):
    text = "user,item,score,date\na,Q1,1,01/02/2026\na,Q1,0,02/01/2026\n"
    with pytest.warns(lg.DataWarning, match="order of the rows"):
        assert read(write, text, attempt="last").iloc[0, 0] == 0


@pytest.mark.parametrize("rule", ["first", "last"])
def test_attempts_agree_with_pandas(write, rule):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"user": rng.choice(list("abcdefg"), 60), "item": rng.choice(Q.index, 60)})
    log["score"] = rng.choice([0, 1, NAN], 60)
    expected = log.groupby(["user", "item"])["score"].agg(rule).unstack()
    found = read(write, log.to_csv(index=False), attempt=rule)
    np.testing.assert_array_equal(found.sort_index(), expected)


def test_rows_that_agree_are_one_answer_and_a_stray_conflict_is_none(write):
    text = "user,item,score\n" + "".join(f"s{i // 2},Q1,1\n" for i in range(12_000))
    assert read(write, text + "s0,Q2,0\n").count().tolist() == [6000, 1, 0]
    with pytest.warns(lg.DataWarning, match="1 such answer in all count as missing"):
        assert read(write, text + "s0,Q1,0\ns0,Q2,0\n").count().tolist() == [5999, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "student,time,Q1\na,pre,0\na,post,1\n",
        "student,time,item,score\na,pre,Q1,0\na,post,Q1,1\n",
    ],
)
def test_an_id_of_several_columns(write, text):
    found = read(write, text, id_column=["student", "time"], partial=True)
    assert found["Q1"].to_dict() == {("a", "pre"): 0, ("a", "post"): 1}
    with pytest.raises(lg.InputError, match="--id-column"):
        read(write, text, partial=True)


def test_a_dense_table_past_the_limit_points_to_sparse(write):
    text = "user,item,score\n" + "".join(f"s{i},i{i},{i % 2}\n" for i in range(17_000))
    with pytest.raises(lg.LimitError, match="sparse=True"):
        read(write, text, None)


@pytest.mark.parametrize(
    "text",
    [
        "item,skill\nQ1,a\nQ2,b\nQ3,a\nQ3,b\n",
        "Q1,a\nQ2,b\nQ3,a\nQ3,b\n",
        "skill_id,skill_name,problem_id\n10,a,Q1\n11,b,Q2\n10,a,Q3\n11,b,Q3\n",
        "item,skill,value\nQ1,a,1\nQ1,b,0\nQ2,a,0\nQ2,b,1\nQ3,a,1\nQ3,b,1\n",
        "item,skills\nQ1,a\nQ2,b\nQ3,a;b\n",
        "item,standard\nQ1,a\nQ2,b\nQ3,a;b\n",
        "item,skills\nQ1,a\nQ2,b\nQ3,a,b\n",
        'Title\n\nquestion,text,KC (Default)\nQ1,Add,a\nQ2,Halve,b\nQ3,Both,"a, b"\n',
        "item_id,knowledge_code\nQ1,['a']\nQ2,['b']\nQ3,\"['a', 'b']\"\n",
        "item,skill1,skill2\nQ1,aa,\nQ2,bb,NA\nQ3,aa,bb\n",
        'item,concepts\nQ1,[2]\nQ2,[10]\nQ3,"[10, 2]"\n',
        "item,skill\nQ1,0\nQ2,1\nQ3,0\nQ3,1\n",
    ],
)
def test_q_as_a_list(write, text):
    q = lg.read_q(write(text))
    assert list(q.index) == list(Q.index) and q.to_numpy().tolist() == Q.to_numpy().tolist()
    assert list(q) in (["a", "b"], ["aa", "bb"], ["2", "10"], ["0", "1"])


def test_q_as_each_skills_items(write):
    assert lg.read_q(write('skill,items\na,"Q1, Q3"\nb,"Q2, Q3"\n')).sort_index().equals(Q)


def test_a_comma_may_belong_to_a_skill(write):
    assert list(lg.read_q(write('item,skill\nQ1,"Ratio, rate"\nQ1,b\n'))) == ["Ratio, rate", "b"]
    with pytest.warns(lg.DataWarning, match="read as one skill"):
        lg.read_q(write('item,skill\nQ1,"Ratio, rate"\nQ2,b\n'))
    with pytest.raises(lg.InputError, match="need no skill: 'Q2'"):
        lg.read_q(write("item,skills\nQ1,[1]\nQ2,[]\n"))


def test_a_blank_booklet_is_the_one_above(write):
    with pytest.warns(lg.DataWarning, match="row 3 names no booklet"):
        found = lg.read_booklets(write("booklet,item\nA,Q1\n,Q2\nB,Q3\n"), Q)
    assert found == {"A": ["Q1", "Q2"], "B": ["Q3"]}
    with pytest.raises(lg.InputError, match="row 2 names no booklet"):
        lg.read_booklets(write("booklet,item\n,Q1\n"), Q)

import logging
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg

Q_TEXT = "item,álgebra,NA\n00592,1,0\nword sum,0,1\ni3,1,1\n"
Q = pd.DataFrame([[1, 0], [0, 1], [1, 1]], ["00592", "word sum", "i3"], ["álgebra", "NA"])
TEXT = (
    "student,name,weight,00592,word "
    "sum,i3\n007,José,1.5,1,0,1\nNA,Ann,2.25,0,,1\n12,Zoë,1200.5,1,1,0\n"
)
ANSWERS = np.array([[1, 0, 1], [0, np.nan, 1], [1, 1, 0]])
IDS = ["007", "NA", "12"]


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def each_cell(text, change):
    return each_line(text, lambda line: ",".join(map(change, line.split(","))))


def header_changed(text, change):
    header, rest = text.split("\n", 1)
    return change(header) + "\n" + rest


SAVINGS = {
    "clean": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "cp1252": lambda t: t.encode("cp1252"),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", t),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "pipes": lambda t: t.replace(",", "|"),
    "sep line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "quoted": lambda t: each_cell(t, '"{}"'.format),
    "spaces": lambda t: each_cell(t, " {} ".format).replace("d s", "d\xa0s"),
    "title": lambda t: "Spring test\n\n" + t,
    "padded title": lambda t: "Spring test,,\n,,\n" + t,
    "export details": lambda t: "Exported,2026-03-01\nBy,The platform\n\n" + t,
    "blank rows": lambda t: t.replace("\n", "\n\n,,\n  \n", 2) + ",,\n\n",
    "trailing separator": lambda t: t.replace("\n", ",\n"),
    "code fence": lambda t: f"```csv\n{t}```\n",
    "totals": lambda t: t + "Total" + ",2" * t.split("\n")[0].count(",") + "\n",
    "reversed columns": lambda t: each_line(t, lambda line: ",".join(line.split(",")[::-1])),
    "1.0": lambda t: each_cell(t, lambda c: {"0": "0.0", "1": "1.0"}.get(c, c)),
    "booleans": lambda t: each_cell(t, lambda c: {"0": "false", "1": "TRUE"}.get(c, c)),
}


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("saving", SAVINGS)
def test_ordinary_savings_read_as_the_clean_file(write, saving):
    q = lg.read_q(write(SAVINGS[saving](Q_TEXT)))
    assert q[sorted(q.columns, reverse=True)].equals(Q)
    path = write(SAVINGS[saving](TEXT))
    responses = lg.read_responses(path, Q)
    assert list(responses.index) == IDS and list(responses.columns) == list(Q.index)
    np.testing.assert_array_equal(responses, ANSWERS)
    assert lg.read_weights(path, Q, "weight").to_dict() == {"007": 1.5, "NA": 2.25, "12": 1200.5}


@pytest.mark.parametrize(
    ("text", "items", "skills"),
    [
        ("1,0\n0,1\n1,1\n", [1, 2, 3], ["1", "2"]),
        ("a,b\n1,0\n0,1\n1,1\n", [1, 2, 3], ["a", "b"]),
        ("x,y\n1,0\n0,1\n1,1\n", [1, 2, 3], ["x", "y"]),
        ("p,1,0\nq,0,1\nr,1,1\n", list("pqr"), ["1", "2"]),
        ('"","a","b"\n"1",1,0\n"2",0,1\n"3",1,1\n', list("123"), ["a", "b"]),
        ('"a" "b"\n"p" 1 0\n"q" 0 1\n"r" 1 1\n', list("pqr"), ["a", "b"]),
        ('"","item","a","b"\n"1","p",1,0\n"2","q",0,1\n"3","r",1,1\n', list("pqr"), ["a", "b"]),
        ("item,1,2\n1,1,0\n2,0,1\n3,1,1\n", list("123"), ["1", "2"]),
        (",0,1\n0,1,0\n1,0,1\n2,1,1\n", list("012"), ["0", "1"]),
        ("item,a,b\np,x,\nq,,X\nr,x,x\n", list("pqr"), ["a", "b"]),
        ("p,x,\nq,,X\nr,x,x\n", list("pqr"), ["1", "2"]),
        ("skill,p,q,r\na,1,0,1\nb,0,1,1\n", list("pqr"), ["a", "b"]),
        (",Item1,Item2,Item3\na,1,0,1\nb,0,1,1\n", ["Item1", "Item2", "Item3"], ["a", "b"]),
    ],
)
def test_shapes_of_q(write, text, items, skills):
    q = lg.read_q(write(text))
    assert (list(q.index), list(q.columns)) == (items, skills)
    assert q.to_numpy().tolist() == Q.to_numpy().tolist()


@pytest.mark.parametrize(
    "text", ["item,a\np,1\nq,1\n", "a\n1\n1\n", "1\n1\n", '"","a"\n"p",1\n"q",1\n']
)
def test_q_with_a_single_skill(write, text):
    assert lg.read_q(write(text)).to_numpy().tolist() == [[1], [1]]


def test_a_q_transposed_by_shape_alone_says_so_and_can_be_overruled(write):
    path = write("item,p,q,r\na,1,0,1\nb,0,1,1\n")
    with pytest.warns(lg.DataWarning, match="--no-transpose"):
        assert list(lg.read_q(path).columns) == ["a", "b"]
    assert lg.read_q(path, transpose=False).shape == lg.read_q(path, skills="pq").shape == (2, 3)
    square = lg.read_q(write(",p,q\na,1,0\nb,1,1\n"))
    with pytest.raises(lg.InputError, match="seems transposed"):
        lg.read_responses(write("p,q\n1,0\n"), square)


def test_a_column_of_remarks_in_q_is_left_out_aloud(write):
    with pytest.warns(lg.DataWarning, match="'No', 'text', 'Total'"):
        q = lg.read_q(
            write("No,item,text,a,b,Total\n1,p,Add,1,0,1\n2,q,Halve,0,1,1\n3,r,Both,1,1,2\n")
        )
    assert q.shape == (3, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,a,b\np,1,9\nq,0,1\n", "row 2, column 'b': '9' is not"),
        ("p,3,2\nq,0,2\nr,1,0\n", "row 1 may be a header, or an item"),
        ("p,1,2\nq,0,1\nr,1,0\n", "row 1 may be a header, or an item"),
        ("item,a,b\np,1,\nq,0,1\n", "row 2, column 'b': the cell is empty"),
        ("item,a,a\np,1,0\nq,0,1\n", "repeats 'a'"),
        ("item,a,\np,1,0\nq,0,1\n", "column 3 has no name"),
        ("item,a,b\np,1,0\np,0,1\n", "row 3 repeats the label 'p' of row 2"),
        ("item,a,b\np,1,0\nq,0,0\n", "need no skill: 'q'"),
        ("item,a,b\np,1,0\nq,0\n", "row 3 has 2 fields"),
        ("item,a,b\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_bad_q_files(write, text, message):
    with pytest.raises(lg.InputError, match=message):
        lg.read_q(write(text))


LONG = (
    "007,00592,1\n007,word sum,0\n007,i3,1\nNA,i3,1\nNA,00592,0\n12,00592,1\n12,word "
    "sum,1\n12,i3,0\n"
)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("i3,WORD  SUM,00592\n1,0,1\n1,NA,0\n0,1,1\n", [1, 2, 3]),
        ("1,0,1\n0,.,1\n1,1,0\n", [1, 2, 3]),
        ("1 0 1\n0 NA 1\n1 1 0\n", [1, 2, 3]),
        ("007,1,0,1\nNA,0,,1\n12,1,1,0\n", IDS),
        ("booklet,sex,00592,word sum,i3,IDSTUD\n1,0,1,0,1,007\n2,1,0,,1,NA\n3,1,1,1,0,12\n", IDS),
        ('"","00592","word sum","i3"\n"007",1,0,1\n"NA",0,NA,1\n"12",1,1,0\n', IDS),
        ("00592,word sum,i3\n007,1,0,1\nNA,0,,1\n12,1,1,0\n", IDS),
        ("student,item,score\n" + LONG, IDS),
        ("Schüler,Aufgabe,Punkte\n" + LONG, IDS),
        (LONG, IDS),
    ],
)
def test_shapes_of_responses(write, text, ids):
    responses = lg.read_responses(write(text), Q)
    assert list(responses.index) == ids
    np.testing.assert_array_equal(responses, ANSWERS)


@pytest.mark.parametrize(
    "text",
    [
        "id,3,1,2\n1,1,1,0\n2,1,0,\n3,0,1,1\n",
        "1,2,3\n1,0,1\n0,,1\n1,1,0\n",
        "1,1,0,1\n2,0,,1\n3,1,1,0\n",
        "student,item,score\n1,1,1\n1,2,0\n1,3,1\n2,1,0\n2,3,1\n3,1,1\n3,2,1\n3,3,0\n",
    ],
)
def test_items_skills_and_students_may_all_be_numbers(write, text):
    q = lg.read_q(write("item,1,2,3\n1,1,0,0\n2,0,1,0\n3,0,0,1\n"))
    np.testing.assert_array_equal(lg.read_responses(write(text), q), ANSWERS)


def test_an_unlabelled_q_takes_the_answer_columns_in_order(write):
    q = lg.read_q(write("1,0\n0,1\n1,1\n"))
    np.testing.assert_array_equal(lg.read_responses(write(TEXT), q), ANSWERS)
    with pytest.raises(lg.InputError, match="4 columns of answers"):
        lg.read_responses(write("a,b,c,girl\n1,0,1,1\n0,0,1,0\n"), q)


def test_without_q_each_column_of_answers_is_an_item(write):
    for text in (TEXT, "student,item,score\n" + LONG):
        responses = lg.read_responses(write(text))
        assert list(responses.columns) == list(Q.index) and list(responses.index) == IDS


def test_a_student_without_id_or_answers_keeps_the_count(write):
    responses = lg.read_responses(write("00592,word sum,i3\n1,0,1\n,,\n1,1,0\n,,\n"), Q)
    assert responses.notna().sum(axis=1).tolist() == [3, 0, 3]


@pytest.mark.parametrize("code", ["-1", "9", "99", "2", "0.5"])
def test_codes_are_never_guessed(write, code):
    path = write(TEXT.replace("0,,1", f"0,{code},1"))
    with pytest.raises(
        lg.InputError, match=f"row 3, column 'word sum': '{code}'.*--missing {code}"
    ):
        lg.read_responses(path, Q)
    np.testing.assert_array_equal(lg.read_responses(path, Q, missing=[float(code)]), ANSWERS)
    assert lg.read_responses(path, Q, recode={code: 1, 1: 0}).iloc[1].tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("i3", "i4"), "lacks these items of Q: 'i3'"),
        (TEXT.replace("name", "i3"), "repeats the items 'i3'"),
        (TEXT.replace("name", "I3").replace("i3", "i 3"), "differ only in case or spacing"),
        (TEXT.replace("12,Zo", "007,Zo"), "row 4 repeats the student ID '007' of row 2"),
        (TEXT.replace("12,Zo", ",Zo"), "row 4 has no student ID"),
        (TEXT.replace("Ann", "Lee, Ann"), "row 3 has 7 fields"),
        (TEXT[:-4], "row 4 has 5 fields"),
        (TEXT.replace("Ann", '"Ann'), "row 3: a quote is never closed"),
        (TEXT.split("\n")[0], "no students"),
        ("a,b,c\n1,0,1\n", "No column of"),
        (TEXT.replace("0,,1", "A?,B?,C?"), "row 3.*whole row holds no answers"),
        ("id,00592,word sum,i3\na,1,2,2\n", "if 1 means wrong, add --recode 1=0"),
        ("student,item,response,is_right\nA,i3,1,0\nA,00592,0,1\n", "Name it with --score-column"),
        ("id,who,item,score\n1,A,i3,1\n2,B,i3,0\n", "Name it with --id-column"),
        ("1,0\n0,1\n", "no header and 2 columns"),
        ("student,item,score\n" + LONG + "12,i3,1\n", "row 10 repeats student '12' on item 'i3'"),
        (TEXT.encode().replace("ë".encode(), b"\xeb"), "line 4: the bytes are not valid utf-8"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as xlsx"),
        (b"PK\x03\x04 and so on", "may be damaged"),
    ],
)
def test_bad_response_files(write, text, message):
    with pytest.raises(lg.InputError, match=message):
        lg.read_responses(write(text), Q)


def test_only_true_totals_and_keys_are_left_out(write):
    text = "name,00592,word sum,i3\nKEY,1,1,1\nAda,1,1,0\nBo,1,0,0\nSum,0,1,1\n"
    with pytest.warns(lg.DataWarning, match="'KEY', so it was not taken as a student"):
        responses = lg.read_responses(write(text + "Overall average,0.7,0.7,0.3\n"), Q)
    assert list(responses.index) == ["Ada", "Bo", "Sum"]


def test_blanks_that_may_be_wrong_answers_are_noticed_and_can_be_scored(write):
    path = write("00592,word sum,i3\n" + "1,,1\n1,NA,9\n" * 5)
    with pytest.warns(lg.DataWarning, match="--recode blank=0"):
        lg.read_responses(path, Q, missing=9)
    for key in ("blank", "", np.nan):
        assert lg.read_responses(path, Q, missing=9, recode={key: 0}).count().tolist() == [
            10,
            10,
            5,
        ]


def test_a_first_student_with_only_codes_is_no_header(write):
    q = lg.read_q(write("1,0\n0,1\n1,1\n"))
    assert len(lg.read_responses(write("9,9,9\n1,0,1\n0,0,1\n1,1,1\n"), q, missing=9)) == 4


def test_a_shorter_test_may_be_read_and_a_misspelt_item_is_noticed(write):
    assert lg.read_responses(write("id,i3\na,1\n"), Q, partial=True).notna().sum().tolist() == [
        0,
        0,
        1,
    ]
    with pytest.warns(lg.DataWarning, match="'wordsun' look like answers"):
        lg.read_responses(write("id,i3,wordsun\na,1,0\n"), Q, partial=True)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (["1,5", "1.200,5"], [1.5, 1200.5]),
        (["1.5", "1,200.5"], [1.5, 1200.5]),
        (["1 200,5", "2E-1"], [1200.5, 0.2]),
        (["1,234", "2,500"], "may be 1234 or 1.234"),
        (["1", "-2"], "row 3, column 'w': the weight '-2' is negative"),
        (["1", ""], "is missing"),
        (["inf", "1"], "is not a number"),
    ],
)
def test_weights(write, weights, expected):
    path = write("id;w;00592;word sum;i3\na;{};1;0;1\nb;{};1;0;1\n".format(*weights))
    if isinstance(expected, str):
        with pytest.raises(lg.InputError, match=expected):
            lg.read_weights(path, Q, "w")
    else:
        assert lg.read_weights(path, Q, "W").tolist() == expected


def test_an_unclear_code_page_is_asked_for_unless_q_settles_it(write):
    path = write("item,代数,b\n题一,1,0\n题二,0,1\n".encode("gbk"))
    with pytest.raises(lg.InputError, match=r"gb18030 gives '代数'.*--encoding"):
        lg.read_q(path)
    q = lg.read_q(path, encoding="gbk")
    assert lg.read_responses(write("题二,题一\n0,1\n".encode("gbk")), q).iloc[0].tolist() == [1, 0]
    with pytest.warns(lg.DataWarning, match="read as cp1252, which gives 'álgebra'"):
        lg.read_q(write(Q_TEXT.encode("cp1252")))


def test_the_log_says_what_was_read_and_left_out(write, caplog):
    with caplog.at_level(logging.INFO, "lcbn_graph"):
        lg.read_responses(write(TEXT), Q)
    assert "3 students, 3 items" in caplog.text and "left out: 'name', 'weight'" in caplog.text


def test_xlsx_with_sheets_titles_and_formatted_ids(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.title = "answers"
    for row in [["Spring test"], [], ["id", *Q.index], [7, 1, False, 1.0], [8, 0, None, 1]]:
        book.active.append(row)
    book.active["A4"].number_format = book.active["A5"].number_format = "000"
    sheet = book.create_sheet("Q")
    for row in [[None, *Q.columns], *Q.itertuples()]:
        sheet.append(list(row))
    book.save(path := tmp_path / "test.xlsx")
    assert lg.read_q(path, sheet="Q").equals(Q)
    responses = lg.read_responses(path, Q, sheet=0)
    assert list(responses.index) == ["007", "008"]
    np.testing.assert_array_equal(responses, ANSWERS[:2])
    with pytest.raises(lg.InputError, match="several sheets: 'answers', 'Q'"):
        lg.read_q(path)
    book.active["B4"] = "=1*1"
    book.save(path)
    with pytest.raises(lg.InputError, match="B4: the formula has no saved result"):
        lg.read_responses(path, Q, sheet="answers")


def test_r_and_spss_files(tmp_path):
    import pyreadstat
    import rdata

    q = Q.set_axis(pd.Index(["p", "q", "r"], dtype=object))
    frame = pd.DataFrame(ANSWERS, columns=q.index)
    rdata.write_rda(tmp_path / "d.rda", {"test": {"data": frame, "q": q.astype(float)}})
    rdata.write_rds(tmp_path / "d.rds", ANSWERS)
    coded = frame.fillna(9).assign(student=IDS)
    pyreadstat.write_sav(coded, tmp_path / "d.sav", missing_ranges={"q": [9]})
    assert lg.read_q(tmp_path / "d.rda", sheet="test$q").to_dict() == q.to_dict()
    for name, sheet in [("d.rda", "test$data"), ("d.rds", None), ("d.sav", None)]:
        responses = lg.read_responses(tmp_path / name, q, sheet=sheet)
        np.testing.assert_array_equal(responses, ANSWERS)
    assert list(responses.index) == IDS


def test_a_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(lg.InputError, match="extra 'r'"):
        lg.read_q(write(b"RDX3", "q.rda"))


@pytest.mark.parametrize(
    "text",
    ["booklet,item\nA,00592\nA,I3\nB,word sum\n", "item,A,B\n00592,x,\ni3,x,\nword sum,,x\n"],
)
def test_booklets(write, text):
    assert lg.read_booklets(write(text), Q) == {"A": ["00592", "i3"], "B": ["word sum"]}

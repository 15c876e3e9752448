"""A role comes from an option, a label or a name; what is doubtful is asked about or named."""

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

ITEMS = ["Q1", "Q2", "Q3"]
Q = pd.DataFrame([[1, 0], [0, 1], [1, 1]], ITEMS, ["a", "b"])
RIGHT = pd.DataFrame(
    [[(i + 1) >> j & 1 for j in range(3)] for i in range(12)],
    pd.Index([f"s{i}" for i in range(12)], name="student"),
    ITEMS,
)
KEY = dict(zip(ITEMS, "ABC", strict=True))
RAW = RIGHT.apply(lambda column: column.map({1: KEY[column.name], 0: "E"}))
LOG = RIGHT.rename_axis(columns="item").stack().rename("right").reset_index()
X, NOISE = LOG.pop("right"), np.arange(36) // 2 % 2
TREATED = np.arange(36) // 3 % 2


@pytest.fixture
def read(write):
    def read(table, q=Q, **options):
        text = table if isinstance(table, str) else table.to_csv(index="student" not in table)
        return lg.read_responses(write(text), q, **options)

    return read


def check(found, expected=RIGHT):
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found, expected)


def grouped(**columns):
    """A group of columns for each question, whose titles have {} for its number."""
    return pd.DataFrame(
        {
            title.format(j): cells[item] if isinstance(cells, pd.DataFrame) else cells
            for j, item in enumerate(ITEMS, 1)
            for title, cells in columns.items()
        },
        RIGHT.index,
    )


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"resp": X, "treat": TREATED}, {}),
        ({"resp": 2 * X, "treat": TREATED}, {"recode": {2: 1}}),
        ({"outcome": X.map({0: "incorrect", 1: "Correct"}), "hint_used": NOISE}, {}),
        ({"answer": NOISE == 1, "grade": X}, {}),
        ({"response": X, "grade": TREATED + 4}, {}),
        ({"a": X.where(X == 1), "b": 0}, {"score_column": ["a", "b"]}),
        ({"points": 2 * X, "worth": 2}, {"max_column": "worth"}),
    ],
)
def test_the_score_is_the_column_whose_name_means_it(read, columns, options):
    check(read(LOG.assign(**columns), **options))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"resp": 2 * X, "treat": TREATED}, "column 'resp'.*--partial-credit"),
        ({"y": 2 * X, "treat": TREATED}, "unclear.*'y', 'treat'.*--score-column"),
        ({"y": 2 * X, "hint": NOISE}, "unclear.*'hint', 'y'.*--score-column"),
        ({"answer": NOISE == 1, "y": 2 * X}, "unclear.*'answer', 'y'"),
        ({"score": X, "max_score": 1, "out of": 2}, "differ on the maxima.*--max-column"),
    ],
)
def test_a_column_is_not_the_score_because_its_values_fit(read, columns, message):
    with pytest.raises(lg.InputError, match=message):
        read(LOG.assign(**columns))


@pytest.mark.parametrize(
    ("table", "message", "options"),
    [
        (LOG.assign(ok=X, seconds=X.index + 9), "'ok' was taken as the", {"score_column": "ok"}),
        (LOG.assign(answer=X == 1), "taken as right and wrong", {"score_column": "answer"}),
        (LOG.assign(score=X, new_score=NOISE), "'new_score' differ", {"score_column": "score"}),
        (RIGHT.rename_axis("when"), "'when' was taken as the student", {"id_column": "when"}),
        (RIGHT.assign(major=TREATED[:12], spare=""), "'major' were taken", {"ignore": "major"}),
    ],
)
def test_a_released_guess_still_works_and_warns_until_an_option_settles_it(
    read, table, message, options
):
    q = None if "major" in table else Q
    with pytest.warns(lg.DataWarning, match=message):
        check(read(table, q)[ITEMS])
    check(read(table, q, **options))


@pytest.mark.parametrize(
    "columns",
    [
        {"Q{}": RIGHT == 0, "Punkte – Q{}": RIGHT},
        {"Q{}": 2 * RIGHT, "Q{} - Max Points": 2, "Q{} - Lateness (H:M:S)": "00:00:00"},
        {"{}: Q (2.0 pts)": 2 * RIGHT},
        {
            "Stu{}": RAW,
            "PriKey{}": "A",
            "Points{}": RIGHT,
            "Mark{}": RIGHT.replace({0: "X", 1: "C"}),
        },
        {
            "Answer {}": RAW,
            "Possible Points {}": 2,
            "Auto Score {}": 2 * RIGHT,
            "Manual Score {}": "",
        },
        {"Q{} (Earned)": 3 * RIGHT, "Q{} (Possible)": 3},
    ],
    ids=["Forms", "Gradescope", "Gradescope by question", "ZipGrade", "Blackboard", "Open edX"],
)
def test_groups_of_columns(read, columns):
    check(read(grouped(**columns), Q.set_axis(list("123")) if "{}: Q (2.0 pts)" in columns else Q))


def test_a_lone_student_of_canvas_is_read_from_the_points(read):
    text = "name,id,1: Q1,2.0,2: Q2,2.0,3: Q3,2.0\nA,s0,False,2.0,True,0.0,True,0.0\n"
    for labels in (ITEMS, ["1: Q1", "2: Q2", "3: Q3"]):
        check(read(text, Q.set_axis(labels)), RIGHT[:1])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Q{}": RIGHT == 0, "Q{} pisteet": RIGHT}, {"score_column": "{item} pisteet"}),
        ({"Q{}": RAW, "Q{} pisteet": RIGHT}, {"score_column": "{item} pisteet"}),
        ({"v{}": RIGHT, "t{}": RAW}, {"score_column": "v{item}"}),
    ],
)
def test_a_refusal_suggests_the_pattern_that_settles_it(read, columns, options):
    with pytest.raises(lg.InputError, match="--score-column") as refusal:
        read(grouped(**columns))
    assert options["score_column"] in str(refusal.value)
    check(read(grouped(**columns), **options))


def test_a_manual_score_is_not_passed_over(read):
    table = grouped(**{"Auto Score {}": 0, "Manual Score {}": RIGHT.where(RIGHT == 1)})
    with pytest.raises(lg.InputError, match=r"'Auto Score 1', 'Manual Score 1'.*--score-column"):
        read(table)
    check(read(table, score_column=["Manual Score {item}", "Auto Score {item}"]))


def test_subtotals_do_not_replace_items(read):
    table = pd.concat([RIGHT.set_axis(list("123"), axis=1), RIGHT * 0 + 7], axis=1)
    table.columns = [*"123", "score1", "score2", "age"]
    with pytest.warns(lg.DataWarning, match="'score1', 'score2' were left out"):
        check(read(table, Q.set_axis(list("123"))))


def test_stated_maxima_are_used_and_others_are_named(read):
    check(read(grouped(**{"Q{}": RIGHT, "Q{} max": 2}), partial_credit="full"), 0 * RIGHT)
    table = grouped(**{"Q{}": RIGHT, "Q{} arvo": 2})
    with pytest.warns(lg.DataWarning, match="--max-column '{item} arvo'"):
        check(read(table))
    check(read(table, ignore="{item} arvo"))
    check(read(table, max_column="{item} arvo", partial_credit="full"), 0 * RIGHT)


def test_questions_in_another_order_for_each_student_are_named(read):
    with pytest.warns(lg.DataWarning, match="'Question 1'.* differ between students"):
        read(grouped(**{"Question {}": RAW, "Score {}": RIGHT}))


def attempts(**columns):
    """The first attempts are right, and stand last in the file."""
    late, early = ({title: cells[k] for title, cells in columns.items()} for k in (0, 1))
    return pd.concat([LOG.assign(score=1 - X, **late), LOG.assign(score=X, **early)])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"DateAnswered": ("2026-03-02 09:00", "2026-03-01 10:00")}, {}),
        ({"Time": ("11:00", "9:30"), "Date": ("2026-03-01", "2026-03-01")}, {}),
        ({"Time": ("09:00", "11:00"), "Date": ("2026-03-02", "2026-03-01")}, {}),
        ({"when": (20, 3)}, {"time_column": "when"}),
    ],
)
def test_attempts_follow_all_columns_of_times(read, columns, options):
    check(read(attempts(**columns), attempt="first", **options))


@pytest.mark.parametrize(
    "columns",
    [
        {"when": (20, 3)},
        {"started": ("2026-01-02", "2026-01-01"), "when": (1, 1), "end_time": (1, 2)},
    ],
)
def test_a_column_that_could_order_attempts_otherwise_is_named(read, columns):
    with pytest.warns(lg.DataWarning, match=f"differ in '{[*columns][-1]}'.*--time-column"):
        read(attempts(**columns), attempt="first")


def test_steps_are_no_attempts(write):
    path = write(
        "student,Problem Name,Step Name,correct,KC (Default)\n"
        "s1,P1,x,1,a\ns1,P1,y,0,b\ns2,P1,x,0,a\ns2,P1,y,0,b\n"
    )
    with pytest.raises(lg.InputError, match="--item-column 'Problem Name' --item-column 'Step N"):
        lg.read_responses(path, attempt="first")
    both = ["Problem Name", "Step Name"]
    with pytest.warns(lg.DataWarning, match="whatever 'correct' says"):
        q = lg.read_q(path, item_column=both)
    assert q.to_dict("list") == {"a": [1, 0], "b": [0, 1]}
    found = lg.read_responses(path, q, item_column=both)
    assert found.to_dict("list") == {"P1 / x": [1, 0], "P1 / y": [0, 0]}
    first = lg.read_responses(path, attempt="first", ignore=["Step Name", "KC (Default)"])
    assert first["P1"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("right", "wrong", "key", "message"),
    [
        ("A. Paris", "E. Rome", "A", None),
        ("a", "e", "A) Paris", None),
        ("E. coli", "E. faecalis", "E. coli", None),
        ("C", "E", "A or C", None),
        ("C", "E", "A|C", "was read as 'A or C'"),
        ("A;C", "A", "A|C", "written otherwise are right"),
        ("C, A", "A,C,D", "A,C", "written otherwise are right"),
        ("B,A,C", "A,B,C", "B,A,C", "another order are wrong"),
    ],
)
def test_ways_to_write_a_right_answer(read, recwarn, right, wrong, key, message):
    check(read(RAW.assign(Q1=RIGHT["Q1"].map({1: right, 0: wrong})), key=KEY | {"Q1": key}))
    assert [message in str(doubt.message) for doubt in recwarn] == ([True] if message else [])


def test_a_key_that_matches_no_answer(read):
    with pytest.raises(lg.InputError, match="no answer to 'Q1', 'Q2', 'Q3' matches the key"):
        read(RAW, key=dict.fromkeys(ITEMS, "Paris"))
    with pytest.warns(lg.DataWarning, match=r"no answer to 'Q2' matches the key \('D'\)"):
        read(RAW, key=KEY | {"Q2": "D"})
    with pytest.warns(lg.DataWarning, match="no answer to 'Q1' matches"):
        assert read(RAW[2:3], key=KEY | {"Q1": "A|C"}).iloc[0].tolist() == [0, 1, 0]


def test_further_headers_are_no_students(read):
    header, rest = RAW.to_csv().split("\n", 1)
    text = f"{header}\nID,What is 1+2?,What is 2+2?,And 3+2?\nid,QID1,QID2,QID3\n{rest}"
    with pytest.raises(lg.InputError, match=r"like no other student's.*--skip-rows 2,3.$"):
        read(text, key=KEY)
    for rows in ("2,3", "2-3", [2, 3], range(2, 4)):
        check(read(text, key=KEY, skip_rows=rows))


@pytest.mark.parametrize(
    ("row", "message", "students"),
    [
        ("% correct,50%,50%,42%", "called a total or a mean", 12),
        ("Marks available,2,2,2", "called 'Marks available'", 12),
        ("Keskiarvo 1,0.9,1.1,0.8", "row 14 has cells like no other", 13),
        ("Paras,2,2,2", "'Paras' is unlike the other IDs.*--skip-rows 14", 13),
    ],
)
def test_a_summary_is_left_out_or_named(read, row, message, students):
    with pytest.warns(lg.DataWarning, match=message):
        found = read((2 * RIGHT).to_csv() + row, partial_credit="full", points=2)
    assert len(found) == students
    check(found[:12])


def test_the_upper_row_of_a_header_may_name_the_ids(read):
    body = RIGHT.reset_index().set_axis(range(101, 113)).to_csv(header=False)
    check(read(f"seat,Student ID,Part A,,\n,,Q1,Q2,Q3\n{body}"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": [9, ""]}, "no answer is '9',"),
        ({"recode": {"blank": 0}}, "no answer is 'blank'"),
        ({"skip_rows": 40}, "no filled row 40"),
        ({"attempt": "last"}, "nothing to choose"),
    ],
)
def test_an_option_that_meets_no_cell_warns(read, options, message):
    with pytest.warns(lg.DataWarning, match=message):
        check(read(RIGHT, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skip_rows": "two"}, "numbers such as"),
        ({"skip_rows": "1-99"}, "empty without"),
        ({"time_column": "student"}, "--attempt first or last"),
        ({"score_column": "{item} pts"}, "no items under '{item} pts'"),
        ({"max_column": "{item} top"}, "no items under '{item} top'"),
        ({"score_column": "{item}", "item_column": "student"}, "Keep one kind"),
    ],
)
def test_options_that_cannot_apply_are_refused(read, options, message):
    with pytest.raises(lg.InputError, match=message):
        read(RIGHT, **options)


@pytest.mark.parametrize("kind", ["sav", "dta", "xport"])
def test_files_of_statistics_programs(tmp_path, kind):
    pyreadstat = pytest.importorskip("pyreadstat")
    getattr(pyreadstat, f"write_{kind}")(RIGHT.astype(float).reset_index(), tmp_path / "r")
    check(lg.read_responses(tmp_path / "r", Q))
    (tmp_path / "r").write_bytes((tmp_path / "r").read_bytes()[:90])
    with pytest.raises(lg.InputError, match="may be damaged"):
        lg.read_responses(tmp_path / "r", Q)


def test_recoding_wins_over_what_a_file_declares_missing(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    coded = RIGHT.replace({0: 9}).astype(float)
    coded.iloc[0, 0] = 6
    declared = {item: [6, 9] for item in ITEMS}
    pyreadstat.write_sav(coded.reset_index(), tmp_path / "r.sav", missing_ranges=declared)
    check(lg.read_responses(tmp_path / "r.sav", Q, recode={9: 0}), RIGHT.mask(coded == 6))
    with pytest.warns(lg.DataWarning, match="no wrong answer"):
        check(lg.read_responses(tmp_path / "r.sav", Q, missing=9), RIGHT.mask(coded > 1))

"""The columns of students, occasions, groups and covariates."""

import json
import re
import shlex
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.app.groups.columns import Request
from lcbn_graph.app.options import ReadingOptions
from lcbn_graph.data.background import cleaned
from lcbn_graph.data.times import natural_order
from lcbn_graph.io.tables.responses.occasions import read_occasions
from lcbn_graph.io.tables.responses.table import Options

pytestmark = pytest.mark.filterwarnings("error::lcbn_graph.DataWarning")

N, ITEMS, WAVES = 24, ["Q1", "Q2", "Q3", "Q10"], ["pre", "post"]
Q = pd.DataFrame({"a": 1}, ITEMS)
IDS = [f"s{i:02}" for i in range(N)]
INDEX = pd.MultiIndex.from_product([WAVES, IDS], names=["wave", "student"]).swaplevel()
X = pd.DataFrame(np.random.default_rng(0).integers(2, size=(2 * N, 4)), INDEX, ITEMS)
PRE, POST = (X.xs(wave, level=1).reset_index() for wave in WAVES)
ARM = dict(zip(IDS, ["new", "old"] * 12, strict=True))
AGE = dict(zip(IDS, np.arange(N) % 5 + 8.0, strict=True))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Q.to_csv("q.csv")


def saved(**tables):
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    return [Path(f"{name}.csv") for name in tables]


def is_right(found):
    return dict(zip(found.index, found.to_numpy().tolist(), strict=True)) == dict(
        zip(X.index, X.to_numpy().tolist(), strict=True)
    )


def read(paths, order=(), q=Q, **options):
    return read_occasions(paths, q, Options(**options), order).responses


def as_forms(table, seed, **more):
    shuffled = table.sample(frac=1, random_state=seed).rename(columns={"student": "Email"})
    shuffled.insert(0, "ID", range(1, N + 1))
    return shuffled.assign(**more)


def test_ids_that_link_differently_are_a_question():
    paths = saved(pre=as_forms(PRE, 1), post=as_forms(POST, 2))
    with pytest.raises(lg.InputError, match=r"'ID' and 'Email' link .*--id-column Email"):
        read(paths)
    assert is_right(read(paths, id_column="Email"))
    with pytest.warns(lg.DataWarning, match="followed by 'ID'"):
        read(paths, id_column="ID")


def test_a_second_id_needs_no_known_title():
    tables = (as_forms(t, k).rename(columns={"Email": "Konto"}) for k, t in enumerate((PRE, POST)))
    with pytest.raises(lg.InputError, match="--id-column Konto"):
        read(saved(**dict(zip(WAVES, tables, strict=True))))


def test_an_id_that_links_nobody_gives_way():
    post = as_forms(POST, 2).assign(ID=range(101, 101 + N))
    assert is_right(read(saved(pre=as_forms(PRE, 1), post=post)))


def test_anonymous_forms_follow_nobody():
    times = {"Start time": "9:00", "Completion time": "9:20", "Email": "anonymous"}
    with pytest.raises(lg.InputError, match="counts the responses"):
        read(saved(pre=as_forms(PRE, 1, **times), post=as_forms(POST, 2, **times)))


@pytest.mark.parametrize("spelt", ["S03", "s3", "s 03"])
def test_an_id_that_is_spelled_two_ways_is_one_student(spelt):
    with pytest.warns(lg.DataWarning, match=f"{spelt!r}"):
        found = read(saved(pre=PRE, post=POST.replace("s03", spelt)))
    assert len(found.index.unique(0)) == N


def test_what_a_student_keeps_must_not_change():
    paths = saved(pre=PRE.assign(sex="f"), post=POST.assign(sex=["F"] * 20 + ["m"] * 4))
    with pytest.warns(lg.DataWarning, match="'sex' differs within 4 student IDs"):
        read(paths)


@pytest.mark.parametrize(
    ("title", "values", "message"),
    [
        ("school", ["north", "south"], "--id-column student --id-column school"),
        ("cov_site", [1, 2], "--id-column cov_site"),
        ("wave", [1, 2], "lcbn growth"),
        ("kind", ["pre", "post"], "lcbn growth"),
    ],
)
def test_rows_that_are_not_one_sitting_of_one_student(title, values, message):
    long = PRE.melt("student", None, "item", "score")
    (path,) = saved(long=long.assign(**{title: np.repeat(values, 2 * N)}))
    with pytest.warns(lg.DataWarning, match=message):
        lg.read_responses(path, Q)
    assert lg.read_responses(path, Q, ignore=title).shape == (N, 4)


def test_the_fit_warns_of_similar_ids_and_of_occasions_that_share_nobody():
    rows = X.rename({"pre": 1, "post": 3}, level=1).reset_index()
    rows.loc[:5, "wave"] = 2
    rows.loc[30, "student"] = "S06"
    with warnings.catch_warnings(action="ignore"):
        fit = lg.fit_growth(rows.set_index(["student", "wave"]), Q, nx.DiGraph())
    found = {finding.code: finding for finding in fit.findings}
    assert "1, 2" in found["occasions_share_nobody"].text
    assert "S06" in found["similar_ids"].private and "S06" not in found["similar_ids"].text


@pytest.mark.parametrize(
    ("labels", "plain"),
    [
        (["09.2023", "01.2024", "05.2024"], True),
        ([9.2023, 1.2024], True),
        (["10.202", "1.2021"], True),
        (["2023.9", "2023.11", "2024.1"], True),
        (["Sep 2023", "Jan 2024"], True),
        (["9/20/23", "1/15/24"], True),
        (["0.25", "0.5"], True),
        (["28-Sep-23", "05-Oct-23"], True),
        (["Sep 28", "Oct 5"], True),
        (["5-Dec", "9-Jan"], False),
        (["Mar-23", "Feb-24"], False),
        (["23-09-20", "24-01-15"], False),
        (["15.09", "02.10"], False),
        (["20092023", "15012024"], False),
        (["test092023", "test052024"], False),
        (["1.9", "1.11"], False),
    ],
)
def test_a_time_has_its_order_or_is_a_question(labels, plain):
    assert natural_order(labels[::-1]) == (tuple(labels) if plain else None)


def test_attempts_and_occasions_read_times_alike():
    log = "user,item,score,date\na,Q1,1,{}\na,Q1,0,{}\n"
    Path("r.csv").write_text(log.format("05.2024", "09.2023"))
    assert lg.read_responses("r.csv", attempt="last").iloc[0, 0] == 1
    Path("r.csv").write_text(log.format("02/01/24", "01/02/24") + "a,Q1,0,01/01/24\n")
    with pytest.raises(lg.InputError, match="--ignore date"):
        lg.read_responses("r.csv", attempt="last")


def test_dates_do_not_take_the_place_of_occasions():
    table = X.reset_index().assign(date=np.repeat([f"2024-09-0{d}" for d in (1, 2, 3, 4)], N // 2))
    assert is_right(read(saved(r=table.rename(columns={"wave": "test"}))))
    numbered = table.assign(test=np.repeat([1, 2], N)).drop(columns="wave")
    with pytest.raises(lg.InputError, match=r"'date', 'test'.*--occasion-column"):
        read(saved(r=numbered))


SIDE = X.unstack()


@pytest.mark.parametrize("form", ["{0}_{1}", "{1}.{0}", "{0} ({1})", "{0}{1}", "{1}{0}"])
def test_waves_side_by_side(form):
    wide = SIDE.set_axis([form.format(*pair) for pair in SIDE], axis=1).reset_index()
    assert is_right(read(saved(r=wide)))


@pytest.mark.parametrize(("first", "second"), [("1", "2"), ("t1", "t2"), ("autumn", "spring")])
def test_waves_are_numbered_or_listed(first, second):
    names = {"pre": first, "post": second}
    wide = SIDE.set_axis([f"{item}_{names[wave]}" for item, wave in SIDE], axis=1).reset_index()
    found = read(saved(r=wide), [first, second] if first == "autumn" else ())
    assert is_right(found.rename({label: wave for wave, label in names.items()}, level=1))


def test_waves_with_patterns_a_key_and_an_absent_student():
    wide = SIDE.set_axis([f"{wave}_{item}_C" for item, wave in SIDE], axis=1).astype(float)
    wide.loc["s00", wide.columns.str.startswith("post")] = np.nan
    found = read(saved(r=wide.reset_index()), score_column="{item}_C")
    assert found.sort_index().equals(X.drop(("s00", "post")).sort_index().astype(float))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("merged", [False, True])
def test_waves_under_a_header_of_two_rows(turned, merged):
    wide = (SIDE if turned else SIDE.swaplevel(axis=1)).sort_index(axis=1)
    if merged:
        upper = pd.Series(wide.columns.get_level_values(0))
        rows = [["", *upper.mask(upper.duplicated(), "")], ["student", *wide.columns.droplevel(0)]]
        Path("r.csv").write_text(
            "".join(",".join(r) + "\n" for r in rows) + wide.to_csv(header=False)
        )
    else:
        wide.to_csv("r.csv")
    assert is_right(read([Path("r.csv")]))


def test_waves_that_are_bare_unlisted_or_without_ids():
    wide = SIDE.set_axis([j if wave == "pre" else f"{j}_post" for j, wave in SIDE], axis=1)
    found = read(saved(r=wide.assign(pre_k="x").reset_index()), WAVES, background=("pre_k",))
    assert is_right(found)
    wide = SIDE.set_axis(map("_".join, SIDE), axis=1)
    with pytest.warns(lg.DataWarning, match="'Q1_ret', 'Q2_ret' .* --order"):
        found = read(saved(r=wide.assign(Q1_ret=wide["Q2_pre"], Q2_ret=wide["Q1_pre"])))
    assert is_right(found.rename(lambda number: IDS[int(number) - 1], level=0))


def test_times_beside_the_answers_are_no_waves():
    wide = PRE.assign(**{f"{item}_{end}": 5 for item in ITEMS for end in ("time", "hints")})
    with pytest.raises(lg.InputError, match="no column of occasions"):
        read(saved(r=wide))


def background(table, missing=(), student_file=None):
    reading = ReadingOptions(missing=list(missing))
    request = Request("arm", ["age"], None, None, student_file, reading)
    data, columns = request.read(saved(r=table)[0], Q)
    return data.responses, columns.groups, columns.covariates["age"]


ABOUT = PRE.assign(arm=ARM.values(), age=AGE.values())


def test_codes_for_missing_reach_groups_and_covariates():
    table = ABOUT.copy()
    table.loc[:2, "age"], table.loc[5, "arm"] = -99, "-99"
    with pytest.warns(lg.DataWarning, match="-99.* means no value"):
        _, groups, ages = background(table, ["-99"])
    assert (groups.isna().sum(), ages.isna().sum(), ages.min()) == (1, 3, 8)
    with pytest.warns(lg.DataWarning, match="9.0 was kept"):
        assert background(ABOUT, ["9"])[2].tolist() == list(AGE.values())


@pytest.mark.filterwarnings("always::lcbn_graph.DataWarning")
@pytest.mark.parametrize("codes", [[0, 1, -1], [1, 2, 8, 9]])
def test_a_code_beside_the_groups_is_missing(codes):
    table = ABOUT.assign(arm=np.resize(codes, N), age=np.arange(N) + 20)
    with pytest.warns(lg.DataWarning):
        groups = background(table, [str(codes[-1])])[1]
    assert list(groups.cat.categories) == list(map(str, codes[:-1]))


@pytest.mark.parametrize(
    ("values", "far"),
    [
        ([*np.linspace(8, 12, 50), 999, 999], "999, for 2"),
        ([*range(20, 70), 99], "99, for 1"),
        ([*range(8, 13), *range(8, 13), -9, 150], "-9, 150"),
        (np.random.default_rng(0).lognormal(size=500), None),
        ([0] * 40 + [1], None),
        (range(101), None),
    ],
)
def test_a_value_far_from_all_the_others(values, far):
    findings = cleaned(pd.Series(values, dtype=float, name="age"), covariate=True)[1]
    assert [far in f.private and "99" not in f.text for f in findings] == [True] * bool(far)


def test_python_cleans_groups_as_the_command_does():
    first = lg.LCBN.dina(nx.DiGraph(), Q, 0.5)
    groups = ["F"] * 90 + ["f "] * 10 + ["M"] * 90 + [" "] * 10
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        fit = lg.fit(first.simulate(200).responses, Q, nx.DiGraph())
        rates = lg.compare_groups(fit, groups).rates
        rows = lg.GrowthModel.build(first, 2, learn=0.4).simulate(200).responses
        sizes = lg.fit_growth(rows, Q, nx.DiGraph()).compare_groups(groups).sizes
    assert list(rates.index.unique(0)) == ["F", "M"] and sizes.to_dict() == {"F": 100, "M": 90}
    assert sum("'f ' is 'F'" in str(doubt.message) for doubt in doubts) == 2
    with pytest.raises(lg.LimitError, match="501 categories"):
        cleaned(pd.Series([f"class {i}" for i in range(501)]), covariate=True)


def test_a_file_of_students_may_spell_the_ids_another_way():
    (path,) = saved(about=ABOUT[["student", "arm", "age"]].replace("s03", "S3"))
    with pytest.warns(lg.DataWarning, match="'S3' were taken as the responses' 's03'"):
        assert background(PRE, student_file=path)[1].to_dict() == ARM


def inspected(line):
    result = CliRunner().invoke(app, shlex.split(f"inspect {line} --q q.csv --json"))
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["responses"]


def test_inspect_shows_occasions_links_groups_and_covariates():
    saved(pre=ABOUT, post=POST.iloc[4:], both=X.reset_index())
    found = inspected("pre.csv post.csv --order pre,post --groups arm")
    assert [list(row.values()) for row in found["occasions"]] == [
        ["pre", 24, 0, 20],
        ["post", 20, 20, 20],
    ]
    assert found["background"][0]["values"] == ["new: 12", "old: 12"]
    assert inspected("pre.csv --covariate age")["background"][0]["values"] == ["from 8 to 12"]
    found = inspected("both.csv")
    assert [column["role"] for column in found["columns"][:2]] == ["IDs", "occasions"]
    assert "--order" in found["warnings"][0]


STACKED = X.reset_index().assign(arm=[*ARM.values()] * 2)
LAYOUTS = {
    "a column": {"r": STACKED},
    "a vague column": {"r": STACKED.rename(columns={"wave": "time"})},
    "long": {"r": STACKED.melt(["student", "wave", "arm"], None, "item", "score")},
    "files": {"pre": PRE.assign(arm=ARM.values()), "post": POST},
    "side by side": {"r": SIDE.set_axis(map("_".join, SIDE), axis=1).assign(arm=ARM).reset_index()},
    "one occasion": {"r": ABOUT},
}
TITLES = [
    *["ID", "Response ID", "user_id", "Email", "name", "No", "date", "session", "test", "week"],
    *["occasion", "class", "Arm 2", "age group", "school"],
]
VALUES = {
    "row numbers": lambda rng, n: np.arange(1, n + 1),
    "shuffled": lambda rng, n: [f"x{i}" for i in rng.permutation(n)],
    "codes": lambda rng, n: [f"R_{i}" for i in rng.integers(10**9, size=n)],
    "halves": lambda rng, n: np.arange(n) * 2 // n + 2,
    "few": lambda rng, n: rng.choice(list("ABC"), n),
    "dates": lambda rng, n: [f"2026-03-{day:02}" for day in rng.integers(1, 4, n)],
    "constant": lambda rng, n: ["k"] * n,
    "empty": lambda rng, n: [""] * n,
}
DECOYS = st.tuples(st.sampled_from(TITLES), st.sampled_from([*VALUES]), st.integers(0, 20))


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=40)
@given(st.lists(DECOYS, min_size=1, max_size=2, unique_by=lambda decoy: decoy[0]))
def test_a_decoy_changes_neither_who_when_nor_group_or_is_named(layout, decoys):
    if layout not in ("a column", "long"):  # Elsewhere this title rightly takes the role.
        decoys = [decoy for decoy in decoys if decoy[0] != "occasion"]
    tables = {name: table.copy() for name, table in LAYOUTS[layout].items()}
    for seed, table in enumerate(tables.values()):
        for title, kind, place in decoys:
            values = VALUES[kind](np.random.default_rng([seed, place]), len(table))
            table.insert(place % (table.shape[1] + 1), title, values)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            if layout == "one occasion":
                answers, groups, ages = background(tables["r"])
                right = np.array_equal(answers, PRE[ITEMS])
                right &= (groups.tolist(), ages.tolist()) == ([*ARM.values()], [*AGE.values()])
            else:
                found = read_occasions(saved(**tables), Q, Options(background=("arm",)), WAVES)
                # Another column may rightly name the same students.
                rows = found.responses.assign(arm=found.background["arm"]).unstack()
                wanted = X.assign(arm=[*ARM.values()] * 2).unstack()[rows.columns]
                right = sorted(rows.to_numpy().tolist()) == sorted(wanted.to_numpy().tolist())
            said = [str(doubt.message) for doubt in doubts]
        except lg.InputError as refusal:
            right, said = False, [str(refusal)]
        except KeyError:
            right, said = False, [str(doubt.message) for doubt in doubts]
    named = "|".join(re.escape(repr(title)) for title, _, _ in decoys)
    assert right or any(re.search(named, message) for message in said), said

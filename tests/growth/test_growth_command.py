"""lcbn growth, its pages, and the files of growth models."""

import datetime
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.app.growth import pages
from tests.support import random_model, simple_q

SCRIPT = "<script>alert(1)</script>"
G = nx.DiGraph([(SCRIPT, "$a$")])
Q = simple_q(G, 4)
TRUTH = lg.GrowthModel.build(lg.LCBN.dina(G, Q, 0.5), ["pre", "post"], learn=0.4, lose=0.1)
ROWS = TRUTH.simulate(150).responses.rename("pupil{}".format, level=0).drop(("pupil7", "post"))
FIT = "--q q.csv --hierarchy g.csv"
pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")


def lcbn(line, status=0):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == status and " is left out." not in result.output, result.output
    return result


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Q.to_csv("q.csv")
    lg.export(G, "g.csv")
    ROWS.to_csv("wide.csv")
    for occasion, rows in ROWS.groupby(level=1):
        rows.droplevel(1).to_csv(f"{occasion}.csv")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(pages, "picture", lambda *args, **options: None)


def mastery(folder="growth"):
    return pd.read_csv(f"{folder}/mastery.csv", index_col=[0, 1]).drop(columns="n_answers")


def assert_fits_like(rows, **options):
    expected = lg.fit_growth(rows, Q, G, occasions=["pre", "post"], **options).mastery()
    assert_allclose(mastery().loc[expected.index], expected, atol=1e-5)


@pytest.mark.parametrize("names", ["wide.csv", "long.csv", "post.csv pre.csv"])
def test_every_layout_gives_the_fit_of_python(names, no_pictures):
    long = ROWS.rename_axis(columns="item").stack().rename("score")
    long.rename_axis(index={"occasion": "wave"}).sample(frac=1, random_state=0).to_csv("long.csv")
    assert "first to last" in lcbn(f"growth {names} {FIT}", 2).output
    lcbn(f"growth {names} {FIT} --order pre,post --quick")
    assert_fits_like(ROWS)


def test_files_with_other_items_and_weights(no_pictures):
    rows, weights = ROWS.astype(float), pd.Series(1 + np.arange(150) % 3, ROWS.index.unique(0))
    for occasion, item in (("pre", "i1"), ("post", "i2")):
        rows.loc[(slice(None), occasion), item] = np.nan
        rows.xs(occasion, level=1).drop(columns=item).assign(w=weights).to_csv(f"{occasion}.csv")
    lcbn(f"growth pre.csv post.csv {FIT} --order pre --order post --weights w --quick")
    assert_fits_like(rows, weights=weights)


def test_steps_are_fitted_saved_and_scored(no_pictures):
    first = lg.LCBN.build(G, Q, 0.5, partial_credit="steps", points=2)
    rows = lg.GrowthModel.build(first, ["pre", "post"], learn=0.4).simulate(200).responses
    rows.rename("s{}".format, level=0).to_csv("wide.csv")
    lcbn(f"growth wide.csv {FIT} --order pre,post --partial-credit steps")
    assert_fits_like(rows.rename("s{}".format, level=0), partial_credit="steps")
    lcbn("growth wide.csv --model growth/model.json")
    assert_frame_equal(mastery("growth-scores"), mastery())


def test_only_the_class_view_and_the_students_tables_name_students():
    before = pd.read_csv("pre.csv")
    before.assign(arm=[""] * 12 + ["new", SCRIPT] * 69).to_csv("pre.csv", index=False)
    Path("post.csv").write_text(Path("post.csv").read_text() + "pupil999" + "," * 8 + "\n")
    line = f"growth pre.csv post.csv {FIT} --order pre,post --groups arm --reference new"
    result = lcbn(f"{line} --students --json")
    found = json.loads(result.stdout)
    assert {row["group"] for row in found["group_differences"]} == {SCRIPT}
    assert {"no_group", "blank_students"} <= {finding["code"] for finding in found["findings"]}
    texts = {path.name: path.read_text("utf-8") for path in Path("growth").iterdir()}
    naming = {name for name, text in texts.items() if "pupil" in text}
    assert naming == {"mastery.csv", "mastery_so_far.csv", "forecast.csv", "students.html"}
    assert SCRIPT not in texts["report.html"] + texts["students.html"]
    assert texts["report.html"].count("<img") == 4 and "pupil" not in result.stdout
    row = texts["students.html"].partition("<bdi>pupil7</bdi>")[2].partition("</tr>")[0]
    assert row.count('class="missed"') == 2
    assert f'title="post">{mastery().loc[("pupil7", "post"), "$a$"]:.0%}' in row


def test_a_saved_model_scores_next_years_class():
    lg.save(TRUTH, "model.json")
    Path("may.csv").write_text(Path("pre.csv").read_text())
    assert "--order" in lcbn("growth may.csv --model model.json", 2).output
    lcbn("growth may.csv --model model.json --order may --students")
    first = ROWS.xs("pre", level=1, drop_level=False)
    assert_allclose(mastery("growth-scores").xs("may", level=1), TRUTH.first.mastery(first), 1e-5)
    assert_allclose(
        pd.read_csv("growth-scores/forecast.csv", index_col=0), TRUTH.forecast(first), 1e-5
    )
    assert "place 1" in lcbn("growth post.csv --model model.json --order post", 2).output
    assert "--ability" in lcbn("growth pre.csv --model model.json --ability none", 2).output
    assert "lcbn growth --model" in lcbn("score model.json pre.csv", 2).output
    lcbn("simulate model.json --n 3 --out drawn.csv")
    assert pd.read_csv("drawn.csv")["student"].tolist() == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pre.csv", "no column of occasions"),
        ("wide.csv pre.csv", "no column of occasions"),
        ("pre.csv pre.csv", "repeat"),
        ("bare.csv pre.csv", "--id-column"),
        ("wide.csv --order pre,post --groups arm", "no single column"),
        ("wide.csv --order pre,post --groups occasion", "one group"),
        ("wide.csv --order pre,post --reference new", "--groups"),
    ],
)
def test_bad_input_writes_nothing(line, message):
    ROWS.head(9).to_csv("bare.csv", index=False)
    assert message in lcbn(f"growth {line} {FIT}", 2).output
    assert not Path("growth").exists()


def test_no_verdict_on_growth_that_may_be_easier_items(no_pictures):
    rows = ROWS.where((np.arange(8) < 4) == (ROWS.index.get_level_values(1) == "pre")[:, None])
    lg.report(
        lg.fit_growth(rows, Q, G, occasions=["pre", "post"]), "report.html", groups=[0, 1] * 75
    )
    page = Path("report.html").read_text("utf-8")
    assert "cannot tell the growth" in page and "Mastery rose" not in page
    assert "Students in each group: 0: 75, 1: 75" in page


@pytest.mark.parametrize(
    ("structure", "occasions"),
    [
        ("conjunctive", list(pd.date_range("2024-01-01", periods=3))),
        ("conjunctive", [datetime.date(2024, 1, 1)]),
        ("conjunctive", list(pd.period_range("2024-01", periods=2, freq="M"))),
        ("unstructured", [0.5, "é", 2]),
    ],
)
def test_a_model_comes_back_exactly(structure, occasions):
    first, rng = (
        random_model(nx.DiGraph({"z": ["a"], "m": []}), 0, "llm", structure),
        np.random.default_rng(0),
    )
    if structure == "unstructured":
        changes = {"matrix": {later: rng.dirichlet(np.ones(6), 6) for later in occasions[1:]}}
    else:
        changes = {"learn": rng.random((len(occasions) - 1, 3)), "lose": [0.1, 0.2, 0.3]}
    model = lg.GrowthModel.build(first, occasions, **changes)
    lg.save(model, "model.json")
    loaded, rows = lg.load("model.json"), model.simulate(5).responses
    assert loaded.occasions == model.occasions
    assert_frame_equal(loaded.mastery(rows), model.mastery(rows), check_exact=True)


@pytest.mark.parametrize(
    "damage",
    [
        {"changes": []},
        {"changes": [{"learn": [0.4], "lose": [0.1]}]},
        {"changes": [{"learn": [0.4, 1.5], "lose": [0.1, 0.1]}]},
        {"occasions": ["pre", "pre"]},
        {"occasions": [{"time": "soon"}, 2]},
        {"transitions": None},
    ],
)
def test_damage_is_reported(damage):
    lg.save(TRUTH, "model.json")
    Path("model.json").write_text(json.dumps(json.loads(Path("model.json").read_text()) | damage))
    with pytest.raises(lg.InputError, match="damaged"):
        lg.load("model.json")

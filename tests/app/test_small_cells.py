"""No figure that is passed on rests on a few students, alone or by subtraction."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.app.growth import pages
from lcbn_graph.data.small_cells import FEWEST_STUDENTS, withheld
from tests.app.test_privacy import content
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = lg.linear_hierarchy("ab")
Q = simple_q(G, 4)
FIRST = lg.LCBN.dina(G, Q, t=0.45)
X = FIRST.simulate(240).responses.rename_axis("student").astype(float)
ROWS = lg.GrowthModel.build(FIRST, 2, learn=0.4).simulate(240).responses.astype(float)
OF_STUDENTS = {"mastery.csv", "mastery_so_far.csv", "forecast.csv", ".lcbn-files.json"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Q.to_csv("q.csv")
    lg.export(G, "h.csv")


def lcbn(command, rows, options=""):
    rows.to_csv("r.csv")
    line = f"{command} r.csv --q q.csv --hierarchy h.csv --out out {options}"
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == 0, result.output
    return result


def passed_on():
    return {p.name: content(p) for p in Path("out").iterdir() if p.name not in OF_STUDENTS}


def schools(sizes):
    return np.repeat(list(sizes), list(sizes.values()))


@given(
    st.lists(st.lists(st.integers(0, 25), min_size=2, max_size=2), min_size=1), st.integers(0, 12)
)
def test_neither_a_cell_nor_the_rest_is_small(cells, outside):
    sizes = np.array(cells)
    totals = sizes.sum(axis=0) + outside
    hidden = withheld(sizes, totals)
    shown = sizes[~hidden]
    rest = (totals - shown.sum(axis=0))[shown.any(axis=0)]
    assert all(n == 0 or n >= FEWEST_STUDENTS for n in [*shown.ravel(), *rest])
    if not outside and not ((sizes > 0) & (sizes < FEWEST_STUDENTS)).any():
        assert not hidden.any()


@pytest.mark.parametrize(
    ("sizes", "shown"),
    [
        ({"north": 130, "south": 109, "Tiny": 1}, ["north"]),
        ({"north": 130, "south": 109, "": 1}, ["north"]),
        ({"north": 130, "south": 100, "Tiny": 5, "Tinier": 5}, ["north", "south"]),
    ],
)
def test_a_second_group_goes_where_subtraction_would_give_the_first(sizes, shown):
    result = lcbn("fit", X.assign(school=schools(sizes)), "--groups school --json")
    assert pd.read_csv("out/group_rates.csv")["group"].unique().tolist() == shown
    assert "Tin" not in result.stdout + "".join(passed_on().values())
    assert pd.read_csv("out/group_tests.csv")["statistic"].isna().all() == (len(shown) == 1)


def test_an_item_that_few_answered_has_no_figures():
    lcbn("fit", X.assign(i1=X["i1"].where(X.index < 9)))
    figures = pd.read_csv("out/items.csv", index_col=0)[["guess", "slip", "observed"]]
    assert figures.loc["i1"].isna().all() and figures.drop("i1").notna().all(axis=None)
    assert "The model still holds them" in passed_on()["report.html"]


def test_growth_withholds_the_groups_that_a_fit_does():
    school = schools({"Annexe": 5, "north": 95, "south": 80, "west": 60})
    rows = ROWS.assign(school=school[ROWS.index.get_level_values(0)])
    result = lcbn("growth", rows, "--groups school --json --quick")
    assert pd.read_csv("out/groups.csv")["group"].unique().tolist() == ["north", "south"]
    assert "Annexe" not in result.stdout + "".join(passed_on().values())
    comparison = lg.fit_growth(ROWS, Q, G).compare_groups(rows["school"])
    assert len(lg.plot.growth(comparison, skills=["a"]).lines) == 3


def test_a_lone_students_occasion_changes_nothing_that_is_passed_on(monkeypatch):
    monkeypatch.setattr(pages, "picture", lambda *args, **options: None)
    found = []
    for secret in (0, 1):
        rows = ROWS.copy()
        rows.loc[(7, 3), :] = secret
        result = lcbn("growth", rows, "--details")
        said = " ".join(result.stdout.split())
        found.append(passed_on())
    assert found[0] == found[1]
    assert "Mastery rose" in said and "No change is shown" not in said
    assert "240 on '1', 240 on '2', 1 on '3'" in said and "(95% interval)" in said
    assert "481 rows" in result.stderr and "481 students" not in result.output
    assert (7, 3) in pd.read_csv("out/mastery.csv", index_col=[0, 1]).index


def test_an_item_by_occasion_is_not_given_away_by_its_total(monkeypatch):
    monkeypatch.setattr(pages, "picture", lambda *args, **options: None)
    student, occasion = (ROWS.index.get_level_values(level) for level in (0, 1))
    lcbn("growth", ROWS.assign(i1=ROWS["i1"].where((occasion == 1) | (student < 3))))
    guesses = pd.read_csv("out/items_by_occasion.csv", index_col=0)["guess"]
    assert guesses["i1"].isna().all() and guesses.drop("i1").notna().all()


def test_a_failed_analysis_of_groups_says_why_among_the_warnings():
    result = lcbn(
        "fit", X.assign(school=schools({"north": 235, "Tiny": 5})), "--groups school --json"
    )
    reason = "Fewer than two groups have 10 students"
    page = passed_on()["report.html"]
    assert 0 < page.index(reason) < page.index('<h2 id="groups">') and "Tiny" not in page
    assert any(reason in finding["text"] for finding in json.loads(result.stdout)["findings"])


def test_the_report_of_a_growth_fit_heeds_its_seed(monkeypatch):
    monkeypatch.setattr(
        pages, "growth_report", lambda analysis, _: str(analysis.fit._settings.seed)
    )
    lg.report(lg.fit_growth(ROWS, Q, G), "report.html", seed=5)
    assert Path("report.html").read_text() == "5"

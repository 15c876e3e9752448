from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.app.commands.demo import arithmetic_test
from lcbn_graph.app.html import class_view
from lcbn_graph.model.scoring import answers_for
from tests.pages.driving import ODD_NAMES, PHONE, assert_same, fits_the_window, on_graph

MODEL = arithmetic_test()
NAMES = [*ODD_NAMES, "007", "absent", *(f"pupil {i}" for i in range(54))]
RESPONSES = MODEL.simulate(60).responses.set_axis(pd.Index(NAMES, name="student")).astype(float)
RESPONSES.loc["absent"] = np.nan
RESPONSES.iloc[10:20, 8:] = np.nan
MASTERY = MODEL.mastery(RESPONSES)


def ready_by_query(model):
    return RESPONSES.apply(lambda row: model.ready_to_learn(responses=row), axis=1)


@pytest.fixture(scope="module")
def text():
    return class_view.class_view(MODEL, answers_for(MODEL, RESPONSES), "simulated.csv")


def heat_map(page):
    rows = page.locator("#heat-map tbody tr").evaluate_all(
        """all => all.map(row => [row.cells[0].textContent,
            [...row.querySelectorAll('.heat')].map(cell => Number(cell.dataset.probability))])"""
    )
    titles = page.locator("#heat-map [data-key^=skill]").all_inner_texts()
    return pd.DataFrame([row for _, row in rows], [name for name, _ in rows], titles)


def test_the_heat_map_is_the_models_and_sorts(visit, text):
    page = visit(text)
    assert list(heat_map(page).index) == NAMES[:50]
    page.get_by_text("Next page").click()
    assert list(heat_map(page).index) == NAMES[50:]
    heading = page.locator("#heat-map").get_by_role("button", name="division")
    heading.focus()
    page.keyboard.press("Enter")
    assert heat_map(page)["division"].is_monotonic_decreasing
    page.keyboard.press("Enter")
    page.locator("#pager").get_by_text("Show all").click()
    assert heat_map(page)["division"].is_monotonic_increasing
    assert page.locator("[aria-sort=ascending]").inner_text() == "division"
    assert_same(heat_map(page).stack(), MASTERY.stack())
    page.select_option("#shown", "ready")
    page.fill("#student-search", "PUPIL 1")
    found = [name for name in NAMES if "pupil 1" in name]
    assert_same(heat_map(page).stack(), ready_by_query(MODEL).loc[found].stack())


def test_one_student_on_the_graph(visit, text):
    page = visit(text)
    for name in (ODD_NAMES[0], ODD_NAMES[1], "pupil 8"):
        page.locator("#heat-map").get_by_role("link", name=name, exact=True).click()
        assert page.inner_text("#profile h3") == f"Student {name}"
        assert_same(on_graph(page), MODEL.query(responses=RESPONSES.loc[name]))
    page.get_by_text("Next student").click()
    assert_same(on_graph(page), MASTERY.loc["pupil 9"])
    page.locator("#heat-map").get_by_role("link", name="absent").click()
    assert "No answers" in page.inner_text("#profile") and not page.locator("[onerror]").count()


@pytest.mark.parametrize("item_slopes", [None, 0.8])
def test_with_ability(visit, item_slopes):
    model = lg.LCBN.dina(MODEL.hierarchy, MODEL.q, 0.7, skill_slopes=1.5, item_slopes=item_slopes)
    page = visit(class_view.class_view(model, answers_for(model, RESPONSES), "simulated.csv"))
    assert_same(on_graph(page), model.query(responses=RESPONSES.iloc[0]))
    assert ("than general ability explains" in page.inner_text(".box")) == bool(item_slopes)
    page.select_option("#shown", "ready")
    page.get_by_role("button", name="Ability").click()
    shown = heat_map(page)
    assert_same(shown.stack(), ready_by_query(model).loc[shown.index].stack())
    assert model.abilities(RESPONSES)["mean"].round(3)[shown.index].is_monotonic_decreasing


@pytest.mark.parametrize("scripts", [True, False])
def test_who_is_ready_with_and_without_scripts(visit, text, scripts):
    page = visit(text, java_script_enabled=scripts)
    ready = ready_by_query(MODEL).drop("absent")
    for name in ready:
        row = page.locator("#groups tr").filter(has=page.get_by_role("rowheader", name=name))
        expected = ready[name][ready[name] > 0.5]
        assert len(expected) and set(row.locator("a").all_inner_texts()) == set(expected.index)
        counts = list(map(int, row.locator(".number").all_inner_texts()))
        assert counts[:2] == [(MASTERY.drop("absent")[name] > 0.5).sum(), len(expected)]
        assert sum(counts) == 59
    assert page.locator("td.heat:visible").count() == 6 * (50 if scripts else 60)
    assert bool(page.locator("button:visible").count()) == scripts


def test_on_a_phone_and_in_print(visit, text):
    page = visit(text, **PHONE)
    page.locator("#heat-map").get_by_role("link", name="007").tap()
    assert_same(on_graph(page), MASTERY.loc["007"])
    assert fits_the_window(page)
    page = visit(text, viewport={"width": 700, "height": 500})
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("#heat-map tbody tr").count() == 60 and fits_the_window(page)
    assert page.eval_on_selector("#heat-map", "map => map.scrollHeight <= map.clientHeight")


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
@pytest.mark.parametrize("structure", ["conjunctive", "disjunctive"])
def test_readiness_is_that_of_a_query(structure):
    model = lg.fit(RESPONSES, MODEL.q, MODEL.hierarchy, structure=structure).model
    ready = class_view.readiness(model, answers_for(model, RESPONSES))
    assert np.allclose(ready, ready_by_query(model).to_numpy())


def test_only_a_request_writes_students_into_a_page(tmp_path, monkeypatch):
    def lcbn(line, status=0):
        result = CliRunner().invoke(app, line.split())
        assert result.exit_code == status, result.output
        return result

    monkeypatch.chdir(tmp_path)
    RESPONSES.to_csv("r.csv")
    MODEL.q.to_csv("q.csv")
    lg.export(nx.DiGraph(MODEL.hierarchy), "h.csv")
    fit, page = "fit r.csv --q q.csv --hierarchy h.csv", Path("results/students.html")
    lcbn(fit)
    assert not page.exists()
    lcbn(f"{fit} --students")
    assert "pupil 7" in page.read_text("utf-8") and "students are few" in page.read_text("utf-8")
    assert "pupil 7" not in Path("results/report.html").read_text("utf-8")
    scored = lcbn("score results/model.json r.csv --students class.html")
    assert "pupil 7" in scored.stdout and "pupil 7" in Path("class.html").read_text("utf-8")

    assert "a row stands for many" in lcbn(f"{fit} --students --counts n", 2).stderr
    monkeypatch.setattr(class_view, "MOST_CELLS", 100)
    for line in (
        f"{fit} --students --out big",
        "score results/model.json r.csv --students big.html",
    ):
        refused = lcbn(line, 2).stderr
        assert "takes 16 students" in refused and "Fitting" not in refused
    assert not list(Path().glob("big*"))


def test_the_cells_that_a_rival_reverses_are_marked(visit):
    at = pd.MultiIndex.from_tuples([(3, 0), (7, len(MODEL.q.columns) - 1)])
    answers = answers_for(MODEL, RESPONSES)
    page = visit(
        class_view.class_view(MODEL, answers, "simulated.csv", reversals=pd.DataFrame(index=at))
    )
    marked = page.locator("#heat-map .heat", has_text="⇄").evaluate_all(
        "cells => cells.map(cell => Number(cell.dataset.probability))"
    )
    assert marked == pytest.approx([MASTERY.iat[i, k] for i, k in at], abs=0.01)

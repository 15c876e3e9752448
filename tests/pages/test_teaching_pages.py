"""Teaching on the report's graph and in the class view, against Python."""

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.app.html.class_view import class_view
from lcbn_graph.model.scoring import answers_for
from tests.pages.driving import assert_same, on_graph, report, skill

G = lg.hierarchy_from_rules({"c": "a | (b & d)", "e": "2 of (a, b, c)", "d": "b", "f": "e & d"})
Q = pd.DataFrame(
    np.tile(np.eye(6, dtype=int), (2, 1)), [f"i{j}" for j in range(12)], list("abcdef")
)
EVIDENCE = pd.DataFrame(
    [(a, b, "inconclusive" if (a, b) == ("b", "d") else "supported") for a, b in G.edges],
    columns=["prerequisite", "dependent", "status"],
)
OPTIONS = [{}, {"leak": 0.2, "skill_slopes": 1}, {"skill_slopes": 1, "item_slopes": 0.5}]


@pytest.mark.parametrize("options", OPTIONS, ids=range(3))
def test_a_lesson_on_the_live_graph(options, visit):
    model = lg.LCBN.dina(G, Q, 0.6, **options)
    page = visit(report(model))
    assert page.locator(".edge.optional").count() == 6
    assert "a or (b and d)" in skill(page, "c").inner_text()
    answers = {"i1": 0, "i4": 1}
    page.get_by_label("i1 wrong", exact=True).last.click()
    page.get_by_label("i4 right", exact=True).last.click()
    page.select_option("#click", "teach")
    skill(page, "d").click()
    assert_same(on_graph(page), model.query(None, answers, do={"d": 1}))
    before = model.query(None, answers).sum()
    expected = {
        "set": model.query(None, answers, do={"d": 1}).sum() - before,
        "taught": model.gains(pd.DataFrame([answers])).loc[0, "d"],
        "observed": model.query({"d": 1}, answers).sum() - before,
    }
    shown = {
        key: float(page.locator(f"#if-{key}").get_attribute("data-skills")) for key in expected
    }
    assert shown == pytest.approx(expected, abs=1e-6)
    assert page.locator("#causal").is_visible()
    skill(page, "a").click()
    assert_same(on_graph(page), model.query(None, answers, do={"a": 1, "d": 1}))


def test_the_class_view_ranks_lessons_and_gives_paths(visit):
    model = lg.LCBN.dina(G, Q, 0.6)
    x = model.simulate(25).responses
    page = visit(class_view(model, answers_for(model, x), "simulated.csv", EVIDENCE))
    totals = model.gains(x).sum().nlargest(3)
    assert page.locator("#lessons strong").all_inner_texts() == list(totals.index)
    shown = page.locator("#lessons li").evaluate_all("all => all.map(li => +li.dataset.gain)")
    assert shown == pytest.approx(totals.tolist())
    page.select_option("#goal", label="f")
    costs = page.locator("#paths [data-cost]").evaluate_all("all => all.map(p => +p.dataset.cost)")
    paths = [model.learning_path("f", None, row) for _, row in x.iterrows()]
    assert costs == pytest.approx([path["expected_cost"].sum() for path in paths], abs=1e-5)
    marked = {text[0] for text in page.locator("#paths li").all_inner_texts() if "?" in text}
    assert marked == {"b"}
    assert page.get_by_text("edges are causes").count() == 1

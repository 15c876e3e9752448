from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.app.commands.demo import arithmetic_test
from tests.pages.driving import (
    ODD_NAMES,
    PHONE,
    assert_same,
    fits_the_window,
    on_graph,
    report,
    skill,
    within,
)
from tests.steps_support import step_model
from tests.support import simple_q

DEMO = arithmetic_test()
STATUSES = ["supported", "inconclusive", "contradicted", "untestable", "assumed", "supported"]
EVIDENCE = pd.DataFrame(DEMO.hierarchy.edges, columns=["prerequisite", "dependent"]).assign(
    status=STATUSES,
    leak=0.1,
    leak_low=0.05,
    leak_high=0.2,
    p_value=0.5,
    support=4.0,
    exceptions=0.01,
    reason=[f"Reason <b>{k}</b>." for k in range(6)],
)


@pytest.fixture(scope="module")
def demo():
    return report(DEMO, EVIDENCE)


def answer(page, item, value):
    name = f"{item} {'right' if value else 'wrong'}"
    page.locator("#items").get_by_role("button", name=name, exact=True).click()


def assert_agrees(page, model, known, responses):
    assert_same(on_graph(page), model.query(known, responses))
    rows = "all => all.map(row => [row.querySelector('bdi').textContent, row.dataset.%s])"
    gains = dict(page.locator("#items .item").evaluate_all(rows % "bits"))
    shown = pd.Series({item: float(bits) for item, bits in gains.items() if bits})
    assert_same(shown, model.information_gain(known, responses))
    assert page.inner_text("#advice .item bdi") == model.next_item(known, responses)
    advised = pd.Series(dict(page.locator("#advice li").evaluate_all(rows % "ready")), dtype=float)
    if model.structure == "bayesnet":
        assert "Learn next" not in page.inner_text("#advice")
    else:
        ready = model.ready_to_learn(known, responses).nlargest(3)
        assert_same(advised, ready[ready >= 0.05])


Q = DEMO.q.iloc[::-1, [4, 0, 5, 2, 1, 3]]


def fitted(measurement, structure):
    return lg.fit(DEMO.simulate(300).responses, Q, DEMO.hierarchy, measurement, structure).model


def with_ability(item_slopes):
    slopes = {"skill_slopes": np.linspace(0.5, 2.5, 6), "item_slopes": item_slopes}
    return lg.LCBN.dina(DEMO.hierarchy, Q, DEMO.t, DEMO.slip, DEMO.guess, **slopes)


MODELS = {
    "no ability": lambda: fitted("dina", "conjunctive"),
    "ability on skills": lambda: with_ability(None),
    "ability on answers": lambda: with_ability(np.linspace(0, 1.5, 24)),
    "unstructured": lambda: fitted("gdina", "unstructured"),
    "disjunctive": lambda: fitted("llm", "disjunctive"),
    "bayesnet": lambda: fitted("dino", "bayesnet"),
}


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
@pytest.mark.parametrize("kind", MODELS)
def test_the_page_answers_as_the_model_does(visit, kind):
    model = MODELS[kind]()
    page, known, responses = visit(report(model)), {}, {}
    assert_agrees(page, model, known, responses)
    for item, value in (("Q22", 1), ("Q3", 0), ("Q24", 0)):
        answer(page, item, value)
        responses[item] = value
    assert_agrees(page, model, known, responses)
    skill(page, "addition").click()
    skill(page, "fractions").click(click_count=2)
    assert_agrees(page, model, {"addition": 1, "fractions": 0}, responses)
    skill(page, "fractions").click()
    answer(page, "Q3", responses.pop("Q3"))
    assert_agrees(page, model, {"addition": 1}, responses)
    page.get_by_text("Clear all").click()
    assert_agrees(page, model, {}, {})


def test_thousands_of_patterns_are_live_and_more_are_not(visit):
    def independent(n):
        g = nx.empty_graph([f"s{k}" for k in range(n)], nx.DiGraph)
        return lg.LCBN.dina(g, simple_q(g), np.linspace(0.2, 0.8, n))

    model = independent(12)
    page = visit(report(model))
    answer(page, "i5", 1)
    assert_agrees(page, model, {}, {"i5": 1})
    assert "lcbn query" not in page.inner_text("main")
    assert "Live queries need lcbn query" in visit(report(independent(13))).inner_text("main")


def test_impossible_evidence_names_only_the_marks_that_clash(visit, demo):
    page = visit(demo)
    assert page.locator(".panel").bounding_box()["y"] == page.locator("#frame").bounding_box()["y"]
    answer(page, "Q1", 1)
    skill(page, "counting").click()
    skill(page, "division").click()
    skill(page, "addition").click(click_count=2)
    alert = page.get_by_role("alert")
    assert "addition is a prerequisite of division" in alert.inner_text()
    assert alert.get_by_role("button").count() == 2 and on_graph(page).isna().all()
    alert.get_by_role("button", name="division mastered").click()
    assert_same(on_graph(page), DEMO.query({"counting": 1, "addition": 0}, {"Q1": 1}))

    page = visit(report(lg.LCBN.dina(DEMO.hierarchy, DEMO.q, 0.7, slip=0, guess=0)))
    for item, value in (("Q2", 0), ("Q1", 1), ("Q5", 1)):
        answer(page, item, value)
    alert = page.get_by_role("alert")
    assert "probability of 0" in alert.inner_text()
    assert alert.locator("bdi").all_inner_texts() == ["Q2", "Q5"]


def test_an_edge_shows_its_status_and_reason_without_colour(visit, demo):
    page, dashes = visit(demo), {}
    for row in EVIDENCE.itertuples():
        name = f"{row.prerequisite} → {row.dependent}"
        edge = page.locator("g.edge").filter(has_text=name.replace(" →", "\u200e →"))
        edge.locator(".head").click()
        text = page.inner_text("#details")
        assert name in text and row.status in text and row.reason in text
        style = "line => getComputedStyle(line).strokeDasharray"
        dashes[row.status] = edge.locator(".line").evaluate(style)
    assert len(set(dashes.values())) == len(set(STATUSES))
    assert set(page.locator(".legend span").all_inner_texts()) == set(STATUSES)


def test_the_keyboard_alone_will_do(visit, demo):
    page = visit(demo)
    page.focus("#zoom-fit")
    for key in ("Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert_same(on_graph(page), DEMO.query({"addition": 1}))
    assert EVIDENCE["reason"][0] in page.inner_text("#details")

    item = DEMO.next_item({"addition": 1})
    page.locator("#advice").get_by_role("button", name=f"{item} right").focus()
    page.keyboard.press("Space")
    following = DEMO.next_item({"addition": 1}, {item: 1})
    page.keyboard.press("Space")
    expected = DEMO.query({"addition": 1}, {item: 1, following: 1})
    assert_same(on_graph(page), expected)

    page.focus("#search")
    page.keyboard.type("FRAC")
    page.keyboard.press("Enter")
    assert page.inner_text(":focus .name") == "fractions"
    assert_same(on_graph(page), expected)
    width = skill(page, "fractions").bounding_box()["width"]
    page.keyboard.press("+")
    assert skill(page, "fractions").bounding_box()["width"] > 1.2 * width


def test_a_drag_pans_and_does_not_mark(visit, demo):
    page = visit(demo)
    for _ in range(2):
        page.click("#zoom-in")
    node = skill(page, "addition")
    node.hover()
    box = node.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2 + 40, steps=3)
    page.mouse.up()
    assert node.bounding_box()["y"] == pytest.approx(box["y"] + 40, abs=2)
    assert_same(on_graph(page), DEMO.query())
    node.click()
    assert_same(on_graph(page), DEMO.query({"addition": 1}))


def test_700_skills_can_be_searched_and_focused_on(visit):
    rng, g = np.random.default_rng(0), nx.DiGraph()
    for k in range(1, 700):
        g.add_edges_from((f"s{rng.integers(k // 2, k)}", f"s{k}") for _ in range(1 + (k % 40 == 0)))
    model = lg.LCBN.dina(g, simple_q(g), 0.9)
    page = visit(report(model))
    assert_same(on_graph(page), model.query())
    assert within(page.locator("#sheet"), page.locator("#frame"))
    page.fill("#search", "s40")
    page.press("#search", "Enter")
    found = skill(page, "s40")
    assert within(found, page.locator("#frame")) and found.bounding_box()["width"] > 90
    page.get_by_text("Focus on this skill").click()
    assert set(on_graph(page).index) == {"s40", *nx.ancestors(g, "s40"), *nx.descendants(g, "s40")}
    boxes = page.locator(".skill:not([hidden])").evaluate_all(
        "all => all.map(s => [s.offsetLeft, s.offsetTop, s.offsetWidth, s.offsetHeight])"
    )
    for (x, y, width, height), (other_x, other_y, *_) in combinations(boxes, 2):
        assert abs(x - other_x) >= width or abs(y - other_y) >= height
    found.press("Escape")
    assert len(on_graph(page)) == 700


def test_labels_stay_text(visit):
    g = lg.linear_hierarchy(ODD_NAMES)
    model = lg.LCBN.dina(g, simple_q(g, 1).set_axis([f"{name}?" for name in ODD_NAMES]), 0.7)
    page = visit(report(model))
    skill(page, ODD_NAMES[1]).click()
    answer(page, f"{ODD_NAMES[0]}?", 0)
    assert_agrees(page, model, {ODD_NAMES[1]: 1}, {f"{ODD_NAMES[0]}?": 0})
    assert ODD_NAMES[0] in page.inner_text("#details") and not page.locator("[onerror]").count()


def test_on_a_phone(visit, demo):
    page = visit(demo, **PHONE)
    skill(page, "division").tap()
    assert_same(on_graph(page), DEMO.query({"division": 1}))
    assert fits_the_window(page) and within(page.locator("#sheet"), page.locator("#frame"))
    box = skill(page, "division").bounding_box()
    assert min(box["width"], box["height"]) > 30
    touch = page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 20), ("touchMove", 40), ("touchMove", 60)):
        fingers = [{"x": 180 + side * gap, "y": box["y"]} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert skill(page, "division").bounding_box()["width"] > 1.5 * box["width"]


def test_print_shows_the_whole_graph_and_no_controls(visit, demo):
    page = visit(demo, viewport={"width": 700, "height": 500})
    for _ in range(3):
        page.click("#zoom-in")
    page.emulate_media(media="print")
    assert all(within(skill(page, name), page.locator("#frame")) for name in DEMO.hierarchy)
    assert fits_the_window(page) and not page.is_visible("#search")


def test_without_scripts_it_still_reads(visit, demo):
    page = visit(demo, java_script_enabled=False)
    assert page.get_by_alt_text("The skills in layers").is_visible()
    assert not page.locator("button:visible, input:visible").count()
    text = page.inner_text("main")
    assert "2 of the 6 given edges are supported" in text and EVIDENCE["reason"][3] in text


def test_a_step_is_tried_only_after_the_one_before(visit):
    model = step_model()
    page = visit(report(model))
    answer(page, "i3 (step 3)", 0)
    assert_same(on_graph(page), model.query(responses={"i3": 2}))
    answer(page, "i3 (step 1)", 0)
    assert_same(on_graph(page), model.query(responses={"i3": 0}))
    assert page.locator("#marks .chip").count() == 1
    assert "step 2" not in page.inner_text("#advice .item bdi")

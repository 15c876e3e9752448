"""The pages on paper, read back from a PDF; on a phone; and in the dark."""

import base64
import io
import re

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.app.growth.class_view import class_view as class_view_over_time
from lcbn_graph.app.html.class_view import class_view
from lcbn_graph.data.labels import listing
from lcbn_graph.growth.scoring import followed_by
from lcbn_graph.model.scoring import answers_for
from lcbn_graph.plot.short_labels import short_labels
from tests.pages.driving import PHONE, fits_the_window, report
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

START = "Solves word problems that cost $5 or $6 with whole numbers, using the four operations, "
LONG = [f"{START}and says what the {word} of it all means" for word in ("remainder", "quotient")]
SKILLS = [*LONG, *(f"topic{k:02}" for k in range(10))]
MODEL = lg.LCBN.dina(nx.DiGraph([(SKILLS[2], skill) for skill in LONG]), simple_q(SKILLS), 0.7)
NAMES = ["Anna", "Ann", "Zoë Łoś", *(f"Pupil{k}" for k in range(117))]
ANSWERS = MODEL.simulate(120).responses.set_axis(NAMES)
ANSWERS.loc["Anna"] = 1
ANSWERS.loc["Ann"] = 0


@pytest.fixture(scope="module")
def texts():
    growth = lg.GrowthModel.build(MODEL, ["autumn", "spring"], learn=0.3)
    rows = pd.concat(dict.fromkeys(growth.occasions, ANSWERS)).swaplevel()
    return {
        "report": report(MODEL),
        "class": class_view(MODEL, answers_for(MODEL, ANSWERS), ""),
        "over time": class_view_over_time(growth, followed_by(growth, rows), "", []),
    }


def sheets(page):
    pdf = PdfReader(io.BytesIO(page.pdf(format="A4")))
    return [" ".join(sheet.extract_text().split()) for sheet in pdf.pages]


@pytest.mark.parametrize("kind", ["class", "over time"])
def test_a_search_prints_that_child_alone(visit, texts, kind):
    page = visit(texts[kind])
    page.fill("#student-search", "Ann")
    printed = " ".join(sheets(page))
    assert set(re.findall(r"Ann\w*|Pupil\d+|Zoë", printed)) == {"Ann"}
    if kind == "class":
        assert "about 0.0 of 12 skills" in printed
    page.fill("#student-search", "zoe los")
    assert "Zoë" in " ".join(sheets(page))


@pytest.mark.parametrize("kind", ["class", "over time"])
def test_every_sheet_has_its_headings_and_no_skill_is_lost(visit, texts, kind):
    printed = sheets(visit(texts[kind]))
    with_rows = [sheet for sheet in printed if re.search(r"Pupil\d+ [\d<>▲]", sheet)]
    assert len(with_rows) > 3 and all("Student" in sheet for sheet in with_rows)
    for word in ("remainder", "quotient", *SKILLS[2:]):
        assert sum(word in sheet for sheet in with_rows) > 1, word


@pytest.mark.parametrize("kind", ["report", "class", "over time"])
def test_a_phone_in_the_dark(visit, texts, kind):
    page = visit(texts[kind], **PHONE, color_scheme="dark")
    colour = "name => getComputedStyle(document.body)[name].match(/\\d+/g).slice(0, 3).map(Number)"
    assert fits_the_window(page) and min(page.evaluate(colour, "color")) > 200
    page.emulate_media(media="print")
    assert max(page.evaluate(colour, "color")) < 60


def test_the_class_view_over_time_keeps_its_headings_in_sight(visit, texts):
    page = visit(texts["over time"], **PHONE)
    page.locator("#over-time tbody tr").last.scroll_into_view_if_needed()
    heading = page.locator("#over-time thead th").nth(2)
    assert heading.bounding_box()["y"] >= 0 and "autumn" in heading.inner_text()


def test_a_child_who_has_every_skill_is_sent_on(visit, texts):
    page = visit(texts["class"])
    page.fill("#student-search", "Anna")
    assert page.get_by_text("beyond this test").is_visible()


def test_long_names_are_told_apart_in_every_picture(tmp_path):
    growth = lg.GrowthModel.build(MODEL, 2, learn=0.3)
    for ax in (lg.plot.growth(growth), lg.plot.growth_graph(growth), lg.plot.hierarchy(MODEL)):
        labels = (ax.get_legend() or ax).texts
        assert (
            len(
                {
                    text.get_text().rpartition("%")[0] or text.get_text()
                    for text in labels
                    if "Solves" in text.get_text()
                }
            )
            == 2
        )
    pictures = re.findall(r"base64,([\w+/=]+)", report(MODEL))
    assert pictures and not any(b"\\" in base64.b64decode(picture) for picture in pictures)


@given(
    st.lists(st.text("ab ", max_size=6), unique_by=lambda text: tuple(text.split())),
    st.integers(12, 40),
)
def test_short_labels_differ_wherever_names_do(middles, room):
    names = [f"{START}x {middle} x{START}" for middle in middles]
    assert len(set(short_labels(names, room))) == len(names)


@pytest.mark.parametrize("name", ['Pythagoras\' "rule"', "a\\b", "10\u00a0cm", "می\u200cخواند"])
def test_a_name_gains_no_backslash(name):
    assert listing([name])[1:-1] == name


def test_the_page_of_a_short_form_says_which_length_would_do(tmp_path):
    bank = lg.LCBN.dina(nx.DiGraph(), simple_q("ab", 5))
    lg.save(bank, tmp_path / "bank.json")
    line = [
        "assemble",
        str(tmp_path / "bank.json"),
        "--length",
        "4",
        "--out",
        str(tmp_path / "out"),
    ]
    CliRunner().invoke(app, line)
    assert "--length 6" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert lg.assemble(bank, 6)[0].verdict == "identifiable" != lg.assemble(bank, 5)[0].verdict

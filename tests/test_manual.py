"""The examples and the manual's code run, and the manual names the whole API."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

import identifiability
import lcbn_graph as lg
from lcbn_graph.app.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("check_a_design", "Then it is identifiable."),
        ("fit_and_query", "multiply -> divide"),
        ("review_a_graph", "is 0 relations from the truth"),
        ("graph_research", "learned in 24 orders"),
    ],
)
def test_examples(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert CliRunner().invoke(app, ["demo", "--out", str(folder)]).exit_code == 0
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_of_each_page_runs(page, demo, tmp_path, monkeypatch):
    """Blocks run in order, in a folder where the demo has been run."""
    shutil.copytree(demo, tmp_path / "lcbn-demo")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True)
            result = CliRunner().invoke(app, words)
            assert (program, result.exit_code) == ("lcbn", 0), result.output
    pyplot.close("all")


def test_links_lead_somewhere_and_the_reference_is_complete():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / (name or page.name)
            assert target.exists(), f"{page.name}: {name}"
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{page.name}: {name}#{anchor}"
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text("utf-8")))
    members = [name for kind in (lg.LCBN, lg.Fit) for name in dir(kind) if not name.startswith("_")]
    assert not {*lg.__all__, *lg.plot.__all__, *identifiability.__all__, *members} - words

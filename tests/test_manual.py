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
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("check_a_design", "Then it is identifiable."),
        ("fit_and_query", "multiply -> divide"),
        ("review_a_graph", "is 0 relations from the truth"),
        ("graph_research", "learned in 24 orders"),
        ("own_search", "ends 0 relations from the truth"),
        ("penalty_study", "penalized"),
    ],
)
def test_examples(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    result = CliRunner().invoke(app, ["demo", "--out", str(folder)])
    assert result.exit_code == 0 and not salvaged(result), result.output
    return folder


def salvaged(result):
    """Whether a command went on without a part that failed, which leaves its status at 0."""
    return bool(re.search(r"Warning: [^:]* is left out\.", " ".join(result.output.split())))


def test_a_salvaged_part_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(lg.plot, "items", lambda *args, **options: 1 / 0)
    result = CliRunner().invoke(app, ["demo", "--out", str(tmp_path)])
    assert result.exit_code == 0 and salvaged(result)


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
            assert not salvaged(result), result.output
    pyplot.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(
            r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / (name or page.name)
            assert target.exists(), f"{page.name}: {name}"
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{page.name}: {name}#{anchor}"


def listed(title, column):
    """The names in code type in one column of the table under a title of the reference."""
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    section = re.search(rf"^#+ {title}\n(.*?)(?=^#|\Z)", text, re.DOTALL | re.MULTILINE)[1]
    rows = [line.split("|")[1:] for line in section.splitlines() if line.startswith("|")]
    return {
        f"plot.{name}" if "`lg.plot`" in row[0] else name
        for row in rows
        for name in re.findall(r"`(\w+)(?:\([^`]*\))?`", row[column])
    }


def members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    return {name for name in names if not name.startswith("_")}


def test_the_reference_lists_each_public_name_in_its_table_and_no_other():
    public = {*lg.__all__, *(f"plot.{name}" for name in lg.plot.__all__), "__version__"}
    assert listed("lcbn_graph", 1) - {"ValueError"} == public - {"plot"}
    assert listed("Fit", 0) == members(lg.Fit)
    assert listed("LCBN", 0) == members(lg.LCBN)
    assert listed("identifiability", 0) == set(identifiability.__all__)

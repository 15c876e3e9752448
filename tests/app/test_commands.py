import json
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.graph.dag import Dag
from lcbn_graph.io.exports import hierarchy_table
from lcbn_graph.io.folders import held_folder
from lcbn_graph.rank import jacobian
from tests.support import correlated_skills, paper_q, shared, simple_q

SKILLS = ["<script>alert(1)</script>", "=1+1", "NA"]
G = lg.linear_hierarchy(SKILLS)
TRUTH = lg.LCBN.dina(G, simple_q(G, 4), 0.7, 0.1, 0.15)
Q, RESPONSES = TRUTH.q, TRUTH.simulate(400).responses
RESPONSES.index = pd.Index(["007", "@me", "-5", *(f"s{i}" for i in range(397))], name="student")


def lcbn(line, status=0):
    result = CliRunner().invoke(
        app, line.split() if isinstance(line, str) else list(map(str, line))
    )
    assert result.exit_code == status, result.output
    return result


def data(line, status=0):
    return json.loads(lcbn(line + " --json", status).stdout)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Q.to_csv("q.csv")
    RESPONSES.to_csv("r.csv")
    lg.export(G, "h.csv")
    lg.save(TRUTH, "m.json")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text * (self.lasttag not in ("script", "style"))


def test_fit_writes_files_that_keep_text_and_read_back():
    result = lcbn(
        "fit r.csv --q q.csv --se --edge-evidence --test-hierarchy --suggest-q --draws 20 "
        "--resamples 2"
    )
    assert "400 students" in result.stderr and "Evidence for each edge" in result.stdout
    assert set(lg.read_hierarchy("results/hierarchy.csv").edges) == set(G.edges)
    assert lg.read_q("results/suggested_q.csv").equals(Q)
    mastery = pd.read_csv("results/mastery.csv", dtype={"student": str}, index_col=0)
    assert list(mastery.index[:3]) == ["007", "'@me", "'-5"] and mastery.columns[1] == "'=1+1"
    assert np.allclose(mastery, lg.load("results/model.json").mastery(RESPONSES), atol=1e-6)
    for name in ("items", "standard_errors", "edge_evidence"):
        cells = pd.read_csv(f"results/{name}.csv").to_numpy().ravel()
        assert not any(isinstance(cell, str) and cell.startswith("=") for cell in cells)
    page = Page("results/report.html")
    assert SKILLS[0] not in Path("results/report.html").read_text("utf-8")
    assert SKILLS[0] in page.text and "supported" in page.text
    assert sum(link.startswith("data:") for link in page.links) == 3
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert "came from an earlier run" in lcbn("fit r.csv --q q.csv").stderr


def test_a_doubtful_hierarchy_leads_the_summary_and_the_report():
    responses, q = correlated_skills(2000, 0)
    responses.to_csv("r.csv")
    q.to_csv("q.csv")
    result = lcbn("fit r.csv --q q.csv --ability none")
    assert (
        result.stdout.startswith("Warning: The skills may be merely") and "merely" in result.stderr
    )
    text = Page("results/report.html").text
    assert text.index("merely correlated") < text.index("Which prerequisites are supported?")


def test_a_wrong_given_hierarchy_is_warned_of():
    lg.export(G.reverse(), "h.csv")
    TRUTH.simulate(2000, seed=4).responses.to_csv("r.csv")
    found = data("fit r.csv --q q.csv --hierarchy h.csv")
    assert any("data contradicts" in warning for warning in found["warnings"])
    # Read backwards, the last edge leaks by only 0.22, which alone would let it be supported.
    assert {edge["status"] for edge in found["edge_evidence"]} == {"inconclusive", "contradicted"}


def long_form():
    RESPONSES.reset_index().melt("student", var_name="item", value_name="score").to_csv(
        "r.csv", index=False
    )


def workbook():
    with pd.ExcelWriter("b.xlsx") as book:
        RESPONSES.to_excel(book, sheet_name="answers", startrow=2)
        Q.rename(columns={"=1+1": "'=1+1"}).to_excel(book, sheet_name="Q")


SHAPES = {
    "bare q": (lambda: Q.to_csv("q.csv", index=False, header=False), ""),
    "q without items": (lambda: Q.to_csv("q.csv", index=False), ""),
    "q without skills": (lambda: Q.to_csv("q.csv", header=False), ""),
    "transposed q": (lambda: Q.T.to_csv("q.csv"), ""),
    "ticked q": (lambda: Q.map(lambda x: "x" * x).to_csv("q.csv", sep=";"), ""),
    "extra columns": (lambda: RESPONSES.iloc[:, ::-1].assign(booklet=1, sex=0).to_csv("r.csv"), ""),
    "no header": (lambda: RESPONSES.to_csv("r.csv", index=False, header=False), ""),
    "other case": (lambda: RESPONSES.rename(columns=str.upper).astype(bool).to_csv("r.csv"), ""),
    "numbers": (
        lambda: (
            Q.set_axis(range(1, 13)).set_axis([1, 2, 3], axis=1).to_csv("q.csv"),
            RESPONSES.set_axis(range(1, 13), axis=1).to_csv("r.csv"),
        ),
        "",
    ),
    "long": (long_form, ""),
    "codes": (lambda: (RESPONSES + 1).to_csv("r.csv"), "--recode 2=1 --recode 1=0"),
    "weights": (
        lambda: RESPONSES.assign(w=1e3 + 0.5).to_csv("r.csv", sep=";", decimal=","),
        "--weights w",
    ),
    "workbook": (workbook, "--q b.xlsx --q-sheet Q"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_fits_as_the_clean_files_do(shape):
    prepare, options = SHAPES[shape]
    prepare()
    found = data(f"fit r.csv --q q.csv {options}")
    assert found["log_likelihood"] == pytest.approx(lg.fit(RESPONSES, Q).log_likelihood, abs=0.01)
    assert len(found["hierarchy"]) == 2 and found["identifiability"]["verdict"] == "identifiable"
    assert data("query results/model.json")["mastery"] == pytest.approx(found["mastery_rates"])


@pytest.mark.parametrize("options", ["--q q.csv --measurement gdina", "--q one.csv"])
def test_a_class_of_25_with_gaps_fits_with_warnings_and_no_nan(options):
    small = RESPONSES.head(25).assign(i1=1, i2=9)
    small.iloc[5] = 9
    small.to_csv("r.csv")
    Q.max(axis=1).to_frame("only").to_csv("one.csv")
    assert "--missing 9" in lcbn(f"fit r.csv {options}", 2).stderr
    result = lcbn(f"fit r.csv {options} --missing 9 --se --suggest-q --merge-redundant")
    assert all(
        part in result.stderr for part in ("Nobody saw", "No answers from 1", "was right on")
    )
    assert pd.read_csv("results/mastery.csv", index_col=0).notna().all(axis=None)
    assert (
        "nan"
        not in result.stdout.lower().split() + Page("results/report.html").text.lower().split()
    )


@pytest.mark.parametrize("structure", ["unstructured", "bayesnet", "disjunctive", "additive"])
def test_each_structure_goes_through_every_command(structure):
    fitted = data(
        f"fit r.csv --q q.csv --hierarchy h.csv --structure {structure} --se --item-measurement "
        "i1=llm"
    )
    assert fitted["structure"] == structure
    assert data("query results/model.json")["mastery"] == pytest.approx(fitted["mastery_rates"])
    lcbn("export results/model.json --out n.xmlbif")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv --q q.csv", "Cannot read nowhere.csv"),
        ("fit r.csv --q q.csv --weights w", "no single column 'w'"),
        ("fit r.csv --q q.csv --measurement irt", "Unknown measurement"),
        ("fit r.csv --q q.csv --out r.csv", "not a folder"),
        ("fit r.csv --q q.csv --hierarchy results/hierarchy.csv", "overwrite an input"),
        ("score m.json r.csv --out ./r.csv", "overwrite an input"),
        ("score q.csv r.csv", "not a model file"),
        ("simulate m.json --out a.csv --attributes a.csv", "both named"),
        ("query m.json --known NA", "NAME=VALUE"),
        ("query m.json --known NA=1 --known =1+1=0", "is a prerequisite of 'NA'"),
        ("export m.json --out n.bif", "BIF cannot carry"),
        ("score m.json r.csv --out m.xlsx", "would hold CSV text"),
        ("score m.json r.csv --students class.csv", "does not end in .html"),
        ("check", "Give a design"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(line, message):
    with held_folder("results") as earlier:
        earlier.write({"hierarchy.csv": hierarchy_table(Dag.from_graph(G))})
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    result = lcbn(line, 2)
    assert result.stderr.count("Error:") == 1 and message in result.stderr
    assert "Traceback" not in result.stderr and not result.stdout
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_score_query_and_simulate():
    RESPONSES.iloc[:3, :5].to_csv("few.csv")
    expected = TRUTH.mastery(RESPONSES.iloc[:3, :5])
    assert data("score m.json few.csv")["students"]["@me"] == pytest.approx(
        expected.iloc[1].to_dict()
    )
    assert lcbn("score m.json few.csv --patterns").stdout.splitlines()[1].startswith("007,")
    found = data("query m.json --known =1+1=1 --response I3=0 --event na=1")
    assert found["probability"] == pytest.approx(TRUTH.query({"=1+1": 1}, {"i3": 0})["NA"])
    assert found["next_item"] == "i6"
    lcbn("simulate m.json --n 30 --seed 4 --out s.csv --attributes a.csv")
    assert np.array_equal(lg.read_responses("s.csv", Q), TRUTH.simulate(30, 4).responses)


def test_check_exits_by_verdict_and_its_repair_passes(monkeypatch):
    Q.head(3).to_csv("thin.csv")
    found = data(
        "check --q thin.csv --hierarchy h.csv --repaired-q new.csv --report c.html --no-power", 1
    )
    assert found["verdict"] == "not identifiable" and len(found["repair"]) == 2 and found["witness"]
    assert "script" not in Page("c.html").tags and "No fewer will do" in Page("c.html").text
    assert (
        len(
            data("check --q new.csv --hierarchy h.csv --critical-items --no-power")[
                "critical_items"
            ]
        )
        == 5
    )
    assert "minimal design of 5 items" in lcbn("check --hierarchy h.csv").stdout
    Path("b.csv").write_text("booklet,item\n" + "".join(f"{j},i{j + 1}\n" for j in range(12)))
    assert (
        "every booklet"
        in lcbn("check --q q.csv --hierarchy h.csv --booklets b.csv --no-power", 1).stdout
    )
    study = data(
        "check --q q.csv --hierarchy h.csv --sample-sizes 50,200 --replications 2 --report c.html "
        "--no-power"
    )
    assert [row["n"] for row in study["sample_size"]] == [50, 200]
    paper_q("abc").head(7).to_csv("odd.csv")
    monkeypatch.setattr(jacobian, "MOST_WORK", 3)
    assert data("check --q odd.csv", 3)["verdict"] == "undecided"


def test_discover_reports_theorem_s3_or_that_there_is_nothing():
    RESPONSES.assign(girl=np.arange(400) % 2).to_csv("r.csv")
    assert (
        "Theorem S.3, on recovering Q itself under DINA: holds"
        in lcbn("discover r.csv --ignore girl --details").stdout
    )
    found = lg.read_q("results/discovered_q.csv"), lg.read_hierarchy("results/hierarchy.csv")
    assert lg.compare_designs((Q, G), found).equivalent
    pd.DataFrame(np.random.default_rng(0).integers(2, size=(300, 8))).add_prefix("i").to_csv(
        "noise.csv"
    )
    assert "no class structure" in lcbn("discover noise.csv --out none").stdout
    assert not Path("none").exists()


def test_the_demo_finds_its_hierarchy():
    assert "is exactly the one" in lcbn("demo").stderr
    lcbn("query lcbn-demo/model.json --known addition=1 --response Q4=0")


@pytest.mark.parametrize("measurement", ["dina", "gdina"])
def test_ecpe_through_the_command(measurement):
    files = shared("data", "ecpe")
    lcbn(["fit", files / "responses.csv", "--q", files / "q.csv", "--measurement", measurement])
    assert (
        Path("results/hierarchy.csv").read_text().split()
        == (files / "hierarchy.csv").read_text().split()
    )


def test_starting_up_loads_nothing_slow():
    code = "import sys, lcbn_graph.app.cli; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    slow = {"pgmpy", "sympy", "matplotlib", "scipy", "joblib", "jinja2", "openpyxl"}
    assert "pandas" in loaded.stdout and not slow & set(loaded.stdout.split())


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_each_command_has_help(name):
    assert name in lcbn("--help").stdout
    text = lcbn([name, "--help"]).stdout
    assert "Usage" in text and "bool" not in (text + lcbn("--help").stdout).lower()


def test_a_missing_argument_is_a_usage_error():
    assert "Missing argument" in lcbn("fit", 2).output

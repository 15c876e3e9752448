"""lcbn inspect, and the reading options that the commands share."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from lcbn_graph.app.cli import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("q.csv").write_text("item,skills,text\nQ1,add,Sum\nQ2,mul,Times\nQ3,add+mul,Both\n")
    Path("h.csv").write_text("mul,add\n")
    Path("r.csv").write_text("id,Q1,Q2,Q3,note,n\nada,1,0,9,ill,3\nbo,0,0,1,,1\n")


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line))
    assert result.exit_code == status, result.output
    return result.stdout


DESIGN = "--q q.csv --skill-separator + --hierarchy h.csv --edge-order dependent-first"


def test_roles_scores_and_shares():
    found = json.loads(run(f"inspect r.csv {DESIGN} --missing 9 --counts n --json"))
    responses = found["responses"]
    roles = ["IDs", "item Q1", "item Q2", "item Q3", "left out", "counts"]
    assert [column["role"] for column in responses["columns"]] == roles
    assert responses["first_rows"][0] == {"id": "ada", "Q1": 1, "Q2": 0, "Q3": None}
    shares = [(item["answers"], item["share_right"]) for item in responses["items"]]
    assert shares == [(4, 0.75), (4, 0), (1, 1)]
    assert found["q"]["skills"][0] == {"skill": "add", "items": 2, "alone": 1}
    assert "columns left out: 'text'" in found["q"]["notes"][0]
    assert found["hierarchy"]["prerequisites"][1] == {"skill": "mul", "needs": ["add"]}


def test_a_refused_file_is_still_shown():
    words = " ".join(run(f"inspect r.csv {DESIGN}", 2).split())
    assert "4 Q3 item Q3 9, 1" in words and "2 ada 1 0 9 ill 3" in words
    assert "Refused: r.csv, row 2, column 'Q3'" in words and "--missing 9" in words
    found = json.loads(run("inspect r.csv --q q.csv --missing 9 --ignore n --json", 2))
    assert (
        "--skill-separator +" in found["q"]["refusal"] and found["q"]["cells"][3]["2"] == "add+mul"
    )
    assert len(found["responses"]["items"]) == 3
    assert "Refused: Cannot read" in run("inspect absent.csv", 2)


def test_points_are_shown_as_they_will_be_scored():
    Path("r.csv").write_text("id,Q1,Q2\nada,2,1\nbo,1,0\n")
    for rule, shares in (("full", [0.5, 0]), ("steps", [0.75, 0.25])):
        found = json.loads(run(f"inspect r.csv --partial-credit {rule} --points 2 --json"))
        assert [item["share_right"] for item in found["responses"]["items"]] == shares


def test_a_fit_takes_the_options_and_its_report_says_how_the_files_were_read(tmp_path):
    rows = "".join(f"s{i},{'AE'[i % 2]},{'BE'[i % 3 > 0]},{'CE'[i % 4 > 0]}\n" for i in range(24))
    Path("r.csv").write_text(f"id,Q1,Q2,Q3\nID,Sum,Times,Both\n{rows}")
    Path("key.csv").write_text("ABC\n")
    run(f"fit {shlex.quote(str(tmp_path / 'r.csv'))} {DESIGN} --key key.csv --skip-rows 2")
    assert pd.read_csv("results/hierarchy.csv").to_numpy().tolist() == [["add", "mul"]]
    page = Path("results/report.html").read_text("utf-8")
    assert "<li>r.csv: skipped row 2." in page and "<li>r.csv: 24 students, 3 items" in page
    assert tmp_path.name not in page
    Path("new.csv").write_text("id,Q1,Q2,Q3\n" + "".join(f"s{i},red,up,no\n" for i in range(12)))
    refused = CliRunner().invoke(app, ["score", "results/model.json", "new.csv"])
    assert refused.exit_code == 2 and "matches the key" in refused.stderr


@pytest.mark.parametrize("line", ["", "--tiers h.csv r.csv", "r.csv --edge-order dependent-first"])
def test_options_without_their_file(line):
    assert not run(f"inspect {line}", 2)


def test_a_skill_named_as_the_rows_are_keeps_its_values():
    Path("q.csv").write_text("item,skills\nQ1,item\nQ2,skill\n")
    rows = json.loads(run("inspect --q q.csv --json"))["q"]["first_rows"]
    assert rows[0] == {"item_": "Q1", "item": 1, "skill": 0}

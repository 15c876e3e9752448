import json

import networkx as nx
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app

Q = pd.DataFrame([[1, 0], [0, 1]] * 8, [f"i{j}" for j in range(16)], ["<b>add", "times"])
G = nx.DiGraph([tuple(Q.columns)])
BANK = ["--q", "q.csv", "--hierarchy", "g.csv"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Q.rename_axis("item").to_csv("q.csv")
    lg.export(G, "g.csv")
    lg.save(lg.LCBN.dina(G, Q), "model.json")
    noise = [0.4] * 8 + [0.1] * 8
    pd.DataFrame({"Guess": noise, "item": Q.index, "slip": noise}).to_csv("items.csv", index=False)


def run(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == status, result.output
    return result


def test_assemble_writes_each_form_and_its_accuracy(tmp_path):
    words = (
        "--length",
        4,
        "--forms",
        2,
        "--items",
        "items.csv",
        "--per-skill",
        "times=2-2",
        "--json",
    )
    forms = json.loads(run("assemble", *BANK, *words).stdout)["forms"]
    assert {item for form in forms for item in form["items"]} == set(Q.index[8:])
    for number, form in enumerate(forms, 1):
        q = lg.read_q(f"lcbn-forms/form_{number}_q.csv")
        assert q.to_dict() == Q.loc[form["items"]].to_dict() and form["verdict"] == "identifiable"
    accuracy = pd.read_csv("lcbn-forms/accuracy.csv")
    assert accuracy["accuracy"].between(0.88, 0.97).tolist() == [True] * 4
    page = (tmp_path / "lcbn-forms" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;add" in page and "<b>add" not in page
    again = run("assemble", "model.json", "--length", 3, "--include", "i3")
    assert "i3" in again.stdout and "form_2_q.csv" in again.stderr and "No theorem" in again.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Give a bank"),
        (["model.json", "--slip", 0.1], "cannot be combined with --slip"),
        ([*BANK, "--items", "items.csv", "--guess", 0.1], "--items cannot"),
        ([*BANK, "--items", "q.csv"], "which column holds the slips"),
        (["model.json", "--per-skill", "two"], "--per-skill takes"),
        (["model.json", "--per-skill", "4"], "demands conflict"),
        (["model.json", "--exclude", "i1,i2"], "Repeat the option"),
    ],
)
def test_assemble_refuses(words, message, tmp_path):
    assert message in " ".join(run("assemble", "--length", 6, *words, status=2).stderr.split())
    assert not (tmp_path / "lcbn-forms").exists()


def test_check_shows_the_power(tmp_path):
    found = json.loads(run("check", *BANK, "--leak", 0.05, "--json", "--report", "r.html").stdout)
    (row,) = lg.edge_power(lg.LCBN.dina(G, Q, 0.7, 0.2, 0.2, leak=0.05))["students"]
    assert [edge["students"] for edge in found["edge_power"]] == [row]
    assert f"About {row:,.0f} would do" in (tmp_path / "r.html").read_text("utf-8")
    assert "out of reach" in run("check", *BANK, "--leak", 0.5).stdout
    assert "Students needed" not in run("check", *BANK, "--no-power").stdout

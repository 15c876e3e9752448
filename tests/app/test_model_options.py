"""Ability, priors, counts, constraints, prediction and the review, through the commands."""

import io
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.app.test_commands import Page, data, lcbn
from tests.support import shared, simple_q

G = nx.DiGraph([("add", "mul"), ("add", "sub")])
TRUTH = lg.LCBN.dina(G, simple_q(G, 4), 0.7, 0.1, 0.15, skill_slopes=1.5)
RESPONSES = TRUTH.simulate(1000).responses.rename(index=lambda i: f"{i:04}").rename_axis("student")
FIT = "fit r.csv --q q.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH.q.to_csv("q.csv")
    RESPONSES.to_csv("r.csv")
    lg.save(TRUTH, "m.json")


def table(line):
    return pd.read_csv(io.StringIO(lcbn(line).stdout), dtype={"student": str})


def test_every_fit_weighs_its_edges_and_says_what_its_verdict_leaves_out():
    found = data(f"{FIT} --ability skills --prior none --cross-validate --folds 2")
    assert found["ability"] == lg.load("results/model.json").ability == "skills"
    assert any("No theorem covers this model" in note for note in found["notes"])
    assert {"2PL", "ability on answers"} < {row["model"] for row in found["structures"]}
    evidence = pd.read_csv("results/edge_evidence.csv")
    assert set(evidence["status"]) == {"supported"} and (evidence["support"] > 3).all()
    assert list(pd.read_csv("results/abilities.csv")) == ["student", "mean", "sd"]
    assert pd.read_csv("results/cross_validation.csv")["auc"].idxmax() == 0


def test_predictions_and_abilities_are_the_models():
    expected = TRUTH.predict(RESPONSES)
    assert np.allclose(table("score m.json r.csv --predict").set_index("student"), expected)
    Path("p.csv").write_text("item,user,score\ni3,0007,1\ni1,0002,0\n")
    assert table("score m.json r.csv --predict --pairs p.csv").values.tolist() == [
        ["0007", "i3", pytest.approx(expected.loc["0007", "i3"], abs=1e-6)],
        ["0002", "i1", pytest.approx(expected.loc["0002", "i1"], abs=1e-6)],
    ]
    Path("p.csv").write_text("0007,i3\n0008,i3\nnobody,i3\n")
    assert "'nobody'" in lcbn("score m.json r.csv --predict --pairs p.csv", 2).stderr
    found = table("score m.json r.csv --abilities").set_index("student")
    assert np.allclose(found, TRUTH.abilities(RESPONSES), atol=1e-5)
    assert "Choose one" in lcbn("score m.json r.csv --predict --patterns", 2).stderr
    event = data("query m.json --event i2=1 --event add=1 --response i1=0")["probability"]
    assert event == pytest.approx(TRUTH.probability({"i2": 1, "add": 1}, responses={"i1": 0}))


@pytest.mark.parametrize(
    "tiers",
    [
        "skill,tier\nadd,10\nmul,9\nsub,\n",
        "Grade;Topic\nYear 10;add\nYear 9;mul\n",
        "add,2\nMul,1\n",
        "mul\nadd, sub\n",
    ],
)
def test_constraints_come_from_files(tiers):
    Path("tiers.csv").write_text(tiers)
    Path("yes.txt").write_text("add -> sub\n")
    Path("no.csv").write_text("prerequisite,dependent\nmul,sub\nsub,mul\n")
    found = data(f"{FIT} --tiers tiers.csv --require yes.txt --forbid no.csv")
    assert found["hierarchy"] == [["add", "sub"]]
    assert found["edge_evidence"][0]["status"] == "assumed"


@pytest.mark.parametrize(
    ("flag", "text", "message"),
    [
        ("--tiers", "skill,tier\nadd,early\nmul,late\n", "order of the tiers"),
        ("--tiers", "add\ndivide\n", "names 'divide', which Q lacks"),
        ("--require", "add -> mul -> add\n", "form a cycle"),
        ("--forbid", "add -> divide\n", "names 'divide', which Q lacks"),
    ],
)
def test_bad_constraint_files_are_named(flag, text, message):
    Path("c.csv").write_text(text)
    assert message in lcbn(f"{FIT} {flag} c.csv", 2).stderr


def test_the_review_writes_its_changes_and_the_revised_graph():
    Path("h.txt").write_text("add -> mul\nsub -> add\n")
    assert "Suggested changes" in lcbn(f"{FIT} --hierarchy h.txt --suggest-edges").stdout
    assert set(lg.read_hierarchy("results/suggested_hierarchy.csv").edges) == set(G.edges)
    assert pd.read_csv("results/suggested_edges.csv").values[0, :3].tolist() == [
        "reverse",
        "sub",
        "add",
    ]
    assert "reverse" in Page("results/report.html").text


def test_a_table_of_patterns_gives_the_result_of_its_expanded_file():
    folder = shared("cases", "pattern-counts")
    options = f"--q {folder / 'q.csv'} --se"
    counted = data(f"fit {folder / 'counts.csv'} {options} --counts freq")
    expanded = data(f"fit {folder / 'expanded.csv'} {options}")
    for key in ("n_students", "log_likelihood", "hierarchy", "standard_errors", "fit_statistics"):
        assert counted[key] == expanded[key]

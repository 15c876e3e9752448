"""`lcbn check` judges the model to be fitted, and plans for the design that it recommends."""

import json
from pathlib import Path

import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.app.power import students_text
from tests.app.test_commands import lcbn
from tests.design.slow import q_of


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    q_of(*["a", "b", "bc"] * 4).to_csv("q.csv")
    Path("h.txt").write_text("a -> b\nb -> c\n")
    q_of("a", "a", "a", "a", "b").to_csv("short.csv")
    Path("ab.txt").write_text("a -> b\n")


def check(line, status=0):
    result = lcbn(f"check {line}", status)
    return json.loads(result.stdout) if "--json" in line else result.stdout or result.stderr


@pytest.mark.parametrize(
    ("flags", "model", "status"),
    [
        ("", "conjunctive structure, DINA items, no ability", 0),
        ("--leak 0 --skill-slope 0", "conjunctive structure, DINA items, no ability", 0),
        ("--leak 0.1", "leaky structure, DINA items, no ability", 1),
        ("--leak 0.1 --structure conjunctive", "conjunctive", 0),
        ("--item-slope 0.5", "ability on answers", 0),
        ("--structure bayesnet", "bayesnet", 1),
        ("--occasions 2 --ability skills", "ability on skills, growth over 2 occasions", 0),
    ],
)
def test_the_flags_name_the_model(flags, model, status):
    assert model in check(f"--q q.csv --hierarchy h.txt --no-power --json {flags}", status)["model"]


def test_it_opens_with_the_verdict_and_the_mend():
    lines = check("--q q.csv --hierarchy h.txt --structure leaky --no-power", 1).splitlines()
    assert lines[0] == "Verdict: not identifiable" and "  new1: c" in lines[:9]


def test_the_students_are_for_the_repaired_design():
    noise = [0.02, 0.02, 0.02, 0.1, 0.01]
    items = {"item": [f"i{j}" for j in range(1, 6)], "slip": noise, "guess": noise}
    pd.DataFrame(items).to_csv("items.csv", index=False)
    line = (
        "--q short.csv --hierarchy ab.txt --items items.csv --testable-edges --repaired-q new.csv"
    )
    text = " ".join(check(f"{line} --sample-sizes 200 --replications 1", 1).split())
    q, g = lg.read_q("new.csv"), lg.read_hierarchy("ab.txt")
    model = lg.LCBN.dina(g, q, 0.7, [*noise, 0.02], [*noise, 0.02], skill_slopes=1, leak=0.05)
    assert f"a -> b {students_text(lg.edge_power(model)['students'].item())} " in text
    assert text.count("for the repaired design") == 2
    assert "slope 1.0 on skills and leak 0.05" in text and "no ability and no leak" in text


def test_a_repair_may_keep_the_length_or_aim_at_the_edges():
    found = check(
        "--q short.csv --hierarchy ab.txt --rewrite --repaired-q new.csv --no-power --json", 1
    )
    assert [row["were"] for row in found["repair"]] == [["a"]]
    assert found["repaired_verdict"] == "identifiable" and len(lg.read_q("new.csv")) == 5
    line = "--q q.csv --hierarchy h.txt --no-power"
    assert "--testable-edges gives" in check(line)
    found = check(f"{line} --testable-edges --json")
    assert len(found["repair"]) == 1 and not found["repaired_untestable_edges"]
    q_of("a", "b").to_csv("two.csv")
    found = check("--q two.csv --hierarchy ab.txt --rewrite --no-power --json", 1)
    assert [row["item"] for row in found["repair"]] == ["new1", "new2"]
    assert "needs items" in check("--hierarchy h.txt --rewrite", 2)


def test_the_page_shows_the_theorems_objects():
    check("--q short.csv --hierarchy ab.txt --no-power --report r.html", 1)
    page = Path("r.html").read_text("utf-8")
    cells = [row.split("</tr>")[0] for row in page.split("<tr>")]
    rows = [[cell.rsplit(">", 1)[-1] for cell in row.split("</td>")[:-1]] for row in cells]
    assert ["a", "ancestor", "2", "4", "4", "0"] in rows and [
        "b",
        "leaf",
        "2",
        "1",
        "1",
        "1",
    ] in rows
    assert ["i5", "0", "1"] in rows and ["i5", "0", "0", "1"] in rows

"""Partial credit and levels, through the commands."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.app.test_commands import data, lcbn
from tests.steps_support import STEPS, G, step_model, step_q
from tests.support import shared

LONG = {f"{item}{copy}": steps for copy in "xyz" for item, steps in STEPS.items()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(line):
    return pd.read_csv(io.StringIO(lcbn(line).stdout), index_col=0)


def case(name):
    for path in shared("cases", name).iterdir():
        Path(path.name).write_bytes(path.read_bytes())


def test_steps_from_design_to_query():
    truth = step_model(LONG)
    lg.save(truth, "m.json")
    step_q(LONG).rename_axis(["item", "step"]).to_csv("q.csv")
    lg.export(G, "h.csv")
    verdict = data("check --q q.csv --hierarchy h.csv --no-power")["verdict"]
    assert verdict == "generically identifiable"
    lcbn("simulate m.json -n 1500 --out r.csv")
    scores = pd.read_csv("r.csv", index_col=0)
    assert scores.max().to_dict() == truth.points
    found = data("fit r.csv --q q.csv --se --cross-validate --folds 2 --students")
    assert set(map(tuple, found["hierarchy"])) == set(G.edges) and not found["warnings"]
    assert found["identifiability"]["verdict"] == verdict
    model = lg.load("results/model.json")
    assert np.allclose(table("score results/model.json r.csv"), model.mastery(scores), atol=1e-5)
    asked = data("query results/model.json --response i3x=2 --event i2x=2")
    assert asked["probability"] == pytest.approx(model.probability({"i2x": 2}, None, {"i3x": 2}))
    assert asked["next_item"] in truth.points
    assert "fit again" in lcbn("score m.json r.csv --partial-credit full", 2).stderr


def test_full_marks_give_the_scored_file_and_the_model_keeps_the_maxima():
    case("partial-credit")
    plain = data("fit responses.csv --q q.csv --out plain")["log_likelihood"]
    for name in ("fractions", "points"):
        found = data(f"fit {name}.csv --q q.csv --partial-credit full")
        assert found["log_likelihood"] == pytest.approx(plain)
    pd.read_csv("points.csv").iloc[[2]].to_csv("one.csv", index=False)
    expected = table("score plain/model.json responses.csv").iloc[[2]]
    assert np.allclose(table("score results/model.json one.csv"), expected)
    assert np.allclose(table("score results/model.json responses.csv --points 1")[2:3], expected)
    assert data("fit points.csv --q q.csv --partial-credit steps")["converged"]


def test_levels_are_written_and_scored():
    case("three-level-skills")
    assert ["add", "add (level 2)"] in data("fit responses.csv --q q.csv")["hierarchy"]
    levels = pd.read_csv("results/levels.csv", index_col=0)
    assert list(levels) == ["add", "mul", "div"] and levels["add"].max() == 2
    assert table("score results/model.json responses.csv --levels").equals(levels)
    assert data("check --q q.csv --hierarchy results/hierarchy.csv --no-power", 1)["repair"]

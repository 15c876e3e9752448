"""The terminal's summary and the help: short, with the answer first."""

import re

import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from tests.support import simple_q

SCREEN = 40


def lcbn(line):
    result = CliRunner().invoke(app, line.split(), env={"COLUMNS": "100"})
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(g, n, items=3, error=0.15):
    truth = lg.LCBN.dina(g, simple_q(g, items), 0.65, error, error)
    truth.q.to_csv("q.csv")
    truth.simulate(n, seed=1).responses.to_csv("r.csv")


def test_a_fit_with_much_to_say_takes_one_screen_and_details_add_the_rest():
    write(lg.linear_hierarchy([f"skill number {k}" for k in range(9)]), 90, items=2, error=0.3)
    short = lcbn("fit r.csv --q q.csv")
    assert len(short.splitlines()) <= SCREEN and "--details" in short
    assert short.index("Which prerequisites") < short.index("What to do next")
    assert "Log-likelihood" not in short
    assert "Log-likelihood" in lcbn("fit r.csv --q q.csv --details")


def test_an_edge_into_a_skill_with_routes_gets_that_advice_alone():
    write(lg.hierarchy_from_rules({"c": "a | b"}), 3000, items=4, error=0.1)
    text = " ".join(lcbn("fit r.csv --q q.csv").split())
    assert "--structure routes" in text
    assert not re.search(r"leaky|(Drop|Forbid|settle) \S+ -> c", text)


@pytest.mark.parametrize("command", ["fit", "check", "growth", "discover", "score", "query"])
def test_help_opens_with_a_few_options(command):
    panels = re.split(r"╭─ ", lcbn(f"{command} --help"))
    first = next(panel for panel in panels if panel.startswith("Options"))
    assert 1 < len(re.findall(r"^│ [ *]*--", first, re.MULTILINE)) <= 10

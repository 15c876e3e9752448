"""Hierarchies from plain yes/no data."""

import re
import runpy
import warnings
from html import unescape
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.inference import VariableElimination
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.model.event_words import of_events

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = nx.DiGraph([("rash", "fever"), ("fever", "cough"), ("rash", "ache"), ("ache", "nausea")])
CLASSROOM = re.compile(r"\b(students?|skills?|master\w*|slips?|items?)\b(?!\.csv)", re.IGNORECASE)


def records(g, n=1500, t=0.7, noise=0.03, **options):
    q = pd.DataFrame(np.eye(len(g), dtype=int), list(g), list(g))
    return lg.LCBN.dina(g, q, t, noise, noise, **options).simulate(n).responses.astype(int)


X = records(G)


@pytest.fixture(scope="module")
def fit():
    return lg.fit(X)


def test_the_graph_is_learned_and_its_edges_supported(fit):
    assert set(fit.hierarchy.edges) == set(G.edges)
    assert fit.n_parameters == 7 and not fit.warnings
    assert set(lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"]) == {"supported"}
    assert lg.edge_power(fit, n=3000, edges=[("rash", "ache")], replications=2)["power"].min() > 0.8


def test_an_array_in_another_order_gives_the_same_graph():
    order = list(X.columns[::-1])
    found = lg.HierarchySearch().fit(X[order].to_numpy()).hierarchy_
    assert {(order[a], order[b]) for a, b in found.edges} == set(G.edges)


def test_an_edge_is_judged_with_the_rates_that_distant_events_show(monkeypatch):
    """Around the lone edge nothing fixes the rates, so its leak could be all of the noise."""
    g = nx.compose(lg.linear_hierarchy("uvwxyz"), nx.DiGraph([("f", "g")]))
    g.add_nodes_from("abcde")
    x = records(g, 3000, 0.75, 0.1)
    fit = lg.fit(x, None, g)

    def highest_leak():
        evidence = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
        return evidence.query("dependent == 'g'")["leak_high"].item()

    tied = highest_leak()
    monkeypatch.setattr("lcbn_graph.edges.evidence.shared_rates", lambda *_: None)
    assert tied < 0.2 < highest_leak()


@pytest.mark.parametrize("slope", [None, 2])
def test_events_without_an_order_support_no_edge(slope):
    chain = lg.linear_hierarchy("abcde")
    x = records(nx.create_empty_copy(chain), t=[0.85, 0.7, 0.5, 0.3, 0.15], skill_slopes=slope)
    evidence = lg.edge_evidence(lg.fit(x, None, chain), n_boot=0, n_resamples=0)
    assert "supported" not in set(evidence["status"])


@pytest.mark.parametrize("ability", ["none", "skills"])
def test_free_items_and_sparse_graphs_are_warned_of(ability):
    q = pd.DataFrame(np.eye(5, dtype=int), X.columns, X.columns)
    free = lg.fit(X, q, G, ability=ability)
    assert sum("--events" in str(warning) for warning in free.warnings) == 1
    sparse = lg.fit(X, None, nx.DiGraph([("rash", "fever")]), ability=ability)
    assert any("too sparse" in str(warning) for warning in sparse.warnings)


def test_pgmpy_tells_an_event_from_its_record(fit):
    found = VariableElimination(fit.model.to_pgmpy()).query(
        ["fever"], {"fever_observed": 0, "cough_observed": 1}, show_progress=False
    )
    expected = fit.model.query(responses={"fever": 0, "cough": 1})["fever"]
    assert found.values[1] == pytest.approx(expected)


def test_the_command_and_its_page_speak_of_cases_and_keep_the_users_words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.rename(columns={"ache": "motor skill"}).rename_axis("id").to_csv("x.csv")
    assert "--events" in CliRunner().invoke(app, ["fit", "x.csv"]).output
    result = CliRunner().invoke(app, ["fit", "x.csv", "--events", "--se", "--details"])
    page = Path("results/report.html").read_text("utf-8")
    visible = unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL))
    for text in (result.stdout, visible):
        text = " ".join(text.split())
        assert "1,500 cases, 5 events" in text and "Error rates: " in text
        assert "Without motor skill, " in text
        assert not CLASSROOM.findall(text.replace("motor skill", ""))
    again = CliRunner().invoke(
        app,
        ["fit", "x.csv", "--events", "--items", "results/model.json", "--out", "b", "--details"],
    )
    assert "with 5 parameters" in again.stdout


def test_flags_files_and_quotations_are_not_reworded():
    text = "Students: --students, mastery.csv, 'item 3' and a skill."
    assert of_events(text) == "Cases: --students, mastery.csv, 'item 3' and an event."


def test_the_example_draws_the_graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("x.csv")
    monkeypatch.setattr("sys.argv", ["", "x.csv"])
    found = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hiv_pathways.py"))
    assert set(found["fit"].hierarchy.edges) == set(G.edges)
    assert Path("pathways.png").stat().st_size > 5000


def test_names_of_mutations_are_read_without_a_warning(tmp_path):
    names = ["41L", "67N", "70R", "215FY", "219EQ"]
    X.set_axis(names, axis=1).rename_axis("id").to_csv(tmp_path / "x.csv")
    with warnings.catch_warnings(action="error"):
        assert list(lg.read_responses(tmp_path / "x.csv")) == names

import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.html.report import fit_report
from lcbn_graph.app.overview import overview
from lcbn_graph.app.terminal import warning_lines
from lcbn_graph.app.terminal.summary import summary
from lcbn_graph.diagnostics.accuracy import Accuracy
from lcbn_graph.diagnostics.goodness import FitStatistics
from lcbn_graph.fitting.baselines import Baselines
from tests.support import simple_q

G = lg.linear_hierarchy(list("abcd"))
TRUTH = lg.LCBN.dina(G, simple_q(G, 5), 0.75, 0.1, 0.1)
RESPONSES = TRUTH.simulate(500).responses


def evidence(*statuses):
    edges = pd.DataFrame(G.edges, columns=["prerequisite", "dependent"])
    return edges.assign(
        status=statuses, exceptions=0.1, leak=0.1, leak_low=0.0, leak_high=0.2, p_value=0.5
    )


@pytest.fixture(scope="module")
def sound():
    analysis = Analysis(lg.fit(RESPONSES, TRUTH.q, G))
    analysis.add_usual(lambda *_: None)
    return replace(analysis, evidence=evidence(*["supported"] * 3))


def test_the_answers_come_before_the_statistics(sound):
    parts = ["All 3 given edges are supported", "Reliable for every", "What to do next", "SRMSR"]
    for text in (summary(sound), fit_report(sound, "simulated.csv")):
        places = [text.index(part) for part in parts]
        assert places == sorted(places)
    assert summary(sound).startswith("Which prerequisites are supported?")


def test_supported_edges_stand_apart_and_an_assumed_one_is_no_finding(sound):
    found = overview(replace(sound, evidence=evidence("assumed", "supported", "contradicted")))
    assert found.prerequisites.verdict == "1 of the 3 given edges is supported."
    assert found.prerequisites.grounds == [
        "Supported: b -> c.",
        "Assumed: a -> b.",
        "Contradicted: c -> d.",
        "Without b, equally able students master c about a tenth as often.",
    ]
    assert found.steps[0].startswith("Drop c -> d") and "contradicts" in found.alarms[0].text


def test_each_doubt_lowers_the_verdict_on_the_scores(sound):
    def accuracy(worst):
        return Accuracy(0.6, pd.Series([0.99, worst, 0.95, 0.95], list("abcd")))

    warned = replace(sound.fit, findings=(lg.Finding("few", "Few students.", lg.DataWarning),))
    for changes, verdict in [
        ({"accuracy": accuracy(0.85)}, "Fairly reliable"),
        ({"accuracy": accuracy(0.7)}, "Too unsure"),
        ({"accuracy": None}, "could not be measured"),
        ({"statistics": FitStatistics(900.0, 100, 0.0, 0.1, 0.1)}, "With caution"),
        ({"fit": warned}, "With caution"),
        ({"design": replace(sound.design, verdict="not identifiable")}, "Not yet"),
    ]:
        assert verdict in overview(replace(sound, **changes)).mastery.verdict
    assert overview(replace(sound, accuracy=accuracy(0.7))).steps[0].endswith("least well: 'b'.")


def test_a_winning_2pl_lowers_the_verdict(sound, monkeypatch):
    assert overview(sound).mastery.verdict.startswith("Reliable")
    monkeypatch.setattr(
        Baselines, "lead", lambda _, name, price=None: 50.0 if name == "2PL" else 0.0
    )
    assert overview(sound).mastery.verdict.startswith("With caution")


def test_skills_that_add_nothing_to_one_ability_lead_everything():
    rng = np.random.default_rng(0)
    log_odds = 1.3 * rng.normal(size=(800, 1)) + 1.5 - TRUTH.q.to_numpy().argmax(axis=1)
    responses = pd.DataFrame(rng.logistic(size=log_odds.shape) < log_odds, columns=TRUTH.q.index)
    with pytest.warns(lg.HierarchyWarning):
        analysis = Analysis(lg.fit(responses, TRUTH.q))
    assert summary(analysis).startswith("Warning: The data does not show that the skills add")
    found = overview(analysis)
    assert "only orders the skills from easy to hard" in found.prerequisites.verdict
    assert found.mastery.verdict.startswith("Not as separate skills")
    assert found.steps[0].startswith("Report one overall score")


def test_held_out_figures_are_shown_and_bear_on_the_verdict(sound):
    def validated(log_loss):
        figures = {"auc": [0.812, 0.8, 0.7], "log_loss": [log_loss, 0.55, 0.6], "accuracy": 0.7}
        table = pd.DataFrame(figures, ["model", "one ability", "item means"])
        return replace(sound, validation=table)

    good = validated(0.456)
    for text in (summary(good), fit_report(good, "simulated.csv")):
        assert "AUC is 0.812" in text and "0.456" in text and "Reliable for every" in text
    assert good.to_dict()["cross_validation"]["predictor"][0] == "model"
    assert "With caution" in overview(validated(0.61)).mastery.verdict


def test_suggested_changes_to_the_graph_are_shown(sound):
    changes = pd.DataFrame(
        [{"change": "drop", "prerequisite": "c", "dependent": "d", "gain": 12.5}]
    )
    reviewed = replace(sound, edge_suggestions=SimpleNamespace(changes=changes))
    assert "drop c -> d" in overview(reviewed).steps[0] and "12.5" in summary(reviewed)
    assert "The given and the revised graph" in fit_report(reviewed, "simulated.csv")
    unchanged = replace(sound, edge_suggestions=SimpleNamespace(changes=changes.head(0)))
    assert "no edge to add, drop or reverse" in summary(unchanged)


def test_where_both_streams_meet_a_warning_shows_once(tmp_path):
    RESPONSES.head(30).to_csv(tmp_path / "r.csv")
    TRUTH.q.to_csv(tmp_path / "q.csv")
    command = [sys.executable, "-m", "lcbn_graph", "fit", tmp_path / "r.csv"]
    command += ["--q", tmp_path / "q.csv", "--out", tmp_path]
    both = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert both.returncode == 0 and both.stdout.count("30 students are few") == 1


def test_a_waiting_warning_is_said_if_the_output_lacks_it(monkeypatch, capsys):
    monkeypatch.setattr(warning_lines, "_streams_meet", lambda: True)
    with pytest.raises(KeyError), warning_lines.each_warning_once():
        warning_lines.show_warning("in the summary")
        warning_lines.show_warning("not there")
        warning_lines.release_warnings("Warning: in the\n  summary")
        warning_lines.show_warning("before a fault")
        raise KeyError
    assert capsys.readouterr().err == "Warning: not there\nWarning: before a fault\n"


def test_the_next_steps_say_how_many_students_would_settle_an_edge(tmp_path):
    g = lg.linear_hierarchy("ab")
    truth = lg.LCBN.dina(g, simple_q(g, 5), 0.6, 0.2, 0.2, leak=0.15)
    fit = lg.fit(truth.simulate(400).responses, truth.q, g)
    plain, step = (
        next(s for s in lg.report(fit, tmp_path / "r.html", checks).steps if "inconclusive" in s)
        for checks in (None, lg.Checks(power=True))
    )
    assert "--power" in plain and "roughly" not in plain
    assert int(re.search(r"roughly ([\d,]+) students", step)[1].replace(",", "")) > 400

"""A finished fit survives what comes after it, and a job past a limit is refused."""

import logging
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import joblib
import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app import analysis, results
from lcbn_graph.app.cli import app
from lcbn_graph.diagnostics import goodness
from lcbn_graph.em.workers import run_all
from lcbn_graph.graph import counting, dag
from lcbn_graph.io import writing
from lcbn_graph.io.folders import held_folder
from lcbn_graph.io.interruptions import ENDING_SIGNALS
from lcbn_graph.plot.canvas import captions
from lcbn_graph.plot.short_labels import text_width
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = lg.linear_hierarchy(["a", "b"])
Q = simple_q(G).rename(index="i{}".format)
MODEL = lg.LCBN.dina(G, Q, t=0.6)
ANSWERS = MODEL.simulate(60).responses.rename(index="s{}".format).rename_axis("student")
FIT = "fit r.csv --q q.csv --hierarchy h.csv"
PROGRAM = [sys.executable, "-m", "lcbn_graph"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(lg.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    ANSWERS.to_csv("r.csv")
    Q.to_csv("q.csv")
    lg.export(G, "h.csv")
    lg.save(MODEL, "m.json")


def lcbn(line, status=0):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == status, result.output
    return result


def fail(*_, **__):
    raise MemoryError


def test_a_long_job_writes_its_fit_first_and_never_beside_earlier_evidence(monkeypatch):
    lcbn(FIT)
    earlier = Path("results/model.json").read_text()
    ANSWERS[:50].to_csv("r.csv")
    monkeypatch.setattr(results, "LONG_JOB", 1)
    with monkeypatch.context() as stopping:
        stopping.setattr(analysis, "edge_evidence", lambda *_, **__: sys.exit(130))
        assert "No edge is tested yet" in lcbn(FIT, 130).stderr
    names = sorted(path.name for path in Path("results").glob("[!.]*"))
    assert names == ["hierarchy.csv", "mastery.csv", "model.json"]
    assert Path("results/model.json").read_text() != earlier
    assert len(pd.read_csv("results/mastery.csv")) == 50
    assert "earlier run" not in lcbn(FIT).stderr
    assert pd.read_csv("results/edge_evidence.csv")["tested"].all()


@pytest.mark.parametrize(
    ("owner", "name", "absent"),
    [
        (analysis, "fit_statistics", []),
        (lg.plot, "items", []),
        (results, "fit_report", ["report.html"]),
    ],
)
def test_a_failure_after_the_fit_costs_only_its_part(monkeypatch, owner, name, absent):
    monkeypatch.setattr(owner, name, fail)
    assert "is left out. There is not enough memory" in lcbn(FIT).stderr
    assert sorted(set(results.ALWAYS) - set(os.listdir("results"))) == absent
    assert len(pd.read_csv("results/mastery.csv")) == 60 and lg.load("results/model.json")


GROWTH = "growth r.csv later.csv --order r,later --q q.csv --hierarchy h.csv --quick"
FOLDER_COMMANDS = [FIT, GROWTH, "discover r.csv", "demo", "assemble --q q.csv --length 4"]


@pytest.mark.parametrize("line", FOLDER_COMMANDS)
def test_a_users_file_or_another_run_is_found_before_the_work(monkeypatch, line):
    for work in ("fit", "discover", "fit_growth", "assemble"):
        monkeypatch.setattr(lg, work, fail)
    ANSWERS.to_csv("later.csv")
    Path("hierarchy.csv").write_text("prerequisite,dependent\nb,a\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "would replace hierarchy.csv in ." in lcbn(f"{line} --out .", 2).stderr
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
    with held_folder("busy"):
        assert "Another run" in lcbn(f"{line} --out busy", 2).stderr


def test_a_name_that_the_run_will_not_write_is_no_clash():
    for name in ("levels.csv", "abilities.csv"):
        Path(name).write_text("mine")
    assert "earlier run" not in lcbn(f"{FIT} --out .").stderr
    assert Path("levels.csv").read_text() == Path("abilities.csv").read_text() == "mine"


def test_files_of_another_command_are_mentioned():
    ANSWERS.to_csv("later.csv")
    lcbn(f"{FIT} --se")
    assert "standard_errors.csv in results came" in lcbn(f"{GROWTH} --out results").stderr
    Path("growth.json").write_bytes(Path("results/model.json").read_bytes())
    scoring = "growth r.csv later.csv --order r,later --model growth.json --out results"
    lcbn(scoring)
    warning = lcbn(FIT).stderr.splitlines()[-1]
    assert "holds another model" in lcbn(scoring, 2).stderr
    assert "forecast.csv" in warning and "growth.csv" in warning and "model.json" not in warning


def test_a_file_that_cannot_be_made_does_not_stay_from_the_last_run(monkeypatch):
    lcbn(FIT)
    monkeypatch.setattr(results, "fit_report", fail)
    lcbn(FIT)
    assert not Path("results/report.html").exists()


def test_a_users_style_and_a_name_that_is_not_unicode_do_no_harm(monkeypatch):
    # pytest's workers cannot pass on a captured log that holds such a name.
    monkeypatch.setattr(logging.getLogger("lcbn_graph"), "propagate", False)
    os.rename("r.csv", name := os.fsdecode(b"r\xe9.csv"))
    with matplotlib.rc_context({"text.usetex": True}):
        assert "left out" not in lcbn(FIT.replace("r.csv", name) + " --json").stderr
    assert "r?.csv" in Path("results/report.html").read_text("utf-8")


def test_fit_remembers_the_key_and_score_keeps_each_part_of_an_id():
    raw = ANSWERS.map({1: "A", 0: "B"}.get)
    raw.to_csv("r.csv")
    pd.Series("A", Q.index, name="key").rename_axis("item").to_csv("key.csv")
    lcbn(FIT + " --key key.csv")
    model = lg.load("results/model.json")
    assert model.key == dict.fromkeys(Q.index, "A")
    for table in (raw, ANSWERS):
        pd.concat({"pre": table, "post": table}, names=["time"]).to_csv("new.csv")
        lcbn("score results/model.json new.csv --id-column student --id-column time --out m.csv")
        found = pd.read_csv("m.csv", index_col=["time", "student"]).loc["post"]
        np.testing.assert_allclose(found, model.mastery(ANSWERS), atol=1e-5)


def test_a_model_keeps_the_numbers_of_files_that_count_from_zero():
    np.savetxt("q.csv", Q)
    Path("h.csv").write_text("from,to\n0,1\n")
    log = ANSWERS.set_axis(pd.RangeIndex(len(Q), name="exer_id"), axis=1).stack()
    log.rename("score").to_csv("r.csv")
    lcbn(FIT)
    model = lg.load("results/model.json")
    assert list(model.hierarchy.edges) == [("0", "1")] and model.q.index[0] == "0"


@pytest.mark.parametrize("out", ["loop", "loop/x.csv", "x" * 300, "new/" + "x" * 300])
def test_impossible_outputs_are_refused(out):
    os.symlink("loop", "loop")
    assert "Cannot write" in lcbn(f"score m.json r.csv --out {out}", 2).stderr


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    lg.save(MODEL, "~/m.json")
    assert lg.load("~/m.json") and os.listdir("home") == ["m.json"] and not Path("~").exists()


def test_output_is_utf8_and_a_closed_pipe_keeps_the_verdict():
    ANSWERS.iloc[:1].set_axis(["Łukasz"]).to_csv("r.csv")
    score, environment = (
        [*PROGRAM, "score", "m.json", "r.csv"],
        os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert "Łukasz".encode() in subprocess.run(score, env=environment, capture_output=True).stdout
    read, write = os.pipe()
    os.close(read)
    assert subprocess.run([*PROGRAM, "check", "--q", "q.csv"], stdout=write).returncode == 0
    if os.path.exists("/dev/full"):
        with open("/dev/full", "w") as full:
            run = subprocess.run(score, stdout=full, stderr=subprocess.PIPE, text=True)
        assert run.returncode == 2 and "Cannot write to standard output" in run.stderr


@pytest.mark.parametrize("ending", ENDING_SIGNALS)
def test_workers_end_with_the_command(ending):
    import psutil

    line = [*PROGRAM, *FIT.split(), "--bootstrap-se", "--draws", "100000", "--jobs", "2"]
    heeding = partial(signal.signal, ending, signal.SIG_DFL)  # Even if the tests run under nohup.
    with subprocess.Popen(line, stderr=subprocess.DEVNULL, preexec_fn=heeding) as run:
        while len(workers := psutil.Process(run.pid).children()) < 3 and run.poll() is None:
            time.sleep(0.1)
        run.send_signal(ending)
    alive = workers
    for _ in range(100):  # Where nothing reaps orphans, a worker that has ended stays a zombie.
        alive = psutil.wait_procs(alive, 0.2)[1]
        with suppress(psutil.NoSuchProcess):
            alive = [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    assert workers and run.returncode == 128 + ending
    assert not alive


def test_joblibs_multiprocessing_backend():
    with joblib.parallel_config(backend="multiprocessing"):
        assert run_all(abs, [-1, -2, 3], 2) == [1, 2, 3]


def test_jobs_past_a_limit_are_refused(monkeypatch):
    assert "too many to simulate" in lcbn("simulate m.json --n 1000000000", 2).stderr
    tangled = nx.DiGraph(sorted(map(sorted, nx.bipartite.random_graph(100, 100, 0.05, 0).edges)))
    with pytest.raises(lg.LimitError, match="too many to draw"):
        lg.plot.lattice(tangled)
    with pytest.raises(lg.LimitError, match="too many to draw"):
        lg.plot.gamma(simple_q(tangled), tangled)
    monkeypatch.setattr(counting, "MAX_COUNTING_STEPS", 10_000)
    with pytest.raises(lg.LimitError, match="too wide and tangled"):
        lg.count_patterns(tangled)
    monkeypatch.setattr(goodness, "MOST_ITEMS", 3)
    with pytest.raises(lg.LimitError, match="past the limit of 3"):
        lg.item_fit(lg.fit(ANSWERS, Q, G))
    wide = pd.DataFrame(np.vstack([np.eye(11), np.ones(11)]))
    answers = np.random.default_rng(0).integers(2, size=(30, 12))
    with pytest.raises(lg.LimitError, match="2,048 response probabilities"):
        lg.fit(answers, wide, nx.empty_graph(11, nx.DiGraph), "gdina", monotone=True)


@pytest.mark.parametrize("seed", range(3))
def test_large_graphs_are_closed_and_reduced_as_by_networkx(seed):
    pairs = np.sort(np.random.default_rng(seed).integers(dag._SMALL + 20, size=(500, 2)))
    g = nx.DiGraph([(b, a) for a, b in pairs.tolist() if a != b])
    large = dag.Dag.from_graph(g)
    assert len(large) > dag._SMALL
    assert set(large.with_edges(large.reach).pairs()) == set(nx.transitive_closure_dag(g).edges)
    assert set(large.reduced().pairs()) == set(nx.transitive_reduction(g).edges)


@pytest.mark.parametrize("labels", [["a", "é"], [1, 2], ["=a", "b"], ["a,b", 'c"'], ["", "b"]])
def test_the_quick_writer_writes_what_pandas_does(labels, monkeypatch):
    table = pd.DataFrame([[0.123456789, 1e-12], [1.0, 0.0]], labels, ["x", "-y"])
    quick = writing.csv_text(table)
    monkeypatch.setattr(writing, "_plain_rows", lambda _: None)
    assert quick == writing.csv_text(table)


def test_wide_characters_take_two_places():
    text = captions(["分数の加法と減法の計算を理解する"], 18, 4)[0]
    assert text == "分数の加法と減法の\n計算を理解する" and text_width(text) == 18

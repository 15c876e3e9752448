"""This version beside released commits, in one run. Needs the git history, and takes an hour.

Each job runs in a fresh process on one thread, the versions side by side if ``--jobs`` allows.
Times are CPU seconds. All data is simulated, but for the real sets.
"""

import atexit
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from accuracy import simulated
from common import DIAMOND_T, blind_labels, main, paper_q, real_data, shuffled
from families import (
    complete_test,
    curriculum,
    draw_log,
    draw_q,
    draw_skills,
    lopsided_log,
    sparse_test,
)
from joblib import Parallel, delayed

import lcbn_graph as lg

Rows = Iterator[dict[str, Any]]
ROOT = Path(__file__).resolve().parents[1]
RELEASE, EARLIER = "43877dd", "2bac7a5"
OPENING = """
import pickle, sys, warnings
from time import process_time
import lcbn_graph as lg
warnings.simplefilter("ignore")
given = pickle.load(sys.stdin.buffer)
def timed(job):
    start = process_time()
    return job(), process_time() - start
"""
FITS = """
lg.fit(*given[0], ability="none")  # Pays for the imports that a first fit makes.
result = [timed(lambda: lg.fit(*data).hierarchy) for data in given]
"""
TWO_STEP = """
lg.fit(*given[0], method="two-step")
result = timed(lambda: [lg.fit(*data, method="two-step") for data in given])[1] / len(given)
"""
EVIDENCE = """
fit = lg.fit(*given)
result = timed(lambda: lg.edge_evidence(fit, n_boot=0, n_resamples=0))
"""
POWER = """
model = lg.LCBN.dina(*given, 0.65, 0.15, 0.15, skill_slopes=1, leak=0.05)
result = [timed(lambda: lg.edge_power(model, seed=seed)["students"]) for seed in range(10)]
"""
COMMAND = """
import contextlib, io, tempfile
from lcbn_graph.app import analysis
from lcbn_graph.app.cli import app
for module in list(sys.modules.values()):
    if "QUICK_WORK" in getattr(module, "__dict__", ()):
        module.QUICK_WORK = 10**15
spent = [0.0]
if add := getattr(analysis.Analysis, "add_quick_evidence", None):
    analysis.Analysis.add_quick_evidence = lambda *a: spent.append(timed(lambda: add(*a))[1])
with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
    status = app([*given, "--out", out], standalone_mode=False)
assert not status
result = process_time(), sum(spent)
"""


@cache
def _source(commit: str | None) -> Path:
    """A folder with that commit's code; this version's for None."""
    if commit is None:
        return ROOT
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)


def _run(source: Path, script: str, given: Any) -> Any:
    """The script's `result`."""
    whole = f"{OPENING}{script}\npickle.dump(result, sys.stdout.buffer)"
    run = subprocess.run(
        [sys.executable, "-c", whole],
        input=pickle.dumps(given),
        capture_output=True,
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"},
    )
    assert run.returncode == 0, run.stderr.decode()
    return pickle.loads(run.stdout)


def _both(commit: str, script: str, given: Any, options: Any) -> list[Any]:
    """The results of that commit and of this version."""
    runs = (delayed(_run)(_source(version), script, given) for version in (commit, None))
    return Parallel(options.jobs, prefer="threads")(runs)


def _times(before: float, now: float) -> dict[str, str]:
    return {"Then (s)": f"{before:.2f}", "Now (s)": f"{now:.2f}", "Ratio": f"{now / before:.2f}"}


def fits(options: Any) -> Rows:
    """The default fit, beside commit 43877dd: median seconds."""
    for name in ("give_n", "ecpe", "fraction", "timss2011"):
        runs = _both(RELEASE, FITS, [real_data(name)] * options.replications, options)
        yield {"Data": name} | _times(*(np.median([s for _, s in run]) for run in runs))


def diamond(options: Any) -> Rows:
    """The diamond at N 500 and r 0.2, on the same 200 samples, beside commit 43877dd."""
    graphs = []
    samples = []
    for seed in range(200):
        g = lg.diamond_hierarchy()
        g = nx.relabel_nodes(g, dict(zip(g, blind_labels(len(g), seed), strict=True)))
        model = lg.LCBN.dina(g, paper_q(g), DIAMOND_T, 0.2, 0.2)
        graphs.append(g)
        samples.append((model.simulate(500, seed).responses, shuffled(model.q)))
    runs = _both(RELEASE, FITS, samples, options)
    exact = [
        np.mean([lg.hierarchy_distance(h, g) == 0 for (h, _), g in zip(run, graphs, strict=True)])
        for run in runs
    ]
    seconds = (np.mean([s for _, s in run]) for run in runs)
    yield {"Exact then": exact[0], "Exact now": exact[1]} | _times(*seconds)


def two_step(options: Any) -> Rows:
    """The two-step method on 8 samples, beside commit 43877dd: mean seconds."""
    for shape, kind, n in (
        ("diamond", "dina", 500),
        ("diamond", "gdina", 2000),
        ("chain", "gdina", 1000),
    ):
        drawn = (simulated(shape, kind, n, 0.2, seed) for seed in range(8))
        samples = [(responses, shuffled(truth.q), None, kind) for truth, responses in drawn]
        seconds = _both(RELEASE, TWO_STEP, samples, options)
        yield {"Graph": shape, "Items": kind, "N": n} | _times(*seconds)


def evidence(options: Any) -> Rows:
    """Quick evidence for all edges, its baselines included, beside commit 43877dd."""
    for name, draw in (("Sparse", sparse_test), ("Complete", complete_test)):
        (old, before), (new, now) = _both(RELEASE, EVIDENCE, draw(), options)
        both = old.merge(new, on=["prerequisite", "dependent"])
        agree = (both["status_x"] == both["status_y"]).sum()
        yield {"Test": name, "Edges": len(new), "Same status": agree} | _times(before, now)


def _command(commit: str, write: Callable[[Path], None], flags: list[str], options: Any) -> Any:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder)
        line = ["fit", str(folder / "r.csv"), "--q", str(folder / "q.csv"), *flags]
        (before, _), (now, of_evidence) = _both(commit, COMMAND, line, options)
    return {"Beside": commit} | _times(before, now) | {"Of which evidence": f"{of_evidence:.2f}"}


def _wide(responses: pd.DataFrame, q: pd.DataFrame) -> Callable[[Path], None]:
    def write(folder: Path) -> None:
        responses.astype("Int8").to_csv(folder / "r.csv", index_label="student")
        q.to_csv(folder / "q.csv", index_label="item")

    return write


def command(options: Any) -> Rows:
    """The whole of `lcbn fit`. Commit 43877dd has its budget for edges lifted."""
    yield {"Data": "timss2011"} | _command(RELEASE, _wide(*real_data("timss2011")), [], options)
    yield {"Data": "Sparse"} | _command(RELEASE, _wide(*sparse_test()), [], options)


def lopsided(options: Any) -> Rows:
    """`lcbn fit --ability answers` on a lopsided log."""
    yield _command(EARLIER, _wide(*lopsided_log()), ["--ability", "answers"], options)


def large_log(options: Any) -> Rows:
    """`lcbn fit` on 5 million answers of 100,000 students to 10,000 items, with 200 skills."""

    def write(folder: Path) -> None:
        skills = draw_skills(curriculum("layers", 200, 0), "layers", 100_000, True, 0)
        q = draw_q(list(skills), 50, 0, 0)
        q.to_csv(folder / "q.csv")
        draw_log(skills, q, 50, 0).to_csv(folder / "r.csv", index=False)

    yield _command(EARLIER, write, [], options)


def power(options: Any) -> Rows:
    """`edge_power` over ten seeds, for a chain of three skills, beside commit 43877dd."""
    g = lg.linear_hierarchy("abc")
    q = pd.DataFrame(np.tile(np.eye(3, dtype=int), (4, 1)), columns=list(g))
    for version, run in zip(("Then", "Now"), _both(RELEASE, POWER, (g, q), options), strict=True):
        students = pd.DataFrame([found for found, _ in run])
        furthest = (students / students.median() - 1).abs().max(axis=None)
        seconds = np.median([s for _, s in run])
        yield {
            "Version": version,
            "Furthest from median": f"{furthest:.0%}",
            "Seconds": seconds,
        }


if __name__ == "__main__":
    main(__doc__, 3, fits, diamond, two_step, evidence, command, lopsided, large_log, power)

"""The default fit's time beside that of commit 2bac7a5, in one run. Needs the git history.

Each fit runs in a fresh process, the two versions in turn, with ``n_jobs=2`` for the large ones.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import DIAMOND_T, main, paper_q, real_data
from curricula import overlap, relations, study

import lcbn_graph as lg

RELEASE, ROOT = "2bac7a5", Path(__file__).resolve().parents[1]
FIT = """
import pickle, sys, time
import lcbn_graph as lg
responses, q, n_jobs = pickle.load(sys.stdin.buffer)
lg.fit(lg.LCBN.dina(lg.linear_hierarchy([0, 1]), [[1, 0], [0, 1]] * 3).simulate(99).responses,
       [[1, 0], [0, 1]] * 3)  # Pays for the imports that a first fit makes.
start = time.perf_counter()
fit = lg.fit(responses, q, n_jobs=n_jobs)
pickle.dump((time.perf_counter() - start, fit.hierarchy), sys.stdout.buffer)
"""


def _fit(folder: Path | str, job: tuple[Any, Any, int]) -> tuple[float, Any]:
    run = subprocess.run(
        [sys.executable, "-c", FIT], input=pickle.dumps(job), capture_output=True, check=True,
        cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)},
    )  # fmt: skip
    return pickle.loads(run.stdout)


def _race(job: tuple[Any, Any, int], repeats: int) -> tuple[dict[str, Any], Any]:
    """The median times, and the hierarchy that this version learns."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with (
        tempfile.TemporaryDirectory() as old,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as f,
    ):
        f.extractall(old, filter="data")
        runs = [[_fit(folder, job) for folder in (old, ROOT)] for _ in range(repeats)]
    before, now = np.median([[seconds for seconds, _ in pair] for pair in runs], axis=0)
    row = {"2bac7a5 (s)": f"{before:.2f}", "Now (s)": f"{now:.2f}", "Ratio": f"{now / before:.2f}"}
    return row, runs[0][1][1]


def small(options: Any) -> Iterator[dict[str, Any]]:
    """Small fits on one core."""
    g = lg.diamond_hierarchy()
    diamond = lg.LCBN.dina(g, paper_q(g), DIAMOND_T, 0.2, 0.2)
    sets = {"The diamond, N 2000, r 0.2": (diamond.simulate(2000).responses, diamond.q)}
    sets |= {name: real_data(name) for name in ("give_n", "ecpe", "fraction", "timss2011")}
    for name, data in sets.items():
        yield {"Data": name} | _race((*data, 1), options.replications)[0]


def large(options: Any) -> Iterator[dict[str, Any]]:
    """Five layers of skills with an ability, N 5000, on two cores; one run each."""
    for size in (200, 500):
        g, _, q, responses = study("layers", size, 5000, True, 1.0, 0)
        row, found = _race((responses, q, 2), 1)
        yield {"Skills": size} | row | overlap(relations(found), relations(g))


if __name__ == "__main__":
    main(__doc__, 3, small, large)

"""Designs and reporting that the benchmarks share. Run each as ``python benchmarks/NAME.py``."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from math import ceil
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import lcbn_graph as lg

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DIAMOND_T = [0.9, 0.8, 0.8, 0.7, 0.7, 0.7, 0.6, 0.6]
warnings.simplefilter("ignore", lg.LCBNWarning)


def main(description: str | None, replications: int, *studies: Callable[[Any], Any]) -> None:
    """Run the chosen studies. Each yields the rows of a table, titled by its docstring."""
    parser, named = (
        argparse.ArgumentParser(description=description),
        {s.__name__: s for s in studies},
    )
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", nargs="+", choices=list(named), default=list(named))
    options = parser.parse_args()
    # Under its own name, workers import the script. SciPy's functions in `__main__` do not pickle.
    script = import_module(Path(sys.argv[0]).stem)
    for name in options.only:
        table(str(named[name].__doc__), getattr(script, name)(options))


def _quietly(job: Callable[[int], dict[str, Any]], seed: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lg.LCBNWarning)
        return job(seed)


def replicate(
    job: Callable[..., dict[str, Any]], options: Any, *args: Any, times: float = 1
) -> pd.DataFrame:
    """Run ``job(*args, seed)`` for each seed; one row a replication."""
    runs = (
        delayed(_quietly)(partial(job, *args), seed)
        for seed in range(ceil(times * options.replications))
    )
    return pd.DataFrame(Parallel(options.jobs)(runs))


def table(title: str, rows: Iterable[dict[str, Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n{title}\n")
    for number, row in enumerate(rows):
        if not number:
            print(f"| {' | '.join(row)} |\n|{' --- |' * len(row)}")
        cells = (f"{v:.3f}" if isinstance(v, float) else str(v) for v in row.values())
        print(f"| {' | '.join(cells)} |", flush=True)


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds that `job` takes, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def real_data(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Responses and Q of a data set that lies beside the project."""
    if not (DATA / name).exists():
        print(f"Skipped: this needs ../shared/data/{name}, which is not part of the project.")
        raise SystemExit
    q = lg.read_q(DATA / name / "q.csv")
    return lg.read_responses(DATA / name / "responses.csv", q), q


def blocks(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's Q1 (tridiagonal), Q2 (upper bidiagonal) and identity."""
    eye, upper = np.eye(size, dtype=int), np.eye(size, k=1, dtype=int)
    return eye + upper + upper.T, eye + upper, eye


def paper_q(g: nx.DiGraph) -> pd.DataFrame:
    """The Q of the paper's main study."""
    return pd.DataFrame(np.vstack(blocks(len(g))), columns=list(g))


def simple_q(g: nx.DiGraph, each: int) -> pd.DataFrame:
    """`each` items for every skill alone."""
    return pd.DataFrame(np.tile(np.eye(len(g), dtype=int), (each, 1)), columns=list(g))


def blind_labels(size: int, seed: int) -> list[str]:
    """Skill labels in a random order, so that they say nothing of the hierarchy."""
    return [f"s{k}" for k in np.random.default_rng([seed, 1]).permutation(size)]


def shuffled(q: pd.DataFrame) -> pd.DataFrame:
    """Q with its columns sorted by their blind labels, which shuffles them."""
    return q[sorted(q.columns)]

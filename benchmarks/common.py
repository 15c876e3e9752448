"""Designs and reporting that the benchmarks share. Run each as ``python benchmarks/NAME.py``."""

import argparse
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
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

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
DATA = ROOT.parent / "shared" / "data"
DIAMOND_T = [0.9, 0.8, 0.8, 0.7, 0.7, 0.7, 0.6, 0.6]
warnings.simplefilter("ignore", lg.LCBNWarning)


@dataclass
class Options:
    """How a study is run. It keeps the numbers of runs that were made, for the table's caption."""

    replications: int
    jobs: int
    runs: set[int] = field(default_factory=set)

    def repeats(self, times: float = 1) -> int:
        self.runs.add(n := ceil(times * self.replications))
        return n


def main(description: str | None, replications: int, *studies: Callable[[Options], Any]) -> None:
    """Run the chosen studies. Each yields the rows of a table, titled by its docstring."""
    names = [study.__name__ for study in studies]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--write", action="store_true", help=f"replace the tables in {PAGE.name}")
    given = parser.parse_args()
    # Under its own name, workers import the script. SciPy's functions in `__main__` do not pickle.
    script = import_module(Path(sys.argv[0]).stem)
    for name in given.only:
        study = getattr(script, name)
        options = Options(given.replications, given.jobs)
        title = " ".join(study.__doc__.split()).removesuffix(".")
        print(f"\n{title}\n")
        try:
            lines = list(_printed(study(options)))
        except FileNotFoundError as error:
            print(f"Skipped: this needs {error.filename}, which is not part of the project.")
            continue
        if given.write:
            runs = " or ".join(map(str, sorted(options.runs))) or "1"
            caption = f"*{title}.* Runs: {runs}; commit {_commit()}."
            _write(f"{script.__name__}.{name}", "\n".join([caption, "", *lines]))


def _printed(rows: Iterable[dict[str, Any]]) -> Iterator[str]:
    """The lines of a Markdown table, printed as they come."""
    for number, row in enumerate(rows):
        cells = [f"{v:.3f}" if isinstance(v, float) else str(v) for v in row.values()]
        titles = [title.strip() for title in row]
        titles[0] = titles[0][0].upper() + titles[0][1:]
        head = [] if number else [titles, ["---"] * len(row)]
        for line in (f"| {' | '.join(part)} |" for part in [*head, cells]):
            print(line, flush=True)
            yield line


def _commit() -> str:
    """With a plus sign if the code has changed since."""
    git = partial(subprocess.check_output, cwd=ROOT, text=True)
    changed = git(["git", "status", "--porcelain", "lcbn_graph", "identifiability", "benchmarks"])
    return git(["git", "rev-parse", "--short", "HEAD"]).strip() + "+" * bool(changed)


def _write(name: str, table: str) -> None:
    """Put a table between its marks on the page. A new one goes to the end."""
    block = f"<!-- {name} -->\n{table}\n<!-- end -->"
    old = re.compile(f"<!-- {re.escape(name)} -->.*?<!-- end -->", re.DOTALL)
    page, found = old.subn(lambda _: block, PAGE.read_text("utf-8"))
    PAGE.write_text(page if found else f"{page}\n{block}\n", "utf-8")


def _quietly(job: Callable[[int], dict[str, Any]], seed: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lg.LCBNWarning)
        return job(seed)


def replicate(
    job: Callable[..., dict[str, Any]], options: Options, *args: Any, times: float = 1
) -> pd.DataFrame:
    """Run ``job(*args, seed)`` for each seed; one row a replication."""
    runs = (delayed(_quietly)(partial(job, *args), seed) for seed in range(options.repeats(times)))
    return pd.DataFrame(Parallel(options.jobs)(runs))


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds that `job` takes, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def cpu(job: Callable[[], Any]) -> tuple[float, Any]:
    """The CPU seconds that `job` takes, and its result."""
    start = time.process_time()
    result = job()
    return time.process_time() - start, result


def shared(name: str) -> Path:
    """The folder of a data set that lies beside the project. Without it a study is skipped."""
    return (DATA / name).resolve(strict=True)


def real_data(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Responses and Q."""
    q = lg.read_q(shared(name) / "q.csv")
    return lg.read_responses(shared(name) / "responses.csv", q), q


def relations(g: nx.DiGraph) -> set:
    """The pairs of a skill and one that it precedes, directly or not."""
    return set(nx.transitive_closure_dag(g).edges)


def blocks(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's Q1 (tridiagonal), Q2 (upper bidiagonal) and identity."""
    eye = np.eye(size, dtype=int)
    upper = np.eye(size, k=1, dtype=int)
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

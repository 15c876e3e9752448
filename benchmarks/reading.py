"""Reading simulated files, and the whole of lcbn fit, as ratios to pandas in the same run."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import main, simple_q, timed

import lcbn_graph as lg

HIERARCHY = lg.random_hierarchy(6, seed=1)
Q = simple_q(HIERARCHY, 5).rename(index=lambda j: f"Q{j + 1}", columns=str).rename_axis("item")


def simulated(n: int, ids: str = "text") -> pd.DataFrame:
    model = lg.LCBN.dina(HIERARCHY, Q.set_axis(list(HIERARCHY), axis=1), t=0.75)
    labels = [f"S{i:07d}" for i in range(n)] if ids == "text" else range(n)
    return model.simulate(n).responses.set_axis(pd.Index(labels, name="student"))


def compared(path: Path, theirs: Any, q: Any, repeats: int) -> dict[str, Any]:
    """Time both readers, and check that they found the same answers."""
    base, expected = timed(lambda: theirs(path), repeats)
    ours, found = timed(lambda: lg.read_responses(path, q), repeats)
    np.testing.assert_array_equal(found, expected[found.columns])
    return {"pandas (s)": base, "ours (s)": ours, "ratio": ours / base}


def wide(options: Any) -> Iterator[dict[str, Any]]:
    """Wide CSV files of 30 items, against pandas.read_csv"""
    with tempfile.TemporaryDirectory() as folder:
        for n in (100_000, 1_000_000):
            for ids in ("text", "numbers"):
                simulated(n, ids).to_csv(path := Path(folder, "wide.csv"))
                found = compared(path, pd.read_csv, Q, options.repeats())
                yield {"students": f"{n:,}", "IDs": ids, **found}


def long(options: Any) -> Iterator[dict[str, Any]]:
    """Long CSV files of 30 items, against pandas.read_csv and pivot"""

    def pivoted(path: Path) -> pd.DataFrame:
        return pd.read_csv(path).pivot(index="student", columns="item", values="score")

    with tempfile.TemporaryDirectory() as folder:
        for n in (15_000, 150_000):
            for ids in ("text", "numbers"):
                answers = simulated(n, ids).stack().rename("score")
                answers.to_csv(path := Path(folder, "long.csv"))
                found = compared(path, pivoted, Q, options.repeats())
                yield {"rows": f"{len(answers):,}", "IDs": ids, **found}


def workbooks(options: Any) -> Iterator[dict[str, Any]]:
    """xlsx files of 30 items, against pandas.read_excel with openpyxl"""

    def theirs(path: Path) -> pd.DataFrame:
        return pd.read_excel(path, engine="openpyxl")

    with tempfile.TemporaryDirectory() as folder:
        for n in (1_000, 10_000):
            simulated(n).to_excel(path := Path(folder, "book.xlsx"), engine="openpyxl")
            yield {"students": f"{n:,}", **compared(path, theirs, Q, options.repeats())}


def command(options: Any) -> Iterator[dict[str, Any]]:
    """lcbn fit --hierarchy from start to end, against pandas.read_csv and lg.fit"""
    n = 1_000_000
    q = Q.set_axis(list(HIERARCHY), axis=1)
    with tempfile.TemporaryDirectory() as folder:
        simulated(n).to_csv(path := Path(folder, "r.csv"))
        Q.to_csv(Path(folder, "q.csv"))
        lg.export(HIERARCHY, Path(folder, "h.csv"))
        read, answers = timed(lambda: pd.read_csv(path, index_col=0))
        fit, _ = timed(lambda: lg.fit(answers, q, HIERARCHY))
        line = [
            sys.executable,
            *["-m", "lcbn_graph", "fit", "r.csv", "--q", "q.csv", "--hierarchy", "h.csv"],
        ]
        whole, run = timed(
            lambda: subprocess.run(line, cwd=folder, capture_output=True, check=True)
        )
        assert b"is left out" not in run.stdout + run.stderr
    yield {
        "students": f"{n:,}",
        "read_csv (s)": read,
        "lg.fit (s)": fit,
        "command (s)": whole,
        "ratio": whole / (read + fit),
    }


if __name__ == "__main__":
    main(__doc__, 3, wide, long, workbooks, command)

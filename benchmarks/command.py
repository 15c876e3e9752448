"""The whole of `lcbn fit`, beside the fit alone. All data is simulated, but for TIMSS.

Times are CPU seconds. Memory needs Linux.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from common import cpu, main, real_data
from families import lopsided_log, sparse_test

import lcbn_graph as lg


def whole(options: Any) -> Iterator[dict[str, Any]]:
    """The default command, which also tests every edge and writes the report"""
    tests = {
        "`timss2011`": partial(real_data, "timss2011"),
        "Sparse": sparse_test,
        "Lopsided": lopsided_log,
    }
    for name, make in tests.items():
        responses, q = make()
        alone, fit = cpu(partial(lg.fit, responses, q))
        with tempfile.TemporaryDirectory() as folder:
            responses.astype("Int8").to_csv(f"{folder}/r.csv", index_label="student")
            q.to_csv(f"{folder}/q.csv", index_label="item")
            command = [sys.executable, "-m", "lcbn_graph", "fit", "r.csv", "--q", "q.csv"]
            quiet = subprocess.DEVNULL
            child = subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet)
            _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        seconds = usage.ru_utime + usage.ru_stime
        yield {
            "Data": name,
            "Edges": len(fit.hierarchy.edges),
            "`lg.fit` (s)": f"{alone:.0f}",
            "`lcbn fit` (s)": f"{seconds:.0f}",
            "Ratio": f"{seconds / alone:.1f}",
            "Peak GB": f"{usage.ru_maxrss / 2**20:.1f}",
        }


if __name__ == "__main__":
    main(__doc__, 1, whole)

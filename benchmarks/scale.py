"""Many students and many skills, all simulated. Memory needs Linux."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import DIAMOND_T, blind_labels, main, paper_q, shuffled, simple_q, timed

import lcbn_graph as lg


def _fit_many(n: int, learn: bool, seed: int) -> tuple[float, float]:
    g = lg.diamond_hierarchy()
    q = pd.concat([paper_q(g), simple_q(g, 2)], ignore_index=True)
    responses = lg.LCBN.dina(g, q, DIAMOND_T, 0.2, 0.2).simulate(n, seed).responses
    lg.fit(responses[:100], q, g)  # Pays for the imports that a first fit makes.
    seconds, fit = timed(partial(lg.fit, responses, q, None if learn else g))
    fit.mastery()
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def students(options: Any) -> Iterator[dict[str, Any]]:
    """The diamond with 40 items: median time, and the highest peak memory of a fresh process."""
    for learn in (False, True):
        before = None
        for n in (10**3, 10**4, 10**5, 10**6):
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
                runs = list(pool.map(partial(_fit_many, n, learn), range(options.repeats())))
            seconds = np.median(runs, axis=0)[0]
            memory = np.max(runs, axis=0)[1]
            yield {
                "Hierarchy": "learned" if learn else "given",
                "Students": f"{n:,}",
                "Seconds": f"{seconds:.2f}",
                "Ratio to a tenth": f"{seconds / before:.1f}" if before else "",
                "Peak GB": f"{memory:.2f}",
            }
            before = seconds


def skills(options: Any) -> Iterator[dict[str, Any]]:
    """24 skills in 8 layers of 3; t 0.9, 3 items a skill, r 0.1, N 5000."""
    runs = []
    for seed in range(options.repeats()):
        g = lg.layered_hierarchy([3] * 8, blind_labels(24, seed))
        truth = lg.LCBN.dina(g, simple_q(g, 3), 0.9, 0.1, 0.1)
        seconds, fit = timed(
            partial(lg.fit, truth.simulate(5000, seed).responses, shuffled(truth.q))
        )
        found, true = (set(nx.transitive_closure_dag(graph).edges) for graph in (fit.hierarchy, g))
        runs.append([len(found & true) / len(found), len(found & true) / len(true), seconds])
    precision, recall, times = np.transpose(runs)
    yield {
        "Lowest precision": precision.min(),
        "Lowest recall": recall.min(),
        "Median seconds": f"{np.median(times):.1f}",
    }


if __name__ == "__main__":
    main(__doc__, 3, students, skills)

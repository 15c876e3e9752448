"""Speed as ratios to a peer or a baseline, in one run. Needs the extra "benchmarks"."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import DIAMOND_T, main, paper_q, real_data, timed

import lcbn_graph as lg
from lcbn_graph.data.answers import check_answers
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.mixture import Mixture
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.workers import one_blas_thread


def _peer(responses: pd.DataFrame, q: pd.DataFrame, repeats: int) -> tuple[float, float]:
    """The seconds of mirt's saturated DINA fit, and its log-likelihood by our formula."""
    from mirt.models.cdm import fit_cdm

    codes = responses.fillna(-1).to_numpy(dtype=int)
    job = partial(fit_cdm, codes, q.to_numpy(), max_iter=2000, tol=1e-3)
    seconds, (model, shares) = timed(job, repeats)
    by_row = dict(zip(map(tuple, model.attribute_patterns), shares, strict=True))
    ours = lg.LCBN.dina(nx.DiGraph(), q).patterns.to_numpy()
    equivalent = lg.LCBN.dina(
        nx.DiGraph(), q, slip=model.slip, guess=model.guess, structure="unstructured",
        proportions=[by_row[tuple(row)] for row in ours],
    )  # fmt: skip
    return seconds, equivalent.log_likelihood(responses)


def peer(options: Any) -> Iterator[dict[str, Any]]:
    """Against `fit_cdm` of `mirt`, which runs once on `timss2011`."""

    def row(job: str, theirs: float, ours: float, gap: str) -> dict[str, Any]:
        return {
            "Job": job,
            "Peer (s)": theirs,
            "Ours (s)": ours,
            "Times faster": f"{theirs / ours:.1f}",
            "Log-likelihood, ours less peer's": gap,
        }

    for name in ("ecpe", "fraction", "timss2011"):
        responses, q = real_data(name)
        theirs, reached = _peer(responses, q, 1 if name == "timss2011" else options.repeats())
        job = partial(lg.fit, responses, q, nx.DiGraph(), structure="unstructured")
        ours, fit = timed(job, options.repeats())
        yield row(f"Saturated DINA, {name}", theirs, ours, f"{fit.log_likelihood - reached:+.2f}")
    ours, _ = timed(partial(lg.fit, responses, q), options.repeats())
    yield row(f"Learning the hierarchy of {name}, against that one fit", theirs, ours, "")


def start_up(options: Any) -> Iterator[dict[str, Any]]:
    """Start-up, against importing pandas, networkx and scipy.special."""
    commands = {
        "baseline": ["-c", "import pandas, networkx, scipy.special"],
        "import lcbn_graph": ["-c", "import lcbn_graph"],
        "lcbn --help": ["-m", "lcbn_graph", "--help"],
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    rounds = [
        [timed(partial(run, [sys.executable, *words]))[0] for words in commands.values()]
        for _ in range(3 * options.repeats())
    ]
    seconds = np.median(rounds, axis=0)
    for name, taken in zip(commands, seconds, strict=True):
        yield {"Command": name, "Seconds": taken, "Ratio": f"{taken / seconds[0]:.2f}"}


def _bare(estep: Mixture) -> Any:
    """The E-step's two matrix products and one exponential, on arrays of the same shapes."""
    work = [
        (np.full((len(group.cells), features.shape[0]), -0.5, estep.dtype), features)
        for group in estep.blocks
        for features, _ in group.block.chunks(group.chunk, estep.dtype)
    ]
    return lambda: [np.exp(terms @ features) @ features.T for terms, features in work]


def e_step(options: Any) -> Iterator[dict[str, Any]]:
    """The saturated DINA E-step, against its bare matrix products and exponentials."""
    for name in ("ecpe", "fraction", "timss2011"):
        responses, q = real_data(name)
        params = lg.LCBN.dina(nx.DiGraph(), q)._parameters
        answers = check_answers(responses, list(q.index))
        items = ItemMStep(params.measurement, params.table.patterns)
        sample = Sample(answers.codes, answers.weights)
        row: dict[str, Any] = {"Data": name}
        for precision, single_precision in (("single", True), ("double", False)):
            estep = Mixture(sample, items.cells, single_precision)
            step = partial(estep.count, np.exp(params.table.log_prior), params.item_values)
            with one_blas_thread():
                whole, bare = (
                    timed(job, 20 * options.repeats())[0] for job in (step, _bare(estep))
                )
            row |= {
                f"{precision} (ms)": f"{1000 * whole:.2f}",
                f"{precision}: ratio to bare": f"{whole / bare:.2f}",
            }
        yield row


def diamond(options: Any) -> Iterator[dict[str, Any]]:
    """Learning the paper's diamond under DINA at r 0.1. The paper's seconds are from its laptop."""
    g = lg.diamond_hierarchy()
    truth = lg.LCBN.dina(g, paper_q(g), DIAMOND_T, 0.1, 0.1)
    for n, paper in ((500, 17), (1000, 36), (2000, 89)):
        samples = [truth.simulate(n, seed).responses for seed in range(options.repeats())]
        row: dict[str, Any] = {"N": n, "Paper (s)": paper}
        for method in ("two-step", "search"):
            jobs = (partial(lg.fit, responses, truth.q, method=method) for responses in samples)
            row[f"{method} (s)"] = f"{np.median([timed(job)[0] for job in jobs]):.2f}"
        yield row


if __name__ == "__main__":
    main(__doc__, 3, peer, start_up, e_step, diamond)

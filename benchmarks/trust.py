"""Whether intervals, edge tests and warnings keep their promises, on simulated data."""

from collections.abc import Iterator
from itertools import product
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from common import DIAMOND_T, blind_labels, main, paper_q, replicate, shuffled, simple_q

import lcbn_graph as lg

STATUSES = ("supported", "inconclusive", "contradicted")


def _diamond(r: float, seed: int) -> tuple[lg.LCBN, lg.Fit]:
    g = lg.diamond_hierarchy(blind_labels(8, seed))
    truth = lg.LCBN.dina(g, paper_q(g), DIAMOND_T, r, r)
    return truth, lg.fit(truth.simulate(1000, seed).responses, shuffled(truth.q), g)


def _covers(r: float, seed: int) -> dict[str, Any]:
    truth, fit = _diamond(r, seed)
    t = lg.standard_errors(fit).query("parameter == 't'").set_index("name").loc[truth.t.index]
    return {f"t{k + 1}": hit for k, hit in enumerate(truth.t.between(t["lower"], t["upper"]))}


def coverage(options: Any) -> Iterator[dict[str, Any]]:
    """Coverage of 95% intervals for t: the diamond, DINA, N 1000."""
    for r in (0.1, 0.2):
        hits = replicate(_covers, options, r, times=30).mean()
        yield {"r": str(r), "All": hits.mean(), "Lowest t": hits.min(), "Highest": hits.max()}


def _statuses(fit: lg.Fit) -> dict[str, Any]:
    status = lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"]
    return {name: (status == name).sum() for name in STATUSES}


def _shares(runs: pd.DataFrame) -> dict[str, Any]:
    counts = runs[list(STATUSES)].sum()
    return {"Edges": int(counts.sum()), **(counts / max(counts.sum(), 1))}


def _true_edges(r: float, seed: int) -> dict[str, Any]:
    return _statuses(_diamond(r, seed)[1])


def true_edges(options: Any) -> Iterator[dict[str, Any]]:
    """The status of true edges: the diamond, DINA, N 1000."""
    for r in (0.1, 0.2):
        yield {"r": str(r), **_shares(replicate(_true_edges, options, r))}


def _correlated(
    each: int, r: float, rates: tuple[float, ...], ability: str, seed: int
) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    q = simple_q(lg.linear_hierarchy(blind_labels(4, seed)), each)
    levels = 0.6**0.5 * rng.normal(size=(2000, 1)) + 0.4**0.5 * rng.normal(size=(2000, 4))
    able = (levels < [NormalDist().inv_cdf(rate) for rate in rates]) @ q.to_numpy().T
    fit = lg.fit(rng.random(able.shape) < np.where(able, 1 - r, r), shuffled(q), ability=ability)
    return {"warned": any(isinstance(w, lg.HierarchyWarning) for w in fit.warnings)} | _statuses(
        fit
    )


def correlated(options: Any) -> Iterator[dict[str, Any]]:
    """Four skills correlated at 0.6 through one ability, no prerequisites, N 2000."""
    even = (0.5,) * 4
    spread = (0.7, 0.57, 0.43, 0.3)
    designs = (3, 0.2, even), (5, 0.1, spread), (3, 0.2, spread)
    for ability, (each, r, rates) in product(("auto", "none"), designs):
        runs = replicate(_correlated, options, each, r, rates, ability)
        setting = {
            "Ability": ability,
            "Items a skill": each,
            "r": str(r),
            "Mastery rates": f"{rates[-1]} to {rates[0]}",
        }
        yield setting | {"Warned": runs["warned"].mean(), **_shares(runs)}


def _lcbn(seed: int) -> dict[str, Any]:
    g = lg.random_hierarchy(blind_labels(4, seed), 0.5, seed)
    truth = lg.LCBN.dina(
        g, simple_q(g, 3), np.random.default_rng(seed).uniform(0.6, 0.85, 4), 0.2, 0.2
    )
    fit = lg.fit(truth.simulate(2000, seed).responses, shuffled(truth.q))
    return {"Warned": any(isinstance(w, lg.HierarchyWarning) for w in fit.warnings)}


def false_alarms(options: Any) -> Iterator[dict[str, Any]]:
    """Warnings on data from random four-skill LCBNs: 3 items a skill, r 0.2, N 2000."""
    yield replicate(_lcbn, options).mean().to_dict()


if __name__ == "__main__":
    main(__doc__, 10, coverage, true_edges, correlated, false_alarms)

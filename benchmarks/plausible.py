"""Whether the shares of plausible hierarchies can be believed. All data is simulated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ability import design
from common import blind_labels, main, replicate, shuffled

import lcbn_graph as lg

N_SKILLS = 6
SURE = 0.9


def _shares(n: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 12])
    labels = blind_labels(N_SKILLS, seed)
    g = lg.random_hierarchy(labels, 0.3, seed)
    q = design(N_SKILLS, rng, labels)
    t = rng.uniform(0.6, 0.85, N_SKILLS)
    slopes = rng.uniform(1, 2, N_SKILLS)
    truth = lg.LCBN.dina(g, q, t, 0.25, 0.25, skill_slopes=slopes)
    fit = lg.fit(truth.simulate(n, seed).responses, shuffled(q))
    tables = lg.reachability_matrix(g), lg.reachability_matrix(fit.hierarchy)
    true, learned, shares = (
        table.loc[labels, labels].to_numpy(float)[~np.eye(N_SKILLS, dtype=bool)]
        for table in (*tables, lg.plausible_hierarchies(fit, seed).relations)
    )
    return {
        "graph": np.mean((learned - true) ** 2),
        "shares": np.mean((shares - true) ** 2),
        "true": true.sum(),
        "sure": (shares > SURE).sum(),
        "sure and true": true[shares > SURE].sum(),
    }


def calibration(options: Any) -> Iterator[dict[str, Any]]:
    """Random DAGs of 6 skills with four items each, r 0.25 and slopes from 1 to 2."""
    for n in (100, 300):
        runs = replicate(_shares, options, n)
        mean = runs.mean()
        total = runs.sum()
        yield {
            "N": n, "Brier score: the learned graph": mean["graph"], "the shares": mean["shares"],
            "True relations": int(total["true"]), f"Shares over {SURE}": int(total["sure"]),
            "of which true": int(total["sure and true"]),
        }  # fmt: skip


if __name__ == "__main__":
    main(__doc__, 10, calibration)

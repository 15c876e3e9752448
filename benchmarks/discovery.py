"""Discovery with Q unknown, and the repair of a corrupted Q; all simulated but ECPE."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import DIAMOND_T, blind_labels, blocks, main, paper_q, real_data, replicate, timed

import lcbn_graph as lg

PAPER = [(0.87, 0.50), (0.14, 0.00), (1.00, 0.94), (0.65, 0.26), (1.00, 1.00), (0.86, 0.50)]
SHAPES = {
    "supplement": (lg.layered_hierarchy([1, 2, 1]), [0.9, 0.65, 0.65, 0.5]),
    "chain of 4": (lg.linear_hierarchy(4), 0.7),
    "fork of 3": (lg.divergent_hierarchy(3), 0.65),
    "2 independent": (lg.random_hierarchy(2, 0), 0.55),
}


def _discover(shape: str, kind: str, n: int, r: float, seed: int) -> dict[str, Any]:
    g, t = SHAPES[shape]
    first, second, eye = blocks(len(g))
    third = [[[1, 0, 1, 1], [1, 1, 0, 1]]] if shape == "supplement" else []
    rows = np.vstack([first, first, second, second, *third, eye, eye, eye])
    q = pd.DataFrame(np.random.default_rng(seed).permutation(rows), columns=list(g))
    responses = lg.LCBN.build(g, q, t, r, r, measurement=kind).simulate(n, seed).responses
    seconds, fit = timed(lambda: lg.discover(responses, measurement=kind))
    found = (q, g), (fit.model.q, fit.hierarchy)
    hierarchy = lg.compare_designs(*found)
    rows = lg.compare_designs(*found, kind == "dina")
    return {
        "Hierarchy": hierarchy.same_hierarchy,
        "Whole Q": rows.same_q,
        "Rows": rows.row_agreement,
        "Seconds": seconds,
    }


def supplement(options: Any) -> Iterator[dict[str, Any]]:
    """The supplement's design: 4 skills, 30 shuffled DINA items."""
    for (n, r), paper in zip(product((500, 1000, 2000), (0.1, 0.2)), PAPER, strict=True):
        mean = replicate(_discover, options, "supplement", "dina", n, r).mean()
        yield {
            "N": n,
            "r": str(r),
            "Paper: hierarchy": paper[0],
            "Paper: whole Q": paper[1],
            **mean,
        }


def shapes(options: Any) -> Iterator[dict[str, Any]]:
    """Other designs, at N 1000."""
    cells = [(shape, "dina", 0.2) for shape in list(SHAPES)[1:]] + [
        (s, "gdina", 0.1) for s in SHAPES
    ]
    for shape, kind, r in cells:
        mean = replicate(_discover, options, shape, kind, 1000, r).mean()
        yield {"Design": shape, "Items": kind, "r": str(r), **mean}


def _restore(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    g = lg.diamond_hierarchy(blind_labels(8, seed))
    q = paper_q(g)
    responses = lg.LCBN.dina(g, q, DIAMOND_T, 0.1, 0.1).simulate(2000, seed).responses

    def differs(other: pd.DataFrame) -> pd.Series:
        return (lg.densify(other, g) != lg.densify(q, g)).any(axis=1)

    bad = q.copy()
    for j in rng.choice(len(q), 2 + (rng.random() < 0.4), replace=False):  # 10% of 24 rows.
        while True:  # Flip one or two entries, until the row is no longer equivalent.
            bad.iloc[j] = q.to_numpy()[j] ^ np.isin(range(8), rng.integers(8, size=2))
            if bad.iloc[j].any() and bad.any().all() and differs(bad).iloc[j]:
                break
    corrupt = differs(bad)
    left = differs(lg.suggest_q(lg.fit(responses, bad, g)).q)
    return {
        "corrupt": corrupt.sum(),
        "restored": (corrupt & ~left).sum(),
        "spoiled": (left & ~corrupt).sum(),
    }


def corrupted(options: Any) -> Iterator[dict[str, Any]]:
    """Suggestions for a Q with 10% of its rows corrupted: the diamond, DINA, N 2000, r 0.1."""
    total = replicate(_restore, options).sum()
    yield {
        "Corrupted rows": total["corrupt"],
        "Share restored": total["restored"] / total["corrupt"],
        "Sound rows spoiled": total["spoiled"],
    }


def ecpe(options: Any) -> Iterator[dict[str, Any]]:
    """Discovery on ECPE, beside the experts' Q."""
    responses, q = real_data("ecpe")
    runs = {
        "The experts' Q": partial(lg.fit, responses, q),
        "Discovered, 3 skills asked for": partial(lg.discover, responses, n_skills=3),
        **{f"Discovered, seed {seed}": partial(lg.discover, responses, seed) for seed in range(5)},
    }
    for name, run in runs.items():
        seconds, fit = timed(run)
        yield {
            "Model": name, "Skills": len(fit.hierarchy), "Patterns": len(fit.model.patterns),
            "BIC": f"{fit.bic:,.0f}", "Seconds": f"{seconds:.1f}",
            "One ability wins": any(isinstance(w, lg.HierarchyWarning) for w in fit.warnings),
        }  # fmt: skip


if __name__ == "__main__":
    main(__doc__, 20, supplement, shapes, corrupted, ecpe)

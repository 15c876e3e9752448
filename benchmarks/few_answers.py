"""Small samples, and held-out answers. All data is simulated, but for the real sets."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import blind_labels, main, real_data, replicate, shuffled

import lcbn_graph as lg

NEW_STUDENTS = 2000
SURE = 0.99


def item_errors(quality: str, n_items: int, rng: np.random.Generator) -> np.ndarray:
    """Slips and guesses."""
    errors = rng.uniform(*((0.2, 0.34) if quality == "r 0.27" else (0.05, 0.3)), (2, n_items))
    if quality == "easy and hard":  # A third each: guessed by most, and missed by most masters.
        easy, hard, _ = np.array_split(rng.permutation(n_items), 3)
        errors[:, easy] = rng.uniform([0.01, 0.5], [0.05, 0.7], (len(easy), 2)).T
        errors[:, hard] = rng.uniform([0.5, 0.01], [0.7, 0.05], (len(hard), 2)).T
    return errors


def small_class(kind: str, quality: str, n: int, seed: int) -> dict[str, Any]:
    """Fit a given random graph to `n` students, and score new ones."""
    rng = np.random.default_rng([seed, 6])
    size = 4 + seed % 3
    g = lg.random_hierarchy(blind_labels(size, seed), 0.4, seed)
    eye = np.eye(size, dtype=int)
    pairs = eye + eye[(np.arange(size) + rng.integers(1, size, size)) % size]
    q = pd.DataFrame(np.vstack([eye, eye, pairs]), columns=list(g))
    t = rng.uniform(0.55, 0.85, size)
    errors = item_errors(quality, len(q), rng)
    truth = lg.LCBN.build(g, q, t, *errors, measurement=kind)
    responses = truth.simulate(n, seed).responses
    new = truth.simulate(NEW_STUDENTS, seed + 10**6)
    models = {p: lg.fit(responses, shuffled(q), g, kind, prior=p).model for p in ("auto", "none")}
    found = {}
    for name, model in (models | {"true": truth}).items():
        mastery = model.mastery(new.responses)[q.columns].to_numpy()
        prob = np.where(new.attributes, mastery, 1 - mastery)
        found[f"{name} loss"] = -np.log(np.maximum(prob, 1e-15)).mean()
        found[f"{name} wrong"] = (prob < 1 - SURE).mean()
    return found


def mastery(options: Any) -> Iterator[dict[str, Any]]:
    """Random DAGs of 4 to 6 skills with three items a skill, scored on new students."""
    for kind, quality in product(("dina", "gdina"), ("mixed", "r 0.27", "easy and hard")):
        for n in (25, 50, 100):
            mean = replicate(small_class, options, kind, quality, n).mean()
            yield {
                "Items": kind, "Quality": quality, "N": n,
                "Wrong while sure: prior": f"{mean['auto wrong']:.2%}",
                "none": f"{mean['none wrong']:.2%}",
                "Log loss ratio: prior": f"{mean['auto loss'] / mean['true loss']:.2f}",
                "none ": f"{mean['none loss'] / mean['true loss']:.2f}",
            }  # fmt: skip


def _covered(n: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([seed, 7])
    g = lg.random_hierarchy(4, 0.4, seed)
    q = pd.DataFrame(np.tile(np.eye(4, dtype=int), (4, 1)), columns=list(g))
    truth = lg.LCBN.dina(g, q, rng.uniform(0.55, 0.85, 4), *item_errors("mixed", len(q), rng))
    table = lg.standard_errors(lg.fit(truth.simulate(n, seed).responses, q, g))
    true = truth.parameters()["estimate"]
    table = table.head(len(true)).assign(
        inside=true.between(table["lower"][true.index], table["upper"][true.index])
    )
    return {
        "given": (table["status"] == "ok").sum(),
        "inside": table["inside"].sum(),
        "all": len(true),
    }


def intervals(options: Any) -> Iterator[dict[str, Any]]:
    """95% intervals for t, slips and guesses under the prior."""
    for n in (50, 100, 300):
        total = replicate(_covered, options, n).sum()
        yield {
            "N": n,
            "Intervals given": f"{total['given'] / total['all']:.0%}",
            "Coverage": f"{total['inside'] / total['given']:.1%}",
        }


def held_out(options: Any) -> Iterator[dict[str, Any]]:
    """Five-fold cross-validation of the default fit on the real sets: AUC, and log loss."""
    for name in ("give_n", "ecpe", "fraction", "timss2011", "timss2007", "chess"):
        table = lg.cross_validate(lg.fit(*real_data(name)), n_jobs=options.jobs)
        cells = {model: f"{row.auc:.3f}, {row.log_loss:.3f}" for model, row in table.iterrows()}
        yield {"Data": name} | cells | {"G-DINA items": cells.get("G-DINA items", "–")}


if __name__ == "__main__":
    main(__doc__, 50, mastery, intervals, held_out)

"""The check of a design: whether it is right, how far it scales, and what it costs a fit."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import main, real_data, replicate, timed
from families import complete_test, curriculum, lopsided_log, sparse_test
from mastery import REAL, study

import identifiability
import lcbn_graph as lg
from identifiability.reading import read_design
from lcbn_graph.fitting import pipeline
from lcbn_graph.fitting.undetermined import DOUBTS, NEARLY_SINGULAR

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.design.whole_distribution import MODELS, Whole, disagreements, random_design

Rows = Iterator[dict[str, Any]]


def _compare(structure: str, ability: str, occasions: int, seed: int) -> dict[str, Any]:
    design = random_design(seed) if occasions == 1 else random_design(seed, 3, 4)
    options = {"structure": structure, "ability": ability, "occasions": occasions}
    report = identifiability.check(*design[:3], booklets=design[3], time_limit=0, **options)
    skills = read_design(*design, **options).determine().skills
    whole = Whole(*design, structure, ability, occasions)
    return {"full": report.rank.full, "agree": not disagreements(report.rank, skills, whole)}


def agreement(options: Any) -> Rows:
    """The rank, the open parameters and the open skills, beside the whole distribution's."""
    growth = [("conjunctive", "none", 2), ("conjunctive", "skills", 2)]
    for model in [*((*model, 1) for model in MODELS), *growth]:
        found = replicate(_compare, options, *model)
        yield {
            **dict(zip(("Structure", "Ability", "Occasions"), model, strict=True)),
            "Designs": len(found),
            "Of full rank": found["full"].sum(),
            "Agree": found["agree"].sum(),
        }


def _q(g: nx.DiGraph, widths: list[int], seed: int) -> pd.DataFrame:
    """For each skill, an item of each width. Its other skills are drawn at random."""
    rng = np.random.default_rng(seed)
    order = rng.random((len(widths) * len(g), len(g))) - np.tile(np.eye(len(g)), (len(widths), 1))
    rows = order.argsort(axis=1).argsort(axis=1) < np.repeat(widths, len(g))[:, None]
    return pd.DataFrame(rows.astype(int), columns=list(g))


def sizes(options: Any) -> Rows:
    """The whole of identifiability.check, on the slowest of three designs."""
    first = None
    for size, widths, structure, ability in (
        (10, [1, 1, 2, 2], "conjunctive", "none"),
        (200, [1, 1, 2, 2], "conjunctive", "none"),
        (200, [2, 2, 2, 3], "conjunctive", "none"),
        (60, [1, 1, 2, 2], "leaky", "none"),
        (60, [2, 2, 2, 3], "leaky", "none"),
        (60, [1, 1, 2, 2], "leaky", "skills"),
    ):
        for family in ("no edges", "deep", "hubs", "layers")[structure == "leaky" :]:
            runs = []
            for seed in range(3):
                g = nx.empty_graph(size, nx.DiGraph)
                g = g if family == "no edges" else curriculum(family, size, seed)
                model = {"structure": structure, "ability": ability}
                runs.append(timed(partial(identifiability.check, _q(g, widths, seed), g, **model)))
            slowest = max(seconds for seconds, _ in runs)
            first = first or slowest
            yield {
                "Model": f"{structure}, ability on {ability}".removesuffix(", ability on none"),
                "Skills": size,
                "Skills of an item": f"{min(widths)} to {max(widths)}",
                "Graph": family,
                "Slowest (s)": f"{slowest:.1f}",
                "Ratio to the first": f"{slowest / first:.0f}",
                "Verdicts": ", ".join(sorted({report.verdict for _, report in runs})),
            }


def _share(responses: pd.DataFrame, q: pd.DataFrame) -> tuple[float, float, lg.Fit]:
    """The seconds of a default fit without the check, and those of the check."""
    check = pipeline.undetermined_in
    spent = []

    def clocked(*arguments: Any) -> Any:
        seconds, found = timed(partial(check, *arguments))
        spent.append(seconds)
        return found

    pipeline.undetermined_in = clocked
    try:
        start = time.perf_counter()
        fit = lg.fit(responses, q)
        return time.perf_counter() - start - sum(spent), sum(spent), fit
    finally:
        pipeline.undetermined_in = check


def cost(options: Any) -> Rows:
    """What the check adds to a default fit."""
    makers = {name: partial(real_data, name) for name in REAL}
    makers |= {"complete": complete_test, "sparse": sparse_test, "lopsided": lopsided_log}
    lg.fit(*study(False, 50, 0)[:2])  # So that imports are not timed.
    for name, make in makers.items():
        rest, check, fit = _share(*make())
        yield {
            "Data": name,
            "The rest (s)": f"{rest:.1f}",
            "The check adds": f"{check / rest:.1%}",
            "Finds": ", ".join(f.code for f in fit.findings if f.code in DOUBTS),
        }


def _flagged(n: int, idle: bool, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    g = nx.transitive_reduction(lg.random_hierarchy(list("abcd"), 0.4, seed))
    g.add_node("alone")
    q = pd.DataFrame(np.tile(np.eye(5, dtype=int), (3, 1)), columns=list(g))
    slip, guess = rng.uniform(0.1, 0.25, (2, len(q)))
    if idle:
        slip[-1] = guess[-1] = 0.499
    responses = lg.LCBN.dina(g, q, 0.6, slip, guess).simulate(n, seed).responses
    named = {
        k for f in lg.fit(responses, q, g).findings if f.code == NEARLY_SINGULAR for k in f.subjects
    }
    return {"alone": "alone" in named, "any": bool(named)}


def information(options: Any) -> Rows:
    """Five skills of three items each. An idle item leaves a skill without edges with two."""
    for n in (200, 1000, 10_000):
        sound, idle = (replicate(_flagged, options, n, idle, times=0.4) for idle in (False, True))
        yield {
            "Students": n,
            "Warns of a sound test": f"{sound['any'].mean():.0%}",
            "Names the skill with the idle item": f"{idle['alone'].mean():.0%}",
        }


if __name__ == "__main__":
    main(__doc__, 100, agreement, sizes, cost, information)

"""What to teach next: the cost and error of gains, paths through a catalogue, and what following
gains brings. All students are simulated.
"""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np
import pandas as pd
from common import main, replicate, shared, timed
from families import T_RANGE, curriculum, draw_q

import lcbn_graph as lg
from lcbn_graph.model import teaching


def curriculum_model(family: str, size: int, kind: str, seed: int) -> lg.LCBN:
    """Four DINA items a skill, with slips and guesses of 0.15."""
    g = curriculum(family, size, seed)
    q = draw_q(sorted(g), 4, 0, seed)
    t = np.random.default_rng([seed, 7]).uniform(*T_RANGE[family], size)
    slopes = 1.0 if "ability" in kind else None
    leak = 0.05 if "leaks" in kind else None
    return lg.LCBN.dina(g, q, t, 0.15, 0.15, skill_slopes=slopes, leak=leak)


def speed(options: Any) -> Iterator[dict[str, Any]]:
    """Gains of 1,000 students on 200 skills; errors of 40 students against 16,384 draws each"""
    for family in ("layers", "deep", "hubs"):
        for kind in ("strict", "leaks", "ability", "leaks and ability"):
            model = curriculum_model(family, 200, kind, 0)
            x = model.simulate(1000, 0).responses
            model.mastery(x[:10])
            usual, _ = timed(lambda model=model, x=x: model.mastery(x), options.repeats(0.3))
            seconds, gains = timed(lambda model=model, x=x: model.gains(x), options.repeats(0.3))
            with patch.object(teaching, "DRAWS_FOR_EACH", 2**14):
                errors = (model.gains(x[:40]) - gains[:40]).abs().to_numpy()
            yield {
                "Graph": family,
                "Model": kind,
                "Seconds": f"{seconds:.2f}",
                "Against mastery": f"{seconds / usual:.1f}",
                "Mean error": f"{errors.mean():.4f}",
                "Largest error": f"{errors.max():.2f}",
            }


def paths(options: Any) -> Iterator[dict[str, Any]]:
    """Paths in a model of the whole catalogue, to each of the 20 courses with the most ancestors"""
    g = lg.read_hierarchy(shared("catalogue") / "rules.csv", rules=True)
    q = pd.DataFrame(np.eye(len(g), dtype=np.int8), columns=list(g))
    building, model = timed(lambda: lg.LCBN.dina(g, q))
    goals = sorted(g, key=lambda course: len(nx.ancestors(g, course)))[-20:]
    seconds = [timed(lambda goal=goal: model.learning_path(goal))[0] for goal in goals]
    yield {
        "Courses": len(g),
        "Most ancestors": len(nx.ancestors(g, goals[-1])),
        "Building the model (s)": f"{building:.1f}",
        "A path: median (s)": f"{np.median(seconds):.2f}",
        "slowest (s)": f"{max(seconds):.2f}",
    }


def _skills(g: nx.DiGraph, coins: pd.DataFrame, leaks: dict[Any, Any]) -> pd.DataFrame:
    held: dict[str, Any] = {}
    for k in nx.topological_sort(g):
        inputs = [held[a] | leaks[a, k] for a in g.pred[k]]
        held[k] = np.logical_and.reduce([coins[k].to_numpy(), *inputs])
    return pd.DataFrame(held)[coins.columns]


def _taught(family: str, leak: float, seed: int) -> dict[str, Any]:
    """A lesson turns one coin up. Each rule sees only the answers, and a model fitted to them."""
    rng = np.random.default_rng([seed, 8])
    g = curriculum(family, 20, seed)
    q = draw_q(sorted(g), 4, 0, seed)
    coins = pd.DataFrame(rng.random((1000, 20)) < rng.uniform(0.5, 0.85, 20), columns=q.columns)
    leaks = {edge: rng.random(1000) < leak for edge in g.edges}
    before = _skills(g, coins, leaks)
    x = ((before @ q.T > 0) ^ (rng.random((1000, len(q))) < 0.15)).astype(int)
    model = lg.fit(x, q).model
    mastery = model.mastery(x)
    gains = model.gains(x)
    parents = nx.to_numpy_array(model.hierarchy, list(q))
    ready = (mastery < 0.5) & ((mastery < 0.5).to_numpy() @ parents == 0)
    scores = {
        "Each student: gains": gains,
        "least mastered": -mastery,
        "random ready": ready + rng.random(ready.shape) / 2,
        "The class: gains": gains * 0 + gains.sum(),
        "least mastered ": mastery * 0 - mastery.sum(),
    }
    gained = {}
    for name, score in scores.items():
        lesson = np.eye(20, dtype=bool)[score.to_numpy().argmax(axis=1)]
        after = _skills(g, coins | lesson, leaks)
        gained[name] = (after.sum(axis=1) - before.sum(axis=1)).mean()
    return gained


def lessons(options: Any) -> Iterator[dict[str, Any]]:
    """Skills that a simulated student gains from one lesson, by the rule that chose it"""
    for family, leak in (("layers", 0), ("deep", 0), ("hubs", 0), ("layers", 0.1)):
        means = replicate(_taught, options, family, leak).mean()
        yield {"Graph": family, "Leak": f"{leak:g}"} | means.map("{:.2f}".format).to_dict()


if __name__ == "__main__":
    main(__doc__, 10, speed, paths, lessons)

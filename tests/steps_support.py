"""A test with steps, and its distribution of scores worked out one score at a time."""

import networkx as nx
import numpy as np
import pandas as pd

import lcbn_graph as lg

G = nx.DiGraph([("a", "b"), ("a", "c")])
STEPS = {
    "i1": ["a"],
    "i2": ["a", "b"],
    "i3": ["b", "c", "bc"],
    "i4": ["c", "ab"],
    "i5": ["c"],
}


def step_q(steps, skills="abc"):
    """Q with the index (item, step), from each step's skills as letters."""
    rows = {
        (item, s + 1): [int(skill in needs) for skill in skills]
        for item, item_steps in steps.items()
        for s, needs in enumerate(item_steps)
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), list(skills))


def step_model(steps=STEPS, seed=0, **options):
    q = step_q(steps)
    slip, guess = np.random.default_rng(seed).uniform(0.08, 0.25, (2, len(q)))
    return lg.LCBN.build(G, q, [0.75, 0.6, 0.55], slip, guess, partial_credit="steps", **options)


def score_probabilities(model):
    """By item, scores by patterns: pass the first s steps, and fail the next if there is one."""
    theta, found = iter(model.response_probabilities().to_numpy()), {}
    for item, most in model.points.items():
        by_step = [next(theta) for _ in range(int(most))]
        found[item] = np.array(
            [
                np.prod(by_step[:s], axis=0) * (1 - by_step[s] if s < most else 1)
                for s in range(len(by_step) + 1)
            ]
        )
    return found


def joint(model, scores):
    """By pattern, the probability of having it and these scores."""
    probs, weights = score_probabilities(model), model.proportions.to_numpy()
    for item, score in scores.items():
        weights = weights if pd.isna(score) else weights * probs[item][int(score)]
    return weights

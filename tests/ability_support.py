"""Models and answers with a general ability, which several test files share."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

import lcbn_graph as lg
from lcbn_graph.model.ability import Ability
from tests.support import random_model, simple_q

KINDS = ["skills", "answers"]


def able_model(g, seed=0, measurement="dina", kind="skills", n_items=6):
    """`random_model` at ability 0, with random slopes."""
    rng = np.random.default_rng([seed, 1])
    params = random_model(g, seed, measurement, n_items=n_items)._parameters
    on_items = rng.uniform(0.2, 1.2, n_items) if kind == "answers" else None
    ability = Ability(rng.uniform(0.5, 2.5, len(g)), on_items).with_enough_nodes()
    return lg.LCBN(replace(params, ability=ability))


def one_ability(n, seed, n_skills=5, guess=0.0):
    """Responses and Q where no skill lies behind the answers, though the skills' items differ."""
    rng, q = np.random.default_rng(seed), simple_q([f"s{k}" for k in range(n_skills)], 5)
    hardness = q.to_numpy() @ np.linspace(-1, 1, n_skills) + rng.normal(0, 0.4, len(q))
    log_odds = rng.uniform(0.8, 2, len(q)) * (rng.standard_normal((n, 1)) - hardness)
    answers = rng.random(log_odds.shape) < guess + (1 - guess) * expit(log_odds)
    return pd.DataFrame(answers.astype(int), columns=q.index), q

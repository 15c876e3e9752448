"""A growth model worked out one path at a time, from the words of its definition."""

from collections import defaultdict
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from tests.support import brute_patterns


def at_ability(p, slope, ability):
    return expit(logit(p) + slope * ability)


def transition(g, before, learn, lose):
    """The probability of each next pattern: lose skills one by one, and then learn others."""
    order, states = list(nx.topological_sort(g)), {before: 1.0}

    def branch(states, may_change, skill, probability):
        following = defaultdict(float)
        for state, weight in states.items():
            change = probability if may_change(state, skill) else 0.0
            following[state] += weight * (1 - change)
            if change:
                following[state ^ {skill}] += weight * change
        return following

    for k in reversed(order):
        states = branch(states, lambda s, k: k in s and s.isdisjoint(g.succ[k]), k, lose[k])
    for k in order:
        states = branch(states, lambda s, k: k not in before and s >= set(g.pred[k]), k, learn[k])
    return states


def paths(first, learn, lose, skill_slopes=None, nodes=((0.0, 1.0),)):
    """Yield each ability, path and its probability. `learn` and `lose` are occasions by skills."""
    g = first.hierarchy
    patterns, slopes = brute_patterns(g), pd.Series(skill_slopes or 0.0, list(g))
    for ability, weight in nodes:
        t = at_ability(first.t, slopes, ability).to_dict()
        moves = []
        for later in learn.index:
            learning = at_ability(learn.loc[later], slopes, ability).to_dict()
            moves.append({s: transition(g, s, learning, dict(lose.loc[later])) for s in patterns})
        start = transition(g, frozenset(), t, t)
        for path in product(patterns, repeat=len(learn) + 1):
            steps = [move[a][b] for move, (a, b) in zip(moves, pairwise(path), strict=True)]
            yield ability, path, weight * start[path[0]] * np.prod(steps)


class Brute:
    """Sums over weighted paths, for rows in the order student by student, occasion by occasion."""

    def __init__(self, first, weighted_paths, responses, item_slopes=0.0):
        abilities, walked, prior = zip(*weighted_paths, strict=True)
        skills, theta = first.q.columns, first.response_probabilities()
        named = {frozenset(skills[row == 1]): name for name, row in first.patterns.iterrows()}
        right = {pattern: theta[name].to_numpy() for pattern, name in named.items()}
        self.abilities, self.prior = np.array(abilities), np.array(prior)
        self.has = np.array([[[k in s for k in skills] for s in path] for path in walked])
        self.right = np.array([[right[s] for s in path] for path in walked])
        self.right = at_ability(self.right, item_slopes, self.abilities[:, None, None])
        answers = responses[first.q.index].to_numpy(float).reshape(-1, 1, *self.right.shape[1:])
        each = np.where(answers == 1, self.right, np.where(answers == 0, 1 - self.right, 1))
        self.likelihoods = each.prod(axis=3)

    def posterior(self, n_seen=None):
        """Students by paths, given the answers of the first occasions."""
        joint = self.prior * self.likelihoods[:, :, :n_seen].prod(axis=2)
        return joint / joint.sum(axis=1, keepdims=True)

    def log_likelihoods(self):
        return np.log(self.likelihoods.prod(axis=2) @ self.prior)

    def expected(self, values, using):
        rows = [
            self.posterior({"all": None, "so_far": at + 1, "earlier": at}[using]) @ values[:, at]
            for at in range(values.shape[1])
        ]
        return np.stack(rows, axis=1).reshape(-1, values.shape[2])

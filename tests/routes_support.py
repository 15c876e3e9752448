"""Random rules, and their meaning worked out by brute force."""

from itertools import product

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import lcbn_graph as lg

NAMES = ["e", "b b", "a", "d", "c"]
"""In the order of the graph, which is not that of the labels."""


@st.composite
def trees(draw, names, depth=2):
    """A name, or (least, parts)."""
    if len(names) == 1 or not depth:
        return draw(st.sampled_from(names))
    parts = draw(st.lists(trees(names, depth - 1), min_size=1, max_size=3, unique=True))
    if len({frozenset(opening(part, names)) for part in parts}) < len(parts):
        return parts[0]
    return draw(st.integers(1, len(parts))), tuple(parts)


@st.composite
def rule_sets(draw):
    rules = {name: draw(st.none() | trees(NAMES[:k])) for k, name in enumerate(NAMES) if k}
    return {NAMES[0]: None} | rules


def text(tree):
    if tree is None or isinstance(tree, str):
        return tree
    least, parts = tree
    if 1 < least < len(parts):
        return f"{least} of ({', '.join(map(text, parts))})"
    return "(" + (" or " if least == 1 else " & ").join(map(text, parts)) + ")"


def graph_of(rules):
    return lg.hierarchy_from_rules({name: text(tree) for name, tree in rules.items()})


def holds(tree, held):
    if tree is None or isinstance(tree, str):
        return tree is None or tree in held
    return sum(holds(part, held) for part in tree[1]) >= tree[0]


def subsets(names):
    for bits in product([0, 1], repeat=len(names)):
        yield frozenset(name for name, bit in zip(names, bits, strict=True) if bit)


def opening(tree, names):
    return [held for held in subsets(names) if holds(tree, held)]


def patterns_of(rules):
    return {held for held in subsets(NAMES) if all(holds(rules[name], held) for name in held)}


Q = pd.DataFrame(
    np.vstack([np.eye(5, dtype=int), np.eye(5, dtype=int) + np.eye(5, k=2, dtype=int)]),
    [f"i{j}" for j in range(10)],
    sorted(NAMES),
)
T = dict(zip(NAMES, [0.6, 0.7, 0.45, 0.8, 0.55], strict=True))


def prior_of(rules, model, ability=0.0, slope=0.0):
    """By pattern. An edge counts as held if its prerequisite is held or it leaks."""
    leaks = {} if model.leak is None else model.leak.to_dict()
    g = model.hierarchy
    found = {}
    for held in subsets(NAMES):
        found[held] = 1.0
        for name in NAMES:
            # The model leaves out implied edges, which only a leak could tell from the others.
            spared = set(NAMES) - set(g.pred[name]) if leaks else set()
            lacking = [a for a in g.pred[name] if a not in held and (a, name) in leaks]
            is_open = sum(
                holds(rules[name], held | through | spared)
                * np.prod([leaks[a, name] if a in through else 1 - leaks[a, name] for a in lacking])
                for through in subsets(lacking)
            )
            t = 1 / (1 + (1 / T[name] - 1) * np.exp(-slope * ability))
            found[held] *= is_open * t if name in held else 1 - is_open * t
    return found


def likelihood(held, answers):
    """Under DINA with a slip of 0.1 and a guess of 0.2."""
    right = {j: 0.9 if set(Q.columns[Q.loc[j] == 1]) <= held else 0.2 for j in answers}
    return np.prod([right[j] if answer else 1 - right[j] for j, answer in answers.items()])

"""The simulated test that the demo runs on."""

import networkx as nx
import numpy as np
import pandas as pd

from lcbn_graph.model.lcbn import LCBN

_T = {
    "counting": 0.9,
    "addition": 0.85,
    "subtraction": 0.75,
    "multiplication": 0.7,
    "division": 0.7,
    "fractions": 0.6,
}
_EDGES = [
    ("counting", "addition"),
    ("addition", "subtraction"),
    ("addition", "multiplication"),
    ("subtraction", "division"),
    ("multiplication", "division"),
    ("multiplication", "fractions"),
]
_MIXED = [
    ("counting", "subtraction"),
    ("addition", "multiplication"),
    ("addition", "fractions"),
    ("subtraction", "multiplication"),
    ("subtraction", "fractions"),
    ("division", "fractions"),
]


def arithmetic_test() -> LCBN:
    """Six skills with three items each, and six items that need two skills."""
    needs = [(skill,) for skill in _T] * 3 + _MIXED
    items = pd.Index([f"Q{j + 1}" for j in range(len(needs))], name="item")
    q = pd.DataFrame([[int(skill in row) for skill in _T] for row in needs], items, list(_T))
    slip, guess = np.random.default_rng(0).uniform([0.05, 0.08], [0.18, 0.25], (len(q), 2)).T
    return LCBN.dina(nx.DiGraph(_EDGES), q, _T, slip, guess)

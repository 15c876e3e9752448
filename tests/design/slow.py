"""Obvious versions of what the checker computes, over all 2^J response vectors."""

from itertools import product

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from tests.support import dags


@st.composite
def designs(draw, graphs=None, most_items=8):
    g = draw(dags(4) if graphs is None else graphs)
    skills = st.sampled_from(list(g))
    row = st.one_of(
        st.sets(skills, min_size=1, max_size=1), st.sets(skills, min_size=1, max_size=3)
    )
    rows = [draw(row) for _ in range(most_items - draw(st.integers(0, most_items - 1)))]
    table = [[int(k in needs) for k in g] for needs in rows]
    return pd.DataFrame(table, index=[f"i{j}" for j in range(len(rows))], columns=list(g)), g


def q_of(*rows, skills=None):
    skills = list(skills or sorted(set("".join(rows))))
    table = [[int(k in row) for k in skills] for row in rows]
    return pd.DataFrame(table, index=[f"i{j + 1}" for j in range(len(rows))], columns=skills)


def assert_witness(report, q, booklets=(None,)):
    first, second = report.witness
    assert first.q.equals(q) and second.q.equals(q)
    assert len(second.patterns) <= len(first.patterns)
    gaps = report.differences()
    assert (gaps["first"] - gaps["second"]).abs().max() > 1e-3
    for items in booklets:
        assert np.abs(distribution(first, items) - distribution(second, items)).max() < 1e-11
    for model in report.witness:
        assert model.t.between(0, 1, "neither").all() and (model.guess < 1 - model.slip).all()


def distribution(model, items=None):
    theta = model.response_probabilities().loc[items or model.q.index].to_numpy()
    vectors = np.array(list(product([0, 1], repeat=len(theta))))[:, :, None]
    return np.where(vectors, theta, 1 - theta).prod(axis=1) @ model.proportions.to_numpy()


def full_rank(q, g, kind, booklets=None):
    """Whether the Jacobian has full rank, by complex steps through the textbook formulas."""
    patterns = [
        {k for k, on in zip(q.columns, row, strict=True) if on}
        for row in product([0, 1], repeat=q.shape[1])
    ]
    patterns = [s for s in patterns if all(a in s for a, b in g.edges if b in s)]
    rng, point = np.random.default_rng(0), {}

    def law(nudged):
        def value(key, low, high):
            return point.setdefault(key, rng.uniform(low, high)) + 1e-30j * (key == nudged)

        def prob(j, s):
            needs = frozenset(q.columns[q.loc[j] == 1])
            if kind in ("acdm", "llm", "rrum"):
                effects = sum(value((j, k), 0.4, 0.8) for k in needs & s) / len(needs)
                x = value((j,), 0.05, 0.15) + effects
                return {"acdm": x, "llm": 1 / (1 + np.exp(3 - 6 * x)), "rrum": np.exp(3 * x - 3)}[
                    kind
                ]
            cell = {"dina": needs <= s, "dino": bool(needs & s)}.get(kind, needs & s)
            high = cell if isinstance(cell, bool) else len(cell) / len(needs)
            return value((j, cell), 0.03 + 0.7 * high, 0.27 + 0.7 * high)

        shares = [
            np.prod(
                [
                    value(k, 0.4, 0.7) if k in s else 1 - value(k, 0.4, 0.7)
                    for k in g
                    if set(g.pred[k]) <= s
                ]
            )
            for s in patterns
        ]
        laws = []
        for items in booklets or [list(q.index)]:
            theta = np.array([[prob(j, s) for s in patterns] for j in items])
            vectors = np.array(list(product([0, 1], repeat=len(items))))[:, :, None]
            laws.append(np.where(vectors, theta, 1 - theta).prod(axis=1) @ shares)
        return np.concatenate(laws)

    law(None)
    jacobian = np.array([law(key).imag * 1e30 for key in list(point)])
    return np.linalg.matrix_rank(jacobian, tol=1e-11) == len(point)

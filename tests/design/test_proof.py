"""The theorem on A, B and C' in docs/identifiability.md: its steps, and what follows from it."""

from fractions import Fraction
from math import prod

import networkx as nx
import numpy as np
import pandas as pd
from hypothesis import given, settings

import identifiability
from tests.design.equivalent_models import find_equivalent
from tests.design.slow import assert_witness, designs, full_rank, q_of
from tests.support import brute_patterns, dags


def completed(q, g):
    """The design with just enough single-skill items added for A and B."""
    for name, key in (("A", "skills"), ("B", "short")):
        short = identifiability.check(q, g, time_limit=0).conditions[name].details.get(key, [])
        skills = [k for k in short for _ in range(short[k] if name == "B" else 1)]
        rows = [[int(k == skill) for k in q.columns] for skill in skills]
        q = pd.DataFrame([*q.to_numpy(), *rows], columns=q.columns)
    return q


def test_c_prime_asks_less_than_c_plus():
    q, g = q_of(*"abcdd", "ab"), nx.DiGraph(map(tuple, ["ac", "cd", "bd"]))
    report = identifiability.check(q, g)
    assert [report.conditions[name].status for name in ("C'", "C+")] == ["holds", "fails"]
    assert report.verdict == "identifiable" and report.theorems["Theorem 1"].status == "holds"
    assert identifiability.repair(q, g).empty and full_rank(q, g, "dina")
    assert identifiability.critical_items(q, g) == list(q.index)


@given(designs(dags(4), 4))
def test_given_a_and_b_c_prime_is_sufficient_and_necessary(design):
    q, g = design
    together = pd.DataFrame([[int(not g.pred[k]) for k in q.columns]] * 2, columns=q.columns)
    q = completed(pd.concat([q, together], ignore_index=True), g)
    report = identifiability.check(q, g)
    holds = report.conditions["C'"].status == "holds"
    assert report.rank.full == holds and report.verdict == "not " * (not holds) + "identifiable"
    if not holds:
        assert_witness(report, q)


@settings(max_examples=6)
@given(designs(dags(3), 3))
def test_the_smallest_repairs_have_no_equivalent(design):
    q, g = design
    q = pd.concat([q, identifiability.repair(q, g)])
    rows = [set(q.columns[row == 1]) for row in q.to_numpy()]
    order = frozenset(nx.transitive_closure_dag(g).edges)
    assert find_equivalent(tuple(q.columns), rows, ["dina"] * len(q), order, starts=1) is None


@settings(max_examples=25)
@given(designs(dags(4), 3))
def test_the_formulas_of_the_proof_recover_the_items_exactly(design):
    q, g = design
    q = pd.concat([q, identifiability.repair(q, g)])
    rng, items = np.random.default_rng(0), range(len(q))
    t = {k: Fraction(int(rng.integers(1, 20)), 20) for k in g}
    guess, top = ([Fraction(int(n), 20) for n in rng.integers(a, a + 9, len(q))] for a in (0, 12))
    rows = [set(q.columns[row == 1]) for row in q.to_numpy()]
    dense = [row.union(*(nx.ancestors(g, k) for k in row)) for row in rows]

    def mean(centres):
        """E of the product of R_j - centres[j]."""
        return sum(
            prod(t[k] if k in s else 1 - t[k] for k in g if set(g.pred[k]) <= s)
            * prod((top if rows[j] <= s else guess)[j] - c for j, c in centres.items())
            for s in brute_patterns(g)
        )

    def central(*which):
        return mean({j: mean({j: 0}) for j in which})

    def ratio(j, centres):
        return mean(centres | {j: 0}) / mean(centres)

    root_items = {k: dense.index({k}) for k in g if not g.pred[k]}
    others = [j for j in items if j not in root_items.values()]
    for j in items:
        assert ratio(j, {u: guess[u] for u in others if u != j}) == top[j]
    known = set(others)
    for root, i in sorted(
        root_items.items(), key=lambda pair: sum(pair[0] in row for row in dense)
    ):
        holders = [u for u in others if root in dense[u]]
        j = next(u for u in holders if not dense[u] & nx.descendants(g, root))
        h, n = next(u for u in holders if u != j), top[i] - mean({i: 0})
        assert n * central(j, h) - central(i, j) * central(i, h) / n == central(i, j, h)
        assert all(mean({u: 0}) - central(i, u) / n == guess[u] for u in holders)
        without = {v: guess[v] for v in known if root not in dense[v]}
        assert ratio(i, without | {j: top[j]}) == guess[i]
        known.add(i)

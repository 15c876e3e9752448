from itertools import permutations, product

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import identifiability
from identifiability.conditions.gamma_theorems import condition_c
from identifiability.conditions.item_sets import _solve, find_sets
from identifiability.reading import read_design
from tests.design.slow import designs, q_of
from tests.support import brute_patterns, dags, subsets

KINDS = st.sampled_from([["dina"], ["dino"], ["dina", "dino"]])


def column(q, kinds, pattern):
    rows = [set(q.columns[row == 1]) for row in q.to_numpy()]
    pairs = zip(rows, kinds, strict=True)
    return [bool(row & pattern) if kind == "dino" else row <= pattern for row, kind in pairs]


def meets(gamma, first, second, third):
    """Conditions A* and, with `third`, B*, word for word."""
    rest = [j for j in range(len(gamma)) if j not in first + second]
    for a, b in permutations(gamma.T, 2):
        above = [(a[s] >= b[s]).all() for s in (first, second)]
        if above[0] != above[1] or (a[first] == b[first]).all():
            return False
        if third and above[0] and (a[rest] == b[rest]).all():
            return False
    return True


@settings(max_examples=60)
@given(designs(dags(3), 6), KINDS, st.booleans())
def test_s1_and_s2_are_found_exactly_when_they_exist(design, kinds, third):
    q, g = design
    kinds = (kinds * len(q))[: len(q)]
    gamma = np.array([column(q, kinds, s) for s in brute_patterns(g)]).T
    splits = (
        [[j for j, side in enumerate(sides) if side == s] for s in (1, 2)]
        for sides in product(range(3), repeat=len(q))
    )
    exists = any(meets(gamma, *split, third) for split in splits)
    checked = read_design(q, g, kinds)
    for found in (find_sets(checked, False, third, 10), _solve(checked, False, third, 10)):
        assert found.status == ("holds" if exists else "fails")
        if exists:
            sets = [[q.index.get_loc(j) for j in found.details[name]] for name in ("S1", "S2")]
            assert meets(gamma, *sets, third)


@given(
    designs(dags(3), 9), st.sampled_from([["gdina"], ["acdm"], ["gdina", "dina"]]), st.booleans()
)
def test_the_matching_for_theorem_s2_agrees_with_the_solver(design, kinds, third):
    q, g = design
    checked = read_design(q, g, (kinds * len(q))[: len(q)])
    assert find_sets(checked, True, third, 30).status == _solve(checked, True, third, 30).status


@settings(max_examples=150)
@given(designs(), KINDS)
def test_c_star_agrees_with_all_pairs_of_patterns(design, kinds):
    q, g = design
    kinds = (kinds * len(q))[: len(q)]
    permitted = brute_patterns(g)
    columns = [column(q, kinds, s) for s in permitted]
    clash = any(column(q, kinds, s) in columns for s in subsets(g) if s not in permitted)
    assert condition_c(read_design(q, g, kinds)).status == ("fails" if clash else "holds")


def test_a_search_out_of_time_is_undecided_not_failed():
    q = q_of("a", "a", "a", "ab", "ab", "ab")
    kinds, g = ["dina"] * 5 + ["dino"], nx.DiGraph([("a", "b")])
    statuses = [
        identifiability.check(q, g, kinds, time_limit=seconds).conditions["A*"].status
        for seconds in (0, 10)
    ]
    assert statuses == ["undecided", "holds"]


def test_evidence_names_the_patterns_that_look_alike():
    report = identifiability.check(q_of("a", "a", "ab", "ab"), nx.DiGraph([("a", "b")]))
    assert report.conditions["C*"].details["patterns"] == ["{}", "{b}"]
    assert report.conditions["A"].details["Q0"] == {"a": "i1", "b": "i3"}
    assert report.theorems["Theorem S.2"].status == "not applicable"

from itertools import combinations_with_replacement, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import identifiability
import lcbn_graph as lg
from identifiability.conditions.q_theorems import theorem_1
from identifiability.reading import read_design
from tests.design.slow import designs
from tests.support import MEASUREMENTS, dags


@settings(max_examples=80)
@given(
    designs(dags(5)), st.sampled_from(["dina"] * 5 + MEASUREMENTS), st.sampled_from([None, 1, 2])
)
def test_every_repaired_design_passes(design, kind, cap):
    q, g = design
    added = identifiability.repair(q, g, kind, cap)
    assert added.attrs["minimal"] and (added.sum(axis=1) <= (cap or len(g))).all()
    repaired = pd.concat([q, added])
    assert identifiability.check(repaired, g, kind).verdict == "identifiable"
    assert identifiability.repair(repaired, g, kind).empty
    assert set(added.index) <= set(identifiability.critical_items(repaired, g, kind))


@settings(max_examples=25)
@given(designs(dags(3), 6), st.sampled_from([1, 2, 3]))
def test_no_smaller_repair_exists(design, cap):
    q, g = design
    size = len(identifiability.repair(q, g, max_attributes_per_item=cap))
    rows = [row for row in product([0, 1], repeat=len(g)) if 0 < sum(row) <= cap]
    for fewer in combinations_with_replacement(rows, size - 1) if size else []:
        bigger = pd.DataFrame([*q.to_numpy(), *fewer], columns=q.columns)
        assert theorem_1(read_design(bigger, g, "dina")).status == "fails"


@pytest.mark.filterwarnings("ignore::identifiability.RepairWarning")
@settings(max_examples=20)
@given(designs(), st.sampled_from(["dina", "gdina"]))
def test_a_repair_of_booklets_passes(design, kind):
    q, g = design
    booklets = [list(q.index[:4]), list(q.index[-4:])]
    added = identifiability.repair(q, g, kind, booklets=booklets)
    booklets = [items + list(added.index) for items in booklets]
    report = identifiability.check(pd.concat([q, added]), g, kind, booklets=booklets)
    assert report.verdict == "identifiable"


@pytest.mark.parametrize(
    ("g", "size"),
    [
        (lg.linear_hierarchy(6), 8),
        (lg.diamond_hierarchy(), 10),
        (lg.random_hierarchy(4, p=0), 7),
        (lg.random_hierarchy(100, p=0), 107),
    ],
)
def test_minimal_designs(g, size):
    q = identifiability.minimal_design(g)
    assert len(q) == size and q.attrs["minimal"]
    assert theorem_1(read_design(q, g, "dina")).status == "holds"


def test_an_unproven_minimum_is_announced():
    g = nx.DiGraph([("a", "d"), ("b", "d"), ("c", "d")])
    with pytest.warns(identifiability.RepairWarning, match="fewer might do"):
        hurried = identifiability.minimal_design(g, time_limit=0)
    assert not hurried.attrs["minimal"] and identifiability.minimal_design(g).attrs["minimal"]
    assert identifiability.check(hurried, g).verdict == "identifiable"


@settings(max_examples=15)
@given(designs(dags(3)))
def test_critical_items_are_those_whose_loss_lowers_the_verdict(design):
    q, g = design
    whole = identifiability.check(q, g).verdict
    worse = [
        j
        for j in q.index[: len(q) * (len(q) > 1)]
        if identifiability.check(q.drop(j), g).verdict != whole
    ]
    assert identifiability.critical_items(q, g) == ([] if whole == "not identifiable" else worse)


def test_a_whole_curriculum_is_repaired():
    g = lg.layered_hierarchy([3] * 100)
    q = pd.DataFrame(np.eye(300, dtype=int), columns=list(g))
    added = identifiability.repair(q, g, max_attributes_per_item=1)
    assert len(added) == 6 and added.attrs["minimal"]

"""The rank test beside the whole response distribution, and on designs too large for that."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import identifiability
import lcbn_graph as lg
from identifiability.reading import read_design
from lcbn_graph.rank import jacobian
from tests.design.slow import q_of
from tests.design.whole_distribution import MODELS, Whole, disagreements, random_design
from tests.support import simple_q


def compare(seed, structure, ability, occasions=1):
    """The disagreements, or None if the test decides nothing."""
    sizes = (4, 7) if occasions == 1 else (5 - occasions, 6 // occasions)
    design = random_design(seed, *sizes)
    found = read_design(
        *design, structure=structure, ability=ability, occasions=occasions
    ).determine()
    if found.test.rank is None:
        return None
    return disagreements(found.test, found.skills, Whole(*design, structure, ability, occasions))


@pytest.mark.parametrize(("structure", "ability"), MODELS)
def test_the_null_space_is_that_of_the_whole_distribution(structure, ability):
    assert [compare(seed, structure, ability) for seed in range(6)] == [[]] * 6


@pytest.mark.parametrize(("ability", "occasions"), [("none", 2), ("none", 3), ("skills", 2)])
def test_so_is_that_of_a_growth_model(ability, occasions):
    assert [compare(seed, "conjunctive", ability, occasions) for seed in range(5)] == [[]] * 5


@pytest.mark.parametrize(
    "model", [("conjunctive", "none"), ("leaky", "none"), ("conjunctive", "none", 2)], ids=str
)
def test_windows_and_rings_alone_are_never_wrong(model, monkeypatch):
    monkeypatch.setattr(jacobian.Jacobian, "_whole", lambda *_: None)
    found = [compare(seed, *model) for seed in range(10, 22)]
    assert not any(found) and found.count([]) > 6


def test_nor_are_windows_with_their_distant_edges_cut(monkeypatch):
    def too_wide(*_):
        raise lg.LimitError("too wide")

    monkeypatch.setattr(jacobian.Jacobian, "_whole", lambda *_: None)
    monkeypatch.setattr(jacobian, "of_items", too_wide)
    assert not any(compare(seed, "leaky", "none") for seed in range(12))
    g = nx.path_graph(12, nx.DiGraph)
    assert read_design(simple_q(g), g, "dina", structure="leaky").determine().test.full


def test_what_is_out_of_reach_is_undecided_or_a_part_of_the_deficit(monkeypatch):
    g = nx.path_graph(40, nx.DiGraph)
    q = simple_q(g, 4)
    thin = q[(q[39] == 0) | (q[39].cumsum() == 1)]
    whole = identifiability.check(thin, g, structure="leaky")
    monkeypatch.setattr(jacobian, "MOST_WORK", 15 * 10**6)
    assert identifiability.check(q, g, structure="leaky").verdict == "undecided"
    part = identifiability.check(thin, g, structure="leaky")
    assert (part.verdict, part.rank.rank) == ("not identifiable", None)
    assert part.undetermined == whole.undetermined and part.undetermined_skills == [39]


def test_many_skills_need_no_item_of_their_own():
    eye = np.eye(70, dtype=int)
    q = pd.DataFrame(np.vstack([eye + np.roll(eye, gap, axis=1) for gap in (1, 2, 3)]))
    assert identifiability.check(q).verdict == "locally identifiable"
    q[70] = q[0]
    assert identifiability.check(q).undetermined == [("t", 0), ("t", 70)]


def test_forms_that_are_identifiable_apart_are_so_together():
    g = lg.linear_hierarchy("ab")
    q = q_of(*"aabb" * 2)
    forms = [list(q.index[:4]), list(q.index[4:])]
    assert identifiability.check(q, g, booklets=forms).verdict == "identifiable"
    assert identifiability.check(q, g, q_known=False, booklets=forms).verdict != "identifiable"


@pytest.mark.parametrize(("n_items", "occasions"), list(product([1, 2], [1, 3])))
def test_following_students_can_fix_what_one_sitting_cannot(n_items, occasions):
    report = identifiability.check(
        simple_q("a", n_items), occasions=occasions, transitions="shared"
    )
    assert (report.verdict == "locally identifiable") == (occasions == 3)

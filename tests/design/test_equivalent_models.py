"""Designs whose Jacobian has full rank, and which another model imitates all the same."""

import json
from dataclasses import replace
from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import identifiability
import lcbn_graph as lg
from identifiability.counterexamples import equivalence_search, verification
from identifiability.counterexamples.added_edges import AddedEdges
from identifiability.counterexamples.label_swapping import Renamings, renamed
from identifiability.counterexamples.sampling import generic_model
from identifiability.reading import read_design
from lcbn_graph.app.cli import app
from tests.design.equivalent_models import find_equivalent, fits_without
from tests.design.slow import assert_witness, designs, distribution, q_of
from tests.support import MEASUREMENTS, dags, paper_q

NESTED = q_of("a", "a", "ab", "ab")
DISTANT = q_of("ab", "c", "bc", "bc", "abc"), nx.DiGraph([("c", "b")]), "llm"
ITEM_MODELS = st.lists(st.sampled_from(["dina", "dino"] * 3 + MEASUREMENTS), min_size=1, max_size=3)


def graph(*edges):
    return nx.DiGraph(map(tuple, edges))


def plain(q, g, kinds):
    """A design as the independent search takes it."""
    rows = [set(q.columns[row == 1]) for row in q.to_numpy()]
    kinds = [kinds] * len(q) if isinstance(kinds, str) else kinds
    return tuple(q.columns), rows, kinds, frozenset(nx.transitive_closure_dag(g).edges)


def mixed_designs(seed):
    """Designs of two or three skills with few items, up to three rules, and at times booklets."""
    rng = np.random.default_rng(seed)
    while True:
        skills = rng.permutation(list("abc"[: rng.choice([2, 3, 3])])).tolist()
        g = nx.DiGraph()
        g.add_nodes_from(skills)
        g.add_edges_from(
            (a, b) for i, a in enumerate(skills) for b in skills[i + 1 :] if rng.random() < 0.5
        )
        size = rng.integers(len(skills) + 2, 8)
        rows = ["".join(rng.choice(skills, rng.integers(1, 4))) for _ in range(size)]
        kinds = rng.choice(rng.choice(["dina", "dino", *MEASUREMENTS], 3), size).tolist()
        booklets = [range(size - 1), range(1, size)] if rng.random() < 0.15 else None
        q = q_of(*rows, skills=sorted(skills))
        forms = booklets and [list(q.index[list(items)]) for items in booklets]
        yield identifiability.check(q, g, kinds, booklets=forms), plain(q, g, kinds), booklets


@pytest.mark.parametrize(
    ("kind", "edge", "known"),
    [("dina", ("a", "b"), "identifiable"), ("dino", ("b", "a"), "locally identifiable")],
)
def test_an_edge_that_changes_nothing(kind, edge, known):
    report = identifiability.check(NESTED, None, kind)
    assert report.rank.full and report.verdict == "not identifiable"
    assert report.deciding_items == {edge: "b"} and report.given_hierarchy == known
    assert " -> ".join(edge) in report.reason and "'b' alone" in report.reason
    assert "taken as known" in report.reason
    assert list(report.witness[1].hierarchy.edges) == [edge]
    assert_witness(report, NESTED)
    assert json.loads(json.dumps(report.to_dict()))["undecidable_relations"] == [list(edge)]
    mended = identifiability.check(q_of("a", "a", "ab", "ab", "b"), None, kind)
    assert not mended.undecidable_relations and mended.verdict != "not identifiable"


@pytest.mark.parametrize(
    ("rows", "edges", "kinds", "pairs"),
    [
        ("a a a bc bc c c", ["ac"], "dina", ["ab", "cb"]),
        ("a a a ab ab ac ac ac c", [], ["dina"] * 5 + ["gdina"] * 4, ["ab"]),
        ("a a ab ab c c", ["ac", "bc"], "dino", ["ba"]),
        ("a a ab ab ac ac", ["cb"], "dino", ["ba", "ca"]),
    ],
)
def test_such_edges_under_a_hierarchy_or_mixed_rules(rows, edges, kinds, pairs):
    q = q_of(*rows.split())
    report = identifiability.check(q, graph(*edges), kinds)
    assert report.rank.full and sorted(report.undecidable_relations) == list(map(tuple, pairs))
    assert_witness(report, q)


def test_skills_that_no_booklet_holds_together_could_be_linked():
    q, booklets = q_of(*"aaabbb"), [["i1", "i2", "i3"], ["i4", "i5", "i6"]]
    report = identifiability.check(q, booklets=booklets)
    assert report.rank.full and report.undecidable_relations == [("a", "b"), ("b", "a")]
    assert_witness(report, q, booklets)


@settings(max_examples=120)
@given(designs(dags(5), 6), ITEM_MODELS, st.booleans())
def test_every_added_edge_and_renaming_keeps_the_distribution(design, kinds, split):
    q, g = design
    booklets = [list(q.index[:2]), list(q.index[min(2, len(q) - 1) :])] if split else None
    checked = read_design(q, g, (kinds * len(q))[: len(q)], booklets)
    model, added = generic_model(checked, np.random.default_rng(0)), AddedEdges(checked)
    pairs = [added.witness(model, a, b) for a, b in added.pairs()]
    pairs += [(model, renamed(model, cycle)) for cycle in Renamings(checked).cycles]
    for pair in pairs:
        for items in booklets or [None]:
            first, second = (distribution(lg.LCBN(one), items) for one in pair)
            assert np.abs(first - second).max() < 1e-13


def test_fit_says_which_relations_its_data_cannot_decide(tmp_path):
    q = q_of(*["a", "ab"] * 3).rename_axis("item")
    lg.LCBN.dina(nx.DiGraph(), q, 0.6).simulate(400).responses.to_csv(tmp_path / "answers.csv")
    q.to_csv(tmp_path / "q.csv")
    (tmp_path / "none.csv").write_text("prerequisite,dependent\n")
    line = ["fit", f"{tmp_path}/answers.csv", "--q", f"{tmp_path}/q.csv"]
    given_graph = CliRunner().invoke(app, [*line, "--hierarchy", f"{tmp_path}/none.csv"])
    assert "can decide a -> b" in " ".join(given_graph.output.split())
    assert "cannot check a -> b" in " ".join(CliRunner().invoke(app, line).output.split())
    assert CliRunner().invoke(app, ["check", *line[2:]]).exit_code == 1


def test_a_swap_under_mixed_rules():
    q, g = q_of("z", "z", "za", *["ab"] * 6), graph("za", "zb")
    kinds = ["dina", "dina", "dino", "dino", "dina", *["gdina"] * 4]
    report = identifiability.check(q, g, kinds)
    assert report.rank.full and report.verdict == "not identifiable" and not report.notes
    assert report.swappable == [("a", "b")]
    assert sorted(report.conditions["D**"].details["patterns"]) == ["{a, z}", "{b, z}"]
    assert_witness(report, q)
    mended = q_of("z", "z", "za", *["ab"] * 6, "a")
    assert identifiability.check(mended, g, [*kinds, "dina"]).verdict == "generically identifiable"
    assert "i10" in identifiability.critical_items(mended, g, [*kinds, "dina"])


@given(designs(dags(4), 4), ITEM_MODELS)
def test_a_renaming_is_found_exactly_when_one_exists(design, kinds):
    q, g = design
    kinds = (kinds * len(q))[: len(q)]
    patterns = [
        set(q.columns[row == 1]) for row in lg.permissible_patterns(g)[q.columns].to_numpy()
    ]

    def seen(row, kind):
        if kind in ("dina", "dino"):
            return [row <= s if kind == "dina" else bool(row & s) for s in patterns]
        return row

    items = list(zip(*plain(q, g, kinds)[1:3], strict=True))
    names = [dict(zip(q.columns, order, strict=True)) for order in permutations(q.columns)][1:]
    exists = any(
        all(seen({name[k] for k in row}, kind) == seen(row, kind) for row, kind in items)
        for name in names
    )
    assert bool(Renamings(read_design(q, g, kinds)).cycles) == exists


def test_an_edge_that_dino_cannot_miss():
    q, g = q_of(*["ab"] * 3, *"bbb"), graph("ab")
    assert identifiability.check(q, g, "dino", time_limit=0).untestable_edges == [("a", "b")]
    with_edge = lg.LCBN.build(g, q, t={"a": 0.7, "b": 0.5}, measurement="dino")
    without = lg.LCBN.build(nx.DiGraph(), q, t={"a": 7 / 13, "b": 0.35}, measurement="dino")
    assert distribution(with_edge) == pytest.approx(distribution(without), abs=1e-15)


@pytest.mark.parametrize(
    ("rows", "edges", "kind", "untestable"),
    [
        ("ab ab ab b b b", ["ab"], "gdina", ["ab"]),
        ("ab ab ab b b b", ["ab"], "acdm", []),
        ("ac ac bc bc c c", ["ab", "bc"], "dino", ["bc"]),
        ("abc abc bc bc c c", ["ab", "bc"], "dino", ["ab", "bc"]),
        ("ab ab b b b bc bc", ["ab", "ac"], "dino", ["ab"]),
        ("ab ab cb cb b b", ["ab", "cb"], "dino", []),
    ],
)
def test_untestable_edges_beyond_dina(rows, edges, kind, untestable):
    q, g = q_of(*rows.split()), graph(*edges)
    found = identifiability.check(q, g, kind, time_limit=0).untestable_edges
    assert found == list(map(tuple, untestable))
    assert found == [edge for edge in g.edges if fits_without(*plain(q, g, kind), edge)]


def test_the_search_finds_an_untestable_edge_that_no_rule_shows():
    q, g = q_of("a", "ab", "c", "bc", "ab"), graph("ca", "ab")
    lists = [identifiability.check(q, g, "gdina", time_limit=s).untestable_edges for s in (0, 60)]
    assert ("a", "b") not in lists[0] and ("a", "b") in lists[1]
    assert fits_without(*plain(q, g, "gdina"), ("a", "b"))


@pytest.mark.parametrize("seed", range(3))
def test_a_distant_equivalent(seed):
    report = identifiability.check(*DISTANT, seed=seed)
    assert report.rank.full and report.search.found
    assert report.verdict == report.given_hierarchy == "not identifiable"
    assert_witness(report, DISTANT[0])
    assert report.to_dict() == identifiability.check(*DISTANT, seed=seed).to_dict()


def test_a_search_that_finds_nothing_says_so(monkeypatch):
    hurried = identifiability.check(*DISTANT, time_limit=0)
    assert hurried.verdict == "locally identifiable" and hurried.search.timed_out
    assert "time limit" in hurried.reason
    monkeypatch.setattr(equivalence_search, "MOST_PRODUCTS", 10**8)
    g = lg.diamond_hierarchy()
    first, second = (identifiability.check(paper_q(g), g, time_limit=s) for s in (60, 600))
    assert first.search == second.search and first.search.starts and not first.search.timed_out
    assert first.verdict == "locally identifiable" and "proves nothing" in first.reason


def test_an_item_that_keeps_a_distant_equivalent_away_is_critical():
    q = q_of("ab", "c", "bc", "bc", "abc", "a")
    assert identifiability.check(q, *DISTANT[1:]).verdict == "locally identifiable"
    assert "i6" in identifiability.critical_items(q, *DISTANT[1:])


def test_the_independent_search_finds_each_kind_of_equivalent():
    assert find_equivalent(*plain(NESTED, nx.DiGraph(), "dina")) == {("a", "b")}
    assert find_equivalent(*plain(NESTED, nx.DiGraph(), "dino")) == {("b", "a")}
    assert find_equivalent(*plain(q_of(*["ab"] * 6), nx.DiGraph(), "gdina")) == set()
    assert any(find_equivalent(*plain(*DISTANT), seed=seed) for seed in range(5))


@pytest.mark.parametrize("seed", range(3))
def test_no_all_clear_has_an_equivalent(seed):
    cleared = (one for one in mixed_designs(seed) if one[0].verdict != "not identifiable")
    for _, (report, design, booklets) in zip(range(12), cleared, strict=False):
        assert report.verdict != "undecided"
        assert find_equivalent(*design, booklets, seed=seed) is None, design


@settings(max_examples=30)
@given(designs(dags(4), 3), ITEM_MODELS)
def test_marginals_by_inclusion_and_exclusion_match_the_table(design, kinds):
    q, g = design
    checked = read_design(q, g, (kinds * len(q))[: len(q)])
    model = generic_model(checked, np.random.default_rng(1))
    fast = verification._marginal(checked, model, list(range(len(q)))[::-1])
    assert fast == pytest.approx(distribution(lg.LCBN(model)), abs=1e-13)


@pytest.mark.parametrize("kind", ["dina", "dino"])
def test_an_equivalent_is_verified_without_listing_patterns(kind):
    rows = np.tile(np.eye(60, dtype=int), (3, 1))
    rows[rows[:, 1] == 1, 0] = 1
    report = identifiability.check(pd.DataFrame(rows), None, kind)
    assert report.verdict == "not identifiable" and report.rank.full
    assert report.undecidable_relations == [(0, 1) if kind == "dina" else (1, 0)]
    design = read_design(rows, None, kind)
    first, second = (model._parameters for model in report.witness)
    wrong = replace(second, structure_values=second.structure_values * np.r_[1, 0.999, [1] * 58])
    assert not verification.same_distribution(design, first, wrong, 0)

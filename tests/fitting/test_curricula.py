"""Fitting and learning without patterns, sparse answers, and what follows such a fit."""

import json
import tracemalloc
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.analysis import Analysis
from lcbn_graph.app.cli import app
from lcbn_graph.data import answers, sparse
from lcbn_graph.data.sparse import SparseCodes
from lcbn_graph.em import message_estep
from lcbn_graph.em.counts import Point
from lcbn_graph.model.inference.factor_graph import FactorGraph
from lcbn_graph.model.inference.propagation import SweepRule
from tests.support import random_model, simple_q, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.DataWarning")
SPARSE = pd.SparseDtype(float, np.nan)
FORK = nx.DiGraph([("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("e", "f")])


def layers(size, seed=0):
    """Three layers with up to two parents a skill, under labels that hide the order."""
    rng, width = np.random.default_rng(seed), size // 3
    g = nx.empty_graph(size, nx.DiGraph)
    for k in range(width, size):
        parents = rng.choice(width, rng.integers(3), False) + (k // width - 1) * width
        g.add_edges_from((int(parent), k) for parent in parents)
    return nx.relabel_nodes(g, dict(enumerate(f"s{k}" for k in rng.permutation(size))))


def draw(g, n, slope=0.0, each=4, seed=0):
    rng, skills, q = np.random.default_rng(seed), {}, simple_q(sorted(g), each)
    ability = rng.standard_normal(n)
    for k in nx.topological_sort(g):
        ready = np.logical_and.reduce([skills[parent] for parent in g.pred[k]])
        skills[k] = ready & (rng.random(n) < expit(0.8 + slope * ability))
    able = pd.DataFrame(skills)[q.columns].to_numpy()[:, q.to_numpy().argmax(axis=1)]
    right = able ^ (rng.random(able.shape) < 0.15)
    return pd.DataFrame(right.astype(int), columns=q.index), q, pd.DataFrame(skills)[q.columns]


@cache
def curriculum(slope):
    g = layers(36)
    responses, q, skills = draw(g, 1500, slope)
    return g, responses, skills, lg.fit(responses, q)


@pytest.mark.parametrize("slope", [0.0, 1.5])
def test_a_wide_hierarchy_is_learned_and_ability_kept_only_if_it_is_there(slope):
    g, _, _, fit = curriculum(slope)
    assert lg.count_patterns(g) > 2**20
    assert set(fit.hierarchy.edges) == set(g.edges)
    assert fit.model.ability == ("skills" if slope else "none")
    assert fit.exact
    assert fit.converged
    assert not fit.warnings


def test_the_search_ignores_the_order_of_rows_and_columns():
    responses, q, _ = draw(layers(15, 1), 300, 1.0, each=2)
    first = lg.fit(responses, q, engine="messages")
    shuffled = responses.sample(frac=1, random_state=0).iloc[:, ::-1]
    second = lg.fit(shuffled, q.iloc[::-1, ::-1], engine="messages")
    assert set(first.hierarchy.edges) == set(second.hierarchy.edges)
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-6)


@pytest.mark.parametrize("measurement", ["dina", "gdina"])
def test_the_search_takes_items_that_span_skills(measurement):
    q = simple_q(FORK, 3)
    pairs = np.eye(6, dtype=int) + np.roll(np.eye(6, dtype=int), 2, axis=1)
    q = pd.concat([q, pd.DataFrame(pairs, list("uvwxyz"), q.columns)])
    truth = lg.LCBN.build(FORK, q, t=0.7, slip=0.12, guess=0.12, measurement=measurement)
    fit = lg.fit(truth.simulate(1500).responses, q, None, measurement, engine="messages")
    assert set(fit.hierarchy.edges) == set(FORK.edges)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.permutations("abcdef"), st.data())
@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_no_graph_from_messages_breaks_a_constraint(order, data):
    onward = [(a, b) for i, a in enumerate(order) for b in order[i + 1 :]]
    required = data.draw(st.lists(st.sampled_from(onward), max_size=3))
    implied = nx.transitive_closure_dag(nx.DiGraph(required)).edges
    others = [pair for pair in [*onward, *FORK.edges] if pair not in implied]
    forbidden = data.draw(st.lists(st.sampled_from(others), max_size=4))
    responses, q, _ = draw(FORK, 300)
    options = {"required": required, "forbidden": forbidden, "ability": "none"}
    found = lg.fit(responses, q, engine="messages", **options).hierarchy
    assert all(nx.has_path(found, a, b) for a, b in required)
    assert not any(nx.has_path(found, a, b) for a, b in forbidden)


@pytest.mark.parametrize(
    ("measurement", "ability", "monotone"),
    [("dina", "answers", False), ("gdina", "skills", True), ("llm", "none", False)],
)
@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_both_engines_reach_one_estimate(measurement, ability, monotone):
    truth = random_model(FORK, 2, measurement, n_items=20)
    responses = with_holes(truth.simulate(400).responses, 0.2)
    options = {"ability": ability, "monotone": monotone, "weights": 1 + np.arange(400) % 3}
    table, messages = (
        lg.fit(responses, truth.q, FORK, measurement, engine=engine, **options)
        for engine in ("table", "messages")
    )
    assert messages.log_likelihood == pytest.approx(table.log_likelihood, abs=0.05)
    assert (messages.mastery() - table.mastery()).abs().mean(axis=None) < 0.001


def test_an_approximate_fit_says_so(monkeypatch):
    truth = random_model(FORK, 2, n_items=24)
    responses = truth.simulate(300).responses
    exact = lg.fit(responses, truth.q, FORK, engine="messages", n_starts=2)
    assert exact.exact
    assert "approximate" not in exact.summary()
    monkeypatch.setattr(FactorGraph, "cliques", lambda *_: None)
    rough = lg.fit(responses, truth.q, FORK, engine="messages")
    assert not rough.exact
    assert "belief propagation" in " ".join(rough.summary().split())
    assert rough.log_likelihood == pytest.approx(exact.log_likelihood, rel=0.01)
    monkeypatch.setattr(message_estep, "AFRESH", SweepRule(0.01, 1))
    with pytest.warns(lg.ConvergenceWarning) as caught:
        lg.fit(responses, truth.q, FORK, engine="messages", max_iter=1)
    assert any("did not converge for" in str(warning.message) for warning in caught)


@given(st.integers(0, 10_000))
@settings(max_examples=30, deadline=None, derandomize=True)
def test_sparse_codes_act_as_the_table(seed):
    rng = np.random.default_rng(seed)
    codes = rng.choice(np.int8([-1, -1, 0, 1]), (rng.integers(1, 9), rng.integers(1, 6)))
    given_, weights = SparseCodes.from_dense(codes), rng.random(len(codes))
    rows, order = rng.integers(len(codes), size=5), rng.permutation(codes.shape[1])
    assert np.array_equal(given_.rows(rows).columns(order).to_dense(), codes[rows][:, order])
    assert np.array_equal(given_.where(given_.right > 0).to_dense(), np.where(codes > 0, 1, -1))
    assert np.allclose(sparse.item_totals(given_, weights), sparse.item_totals(codes, weights))
    assert np.array_equal(given_.together(), (codes >= 0).T @ (codes >= 0))
    marks = given_.fingerprints()
    assert np.array_equal(marks[:, None] == marks, (codes[:, None] == codes).all(axis=2))


@pytest.mark.parametrize("structure", ["conjunctive", "unstructured"])
@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_a_sparse_table_gives_what_the_filled_one_gives(structure, monkeypatch):
    responses, q, _ = draw(FORK, 400, each=6)
    filled = with_holes(responses, 0.5)
    filled.iloc[7] = np.nan
    expected = lg.fit(filled, q, FORK, structure=structure)
    monkeypatch.setattr(answers, "SMALL_TABLE_CELLS", 0)
    monkeypatch.setattr(sparse, "MAX_FILLED_CELLS", filled.size - 1)
    monkeypatch.setattr("lcbn_graph.model.inference.table.CHUNK_CELLS", filled.size)
    thin = filled.astype(SPARSE).iloc[:, ::-1]
    thin["i1"] = filled["i1"]
    fit = lg.fit(thin, q, FORK, structure=structure)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=0.02)
    assert (fit.mastery() - expected.mastery()).abs().max(axis=None) < 0.02
    assert len(lg.edge_evidence(fit, n_boot=0, n_resamples=0)) == len(FORK.edges)
    assert len(lg.compare_fits([fit, expected])) == 2
    with pytest.raises(lg.LimitError, match="full table"):
        lg.fit_statistics(fit)


def test_a_bad_value_in_a_sparse_table_is_placed():
    responses, q, _ = draw(FORK, 5)
    responses.loc[3, "i2"] = 2
    with pytest.raises(lg.InputError, match=r"2\.0 in row 3, column 'i2'"):
        lg.fit(responses.astype(SPARSE), q)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_memory_follows_the_answers():
    n, q, rng = 60_000, simple_q("abc", 1500), np.random.default_rng(0)

    def column():
        values = np.full(n, np.nan)
        values[rng.integers(n, size=20)] = rng.integers(2, size=20)
        return pd.arrays.SparseArray(values)

    responses = pd.DataFrame({item: column() for item in q.index})
    tracemalloc.start()
    fit = lg.fit(responses, q, nx.DiGraph(), max_iter=3)
    fit.model.mastery(responses)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * len(q) / 3
    with pytest.raises(lg.LimitError, match="Name the pairs"):
        fit.model.predict(responses)


def test_claimed_accuracy_is_the_real_one():
    _, responses, skills, fit = curriculum(1.5)
    hits, claimed = fit.model.classify(responses) == skills, lg.classification_accuracy(fit)
    assert (claimed.skills - hits.mean()).abs().max() < 0.02
    assert claimed.pattern == pytest.approx(hits.all(axis=1).mean(), abs=0.04)


def test_a_large_model_is_saved_exported_and_asked(tmp_path):
    g, responses, _, fit = curriculum(1.5)
    lg.save(fit.model, tmp_path / "m.json")
    model, (a, b) = lg.load(tmp_path / "m.json"), next(iter(g.edges))
    pd.testing.assert_frame_equal(model.mastery(responses[:20]), fit.mastery()[:20])
    assert model.query({b: 1})[a] == pytest.approx(1)
    assert model.ready_to_learn({a: 0})[b] == 0
    others = {skill: 0 for skill in g if skill != a and not nx.has_path(g, skill, a)}
    known = others | dict.fromkeys(nx.ancestors(g, a), 1)
    assert model.q.loc[model.next_item(known), a] == 1
    assert model.to_pgmpy().check_model()
    with pytest.raises(lg.InputError, match="is a prerequisite of"):
        model.query({a: 0, b: 1})


def test_a_large_graphs_evidence_supports_true_edges_and_no_false_one():
    g, responses, skills, fit = curriculum(1.5)
    roots = sorted((k for k in g if not g.degree[k]), key=lambda k: -skills[k].mean())
    false, turned = tuple(roots[:2]), next(e for e in g.edges if g.degree[e[1]] == 1)
    spoiled = nx.DiGraph([*(set(g.edges) - {turned}), false, turned[::-1]])
    given_ = lg.fit(responses, fit.model.q, spoiled, ability="skills")
    table = lg.edge_evidence(given_, n_boot=0, n_resamples=0).set_index(
        ["prerequisite", "dependent"]
    )
    assert (table.loc[[false, turned[::-1]], "status"] == "contradicted").all()
    assert table.loc[false, "support"] < 1
    exceptions = (skills[false[1]] & ~skills[false[0]]).mean()
    assert table.loc[false, "exceptions"] == pytest.approx(exceptions, abs=0.04)
    assert (table.drop([false, turned[::-1]])["status"] == "supported").mean() > 0.8


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_skills_of_one_item_settle_no_edge():
    g = layers(18)
    responses, q, _ = draw(g, 500, each=1)
    table = lg.edge_evidence(lg.fit(responses, q, g), n_boot=0, n_resamples=0)
    assert table[["leak", "support", "p_value"]].isna().all().all()
    assert set(table["status"]) == {"inconclusive"} and not table["tested"].any()


def test_one_ability_is_not_passed_off_as_many_skills():
    rng, q = np.random.default_rng(0), simple_q(range(24), 4)
    logits = rng.standard_normal((800, 1)) * 1.3 + np.tile(np.linspace(-1.5, 1.5, 24), 4)
    with pytest.warns(lg.HierarchyWarning, match="one continuous ability"):
        lg.fit((rng.random(logits.shape) < expit(logits)).astype(int), q)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "fast"}, "engine"),
        ({"engine": "messages", "method": "two-step"}, "Use the engine auto"),
        ({"engine": "messages", "structure": "unstructured"}, "conjunctive, leaky or disjunctive"),
        ({"engine": "messages", "measurement": "acdm"}, "needs 70 skills"),
        ({"measurement": "acdm"}, "dina or dino"),
    ],
)
def test_limits_are_checked_before_the_responses(options, message):
    q = simple_q(range(70), 1)
    q.iloc[0] = 1
    with pytest.raises(lg.InputError, match=message):
        lg.fit("not a table", q, **options)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [([], "at least one"), ([(0, "i1", 1)], "two columns"), ([(99, "i1")], "responses lack: 99")],
)
def test_bad_pairs_are_named(pairs, message):
    model = lg.LCBN.dina(FORK, simple_q(FORK), t=0.7)
    with pytest.raises(lg.InputError, match=message):
        model.predict(model.simulate(3).responses, pairs)


def test_the_command_keeps_the_fit_and_says_what_it_skipped(tmp_path):
    g = layers(24)
    responses, q, _ = draw(g, 250)
    responses.rename_axis("student").to_csv(tmp_path / "r.csv")
    q.to_csv(tmp_path / "q.csv")
    common = ["--q", str(tmp_path / "q.csv"), "--out", str(tmp_path / "out"), "--json"]
    asked = ["--edge-evidence", "--se", "--test-hierarchy", "--cross-validate", "--folds", "2"]
    asked += ["--draws", "20", "--resamples", "1"]
    done = CliRunner().invoke(app, ["fit", str(tmp_path / "r.csv"), *common, *asked])
    assert done.exit_code == 0, done.output
    found = json.loads(done.stdout)
    assert found["exact"]
    assert found["edge_evidence"]
    assert found["classification_accuracy"]
    assert any("M2 is left out" in note for note in found["notes"])
    assert {"report.html", "mastery.csv"} <= {path.name for path in (tmp_path / "out").iterdir()}
    refused = CliRunner().invoke(
        app, ["fit", "absent.csv", *common, "--engine", "messages", "--method", "two-step"]
    )
    assert "Use the engine auto" in " ".join(refused.output.split())


def test_a_large_graph_is_reviewed():
    g, responses, skills, fit = curriculum(1.5)
    roots = sorted((k for k in g if not g.degree[k]), key=lambda k: -skills[k].mean())
    lost = next(edge for edge in g.edges if g.degree[edge[1]] == 1)
    spoiled = nx.DiGraph([*(set(g.edges) - {lost}), tuple(roots[:2])])
    review = lg.suggest_edges(lg.fit(responses, fit.model.q, spoiled, ability="skills"))
    assert set(review.hierarchy.edges) == set(g.edges)


def test_a_large_fit_skips_steps_and_ends_as_a_small_one(monkeypatch):
    responses, q, _ = draw(FORK, 300, 1.5)
    expected = lg.fit(responses, q, FORK, ability="answers", engine="messages")
    precisions, expect = [], message_estep.MessageEStep.expect

    def recorded(estep, point):
        precisions.append(estep.dtype)
        return expect(estep, point)

    monkeypatch.setattr(message_estep.MessageEStep, "expect", recorded)
    lg.fit(responses, q, FORK, ability="answers", engine="messages")
    assert np.float64 in precisions
    precisions.clear()
    monkeypatch.setattr("lcbn_graph.em.fitter.LARGE_WORK", 0)
    fit = lg.fit(responses, q, FORK, ability="answers", engine="messages")
    assert set(precisions) == {np.float32}
    assert (fit.mastery() - expected.mastery()).abs().mean(axis=None) < 0.005
    assert lg.compare_structures(fit)["log_likelihood"].notna().all()


@pytest.mark.parametrize("ability", ["skills", "answers"])
@pytest.mark.filterwarnings("ignore::lcbn_graph.ConvergenceWarning")
def test_windows_of_quadrature_points_give_the_counts_of_all(ability, monkeypatch):
    _, responses, _, fit = curriculum(1.5)
    fit = fit.refit(responses=with_holes(responses, 0.3), ability=ability, max_iter=12)
    fitter, params = replace(fit._workings.fitter, single_precision=True), fit._workings.params
    monkeypatch.setattr("lcbn_graph.model.inference.factor_graph.CHUNK_COLUMNS", 2**10)
    monkeypatch.setattr("lcbn_graph.model.inference.windows.FIRST_MARGIN", 0.0)
    counts = []
    for large in (np.inf, 0):
        monkeypatch.setattr("lcbn_graph.em.fitter.LARGE_WORK", large)
        estep = fitter._steps(params.structure, params.ability)[0]
        counts.append(estep.expect(Point.of(params)))
    widths = [len(chunk.window.points) for chunk in estep.chunks]
    assert len(widths) > 3 and np.mean(widths) < 0.7 * params.ability.n_nodes
    assert counts[1].log_likelihood == pytest.approx(counts[0].log_likelihood, abs=0.05)
    for part in ("structure", "items"):
        for whole, windowed in zip(*(getattr(c, part) for c in counts), strict=True):
            assert windowed == pytest.approx(whole, abs=0.05)


def test_a_table_that_would_take_hours_is_refused():
    q, answers = simple_q(range(20), 1), np.random.default_rng(0).integers(2, size=(5000, 20))
    with pytest.raises(lg.LimitError, match="1,048,576 patterns"):
        lg.fit(answers, q, nx.DiGraph(), structure="additive")
    assert lg.fit(answers[:50], q, nx.DiGraph(), structure="disjunctive").engine == "junction tree"


def test_a_large_fit_is_compared_with_its_baselines_on_a_part(monkeypatch):
    monkeypatch.setattr("lcbn_graph.em.fitter.LARGE_WORK", 0)
    monkeypatch.setattr("lcbn_graph.fitting.baselines.PILOT_STUDENTS", 400)
    g = lg.linear_hierarchy(4)
    q = simple_q(g, 4)
    fit = lg.fit(lg.LCBN.dina(g, q, t=0.7).simulate(2000).responses, q, g, engine="messages")
    analysis = Analysis(fit)
    analysis.add_usual(lambda *_: None)
    part = analysis.structures["log_likelihood"]
    assert "compared_on_a_part" in [note.code for note in analysis.notes]
    assert part["conjunctive"] == pytest.approx(fit.log_likelihood / 5, rel=0.15)
    assert part["conjunctive"] == pytest.approx(part["unstructured"], abs=1)

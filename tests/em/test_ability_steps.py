import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.data.answers import check_answers
from lcbn_graph.diagnostics.scores import reported_gradient
from lcbn_graph.em import ability_mixture, halves, sample
from lcbn_graph.em.counts import Point
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.sample import Sample
from lcbn_graph.em.scores import student_scores
from lcbn_graph.em.table_estep import TableEStep
from tests.ability_support import KINDS, able_model
from tests.support import MEASUREMENTS, dags, sample_of, simple_q, with_holes


@pytest.mark.parametrize("layout", ["booklets", "ragged", "would underflow"])
@settings(max_examples=10)
@given(dags(3), st.sampled_from(MEASUREMENTS))
def test_the_e_step_with_ability_on_answers_agrees_with_brute_force(layout, g, measurement):
    model = able_model(g, 5, measurement, "answers")
    responses, params = model.simulate(60).responses.astype(float), model._parameters
    if layout == "ragged":
        responses = with_holes(responses, 0.4)
    responses.iloc[:30, :2] = np.nan
    items = ItemMStep(params.measurement, params.structure.patterns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "SMALLEST_BOOKLET", 3)
        if layout == "would underflow":
            patch.setattr(ability_mixture, "WIDEST_INTERACTION", {np.float64: 0})
        answers, rows = sample_of(model, responses, np.random.default_rng(0).random(60))
        counts = TableEStep(rows, params.structure, items).expect(Point.of(params))

    nodes, theta, total = params.ability.nodes, params.table.theta, 0
    students, trials = 0, np.zeros(counts.items.trials_by_node.shape)
    right, sums = np.zeros(len(trials)), np.zeros(len(theta))
    for row, weight in zip(answers.codes, answers.weights, strict=True):
        joint = params.joint_proportions.ravel().copy()
        for j in np.flatnonzero(row >= 0):
            joint *= theta[j] if row[j] else 1 - theta[j]
        total += weight * np.log(joint.sum())
        share = (weight * joint / joint.sum()).reshape(-1, len(nodes))
        students += share
        for j in np.flatnonzero(row >= 0):
            np.add.at(trials, items.cells[j], share)
            np.add.at(right, items.cells[j], share.sum(axis=1) * row[j])
            sums[j] += share.sum(axis=0) @ nodes * row[j]
    mastered = params.structure.patterns.T @ students
    assert counts.log_likelihood == pytest.approx(total)
    assert np.allclose(counts.items.successes, right)
    assert np.allclose(counts.items.trials_by_node, trials)
    assert np.allclose(np.bincount(items.owner, counts.items.ability_sums), sums)
    assert np.allclose(counts.structure.ability_sums, mastered @ nodes)
    assert np.allclose(counts.structure.trials_by_node, params.structure.open_gates().T @ students)


def table_counts(model, responses, dtype, in_halves):
    """The E-step's counts in one vector, and whether any block was parted."""
    params = model._parameters
    items = ItemMStep(params.measurement, params.structure.patterns)
    with pytest.MonkeyPatch.context() as patch:
        if not in_halves:
            patch.setattr(ability_mixture, "parted", lambda cells: [])
        estep = TableEStep(sample_of(model, responses)[1], params.structure, items, dtype)
        counts = estep.expect(Point.of(params))
    parts = [counts.log_likelihood, counts.patterns, *counts.structure, *counts.items[:3]]
    parts.append(np.bincount(items.owner, counts.items.ability_sums))
    parted = any(block.in_halves for block in estep._with_ability.with_gaps)
    return np.concatenate(parts, axis=None), parted


@pytest.mark.parametrize("measurement", ["dina", "dino", "gdina", "llm"])
@pytest.mark.parametrize(("gaps", "cached"), [(0, 2**23), (0.5, 2**23), (0.95, 2**23), (0.95, 0)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_halves_and_single_precision_count_as_the_list_does(
    measurement, gaps, cached, dtype, monkeypatch
):
    g = nx.DiGraph(["ab", "cd", "ef"])
    q = simple_q(g, 5)
    q.loc["i1", "b"] = q.loc["i3", "f"] = 1
    options = {"leak": 0.1, "skill_slopes": 1.2, "item_slopes": np.linspace(-0.3, 1, len(q))}
    model = lg.LCBN.build(g, q, 0.6, measurement=measurement, **options)
    responses = with_holes(model.simulate(150).responses, gaps)
    for module in (sample, halves, ability_mixture):
        monkeypatch.setattr(module, "CACHED_CELLS", cached)
    monkeypatch.setattr(halves, "CHUNK_CELLS", 1)
    found, parted = table_counts(model, responses, dtype, True)
    expected, _ = table_counts(model, responses, np.float64, False)
    assert parted == (gaps > 0)
    assert np.allclose(found, expected, atol=2e-3 if dtype is np.float32 else 1e-8, rtol=1e-5)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_answers_that_the_model_all_but_rules_out_are_counted_rightly(gaps):
    g = nx.DiGraph(["ad", "be", "cf"])
    q = simple_q("abcdef", 30)
    model = lg.LCBN.dina(g, q, 0.6, 0.02, 0.02, skill_slopes=1, item_slopes=0.5, leak=0)
    responses = with_holes(model.simulate(20).responses, gaps)
    responses.iloc[0] = q[["d", "e", "f"]].sum(axis=1)
    found, expected = (
        table_counts(model, responses, *how)[0] for how in ((np.float32, True), (np.float64, False))
    )
    assert np.allclose(found, expected, atol=5e-3, rtol=1e-4)


@settings(max_examples=25)
@given(dags(3), st.sampled_from(MEASUREMENTS), st.sampled_from(KINDS))
def test_derivatives_agree_with_differences(g, measurement, kind):
    model = able_model(g, 1, measurement, kind)
    params, responses = model._parameters, with_holes(model.simulate(5).responses, 0.2)
    codes = check_answers(responses, list(model.q.index)).codes
    fitter = EMFitter(Sample(codes, np.ones(len(codes))), params.measurement)
    ((_, _, scores),) = student_scores(fitter, params, codes)
    direction = np.random.default_rng(0).normal(size=len(params.values)) * 1e-6
    up, down = (lg.LCBN(params.with_values(params.values + s * direction)) for s in (1, -1))
    change = (up.log_likelihood(responses) - down.log_likelihood(responses)) / 2
    assert scores.sum(axis=0) @ direction == pytest.approx(change, rel=1e-4, abs=1e-12)
    table = model.parameters()
    moved = (up.parameters()["estimate"] - down.parameters()["estimate"]) / 2
    moved = [*moved.where(table["parameter"] != "slip", -moved), *(up.query() - down.query()) / 2]
    assert reported_gradient(params) @ direction == pytest.approx(moved, rel=1e-4, abs=1e-12)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
@pytest.mark.parametrize("measurement", ["dina", "dino", "acdm", "llm", "rrum", "gdina"])
def test_without_a_prior_em_ends_where_the_gradient_is_zero(measurement):
    g = nx.DiGraph([("a", "b"), ("a", "c")])
    model = able_model(g, 3, measurement, "answers", n_items=14)
    responses = model.simulate(1500).responses
    options = {"ability": "answers", "prior": "none", "tol": 1e-7}
    fit = lg.fit(responses, model.q, g, measurement, **options)
    params, codes = fit.model._parameters, responses.to_numpy(dtype=np.int8)
    fitter = EMFitter(Sample(codes, np.ones(len(codes))), params.measurement)
    scores = np.vstack([gradients for *_, gradients in student_scores(fitter, params, codes)])
    free = lg.standard_errors(fit)["status"].to_numpy()[: len(params.values)] != "boundary"
    assert free.mean() > 0.8 and fit.log_likelihood > model.log_likelihood(responses)
    assert (np.abs(scores.sum(axis=0)) < 0.02 * np.linalg.norm(scores, axis=0))[free].all()

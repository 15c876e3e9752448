import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import lcbn_graph as lg
from lcbn_graph.em import mixture, sample
from lcbn_graph.em.counts import CellCounts
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.item_mstep import ItemMStep
from lcbn_graph.em.loop import StoppingRule
from tests.support import (
    MEASUREMENTS,
    STRUCTURES,
    dags,
    random_model,
    sample_of,
    with_holes,
)


@pytest.mark.parametrize("layout", ["complete", "booklets", "ragged", "sparse", "uncached"])
@settings(max_examples=12)
@given(dags(4), st.sampled_from(MEASUREMENTS), st.booleans())
def test_the_e_step_agrees_with_brute_force(layout, g, measurement, single_precision):
    model = random_model(g, 5, measurement, n_items=9)
    responses = model.simulate(150).responses.astype(float)
    if layout == "booklets":
        responses.iloc[:70, :3] = responses.iloc[70:145, 6:] = np.nan
    elif layout != "complete":
        responses = with_holes(responses, 0.4)
    params = model._parameters
    items = ItemMStep(params.measurement, params.structure.patterns)
    probs, prior = items.probs(params.item_values), model.proportions.to_numpy()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "SMALLEST_BOOKLET", 6)
        patch.setattr(sample, "SPARSE_BELOW", 1 if layout == "sparse" else 0)
        patch.setattr(sample, "CACHED_CELLS", 0 if layout == "uncached" else 2**20)
        patch.setattr(mixture, "CHUNK_CELLS", 1)
        answers, rows = sample_of(model, responses, np.random.default_rng(0).random(150))
        counts = mixture.Mixture(rows, items.cells, single_precision).count(prior, probs)

    theta, total, patterns = model.response_probabilities().to_numpy(), 0, np.zeros(len(prior))
    right, trials = np.zeros((2, len(probs)))
    for row, weight in zip(answers.codes, answers.weights, strict=True):
        joint = prior.copy()
        for j in np.flatnonzero(row >= 0):
            joint *= theta[j] if row[j] else 1 - theta[j]
        total += weight * np.log(joint.sum())
        share = weight * joint / joint.sum()
        patterns += share
        for j in np.flatnonzero(row >= 0):
            np.add.at(trials, items.cells[j], share)
            np.add.at(right, items.cells[j], share * row[j])
    close = {"rel": 1e-4 if single_precision else 1e-10, "abs": 1e-5 if single_precision else 1e-10}
    assert counts.log_likelihood == pytest.approx(total, **close)
    for ours, theirs in [
        (counts.patterns, patterns),
        (counts.right, right),
        (counts.trials, trials),
    ]:
        assert ours == pytest.approx(theirs, **close)


@given(dags(4), st.sampled_from(MEASUREMENTS), st.sampled_from(STRUCTURES), st.booleans())
def test_em_never_lowers_the_objective(g, measurement, structure, monotone):
    model = random_model(g, 7, measurement, structure)
    responses = with_holes(model.simulate(120).responses, 0.1)
    fitter = EMFitter(sample_of(model, responses)[1], model._parameters.measurement, monotone)
    estimate = fitter.fit(model._parameters.structure, rule=StoppingRule(max_iter=60))
    assert np.diff(estimate.trace).min() > -1e-6
    fitted = lg.LCBN(estimate.params)
    assert fitted.log_likelihood(responses) == pytest.approx(estimate.log_likelihood)
    if monotone:
        theta, patterns = fitted.response_probabilities().to_numpy(), fitted.patterns.to_numpy()
        below, above = np.nonzero((patterns[:, None] <= patterns).all(axis=2))
        assert (theta[:, below] <= theta[:, above] + 1e-12).all()


@pytest.mark.parametrize("measurement", ["gdina", "acdm", "llm", "rrum"])
def test_the_monotone_m_step_is_the_constrained_maximum(measurement):
    model = lg.LCBN.build(nx.DiGraph(), [[1, 1, 1]], measurement=measurement)
    items = ItemMStep(
        model._parameters.measurement, model._parameters.structure.patterns, monotone=True
    )
    values, cells = model._parameters.item_values.copy(), items.cells[0]
    rates, trials = np.array([0.3, 0.1, 0.6, 0.2, 0.4, 0.3, 0.9, 0.6]), np.arange(10.0, 90, 10)
    size = len(items.probs(values))
    right, seen = np.bincount(cells, rates * trials, size), np.bincount(cells, trials, size)

    def loss(x):
        theta = np.clip(items.probs(x)[cells], 1e-9, 1 - 1e-9)
        return -trials @ (rates * np.log(theta) + (1 - rates) * np.log(1 - theta))

    patterns = model.patterns.to_numpy()
    below, above = np.nonzero((patterns[:, None] <= patterns).all(axis=2) & ~np.eye(8, dtype=bool))
    rises = {
        "type": "ineq",
        "fun": lambda x: np.diff(items.probs(x)[cells[[below, above]]], axis=0)[0],
    }
    best = minimize(loss, values, constraints=rises, method="SLSQP", options={"ftol": 1e-12})
    for _ in range(10):
        values = items.maximize(CellCounts(right, seen), values)
    assert loss(values) == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize(
    ("measurement", "leap"),
    [("llm", [-709, 1]), ("rrum", [-730, 1]), ("acdm", [1e-200, 0.5]), ("llm", [0, 1e-200])],
)
def test_a_leap_to_where_newton_would_overflow_is_not_taken(measurement, leap):
    params = lg.LCBN.build(nx.DiGraph(), [[1]], measurement=measurement)._parameters
    items = ItemMStep(params.measurement, params.structure.patterns, monotone=True)
    assert np.array_equal(
        items.from_free(np.array(leap, float), params.item_values), params.item_values
    )

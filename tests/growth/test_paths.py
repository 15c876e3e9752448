"""The growth model against a sum over all paths."""

from dataclasses import replace
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lcbn_graph as lg
from lcbn_graph.em.counts import Point
from lcbn_graph.growth import forward_backward, parts
from tests.growth.brute import Brute, paths
from tests.support import MEASUREMENTS, dags, random_model, simple_q, with_holes

OCCASIONS = ["pre", "mid", "post"]
FORK = nx.DiGraph([("z", "b"), ("z", "a")])


def random_changes(first, seed, occasions=OCCASIONS):
    rng, shape = np.random.default_rng(seed), (len(occasions) - 1, first.q.shape[1])
    return [
        pd.DataFrame(rng.uniform(0.05, most, shape), occasions[1:], first.q.columns)
        for most in (0.7, 0.4)
    ]


def patchy(model, n=5):
    """Some answers are missing, and the first student misses the second occasion."""
    responses = with_holes(model.simulate(n).responses, 0.2)
    responses.iloc[1] = np.nan
    return responses


def assert_matches(model, brute, responses):
    shuffled = responses.dropna(how="all").sample(frac=1, random_state=0)
    assert_allclose(model.log_likelihood(shuffled), brute.log_likelihoods().sum())
    for using in ("all", "so_far", "earlier"):
        for method, values in ((model.mastery, brute.has), (model.predict, brute.right)):
            found = method(shuffled, using).loc[responses.index]
            assert_allclose(found, brute.expected(values, using), atol=1e-9)
    assert_allclose(model.rates, np.tensordot(brute.prior, brute.has, 1))


@settings(max_examples=15)
@given(dags(4), st.sampled_from(MEASUREMENTS), st.integers(0, 99))
def test_likelihood_and_posteriors(g, measurement, seed):
    first = random_model(g, seed, measurement)
    learn, lose = random_changes(first, seed)
    model = lg.GrowthModel.build(first, OCCASIONS, learn=learn, lose=lose)
    responses = patchy(model)
    assert_matches(model, Brute(first, paths(first, learn, lose), responses), responses)
    assert_allclose(model.learned, learn)
    assert_allclose(model.lost, lose)


@pytest.mark.parametrize("item_slopes", [None, 0.7])
def test_with_an_ability_in_separate_parts_and_small_chunks(item_slopes, monkeypatch):
    monkeypatch.setattr(parts, "PACKED_PATTERNS", 1)
    monkeypatch.setattr(forward_backward, "STORED_CELLS", 1000)
    g = nx.DiGraph({"z": ["a"], "m": []})
    slopes, q = {"z": 0.5, "a": 1.5, "m": 1.0}, simple_q(g, 2)
    first = lg.LCBN.build(g, q, 0.6, skill_slopes=slopes, item_slopes=item_slopes)
    learn, lose = random_changes(first, 1)
    model = lg.GrowthModel.build(first, OCCASIONS, learn=learn, lose=lose)
    ability, responses = model._parameters.ability, patchy(model)
    plain = lg.LCBN.build(g, q, 0.6)
    walked = paths(plain, learn, lose, slopes, zip(ability.nodes, ability.weights, strict=True))
    brute = Brute(plain, walked, responses, item_slopes or 0.0)
    assert_matches(model, brute, responses)
    assert_allclose(model.abilities(responses)["mean"], brute.posterior() @ brute.abilities)


def test_free_transitions():
    first, rng = random_model(FORK, 2, "gdina", "unstructured"), np.random.default_rng(0)
    names, shares = first.proportions.index, first.proportions
    matrices = {
        later: pd.DataFrame(rng.dirichlet(np.ones(len(names)), len(names)), names, names)
        for later in OCCASIONS[1:]
    }
    model = lg.GrowthModel.build(first, OCCASIONS, matrix=matrices)
    skills = {name: frozenset(row.index[row == 1]) for name, row in first.patterns.iterrows()}
    walked = []
    for path in product(names, repeat=3):
        steps = [m.loc[pair] for m, pair in zip(matrices.values(), pairwise(path), strict=True)]
        walked.append((0.0, [skills[name] for name in path], shares[path[0]] * np.prod(steps)))
    responses = patchy(model)
    assert_matches(model, Brute(first, walked, responses), responses)


def test_forecast_and_classification():
    first = random_model(FORK, 3)
    learn, lose = random_changes(first, 3)
    model = lg.GrowthModel.build(first, OCCASIONS, learn=learn, lose=lose)
    responses = patchy(model)
    brute = Brute(first, paths(first, learn, lose), responses)
    so_far = responses.drop("post", level="occasion")
    assert_allclose(model.forecast(so_far), brute.posterior(2) @ brute.has[:, 2])
    patterns, kind = np.unique(brute.has[:, 2], axis=0, return_inverse=True)
    likeliest = [np.bincount(kind.ravel(), row).argmax() for row in brute.posterior()]
    assert_allclose(model.classify(responses).xs("post", level=1), patterns[likeliest])
    # Past the last occasion, the last transition is repeated.
    longer = [pd.concat([table, table.tail(1).set_axis(["next"])]) for table in (learn, lose)]
    ahead = lg.GrowthModel.build(first, [*OCCASIONS, "next"], learn=longer[0], lose=longer[1])
    assert_allclose(model.forecast(responses), ahead.mastery(responses).xs("next", level=1))


def test_simulated_paths_have_their_probabilities():
    first = random_model(FORK, 4)
    learn, lose = random_changes(first, 4, OCCASIONS[:2])
    model, n = lg.GrowthModel.build(first, OCCASIONS[:2], learn=learn, lose=lose), 40_000
    drawn = model.simulate(n).attributes.to_numpy(bool).reshape(n, 2, -1)
    for _, path, probability in paths(first, learn, lose):
        has = [[k in pattern for k in first.q.columns] for pattern in path]
        share = (drawn == has).all(axis=(1, 2)).mean()
        assert abs(share - probability) <= 4 * np.sqrt(probability / n)


def test_strands_are_followed_apart_with_the_same_result(monkeypatch):
    """An item ties the first part to the third, and the second stands alone."""
    g = nx.DiGraph({"a": [], "b": ["c"], "d": []})
    q = simple_q("abcd", 3)
    q.loc["both"] = [1, 0, 0, 1]
    responses = patchy(lg.GrowthModel.build(lg.LCBN.dina(g, q), 3, learn=0.3, lose=0.1), 600)
    whole = lg.fit_growth(responses, q, g, "gdina", tol=1e-8)
    expected = whole.compare_groups(np.arange(600) % 2).estimates
    monkeypatch.setattr(parts, "PACKED_PATTERNS", 1)
    apart = lg.fit_growth(responses, q, g, "gdina", tol=1e-8)
    assert [s.parts for s in apart._fitter.steps(apart.model._parameters)[0].strands] == [
        [0, 2],
        [1],
    ]
    assert_allclose(apart.log_likelihood, whole.log_likelihood)
    assert_allclose(apart.compare_groups(np.arange(600) % 2).estimates, expected, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"transitions": "shared"}, {"ability": "answers"}, {"measurement": "llm"}],
    ids=str,
)
def test_em_ends_where_the_likelihood_is_flat(options):
    """This holds the E-step's counts, weights included, to the likelihood."""
    g = nx.DiGraph({"z": ["a"], "m": []})
    slopes = {"skill_slopes": 1.0, "item_slopes": 0.7} if "ability" in options else {}
    first = lg.LCBN.build(g, simple_q(g, 4), 0.5, 0.15, 0.2, **slopes)
    responses = patchy(lg.GrowthModel.build(first, 3, learn=0.4, lose=0.25), 600)
    weights = np.random.default_rng(0).uniform(0.5, 2, 600)
    growth = lg.fit_growth(
        responses, first.q, g, weights=weights, prior="none", tol=1e-8, **options
    )
    assert_allclose(growth.model.log_likelihood(responses, weights), growth.log_likelihood)
    params = growth.model._parameters
    estep, _ = growth._fitter.steps(params)
    for step in np.eye(len(params.values)) * 1e-6:
        up, down = (
            estep.expect(Point.of(params.with_values(values))).log_likelihood
            for values in (params.values + step, params.values - step)
        )
        assert abs(up - down) / 2e-6 < 0.05


@pytest.mark.parametrize("n_groups", [1, 2])
@pytest.mark.parametrize(
    ("measurement", "options"),
    [
        ("dina", {}),
        ("llm", {"ability": "skills", "transitions": "shared"}),
        ("gdina", {"ability": "answers"}),
        ("acdm", {"structure": "unstructured"}),
    ],
)
@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_scores_are_each_students_gradient(measurement, options, n_groups, monkeypatch):
    monkeypatch.setattr(parts, "PACKED_PATTERNS", 1)
    g = nx.DiGraph({"z": ["a"], "m": []})
    q = pd.concat([simple_q(g, 2), pd.DataFrame({"z": 1, "m": 0, "a": 1}, ["both"])])
    truth = lg.GrowthModel.build(lg.LCBN.build(g, q, 0.6), OCCASIONS, learn=0.4, lose=0.1)
    fit = lg.fit_growth(
        patchy(truth, 30), q, g, measurement, occasions=OCCASIONS, max_iter=4, **options
    )
    params = fit.model._parameters
    process, values = params.structure.for_groups(params.structure_values, n_groups)
    params = replace(params, structure=process, structure_values=values)
    panel = fit._fitter.panel.take(np.arange(4))
    panel = replace(panel, groups=np.arange(4) * n_groups // 4)
    estep = replace(fit._fitter, panel=panel).steps(params)[0]
    scores = np.hstack([chunk for _, chunk in estep.scores(params)])
    rng = np.random.default_rng(0)
    for student, of_student in enumerate(scores.T):
        alone = replace(panel, weights=np.eye(4)[student] + 1e-30)
        estep = replace(fit._fitter, panel=alone).steps(params)[0]
        step = 1e-7 * rng.normal(size=len(of_student))
        up, down = (
            estep.expect(Point.of(params.with_values(params.values + move))).log_likelihood
            for move in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx(step @ of_student, rel=1e-4)

"""The latent regression's likelihood against brute force, and its scores against differences."""

from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import lcbn_graph as lg
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.groups.regression import Design, Regression
from lcbn_graph.groups.students import Students
from lcbn_graph.model.inference.choice import BELIEF_PROPAGATION, Choice

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

DIAMOND = nx.DiGraph(["ab", "ac", "bd", "cd"])
FORK = nx.DiGraph(["ab", "ac", "cd"])
SINGLE = np.vstack([np.eye(4, dtype=int)] * 2)
MIXED = np.vstack([SINGLE, [[0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 1, 0]]])
N = 24


def with_fitter(fit, fitter):
    return replace(fit, _workings=replace(fit._workings, fitter=fitter))


def rough_fit(g=DIAMOND, rows=MIXED, engine="table", **options):
    """A few EM steps, so that every value is well inside its range. Some answers are missing."""
    q = pd.DataFrame(rows, columns=list("abcd"))
    responses = lg.LCBN.dina(g, q, t=0.7).simulate(N, seed=1).responses.astype(float)
    responses = responses.mask(np.random.default_rng(0).random(responses.shape) < 0.2)
    fit = lg.fit(responses, q, g, max_iter=2, **options)
    return with_fitter(fit, replace(fit._workings.fitter, engine=engine))


def regression_of(fit, numeric, on_items=False):
    students = Students.of(fit, pd.DataFrame({"x": range(N)}), None, "x")
    design = Design(np.eye(2), np.arange(N) % 2)
    if numeric:
        design = Design(np.random.default_rng(1).normal(size=(N, 2)), np.arange(N))
    return Regression(fit, students, design, fit._workings.params.ability, on_items)


def pattern_prior(params, shifts):
    """Each pattern's probability, from the definitions of the structures."""
    structure, values, prior = params.structure, params.structure_values, {}
    if structure.kind == "unstructured":
        sizes = values * np.exp(structure.patterns @ shifts)
        return dict(zip(map(tuple, structure.patterns), sizes / sizes.sum(), strict=True))
    for pattern in product([False, True], repeat=4):
        prior[pattern] = 1.0
        for k, node in enumerate(structure.split(values)):
            parents = np.array(pattern)[structure.dag.parents(k)]
            t, gate = node[0], 1.0
            if structure.kind == "conjunctive":
                gate = parents.all()
            elif structure.kind == "leaky":
                gate = np.prod(node[1:][~parents])
            elif structure.kind == "disjunctive":
                gate = parents.any() or not len(parents)
            elif structure.kind == "bayesnet":
                t = node[parents @ 2 ** np.arange(len(parents))]
            elif len(parents):
                t = node @ parents
            mastery = gate * expit(logit(t) + shifts[k]) if t else 0.0
            prior[pattern] *= mastery if pattern[k] else 1 - mastery
    return {pattern: p for pattern, p in prior.items() if p > 0}


def brute_force(params, answers, effects, on_items):
    """One student's log-likelihood. `effects` are those of the student's row of the design."""
    ability, measurement = params.ability, params.measurement
    nodes = ability.nodes if ability else np.zeros(1)
    mean, log_sd, common, sides = 0, 0, 0, np.zeros((len(answers), 2))
    if params.item_slopes is not None:
        mean, log_sd = effects[4], effects[5] if on_items else 0
    elif on_items:
        common = effects[4]
    if on_items:
        sides = effects[-sides.size :].reshape(-1, 2)
    weights = np.exp(-(((nodes - mean) / np.exp(log_sd)) ** 2) / 2)
    total = 0.0
    for theta, weight in zip(nodes, weights / weights.sum(), strict=True):
        prior = pattern_prior(
            params, effects[:4] + (ability.skill_slopes * theta if ability else 0)
        )
        patterns = np.array(list(prior))
        able = (measurement.needs @ ~patterns.T) == 0
        if measurement.kinds[0] == "dino":
            able = measurement.needs @ patterns.T
        logits = logit(measurement.probabilities(params.item_values, patterns)) + common
        logits += np.where(able, sides[:, 1:], sides[:, :1])
        if params.item_slopes is not None:
            logits += params.item_slopes[:, None] * theta
        probs = expit(np.where(answers[:, None] == 1, logits, -logits))[answers >= 0]
        total += weight * probs.prod(axis=0) @ list(prior.values())
    return np.log(total)


def check(fit, numeric, on_items, tolerance=1e-8):
    regression, rng = regression_of(fit, numeric, on_items), np.random.default_rng(2)
    coefficients = np.zeros(regression.size)
    coefficients[regression.places] = rng.normal(0, 0.4, regression.places.shape)
    effects = regression.design.profiles @ coefficients[regression.places]
    slow = [
        brute_force(fit._workings.params, answers, effects[profile], on_items)
        for answers, profile in zip(
            regression.students.stored[:4], regression.design.profile_of, strict=False
        )
    ]
    assert regression.log_likelihoods(coefficients)[:4] == pytest.approx(slow, abs=tolerance)

    coefficients += rng.normal(0, 0.2, regression.size)
    for step in rng.normal(0, 1e-5, (2, regression.size)):
        up, down = (regression.log_likelihoods(coefficients + sign * step) for sign in (1, -1))
        for rows, _, places, scores in regression.scores(coefficients):
            assert step[places] @ scores == pytest.approx((up - down)[rows] / 2, abs=tolerance / 10)
    total, gradient = regression.objective(coefficients)
    assert total == pytest.approx(regression.curvature(coefficients).objective)
    assert gradient == pytest.approx(regression.curvature(coefficients).gradient, abs=tolerance)


@pytest.mark.parametrize(("numeric", "on_items"), [(True, False), (False, True)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"structure": "unstructured"},
        {"structure": "bayesnet", "measurement": "dino"},
        {"structure": "additive", "measurement": "acdm"},
        {"structure": "disjunctive", "ability": "skills"},
        {"structure": "leaky", "ability": "skills", "measurement": "rrum"},
        {"structure": "leaky", "ability": "answers", "measurement": "gdina"},
        {"engine": "messages", "measurement": "dino"},
        {"engine": "messages", "ability": "answers", "measurement": "llm"},
        {"engine": "messages", "structure": "leaky", "ability": "skills", "measurement": "gdina"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_likelihood_and_scores(options, numeric, on_items):
    check(rough_fit(**options), numeric, on_items)


class Propagating(EMFitter):
    def choice(self, structure, ability):
        return Choice(BELIEF_PROPAGATION)


@pytest.mark.parametrize(
    ("options", "numeric"),
    [
        ({}, False),
        ({"structure": "leaky", "ability": "answers"}, True),
        ({"ability": "skills"}, False),
    ],
)
def test_belief_propagation_is_exact_on_a_tree(options, numeric):
    fit = rough_fit(FORK, SINGLE, **options)
    fit = with_fitter(
        fit, Propagating(fit._workings.fitter.sample, fit._workings.fitter.measurement)
    )
    assert not regression_of(fit, numeric).exact
    check(fit, numeric, not numeric, 1e-6)


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_rates_and_their_gradients(engine):
    fit = rough_fit(structure="leaky", engine=engine)
    regression, rng = regression_of(fit, False), np.random.default_rng(3)
    coefficients = np.zeros(regression.size)
    coefficients[regression.places] = rng.normal(size=regression.places.shape)
    states = np.where(np.eye(4), 1, -1).astype(np.int8)
    logs, gradient = regression.log_probabilities(coefficients, np.eye(2), states)
    for group, places in enumerate(regression.places):
        prior = pattern_prior(fit._workings.params, coefficients[places])
        assert np.exp(logs[group]) == pytest.approx(np.array(list(prior.values())) @ list(prior))
    step = rng.normal(0, 1e-6, regression.size)
    moved = regression.log_probabilities(coefficients + step, np.eye(2), states)[0]
    assert moved - logs == pytest.approx(gradient @ step, abs=1e-10)

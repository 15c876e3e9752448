import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcbn_graph as lg
from tests.support import (
    DIAMOND_T,
    MEASUREMENTS,
    STRUCTURES,
    brute_posterior,
    dags,
    paper_q,
    random_model,
    simple_q,
    with_holes,
)

PAIR = pd.DataFrame({"a": [1], "b": [1]}, index=["i"])
FORK = nx.DiGraph([("a", "c"), ("b", "c")])


def test_the_diamonds_pattern_table():
    g = lg.diamond_hierarchy()
    model = lg.LCBN.dina(g, paper_q(g), t=DIAMOND_T)
    codes = ["".join(map(str, row)) for row in model.patterns.to_numpy()]
    assert dict(zip(codes, model.proportions.round(3), strict=True)) == {
        "00000000": 0.100, "10000000": 0.036, "10100000": 0.144, "11000000": 0.144,
        "11100000": 0.016, "11100100": 0.036, "11101000": 0.036, "11101100": 0.085,
        "11110000": 0.036, "11110100": 0.085, "11111000": 0.085, "11111100": 0.032,
        "11111101": 0.047, "11111110": 0.047, "11111111": 0.071,
    }  # fmt: skip
    assert lg.LCBN.gdina(nx.DiGraph(), paper_q(g)).n_parameters == 8 + 6 * 8 + 9 * 4 + 9 * 2


def test_the_papers_toy_proportions():
    g = lg.layered_hierarchy([2, 2], [1, 2, 3, 4])
    a, b, c, d = t = [0.9, 0.8, 0.7, 0.6]
    both = a * b * np.array([(1 - c) * (1 - d), c * (1 - d), (1 - c) * d, c * d])
    expected = [(1 - a) * (1 - b), a * (1 - b), (1 - a) * b, *both]
    assert lg.LCBN.dina(g, simple_q(g), t).proportions.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "between"),
    [("dina", 0.2), ("dino", 0.8), ("acdm", 0.5), ("llm", 0.5), ("rrum", 0.4), ("gdina", 0.4),
     ("lcdm", 1 / (1 + 4 ** (1 / 3)))],
)  # fmt: skip
def test_each_rule_between_guess_and_slip(kind, between):
    model = getattr(lg.LCBN, kind)(nx.DiGraph(), PAIR, t=0.5, slip=0.2, guess=0.2)
    assert model.response_probabilities().iloc[0].tolist() == pytest.approx(
        [0.2, between, between, 0.8]
    )


def test_explicit_effects_and_probabilities():
    effects = {"i": {(): 0.1, "a": 0.2, ("b",): 0.3, ("b", "a"): 0.35}}
    table = {"i": {(): 0.1, "a": 0.3, "b": 0.4, ("a", "b"): 0.95}}
    for options in ({"effects": effects}, {"probabilities": table}):
        theta = lg.LCBN.gdina(nx.DiGraph(), PAIR[["b", "a"]], **options).response_probabilities()
        assert theta.iloc[0].tolist() == pytest.approx([0.1, 0.3, 0.4, 0.95])
    model = lg.LCBN.acdm(nx.DiGraph(), PAIR, effects={"i": {(): 0.1, "a": 0.2, "b": 0.3}})
    assert model.response_probabilities().iloc[0].tolist() == pytest.approx([0.1, 0.3, 0.4, 0.6])


def test_the_other_networks_follow_their_definitions():
    def prob(structure, t, a, b):
        model = lg.LCBN.dina(
            FORK, simple_q("abc"), {"a": 0.5, "b": 0.5, "c": t}, structure=structure
        )
        return model.query(known={"a": a, "b": b})["c"]

    states = [(0, 0), (1, 0), (0, 1), (1, 1)]
    table = {(): 0.1, "a": 0.2, "b": 0.3, ("a", "b"): 0.4}
    for structure, t, expected in [
        ("disjunctive", 0.7, [0, 0.7, 0.7, 0.7]),
        ("additive", {"a": 0.2, "b": 0.5}, [0, 0.2, 0.5, 0.7]),
        ("bayesnet", table, [0.1, 0.2, 0.3, 0.4]),
    ]:
        assert [prob(structure, t, *state) for state in states] == pytest.approx(expected)


@given(dags(5), st.sampled_from(MEASUREMENTS), st.sampled_from(STRUCTURES))
def test_scoring_agrees_with_brute_force(g, measurement, structure):
    model = random_model(g, 1, measurement, structure)
    assert model.proportions.sum() == pytest.approx(1)
    responses = with_holes(model.simulate(3).responses, 0.3).iloc[:, ::-1]
    mastery, best, total = model.mastery(responses), model.classify(responses), 0
    for student, row in responses.iterrows():
        posterior, evidence = brute_posterior(model, responses=row.dropna().to_dict())
        total += np.log(evidence)
        for k in g:
            expected = sum(p for s, p in posterior.items() if k in s)
            assert mastery.loc[student, k] == pytest.approx(expected, abs=1e-12)
        assert set(best.columns[best.loc[student] == 1]) == max(posterior, key=posterior.get)
    assert model.log_likelihood(responses) == pytest.approx(total)


@given(dags(5), st.sampled_from(STRUCTURES))
def test_only_reached_item_cells_count(g, structure):
    model = random_model(g, 2, "gdina", structure)
    cells = [
        len(model.patterns.loc[:, row == 1].drop_duplicates()) for _, row in model.q.iterrows()
    ]
    assert model.n_parameters == model._parameters.structure.n_parameters + sum(cells)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_simulation_follows_the_model(structure):
    model = random_model(FORK, 3, "gdina", structure)
    drawn = model.simulate(40_000, seed=1)
    assert np.allclose(drawn.attributes.mean(), model.query(), atol=0.012)
    expected = model.response_probabilities() @ model.proportions
    assert np.allclose(drawn.responses.mean(), expected, atol=0.012)
    assert drawn.responses.equals(model.simulate(40_000, seed=1).responses)


def test_a_model_cannot_be_changed():
    g, q = FORK.copy(), simple_q("abc")
    model = lg.LCBN.dina(g, q, t=0.7)
    g.clear()
    q.iloc[:] = 1
    model.hierarchy.clear()
    t = model.t
    t.iloc[:] = 0
    with pytest.raises(AttributeError, match="immutable"):
        model.t = 0.1
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.t == 0.7).all() and copy.q.equals(simple_q("abc"))
    assert set(copy.hierarchy.edges) == set(FORK.edges)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": 1.2}, "probability from 0 to 1"),
        ({"t": {"a": 0.5}}, "no value for 'b'"),
        ({"t": {"a": 0.5, "b": 0.5, "z": 0.5}}, "names 'z'"),
        ({"slip": float("nan")}, "must be a number"),
        ({"guess": [0.1, 0.2]}, "2 values, but 1"),
        ({"measurement": "irt"}, "Unknown measurement"),
        ({"structure": "tree"}, "Unknown structure"),
        ({"structure": "unstructured", "proportions": [0.5] * 4}, "add up to 2"),
        ({"measurement": "acdm", "effects": {"i": {(): 0.5, "a": 0.7}}}, "between 0 and 1"),
        ({"measurement": "llm", "slip": 0}, "may not be 0 or 1"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.LCBN.build(nx.DiGraph(), PAIR, **options)

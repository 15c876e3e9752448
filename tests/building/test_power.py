import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg

EDGE = ("a", "b")
G = nx.DiGraph([EDGE])
Q = pd.DataFrame([[1, 0], [0, 1]] * 4, columns=["a", "b"])
MODEL = lg.LCBN.dina(G, Q, 0.6, 0.15, 0.15)


def power_at(model, n, **options):
    return lg.edge_power(model, n=n, replications=8, **options).loc[EDGE, "power"]


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_edge_evidence_has_the_power_that_is_promised():
    model = lg.LCBN.dina(G, Q, 0.6, 0.15, 0.15, skill_slopes=1.0)
    # With the default of 16, the advice moves from 300 to 450 students by seed alone.
    row = lg.edge_power(model, 0.7, replications=64).loc[EDGE]
    fits = (lg.fit(model.simulate(int(row["students"]), s).responses, Q, G) for s in range(40))
    statuses = [lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"][0] for fit in fits]
    assert 0.7 <= row["power"] < 0.75
    assert statuses.count("supported") / 40 == pytest.approx(0.7, abs=0.18)


def test_students_leaks_and_booklets_move_the_power():
    full = power_at(MODEL, 800)
    assert full > 0.9
    assert power_at(MODEL, 60) < 0.4
    assert power_at(MODEL, 800, leak=0.25) < 0.5
    assert power_at(MODEL, 800, booklets=[[0, 2, 4, 6]] * 7 + [range(8)]) < full - 0.3


def test_an_assumed_leak_is_that_of_a_leaky_model():
    leaky = lg.LCBN.dina(G, Q.iloc[::-1, ::-1], 0.6, 0.15, 0.15, leak=0.1)
    assert power_at(leaky, 300) == power_at(MODEL, 300, leak={EDGE: 0.1})


def test_skills_that_add_little_to_one_ability_are_out_of_reach():
    model = lg.LCBN.dina(G, Q, 0.6, 0.47, 0.47, item_slopes=1.5)
    row = lg.edge_power(model, replications=2).loc[EDGE]
    assert row["students"] == np.inf and "the skills" in row["reason"]


@pytest.mark.parametrize(
    ("rows", "options", "end", "words"),
    [
        ([[1, 0], [1, 1]] * 3, {}, "b", "could show b without a"),
        (Q, {"booklets": [[0, 2, 4], [1, 3, 5]]}, "b", "could show b without a"),
        ([[1, 0], [0, 1], [0, 1], [0, 1]], {}, "a", "too few items"),
        (Q, {"leak": 0.4}, None, "leak of 0.4"),
    ],
)
def test_when_no_number_would_do(rows, options, end, words):
    model = lg.LCBN.dina(G, pd.DataFrame(rows, columns=["a", "b"]))
    row = lg.edge_power(model, **options).loc[EDGE]
    assert (row["students"], row["power"], row["add_items_on"]) == (np.inf, 0, end)
    assert words in row["reason"]


def test_the_end_with_poorer_items_is_named():
    for noise, end in (([0.3, 0.1] * 4, "a"), ([0.1, 0.3] * 4, "b")):
        model = lg.LCBN.dina(G, Q, 0.6, noise, noise)
        assert lg.edge_power(model, n=50, replications=2).loc[EDGE, "add_items_on"] == end


def test_levels_are_not_tested_and_steps_are():
    q = pd.DataFrame([[1, 0], [2, 0], [0, 1]] * 3, columns=["a", "b"])
    model = lg.LCBN.dina(G, q, 0.7, partial_credit="steps", points=2)
    found = lg.edge_power(model, n=1000, replications=4)["power"]
    assert found[EDGE] > 0.8 and found.drop(EDGE).isna().tolist() == [True]


def test_a_fit_keeps_its_gaps():
    responses = MODEL.simulate(800).responses.astype(float)
    responses.iloc[100:, 1::2] = np.nan
    fit = lg.fit(responses, Q, G)
    assert power_at(fit, 800) < power_at(fit, 800, booklets=[range(8)]) - 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 80}, "power must lie"),
        ({"n": 0}, "n must be"),
        ({"leak": 2}, "from 0 to 1"),
        ({"leak": {("b", "a"): 0.1}}, "not an edge"),
        ({"edges": EDGE}, "not an edge"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.edge_power(MODEL, **options)


def test_a_model_without_edges_has_no_rows():
    assert lg.edge_power(lg.LCBN.dina(nx.DiGraph(), Q)).empty

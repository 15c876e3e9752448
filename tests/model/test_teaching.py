"""`do`, gains and paths against brute force over every coin."""

import json
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.model import teaching
from lcbn_graph.model.ability import shifted
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.inference import choice
from tests.routes_support import NAMES, Q, T, graph_of, rule_sets, subsets

ANSWERS = {"i0": 1, "i2": 0, "i5": 1, "i9": 0}
ROW = pd.DataFrame([ANSWERS])
VALUES = dict(zip(NAMES, [1, 2, 0.5, 3, 0], strict=True))


@st.composite
def models(draw):
    g = graph_of(draw(rule_sets()))
    structure = draw(st.sampled_from(["conjunctive", "routes", "leaky", "disjunctive"]))
    g = nx.DiGraph(g.edges) if structure in ("conjunctive", "disjunctive") else g
    slopes = draw(
        st.sampled_from([{}, {"skill_slopes": 1.2}, {"skill_slopes": 1, "item_slopes": 0.5}])
    )
    leak = {"leak": 0.25} if structure == "leaky" else {}
    return lg.LCBN.dina(g, Q, T, structure=structure, **slopes, **leak)


def routes_of(model):
    routes = lg.routes(model.hierarchy)
    if model.structure == "disjunctive":
        return {k: [{a} for a in own] or [set()] for k, (own,) in routes.items()}
    return routes


class Worlds:
    """Every outcome of all coins, with its posterior probability."""

    def __init__(self, model, known, answers):
        self.routes = routes_of(model)
        leaks = {} if model.leak is None else model.leak.to_dict()
        names = [*NAMES, *leaks]
        self.coins = dict(
            zip(names, np.array(list(product([False, True], repeat=len(names)))).T, strict=True)
        )
        self.held = self.skills()
        ability = parameters_of(model).ability
        self.weights = 0
        for x, weight in zip(ability.nodes, ability.weights, strict=True) if ability else [(0, 1)]:
            t = {k: shifted(T[k], ability.skill_slopes[0] * x if ability else 0) for k in NAMES}
            for name, p in (t | leaks).items():
                weight = weight * np.where(self.coins[name], p, 1 - p)
            for j, answer in answers.items():
                able = np.all([self.held[k] for k in Q.columns[Q.loc[j] == 1]], axis=0)
                right = shifted(np.where(able, 0.9, 0.2), 0.5 * x * (model.ability == "answers"))
                weight = weight * (right if answer else 1 - right)
            self.weights += weight * np.prod([self.held[k] == v for k, v in known.items()], axis=0)
        self.weights /= self.weights.sum()

    def skills(self, do=(), taught=None):
        held = {}
        yes = np.ones_like(self.coins[NAMES[0]])
        for k in NAMES:
            through = {a: has | self.coins.get((a, k), False) for a, has in held.items()}
            is_open = np.any(
                [np.all([yes, *map(through.get, r)], axis=0) for r in self.routes[k]], axis=0
            )
            held[k] = yes & bool(do[k]) if k in do else is_open & (self.coins[k] | (k == taught))
        return held

    def mastery(self, **change):
        return pd.Series({k: self.weights @ has for k, has in self.skills(**change).items()})[
            Q.columns
        ]

    def gains(self):
        return [(self.mastery(taught=k) - self.mastery()) @ pd.Series(VALUES) for k in Q.columns]


SETTINGS = st.dictionaries(st.sampled_from(NAMES), st.integers(0, 1), min_size=1, max_size=3)
KNOWN = st.sampled_from([{}, {"c": 0}, {"d": 1}])


@given(models(), KNOWN, st.sampled_from([{}, ANSWERS]), SETTINGS)
def test_do_and_gains_equal_brute_force(model, known, answers, do):
    found = model.query(known, answers, do=do)
    assert found.to_numpy() == pytest.approx(Worlds(model, known, answers).mastery(do=do))
    gains = model.gains(ROW, VALUES)
    assert gains.iloc[0].tolist() == pytest.approx(Worlds(model, {}, ANSWERS).gains())
    assert found.attrs["exact"] and gains.attrs["exact"]


@settings(max_examples=20)
@given(models(), KNOWN, SETTINGS)
def test_so_do_their_draws_which_say_that_they_are_approximate(model, known, do):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(teaching, "LISTED_PATTERNS", 0)
        patch.setattr(teaching, "DRAWS_FOR_EACH", 2**14)
        with pytest.warns(lg.PrecisionWarning, match="approximate"):
            found = model.query(known, ANSWERS, do=do)
        with pytest.warns(lg.PrecisionWarning, match="draws"):
            gains = model.gains(ROW, VALUES)
    assert found.to_numpy() == pytest.approx(Worlds(model, known, ANSWERS).mastery(do=do), abs=0.02)
    assert gains.iloc[0].tolist() == pytest.approx(Worlds(model, {}, ANSWERS).gains(), abs=0.05)
    assert not (found.attrs["exact"] or gains.attrs["exact"])


@pytest.mark.filterwarnings("ignore::lcbn_graph.PrecisionWarning")
@pytest.mark.parametrize("options", [{}, {"leak": 0.2, "skill_slopes": 1}], ids=["strict", "leaky"])
def test_draws_by_belief_propagation_and_in_any_order(options, monkeypatch):
    g = lg.divergent_hierarchy(NAMES)
    q = Q.iloc[:5]
    model = lg.LCBN.dina(g, q, T, **options)
    x = model.simulate(300).responses
    exact = model.gains(x)
    monkeypatch.setattr(teaching, "LISTED_PATTERNS", 0)
    drawn = model.gains(x)
    backwards = lg.LCBN.dina(g, q.iloc[::-1, ::-1], T, **options).gains(x[::-1])
    assert backwards.loc[drawn.index, drawn.columns].to_numpy() == pytest.approx(drawn.to_numpy())
    monkeypatch.setattr(choice, "tree_limit", lambda *_: 0)
    with pytest.warns(lg.PrecisionWarning, match="too many skills together"):
        by_beliefs = model.gains(x)
    assert max((found - exact).abs().mean(axis=None) for found in (drawn, by_beliefs)) < 0.02


@pytest.mark.parametrize(("leak", "expected"), [(None, [1.5, 0]), (0.2, [13 / 9, 1 / 9])])
def test_a_student_with_neither_skill(leak, expected):
    model = lg.LCBN.dina(nx.DiGraph([(0, 1)]), np.eye(2, dtype=int), 0.5, 0, 0, leak=leak)
    assert model.gains([[0, 0]]).iloc[0].tolist() == pytest.approx(expected)


def test_without_evidence_do_is_that_of_pgmpy():
    from pgmpy.inference import CausalInference

    model = lg.LCBN.dina(nx.DiGraph(["ac", "dc", "ce"]), Q, T, leak=0.1, skill_slopes=1)
    theirs = CausalInference(model.to_pgmpy(False).do(["c"]))
    expected = theirs.query(["e"], do={"c": 0}, show_progress=False).get_value(e=1)
    assert model.query(do={"c": 0})["e"] == pytest.approx(expected)


@given(models(), KNOWN, st.lists(st.sampled_from(NAMES), min_size=1, max_size=2))
def test_a_path_is_the_cheapest_closed_set(model, known, goals):
    lacking = 1 - Worlds(model, known, ANSWERS).mastery()
    costs, routes = pd.Series(VALUES), routes_of(model)

    def is_closed(skills):
        return all(any(route <= skills for route in routes[k]) for k in skills)

    closed = [skills for skills in subsets(NAMES) if skills >= set(goals) and is_closed(skills)]
    path = model.learning_path(goals, known, ANSWERS, costs)
    least = min((costs * lacking)[list(skills)].sum() for skills in closed)
    assert path["expected_cost"].sum() == pytest.approx(least)
    assert path["probability"].to_dict() == pytest.approx(lacking[path.index].to_dict())
    held = set(lacking.index[lacking < 1e-9])
    assert any(skills - held == set(path.index) - held for skills in closed)
    assert not any(
        model.hierarchy.has_edge(b, a) for i, a in enumerate(path.index) for b in path.index[i:]
    )


def test_a_shared_prerequisite_counts_once():
    g = lg.hierarchy_from_rules({"x": "a | s", "y": "b | s"})
    model = lg.LCBN.dina(g, pd.DataFrame(np.eye(5, dtype=int), columns=list(g)))
    assert list(model.learning_path(["x", "y"], costs={"s": 1.5}).index) == ["s", "x", "y"]
    assert list(model.learning_path("x", costs={"s": 1.5}).index) == ["a", "x"]


MODEL = lg.LCBN.dina(nx.DiGraph(["ac", "cd"]), Q, T)
EVIDENCE = pd.DataFrame(
    [("a", "c", "inconclusive"), ("c", "d", "supported")],
    columns=["prerequisite", "dependent", "status"],
)


@pytest.mark.parametrize(
    ("job", "why"),
    [
        (lambda: MODEL.query(do={"z": 1}), "do names 'z'"),
        (lambda: MODEL.gains(ROW, {"a": -1}), "at least 0"),
        (lambda: MODEL.learning_path("z"), "goal names 'z'"),
        (lambda: MODEL.learning_path([]), "needs a goal"),
        (lambda: MODEL.learning_path("d", {"a": 0, "d": 1}), "impossible"),
        (
            lambda: lg.LCBN.dina(MODEL.hierarchy, Q, structure="unstructured").gains(ROW),
            "does not say",
        ),
        (
            lambda: lg.LCBN.dina(MODEL.hierarchy, Q, structure="bayesnet").learning_path("d"),
            "no path",
        ),
    ],
    ids=range(7),
)
def test_bad_questions(job, why):
    with pytest.raises(lg.InputError, match=why):
        job()


def test_the_command_sets_plans_and_marks(tmp_path):
    lg.save(MODEL, tmp_path / "model.json")
    EVIDENCE.to_csv(tmp_path / "edge_evidence.csv", index=False)
    words = ["query", str(tmp_path / "model.json"), "--known", "a=0", "--do", "a=1", "--goal", "d"]
    text = " ".join(CliRunner().invoke(app, words).output.split())
    assert (
        text.count("edges are causes") == 1 and "rests on a -> c" in text and "? This step" in text
    )
    found = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    assert found["mastery_if_set"]["d"] == pytest.approx(T["c"] * T["d"])
    marks = MODEL.learning_path("d", evidence=EVIDENCE)["unsupported"]
    assert marks.to_dict() == {"a": True, "c": False, "d": False}


@pytest.mark.parametrize(
    "slopes", [{}, {"skill_slopes": 1}, {"skill_slopes": 1, "item_slopes": 0.7}], ids=range(3)
)
def test_a_growth_model_on_an_occasion(slopes, tmp_path):
    from pgmpy.inference import VariableElimination

    first = lg.LCBN.dina(MODEL.hierarchy, Q.iloc[::-1, ::-1], T, **slopes)
    growth = lg.GrowthModel.build(first, ["May", "June", "July"], learn=0.4, lose=0.1)
    answers = ROW.set_axis(
        pd.MultiIndex.from_tuples([("s", "June")], names=["student", "occasion"])
    )
    expected = growth.mastery(answers).loc["s", "June"]
    assert growth.query(None, ANSWERS, "June").to_dict() == pytest.approx(expected.to_dict())
    assert growth.query().to_dict() == pytest.approx(growth.rates.loc["July"].to_dict())
    assert growth.at("May") is growth.first
    network = VariableElimination(growth.at("June").to_pgmpy())
    assert network.query(["d"], ANSWERS, show_progress=False).values[1] == pytest.approx(
        expected["d"]
    )
    lg.save(growth, tmp_path / "growth.json")
    for words in (["query", "--goal", "d"], ["export", "--out", str(tmp_path / "g.graphml")]):
        result = CliRunner().invoke(
            app, [*words, str(tmp_path / "growth.json"), "--occasion", "June"]
        )
        assert result.exit_code == 0, result.output
    rate = nx.read_graphml(tmp_path / "g.graphml").nodes["d"]["mastery_rate"]
    assert rate == pytest.approx(growth.rates.loc["June", "d"])

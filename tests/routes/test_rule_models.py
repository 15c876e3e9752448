"""Models with rules against brute force, their search and evidence, and every public function."""

import inspect
import warnings
from functools import cache
from math import inf

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import identifiability
import lcbn_graph as lg
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.em.loop import StoppingRule
from lcbn_graph.em.sample import Sample
from lcbn_graph.model.core import parameters_of
from lcbn_graph.model.inference import choice
from lcbn_graph.model.inference.choice import Effort
from lcbn_graph.model.scoring import answers_for
from tests.routes_support import (
    NAMES,
    Q,
    T,
    graph_of,
    holds,
    likelihood,
    patterns_of,
    prior_of,
    rule_sets,
)

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
ANSWERS = {"i0": 1, "i2": 0, "i5": 1, "i7": 1}
BY_TREE = Effort(0, 0, 2**29, 2**29)


@settings(max_examples=25)
@given(rule_sets(), st.sampled_from([None, 0.15]), st.sampled_from([None, 1.0]), st.booleans())
def test_queries_follow_the_rules(rules, leak, slope, by_tree):
    model = lg.LCBN.dina(graph_of(rules), Q, T, leak=leak, skill_slopes=slope)
    ability = parameters_of(model).ability
    nodes = zip(ability.nodes, ability.weights, strict=True) if slope else [(0, 1)]
    prior = sum(w * pd.Series(prior_of(rules, model, x, slope or 0)) for x, w in nodes)
    posterior = prior * [likelihood(held, ANSWERS) for held in prior.index]
    posterior /= posterior.sum()
    with pytest.MonkeyPatch.context() as patch:
        if by_tree:
            patch.setattr(choice, "SCORING", BY_TREE)
        mastery, ready = model.query(None, ANSWERS), model.ready_to_learn(None, ANSWERS)
    g = model.hierarchy
    for k in NAMES:
        assert mastery[k] == pytest.approx(posterior @ [k in held for held in prior.index])
        spared = set(NAMES) - set(g.pred[k]) if leak else set()
        waiting = [k not in held and holds(rules[k], held | spared) for held in prior.index]
        assert ready[k] == pytest.approx(posterior @ waiting)
    drawn = model.simulate(4000).attributes
    rates = {k: prior @ [k in held for held in prior.index] for k in NAMES}
    assert drawn.mean().to_dict() == pytest.approx(rates, abs=0.035)


@settings(max_examples=6)
@given(rule_sets(), st.sampled_from([None, 0.15]))
def test_the_export_follows_the_rules(rules, leak):
    from pgmpy.inference import VariableElimination

    model = lg.LCBN.dina(graph_of(rules), Q, T, leak=leak)
    joint = VariableElimination(model.to_pgmpy(False)).query(NAMES, show_progress=False)
    for held, share in prior_of(rules, model).items():
        assert joint.get_value(**{k: int(k in held) for k in NAMES}) == pytest.approx(share)


def _check_the_leaks_counts(model, engine, name):
    """Fisher's identity: successes − trials · p is the derivative in the log odds of p."""
    params = parameters_of(model)
    x = lg.LCBN.dina(nx.DiGraph(), model.q).simulate(60).responses
    sample = Sample.of(answers_for(model, x))

    def at(values, engine):
        fitter = EMFitter(sample, params.measurement, engine=engine)
        start = values, params.item_values, params.ability
        return fitter.fit(params.structure, *start, rule=StoppingRule(max_iter=1))

    values = params.structure_values
    counts = at(values, engine).counts
    assert counts.engine == name
    successes, trials = (a.reshape(len(values), -1).sum(axis=1) for a in counts.structure[:2])
    for i in range(len(model.hierarchy), len(values)):
        step = 1e-5 * (np.arange(len(values)) == i)
        up, down = (at(values + s, "table").log_likelihood for s in (step, -step))
        score = (successes[i] - trials[i] * values[i]) / (values[i] * (1 - values[i]))
        assert score == pytest.approx((up - down) / 2e-5, abs=0.02)


@settings(max_examples=10)
@given(rule_sets(), st.sampled_from([None, 1.0]))
def test_em_follows_the_gradient_of_a_leaky_rule(rules, slope):
    model = lg.LCBN.dina(graph_of(rules), Q, T, leak=0.2, skill_slopes=slope)
    _check_the_leaks_counts(model, "table", "table")
    _check_the_leaks_counts(model, "messages", "junction tree")


def test_belief_propagation_is_exact_on_a_leaky_rule_without_loops(monkeypatch):
    g = lg.hierarchy_from_rules({"c": "a | (b & d)"})
    q = pd.DataFrame(np.tile(np.eye(4, dtype=int), (3, 1)), columns=list("abcd"))
    model = lg.LCBN.dina(g, q, 0.6, leak=0.15)
    ready = model.ready_to_learn(None, {0: 1, 2: 0})
    monkeypatch.setattr(choice, "tree_limit", lambda *_: 0)
    monkeypatch.setattr(choice, "SCORING", Effort(0, 0, 0, 0))
    _check_the_leaks_counts(model, "messages", "belief propagation")
    assert model.ready_to_learn(None, {0: 1, 2: 0}).to_numpy() == pytest.approx(ready, abs=1e-6)


@settings(max_examples=8)
@given(rule_sets())
def test_growth_stays_within_the_rules(rules):
    growth = lg.GrowthModel.build(lg.LCBN.dina(graph_of(rules), Q, T), 2, learn=0.5, lose=0.3)
    drawn = growth.simulate(2500).attributes
    assert {frozenset(drawn.columns[row]) for row in drawn.to_numpy(bool)} == patterns_of(rules)
    later = drawn.groupby(level=-1).mean().iloc[-1]
    assert later.to_dict() == pytest.approx(growth.rates.iloc[-1].to_dict(), abs=0.04)


G = lg.hierarchy_from_rules({"a": None, "b": None, "c": "a | b", "d": "c"})
PLAIN = nx.DiGraph(G.edges)
ITEMS = pd.DataFrame(np.tile(np.eye(4, dtype=int), (4, 1)), columns=list("abcd"))
TRUTH = lg.LCBN.dina(G, ITEMS, 0.55, 0.12, 0.12)
X = TRUTH.simulate(1500).responses


@cache
def fitted():
    return lg.fit(X, ITEMS, G)


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_routes_are_learned_and_the_default_points_to_them(engine):
    fit = lg.fit(X, ITEMS, structure="routes", engine=engine)
    assert lg.routes(fit.hierarchy) == lg.routes(G)
    assert "c needs a or b" in fit.summary()
    assert any("structure to routes" in note for note in lg.fit(X, ITEMS, engine=engine).notes)


def test_a_leak_is_not_taken_for_a_route_and_constraints_bind_every_route():
    x = lg.LCBN.dina(nx.DiGraph(["ac", "cd"]), ITEMS, 0.55, leak=0.08).simulate(3000).responses
    assert list(lg.fit(x, ITEMS, structure="routes").hierarchy.edges) == [("a", "c"), ("c", "d")]
    assert not any("routes" in note for note in lg.fit(x, ITEMS).notes)
    found = lg.fit(X, ITEMS, structure="routes", forbidden=[("b", "d")]).hierarchy
    assert not nx.has_path(found, "b", "d")


@pytest.mark.parametrize(
    ("true", "status", "needed"),
    [("a | b", "supported", True), ("a", "supported", False), ("", "contradicted", False)],
)
def test_the_evidence_judges_a_rule_and_its_routes(true, status, needed):
    g = lg.hierarchy_from_rules({"c": true, "d": "c"})
    fit = lg.fit(lg.LCBN.dina(g, ITEMS, 0.55, 0.1, 0.1).simulate(2500).responses, ITEMS, G)
    row = lg.edge_evidence(fit, n_boot=0, n_resamples=0).set_index("prerequisite").loc["b"]
    assert (row["rule"], row["rule_status"], row["route_needed"]) == ("a | b", status, needed)
    assert (row["status"] == "supported") == needed


def test_the_checker_judges_the_rule():
    assert identifiability.check(ITEMS, G).verdict == "locally identifiable"
    # Under an AND, items on c need not name a and b. Under the OR, those items show nothing of it.
    q = pd.DataFrame([[1, 0, 0], [0, 1, 0], [1, 0, 1]] * 3, columns=list("abc"))
    assert set(identifiability.check(q, G.subgraph("abc")).untestable_edges) == {
        ("a", "c"),
        ("b", "c"),
    }


def _rings(ax):
    return [text.get_text() for text in ax.texts].count("or") == 1


def _growth():
    truth = lg.GrowthModel.build(TRUTH, 2, learn=0.4, lose=0.05)
    return lg.fit_growth(truth.simulate(300).responses, ITEMS, G)


def _exported(path):
    lg.export(fitted(), path / "g.dot")
    return lg.routes(lg.read_hierarchy(path / "g.dot")) == lg.routes(G)


def _saved(path):
    lg.save(TRUTH, path / "m.json")
    return lg.load(path / "m.json") == TRUTH != lg.LCBN.dina(PLAIN, ITEMS, 0.55, 0.12, 0.12)


def _reported(path):
    lg.report(fitted(), path / "r.html")
    return "c needs a or b; that rule is supported" in (path / "r.html").read_text()


def _near_rates(rates):
    return np.abs(np.sort(rates["rate"]) - np.sort(TRUTH.query()).repeat(2)).max() < 0.06


def _held_out(fit):
    return -lg.cross_validate(fit).loc["model", "log_loss"]


HALVES = np.arange(len(X)) % 2
FOLLOWING = {
    "adaptive_study": lambda _: lg.adaptive_study(TRUTH, n=40).patterns
    .query("c > a + b").empty,
    "assemble": lambda _: lg.routes(lg.assemble(TRUTH, 12)[0].model.hierarchy) == lg.routes(G),
    "attribute_types": lambda _: lg.attribute_types(G)["b"] == "ancestor",
    "classification_accuracy": lambda _: lg.classification_accuracy(fitted()).skills.min() > 0.94,
    "compare_fits": lambda _: lg.compare_fits([fitted(), fitted().refit(hierarchy=PLAIN)])
    ["differs_in"][1].count("hierarchy"),
    "compare_groups": lambda _: _near_rates(lg.compare_groups(fitted(), HALVES).rates),
    "compare_structures": lambda _: lg.compare_structures(fitted(), routes=True)
    .loc["learned routes", "delta_bic"] < 0.1,
    "covariate_effects": lambda _: lg.covariate_effects(fitted(), pd.DataFrame({"x": HALVES}))
    ["estimate"].abs().max() < 0.5,
    "cross_validate": lambda _: _held_out(fitted()) > _held_out(fitted().refit(hierarchy=PLAIN)),
    "dif": lambda _: lg.dif(fitted(), HALVES)["p_value"].min() > 1e-3,
    "export": _exported,
    "fit": lambda _: fitted().model.structure == "routes" and len(fitted().model.patterns) == 10,
    "fit_growth": lambda _: lg.routes(_growth().hierarchy) == lg.routes(G),
    "fit_statistics": lambda _: lg.fit_statistics(fitted()).p_value > 0.01,
    "hierarchy_test": lambda _: lg.hierarchy_test(fitted(), n_boot=20).exceptions < 0.02,
    "item_fit": lambda _: len(lg.item_fit(fitted())) == len(ITEMS),
    "report": _reported,
    "redundant_skills": lambda _: lg.redundant_skills(fitted()) == [],
    "save": _saved,
    "score_hierarchy": lambda _: lg.score_hierarchy(fitted(), G)
    > lg.score_hierarchy(fitted(), PLAIN) + 50,
    "standard_errors": lambda _: lg.standard_errors(fitted())["se"].between(0, 0.05).all(),
    "suggest_q": lambda _: lg.suggest_q(fitted()).changes.empty,
    "gamma": lambda _: len(lg.plot.gamma(ITEMS, G).get_xticklabels()) == 10,
    "growth_graph": lambda _: _rings(lg.plot.growth_graph(_growth())),
    "hierarchy": lambda _: _rings(lg.plot.hierarchy(G)),
    "lattice": lambda _: sum("%" in t.get_text() for t in lg.plot.lattice(TRUTH).texts) == 10,
    "student": lambda _: _rings(lg.plot.student(TRUTH)),
    "critical_items": lambda _: identifiability.critical_items(ITEMS, G) == [],
    "minimal_design": lambda _: identifiability.check(identifiability.minimal_design(G), G).verdict
    == "locally identifiable",
    "repair": lambda _: len(identifiability.repair(ITEMS[:4], G)) > 0,
}  # fmt: skip
REFUSING = {
    "compare_designs": lambda: lg.compare_designs((ITEMS, G), (ITEMS, PLAIN)),
    "compare_hierarchies": lambda: lg.compare_hierarchies(G, PLAIN),
    "edge_power": lambda: lg.edge_power(TRUTH),
    "hierarchy_distance": lambda: lg.hierarchy_distance(PLAIN, G),
    "hierarchy_neighbours": lambda: lg.hierarchy_neighbours(G),
    "merge_skills": lambda: lg.merge_skills(fitted(), ["d"]),
    "plausible_hierarchies": lambda: lg.plausible_hierarchies(fitted()),
    "sample_size_study": lambda: lg.sample_size_study(ITEMS, G),
    "suggest_edges": lambda: lg.suggest_edges(fitted()),
    "Symbolic": lambda: identifiability.Symbolic(ITEMS, G),
    "disjunctive": lambda: lg.fit(X, ITEMS, G, structure="disjunctive"),
    "bayesnet": lambda: lg.LCBN.dina(G, ITEMS, structure="bayesnet"),
    "required": lambda: lg.fit(X, ITEMS, required=G),
    "start": lambda: lg.fit(X, ITEMS, start=G),
    "penalty": lambda: lg.fit(X, ITEMS, G, penalty=lambda _: inf),
    "edges": lambda: lg.assemble(TRUTH, 12, goal="edges"),
}
BY_BRUTE_FORCE = {
    *("count_patterns", "densify", "fit_observed", "gamma_matrix", "iter_patterns", "routes"),
    *("parameter_counts", "pattern_lattice", "permissible_patterns", "reachability_matrix"),
    *("sparsify", "check", "edge_evidence"),
}
WITHOUT_A_GRAPH = {"growth", "items", "path"}


@pytest.mark.parametrize("name", FOLLOWING)
def test_a_function_follows_the_rule(name, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert FOLLOWING[name](tmp_path)


@pytest.mark.parametrize("name", REFUSING)
def test_or_else_it_refuses(name):
    with pytest.raises(lg.InputError, match="cannot follow alternative routes"):
        REFUSING[name]()


def test_no_public_function_is_left_out():
    taking = {
        name
        for module in (lg, lg.plot, identifiability)
        for name in module.__all__
        if inspect.isfunction(function := getattr(module, name))
        for given in inspect.signature(function).parameters.values()
        if any(kind in str(given.annotation) for kind in ("DiGraph", "LCBN", "Fit"))
    }
    assert taking <= {*FOLLOWING, *REFUSING, *BY_BRUTE_FORCE, *WITHOUT_A_GRAPH}

"""Every option of a fit, in every analysis that follows from the fit, is heeded or refused."""

import inspect
import pickle
import re
from functools import cache
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.data.binary import MISSING
from lcbn_graph.em.fitter import EMFitter
from lcbn_graph.model.leaky import Leaky
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

N = 160
G = nx.DiGraph([("a", "b"), ("a", "c")])
Q = simple_q(G, 3)
Q.loc["both"] = [0, 1, 1]
X = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.15).simulate(N).responses
POINTS = X.assign(i1=X["i1"] * (1 + X["i4"])).drop(columns="i4")
RNG = np.random.default_rng(0)
WEIGHTS = RNG.gamma(2, size=N)
GROUPS = np.arange(N) % 2


def stops_after_a_wrong_step(run):
    items = list(run.fitter.measurement.items)
    steps = [j for j, item in enumerate(items) if str(item).startswith("i1")]
    codes = run.fitter.sample.codes
    return len(steps) < 2 or (codes[codes[:, steps[0]] == 0, steps[1]] == MISSING).all()


# By option: what `fit` is given; whether all runs of EM must show it, or some; and how they do.
OPTIONS = {
    "measurement": (
        {"measurement": "dino"},
        all,
        lambda run: run.tries_other_rules or set(run.fitter.measurement.kinds) == {"dino"},
    ),
    "monotone": ({"monotone": True}, all, lambda run: run.fitter.monotone or run.only_counts),
    "prior": ({"prior": "none"}, all, lambda run: not run.fitter.prior.structure),
    "weights": ({"weights": WEIGHTS}, any, lambda run: run.fitter.sample.design_effect > 1.2),
    "structure": ({"structure": "leaky"}, any, lambda run: isinstance(run.structure, Leaky)),
    "ability": (
        {"ability": "answers"},
        any,
        lambda run: run.ability and run.ability.item_slopes is not None,
    ),
    "engine": ({"engine": "messages"}, any, lambda run: run.fitter.engine != "table"),
    "partial_credit": (
        {"responses": POINTS, "q": Q.drop("i4"), "partial_credit": "steps"},
        all,
        stops_after_a_wrong_step,
    ),
}
REFITTING = {
    "refit": lambda fit: fit.refit(hierarchy=None),
    "merge_skills": lambda fit: lg.merge_skills(fit, ["c"]),
    "cross_validate": lambda fit: lg.cross_validate(fit, 2),
    "standard_errors": lambda fit: lg.standard_errors(fit, "bootstrap", n_boot=2),
    "edge_evidence": lambda fit: lg.edge_evidence(fit, n_boot=20, n_resamples=0),
    "suggest_edges": lg.suggest_edges,
    "hierarchy_test": lambda fit: lg.hierarchy_test(fit, n_boot=20),
    "suggest_q": lg.suggest_q,
    "edge_power": lambda fit: lg.edge_power(fit, n=300, edges=[("a", "b")], replications=2),
    "plausible_hierarchies": lambda fit: lg.plausible_hierarchies(fit, n_resamples=2),
    "score_hierarchy": lambda fit: lg.score_hierarchy(fit, nx.DiGraph(["ab", "bc"])),
}
BY_DESIGN = {
    ("engine", "suggest_q"): "It needs each pattern's counts, and refuses too many patterns.",
    ("engine", "hierarchy_test"): "Its rival has a free proportion for each pattern.",
    ("structure", "hierarchy_test"): "It asks whether the graph holds without leaks.",
    ("ability", "hierarchy_test"): "Free proportions take it in, and new samples have it.",
    ("weights", "edge_power"): "Its trials count effective students; see the test of that.",
}
OF_ONE_PASS = {
    "compare_groups": lambda fit, groups: lg.compare_groups(fit, groups).rates["rate"],
    "covariate_effects": lambda fit, groups: lg.covariate_effects(fit, groups)["estimate"],
    "dif": lambda fit, groups: lg.dif(fit, groups)["effect"],
    "item_fit": lambda fit, _: lg.item_fit(fit)["z"],
    "fit_statistics": lambda fit, _: lg.fit_statistics(fit).m2,
    "classification_accuracy": lambda fit, _: lg.classification_accuracy(fit).skills,
    "compare_structures": lambda fit, _: lg.compare_structures(fit)["bic"],
    "redundant_skills": lambda fit, _: len(lg.redundant_skills(fit, 0.2)),
}


@cache
def fitted(option=None):
    arguments = OPTIONS[option][0] if option else {}
    return lg.fit(**{"responses": X, "q": Q, "hierarchy": G} | arguments)


def runs_of(job, monkeypatch):
    """The runs of EM that a job makes, but for the 2PL's, whose items are its own."""
    runs = []
    other_rules = []
    run_em = EMFitter.fit
    with_measurement = EMFitter.with_measurement

    def noted(fitter, measurement):
        other_rules.append(measurement)
        return with_measurement(fitter, measurement)

    def recorded(fitter, structure, values=None, items=None, ability=None, **options):
        if len(fitter.measurement.attributes) > 1:
            run = SimpleNamespace(fitter=fitter, structure=structure, ability=ability)
            run.tries_other_rules = any(fitter.measurement is other for other in other_rules)
            run.only_counts = run.tries_other_rules and options["rule"].max_iter == 1
            runs.append(run)
        return run_em(fitter, structure, values, items, ability, **options)

    monkeypatch.setattr(EMFitter, "fit", recorded)
    monkeypatch.setattr(EMFitter, "with_measurement", noted)
    job()
    return runs


def test_no_function_of_a_fit_is_forgotten_here():
    of_the_model_alone = {"adaptive_study", "assemble", "compare_fits", "export", "report", "save"}
    of_the_model_alone |= {"fit", "fit_growth"}  # As a bank of items.
    functions = {name: getattr(lg, name) for name in lg.__all__}
    takers = {
        name
        for name, function in functions.items()
        if inspect.isfunction(function)
        and re.search(r"\bFit\b", str(list(inspect.signature(function).parameters.values())))
    }
    assert takers | {"refit"} == {*REFITTING, *OF_ONE_PASS, *of_the_model_alone}


@pytest.mark.parametrize(
    ("option", "analysis"),
    [(o, a) for o in OPTIONS for a in REFITTING if (o, a) not in BY_DESIGN],
)
def test_an_option_reaches_each_refit(option, analysis, monkeypatch):
    _, quantifier, shows = OPTIONS[option]
    fit = fitted(option)
    runs = runs_of(lambda: REFITTING[analysis](fit), monkeypatch)
    assert runs and quantifier(map(shows, runs))


@pytest.mark.parametrize("option", [o for o in OPTIONS if o != "partial_credit"])
def test_an_option_does_not_show_unasked(option, monkeypatch):
    _, quantifier, shows = OPTIONS[option]
    fit = fitted()
    if option == "engine":  # The default may take messages as well.
        fit = fit.refit(engine="table")
    assert not quantifier(
        map(shows, runs_of(lambda: REFITTING["standard_errors"](fit), monkeypatch))
    )


@pytest.mark.parametrize("analysis", OF_ONE_PASS)
def test_counts_and_weights_of_zero_reach_each_analysis(analysis):
    counts = np.arange(N) % 3
    job = OF_ONE_PASS[analysis]
    expected = job(lg.fit(X.to_numpy().repeat(counts, axis=0), Q, G), GROUPS.repeat(counts))
    counted = lg.fit(X, Q, G, counts=np.maximum(counts, 1), weights=counts > 0)
    assert np.allclose(job(counted, GROUPS), expected, atol=2e-3, equal_nan=True)


@pytest.mark.parametrize("option", OPTIONS)
def test_one_group_twice_has_the_rates_of_the_fit(option):
    """Whatever the comparison dropped of the model would move the rates away from the fit's."""
    arguments = {"responses": X, "q": Q, "hierarchy": G} | OPTIONS[option][0] | {"prior": "none"}
    arguments["responses"] = pd.concat([arguments["responses"]] * 8, ignore_index=True)
    if option == "weights":
        arguments["weights"] = np.tile(WEIGHTS, 8)
    fit = lg.fit(**arguments)
    rates = lg.compare_groups(fit, np.arange(8 * N) // (4 * N)).rates["rate"].unstack()
    assert np.allclose(rates[list(Q)], pd.Series(fit.model.query()), atol=0.006)


def test_a_monotone_fit_stays_monotone_among_groups():
    reversed_item = X.assign(both=1 - X["both"])
    free, held = (lg.fit(reversed_item, Q, G, monotone=monotone) for monotone in (False, True))
    without = lg.fit(X.drop(columns="both"), Q.drop("both"), G, monotone=True)
    found = [lg.compare_groups(fit, GROUPS).rates["rate"] for fit in (free, held, without)]
    assert np.abs(found[1] - found[2]).max() < 0.002 < np.abs(found[0] - found[2]).max()


def test_power_heeds_leaks_weights_and_what_was_required():
    truth = lg.LCBN.dina(G, Q, 0.7, 0.1, 0.1, leak={("a", "b"): 0.6, ("a", "c"): 0})
    answers = truth.simulate(1500).responses
    asked = {"n": 1500, "replications": 4}
    leaky = lg.edge_power(lg.fit(answers, Q, G, structure="leaky"), **asked)["power"]
    assert leaky["a", "b"] < 0.1 < 0.5 < leaky["a", "c"]
    asked |= {"edges": [("a", "c")]}
    uneven = lg.fit(answers, Q, G, structure="leaky", weights=RNG.gamma(0.2, size=1500))
    assert lg.edge_power(uneven, **asked)["power"].item() < leaky["a", "c"] - 0.1
    assumed = lg.fit(answers, Q, required=[("a", "c")])
    assert lg.edge_power(assumed, **asked)["power"].isna().all()


def test_a_fit_keeps_nothing_of_the_users_graph_but_its_edges():
    whole = nx.DiGraph(G, note=lambda: "cannot be pickled")
    fit = lg.fit(X, Q, start=whole.subgraph("ab"), required=whole.subgraph("ab"))
    whole.clear()
    assert pickle.loads(pickle.dumps(fit)).refit(hierarchy=None).hierarchy.has_edge("a", "b")

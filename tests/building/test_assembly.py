import pickle
import warnings
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import identifiability
import lcbn_graph as lg
from identifiability.conditions.theorems import apply_theorems
from identifiability.reading import read_design


def bank(seed, n_skills=4, n_items=40, most=2, edge_chance=0.4, **options):
    rng, skills = np.random.default_rng(seed), [f"s{k}" for k in range(n_skills)]
    ranks = rng.random((n_items, n_skills)).argsort(axis=1)
    rows = (ranks < rng.integers(1, most + 1, (n_items, 1))).astype(int)
    q = pd.DataFrame(rows, [f"i{j}" for j in range(n_items)], skills)
    g = lg.random_hierarchy(skills, edge_chance, seed)
    return lg.LCBN.build(g, q, 0.65, *rng.uniform(0.05, 0.35, (2, n_items)), **options)


def exact_accuracy(model, items):
    right = model.response_probabilities().loc[list(items)].to_numpy()
    answers = np.array(list(product([0, 1], repeat=len(right))))
    likelihoods = np.exp(answers @ np.log(right) + (1 - answers) @ np.log1p(-right))
    return (likelihoods * model.proportions.to_numpy()).max(axis=1).sum()


def by_theorem(model, items):
    design = read_design(model.q.loc[list(items)], model.hierarchy, "dina")
    return apply_theorems(design, True, 5).verdict == "identifiable"


@pytest.mark.parametrize("seed", range(4))
def test_against_every_form_of_a_small_bank(seed):
    model = bank(seed, 3, 10, edge_chance=0.3)
    allowed = [form for form in combinations(model.q.index, 7) if by_theorem(model, form)]
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        (form,) = lg.assemble(model, 7)
    assert by_theorem(model, form) == bool(allowed) == (not raised)
    if allowed:
        assert form.verdict == "identifiable"
        assert exact_accuracy(model, form) > max(exact_accuracy(model, f) for f in allowed) - 0.02
    assert form.accuracy.pattern == pytest.approx(exact_accuracy(model, form), abs=0.012)


def test_it_beats_the_least_noisy_items():
    models = [bank(seed, 6, 120, 3) for seed in range(2)]
    assembled = sum(1 - exact_accuracy(m, lg.assemble(m, 13)[0]) for m in models)
    quiet = sum(1 - exact_accuracy(m, (m.slip + m.guess).nsmallest(13).index) for m in models)
    assert assembled < 0.8 * quiet


@pytest.mark.filterwarnings("ignore::lcbn_graph.PrecisionWarning")
@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(0, 99), st.integers(1, 3), st.integers(0, 2), st.sampled_from(["mastery", "edges"])
)
def test_the_demands_are_kept(seed, forms, least, goal):
    model = bank(seed, edge_chance=1)
    found = lg.assemble(model, 8, goal, forms, (least, 4), include=["i3"], exclude=["i0", "i1"])
    assert [len(form) for form in found] == [8] * forms
    assert len({item for form in found for item in form}) == 1 + 7 * forms
    for form in found:
        assert "i3" in form and not {"i0", "i1"} & set(form)
        assert model.q.loc[form].sum().between(least, 4).all()


def test_forms_are_of_like_quality():
    model = bank(1, n_items=90)
    forms = lg.assemble(model, 11, forms=3)
    assert np.ptp([exact_accuracy(model, form) for form in forms]) < 0.03
    assert {form.verdict for form in forms} == {"identifiable"}


def test_two_first_skills_are_told_apart():
    """The best items would leave a and b with the same column, against condition C'."""
    rows = [[1, 0], [0, 1]] * 2 + [[1, 1]] * 3
    noise = [0.05, 0.05, 0.45, 0.45, 0.05, 0.05, 0.05]
    model = lg.LCBN.dina(nx.DiGraph(), rows, 0.8, noise, noise)
    assert identifiability.check(model.q.loc[[0, 1, 4, 5, 6]]).verdict == "not identifiable"
    assert lg.assemble(model, 5)[0].verdict == "identifiable"


@pytest.mark.parametrize(
    "options",
    [
        {"measurement": "gdina"},
        {"measurement": "dino"},
        {"leak": 0.1},
        {"skill_slopes": 1.0, "item_slopes": 0.5},
        {"partial_credit": "steps", "points": 2},
    ],
    ids=str,
)
def test_other_models(options):
    (form,) = lg.assemble(bank(2, 3, **options), 10)
    best = "generically identifiable" if "points" in options else "identifiable"
    best = "locally identifiable" if {"leak", "skill_slopes"} & set(options) else best
    assert (len(form), form.verdict) == (10, best)
    assert form.accuracy.pattern > 0.8
    assert list(form.model.simulate(1).responses.columns) == form


def test_too_many_patterns_to_list():
    model = bank(0, 24, 300, edge_chance=0.03)
    (form,) = lg.assemble(model, 60)
    students = model.simulate(1000)
    quiet = list((model.slip + model.guess).nsmallest(60).index)
    wrong = [
        (model.classify(students.responses[f]) != students.attributes).mean().mean()
        for f in (list(form), quiet)
    ]
    assert wrong[0] < 0.8 * wrong[1]


def test_a_form_for_the_edges_spends_its_items_on_them():
    q = pd.DataFrame(np.tile(np.eye(4, dtype=int), (8, 1)), columns=list("abcd"))
    model = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, 0.6, 0.2, 0.2)
    on_ends = [
        lg.assemble(model, 16, goal)[0].q[["a", "b"]].sum().sum() for goal in ("mastery", "edges")
    ]
    assert on_ends[0] <= 8 and on_ends[1] == 10


def test_the_order_of_the_bank_does_not_matter():
    model = bank(3)
    turned = lg.LCBN.dina(model.hierarchy, model.q.iloc[::-1, ::-1], 0.65, model.slip, model.guess)
    first, second = lg.assemble(model, 10)[0], lg.assemble(turned, 10)[0]
    assert first == second[::-1] == pickle.loads(pickle.dumps(first))
    assert first.accuracy.skills.to_dict() == second.accuracy.skills.to_dict()


SIMPLE = lg.LCBN.dina(
    nx.DiGraph([("a", "b")]),
    pd.DataFrame(np.tile(np.eye(3, dtype=int), (4, 1)), columns=list("abc")),
)


def test_a_form_that_cannot_be_identifiable_says_why():
    with pytest.warns(lg.PrecisionWarning, match="3 or more items with 'c' .* bank offers 2"):
        (form,) = lg.assemble(SIMPLE, 8, exclude=[2, 5])
    assert form.verdict == "not identifiable" and form.q.sum().min() == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 13}, "takes 13 items .* the bank has 12"),
        ({"forms": 2, "exclude": [0]}, "the bank has 11 once"),
        ({"include": range(7)}, "7 items are to be included"),
        ({"include": [1], "exclude": [1]}, "both to include and to exclude: 1"),
        ({"include": [99]}, "the bank lacks: 99"),
        ({"exclude": "i1"}, "must be a list"),
        ({"per_skill": {"a": 5}}, "at least 5 items on 'a', but the bank offers 4"),
        (
            {"per_skill": {"a": 4, "b": 3, "c": (0, 3)}},
            "4 items on 'a' and at least 3 items on 'b', which",
        ),
        ({"per_skill": (None, 1), "include": [0, 3]}, "at most 1 item on 'a', but 2 of"),
        ({"per_skill": (3, 2)}, "at least 3 items and at most 2"),
        ({"per_skill": {"z": 1}}, "names 'z'"),
        ({"per_skill": 1.5}, "least number"),
        ({"goal": "speed"}, "Unknown goal"),
    ],
)
def test_impossible_demands_are_named(options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.assemble(SIMPLE, **{"length": 6} | options)

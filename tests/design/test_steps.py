"""The design check for items with steps, and for skills with levels."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import identifiability
import lcbn_graph as lg
from tests.steps_support import G, score_probabilities, step_model, step_q
from tests.support import MEASUREMENTS

ROWS = st.sampled_from(["a", "b", "c", "ab", "bc"])
DESIGNS = st.lists(st.lists(ROWS, min_size=1, max_size=3), min_size=2, max_size=4)


def numerical_rank(model):
    """Of the whole distribution of scores, by central differences."""
    params = model._parameters

    def distribution(values):
        moved = lg.LCBN(params.with_values(values), None, model._credit)
        rows = product(*score_probabilities(moved).values())
        return np.array([np.prod(row, axis=0) for row in rows]) @ moved.proportions.to_numpy()

    steps = 1e-5 * np.eye(len(params.values))
    slopes = [distribution(params.values + h) - distribution(params.values - h) for h in steps]
    return np.linalg.matrix_rank(np.array(slopes) / 2e-5, 1e-9)


@given(DESIGNS, st.sampled_from(MEASUREMENTS))
def test_the_rank_is_that_of_the_scores(items, measurement):
    steps = {"i0": ["a", "b"]} | {f"i{j + 1}": needs for j, needs in enumerate(items)}
    options = {"partial_credit": "steps", "time_limit": 0}
    report = identifiability.check(step_q(steps), G, measurement, **options)
    model = step_model(steps, measurement=measurement)
    values = model._parameters.values * np.random.default_rng(1).uniform(0.9, 1, model.n_parameters)
    model = lg.LCBN(model._parameters.with_values(values), None, model._credit)
    assert report.rank.rank == numerical_rank(model)
    assert report.rank.full or report.verdict == "not identifiable"


def test_steps_tell_less_than_as_many_items():
    q, alone = step_q({"i1": ["a"] * 3}, "a"), nx.DiGraph()
    assert identifiability.check(q.to_numpy(), alone).verdict == "identifiable"
    assert identifiability.check(q, alone, partial_credit="steps").verdict == "not identifiable"
    added = identifiability.repair(q, alone, partial_credit="steps")
    whole = pd.concat([q.droplevel(1), added])
    assert identifiability.check(whole, alone, partial_credit="steps").verdict.startswith("generic")
    assert identifiability.critical_items(whole, alone, partial_credit="steps") == [
        "i1",
        *added.index,
    ]


def test_booklets_and_sample_sizes_take_whole_items():
    q = step_q({f"{skill}{copy}": [skill, "a"] for skill in "abc" for copy in range(4)})
    forms = [[f"{skill}{copy}" for skill in "abc" for copy in copies] for copies in ("012", "123")]
    options = {"partial_credit": "steps", "booklets": forms}
    assert identifiability.check(q, G, **options).verdict == "generically identifiable"
    study = lg.sample_size_study(q, G, [1000], slip=0.1, guess=0.1, replications=3, **options)
    assert study.loc[1000, "recovery"] == 1


def test_a_repair_asks_for_levels_as_q_does():
    q = pd.DataFrame({"add": [1, 1, 2, 0, 0, 0], "mul": [0, 0, 0, 1, 1, 1]})
    assert identifiability.check(q).verdict == "not identifiable"
    added = identifiability.repair(q)
    assert added.values.tolist() == [[2, 0]] and added.attrs["minimal"]
    assert identifiability.check(pd.concat([q, added])).verdict == "identifiable"

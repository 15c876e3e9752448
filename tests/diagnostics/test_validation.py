import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.diagnostics import validation
from tests.ability_support import one_ability
from tests.support import simple_q, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

G = lg.divergent_hierarchy("abcd")
TRUTH = lg.LCBN.dina(G, simple_q(G, 4), 0.6, 0.1, 0.1)
RESPONSES = with_holes(TRUTH.simulate(600).responses, 0.1)


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.integers(1, 3)), max_size=12))
def test_the_auc_is_the_share_of_pairs_in_order(rows):
    rows = [*rows, (1, True, 1), (2, False, 2)]
    pairs = [(np.sign(a - b), v * w) for a, x, v in rows for b, y, w in rows if x and not y]
    signs, weights = np.transpose(pairs)
    predicted, right, counts = (np.array(column) for column in zip(*rows, strict=True))
    found = validation.area_under_curve(predicted / 4, right, counts.astype(float))
    assert found == pytest.approx(np.average((signs + 1) / 2, weights=weights))


def test_the_model_behind_the_answers_predicts_best():
    table = lg.cross_validate(lg.fit(RESPONSES, TRUTH.q, G))
    assert list(table.index) == ["model", "one ability", "item means", "ability on answers"]
    assert table["log_loss"]["ability on answers"] < table["log_loss"]["one ability"]
    table = table.head(3)
    assert table["auc"].is_monotonic_decreasing and table["log_loss"].is_monotonic_increasing
    responses, q = one_ability(1000, 0)
    table = lg.cross_validate(lg.fit(responses, q, lg.linear_hierarchy(q.columns)), folds=3)
    assert table["log_loss"].head(3).idxmin() == "one ability"


def test_pure_noise_has_an_auc_of_one_half():
    found = []
    for seed in range(6):
        noise = np.random.default_rng(seed).integers(2, size=(150, 16))
        found.append(lg.cross_validate(lg.fit(noise, TRUTH.q, G), seed=seed)["auc"])
    assert np.allclose(np.mean(found, axis=0), 0.5, atol=0.015)


def test_each_refit_learns_again_and_sees_none_of_its_fold(monkeypatch):
    refits, fit_problem = [], validation.fit_problem

    def spy(*args):
        refits.append(fit_problem(*args))
        return refits[-1]

    monkeypatch.setattr(validation, "fit_problem", spy)
    lg.cross_validate(lg.fit(RESPONSES, TRUTH.q), folds=3)
    assert [refit.method for refit in refits] == ["search"] * 3
    times_seen = sum((refit._workings.answers.codes >= 0).astype(int) for refit in refits)
    assert set(np.unique(times_seen)) == {0, 2}
    assert (times_seen == 2).sum() == RESPONSES.notna().sum(axis=None).sum()


def test_neither_order_nor_workers_matter():
    first = lg.cross_validate(lg.fit(RESPONSES, TRUTH.q, G), 2, seed=4)
    fit = lg.fit(RESPONSES.iloc[::-1, ::-1], TRUTH.q.iloc[::-1, ::-1], G)
    pd.testing.assert_frame_equal(first, lg.cross_validate(fit, 2, seed=4, n_jobs=2))
    with pytest.raises(lg.InputError, match="folds must be a whole number of at least 2"):
        lg.cross_validate(fit, 1)

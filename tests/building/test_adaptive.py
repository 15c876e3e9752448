import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import lcbn_graph as lg
from lcbn_graph.design.adaptive import sessions
from lcbn_graph.design.adaptive.study import without_edges

G = nx.DiGraph([("c", "a"), ("c", "b")])
ROWS = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]] * 4
Q = pd.DataFrame(ROWS, [f"i{j}" for j in range(16, 0, -1)], ["b", "c", "a"])
NOISE = np.random.default_rng(0).choice([0.08, 0.15, 0.25], (2, len(Q)))


def one_by_one(model, answers, certainty, most):
    asked, left = {}, list(answers.dropna().index)
    while True:
        best = model.most_likely_pattern(responses=asked)
        sure = model.probability(best, responses=asked) >= certainty
        if sure or len(asked) == min(most, len(left)):
            return list(asked), best.tolist()
        item = model.next_item(responses=asked, items=left)
        asked[item] = answers[item]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"measurement": "gdina", "leak": 0.1},
        {"skill_slopes": 1.0, "item_slopes": 0.7},
        {"partial_credit": "steps", "points": 2},
    ],
    ids=str,
)
def test_a_replay_is_next_item_for_each_student(options, monkeypatch):
    monkeypatch.setattr(sessions, "CHUNK_CELLS", 500)
    model = lg.LCBN.build(G, Q, 0.7, *NOISE, **options)
    responses = model.simulate(10).responses.astype(float).set_axis(list("abcdefghij"))
    responses = responses.mask(np.random.default_rng(1).random(responses.shape) < 0.15)
    study = lg.adaptive_study(model, responses, 0.92, 7)
    items, patterns = zip(
        *(one_by_one(model, row, 0.92, 7) for _, row in responses.iterrows()), strict=True
    )
    assert study.lengths.tolist() == list(map(len, items))
    assert study.patterns.to_numpy().tolist() == list(patterns)
    assert study.exposure.to_dict() == {
        j: np.mean([j in asked for asked in items]) for j in Q.index
    }
    pd.testing.assert_frame_equal(study.reference, model.classify(responses))


def test_the_certainty_is_kept_and_the_edges_save_items():
    study = lg.adaptive_study(lg.LCBN.dina(G, Q, 0.6, *NOISE), n=10_000)
    assert study.accuracy == pytest.approx(study.certainties.mean(), abs=0.01)
    assert study.accuracy > 0.9 and study.items_saved > 0.5
    assert study.exposure.sum() == pytest.approx(study.lengths.mean())


def test_the_curve_is_that_of_shorter_tests():
    model = lg.LCBN.dina(G, Q, 0.6, *NOISE)
    whole, short = lg.adaptive_study(model), lg.adaptive_study(model, max_items=4)
    row = whole.by_length.loc[4]
    assert [row["accuracy"], row["mean_length"]] == pytest.approx(
        [short.accuracy, short.lengths.mean()]
    )
    drawn = lg.plot.adaptive(whole).lines[0].get_ydata()
    assert drawn[4] == row["accuracy"]
    pyplot.close("all")


def test_the_model_without_edges_keeps_the_mastery_rates():
    model = lg.LCBN.dina(G, Q, 0.6, skill_slopes=1.5)
    plain = lg.LCBN(without_edges(model._parameters))
    assert not plain.hierarchy.edges and plain.ability == "skills"
    assert plain.query().tolist() == pytest.approx(model.query().tolist(), abs=1e-4)
    assert lg.adaptive_study(plain, n=5).items_saved is None


def test_what_is_refused():
    model = lg.LCBN.dina(G, Q)
    with pytest.raises(lg.InputError, match="not both"):
        lg.adaptive_study(model, model.simulate(3).responses, n=3)
    with pytest.raises(lg.InputError, match="certainty"):
        lg.adaptive_study(model, certainty=90)
    with pytest.raises(lg.LimitError, match="too many mastery patterns"):
        lg.adaptive_study(lg.LCBN.dina(nx.DiGraph(), np.eye(16, dtype=int)))

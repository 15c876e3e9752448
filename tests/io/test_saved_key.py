"""The answer key in a model file."""

import pickle
from pathlib import Path

import pytest

import lcbn_graph as lg

FIXTURE = Path(__file__).parents[1] / "fixtures" / "version2" / "key.json"


def test_a_saved_key_scores_raw_answers_and_is_saved_again(write, tmp_path):
    model = pickle.loads(pickle.dumps(lg.load(FIXTURE)))
    found = lg.read_responses(write("id,Q1,Q2,Q3\nada,A,False,1\n"), model.q, key=model.key)
    assert found.loc["ada"].tolist() == [1, 0, 1]
    lg.save(model, tmp_path / "again.json")
    assert lg.load(tmp_path / "again.json").key == {"Q1": "A", "Q2": "True"}


def test_a_key_that_is_not_text_is_damage(write):
    with pytest.raises(lg.InputError, match="key is not text"):
        lg.load(write(FIXTURE.read_text("utf-8").replace('"key": "A"', '"key": 1')))

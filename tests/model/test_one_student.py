"""Every public way to score one student gives the probabilities that enumeration gives."""

import io
import warnings
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import identifiability
import lcbn_graph as lg
from lcbn_graph.app.cli import app

ITEMS = ["i1", "i2", "i3", "i4"]


def by_enumeration(model, points):
    """From the model's tables, with the scoring rule written out again."""
    theta, weights = model.response_probabilities(), model.proportions.copy()
    for item, score in points.items():
        most = (model.points or {}).get(item, 1)
        if model.partial_credit == "steps" and most > 1:
            tried = range(1, int(min(score + 1, most)) + 1)
            outcomes = {f"{item} (step {s})": score >= s for s in tried}
        else:
            outcomes = {item: score >= most * (0.5 if model.partial_credit == 0.5 else 1)}
        for row, right in outcomes.items():
            weights *= theta.loc[row] if right else 1 - theta.loc[row]
    return weights.to_numpy() @ model.patterns.to_numpy() / weights.sum()


def run(*words):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.filterwarnings("ignore::lcbn_graph.DataWarning")
@pytest.mark.parametrize(
    ("rule", "level", "keyed"), list(product([None, "full", 0.5, "steps"], [1, 2], [False, True]))
)
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(data=st.data())
def test_all_ways_to_score_one_student_agree(rule, level, keyed, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("student")
    q = pd.DataFrame([[1, 0], [level, 0], [0, 1], [1, 1]], ITEMS, ["a", "b"])
    key = {item: data.draw(st.sampled_from("1234")) for item in ITEMS[:2] if keyed}
    maxima = {j: data.draw(st.integers(1, 3)) if rule and j not in key else 1 for j in ITEMS}
    credit = {"partial_credit": rule, "points": maxima} if rule else {}
    built = lg.LCBN.dina(nx.DiGraph([("a", "b")]), q, t=0.6, **credit)
    model = lg.LCBN(built._parameters, key, built._credit)
    answered = data.draw(st.lists(st.sampled_from(ITEMS), min_size=2, unique=True))
    cells = {
        j: data.draw(st.integers(1, 4) if j in key else st.integers(0, maxima[j])) for j in answered
    }
    points = {j: int(str(cell) == key[j]) if j in key else cell for j, cell in cells.items()}
    lg.save(model, saved := folder / "model.json")
    pd.DataFrame(cells, ["ann"]).rename_axis("student").to_csv(file := folder / "ann.csv")
    read = lg.read_responses(file, model.q, partial=True, key=model.key, **credit)
    row = [points.get(item, np.nan) for item in ITEMS]
    tables = [pd.DataFrame([points]), pl.DataFrame([{"student": 1} | points]), read]
    students = [points, pd.Series(points), read.iloc[0]]

    found = [model.mastery(form).iloc[0] for form in [*tables, *students, [row]]]
    found += [model.query(responses=form) for form in [*tables, *students, row]]
    found += [[model.probability({k: 1}, responses=form) for k in model.q] for form in students]
    found.append(lg.load(saved).query(responses=points))
    found.append(pd.read_csv(io.StringIO(run("score", saved, file)), index_col=0).iloc[0])
    asked = run("query", saved, "--json", *(f"--response={j}={n}" for j, n in points.items()))
    found.append(pd.read_json(io.StringIO(asked), typ="series")["mastery"])
    expected = by_enumeration(model, points)
    for way, mastery in enumerate(found):
        values = [mastery[k] for k in model.q] if isinstance(mastery, dict) else mastery
        assert np.allclose(values, expected, atol=1e-5), way
    best = model.classify(read).iloc[0].tolist()
    assert model.most_likely_pattern(responses=read.iloc[0]).tolist() == best


Q = pd.DataFrame([[1, 0], [0, 1]] * 3, [f"i{j}" for j in range(6)], ["a", "b"])
FREE = nx.DiGraph()


@pytest.fixture
def read(tmp_path):
    truth = lg.LCBN.dina(FREE, Q, partial_credit="steps", points=3)
    truth.simulate(200).responses.rename_axis("student").to_csv(tmp_path / "r.csv")
    return lambda rule: lg.read_responses(tmp_path / "r.csv", Q, partial_credit=rule, points=3)


def test_a_table_derived_from_steps_is_fitted_as_what_it_holds(read):
    steps = read("steps")
    assert set(lg.fit(steps.iloc[:150], Q, FREE).model.points.values()) == {3}
    assert lg.fit((steps == 3).astype(int), Q, FREE).model.partial_credit is None
    merged = steps.clip(upper=2)
    assert lg.fit(merged, Q, FREE, partial_credit="steps", points=2).model.points["i0"] == 2
    with pytest.warns(lg.DataWarning, match="lower than when they were read"):
        lg.fit(merged, Q, FREE)


def test_scored_answers_never_pass_for_points_in_silence(read):
    scored = read("full")
    model = lg.fit(scored, Q, FREE, partial_credit="full").model
    expected = model.mastery(scored)
    with warnings.catch_warnings():
        warnings.simplefilter("error", lg.DataWarning)
        for same in (scored * 3, scored.to_numpy() == 1, scored.astype(bool)):
            assert np.allclose(model.mastery(same), expected)
        assert np.allclose(
            model.query(responses=dict.fromkeys(Q.index, True)), model.query(responses=[3] * 6)
        )
    for job in (model.mastery, lambda answers: model.query(responses=answers)):
        with pytest.warns(lg.DataWarning, match="marked right or wrong already"):
            job(dict.fromkeys(Q.index, 1))
    with pytest.raises(lg.InputError, match="a 1 may be a point or a right answer"):
        model.mastery(scored.assign(i0=2))


def test_the_labels_of_q_carry_its_steps(tmp_path):
    (tmp_path / "q.csv").write_text("item,step,a\nP,1,1\nP,2,1\nP,3,1\n")
    q = lg.read_q(tmp_path / "q.csv")
    verdict = identifiability.check(q, partial_credit="steps").verdict
    model = lg.LCBN.dina(FREE, q)
    model.q.to_csv(tmp_path / "again.csv")
    for same in (q, model.q, lg.read_q(tmp_path / "again.csv"), pl.from_pandas(q.reset_index())):
        assert identifiability.check(same).verdict == verdict != "identifiable"
        with pytest.raises(lg.InputError, match="symbolic form has no steps"):
            identifiability.Symbolic(same)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_responses_with_a_column_for_each_step_stay_binary(tmp_path):
    answers = lg.LCBN.dina(FREE, Q).simulate(100).responses
    q = Q.set_axis([f"{item} (step {s})" for item in "PR" for s in (1, 2, 3)])
    answers.set_axis(q.index, axis=1).rename_axis("student").to_csv(tmp_path / "r.csv")
    for table in (lg.read_responses(tmp_path / "r.csv", q), answers.to_numpy()):
        assert lg.fit(table, q, FREE).model.partial_credit is None


def test_a_repaired_q_keeps_the_steps_that_options_gave_it(tmp_path):
    Q.rename_axis("item").to_csv(q := tmp_path / "q.csv")
    fixed = tmp_path / "fixed.csv"
    run("check", "--q", q, "--partial-credit", "steps", "--points", 2, "--repaired-q", fixed)
    assert lg.LCBN.dina(FREE, lg.read_q(fixed)).points == dict.fromkeys(Q.index, 2)


def test_a_stored_key_scores_a_student_who_chose_option_1_throughout(tmp_path):
    key = dict(zip(Q.index, "123423", strict=True))
    lg.save(model := lg.LCBN(lg.LCBN.dina(FREE, Q)._parameters, key), tmp_path / "m.json")
    (tmp_path / "r.csv").write_text("student,i0,i1,i2\nann,1,1,1\n")
    found = pd.read_csv(io.StringIO(run("score", tmp_path / "m.json", tmp_path / "r.csv")))
    assert np.allclose(found[["a", "b"]], model.mastery({"i0": 1, "i1": 0, "i2": 0}), atol=1e-5)

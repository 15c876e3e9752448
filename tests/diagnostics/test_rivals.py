"""Accuracy under a rival, the verdict that rests on it, and the intervals of a query."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import lcbn_graph as lg
from lcbn_graph.app.cli import app
from lcbn_graph.fitting.result import workings_of
from lcbn_graph.model.lcbn import LCBN
from tests.support import mixed_rules, simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
DRAWN, TRUTH = mixed_rules(1500)
G = lg.linear_hierarchy("abc")
Q = simple_q(G, 6)
ABLE = lg.LCBN.dina(G, Q, 0.7, 0.15, 0.15, skill_slopes=1.0, item_slopes=1.0)


@pytest.mark.parametrize("engine", ["table", "messages"])
def test_accuracy_under_a_rival_is_its_mean_probability_of_the_classifications(engine):
    responses = DRAWN.responses[:60]
    fit = lg.fit(responses, TRUTH.q.iloc[::-1, ::-1], TRUTH.hierarchy, engine=engine)
    given = fit.model.classify(responses)
    whole = [
        TRUTH.probability(pattern.to_dict(), responses=responses.loc[i])
        for i, pattern in given.iterrows()
    ]
    mastery = TRUTH.mastery(responses)[given.columns]
    found = lg.classification_accuracy(fit, truth=TRUTH)
    assert found.pattern == pytest.approx(np.mean(whole))
    assert found.skills.to_dict() == pytest.approx(
        mastery.where(given == 1, 1 - mastery).mean().to_dict()
    )


def test_the_rival_tells_the_real_accuracy_where_the_fit_flatters_itself():
    noisy = lg.LCBN.dina(G, Q, 0.7, 0.25, 0.25, skill_slopes=1.0, item_slopes=0.8)
    drawn = noisy.simulate(3000)
    fit = lg.fit(drawn.responses, Q, G)
    real = (fit.model.classify(drawn.responses) == drawn.attributes).mean(axis=None)
    assert lg.classification_accuracy(fit).skills.mean() > real + 0.03
    judged = lg.classification_accuracy(fit, truth=fit.refit(ability="answers"))
    assert judged.skills.mean() == pytest.approx(real, abs=0.015)


def test_a_draft_test_is_judged_on_simulated_students():
    assumed = lg.LCBN.dina(G, Q, 0.7, 0.15, 0.15)
    for truth in (assumed, ABLE):
        drawn = truth.simulate(20_000, 5)
        right = assumed.classify(drawn.responses) == drawn.attributes
        found = lg.classification_accuracy(assumed, truth)
        assert found.pattern == pytest.approx(right.all(axis=1).mean(), abs=0.01)
        assert found.skills.to_numpy() == pytest.approx(right.mean().to_numpy(), abs=0.01)


def test_a_truth_with_other_items_is_refused():
    with pytest.raises(lg.InputError, match="same items"):
        lg.classification_accuracy(ABLE, lg.LCBN.dina(G, Q[:-1]))


def test_the_command_gives_both_accuracies_and_lists_what_the_rival_reverses(tmp_path):
    def run(responses, *more):
        responses.to_csv(tmp_path / "r.csv", index_label="student")
        files = [str(tmp_path / name) for name in ("r.csv", "q.csv", "out")]
        result = CliRunner().invoke(
            app, ["fit", files[0], "--q", files[1], "--out", files[2], *more]
        )
        assert result.exit_code == 0, result.output
        return " ".join(result.stdout.split())

    q = Q.rename(index="item {}".format)
    q.to_csv(tmp_path / "q.csv")
    responses = ABLE.simulate(1500).responses.set_axis(q.index, axis=1)
    shown = run(responses)
    assert "general ability helps on every item fits better" in shown
    assert "Reliable for every" not in shown
    assert "If that one is true" in (tmp_path / "out" / "report.html").read_text("utf-8")
    mastery = pd.read_csv(tmp_path / "out" / "mastery.csv", index_col=0)
    assert list(mastery.columns) == list(Q.columns)
    listed = pd.read_csv(tmp_path / "out" / "mastery_reversed.csv")
    assert ((listed["mastery"] > 0.5) != (listed["rival_mastery"] > 0.5)).all()
    rival = lg.fit(responses, q).refit(ability="answers").mastery()
    expected = ((mastery.to_numpy() > 0.5) != (rival > 0.5)).stack()
    cells = set(zip(listed["student"], listed["skill"], strict=True))
    assert len(cells ^ set(expected.index[expected])) < 0.1 * len(cells)

    plain = lg.LCBN.dina(G, q, 0.7, 0.1, 0.1).simulate(1500).responses
    assert json.loads(run(plain, "--json"))["accuracy_under_rivals"] == {}
    assert not (tmp_path / "out" / "mastery_reversed.csv").exists()


@pytest.mark.parametrize(
    "options",
    [{}, {"measurement": "auto"}, {"engine": "messages"}, {"structure": "unstructured"}],
    ids=str,
)
def test_query_intervals_are_the_delta_method_on_the_log_odds(options):
    from scipy.special import expit, logit

    fit = lg.fit(DRAWN.responses, TRUTH.q.iloc[::-1, ::-1], TRUTH.hierarchy, **options)
    evidence = {"known": {"a": 1}, "responses": {"i01": 1, "i11": 0, "i14": 1}}
    table = fit.query(**evidence, level=0.9)
    assert table["estimate"].to_numpy() == pytest.approx(fit.model.query(**evidence).to_numpy())
    assert table.loc["a"].tolist() == pytest.approx([1, 1, 1])
    workings = workings_of(fit)
    params = workings.params

    def log_odds(step):
        model = LCBN(params.with_values(params.values + step))
        return logit(model.query(**evidence)[["b", "c"]].to_numpy())

    steps = 1e-6 * np.eye(len(params.values))
    gradient = np.transpose([log_odds(step) - log_odds(-step) for step in steps]) / 2e-6
    reach = 1.644854 * workings.sandwich.errors(gradient)
    assert table["low"][["b", "c"]].tolist() == pytest.approx(expit(log_odds(0) - reach), abs=1e-4)
    assert table["high"][["b", "c"]].tolist() == pytest.approx(expit(log_odds(0) + reach), abs=1e-4)


def test_a_query_that_the_design_cannot_answer_gets_no_interval():
    model = lg.LCBN.dina(lg.linear_hierarchy("a"), pd.DataFrame({"a": [1, 1]}), 0.5)
    fit = lg.fit(model.simulate(2000).responses, model.q)
    with pytest.warns(lg.PrecisionWarning, match="does not determine"):
        assert fit.query()[["low", "high"]].isna().all(axis=None)

from dataclasses import replace

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.edges.neighbourhoods import Neighbourhoods
from tests.support import correlated_skills, real_data, real_hierarchy, simple_q

CHAIN = lg.linear_hierarchy("abc")
TRUTH = lg.LCBN.dina(CHAIN, simple_q(CHAIN, 4), t=0.65, slip=0.1, guess=0.1)
RESPONSES = TRUTH.simulate(1500, 1).responses
QUICK = {"n_boot": 39, "n_resamples": 3}


def test_true_edges_are_supported_and_stable():
    table = lg.edge_evidence(lg.fit(RESPONSES, TRUTH.q), **QUICK)
    assert table.iloc[:, :3].to_numpy().tolist() == [
        ["a", "b", "supported"],
        ["b", "c", "supported"],
    ]
    assert (table["stability"] == 1).all() and (table["exceptions"] < 0.01).all()


def test_a_false_given_edge_is_contradicted_with_its_share():
    fork = lg.LCBN.dina(nx.DiGraph([("a", "b"), ("a", "c")]), TRUTH.q, 0.65, 0.1, 0.1)
    fit = lg.fit(fork.simulate(1500).responses, TRUTH.q, CHAIN)
    table, share = lg.edge_evidence(fit, **QUICK), fork.probability({"b": 0, "c": 1})
    assert table["status"][0] != "contradicted" == table["status"][1] and table["stability"][1] == 0
    assert table["exceptions"][1] == pytest.approx(share, abs=0.03)
    whole = lg.hierarchy_test(fit, n_boot=20)
    assert whole.rejected and whole.exceptions == pytest.approx(share, abs=0.03)
    assert not lg.hierarchy_test(lg.fit(RESPONSES, TRUTH.q, CHAIN), n_boot=20).rejected


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_little_data_is_inconclusive_and_a_hidden_edge_untestable():
    q = pd.DataFrame([[1, 0, 0], [0, 1, 0], [0, 1, 1]] * 3, columns=list("abc"))
    responses = lg.LCBN.dina(CHAIN, q, 0.7, 0.25, 0.25).simulate(60).responses
    table = lg.edge_evidence(lg.fit(responses, q, CHAIN), n_boot=39, n_resamples=0)
    assert table["status"].tolist() == ["inconclusive", "untestable"]


def test_mere_correlation_supports_no_edge_and_loses_to_the_saturated_model():
    responses, q = correlated_skills(2000, 3)
    with pytest.warns(lg.HierarchyWarning):
        assert not lg.fit(responses, q, ability="none").hierarchy.edges
    fit = lg.fit(responses, q, lg.linear_hierarchy(q.columns))
    assert "supported" not in set(lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"])
    table = lg.compare_structures(fit)
    assert list(table.index[:3]) == ["conjunctive", "unstructured", "saturated"]
    assert table["delta_bic"][:3].idxmin() == "saturated"
    assert table["delta_bic"].idxmin() == "ability without edges"


def test_features_without_meaning_and_bad_options_are_refused():
    fit = lg.fit(RESPONSES, TRUTH.q, CHAIN, structure="bayesnet")
    for function in (lg.edge_evidence, lg.hierarchy_test, lg.redundant_skills, lg.merge_skills):
        with pytest.raises(lg.InputError, match="no meaning for the bayesnet"):
            function(fit)
    with pytest.raises(lg.InputError, match="Use at least 20"):
        lg.edge_evidence(fit, n_boot=5)
    with pytest.raises(lg.InputError, match="holds the data"):
        lg.standard_errors(TRUTH)
    assert lg.edge_evidence(lg.fit(RESPONSES, TRUTH.q, nx.DiGraph())).empty


def test_more_students_recover_more():
    study = lg.sample_size_study(simple_q(CHAIN), CHAIN, [1500, 40], replications=8)
    assert study.loc[1500, "recovery"] > 0.8 > study.loc[40, "recovery"]
    assert (
        study["rmse_t"].is_monotonic_decreasing and study["skill_accuracy"].is_monotonic_increasing
    )


def everything(n_jobs, responses=RESPONSES, q=TRUTH.q):
    fit = lg.fit(responses, q, n_starts=2, seed=3, n_jobs=n_jobs)
    errors = lg.standard_errors(fit, "bootstrap", n_boot=4, seed=3, n_jobs=n_jobs)
    return [
        errors.sort_values(["parameter", "name"], ignore_index=True),
        lg.edge_evidence(fit, 3, n_boot=20, n_resamples=2, n_jobs=n_jobs),
        lg.sample_size_study(q, CHAIN, [100], replications=3, seed=3, n_jobs=n_jobs),
    ]


def test_one_seed_gives_one_result_in_one_process_in_two_and_on_dask():
    from dask.distributed import Client, LocalCluster

    alone, two = everything(1), everything(2)
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        dask = everything(-1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    for tables in zip(alone, two, dask, strict=True):
        assert tables[0].equals(tables[1]) and tables[0].equals(tables[2])


def test_shuffling_changes_no_resampled_result():
    shuffled = everything(1, RESPONSES.iloc[::-1, ::-1], TRUTH.q.iloc[::-1, ::-1])
    for first, second in zip(everything(1), shuffled, strict=True):
        pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(("rugged", "missed", "drop"), [(False, 0, 0), (True, 0, 3), (True, 7, 7)])
def test_an_interval_allows_for_low_peaks_on_a_rugged_likelihood(rugged, missed, drop):
    g = lg.linear_hierarchy("ab")
    truth = lg.LCBN.dina(g, simple_q(g, 5), 0.6, 0.15, 0.15, leak=0.4)
    fit = lg.fit(truth.simulate(1500).responses, truth.q, g)
    fits = Neighbourhoods(fit._workings.fitter, fit._workings.baselines.with_ability.params).of(
        (0, 1)
    )
    fits.free = replace(fits.free, trace=[fits.free.trace[-1] - missed])
    low, _ = fits.interval(1.96, 0.3, rugged)
    assert fits.signed_root(low) == pytest.approx(-np.sqrt(1.96**2 + 2 * drop), abs=0.2)


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_fits_of_ecpe_with_one_likelihood_agree_on_every_edge():
    responses, q = real_data("ecpe")
    for options in ({"measurement": "gdina"}, {"measurement": "llm"}):
        fit = lg.fit(responses, q, real_hierarchy("ecpe"), **options)
        table = lg.edge_evidence(fit, n_boot=0, n_resamples=0)
        assert set(table["status"]) == {"inconclusive"}


@pytest.mark.parametrize(
    ("seed", "n", "parents"), [(1, 3000, "ab"), (1, 3000, "a"), (3, 1000, "a")]
)
def test_one_of_two_routes_is_no_prerequisite(seed, n, parents):
    """An ability that ran against a's items could pass its exceptions off as masters of a."""
    g = lg.hierarchy_from_rules({"c": "a | b"})
    truth = lg.LCBN.dina(g, simple_q(g, 4), 0.65, 0.1, 0.1)
    given = nx.DiGraph((parent, "c") for parent in parents)
    fit = lg.fit(truth.simulate(n, seed=seed).responses, truth.q, given)
    assert set(lg.edge_evidence(fit, n_boot=0, n_resamples=0)["status"]) == {"contradicted"}

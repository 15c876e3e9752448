"""The arguments that users of NumPy, SciPy and scikit-learn pass by habit."""

import inspect
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import identifiability
import lcbn_graph as lg

CHAIN = lg.linear_hierarchy("abc")
Q = pd.DataFrame(np.tile(np.eye(3, dtype=int), (4, 1)), columns=list("abc"))
DRAWN = lg.LCBN.dina(CHAIN, Q, t=0.7).simulate(600)
X = DRAWN.responses


@pytest.fixture(scope="module")
def fit():
    return lg.fit(X, Q, CHAIN)


@pytest.mark.filterwarnings("ignore::lcbn_graph.HierarchyWarning")
def test_the_estimator_gives_what_fit_gives():
    search = clone(lg.HierarchySearch(Q, forbidden=[("b", "c")], ability="none"))
    with pytest.raises(NotFittedError):
        search.transform(X)
    weights = np.arange(len(X)) % 3
    direct = lg.fit(X, Q, forbidden=[("b", "c")], ability="none", weights=weights)
    search.fit(X, sample_weight=weights)
    assert set(search.hierarchy_.edges) == set(direct.hierarchy.edges)
    assert not nx.has_path(search.hierarchy_, "b", "c")
    pd.testing.assert_frame_equal(search.transform(X), direct.mastery())
    assert search.score(X, sample_weight=weights) == pytest.approx(direct.log_likelihood / 400)


def test_the_estimator_is_scored_on_students_that_it_has_not_seen():
    scores = cross_val_score(lg.HierarchySearch(Q, hierarchy=CHAIN), X, cv=KFold(2))
    assert scores[1] == pytest.approx(lg.fit(X[:300], Q, CHAIN).model.log_likelihood(X[300:]) / 300)
    graphs = [CHAIN.reverse(), CHAIN, nx.DiGraph()]
    assert GridSearchCV(lg.HierarchySearch(Q), {"hierarchy": graphs}, cv=2).fit(X).best_index_ == 1


def test_the_estimator_has_each_option_of_fit_with_its_default():
    options = dict(inspect.signature(lg.fit).parameters)
    for name in ("responses", "q", "weights", "counts", "progress"):
        del options[name]
    defaults = {name: option.default for name, option in options.items()}
    assert lg.HierarchySearch(None).get_params() == {"q": None, **defaults}


def test_the_estimator_feeds_a_pipeline():
    pipeline = make_pipeline(lg.HierarchySearch(Q, hierarchy=CHAIN), LogisticRegression())
    assert pipeline.fit(X, DRAWN.attributes["c"]).score(X, DRAWN.attributes["c"]) > 0.9


def test_scikit_learn_is_loaded_only_for_the_estimator():
    code = "import sys, lcbn_graph; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@given(st.integers(0, 999), st.integers(0, 999), st.booleans())
def test_precision_and_recall_are_those_of_the_sets_of_pairs(first, second, direct):
    found, truth = (
        lg.random_hierarchy("abcde", 0.4, first),
        lg.random_hierarchy("dbfa", 0.5, second),
    )
    form = nx.transitive_reduction if direct else nx.transitive_closure_dag
    claimed, true = set(form(found).edges), set(form(truth).edges)
    result = lg.compare_hierarchies(found, truth, direct=direct)
    assert (set(result.extra), set(result.missing)) == (claimed - true, true - claimed)
    assert result.shd == len({frozenset(pair) for pair in claimed ^ true})
    for share, pairs in ((result.precision, claimed), (result.recall, true)):
        assert share == len(claimed & true) / len(pairs) if pairs else np.isnan(share)
    if claimed & true:
        assert result.f1 == pytest.approx(2 / (1 / result.precision + 1 / result.recall))


@pytest.mark.filterwarnings("ignore:.*were not used:lcbn_graph.DataWarning")
@pytest.mark.parametrize("suffix", ["graphml", "dot", "csv"])
def test_an_export_with_evidence_reads_back(fit, suffix, tmp_path):
    evidence, path = lg.edge_evidence(fit, n_boot=0, n_resamples=0), tmp_path / f"g.{suffix}"
    lg.export(fit, path, evidence=evidence)
    assert set(lg.read_hierarchy(path).edges) == set(CHAIN.edges)
    assert evidence["status"][0] in path.read_text() and "nan" not in path.read_text()
    if suffix == "graphml":
        g = nx.read_graphml(path)
        assert g.nodes["b"] == {"t": fit.model.t["b"], "mastery_rate": fit.model.query()["b"]}
        assert g.edges["b", "c"]["support"] == evidence["support"][1]
    with pytest.raises(lg.InputError, match="which this graph lacks"):
        lg.export(CHAIN.reverse(), path, evidence=evidence)
    with pytest.raises(lg.InputError, match="cannot carry evidence"):
        lg.export(fit, tmp_path / "g.bif", evidence=evidence)


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState])
def test_a_generator_moves_on_and_can_be_repeated(kind):
    def two_graphs(rng):
        return [set(lg.random_hierarchy(12, seed=rng).edges) for _ in range(2)]

    first, second = two_graphs(kind(1))
    assert first != second and [first, second] == two_graphs(kind(1))
    assert len({frozenset(edges) for edges in two_graphs(None)}) == 2


CALLS = {
    "check": lambda fit, seed, n_jobs: identifiability.check(Q, CHAIN, seed=seed).verdict,
    "discover": lambda fit, seed, n_jobs: lg.discover(X, seed).log_likelihood,
    "fit": lambda fit, **run: lg.fit(X, Q, n_starts=np.int8(2), **run).log_likelihood,
    "refit": lambda fit, **run: fit.refit(n_starts=2, tol=np.float32(0.1), **run).log_likelihood,
    "simulate": lambda fit, seed, n_jobs: fit.model.simulate(np.int32(5), seed).responses,
    "edge_evidence": lambda fit, **run: lg.edge_evidence(
        fit, n_boot=0, n_resamples=0, level=np.float32(0.05), **run
    ),
    "cross_validate": lambda fit, **run: lg.cross_validate(fit, np.int8(2), **run),
    "standard_errors": lambda fit, **run: lg.standard_errors(
        fit, "bootstrap", np.float32(0.9), n_boot=np.int64(3), **run
    ),
    "sample_size_study": lambda fit, **run: lg.sample_size_study(
        Q, CHAIN, np.array([60]), t=np.float32(0.7), replications=1, **run
    ),
}


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
@pytest.mark.parametrize("name", CALLS)
def test_generators_none_and_numpy_scalars_are_taken(fit, name):
    drawn = np.random.default_rng(5).integers(2**32)
    by_generator = CALLS[name](fit, seed=np.random.default_rng(5), n_jobs=None)
    assert str(by_generator) == str(CALLS[name](fit, seed=drawn, n_jobs=np.int64(1)))
    with pytest.raises(lg.InputError, match="a NumPy generator or None"):
        CALLS[name](fit, seed=1.5, n_jobs=1)


@pytest.mark.parametrize(
    "kind", [sparse.csr_array, sparse.coo_array, sparse.dok_array, sparse.csc_matrix]
)
def test_a_sparse_array_means_its_dense_one(kind):
    holes, g = X.to_numpy(dtype=float, copy=True), nx.DiGraph([(0, 1), (1, 2)])
    holes[::7, 2] = np.nan
    dense, found = lg.fit(holes, Q.to_numpy(), g), lg.fit(kind(holes), kind(Q.to_numpy()), g)
    assert found.log_likelihood == dense.log_likelihood
    pd.testing.assert_frame_equal(found.model.mastery(kind(holes)), dense.mastery())
    points = lg.fit(kind(holes * 2), Q.to_numpy(), g, partial_credit="full", points=2)
    assert points.log_likelihood == dense.log_likelihood
    pd.testing.assert_frame_equal(points.model.mastery(kind(holes * 2)), dense.mastery())


def test_a_sparse_array_that_may_be_a_log_is_refused(fit):
    log = sparse.coo_array(([1, 0], ([0, 1], [0, 1])), shape=(2, 12))
    with pytest.raises(lg.InputError, match="not presented"):
        fit.model.mastery(log)
    with pytest.raises(lg.LimitError, match="sparse=True"):
        fit.model.mastery(sparse.csr_array((10**6, 10**6)))


def test_a_fits_graph_carries_its_estimates_and_is_a_copy(fit):
    g = fit.hierarchy
    assert dict(g.nodes(data="t")) == fit.model.t.to_dict()
    assert dict(g.nodes(data="mastery_rate")) == fit.model.query().to_dict()
    g.nodes["a"]["t"] = 0
    g.remove_edge("a", "b")
    assert fit.hierarchy.nodes["a"]["t"] > 0.5 and fit.hierarchy.has_edge("a", "b")
    assert list(fit.refit(structure="bayesnet").hierarchy.nodes["a"]) == ["mastery_rate"]


def test_calling_the_class_says_what_to_call():
    for arguments, keywords in [([CHAIN], {}), ([CHAIN, Q], {"t": 0.5}), ([], {"g": CHAIN})]:
        with pytest.raises(lg.InputError, match=r"lg.fit\(responses, q, g\).*lg.LCBN.dina"):
            lg.LCBN(*arguments, **keywords)


def test_a_notebook_shows_the_reports_verdicts_unless_the_fit_is_large(fit, tmp_path, monkeypatch):
    overview, shown = lg.report(fit, tmp_path / "r.html"), fit._repr_html_()
    assert overview.prerequisites.verdict in shown and overview.mastery.verdict in shown
    assert "<img" in shown
    monkeypatch.setattr("lcbn_graph.app.html.notebook.MOST_SKILLS", 2)
    shown = fit.refit()._repr_html_()
    assert "have not been tested" in shown and "<img" in shown and "supported" not in shown


def test_results_with_tables_show_labels_as_text():
    shown = lg.fit_observed(pd.DataFrame({"<i>": [0, 1, 1], "b": [0, 0, 1]}))._repr_html_()
    assert "&lt;i&gt; -&gt; b" in shown and "<table" in shown and "<i>" not in shown

import networkx as nx
import pandas as pd
import pytest

import lcbn_graph as lg
from tests.support import real_data, real_hierarchy, shared

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")


@pytest.mark.parametrize("number", range(12))
def test_reference_log_likelihoods(number):
    row = pd.read_csv(shared("reference", "log_likelihoods.csv")).iloc[number]
    g = nx.DiGraph() if row.hierarchy == "none" else real_hierarchy(row["data"])
    fit = lg.fit(*real_data(row["data"]), g, row.measurement, row.structure)
    margin = 2 if row["data"] == "timss2011" else 0.5
    assert fit.log_likelihood == pytest.approx(row.log_likelihood, abs=margin)
    assert fit.n_parameters == row.n_parameters and fit.converged


def test_reference_mastery():
    expected = pd.read_csv(shared("reference", "ecpe_dina_mastery.csv"), index_col=0)
    fit = lg.fit(*real_data("ecpe"), nx.DiGraph(), structure="unstructured")
    assert (fit.mastery().loc[expected.index] - expected).abs().max(axis=None) < 0.005


@pytest.mark.parametrize("measurement", ["dina", "gdina"])
def test_ecpe_gives_the_known_chain(measurement):
    fit = lg.fit(*real_data("ecpe"), measurement=measurement, ability="none")
    assert set(fit.hierarchy.edges) == set(real_hierarchy("ecpe").edges)
    warned = [finding.code for finding in fit.findings if finding.category]
    assert warned == (["item_rules"] if measurement == "dina" else [])


def test_timss_beats_the_papers_graph():
    assert lg.fit(*real_data("timss2011")).log_likelihood > -63_120

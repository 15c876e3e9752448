import networkx as nx
import pytest

import lcbn_graph as lg
from lcbn_graph.edges import neighbourhoods
from tests.support import simple_q


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_the_quick_evidence_of_a_subsample_still_finds_a_false_edge(monkeypatch):
    q = simple_q(["a", "b"], 10)
    truth = lg.LCBN.dina(nx.DiGraph(), q, t=0.6, slip=0.2, guess=0.2)
    fit = lg.fit(truth.simulate(4000).responses, q, lg.linear_hierarchy(["a", "b"]))
    whole = lg.edge_evidence(fit, n_boot=0, n_resamples=0).iloc[0]
    monkeypatch.setattr(neighbourhoods, "MOST_STUDENTS", 1000)
    part = lg.edge_evidence(fit, n_boot=0, n_resamples=0).iloc[0]
    assert whole["status"] == part["status"] == "contradicted"
    assert part["exceptions"] == pytest.approx(whole["exceptions"], abs=0.04)
    assert part["statistic"] == pytest.approx(whole["statistic"] / 4, rel=0.4)

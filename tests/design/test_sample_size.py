"""Studies of designs whose patterns are too many to list."""

import networkx as nx
import numpy as np

import lcbn_graph as lg


def test_a_study_needs_no_list_of_patterns():
    q = np.tile(np.eye(24, dtype=int), (3, 1))
    study = lg.sample_size_study(
        q, nx.DiGraph([(0, 1)]), [200], slip=0.05, guess=0.05, replications=1
    )
    assert study.loc[200, "skill_accuracy"] > 0.95

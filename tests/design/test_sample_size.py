"""Studies of designs that are large, or not identifiable."""

import networkx as nx
import numpy as np
import pytest

import lcbn_graph as lg
from tests.design.slow import q_of
from tests.design.test_check import VEE


def test_a_study_needs_no_list_of_patterns():
    q = np.tile(np.eye(24, dtype=int), (3, 1))
    study = lg.sample_size_study(
        q, nx.DiGraph([(0, 1)]), [200], slip=0.05, guess=0.05, replications=1
    )
    assert study.loc[200, "skill_accuracy"] > 0.95


@pytest.mark.parametrize(
    ("rows", "options"),
    [(["a", "b", "c", "ab", "c"], {}), (["a", "b", "ac", "ac"] * 3, {"leak": 0.1})],
    ids=["t", "leak"],
)
def test_no_error_falls_where_the_design_is_not_identifiable(rows, options):
    with pytest.warns(lg.PrecisionWarning, match="not identifiable"):
        study = lg.sample_size_study(q_of(*rows), VEE, [500, 20_000], **options)
    assert study.shape == (2, 6) and study.isna().all(axis=None)
    assert lg.plot.sample_size(study).get_xlabel() == "students"


def test_no_hierarchy_is_recovered_where_another_fits_equally():
    with pytest.warns(lg.PrecisionWarning, match="can decide a -> b"):
        study = lg.sample_size_study(q_of(*["a", "ab"] * 3), nx.DiGraph(), [300], replications=1)
    assert list(study.dropna(axis=1)) == [
        "rmse_t",
        "rmse_items",
        "skill_accuracy",
        "pattern_accuracy",
    ]

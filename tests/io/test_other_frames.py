"""Tables of other libraries are matched by name."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import lcbn_graph as lg
from tests.support import simple_q

G = lg.linear_hierarchy(["a", "b"])
Q = simple_q(G).rename(index="i{}".format)
MODEL = lg.LCBN.dina(G, Q, t=0.6)
ANSWERS = MODEL.simulate(80).responses.astype(float)
ANSWERS.iloc[0, 0] = np.nan
KINDS = {
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "lazy": lambda t: pl.LazyFrame(t.to_dict("list")),
    "arrow": lambda t: pa.table(t.to_dict("list")),
    "batch": lambda t: pa.record_batch(t.to_dict("list")),
    "xarray": xr.DataArray,
    "dataset": lambda t: t.to_xarray(),
    "NaN in Float64": lambda t: t.apply(
        lambda c: pd.Series(pd.arrays.FloatingArray(c.to_numpy(), np.zeros(len(c), bool)))
    ),
    "NaN in Arrow": lambda t: t.apply(
        lambda c: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(c.to_numpy())))
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_columns_in_another_order(kind):
    table = KINDS[kind](ANSWERS.iloc[:, ::-1])
    np.testing.assert_allclose(MODEL.mastery(table), MODEL.mastery(ANSWERS))


@pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")
def test_a_column_of_labels_names_the_rows():
    make, ids = KINDS["polars"], [f"s{i}" for i in range(80)]
    q = make(Q.iloc[::-1, ::-1].assign(item=Q.index[::-1]))
    found, expected = lg.fit(make(ANSWERS.assign(student=ids)), q, G), lg.fit(ANSWERS, Q, G)
    assert list(found.mastery().index) == ids
    np.testing.assert_allclose(found.mastery()[["a", "b"]], expected.mastery(), atol=1e-6)


def test_items_without_labels_still_go_by_position():
    bare = lg.LCBN.dina(G, Q.reset_index(drop=True), t=0.6)
    np.testing.assert_allclose(bare.mastery(KINDS["arrow"](ANSWERS)), MODEL.mastery(ANSWERS))

"""Every door gives the same result from Polars, PyArrow and Parquet as from pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import lcbn_graph as lg
from tests.support import simple_q

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")

N = 60
G = lg.linear_hierarchy("ab")
Q = simple_q(G).rename_axis("item")
MODEL = lg.LCBN.dina(G, Q, t=0.6)
OVER_TIME = lg.GrowthModel.build(MODEL, 3, learn=0.3)
LIBRARIES = {
    "polars": pl.from_pandas,
    "lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "arrow without notes": lambda table: pa.Table.from_pandas(table).replace_schema_metadata(),
    "batch": lambda table: pa.RecordBatch.from_pandas(table, preserve_index=False),
}
IDS = st.sampled_from(
    [
        list(range(1001, 1001 + N)),
        list(range(1, N + 1)),
        list(range(2 * N, 0, -2)),
        [f"{k:03}" for k in range(N)],
        [f"s{k}" for k in range(N)],
    ]
)
CELLS = {
    "float": lambda column: column,
    "integer": lambda column: column.astype("Int8"),
    "boolean": lambda column: column.astype("boolean"),
    "category": lambda column: column.map({0: "0", 1: "1"}).astype(pd.CategoricalDtype(["0", "1"])),
    "backwards": lambda column: column.map({0: "0", 1: "1"}).astype(
        pd.CategoricalDtype(["1", "0"])
    ),
}


@st.composite
def classes(draw):
    """Answers with gaps as plain pandas holds them, and as a table with a column of IDs."""
    rng = np.random.default_rng(seed := draw(st.integers(0, 99)))
    answers = MODEL.simulate(N, seed).responses.set_axis(pd.Index(draw(IDS), name="student"))
    answers = answers.astype(float).mask(rng.random(answers.shape) < 0.15)
    table = answers.apply(CELLS[draw(st.sampled_from(list(CELLS)))])
    return answers, table[list(rng.permutation(table.columns))].reset_index()


def same(found, expected):
    assert_frame_equal(found, expected, check_index_type=False, check_dtype=False, atol=1e-6)


def shuffled(column):
    return column.sample(frac=1, random_state=0).reset_index()


@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=8)
@given(classes())
def test_answers_q_weights_and_groups(library, tables):
    answers, table = tables
    other = LIBRARIES[library]
    weights = pd.Series(np.arange(N) % 4 + 1.0, answers.index, name="weight")
    tracks = pd.Categorical(np.resize(["low", "high", None, "low", "high"], N), ["low", "high"])
    groups = pd.Series(tracks.as_ordered(), answers.index, name="group")
    for door in (MODEL.mastery, MODEL.classify, MODEL.predict):
        same(door(other(table)), door(answers))
    expected = lg.fit(answers, Q, G, weights=weights)
    found = lg.fit(other(table), other(Q.reset_index()), G, weights=other(shuffled(weights)))
    same(found.mastery(), expected.mastery())
    rates = lg.compare_groups(expected, groups).rates
    by_other = lg.compare_groups(found, other(shuffled(groups))).rates
    # Polars has no order among plain categories.
    same(by_other.loc[rates.index] if library in ("polars", "lazy") else by_other, rates)


@settings(max_examples=15)
@given(classes())
def test_answers_from_parquet(tables):
    answers, table = tables
    expected = MODEL.mastery(answers).rename(str)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.parquet") for name in ("pandas", "indexed", "polars")]
        table.to_parquet(paths[0])
        table.set_index("student").to_parquet(paths[1])
        pl.from_pandas(table).write_parquet(paths[2])
        for source in paths:
            same(MODEL.mastery(lg.read_responses(source, Q)).rename(str), expected)


@settings(max_examples=6)
@given(st.permutations(["autumn", "spring", "winter"]))
def test_the_order_of_categories_orders_the_occasions(terms):
    rows = OVER_TIME.simulate(N).responses.rename(
        dict(zip(OVER_TIME.occasions, terms, strict=True)), level=1
    )
    table = rows.reset_index().sample(frac=1, random_state=0)
    table["occasion"] = pd.Categorical(table["occasion"], terms, ordered=True)
    with tempfile.TemporaryDirectory() as folder:
        table.to_parquet(path := Path(folder, "waves.parquet"), index=False)
        enum = pl.from_pandas(table).with_columns(pl.col("occasion").cast(str).cast(pl.Enum(terms)))
        expected = lg.fit_growth(rows, Q, G, occasions=terms).rates
        for source in (table, LIBRARIES["arrow"](table), enum, pl.read_parquet(path)):
            if source is not table and "Categorical" in str(getattr(source, "schema", "")):
                with pytest.raises(lg.InputError, match="order"):  # Polars has dropped it.
                    lg.fit_growth(source, Q, G)
            else:
                same(lg.fit_growth(source, Q, G).rates, expected)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_q_that_repeats_an_item_for_its_steps(library):
    q = Q.rename({"i2": "i1"})
    expected = lg.LCBN.dina(G, q, partial_credit="steps")
    assert lg.LCBN.dina(G, LIBRARIES[library](q.reset_index()), partial_credit="steps") == expected

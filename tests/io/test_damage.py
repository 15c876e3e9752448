"""Whatever the bytes, a reader gives a result or an InputError."""

import io
import json
from contextlib import suppress

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcbn_graph as lg
from tests.io.tables.test_hierarchy_files import TABLE
from tests.io.tables.test_tables import LONG, Q_TEXT, TEXT, Q
from tests.io.test_model_files import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::lcbn_graph.LCBNWarning")


def workbook():
    Q.to_excel(content := io.BytesIO())
    return content.getvalue()


GRAPHML = "\n".join(nx.generate_graphml(nx.DiGraph([("a", "b")])))
TEXTS = [TEXT, Q_TEXT, TABLE, "student,item,score\n" + LONG, "a -> b -> c\n", GRAPHML]
SOUND = [
    *(t.encode() for t in TEXTS),
    TEXT.encode("utf-16"),
    workbook(),
    (FIXTURES / "llm.json").read_bytes(),
]
WORDS = [
    "",
    "",
    "0",
    "1",
    "1",
    "2",
    "x",
    "NA",
    "i3",
    "00592",
    "word sum",
    "item",
    "id",
    "score",
    "weight",
    "to",
    "from",
    "booklet",
    "total",
    "-1,5",
    "1e999",
    "->",
    "'",
    '"',
    "é",
    "\0",
    "skill",
]


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from(SOUND)))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 4, 10**6]))] = draw(st.binary(max_size=2))
    return bytes(data)


@st.composite
def tables(draw):
    size = draw(st.integers(1, 5))
    row = st.lists(st.sampled_from(WORDS), min_size=size - draw(st.booleans()), max_size=size)
    separator = draw(st.sampled_from(",;\t "))
    return "\n".join(map(separator.join, draw(st.lists(row, max_size=6)))).encode()


@settings(max_examples=500)
@given(
    st.binary(max_size=80) | damaged() | tables() | tables(),
    st.sampled_from(["f.csv"] * 9 + ["f.rds"]),
)
def test_readers_give_a_result_or_an_input_error(write, data, name):
    path, bare = write(data, name), pd.DataFrame([[1], [1]], index=[1, 2])
    with suppress(lg.InputError):
        assert lg.read_q(path).isin([0, 1]).all(axis=None)
    for q, partial in [(Q, False), (Q, True), (bare, False), (None, False)]:
        with suppress(lg.InputError):
            responses = lg.read_responses(path, q, partial=partial)
            assert responses.fillna(0).isin([0, 1]).all(axis=None) and responses.index.is_unique
    with suppress(lg.InputError):
        assert (lg.read_weights(path, Q, "weight") >= 0).all()
    with suppress(lg.InputError):
        assert all(lg.read_booklets(path, Q).values())
    for q in (None, Q):
        with suppress(lg.InputError):
            assert lg.count_patterns(lg.read_hierarchy(path, q)) > 0
    with suppress(lg.InputError):
        assert lg.load(path).query().between(0, 1).all()


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["tuple", "k"]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=300)
@given(st.sampled_from(sorted(FIXTURES.iterdir())), st.data())
def test_load_gives_a_model_or_an_input_error(write, source, data):
    record = node = json.loads(source.read_bytes())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (node[key] and isinstance(node[key], dict | list) and data.draw(st.integers(0, 5))):
            break
        node = node[key]
    node[key] = data.draw(JSON)
    with suppress(lg.InputError):
        assert lg.load(write(json.dumps(record))).query().between(0, 1).all()

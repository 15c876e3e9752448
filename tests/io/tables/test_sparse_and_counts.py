import pandas as pd
import pytest

import lcbn_graph as lg
from lcbn_graph.io.tables.responses.response_files import read_response_data
from lcbn_graph.io.tables.responses.table import Options
from tests.io.tables.test_tables import LONG, TEXT, Q


@pytest.mark.parametrize("text", [TEXT, LONG])
def test_sparse_columns_hold_the_same_answers(write, text):
    sparse = lg.read_responses(write(text), Q, sparse=True)
    assert set(sparse.dtypes) == {pd.SparseDtype(float)}
    assert [column.array.npoints for _, column in sparse.items()] == [3, 2, 3]
    assert sparse.sparse.to_dense().equals(lg.read_responses(write(text), Q))


@pytest.mark.parametrize("q", [Q, None])
def test_counts(write, q):
    text = "00592,word sum,i3,freq\n1,0,1,{}\n0,0,1,1\n1,1,1,0\n"
    found = read_response_data(write(text.format(53)), q, Options(counts="freq"))
    assert found.counts.to_dict() == {1: 53, 2: 1, 3: 0} and found.responses.shape == (3, 3)
    for bad in ("1.5", "-1", ""):
        with pytest.raises(lg.InputError, match="row 2, column 'freq'"):
            read_response_data(write(text.format(bad)), q, Options(counts="freq"))


def test_a_large_thin_table_may_be_left_to_become_sparse(write):
    def kinds(n):
        text = "user,item,score\n" + "".join(f"s{i},i{i},{i % 2}\n" for i in range(n))
        return set(read_response_data(write(text), None, Options(sparse=None)).responses.dtypes)

    assert kinds(2100) == {pd.SparseDtype(float)} != kinds(50)

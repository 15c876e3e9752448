"""The fast parser against the csv module."""

import csv
import io
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcbn_graph as lg
from lcbn_graph.io.formats import parsing
from lcbn_graph.io.formats.cells import clean
from lcbn_graph.io.formats.delimited import split_text
from tests.io.tables.test_tables import Q

FIELDS = ["0", "1", "1", "", "NA", "007", "1.000000", "a longer text", "é", " x ", "'", '5" nail']
FIELDS += ['"a,b"', '"two\nlines"', '"say ""hi"""', '"\n\n"', "日本語です"]


def slowly(text):
    reader, line = csv.reader(io.StringIO(text), skipinitialspace=True), 1
    for row in reader:
        if len(row) > 1 or (row and clean(row[0])):
            yield line, [clean(field) for field in row]
        line = reader.line_num + 1


@settings(max_examples=120)
@given(
    st.lists(st.lists(st.sampled_from(FIELDS), max_size=4), max_size=14),
    st.sampled_from([1, 3, 99]),
)
def test_any_table_in_blocks_of_any_size(rows, fewest):
    text = "\na,b\n" + "".join(",".join(row) + "\n" for row in rows)
    small = {"_FEWEST_ROWS": fewest, "_BLOCK_BYTES": (20, 40), "_TITLE_LINES": 2}
    with patch.multiple(parsing, **small), patch("lcbn_graph.io.formats.delimited._check_quotes"):
        grid = split_text("sep=," + text, "f")
    found = [(grid.lines[i], grid.row(i)[: grid.widths[i]]) for i in range(len(grid))]
    assert found == list(slowly(text))


def test_a_long_file_keeps_labels_and_finds_a_late_mistake(write):
    rows = [f"{i:05d},1,0,{'' if i % 7 else 'NA'}\n" for i in range(3000)]
    text = "id,00592,word sum,i3\n" + "".join(rows)
    found = lg.read_responses(write(text + "last,1.0000000,TRUE,0\n"), Q)
    assert found.index[7] == "00007" and found.sum().tolist() == [3001, 1, 0]
    with pytest.raises(lg.InputError, match=r"row 3002, column 'i3': '1\.0000001'"):
        lg.read_responses(write(text + "last,1,1,1.0000001\n"), Q)


def test_a_header_that_ends_in_thousands_of_commas(write):
    text = "id,00592,word sum,i3" + "," * 16_000 + "\n"
    text += "".join(f"s{i},1,0,1\n" for i in range(30_000))
    assert lg.read_responses(write(text), Q).shape == (30_000, 3)
    with pytest.raises(lg.LimitError, match="16,004 columns"):
        lg.read_responses(write(text.replace(",\n", ",x\n", 1)), Q)


@pytest.mark.parametrize(
    "rows",
    ['"Bo,1,0,1\nCy,1,1,1\n"Di,0,0,1\n', '"Bo,1,0,1\nDi",0,0,1\n', 'Bo,"1,0,1\n\nDi,"0,0,1\n'],
)
def test_stray_quotes_never_swallow_students(write, rows):
    with pytest.raises(lg.InputError, match="row 3: quotes join"):
        lg.read_responses(write("id,00592,word sum,i3\nAda,1,1,1\n" + rows), Q)


def test_an_essay_of_several_lines_is_one_cell(write):
    text = 'id,essay,00592,word sum,i3\nAda,"One,\nthen two",1,1,1\nBo,,0,1,7\n'
    assert len(lg.read_responses(write(text), Q, missing=7)) == 2
    with pytest.raises(lg.InputError, match="row 4"):
        lg.read_responses(write(text), Q)


@pytest.mark.parametrize("encoding", ["iso-2022-jp", "utf-7"])
def test_encodings_that_pass_for_ascii(write, encoding):
    path = write("item,分数,b\np,1,0\nq,0,1\n".encode(encoding))
    assert list(lg.read_q(path, encoding=encoding)) == ["分数", "b"]
    if encoding != "utf-7":
        with pytest.raises(lg.InputError, match="--encoding iso-2022-jp"):
            lg.read_q(path)

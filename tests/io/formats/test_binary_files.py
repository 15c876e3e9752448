"""Workbooks, archives, and the files of R and Arrow."""

import bz2
import gzip
import io
import lzma
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.styles import PatternFill

import lcbn_graph as lg
from lcbn_graph.io.formats import archives
from tests.io.tables.test_tables import ANSWERS, IDS, TEXT, Q

ROWS = [["id", *Q.index], ["007", 1, 0, 1], ["NA", 0, None, 1], ["12", 1, 1, 0]]
FRAME = pd.DataFrame(ANSWERS, pd.Index(IDS, name="id"), Q.index)


def book(rows, *merged):
    made = Workbook()
    for row in rows:
        made.active.append(row)
    for cells in merged:
        made.active.merge_cells(cells)
    return made


@pytest.fixture
def saved(tmp_path):
    def save(made):
        made.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def is_read(path, **options):
    found = lg.read_responses(path, Q, **options)
    return list(found.index) == IDS and np.array_equal(found, ANSWERS, equal_nan=True)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda d: zipped(a=d)]
)
def test_archives_are_unpacked_within_a_limit(write, pack, monkeypatch):
    assert is_read(write(pack(TEXT.encode())))
    with pytest.raises(lg.InputError, match="may be damaged"):
        lg.read_q(write(pack(TEXT.encode())[:-30]))
    monkeypatch.setattr(archives, "_BLOCK", 64)
    monkeypatch.setattr(archives.check_bytes, "__defaults__", (500,))
    with pytest.raises(lg.LimitError, match="once unpacked"):
        lg.read_q(write(pack(b"0" * 600)))


def test_a_zip_of_several_files_needs_a_choice(write):
    path = write(zipped(**{"r.csv": TEXT, "notes.txt": "x", "__MACOSX/._r.csv": "x"}), "all.zip")
    assert is_read(path, sheet="r.csv")
    with pytest.raises(lg.InputError, match=r"several files: 'r.csv', 'notes.txt'\."):
        lg.read_responses(path, Q)


def test_xls_ods_and_parquet(tmp_path):
    import polars
    import xlwt

    sheet = (old := xlwt.Workbook()).add_sheet("answers")
    for i, row in enumerate(ROWS):
        for k, value in enumerate(row):
            sheet.write(i, k, value)
    old.save(tmp_path / "a.xls")
    FRAME.to_excel(tmp_path / "a.ods", engine="odf")
    FRAME.to_parquet(tmp_path / "a.parquet")
    polars.DataFrame(ROWS[1:], ROWS[0], orient="row").write_parquet(tmp_path / "b.parquet")
    assert all(is_read(path) for path in tmp_path.iterdir())


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_a_merged_cell_counts_for_its_range(tmp_path, suffix):
    import xlwt

    index = pd.MultiIndex.from_tuples([("a", "b"), ("a", "c")], names=["from", "to"])
    if suffix == "xls":
        sheet = (old := xlwt.Workbook()).add_sheet("edges")
        sheet.write_merge(1, 2, 0, 0, "a")
        for place, text in {(0, 0): "from", (0, 1): "to", (1, 1): "b", (2, 1): "c"}.items():
            sheet.write(*place, text)
        old.save(tmp_path / "h.xls")
    else:
        pd.DataFrame({"note": ["x", "y"]}, index).to_excel(tmp_path / f"h.{suffix}")
    assert set(lg.read_hierarchy(tmp_path / f"h.{suffix}").edges) == set(index)


def test_merged_titles_are_no_header(saved):
    rows = [["Spring test"], ["item", "Skills"], [None, *Q.columns], *map(list, Q.itertuples())]
    assert lg.read_q(saved(book(rows, "A1:C1", "A2:A3", "B2:C2"))).equals(Q)
    assert is_read(saved(book([ROWS[0], [], *ROWS[1:]], "A1:A2", "B1:B2", "C1:C2", "D1:D2")))


def test_labels_keep_the_zeros_that_are_shown_and_weights_their_digits(saved):
    made = book([["item", "a"], [1.1, 1], [1.11, 1], [2, 1]])
    for cell in made.active["A"]:
        cell.number_format = "0.00"
    assert list(lg.read_q(saved(made)).index) == ["1.10", "1.11", "2.00"]
    made = book([[*row, w] for row, w in zip(ROWS, ["w", 0.555, "1,5", 2], strict=True)])
    made.active["E2"].number_format = "0.00"
    assert lg.read_weights(saved(made), Q, "w", decimal=",").tolist() == [0.555, 1.5, 2]


def test_formulas_matter_only_where_they_are_used(saved, tmp_path):
    import xlsxwriter

    assert is_read(
        saved(book([[*row, "=SUM(B2:D2)" if i else "Total"] for i, row in enumerate(ROWS)]))
    )
    for result in (0, 1):  # This library writes 0 unless it is told the result.
        with xlsxwriter.Workbook(tmp_path / "x.xlsx") as made:
            sheet = made.add_worksheet()
            for i, row in enumerate(ROWS):
                sheet.write_row(i, 0, row)
            sheet.write_formula("B2", "=1*1", None, result)
        if result:
            assert is_read(tmp_path / "x.xlsx")
        else:
            with pytest.raises(lg.InputError, match=r"cell B2.*recalculate"):
                lg.read_responses(tmp_path / "x.xlsx", Q)
    with pytest.raises(lg.InputError, match="cell C2"):
        lg.read_q(saved(book([["item", "a", "b"], ["p", 1, "=1"], ["q", 1, "=0"], ["r", 1, "=1"]])))


def test_an_error_in_a_cell_is_no_blank(saved):
    with pytest.raises(lg.InputError, match="row 2, column 'i3': '#DIV/0!'"):
        lg.read_responses(saved(book([ROWS[0], ["a", 1, 0, "#DIV/0!"]])), Q)


def test_hidden_and_empty_sheets_keep_their_numbers_but_need_no_choice(saved):
    made = book(ROWS)
    made.create_sheet("empty", 0)
    made.create_sheet("lists").append(["x"])
    made["lists"].sheet_state = "hidden"
    assert is_read(saved(made)) and is_read(saved(made), sheet=1)
    with pytest.raises(lg.InputError, match="'empty' is empty"):
        lg.read_q(saved(made), sheet=0)


def test_a_far_cell_is_harmless_or_refused(saved):
    made = book(ROWS)
    made.active["XFD1048576"].fill = PatternFill("solid", start_color="FF0000")
    assert is_read(saved(made))
    made.active["XFD1048576"] = "note"
    with pytest.raises(lg.LimitError, match="XFD1048576"):
        lg.read_responses(saved(made), Q)


def test_an_ods_file_that_repeats_a_cell_a_billion_times(write):
    content = (
        '<d xmlns:t="t"><t:table t:name="s"><t:table-row t:number-rows-repeated="1000000">'
        '<t:table-cell t:number-columns-repeated="1000" t:value-type="float" t:value="1"/>'
        "</t:table-row></t:table></d>"
    )
    with pytest.raises(lg.LimitError, match="1,000,000 rows"):
        lg.read_q(write(zipped(**{"content.xml": content})))


def r_file(path, frame, change):
    """Write a data frame after a `change` to its R object, for what pandas cannot hold."""
    import rdata

    data = rdata.conversion.convert_python_to_r_data(frame)
    data = replace(data, object=change(data.object, rdata.conversion.convert_python_to_r_object))
    rdata.unparser.unparse_file(path, data)
    return path


def test_r_frames_with_repeated_names_and_nested_columns(tmp_path):
    import rdata

    def with_last(value):
        return lambda frame, as_r: replace(frame, value=[*frame.value[:-1], as_r(value)])

    def renamed(frame, as_r):
        node = frame.attributes
        while (node.tag.referenced_object or node.tag).value.value != b"names":
            node = node.value[1]
        node.value[0].value[:] = as_r(np.array(["x", "x"])).value
        return frame

    path, plain = tmp_path / "d.rds", FRAME.reset_index(drop=True)
    for value in (np.full((3, 2), 7.5), [np.arange(2.0), "text", 1.0]):
        found = lg.read_responses(r_file(path, plain.assign(z=0.0), with_last(value)), Q)
        np.testing.assert_array_equal(found, ANSWERS)
    nested = r_file(path, pd.DataFrame({"age": [9.0] * 3, "resp": 0.0}), with_last(ANSWERS))
    np.testing.assert_array_equal(lg.read_responses(nested, Q), ANSWERS)
    with pytest.raises(lg.InputError, match="repeats 'x'"):
        lg.read_q(r_file(path, Q.reset_index(drop=True).astype(float), renamed))
    rdata.write_rds(path, [plain.iloc[:1], plain])
    np.testing.assert_array_equal(lg.read_responses(path, Q, sheet="[[2]]"), ANSWERS)

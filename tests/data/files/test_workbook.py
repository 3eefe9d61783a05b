import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import pmcstatus as pcs
from pmcstatus.data.files import workbook
from tests.data import writers

TABLE = [["age", "pos", "tot"], [0.5, 1, 20], [2.5, 4, 25]]


def book(merged=(), **sheets):
    file, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = file.create_sheet(title)
        for row in rows:
            page.append(row)
        for cells in merged:
            page.merge_cells(cells)
    file.save(content)
    return content.getvalue()


def test_finds_the_table_among_sheets_titles_and_side_notes(read_text):
    rows = [["Survey"], [], [None, "Age ", "POS", "Tot", "sex"], [None, 0.5, 1, 20, "f", None, "x"]]
    data = read_text(book(notes=[["Read me"]], data=[*rows, [], [None, "2,5", "4", 25, "m "]]))
    assert (data.time.tolist(), data.status.tolist(), data.n) == ([0.5, 2.5], [1, 4], 45)
    assert data.covariates.to_dict("list") == {"sex": ["f", "m"]}


def test_two_tables_need_the_keyword(read_text):
    content = book(north=TABLE, south=TABLE[:2])
    with pytest.raises(ValueError, match="'north', 'south'; choose one with sheet="):
        read_text(content)
    assert read_text(content, sheet="South").n == read_text(content, sheet=2).n == 20
    with pytest.raises(ValueError, match="sheet must be one of 'Sheet', 'north', 'south'"):
        read_text(content, sheet="east")


def test_errors_and_warnings_give_the_sheets_row(read_text):
    with pytest.raises(ValueError, match=r"on row 5.*turned age groups into dates"):
        read_text(book(data=[*TABLE, [], [datetime.date(2024, 4, 1), 1, 2]]))
    with pytest.warns(pcs.PmcstatusWarning, match=r"no 'pos' \(row 4"):
        read_text(book(data=[*TABLE, [3, "#DIV/0!", 2]]))
    with pytest.raises(ValueError, match="one of the columns, 'age', 'pos', 'tot'; got 'years'"):
        read_text(book(data=TABLE), time="years")


def test_a_damaged_or_empty_workbook(read_text):
    with pytest.raises(ValueError, match="sound xlsx workbook"):
        read_text(book(data=TABLE)[:900])
    with pytest.raises(ValueError, match="no cells"):
        read_text(book())
    with pytest.raises(ValueError, match="only its header"):
        read_text(book(data=TABLE[:1]))


def test_a_workbook_past_the_limit_is_refused_unopened(read_text, monkeypatch):
    content = io.BytesIO(book(data=TABLE))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 2_000_000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_WORKBOOK_BYTES", 1_000_000)
    monkeypatch.delattr(workbook, "CalamineWorkbook")
    with pytest.raises(ValueError, match="unpacked size in bytes must be at most 1,000,000"):
        read_text(content.getvalue())


def test_a_wide_sparse_sheet_is_held_to_the_same_limit(read_text, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_WORKBOOK_BYTES", 100_000)
    with pytest.raises(ValueError, match="number of rows of 1,000 columns must be at most 12"):
        read_text(book(data=[{1: "age", 2: "pos", 3: "tot", 1000: "far"}, *[[1, 1, 1]] * 20]))


def test_a_cell_in_the_far_corner(read_text):
    file = openpyxl.load_workbook(io.BytesIO(book(data=TABLE)))
    file["data"]["XFD1048576"] = 1
    with pytest.raises(ValueError, match="delete any stray cells"):
        read_text(writers.through_buffer(file.save))


def test_a_name_wins_over_a_position(read_text):
    content = book(**{"2": TABLE, "1": TABLE[:2], "2020": [TABLE[0], TABLE[2]]})
    assert [read_text(content, sheet=name).n for name in ("1", "2", "3", 2020)] == [20, 45, 25, 25]
    with pytest.warns(pcs.PmcstatusWarning, match="taken as the name '1'.*'2'"):
        assert read_text(content, sheet=1).n == 20


@pytest.mark.parametrize("engine", ["openpyxl", "odf", "xlwt"])
def test_merged_cells_fill_down(read_exact, engine):
    rows = [["f", 1, 0, 5], ["f", 1, 1, 6], ["f", 2, 2, 7], ["m", 3, 3, 8], ["m", 3, 4, 9]]
    frame = pd.DataFrame(rows, columns=["sex", "age", "pos", "tot"])
    if engine == "xlwt":
        frame = frame.mask(frame == frame.shift())
        content = writers.xls(frame, [(1, 3, 0), (4, 5, 0), (1, 2, 1), (4, 5, 1)])
    else:  # pandas merges the repeats in all but the last level of an index
        frame = frame.set_index(["sex", "age", "pos"])
        content = writers.through_buffer(frame.to_excel, engine=engine, startrow=2, startcol=1)
    data = read_exact(content)
    assert (data.time.tolist(), data.n) == ([1, 1, 2, 3, 3], 35)
    assert "".join(data.covariates["sex"]) == "fffmm"


def test_a_merged_block_ends_at_the_next_value(read_exact):
    frame = pd.DataFrame({"age": [1, 1, 2, 2, 3, 3], "pos": [0, 1] * 3, "tot": 2})
    content = writers.through_buffer(frame.set_index(["age", "pos"]).to_excel, engine="odf")
    assert read_exact(content, percent=False).time.tolist() == frame.age.tolist()


def test_merged_cells_never_count_a_subject_twice(read_text):
    spaced = [["age", "pos"], [1, "yes"], [], [2, "no"]]
    assert read_text(book(["A2:A3", "B2:B3"], data=spaced), total=None).n == 2
    shared_counts = [["age", "pos", "tot"], [1, 4, 20], [2], [3, 5, 10]]
    with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
        assert read_text(book(["B2:B3", "C2:C3"], data=shared_counts)).n == 30


def test_a_header_over_two_rows(read_text):
    rows = [["age", "Subjects"], [None, "pos", "tot"], *TABLE[1:]]
    assert read_text(book(["A1:A2", "B1:C1"], data=rows)).n == 45

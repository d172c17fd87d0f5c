"""What only a workbook has: declared tables, merged cells, formulas and clock formats."""

import datetime
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.table import Table

import relclust
from tests.sources.test_reports import opened


def sheet_of(rows, merged=()):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    return sheet


def read(folder, sheet, **options):
    sheet.parent.save(folder / "t.xlsx")
    return opened(folder, **options)


def rewrite(path, old, new, changed="xl/worksheets/sheet1.xml"):
    """As another program would have saved the cells."""
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    cells = parts[changed].replace(b"<v></v>", b"<v />")
    assert old in cells
    with zipfile.ZipFile(path, "w") as book:
        for name, part in (parts | {changed: cells.replace(old, new)}).items():
            book.writestr(name, part)


def test_the_totals_row_of_a_table_needs_no_label_and_no_sum(tmp_path):
    sheet = sheet_of([["Herds"], ["k", "x"], ["a", 1], ["b", 5], ["Largest", 5]])
    sheet.add_table(Table(displayName="Herds", ref="A2:B5", totalsRowCount=1))
    _, rows, said = read(tmp_path, sheet)
    assert rows == [["a", 1], ["b", 5]] and "row 5 holds totals" in said
    assert len(read(tmp_path, sheet, totals="keep")[1]) == 3


def test_merged_blocks(tmp_path):
    rows = [["k", None, "x"], ["a", None, 1], [None, None, 2], ["b", None, 3], [], ["c", None, 4]]
    sheet = sheet_of(rows, ["A1:B1", "A2:B3", "A4:B5", "C4:C5"])
    assert read(tmp_path, sheet)[:2] == (["k", "x"], [["a", 1], ["a", 2], ["b", 3], ["c", 4]])


def test_any_numbers_beneath_a_merged_header(tmp_path):
    rows = [["k", "week", None], [None, 1, 2], ["a", 5, 6], ["b", 7, 8]]
    sheet = sheet_of(rows, ["A1:A2", "B1:C1"])
    assert read(tmp_path, sheet) == (["k", "week 1", "week 2"], rows[2:], "")


@pytest.mark.parametrize("saved", [b"<v />", b"", b"<v>0</v>"])
def test_formulas_that_were_never_calculated(tmp_path, saved):
    read(tmp_path, sheet_of([["x", "twice"], [1, "=2*A2"], [4, "=2*A3"]]))
    rewrite(tmp_path / "t.xlsx", b"<v />", saved)
    cause = "row 2, column 'twice': formulas .* no saved value"
    with pytest.warns(match=cause), pytest.raises(relclust.RelclustError, match=cause):
        relclust.Join(tmp_path, "FROM t")
    assert relclust.Join(tmp_path, "SELECT x FROM t").count() == 2


def test_one_formula_among_numbers(tmp_path):
    _, rows, said = read(tmp_path, sheet_of([["x", "y"], [1, 3], [4, "=2*A3"]]))
    assert rows == [[1, 3], [4, None]] and "row 3, column 'y'" in said
    rewrite(tmp_path / "t.xlsx", b"<v />", b"<v>8</v>")
    assert opened(tmp_path)[1:] == ([[1, 3], [4, 8]], "")


def test_an_error_of_a_recent_excel_is_a_gap(tmp_path):
    read(tmp_path, sheet_of([["x", "y"], [1, 3], [4, "#N/A"]]))
    rewrite(tmp_path / "t.xlsx", b"#N/A", b"#SPILL!")
    assert opened(tmp_path)[1] == [[1, 3], [4, None]]


def test_a_date_in_a_built_in_format_of_east_asia(tmp_path):
    sheet = sheet_of([["x", "seen"], [1, 45292]])
    sheet["B2"].number_format = "mm-dd-yy"
    read(tmp_path, sheet)
    rewrite(tmp_path / "t.xlsx", b'numFmtId="14"', b'numFmtId="31"', "xl/styles.xml")
    assert opened(tmp_path)[1] == [[1, datetime.date(2024, 1, 1)]]


@pytest.mark.parametrize("is_mac", [False, True])
@pytest.mark.parametrize("shown", ["h:mm", "hh:mm:ss", "[h]:mm", 'h"h" mm"m"', "mm:ss"])
@pytest.mark.parametrize("hours", [[5, 24, 29.5, 60 * 24 + 1], [30, 48], [-2, 3]])
def test_clock_cells_outside_of_a_day_are_durations(tmp_path, hours, shown, is_mac):
    sheet = sheet_of([["x", "spent"], *([1, h / 24] for h in hours)])
    for cell in sheet["B"][1:]:
        cell.number_format = shown
    if is_mac:
        sheet.parent.epoch = CALENDAR_MAC_1904
    assert read(tmp_path, sheet)[1] == [[1, datetime.timedelta(hours=h)] for h in hours]


def test_times_of_day_stay_so(tmp_path):
    sheet = sheet_of([["opens", "seen"], [0.25, 45292.5]])
    sheet["A2"].number_format = sheet["B2"].number_format = "h:mm"
    assert read(tmp_path, sheet)[1] == [[datetime.time(6), datetime.datetime(2024, 1, 1, 12)]]


@pytest.mark.parametrize("sheets", [1, 3])
@pytest.mark.parametrize("table", ["t", "Sheet", "other"])
def test_an_empty_workbook(tmp_path, sheets, table):
    book = openpyxl.Workbook()
    for _ in range(sheets - 1):
        book.create_sheet()
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(relclust.RelclustError, match="is empty"):
        relclust.Join(tmp_path / "t.xlsx", f"FROM {table}")

import datetime as dt

import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import InputError
from cosim.tables import read_table

START = dt.datetime(2025, 3, 4, 8)
HOURS = [0, 16, 50, 51]


@pytest.fixture
def book():
    return openpyxl.Workbook()


@pytest.fixture
def saved(book, tmp_path):
    def fill_and_read(rows, formats=(), merged=()):
        sheet = book.worksheets[-1]
        for row in rows:
            sheet.append(row)
        for cells, number_format in dict(formats).items():
            for (cell,) in sheet[cells]:
                cell.number_format = number_format
        for cells in merged:
            sheet.merge_cells(cells)
        book.save(tmp_path / "log.xlsx")
        return read_table(tmp_path / "log.xlsx")

    return fill_and_read


def test_a_cover_sheet_and_a_title_are_passed_over(book, saved):
    book.active.append(["Read me"])
    book.create_sheet()
    table = saved([["Boiler 2"], [], ["when", "T"], *([START + dt.timedelta(hours=h), h / 8] for h in HOURS)])
    assert_array_equal([table.time / 3600, table.column("T") * 8], [HOURS, HOURS])
    assert table.place(1).endswith("log.xlsx, row 5")


def test_a_date_column_beside_a_clock_column(saved):
    moments = [START + dt.timedelta(hours=h) for h in HOURS]
    table = saved([["Date", "Time", "T"], *([m.date(), m.time(), 1] for m in moments)])
    assert_array_equal(table.time / 3600, HOURS)


@pytest.mark.parametrize("shown", ["[h]:mm:ss", "[mm]:ss", "h:mm:ss"])
def test_durations_past_a_day(saved, shown):
    table = saved([["time", "T"], *([h / 24, 1] for h in HOURS)], {"A2:A5": shown})
    assert_allclose(table.time / 3600, HOURS)


@pytest.mark.parametrize(("shown", "values"), [("0.0%", [7, 50.5, 100]), ('0.0" %"', [0.07, 0.505, 1])])
def test_a_percent_cell_is_what_it_shows(saved, shown, values):
    table = saved([["time", "valve [%]"], [0, 0.07], [1, 0.505], [2, 1]], {"B2:B4": shown})
    assert (table.column("valve").tolist(), table.unit("valve")) == (values, "%")


def test_merged_headers(saved):
    rows = [["Test 4"], ["time", "Heater", None], [None, "power [kW]", "T"], [0, 1, 20], [5, 2, 21]]
    table = saved(rows, merged=["A1:C1", "A2:A3", "B2:C2"])
    assert (table.names, table.units) == (("time", "power", "T"), {"power": "kW"})
    assert_array_equal(table.column("Heater T"), [20, 21])


def test_formulas_without_a_value_are_named_where_they_are_needed(saved):
    rows = [["time", "u", "T"], *([t, 1, f"=B{t + 2}*2"] for t in range(5)), ["Total", "=SUM(B2:B6)"]]
    table = saved(rows)
    assert_array_equal(table.column("u"), [1] * 5)
    with pytest.raises(InputError, match='"T" has formulas with no stored value, in C2, C3, C4 and 2 more'):
        table.column("T")


def test_stray_cells_far_from_the_table_cost_nothing(book, saved):
    sheet = book.active
    for row in [["time", "T"], *([t, 1] for t in range(2000))]:
        sheet.append(row)
    sheet["XFD1"] = "note"
    for row in (*range(2, 2000), 100_000):
        sheet.cell(row, 16384).number_format = "0.0"
    table = saved([])
    assert (table.names, len(table)) == (("time", "T"), 2000)

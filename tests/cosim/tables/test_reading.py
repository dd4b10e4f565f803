import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cosim.errors import InputError
from cosim.tables import read_table, write_table
from cosim.tables.formats import decoding

NAN = np.nan
CLEAN = "time,T,Q\n0,20.5,1000\n5,-21.25,1500.5\n10,22,2000\n15,23.5,2500\n"


def assert_clean(table):
    assert_array_equal(table.time, [0, 5, 10, 15])
    assert_array_equal(table.column("T"), [20.5, -21.25, 22, 23.5])
    assert_array_equal(table.column("Q"), [1000, 1500.5, 2000, 2500])


HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "  " + CLEAN.replace(",", "   "),
    "spaces and units": "time [s]  T [deg C]  Q (W)\n" + BODY.replace(",", " "),
    "semicolons": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas between tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas between spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": "\n".join('"' + row.replace(";", '","') + '"' for row in EUROPEAN.split()),
    "grouped by points": "time;T;Q\n0;20,5;1.000\n5;-21,25;1.500,5\n10;22;2.000\n15;23,5;2.500",
    "grouped by commas": 'time,T,Q\n0,20.5,"1,000"\n5,-21.25,"1,500.5"\n10,22,"2,000"\n15,23.5,"2,500"',
    "typeset": EUROPEAN.replace("-", "\u2212").replace("1500", "1\u202f500"),
    "fortran": CLEAN.replace("1000", "1.0D+03"),
    "title": "Boiler 2, March\nInterval,5\n2024-03-01,,\n\n" + CLEAN,
    "unit row": f"{HEADER}\ns,°C,1\n{BODY}",
    "logger": f'"TOA5","CR1000","1234"\n{HEADER}\n"s","Deg C","W"\n"","Avg","Smp"\n{BODY}',
    "header over two lines": f'time,"T\n[K]",Q\n{BODY}',
    "numpy header": "# " + CLEAN.replace(",", " "),
    "comments": f"# made by a logger\n# 1,2,3\n{HEADER}\n{ROWS[0]}\n# restart\n" + "\n".join(ROWS[1:]),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "footer": CLEAN + "End of data\n",
    "joined files": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "remarks": CLEAN.replace("\n", ",pump 2 on\n").replace("Q,pump 2 on", "Q,remark").replace(",", "\t"),
    "one remark": CLEAN.replace("Q\n", "Q,remark\n").replace("1000", "1000,start"),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "repeated row": CLEAN + ROWS[-1],
    "totals": CLEAN + "Total,44.75,7000.5\nAverage,11.2,1750\nRows,4\n",
    "totals after row numbers": "No," + CLEAN.replace("\n", "\n7,")[:-2] + ",Average,11.2,1750\n",
    "totals without a label": CLEAN + ",44.75,7000.5\n",
    "units in the cells": "time,T,Q\n" + "".join("{} s,{} °C,{}W\n".format(*row.split(",")) for row in ROWS),
    "a group over the names": "time,Boiler,\n,T,Q\n" + BODY,
    "a group over the names and the time": ",Boiler,\n" + CLEAN,
    "a row of descriptions": "time,T,,Q\n,Outlet,,Heat\n"
    + "".join("{},{},,{}\n".format(*r.split(",")) for r in ROWS),
    "padded with zeros": CLEAN + "\0" * 200_000,
    "letter case": CLEAN.replace("time,T,Q", "TIME,T,q"),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_clean_result(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("name", "page"), [("Température", "cp1252"), ("Давление", "cp1251"), ("温度", "gbk")]
)
def test_a_name_is_found_in_any_code_page(read, name, page):
    assert read(f"time,{name}\n0,7\n".encode(page)).column(name) == [7]


def test_units_are_split_from_names_but_subscripts_are_not(read):
    table = read("time,T [°C],x[1],der(m),T (inlet),flow (kg/s)\n0,1,2,3,4,5\n")
    assert table.names == ("time", "T", "x[1]", "der(m)", "T (inlet)", "flow")
    assert table.units == {"T": "°C", "flow": "kg/s"}
    assert table.column("T [°C]") == [1]


@pytest.mark.parametrize("preamble", ["", "#1\ndouble table(2,2)\n", "Results\n"])
def test_columns_without_a_header_are_numbered_and_not_taken_for_time(read, preamble):
    content = preamble + "10 7\n10.5 8\n"
    table = read(content)
    assert (table.names, table.time) == (("1", "2"), None)
    with pytest.raises(InputError, match=r'no time column.*"1 \[s\]"'):
        table.require_time()
    assert_array_equal(read(content, time="1 [h]").time, [36000, 37800])


def test_a_capital_t_is_not_the_time(read):
    assert read("T,h\n1,2\n3,4\n").time is None


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "#N/A", "#DIV/0!", "Bad", "inf", "-7999", "9.9e37"])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_missing_values_are_nan(read, mark, row):
    cells, expected = ["1.5", "2.5", "3.5"], [1.5, 2.5, 3.5]
    cells[row], expected[row] = mark, NAN
    table = read("y,time\n" + "".join(f"{cell},{time}\n" for time, cell in enumerate(cells)))
    assert_array_equal(table.column("y"), expected)


def test_a_logger_code_among_similar_values_is_a_value(read):
    assert_array_equal(read("Q\n-1010\n-999\n-990\n").column("Q"), [-1010, -999, -990])


@pytest.mark.parametrize(
    ("header", "cells", "option", "expected"),
    [
        ("Time [min]", ["1", "1.5"], None, [60, 90]),
        ("time_h", ["0", "0.1"], None, [0, 360]),
        ("t/ms", ["0", "250"], None, [0, 0.25]),
        ("Laufzeit (s)", ["3", "4"], None, [3, 4]),
        ("timestamp", ["1700000000", "1700000005"], None, [0, 5]),
        ("timestamp", ["1700000000000", "1700000000500"], None, [0, 0.5]),
        ("date", ["45000.5", "45000.75"], "date [d]", [0, 21600]),
        ("MST", ["2359", "0", "100"], None, [0, 60, 3660]),
        ("clock", ["95959", "100001"], "clock [HHMMSS]", [0, 2]),
        ("when", ["23:59:50", "00:00:10"], None, [0, 20]),
        ("when", ["11:59 AM", "12:01 PM"], None, [0, 120]),
        ("when [mm:ss]", ["00:50", "01:10"], None, [0, 20]),
        ("when", ["0 days 23:00:00", "1 days 01:00:00"], None, [0, 7200]),
        ("when", ["2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+01:00"], None, [0, 60]),
        ("when", ["27.10.2024 02:59 CEST", "27.10.2024 02:00 CET"], None, [0, 60]),
        ("when", ["01/02/2024 23:59", "02/02/2024 00:01"], None, [0, 120]),
        ("when", ["1/2/24 11:59:30.5 PM", "1/3/24 12:00:00 AM"], None, [0, 29.5]),
        ("when", ["28-Feb-2024 12:00:00", "01-Mar-2024 12:00:00"], None, [0, 172800]),
        ("when", ["01/02/2024", "01/03/2024"], "when [DMY]", [0, 29 * 86400]),
        ("when", ["Sun Oct 27 02:59:00 CEST 2024", "Sun Oct 27 02:00:00 CET 2024"], None, [0, 60]),
        (
            "when",
            ["Sun Mar 31 2024 01:59:00 GMT+0100 (CET)", "Sun Mar 31 2024 03:00:00 GMT+0200 (CEST)"],
            None,
            [0, 60],
        ),
        ("when", ["Dec 31 23:59:00", "Jan  1 00:01:00"], None, [0, 120]),
        ("when", [" 02/28  24:00:00", " 03/01  01:00:00"], None, [0, 3600]),
        ("when", ["02/28 23:00", "02/29 23:00", "03/01 23:00"], None, [0, 86400, 172800]),
        ("when", ["20240704T235959Z", "20240705T000001Z"], None, [0, 2]),
        ("when", ["31.Mär.2024 23:00", "01.Apr.2024 01:00"], None, [0, 7200]),
        ("when", ["2024-07-04 10:00:00.25", "2024-07-04 10:00:01"], None, [0, 0.75]),
        (
            "when",
            ["1999-01-31 22:00", "1999-01-31 23:00", "1987-02-01 00:00", "1987-02-01 01:00"],
            None,
            [0, 3600, 7200, 10800],
        ),
        (
            "when",
            ["2022-06-03 22:00", "2022-06-03 23:00", "2023-06-04 00:00", "2023-06-04 01:00"],
            None,
            [0, 3600, 366 * 86400 - 79200, 366 * 86400 - 75600],
        ),
        ("Date,Time", ["31.12.2023,22:00", ",23:00", "02.01.2024,01:00"], None, [0, 3600, 97200]),
        ("Date,Time", ["31.12.2023,23:00", "01.01.2024,01:00"], None, [0, 7200]),
        ("Date,Time", ["45477,23:00", "45479,01:00"], None, [0, 93600]),
        ("Date,Time", ["45477,0.75", "45479,0.25"], None, [0, 129600]),
        ("Date,Time", ["20231231,23:00", "20240102,01:00"], None, [0, 93600]),
        ("Month,Day,Hour", ["2,28,23", "3,1,0"], None, [0, 3600]),
        ("Year,DOY,MST", ["2018,365,1200", "2019,1,1300"], None, [0, 90000]),
        ("Year,Month,Day,Hour,Minute", ["2020,2,28,23,30", "2020,3,1,0,0"], None, [0, 88200]),
    ],
)
def test_time_becomes_seconds(read, header, cells, option, expected):
    content = f"{header},y\n" + "".join(f"{cell},{index}\n" for index, cell in enumerate(cells))
    assert_allclose(read(content, time=option).time, expected)


def test_date_and_time_between_spaces(read):
    table = read("date time y\n2024-01-01 10:00:00 1\n2024-01-01 10:00:30 2\n")
    assert_array_equal([table.time, table.column("y")], [[0, 30], [1, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,y\n0,1O.5\n1,2\n2,3\n", 'row 2, column "y": "1O.5" is not a number'),
        ("time,y,z\n0,a,b\n1,c,3\n2,d,4\n", 'row 2, column "y": "a" is not a number'),
        ("time,y\n0,1\n\n5,2\n3,3\n", "row 5: the time goes back by 2 s"),
        ("time,y\n0,1\n0,2\n", "row 3: the time repeats"),
        ("at,y\n" + "".join(f"10:0{i // 6},{i}\n" for i in range(30)), "row 3: .*all its digits"),
        ("at,y\n10:00:00,1\n10:61:00,2\n", 'row 3: "10:61:00" is no time of day'),
        ("Year,Month,Day,y\n2020,12,1,1\n2020,13,1,2\n", 'row 3: 13 is no "Month"'),
        ("time,y\n0,1 kW\n1,2 kW\n2,900 W\n", 'row 4, column "y": "900 W" is not a number'),
        (b"MATLAB 5.0 MAT-file, Platform", "MATLAB workspace"),
        ("time,y\n0,1\n,2\n2,3\n", "row 3: the time is missing"),
        ("time,y\n0,1,5\n1,2,5\n", "row 2: 3 cells in a table of 2 columns. If it has decimal commas"),
        ("time,y,z\n0,1,2\n1,2\n2,3,4\n", "row 3: fewer cells than the table's 3 columns"),
        ("time y z\n0 1 2\n1 2\n2 3 4\n", "row 3: 2 cells in a table of 3 columns"),
        ('time,y\n0,1\n1,"2\n2,3\n3,4\n', "row 3: a quotation mark is never closed"),
        ('time,y\n0,"1,234"\n1,"2,345"\n', 'row 2, column "y": "1,234" may mean 1.234 or 1234'),
        ("day,y\n01/02/2024,1\n01/03/2024,2\n", "row 3: .* the day or the month first"),
        ("day,y\n30.01.2024,1\n31.02.2024,2\n", 'row 3: "31.02.2024" is not a date'),
        ("at,y\n2024-10-27 02:59,1\n2024-10-27 02:00,2\n", "row 3: .*summer time"),
        ("at,y\n2024-01-01 02:00Z,1\n2024-01-01 03:00,2\n", "row 3: the time zone is missing"),
        ("time [weeks],y\n0,1\n", "not a known unit of time"),
        ("time,y\n" + "".join(f"{45000 + i / 1440},1\n" for i in range(9)), r"row 2: .*time \[d\]"),
        ("time,y\n" + "".join(f"{i // 60}{i % 60:02},1\n" for i in range(90)), r"row 2: .*time \[HHMM\]"),
        ("time,y,y\n0,1,2\n", 'columns 2 and 3 are all called "y"'),
        ("time,yy\n0,1\n", 'no column "y". Did you mean "yy"'),
        ("time,y\n", "has no numbers"),
        ("", "has no numbers"),
        ("1," * 60_000, "row 1: over the limit"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected Excel"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_damaged_or_ambiguous_is_refused_with_its_row(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).column("y")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 500 MB"):
        read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize(("rows", "columns"), [(20_000_001, 1), (200_000, 600)])
def test_too_many_rows_or_cells_are_refused_unread(read, rows, columns):
    with pytest.raises(InputError, match="over the limit of 20,000,000 rows or 100,000,000 cells"):
        read(("1," * columns + "\n") * 30 + "\n" * rows)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,"])
def test_blocks_of_numbers_and_of_text_make_one_column(read, monkeypatch, end, separator, decimal):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 101)
    cells = [f"{k / 8}".replace(".", decimal) for k in range(400)]
    cells[200], cells[300] = "Calc Failed", f'"{cells[300]}"'
    table = read(f"time{separator}y{end}" + "".join(f"{k}{separator}{y}{end}" for k, y in enumerate(cells)))
    assert_array_equal(table.column("y"), np.where(np.arange(400) == 200, NAN, np.arange(400) / 8))
    assert "row 202" in table.warnings[0]
    assert table.place(399).endswith("row 401")


def test_the_origin_is_the_first_date_in_utc(read):
    assert read("at,y\n2024-07-04 12:00+02:00,1\n").origin == np.datetime64("2024-07-04T10:00")
    assert read(CLEAN).origin is None


@pytest.mark.parametrize("header", ["T [DEG F]", "T (Deg F)", "T (degrees F)", "T °F", "T in degF"])
def test_a_unit_as_people_type_it_is_converted(read, header):
    assert read(f"time,{header}\n0,68\n").readings("T", "degC").values == pytest.approx([20])


@pytest.mark.parametrize("unit", ["furlongs", "kW"])
def test_a_unit_that_cannot_be_converted_is_not_dropped_in_silence(read, unit):
    table = read(f"time,T [{unit}]\n0,68\n")
    assert table.readings("T", "degC").values == [68]
    assert f'"{unit}" cannot be converted to "degC"' in table.warnings[0]


def test_columns_may_be_named_by_a_depth_or_a_stage(read):
    assert read("when,10cm,20cm\n10:00,1,2\n10:01,1,2\n").names == ("when", "10cm", "20cm")
    assert read("time,T (HP),T (in)\n0,1,2\n").units == {}


def test_groups_tell_equal_names_apart(read):
    table = read("time,Inlet,,Outlet,\n,T [K],p,T [K],p\n0,1,2,3,4\n")
    assert table.names == ("time", "Inlet T", "Inlet p", "Outlet T", "Outlet p")
    assert (table.column("Outlet T"), table.unit("Outlet T")) == ([3], "K")


def test_what_is_written_reads_back(tmp_path):
    values = np.random.default_rng(0).normal(size=25_000) * 10.0 ** np.linspace(-20, 20, 25_000)
    values[[0, 24_000]] = NAN
    write_table(tmp_path / "out.csv", {"time": np.arange(25_000) / 10, "=a,b": values})
    table = read_table(tmp_path / "out.csv")
    assert_allclose(table.column("=a,b"), values, rtol=1e-14)
    assert_allclose(table.time, np.arange(25_000) / 10)


def test_text_is_written_as_text_and_numbers_as_numbers(tmp_path):
    write_table(tmp_path / "out.csv", {"@x": ["=1+1", 'a;"b"', None, -2.5], "n": [-1, 2, 3, 4]})
    assert (tmp_path / "out.csv").read_text() == '\'@x,n\n\'=1+1,-1\n"a;""b""",2\n,3\n-2.5,4\n'

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cosim.tables import read_table

HOURS = np.arange(72)
SUN = np.maximum(0, 800 * np.cos((HOURS % 24 - 12) * np.pi / 12)).round()
AIR = HOURS / 4
DAYS = [(1988, 2, 27), (1988, 2, 28), (1996, 3, 1)]  # a typical year has no leap day
EPW_HEAD = (
    "LOCATION,Here,-,XXX,Made up,0,45,8,1,250\nCOMMENTS 1,\nDATA PERIODS,1,{},Data,Sunday, 1/ 1,12/31\n"
)


def epw_row(date, hour, minute=60, air=10, sun=0):
    return (
        "{},{},{},".format(*date)
        + f"{hour},{minute},?9,{air},2,70,98000,0,0,300,9,{sun},5"
        + ",0" * 5
        + ",3.5"
    )


def epw(air=AIR, sun=SUN):
    rows = [epw_row(DAYS[h // 24], h % 24 + 1, air=air[h], sun=sun[h]) for h in HOURS]
    return EPW_HEAD.format(1) + "\n".join(rows)


def tmy3(air=AIR, sun=SUN):
    head = '0,"HERE",XX,1,45,8,250\n'
    head += "Date (MM/DD/YYYY),Time (HH:MM),DNI (W/m^2),DNI source,Dry-bulb (C),Wspd (m/s)\n"
    form = "{1:02}/{2:02}/{0},{3:02}:00,{4},1,{5},3.5\n"
    return head + "".join(form.format(*DAYS[h // 24], h % 24 + 1, sun[h], air[h]) for h in HOURS)


def pvgis():
    head = (
        "Latitude (decimal degrees): 45\nmonth,year\n1,1999\n2,1988\n3,1996\ntime(UTC),T2m,G(h),Gb(n),WS10m\n"
    )
    form = "{}{:02}{:02}:{:02}00,{},9,{},3.5\n"
    return head + "".join(form.format(*DAYS[h // 24], h % 24, AIR[h], SUN[h]) for h in HOURS) + "\nT2m: air"


@pytest.mark.parametrize(
    ("content", "own"),
    [(epw(), "Direct Normal Radiation"), (tmy3(), "DNI"), (pvgis(), "Gb(n)")],
    ids=["epw", "tmy3", "pvgis"],
)
def test_a_typical_year_is_continuous_and_answers_to_the_common_names(read, content, own):
    table = read(content)
    assert_array_equal(table.time, 3600 * HOURS)
    assert_array_equal([table.column("dni"), table.column(own)], [SUN, SUN])
    assert table.readings("temp_air", "K").values == pytest.approx(AIR + 273.15)
    assert table.readings("dni", "kW/m2").values == pytest.approx(SUN / 1000)
    assert table.readings("wind_speed", "km/h").values == pytest.approx([12.6] * 72)
    assert table.warnings == []
    assert_array_equal(read_table(table.to_frame()).time, table.time)


def test_the_h_of_a_pvgis_name_is_no_unit(read):
    assert (read(pvgis()).unit("G(h)"), read(pvgis()).unit("ghi")) == ("W/m2", "W/m2")


@pytest.mark.parametrize(("write", "no_air", "no_sun"), [(epw, 99.9, 9999), (tmy3, -9900, -9900)])
def test_the_codes_for_missing_values(read, write, no_air, no_sun):
    table = read(write(np.where(HOURS == 5, no_air, AIR), np.where(HOURS == 12, no_sun, SUN)))
    assert [np.flatnonzero(np.isnan(table.column(name))).tolist() for name in ("temp_air", "dni")] == [
        [5],
        [12],
    ]


def test_an_epw_with_a_leap_day_and_four_rows_an_hour(read):
    days = [(2020, 2, 28), (2020, 2, 29), (2020, 3, 1)]
    rows = [
        epw_row(day, hour, minute) for day in days for hour in range(1, 25) for minute in (15, 30, 45, 60)
    ]
    table = read(EPW_HEAD.format(4) + "\n".join(rows))
    assert_array_equal(table.time, 900 * np.arange(288))
    assert table.period == 900


def test_a_frame_of_a_typical_year_in_local_time():
    index = pd.DatetimeIndex([pd.Timestamp(*DAYS[h // 24], h % 24) for h in HOURS], tz="Etc/GMT-1")
    assert_array_equal(read_table(pd.DataFrame({"dni": SUN}, index)).time, 3600 * HOURS)

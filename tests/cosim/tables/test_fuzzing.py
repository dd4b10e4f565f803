"""Whatever a file holds, the answer is a value or one of our errors."""

import datetime as dt
import io
import math
import random
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.engine.time_series import Sampler
from cosim.errors import InputError
from cosim.study.signal_keys import Source
from cosim.tables import read_table
from cosim.tables.grid import TEXT
from cosim.tables.logs import even_dataset
from cosim.tables.stamps import stamp_seconds
from fmu import FMUError
from fmu.units import conversion

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

TRIALS = 24
PIECES = [
    *',;\t|"\n\r #%:/.-+[]()=\0²٣ä',
    *("", "0", "1", "24", "60", "99999", "-9999", "1e308", "1e-320", "9" * 400, "nan", "inf", "1,5", "50%"),
    *(
        "time",
        "Tag",
        "Value",
        "Quality",
        "Bad",
        "Good",
        "Total",
        "Year",
        "DOY",
        "MST",
        "[h]",
        "[HHMM]",
        "[K]",
    ),
    *("2024-02-29", "02/30", "10:30", "25:00:00", "PM", "CET", "+02:00", "Mar", "3 days", "X_Value"),
]
EPW_ROWS = "".join(f"1999,1,31,{hour},60,?9,5,2,70,98000,0,0,300,9,800\n" for hour in range(1, 5))
SAMPLES = {
    "plain": "Boiler\ntime,u,y\ns,%,K\n" + "".join(f"{t},{t % 3},{t}.5\n" for t in range(14)) + "Total,1,2",
    "spaces": "# t u y\n0 1 2\n1 1 3\n2 0 4\n",
    "stamps": "Date;Time;y\n31.12.2023;23:00 CET;1,5\n01.01.2024;00:00 CET;2\n01.01.2024;01:00 CET;3\n",
    "calendar": "Year,Month,Day,Hour,y\n2020,2,28,23,1\n2020,2,29,0,2\n2020,2,29,1,3\n",
    "packed": "Year,DOY,MST,y\n2018,365,2359,1\n2019,1,0,2\n2019,1,1,3\n",
    "tag per row": "time,tag,value,unit,quality\n0,u,1,K,192\n0,y,2,W,0\n5,u,3,K,192\n5,y,4,W,192\n",
    "time per tag": "u,,y,\nTime,Value,Time,Value\n10:00,1,10:01,2\n10:05,3,10:06,4\n,,10:11,5\n",
    "epw": "LOCATION,a\nDATA PERIODS,1,1\n" + EPW_ROWS,
    "tmy3": "Date (MM/DD/YYYY),Time (HH:MM),DNI (W/m^2)\n01/31/1988,24:00,1\n02/01/1999,01:00,-9900\n",
    "pvgis": "time(UTC),T2m,Gb(n)\n19990131:2200,1,2\n19990131:2300,1,2\n19870201:0000,3,4\n",
    "energyplus": "Date/Time,T [C](Hourly)\n 07/21  24:00:00,1\n 01/01  24:00:00,2\n 01/02  01:00:00,3\n",
    "labview": "LabVIEW Measurement\n"
    + "Date\t2025/03/04\nTime\t10:00:00\nX0\t0\nDelta_X\t1\nX_Value\ty\n\t1\n\t2\n" * 2,
}


def use(path, content):
    path.write_bytes(content)
    try:
        table = read_table(path)
    except InputError as error:
        assert path.name in str(error)
        return
    assert table.time is None or (np.diff(table.time) > 0).all()
    with suppress(InputError):
        assert len(table.to_frame()) == len(table)
    for name in map(str, range(1, min(len(table.names), 8) + 1)):
        with suppress(InputError):
            assert len(table.column(name)) == len(table)
            sampler = Sampler(np.arange(2.0), {path: table})
            assert np.isfinite(sampler.sample(Source.model_construct(file=path), name, "K")).all()
        with suppress(InputError):
            if table.time is not None and np.ptp(table.time) < 1e5:  # a longer one is only slower
                even_dataset(table, [name], [str(len(table.names))])


def damaged(content, chance, pieces):
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(content) + 1)
        content = content[:start] + chance.choice(pieces) + content[start + chance.choice([0, 0, 1, 2, 9]) :]
    return content


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
def test_damaged_text(tmp_path, sample):
    for seed in range(TRIALS):
        use(tmp_path / "any.csv", damaged(sample, random.Random(seed), PIECES).encode())


def test_any_cells(tmp_path):
    for seed in range(3 * TRIALS):
        chance = random.Random(seed)
        width, pieces = chance.randint(1, 4), chance.sample(PIECES, 6)
        rows = [",".join(chance.choices([*pieces, str(row)], k=width)) for row in range(chance.randint(1, 6))]
        use(tmp_path / "any.csv", "\n".join(rows).encode())


def test_a_damaged_modelica_result(tmp_path, modelica_result):
    content = modelica_result()
    for seed in range(3 * TRIALS):
        chance, changed = random.Random(seed), bytearray(content)
        for _ in range(chance.randint(1, 3)):
            changed[chance.randrange(len(content))] = chance.choice([0, 1, 2, 10, 127, 255])
        use(tmp_path / "any.mat", changed)


def test_a_damaged_workbook(tmp_path):
    book, whole = openpyxl.Workbook(), io.BytesIO()
    for row in (["time", "y"], [dt.datetime(2024, 1, 1), 1.5], [dt.datetime(2024, 1, 2), "=B2"]):
        book.active.append(row)
    book.save(whole)
    for seed in range(TRIALS // 4):
        changed = io.BytesIO()
        with zipfile.ZipFile(whole) as old, zipfile.ZipFile(changed, "w") as new:
            for name in old.namelist():
                head, mark, cells = old.read(name).partition(b"<sheetData>")
                cells = damaged(cells, random.Random(seed), [b"", b"9999999", b"-", b"X"]) if mark else b""
                new.writestr(name, head + mark + cells)
        use(tmp_path / "any.xlsx", changed.getvalue())


STAMP_FORMS = (
    "%Y-%m-%dT%H:%M:%S.%f%z",
    "%d.%m.%Y %H:%M:%S,%f %z",
    "%d-%b-%Y %I:%M:%S.%f %p %z",
    "%a %b %d %H:%M:%S.%f %z %Y",
    "%Y%m%dT%H%M%S.%f%z",
)
ZONES = st.integers(-48, 56).map(lambda quarters: dt.timezone(dt.timedelta(minutes=15 * quarters)))
MOMENTS = st.datetimes(dt.datetime(1900, 1, 1), dt.datetime(2100, 1, 1), timezones=ZONES)


@given(st.lists(MOMENTS, min_size=1, max_size=5), st.sampled_from(STAMP_FORMS))
def test_stamps_agree_with_the_standard_library(moments, form):
    cells = np.array([moment.strftime(form) for moment in moments], dtype=TEXT)
    assert stamp_seconds(cells, "", str) == pytest.approx([m.timestamp() for m in moments], abs=1e-5)


UNIT_PIECES = [*"()/.*·^-+ 1²°%", "99", "m", "T", "kg", "KW", "deg", "F", "bar", "g", " per ", "h"]
UNITS = st.lists(st.sampled_from(UNIT_PIECES), max_size=12).map("".join)


@settings(max_examples=80)
@given(UNITS, st.one_of(UNITS, st.sampled_from(["m", "K", "1"])))
def test_any_unit_is_converted_or_refused(source, target):
    with suppress(FMUError):
        scale, offset = conversion(source, target)
        assert 0 < scale < math.inf
        assert math.isfinite(offset)

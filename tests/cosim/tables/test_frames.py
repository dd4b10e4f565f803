import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cosim.errors import InputError
from cosim.tables import read_table

SECONDS = np.array([0, 1800, 3600, 5400])
FRAME = pd.DataFrame({"T [degC]": [20.5, np.nan, 22, 23], "Q": pd.array([1, 2, None, 4], dtype="Int64")})
DATES = pd.date_range("2024-10-27 01:30", periods=4, freq="30min", tz="Europe/Berlin")  # summer time ends
TIMES = {
    "integers": SECONDS,
    "floats": SECONDS.astype(float),
    "durations": pd.to_timedelta(SECONDS, unit="s"),
    "dates": DATES,
    "periods": pd.period_range("2024-01-01", periods=4, freq="30min"),
    "text": DATES.astype(str),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("place", ["column", "index", "named index"])
def test_the_time_may_be_a_column_or_the_index(times, place):
    frame = FRAME.assign(time=times) if place == "column" else FRAME.set_axis(times)
    table = read_table(frame.rename_axis("when") if place == "named index" else frame)
    assert_array_equal(table.time, SECONDS)
    assert_array_equal([table.column("T"), table.column("Q")], [[20.5, np.nan, 22, 23], [1, 2, np.nan, 4]])
    assert table.unit("T") == "degC"


def test_row_numbers_are_not_taken_for_seconds():
    assert read_table(FRAME).time is None
    assert read_table(FRAME.iloc[[0, 1, 3]]).time is None


def test_a_table_keeps_its_time_units_and_text_through_a_frame(tmp_path):
    (tmp_path / "log.csv").write_text("t [min];T [degC];remark\n1;20,5;start\n2;-9999;\n")
    frame = read_table(tmp_path / "log.csv").to_frame()
    assert (frame.index.tolist(), frame["remark"].tolist()) == ([60, 120], ["start", ""])
    table = read_table(frame)
    assert_array_equal([table.time, table.column("T")], [[60, 120], [20.5, np.nan]])
    assert table.unit("T") == "degC"


def test_a_missing_date_is_refused_with_its_row():
    with pytest.raises(InputError, match="DataFrame, row 1: the time is missing"):
        read_table(FRAME.set_axis(DATES.where(SECONDS != 1800)))


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    FRAME.set_axis(DATES).to_parquet(tmp_path / "log.parquet")
    table = read_table(tmp_path / "log.parquet")
    assert_array_equal([table.time, table.column("T")], [SECONDS, [20.5, np.nan, 22, 23]])


def test_parquet_without_its_extra_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"thermoloop\[parquet\]"):
        read(b"PAR1\x15\x04")
